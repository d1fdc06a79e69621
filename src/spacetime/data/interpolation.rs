//! Interpolation in time: its nodes, its checks, and the search for what both miss.

use std::sync::LazyLock;

use ndarray::s;

use super::cells::{GAUSS, TERMS, UNIT, descendants, legendre_rows, point, span, width};
use super::curve::{Span, locate, locate_span};
use super::scale::{ROUNDING, largest, norm};
use super::scan::{Finding, scan};
use super::search::{Probe, Terrain, search};
use super::terms::Mover;
use crate::basis::{Cell, legendre};
use crate::linalg::{Matrix, dot, entries, product};
use crate::problem::Enclosure;

/// The nodes at which the interpolation is checked: those of the Lobatto rule, which lie between
/// the Gauss nodes and at the ends.
const CHECKS: usize = TERMS + 1;
pub const NODES: usize = TERMS + CHECKS;

/// The error is taken to be this many times what the checks show.
pub const SAFETY: f64 = 1.5;

/// The places at which time is scanned for pulses.
const LINES: usize = 32;

/// The search for flashes between those places starts from the cells of this level in space.
const STRIP_LEVEL: u32 = 3;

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

impl Interpolation<'_> {
    /// What lies between the nodes and the checks, followed down to a `negligible` L2 norm.
    pub fn search(&self, negligible: f64) -> Finding {
        let along: Span = span(self.cell);
        let resolution: f64 = f64::EPSILON * along.1;
        let line = |k: usize| {
            let place: f64 = (k as f64 + 0.47) / LINES as f64;
            let surprise = |time: f64| self.probe(time, place).surprise;
            scan(|part| self.enclose(part, (place, place)), surprise, along, negligible, resolution)
        };
        let strip = |cell: Cell| search(self, (along, span(cell)), negligible, resolution);
        let pulses: Finding = mean(&(0..LINES).map(line).collect::<Vec<Finding>>());
        let flashes: Finding =
            mean(&descendants(UNIT, STRIP_LEVEL).map(strip).collect::<Vec<Finding>>());
        Finding { norm: pulses.norm.hypot(flashes.norm), height: pulses.height.max(flashes.height) }
    }
}

/// The findings for equal parts of the unit interval, as one.
fn mean(parts: &[Finding]) -> Finding {
    let norm: f64 = norm(parts.iter().map(|part| part.norm)) / (parts.len() as f64).sqrt();
    Finding { norm, height: largest(parts.iter().map(|part| part.height)) }
}

impl Terrain for Interpolation<'_> {
    /// An error of the size that the checks show at this place is counted already, and no surprise.
    fn probe(&self, along: f64, across: f64) -> Probe {
        let x: f64 = locate(self.mover.interval, across);
        let at =
            |local: f64| self.mover.expression.value(x, self.final_time * point(self.cell, local));
        let local: f64 = (along - span(self.cell).0) / width(self.cell);
        let (value, samples) = (at(local), STENCIL.nodes.map(at));
        let mut polynomials: [f64; TERMS] = [0.0; TERMS];
        legendre(local, &mut polynomials);
        let rows = entries(&GAUSS.analysis).chunks_exact(TERMS);
        let expected: f64 =
            rows.zip(polynomials).map(|(row, p)| p * dot(row, &samples[..TERMS])).sum();
        let residuals =
            entries(&STENCIL.residual).chunks_exact(NODES).map(|row| dot(row, &samples));
        let explained: f64 = 4.0 * (largest(residuals) + ROUNDING * largest(samples));
        let surprise: f64 = (value - expected).abs() - explained;
        Probe { value, surprise: if surprise < 0.0 { 0.0 } else { SAFETY * surprise } }
    }

    fn enclose(&self, (start, end): Span, across: Span) -> Enclosure {
        let final_time: f64 = self.final_time;
        self.mover.expression.enclose(
            locate_span(self.mover.interval, across),
            (final_time * start, final_time * end),
        )
    }
}
