//! The ends of a stage's box, and the splines that suit them.

use super::spline::SplineFrame;
use crate::linalg::{Lu, Matrix};
use crate::problem::{Problem, Wall};

/// One dimension of the stated problem.
#[derive(Clone, Copy)]
pub struct Dimension {
    pub side: (f64, f64),
    pub walls: [Wall; 2],
}

impl Dimension {
    /// Any box in it has open ends.
    pub const LINE: Dimension =
        Dimension { side: (f64::NEG_INFINITY, f64::INFINITY), walls: [Wall::Open; 2] };

    pub fn of(problem: &Problem, mode: usize) -> Dimension {
        Dimension { side: problem.domain[mode], walls: problem.walls.kinds[mode] }
    }

    /// The walls of a part of the side. Those that the problem does not have are open.
    pub fn ends(self, side: (f64, f64)) -> Ends {
        let is_stated: [bool; 2] = [side.0 == self.side.0, side.1 == self.side.1];
        let is_cut_open: bool = self.walls[0] == Wall::Periodic && side != self.side;
        Ends([0, 1].map(|k| if is_stated[k] && !is_cut_open { self.walls[k] } else { Wall::Open }))
    }

    /// Makes the functions meet the conditions of their ends.
    pub fn constrain(self, frame: &mut SplineFrame) {
        for (row, twin) in self.ends(frame.side()).conditions(frame.coefficients.nrows()) {
            for mut column in frame.coefficients.columns_mut() {
                column[row] = twin.map_or(0.0, |twin| column[twin]);
            }
        }
    }

    /// Whether the functions lie within the side, and meet those conditions exactly.
    pub fn admits(self, frame: &SplineFrame) -> bool {
        let (mut constrained, (low, high)) = (frame.clone(), frame.side());
        self.constrain(&mut constrained);
        self.side.0 <= low && high <= self.side.1 && constrained == *frame
    }
}

/// Whether each dimension [admits](Dimension::admits) its frame.
pub fn are_admitted(problem: &Problem, frames: &[SplineFrame]) -> bool {
    frames.iter().enumerate().all(|(mode, frame)| Dimension::of(problem, mode).admits(frame))
}

#[derive(Clone, Copy)]
pub struct Ends(pub [Wall; 2]);

impl Ends {
    /// The coefficients, of so many, that are zero or equal to a twin.
    fn conditions(self, count: usize) -> Vec<(usize, Option<usize>)> {
        if self.0[0] == Wall::Periodic {
            return vec![(count - 2, Some(0)), (count - 1, Some(1))];
        }
        let held = |(first, wall): (usize, Wall)| match wall {
            Wall::Neumann => first..first,
            Wall::Dirichlet => first..first + 1,
            // With its slope too, so that the function goes on smoothly as zero.
            _ => first..first + 2,
        };
        [0, count - 2].into_iter().zip(self.0).flat_map(held).map(|row| (row, None)).collect()
    }

    /// Turns equations for all shapes into those for the shapes that meet the conditions.
    fn fold(self, rows: &mut Matrix) {
        for (row, twin) in self.conditions(rows.nrows()) {
            for mut column in rows.columns_mut() {
                let entry: f64 = std::mem::take(&mut column[row]);
                twin.into_iter().for_each(|twin| column[twin] += entry);
            }
        }
    }
}

/// A Galerkin system among the splines that suit two ends.
pub struct Galerkin {
    ends: Ends,
    factors: Lu,
}

impl Galerkin {
    /// The `mass` matrix gives each row its scale.
    pub fn new(mut matrix: Matrix, mass: &Matrix, ends: Ends) -> Galerkin {
        ends.fold(&mut matrix);
        for (row, twin) in ends.conditions(matrix.nrows()) {
            matrix[[row, row]] = mass[[row, row]];
            twin.into_iter().for_each(|twin| matrix[[row, twin]] = -mass[[row, row]]);
        }
        let scales: Vec<f64> = mass.diag().iter().map(|entry| entry.sqrt()).collect();
        Galerkin { ends, factors: Lu::new(matrix, scales) }
    }

    pub fn solve(&self, mut tested: Matrix) -> Matrix {
        self.ends.fold(&mut tested);
        self.factors.solve(&tested)
    }
}
