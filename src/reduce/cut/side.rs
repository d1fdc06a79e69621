//! The infinite sides of a domain, and how far constant coefficients carry a path towards each.

use super::Sides;
use crate::number::{Interval, Upper};
use crate::problem::{ConstantCoefficients, Problem, ProblemError, Wall, WallFlaw, normal};

/// Makes up for the rounding of a sum of a few thousand numbers that are not negative.
pub const ROUNDED_UP: f64 = 1.0 + 1e-9;
/// Beyond this many deviations, a chance would underflow.
const LONGEST_REACH: f64 = 37.0;
/// The halvings in the search for a wall.
const HALVINGS: usize = 8;

/// An infinite side. A path gets further towards it than `travel + z deviation` with a chance of at
/// most `images exp(-z²/2)`.
#[derive(Clone, Copy)]
pub struct FarSide {
    pub mode: usize,
    pub side: usize,
    pub deviation: f64,
    pub travel: f64,
    /// 2 if the opposite wall reflects, and else 1.
    pub images: f64,
}

/// The paths of the equation move against its drift, and those of the adjoint with it.
#[derive(Clone, Copy)]
pub enum Heading {
    Upstream,
    Downstream,
}

impl FarSide {
    /// Those of a problem, for paths of this duration.
    pub fn all(
        problem: &Problem,
        constant: &ConstantCoefficients,
        duration: f64,
        heading: Heading,
    ) -> Result<Vec<FarSide>, ProblemError> {
        let (ConstantCoefficients { diffusion, drift, .. }, walls) = (constant, &problem.walls);
        let is_correlated = |mode: usize| {
            let band: usize = diffusion.bandwidth();
            let mut near = mode.saturating_sub(band)..problem.dimension.min(mode + band + 1);
            near.any(|other| other != mode && diffusion.entry(mode, other) != 0.0)
        };
        let is_awkward =
            |(mode, side): (usize, usize)| walls.transfer[mode][side] < 0.0 || is_correlated(mode);
        if walls.of_kind(Wall::Neumann).any(is_awkward) {
            return Err(problem.error("domain", WallFlaw::InfiniteNeedsReflection.into()));
        }
        let sign: f64 = if let Heading::Upstream = heading { -1.0 } else { 1.0 };
        let far_side = |(mode, side): (usize, usize)| {
            let reflects: bool = walls.kinds[mode][1 - side] == Wall::Neumann;
            let speed: f64 = sign * normal(side) * drift[mode];
            let speed: f64 = if reflects { speed.abs() } else { speed.max(0.0) };
            FarSide {
                mode,
                side,
                deviation: (Upper::from(duration) * diffusion.entry(mode, mode) * 2.0)
                    .sqrt()
                    .to_f64(),
                travel: (Upper::from(duration) * speed).to_f64(),
                images: if reflects { 2.0 } else { 1.0 },
            }
        };
        Ok(walls.of_kind(Wall::Open).map(far_side).collect())
    }

    /// The box's wall on this side.
    pub fn wall(self, sides: &[(f64, f64)]) -> f64 {
        <[f64; 2]>::from(sides[self.mode])[self.side]
    }

    /// At most the deviations that lie between the end of a path's travel from any of the `starts`
    /// and a wall.
    pub fn reach(self, starts: Interval, wall: f64) -> f64 {
        let distance: Interval = (Interval::from(wall) - starts) * normal(self.side).into();
        ((distance - self.travel.into()) / self.deviation.into()).low
    }

    /// At least the chance that a path from any of the `starts` meets a wall.
    pub fn chance(self, starts: Interval, wall: f64) -> f64 {
        let reach: f64 = self.reach(starts, wall).clamp(0.0, LONGEST_REACH);
        (ROUNDED_UP * self.images * libm::exp(-0.5 * reach * reach)).min(1.0)
    }

    /// The wall that has this reach from the `starts`.
    pub fn wall_at(self, starts: Interval, reach: f64) -> f64 {
        [starts.low, starts.high][self.side]
            + normal(self.side) * (self.travel + reach * self.deviation)
    }
}

/// About the least distance from `least` on that `suffices`, which all greater ones do too.
pub fn least_distance(least: f64, suffices: impl Fn(f64) -> bool) -> f64 {
    let (mut near, mut far) = (least, least);
    while far > 0.0 && far.is_finite() && !suffices(far) {
        (near, far) = (far, 2.0 * far);
    }
    for _ in 0..HALVINGS {
        let middle: f64 = near.midpoint(far);
        *(if suffices(middle) { &mut far } else { &mut near }) = middle;
    }
    far
}

/// The domain with the positions that `wall` gives in place of its infinite ends. They are rounded
/// outwards, by at most a thirtieth of a side.
pub fn cut_at(domain: &[(f64, f64)], mut wall: impl FnMut(usize, usize) -> f64) -> Sides {
    let cut = |(mode, &stated): (usize, &(f64, f64))| {
        let stated: [f64; 2] = stated.into();
        let ends: [f64; 2] = [0, 1]
            .map(|side| if stated[side].is_finite() { stated[side] } else { wall(mode, side) });
        let digit: f64 = libm::log10((ends[1] - ends[0]) / 30.0).floor();
        let [unit, parts] = [digit, -digit].map(|power| libm::pow(10.0, power.max(0.0)));
        let rounded = |side: usize| {
            normal(side) * (normal(side) * ends[side] * parts / unit).ceil() * unit / parts + 0.0
        };
        [0, 1].map(|side| if stated[side].is_finite() { ends[side] } else { rounded(side) }).into()
    };
    domain.iter().enumerate().map(cut).collect()
}
