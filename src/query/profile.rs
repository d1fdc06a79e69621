//! Slices and marginals as callers ask for them.

use super::{Accuracy, Across, Grid, QueryError, Section, Weighting};
use crate::number::Magnitude;
use crate::solution::Solution;

/// Grid points to a side, for sections in one and in two dimensions.
const DEFAULT_RESOLUTION: [usize; 2] = [401, 129];
const MAX_RESOLUTION: [usize; 2] = [100_001, 1025];

/// The grid of a slice or marginal.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Layout {
    /// The one or two dimensions to keep, counted from 1; if empty, the first two.
    pub dimensions: Vec<usize>,
    /// Grid points to a side; by default 401 in one dimension and 129 in two.
    pub resolution: Option<usize>,
}

/// Why a [`Layout`] does not suit a problem. Each message starts with the field's name.
#[derive(Debug, thiserror::Error)]
pub enum LayoutError {
    #[error("dimensions: give one dimension or two different ones, such as 1,2")]
    DimensionCount,
    #[error("dimensions: there is no dimension {found}; they count from 1 to {dimension}")]
    Dimension { found: usize, dimension: usize },
    #[error("resolution: {found} is not between 2 and the limit of {limit}")]
    Resolution { found: usize, limit: usize },
}

impl Layout {
    /// The kept dimensions, counted from 0, and the grid points to a side.
    pub(crate) fn resolve(&self, dimension: usize) -> Result<(Vec<usize>, usize), LayoutError> {
        let kept: Vec<usize> = match self.dimensions[..] {
            [] => (1..=dimension.min(2)).collect(),
            [only] => vec![only],
            [first, second] if first != second => vec![first, second],
            _ => return Err(LayoutError::DimensionCount),
        };
        if let Some(&found) = kept.iter().find(|number| !(1..=dimension).contains(number)) {
            return Err(LayoutError::Dimension { found, dimension });
        }
        let count: usize = self.resolution.unwrap_or(DEFAULT_RESOLUTION[kept.len() - 1]);
        let limit: usize = MAX_RESOLUTION[kept.len() - 1];
        if !(2..=limit).contains(&count) {
            return Err(LayoutError::Resolution { found: count, limit });
        }
        Ok((kept.iter().map(|number| number - 1).collect(), count))
    }
}

/// A slice or marginal on its grid. Its point values carry a guarantee only if its `accuracy` has their bounds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Profile {
    /// The coordinates in each kept dimension.
    pub axes: Vec<Vec<f64>>,
    /// The first axis runs fastest.
    pub values: Vec<Magnitude>,
    /// For a marginal, at least the norm of its error over the kept dimensions.
    pub error_bound: Option<Magnitude>,
    /// What the error bound says of the values.
    pub accuracy: Accuracy,
}

impl Solution {
    /// The cut through `point`. Must be called on all ranks, with the same arguments.
    pub fn slice(&self, time: f64, layout: &Layout, point: &[f64]) -> Result<Profile, QueryError> {
        self.profile(time, layout, Across::Point(point))
    }

    /// The integral over the dimensions that are not kept, with weights as in
    /// [`Solution::integrate`]. Must be called on all ranks, with the same arguments.
    pub fn marginal(
        &self,
        time: f64,
        layout: &Layout,
        weights: &[impl AsRef<str>],
    ) -> Result<Profile, QueryError> {
        let texts: Vec<String> = weights.iter().map(|text| text.as_ref().to_owned()).collect();
        self.profile(time, layout, Across::Weights(Weighting::Product(&texts)))
    }

    /// [`Solution::marginal`] with a formula in the coordinates that are integrated out.
    pub fn marginal_formula(
        &self,
        time: f64,
        layout: &Layout,
        formula: &str,
    ) -> Result<Profile, QueryError> {
        self.profile(time, layout, Across::Weights(Weighting::Formula(formula)))
    }

    fn profile(&self, time: f64, layout: &Layout, across: Across) -> Result<Profile, QueryError> {
        let (modes, count) = layout.resolve(self.problem().dimension)?;
        let Section { grids, values, accuracy } = self.section(time, &modes, count, across)?;
        let axes: Vec<Vec<f64>> = Grid::axes(&grids);
        let error_bound = matches!(across, Across::Weights(_)).then_some(accuracy.error_bound);
        Ok(Profile { axes, values, error_bound, accuracy })
    }
}
