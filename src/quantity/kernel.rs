//! A point value as an integral against the heat kernel, one lag earlier.

use std::f64::consts::{PI, SQRT_2};

use super::paths::Paths;
use super::{Enclosed, Question, Route, RouteName, likely_size};
use crate::data::{Monitor, WINDOW_REACH};
use crate::equation::ConstantPde;
use crate::number::{Ball, Magnitude, Upper};
use crate::spacetime::{Fault, Team};

/// Beyond this dimension no heat kernel is built: the bound would be of no use.
const MAX_DIMENSION: usize = 64;
/// The share of the tolerance that a new lag leaves to the walls and the source within it.
const LAG_SHARE: f64 = 0.12;
/// Lags are the time times a power of this.
const RATIO: f64 = 0.95;
/// No lag is so short that the kernel's deviation is below this share of a side.
const LEAST_DEVIATION: f64 = 1e-9;
/// Nor so long that paths meet a wall with more than this chance.
const MAX_WALL_CHANCE: f64 = 0.1;

/// What the paths add and lose within a lag.
struct Lag<'a> {
    paths: &'a Paths<'a>,
    /// At least `‖h‖` in L2, and `∫ sup |g| dt`.
    initial_norm: Upper,
    source_sup: Upper,
}

impl Lag<'_> {
    /// At least `sup |u|` at time `t`: by the maximum principle, or from the decay in L2.
    fn sup(&self, t: f64) -> Upper {
        let pde = self.paths.pde;
        let least = |mode: usize| pde.diffusion.spectrum().0 * pde.diffusion.entry(mode, mode);
        let rate =
            |(mode, (start, end)): (usize, &(f64, f64))| least(mode) * (PI / (end - start)).powi(2);
        let decay: f64 = (1.0 - 1e-9) * pde.domain.iter().enumerate().map(rate).sum::<f64>();
        let smoothing: f64 = t.min(0.25 * pde.dimension as f64 / decay);
        let logarithms = (0..pde.dimension).map(|mode| (8.0 * PI * smoothing * least(mode)).ln());
        let mut initial: Upper = self.paths.initial_sup();
        if t > 0.0 && pde.walls.all_absorb() {
            let exponent: f64 = -decay * (t - smoothing) - 0.25 * logarithms.sum::<f64>();
            initial = initial.min(self.initial_norm * Upper::exp(exponent + 1e-6));
        }
        let growth: f64 = -pde.reaction * t;
        initial * Upper::exp(growth)
            + self.source_sup * Upper::exp(growth.max(0.0))
            + self.paths.flux_sup(t)
    }

    fn rough_value(&self) -> Ball {
        self.paths.rough_value().narrower(Ball::new(0.0, self.sup(self.paths.time)))
    }

    /// What the value has beside the discounted integral: the source within the lag, and the paths
    /// that meet a wall or leave the kernel's window.
    fn rest(&self, lag: f64) -> Ball {
        let Paths { pde, time, .. } = *self.paths;
        let leaves_window = Upper::erfc(WINDOW_REACH / SQRT_2) * pde.dimension as f64;
        let chance: Upper = self.paths.wall_chance(lag) + leaves_window * 2.0;
        let discount = Upper::exp(-pde.reaction * lag);
        self.paths.source_within(lag).widened(self.sup(time - lag) * discount * chance)
    }

    /// About the longest lag whose rest is known within `budget`, if there is one.
    fn longest(&self, budget: Magnitude) -> Option<f64> {
        let Paths { pde, time, .. } = *self.paths;
        let shortest = |(mode, (start, end)): (usize, &(f64, f64))| {
            (LEAST_DEVIATION * (end - start)).powi(2) / pde.diffusion.entry(mode, mode)
        };
        let shortest: f64 =
            pde.domain.iter().enumerate().map(shortest).fold(1e-15 * time, f64::max);
        // The adjoint's time and the lag must add up exactly.
        let lag = |steps: u32| time - (time - time * RATIO.powi(steps as i32));
        let suffices = |steps: u32| {
            self.paths.wall_chance(lag(steps)).to_f64() < MAX_WALL_CHANCE
                && self.rest(lag(steps)).radius < budget.into()
        };
        let last: u32 = ((shortest / time).ln() / RATIO.ln()).max(0.0) as u32;
        let coarse: u32 = (0..=last).step_by(16).find(|&steps| suffices(steps))?;
        (coarse.saturating_sub(15)..=coarse).find(|&steps| suffices(steps)).map(lag)
    }
}

/// The route of a point value under constant coefficients. Its adjoint starts from the heat kernel.
pub struct LaggedKernel<'a> {
    question: Question<'a>,
    pde: ConstantPde<'a>,
    point: &'a [f64],
}

impl<'a> LaggedKernel<'a> {
    pub fn new(question: Question<'a>) -> Option<Self> {
        Some(LaggedKernel { question, pde: question.constant()?, point: question.point()? })
    }

    /// Collective: `work` with the paths from the point.
    fn with_paths<T: Send>(
        &self,
        team: &Team,
        work: impl FnOnce(&Lag, &Monitor) -> Result<T, Fault> + Send,
    ) -> Result<T, Fault> {
        let (Question { stage, quantity, .. }, monitor) = (self.question, Monitor::new(&team.halt));
        let initial_norm: Upper = Upper::power_of_two(stage.exponent) * stage.first_bound();
        team.compute(|| {
            let paths = Paths::new(self.pde, self.point, quantity.time, &monitor)?;
            let lag = Lag { paths: &paths, initial_norm, source_sup: paths.source_sup(&monitor)? };
            work(&lag, &monitor)
        })
    }

    /// Collective: the value from enclosures alone.
    pub fn rough_value(&self, team: &Team) -> Result<Ball, Fault> {
        self.with_paths(team, |lag, _| Ok(lag.rough_value()))
    }
}

impl Route for LaggedKernel<'_> {
    fn name(&self) -> RouteName {
        RouteName::Kernel
    }

    fn enclose(&self, team: &Team, known: Ball) -> Result<Enclosed, Fault> {
        let answer = self.question.answer;
        self.with_paths(team, |lag, monitor| {
            let rest: Ball = answer.adjoint.as_ref().map_or(Ball::ZERO, |_| lag.rest(answer.lag));
            Ok(Enclosed { rest, ..Enclosed::new(lag.rough_value() + known, monitor.estimate()) })
        })
    }

    fn lag(&self, team: &Team) -> Result<Option<f64>, Fault> {
        let value: Ball = self.question.answer.value;
        if !self.is_paired() || self.question.is_met(value) {
            return Ok(None);
        }
        let budget: Magnitude = self.question.target(likely_size(value)) * LAG_SHARE.into();
        self.with_paths(team, |lag, _| Ok(lag.longest(budget)))
    }

    fn is_paired(&self) -> bool {
        self.question.quantity.time > 0.0 && self.pde.dimension <= MAX_DIMENSION
    }
}
