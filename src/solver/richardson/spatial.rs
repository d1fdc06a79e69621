//! The spatial operator `I ⊗ T_x` and its transpose, adaptively (section 5.1, Lemma 5.5).
//!
//! Drift and mixed derivatives (Remark 5.3) add a compressed first derivative to each leaf.

use std::collections::BTreeMap;

use ndarray::s;

use super::apply::{Operators, Orientation, SLOTS};
use super::routing::{Parcel, ParcelKind};
use crate::basis::{Basis, Compressible, Index};
use crate::linalg::{Matrix, add_scaled, entries, entries_mut, owned};
use crate::spacetime::{Contractions, DERIVATIVE, Fault, Field, IDENTITY, Key, Summand, WHOLE};
use crate::tensor::{Node, Tensor};

/// The thresholds of the second and the first derivative.
#[derive(Clone, Copy)]
struct Thresholds {
    stiffness: f64,
    gradient: f64,
}

impl Operators<'_> {
    /// Collective: the terms of the result. Once scaled, their sum is within `tolerance`.
    ///
    /// By Cauchy's inequality in `V`, the errors of the modes add in squares, so unlike the
    /// lemma's bound this one has no factor that grows with the dimension.
    pub fn spatial(
        &self,
        direction: Orientation,
        field: &Field,
        tolerance: f64,
    ) -> Result<Vec<Parcel>, Fault> {
        let sizes: BTreeMap<Key, Vec<Vec<f64>>> =
            field.each(self.team, |_, group| Ok(self.sizes(&group.tensor)))?;
        let find = |operator: Compressible, tolerance: f64| {
            let values = sizes.values().flatten().flatten().copied();
            self.threshold(operator, values, tolerance)
        };
        let gain: f64 = self.gradient_gain();
        let share = if gain > 0.0 { 0.5 * tolerance } else { tolerance };
        let thresholds = Thresholds {
            stiffness: find(Compressible::Stiffness, share),
            gradient: if gain > 0.0 {
                find(Compressible::Gradient, share / gain)
            } else {
                f64::INFINITY
            },
        };
        let parcels = field.each(self.team, |key, group| {
            let image: Tensor = self.image(direction, &group.tensor, &sizes[&key], thresholds);
            Ok(Parcel::in_place((ParcelKind::Spatial, key), &group.times, image, 1.0, SLOTS))
        })?;
        Ok(parcels.into_values().collect())
    }

    /// The contractions, each times the energy norm of its label's function.
    fn sizes(&self, tensor: &Tensor) -> Vec<Vec<f64>> {
        let mut sizes: Vec<Vec<f64>> = Contractions::of(tensor).modes;
        for (mode, sizes) in sizes.iter_mut().enumerate() {
            for (size, &label) in sizes.iter_mut().zip(&tensor.labels[mode]) {
                *size *= (self.metric.model.diffusion[mode] * Basis::SPACE.stiffness(label)).sqrt();
            }
        }
        sizes
    }

    /// By how much drift and mixed derivatives can magnify an error of the first derivatives.
    fn gradient_gain(&self) -> f64 {
        let model = self.metric.model;
        let (low, high): (f64, f64) = model.spectrum;
        let mixed: bool = model.operator.states.iter().any(|&states| states > DERIVATIVE);
        let correlation: f64 = if mixed { (high - 1.0).max(1.0 - low) } else { 0.0 };
        self.metric.peclet() + 2.0 * Compressible::Gradient.compression().norm * correlation
    }

    /// The compressed operator times a tensor: each frame holds the old one in every state.
    fn image(
        &self,
        direction: Orientation,
        tensor: &Tensor,
        sizes: &[Vec<f64>],
        thresholds: Thresholds,
    ) -> Tensor {
        let operator = &self.metric.model.operator;
        let mut labels: Vec<Vec<Index>> = vec![Vec::new(); tensor.tree.order()];
        let mut frames: Vec<Matrix> = Vec::with_capacity(tensor.frames.len());
        for (node, kind) in tensor.tree.nodes().iter().enumerate() {
            frames.push(match *kind {
                Node::Leaf(mode) => {
                    let (old, states) = (&tensor.labels[mode], operator.states[node]);
                    let entries = self.leaf_entries(direction, mode, old, &sizes[mode], thresholds);
                    leaf_image(&tensor.frames[node], &entries, states, &mut labels[mode])
                }
                Node::Inner(left, right) => {
                    let nodes: [usize; 3] = [left, right, node];
                    let (ranks, states) =
                        (nodes.map(|n| tensor.rank(n)), nodes.map(|n| operator.states[n]));
                    inner_image(&tensor.frames[node], &operator.summands[node], ranks, states)
                }
            });
        }
        let (root, rank): (usize, usize) = (tensor.tree.root(), tensor.top.ncols());
        frames[root] = owned(frames[root].slice(s![.., WHOLE * rank..(WHOLE + 1) * rank]));
        Tensor { tree: tensor.tree.clone(), frames, labels, top: tensor.top.clone() }
    }

    /// The entries of all states of a leaf: the paper's `T̃⁽ⁱ⁾`.
    fn leaf_entries(
        &self,
        direction: Orientation,
        mode: usize,
        labels: &[Index],
        sizes: &[f64],
        thresholds: Thresholds,
    ) -> Vec<LeafEntry> {
        let model = self.metric.model;
        let diffusion: f64 = model.diffusion[mode];
        let drift: f64 =
            if direction == Orientation::Forward { model.drift[mode] } else { -model.drift[mode] };
        let mixed: bool = model.operator.states[model.tree.leaf(mode)] > DERIVATIVE;
        let mut entries: Vec<LeafEntry> = Vec::new();
        for (column, (&label, size)) in labels.iter().zip(sizes).enumerate() {
            let mut push = |row: Index, state: usize, value: f64| {
                if value != 0.0 {
                    entries.push(LeafEntry { row, column, state, value });
                }
            };
            push(label, IDENTITY, 1.0);
            push(label, WHOLE, if mode == 0 { model.net_reaction } else { 0.0 });
            Compressible::Stiffness.for_each_entry(label, thresholds.stiffness / size, |entry| {
                push(entry.row, WHOLE, diffusion * entry.value);
            });
            if mixed || drift != 0.0 {
                Compressible::Gradient.for_each_entry(label, thresholds.gradient / size, |entry| {
                    push(entry.row, WHOLE, drift * entry.value);
                    if mixed {
                        push(entry.row, DERIVATIVE, diffusion.sqrt() * entry.value);
                    }
                });
            }
        }
        entries
    }
}

struct LeafEntry {
    row: Index,
    /// The row of the old frame.
    column: usize,
    state: usize,
    value: f64,
}

/// The new frame of a leaf, whose labels are written to `labels`.
fn leaf_image(
    frame: &Matrix,
    matrix: &[LeafEntry],
    states: usize,
    labels: &mut Vec<Index>,
) -> Matrix {
    labels.extend(matrix.iter().map(|entry| entry.row));
    labels.sort_unstable();
    labels.dedup();
    let rank: usize = frame.ncols();
    let mut image = Matrix::zeros((labels.len(), states * rank));
    let (old, new): (&[f64], &mut [f64]) = (entries(frame), entries_mut(&mut image));
    for entry in matrix {
        let start: usize =
            (labels.partition_point(|&label| label < entry.row) * states + entry.state) * rank;
        add_scaled(&mut new[start..][..rank], entry.value, &old[entry.column * rank..][..rank]);
    }
    image
}

/// The new frame of an inner node; `ranks` and `states` are those of its children and its own.
fn inner_image(
    frame: &Matrix,
    summands: &[Summand],
    ranks: [usize; 3],
    states: [usize; 3],
) -> Matrix {
    let [left, right, width] = [0, 1, 2].map(|k| ranks[k] * states[k]);
    let mut image = Matrix::zeros((left * right, width));
    let new: &mut [f64] = entries_mut(&mut image);
    for summand in summands {
        let [i, j, k] = [0, 1, 2].map(|k| ranks[k] * summand.states[k]);
        for (row, old) in entries(frame).chunks_exact(ranks[2]).enumerate() {
            let start: usize = ((i + row / ranks[1]) * right + j + row % ranks[1]) * width + k;
            add_scaled(&mut new[start..][..ranks[2]], summand.weight, old);
        }
    }
    image
}
