//! Interpolation in time: its nodes, its checks, and the search for what both miss.

use std::cell::LazyCell;
use std::sync::LazyLock;

use ndarray::s;

use super::DataError;
use super::cells::{GAUSS, TERMS, UNIT, descendants, legendre_rows, point, span, width};
use super::curve::{Section, Span, locate, locate_span};
use super::fit::{Fit, Goal};
use super::flash::{STRIP_LEVEL, flashes};
use super::scale::{ROUNDING, largest, norm};
use super::scan::{Finding, scan};
use super::search::search;
use super::terms::Mover;
use crate::basis::{Cell, legendre};
use crate::linalg::{Matrix, entries, product};
use crate::problem::Enclosure;

/// The nodes at which the interpolation is checked: those of the Lobatto rule, which lie between
/// the Gauss nodes and at the ends.
const CHECKS: usize = TERMS + 1;
pub const NODES: usize = TERMS + CHECKS;

/// The error is taken to be this many times what the checks show.
pub const SAFETY: f64 = 1.5;

/// The places at which time is scanned for pulses.
const LINES: usize = 32;

/// The most cells in the fit of a mover at one time.
pub const SHAPE_CELLS: usize = 1024;

/// A smooth function's interpolation error stays within this many times the checks' mean.
const EXPLAINED: f64 = 4.0;

/// The Gauss nodes and then the checks, on the unit interval.
pub struct Stencil {
    pub nodes: [f64; NODES],
    /// The roots of the weights of the two rules.
    pub roots: [f64; NODES],
    /// Row `k` turns the values at all nodes into the interpolation error at check `k`.
    pub residual: Matrix,
}

pub static STENCIL: LazyLock<Stencil> = LazyLock::new(|| {
    // The ends move inwards a little, away from singularities and switches that lie on them.
    const INNER: [f64; 4] =
        [1.0 - 2e-9, 0.871_740_148_509_606_6, 0.591_700_181_433_142_3, 0.209_299_217_902_478_87];
    let (mut nodes, mut roots) = ([0.0; NODES], [0.0; NODES]);
    nodes[..TERMS].copy_from_slice(&GAUSS.nodes);
    for (k, offset) in INNER.into_iter().enumerate() {
        (nodes[TERMS + k], nodes[NODES - 1 - k]) = (0.5 - 0.5 * offset, 0.5 + 0.5 * offset);
    }
    let values: Matrix = legendre_rows(&nodes[TERMS..], CHECKS);
    let mut residual = Matrix::zeros((CHECKS, NODES));
    residual
        .slice_mut(s![.., ..TERMS])
        .assign(&product(values.slice(s![.., ..TERMS]), GAUSS.analysis.view()));
    for k in 0..CHECKS {
        residual[[k, TERMS + k]] = -1.0;
        roots[TERMS + k] =
            (NODES as f64 / (CHECKS * TERMS) as f64).sqrt() / values[[k, TERMS]].abs();
    }
    roots.iter_mut().zip(&GAUSS.weights).for_each(|(root, weight)| *root = weight.sqrt());
    Stencil { nodes, roots, residual }
});

/// A mover over a time cell and its side of the box, beside its interpolation in time.
pub struct Interpolation<'a> {
    pub mover: &'a Mover,
    pub cell: Cell,
    pub final_time: f64,
}

/// The interpolation at one place.
#[derive(Clone, Copy)]
pub struct Line {
    x: f64,
    /// In the Legendre polynomials of the time cell.
    series: [f64; TERMS],
    /// An error of the size that the checks show at this place is counted already, and no surprise.
    explained: f64,
}

#[derive(Clone, Copy)]
pub struct Probe {
    pub value: f64,
    /// How far the value is from what the interpolation leads one to expect.
    pub surprise: f64,
}

impl Line {
    fn new(x: f64, samples: &[f64; NODES]) -> Line {
        let (analysis, residual) = (entries(&GAUSS.analysis), entries(&STENCIL.residual));
        let series: [f64; TERMS] =
            std::array::from_fn(|m| combine(&analysis[TERMS * m..][..TERMS], samples));
        let errors: [f64; CHECKS] = std::array::from_fn(|k| {
            STENCIL.roots[TERMS + k] * combine(&residual[NODES * k..][..NODES], samples)
        });
        Line { x, series, explained: EXPLAINED * (norm(errors) + ROUNDING * largest(*samples)) }
    }

    /// The surprise of a `value` at the time where the Legendre `polynomials` were taken.
    fn surprise(&self, value: f64, polynomials: &[f64; TERMS]) -> f64 {
        let surprise: f64 = (value - combine(&self.series, polynomials)).abs() - self.explained;
        if surprise < 0.0 { 0.0 } else { SAFETY * surprise }
    }
}

/// The first `values` times their `weights`, summed.
fn combine(weights: &[f64], values: &[f64]) -> f64 {
    weights.iter().zip(values).map(|(weight, value)| weight * value).sum()
}

impl Interpolation<'_> {
    /// What lies between the nodes and the checks, followed down to a `negligible` L2 norm.
    pub fn search(&self, negligible: f64) -> Result<Finding, DataError> {
        let (along, resolution) = (span(self.cell), self.resolution());
        let scan_line = |k: usize| {
            let place: f64 = (k as f64 + 0.47) / LINES as f64;
            let line = LazyCell::new(|| self.line(place));
            let surprise = |time: f64| self.probe(time, &line).surprise;
            scan(|part| self.enclose(part, (place, place)), surprise, along, negligible, resolution)
        };
        let descend = |cell: Cell| search(self, (along, span(cell)), negligible, resolution);
        let findings: [Finding; 3] = [
            mean(&(0..LINES).map(scan_line).collect::<Vec<Finding>>()),
            mean(&descendants(UNIT, STRIP_LEVEL).map(descend).collect::<Vec<Finding>>()),
            flashes(self, negligible)?,
        ];
        Ok(Finding {
            norm: norm(findings.map(|finding| finding.norm)),
            height: largest(findings.map(|finding| finding.height)),
        })
    }

    /// The distance below which times in the cell are not distinct.
    pub fn resolution(&self) -> f64 {
        f64::EPSILON * span(self.cell).1
    }

    pub fn line(&self, across: f64) -> Line {
        let x: f64 = locate(self.mover.interval, across);
        Line::new(x, &self.node_times().map(|t| self.mover.expression.value(x, t)))
    }

    pub fn probe(&self, along: f64, line: &Line) -> Probe {
        let value: f64 = self.mover.expression.value(line.x, self.final_time * along);
        Probe { value, surprise: line.surprise(value, &self.polynomials(along)) }
    }

    pub fn enclose(&self, (start, end): Span, across: Span) -> Enclosure {
        let final_time: f64 = self.final_time;
        self.mover.expression.enclose(
            locate_span(self.mover.interval, across),
            (final_time * start, final_time * end),
        )
    }

    /// The L2 norm of the surprise over a `strip` at one time, and the number of cells that it took
    /// to resolve the mover there within `tolerance`.
    pub fn missed_shape(
        &self,
        along: f64,
        strip: Cell,
        tolerance: f64,
    ) -> Result<(f64, usize), DataError> {
        let (expression, interval) = (&self.mover.expression, self.mover.interval);
        let section = Section { expression, interval, t: self.final_time * along };
        let goal = Goal { cells: SHAPE_CELLS, ..Goal::absolute(tolerance) };
        let fit: Fit = Fit::new(&section, strip, goal)?;
        let nodes = |cell: Cell| GAUSS.nodes.iter().map(move |&node| point(cell, node));
        let xs: Vec<f64> = fit.cells().flat_map(nodes).map(|at| locate(interval, at)).collect();
        let values_at = |t: f64| {
            let mut values: Vec<f64> = vec![0.0; xs.len()];
            expression.values(&xs, t, &mut values);
            values
        };
        let (values, samples) = (values_at(section.t), self.node_times().map(values_at));
        let polynomials: [f64; TERMS] = self.polynomials(along);
        let weighted = |k: usize| {
            let line = Line::new(xs[k], &std::array::from_fn(|node| samples[node][k]));
            let weight: f64 = GAUSS.weights[k % TERMS] * width(fit.pieces[k / TERMS].cell);
            line.surprise(values[k], &polynomials) * weight.sqrt()
        };
        // Single points where the function is undefined have no weight.
        let surprises = (0..xs.len()).map(weighted).filter(|value| value.is_finite());
        Ok((norm(surprises) + fit.error, fit.pieces.len()))
    }

    fn node_times(&self) -> [f64; NODES] {
        STENCIL.nodes.map(|node| self.final_time * point(self.cell, node))
    }

    fn polynomials(&self, along: f64) -> [f64; TERMS] {
        let mut polynomials: [f64; TERMS] = [0.0; TERMS];
        legendre((along - span(self.cell).0) / width(self.cell), &mut polynomials);
        polynomials
    }
}

/// The findings for equal parts of the unit interval, as one.
fn mean(parts: &[Finding]) -> Finding {
    let norm: f64 = norm(parts.iter().map(|part| part.norm)) / (parts.len() as f64).sqrt();
    Finding { norm, height: largest(parts.iter().map(|part| part.height)) }
}
