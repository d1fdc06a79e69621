//! A weight that a solution is integrated against in one dimension.

use super::cells::UNIT;
use super::curve::Curve;
use super::fit::{Fit, Goal};
use super::monitor::Monitor;
use super::scale::ratio;
use crate::basis::{Basis, Index, Piecewise};
use crate::linalg::entries;
use crate::number::Magnitude;
use crate::problem::Expression;
use crate::spacetime::Fault;

/// A function on a side of the box. Coefficients, norm and error are in units of `2^exponent`.
pub struct FittedWeight {
    function: Piecewise,
    norm: f64,
    error: f64,
    exponent: i64,
}

impl FittedWeight {
    /// The relative error that is about the least in reach.
    pub const FINEST: f64 = 1e-13;

    pub fn new(
        expression: &Expression,
        interval: (f64, f64),
        monitor: &Monitor,
    ) -> Result<FittedWeight, Fault> {
        FittedWeight::within(expression, interval, FittedWeight::FINEST, monitor)
    }

    pub fn within(
        expression: &Expression,
        interval: (f64, f64),
        tolerance: f64,
        monitor: &Monitor,
    ) -> Result<FittedWeight, Fault> {
        let curve = Curve::profile(expression, interval, 0.0);
        let fit: Fit = curve.fit(UNIT, Goal::relative(tolerance), monitor)?;
        let scale =
            Magnitude::from(fit.scale()) * Magnitude::from((interval.1 - interval.0).sqrt());
        let mantissa: f64 = scale.in_units(scale.exponent());
        let mut function: Piecewise = fit.piecewise(fit.scale());
        function.coefficients *= mantissa;
        let error: f64 = mantissa * fit.relative_error();
        let norm: f64 = mantissa * ratio(fit.size(), fit.scale());
        Ok(FittedWeight { function, norm, error, exponent: scale.exponent() })
    }

    /// The integrals against the basis functions that are orthonormal on the interval.
    pub fn coefficients(&self, basis: Basis, indices: &[Index]) -> Vec<f64> {
        entries(&basis.coefficients(&self.function, indices)).to_vec()
    }

    /// At least the L2 norm, of the weight and of its approximation.
    pub fn norm(&self) -> f64 {
        self.norm
    }

    /// At least the L2 distance between the weight and the function whose coefficients are given.
    pub fn error(&self) -> f64 {
        self.error
    }

    /// The norm with the error on top, in no unit. That keeps the error's share below one, also for a
    /// weight that seems zero.
    pub fn size(&self) -> Magnitude {
        Magnitude::new(self.norm + self.error, self.exponent)
    }

    /// The error's share of the size.
    pub fn relative_error(&self) -> f64 {
        ratio(self.error, self.norm + self.error)
    }

    pub fn exponent(&self) -> i64 {
        self.exponent
    }
}
