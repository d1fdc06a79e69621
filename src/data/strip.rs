//! A moving factor on one time cell: a polynomial of degree 6 in time on each cell in space.

use super::axis::Axis;
use super::cells::{self, TERMS, span, width};
use super::curve::{Curve, is_faulty, rejection};
use super::estimate::UNBOUNDED;
use super::fit::{Fit, Goal, Pieces};
use super::monitor::Monitor;
use super::piece::Piece;
use super::terms::MovingFactor;
use crate::basis::Cell;
use crate::formula::{Enclosure, OverTime, Program, Side, Step};
use crate::spacetime::Fault;
use crate::wording::excerpt;

/// The most cells in space.
const MAX_CELLS: usize = 8192;
/// More cells than this without an enclosure hold no isolated singularities.
const MAX_ESTIMATES: usize = 16;

pub struct Strip<'a> {
    moving_factor: &'a MovingFactor,
    formula: OverTime<'a, TERMS>,
    time_level: u32,
}

impl<'a> Strip<'a> {
    pub fn new(moving_factor: &'a MovingFactor, time_factor: Axis, cell: Cell) -> Strip<'a> {
        let time: Side = time_factor.side(span(cell));
        let formula = OverTime::new(&moving_factor.program, time, time_factor.nodes(cell, &time));
        Strip { moving_factor, formula, time_level: cell.level }
    }

    /// A fit that starts from these cells. Its error includes that of time, and may be infinite.
    pub fn fit(&self, cells: &[Cell], goal: Goal, monitor: &Monitor) -> Result<Fit, Fault> {
        let pieces = cells.iter().map(|&cell| self.piece(cell, monitor));
        self.refine(Fit::of_pieces(pieces.collect::<Result<_, _>>()?), goal, monitor)
    }

    pub fn refine(&self, fit: Fit, goal: Goal, monitor: &Monitor) -> Result<Fit, Fault> {
        fit.refined(self, Goal { cells: MAX_CELLS, ..goal }, monitor)
    }

    /// Puts twice the largest norm at three times in place of each infinite error.
    pub fn estimate(&self, mut fit: Fit, monitor: &Monitor) -> Result<Fit, Fault> {
        let MovingFactor { expression, interval, .. } = self.moving_factor;
        let unknown = fit.pieces.iter_mut().filter(|piece| piece.error.is_infinite());
        let unknown: Vec<&mut Piece> = unknown.collect();
        let isolated: bool = unknown.len() <= MAX_ESTIMATES;
        for piece in unknown {
            monitor.note_estimate(format!("the singularity of `{}`", excerpt(expression.text())));
            let mut error: f64 = if isolated { 0.0 } else { UNBOUNDED };
            for &t in self.formula.times.iter().step_by(3).filter(|_| isolated) {
                let goal = Goal { cells: 512, ..Goal::relative(0.1) };
                let profile: Fit =
                    Curve::profile(expression, *interval, t).fit(piece.cell, goal, monitor)?;
                error = error.max(2.0 * profile.size());
            }
            *piece = Piece { open: false, ..Piece::constant(piece.cell, TERMS, 0.0, error) };
        }
        Ok(Fit::of_pieces(fit.pieces))
    }

    /// The error that time alone causes at one place, as a root mean square.
    fn error_in_time(&self, point: f64) -> f64 {
        let place: Side = Axis::from(self.moving_factor.interval).side((point, point));
        let line: Enclosure<2> = self.formula.enclose(place);
        line.interpolation_error().min(line.range.ball().1).min(line.size)
    }
}

impl Pieces for Strip<'_> {
    fn piece(&self, cell: Cell, _: &Monitor) -> Result<Piece, Fault> {
        let MovingFactor { expression, program, interval, .. } = self.moving_factor;
        let axis = Axis::from(*interval);
        let side: Side = axis.side(span(cell));
        let nodes: [f64; TERMS] = axis.nodes(cell, &side);
        let place = |k: usize| [nodes[k / TERMS], self.formula.times[k % TERMS]];
        let rows: [[f64; TERMS]; TERMS] = nodes.map(|x| self.formula.values(x));
        let (samples, time) = (rows.as_flattened(), &self.formula.time);
        // A singular curve can pass through a node in each row and column.
        let faulty = (0..samples.len()).filter(|&k| is_faulty(program, samples[k], place(k)));
        if axis.positions(cell) > 256.0
            && time.length.low > 64.0 * time.noise
            && let Some(k) = faulty.into_iter().nth(3 * TERMS)
        {
            return Err(rejection(expression, samples[k], place(k)));
        }
        let piece: Piece = Piece::new(cell, &self.formula.enclose(side), samples);
        Ok(Piece { open: piece.open && !axis.is_finest(cell), ..piece })
    }

    /// Halving in space helps only while the error is well above that of time alone.
    fn gains_by_halving(&self, piece: &Piece) -> bool {
        // A singularity that only touches a corner is no nearer to an enclosure in a smaller box.
        if piece.error.is_infinite() && piece.cell.level > self.time_level + 2 {
            let side: Side = Axis::from(self.moving_factor.interval).side(span(piece.cell));
            let middle: Program =
                self.moving_factor.program.bind(Step::T, self.formula.times[TERMS / 2]);
            if middle.enclose(&[side]).size.is_finite() {
                return false;
            }
        }
        let error: f64 = piece.error / width(piece.cell).sqrt();
        let helps = |local: f64| error > 3.0 * self.error_in_time(cells::point(piece.cell, local));
        piece.unresolved || helps(0.25) || helps(0.75)
    }
}
