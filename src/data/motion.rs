//! How fast the shape of a moving source turns. This guides the grouping; no bound rests on it.

use super::cells::{self, GAUSS, width};
use super::curve::Curve;
use super::fit::Fit;
use super::scale::{norm, power, ratio};
use super::slice::Slicer;
use crate::basis::Cell;
use crate::cluster::Crew;
use crate::number::Magnitude;
use crate::spacetime::Fault;

/// The nodes of the two-point Gauss rule.
const NODES: [f64; 2] = [0.211_324_865_405_187_1, 0.788_675_134_594_812_9];

/// The step that measures a speed, as a part of the time cell.
const STEP: f64 = 1.0 / 64.0;

/// The fractional parts of its multiples spread evenly, whatever their stride.
const GOLDEN: f64 = 0.618_033_988_749_894_9;

/// The source on half a time cell.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Turn {
    /// A time within it, and its L2 norm in space then.
    pub time: f64,
    pub size: Magnitude,
    /// The angle through which its shape turns.
    pub angle: f64,
}

impl Slicer<'_> {
    /// Two for each cell, which comes with whether it is unresolved. Rejects moving factors that
    /// are defective.
    pub fn turns(&self, cells: &[(Cell, bool)], crew: Crew) -> Result<Vec<Turn>, Fault> {
        let moments = cells.iter().flat_map(|&(cell, unresolved)| {
            // A cell that spans whole periods would show the same phases as all others.
            let shift: f64 = (GOLDEN * (cell.position % (1 << 20) + 1) as f64).fract();
            let (nodes, step) = match unresolved {
                true => {
                    ([0.0, 0.5].map(|half| half + (0.5 - STEP) * shift), STEP * (1.0 - 0.5 * shift))
                }
                false => (NODES, STEP),
            };
            nodes.map(|node| ([node, node + step].map(|local| cells::point(cell, local)), step))
        });
        crew.map(&Vec::from_iter(moments), |&(times, step)| self.turn(times, step))
    }

    fn turn(&self, [time, later]: [f64; 2], step: f64) -> Result<Turn, Fault> {
        if !self.term.time_factor.value(time).is_normal() {
            return Ok(Turn { time, size: 0.0.into(), angle: 0.0 });
        }
        let mut size: Magnitude = self.weight * self.term.time_factor.value(time).abs().into();
        let mut squares: f64 = 0.0;
        for moving_factor in &self.term.moving_factors {
            let (before, fit) = self.profile(moving_factor, time)?;
            let t: f64 = self.term.time_factor.axis.locate(later);
            let after = Curve::profile(&moving_factor.expression, moving_factor.interval, t);
            size = size * power(fit.scale(), moving_factor.modes.len());
            squares += moving_factor.modes.len() as f64 * chord(&fit, [before, after]).powi(2);
        }
        Ok(Turn { time, size, angle: squares.sqrt() / (2.0 * step) })
    }
}

/// The distance between two normalised curves, whatever their signs, by quadrature on a fit's cells.
fn chord(fit: &Fit, curves: [Curve; 2]) -> f64 {
    let [before, after] = curves.map(|curve| {
        let weighted = |(cell, (&node, root)): (Cell, (&f64, &f64))| {
            let value: f64 = curve.value(cells::point(cell, node));
            if value.is_finite() { value * root * width(cell).sqrt() } else { 0.0 }
        };
        let rule = |cell: Cell| std::iter::repeat(cell).zip(GAUSS.nodes.iter().zip(&GAUSS.roots));
        let values: Vec<f64> = fit.cells().flat_map(rule).map(weighted).collect();
        let length: f64 = norm(values.iter().copied());
        values.into_iter().map(|value| ratio(value, length)).collect::<Vec<f64>>()
    });
    let distance = |sign: f64| norm(before.iter().zip(&after).map(|(a, b)| a + sign * b));
    distance(1.0).min(distance(-1.0))
}
