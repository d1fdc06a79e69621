//! Values at points.

use rayon::prelude::*;

use super::snapshot::Snapshot;
use super::{QueryError, team};
use crate::basis::{Basis, Index};
use crate::linalg::{Matrix, entries_mut};
use crate::magnitude::Magnitude;
use crate::solver::Solution;
use crate::spacetime::Team;
use crate::tensor::Tensor;

/// The points whose values the ranks add up at once.
const BATCH: usize = 1 << 14;
/// A thread takes so many points at once that their basis values number about this many...
const CHUNK_ENTRIES: usize = 1 << 19;
/// ...but keeps the number of points in this range.
const CHUNK_POINTS: (usize, usize) = (8, 256);

impl Solution {
    /// The values at `points` at one time. Must be called on all ranks, with the same arguments.
    ///
    /// Point values carry no guarantee: the error bound holds for integrals, see
    /// [`Solution::integrate`].
    pub fn evaluate<P: AsRef<[f64]> + Sync>(
        &self,
        time: f64,
        points: &[P],
    ) -> Result<Vec<Magnitude>, QueryError> {
        let domain: &[(f64, f64)] = &self.problem().domain;
        for (point, number) in points.iter().zip(1..) {
            let checked = self.problem().check_point(point.as_ref());
            checked.map_err(|source| QueryError::Point { number, source })?;
        }
        let team: Team = team()?;
        let snapshot = Snapshot::new(self, &team, time)?;
        let height: Magnitude = height(domain);
        let mut values: Vec<Magnitude> = Vec::with_capacity(points.len());
        for batch in points.chunks(BATCH) {
            let share = |term: &Tensor| {
                let chunk: usize =
                    (CHUNK_ENTRIES / term.support()).clamp(CHUNK_POINTS.0, CHUNK_POINTS.1);
                let chunks = batch.par_chunks(chunk);
                chunks.flat_map_iter(|points| term_values(term, domain, points)).collect()
            };
            values.extend(snapshot.sum(batch.len(), share)?.iter().map(|&value| value * height));
        }
        Ok(values)
    }
}

/// One over the root of a box's volume: what basis functions of the unit cube are scaled by on it.
pub(super) fn height(sides: &[(f64, f64)]) -> Magnitude {
    let factor = |&(start, end): &(f64, f64)| Magnitude::from(1.0 / (end - start).sqrt());
    sides.iter().map(factor).fold(Magnitude::from(1.0), |product, factor| product * factor)
}

/// The values of the unit interval's basis functions, a row for each coordinate in `interval`.
pub(super) fn basis_values(
    labels: &[Index],
    (start, end): (f64, f64),
    coordinates: impl ExactSizeIterator<Item = f64>,
) -> Matrix {
    let mut values = Matrix::zeros((coordinates.len(), labels.len()));
    for (row, x) in entries_mut(&mut values).chunks_exact_mut(labels.len()).zip(coordinates) {
        row.copy_from_slice(&Basis::SPACE.values(labels, (x - start) / (end - start)));
    }
    values
}

/// The contraction of a one-row tensor with each row of `vectors`.
pub(super) fn contracted(term: &Tensor, vectors: &[Matrix]) -> Vec<Magnitude> {
    let (values, exponents) = term.contract(vectors);
    values.iter().zip(exponents).map(|(&value, exponent)| Magnitude::new(value, exponent)).collect()
}

fn term_values(
    term: &Tensor,
    domain: &[(f64, f64)],
    points: &[impl AsRef<[f64]>],
) -> Vec<Magnitude> {
    let vectors = |mode: usize| {
        let coordinates = points.iter().map(|point| point.as_ref()[mode]);
        basis_values(&term.labels[mode], domain[mode], coordinates)
    };
    contracted(term, &(0..domain.len()).map(vectors).collect::<Vec<Matrix>>())
}
