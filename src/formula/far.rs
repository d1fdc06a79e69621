//! What a formula in `x` does on a half line that starts far out. `docs/proofs/data.md` has the rules.
//!
//! There `x = origin + distance y` with `y ≥ 1`, and `L = 1 + ln(y) / LOG_SCALE`.

use super::operations::{Binary, Unary};
use super::program::{Arithmetic, Program, Step};
use crate::number::{Interval, Upper};

/// About the logarithm of a distance, so that `ln x` is nearly a multiple of `L`.
const LOG_SCALE: f64 = 32.0;
/// What falls or grows faster than this power counts as this power.
const MAX_POWER: f64 = 1024.0;

const UP_TO_ONE: Interval = Interval { low: 0.0, high: 1.0 };
const FROM_ONE: Interval = Interval { low: 1.0, high: f64::INFINITY };

/// At each `y`, the function is `c y^p L^q` for some numbers in these intervals.
#[derive(Clone, Copy, Debug)]
struct PowerLaw {
    factor: Interval,
    power: Interval,
    log_power: Interval,
}

/// A formula on such a half line.
#[derive(Clone, Copy, Debug)]
pub struct FarField {
    function: PowerLaw,
    distance: f64,
}

impl Program {
    /// This formula from `origin + distance` on, away from `origin`.
    pub fn beyond(&self, origin: f64, distance: f64) -> FarField {
        FarField { function: self.along(origin, distance.into(), 1.0), distance }
    }

    /// Holds this formula's values in a cell but for its ends, even if it is 0/0 at one of them.
    pub fn range_inside(&self, cell: Interval) -> Interval {
        let width: Interval = Interval::from(cell.high) - cell.low.into();
        self.along(cell.low, width, -1.0).range().meet(self.along(cell.high, -width, -1.0).range())
    }

    /// At `x = origin + distance y^power`.
    fn along(&self, origin: f64, distance: Interval, power: f64) -> PowerLaw {
        let offset = PowerLaw { power: power.into(), ..PowerLaw::within(distance) };
        let x: PowerLaw = offset.binary(Binary::Add, PowerLaw::constant(origin));
        let variable = |step| if step == Step::X { x } else { PowerLaw::within(Interval::ENTIRE) };
        self.evaluate(variable)
    }
}

impl FarField {
    /// Holds the formula's values.
    pub fn range(self) -> Interval {
        self.function.range()
    }

    /// At least the formula's size.
    pub fn sup(self) -> Upper {
        self.function.range().into()
    }

    /// At least the integral of that power of its size.
    pub fn integral(self, power: usize) -> Upper {
        let PowerLaw { factor, power: p, log_power: q } = self.function;
        let highest: Interval = p + Interval::from(q.high.max(0.0)) / LOG_SCALE.into();
        match (-highest * (power as f64).into() - Interval::ONE).low {
            _ if factor == Interval::ZERO => Upper::ZERO,
            decay if decay > 0.0 => (Upper::from(factor).powi(power) * self.distance).over(decay),
            _ => Upper::INFINITY,
        }
    }
}

impl PowerLaw {
    fn within(factor: Interval) -> PowerLaw {
        PowerLaw { factor, power: Interval::ZERO, log_power: Interval::ZERO }
    }

    /// By `1 ≤ L ≤ y^(1 / LOG_SCALE)`.
    fn range(self) -> Interval {
        let logs: Interval = self.log_power.hull(Interval::ZERO) / LOG_SCALE.into();
        let Interval { low, high } = self.power + logs;
        let (low, high) =
            (if low >= 0.0 { 1.0 } else { 0.0 }, if high <= 0.0 { 1.0 } else { f64::INFINITY });
        self.factor * Interval { low, high }
    }

    fn order(self) -> (f64, f64) {
        let power: f64 = if self.factor == Interval::ZERO { f64::MIN } else { self.power.high };
        (power, self.log_power.high)
    }

    /// An operation that commutes with positive factors, after the larger operand's powers are taken out.
    fn aligned(self, operation: Binary, other: PowerLaw) -> PowerLaw {
        let larger: PowerLaw = if self.order() >= other.order() { self } else { other };
        let [power, log_power] = [larger.power.high, larger.log_power.high].map(Interval::from);
        let rest = |part: PowerLaw| {
            PowerLaw { power: part.power - power, log_power: part.log_power - log_power, ..part }
                .range()
        };
        PowerLaw { factor: rest(self).binary(operation, rest(other)), power, log_power }
    }

    fn pow(self, exponent: Interval) -> PowerLaw {
        let factor: Interval = self.factor.binary(Binary::Power, exponent);
        PowerLaw { factor, power: self.power * exponent, log_power: self.log_power * exponent }
    }

    /// By `y^p L^q ≥ 1 + slope ln y`.
    fn exp(self) -> PowerLaw {
        let slope: f64 = match (self.power.low, self.log_power.low) {
            (p, q) if p > 0.0 && q >= 0.0 => p,
            (p, q) if p >= 0.0 && q >= 1.0 => LOG_SCALE.recip(),
            _ => return PowerLaw::within(self.range().unary(Unary::Exp)),
        };
        let (least, beyond): (f64, Interval) = match self.factor {
            Interval { high, .. } if high < 0.0 => (high, UP_TO_ONE),
            Interval { low, .. } if low > 0.0 => (low, FROM_ONE),
            _ => return PowerLaw::within(self.range().unary(Unary::Exp)),
        };
        let power: f64 = (Interval::from(least.abs()) * slope.into()).low.min(MAX_POWER);
        let factor: Interval = Interval::from(least).unary(Unary::Exp) * beyond;
        PowerLaw { factor, power: power.copysign(least).into(), log_power: Interval::ZERO }
    }

    /// By `0 ≤ ln L ≤ L - 1`, the logarithm is `L` times a mean of two numbers.
    fn ln(self) -> PowerLaw {
        let slope: Interval = self.power * LOG_SCALE.into() + self.log_power.hull(Interval::ZERO);
        match self.factor.unary(Unary::Ln) {
            start if slope == Interval::ZERO => PowerLaw::within(start),
            start => PowerLaw { log_power: Interval::ONE, ..PowerLaw::within(start.hull(slope)) },
        }
    }
}

impl Arithmetic for PowerLaw {
    fn constant(value: f64) -> PowerLaw {
        PowerLaw::within(Interval::constant(value))
    }

    fn unknown(size: f64) -> PowerLaw {
        PowerLaw::within(Interval::unknown(size))
    }

    fn unary(self, operation: Unary) -> PowerLaw {
        let times =
            |part: PowerLaw, factor: Interval| PowerLaw { factor: part.factor * factor, ..part };
        match operation {
            Unary::Negate | Unary::Abs => PowerLaw { factor: self.factor.unary(operation), ..self },
            Unary::Square => self.pow(2.0.into()),
            Unary::Sqrt => self.pow(0.5.into()),
            Unary::Exp => self.exp(),
            Unary::Ln => self.ln(),
            Unary::Sin | Unary::Tanh if self.power.high < 0.0 => {
                times(self, Interval { low: -1.0, high: 1.0 })
            }
            Unary::Cosh => times(self.unary(Unary::Abs).exp(), Interval { low: 0.5, high: 1.0 }),
            Unary::Erfc if self.factor.low >= 0.0 => {
                times(self.unary(Unary::Square).unary(Unary::Negate).exp(), UP_TO_ONE)
            }
            Unary::Expm1 => self.exp().aligned(Binary::Subtract, PowerLaw::constant(1.0)),
            Unary::Log1p => self.aligned(Binary::Add, PowerLaw::constant(1.0)).ln(),
            _ => PowerLaw::within(self.range().unary(operation)),
        }
    }

    fn binary(self, operation: Binary, other: PowerLaw) -> PowerLaw {
        let factor: Interval = self.factor.binary(operation, other.factor);
        let [power, log_power] = [(self.power, other.power), (self.log_power, other.log_power)];
        match operation {
            Binary::Multiply => {
                PowerLaw { factor, power: power.0 + power.1, log_power: log_power.0 + log_power.1 }
            }
            Binary::Divide => {
                PowerLaw { factor, power: power.0 - power.1, log_power: log_power.0 - log_power.1 }
            }
            Binary::Power if other.range().is_bounded() => self.pow(other.range()),
            Binary::Power if self.factor.low > 0.0 => {
                self.ln().binary(Binary::Multiply, other).exp()
            }
            Binary::Power | Binary::Table(_) => {
                PowerLaw::within(self.range().binary(operation, other.range()))
            }
            Binary::Min if self.factor.low >= 0.0 && other.factor.low >= 0.0 => {
                let smaller: PowerLaw = if self.order() <= other.order() { self } else { other };
                PowerLaw { factor: smaller.factor * UP_TO_ONE, ..smaller }
            }
            _ => self.aligned(operation, other),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::formula::tests::program;

    fn mass_beyond(text: &str, distance: f64) -> f64 {
        program(text).unwrap().beyond(1.0, distance).integral(1).to_f64()
    }

    #[test]
    fn tails_hold_their_integrals() {
        let far: f64 = 1e12;
        for (text, exact) in [
            ("1/(1 + x^2)", 1.0 / far),
            ("(1 + x^2)^-0.501", 500.0 * far.powf(-0.002)),
            ("min(1, abs(x)^-3)", 0.5 / (far * far)),
            ("ln(abs(x))/x^2", (far.ln() + 1.0) / far),
            ("exp(-abs(x)/1e11)", 1e11 * (-10f64).exp()),
            ("1/cosh(x/1e11)", 2e11 * (-10f64).exp()),
        ] {
            for distance in [far, -far] {
                let found = mass_beyond(text, distance);
                assert!(0.999 * exact <= found && found < 3.0 * exact, "{text}: {found}");
            }
        }
        for text in [
            "exp(-x^2)",
            "x^4*exp(-x)",
            "exp(-ln(x)^2/0.08)/x",
            "erfc(x)",
            "2^(-x)",
            "max(1 - x^2, 0)",
        ] {
            assert!(mass_beyond(text, far) < 1e-100, "{text}");
        }
    }

    #[test]
    fn a_quotient_of_zeros_is_bounded_and_a_pole_is_not() {
        let cell = crate::number::Interval { low: 0.0, high: 0.01 };
        let most = |text: &str| program(text).unwrap().range_inside(cell).most();
        assert!((1.0..1.01).contains(&most("sin(x)/x")));
        assert!(most("exp(-ln(x)^2/0.08)/x") < 1e-100);
        assert_eq!(most("sin(x)/x^2"), f64::INFINITY);
    }

    #[test]
    fn what_has_no_integral_gets_none() {
        for text in [
            "1e-20",
            "1/x",
            "1/(x*ln(x))",
            "sin(x)^2",
            "exp(-(x - 1e14)^2) + 1/sqrt(x)",
            "exp(-1/x)",
        ] {
            assert_eq!(mass_beyond(text, 1e12), f64::INFINITY, "{text}");
        }
        assert!(mass_beyond("exp(-(x - 1e14)^2)", 1e12) > 1.77);
    }
}
