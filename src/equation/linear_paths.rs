//! A density from a point is at first nearly the normal one of the linearised drift.
//! `docs/proofs/point-start.md` has the proof of their distance.

use std::ops::Range;

use super::normal::{Factors, Normal, Square, sum};
use crate::formula::{Formula, Program, Step};
use crate::number::{Interval, Upper};
use crate::problem::{Coefficient, Problem, VaryingCoefficients};

/// The normal density serves at most this share of the time up to the first quantity or event.
pub const LONGEST_START: f64 = 0.25;
/// In more dimensions the covariance, a full matrix, is kept diagonal.
const MOST_COUPLED: usize = 200;
/// The most that the time may be, times the largest sum of one component's slopes.
const LONGEST_TURN: f64 = 2.0;
/// Terms of the exponential series.
const TERMS: usize = 24;

/// The derivative of a component of the drift by one coordinate.
struct Slope {
    mode: usize,
    /// The component, with `x` for that coordinate.
    along: Program,
    formula: Program,
    /// That of the linear drift.
    value: Interval,
}

/// One component of the drift. The linear one is `value + Σ slope (x - point)`.
struct Component {
    formula: Program,
    value: Interval,
    /// `None` if they are not all known, and the linear drift is constant.
    slopes: Option<Vec<Slope>>,
}

/// The paths from one point, under a constant diffusion.
pub struct LinearPaths<'a> {
    problem: &'a Problem,
    point: &'a [f64],
    /// On and above the diagonal.
    diffusion: Vec<([usize; 2], Interval)>,
    variances: Vec<Interval>,
    /// Sets of coordinates whose noise is definite, and independent of all other, with the inverse of its
    /// root. In the other coordinates the drift is linear.
    noises: Vec<(Vec<usize>, Square)>,
    drift: Vec<Component>,
    reaction: Option<Program>,
}

/// Holds a coefficient where each coordinate, and then the time, lies on its axis.
pub fn range_on(program: &Program, axes: &[Interval]) -> Interval {
    program.evaluate(|step| side_of(step, axes))
}

fn side_of(step: Step, axes: &[Interval]) -> Interval {
    match step {
        Step::Part(axis) => axes.get(axis).copied().unwrap_or(Interval::ENTIRE),
        _ => Interval::ENTIRE,
    }
}

/// `Σ_k time^(k + first) / (k + first)! map^k(start)`, for a map whose norm times the time is at most
/// twice [`LONGEST_TURN`].
fn series(
    start: Vec<Interval>,
    map: impl Fn(&[Interval]) -> Vec<Interval>,
    time: f64,
    first: usize,
) -> Vec<Interval> {
    let scaled = |term: Vec<Interval>, order: usize| {
        let factor: Interval = Interval::from(time) / (order as f64).into();
        Vec::from_iter(term.into_iter().map(|entry| entry * factor))
    };
    let mut term: Vec<Interval> = if first == 0 { start } else { scaled(start, 1) };
    let mut total: Vec<Interval> = term.clone();
    for order in first + 1..TERMS {
        term = scaled(map(&term), order);
        total.iter_mut().zip(&term).for_each(|(total, &entry)| *total = *total + entry);
    }
    // Each later term is at most half as large as the one before.
    let rest: f64 = term.iter().map(|entry| entry.most()).fold(0.0, f64::max);
    total.into_iter().map(|entry| entry.widened(rest)).collect()
}

impl Component {
    /// With noise any linear drift will do, and one of doubles is taken.
    fn new(formula: Program, mode: usize, start: &[Interval], has_noise: bool) -> Component {
        let time: usize = start.len() - 1;
        let at_start = |program: &Program| match range_on(program, start) {
            found if has_noise => found.ball().0.into(),
            found => found,
        };
        let slope = |mode: usize| {
            let along: Program =
                Formula::from(&formula).replacing(Step::Part(mode), &Step::X.into()).program();
            let slope: Formula = along.slope().ok()??;
            let formula: Program = slope.replacing(Step::X, &Step::Part(mode).into()).program();
            Some(Slope { mode, along, value: at_start(&formula), formula })
        };
        let modes: Vec<usize> = formula.parts().into_iter().filter(|&axis| axis < time).collect();
        let is_affordable: bool = time <= MOST_COUPLED || modes.iter().all(|&used| used == mode);
        let slopes = is_affordable.then(|| modes.into_iter().map(slope).collect()).flatten();
        Component { value: at_start(&formula), slopes, formula }
    }

    fn slopes(&self) -> &[Slope] {
        self.slopes.as_deref().unwrap_or(&[])
    }

    fn is_linear(&self, time: usize) -> bool {
        self.slopes.is_some()
            && self.slopes().iter().all(|slope| slope.formula.parts().is_empty())
            && !self.formula.parts().contains(&time)
    }

    /// At least the root mean square of what the linear drift misses within a `block`, if the paths' distances
    /// from the point have at most these `spreads`. The axes of the `start` are the point and all the time.
    fn rest(&self, block: &[Interval], start: &[Interval], spreads: &[f64]) -> Upper {
        let along = |size: &dyn Fn(&Slope) -> Interval| {
            self.slopes().iter().map(|it| Upper::from(size(it)) * spreads[it.mode]).sum::<Upper>()
        };
        let by_range: Upper =
            along(&|slope| slope.value) + (range_on(&self.formula, block) - self.value);
        let is_continuous = |slope: &Slope| {
            let side =
                |step: Step| if step == Step::X { block[slope.mode] } else { side_of(step, block) };
            slope.along.is_continuous(&side)
        };
        if !self.slopes.as_ref().is_some_and(|slopes| slopes.iter().all(is_continuous)) {
            return by_range;
        }
        let by_slopes: Upper = along(&|slope| range_on(&slope.formula, block) - slope.value);
        by_range.min(by_slopes + (range_on(&self.formula, start) - self.value))
    }
}

/// Whether the series converge quickly enough.
fn is_short(drift: &[Component], time: f64) -> bool {
    let turn = |it: &Component| it.slopes().iter().map(|it| it.value.most()).sum::<f64>() * time;
    drift.iter().all(|component| turn(component) <= LONGEST_TURN)
}

impl<'a> LinearPaths<'a> {
    /// An error says why there are none.
    pub fn new(
        problem: &'a Problem,
        given: &VaryingCoefficients,
        point: &'a [f64],
    ) -> Result<LinearPaths<'a>, &'static str> {
        let count: usize = problem.dimension;
        let typed = |coefficient: &Coefficient| coefficient.program_as_typed(count);
        let mut paths = LinearPaths {
            problem,
            point,
            diffusion: Vec::new(),
            variances: vec![Interval::ZERO; count],
            noises: Vec::new(),
            drift: Vec::new(),
            reaction: given.reaction.first().map(typed),
        };
        for &([i, j], ref entry) in &given.diffusion {
            let entry: Program = Some(typed(entry))
                .filter(|entry| entry.parts().is_empty())
                .ok_or("a point mass needs a constant diffusion")?;
            paths.diffusion.push(([i, j], range_on(&entry, &[])));
            if i == j {
                paths.variances[i] = range_on(&entry, &[]);
            }
        }
        let noisy = (0..count).filter(|&mode| paths.variances[mode].low > 0.0);
        let sets: Vec<Vec<usize>> = match paths.is_correlated() {
            true if count > MOST_COUPLED => {
                return Err("a point mass takes a correlated diffusion in up to 200 dimensions");
            }
            true => vec![noisy.collect()],
            false => noisy.map(|mode| vec![mode]).collect(),
        };
        let whitened = |modes: Vec<usize>| {
            Factors::of(&paths.diffusion_among(&modes)).map(|factors| (modes, factors.inverse))
        };
        paths.noises = sets.into_iter().filter_map(whitened).collect();
        let mut has_noise: Vec<bool> = vec![false; count];
        paths.noises.iter().flat_map(|(modes, _)| modes).for_each(|&mode| has_noise[mode] = true);
        let start: Vec<Interval> = paths.at_point(0.0);
        for (mode, has_noise) in has_noise.into_iter().enumerate() {
            let formula: Program =
                given.drift.get(mode).map_or(Formula::from(0.0).program(), typed);
            let component = Component::new(formula, mode, &start, has_noise);
            if !has_noise && !component.is_linear(count) {
                return Err(
                    "from a point mass, the drift must be linear where the diffusion is singular",
                );
            }
            paths.drift.push(component);
        }
        Ok(paths)
    }

    pub fn dimension(&self) -> usize {
        self.point.len()
    }

    fn is_correlated(&self) -> bool {
        self.diffusion.iter().any(|([i, j], _)| i != j)
    }

    /// Whether the coordinates are independent.
    pub fn is_product(&self) -> bool {
        let is_alone = |(mode, component): (usize, &Component)| {
            component.slopes().iter().all(|it| it.mode == mode || it.value == Interval::ZERO)
        };
        !self.is_correlated() && self.drift.iter().enumerate().all(is_alone)
    }

    /// For rising `modes`.
    fn diffusion_among(&self, modes: &[usize]) -> Square {
        if let [mode] = *modes {
            return vec![vec![self.variances[mode]]];
        }
        let mut matrix: Square = vec![vec![Interval::ZERO; modes.len()]; modes.len()];
        for (place, entry) in &self.diffusion {
            if let [Ok(i), Ok(j)] = place.map(|mode| modes.binary_search(&mode)) {
                (matrix[i][j], matrix[j][i]) = (*entry, *entry);
            }
        }
        matrix
    }

    fn at_point(&self, time: f64) -> Vec<Interval> {
        self.point.iter().map(|&x| x.into()).chain([Interval { low: 0.0, high: time }]).collect()
    }

    /// At least how far the linear paths get from the point, unless a noise exceeds so many of its deviations.
    fn radii(&self, time: f64, deviations: f64) -> Vec<f64> {
        let push = |(variance, component): (&Interval, &Component)| {
            (*variance * (2.0 * time).into()).sqrt() * deviations.into()
                + component.value.abs() * time.into()
        };
        let grown = |radii: &[Interval]| {
            let of_row =
                |it: &Component| sum(it.slopes().iter().map(|it| it.value.abs() * radii[it.mode]));
            self.drift.iter().map(of_row).collect()
        };
        let pushes: Vec<Interval> = self.variances.iter().zip(&self.drift).map(push).collect();
        series(pushes, grown, time, 0).into_iter().map(|radius| radius.high).collect()
    }

    /// The axes of the box that they then keep to, and of the time.
    pub fn block(&self, time: f64, deviations: f64) -> Vec<Interval> {
        let radii = self.radii(time, deviations).into_iter().chain([0.0]);
        self.at_point(time).into_iter().zip(radii).map(|(axis, it)| axis.widened(it)).collect()
    }

    /// At least the distance in L1 at all times up to this one, and the normal mass outside the block.
    /// Infinite if the block meets a wall, or the time is too long for the series.
    pub fn error(&self, time: f64, deviations: f64) -> Upper {
        let block: Vec<Interval> = self.block(time, deviations);
        let is_inside =
            |(side, &(low, high)): (&Interval, &(f64, f64))| low < side.low && side.high < high;
        if !(is_short(&self.drift, time) && block.iter().zip(&self.problem.domain).all(is_inside)) {
            return Upper::INFINITY;
        }
        let (start, spreads) = (self.at_point(time), self.radii(time, 1.0));
        let entropy = |(modes, whitening): &(Vec<usize>, Square)| {
            let rests: Vec<Upper> =
                modes.iter().map(|&mode| self.drift[mode].rest(&block, &start, &spreads)).collect();
            let whitened = |row: &Vec<Interval>| {
                row.iter().zip(&rests).map(|(&entry, &rest)| rest * entry).sum::<Upper>().square()
            };
            whitening.iter().map(whitened).sum::<Upper>()
        };
        let girsanov: Upper = (self.noises.iter().map(entropy).sum::<Upper>() * time * 0.5).sqrt();
        let noisy: usize = self.variances.iter().filter(|variance| variance.high > 0.0).count();
        let exit: Upper = Upper::erfc(deviations * 0.707) * (2 * noisy) as f64;
        let reaction: Upper = self.reaction.iter().map(|rate| range_on(rate, &block)).sum();
        girsanov + exit * 3.0 + (reaction * time).exp_m1()
    }

    /// The law of some coordinates that the others do not act on. `None` if the noise does not spread to all
    /// of them, or the time is too long for the series.
    pub fn normal(&self, modes: Range<usize>, time: f64) -> Option<Normal> {
        let (first, count, drift) = (modes.start, modes.len(), &self.drift[modes.clone()]);
        let pulled = |i: usize, entry: &dyn Fn(usize) -> Interval| {
            let slopes = drift[i].slopes().iter().filter(|slope| modes.contains(&slope.mode));
            sum(slopes.map(|slope| slope.value * entry(slope.mode - first)))
        };
        let moved = |mean: &[Interval]| (0..count).map(|i| pulled(i, &|k| mean[k])).collect();
        let spread = |flat: &[Interval]| {
            let places = || (0..count).flat_map(|i| (0..count).map(move |j| (i, j)));
            let half: Vec<Interval> =
                places().map(|(i, j)| pulled(i, &|k| flat[k * count + j])).collect();
            places().map(|(i, j)| half[i * count + j] + half[j * count + i]).collect()
        };
        let noise = self.diffusion_among(&Vec::from_iter(modes.clone())).concat();
        let noise: Vec<Interval> = noise.into_iter().map(|entry| entry * 2.0.into()).collect();
        let flat: Vec<Interval> = is_short(drift, time).then(|| series(noise, spread, time, 1))?;
        Some(Normal {
            origin: self.point[modes.clone()].to_vec(),
            shift: series(drift.iter().map(|it| it.value).collect(), moved, time, 1),
            factors: Factors::of(&flat.chunks(count).map(<[Interval]>::to_vec).collect())?,
        })
    }
}
