//! The operator's states and a channel's weight in one dimension.

use std::ops::Range;
use std::sync::Arc;

use ndarray::s;

use super::coefficients::{LeafCoefficients, summands};
use super::nodal::NodalImage;
use crate::basis::{Basis, Image, Index};
use crate::linalg::{
    Matrix, SparseMatrix, Update, View, ViewMut, entries, entries_mut, multiply_slices,
};
use crate::spacetime::{IDENTITY, Model, Norm};
use crate::tensor::union;

/// The states on an index set, with all the coefficients that they produce.
pub struct LeafImage {
    rows: Rows,
    /// The terms of constant coefficients on the free ends.
    ends: Vec<(usize, SparseMatrix)>,
    coefficients: LeafCoefficients,
    count: usize,
    /// Whether the rows are measured in the dual norm, and not in L2.
    in_dual_norm: bool,
}

enum Rows {
    Constant(Arc<Image>),
    Varying(Box<NodalImage>),
}

impl LeafImage {
    /// The wavelets of `partners` get their exact weights too: at the free ends, and where coefficients
    /// vary all of them and those `finer` levels below. What cancels against them must not be bounded from above.
    pub fn new(
        model: &Model,
        mode: usize,
        labels: &[Index],
        partners: &[Index],
        finer: u32,
    ) -> Self {
        let coefficients = LeafCoefficients::of(model, mode);
        let (basis, mut ends) = (coefficients.basis, Vec::new());
        let in_dual_norm = model.norm == Norm::Energy;
        let rows: Rows = match model.stencil(mode) {
            None => {
                let level: u32 = basis.level_at_free_ends(partners);
                let image: Arc<Image> =
                    Image::of(basis, labels, coefficients.needs_derivative(), level);
                ends = coefficients.end_matrices(false, |side| image.masses[side].clone(), labels);
                Rows::Constant(image)
            }
            Some(stencil) => {
                let explicit: Vec<Index> = match in_dual_norm {
                    true => basis.graded(&union(labels, partners), finer),
                    false => Vec::new(),
                };
                Rows::Varying(NodalImage::new(basis, stencil, labels, &explicit).into())
            }
        };
        Self { rows, ends, coefficients, count: labels.len(), in_dual_norm }
    }

    /// A channel's weight for each row. For constant coefficients each chain is summed exactly.
    /// Otherwise the tail rows get their largest weights for an `upper` bound, and none for a lower one.
    /// At the rate 0, the chain of a point mass is cut beyond the stiffness `reach`.
    pub fn weights(&self, rate: f64, upper: bool, reach: f64) -> Vec<f64> {
        let LeafCoefficients { basis, diffusion, .. } = self.coefficients;
        let reach: f64 = if rate == 0.0 { reach / diffusion } else { f64::INFINITY };
        let weight = |stiffness: f64| self.coefficients.weight(rate, stiffness);
        match &self.rows {
            Rows::Constant(image) if rate == 0.0 && !basis.has_free_end() => {
                vec![1.0; image.stiffness.len()]
            }
            Rows::Constant(image) => image.weights(weight, reach),
            Rows::Varying(image) => image.weights(weight, upper, reach),
        }
    }

    /// The `‖ψ'‖²` of each row; the index set's own rows come first.
    pub fn stiffness(&self) -> &[f64] {
        match &self.rows {
            Rows::Constant(image) => &image.stiffness,
            Rows::Varying(image) => &image.stiffness,
        }
    }

    /// Whether some rows cost less than all do.
    pub fn is_divisible(&self) -> bool {
        matches!(self.rows, Rows::Constant(_))
    }

    /// The states applied to a frame, side by side.
    pub fn applied(&self, frame: View) -> Matrix {
        self.applied_in(frame, 0..self.stiffness().len())
    }

    /// Some rows of [`Self::applied`]: all, or if it is divisible the set's own or the others.
    pub fn applied_in(&self, frame: View, rows: Range<usize>) -> Matrix {
        let image: &Image = match &self.rows {
            Rows::Constant(image) => image,
            Rows::Varying(image) => return image.applied(frame),
        };
        let (count, rank) = frame.dim();
        let mut result = Matrix::zeros((rows.len(), self.coefficients.states * rank));
        if rows.start == 0 {
            result.slice_mut(s![..count, ..rank]).assign(&frame);
        }
        for (state, matrix, factor) in self.summands(image) {
            let block: ViewMut = result.slice_mut(s![.., state * rank..(state + 1) * rank]);
            matrix.rows(rows.clone()).add_applied(block, factor, frame);
        }
        result
    }

    /// The transpose of [`Self::applied_in`].
    pub fn gathered(&self, applied: &Matrix, rows: Range<usize>) -> Matrix {
        let image: &Image = match &self.rows {
            Rows::Constant(image) => image,
            Rows::Varying(image) => return image.gathered(applied),
        };
        let rank = applied.ncols() / self.coefficients.states;
        let mut result = Matrix::zeros((self.count, rank));
        if rows.start == 0 {
            result.assign(&applied.slice(s![..self.count, ..rank]));
        }
        for (state, matrix, factor) in self.summands(image) {
            let block: View = applied.slice(s![.., state * rank..(state + 1) * rank]);
            matrix.rows(rows.clone()).add_transpose_applied(result.view_mut(), factor, block);
        }
        result
    }

    fn summands<'i>(
        &'i self,
        image: &'i Image,
    ) -> impl Iterator<Item = (usize, &'i SparseMatrix, f64)> {
        summands(
            self.coefficients.forms(false),
            [Some(&image.second), Some(&image.first)],
            &self.ends,
        )
    }

    /// The full gram of a frame with itself, from some rows of its `applied` states.
    pub fn gram(&self, applied: &Matrix, weights: &[f64], rows: Range<usize>) -> Matrix {
        let (states, width) = (self.coefficients.states, applied.ncols());
        let (rank, set_rows) = (width / states, self.count);
        let mut gram = Matrix::zeros((rank, states * width));
        let (mut values, mut weighted, mut on_set) =
            (Vec::with_capacity(rows.len() * width), Vec::with_capacity(rows.len() * width), 0);
        for row in rows.filter(|&row| weights[row] != 0.0) {
            let entries: &[f64] = &entries(applied)[row * width..][..width];
            values.extend_from_slice(entries);
            weighted.extend(entries.iter().map(|value| weights[row] * value));
            on_set += usize::from(row < set_rows);
        }
        for state in 0..states {
            // The identity vanishes outside the set's own rows.
            let count: usize = if state == IDENTITY { on_set } else { values.len() / width };
            if count > 0 {
                let target = (&mut entries_mut(&mut gram)[state * width..], states * width);
                let trial = (&values[state * rank..], [1, width]);
                multiply_slices(
                    [rank, count, width],
                    target,
                    (Update::Replace, 1.0),
                    trial,
                    (&weighted, width),
                );
            }
        }
        gram
    }

    /// Where coefficients vary, about what each slot (row) gives on each of the set's wavelets.
    pub fn varying_diagonal(&self) -> Option<Matrix> {
        let Rows::Varying(image) = &self.rows else { return None };
        // The dual norm hardly sees the jumps of a second derivative.
        let basis: Basis = self.coefficients.basis;
        let curvature = |label: Index| match self.in_dual_norm {
            true => basis.stiffness(label).powi(2),
            false => basis.curvature(label),
        };
        Some(image.diagonal(curvature))
    }

    /// For each slot, what a diagonal operator gives on a wavelet with this `‖ψ'‖²`.
    pub fn diagonal_model(&self, stiffness: f64) -> impl Iterator<Item = f64> {
        let LeafCoefficients { diffusion, drift, states, .. } = self.coefficients;
        let (energy, transport) = (diffusion * stiffness, drift * stiffness);
        let mixed = transport * diffusion.sqrt();
        let table: [[f64; 4]; 4] = [
            [1.0, energy, 0.0, 0.0],
            [energy, energy * energy + drift * transport, mixed, -mixed],
            [0.0, mixed, energy, -energy],
            [0.0, -mixed, -energy, energy],
        ];
        table.into_iter().take(states).flat_map(move |row| row.into_iter().take(states))
    }
}
