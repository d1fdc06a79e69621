//! The exponential sums of Bachmayr and Faldum's section 4, which define `D_X` and `D_Y`.
//!
//! Each is a trapezoid rule with infinitely many nodes, within a relative error `delta` of its
//! function on `[1, ∞)`. It is cut off where the rest adds at most `eta` on `[1, range]`.

use std::f64::consts::{FRAC_2_SQRT_PI, PI};

use libm::{erf, erfc};

use super::dawson::{dawson, dawson_slope};

/// `Σ weight * exp(-exponent * s)`.
pub struct PaperSum {
    /// `(weight, exponent)`.
    terms: Vec<(f64, f64)>,
}

impl PaperSum {
    /// Theorem 4.1: `Φ_{a,n}(s) ≈ √s / (s + a)`, for the trial space's scaling `D_X`.
    pub fn trial(a: f64, delta: f64, eta: f64, range: f64) -> Self {
        let step = 2.0 * PI * PI / (3.0 * (1.0 + 10.0 * (1.0 + a) / delta).ln());
        let last = (2.0 / step * (a.sqrt() * inverse_erfc(0.5 * delta)).ln()).ceil() as i32;
        // The theorem's f_a(s, y): the relative size of all nodes below -y.
        let rest = |s: f64, y: f64| {
            let root = (-0.5 * y).exp();
            FRAC_2_SQRT_PI * (a / s).sqrt() * (-s / a * root * root).exp() * dawson(root)
                + erf((s / a).sqrt() * root)
        };
        let mut count: i32 = 0;
        while [1.0, range].iter().any(|&s| rest(s, step * f64::from(count)) > eta.min(0.5 * delta))
        {
            count += 1;
        }
        let term = |k: i32| {
            let root = (0.5 * step * f64::from(k)).exp();
            (step * dawson_slope(root) * root / (PI * a).sqrt(), root * root / a)
        };
        Self { terms: (-count..=last).map(term).collect() }
    }

    /// Section 4.2: `φ_{h,n}(s) ≈ 1 / √s`, for the test space's scaling `D_Y`.
    pub fn test(delta: f64, eta: f64, range: f64) -> Self {
        let digits = -(0.5 * delta).ln();
        let step = PI * PI / (5.0 * (digits + 4.0));
        let last = ((2.0 * FRAC_2_SQRT_PI).max(digits.sqrt()) / step).ceil() as i32;
        let reach = FRAC_2_SQRT_PI.ln() - eta.min(0.5 * delta).ln() + 0.5 * range.ln();
        let term = |k: i32| {
            let x = step * f64::from(k);
            // The weight is the derivative of ln(1 + eˣ); the paper misprints the sign of x in it.
            (step * FRAC_2_SQRT_PI / (1.0 + (-x).exp()), x.exp().ln_1p().powi(2))
        };
        Self { terms: (-((reach / step).ceil() as i32)..=last).map(term).collect() }
    }

    pub fn value(&self, s: f64) -> f64 {
        self.terms.iter().map(|(weight, exponent)| weight * (-exponent * s).exp()).sum()
    }
}

/// The `x` with `erfc(x) = value`, for a value in `(0, 1)`, from above.
fn inverse_erfc(value: f64) -> f64 {
    let (mut low, mut high): (f64, f64) = (0.0, 27.0);
    for _ in 0..60 {
        let middle = 0.5 * (low + high);
        *(if erfc(middle) > value { &mut low } else { &mut high }) = middle;
    }
    high
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Checks the error against the function, and against the sum that is hardly cut off.
    fn check(sum: impl Fn(f64, f64, f64) -> PaperSum, function: impl Fn(f64) -> f64) {
        for (delta, eta, range) in [(0.5, 0.5, 30.0), (0.1, 1e-3, 1e6), (0.01, 1e-6, 1e14_f64)] {
            let (cut, whole) = (sum(delta, eta, range), sum(delta, 1e-12, range));
            for s in (0..=300).map(|k| range.powf(f64::from(k) / 300.0)) {
                let exact = function(s);
                assert!((cut.value(s) - exact).abs() <= delta * exact, "{delta} {s}");
                assert!((cut.value(s) - whole.value(s)).abs() <= eta * exact, "{eta} {s}");
            }
        }
    }

    #[test]
    fn the_trial_sum_meets_theorem_4_1() {
        for a in [1e-6, 1e-2, 1.0, 37.0, 1e5, 1e12] {
            check(
                |delta, eta, range| PaperSum::trial(a, delta, eta, range),
                |s| s.sqrt() / (s + a),
            );
        }
    }

    #[test]
    fn the_test_sum_meets_its_errors() {
        check(PaperSum::test, |s| 1.0 / s.sqrt());
    }
}
