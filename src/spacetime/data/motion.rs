//! A quick look at a moving source: how large it is, and how fast its shape turns.

use super::cells::{self, GAUSS, UNIT, common_cells, descendants, width};
use super::curve::{Curve, Section, Span, Track, locate, locate_span};
use super::fit::{Fit, Goal};
use super::scale::{largest, norm, power, ratio};
use super::terms::{Mover, MovingTerm};
use super::{DataError, try_all};
use crate::basis::Cell;
use crate::magnitude::Magnitude;
use crate::problem::Enclosure;
use crate::spacetime::Model;

/// Places, without a pattern, at which each mover is followed through time.
const TRACKS: [f64; 3] = [0.183_012_7, 0.527_864_1, 0.809_016_9];

/// The nodes of the two-point Gauss rule.
const NODES: [f64; 2] = [0.211_324_865_405_187_1, 0.788_675_134_594_812_9];

/// The step that measures a speed, as a part of the time cell.
const STEP: f64 = 1.0 / 64.0;

/// The source around one time.
pub struct Glimpse {
    pub time: f64,
    pub duration: f64,
    /// The clock times the L2 norms of the moving factors.
    pub size: Magnitude,
    /// The angle through which the shape turns in that duration.
    pub angle: f64,
}

/// Glimpses that cover the unit time. Rejects moving factors that are defective.
pub fn glimpses(model: &Model, term: &MovingTerm) -> Result<Vec<Glimpse>, DataError> {
    let cells: Vec<Cell> = time_cells(model, term)?;
    let moments: Vec<(Cell, f64)> =
        cells.into_iter().flat_map(|cell| NODES.map(|node| (cell, node))).collect();
    let glimpses = try_all(&moments, |&(cell, node)| glimpse(model, term, cell, node))?;
    Ok(glimpses.into_iter().flatten().collect())
}

/// `None` where the clock is zero or undefined.
fn glimpse(
    model: &Model,
    term: &MovingTerm,
    cell: Cell,
    node: f64,
) -> Result<Option<Glimpse>, DataError> {
    let (time, later) = (cells::point(cell, node), cells::point(cell, node + STEP));
    let clock: f64 = term.clock.value(time).abs();
    if clock == 0.0 || !clock.is_finite() {
        return Ok(None);
    }
    let (mut size, mut squares) = (Magnitude::from(clock), 0.0);
    for mover in &term.movers {
        let fit: Fit = shape(model, mover, time)?;
        size = size * power(fit.scale(), mover.modes.len());
        squares += mover.modes.len() as f64 * chord(model, mover, &fit, [time, later]).powi(2);
    }
    let angle: f64 = squares.sqrt() / (2.0 * STEP);
    Ok(Some(Glimpse { time, duration: width(cell) / 2.0, size, angle }))
}

/// A stand-in for the size of a term that no glimpse has seen: zero only if a mover surely is.
pub fn unseen_size(model: &Model, term: &MovingTerm) -> Magnitude {
    let height = |mover: &Mover| {
        let Enclosure { low, high, .. } =
            mover.expression.enclose(mover.interval, (0.0, model.problem.final_time));
        let most: f64 = largest([low, high]);
        power(if most.is_finite() { most } else { 1.0 }, mover.modes.len())
    };
    term.movers.iter().map(height).fold(Magnitude::from(1.0), |all, height| all * height)
}

/// A rough fit of the mover at one time.
pub fn shape(model: &Model, mover: &Mover, time: f64) -> Result<Fit, DataError> {
    let relative: f64 = (0.1 / model.diffusion.len() as f64).min(1e-2);
    Fit::new(&section(model, mover, time), UNIT, Goal { cells: 128, ..Goal::relative(relative) })
}

fn section<'a>(model: &Model, mover: &'a Mover, time: f64) -> Section<'a> {
    Section {
        expression: &mover.expression,
        interval: mover.interval,
        t: model.problem.final_time * time,
    }
}

/// Cells that roughly resolve the clock, and each mover at a few places.
fn time_cells(model: &Model, term: &MovingTerm) -> Result<Vec<Cell>, DataError> {
    let goal = Goal { cells: 256, ..Goal::relative(0.1) };
    let final_time: f64 = model.problem.final_time;
    let mut cells: Vec<Cell> = descendants(UNIT, 3).collect();
    cells.extend(Fit::new(&term.clock, UNIT, goal)?.cells());
    let mover_cells = |mover: &Mover| {
        let mut cells: Vec<Cell> = Vec::new();
        let track = |place: f64| Track {
            expression: &mover.expression,
            x: locate(mover.interval, place),
            final_time,
        };
        for place in TRACKS {
            cells.extend(Fit::new(&track(place), UNIT, goal)?.cells());
        }
        // This place is not a typical one, so a defect along it proves nothing.
        if let Ok(fit) = Fit::new(&track(summit(mover, final_time)), UNIT, goal) {
            cells.extend(fit.cells());
        }
        Ok(cells)
    };
    cells.extend(try_all(&term.movers, mover_cells)?.into_iter().flatten());
    Ok(common_cells(cells.into_iter()))
}

/// A place where the enclosures suggest that the mover is largest, however briefly.
fn summit(mover: &Mover, final_time: f64) -> f64 {
    let height = |[place, time]: [Span; 2]| {
        let time: Span = locate_span((0.0, final_time), time);
        let Enclosure { low, high, .. } =
            mover.expression.enclose(locate_span(mover.interval, place), time);
        largest([low, high])
    };
    let mut patch: [Span; 2] = [(0.0, 1.0); 2];
    for side in [0, 1].repeat(24) {
        let middle: f64 = patch[side].0.midpoint(patch[side].1);
        let (mut first, mut second) = (patch, patch);
        (first[side].1, second[side].0) = (middle, middle);
        patch = if height(second) > height(first) { second } else { first };
    }
    patch[0].0.midpoint(patch[0].1)
}

/// The distance between the normalised shapes at two times, whatever their signs.
fn chord(model: &Model, mover: &Mover, fit: &Fit, times: [f64; 2]) -> f64 {
    let [before, after] = times.map(|time| {
        let points = fit
            .cells()
            .flat_map(|cell| GAUSS.nodes.iter().map(move |&node| cells::point(cell, node)));
        let mut points: Vec<f64> = points.collect();
        let mut values: Vec<f64> = vec![0.0; points.len()];
        section(model, mover, time).values(&mut points, &mut values);
        let weights = fit
            .cells()
            .flat_map(|cell| GAUSS.weights.iter().map(move |weight| weight * width(cell)));
        for (value, weight) in values.iter_mut().zip(weights) {
            *value = if value.is_finite() { *value * weight.sqrt() } else { 0.0 };
        }
        let length: f64 = norm(values.iter().copied());
        values.into_iter().map(|value| ratio(value, length)).collect::<Vec<f64>>()
    });
    let distance = |sign: f64| norm(before.iter().zip(&after).map(|(a, b)| a + sign * b));
    distance(1.0).min(distance(-1.0))
}
