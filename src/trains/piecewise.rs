//! Trains of piecewise polynomials that may jump, and the trains of splines that are near them.

use std::rc::Rc;

use super::nodes::{Nodes, inside, sorted};
use super::pieces::Pieces;
use super::sides::{Dimension, Galerkin};
use super::spline::{LAYER, Sampling, SplineFrame, coefficient_count, local_matrices};
use super::train::{Cores, Train, joined, summed, widened};
use crate::linalg::{Matrix, by_rows, poll_interrupt, scale_rows};
use crate::problem::Problem;
use crate::spacetime::Fault;

/// Where a function is smooth it is approximated so much better, as its second derivative counts soon.
pub const SMOOTH_GAIN: f64 = 0.01;
const MAX_CELLS: usize = 200;
/// A cell below this share of both its neighbours is joined to one of them.
const SLIVER: f64 = 0.2;
/// What a bond may drop, as a share of what a dimension's splines may miss.
const BOND: f64 = 0.3;

/// Several functions of one coordinate. Each has degree 15 at most between the `breaks`.
#[derive(Clone)]
pub struct Piecewise {
    /// A mesh that roughly suits them. They count as zero outside it.
    pub knots: Vec<f64>,
    pub breaks: Vec<f64>,
    pub count: usize,
    sample: Rc<dyn Fn(&Nodes) -> Matrix>,
}

pub struct PiecewiseTrain {
    pub functions: Vec<Piecewise>,
    pub cores: Cores,
}

/// The L2 projections of sampled functions on the splines that suit a dimension.
pub fn projected(
    knots: Vec<f64>,
    dimension: Dimension,
    nodes: &Nodes,
    samples: Matrix,
) -> SplineFrame {
    let sampling = Sampling::new(&knots, nodes, 0);
    let tested = |mut samples: Matrix| {
        scale_rows(&mut samples, nodes.weights.iter().copied());
        sampling.tested(&samples)
    };
    let mass: Matrix =
        local_matrices(coefficient_count(&knots), |shapes| vec![tested(sampling.apply(shapes))])
            .remove(0);
    let ends = dimension.ends((knots[0], knots[knots.len() - 1]));
    let coefficients: Matrix = Galerkin::new(mass.clone(), &mass, ends).solve(tested(samples));
    let mut frame = SplineFrame { knots, coefficients };
    dimension.constrain(&mut frame);
    frame
}

fn without_slivers(mut knots: Vec<f64>) -> Vec<f64> {
    loop {
        let lengths: Vec<f64> = knots.windows(2).map(|ends| ends[1] - ends[0]).collect();
        let is_sliver = |&cell: &usize| {
            let mut neighbours =
                [cell.wrapping_sub(1), cell + 1].into_iter().filter_map(|k| lengths.get(k));
            lengths.len() > 1 && neighbours.all(|length| lengths[cell] < SLIVER * length)
        };
        match (0..lengths.len()).find(is_sliver) {
            Some(cell) => knots.remove(cell.max(1)),
            None => return knots,
        };
    }
}

impl Piecewise {
    pub fn of(frame: &SplineFrame) -> Piecewise {
        Piecewise::of_sum(vec![frame.clone()], frame.knots.clone(), frame.rank())
    }

    /// The sum of frames with so many functions, between the outer `knots`.
    pub fn of_sum(frames: Vec<SplineFrame>, knots: Vec<f64>, count: usize) -> Piecewise {
        let sample = move |nodes: &Nodes| {
            frames
                .iter()
                .fold(Matrix::zeros((nodes.count(), count)), |sum, it| sum + it.values(nodes))
        };
        Piecewise { breaks: knots.clone(), knots, count, sample: Rc::new(sample) }
    }

    pub fn of_fit(fit: Pieces, knots: Vec<f64>) -> Piecewise {
        let breaks: Vec<f64> = fit.breaks.clone();
        Piecewise {
            knots,
            breaks,
            count: 1,
            sample: Rc::new(move |nodes| by_rows(1, fit.values(nodes))),
        }
    }

    /// These splines times a fit, over a number.
    pub fn times(self, fit: Pieces, divisor: f64) -> Piecewise {
        let (breaks, splines) = ([&self.breaks[..], &fit.breaks].concat(), self.sample);
        let sample = move |nodes: &Nodes| {
            let mut values: Matrix = splines(nodes);
            scale_rows(&mut values, fit.values(nodes).into_iter().map(|value| value / divisor));
            values
        };
        Piecewise { breaks, sample: Rc::new(sample), ..self }
    }

    pub fn side_by_side(parts: Vec<Piecewise>) -> Piecewise {
        Piecewise {
            knots: sorted(parts.iter().flat_map(|part| part.knots.iter().copied())),
            breaks: parts.iter().flat_map(|part| part.breaks.iter().copied()).collect(),
            count: parts.iter().map(|part| part.count).sum(),
            sample: Rc::new(move |nodes| {
                joined(&Vec::from_iter(parts.iter().map(|it| it.values(nodes))))
            }),
        }
    }

    /// In the rows of `nodes`, whose breaks must include these. They are zero in those of the ends.
    pub fn values(&self, nodes: &Nodes) -> Matrix {
        inside((self.sample)(nodes))
    }

    /// About the sum of their L1 norms.
    fn size(&self) -> f64 {
        let nodes = Nodes::new(&self.knots, self.breaks.iter().copied());
        let values: Matrix = self.values(&nodes);
        values.rows().into_iter().zip(&nodes.weights).map(|(row, it)| it * row.abs().sum()).sum()
    }

    /// Splines that miss them by about `accuracy` in L1, if each is counted in units of its size. Cells are
    /// halved where the error is, so a jump gets a layer of tiny ones.
    pub fn approximated(
        &self,
        dimension: Dimension,
        sizes: &[f64],
        accuracy: f64,
    ) -> Option<SplineFrame> {
        let mut knots: Vec<f64> = without_slivers(self.knots.clone());
        let width: f64 = knots[knots.len() - 1] - knots[0];
        loop {
            poll_interrupt();
            let nodes = Nodes::new(&knots, self.breaks.iter().copied());
            let exact: Matrix = self.values(&nodes);
            let frame: SplineFrame = projected(knots, dimension, &nodes, exact.clone());
            let (misses, mut errors) =
                (exact - frame.values(&nodes), vec![0.0; frame.knots.len() - 1]);
            for (k, size) in sizes.iter().enumerate() {
                for (piece, error) in nodes.l1_norms(|row| misses[[row, k]]).enumerate() {
                    errors[nodes.cell(piece, &frame.knots)?] += error / size;
                }
            }
            // A jump spoils its neighbours too, which mend by themselves once it is resolved.
            let worst: f64 = errors.iter().copied().fold(0.0, f64::max);
            let is_coarse = |&(ends, &error): &(&[f64], &f64)| {
                let length: f64 = ends[1] - ends[0];
                let gain: f64 = if length > 2.0 * LAYER * width { SMOOTH_GAIN } else { 1.0 };
                error > (0.2 * gain * accuracy).max(0.2 * worst) && length > 1e-11 * ends[0].abs()
            };
            let coarse = frame.knots.windows(2).zip(&errors).filter(is_coarse);
            let middles: Vec<f64> = coarse.map(|(ends, _)| ends[0].midpoint(ends[1])).collect();
            if middles.is_empty() || errors.len() >= MAX_CELLS {
                return frame.coefficients.iter().all(|entry| entry.is_finite()).then_some(frame);
            }
            knots = sorted(frame.knots.into_iter().chain(middles));
        }
    }
}

impl PiecewiseTrain {
    pub fn of(train: &Train) -> PiecewiseTrain {
        PiecewiseTrain {
            functions: train.frames.iter().map(Piecewise::of).collect(),
            cores: train.cores.clone(),
        }
    }

    /// A sum of multiples of trains. Each takes one of every dimension's sets of `functions`.
    pub fn of_terms(functions: Vec<Vec<Piecewise>>, terms: &[PiecewiseTerm]) -> PiecewiseTrain {
        let placed = |term: &PiecewiseTerm| {
            let core = |((core, sets), &set): ((&Matrix, &Vec<Piecewise>), &usize)| {
                let others = [&sets[..set], &sets[set + 1..]]
                    .map(|sets| sets.iter().map(|it| it.count).sum());
                widened(core, sets[set].count, others)
            };
            term.cores.iter().zip(&functions).zip(&term.sets).map(core).collect()
        };
        let all: Vec<Cores> = terms.iter().map(placed).collect();
        let cores: Cores = summed(&Vec::from_iter(terms.iter().map(|term| term.scale).zip(&all)));
        PiecewiseTrain {
            functions: functions.into_iter().map(Piecewise::side_by_side).collect(),
            cores,
        }
    }

    pub fn of_sum(trains: &[Train]) -> PiecewiseTrain {
        let count: usize = trains[0].frames.len();
        let sets =
            |mode: usize| trains.iter().map(|train| Piecewise::of(&train.frames[mode])).collect();
        let terms = trains.iter().enumerate();
        let terms = terms.map(|(k, it)| PiecewiseTerm {
            scale: 1.0,
            sets: vec![k; count],
            cores: &it.cores,
        });
        PiecewiseTrain::of_terms((0..count).map(sets).collect(), &Vec::from_iter(terms))
    }

    /// One of splines, with about this `accuracy` in each dimension if the functions' sizes show their weights.
    pub fn approximated(&self, problem: &Problem, accuracy: f64) -> Result<Train, Fault> {
        let frame = |(mode, functions): (usize, &Piecewise)| {
            let sizes: Vec<f64> = vec![functions.size().max(f64::MIN_POSITIVE); functions.count];
            functions.approximated(Dimension::of(problem, mode), &sizes, accuracy)
        };
        let frames: Option<Vec<SplineFrame>> =
            self.functions.iter().enumerate().map(frame).collect();
        let train = Train { frames: frames.ok_or(Fault::Unresolved)?, cores: self.cores.clone() };
        let mut train: Train = train.compressed(BOND * accuracy)?;
        for (mode, frame) in train.frames.iter_mut().enumerate() {
            Dimension::of(problem, mode).constrain(frame);
        }
        Ok(train)
    }
}

pub struct PiecewiseTerm<'a> {
    pub scale: f64,
    pub sets: Vec<usize>,
    pub cores: &'a Cores,
}
