//! Adaptive piecewise polynomial approximation of a curve.

use super::DataError;
use super::cells::{self, TERMS, UNIT, descendants, split_threshold};
use super::curve::{Curve, Flaw};
use super::piece::Piece;
use super::scale::{largest, norm, ratio};
use crate::basis::{Cell, Piecewise};
use crate::linalg::Matrix;

/// No cell is split once there are this many, even if a singularity is not yet isolated.
const MAX_CELLS: usize = 8192;

/// The part of the target that features too small to follow may take.
const UNFOLLOWED: f64 = 0.25;

/// What a fit aims at: the larger of two L2 errors, with limited work.
#[derive(Clone, Copy)]
pub struct Goal {
    pub relative: f64,
    pub absolute: f64,
    /// Once there are this many, cells are split only to isolate singularities.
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
    /// The L2 error.
    pub error: f64,
    /// Whether the search found something that the samples had missed.
    pub surprised: bool,
}

impl Fit {
    pub fn new(curve: &impl Curve, whole: Cell, goal: Goal) -> Result<Fit, DataError> {
        Fit::from_cells(curve, &[whole], goal)
    }

    /// The fit that starts from `cells`, which cover an interval from left to right.
    pub fn from_cells(curve: &impl Curve, cells: &[Cell], goal: Goal) -> Result<Fit, DataError> {
        let pieces = cells.iter().map(|&cell| Piece::new(curve, cell));
        let mut fit: Fit = Fit::of_pieces(pieces.collect::<Result<_, _>>()?, false);
        // Room is left for what the search will count.
        let mut share: f64 = 1.0 - UNFOLLOWED;
        loop {
            let target: f64 = goal.absolute.max(goal.relative * fit.norm);
            let limit: usize = if fit.error.is_infinite() { MAX_CELLS } else { goal.cells };
            let errors = fit.pieces.iter().map(|piece| (piece.error, piece.is_open()));
            if fit.pieces.len() < limit
                && let Some(threshold) = split_threshold(errors, share * target)
            {
                fit = Fit::of_pieces(split(curve, fit.pieces, threshold)?, fit.surprised);
            } else if fit.pieces.iter().any(|piece| piece.unsearched) {
                (fit, share) = (fit.searched(curve, target), 1.0);
            } else {
                return fit.require_finite(curve);
            }
        }
    }

    fn searched(mut self, curve: &impl Curve, target: f64) -> Fit {
        let negligible: f64 = UNFOLLOWED * target / (self.pieces.len() as f64).sqrt();
        for piece in &mut self.pieces {
            let before: f64 = piece.error;
            piece.search(curve, negligible);
            self.surprised |= piece.error > 3.0 * (before + negligible);
        }
        Fit::of_pieces(self.pieces, self.surprised)
    }

    /// The function 1 on the unit interval.
    pub fn one() -> Fit {
        Fit::of_pieces(vec![Piece::constant(UNIT, 1.0, 0.0)], false)
    }

    fn of_pieces(pieces: Vec<Piece>, surprised: bool) -> Fit {
        let error: f64 = norm(pieces.iter().map(|piece| piece.error));
        Fit { norm: norm(pieces.iter().map(|piece| piece.norm)), error, pieces, surprised }
    }

    fn require_finite(self, curve: &impl Curve) -> Result<Fit, DataError> {
        match self.pieces.iter().max_by(|a, b| a.error.total_cmp(&b.error)) {
            Some(worst) if !self.size().is_finite() => {
                Err(curve.reject(Flaw::NotSquareIntegrable, cells::point(worst.cell, 0.5)))
            }
            _ => Ok(self),
        }
    }

    /// At least the L2 norm of the curve.
    pub fn size(&self) -> f64 {
        self.norm + self.error
    }

    /// The unit of the normalised approximation: zero only if the curve is.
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
        let values =
            self.pieces.iter().flat_map(Piece::coefficients).map(|value| ratio(value, unit));
        let coefficients = Matrix::from_shape_vec((TERMS * self.pieces.len(), 1), values.collect());
        Piecewise {
            cells: self.cells().collect(),
            coefficients: coefficients.expect("whole cells"),
        }
    }

    pub fn cells(&self) -> impl Iterator<Item = Cell> {
        self.pieces.iter().map(|piece| piece.cell)
    }

    /// The largest boundary value against the norm, or jump against the largest value.
    pub fn roughness(&self) -> f64 {
        let ends: Vec<f64> =
            self.pieces.iter().flat_map(|piece| [piece.value(0.0), piece.value(1.0)]).collect();
        let boundary: f64 = largest([ends[0], ends[ends.len() - 1]]);
        let jump: f64 = largest(ends[1..].chunks_exact(2).map(|pair| pair[1] - pair[0]));
        ratio(boundary, self.scale()).max(ratio(jump, largest(ends).max(self.scale())))
    }
}

fn split(curve: &impl Curve, pieces: Vec<Piece>, threshold: f64) -> Result<Vec<Piece>, DataError> {
    let mut finer: Vec<Piece> = Vec::with_capacity(pieces.len() + 8);
    for piece in pieces {
        if piece.is_open() && piece.error >= threshold {
            for half in descendants(piece.cell, 1) {
                finer.push(Piece::new(curve, half)?);
            }
        } else {
            finer.push(piece);
        }
    }
    Ok(finer)
}
