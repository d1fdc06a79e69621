//! The operands of a contraction, in double precision or rounded to single.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use multiversion::multiversion;

use crate::linalg::{Matrix, Real, entries};

/// A gram whose largest entry lies outside stays in double precision. A term has the operator only once
/// on each side, so the largest entries of several grams do not meet in it.
const SINGLE_RANGE: RangeInclusive<f64> = 1e-10..=1e18;
/// Smaller entries become zero, since subnormal numbers are slow.
const FLUSHED: f64 = 1e-25;

/// The precision that a contraction needs. Single is faster, and never serves a bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    Double,
    Single,
}

pub trait Operand: Real {
    /// The unit in which a core and its result are taken.
    fn unit(core: &[f64]) -> f64;

    fn in_units(values: &[f64], unit: f64) -> Cow<'_, [Self]>;

    fn widened(self) -> f64;
}

impl Operand for f64 {
    fn unit(_: &[f64]) -> f64 {
        1.0
    }

    fn in_units(values: &[f64], _: f64) -> Cow<'_, [f64]> {
        values.into()
    }

    fn widened(self) -> f64 {
        self
    }
}

impl Operand for f32 {
    fn unit(core: &[f64]) -> f64 {
        largest(core).max(f64::MIN_POSITIVE)
    }

    fn in_units(values: &[f64], unit: f64) -> Cow<'_, [f32]> {
        rounded(values, unit.recip()).into()
    }

    fn widened(self) -> f64 {
        self.into()
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn rounded(values: &[f64], factor: f64) -> Vec<f32> {
    let mut result: Vec<f32> = vec![0.0; values.len()];
    for (single, value) in result.iter_mut().zip(values) {
        let value: f64 = factor * value;
        *single = (if value.abs() < FLUSHED { 0.0 } else { value }) as f32;
    }
    result
}

pub fn fits_single(gram: &Matrix) -> bool {
    SINGLE_RANGE.contains(&largest(entries(gram)))
}

#[multiversion(targets("x86_64+avx2"))]
fn largest(values: &[f64]) -> f64 {
    // The leading bits of the sizes are ordered like the sizes, and their maximum is vectorised.
    let mut most: u32 = 0;
    for value in values {
        most = most.max((value.abs().to_bits() >> 32) as u32);
    }
    f64::from_bits(u64::from(most) << 32)
}

#[cfg(test)]
mod tests {
    use super::super::{Core, Junction, PARENT, Pairing};
    use super::*;
    use crate::spacetime::Summand;

    #[test]
    fn single_precision_keeps_five_digits_at_any_scale_or_gives_way() {
        let summands = [Summand { states: [0; 3], weight: 1.0 }];
        let mut random = fastrand::Rng::with_seed(2);
        for (core_size, gram_size, is_rounded) in [
            (1.0, 1.0, true),
            (1e-60, 1e9, true),
            (1e60, 1e-6, true),
            (1.0, 1e30, false),
            (1.0, 1e-30, false),
        ] {
            let mut filled =
                |shape, size: f64| Matrix::from_shape_fn(shape, |_| size * random.f64());
            let grams = [(); 3].map(|_| filled((11, 11), gram_size));
            let frame = filled((121, 11), core_size);
            let pairs = ndarray::linalg::kron(&grams[0], &grams[1]);
            let exact = pairs.t().dot(&frame).dot(&grams[2]);
            let junction = Junction::with_summands(&summands, [0, 1, 2], [1; 3], PARENT);
            let core = Core { sizes: [11; 3], values: entries(&frame).into() };
            let mut found = vec![0.0; frame.len()];
            junction.with_precision(Precision::Single).add_applied(
                &mut found,
                Pairing::Identity,
                &core,
                grams.each_ref(),
            );
            let errors = found.iter().zip(&exact).map(|(found, exact)| (found / exact - 1.0).abs());
            let error = errors.max_by(f64::total_cmp).unwrap();
            assert!(
                error < 1e-5 && (error > 1e-12) == is_rounded,
                "{core_size} {gram_size}: {error}"
            );
        }
    }
}
