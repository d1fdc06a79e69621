//! The data along one coordinate, cut into cells on which they are analytic.

use super::complex::{Branch, Rectangle};
use super::gauss::around;
use super::rounding::TINY;
use super::span::{closed, halves, width};
use crate::formula::{Enclosure, Program, Validity};
use crate::interpolation::axis::Axis;
use crate::interpolation::cells::Span;
use crate::linalg::poll_interrupt;
use crate::number::Interval;

const MAX_CELLS: usize = 1 << 13;
/// Each knot of a table adds so many.
const CELLS_PER_KNOT: usize = 8;
/// The narrowest cells against the positions, at a switch or singularity and where an inner term turns.
const FINEST: f64 = 4.0 * f64::EPSILON;
const FINEST_AT_TURN: f64 = 1e-6;
/// The rough cell at a switch is doubled at most so often.
const MAX_DOUBLINGS: i32 = 30;
/// A cell is halved while its factor may be this much larger off the real line than on it, or its
/// inner term's slope varies by more than this ratio. No bound depends on these.
const SIZE_RATIO: f64 = 1e3;
const SLOPE_RATIO: f64 = 8.0;
/// Against the largest value seen, a factor of this size needs no closer look.
pub const NEGLIGIBLE: f64 = 1e-18;

/// A `factor`, and perhaps the `inner` term of a sum or maximum, both in `x`.
pub struct Line {
    pub factor: Program,
    pub inner: Option<Program>,
    /// From left to right, without those on which the factor is zero.
    pub cells: Vec<LineCell>,
}

pub struct LineCell {
    pub span: Span,
    /// Holds the factor almost everywhere.
    pub range: Interval,
    /// At least the factor's root mean square.
    pub size: f64,
    pub smooth: Option<Smooth>,
}

/// Bounds on the rectangle around a cell's ellipse.
#[derive(Clone, Copy)]
pub struct Smooth {
    pub size: f64,
    pub slope: f64,
    pub inner_slope: Rectangle,
    pub detour: Option<Detour>,
}

/// Bounds above and below a cell on which the inner term is monotone.
#[derive(Clone, Copy)]
pub struct Detour {
    pub height: f64,
    pub size: f64,
    /// The real part of the inner term's slope has this sign, and at least this size.
    pub slope: f64,
}

/// The data have no value at this position.
#[derive(Clone, Copy, Debug)]
pub struct Undefined {
    pub position: f64,
    pub is_inner: bool,
}

/// A program in `x` on a real interval, continued to a rectangle.
pub fn continued(program: &Program, span: Span, rectangle: Rectangle) -> Branch {
    // All long loops over cells and nodes come through here or through `range`.
    poll_interrupt();
    let variable = Branch::variable(closed(span), rectangle);
    program.evaluate(|_| variable)
}

/// Holds a program in `x` at every point of an interval.
pub fn range(program: &Program, on: Interval) -> Interval {
    poll_interrupt();
    program.evaluate(|_| on)
}

pub fn value(program: &Program, position: f64) -> f64 {
    program.evaluate(|_| position)
}

fn enclosure(program: &Program, span: Span) -> Enclosure<1> {
    program.enclose(&[Axis::from(span).side((0.0, 1.0))])
}

impl LineCell {
    pub fn rough(factor: &Program, span: Span) -> LineCell {
        let Enclosure { range, size, .. } = enclosure(factor, span);
        LineCell { span, range, size, smooth: None }
    }

    /// At least the integral of the factor's size.
    pub fn mass(&self) -> f64 {
        if self.size.is_finite() {
            (Interval::from(self.size) * width(self.span).into()).high
        } else {
            f64::INFINITY
        }
    }

    /// Whether the data are the same analytic functions on this cell and the `next`.
    pub fn joins(&self, next: &LineCell) -> bool {
        self.span.1 == next.span.0 && self.smooth.is_some() && next.smooth.is_some()
    }
}

impl Line {
    /// Starts from the cells between rising `ends`. `detour` is the height that contours may want.
    pub fn new(
        factor: Program,
        inner: Option<Program>,
        ends: &[f64],
        detour: Option<f64>,
    ) -> Result<Line, Undefined> {
        Line::down_to(factor, inner, ends, detour, NEGLIGIBLE)
    }

    /// The same for a factor that needs no closer look below a `negligible` share of its largest value.
    pub fn down_to(
        factor: Program,
        inner: Option<Program>,
        ends: &[f64],
        detour: Option<f64>,
        negligible: f64,
    ) -> Result<Line, Undefined> {
        let mut line = Line { factor, inner, cells: Vec::new() };
        let mut open: Vec<Span> = Vec::new();
        for pair in ends.windows(2).filter(|pair| pair[0] < pair[1]) {
            // Enclosures remove singularities such as that of sin(x)/x only at a cell's end.
            let span @ (low, high) = (pair[0], pair[1]);
            match low < 0.0 && 0.0 < high && line.on(around(span), span)[0].breaks {
                true => open.extend([(low, 0.0), (0.0, high)]),
                false => open.push(span),
            }
        }
        let extent: f64 = open.iter().map(|&span| width(span)).fold(f64::INFINITY, f64::min);
        let (mut peak, mut count, mut seeks_switches) = (0.0_f64, open.len(), true);
        let knots: usize = line.inner.iter().chain([&line.factor]).map(Program::knot_count).sum();
        let limit: usize = MAX_CELLS + CELLS_PER_KNOT * knots;
        while !open.is_empty() {
            let seen: Vec<f64> =
                open.iter().map(|&span| line.sampled(span, extent)).collect::<Result<_, _>>()?;
            peak = seen.iter().copied().fold(peak, f64::max);
            let mut finer: Vec<Span> = Vec::new();
            for (span, seen) in open.into_iter().zip(seen) {
                let [factor, inner] = line.on(around(span), span);
                if factor.range == Interval::ZERO {
                    continue;
                }
                let scale: f64 = closed(span).most().max(1e-3 * extent);
                let is_smooth: bool = factor.is_analytic() && inner.is_analytic();
                let slopes: Interval = inner.slope.real;
                let is_tight: bool = is_smooth
                    && factor.value.most() <= SIZE_RATIO * (seen + negligible * peak) + TINY
                    && (line.inner.is_none() || factor.range.most() <= 2.0 * seen + 0.01 * peak)
                    && (slopes.most() <= SLOPE_RATIO * slopes.least()
                        || width(span) < FINEST_AT_TURN * extent);
                if is_tight || count >= limit || width(span) <= FINEST * scale {
                    let cell: LineCell = match is_smooth {
                        true => line.smooth(span, [factor, inner], detour),
                        false => LineCell::rough(&line.factor, span),
                    };
                    line.cells.push(cell);
                    continue;
                }
                let mut parts: Vec<Span> = halves(span).into();
                if seeks_switches && (factor.switches || inner.switches) {
                    let (low, high) = line.switch(span, scale);
                    line.cells
                        .extend((low < high).then(|| LineCell::rough(&line.factor, (low, high))));
                    parts = vec![(span.0, low), (high, span.1)];
                    parts.retain(|part| part.0 < part.1);
                }
                count += 1;
                finer.extend(parts);
            }
            // Halving in between makes progress where a switch stays undecided on a whole interval.
            (open, seeks_switches) = (finer, !seeks_switches);
        }
        line.cells.sort_by(|a, b| a.span.0.total_cmp(&b.span.0));
        Ok(line)
    }

    /// Holds the inner term at every point of an interval.
    pub fn inner_range(&self, on: Interval) -> Interval {
        self.inner.as_ref().map_or(Interval::ZERO, |inner| range(inner, on))
    }

    /// About where the factor has no bound, and rises at least like an inverse root.
    pub fn pole(&self) -> Option<f64> {
        // An overflow goes on to the end of the line.
        let is_bounded = |cell: &LineCell| cell.size.is_finite();
        let [first, last] =
            [self.cells.iter().position(is_bounded)?, self.cells.iter().rposition(is_bounded)?];
        let length: f64 = self.cells[last].span.1 - self.cells[first].span.0;
        let size = |at: f64, share: f64| value(&self.factor, at + share * length).abs();
        // An inverse root gains a factor of 100 between these two distances.
        let is_pole = |&at: &f64| {
            [-1.0, 1.0].iter().any(|way| size(at, way * 1e-10) > 99.0 * size(at, way * 1e-6))
        };
        self.cells[first..last]
            .iter()
            .filter(|cell| !is_bounded(cell))
            .map(|cell| cell.span.1)
            .find(is_pole)
    }

    /// At least the factor's size almost everywhere.
    pub fn sup_norm(&self) -> f64 {
        self.cells.iter().map(|cell| cell.range.most()).fold(0.0, f64::max)
    }

    fn on(&self, rectangle: Rectangle, span: Span) -> [Branch; 2] {
        let inner: Option<Branch> = self.inner.as_ref().map(|it| continued(it, span, rectangle));
        [continued(&self.factor, span, rectangle), inner.unwrap_or(Branch::fixed(Interval::ZERO))]
    }

    /// The factor's largest size at a few points. One of them may have hit an isolated singularity.
    fn sampled(&self, span: Span, extent: f64) -> Result<f64, Undefined> {
        let points: [f64; 3] = [0.03, 0.47, 0.97].map(|share| span.0 + share * (span.1 - span.0));
        let values: [f64; 3] = points.map(|point| value(&self.factor, point));
        let inner = self.inner.iter().map(|inner| (inner, points.map(|at| value(inner, at)), true));
        for (program, values, is_inner) in inner.chain([(&self.factor, values, false)]) {
            // Rounding may have made an argument negative.
            let is_faulty = |k: &usize| {
                values[*k].is_nan()
                    && enclosure(program, (points[*k], points[*k])).validity != Validity::Doubtful
            };
            if let Some(k) = (0..3).filter(is_faulty).nth(1)
                && width(span) > 256.0 * f64::EPSILON * closed(span).most().max(extent)
            {
                return Err(Undefined { position: points[k], is_inner });
            }
        }
        Ok(values.into_iter().map(f64::abs).filter(|size| size.is_finite()).fold(0.0, f64::max))
    }

    /// A narrow part of a cell around a switch, or the point where its enclosures stop to suspect one.
    fn switch(&self, span: Span, scale: f64) -> Span {
        let switches =
            |part: &Span| self.on(closed(*part).into(), *part).iter().any(|it| it.switches);
        let mut part: Span = span;
        while width(part) > FINEST * scale {
            match halves(part).into_iter().find(switches) {
                Some(half) => part = half,
                None => return (halves(part)[0].1, halves(part)[0].1),
            }
        }
        // Rounding leaves the switch undecided on a few more positions.
        let beyond = |start: f64, end: f64| {
            let at = |step: f64| (start + step.copysign(end - start)).clamp(span.0, span.1);
            let mut steps = (0..MAX_DOUBLINGS).map(|k| FINEST * scale * 2.0_f64.powi(k));
            let is_clear = |&step: &f64| at(step) == end || !switches(&(at(step), at(step)));
            steps.find(is_clear).map_or(start, |step| at(2.0 * step))
        };
        (beyond(part.0, span.0), beyond(part.1, span.1))
    }

    fn smooth(&self, span: Span, [factor, inner]: [Branch; 2], wanted: Option<f64>) -> LineCell {
        let size: f64 = factor.range.most();
        let detour = |height: f64| {
            let [factor_above, inner_above] =
                self.on(Rectangle { real: closed(span), height }, span);
            let slopes: Interval = inner_above.slope.real;
            let slope: f64 = slopes.least().copysign(slopes.high);
            let is_good: bool = slopes.least() >= 0.7 * inner.slope.real.least()
                && factor_above.value.most() <= 2.0 * size;
            (factor_above.is_analytic() && inner_above.is_analytic() && slope != 0.0)
                .then_some((Detour { height, size: factor_above.value.most(), slope }, is_good))
        };
        let detour = wanted.filter(|_| inner.slope.real.least() > 0.0).and_then(|wanted| {
            let mut tries = (0..5).filter_map(|k| detour(wanted * 0.5_f64.powi(k)));
            let good: Option<(Detour, bool)> = tries.find(|&(_, is_good)| is_good);
            Some(good.or_else(|| detour(wanted.min(around(span).height)))?.0)
        });
        let (slope, inner_slope) = (factor.slope.most(), inner.slope);
        let smooth = Smooth { size: factor.value.most(), slope, inner_slope, detour };
        LineCell { span, range: factor.range, size, smooth: Some(smooth) }
    }
}
