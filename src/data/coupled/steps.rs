//! A function of a maximum as separate steps: `f_n + Σ (f_k - f_(k+1)) Π [cell's step ≤ k]`.
//!
//! Each cell belongs to the step that holds the top of the inner term's range there. It is halved
//! until that range reaches no lower than the step before.

use std::sync::{Arc, LazyLock};

use rayon::prelude::*;

use super::separated::{Line, Separation};
use super::{Composition, Setting};
use crate::basis::Cell;
use crate::data::axis::Axis;
use crate::data::cells::{TERMS, UNIT, descendants, restriction, span, split_threshold};
use crate::data::fit::{Fit, Goal};
use crate::data::require_finite;
use crate::data::scale::{norm, rounding};
use crate::formula::{Formula, Program};
use crate::linalg::{Matrix, add_scaled, dot, entries, entries_mut};
use crate::number::{Interval, UNDERFLOW, Upper};
use crate::spacetime::Fault;

/// No step is halved once there are so many over the dimension, held within these limits.
const STEPS: usize = 1 << 15;
const STEP_LIMITS: (usize, usize) = (64, 2048);
/// A dimension has at most so many cells for each step that it may have.
const CELLS_PER_STEP: usize = 16;
/// The level of the first cells, and the narrowest step against the whole range.
const FIRST_LEVEL: u32 = 4;
const NARROWEST: f64 = 1e-9;
/// Steps converge with first order, so nothing finer is tried.
const FINEST: f64 = 1e-4;
/// The factors' fits get this share of the accuracy, since a rare event's norm is far below its size.
const FIT_SHARE: f64 = 1e-3;

/// Turn a cell's Legendre coefficients into those of its two halves.
static HALVES: LazyLock<Vec<Matrix>> =
    LazyLock::new(|| descendants(UNIT, 1).map(|half| restriction(UNIT, half)).collect());

/// A factor's fit, and for each of its cells the first summand in which it counts.
pub(super) struct StepLine {
    cells: Vec<Cell>,
    coefficients: Vec<f64>,
    steps: Vec<usize>,
}

/// A cell with the fitted factor's Legendre coefficients, and the inner term's range.
#[derive(Clone, Copy)]
struct Part {
    cell: Cell,
    coefficients: [f64; TERMS],
    range: Interval,
}

/// Dimensions in a row that are alike.
struct Run {
    count: usize,
    inner: Program,
    axis: Axis,
    parts: Vec<Part>,
}

/// The rising ends of the steps.
struct Levels(Vec<f64>);

/// At least the masses on which each step is the highest, and on which a cell is too wide.
struct Masses {
    by_step: Vec<f64>,
    astray: f64,
}

impl StepLine {
    /// The same in all summands.
    pub fn constant(fit: &Fit) -> StepLine {
        let coefficients: Vec<f64> = fit.pieces.iter().flat_map(|it| it.coefficients()).collect();
        StepLine { cells: fit.cells().collect(), coefficients, steps: vec![0; fit.pieces.len()] }
    }
}

impl Line for StepLine {
    fn cells(&self) -> &[Cell] {
        &self.cells
    }

    fn integrals(&self, tests: Matrix, count: usize) -> Vec<Matrix> {
        let (width, mut sums) = (tests.ncols(), Matrix::zeros((count, tests.ncols())));
        let rows: &mut [f64] = entries_mut(&mut sums);
        for (k, (test, &factor)) in
            entries(&tests).chunks(width).zip(&self.coefficients).enumerate()
        {
            add_scaled(&mut rows[self.steps[k / TERMS] * width..][..width], factor, test);
        }
        (width..rows.len()).for_each(|k| rows[k] += rows[k - width]);
        vec![sums]
    }
}

impl Part {
    fn mass(&self) -> f64 {
        dot(&self.coefficients, &self.coefficients)
    }
}

impl Levels {
    fn count(&self) -> usize {
        self.0.len() - 1
    }

    /// The step of a range, and whether the range reaches below the step before it. The maximum is
    /// never below the first.
    fn place(&self, range: Interval) -> (usize, bool) {
        let step: usize = self.0[1..self.count()].partition_point(|&level| level < range.high);
        (step, step > 1 && range.low < self.0[step - 1])
    }

    fn can_halve(&self, step: usize) -> bool {
        let (low, high) = (self.0[step], self.0[step + 1]);
        high - low > NARROWEST * (self.0[self.count()] - self.0[0]).max(1e-3 * high.abs())
    }

    /// Halves the steps that are most to blame for the errors from a `threshold` on.
    fn halved(&self, ranges: &[Interval], errors: &[f64], threshold: f64) -> Levels {
        let spread = |step: usize| f64::from(self.can_halve(step)) * ranges[step].ball().1;
        let mut levels: Vec<f64> = vec![self.0[0]];
        for (step, ends) in self.0.windows(2).enumerate() {
            let is_blamed = |other: usize| 2.0 * spread(step) >= spread(other);
            let is_due: bool = (errors[step] >= threshold && is_blamed(step.saturating_sub(1)))
                || (errors.get(step + 1).is_some_and(|&it| it >= threshold) && is_blamed(step + 1));
            levels.extend((is_due && self.can_halve(step)).then(|| ends[0].midpoint(ends[1])));
            levels.push(ends[1]);
        }
        Levels(levels)
    }
}

impl Run {
    fn new(setting: &Setting, (mode, inner): (usize, &Program), fit: &Fit, count: usize) -> Run {
        let (inner, axis) = (Formula::from(inner).program(), Axis::from(setting.side(mode)));
        let mut run = Run { count, inner, axis, parts: Vec::new() };
        let part = |piece: &crate::data::piece::Piece| {
            let mut all = piece.coefficients();
            run.part(piece.cell, std::array::from_fn(|_| all.next().unwrap_or(0.0)))
        };
        run.parts = fit.pieces.iter().map(part).collect();
        run.refine(usize::MAX, |part| part.cell.level < FIRST_LEVEL);
        run
    }

    fn part(&self, cell: Cell, coefficients: [f64; TERMS]) -> Part {
        let side: Interval = self.axis.side(span(cell)).range();
        Part { cell, coefficients, range: self.inner.evaluate(|_| side) }
    }

    /// Halves the parts that are due, and their halves, until there are about `most`.
    fn refine(&mut self, most: usize, is_due: impl Fn(&Part) -> bool) {
        let mut open: Vec<Part> = std::mem::take(&mut self.parts);
        open.reverse();
        while let Some(part) = open.pop() {
            if self.parts.len() + open.len() >= most
                || !is_due(&part)
                || self.axis.is_finest(part.cell)
            {
                self.parts.push(part);
                continue;
            }
            for half in [1, 0] {
                let cell =
                    Cell { level: part.cell.level + 1, position: 2 * part.cell.position + half };
                let row = |m: usize| &entries(&HALVES[half as usize])[m * TERMS..][..TERMS];
                open.push(
                    self.part(cell, std::array::from_fn(|m| dot(row(m), &part.coefficients))),
                );
            }
        }
    }

    fn hull(&self) -> Interval {
        self.parts.iter().map(|part| part.range).reduce(Interval::hull).unwrap_or(Interval::ENTIRE)
    }

    fn line(&self, levels: &Levels) -> StepLine {
        StepLine {
            cells: self.parts.iter().map(|part| part.cell).collect(),
            coefficients: self.parts.iter().flat_map(|part| part.coefficients).collect(),
            steps: self.parts.iter().map(|part| levels.place(part.range).0).collect(),
        }
    }
}

impl Masses {
    fn new(runs: &[Run], levels: &Levels) -> Masses {
        // Of the dimensions so far: the masses with all below a step, and with the highest in it.
        let (mut below, mut highest) = (vec![1.0; levels.count()], vec![0.0; levels.count()]);
        let (mut whole, mut astray, mut roundoffs) = (1.0, 0.0, 0);
        for run in runs {
            let (mut masses, mut wide) = (vec![0.0; levels.count()], 0.0);
            for part in &run.parts {
                let (step, is_wide) = levels.place(part.range);
                masses[step] += part.mass();
                wide += f64::from(is_wide) * part.mass();
            }
            for _ in 0..run.count {
                let mut under: f64 = 0.0;
                for ((below, highest), mass) in below.iter_mut().zip(&mut highest).zip(&masses) {
                    *highest = *highest * (under + mass) + *below * mass;
                    *below *= under;
                    under += mass;
                }
                (whole, astray) = (whole * under, astray * under + whole * wide);
            }
            roundoffs += run.count * (run.parts.len() + levels.count() + 4 * TERMS);
        }
        let raised = |mass: f64| {
            ((Upper::roundoffs(roundoffs) + 1.0) * (mass + UNDERFLOW * roundoffs as f64)).to_f64()
        };
        Masses { by_step: highest.into_iter().map(raised).collect(), astray: raised(astray) }
    }
}

/// The runs of dimensions, and at least the relative error of their factors' product.
fn fitted_runs(
    setting: &Setting,
    Composition { modes, inner, .. }: Composition,
    relative: f64,
) -> Result<(Vec<Run>, Upper), Fault> {
    let goal = Goal::absolute(FIT_SHARE * relative / modes.len() as f64);
    let fits: Vec<Arc<Fit>> = setting.for_each_mode(modes, inner, |mode, term| {
        setting.inner_curve(mode, term)?;
        setting.factor_curve(mode).fit(UNIT, goal, setting.monitor).map(Arc::new)
    })?;
    let (mut runs, mut first) = (Vec::new(), 0);
    for alike in fits.chunk_by(Arc::ptr_eq) {
        runs.push(Run::new(setting, (modes[first], &inner[first]), &alike[0], alike.len()));
        first += alike.len();
    }
    // Each halving rounds the coefficients.
    Ok((runs, Upper::compounded(fits.iter().map(|fit| rounding(64) + fit.error))))
}

pub(super) fn in_steps(
    setting: &Setting,
    composition: Composition,
    relative: f64,
) -> Result<Separation, Fault> {
    let (relative, order) = (relative.max(FINEST), composition.modes.len());
    let (mut runs, misfit) = fitted_runs(setting, composition, relative)?;
    let ends = runs.iter().map(Run::hull).map(|range| [range.low, range.high]);
    let [low, high] = ends.fold([f64::NEG_INFINITY; 2], |[a, b], [c, d]| [a.max(c), b.max(d)]);
    let outer = |low: f64, high: f64| composition.outer.evaluate(|_| Interval { low, high });
    let whole: Interval = outer(low, high);
    require_finite(whole.most() + (high - low))?;
    // These ranges are rough, so a function that is undefined on them may yet be sound.
    let curve = setting.outer_curve(composition.outer, (low, high.max(low.next_up())));
    curve.fit(UNIT, Goal::relative(1e-2), setting.monitor).or(Err(Fault::Unresolved))?;
    let (most, swing) =
        ((STEPS / order).clamp(STEP_LIMITS.0, STEP_LIMITS.1), whole.high - whole.low);
    let mut levels = Levels(vec![low, high]);
    loop {
        setting.monitor.proceed()?;
        let Masses { by_step, astray } = Masses::new(&runs, &levels);
        let ranges =
            Vec::from_iter(levels.0.windows(2).map(|ends| outer(ends[0], ends[1]).meet(whole)));
        let (values, radii): (Vec<f64>, Vec<f64>) =
            (0..ranges.len()).map(|k| ranges[k].hull(ranges[k.saturating_sub(1)]).ball()).unzip();
        let weighted = |sizes: &[f64]| -> Vec<f64> {
            sizes.iter().zip(&by_step).map(|(size, mass)| size.abs() * mass.sqrt()).collect()
        };
        let (size, errors) = (norm(weighted(&values)), weighted(&radii));
        let is_open = |k: usize| levels.can_halve(k) || levels.can_halve(k.saturating_sub(1));
        let marked = errors.iter().enumerate().map(|(k, &error)| (error, is_open(k)));
        let finer: Option<Levels> = split_threshold(marked, relative * size)
            .map(|threshold| levels.halved(&ranges, &errors, threshold))
            .filter(|finer| finer.count() > levels.count() && levels.count() < most);
        let error: f64 = norm(errors);
        let Some(finer) = finer else {
            let rises =
                values.iter().zip(values[1..].iter().chain([&0.0])).map(|(a, b)| [a - b, 0.0]);
            let lines =
                runs.iter().flat_map(|run| vec![Arc::new(run.line(&levels)) as _; run.count]);
            let raised: Upper = rounding(values.len() + 4) + 1.0;
            return Ok(Separation {
                numbers: rises.collect(),
                lines: lines.collect(),
                norm: raised * size,
                error: raised * Upper::from(error).hypot(Upper::from(astray).sqrt() * swing)
                    + misfit * whole,
            });
        };
        levels = finer;
        let negligible: f64 = (0.02 * error / swing).powi(2) / order as f64;
        let is_due = |part: &Part| levels.place(part.range).1 && part.mass() > negligible;
        runs.par_iter_mut().for_each(|run| run.refine(CELLS_PER_STEP * most, is_due));
    }
}
