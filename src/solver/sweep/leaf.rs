//! The local system of a spatial leaf.

use std::ops::Range;

use ndarray::s;

use super::blocks::{Blocks, triangles};
use super::inner::Grams;
use super::leaf_links::LeafLinks;
use super::links::Links;
use super::local::System;
use super::refine::LeafLike;
use super::resolvent::Resolvent;
use super::threads::both;
use crate::basis::Index;
use crate::linalg::{Matrix, Update, as_matrix, by_rows, entries, multiply, owned};
use crate::spacetime::{IDENTITY, WHOLE};

pub struct LeafSystem<'a> {
    pub leaf: LeafLinks<'a>,
    /// For each bin the grams above, summed over the channels, with a row for each state and
    /// direction: on the set's own rows, and without the identity on the others.
    above: [Matrix; 2],
    start: Option<Matrix>,
    right_side: Matrix,
    blocks: Blocks,
    resolvent: Option<Resolvent>,
}

impl<'a> LeafSystem<'a> {
    pub fn new(links: &'a Links, grams: &Grams, mode: usize, labels: &[Index]) -> Self {
        let leaf = LeafLinks::new(links, mode, labels);
        let (node, channels) = (leaf.node, links.channels);
        let (rank, states) = (grams[0][node].nrows(), links.model.operator.states[node]);
        let above = [(IDENTITY, &leaf.set_rows), (WHOLE, &leaf.other_rows)].map(|(first, bins)| {
            let mut values: Vec<f64> = Vec::new();
            for grams in &grams[..channels] {
                for (state, direction) in
                    (first..states).flat_map(|state| (0..rank).map(move |j| (state, j)))
                {
                    let row = (direction * states + state) * states * rank;
                    values.extend_from_slice(
                        &entries(&grams[node])[row + first * rank..row + states * rank],
                    );
                }
            }
            bins.combine(&by_rows(values.len() / channels, values))
        });
        let triangles: Matrix =
            triangles(grams[..links.self_links].iter().map(|grams| &grams[node]), rank);
        let (bins, of_rows) = (&leaf.set_rows, leaf.set_rows.rows.of_rows());
        // The start, if it is there, is the last row and weighs all wavelets alike.
        let blocks = |diagonal: &Matrix, bin_of: &dyn Fn(usize) -> usize| {
            let weights =
                Matrix::from_shape_fn((triangles.ncols(), diagonal.ncols()), |(row, block)| {
                    let (channel, slot) = (row / (states * states), row % (states * states));
                    bins.weights
                        .get((channel, bin_of(block)))
                        .map_or(1.0, |weight| weight * diagonal[[slot, block]])
                });
            Blocks::new(rank, triangles.view(), weights.view())
        };
        let blocks: Blocks = match leaf.image.varying_diagonal() {
            Some(diagonal) => blocks(&diagonal, &|row| of_rows[row]),
            None => {
                let values: Vec<f64> = bins
                    .stiffness
                    .iter()
                    .flat_map(|&stiffness| leaf.image.diagonal_model(stiffness))
                    .collect();
                blocks(&owned(as_matrix(&values, states * states).t()), &|bin| bin).select(&of_rows)
            }
        };
        let start: Option<Matrix> =
            (links.self_links > channels).then(|| grams[channels][node].clone());
        let resolvent =
            || Resolvent::new(&leaf.image, labels.len(), &grams[0][node], start.as_ref());
        Self {
            above,
            resolvent: links.norm.is_fourth_order.then(resolvent).flatten(),
            start,
            right_side: leaf.right_side(grams),
            blocks,
            leaf,
        }
    }
}

impl System for LeafSystem<'_> {
    fn precondition(&self, residual: &Matrix) -> Matrix {
        let mut result: Matrix = self.blocks.solve(residual);
        self.resolvent.iter().for_each(|resolvent| resolvent.solve(residual.view(), &mut result));
        result
    }

    fn apply(&self, frame: &Matrix) -> Matrix {
        let (LeafLinks { image, set_rows, other_rows, .. }, (count, rank)) =
            (&self.leaf, frame.dim());
        let rows = image.stiffness().len();
        let part = |wanted: Range<usize>| {
            let mut applied: Matrix = image.applied_in(frame.view(), wanted.clone());
            for (first, bins, range) in
                [(IDENTITY, set_rows, 0..count), (WHOLE, other_rows, count..rows)]
            {
                if wanted.contains(&range.start) {
                    let mut states = applied.slice_mut(s![
                        range.start - wanted.start..range.end - wanted.start,
                        first * rank..
                    ]);
                    let weighed: Matrix = bins.rows.apply(states.view(), &self.above[first]);
                    states.assign(&weighed);
                }
            }
            image.gathered(&applied, wanted)
        };
        let mut result: Matrix = if image.is_divisible() {
            let cost: usize = rows * self.above[WHOLE].ncols() + 200 * frame.len();
            let (on_set, other) = both(cost, || part(0..count), || part(count..rows));
            on_set + other
        } else {
            part(0..rows)
        };
        if let Some(start) = &self.start {
            multiply(result.view_mut(), Update::Add, 1.0, frame.view(), start.view());
        }
        result
    }
}

impl LeafLike for LeafSystem<'_> {
    const STEPS: usize = 12;

    fn blocks(&self) -> &Blocks {
        &self.blocks
    }

    fn right_side(&self) -> &Matrix {
        &self.right_side
    }
}
