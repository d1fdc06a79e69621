//! From the unknown of a density, `u / √ρ`, back to `u`.

use super::lift::Part;
use crate::basis::{Cell, Index, Mesh, ORDER};
use crate::linalg::Matrix;
use crate::number::Magnitude;
use crate::spacetime::{Fault, Model};
use crate::tensor::Tensor;

/// Orthonormal tensors that have the inner products of multiples of some parts times `√ρ`, and their unit.
pub(super) fn times_root(
    model: &Model,
    parts: &[(Part, f64)],
) -> Result<(Vec<Tensor>, Magnitude), Fault> {
    let scaled = |(part, scale): &(Part, f64)| part.tensor.with_top(&part.tensor.top * *scale);
    let (mut all, mut unit) = (Vec::from_iter(parts.iter().map(scaled)), Magnitude::from(1.0));
    for (mode, root) in model.envelope_roots.get()?.iter().enumerate() {
        let mesh = |Part { tensor, bases }: Part, cells: &[Cell]| {
            Mesh::new(bases[mode], &[&tensor.labels[mode]], cells, ORDER - 1)
        };
        let refined =
            |cells: Vec<Cell>, (part, _): &(Part, f64)| mesh(*part, &cells).cells().collect();
        let (cells, leaf) =
            (parts.iter().fold(root.piecewise.cells.clone(), refined), model.tree.leaf(mode));
        for (term, (part, _)) in all.iter_mut().zip(parts) {
            let mesh: Mesh = mesh(*part, &cells);
            let values: Matrix =
                mesh.values(&mesh.place(&term.labels[mode]), term.frames[leaf].view(), 0);
            (term.labels[mode], term.frames[leaf]) =
                ((0..values.nrows() as Index).collect(), values * mesh.samples(&root.piecewise));
        }
        unit = unit * root.height.into();
    }
    all.iter_mut().try_for_each(Tensor::orthogonalise)?;
    Ok((all, unit))
}
