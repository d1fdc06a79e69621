//! The mass, the mean and the covariance of a solution. `docs/proofs/trains.md` has the inequalities.

use super::moment_table::MomentTable;
use super::{QueryError, Weighting, team};
use crate::number::{Ball, Interval, Magnitude, Upper};
use crate::problem::{Coefficients, Problem, Wall};
use crate::solution::Solution;
use crate::trains::{Density, Lyapunov, Reach, Shape, TrainMarch, TrainSnapshot};

/// The region within which a moment is bounded by the L1 error is widened by up to so many eighths of
/// a doubling.
const WIDENINGS: i32 = 160;

/// A number, and at least its distance from the exact one.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bounded {
    /// That of the computed solution.
    pub value: Magnitude,
    /// Infinite where nothing is proved of the tails, or the mass may be zero.
    pub error_bound: Magnitude,
}

/// The integral of a solution at one time, and the moments of the solution over that.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Moments {
    /// The integral.
    pub mass: Bounded,
    /// One for each dimension.
    pub mean: Vec<Bounded>,
    /// A row for each dimension.
    pub covariance: Vec<Vec<Bounded>>,
    /// True if no part of the bounds is an estimate.
    pub proved: bool,
}

/// The integrals of 1, `y_i` and `y_i y_j` with `j ≤ i`, where `y` is the offset from the centres.
struct Raw {
    centres: Vec<f64>,
    mass: Ball,
    first: Vec<Ball>,
    second: Vec<Vec<Ball>>,
    proved: bool,
}

/// The offsets within which the L1 error counts, and what lies beyond them.
struct Region {
    offsets: Vec<Interval>,
    /// At least the integral of the density's size times `max_i (y_i / offset_i)² - 1`, outside.
    tail: Upper,
}

impl Region {
    /// It holds the `sides`, and ends at the walls. The density has about this `error`, and its initial value at most
    /// this `mass`.
    fn new(
        problem: &Problem,
        time: f64,
        (centres, sides): (&[f64], &[(f64, f64)]),
        (error, mass): (Upper, Option<Upper>),
    ) -> Region {
        let reach = |(&centre, side): (&f64, &(f64, f64))| Reach {
            centre,
            radius: (side.1 - centre).max(centre - side.0).next_up(),
        };
        let fitted: Vec<Reach> = centres.iter().zip(sides).map(reach).collect();
        // A rotation cancels only among equal radii.
        let is_infinite =
            |&mode: &usize| (problem.domain[mode].1 - problem.domain[mode].0).is_infinite();
        let infinite = || (0..centres.len()).filter(is_infinite);
        let radius: f64 = infinite().map(|mode| fitted[mode].radius).fold(0.0, f64::max);
        let equal: Vec<Reach> = fitted.iter().map(|&reach| Reach { radius, ..reach }).collect();
        let excess: f64 =
            infinite().map(|mode| (radius / fitted[mode].radius).powi(2)).sum::<f64>()
                / infinite().count() as f64;
        let (mut reaches, mut widening, mut cost) = (&fitted, 1.0, Upper::INFINITY);
        let mut tail: Upper =
            if problem.walls.has(Wall::Open) { Upper::INFINITY } else { Upper::ZERO };
        let density = (problem.is_density() && !problem.is_bounded())
            .then(|| Density::new(problem).ok())
            .flatten();
        for (radii, shape, area) in
            [(&fitted, Shape::Box, 1.0), (&fitted, Shape::Ball, 1.0), (&equal, Shape::Ball, excess)]
        {
            let function = density.as_ref().and_then(|density| Lyapunov::new(density, radii, time));
            for (order, moment) in function.into_iter().flat_map(|it| it.moments(shape, mass)) {
                for factor in (0..WIDENINGS).map(|n| libm::exp2(f64::from(n) / 8.0)) {
                    let beyond: Upper =
                        (moment * Upper::ONE.over(factor).powi(order)).over(order as f64);
                    let whole: Upper = (error + beyond) * (area * factor * factor);
                    if whole < cost {
                        (reaches, widening, tail, cost) = (radii, factor, beyond, whole);
                    }
                }
            }
        }
        let offsets = |(reach, &(low, high)): (&Reach, &(f64, f64))| {
            let (stated, most) =
                (Interval { low, high } - reach.centre.into(), (widening * reach.radius).next_up());
            if stated.is_bounded() { stated } else { Interval { low: -most, high: most } }
        };
        Region { offsets: reaches.iter().zip(&problem.domain).map(offsets).collect(), tail }
    }

    /// What the outside adds to the integral of a product of these coordinates' offsets.
    fn beyond(&self, problem: &Problem, modes: &[usize]) -> Upper {
        match modes.iter().any(|&mode| problem.walls.kinds[mode].contains(&Wall::Open)) {
            true => modes.iter().fold(self.tail, |size, &mode| size * self.offsets[mode]),
            false => Upper::ZERO,
        }
    }
}

impl Raw {
    fn of(
        centres: Vec<f64>,
        mass: Ball,
        mut moment: impl FnMut(&[usize]) -> Result<Ball, QueryError>,
    ) -> Result<Raw, QueryError> {
        let first: Vec<Ball> =
            (0..centres.len()).map(|i| moment(&[i])).collect::<Result<_, _>>()?;
        let second = (0..centres.len())
            .map(|i| (0..=i).map(|j| moment(&[i, j])).collect())
            .collect::<Result<_, _>>()?;
        Ok(Raw { centres, mass, first, second, proved: true })
    }

    fn normalised(self) -> Moments {
        let over_mass = |moment: Ball| match self.mass.holds_zero() || !moment.radius.is_finite() {
            true if self.mass.centre.is_zero() => Ball::UNKNOWN,
            true => Ball::new(moment.centre / self.mass.centre, Upper::INFINITY),
            false => moment / self.mass,
        };
        let shifts: Vec<Ball> = self.first.iter().map(|&moment| over_mass(moment)).collect();
        let bounded =
            |ball: Ball| Bounded { value: ball.centre, error_bound: ball.radius.magnitude() };
        let entry = |i: usize, j: usize| {
            let (i, j) = (i.max(j), i.min(j));
            bounded(over_mass(self.second[i][j]) - shifts[i] * shifts[j])
        };
        Moments {
            mass: bounded(self.mass),
            mean: shifts
                .iter()
                .zip(&self.centres)
                .map(|(&shift, &centre)| bounded(shift + centre))
                .collect(),
            covariance: (0..shifts.len())
                .map(|i| (0..shifts.len()).map(|j| entry(i, j)).collect())
                .collect(),
            proved: self.proved,
        }
    }
}

impl Solution {
    /// The mass, the mean and the covariance at one time, each with a guaranteed bound. Must be called on
    /// all ranks, with the same argument.
    pub fn moments(&self, time: f64) -> Result<Moments, QueryError> {
        self.require_solution()?;
        let raw: Raw = match self.trains_at(time)?.zip(self.trains()) {
            Some((query, found)) => {
                team()?.compute(|| Ok(self.of_train(time, &query.snapshot, &found.march)))??
            }
            None => self.of_integrals(time)?,
        };
        Ok(raw.normalised())
    }

    fn of_train(
        &self,
        time: f64,
        snapshot: &TrainSnapshot,
        march: &TrainMarch,
    ) -> Result<Raw, QueryError> {
        let (problem, TrainSnapshot { train, unit, error, .. }) = (self.problem(), snapshot);
        let time: f64 = problem.on_date(time);
        let (sides, error, first_unit) =
            (train.sides(), *error * *unit, Ball::power_of_two(march.opening.exponent));
        let (found, middles) = (
            train.partial_integrals().mass(),
            Vec::from_iter(sides.iter().map(|it| it.0.midpoint(it.1))),
        );
        let centre = |((moment, middle), side): ((f64, &f64), &(f64, f64))| {
            Some(middle + moment / found)
                .filter(|it| (side.0..=side.1).contains(it))
                .unwrap_or(*middle)
        };
        let centres: Vec<f64> =
            train.moments(&middles).0.into_iter().zip(&middles).zip(&sides).map(centre).collect();
        let (first, second) = train.moments(&centres);
        let region = Region::new(
            problem,
            time,
            (&centres, &sides),
            (error, Some(first_unit.most() * march.opening.norm[1])),
        );
        let (computed, mut mass) = (*unit * found.into(), Ball::new(*unit * found.into(), error));
        let reacts =
            matches!(&problem.coefficients, Coefficients::Varying(it) if !it.reaction.is_empty());
        // Paths with a Lyapunov function do not escape to infinity.
        if !reacts
            && problem.events.is_empty()
            && !problem.walls.has(Wall::Dirichlet)
            && region.tail.is_finite()
        {
            let kept: Ball = march.opening.mass(problem) * first_unit;
            mass = mass.narrower(Ball::new(computed, (kept - computed).most()));
        }
        Raw::of(centres, mass, |modes| {
            let (value, range): (f64, Interval) = match *modes {
                [i, j] if i == j => {
                    (second[i][j], region.offsets[i].abs() * region.offsets[i].abs())
                }
                [i, j] => (second[i][j], region.offsets[i] * region.offsets[j]),
                _ => (first[modes[0]], region.offsets[modes[0]]),
            };
            // Only the weight's distance from its middle meets the L1 error.
            let (middle, radius) = range.ball();
            Ok(Ball::new(
                *unit * value.into(),
                error * radius + mass.radius * middle + region.beyond(problem, modes),
            ))
        })
    }

    fn of_integrals(&self, time: f64) -> Result<Raw, QueryError> {
        let (problem, mut proved) = (self.problem(), true);
        let sides: &[(f64, f64)] = self.solved_box().ok_or(QueryError::NoSolution)?;
        let mut integral = |factors: Vec<String>| {
            let found = self.integrals(&[time], Weighting::Product(&factors))?.0[0];
            proved &= found.proved;
            Ok::<Ball, QueryError>(Ball::new(found.value, found.error_bound))
        };
        let mass: Ball = integral(vec!["1".to_owned()])?;
        let centres: Vec<f64> = sides.iter().map(|side| side.0.midpoint(side.1)).collect();
        let region: Region = team()?.compute(|| {
            Ok(Region::new(problem, problem.on_date(time), (&centres, sides), (mass.radius, None)))
        })?;
        if let Some(stage) = self.stage() {
            let table = MomentTable::new(&team()?, stage, time, &centres, &region.offsets)?;
            let moment =
                |modes: &[usize]| Ok(table.integral(modes).widened(region.beyond(problem, modes)));
            return Ok(Raw {
                proved: proved && table.is_proved,
                ..Raw::of(centres, mass, moment)?
            });
        }
        let raw = Raw::of(centres.clone(), mass, |modes| {
            let mut factors: Vec<String> = vec!["1".to_owned(); centres.len()];
            for &mode in modes {
                // Held at its ends beyond the region, it has a bound.
                let (offset, Interval { low, high }) =
                    (format!("x - ({:e})", centres[mode]), region.offsets[mode]);
                factors[mode] += &format!("*min(max({offset}, {low:e}), {high:e})");
            }
            Ok(integral(factors)?.widened(region.beyond(problem, modes)))
        })?;
        Ok(Raw { proved, ..raw })
    }
}
