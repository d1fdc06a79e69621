//! Values at one point and time, enclosed in passes that ask for more and more digits.

use super::motion::{Dimension, Generator, Motion, over_lags};
use super::obstacle::{has_blocks, stays_in_place};
use super::quadrature::Line;
use super::source::onset::{OnWall, SourceTerm};
use super::source::slices;
use super::start::Start;
use super::terms::{Means, TermSum};
use super::{expansion, source};
use crate::cluster::Crew;
use crate::data::Monitor;
use crate::number::{Ball, Upper};
use crate::problem::{Flux, Term};
use crate::spacetime::Fault;

/// While a value has no sign, each pass asks for this share of its radius.
const GAIN: f64 = 1e-3;
/// The first pass takes the value to be this share of the bound of its size.
const GUESS: f64 = 0.02;
/// The share of the tolerance that a pass aims at.
pub const AIM: f64 = 0.9;
/// After each pass that missed it, the aim falls by this factor.
pub const AFTER_MISS: f64 = 0.3;
const MAX_PASSES: usize = 64;
/// The passes end when so many in a row have left more than this share of the radius.
pub const PATIENCE: usize = 2;
pub const LEAST_GAIN: f64 = 0.7;
/// The first accuracy that is tried for a coupling's tensor, and the factor to the next.
const FIRST_TENSOR_ACCURACY: f64 = 3e-2;
const TENSOR_GAIN: f64 = 0.25;

/// The data of an equation, and the dimensions in which its solution is differentiated.
#[derive(Clone, Copy, Default)]
pub struct Request<'a> {
    pub initial: &'a [Term],
    /// For an integral, each initial term's starts in all dimensions.
    pub starts: &'a [Vec<Start>],
    pub source: &'a [Term],
    pub fluxes: &'a [Flux],
    /// Those of the Dirichlet walls. With them, the paths must start off these walls.
    pub values: &'a [Flux],
    pub derivative: &'a [usize],
}

/// Requests at one time, for paths from one point.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub operator: &'a Generator<'a>,
    pub time: f64,
    pub requests: &'a [Request<'a>],
    /// The radius that suffices for a request, by its position, if its value lies in a ball.
    pub tolerance: &'a (dyn Fn(usize, Ball) -> Upper + Sync),
    /// Is shown the values between two passes.
    pub observer: &'a (dyn Fn(&[Ball]) + Sync),
}

/// A source term, and what is known of its integral.
struct SourceProgress<'a> {
    source: SourceTerm<'a>,
    value: Ball,
}

/// The work on one request.
struct RequestWork<'a> {
    request: Request<'a>,
    inflows: Vec<SourceProgress<'a>>,
    /// Per initial term, what its tensor has given.
    expansions: Vec<Ball>,
    /// The radius that the next pass aims at; infinite once the tolerance is met.
    target: Upper,
    /// The passes that have aimed at the tolerance of a value with a sign.
    misses: i32,
}

impl SourceProgress<'_> {
    fn refine(&mut self, budget: Upper, crew: Crew, monitor: &Monitor) -> Result<(), Fault> {
        let SourceTerm { motion, term, .. } = self.source;
        if self.value.radius > budget {
            self.value = self.value.narrower(if stays_in_place(motion.operator, term) {
                let time_factor: Line = over_lags(&term.time, motion.time)?;
                source::integral(&self.source, &time_factor, budget, crew, monitor)?
            } else {
                slices::integral(&self.source, self.value, budget, crew, monitor)?
            });
        }
        Ok(())
    }
}

impl<'a> RequestWork<'a> {
    /// `size` is at least that of the initial value's mean.
    fn new(
        motion: &'a Motion<'a>,
        request: Request<'a>,
        mut size: Upper,
        monitor: &Monitor,
    ) -> Result<Self, Fault> {
        let (mut inflows, derivative) = (Vec::new(), request.derivative);
        for term in request.source {
            monitor.proceed()?;
            let source = SourceTerm::new(motion, term, derivative);
            if derivative.iter().all(|mode| source.active.contains(mode)) {
                size += SourceTerm::new(motion, term, &[]).up_to(motion.time)?.most();
                inflows.push(SourceProgress { value: source.up_to(motion.time)?, source });
            }
        }
        let walls = request
            .fluxes
            .iter()
            .map(|it| (it, false))
            .chain(request.values.iter().map(|it| (it, true)));
        for (&Flux { mode, side, ref terms }, is_value) in walls {
            for term in terms {
                monitor.proceed()?;
                let source = SourceTerm::new(motion, term, &[]).on(OnWall { mode, side, is_value });
                let value: Ball = source.up_to(motion.time)?;
                size += value.most();
                inflows.push(SourceProgress { source, value });
            }
        }
        let expansions: Vec<Ball> = vec![Ball::UNKNOWN; request.initial.len()];
        Ok(RequestWork { request, inflows, expansions, target: size, misses: 0 })
    }

    /// Holds each initial term's mean.
    fn terms(&self, means: &Means, position: usize) -> Vec<Ball> {
        means.terms(position).zip(&self.expansions).map(|(mean, &it)| mean.narrower(it)).collect()
    }

    fn inflow(&self) -> Ball {
        self.inflows.iter().map(|inflow| inflow.value).sum()
    }

    /// The target's share of the initial value, and of each source term.
    fn share(&self) -> Upper {
        let count: usize = self.inflows.len() + usize::from(!self.request.initial.is_empty());
        self.target.over(count.max(1) as f64)
    }

    /// Sets the next target, from the `value` so far and the radius that a value may have.
    fn aim(&mut self, value: Ball, allowed: impl Fn(Ball) -> Upper, is_first: bool) {
        let wanted: Upper = allowed(value) * AIM;
        self.target = match value.radius {
            radius if radius <= allowed(value) => Upper::INFINITY,
            _ if is_first && self.target.is_finite() => {
                let guess: Ball = (self.target * GUESS).magnitude().into();
                (self.target * GAIN).min(allowed(guess) * AIM).max(wanted)
            }
            radius if value.holds_zero() => (radius.min(self.target) * GAIN).max(wanted),
            _ => {
                self.misses += 1;
                wanted * AFTER_MISS.powi(self.misses - 1)
            }
        };
    }
}

/// Collective: narrows the `values` of requests without an obstacle, until each is within its
/// tolerance or no pass gains. After a stop they hold the last pass.
pub fn enclose(
    batch: Batch,
    values: &mut [Ball],
    crew: Crew,
    monitor: &Monitor,
) -> Result<(), Fault> {
    let Batch { operator, time, requests, tolerance, observer } = batch;
    let motion = Motion::new(operator, time)?;
    let sums: Vec<TermSum> = requests
        .iter()
        .map(|it| TermSum { terms: it.initial, starts: it.starts, derivative: it.derivative })
        .collect();
    let mut means = Means::new(motion.after(time.into()), &sums, monitor)?;
    let is_absorbed: bool = operator.dimensions.iter().any(Dimension::starts_absorbed);
    let mut all: Vec<RequestWork> = Vec::new();
    for (k, &request) in requests.iter().enumerate() {
        let sizes = means.terms(k).zip(request.initial).filter(|(_, term)| has_blocks(term));
        let size: Upper = sizes.map(|(mean, _)| mean).sum();
        all.push(RequestWork::new(&motion, request, size, monitor)?);
        if is_absorbed && request.derivative.is_empty() {
            values[k] = Ball::ZERO;
        }
    }
    let (mut idle, mut relative) = (0, FIRST_TENSOR_ACCURACY);
    for pass in 0..MAX_PASSES {
        let mut has_gained: bool = pass == 0;
        for (k, (value, progress)) in values.iter_mut().zip(&mut all).enumerate() {
            let found: Ball =
                progress.terms(&means, k).into_iter().sum::<Ball>() + progress.inflow();
            has_gained |= found.radius < value.radius * LEAST_GAIN;
            *value = value.narrower(found);
            progress.aim(*value, |it| tolerance(k, it), pass == 0);
        }
        idle = if has_gained { 0 } else { idle + 1 };
        let is_open = |k: &usize| values[*k].radius > tolerance(*k, values[*k]);
        let open: Vec<usize> = (0..all.len()).filter(is_open).collect();
        if idle == PATIENCE || open.is_empty() {
            break;
        }
        if has_gained && pass > 0 {
            observer(values);
        }
        let shares: Vec<Upper> = all.iter().map(RequestWork::share).collect();
        let blocks_gain: bool = means.refine(&shares, crew, monitor)?;
        let mut has_expanded: bool = false;
        for k in open {
            let (known, progress) = (all[k].terms(&means, k), &mut all[k]);
            progress.inflows.iter_mut().try_for_each(|it| it.refine(shares[k], crew, monitor))?;
            let terms = progress.request.initial.iter().zip(known).zip(&mut progress.expansions);
            for ((term, known), expansion) in terms {
                // A block that is stuck may have atoms, which its series cannot resolve.
                let is_stuck: bool = !blocks_gain
                    && known.radius * progress.request.initial.len() as f64 > shares[k]
                    && known.radius > known.most() * relative.powi(2) * 1e-2;
                if (is_stuck || !has_blocks(term)) && progress.request.expands(operator, term) {
                    *expansion =
                        expansion.narrower(expansion::mean(means.law(), term, relative, monitor)?);
                    has_expanded = true;
                }
            }
        }
        relative *= if has_expanded { TENSOR_GAIN } else { 1.0 };
    }
    Ok(())
}
