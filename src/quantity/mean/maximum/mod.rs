//! The mean of functions of a maximum, by parts against the product of the distribution functions.

mod distribution;

use super::factors::mixture::{Mixture, Nodes};
use super::quadrature::{
    Branch, Line, MARGIN, Measures, Undefined, around, closed, continued, enclosed, gauss, halves,
    range, width,
};
use crate::data::Monitor;
use crate::formula::Program;
use crate::interpolation::cells::Span;
use crate::linalg::{add_scaled, dot};
use crate::number::{Ball, Interval, Upper};
use distribution::{Distribution, LevelSurvey};

/// Each cell of levels may take this share of the budget.
const SHARE: f64 = 1.0 / 48.0;
const MAX_CELLS: usize = 1 << 13;
/// A cell that needs more nodes is halved.
const MAX_NODES: usize = 12;

/// The radius that a patch aims at, and that against about the largest that its sum could be.
#[derive(Clone, Copy)]
pub struct PatchGoal {
    pub budget: Upper,
    pub accuracy: f64,
}

/// The distribution function `H` of the maximum under a mixture.
struct Maximum<'a> {
    lines: Vec<Distribution<'a>>,
    mixture: Mixture<'a>,
}

/// Bounds of `H` on a cell of levels.
struct LevelBounds {
    variation: f64,
    /// `H` is within `loose` of an analytic function that has this `size` on the cell's ellipse.
    loose: f64,
    size: f64,
}

/// How an outer function is integrated on a cell.
#[derive(Clone, Copy)]
enum Way {
    /// By its size alone.
    Dropped,
    /// By the middle of its range.
    Flat,
    ByParts,
}

impl Maximum<'_> {
    fn at(&self, level: Interval) -> Interval {
        let mixture: &Mixture = &self.mixture;
        let [mut products, mut sizes, mut errors] = [1.0, 1.0, 0.0].map(|it| mixture.start(it));
        for (k, line) in self.lines.iter().enumerate() {
            let [values, radii] = line.at(level);
            let most: Vec<f64> =
                values.iter().zip(&radii).map(|(it, radius)| it.abs() + radius).collect();
            errors = mixture.sum_of_two(k, [[&errors, &most], [&sizes, &radii]]);
            sizes = mixture.times(k, &sizes, &most);
            products = mixture.signed_times(k, &products, &values);
        }
        let value: f64 = dot(&mixture.weights, &products);
        enclosed(value, mixture.bound(&errors) + mixture.slack)
    }

    fn bounds(&self, levels: Span) -> LevelBounds {
        let mixture: &Mixture = &self.mixture;
        let [mut all, mut sizes, mut variations, mut rests] =
            [1.0, 1.0, 0.0, 0.0].map(|it| mixture.start(it));
        for (k, line) in self.lines.iter().enumerate() {
            let LevelSurvey { below, within, loose, mut oscillation } = line.survey(levels);
            variations = mixture.sum_of_two(k, [[&variations, &below], [&all, &within]]);
            rests = mixture.sum_of_two(k, [[&rests, &below], [&all, &loose]]);
            add_scaled(&mut oscillation, 1.0, &below);
            (all, sizes) = (mixture.times(k, &all, &below), mixture.times(k, &sizes, &oscillation));
        }
        let [variation, loose, size] = [variations, rests, sizes].map(|it| self.mixture.bound(&it));
        LevelBounds { variation, loose, size }
    }
}

impl LevelBounds {
    /// At least the size on the ellipse of what a Gauss rule integrates.
    fn integrand(&self, outer: &Branch) -> f64 {
        if outer.is_analytic() { 2.0 * outer.slope.most() * self.size } else { f64::INFINITY }
    }

    /// The cheapest way that meets the tolerance or else the best, and at least its error.
    fn way(&self, outer: &Branch, levels: Span, nodes: usize, tolerance: f64) -> (Way, f64) {
        let by_parts: f64 = gauss::error(levels, nodes) * self.integrand(outer)
            + 4.0 * outer.slope.most() * width(levels) * self.loose;
        let ways: [(Way, f64); 3] = [
            (Way::Dropped, outer.range.most() * self.variation),
            (Way::Flat, outer.range.ball().1 * self.variation),
            (Way::ByParts, if by_parts.is_nan() { f64::INFINITY } else { by_parts }),
        ];
        let better =
            |a: (Way, f64), b: (Way, f64)| if a.1 > tolerance && b.1 < a.1 { b } else { a };
        ways.into_iter().fold(ways[0], better)
    }
}

/// The integrals of the `outers` of the maximum, under the mixture of the products of the `lines`.
pub fn means(
    nodes: Nodes,
    lines: &[Measures],
    outers: &[Program],
    PatchGoal { budget, accuracy }: PatchGoal,
    monitor: &Monitor,
) -> Result<Vec<Ball>, Undefined> {
    let accuracy: f64 = 1e-3 * accuracy / lines.len() as f64;
    let lines: Vec<Distribution> = lines.iter().map(|it| Distribution::new(it, accuracy)).collect();
    let totals: Vec<&[f64]> = lines.iter().map(|line| &line.totals[..]).collect();
    let mixture = Mixture::new(nodes, &totals);
    let greater = |a: Span, b: Interval| (a.0.max(b.low), a.1.max(b.high));
    let all: Span = lines.iter().map(Distribution::range).fold((f64::MIN, f64::MIN), greater);
    let rough = outers.iter().map(|outer| mixture.rough(range(outer, closed(all)).most()));
    let rough: Vec<Ball> = rough.collect();
    if rough.iter().all(|it| it.radius <= budget) || !width(all).is_finite() {
        return Ok(rough);
    }
    let mut ends: Vec<f64> = vec![all.0, all.1];
    for outer in outers {
        let cells = Line::new(outer.clone(), None, &[all.0, all.1], None)?.cells;
        ends.extend(cells.iter().flat_map(|cell| [cell.span.0, cell.span.1]));
    }
    ends.sort_by(f64::total_cmp);
    ends.dedup();
    let mut open: Vec<Span> = ends.windows(2).rev().map(|pair| (pair[0], pair[1])).collect();
    open.extend(open.is_empty().then_some(all));
    let tolerance: f64 = (SHARE * mixture.in_units(budget)).max(1e-17 * mixture.total);
    let (maximum, mut count) = (Maximum { lines, mixture }, 0);
    // The first cell is closed, and all others are open on the left.
    let (mut sums, mut known) = (vec![Interval::ZERO; outers.len()], Some(Interval::ZERO));
    while let Some(levels) = open.pop() {
        if monitor.proceed().is_err() {
            return Ok(rough);
        }
        let bounds: LevelBounds = maximum.bounds(levels);
        let branches: Vec<Branch> =
            outers.iter().map(|outer| continued(outer, levels, around(levels))).collect();
        let sizes = branches.iter().map(|it| bounds.integrand(it)).filter(|it| it.is_finite());
        let nodes: usize =
            gauss::count(levels, sizes.fold(0.0, f64::max), 0.5 * tolerance).min(MAX_NODES);
        let ways: Vec<(Way, f64)> =
            branches.iter().map(|outer| bounds.way(outer, levels, nodes, tolerance)).collect();
        let is_finest: bool =
            width(levels) <= 8.0 * f64::EPSILON * closed(levels).most().max(1e-3 * width(all));
        if ways.iter().any(|way| way.1 > tolerance) && !is_finest && count < MAX_CELLS {
            open.extend(halves(levels).into_iter().rev());
            count += 1;
            continue;
        }
        let (mut start, mut rise, mut inner) = (Interval::ZERO, Interval::ZERO, Vec::new());
        if ways.iter().all(|way| matches!(way.0, Way::Dropped)) {
            known = None;
        } else {
            start = known.unwrap_or_else(|| maximum.at(levels.0.into()));
            rise = *known.insert(maximum.at(levels.1.into())) - start;
        }
        if ways.iter().any(|way| matches!(way.0, Way::ByParts)) {
            let weighted = |node: gauss::GaussNode| {
                (node.position, node.weight * (maximum.at(node.position) - start))
            };
            inner.extend(gauss::nodes(levels, nodes).map(weighted));
        }
        for (((sum, outer), branch), (way, error)) in
            sums.iter_mut().zip(outers).zip(&branches).zip(ways)
        {
            let slope = |on: Interval| continued(outer, (on.low, on.high), on.into()).slope.real;
            let part: Interval = match way {
                Way::Dropped => Interval::ZERO,
                Way::Flat => rise * branch.range.ball().0.into(),
                Way::ByParts => {
                    let whole: Interval = rise * range(outer, levels.1.into());
                    inner.iter().fold(whole, |rest, &(on, weight)| rest - slope(on) * weight)
                }
            };
            *sum = *sum + part + enclosed(0.0, MARGIN * error);
        }
    }
    let both = sums.into_iter().zip(rough);
    Ok(both.map(|(sum, rough)| maximum.mixture.restored(sum).narrower(rough)).collect())
}
