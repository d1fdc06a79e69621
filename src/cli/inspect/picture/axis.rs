//! Axes: their ranges, ticks and labels.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};
use plotters::coord::types::RangedCoordf64;

/// The room left beside curves, as a share of their extent.
pub const MARGIN: f64 = 0.05;
/// An axis has at most this many ticks.
const TICKS: usize = 8;
/// The least extent of a logarithmic axis in decades; it then has two ticks.
const LEAST_DECADES: f64 = 0.75;
/// Values that vary by less than this share of their size are drawn as constant.
const LEAST_VARIATION: f64 = 1e-4;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Scale {
    Linear,
    /// Linear, with ticks at whole numbers only.
    Counting,
    /// Positions are decimal logarithms, so the numbers may lie beyond the range of `f64`.
    Logarithmic,
}

/// A labelled interval that is never empty.
#[derive(Clone, Debug)]
pub struct PictureAxis {
    pub label: String,
    pub low: f64,
    pub high: f64,
    scale: Scale,
}

impl PictureAxis {
    pub fn exact(label: String, (low, high): (f64, f64)) -> Self {
        Self { label, low, high, scale: Scale::Linear }
    }

    /// A linear axis that holds zero and all `values`, and `margin` of its length more at each end.
    pub fn around(label: String, values: impl Iterator<Item = f64>, margin: f64) -> Self {
        let (low, high) = extent(values.chain([0.0]));
        let high: f64 = if high > low { high } else { 1.0 };
        let room: f64 = margin * (high - low);
        Self::exact(label, (low - room, high + room))
    }

    /// The same, but without zero if the values keep far from it.
    pub fn holding(label: String, values: &[f64], margin: f64) -> Self {
        let (low, high) = extent(values.iter().copied());
        let (length, size) = (high - low, low.abs().max(high.abs()));
        match (LEAST_VARIATION * size..0.5 * size).contains(&length) {
            true => Self::exact(label, (low - margin * length, high + margin * length)),
            false => Self::around(label, values.iter().copied(), margin),
        }
    }

    pub fn counting(label: &str, values: impl Iterator<Item = f64>) -> Self {
        let (low, high) = extent(values);
        Self { label: label.to_owned(), low: low - 0.5, high: high + 0.5, scale: Scale::Counting }
    }

    pub fn logarithmic(label: &str, logarithms: impl Iterator<Item = f64>, margin: f64) -> Self {
        let (low, high) = extent(logarithms);
        let room: f64 = (margin * (high - low)).max(0.5 * (LEAST_DECADES - (high - low)));
        let (low, high) = (low - room, high + room);
        Self { label: label.to_owned(), low, high, scale: Scale::Logarithmic }
    }

    /// Where `value` lies: 0 at the low end and 1 at the high end.
    pub fn share(&self, value: f64) -> f64 {
        (value - self.low) / (self.high - self.low)
    }

    /// plotters compares with an absolute tolerance, so it gets a range of about unit length.
    fn round_numbers(&self) -> Vec<f64> {
        let unit: f64 = 10f64.powf((self.high - self.low).log10().floor());
        let points = RangedCoordf64::from(self.low / unit..self.high / unit).key_points(TICKS);
        points.into_iter().map(|point| (100.0 * point).round() * unit / 100.0 + 0.0).collect()
    }

    /// Whether a logarithmic axis is so short that it needs ticks between the powers of ten.
    fn is_subdivided(&self) -> bool {
        self.scale == Scale::Logarithmic && self.high - self.low < 2.5
    }

    fn ticks(&self) -> Vec<f64> {
        let mut ticks: Vec<f64> = self.round_numbers();
        if self.is_subdivided() {
            let decades = (0..4).map(|k| self.low.floor() + f64::from(k));
            ticks = decades
                .flat_map(|decade| [1f64, 2.0, 5.0].map(|digit| decade + digit.log10()))
                .collect();
        } else if self.scale != Scale::Linear {
            ticks.retain(|tick| tick.fract() == 0.0);
        }
        ticks.retain(|&tick| (-1e-9..1.0 + 1e-9).contains(&self.share(tick)));
        ticks
    }

    fn text(&self, tick: f64) -> String {
        let text: String = match self.scale {
            Scale::Logarithmic => self.logarithmic_text(tick),
            Scale::Linear | Scale::Counting => self.linear_text(tick),
        };
        text.replace('-', "−")
    }

    fn linear_text(&self, tick: f64) -> String {
        let step: f64 =
            if let [first, second, ..] = self.ticks()[..] { second - first } else { 1.0 };
        let last_digit: f64 = (step.log10() + 0.1).floor();
        if tick == 0.0 {
            "0".to_owned()
        } else if (1e-3..1e6).contains(&self.low.abs().max(self.high.abs())) {
            format!("{tick:.*}", -last_digit as usize)
        } else {
            format!("{tick:.*e}", ((tick.abs().log10() + 1e-9).floor() - last_digit) as usize)
        }
    }

    fn logarithmic_text(&self, tick: f64) -> String {
        let decade: f64 = (tick + 1e-6).floor();
        let digit: f64 = 10f64.powf(tick - decade).round();
        if self.low > -3.0 && self.high < 5.0 {
            format!("{:.*}", -decade as usize, digit * 10f64.powf(decade))
        } else if digit == 1.0 {
            power_of_ten(decade as i64)
        } else {
            format!("{digit}·{}", power_of_ten(decade as i64))
        }
    }

    /// The most characters in the text of a tick.
    pub fn text_length(&self) -> usize {
        self.ticks().into_iter().map(|tick| self.text(tick).chars().count()).max().unwrap_or(1)
    }
}

impl Ranged for PictureAxis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (start, end): (i32, i32)) -> i32 {
        start + (self.share(*value).clamp(0.0, 1.0) * f64::from(end - start)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks() }
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

impl ValueFormatter<f64> for PictureAxis {
    fn format_ext(&self, value: &f64) -> String {
        self.text(*value)
    }
}

/// The least and the greatest of the values; both zero if there are none.
fn extent(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let spans = values.map(|value| (value, value));
    spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0.0, 0.0))
}

pub fn power_of_ten(decade: i64) -> String {
    format!("10{}", in_digits(&decade.to_string(), "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"))
}

pub fn subscript(number: usize) -> String {
    in_digits(&number.to_string(), "₀₁₂₃₄₅₆₇₈₉")
}

/// `number` in another alphabet: ten digits, then the minus sign.
fn in_digits(number: &str, alphabet: &str) -> String {
    let position = |character: char| character.to_digit(10).unwrap_or(10) as usize;
    number.chars().filter_map(|character| alphabet.chars().nth(position(character))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn texts(axis: PictureAxis) -> String {
        axis.ticks().into_iter().map(|tick| axis.text(tick)).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round_numbers_that_differ() {
        let linear = |low, high| texts(PictureAxis::exact(String::new(), (low, high)));
        assert_eq!(linear(0.0, 1.0), "0 0.2 0.4 0.6 0.8 1.0");
        assert_eq!(linear(-0.22, 0.22), "−0.2 −0.1 0 0.1 0.2");
        assert_eq!(linear(0.0, 2e-9), "0 5e−10 1.0e−9 1.5e−9 2.0e−9");
        assert_eq!(linear(100.0, 100.002), "100.0000 100.0005 100.0010 100.0015 100.0020");
        assert_eq!(linear(-1e-30, 1e-30), "−1.0e−30 −5e−31 0 5e−31 1.0e−30");
        let logarithmic =
            |values: &[f64]| texts(PictureAxis::logarithmic("", values.iter().copied(), MARGIN));
        assert_eq!(logarithmic(&[0.0, 1.4]), "1 2 5 10 20");
        assert_eq!(logarithmic(&[-603.0, -600.0]), "10⁻⁶⁰³ 10⁻⁶⁰² 10⁻⁶⁰¹ 10⁻⁶⁰⁰");
        assert_eq!(logarithmic(&[]), "0.5 1 2");
        assert_eq!(texts(PictureAxis::counting("", [3.0].into_iter())), "3");
    }
}
