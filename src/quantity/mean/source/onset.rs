//! A source term, and its *onset*: the integral over the shortest lags, from enclosures near the paths' start.

use std::f64::consts::SQRT_2;

use crate::formula::{Arithmetic, Binary, GrowthBound, Program, Step, Unary};
use crate::interpolation::cells::Span;
use crate::number::{Ball, Interval, Upper};
use crate::problem::{Defect, Expression, Term};
use crate::quantity::mean::motion::passage::Passage;
use crate::quantity::mean::motion::{Dimension, Motion, PathEnd, in_lag};
use crate::quantity::mean::quadrature::{Branch, LineCell, MARGIN, ROOT_TWO, closed, exp_bound};
use crate::quantity::mean::terms::{TermSum, active_modes};
use crate::spacetime::Fault;

/// The numbers of deviations that are tried as the reach of a path.
const REACHES: [f64; 3] = [5.0, 10.0, 40.0];

/// A term of the source, or of a wall's flux or value, as the paths meet it.
pub struct SourceTerm<'a> {
    pub motion: &'a Motion<'a>,
    pub term: &'a Term,
    pub derivative: &'a [usize],
    factors: Vec<Program>,
    /// The time factor in the lag.
    pub time_factor: Program,
    pub active: Vec<usize>,
    pub wall: Option<OnWall>,
}

/// The wall that a term lies on.
#[derive(Clone, Copy)]
pub struct OnWall {
    pub mode: usize,
    pub side: usize,
    /// Whether the term is the wall's value, and not its flux.
    pub is_value: bool,
}

/// The paths up to a lag, which hardly go further than so many deviations.
struct Vicinity<'a> {
    source: &'a SourceTerm<'a>,
    excursions: Vec<Excursion>,
    times: Interval,
    reach: f64,
}

/// One coordinate of those paths, without walls.
struct Excursion {
    /// At least the root mean square of its distance from the start, and its deviation.
    step: f64,
    deviation: f64,
    /// The covariance at the last lag is at least the diagonal matrix of the squares of these.
    least: f64,
    /// Holds it within the reach.
    around: Interval,
}

impl<'a> SourceTerm<'a> {
    pub fn new(motion: &'a Motion<'a>, term: &'a Term, derivative: &'a [usize]) -> Self {
        let factors: Vec<Program> = term.factors.iter().map(Expression::program).collect();
        let time_factor: Program = in_lag(&term.time.program(), motion.time);
        SourceTerm {
            motion,
            term,
            derivative,
            factors,
            time_factor,
            active: active_modes(motion.operator, term),
            wall: None,
        }
    }

    pub fn on(self, wall: OnWall) -> Self {
        SourceTerm { wall: Some(wall), ..self }
    }

    /// At least what a term of size one on a wall adds over the lags up to one. For any `l` up to the side's
    /// length, a unit flux has the supersolution `(l - distance)₊²/2lM + (1/l + |q|/M) s`.
    fn weight_on(&self, OnWall { mode, side: wall, is_value }: OnWall, lag: f64) -> Upper {
        if is_value {
            return Passage::new(self.motion.operator, mode, wall).chance(lag);
        }
        let Dimension { side, start, drift, .. } = self.motion.operator.dimensions[mode];
        let position: f64 = [side.0, side.1][wall];
        let diffusion: f64 = (self.motion.operator.diffusion)(mode, mode).scale.low;
        let distance: f64 = (start - position).abs() / MARGIN;
        let layer: f64 =
            (2.0 * diffusion * lag).sqrt().max(distance).min((side.1 - side.0) / MARGIN);
        let near: f64 = (layer - distance).max(0.0).powi(2) / (2.0 * layer * diffusion);
        (Upper::from(layer.recip() + drift.scale.most() / diffusion) * lag + near) * MARGIN
    }

    pub fn sum(&self) -> TermSum<'a> {
        TermSum { terms: std::slice::from_ref(self.term), starts: &[], derivative: self.derivative }
    }

    /// The factors and the coupling, each with what to call it, in some arithmetic.
    fn parts<V: Arithmetic>(
        &self,
        times: V,
        coordinate: impl Fn(usize) -> V + Copy,
    ) -> impl Iterator<Item = (V, &Expression)> {
        let factors = self.factors.iter().zip(&self.term.factors).enumerate();
        let factor = move |(mode, (it, name)): (usize, (&Program, _))| {
            (it.run(coordinate(mode), times, 0.0), name)
        };
        let variable =
            move |step: Step| if let Step::Part(mode) = step { coordinate(mode) } else { times };
        let coupling =
            self.term.coupled.iter().map(move |it| (it.part.whole.evaluate(variable), &it.source));
        factors.map(factor).chain(coupling)
    }

    /// Where paths are within a reach, up to a lag.
    fn vicinity(&self, lag: f64, reach: f64) -> Vicinity<'_> {
        let (operator, lags) = (self.motion.operator, closed((0.0, lag)));
        let shapes: Vec<Interval> = self.motion.ranges(lags);
        let excursion = |(mode, dimension): (usize, &Dimension)| {
            let variance =
                (operator.diffusion)(mode, mode).given(&shapes, Interval::ONE) * (2.0 * lag).into();
            let travel: f64 = (dimension.drift.given(&shapes, Interval::ONE) * lags).most();
            let deviation: f64 = variance.sqrt().high;
            Excursion {
                step: MARGIN * (travel + deviation),
                deviation,
                least: (variance * operator.least_correlation.into()).sqrt().low,
                around: Interval::point(dimension.start)
                    .widened(MARGIN * (travel + reach * deviation)),
            }
        };
        let times = (Interval::from(self.motion.time) - lags).meet(closed((0.0, self.motion.time)));
        let excursions: Vec<Excursion> =
            operator.dimensions.iter().enumerate().map(excursion).collect();
        Vicinity { source: self, excursions, times, reach }
    }

    /// The sides, of which the infinite ones are cut at a reach, and at least the mean of the term's size
    /// beyond them at a lag.
    pub fn window(&self, lag: f64, reach: f64) -> Result<(Vec<Span>, Upper), Fault> {
        let vicinity: Vicinity = self.vicinity(lag, reach);
        let is_cut = |mode: &usize| !vicinity.side(*mode).is_bounded();
        let side =
            |mode: usize| if is_cut(&mode) { vicinity.near(mode) } else { vicinity.side(mode) };
        let modes = || 0..self.factors.len();
        let count: usize = modes().filter(is_cut).count();
        let tail: Upper = match count {
            0 => Upper::ZERO,
            _ => vicinity.norm()? * vicinity.exit_chance(count).sqrt().sqrt().powi(3),
        };
        Ok((modes().map(side).map(|side| (side.low, side.high)).collect(), tail))
    }

    /// Holds the integral over the lags up to one. A derivative must not be across a wall.
    pub fn up_to(&self, lag: f64) -> Result<Ball, Fault> {
        let lags: Interval = closed((0.0, lag));
        let reaction =
            self.motion.operator.reaction.given(&self.motion.ranges(lags), Interval::ONE);
        let (time_factor, mut best) =
            (LineCell::rough(&self.time_factor, (0.0, lag)), Ball::UNKNOWN);
        for reach in REACHES {
            let vicinity: Vicinity = self.vicinity(lag, reach);
            best = best.narrower(match self.derivative {
                _ if self.wall.is_some() => {
                    let weight: Upper = self.wall.iter().map(|&it| self.weight_on(it, lag)).sum();
                    Ball::new(0.0, vicinity.mean()?.most() * time_factor.range * weight)
                }
                [] if time_factor.range.is_bounded() => vicinity.mean()? * time_factor.range * lag,
                [] => Ball::new(0.0, vicinity.mean()?.most() * time_factor.mass()),
                // The bound at a shorter lag `s` is at most `√(lag/s)` times that at the last.
                modes => {
                    let size: Upper =
                        vicinity.change()? * time_factor.range * lag * (2.0 * ROOT_TWO);
                    let leasts = modes.iter().map(|&mode| vicinity.excursions[mode].least);
                    Ball::new(0.0, leasts.fold(size, Upper::over))
                }
            });
        }
        Ok(best * Ball::from(-reaction * lags).unary(Unary::Exp) * self.term.weight)
    }
}

impl Vicinity<'_> {
    fn dimension(&self, mode: usize) -> &Dimension {
        &self.source.motion.operator.dimensions[mode]
    }

    fn side(&self, mode: usize) -> Interval {
        closed(self.dimension(mode).side)
    }

    fn meets_wall(&self, mode: usize) -> bool {
        self.excursions[mode].around.meet(self.side(mode)) != self.excursions[mode].around
    }

    /// Holds a coordinate of the paths that keep within the reach.
    fn near(&self, mode: usize) -> Interval {
        let dimension: &Dimension = self.dimension(mode);
        // Only without drift is a reflected path the free one, folded.
        let may_leap: bool = dimension.ends[0] == PathEnd::Periodic || dimension.has_robin_wall();
        match may_leap && self.meets_wall(mode) {
            true => self.side(mode),
            false => self.excursions[mode].around.meet(self.side(mode)),
        }
    }

    /// At least the chance that one of `count` coordinates ever leaves the reach, by reflection.
    fn exit_chance(&self, count: usize) -> Upper {
        Upper::erfc(self.reach / MARGIN / SQRT_2) * (2 * count) as f64
    }

    /// At least the `L⁴` norm of a majorant of the term, at any of the lags.
    fn norm(&self) -> Result<Upper, Fault> {
        let growth = |mode: usize| {
            if self.dimension(mode).has_robin_wall() {
                return GrowthBound::within(self.side(mode));
            }
            GrowthBound::coordinate(
                self.side(mode),
                self.excursions[mode].around,
                self.excursions[mode].deviation,
            )
        };
        // Sizes are kept apart, for their product may leave the range of doubles.
        let (mut whole, mut size) = (GrowthBound::constant(1.0), Upper::ONE);
        for (part, name) in self.source.parts(GrowthBound::within(self.times), growth) {
            if !part.is_bounded()
                && self.source.active.iter().all(|&mode| self.side(mode).is_bounded())
            {
                return Ok(Upper::INFINITY);
            } else if !part.is_bounded() {
                return Err(name.reject(Defect::GrowsTooFast).into());
            }
            size *= exp_bound(part.log_size());
            whole = whole.binary(Binary::Multiply, part.normalised());
        }
        let count: usize = self.source.active.len().max(1);
        Ok(size * (Upper::ONE + exp_bound(whole.log_tail(self.reach, count, 4.0))))
    }

    fn values(&self) -> Ball {
        self.source.parts(self.times, |mode| self.near(mode)).map(|(part, _)| part).product()
    }

    /// Holds the term's mean at any of the lags.
    fn mean(&self) -> Result<Ball, Fault> {
        let active: &[usize] = &self.source.active;
        let absorbs = |&mode: &usize| {
            let Dimension { ends, transfers, .. } = self.dimension(mode);
            self.meets_wall(mode) && (ends.contains(&PathEnd::Absorbing) || *transfers != [0.0; 2])
        };
        let survives: Interval = closed((if active.iter().any(absorbs) { 0.0 } else { 1.0 }, 1.0));
        let far: Upper = self.norm()? * self.exit_chance(active.len()).sqrt().sqrt().powi(3) * 2.0;
        Ok((self.values() * survives).widened(far))
    }

    /// At least the root mean square of what the term changes by in the derivative's dimensions.
    fn change(&self) -> Result<Upper, Fault> {
        let derivative: &[usize] = self.source.derivative;
        let moving = |mode: usize| {
            let mut variable = Branch::variable(self.near(mode), self.near(mode).into());
            variable.slope = Interval::ZERO.widened(self.excursions[mode].step).into();
            if derivative.contains(&mode) { variable } else { Branch::fixed(self.near(mode)) }
        };
        let parts = self.source.parts(Branch::fixed(self.times), moving).map(|(part, _)| part);
        let product: Branch =
            parts.fold(Branch::constant(1.0), |a, b| a.binary(Binary::Multiply, b));
        let slope: Upper =
            if product.breaks { Upper::INFINITY } else { product.slope.most().into() };
        let near: Upper =
            if derivative.len() == 1 { slope.min(self.values().radius) } else { slope };
        Ok(near + self.norm()? * self.exit_chance(self.source.active.len()).sqrt().sqrt() * 2.0)
    }
}
