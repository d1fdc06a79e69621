//! The smooth part of a group that changes fast in time.
//!
//! A coefficient of stiffness `s` and time frequency `ω` has the energy `s + ω²/s`. In a band near
//! t = 0 the layers have `s ≈ ω`, and what is smooth in all dimensions weighs `ω/s` times as much,
//! which can be 1e10. Orthonormal directions mix layers with smooth functions that only cancel in
//! their sum, so a decomposition that goes by their stiffness alone can drop none of its terms.

use ndarray::{Axis, aview1, s};

use super::inner::Grams;
use super::links::Links;
use super::split::{count_genuine, weighted_svd};
use crate::linalg::{LinalgError, Matrix, Svd, owned, product, symmetric_eigen};

/// The weight of the smooth energy in the decomposition. It is that of the group's highest frequency.
const SMOOTH_SHARE: f64 = 0.1;

/// The energy of the directions beyond an edge, times the smoothest direction before it.
pub struct SmoothEnergy(Matrix);

impl SmoothEnergy {
    /// `near` gives that direction's weight in each channel. Only the identity's slot grows as `s` falls.
    pub fn new(links: &Links, grams: &Grams, edge: usize, near: impl Fn(usize) -> f64) -> Self {
        let rank = grams[0][edge].nrows();
        let mut sum = Matrix::zeros((rank, rank));
        for (channel, grams) in grams[..links.channels].iter().enumerate() {
            sum.scaled_add(near(channel), &grams[edge].slice(s![.., ..rank]));
        }
        Self(sum)
    }

    /// At an inner node, whose other two edges are `near`.
    pub fn at_junction(links: &Links, grams: &Grams, edge: usize, near: [usize; 2]) -> Self {
        let largest = |gram: &Matrix| gram.diag().fold(0.0, |most: f64, &entry| most.max(entry));
        Self::new(links, grams, edge, |channel| {
            near.iter().map(|&node| largest(&grams[channel][node])).product()
        })
    }

    /// As [`weighted_svd`], with this energy, in multiples of `unit`, added to the columns' squared
    /// weights. No term then has a smooth part that another must cancel.
    ///
    /// That overestimates what is smooth on one side only. So the terms are ordered by their own
    /// `energy`, whose roots take the place of the singular values.
    pub fn decompose(
        self,
        frame: &Matrix,
        [rows, columns]: [&[f64]; 2],
        unit: f64,
        energy: impl Fn(&Matrix) -> f64,
    ) -> Result<Svd, LinalgError> {
        let columns = aview1(columns);
        let scaled: Matrix =
            self.0 * (SMOOTH_SHARE / unit) / columns / columns.insert_axis(Axis(1));
        let (squares, vectors) = symmetric_eigen(scaled.view())?;
        let weights: Vec<f64> =
            squares.iter().map(|square| (1.0 + square.max(0.0)).sqrt()).collect();
        let rotated = product((frame * &columns).view(), vectors.view());
        let Svd { left, values, right } = weighted_svd(&rotated, rows, &weights)?;
        let right = product(right.view(), vectors.t()) / columns;
        let term = |j: usize| product(left.slice(s![.., j..=j]), right.slice(s![j..=j, ..]));
        let roots: Vec<f64> =
            (0..count_genuine(&values)).map(|j| energy(&term(j)).sqrt()).collect();
        let mut order: Vec<usize> = (0..roots.len()).collect();
        order.sort_by(|&a, &b| roots[b].total_cmp(&roots[a]));
        Ok(Svd {
            left: owned(left.select(Axis(1), &order).view()),
            values: order.iter().map(|&j| roots[j]).collect(),
            right: owned(right.select(Axis(0), &order).view()),
        })
    }
}
