//! A source term's integral over the lags, in the whole space and for factors that stay in place.
//! Its mean is analytic in the lag, so Gauss rules serve on cells that double in length.

mod fronts;
pub mod onset;
pub mod slices;

use super::motion::{Motion, Rate};
use super::quadrature::{
    ALONG, Branch, Line, LineCell, MARGIN, around, closed, continued, gauss, halves, range, width,
};
use super::terms::{Means, TermSum};
use crate::cluster::Crew;
use crate::data::Monitor;
use crate::interpolation::cells::Span;
use crate::number::{Ball, Interval, Upper};
use crate::spacetime::Fault;
use onset::SourceTerm;

/// The first cell is halved at most so often, and there are at most so many others.
const MAX_LEVELS: usize = 56;
const MAX_CELLS: usize = 1 << 11;
/// A cell that needs more nodes is halved.
const MAX_NODES: usize = 16;
const MAX_PASSES: usize = 4;

struct LagIntegrand<'a> {
    motion: &'a Motion<'a>,
    sum: TermSum<'a>,
    source: &'a SourceTerm<'a>,
    monitor: &'a Monitor,
}

/// A node's lag, its weight times the time factor, and its share of the budget.
struct LagNode {
    lag: Interval,
    weight: Interval,
    budget: Upper,
}

impl LagIntegrand<'_> {
    fn means(&self, lag: Interval) -> Result<Means<'_>, Fault> {
        Means::new(self.motion.after(lag), &[self.sum], self.monitor)
    }

    /// At least the discounted mean's size within a `radius` of a lag, over the data's norm there,
    /// if the coefficients' shapes have at most these sizes.
    fn amplification(&self, lag: f64, radius: f64, sizes: &[Interval]) -> Upper {
        let (operator, modes) = (self.motion.operator, &self.source.active);
        let change = |rate: Rate| MARGIN * radius * rate.given(sizes, Interval::ONE).most();
        let law = self.motion.after(lag.into());
        let least = |mode: usize| law.deviation(mode).low * operator.least_correlation.sqrt();
        let leasts: Vec<f64> = modes.iter().map(|&mode| least(mode)).collect();
        let entries = |i: usize| modes.iter().map(move |&j| (operator.diffusion)(i, j));
        let is_constant = |&i: &usize| entries(i).all(|rate| rate.shape.is_none());
        let stretch: f64 = if sizes.is_empty() || modes.iter().all(is_constant) {
            MARGIN * radius / lag
        } else {
            let row = |(&i, a): (&usize, &f64)| -> f64 {
                entries(i).zip(&leasts).map(|(rate, b)| 2.0 * change(rate) / (a * b)).sum()
            };
            let rows = modes.iter().zip(&leasts).map(row);
            rows.map(Upper::from).fold(Upper::ZERO, Upper::max).to_f64()
        };
        if stretch.is_nan() || stretch > 0.9 {
            return Upper::INFINITY;
        }
        let travel = |(&i, a): (&usize, &f64)| (change(operator.dimensions[i].drift) / a).into();
        let shifts = modes.iter().zip(&leasts).map(travel);
        // Cauchy's estimate in the start, within one more deviation, bounds a derivative.
        let (extra, factor) = [(0.0, 1.0), (1.0, 1.0), (1.0, 4.0)][self.sum.derivative.len()];
        let shift: f64 = Upper::norm(shifts).to_f64() + extra;
        let log: f64 = 0.5 * shift * shift / (1.0 - stretch)
            - 0.25 * modes.len() as f64 * (-stretch * stretch).ln_1p()
            + change(operator.reaction);
        let size: Upper = Upper::exp(MARGIN * log) * factor * MARGIN;
        self.sum.derivative.iter().fold(size, |size, &mode| size.over(least(mode)))
    }

    /// The nodes that a cell needs, and at least the error with so many. Without nodes, that is
    /// the integral's size.
    fn rule(&self, lags: Span, budget: Upper) -> Result<(usize, Upper), Fault> {
        self.monitor.proceed()?;
        let (middle, half) = closed(lags).ball();
        let norm: Upper = self.means(middle.into())?.l2_norm(0);
        let whole: Upper = norm
            * self.amplification(middle, half, &self.motion.ranges(closed(lags)))
            * LineCell::rough(&self.source.time_factor, lags).mass();
        let branch = |program| continued(program, lags, around(lags));
        let shapes: Vec<Branch> = self.motion.shapes.iter().map(|it| branch(&it.factor)).collect();
        let time_factor: Branch = branch(&self.source.time_factor);
        if whole <= budget || !shapes.iter().chain([&time_factor]).all(Branch::is_analytic) {
            return Ok((0, whole));
        }
        let sizes: Vec<Interval> = shapes.iter().map(|it| closed((0.0, it.value.most()))).collect();
        let size: Upper =
            norm * self.amplification(middle, ALONG * half, &sizes) * time_factor.value.most();
        let count: usize =
            gauss::count(lags, size.over(budget.magnitude()).to_f64(), 1.0).min(MAX_NODES);
        let error: Upper = size * gauss::error(lags, count);
        Ok(if error < whole { (count, error) } else { (0, whole) })
    }

    fn at(&self, node: &LagNode) -> Result<Ball, Fault> {
        self.monitor.proceed()?;
        let target: Upper = node.budget.over(node.weight.most());
        let mut means: Means = self.means(node.lag)?;
        let value = |means: &Means| means.terms(0).sum::<Ball>();
        for _ in 0..MAX_PASSES {
            if value(&means).radius <= target
                || !means.refine(&[target], Crew::default(), self.monitor)?
            {
                break;
            }
        }
        Ok(value(&means) * node.weight)
    }
}

/// The longest of the lags `time / 2^k` up to which enclosures meet a budget, and the integral so far.
pub fn onset_within(source: &SourceTerm, time: f64, budget: Upper) -> Result<(usize, Ball), Fault> {
    for level in (0..MAX_LEVELS).step_by(2) {
        let first: Ball = source.up_to(time * 0.5_f64.powi(level as i32))?;
        if first.radius <= budget {
            return Ok((level, first));
        }
    }
    Ok((MAX_LEVELS, source.up_to(time * 0.5_f64.powi(MAX_LEVELS as i32))?))
}

/// Collective: the integral of a term, within about a budget. Its `time_factor` is in the lag.
pub fn integral(
    source: &SourceTerm,
    time_factor: &Line,
    budget: Upper,
    crew: Crew,
    monitor: &Monitor,
) -> Result<Ball, Fault> {
    let (motion, sum) = (source.motion, source.sum());
    let (levels, mut value) = onset_within(source, motion.time, budget * 0.25)?;
    if !value.radius.is_finite() {
        return Ok(value);
    }
    let mut ends: Vec<f64> = (0..=levels).map(|k| motion.time * 0.5_f64.powi(k as i32)).collect();
    let first: f64 = ends[levels];
    let cells = motion.shapes.iter().chain([time_factor]).flat_map(|line| &line.cells);
    ends.extend(cells.flat_map(|cell| [cell.span.0, cell.span.1]).filter(|&end| end > first));
    ends.sort_by(f64::total_cmp);
    ends.dedup();
    let share: Upper = (budget * 0.35).max(value.radius * 0.3).over(ends.len() as f64);
    let mut open: Vec<(Span, Upper)> = ends.windows(2).map(|it| ((it[0], it[1]), share)).collect();
    let (integrand, mut nodes, mut count) =
        (LagIntegrand { motion, sum, source, monitor }, Vec::new(), 0);
    while !open.is_empty() {
        count += open.len();
        let rules = crew.map(&open, |&(lags, budget)| integrand.rule(lags, budget))?;
        let mut finer: Vec<(Span, Upper)> = Vec::new();
        for ((lags, budget), (length, error)) in open.into_iter().zip(rules) {
            if error > budget && count < MAX_CELLS && width(lags) > 16.0 * f64::EPSILON * lags.1 {
                finer.extend(halves(lags).map(|half| (half, budget * 0.5)));
                continue;
            }
            value = value.widened(error);
            nodes.extend(gauss::nodes(lags, length).map(|node| LagNode {
                lag: node.position,
                weight: node.weight * range(&source.time_factor, node.position),
                budget: budget.over(length as f64),
            }));
        }
        open = finer;
    }
    Ok(value + crew.map(&nodes, |node| integrand.at(node))?.into_iter().sum::<Ball>())
}
