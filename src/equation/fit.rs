//! A coefficient's factor as a piecewise polynomial, with a proved largest error.

use crate::basis::{Cell, Piecewise};
use crate::formula::{Enclosure, Formula, Program, Side, Validity};
use crate::interpolation::axis::Axis;
use crate::interpolation::cells::{self, TERMS, UNIT, descendants, span, width};
use crate::interpolation::piece::Piece;
use crate::interpolation::scale::{ROUNDING, largest};
use crate::linalg::Matrix;
use crate::number::Interval;
use crate::problem::Flaw;

const MAX_CELLS: usize = 4096;
/// A cell whose largest error is too large, as at a jump, is accepted once its L2 error is below
/// this share of the accuracy.
const NARROW: f64 = 1e-4;
/// Legendre coefficients below this share of the height are rounding errors, and are dropped.
const NOISE: f64 = 1e-14;

/// A factor over its `height`, on the unit interval.
#[derive(Clone)]
pub struct Function {
    pub piecewise: Piecewise,
    /// At least the largest size of the factor and of its fit.
    pub height: f64,
    /// The error is the sum of two parts: at least the largest size of one, and the L2 norm of the other.
    pub errors: [f64; 2],
}

/// At least the largest size of a Legendre series on the unit interval.
fn peak(series: impl IntoIterator<Item = f64>) -> f64 {
    let terms =
        series.into_iter().enumerate().map(|(m, term)| term.abs() * ((2 * m + 1) as f64).sqrt());
    (1.0 + ROUNDING) * terms.sum::<f64>()
}

impl Function {
    pub fn one() -> Self {
        let coefficients = Matrix::from_shape_fn((TERMS, 1), |(m, _)| f64::from(m == 0));
        Self {
            piecewise: Piecewise { cells: vec![UNIT], coefficients },
            height: 1.0,
            errors: [0.0; 2],
        }
    }

    /// To a share `accuracy` of the largest size. An error says what is wrong, and where.
    pub fn fit(formula: &Formula, side: Interval, accuracy: f64) -> Result<Self, (Flaw, f64)> {
        let (program, axis) = (formula.clone().program(), Axis::from((side.low, side.high)));
        let samples = (0..=64).map(|k| program.run(axis.locate(f64::from(k) / 64.0), 0.0, 0.0));
        let mut size: f64 = largest(samples.filter(|value| value.is_finite()));
        let (mut open, mut pieces, mut errors) = (vec![UNIT], Vec::<Piece>::new(), [0.0_f64; 2]);
        while let Some(cell) = open.pop() {
            let position: f64 = axis.locate(span(cell).0);
            let (piece, is_doubtful) = piece_on(&program, axis, cell)?;
            let most: f64 = piece.peak_ratio * piece.error / width(cell).sqrt();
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
        let own = |piece: &Piece| {
            peak(piece.series.clone()) + piece.peak_ratio * piece.error / width(piece.cell).sqrt()
        };
        let worst: &Piece = pieces.iter().max_by(|a, b| own(a).total_cmp(&own(b))).expect("a cell");
        let place: f64 = axis.locate(cells::point(worst.cell, 0.5));
        let height: f64 = own(worst);
        if !height.is_finite() {
            return Err((Flaw::Unbounded, place));
        }
        Ok(Self::normalised(&pieces, height.max(f64::MIN_POSITIVE), errors))
    }

    fn normalised(pieces: &[Piece], height: f64, errors: [f64; 2]) -> Self {
        let mut coefficients = Matrix::zeros((TERMS * pieces.len(), 1));
        let mut dropped: f64 = 0.0;
        for (k, piece) in pieces.iter().enumerate() {
            let series = || piece.series.iter().map(|term| term / height);
            dropped =
                dropped.max(peak(series().map(|term| if term.abs() < NOISE { term } else { 0.0 })));
            for (m, term) in series().enumerate().filter(|(_, term)| term.abs() >= NOISE) {
                coefficients[[TERMS * k + m, 0]] = term * width(piece.cell).sqrt();
            }
        }
        let piecewise =
            Piecewise { cells: pieces.iter().map(|piece| piece.cell).collect(), coefficients };
        Self {
            piecewise,
            height,
            errors: [errors[0] / height + dropped + ROUNDING, errors[1] / height],
        }
    }

    /// The multiple of `other` that this is nearest to, and at least their largest distance.
    pub fn as_multiple(&self, other: &Self) -> Option<(f64, f64)> {
        let [own, theirs] = [self, other].map(|function| function.piecewise.coefficients.column(0));
        (self.piecewise.cells == other.piecewise.cells).then(|| {
            let multiple: f64 = own.dot(&theirs) / theirs.dot(&theirs).max(f64::MIN_POSITIVE);
            let on_cell = |(k, &cell): (usize, &Cell)| {
                let rows = TERMS * k..TERMS * (k + 1);
                peak(rows.map(|row| own[row] - multiple * theirs[row])) / width(cell).sqrt()
            };
            (
                multiple,
                largest(self.piecewise.cells.iter().enumerate().map(on_cell)) + 4.0 * ROUNDING,
            )
        })
    }
}

/// The piece on a cell, and whether the formula may be undefined on a part of that.
fn piece_on(program: &Program, axis: Axis, cell: Cell) -> Result<(Piece, bool), (Flaw, f64)> {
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
