//! The questions, put to a solution of the method `trains`. Each rank answers by itself.

use rayon::prelude::*;

use super::section::off_walls;
use super::train_weight::{TrainWeight, Weighted};
use super::{Accuracy, Across, Grid, Integral, QueryError, Section, team};
use crate::linalg::{Matrix, as_matrix, product};
use crate::number::{Magnitude, Upper};
use crate::problem::Integrand;
use crate::solution::{Solution, TrainSolution};
use crate::spacetime::Team;
use crate::trains::{TrainSnapshot, WeightCore};

/// The points that a thread takes at once.
const CHUNK: usize = 128;

/// The density at one time.
pub struct TrainQuery<'a> {
    solution: &'a Solution,
    found: &'a TrainSolution,
    team: Team,
    pub snapshot: TrainSnapshot,
}

impl Solution {
    /// `None` for the other methods, and if there is no solution.
    pub(super) fn trains_at(&self, time: f64) -> Result<Option<TrainQuery<'_>>, QueryError> {
        self.problem().check_time(time)?;
        let Some(found) = self.trains().filter(|_| self.has_solution()) else {
            return Ok(None);
        };
        let team: Team = team()?;
        let snapshot: TrainSnapshot = team.compute(|| Ok(found.march.at(&found.density, time)))?;
        Ok(Some(TrainQuery { solution: self, found, team, snapshot }))
    }
}

impl TrainQuery<'_> {
    fn l2_norm(&self) -> Result<Magnitude, QueryError> {
        let square: Magnitude = self.team.compute(|| Ok(self.snapshot.train.l2_square()))?;
        Ok(if square.is_zero() {
            square
        } else {
            Upper::from(square).sqrt().magnitude() * self.snapshot.unit
        })
    }

    /// Of values of the density itself.
    fn accuracy(&self, values: impl Iterator<Item = Magnitude>) -> Result<Accuracy, QueryError> {
        let TrainSnapshot { train, unit, error, size, .. } = &self.snapshot;
        let accuracy =
            Accuracy::new(self.solution, (*error * *unit).magnitude(), &train.sides(), values);
        Ok(Accuracy {
            is_swamped: accuracy.is_swamped || size < error,
            is_solution_below_bound: size < error,
            l2_norm: Some(self.l2_norm()?),
            ..accuracy
        })
    }

    pub fn values<P: AsRef<[f64]> + Sync>(
        &self,
        points: &[P],
    ) -> Result<(Vec<Magnitude>, Accuracy), QueryError> {
        self.solution.check_points(points)?;
        let of_chunk = |points: &[P]| {
            self.snapshot.train.values(&Vec::from_iter(points.iter().map(P::as_ref)))
        };
        let values: Vec<Magnitude> = self.team.compute(|| {
            Ok(points
                .par_chunks(CHUNK)
                .flat_map_iter(of_chunk)
                .map(|it| it * self.snapshot.unit)
                .collect())
        })?;
        let inner = points
            .iter()
            .zip(&values)
            .filter(|(point, _)| !self.solution.is_held(point.as_ref(), &[]));
        let accuracy: Accuracy = self.accuracy(inner.map(|(_, &value)| value))?;
        Ok((values, accuracy))
    }

    fn weighted(&self, weight: &Integrand, kept: &[usize]) -> Result<Weighted, QueryError> {
        let TrainSolution { density, sides, .. } = self.found;
        Ok(self.team.compute(|| {
            TrainWeight::new(&density.problem, sides, weight, kept)?
                .apply(&self.snapshot, &self.team.halt)
        })?)
    }

    /// With the part of its bound that is an estimate.
    pub fn integral(&self, weight: &Integrand) -> Result<(Integral, Option<String>), QueryError> {
        let Weighted { coefficients, error, estimate } = self.weighted(weight, &[])?;
        let (value, error_bound) = (coefficients[0], error.magnitude());
        Ok((
            Integral { value, error_bound, l2_norm: self.l2_norm()?, proved: estimate.is_none() },
            estimate,
        ))
    }

    /// What a section spans in a dimension: the side, or if that is infinite the box of this time.
    pub fn shown_side(&self, mode: usize) -> (f64, f64) {
        match self.solution.problem().domain[mode] {
            (low, high) if (high - low).is_finite() => (low, high),
            _ => self.snapshot.train.frames[mode].side(),
        }
    }

    pub fn section(&self, grids: Vec<Grid>, across: Across) -> Result<Section, QueryError> {
        let (problem, train) = (self.solution.problem(), &self.snapshot.train);
        let modes: &[usize] = &Vec::from_iter(grids.iter().map(|grid| grid.mode));
        let (values, accuracy) = match across {
            Across::Point(point) => {
                problem.check_point(point)?;
                let at =
                    |mode: usize| train.frames[mode].at(&point[mode..=mode], 0).row(0).to_vec();
                let core =
                    |mode: usize| WeightCore::factor((!modes.contains(&mode)).then(|| at(mode)));
                let cores: Vec<WeightCore> = (0..point.len()).map(core).collect();
                let coefficients =
                    train.weighted(&cores).into_iter().map(|it| it * self.snapshot.unit);
                let values: Vec<Magnitude> = self.on_grids(&grids, &Vec::from_iter(coefficients));
                let is_held: bool = self.solution.is_held(point, modes);
                let accuracy =
                    self.accuracy(off_walls(problem, &grids, &values).filter(|_| !is_held))?;
                (values, accuracy)
            }
            Across::Weights(weighting) => {
                let Weighted { coefficients, error, estimate } =
                    self.weighted(&weighting.parse(problem, modes)?, modes)?;
                let (values, sides) = (self.on_grids(&grids, &coefficients), Grid::sides(&grids));
                let accuracy = Accuracy::new(
                    self.solution,
                    error.magnitude(),
                    &sides,
                    off_walls(problem, &grids, &values),
                );
                (values, Accuracy { estimate, ..accuracy })
            }
        };
        Ok(Section { grids, values, accuracy })
    }

    /// The values of a function with these coefficients in the kept dimensions' functions.
    fn on_grids(&self, grids: &[Grid], coefficients: &[Magnitude]) -> Vec<Magnitude> {
        let exponent: i64 = Magnitude::largest_exponent(coefficients.iter().copied());
        let scaled: Vec<f64> = coefficients.iter().map(|entry| entry.in_units(exponent)).collect();
        let functions = |grid: &Grid| {
            self.snapshot.train.frames[grid.mode].at(&Vec::from_iter(grid.coordinates()), 0)
        };
        let (fast, slow) =
            (functions(&grids[0]), grids.get(1).map_or(Matrix::ones((1, 1)), functions));
        let matrix = match grids {
            [first, second] if first.mode < second.mode => {
                as_matrix(&scaled, slow.ncols()).reversed_axes()
            }
            _ => as_matrix(&scaled, fast.ncols()),
        };
        let values: Matrix = product(slow.view(), product(matrix, fast.t()).view());
        values.iter().map(|&value| Magnitude::new(value, exponent)).collect()
    }
}
