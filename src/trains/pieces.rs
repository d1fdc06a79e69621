//! A formula in one variable as polynomials between breaks that are doubles, with a proved error.

use super::nodes::Nodes;
use crate::basis::legendre;
use crate::equation::piece_on;
use crate::formula::Program;
use crate::interpolation::axis::Axis;
use crate::interpolation::cells::{TERMS, UNIT};
use crate::interpolation::piece::Piece;
use crate::linalg::{dot, poll_interrupt};
use crate::number::{Interval, Upper};
use crate::problem::Flaw;

const MAX_PIECES: usize = 4096;
/// A round halves only the pieces within this share of the worst error, as the size is still unknown.
const ROUND: f64 = 1e-3;

#[derive(Clone)]
pub struct Pieces {
    pub breaks: Vec<f64>,
    series: Vec<Vec<f64>>,
    /// At least the largest size of the formula and of the fit.
    pub sup_norm: Upper,
    /// The error is the sum of two parts. This is at least the largest size of one.
    pub sup_error: Upper,
    /// At least the L2 norm of the other, which lies on narrow pieces, as at a jump.
    pub narrow_error: Upper,
    /// At least the L1 norm of the whole error.
    pub l1_error: Upper,
}

/// A formula's own uncertainty, such as that of a rounded date, does not fall with the pieces' length. An error below
/// this share of the size is put down to that if halving leaves the second share of it.
const SLIGHT: f64 = 1e-7;
const NO_GAIN: f64 = 0.9;

struct Candidate {
    span: (f64, f64),
    piece: Piece,
    /// Whether the formula may be undefined on a part of it.
    is_doubtful: bool,
    /// Whether its error is slight, and halving has not lessened it.
    is_stuck: bool,
}

impl Candidate {
    fn new(program: &Program, span: (f64, f64)) -> Result<Candidate, (Flaw, f64)> {
        let (piece, is_doubtful) = piece_on(program, Axis::from(span), UNIT)?;
        Ok(Candidate { span, piece, is_doubtful, is_stuck: false })
    }

    fn length(&self) -> Upper {
        (Interval::from(self.span.1) - self.span.0.into()).into()
    }

    fn sup_error(&self) -> f64 {
        (Upper::from(self.piece.peak_ratio) * self.piece.error).to_f64()
    }
}

impl Pieces {
    /// To a share `accuracy` of the largest size. An error says what is wrong, and where.
    pub fn fit(program: &Program, side: (f64, f64), accuracy: f64) -> Result<Pieces, (Flaw, f64)> {
        let mut all: Vec<Candidate> = vec![Candidate::new(program, side)?];
        let finest: f64 = 16.0 * f64::EPSILON * side.0.abs().max(side.1.abs());
        loop {
            poll_interrupt();
            let least = |one: &Candidate| one.piece.series[0].abs() - one.piece.error;
            let size: f64 = all.iter().map(least).fold(0.0, f64::max);
            let is_regular = |one: &Candidate| {
                let most: f64 = one.sup_error();
                most.is_finite()
                    && !one.is_doubtful
                    && (most <= accuracy * size || !one.piece.open || one.is_stuck)
            };
            let is_open = |one: &Candidate| !is_regular(one) && one.span.1 - one.span.0 > finest;
            let errors = all.iter().filter(|one| is_open(one)).map(Candidate::sup_error);
            let Some(worst) = errors.reduce(f64::max) else {
                return Pieces::of(&all, is_regular);
            };
            let mut next: Vec<Candidate> = Vec::with_capacity(2 * all.len());
            let is_full: bool = all.len() > MAX_PIECES;
            for one in all {
                let (start, end) = one.span;
                if !is_open(&one) || one.sup_error() < ROUND * worst {
                    next.push(one);
                } else if is_full {
                    return Err((Flaw::TooFast, start));
                } else {
                    for span in [(start, start.midpoint(end)), (start.midpoint(end), end)] {
                        let half = Candidate::new(program, span)?;
                        let stuck = NO_GAIN * one.sup_error()..SLIGHT * size;
                        next.push(Candidate {
                            is_stuck: stuck.contains(&half.sup_error()),
                            ..half
                        });
                    }
                }
            }
            all = next;
        }
    }

    fn of(
        all: &[Candidate],
        is_regular: impl Fn(&Candidate) -> bool,
    ) -> Result<Pieces, (Flaw, f64)> {
        let mut fit = Pieces {
            breaks: [all[0].span.0].into_iter().chain(all.iter().map(|one| one.span.1)).collect(),
            series: all.iter().map(|one| one.piece.series.clone()).collect(),
            sup_norm: Upper::ZERO,
            sup_error: Upper::ZERO,
            narrow_error: Upper::ZERO,
            l1_error: Upper::ZERO,
        };
        for one in all {
            let terms = one.piece.series.iter().enumerate();
            let peak: Upper =
                terms.map(|(n, &term)| Upper::from((2 * n + 1) as f64).sqrt() * term).sum();
            fit.sup_norm = fit.sup_norm.max(peak + one.sup_error());
            if !fit.sup_norm.to_f64().is_finite() {
                return Err((Flaw::Unbounded, one.span.0));
            }
            fit.l1_error += one.length() * one.piece.error;
            if is_regular(one) {
                fit.sup_error = fit.sup_error.max(one.sup_error());
            } else {
                fit.narrow_error = fit.narrow_error.hypot(one.length().sqrt() * one.piece.error);
            }
        }
        Ok(fit)
    }

    /// In the rows of `nodes`, whose breaks must include these. It is zero in those of the ends.
    pub fn values(&self, nodes: &Nodes) -> Vec<f64> {
        let (mut values, mut polynomials) = (vec![0.0; nodes.count()], [0.0; TERMS]);
        for piece in 0..nodes.pieces() {
            let Some(cell) = nodes.cell(piece, &self.breaks) else { continue };
            let shares = nodes.shares(piece, [self.breaks[cell], self.breaks[cell + 1]]);
            for (row, share) in nodes.rows(piece).zip(shares) {
                legendre(share, &mut polynomials);
                values[row] = dot(&polynomials, &self.series[cell]);
            }
        }
        values
    }

    /// About the value at one place within the breaks.
    pub fn at(&self, place: f64) -> f64 {
        let after: usize = self.breaks.partition_point(|&start| start <= place);
        let (cell, mut polynomials) = (after.clamp(1, self.series.len()) - 1, [0.0; TERMS]);
        let (start, end) = (self.breaks[cell], self.breaks[cell + 1]);
        legendre((place - start) / (end - start), &mut polynomials);
        dot(&polynomials, &self.series[cell])
    }

    /// At least the root mean square of the error under any probability density below `1 / width`,
    /// over `sup_norm`.
    pub fn relative_error(&self, width: f64) -> Upper {
        match self.sup_error + self.narrow_error * Upper::ONE.over(width).sqrt() {
            error if error > Upper::ZERO => error.over(self.sup_norm.magnitude()),
            _ => Upper::ZERO,
        }
    }
}
