//! Integrals against product weights, with guaranteed error bounds.

use super::snapshot::Snapshot;
use super::weights::QueryWeight;
use super::{QueryError, Weighting, team};
use crate::number::{Magnitude, Upper};
use crate::problem::{Integrand, Problem};
use crate::solution::{Solution, Stage};
use crate::spacetime::{Fault, Team};

/// The integral of the solution against a weight at one time.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Integral {
    /// The integral of the computed solution.
    pub value: Magnitude,
    /// At least the distance of `value` from the integral of the exact solution.
    pub error_bound: Magnitude,
    /// The L2 norm of the computed solution over the box, at that time.
    pub l2_norm: Magnitude,
    /// True if no part of `error_bound` is an estimate.
    pub proved: bool,
}

impl Integral {
    /// Whether the value is smaller than its error bound, so that not even its sign is certain.
    pub fn is_below_bound(&self) -> bool {
        self.value.log10() < self.error_bound.log10()
    }
}

impl Solution {
    /// The integral of `u(time, x) * weights[0](x_1) * ... * weights[d - 1](x_d)` over the
    /// domain, and beyond its open walls. Must be called on all ranks, with the same arguments.
    ///
    /// The weights are expressions in `x`, `i` and `d`: one per dimension, or one for all.
    ///
    /// ```
    /// use parabolt::{Options, Problem, Solver};
    ///
    /// let problem = Problem::from_toml(
    ///     "dimension = 3
    ///      final_time = 0.1
    ///      [[initial]]
    ///      factor = 'sin(pi*x)'",
    /// )?;
    /// let solution = Solver::new(problem, &Options::default())?.run(|_| {})?;
    ///
    /// let decay = (-3.0 * std::f64::consts::PI.powi(2) * 0.05).exp();
    /// let integral = solution.integrate(0.05, &["2*sin(pi*x)"])?;
    /// assert!((integral.value.to_f64() - decay).abs() <= integral.error_bound.to_f64());
    ///
    /// let centre = solution.evaluate(0.05, &[[0.5, 0.5, 0.5]])?[0];
    /// assert!((centre.to_f64() - decay).abs() < 1e-2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn integrate(
        &self,
        time: f64,
        weights: &[impl AsRef<str>],
    ) -> Result<Integral, QueryError> {
        let texts: Vec<String> = weights.iter().map(|text| text.as_ref().to_owned()).collect();
        Ok(self.integrals(&[time], Weighting::Product(&texts))?.0[0])
    }

    /// The integral of `u(time, x)` times a formula in all coordinates, such as `max(sum(x) - 1, 0)`.
    /// Must be called on all ranks, with the same arguments.
    pub fn integrate_formula(&self, time: f64, formula: &str) -> Result<Integral, QueryError> {
        Ok(self.integrals(&[time], Weighting::Formula(formula))?.0[0])
    }

    /// Collective: integrals at several times, preparing the weight once. Also names the part of
    /// the bounds that is an estimate, if one is.
    pub(crate) fn integrals(
        &self,
        times: &[f64],
        weighting: Weighting,
    ) -> Result<(Vec<Integral>, Option<String>), QueryError> {
        times.iter().try_for_each(|&time| self.problem().check_time(time))?;
        self.require_solution()?;
        let weight: Integrand = weighting.parse(self.problem(), &[])?;
        if self.trains().is_some() {
            let snapshots = times.iter().filter_map(|&time| self.trains_at(time).transpose());
            let found = snapshots.map(|at| at?.integral(&weight)).collect::<Result<Vec<_>, _>>()?;
            let (integrals, estimates): (Vec<Integral>, Vec<Option<String>>) =
                found.into_iter().unzip();
            return Ok((integrals, estimates.into_iter().flatten().next()));
        } else if self.splines().is_some() {
            let snapshots = times.iter().filter_map(|&time| self.splines_at(time).transpose());
            return Ok((
                snapshots.map(|at| at?.integral(&weight)).collect::<Result<_, _>>()?,
                None,
            ));
        }
        let stage: &Stage = self.stage_at(self.problem().final_time)?;
        Ok(integrals(&team()?, self.problem(), stage, times, &weight)?)
    }
}

/// Collective: the same within one stage.
pub fn integrals(
    team: &Team,
    problem: &Problem,
    stage: &Stage,
    times: &[f64],
    weight: &Integrand,
) -> Result<(Vec<Integral>, Option<String>), Fault> {
    let beyond: Upper =
        team.compute(|| Ok(stage.reductions().cut_error_against(weight, &[])?))?;
    let weight = QueryWeight::new(team, stage, weight, &[])?;
    let mut estimate: Option<String> = None;
    let at = |&time: &f64| {
        let snapshot = Snapshot::new(stage, team, time)?;
        let norm: f64 = snapshot.norm()?;
        let gap: Option<&str> = problem.doubt().or(snapshot.estimate()).or(weight.estimate());
        estimate = estimate.take().or(gap.map(str::to_owned));
        Ok(Integral {
            value: snapshot.sum(1, |term| vec![weight.inner(term)])?[0] * weight.unit(),
            error_bound: snapshot.unit * weight.error_bound(&snapshot, norm + snapshot.rounding)
                + snapshot.at_its_time(beyond),
            l2_norm: snapshot.solution_norm(norm)?,
            proved: gap.is_none(),
        })
    };
    let integrals: Vec<Integral> = times.iter().map(at).collect::<Result<_, Fault>>()?;
    Ok((integrals, estimate))
}
