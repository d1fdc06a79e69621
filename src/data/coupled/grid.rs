//! One dimension's cells, on which a function is interpolated whatever its other arguments are.

use super::Setting;
use crate::basis::Cell;
use crate::data::axis::Axis;
use crate::data::cells::{GAUSS, TERMS, UNIT, descendants, span, split_threshold, width};
use crate::data::fit::Goal;
use crate::data::scale::norm;
use crate::formula::Program;
use crate::number::Interval;
use crate::spacetime::Fault;

pub struct GridLine {
    pub cells: Vec<Cell>,
    pub nodes: Vec<f64>,
    /// The dimension's factor in the orthonormal Lagrange polynomials.
    pub factor: Vec<f64>,
    /// At least the L2 error of interpolating along this dimension.
    pub error: f64,
}

struct MeasuredCell {
    cell: Cell,
    error: f64,
    can_split: bool,
}

impl GridLine {
    /// For a function of `x`, and of further arguments that may have any values in their `range`.
    pub(super) fn new(
        setting: &Setting,
        mode: usize,
        whole: &Program,
        range: impl Fn(usize) -> Interval,
        goal: Goal,
    ) -> Result<GridLine, Fault> {
        let axis = Axis::from(setting.side(mode));
        let measured = |cell: Cell| {
            let enclosure = whole.enclose_along(axis.side(span(cell)), &range);
            let error: f64 = enclosure.derivatives[0] + enclosure.roughness + enclosure.rounding;
            let would_gain: bool = error > 8.0 * enclosure.rounding || error.is_infinite();
            let can_split: bool = would_gain && !axis.is_finest(cell);
            MeasuredCell { cell, error: error * width(cell).sqrt(), can_split }
        };
        let mut pieces: Vec<MeasuredCell> = vec![measured(UNIT)];
        while pieces.len() < goal.cells
            && let errors = pieces.iter().map(|piece| (piece.error, piece.can_split))
            && let Some(threshold) = split_threshold(errors, goal.absolute)
        {
            setting.monitor.proceed()?;
            let halved = |piece: MeasuredCell| match piece.can_split && piece.error >= threshold {
                true => descendants(piece.cell, 1).map(measured).collect(),
                false => vec![piece],
            };
            pieces = pieces.into_iter().flat_map(halved).collect();
        }
        let error: f64 = norm(pieces.iter().map(|piece| piece.error));
        let cells: Vec<Cell> = pieces.iter().map(|piece| piece.cell).collect();
        let nodes: Vec<f64> =
            cells.iter().flat_map(|&cell| axis.nodes(cell, &axis.side(span(cell)))).collect();
        let factor: Program = setting.factor(mode).program();
        let value = |(k, &x): (usize, &f64)| {
            factor.run(x, 0.0, 0.0) * GAUSS.roots[k % TERMS] * width(cells[k / TERMS]).sqrt()
        };
        Ok(GridLine { factor: nodes.iter().enumerate().map(value).collect(), cells, nodes, error })
    }
}
