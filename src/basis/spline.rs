//! Piecewise polynomials on equal pieces, in double-double.
//!
//! A spline holds `ORDER` coefficients of L2-orthonormal Legendre polynomials for each piece. So
//! inner products are Euclidean, and a dilation that keeps the norm leaves the numbers unchanged.
//! A `depth` argument says that the pieces are `2^-depth` wide.

use std::sync::LazyLock;

use super::wide::{Wide, add_scaled, combine, dot, identity, scaled};
use super::{ORDER, power_of_two};

pub type Spline = Vec<Wide>;

/// The Legendre polynomials' values at the right end of the unit interval.
static END_VALUES: LazyLock<Vec<Wide>> =
    LazyLock::new(|| (0..ORDER).map(|m| Wide::new((2 * m + 1) as f64).sqrt()).collect());

/// Each Legendre polynomial of a piece, as a spline on the two halves of that piece.
pub static TWO_SCALE: LazyLock<Vec<Spline>> = LazyLock::new(|| {
    // With t in [-1, 1], t P_n = b(n + 1) P_{n+1} + b(n) P_{n-1}; a half has t = (t' ∓ 1) / 2.
    let b = |n: usize| Wide::new(n as f64) / (END_VALUES[n] * END_VALUES[n - 1]);
    let mut halves: Vec<Spline> = vec![scaled(&identity(ORDER)[0], Wide::new(0.5).sqrt())];
    for n in 0..ORDER - 1 {
        let mut next: Spline = scaled(&halves[n], Wide::new(-0.5));
        for m in 1..ORDER {
            next[m] = next[m] + Wide::new(0.5) * b(m) * halves[n][m - 1];
            next[m - 1] = next[m - 1] + Wide::new(0.5) * b(m) * halves[n][m];
        }
        if n > 0 {
            add_scaled(&mut next, -b(n), &halves[n - 1]);
        }
        halves.push(scaled(&next, Wide::ONE / b(n + 1)));
    }
    let whole = |(n, left): (usize, &Spline)| [left.clone(), scaled(&mirror(left), parity(n))];
    halves.iter().enumerate().map(|half| whole(half).concat()).collect()
});

fn parity(degree: usize) -> Wide {
    if degree.is_multiple_of(2) { Wide::ONE } else { -Wide::ONE }
}

/// The same function on pieces of half the width.
pub fn refine(spline: &[Wide]) -> Spline {
    spline.chunks(ORDER).flat_map(|piece| combine(&TWO_SCALE, piece)).collect()
}

/// The mirror image about the middle.
pub fn mirror(spline: &[Wide]) -> Spline {
    let pieces = spline.chunks(ORDER).rev();
    pieces.flat_map(|piece| piece.iter().enumerate().map(|(m, &c)| c * parity(m))).collect()
}

/// The spline followed by as many zero pieces as it has pieces.
pub fn on_left(spline: &[Wide]) -> Spline {
    [spline, &vec![Wide::ZERO; spline.len()]].concat()
}

/// The spline preceded by as many zero pieces as it has pieces.
pub fn on_right(spline: &[Wide]) -> Spline {
    [&vec![Wide::ZERO; spline.len()], spline].concat()
}

/// The derivative inside each piece.
pub fn derivative(spline: &[Wide], depth: u32) -> Spline {
    let factor = Wide::new(power_of_two(depth as i32 + 1));
    let coefficient = |piece: &[Wide], m: usize| {
        let higher: Wide = (m + 1..ORDER).step_by(2).map(|n| piece[n] * END_VALUES[n]).sum();
        higher * END_VALUES[m] * factor
    };
    spline.chunks(ORDER).flat_map(|piece| (0..ORDER).map(move |m| coefficient(piece, m))).collect()
}

/// The jump at each end of a piece, with the function continued by zero.
pub fn jumps(spline: &[Wide], depth: u32) -> Vec<Wide> {
    let scale = Wide::new(power_of_two(depth as i32)).sqrt();
    let start_values: Vec<Wide> = mirror(&END_VALUES);
    let mut jumps: Vec<Wide> = vec![Wide::ZERO];
    for (k, piece) in spline.chunks(ORDER).enumerate() {
        jumps[k] = jumps[k] + dot(piece, &start_values) * scale;
        jumps.push(-dot(piece, &END_VALUES) * scale);
    }
    jumps
}
