//! States whose coefficients vary, applied at the Gauss nodes of a mesh.

use std::sync::Arc;

use ndarray::{Axis, concatenate, s};

use super::masses::PointMasses;
use crate::basis::{Basis, Cell, End, Image, Index, Mesh, PlacedSet};
use crate::linalg::{Matrix, View, add_scaled, entries, entries_mut, owned, product, side_by_side};
use crate::spacetime::{Stencil, WHOLE};
use crate::tensor::{align, union};

/// A stencil on a mesh.
pub struct Nodal {
    pub mesh: Mesh,
    basis: Basis,
    pub states: usize,
    parts: Vec<(usize, usize)>,
    /// A row for each node, a column for each part.
    coefficients: Matrix,
}

impl Nodal {
    /// On a mesh for some index sets and further cells.
    pub fn new(basis: Basis, stencil: &Stencil, sets: &[&[Index]], cells: &[Cell]) -> Self {
        let cells: Vec<Cell> = [&stencil.coefficients.cells[..], cells].concat();
        let mesh = Mesh::new(basis, sets, &cells, stencil.degree);
        let coefficients: Matrix = mesh.samples(&stencil.coefficients);
        Self { mesh, basis, states: stencil.states, parts: stencil.parts.clone(), coefficients }
    }

    /// The orders of derivative that the states from `first` on have, each with its parts: their
    /// columns, and their states counted from `first`.
    fn orders(&self, first: usize) -> impl Iterator<Item = (usize, Vec<(usize, usize)>)> {
        (0..3).filter_map(move |order| {
            let all = self.parts.iter().enumerate();
            let chosen = all.filter(|(_, part)| part.0 >= first && part.1 == order);
            let parts: Vec<_> = chosen.map(|(column, part)| (column, part.0 - first)).collect();
            (!parts.is_empty()).then_some((order, parts))
        })
    }

    /// The parts' coefficients at each node.
    fn factors(&self) -> impl Iterator<Item = &[f64]> {
        entries(&self.coefficients).chunks(self.parts.len())
    }

    /// The nodal values of the states from `first` on, applied to a frame, side by side.
    pub fn values(&self, set: &PlacedSet, frame: View, first: usize) -> Matrix {
        let (rank, width) = (frame.ncols(), (self.states - first) * frame.ncols());
        let mut result = Matrix::zeros((self.coefficients.nrows(), width));
        for (order, parts) in self.orders(first) {
            let derived: Matrix = self.mesh.values(set, frame, order);
            let rows = entries(&derived).chunks(rank).zip(self.factors());
            for (target, (row, factors)) in entries_mut(&mut result).chunks_mut(width).zip(rows) {
                parts.iter().for_each(|&(column, state)| {
                    add_scaled(&mut target[state * rank..], factors[column], row)
                });
            }
        }
        result
    }

    /// The transpose of [`Self::values`].
    pub fn tested(&self, set: &PlacedSet, values: &Matrix, first: usize) -> Matrix {
        let rank = values.ncols() / (self.states - first);
        let mut result = Matrix::zeros((set.count, rank));
        for (order, parts) in self.orders(first) {
            let mut sum = Matrix::zeros((values.nrows(), rank));
            let rows = entries(values).chunks(values.ncols()).zip(self.factors());
            for (target, (row, factors)) in entries_mut(&mut sum).chunks_mut(rank).zip(rows) {
                parts.iter().for_each(|&(column, state)| {
                    add_scaled(target, factors[column], &row[state * rank..])
                });
            }
            result += &self.mesh.tested(set, &sum, order);
        }
        result
    }

    /// For each state, its inner products on a set with these nodal values.
    pub fn tested_by_each(&self, set: &PlacedSet, values: &Matrix) -> Vec<Matrix> {
        let mut all: Vec<Matrix> = vec![Matrix::zeros((set.count, values.ncols())); self.states];
        for (column, &(state, order)) in self.parts.iter().enumerate() {
            let factors: View = self.coefficients.slice(s![.., column..=column]);
            all[state] += &self.mesh.tested(set, &owned((values * &factors).view()), order);
        }
        all
    }

    /// About the inner product of each pair of states on each function of a set, a row for each
    /// pair. The coefficients are frozen, and `curvature` stands for `‖ψ''‖²`.
    pub fn diagonal(&self, labels: &[Index], curvature: impl Fn(Index) -> f64) -> Matrix {
        let count = self.parts.len();
        let pairs = (0..count).flat_map(|a| (0..count).map(move |b| [a, b]));
        let pairs: Vec<[usize; 2]> =
            pairs.filter(|&[a, b]| (self.parts[a].1 + self.parts[b].1).is_multiple_of(2)).collect();
        let products =
            Matrix::from_shape_fn((self.coefficients.nrows(), pairs.len()), |(node, pair)| {
                pairs[pair].map(|part| self.coefficients[[node, part]]).iter().product()
            });
        let means: Matrix = self.mesh.means(&self.mesh.place(labels), &products);
        let mut diagonal = Matrix::zeros((self.states * self.states, labels.len()));
        for (row, &label) in labels.iter().enumerate() {
            let norms: [f64; 3] = [1.0, self.basis.stiffness(label), curvature(label)];
            for (pair, mean) in pairs.iter().zip(means.row(row)) {
                let [(a, k), (b, l)] = pair.map(|part| self.parts[part]);
                diagonal[[a * self.states + b, row]] +=
                    mean * if k == l { norms[k] } else { -norms[1] };
            }
        }
        diagonal
    }
}

/// The states other than the identity between a test and a trial set.
pub struct Between {
    nodal: Nodal,
    /// The test set and the trial set.
    sets: [PlacedSet; 2],
    masses: Option<[PointMasses; 2]>,
}

/// Which of the two sets of a [`Between`] the states act on.
pub const TEST: usize = 0;
pub const TRIAL: usize = 1;

impl Between {
    pub fn new(basis: Basis, stencil: &Stencil, sets: [&[Index]; 2]) -> Self {
        let nodal = Nodal::new(basis, stencil, &sets, &[]);
        let on = |side: usize| {
            PointMasses::new(basis, stencil, sets[side]).filter(|_| !stencil.walls_apart)
        };
        let masses = on(TEST).zip(on(TRIAL)).map(<[PointMasses; 2]>::from);
        Self { sets: sets.map(|set| nodal.mesh.place(set)), masses, nodal }
    }

    /// The states of a frame on one `side`, on the other set, side by side.
    pub fn applied(&self, side: usize, frame: View) -> Matrix {
        let values: Matrix = self.nodal.values(&self.sets[side], frame, WHOLE);
        let mut result: Matrix = self.nodal.mesh.tested(&self.sets[1 - side], &values, 0);
        if let Some(masses) = &self.masses {
            result +=
                &product(masses[1 - side].coefficients(), masses[side].amplitudes(frame).view());
        }
        result
    }

    /// The transpose of that for the test side.
    pub fn gathered(&self, applied: View) -> Matrix {
        let values: Matrix = self.nodal.mesh.values(&self.sets[TRIAL], applied, 0);
        let mut result: Matrix = self.nodal.tested(&self.sets[TEST], &values, WHOLE);
        if let Some([test, trial]) = &self.masses {
            result += &test.gathered(&product(trial.coefficients().t(), applied));
        }
        result
    }
}

/// The states on an index set, with rows as an [`Image`](crate::basis::Image) has them: the set's
/// own wavelets, further explicit ones, and *tail rows*, which are the nodal values of all the rest.
///
/// A tail row carries the least stiffness of the wavelets in that rest that meet its cell. Under a
/// weight that falls with the stiffness, the rows then bound the norm from above.
///
/// Last comes a row for each free end: the tail of its point mass, or in the L1 or L2 norm all of it.
pub struct NodalImage {
    nodal: Nodal,
    labels: Vec<Index>,
    /// With the coefficients of a unit mass at each end in all rows.
    masses: Option<(PointMasses, Matrix)>,
    /// Its last rows are those tails.
    chains: Option<Arc<Image>>,
    set: PlacedSet,
    /// The own and the further wavelets together, and the further ones alone.
    explicit: (Vec<Index>, PlacedSet),
    further: Vec<Index>,
    pub stiffness: Vec<f64>,
}

impl NodalImage {
    pub fn new(basis: Basis, stencil: &Stencil, labels: &[Index], explicit: &[Index]) -> Self {
        let (mut explicit, mut chains) = (union(labels, explicit), None);
        if !stencil.walls.is_empty() && !stencil.walls_apart {
            let (indices, image) = Image::of_free_ends(basis, basis.level_at_free_ends(&explicit));
            (explicit, chains) = (union(&explicit, &indices), Some(image));
        }
        let further: Vec<Index> =
            explicit.iter().copied().filter(|index| labels.binary_search(index).is_err()).collect();
        let nodal = Nodal::new(basis, stencil, &[&explicit], &[]);
        let tails = nodal.mesh.least_stiffness_outside(&explicit).into_iter();
        let tails = tails.flat_map(|least| std::iter::repeat_n(least, nodal.mesh.points()));
        let rows = labels.iter().chain(&further).map(|&index| basis.stiffness(index));
        let mut stiffness: Vec<f64> = rows.chain(tails).collect();
        let masses = PointMasses::new(basis, stencil, labels).map(|masses| {
            let sides: Vec<usize> =
                (0..2).filter(|&side| basis.ends()[side] == End::Free).collect();
            let mut rows = Matrix::zeros((stiffness.len() + sides.len(), 2));
            for (k, &side) in sides.iter().enumerate() {
                let (mut least, mut tail): (f64, f64) = (0.0, 1.0);
                if let Some(chains) = &chains {
                    let at_end =
                        [labels, &further].into_iter().flat_map(|set| basis.at_end(set, side, 0));
                    rows.column_mut(side)
                        .iter_mut()
                        .zip(at_end)
                        .for_each(|(row, value)| *row = value);
                    let row = chains.stiffness.len() - sides.len() + k;
                    (least, tail) = (chains.stiffness[row], chains.masses[side][row]);
                }
                rows[[stiffness.len(), side]] = tail;
                stiffness.push(least);
            }
            (masses, rows)
        });
        let (set, all) = (nodal.mesh.place(labels), nodal.mesh.place(&explicit));
        Self {
            nodal,
            labels: labels.to_vec(),
            masses,
            chains,
            set,
            explicit: (explicit, all),
            further,
            stiffness,
        }
    }

    /// The rows before those of the free ends.
    fn inner_rows(&self) -> usize {
        self.explicit.0.len() + self.nodal.coefficients.nrows()
    }

    /// See [`LeafImage::weights`](super::LeafImage::weights).
    pub fn weights(&self, weight: impl Fn(f64) -> f64, upper: bool, reach: f64) -> Vec<f64> {
        let mut weights: Vec<f64> =
            self.stiffness.iter().map(|&stiffness| weight(stiffness)).collect();
        let mut scale = f64::from(upper);
        if let Some(chains) = &self.chains {
            let tails = weights[self.inner_rows()..].iter_mut().rev();
            tails
                .zip(chains.weights(weight, reach).into_iter().rev())
                .for_each(|(tail, mean)| *tail = mean);
            // The two kinds of tail share the wavelets at a free end: (a + b)² ≤ 2a² + 2b².
            scale *= 2.0;
        }
        weights[self.explicit.0.len()..].iter_mut().for_each(|weight| *weight *= scale);
        weights
    }

    /// See [`Nodal::diagonal`].
    pub fn diagonal(&self, curvature: impl Fn(Index) -> f64) -> Matrix {
        let mut diagonal: Matrix = self.nodal.diagonal(&self.labels, curvature);
        let apart = self.masses.iter().filter(|_| self.chains.is_none());
        apart.for_each(|(masses, _)| masses.add_squares(&mut diagonal));
        diagonal
    }

    /// All states applied to a frame, side by side.
    pub fn applied(&self, frame: View) -> Matrix {
        let (mesh, (explicit, placed)) = (&self.nodal.mesh, &self.explicit);
        let mut tails: Matrix = self.nodal.values(&self.set, frame, WHOLE);
        let coefficients: Matrix = mesh.tested(placed, &tails, 0);
        tails -= &mesh.values(placed, coefficients.view(), 0);
        let [on_set, further] =
            [&self.labels, &self.further].map(|set| align(coefficients.view(), explicit, set));
        let ends = Matrix::zeros((self.stiffness.len() - self.inner_rows(), on_set.ncols()));
        let mut states: Matrix =
            concatenate(Axis(0), &[on_set.view(), further.view(), tails.view(), ends.view()])
                .expect("equal widths");
        if let Some((masses, rows)) = &self.masses {
            states += &product(rows.view(), masses.amplitudes(frame).view());
        }
        let mut identity = Matrix::zeros((states.nrows(), frame.ncols()));
        identity.slice_mut(s![..frame.nrows(), ..]).assign(&frame);
        side_by_side(&[identity.view(), states.view()])
    }

    /// The transpose of [`Self::applied`].
    pub fn gathered(&self, applied: &Matrix) -> Matrix {
        let (mesh, (explicit, placed)) = (&self.nodal.mesh, &self.explicit);
        let (rank, count) = (applied.ncols() / self.nodal.states, self.labels.len());
        let mut values = owned(applied.slice(s![explicit.len()..self.inner_rows(), rank..]));
        let coefficients = align(applied.slice(s![..count, rank..]), &self.labels, explicit)
            + align(applied.slice(s![count..explicit.len(), rank..]), &self.further, explicit)
            - mesh.tested(placed, &values, 0);
        values += &mesh.values(placed, coefficients.view(), 0);
        let mut result: Matrix =
            self.nodal.tested(&self.set, &values, WHOLE) + applied.slice(s![..count, ..rank]);
        if let Some((masses, rows)) = &self.masses {
            result += &masses.gathered(&product(rows.t(), applied.slice(s![.., rank..])));
        }
        result
    }
}
