//! Offers a group the shapes of the data.
//!
//! In high dimension a datum can be all but orthogonal to a group's frames, and then no change to
//! a single frame finds it. The same goes for a narrow feature far below the index set.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::norm::NormRules;
use super::split::Split;
use super::stiffness::{joint_stiffness, leaf_stiffness};
use crate::basis::{Basis, Index, MAX_LEVEL, Support};
use crate::cluster::Crew;
use crate::linalg::{Matrix, product};
use crate::spacetime::gram::Partner;
use crate::spacetime::{Fault, Model};
use crate::tensor::{Node, Tensor, reaching, transform_children};

/// Indices double from level to level: this is two levels further, and at least five in all.
const REACH: (Index, Index) = (4, 7 << 5);

/// The same function, in frames that also span the data to within `accuracy`.
pub fn with_data_frames(
    model: &Model,
    tensor: &Tensor,
    data: &[Partner],
    accuracy: f64,
    crew: Crew,
) -> Result<Tensor, Fault> {
    let mut shapes: Vec<Tensor> = Vec::new();
    for partner in data {
        let scale: f64 = if partner.is_weighted() { model.least_eigenvalue.sqrt() } else { 1.0 };
        let mut datum = Cow::Borrowed(partner.tensor());
        if partner.is_weighted() && !model.inputs.fluxes.is_empty() {
            let sets = model.bases.iter().zip(&datum.labels);
            let labels: Vec<Vec<Index>> =
                sets.map(|(basis, set)| basis.without_point_masses(set)).collect();
            datum = Cow::Owned(datum.restrict(&labels));
            datum.to_mut().orthogonalise()?;
        }
        if datum.norm() > accuracy * scale {
            let mut shape: Tensor = coarsened(&datum, accuracy * scale)?;
            if NormRules::of(model).is_fourth_order {
                shape = shape.restrict(&within_reach(tensor, &shape));
            }
            shapes.push(Tensor {
                top: Matrix::zeros((tensor.top.nrows(), shape.top.ncols())),
                ..shape
            });
        }
    }
    let sum: Tensor =
        Tensor::sum(&std::iter::once(tensor).chain(&shapes).collect::<Vec<&Tensor>>());
    let Diagonal { frames, rest, .. } = diagonalised(model, &sum, model.tree.root(), crew)?;
    Ok(Tensor { frames, top: product(sum.top.view(), rest.t()), ..sum })
}

/// A datum's indices that are not far finer than the group's.
fn within_reach(group: &Tensor, datum: &Tensor) -> Vec<Vec<Index>> {
    let reached = |(present, labels): (&Vec<Index>, &Vec<Index>)| {
        let end: Index = (REACH.0 * present.last().unwrap_or(&0)).max(REACH.1).max(labels[0]);
        labels.iter().copied().take_while(|&label| label <= end).collect()
    };
    group.labels.iter().zip(&datum.labels).map(reached).collect()
}

fn coarsened(tensor: &Tensor, tolerance: f64) -> Result<Tensor, Fault> {
    let hsvd = tensor.hsvd()?;
    let least: f64 = tolerance / (tensor.support() as f64).sqrt();
    let keep = |(labels, sizes): (&Vec<Index>, Vec<f64>)| -> Vec<Index> {
        let least: f64 = least.min(sizes.iter().copied().fold(0.0, f64::max));
        reaching(labels.iter().copied(), &sizes, least)
    };
    let labels: Vec<Vec<Index>> = tensor.labels.iter().zip(hsvd.contractions()).map(keep).collect();
    Ok(hsvd.truncate_within(tolerance)?.0.restrict(&labels))
}

/// Orthonormal frames with diagonal stiffness, for a node and all under it.
#[derive(Serialize, Deserialize)]
struct Diagonal {
    frames: Vec<Matrix>,
    /// Of the last frame: the old directions in the new ones, and the stiffness of these.
    rest: Matrix,
    stiffness: Vec<f64>,
}

fn diagonalised(
    model: &Model,
    tensor: &Tensor,
    start: usize,
    crew: Crew,
) -> Result<Diagonal, Fault> {
    // The subtrees that still wait for their parents are the last ones in `waiting`.
    let (mut frames, mut waiting): (Vec<Matrix>, Vec<(Matrix, Vec<f64>)>) = Default::default();
    let mut open = model.tree.subtree(start);
    if let Some(children) = model.tree.fork(start) {
        for side in crew.join(children, |child, crew| diagonalised(model, tensor, child, crew))? {
            frames.extend(side.frames);
            waiting.push((side.rest, side.stiffness));
        }
        open.start = start;
    }
    for node in open {
        let frame: &Matrix = &tensor.frames[node];
        let split: Split = match model.tree.nodes()[node] {
            Node::Leaf(mode) => {
                Split::whole(frame, &leaf_stiffness(model, mode, &tensor.labels[mode]))?
            }
            Node::Inner(..) => {
                let children = waiting.split_off(waiting.len() - 2);
                let (left, right) = (&children[0], &children[1]);
                let frame: Matrix = transform_children(frame, left.0.view(), right.0.view());
                Split::whole(&frame, &joint_stiffness(&left.1, &right.1))?
            }
        };
        frames.push(split.basis);
        waiting.push((split.rest, split.stiffness));
    }
    let (rest, stiffness) = waiting.swap_remove(0);
    Ok(Diagonal { frames, rest, stiffness })
}

/// Time indices at the scales of the data: the source's pieces, and a first decay at this `rate`.
pub fn data_times(basis: Basis, data: &[Partner], rate: f64) -> Vec<Index> {
    let at = |level: u32, position: u64| {
        let (shift, parent) =
            (62 - level, level.saturating_sub(1).clamp(basis.coarsest_level(), MAX_LEVEL));
        basis
            .overlapping(Support { start: position << shift, end: (position + 1) << shift }, parent)
    };
    let mut times: Vec<Index> = at((rate.log2() as u32).min(MAX_LEVEL), 0).collect();
    for partner in data {
        if let Partner::Source(window) = partner {
            times.extend(window.time.cells.iter().flat_map(|cell| at(cell.level, cell.position)));
        }
    }
    times.sort_unstable();
    times.dedup();
    times
}
