//! The channels' sums against the functions that they enclose.

use std::f64::consts::PI;

use super::*;
use crate::basis::{NEGLIGIBLE_EXPONENT, RIESZ_LOWER, RIESZ_UPPER};
use crate::bound::weights::{Weights, sine_count};
use crate::spacetime::Model;

#[test]
fn the_weights_enclose_the_reciprocal_for_the_worst_riesz_quotients() {
    let mut random = Rng::with_seed(6);
    for _ in 0..60 {
        let correlation = [0.0, 0.5, 0.999][random.usize(..3)];
        let reaction = [0.0, -9.0, 10f64.powf(8.0 * random.f64())][random.usize(..3)];
        let side = [1.0, 10f64.powf(3.0 * random.f64())][random.usize(..2)];
        let text = format!(
            "dimension = 2\nfinal_time = 1\ndomain = [[0, 1], [0, {side:e}]]\n[operator]\n\
             diffusion = {{ diagonal = 1, adjacent = {correlation:e} }}\nreaction = {reaction:e}"
        );
        let model = Model::of(Problem::from_toml(&text).unwrap()).unwrap();
        let finest = 10f64.powf(1.0 + 9.0 * random.f64());
        let weights = Weights::new(&model, [finest, 2.0 * finest], 60.0 * random.f64());
        let (sines, wavelets) = weights.channels.split_at(weights.sines);
        let (least, (low, high)) = (PI * PI * model.diffusion.iter().sum::<f64>(), model.spectrum);
        for eigenvalue in (0..4000).map(|k| least * (0.0077 * f64::from(k)).exp()) {
            // The upper sum loses most terms if one dimension has all of the eigenvalue.
            let held = sines.iter().filter(|channel| {
                eigenvalue
                    < (PI * (sine_count(Basis::SPACE, channel.rate, 1e-12) as f64 * 1e-6)).powi(2)
            });
            let stiffness = eigenvalue / RIESZ_LOWER;
            let kept = wavelets.iter().filter(|c| c.rate * stiffness < NEGLIGIBLE_EXPONENT);
            let upper: f64 = (held.map(|c| c.upper * (-c.rate * eigenvalue).exp()))
                .chain(kept.map(|c| c.upper * (-c.rate * stiffness).exp()))
                .sum();
            let lower: f64 = (sines.iter().map(|c| c.lower * (-c.rate * eigenvalue).exp()))
                .chain(
                    wavelets.iter().map(|c| c.lower * (-c.rate * eigenvalue / RIESZ_UPPER).exp()),
                )
                .sum();
            let upper = upper * (low * eigenvalue + model.reaction);
            let lower = lower * (high * eigenvalue + model.reaction);
            assert!(lower <= 1.0 && 1.0 <= upper, "{text}: {lower} {upper} at {eigenvalue}");
            assert!(eigenvalue > finest || upper < 1.5, "{text}: {upper} at {eigenvalue}");
        }
    }
}

#[test]
fn the_bounds_are_close_for_smooth_uncorrelated_problems() {
    for (kind, order) in [("source", 1), ("source", 32), ("initial", 8)] {
        let bounds =
            *solved(&format!("dimension = {order}\nfinal_time = 1\n[[{kind}]]\nfactor = '{BUMP}'"))
                .stage()
                .unwrap()
                .bounds();
        assert!(bounds.upper < 1.4 * bounds.lower, "{kind}, d = {order}: {bounds:?}");
    }
}
