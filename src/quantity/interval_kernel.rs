//! The heat kernel of one dimension between its two walls, as a formula in `x`.
//!
//! With `θ = M s / L²`, or four times that between periodic walls, it is a sum of images for `θ ≤ 0.3` and a sine series for `θ ≥ 0.15`. The
//! terms that are left out enter the formula as an unknown, so enclosures of it are true.

use std::f64::consts::PI;

use super::paths::Paths;
use crate::basis::{Basis, End};
use crate::equation::ConstantPde;
use crate::formula::{Formula, Step, Unary};
use crate::interpolation::cells::Span;
use crate::problem::Wall;

/// The least `θ` for the sine series.
const LONG: f64 = 0.15;
/// The sines, and the images to either side. What lies beyond is below `TAIL / L`.
const SINES: u32 = 5;
const IMAGES: i32 = 4;
const TAIL: f64 = 1e-20;
/// An image is left out if its exponent is below minus this in the whole box.
const NEGLIGIBLE: f64 = 50.0;
/// Each period that the drift passes while the kernel is a sum of images adds one to them.
const MOST_PERIODS: f64 = 32.0;

/// Whether each dimension has such a kernel, and nothing flows in through a wall.
pub fn has_kernels(pde: ConstantPde) -> bool {
    let walls = pde.walls;
    let reflects =
        |(mode, side): (usize, usize)| pde.drift[mode] == 0.0 && walls.transfer[mode][side] == 0.0;
    let is_slow = |(mode, _): (usize, usize)| {
        let length: f64 = pde.domain[mode].1 - pde.domain[mode].0;
        let lag: f64 = 0.5 * LONG * length * length / pde.diffusion.entry(mode, mode);
        pde.drift[mode].abs() * lag.min(pde.final_time) <= MOST_PERIODS * length
    };
    pde.fluxes.is_empty()
        && walls.of_kind(Wall::Neumann).all(reflects)
        && walls.of_kind(Wall::Periodic).all(is_slow)
}

pub struct IntervalKernel {
    basis: Basis,
    walls: Span,
    point: f64,
    diffusion: f64,
    drift: f64,
}

impl IntervalKernel {
    pub fn new(paths: &Paths, mode: usize) -> IntervalKernel {
        IntervalKernel {
            basis: paths.pde.walls.basis(mode),
            walls: paths.pde.domain[mode],
            point: paths.point[mode],
            diffusion: paths.pde.diffusion.entry(mode, mode),
            drift: paths.pde.drift[mode],
        }
    }

    /// Equal for equal kernels.
    pub fn name(&self) -> (Basis, [u64; 5]) {
        (
            self.basis,
            [self.walls.0, self.walls.1, self.point, self.diffusion, self.drift].map(f64::to_bits),
        )
    }

    fn length(&self) -> f64 {
        self.walls.1 - self.walls.0
    }

    fn theta(&self, lag: f64) -> f64 {
        let scale: f64 = if self.basis.is_periodic() { 4.0 } else { 1.0 };
        scale * self.diffusion * lag / self.length() / self.length()
    }

    /// `q / 2M`: the drift multiplies the kernel by `exp(-β (x - point) - β² M s)`.
    fn beta(&self) -> Formula {
        Formula::from(self.drift) / self.diffusion * 0.5
    }

    /// The kernel at one lag times `e^offset`, and that offset, which keeps it in range.
    pub fn at(&self, lag: f64) -> (Formula, f64) {
        if self.basis.is_periodic() {
            return (self.periodic(&lag.into(), (lag, lag)), 0.0);
        }
        if self.theta(lag) < LONG {
            return (self.images(&lag.into(), lag), 0.0);
        }
        let beta: f64 = 0.5 * self.drift / self.diffusion;
        let upstream: f64 = if beta > 0.0 { self.walls.0 } else { self.walls.1 };
        let rate: f64 =
            self.diffusion * ((self.basis.frequency(0) / self.length()).powi(2) + beta * beta);
        let offset: f64 = rate * lag + beta * (upstream - self.point);
        (self.sines(&lag.into(), offset), offset)
    }

    /// The kernel with `t` for the lag, between two lags of which the second is at most twice the first.
    pub fn between(&self, (first, last): Span) -> Formula {
        let lag = Formula::from(Step::T);
        if self.basis.is_periodic() {
            return self.periodic(&lag, (first, last));
        }
        if self.theta(first) < LONG { self.images(&lag, last) } else { self.sines(&lag, 0.0) }
    }

    /// About the error that the images which are left out cause in the kernel times the side.
    pub fn floor(&self, lag: f64) -> f64 {
        let theta: f64 = self.theta(lag);
        if theta < LONG { 4.0 * TAIL * (1.0 + theta.sqrt().recip()) } else { 0.0 }
    }

    fn images(&self, lag: &Formula, last: f64) -> Formula {
        let (length, (start, end)) = (self.length(), self.walls);
        let spread = || lag.clone() * self.diffusion * 4.0;
        let (mut sum, mut left_out) = (Formula::from(0.0), 0.0);
        for (n, mirrored) in (-IMAGES..=IMAGES + 1).flat_map(|n| [(n, false), (n, true)]) {
            // The image's distance from the point. That of the second wall is taken from that wall.
            let periods = |count: i32| (Formula::from(end) - start) * f64::from(2 * count);
            let away: Formula = match (mirrored, n > 0) {
                (false, _) => periods(n),
                (true, false) => periods(n) + (Formula::from(start) - self.point) * 2.0,
                (true, true) => periods(n - 1) + (Formula::from(end) - self.point) * 2.0,
            };
            // Whatever the drift, the exponent is at most ((x - point)² - (x - image)²) / 4Ms.
            let distance: f64 = away.clone().program().run(0.0, 0.0, 0.0);
            let exponent = |x: f64| distance * (2.0 * (x - self.point) - distance);
            if exponent(start).max(exponent(end))
                < -(NEGLIGIBLE + 1.0) * 4.0 * self.diffusion * last
            {
                left_out += (-NEGLIGIBLE).exp();
                continue;
            }
            let gap: Formula =
                Formula::from(Step::X) - self.point - away.clone() + lag.clone() * self.drift;
            let term: Formula =
                (-gap.apply(Unary::Square) / spread() - self.beta() * away).apply(Unary::Exp);
            // Each reflection in an absorbing wall changes the sign.
            let [lower, upper] = self.basis.ends().map(|end| end == End::Zero);
            let is_negative: bool = (mirrored && lower) != (n % 2 != 0 && lower != upper);
            sum = if is_negative { sum - term } else { sum + term };
        }
        (sum + Step::Unknown(left_out)) / (spread() * Formula::pi()).apply(Unary::Sqrt)
            + Step::Unknown(TAIL / length)
    }

    fn sines(&self, lag: &Formula, offset: f64) -> Formula {
        let length = || Formula::from(self.walls.1) - self.walls.0;
        let phase = |x: Formula, k: f64| {
            let wave: Unary =
                if self.basis.ends()[0] == End::Zero { Unary::Sin } else { Unary::Cos };
            ((x - self.walls.0) / length() * Formula::pi() * k).apply(wave)
        };
        let first: f64 = self.basis.frequency(0) / PI;
        let decay =
            || (Formula::pi() / length()).apply(Unary::Square) * self.diffusion * lag.clone();
        let term = |k: f64| match k {
            0.0 => 0.5.into(),
            _ => {
                phase(self.point.into(), k)
                    * (decay() * (first * first - k * k)).apply(Unary::Exp)
                    * phase(Step::X.into(), k)
            }
        };
        let waves = (0..=SINES).map(|k| first + f64::from(k)).filter(|&k| k < f64::from(SINES + 1));
        let sum: Formula = waves.fold(Step::Unknown(TAIL).into(), |sum: Formula, k| sum + term(k));
        let carried: Formula =
            self.beta() * (Formula::from(Step::X) - self.point + lag.clone() * self.drift * 0.5);
        sum * (Formula::from(offset) - decay() * (first * first) - carried).apply(Unary::Exp) * 2.0
            / length()
    }

    /// The free kernel, wrapped around the period.
    fn periodic(&self, lag: &Formula, (first, last): Span) -> Formula {
        let (length, period) = (self.length(), || Formula::from(self.walls.1) - self.walls.0);
        let gap = || Formula::from(Step::X) - self.point + lag.clone() * self.drift;
        let spread = || lag.clone() * self.diffusion * 4.0;
        if self.theta(first) >= LONG {
            let term = |k: u32| {
                let frequency = || Formula::pi() * f64::from(k) / period();
                (-frequency().apply(Unary::Square) * spread()).apply(Unary::Exp)
                    * (frequency() * gap() * 2.0).apply(Unary::Cos)
            };
            let start: Formula = Formula::from(0.5) + Step::Unknown(TAIL);
            return (1..=SINES).fold(start, |sum, k| sum + term(k)) * 2.0 / period();
        }
        let travels: [f64; 2] = [first, last].map(|lag| lag * self.drift);
        let low: f64 = self.walls.0 - self.point + travels[0].min(travels[1]);
        let high: f64 = self.walls.1 - self.point + travels[0].max(travels[1]);
        // The images beyond this reach fall at least like the powers of one half.
        let reach: f64 = ((NEGLIGIBLE + 1.0) * 4.0 * self.diffusion * last).sqrt();
        let images =
            ((low - reach) / length).ceil() as i32..=((high + reach) / length).floor() as i32;
        let image = |n: i32| {
            (-(gap() - period() * f64::from(n)).apply(Unary::Square) / spread()).apply(Unary::Exp)
        };
        let start: Formula = Step::Unknown(4.0 * (-NEGLIGIBLE).exp()).into();
        images.fold(start, |sum, n| sum + image(n)) / (spread() * Formula::pi()).apply(Unary::Sqrt)
    }
}
