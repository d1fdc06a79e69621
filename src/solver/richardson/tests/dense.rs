//! `B` from its definition, on dense arrays with mode 0 slowest.

use std::collections::BTreeMap;

use ndarray::{Array1, Axis};

use super::super::theory::DELTA;
use crate::basis::{Basis, Index, MatrixForm, Pace, Scaling, Support};
use crate::linalg::{Matrix, owned};
use crate::reduce::Reduced;
use crate::spacetime::Field;
use crate::tensor::{Node, Tensor, align, transform_children};

pub type Vector = Array1<f64>;

/// All functions up to level `full`, those at multiples of 1/4 up to `inner`, and those at the
/// ends up to `outer`.
pub fn section(basis: Basis, full: u32, inner: u32, outer: u32) -> Vec<Index> {
    let end = 1_u64 << 62;
    let mut indices: Vec<Index> =
        (0..basis.overlapping(Support { start: 0, end }, full).end).collect();
    for level in full + 1..=outer.max(inner) {
        for x in (0..=4).filter(|k| level <= inner || k % 4 == 0).map(|k: u64| k << 60) {
            indices.extend(
                basis.overlapping(
                    Support { start: x.saturating_sub(1), end: end.min(x + 1) },
                    level,
                ),
            );
        }
    }
    indices.sort_unstable();
    indices.dedup();
    indices
}

/// The rows of a tensor on a linear tree, restricted to `labels` in each mode.
pub fn rows(tensor: &Tensor, labels: &[Index]) -> Matrix {
    let mut full: Vec<Matrix> = Vec::new();
    for (node, kind) in tensor.tree.nodes().iter().enumerate() {
        let frame = match node == tensor.tree.root() {
            true => owned(tensor.frames[node].dot(&tensor.top.t()).view()),
            false => tensor.frames[node].clone(),
        };
        full.push(match *kind {
            Node::Leaf(mode) => align(frame.view(), &tensor.labels[mode], labels),
            Node::Inner(left, right) => {
                transform_children(&frame, full[left].view(), full[right].view())
            }
        });
    }
    full.pop().unwrap().reversed_axes()
}

/// One time index of a field; zero if the field lacks it.
pub fn component(field: &Field, time: Index, labels: &[Index], dimension: usize) -> Vector {
    let found = field
        .groups
        .values()
        .find_map(|group| Some((group, group.times.binary_search(&time).ok()?)));
    found.map_or_else(
        || Vector::zeros(labels.len().pow(dimension as u32)),
        |(group, row)| {
            let top = owned(group.tensor.top.row(row).insert_axis(Axis(0)));
            rows(&group.tensor.with_top(top), labels).row(0).to_owned()
        },
    )
}

pub fn square(vector: &Vector) -> f64 {
    vector.dot(vector)
}

/// The operators on one set of labels in every mode.
pub struct Space<'a> {
    model: &'a Reduced,
    pub labels: Vec<Index>,
    /// `‖Ψ‖²_V` of each entry.
    energies: Vector,
}

impl<'a> Space<'a> {
    pub fn new(model: &'a Reduced, labels: Vec<Index>) -> Self {
        let mut energies = vec![model.reaction];
        for diffusion in &model.diffusion {
            let more = |s: f64| {
                labels.iter().map(move |&label| s + diffusion * Basis::SPACE.stiffness(label))
            };
            energies = energies.into_iter().flat_map(more).collect();
        }
        Self { model, labels, energies: energies.into() }
    }

    pub fn component(&self, field: &Field, time: Index) -> Vector {
        component(field, time, &self.labels, self.model.tree.order())
    }

    /// The diagonal of `D_X` or `D_Y` by the paper's sums, interpolated in a fine table.
    pub fn scaling(&self, scaling: Scaling, time: Index) -> Vector {
        let least = self.energies[0];
        let a = (1.0 + Basis::time(0).stiffness(time)).sqrt() / least;
        let step = 0.01;
        let places = self.energies.mapv(|s| (s / least).ln() / step);
        let count = places.fold(0.0_f64, |most, &place| most.max(place)) as usize + 2;
        let points: Vec<f64> = (0..count).map(|k| (step * k as f64).exp()).collect();
        let table = scaling.values(Some(DELTA), Pace { a, shift: 0.0 }, &points, 1e-7);
        places.mapv(|place| {
            let (k, share) = (place as usize, place.fract());
            ((1.0 - share) * table[k] + share * table[k + 1]) / least.sqrt()
        })
    }

    fn along(&self, matrix: &Matrix, mode: usize, vector: &Vector) -> Vector {
        let size = self.labels.len();
        let after = size.pow((self.model.tree.order() - 1 - mode) as u32);
        let blocks = vector
            .view()
            .into_shape_with_order((vector.len() / size / after, size, after))
            .unwrap();
        if after == 1 {
            return blocks.index_axis(Axis(2), 0).dot(&matrix.t()).into_iter().collect();
        }
        blocks.outer_iter().flat_map(|block| matrix.dot(&block)).collect()
    }

    /// `T_x` or its transpose.
    pub fn operator(&self, vector: &Vector, transposed: bool) -> Vector {
        let [stiffness, gradient] = [MatrixForm::Stiffness, MatrixForm::Derivative].map(|form| {
            let matrix = Basis::SPACE.matrix(form, &self.labels, &self.labels).to_dense();
            if transposed { matrix.reversed_axes() } else { matrix }
        });
        let problem = self.model.reductions.pde.constant().unwrap();
        let mut result = vector * problem.reaction;
        for i in 0..problem.dimension {
            let slope = self.along(&gradient, i, vector);
            result += &(self.along(&stiffness, i, vector) * problem.diffusion.entry(i, i)
                + &slope * problem.drift[i]);
            for j in (0..i).filter(|&j| problem.diffusion.entry(i, j) != 0.0) {
                result -=
                    &(self.along(&gradient, j, &slope) * (2.0 * problem.diffusion.entry(i, j)));
            }
        }
        result
    }

    /// Each time index of a field, times a scaling.
    pub fn scaled(&self, scaling: Scaling, field: &Field) -> BTreeMap<Index, Vector> {
        let times = field.groups.values().flat_map(|group| &group.times);
        times
            .map(|&time| (time, self.component(field, time) * self.scaling(scaling, time)))
            .collect()
    }

    /// One time index of `T` or its transpose times `input`.
    pub fn space_time(
        &self,
        input: &BTreeMap<Index, Vector>,
        time: Index,
        transposed: bool,
    ) -> Vector {
        let mut result = input
            .get(&time)
            .map_or_else(|| &self.energies * 0.0, |vector| self.operator(vector, transposed));
        for (&other, vector) in input {
            let (row, column) = if transposed { (other, time) } else { (time, other) };
            result.scaled_add(
                Basis::time(0).matrix(MatrixForm::Derivative, &[row], &[column]).to_dense()[[0, 0]],
                vector,
            );
        }
        result
    }
}
