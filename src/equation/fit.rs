//! A coefficient's factor as a piecewise polynomial, with a proved largest error.

use crate::basis::{Cell, Piecewise};
use crate::formula::{Enclosure, Formula, Program, Side, Validity};
use crate::interpolation::axis::Axis;
use crate::interpolation::cells::{self, TERMS, UNIT, descendants, span, width};
use crate::interpolation::piece::Piece;
use crate::interpolation::scale::largest;
use crate::linalg::{Matrix, poll_interrupt};
use crate::number::{Interval, Upper};
use crate::problem::Flaw;

const MAX_CELLS: usize = 4096;
/// A cell whose largest error is too large, as at a jump, is accepted once its L2 error is below
/// this share of the accuracy.
const NARROW: f64 = 1e-4;
/// Legendre coefficients below this share of the sup norm are rounding errors, and are dropped.
const NOISE: f64 = 1e-14;
/// The roundings of scaling a series, and of comparing two.
const SCALING_ROUNDOFFS: usize = 8;
const COMPARISON_ROUNDOFFS: usize = 32;

/// A factor over its `sup_norm`, on the unit interval.
#[derive(Clone)]
pub struct Function {
    pub piecewise: Piecewise,
    /// At least the largest size of the factor and of its fit.
    pub sup_norm: f64,
    /// The error is the sum of two parts: at least the largest size of one, and the L2 norm of the other.
    pub errors: [Upper; 2],
}

/// At least the largest size of a Legendre series on the unit interval.
fn peak(series: impl IntoIterator<Item = f64>) -> Upper {
    let terms = series.into_iter().enumerate().filter(|(_, term)| *term != 0.0);
    terms.map(|(m, term)| Upper::from((2 * m + 1) as f64).sqrt() * term).sum()
}

/// At least the largest size of a function on a cell over that of its series on the unit interval.
fn narrowness(cell: Cell) -> Upper {
    Upper::power_of_two(cell.level.into()).sqrt()
}

/// At least the largest size of a piece's error.
fn sup_error(piece: &Piece) -> Upper {
    narrowness(piece.cell) * piece.peak_ratio * piece.error
}

impl Function {
    pub fn one() -> Self {
        let coefficients = Matrix::from_shape_fn((TERMS, 1), |(m, _)| f64::from(m == 0));
        Self {
            piecewise: Piecewise { cells: vec![UNIT], coefficients },
            sup_norm: 1.0,
            errors: [Upper::ZERO; 2],
        }
    }

    /// To a share `accuracy` of the largest size. An error says what is wrong, and where.
    pub fn fit(formula: &Formula, side: Interval, accuracy: f64) -> Result<Self, (Flaw, f64)> {
        let (program, axis) = (formula.clone().program(), Axis::from((side.low, side.high)));
        let samples = (0..=64).map(|k| program.run(axis.locate(f64::from(k) / 64.0), 0.0, 0.0));
        let mut size: f64 = largest(samples.filter(|value| value.is_finite()));
        let (mut open, mut pieces, mut errors) =
            (vec![UNIT], Vec::<Piece>::new(), [Upper::ZERO; 2]);
        while let Some(cell) = open.pop() {
            poll_interrupt();
            let position: f64 = axis.locate(span(cell).0);
            let (piece, is_doubtful) = piece_on(&program, axis, cell)?;
            let most: f64 = sup_error(&piece).to_f64();
            size = size.max(piece.series[0].abs().min(f64::MAX) - most);
            let is_finest: bool = axis.is_finest(cell);
            if most.is_finite() && !is_doubtful && (most <= accuracy * size || !piece.open) {
                errors[0] = errors[0].max(most);
            } else if most.is_finite()
                && (is_finest || (!is_doubtful && piece.error <= NARROW * accuracy * size))
            {
                errors[1] = errors[1].hypot(piece.error);
            } else if is_finest || pieces.len() + open.len() > MAX_CELLS {
                return Err((
                    if most.is_finite() { Flaw::TooFast } else { Flaw::Unbounded },
                    position,
                ));
            } else {
                open.extend(descendants(cell, 1).collect::<Vec<Cell>>().into_iter().rev());
                continue;
            }
            pieces.push(piece);
        }
        let sup_norms = pieces.iter().map(|piece| peak(piece.series.clone()) + sup_error(piece));
        let sup_norms = sup_norms.map(Upper::to_f64).zip(&pieces);
        let (sup_norm, worst) = sup_norms.max_by(|a, b| a.0.total_cmp(&b.0)).expect("a cell");
        if !sup_norm.is_finite() {
            return Err((Flaw::Unbounded, axis.locate(cells::point(worst.cell, 0.5))));
        }
        Ok(Self::normalised(&pieces, sup_norm, errors))
    }

    fn normalised(pieces: &[Piece], sup_norm: f64, errors: [Upper; 2]) -> Self {
        let mut coefficients = Matrix::zeros((TERMS * pieces.len(), 1));
        let mut dropped = Upper::ZERO;
        for (k, piece) in pieces.iter().enumerate().filter(|_| sup_norm > 0.0) {
            let series = || piece.series.iter().map(|term| term / sup_norm);
            dropped =
                dropped.max(peak(series().map(|term| if term.abs() < NOISE { term } else { 0.0 })));
            for (m, term) in series().enumerate().filter(|(_, term)| term.abs() >= NOISE) {
                coefficients[[TERMS * k + m, 0]] = term * width(piece.cell).sqrt();
            }
        }
        let piecewise =
            Piecewise { cells: pieces.iter().map(|piece| piece.cell).collect(), coefficients };
        let [sup, narrow] = errors.map(|error| error.over(sup_norm));
        Self {
            piecewise,
            sup_norm,
            errors: [sup + dropped + Upper::roundoffs(SCALING_ROUNDOFFS), narrow],
        }
    }

    /// The multiple of `other` that this is nearest to, and at least their largest distance.
    pub fn as_multiple(&self, other: &Self) -> Option<(f64, Upper)> {
        let [ours, theirs] =
            [self, other].map(|function| function.piecewise.coefficients.column(0));
        let is_alike: bool = self.piecewise.cells == other.piecewise.cells;
        let multiple: Option<f64> = is_alike.then(|| ours.dot(&theirs) / theirs.dot(&theirs));
        let multiple: f64 = multiple.filter(|multiple| multiple.is_finite())?;
        let on_cell = |(k, &cell): (usize, &Cell)| {
            let rows = TERMS * k..TERMS * (k + 1);
            peak(rows.map(|row| ours[row] - multiple * theirs[row])) * narrowness(cell)
        };
        let distances = self.piecewise.cells.iter().enumerate().map(on_cell);
        Some((
            multiple,
            distances.fold(Upper::ZERO, Upper::max) + Upper::roundoffs(COMPARISON_ROUNDOFFS),
        ))
    }
}

/// The piece on a cell, and whether the formula may be undefined on a part of that.
pub fn piece_on(program: &Program, axis: Axis, cell: Cell) -> Result<(Piece, bool), (Flaw, f64)> {
    let side: Side = axis.side(span(cell));
    let nodes: [f64; TERMS] = axis.nodes(cell, &side);
    let samples: [f64; TERMS] = nodes.map(|position| program.run(position, 0.0, 0.0));
    let enclosure: Enclosure<1> = program.enclose(&[side]);
    if let Some(n) = (0..TERMS).filter(|&n| !samples[n].is_finite()).nth(1)
        && axis.positions(cell) > 256.0
    {
        return Err((
            if samples[n].is_nan() { Flaw::Undefined } else { Flaw::Unbounded },
            nodes[n],
        ));
    }
    Ok((Piece::new(cell, &enclosure, &samples), enclosure.validity != Validity::Everywhere))
}
