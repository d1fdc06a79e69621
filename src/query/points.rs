//! Values at points.

use rayon::prelude::*;

use super::accuracy::Accuracy;
use super::leaf::LeafFunctions;
use super::snapshot::Snapshot;
use super::{QueryError, team};
use crate::data::SpatialTensor;
use crate::linalg::Matrix;
use crate::number::Magnitude;
use crate::solution::{Solution, Stage};
use crate::spacetime::Team;
use crate::tensor::Tensor;

/// The points whose values the ranks add up at once.
const BATCH: usize = 1 << 15;
/// The points that a thread takes at once.
const CHUNK: usize = 128;

impl Solution {
    /// The values at `points` at one time. Must be called on all ranks, with the same arguments.
    ///
    /// They carry a guarantee only under the norm [`Sup`](crate::Norm::Sup), and
    /// [`Solution::evaluate_with_accuracy`] gives it. Else the error bound holds for integrals, see
    /// [`Solution::integrate`].
    pub fn evaluate<P: AsRef<[f64]> + Sync>(
        &self,
        time: f64,
        points: &[P],
    ) -> Result<Vec<Magnitude>, QueryError> {
        if let Some(splines) = self.splines_at(time)? {
            return Ok(splines.values(points)?.0);
        } else if let Some(trains) = self.trains_at(time)? {
            return Ok(trains.values(points)?.0);
        }
        self.values(&Snapshot::new(self.stage_at(time)?, &team()?, time)?, points)
    }

    /// [`Solution::evaluate`], with what the error bound says of the values.
    pub fn evaluate_with_accuracy<P: AsRef<[f64]> + Sync>(
        &self,
        time: f64,
        points: &[P],
    ) -> Result<(Vec<Magnitude>, Accuracy), QueryError> {
        if let Some(splines) = self.splines_at(time)? {
            return splines.values(points);
        } else if let Some(trains) = self.trains_at(time)? {
            return trains.values(points);
        }
        let team: Team = team()?;
        let snapshot = Snapshot::new(self.stage_at(time)?, &team, time)?;
        let values: Vec<Magnitude> = self.values(&snapshot, points)?;
        let inner =
            points.iter().zip(&values).filter(|(point, _)| !self.is_held(point.as_ref(), &[]));
        let accuracy = Accuracy::of_solution(self, &snapshot, inner.map(|(_, &value)| value))?;
        Ok((values, accuracy))
    }

    /// Whether a Dirichlet wall holds a point, by a coordinate that is not `left_out`.
    pub(super) fn is_held(&self, point: &[f64], left_out: &[usize]) -> bool {
        let mut modes = (0..point.len()).filter(|mode| !left_out.contains(mode));
        modes.any(|mode| self.problem().is_on_dirichlet_wall(mode, point[mode]))
    }

    pub(super) fn check_points(&self, points: &[impl AsRef<[f64]>]) -> Result<(), QueryError> {
        points.iter().zip(1..).try_for_each(|(point, number)| {
            let checked = self.problem().check_point(point.as_ref());
            checked.map_err(|source| QueryError::Point { number, source })
        })
    }

    fn values<P: AsRef<[f64]> + Sync>(
        &self,
        snapshot: &Snapshot,
        points: &[P],
    ) -> Result<Vec<Magnitude>, QueryError> {
        self.check_points(points)?;
        let basis_scale: Magnitude = basis_scale(&snapshot.stage.model().domain);
        let mut values: Vec<Magnitude> = Vec::with_capacity(points.len());
        for batch in points.chunks(BATCH) {
            let share = |term: SpatialTensor| term_values(term, snapshot.stage, batch);
            values
                .extend(snapshot.sum(batch.len(), share)?.iter().map(|&value| value * basis_scale));
        }
        Ok(values)
    }
}

/// One over the root of a box's volume: what basis functions of the unit cube are scaled by on it.
pub(super) fn basis_scale(sides: &[(f64, f64)]) -> Magnitude {
    let factor = |&(start, end): &(f64, f64)| Magnitude::from(1.0 / (end - start).sqrt());
    sides.iter().map(factor).fold(Magnitude::from(1.0), |product, factor| product * factor)
}

/// The contraction of a one-row tensor with each row of `vectors`.
pub(super) fn contracted(term: &Tensor, vectors: &[Matrix]) -> Vec<Magnitude> {
    let (values, exponents) = term.contract(vectors);
    values.iter().zip(exponents).map(|(&value, exponent)| Magnitude::new(value, exponent)).collect()
}

/// `term` with identities for leaves, to be contracted with the values of its leaves' functions.
pub(super) fn core(term: &Tensor) -> Tensor {
    let mut core: Tensor = term.clone();
    for (mode, labels) in core.labels.iter_mut().enumerate() {
        let node: usize = term.tree.leaf(mode);
        *labels = (0..term.rank(node) as u64).collect();
        core.frames[node] = Matrix::eye(term.rank(node));
    }
    core
}

fn term_values<P: AsRef<[f64]> + Sync>(
    term: SpatialTensor,
    stage: &Stage,
    points: &[P],
) -> Vec<Magnitude> {
    let leaves: Vec<LeafFunctions> = (0..term.bases.len())
        .into_par_iter()
        .map(|mode| LeafFunctions::new(stage, term, mode))
        .collect();
    let core: Tensor = core(term.tensor);
    let chunk_values = |points: &[P]| {
        let vectors = |(mode, leaf): (usize, &LeafFunctions)| {
            leaf.values(points.iter().map(|point| point.as_ref()[mode]))
        };
        contracted(&core, &leaves.iter().enumerate().map(vectors).collect::<Vec<Matrix>>())
    };
    points.par_chunks(CHUNK).flat_map_iter(chunk_values).collect()
}
