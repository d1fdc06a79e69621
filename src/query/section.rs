//! Slices and marginals: the solution as a function of one or two dimensions, on a grid.

use std::iter::once;

use super::accuracy::Accuracy;
use super::leaf::LeafFunctions;
use super::points::{basis_scale, contracted, core};
use super::snapshot::Snapshot;
use super::weights::QueryWeight;
use super::{QueryError, Weighting, team};
use crate::data::SpatialTensor;
use crate::linalg::{Matrix, as_matrix, owned, product};
use crate::number::Magnitude;
use crate::problem::Problem;
use crate::solution::{Solution, Stage};
use crate::spacetime::{Fault, Team};

/// What becomes of the dimensions that a section does not keep.
#[derive(Clone, Copy)]
pub(crate) enum Across<'a> {
    /// They are held at the coordinates of a point.
    Point(&'a [f64]),
    /// They are integrated out against weights.
    Weights(Weighting<'a>),
}

/// At least two evenly spaced coordinates, from one end of a dimension's side to the other.
#[derive(Clone, Debug)]
pub(crate) struct Grid {
    pub mode: usize,
    pub side: (f64, f64),
    pub count: usize,
}

impl Grid {
    /// One for each of the `modes`, along its `side`.
    pub(super) fn along(
        modes: &[usize],
        count: usize,
        side: impl Fn(usize) -> (f64, f64),
    ) -> Vec<Grid> {
        modes.iter().map(|&mode| Grid { mode, side: side(mode), count }).collect()
    }

    pub fn axes(grids: &[Grid]) -> Vec<Vec<f64>> {
        grids.iter().map(|grid| grid.coordinates().collect()).collect()
    }

    pub(super) fn sides(grids: &[Grid]) -> Vec<(f64, f64)> {
        grids.iter().map(|grid| grid.side).collect()
    }

    pub fn coordinates(&self) -> impl ExactSizeIterator<Item = f64> {
        let ((start, end), last) = (self.side, (self.count - 1) as f64);
        let blend = move |k: f64| start * ((last - k) / last) + end * (k / last);
        (0..self.count).map(move |k| blend(k as f64).clamp(start, end))
    }

    pub fn spacing(&self) -> f64 {
        (self.side.1 - self.side.0) / (self.count - 1) as f64
    }
}

/// A function of one or two dimensions on a grid.
pub(crate) struct Section {
    pub grids: Vec<Grid>,
    /// The first grid's coordinate runs fastest.
    pub values: Vec<Magnitude>,
    pub accuracy: Accuracy,
}

impl Solution {
    /// Collective: the sections at several times, all on the same grids.
    pub(crate) fn sections(
        &self,
        times: &[f64],
        modes: &[usize],
        count: usize,
        across: Across,
    ) -> Result<Vec<Section>, QueryError> {
        // A train's box changes with time, and the grids span them all.
        let mut grids: Vec<Grid> = Grid::along(modes, count, |_| (f64::MAX, f64::MIN));
        for &time in times {
            let Some(trains) = self.trains_at(time)? else { break };
            for Grid { mode, side, .. } in &mut grids {
                let (low, high) = trains.shown_side(*mode);
                *side = (side.0.min(low), side.1.max(high));
            }
        }
        let at = |&time: &f64| match self.trains_at(time)? {
            Some(trains) => trains.section(grids.clone(), across),
            None => self.section(time, modes, count, across),
        };
        times.iter().map(at).collect()
    }

    /// Collective: the section in one or two distinct `modes`, with `count` coordinates in each.
    pub(crate) fn section(
        &self,
        time: f64,
        modes: &[usize],
        count: usize,
        across: Across,
    ) -> Result<Section, QueryError> {
        if let Some(trains) = self.trains_at(time)? {
            return trains
                .section(Grid::along(modes, count, |mode| trains.shown_side(mode)), across);
        }
        if let Some(splines) = self.splines_at(time)? {
            return splines.section(modes, count, across);
        }
        let problem: &Problem = self.problem();
        let team: Team = team()?;
        let snapshot = Snapshot::new(self.stage_at(time)?, &team, time)?;
        let solved: &[(f64, f64)] = &snapshot.stage.model().domain;
        let grids: Vec<Grid> = Grid::along(modes, count, |mode| solved[mode]);
        let size: usize = count.pow(grids.len() as u32);
        let on_grids = |across: &(dyn Fn(SpatialTensor) -> Vec<Magnitude> + Sync),
                        unit: Magnitude| {
            let sums =
                snapshot.sum(size, |term| on_grid(snapshot.stage, term, &grids, across(term)))?;
            Ok::<Vec<Magnitude>, Fault>(sums.into_iter().map(|value| value * unit).collect())
        };
        let (values, accuracy) = match across {
            Across::Point(point) => {
                problem.check_point(point)?;
                let row = |term: SpatialTensor, mode: usize| {
                    LeafFunctions::new(snapshot.stage, term, mode).values(once(point[mode]))
                };
                let values = on_grids(&|term| reduced(term, modes, row), basis_scale(solved))?;
                let is_held: bool = self.is_held(point, modes);
                let inner = off_walls(problem, &grids, &values).filter(|_| !is_held);
                let accuracy = Accuracy::of_solution(self, &snapshot, inner)?;
                (values, accuracy)
            }
            Across::Weights(weighting) => {
                let (parsed, all) = (weighting.parse(problem, modes)?, snapshot.stage.reductions());
                let beyond = team.compute(|| Ok(all.cut_error_against(&parsed, modes)?))?;
                let weight = QueryWeight::new(&team, snapshot.stage, &parsed, modes)?;
                let across = |term: SpatialTensor| match &weight {
                    QueryWeight::Formula(formula) => formula.reduced(term, modes),
                    QueryWeight::Product(factors) => reduced(term, modes, |term, mode| {
                        let frame: &Matrix = &term.tensor.frames[term.tensor.tree.leaf(mode)];
                        product(factors.coefficients(mode, term).view(), frame.view())
                    }),
                };
                let sides: Vec<(f64, f64)> = Grid::sides(&grids);
                let bound: Magnitude = weight.error_bound(&snapshot, snapshot.size) * snapshot.unit
                    + snapshot.at_its_time(beyond);
                let values: Vec<Magnitude> =
                    on_grids(&across, basis_scale(&sides) * weight.unit())?;
                let accuracy = Accuracy {
                    estimate: problem
                        .doubt()
                        .or(snapshot.estimate())
                        .or(weight.estimate())
                        .map(str::to_owned),
                    ..Accuracy::new(self, bound, &sides, off_walls(problem, &grids, &values))
                };
                (values, accuracy)
            }
        };
        Ok(Section { grids, values, accuracy })
    }
}

/// The values at the grid points that lie on no Dirichlet wall.
pub(super) fn off_walls(
    problem: &Problem,
    grids: &[Grid],
    values: &[Magnitude],
) -> impl Iterator<Item = Magnitude> {
    let on_walls = |grid: &Grid| -> Vec<bool> {
        grid.coordinates().map(|x| problem.is_on_dirichlet_wall(grid.mode, x)).collect()
    };
    let (columns, rows) = (on_walls(&grids[0]), grids.get(1).map_or(vec![false], on_walls));
    let is_inner = move |&k: &usize| !columns[k % columns.len()] && !rows[k / columns.len()];
    (0..values.len()).filter(is_inner).map(|k| values[k])
}

/// A term as a matrix between the kept leaves' functions, with each other leaf's functions replaced
/// by the numbers in `row`. So the cost in the other modes does not grow with the grid.
fn reduced(
    term: SpatialTensor,
    kept: &[usize],
    row: impl Fn(SpatialTensor, usize) -> Matrix,
) -> Vec<Magnitude> {
    let rank = |mode: usize| term.tensor.rank(term.tensor.tree.leaf(mode));
    let (fast, slow) = (kept[0], kept.get(1).copied());
    let pairs: usize = rank(fast) * slow.map_or(1, rank);
    let vectors = |mode: usize| {
        if mode != fast && Some(mode) != slow {
            return product(Matrix::ones((pairs, 1)).view(), row(term, mode).view());
        }
        let chosen = |pair: usize| if mode == fast { pair % rank(fast) } else { pair / rank(fast) };
        Matrix::from_shape_fn((pairs, rank(mode)), |(pair, k)| f64::from(chosen(pair) == k))
    };
    let vectors: Vec<Matrix> = (0..term.tensor.tree.order()).map(vectors).collect();
    contracted(&core(term.tensor), &vectors)
}

/// The values on the grids of a term that is reduced to such a matrix.
fn on_grid(
    stage: &Stage,
    term: SpatialTensor,
    grids: &[Grid],
    reduced: Vec<Magnitude>,
) -> Vec<Magnitude> {
    let exponent: i64 = Magnitude::largest_exponent(reduced.iter().copied());
    let reduced: Vec<f64> = reduced.iter().map(|entry| entry.in_units(exponent)).collect();
    let functions =
        |grid: &Grid| LeafFunctions::new(stage, term, grid.mode).values(grid.coordinates());
    let along: Matrix = owned(functions(&grids[0]).t());
    let mut values: Matrix = product(as_matrix(&reduced, along.nrows()), along.view());
    if let Some(grid) = grids.get(1) {
        values = product(functions(grid).view(), values.view());
    }
    values.iter().map(|&value| Magnitude::new(value, exponent)).collect()
}
