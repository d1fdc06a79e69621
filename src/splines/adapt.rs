//! Where a mesh is to be finer or coarser, and how long a stage is to be.

use std::array::from_fn;

use super::array::{AXES, Index, TIME, position};
use super::barrier::{self, Barrier};
use super::equation::Principle;
use super::mesh::{Mesh, Partition, middle_and_half, volume};
use super::polynomial::Polynomial;
use super::stage::Stage;
use super::transfer::Trace;

/// A cell is split from this blame on, if the mesh is changed at all.
const SPLIT: f64 = 0.6;
/// What is below this share of the worst blame may be only an echo of it.
const ECHO: f64 = 0.01;
/// From this blame on, a cell beside a singular node is split twice.
const SEVERE: f64 = 30.0;
/// Changes aim at this blame.
const AIM: f64 = 0.4;
/// The most by which a stage is lengthened, and a cell is wider than a neighbour.
const GROWTH: f64 = 4.0;
const GRADING: f64 = 4.1;
/// The first term that a series lacks is about this share of its last.
const TAIL_SHARE: f64 = 0.2;
/// No cell is split that holds fewer doubles.
const FEWEST_DOUBLES: f64 = 256.0;

/// Errors in units of what is allowed, by the cells along each axis whose splitting would lower them.
#[derive(Clone)]
pub struct Blame {
    pub space: Vec<Vec<f64>>,
    pub time: f64,
}

impl Partition {
    /// With its nodes sorted, and cells halved until none is much wider than a neighbour.
    fn graded(mut self) -> Partition {
        loop {
            self.nodes.sort_by(f64::total_cmp);
            self.nodes.dedup();
            let is_wide = |&cell: &usize| {
                let neighbours =
                    [cell.wrapping_sub(1), cell + 1].into_iter().filter(|&it| it < self.cells());
                neighbours.into_iter().any(|other| self.width(cell) > GRADING * self.width(other))
            };
            let middles =
                (0..self.cells()).filter(is_wide).map(|cell| middle_and_half(self.cell(cell)).0);
            let middles: Vec<f64> = middles.collect();
            if middles.is_empty() {
                return self;
            }
            self.nodes.extend(middles);
        }
    }
}

impl Blame {
    pub fn none(mesh: &Mesh) -> Blame {
        Blame { space: mesh.axes.iter().map(|axis| vec![0.0; axis.cells()]).collect(), time: 0.0 }
    }

    /// What the highest terms at the end of a stage foretell of the error of merging their cells.
    pub fn of_tails(
        stage: &Stage,
        trace: &Trace,
        barriers: &[Barrier],
        principle: Principle,
        allowance: f64,
    ) -> Blame {
        let (mesh, mut tails) = (&stage.mesh, Blame::none(&stage.mesh));
        let highest = |polynomial: &Polynomial, axis: usize| {
            let sizes: Vec<f64> = polynomial.terms.sizes_along(axis);
            TAIL_SHARE
                * sizes.iter().rev().zip([1.0, 0.05]).map(|(size, share)| size * share).sum::<f64>()
        };
        let least = |(cell, _, excess): (Index, _, Option<&Polynomial>)| {
            1.0 + barrier::least(barriers, &mesh.block(cell))
                + excess.map_or(0.0, Polynomial::least).max(0.0)
        };
        let weights: Vec<f64> = trace.on_cells().map(least).collect();
        for (cell, value, excess) in trace.on_cells() {
            let size = |axis: usize| {
                let beside = |step: isize| {
                    let other: Index = from_fn(|it| {
                        cell[it].saturating_add_signed(if it == axis { step } else { 0 })
                    });
                    weights[position(mesh.shape(), other)]
                };
                let error: f64 =
                    highest(value, axis) + excess.map_or(0.0, |it| stage.bound * highest(it, axis));
                error / (allowance * beside(-1).min(beside(0)).min(beside(1)))
            };
            match principle {
                Principle::Maximum => tails.add(cell, 1.0, from_fn(size), f64::max),
                Principle::Mass => {
                    let cells: f64 = mesh.shape().into_iter().max().unwrap_or(1) as f64;
                    tails.add(
                        cell,
                        cells * volume(&mesh.block(cell), None),
                        from_fn(size),
                        |a, b| a + b,
                    );
                }
            }
        }
        tails
    }

    /// `join` is the larger of two for a bound of the largest error, and their sum for one of its integral.
    pub fn add(
        &mut self,
        cell: Index,
        excess: f64,
        shares: [f64; AXES],
        join: fn(f64, f64) -> f64,
    ) {
        let part = |axis: usize| {
            Some(excess.min(1e12) * shares[axis]).filter(|it| !it.is_nan()).unwrap_or(0.0)
        };
        self.time = join(self.time, part(TIME));
        for (axis, blames) in self.space.iter_mut().enumerate() {
            blames[cell[axis]] = join(blames[cell[axis]], part(axis));
        }
    }

    pub fn worst(&self) -> f64 {
        self.space.iter().flatten().copied().fold(self.time, f64::max)
    }

    /// The factor on the length of the stage, for another try or for the next one.
    pub fn stretch(&self, mesh: &Mesh) -> f64 {
        let ideal: f64 = (AIM / self.time).powf(1.0 / (mesh.degrees.time as f64 + 0.5));
        if self.time < ECHO * self.worst() { ideal.clamp(1.0, GROWTH) } else { ideal.min(GROWTH) }
    }

    /// The partitions with the cells split that are to blame. One that was merged from cells of the
    /// `earlier` mesh gets those back. `singular` has nodes to grade towards.
    pub fn refined(
        &self,
        mesh: &Mesh,
        earlier: Option<&Mesh>,
        singular: &[Vec<f64>],
    ) -> Vec<Partition> {
        let threshold: f64 = SPLIT.max(ECHO * self.worst());
        let refine = |(number, axis): (usize, &Partition)| {
            let (mut nodes, [first, last]) = (axis.nodes.clone(), axis.ends());
            let old: &[f64] = earlier.map_or(&[], |earlier| &earlier.axes[number].nodes);
            for (cell, &blame) in
                self.space[number].iter().enumerate().filter(|(_, blame)| **blame > threshold)
            {
                let [low, high] = axis.cell(cell);
                let lost: &[f64] = &old
                    [old.partition_point(|&it| it <= low)..old.partition_point(|&it| it < high)];
                let unit: f64 = f64::EPSILON * low.abs().max(high.abs()).max(1e-3 * (last - first));
                if !lost.is_empty() && singular[number].is_empty() {
                    nodes.extend(lost);
                } else if high - low > FEWEST_DOUBLES * unit {
                    let middle: f64 = low.midpoint(high);
                    let graded = [low, high]
                        .into_iter()
                        .filter(|end| blame > SEVERE && singular[number].contains(end));
                    nodes.extend(graded.map(|end| end.midpoint(middle)).chain([middle]));
                }
            }
            Partition { nodes, ..axis.clone() }.graded()
        };
        mesh.axes.iter().enumerate().map(refine).collect()
    }

    /// The partitions for the next stage: split where the blame is high, and merged where it would
    /// stay low. The `fixed` nodes stay.
    pub fn adapted(&self, tails: &Blame, mesh: &Mesh, fixed: &[Vec<f64>]) -> Vec<Partition> {
        let adapt = |(number, axis): (usize, &Partition)| {
            let cell = |cell: usize| {
                (axis.cell(cell), self.space[number][cell].max(tails.space[number][cell]))
            };
            let mut cells: Vec<([f64; 2], f64)> = (0..axis.cells()).map(cell).collect();
            for _ in 0..3 {
                cells = merged(&cells, &fixed[number], mesh.degrees.space);
            }
            let mut nodes: Vec<f64> =
                cells.iter().map(|(ends, _)| ends[0]).chain([axis.ends()[1]]).collect();
            let strained =
                (0..axis.cells()).filter(|&cell| (1.0..SEVERE).contains(&self.space[number][cell]));
            nodes
                .extend(strained.map(|cell| axis.cell(cell)).map(|[low, high]| low.midpoint(high)));
            Partition { nodes, ..axis.clone() }.graded()
        };
        mesh.axes.iter().enumerate().map(adapt).collect()
    }
}

/// Joins pairs of neighbours, the narrowest first. Each cell has its ends and its blame.
fn merged(cells: &[([f64; 2], f64)], fixed: &[f64], degree: usize) -> Vec<([f64; 2], f64)> {
    let width = |cell: usize| cells[cell].0[1] - cells[cell].0[0];
    let joint = |left: usize| width(left) + width(left + 1);
    let foreseen = |left: usize| {
        let of = |cell: usize| {
            cells[cell].1 * (joint(left) / width(cell)).min(GROWTH).powi(degree as i32)
        };
        of(left).max(of(left + 1))
    };
    let mut pairs: Vec<usize> = (0..cells.len() - 1).collect();
    pairs.sort_by(|&a, &b| joint(a).total_cmp(&joint(b)));
    let (mut leads, mut count) = (vec![false; cells.len()], cells.len());
    for left in pairs {
        let neighbours =
            [left.wrapping_sub(1), left + 2].into_iter().filter(|&cell| cell < cells.len());
        leads[left] = count > 2
            && !leads[left + 1]
            && (left == 0 || !leads[left - 1])
            && foreseen(left) < AIM
            && fixed.binary_search_by(|node| node.total_cmp(&cells[left].0[1])).is_err()
            && neighbours.into_iter().all(|cell| joint(left) <= GRADING * width(cell));
        count -= usize::from(leads[left]);
    }
    let kept = (0..cells.len()).filter(|&cell| cell == 0 || !leads[cell - 1]);
    let cell = |left: usize| {
        if leads[left] {
            ([cells[left].0[0], cells[left + 1].0[1]], foreseen(left))
        } else {
            cells[left]
        }
    };
    kept.map(cell).collect()
}
