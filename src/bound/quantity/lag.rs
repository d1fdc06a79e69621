//! A point value as an integral against the heat kernel, one lag earlier.

use std::f64::consts::{PI, SQRT_2};

use crate::data::{Monitor, Paths, WINDOW_REACH};
use crate::number::{Ball, Magnitude, Upper};
use crate::spacetime::Fault;

/// Lags are the time times a power of this.
const RATIO: f64 = 0.95;
/// No lag is so short that the kernel's deviation is below this share of a side.
const LEAST_DEVIATION: f64 = 1e-9;

pub struct Lag<'a> {
    paths: &'a Paths<'a>,
    /// At least `‖h‖` in L2, and `∫ sup |g| dt`.
    initial_norm: Upper,
    source_height: Upper,
}

impl<'a> Lag<'a> {
    pub fn new(paths: &'a Paths, initial_norm: Upper, monitor: &Monitor) -> Result<Self, Fault> {
        Ok(Lag { paths, initial_norm, source_height: paths.source_height(monitor)? })
    }

    /// At least `sup |u|` at time `t`: by the maximum principle, or from the decay in L2.
    pub fn height(&self, t: f64) -> Upper {
        let problem = self.paths.problem;
        let least =
            |mode: usize| problem.diffusion.spectrum().0 * problem.diffusion.entry(mode, mode);
        let rate =
            |(mode, (start, end)): (usize, &(f64, f64))| least(mode) * (PI / (end - start)).powi(2);
        let decay: f64 = (1.0 - 1e-9) * problem.domain.iter().enumerate().map(rate).sum::<f64>();
        let smoothing: f64 = t.min(0.25 * problem.dimension as f64 / decay);
        let logarithms =
            (0..problem.dimension).map(|mode| (8.0 * PI * smoothing * least(mode)).ln());
        let mut initial: Upper = self.paths.initial_height();
        if t > 0.0 && problem.walls.all_absorb() {
            let exponent: f64 = -decay * (t - smoothing) - 0.25 * logarithms.sum::<f64>();
            initial = initial.min(self.initial_norm * Upper::exp(exponent + 1e-6));
        }
        let growth: f64 = -problem.reaction * t;
        initial * Upper::exp(growth)
            + self.source_height * Upper::exp(growth.max(0.0))
            + self.paths.flux_height(t)
    }

    /// What the value has beside the discounted integral: the source within the lag, and the paths
    /// that meet a wall or leave the kernel's window.
    pub fn rest(&self, lag: f64) -> Ball {
        let Paths { problem, time, .. } = *self.paths;
        let strays = Upper::erfc(WINDOW_REACH / SQRT_2) * problem.dimension as f64;
        let chance: Upper = self.paths.wall_chance(lag) + strays * 2.0;
        let discount = Upper::exp(-problem.reaction * lag);
        self.paths.source_within(lag).widened(self.height(time - lag) * discount * chance)
    }

    /// About the longest lag whose rest is known within `budget`, if there is one.
    pub fn longest(&self, budget: Magnitude) -> Option<f64> {
        let Paths { problem, time, .. } = *self.paths;
        let shortest = |(mode, (start, end)): (usize, &(f64, f64))| {
            (LEAST_DEVIATION * (end - start)).powi(2) / problem.diffusion.entry(mode, mode)
        };
        let shortest: f64 =
            problem.domain.iter().enumerate().map(shortest).fold(1e-15 * time, f64::max);
        // The adjoint's time and the lag must add up exactly.
        let lag = |steps: u32| time - (time - time * RATIO.powi(steps as i32));
        let suffices = |steps: u32| {
            self.paths.wall_chance(lag(steps)).to_f64() < 0.1
                && self.rest(lag(steps)).radius < budget.into()
        };
        let last: u32 = ((shortest / time).ln() / RATIO.ln()).max(0.0) as u32;
        let coarse: u32 = (0..=last).step_by(16).find(|&steps| suffices(steps))?;
        (coarse.saturating_sub(15)..=coarse).find(|&steps| suffices(steps)).map(lag)
    }
}
