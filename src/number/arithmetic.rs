//! Arithmetic that several kinds of number share.

use std::ops::Mul;

/// At least any number within so many relative `roundoffs` of `value`; infinite for NaN. For loops in
/// which [`Upper`](super::Upper) is too slow. It does not make up for underflow.
#[inline]
pub fn rounded_up(value: f64, roundoffs: u32) -> f64 {
    let share: f64 = f64::from(roundoffs) * f64::EPSILON;
    if value.is_nan() { f64::INFINITY } else { value * (1.0 + share.copysign(value)) }
}

/// By repeated squaring. Doubles and intervals share it, so that the one stays inside the other.
pub fn whole_power<V: Copy + From<f64> + Mul<Output = V>>(base: V, exponent: usize) -> V {
    match exponent {
        0 => V::from(1.0),
        1 => base,
        _ if exponent % 2 == 1 => whole_power(base * base, exponent / 2) * base,
        _ => whole_power(base * base, exponent / 2),
    }
}
