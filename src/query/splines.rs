//! The questions, put to a solution of the method `splines`. Each rank answers by itself.

use rayon::prelude::*;

use super::{Accuracy, Across, Grid, Integral, QueryError, Section, team};
use crate::formula::Program;
use crate::number::{Ball, Magnitude};
use crate::problem::{Cause, Defect, Expression, Integrand, Problem, ProblemError, Term};
use crate::solution::{Solution, SplineSolution};
use crate::splines::Snapshot;

/// The solution at one time.
pub struct SplineQuery<'a> {
    solution: &'a Solution,
    found: &'a SplineSolution,
    snapshot: Snapshot<'a>,
}

impl Solution {
    /// `None` for the other methods.
    pub(super) fn splines_at(&self, time: f64) -> Result<Option<SplineQuery<'_>>, QueryError> {
        self.problem().check_time(time)?;
        let start = self.splines().map_or(0.0, |found| found.splines.stages[0].mesh.span[0]);
        if time == 0.0 && start > 0.0 {
            return Err(QueryError::PointMasses);
        }
        let at = |found| SplineQuery::new(self, found, self.problem().on_date(time));
        Ok(self.splines().map(at))
    }
}

impl<'a> SplineQuery<'a> {
    fn new(solution: &'a Solution, found: &'a SplineSolution, time: f64) -> Self {
        SplineQuery { solution, found, snapshot: found.splines.at(&found.equation, time) }
    }

    fn problem(&self) -> &Problem {
        self.solution.problem()
    }

    fn values_at(
        &self,
        count: usize,
        point: impl Fn(usize) -> Vec<f64> + Sync,
    ) -> Result<(Vec<Magnitude>, Accuracy), QueryError> {
        let at = |k: usize| self.snapshot.value(&point(k));
        let balls: Vec<Ball> =
            team()?.compute(|| Ok((0..count).into_par_iter().map(at).collect()))?;
        let inner =
            (0..count).filter(|&k| !self.solution.is_held(&point(k), &[])).map(|k| balls[k]);
        let (whole, sides) = (self.found.splines.error_bound.into(), &self.found.sides);
        let accuracy: Accuracy = match self.found.equation.bounds_points() {
            true => Accuracy::at_points(&balls, inner),
            false => Accuracy::new(self.solution, whole, sides, inner.map(|ball| ball.centre)),
        };
        let l2_norm: Option<Magnitude> = Some(self.snapshot.l2_norm().into());
        Ok((balls.iter().map(|ball| ball.centre).collect(), Accuracy { l2_norm, ..accuracy }))
    }

    pub fn values<P: AsRef<[f64]> + Sync>(
        &self,
        points: &[P],
    ) -> Result<(Vec<Magnitude>, Accuracy), QueryError> {
        self.solution.check_points(points)?;
        self.values_at(points.len(), |k| points[k].as_ref().to_vec())
    }

    pub fn integral(&self, weight: &Integrand) -> Result<Integral, QueryError> {
        let formula: Program = self.problem().sum_of(&weight.terms());
        let found: Ball = team()?.compute(|| Ok(self.snapshot.integral(&formula)))?;
        if !found.radius.is_finite() {
            return Err(self.unbounded(weight).into());
        }
        Ok(Integral {
            value: found.centre,
            error_bound: found.radius.magnitude(),
            l2_norm: self.snapshot.l2_norm().into(),
            proved: true,
        })
    }

    pub fn section(
        &self,
        modes: &[usize],
        count: usize,
        across: Across,
    ) -> Result<Section, QueryError> {
        let (problem, sides) = (self.problem(), &self.found.sides);
        let grids: Vec<Grid> = Grid::along(modes, count, |mode| sides[mode]);
        let axes: Vec<Vec<f64>> = Grid::axes(&grids);
        let size: usize = count.pow(modes.len() as u32);
        let fixed = |k: usize| -> Vec<(usize, f64)> {
            let places = modes.iter().zip(&axes).zip([k % count, k / count]);
            places.map(|((&mode, axis), place)| (mode, axis[place])).collect()
        };
        let point = |k: usize, through: &[f64]| {
            let mut point: Vec<f64> = through.to_vec();
            fixed(k).into_iter().for_each(|(mode, coordinate)| point[mode] = coordinate);
            point
        };
        let weight: Integrand = match across {
            Across::Point(through) => {
                problem.check_point(through)?;
                let (values, accuracy) = self.values_at(size, |k| point(k, through))?;
                return Ok(Section { grids, values, accuracy });
            }
            Across::Weights(weighting) => weighting.parse(problem, modes)?,
        };
        let mut terms: Vec<Term> = weight.terms();
        for term in &mut terms {
            modes.iter().for_each(|&mode| term.factors[mode] = Expression::one());
        }
        let formula: Program = problem.sum_of(&terms);
        let at = |k: usize| self.snapshot.section(&formula, &fixed(k));
        let balls: Vec<Ball> =
            team()?.compute(|| Ok((0..size).into_par_iter().map(at).collect()))?;
        let is_inner =
            |&k: &usize| !fixed(k).iter().any(|&(mode, x)| problem.is_on_dirichlet_wall(mode, x));
        let inner = || (0..size).filter(is_inner).map(|k| balls[k]);
        let mut accuracy = Accuracy::at_points(&balls, inner());
        if !accuracy.error_bound.to_f64().is_finite() {
            return Err(self.unbounded(&weight).into());
        }
        if !self.found.equation.bounds_points() {
            let kept: Vec<(f64, f64)> = Grid::sides(&grids);
            accuracy = Accuracy::new(
                self.solution,
                accuracy.error_bound,
                &kept,
                inner().map(|it| it.centre),
            );
        }
        Ok(Section { grids, values: balls.iter().map(|ball| ball.centre).collect(), accuracy })
    }

    /// The refusal of a weight against which the error has no bound.
    fn unbounded(&self, weight: &Integrand) -> ProblemError {
        let source: &Expression = match weight {
            Integrand::Product(factors) => &factors[0],
            Integrand::Formula(formula) => &formula.source,
        };
        match (self.problem().is_bounded(), self.found.equation.bounds_points()) {
            (true, _) => source.reject(Defect::UnboundedWeight),
            (false, false) => source.reject(Defect::UnboundedTail),
            (false, true) => source.error(Cause::NoSplines {
                reason: "on infinite sides a weight must die away within the result's box; make it the problem's [quantity]",
            }),
        }
    }
}
