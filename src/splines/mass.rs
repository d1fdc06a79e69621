//! The bound of a density's error in L1, by Kato's inequality. `docs/proofs/maximum.md` has the proof.

use super::mesh::{Block, Mesh, volume};
use super::misfit::{CellMisfit, Fitted, Misfit, Misfits};
use super::operator::{Condition, Face};
use super::polynomial::raised;
use super::transfer::Overlap;
use crate::number::Upper;

/// What a misfit adds to the error.
pub struct Cost<'a> {
    pub cell: super::array::Index,
    pub mass: f64,
    pub misfit: &'a Misfit,
    /// Whether it is the flow through a cut, which only a wider box would lower.
    pub is_leak: bool,
}

pub fn costs<'a>(fitted: &Fitted, misfits: &'a Misfits, overlaps: &[Overlap]) -> Vec<Cost<'a>> {
    let mesh: &Mesh = fitted.space.mesh;
    let cost = |cell, misfit: &'a Misfit, measure: f64| Cost {
        cell,
        mass: raised(misfit.mean * measure),
        misfit,
        is_leak: false,
    };
    let over_time =
        |block: &Block, without: Option<usize>| volume(block, without) * mesh.duration();
    let in_cell = |(cell, misfit): (_, &'a CellMisfit)| {
        [&misfit.pulse, &misfit.rest]
            .map(|part| cost(cell, part, over_time(&mesh.block(cell), None)))
    };
    let at_start =
        |(overlap, misfit): (&Overlap, _)| cost(overlap.cell, misfit, volume(&overlap.block, None));
    let on_face = |(face, misfit): &'a (Face, Misfit)| {
        let cost: Cost =
            cost(face.cell, misfit, over_time(&mesh.block(face.cell), Some(face.axis)));
        match fitted.operator.condition(*face) {
            // Both the density and its approximation vanish there.
            Condition::Value(_) => None,
            condition => Some(Cost { is_leak: matches!(condition, Condition::Cut), ..cost }),
        }
    };
    let cells = mesh.cells().into_iter().zip(&misfits.cells).flat_map(in_cell);
    let starts = overlaps.iter().zip(&misfits.starts).map(at_start);
    cells.chain(starts).chain(misfits.faces.iter().filter_map(on_face)).collect()
}

/// A bound that holds throughout a stage, given one that held just before it, and the most at which
/// the mass can grow.
pub fn error_after(before: f64, costs: &[Cost], rate: f64, mesh: &Mesh) -> f64 {
    let sum: Upper = costs.iter().map(|cost| Upper::from(cost.mass)).sum::<Upper>() + before;
    (sum * Upper::exp(raised(rate * mesh.duration()).min(1e4))).to_f64()
}
