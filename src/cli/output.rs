//! Printing from rank 0 alone, and numbers as text and as JSON.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use indicatif::ProgressBar;
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;

use super::CliError;
use crate::number::Magnitude;

/// Covers the error of finding a number's digits from its logarithm.
const LOGARITHM_SLACK: f64 = 1e-9;
/// Decimals of a bound in text, and in JSON where it lies outside the range of `f64`.
const TEXT_DECIMALS: usize = 2;
const JSON_DECIMALS: usize = 8;
/// At least the relative error of the digits of a number that is no double.
const WIDE_DIGITS_ERROR: f64 = 12.0 * f64::EPSILON;

static MUTED: AtomicBool = AtomicBool::new(false);

static WAITING: OnceLock<ProgressBar> = OnceLock::new();

/// Keeps a `bar` on the terminal until the first output.
pub fn show_until_output(bar: ProgressBar) {
    WAITING.set(bar).unwrap_or_else(|bar| bar.finish_and_clear());
}

fn end_waiting() {
    WAITING.get().filter(|bar| !bar.is_finished()).inspect(|bar| bar.finish_and_clear());
}

/// Silences this process for good; every rank but the first calls it.
pub fn mute() {
    MUTED.store(true, Ordering::Relaxed);
}

/// Writes `text` and a line end to standard output. A reader that has left is no error.
pub fn print(text: impl Display) -> Result<(), CliError> {
    if MUTED.load(Ordering::Relaxed) {
        return Ok(());
    }
    end_waiting();
    let mut stdout = io::BufWriter::new(io::stdout().lock());
    match writeln!(stdout, "{text}").and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(CliError::Stdout(error)),
        _ => Ok(()),
    }
}

/// Writes `value` to standard output as one line of JSON.
pub fn print_json(value: &impl Serialize) -> Result<(), CliError> {
    print(serde_json::to_string(value).map_err(|error| CliError::Stdout(error.into()))?)
}

/// Writes `text` and a line end to standard error, if that is still open.
pub fn note(text: impl Display) {
    if !MUTED.load(Ordering::Relaxed) {
        end_waiting();
        let _ = io::stderr().write_all(format!("{text}\n").as_bytes());
    }
}

/// A number of any size and the way it may be rounded.
///
/// As text a bound has three digits and any other number the formatter's precision. As JSON it is
/// always a number, exact wherever an `f64` can hold it.
#[derive(Clone, Copy, Debug)]
pub enum Figure {
    Nearest(Magnitude),
    /// A non-negative upper bound, never rounded down.
    Upper(Magnitude),
    /// A non-negative lower bound, never rounded up.
    Lower(Magnitude),
}

impl Figure {
    /// The number, with the greatest `f64` in place of one that is not finite.
    pub fn value(self) -> Magnitude {
        let (Self::Nearest(value) | Self::Upper(value) | Self::Lower(value)) = self;
        if value.log10() < f64::INFINITY { value } else { Magnitude::from(f64::MAX) }
    }

    fn is_zero(self) -> bool {
        self.value().log10() == f64::NEG_INFINITY
    }

    /// Scientific notation, rounded away from the side that the bound guards.
    fn bound_text(self, decimals: usize) -> String {
        let (logarithm, unit) = (self.value().log10(), 10f64.powi(decimals as i32));
        let mut decade: f64 = logarithm.floor();
        let scaled: f64 = 10f64.powf(logarithm - decade) * unit;
        let mut digits: f64 = match self {
            Self::Lower(_) => (scaled * (1.0 - LOGARITHM_SLACK)).floor(),
            _ => (scaled * (1.0 + LOGARITHM_SLACK)).ceil(),
        };
        if digits >= 10.0 * unit {
            (digits, decade) = ((digits / 10.0).ceil(), decade + 1.0);
        } else if digits < unit {
            (digits, decade) = (10.0 * unit - 1.0, decade - 1.0);
        }
        format!("{:.decimals$}e{}", digits / unit, decade as i64)
    }
}

/// The bound of a value, widened by what writing it down loses: in JSON if it is no double.
pub fn written_bound(value: Magnitude, bound: Magnitude) -> Figure {
    let is_exact: bool = value.to_f64().is_normal();
    Figure::Upper(if is_exact { bound } else { bound + value.abs() * WIDE_DIGITS_ERROR.into() })
}

/// A value with at least so many decimals, and two more than its bound leaves certain; and that
/// bound with their rounding.
pub fn in_digits(value: Figure, bound: Figure, least_decimals: usize) -> (String, Figure) {
    let (number, bound) = (value.value(), bound.value());
    let certain: f64 = number.log10().floor() - bound.log10().floor();
    let decimals: usize = ((certain + 2.0) as usize).clamp(least_decimals, 16);
    let rounding: f64 =
        0.5 * 10f64.powi(-(decimals as i32)) / 10f64.powf(number.log10().rem_euclid(1.0));
    (format!("{value:.decimals$}"), Figure::Upper(bound + number.abs() * rounding.max(0.0).into()))
}

impl Display for Figure {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            _ if self.is_zero() => formatter.write_str("0"),
            Self::Upper(value) if value.log10() == f64::INFINITY => formatter.write_str("unknown"),
            Self::Nearest(_) => self.value().fmt(formatter),
            _ => formatter.write_str(&self.bound_text(TEXT_DECIMALS)),
        }
    }
}

impl Serialize for Figure {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let plain: f64 = self.value().to_f64();
        let text: String = match self {
            _ if plain.is_normal() || self.is_zero() => return serializer.serialize_f64(plain),
            Self::Nearest(value) => format!("{value:.16}"),
            _ => self.bound_text(JSON_DECIMALS),
        };
        RawValue::from_string(text).map_err(serde::ser::Error::custom)?.serialize(serializer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bounds_are_rounded_outwards() {
        let mut random = fastrand::Rng::with_seed(1);
        let random = (0..2000).map(|_| 10f64.powf(600.0 * random.f64() - 300.0));
        for value in random.chain([1.0, 1e-4, 9.999e-5, 1.001, 0.0]) {
            let shown = |figure: Figure| figure.to_string().parse::<f64>().unwrap();
            let upper = shown(Figure::Upper(value.into()));
            let lower = shown(Figure::Lower(value.into()));
            assert!(value <= upper && upper <= 1.011 * value, "{value} {upper}");
            assert!(0.989 * value <= lower && lower <= value, "{value} {lower}");
        }
    }

    #[test]
    fn json_holds_numbers_of_any_size() {
        let tiny = Magnitude::from(3e-300) * Magnitude::from(1e-300);
        let json = |figure: Figure| serde_json::to_string(&figure).unwrap();
        assert_eq!(json(Figure::Upper(tiny)), "3.00000001e-600");
        assert_eq!(json(Figure::Lower(tiny)), "2.99999999e-600");
        assert_eq!(json(Figure::Upper(0.1.into())), "0.1");
        assert_eq!(json(Figure::Nearest(0.0.into())), "0.0");
        assert_eq!(json(Figure::Upper(f64::INFINITY.into())).parse(), Ok(f64::MAX));
    }
}
