//! The Dawson function `F(x) = exp(-x²) ∫₀ˣ exp(s²) ds`, for `x ≥ 0`.

/// From here on, the least term of the asymptotic series is below rounding.
const ASYMPTOTIC_FROM: f64 = 6.5;

pub fn dawson(x: f64) -> f64 {
    if x >= ASYMPTOTIC_FROM {
        return (1.0 + asymptotic_tail(x)) / (2.0 * x);
    }
    // The series of the integral has positive terms only.
    let (mut power, mut sum, mut n): (f64, f64, f64) = (x, x, 0.0);
    while power > f64::EPSILON * sum {
        n += 1.0;
        power *= x * x / n;
        sum += power / (2.0 * n + 1.0);
    }
    sum * (-x * x).exp()
}

/// `F'(x) = 1 - 2x F(x)`, without that difference's cancellation at large `x`.
pub fn dawson_slope(x: f64) -> f64 {
    if x >= ASYMPTOTIC_FROM { -asymptotic_tail(x) } else { 1.0 - 2.0 * x * dawson(x) }
}

/// `Σ (2n - 1)!! / (2x²)ⁿ` from `n = 1`.
fn asymptotic_tail(x: f64) -> f64 {
    let (mut term, mut sum): (f64, f64) = (1.0, 0.0);
    for n in 1..=40 {
        term *= f64::from(2 * n - 1) / (2.0 * x * x);
        sum += term;
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::basis::gauss_legendre;

    #[test]
    fn agrees_with_quadrature_of_the_definition() {
        let (nodes, weights) = gauss_legendre(12);
        for x in [1e-9, 0.3, 0.924, 2.0, 6.4, 6.6, 11.0] {
            let width = x / 200.0;
            let cell = |k: u32| -> f64 {
                let points = nodes.iter().map(|node| (f64::from(k) + node) * width);
                points.zip(&weights).map(|(s, w)| w * width * ((s - x) * (s + x)).exp()).sum()
            };
            let exact: f64 = (0..200).map(cell).sum();
            assert!((dawson(x) / exact - 1.0).abs() < 1e-13, "{x}");
            assert!((dawson_slope(x) - (1.0 - 2.0 * x * exact)).abs() < 1e-13, "{x}");
        }
        assert!((dawson_slope(1e9) * 2e18 + 1.0).abs() < 1e-14);
    }
}
