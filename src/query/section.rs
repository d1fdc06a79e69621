//! Slices and marginals: the solution as a function of one or two dimensions, on a grid.

use std::iter::once;

use super::leaf::Leaf;
use super::points::{contracted, core, height};
use super::snapshot::Snapshot;
use super::weights::ProductWeight;
use super::{QueryError, team};
use crate::linalg::{Matrix, as_matrix, owned, product};
use crate::magnitude::Magnitude;
use crate::solver::Solution;
use crate::spacetime::Team;
use crate::tensor::Tensor;

/// What becomes of the dimensions that a section does not keep.
#[derive(Clone, Copy)]
pub(crate) enum Across<'a> {
    /// They are held at the coordinates of a point.
    Point(&'a [f64]),
    /// They are integrated out against weights.
    Weights(&'a [String]),
}

/// At least two evenly spaced coordinates, from one end of a dimension's side to the other.
#[derive(Clone, Debug)]
pub(crate) struct Grid {
    pub mode: usize,
    pub side: (f64, f64),
    pub count: usize,
}

impl Grid {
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
    /// For a marginal, at least the L2 norm of its error over the kept dimensions.
    pub error_bound: Option<Magnitude>,
}

impl Solution {
    /// Collective: the section in one or two distinct `modes`, with `count` coordinates in each.
    pub(crate) fn section(
        &self,
        time: f64,
        modes: &[usize],
        count: usize,
        across: Across,
    ) -> Result<Section, QueryError> {
        let domain: &[(f64, f64)] = &self.problem().domain;
        let grids: Vec<Grid> =
            modes.iter().map(|&mode| Grid { mode, side: domain[mode], count }).collect();
        let team: Team = team()?;
        let snapshot = Snapshot::new(self, &team, time)?;
        let size: usize = count.pow(grids.len() as u32);
        let (values, unit, error_bound) = match across {
            Across::Point(point) => {
                self.problem().check_point(point)?;
                let row = |term: &Tensor, mode: usize| {
                    Leaf::new(term, mode).values(domain[mode], once(point[mode]))
                };
                (snapshot.sum(size, |term| on_grid(term, &grids, row))?, height(domain), None)
            }
            Across::Weights(texts) => {
                let weight = ProductWeight::new(&team, self.problem(), texts, modes)?;
                let row = |term: &Tensor, mode: usize| {
                    let coefficients: Matrix = weight.coefficients(mode, &term.labels[mode]);
                    product(coefficients.view(), term.frames[term.tree.leaf(mode)].view())
                };
                let sides: Vec<(f64, f64)> = grids.iter().map(|grid| grid.side).collect();
                let bound: Magnitude = weight.error_bound(snapshot.size, snapshot.error_bound());
                let values: Vec<Magnitude> =
                    snapshot.sum(size, |term| on_grid(term, &grids, row))?;
                (values, height(&sides) * weight.unit, Some(bound * snapshot.unit))
            }
        };
        let values: Vec<Magnitude> = values.into_iter().map(|value| value * unit).collect();
        Ok(Section { grids, values, error_bound })
    }
}

/// The root mean square over a box of a function with the given L2 norm there.
pub(crate) fn root_mean_square(norm: Magnitude, sides: &[(f64, f64)]) -> Magnitude {
    norm * height(sides)
}

/// A term's values on the grids, with each other leaf's functions replaced by the numbers in `row`.
///
/// The term is first reduced to a matrix between the kept leaves' functions, so that the cost in
/// the other modes does not grow with the grid.
fn on_grid(
    term: &Tensor,
    grids: &[Grid],
    row: impl Fn(&Tensor, usize) -> Matrix,
) -> Vec<Magnitude> {
    let rank = |mode: usize| term.rank(term.tree.leaf(mode));
    let (fast, slow) = (grids[0].mode, grids.get(1).map(|grid| grid.mode));
    let pairs: usize = rank(fast) * slow.map_or(1, rank);
    let vectors = |mode: usize| {
        if mode != fast && Some(mode) != slow {
            return product(Matrix::ones((pairs, 1)).view(), row(term, mode).view());
        }
        let chosen = |pair: usize| if mode == fast { pair % rank(fast) } else { pair / rank(fast) };
        Matrix::from_shape_fn((pairs, rank(mode)), |(pair, k)| f64::from(chosen(pair) == k))
    };
    let vectors: Vec<Matrix> = (0..term.tree.order()).map(vectors).collect();
    let reduced: Vec<Magnitude> = contracted(&core(term), &vectors);
    let nonzero = reduced.iter().filter(|&&entry| entry != Magnitude::from(0.0));
    let exponent: i64 = nonzero.map(|entry| entry.exponent()).max().unwrap_or(0);
    let reduced: Vec<f64> = reduced.iter().map(|entry| entry.in_units(exponent)).collect();
    let functions = |grid: &Grid| Leaf::new(term, grid.mode).values(grid.side, grid.coordinates());
    let along: Matrix = owned(functions(&grids[0]).t());
    let mut values: Matrix = product(as_matrix(&reduced, rank(fast)), along.view());
    if let Some(grid) = grids.get(1) {
        values = product(functions(grid).view(), values.view());
    }
    values.iter().map(|&value| Magnitude::new(value, exponent)).collect()
}
