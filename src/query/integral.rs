//! Integrals against product weights, with guaranteed error bounds.

use super::points::contracted;
use super::snapshot::Snapshot;
use super::weights::ProductWeight;
use super::{QueryError, team};
use crate::linalg::Matrix;
use crate::magnitude::Magnitude;
use crate::solver::Solution;
use crate::spacetime::{Fault, Team};
use crate::tensor::Tensor;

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
}

impl Integral {
    /// Whether the value is smaller than its error bound, so that not even its sign is certain.
    pub fn is_below_bound(&self) -> bool {
        self.value.log10() < self.error_bound.log10()
    }
}

impl Solution {
    /// The integral of `u(time, x) * weights[0](x_1) * ... * weights[d - 1](x_d)` over the box.
    /// Must be called on all ranks, with the same arguments.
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
        Ok(self.integrals(&[time], weights)?[0])
    }

    /// Collective: [`Solution::integrate`] at several times, preparing the weights once.
    pub(crate) fn integrals(
        &self,
        times: &[f64],
        weights: &[impl AsRef<str>],
    ) -> Result<Vec<Integral>, QueryError> {
        times.iter().try_for_each(|&time| self.problem().check_time(time))?;
        let team: Team = team()?;
        let weight = ProductWeight::new(&team, self.problem(), weights, &[])?;
        times
            .iter()
            .map(|&time| Ok(integral(&Snapshot::new(self, &team, time)?, &weight)?))
            .collect()
    }
}

fn integral(snapshot: &Snapshot, weight: &ProductWeight) -> Result<Integral, Fault> {
    let share = |term: &Tensor| {
        let vectors: Vec<Matrix> = (term.labels.iter().enumerate())
            .map(|(mode, labels)| weight.coefficients(mode, labels))
            .collect();
        contracted(term, &vectors)
    };
    let norm: f64 = snapshot.norm()?;
    Ok(Integral {
        value: snapshot.sum(1, share)?[0] * weight.unit,
        error_bound: snapshot.unit
            * weight.error_bound(norm + snapshot.rounding, snapshot.error_bound()),
        l2_norm: snapshot.unit * norm.into(),
    })
}
