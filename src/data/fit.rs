//! Adaptive approximation by polynomials on dyadic cells.

use super::cells::{TERMS, UNIT, descendants, split_threshold, width};
use super::monitor::Monitor;
use super::piece::Piece;
use super::scale::{largest, norm, ratio};
use crate::basis::{Basis, Cell, End, Piecewise};
use crate::linalg::Matrix;
use crate::number::Upper;
use crate::spacetime::Fault;

/// The most cells in the fit of a factor in one variable.
const MAX_CELLS: usize = 1 << 15;

/// Cells on which a formula may be undefined are halved down to this level, while there are fewer
/// than this many. That serves to refuse bad input; no bound depends on it.
const DOUBT: (u32, usize) = (48, 512);

/// What can be fitted.
pub trait Pieces {
    fn piece(&self, cell: Cell, monitor: &Monitor) -> Result<Piece, Fault>;

    /// A closer look at an open piece before it is halved: whether that can help.
    fn gains_by_halving(&self, _piece: &Piece) -> bool {
        true
    }
}

/// What a fit aims at: the larger of two L2 errors, with a limited number of cells.
#[derive(Clone, Copy)]
pub struct Goal {
    pub relative: f64,
    pub absolute: f64,
    pub cells: usize,
}

impl Goal {
    pub fn relative(relative: f64) -> Goal {
        Goal { relative, absolute: 0.0, cells: MAX_CELLS }
    }

    pub fn absolute(absolute: f64) -> Goal {
        Goal { absolute, ..Goal::relative(0.0) }
    }
}

/// Polynomials on cells that cover an interval, from left to right.
pub struct Fit {
    pub pieces: Vec<Piece>,
    /// The L2 norm of the approximation.
    pub norm: f64,
    /// At least the L2 error.
    pub error: f64,
}

impl Fit {
    pub fn of_pieces(pieces: Vec<Piece>) -> Fit {
        let error: f64 = norm(pieces.iter().map(|piece| piece.error));
        Fit { norm: norm(pieces.iter().map(|piece| piece.norm)), error, pieces }
    }

    /// The function 1 on the unit interval.
    pub fn one() -> Fit {
        Fit::of_pieces(vec![Piece::constant(UNIT, 1, 1.0, 0.0)])
    }

    /// Halves the cells with the largest errors until the goal is met or out of reach.
    pub fn refined(
        mut self,
        source: &impl Pieces,
        goal: Goal,
        monitor: &Monitor,
    ) -> Result<Fit, Fault> {
        while self.pieces.len() < goal.cells {
            let target: f64 = goal.absolute.max(goal.relative * self.norm);
            let errors = self.pieces.iter().map(|piece| (piece.error, piece.open));
            let threshold: f64 = split_threshold(errors, target).unwrap_or(f64::NAN);
            let searching: bool = self.pieces.len() < DOUBT.1;
            let is_due = |piece: &Piece| {
                (piece.open && piece.error >= threshold)
                    || (searching && piece.doubtful && piece.cell.level < DOUBT.0)
            };
            if !self.pieces.iter().any(is_due) {
                break;
            }
            let mut finer: Vec<Piece> = Vec::with_capacity(self.pieces.len() + 8);
            for piece in self.pieces {
                if !is_due(&piece) {
                    finer.push(piece);
                } else if source.gains_by_halving(&piece) {
                    monitor.proceed()?;
                    for half in descendants(piece.cell, 1) {
                        finer.push(source.piece(half, monitor)?);
                    }
                } else {
                    finer.push(Piece { open: false, ..piece });
                }
            }
            self = Fit::of_pieces(finer);
        }
        Ok(self)
    }

    /// The integral over the unit interval for each of its functions, and at least its L1 error
    /// if each piece's is scaled.
    pub fn integrals<const N: usize>(&self, scale: fn(&Piece) -> f64) -> ([f64; N], Upper) {
        let sum = |n: usize| self.pieces.iter().map(|it| it.series[n] * width(it.cell)).sum();
        let rounding = Upper::roundoffs(self.pieces.len().div_ceil(2));
        let error = |piece: &Piece| {
            (Upper::from(piece.error) * scale(piece) + rounding * piece.norm)
                * width(piece.cell).sqrt()
        };
        (std::array::from_fn(sum), self.pieces.iter().map(error).sum())
    }

    /// At least the L2 norm of what is fitted.
    pub fn size(&self) -> f64 {
        self.norm + self.error
    }

    /// The unit of the normalised approximation: zero only if what is fitted is.
    pub fn scale(&self) -> f64 {
        self.norm.max(self.error)
    }

    /// The error in units of the scale.
    pub fn relative_error(&self) -> f64 {
        ratio(self.error, self.scale())
    }

    /// At least the error's component along the approximation, in units of the scale.
    pub fn bias(&self) -> f64 {
        let part = |piece: &Piece| ratio(piece.error, self.scale()) * ratio(piece.norm, self.norm);
        self.pieces.iter().map(part).sum()
    }

    /// The approximation in the given unit.
    pub fn piecewise(&self, unit: f64) -> Piecewise {
        let values = self.pieces.iter().flat_map(Piece::coefficients);
        let values: Vec<f64> = values.map(|value| ratio(value, unit)).collect();
        let rows: usize = TERMS * self.pieces.len();
        let coefficients = Matrix::from_shape_vec((rows, values.len() / rows), values);
        Piecewise {
            cells: self.cells().collect(),
            coefficients: coefficients.expect("whole cells"),
        }
    }

    pub fn cells(&self) -> impl Iterator<Item = Cell> {
        self.pieces.iter().map(|piece| piece.cell)
    }

    /// The largest value at the ends that a basis cannot match, against the norm, or jump against the largest value.
    pub fn roughness(&self, basis: Basis) -> f64 {
        let ends: Vec<f64> =
            self.pieces.iter().flat_map(|piece| [piece.value(0.0), piece.value(1.0)]).collect();
        let (first, last): (f64, f64) = (ends[0], ends[ends.len() - 1]);
        let missed = |(end, value): (End, f64)| match end {
            End::Zero => value,
            End::Free => 0.0,
            End::Inner => last - first,
        };
        let boundary: f64 = largest(basis.ends().into_iter().zip([first, last]).map(missed));
        let jump: f64 = largest(ends[1..].chunks_exact(2).map(|pair| pair[1] - pair[0]));
        ratio(boundary, self.scale()).max(ratio(jump, largest(ends).max(self.scale())))
    }
}
