//! A function of two or three coordinates: interpolated on a grid of boxes, and split by SVDs.

use std::array::from_fn;

use ndarray::{ArrayD, IxDyn, aview1};

use super::{Leaf, Setting, Summands};
use crate::basis::{Cell, Piecewise};
use crate::data::axis::Axis;
use crate::data::cells::{GAUSS, TERMS, UNIT, descendants, span, width};
use crate::data::curve::rejection;
use crate::data::product::cost_threshold;
use crate::data::scale::{largest, norm, rounding};
use crate::data::try_all;
use crate::formula::{Enclosure, Formula, Program, Side, Step, Validity};
use crate::linalg::{Matrix, Svd, as_matrix, product, svd};
use crate::number::Upper;
use crate::spacetime::Fault;

/// No side is refined once the grid has this many boxes, for two and for three sides.
const MAX_BOXES: [usize; 2] = [6000, 2500];
/// The most cells of one side, and the most summands.
const MAX_CELLS: usize = 256;
const MAX_SUMMANDS: usize = 512;

/// A number, and for each side a unit vector.
pub type RankOneTerm = (f64, Vec<Vec<f64>>);

pub struct Decomposition {
    cells: Vec<Vec<Cell>>,
    summands: Vec<RankOneTerm>,
    error: Upper,
}

struct BoxGrid<'a, const D: usize> {
    setting: &'a Setting<'a>,
    program: Program,
    axes: [Axis; D],
    cells: [Vec<Cell>; D],
}

/// The digits of `number`, the last of which runs fastest.
fn digits<const D: usize>(mut number: usize, bases: [usize; D]) -> [usize; D] {
    let mut digits: [usize; D] = [0; D];
    for (digit, base) in digits.iter_mut().zip(bases).rev() {
        (*digit, number) = (number % base, number / base);
    }
    digits
}

impl<'a, const D: usize> BoxGrid<'a, D> {
    fn new(setting: &'a Setting<'a>) -> Self {
        let modes: &[usize] = &setting.coupled.part.modes;
        let factor =
            |side: usize| setting.factor(modes[side]).replacing(Step::X, &Step::Part(side).into());
        let whole: Formula = (0..D)
            .fold(setting.coupled.part.renumbered().into(), |all: Formula, side| {
                all * factor(side)
            });
        let axes: [Axis; D] = from_fn(|side| setting.side(modes[side]).into());
        BoxGrid { setting, program: whole.program(), axes, cells: from_fn(|_| vec![UNIT]) }
    }

    fn counts(&self) -> [usize; D] {
        from_fn(|side| self.cells[side].len())
    }

    /// A box's cells and sides, its enclosure, and the root of its volume.
    fn enclose(&self, number: usize) -> ([(Cell, Side); D], Enclosure<D>, f64) {
        let place: [usize; D] = digits(number, self.counts());
        let cells: [Cell; D] = from_fn(|side| self.cells[side][place[side]]);
        let sides: [Side; D] = from_fn(|side| self.axes[side].side(span(cells[side])));
        (
            from_fn(|side| (cells[side], sides[side])),
            self.program.enclose(&sides),
            cells.map(width).iter().product::<f64>().sqrt(),
        )
    }

    /// Halves the cells that are most to blame, until the target is met or the grid is full.
    fn refine(&mut self, target: f64) -> Result<(), Fault> {
        loop {
            let (count, mut blames) =
                (self.counts().iter().product(), self.counts().map(|cells| vec![0.0_f64; cells]));
            let boxes: Vec<(f64, [f64; D])> = try_all(0..count, |number| {
                self.setting.monitor.proceed()?;
                let (_, enclosure, root) = self.enclose(number);
                let without_fit = enclosure.range.ball().1.min(enclosure.size);
                let error = enclosure.interpolation_error().min(without_fit).min(1e150);
                let reducible =
                    |side: usize| (enclosure.derivatives[side] + enclosure.roughness).min(error);
                let share = |part: f64| if part > enclosure.rounding { root * part } else { 0.0 };
                Ok((root * error, from_fn(reducible).map(share)))
            })?;
            for (number, (_, shares)) in boxes.iter().enumerate() {
                for (side, cell) in digits(number, self.counts()).into_iter().enumerate() {
                    let is_open = self.cells[side].len() < MAX_CELLS
                        && !self.axes[side].is_finest(self.cells[side][cell]);
                    blames[side][cell] =
                        blames[side][cell].hypot(if is_open { shares[side] } else { 0.0 });
                }
            }
            let worst = largest(blames.iter().flatten().copied());
            if norm(boxes.iter().map(|found| found.0)) <= target
                || count >= MAX_BOXES[D - 2]
                || worst == 0.0
            {
                return Ok(());
            }
            let side = (0..D).rev().find(|&side| blames[side].contains(&worst)).unwrap_or(0);
            let halved =
                |(&cell, &blame): (&Cell, &f64)| descendants(cell, u32::from(blame >= worst / 4.0));
            self.cells[side] =
                self.cells[side].iter().zip(&blames[side]).flat_map(halved).collect();
        }
    }

    /// The coefficients in the orthonormal Lagrange polynomials, and at least their error.
    fn values(&self) -> Result<(ArrayD<f64>, f64), Fault> {
        let mut values: ArrayD<f64> =
            ArrayD::zeros(IxDyn(&self.counts().map(|cells| TERMS * cells)));
        let mut errors: Vec<Upper> = Vec::new();
        for number in 0..self.counts().iter().product() {
            self.setting.monitor.proceed()?;
            let ((sides, enclosure, root), place) =
                (self.enclose(number), digits(number, self.counts()));
            let nodes: [[f64; TERMS]; D] =
                from_fn(|side| self.axes[side].nodes(sides[side].0, &sides[side].1));
            let line = |row: usize| -> [f64; TERMS] {
                let at: [usize; D] = digits(TERMS * row, [TERMS; D]);
                self.program.evaluate(|step| match step {
                    Step::Part(side) if side < D - 1 => [nodes[side][at[side]]; TERMS],
                    _ => nodes[D - 1],
                })
            };
            let mut samples: Vec<f64> = (0..TERMS.pow(D as u32 - 1)).flat_map(line).collect();
            if enclosure.validity == Validity::Nowhere
                || 2 * samples.iter().filter(|value| value.is_nan()).count() > samples.len()
            {
                return Err(rejection(&self.setting.coupled.source, f64::NAN, [f64::NAN; 2]));
            }
            let ((middle, radius), mut error) =
                (enclosure.range.ball(), enclosure.interpolation_error());
            if error >= radius || samples.iter().any(|value| !value.is_finite()) {
                samples.fill(middle);
                error = radius.min(enclosure.size + middle.abs());
            }
            errors.push((rounding(1) * largest(samples.iter().copied()) + error) * root);
            for (k, sample) in samples.into_iter().enumerate() {
                let at: [usize; D] = digits(k, [TERMS; D]);
                let position: [usize; D] = from_fn(|side| TERMS * place[side] + at[side]);
                values[&position[..]] =
                    sample * root * at.map(|node| GAUSS.roots[node]).iter().product::<f64>();
            }
        }
        Ok((values, Upper::norm(errors).to_f64()))
    }

    fn decomposed(mut self, target: f64) -> Result<Decomposition, Fault> {
        self.refine(0.6 * target)?;
        let (values, error) = self.values()?;
        let (budget, entries) =
            ((target - error).max(0.3 * error), values.as_slice().expect("row by row"));
        let (mut summands, mut dropped) = (Vec::new(), 0.0);
        if error.is_finite() {
            dropped =
                split((1.0, Vec::new()), entries, values.shape(), 0.3 * budget, &mut summands)?;
        }
        summands.sort_by(|a, b| b.0.total_cmp(&a.0));
        let cost = |(number, _): &RankOneTerm| (number / budget).powi(2);
        let threshold = cost_threshold(summands.iter().map(cost).collect(), 0.8);
        let kept = summands.partition_point(|term| cost(term) >= threshold).min(MAX_SUMMANDS);
        dropped = dropped.hypot(norm(summands[kept..].iter().map(|(number, _)| *number)));
        summands.truncate(kept);
        let rounding: Upper = rounding(values.shape().iter().sum()) * norm(entries.iter().copied());
        Ok(Decomposition { cells: self.cells.into(), summands, error: rounding + error + dropped })
    }
}

/// Appends mutually orthogonal summands for `start` times the array, but for its weakest directions
/// within `budget`, and returns the norm of those.
pub fn split(
    start: RankOneTerm,
    entries: &[f64],
    shape: &[usize],
    budget: f64,
    found: &mut Vec<RankOneTerm>,
) -> Result<f64, Fault> {
    if shape.len() == 1 {
        found.push((start.0, [start.1, vec![entries.to_vec()]].concat()));
        return Ok(0.0);
    }
    let Svd { left, values, right } = svd(as_matrix(entries, entries.len() / shape[0]))?;
    let (mut rank, mut dropped) = (values.len(), 0.0_f64);
    while rank > 0 && dropped.hypot(start.0 * values[rank - 1]) <= budget {
        (rank, dropped) = (rank - 1, dropped.hypot(start.0 * values[rank - 1]));
    }
    for (k, value) in values[..rank].iter().enumerate() {
        let next: RankOneTerm =
            (start.0 * value, [start.1.clone(), vec![left.column(k).to_vec()]].concat());
        dropped = dropped.hypot(split(next, &right.row(k).to_vec(), &shape[1..], 0.0, found)?);
    }
    Ok(dropped)
}

impl Decomposition {
    pub fn new(setting: &Setting, target: f64) -> Result<Decomposition, Fault> {
        match setting.coupled.part.modes.len() {
            2 => BoxGrid::<2>::new(setting).decomposed(target),
            _ => BoxGrid::<3>::new(setting).decomposed(target),
        }
    }
}

impl Summands for Decomposition {
    fn numbers(&self) -> Vec<[f64; 2]> {
        self.summands.iter().map(|summand| [summand.0, 0.0]).collect()
    }

    fn error(&self) -> Upper {
        self.error
    }

    fn leaves(
        &self,
        setting: &Setting,
        summand: usize,
        tolerance: f64,
    ) -> Result<Vec<Leaf>, Fault> {
        let rotation: Matrix = &GAUSS.analysis / &aview1(&GAUSS.roots);
        let leaf = |((vector, cells), &mode): ((&Vec<f64>, &Vec<Cell>), &usize)| {
            let by_cell = product(as_matrix(vector, TERMS), rotation.t());
            let coefficients: Matrix =
                by_cell.into_shape_with_order((vector.len(), 1)).expect("equal sizes");
            let function = Piecewise { cells: cells.clone(), coefficients };
            Leaf::new(setting.space.bases[mode], &function, rounding(4), tolerance)
        };
        let sides = self.summands[summand].1.iter().zip(&self.cells);
        Ok(sides.zip(&setting.coupled.part.modes).map(leaf).collect())
    }
}
