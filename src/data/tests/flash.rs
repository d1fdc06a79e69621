//! Pulses that are narrow in both `t` and `x`, inside a factor with a smooth background.

use std::f64::consts::{PI, SQRT_2};

use super::source::{CIRCLING, Exact, Term, check, circling};
use super::{model, source};

/// The text, and the function of `x` and `t`.
type Background = (&'static str, fn(f64, f64) -> f64);

const SINE: Background = ("sqrt(2)*sin(pi*x)", |x, _| SQRT_2 * (PI * x).sin());

/// Interval arithmetic overestimates this one in both directions.
const WAVE: Background =
    ("4*x*(1-x)*cos(3*x*t-t)", |x, t| 4.0 * x * (1.0 - x) * (3.0 * x * t - t).cos());

const BUMP: Background = (CIRCLING, |x, t| circling(0, x, t, 1.0));

#[derive(Clone, Copy, Debug)]
struct Flash {
    sup_norm: f64,
    time: f64,
    place: f64,
    duration: f64,
    breadth: f64,
}

impl Flash {
    fn round(sup_norm: f64, width: f64) -> Flash {
        Flash { sup_norm, time: 0.7123, place: 0.3137, duration: width, breadth: width }
    }

    /// Checks that the error is honest in `order` dimensions, and returns it.
    fn check(self, (text, background): Background, order: usize, relative: f64) -> f64 {
        let Flash { sup_norm, time, place, duration, breadth } = self;
        let factor = format!(
            "{text} + ({sup_norm:e})*exp(-((t-{time})/{duration})^2-((x-{place})/{breadth})^2)"
        );
        let term: Term = &|_, x, t| {
            let square = ((t - time) / duration).powi(2) + ((x - place) / breadth).powi(2);
            background(x, t) + if square < 100.0 { sup_norm * (-square).exp() } else { 0.0 }
        };
        let around = |centre: f64, width: f64| -> Vec<f64> {
            [-6.0, -3.0, -1.5, 0.0, 1.5, 3.0, 6.0].iter().map(|k| centre + k * width).collect()
        };
        let places = |_| around(place, breadth);
        let exact = Exact { terms: &[term], places: &places, times: &[time], sines: 8 };
        check(&model(order, &source("1", &factor)), 0, relative, &exact)
    }
}

#[test]
fn flashes_of_any_width_and_sign_are_resolved() {
    let cases = [(1e5, 1e-3), (-1e7, 1e-4), (1e9, 1e-5), (-1e1, 1e-3)];
    for (sup_norm, width) in cases {
        assert!(Flash::round(sup_norm, width).check(SINE, 1, 1e-3) <= 1e-3);
    }
}

#[test]
fn flashes_far_below_the_overestimate_are_resolved() {
    for (background, sup_norm) in [(WAVE, 1e-2), (BUMP, -1e-2)] {
        assert!(Flash::round(sup_norm, 1e-3).check(background, 1, 1e-8) <= 1e-8);
    }
}

#[test]
fn flashes_that_meet_in_two_dimensions_are_resolved() {
    assert!(Flash::round(1e3, 1e-3).check(SINE, 2, 1e-3) <= 1e-3);
}

#[test]
fn random_narrow_flashes_near_the_accuracy_are_counted() {
    let mut random = fastrand::Rng::with_seed(11);
    for k in 0..3 {
        let [time, place] = [(); 2].map(|()| 0.05 + 0.9 * random.f64());
        let [duration, breadth] = [(); 2].map(|()| 1e-2 * 1e-3f64.powf(random.f64()));
        // The flash's dual norm is about this.
        let norm = 1e-4 * 1e2f64.powf(random.f64()) * if random.bool() { 1.0 } else { -1.0 };
        let sup_norm = norm / (breadth * duration.sqrt());
        let flash = Flash { sup_norm, time, place, duration, breadth };
        assert!(flash.check([SINE, WAVE, BUMP][k % 3], 1, 1e-3) <= 1e-3, "{flash:?}");
    }
}
