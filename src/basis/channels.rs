//! Short sums of exponentials that enclose `1 / (a s + c)`.
//!
//! They are the trapezoid rule for `1/z = ∫ exp(v - z e^v) dv`, with `z = s + c/a`.

use std::f64::consts::PI;

/// Terms whose rate times the least `z` exceeds this are left out, and counted.
const FIRST_OMITTED: f64 = 6.0;
/// A user may also leave out terms whose rate times `s` exceeds this.
pub const NEGLIGIBLE_EXPONENT: f64 = 20.0;
/// Terms whose rate times the largest `z` of interest is below this are merged into one of rate 0.
const MERGED_BELOW: f64 = 0.3;

/// The function `1 / (slope s + offset)`.
#[derive(Clone, Copy, Debug)]
pub struct Reciprocal {
    pub slope: f64,
    pub offset: f64,
}

/// The rates `y_k` of a sum `Σ ω_k exp(-y_k s)`, falling by a constant factor; the last is 0.
#[derive(Clone, Debug)]
pub struct Channels {
    pub rates: Vec<f64>,
    step: f64,
    least: f64,
}

impl Channels {
    /// Channels for all `s >= least`, tight up to `most`, for functions whose `offset / slope`
    /// is at least `shift`. `step` is the logarithm of the ratio of two rates.
    pub fn new(least: f64, most: f64, shift: f64, step: f64) -> Self {
        let first = FIRST_OMITTED * (-step).exp() / (least + shift);
        let count = ((first * (most + shift) / MERGED_BELOW).ln() / step).ceil().max(1.0);
        let rates = (0..count as usize).map(|k| first * (-step * k as f64).exp());
        Self { rates: rates.chain([0.0]).collect(), step, least }
    }

    /// Weights whose sum is at least `function` for every `s >= least`.
    pub fn above(&self, function: Reciprocal) -> Vec<f64> {
        let mut weights: Vec<f64> = self.trapezoid(function);
        let last = weights.len() - 1;
        weights[last] = self.step * self.rates[last - 1] / self.step.exp_m1() / function.slope;
        // y z exp(-y z) falls for y z > 1, so the omitted terms weigh most at the least z.
        let least = self.rates[0] * (self.least + function.offset / function.slope);
        let omitted = (1..8).map(|k| least * (self.step * f64::from(k)).exp());
        let omitted =
            omitted.chain((0..8).map(|k| NEGLIGIBLE_EXPONENT * (self.step * f64::from(k)).exp()));
        let lost: f64 = omitted.map(|product| self.step * product * (-product).exp()).sum();
        weights.into_iter().map(|weight| weight / (1.0 - self.ripple() - lost)).collect()
    }

    /// In [`Self::above`], the channel of rate 0 may weigh `s` by `min(1, reach / s)`: the terms that
    /// it stands for are part of the infinite rule.
    pub fn reach(&self) -> f64 {
        (1.0 + self.ripple()) * self.step.exp_m1() / (self.step * self.rates[self.rates.len() - 2])
    }

    /// Weights whose sum is at most `function` for every `s >= 0`.
    pub fn below(&self, function: Reciprocal) -> Vec<f64> {
        self.trapezoid(function).into_iter().map(|weight| weight / (1.0 + self.ripple())).collect()
    }

    fn trapezoid(&self, Reciprocal { slope, offset }: Reciprocal) -> Vec<f64> {
        self.rates
            .iter()
            .map(|rate| self.step * rate * (-rate * offset / slope).exp() / slope)
            .collect()
    }

    /// The relative error of the infinite rule: by Poisson summation, `2 Σ |Γ(1 + 2πim/step)|`.
    fn ripple(&self) -> f64 {
        let arguments = (1..20).map(|m| 2.0 * PI * PI * f64::from(m) / self.step);
        arguments.map(|argument| 2.0 * (argument / argument.sinh()).sqrt()).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sums_enclose_the_reciprocal_and_are_tight_in_their_range() {
        for (least, most) in [(1e-9, 1e-3), (9.8, 1e22), (1263.0, 1264.0)] {
            for (step, slack) in [(1.0, 1.1), (2.0, 1.25), (3.0, 2.0)] {
                for offset in [0.0, 5.0, 1e7] {
                    let function = Reciprocal { slope: 0.42, offset };
                    let channels = Channels::new(least, most, offset / 0.42, step);
                    let (above, below) = (channels.above(function), channels.below(function));
                    for k in 0..9000 {
                        let s = least * (0.01 * f64::from(k)).exp();
                        let ratio = |weights: &[f64]| {
                            let terms = weights.iter().zip(&channels.rates);
                            terms.map(|(w, y)| w * (-y * s).exp()).sum::<f64>()
                                * (0.42 * s + offset)
                        };
                        assert!(ratio(&below) <= 1.0 && 1.0 <= ratio(&above), "{s} {step}");
                        assert!(s > most || ratio(&above) < slack, "{s} {step} {}", ratio(&above));
                    }
                }
            }
        }
    }
}
