//! The local system of a spatial leaf.

use std::ops::Range;

use ndarray::{Axis, s};

use super::inner::Grams;
use super::links::Links;
use super::local::{Blocks, System, triangles};
use super::refine::LeafLike;
use super::threads::{both, map_each};
use crate::basis::Index;
use crate::linalg::{Matrix, Update, ViewMut, add_scaled, entries, multiply, product};
use crate::spacetime::gram::{LeafCoupling, LeafImage, Pairing, by_test_direction, gram_of_load};
use crate::spacetime::{IDENTITY, Model, WHOLE};

/// All links on one index set of one dimension.
pub struct Leaf<'a> {
    links: &'a Links<'a>,
    node: usize,
    image: LeafImage,
    /// For each of the group's own channels, the weights of the image's rows.
    weights: Vec<Vec<f64>>,
    /// For each link to a partner, its load.
    loads: Vec<Matrix>,
}

impl<'a> Leaf<'a> {
    pub fn new(model: &Model, links: &'a Links, mode: usize, labels: &[Index]) -> Self {
        let image = LeafImage::new(model, mode, labels);
        let channels = links.all.iter().filter(|link| link.pairing == Pairing::Full);
        let weights: Vec<Vec<f64>> = channels.map(|link| image.weights(link.rate)).collect();
        let cost: usize = 10 * weights.len() * labels.len().pow(2);
        let loads: Vec<Vec<Matrix>> = map_each(&links.partners, cost, |place, partner| {
            let coupling =
                LeafCoupling::new(model, mode, partner.pairing(), labels, partner.tensor());
            links
                .all
                .iter()
                .filter(|link| link.partner == Some(place))
                .map(|link| coupling.load(link.rate))
                .collect()
        });
        Self {
            links,
            node: model.tree.leaf(mode),
            image,
            weights,
            loads: loads.into_iter().flatten().collect(),
        }
    }

    /// For each link, the gram below the leaf with this orthonormal frame.
    pub fn grams(&self, frame: &Matrix) -> Vec<Matrix> {
        let applied: Matrix = self.image.applied(frame.view());
        map_each(&self.links.all, applied.len() * applied.ncols(), |place, link| {
            match link.partner {
                Some(partner) => {
                    let trial_rank: usize = self.links.partners[partner].tensor().rank(self.node);
                    gram_of_load(&self.loads[place - self.links.own], frame, trial_rank)
                }
                None if link.pairing == Pairing::Plain => Matrix::eye(frame.ncols()),
                None => self.image.gram(&applied, &self.weights[place], 0..applied.nrows()),
            }
        })
    }
}

pub struct LeafSystem<'a> {
    pub leaf: Leaf<'a>,
    /// The grams above in the own channels, side by side, a row for each state and direction:
    /// for all states, and without the identity, which vanishes outside the set's own rows.
    above: [Matrix; 2],
    start: Option<Matrix>,
    right_side: Matrix,
    blocks: Blocks,
}

impl<'a> LeafSystem<'a> {
    pub fn new(
        model: &Model,
        links: &'a Links,
        grams: &Grams,
        mode: usize,
        labels: &[Index],
    ) -> Self {
        let leaf = Leaf::new(model, links, mode, labels);
        let (node, channels) = (leaf.node, leaf.weights.len());
        let (rank, states) = (grams[0][node].nrows(), model.operator.states[node]);
        let above: [Matrix; 2] = [IDENTITY, WHOLE].map(|first| {
            let mut values: Vec<f64> = Vec::new();
            for (state, direction) in
                (first..states).flat_map(|state| (0..rank).map(move |j| (state, j)))
            {
                let row: usize = (direction * states + state) * states * rank;
                for grams in &grams[..channels] {
                    values.extend_from_slice(
                        &entries(&grams[node])[row + first * rank..row + states * rank],
                    );
                }
            }
            let width: usize = (states - first) * rank;
            Matrix::from_shape_vec((width, channels * width), values).expect("whole rows")
        });
        let mut right_side = Matrix::zeros((labels.len(), rank));
        for (load, grams) in leaf.loads.iter().zip(&grams[links.own..]) {
            multiply(
                right_side.view_mut(),
                Update::Add,
                1.0,
                load.view(),
                by_test_direction(&grams[node], rank),
            );
        }
        let triangles: Matrix =
            triangles(grams[..links.own].iter().map(|grams| &grams[node]), rank);
        // The start, if it is there, is the last row and weighs all wavelets alike.
        let mut weights = Matrix::ones((triangles.ncols(), labels.len()));
        for (place, &index) in labels.iter().enumerate() {
            for (slot, value) in leaf.image.diagonal_model(index).enumerate() {
                for (channel, damping) in leaf.weights.iter().enumerate() {
                    weights[[channel * states * states + slot, place]] = value * damping[place];
                }
            }
        }
        let start: Option<Matrix> = (links.own > channels).then(|| grams[channels][node].clone());
        Self {
            leaf,
            above,
            start,
            right_side,
            blocks: Blocks::new(rank, triangles.view(), weights.view()),
        }
    }
}

impl LeafSystem<'_> {
    /// Replaces rows of applied states, from row `first` on, by what they give in all channels.
    fn weigh(&self, mut states: ViewMut, first: usize, above: &Matrix) {
        let met: Matrix = product(states.view(), above.view());
        let sums = states.outer_iter_mut().filter_map(|row| row.into_slice());
        for (row, (sum, channels)) in sums.zip(entries(&met).chunks_exact(met.ncols())).enumerate()
        {
            sum.fill(0.0);
            for (weights, channel) in self.leaf.weights.iter().zip(channels.chunks_exact(sum.len()))
            {
                add_scaled(sum, weights[first + row], channel);
            }
        }
    }
}

impl System for LeafSystem<'_> {
    const STEPS: usize = 12;

    fn blocks(&self) -> &Blocks {
        &self.blocks
    }

    fn apply(&self, frame: &Matrix) -> Matrix {
        let (image, count, rows) = (&self.leaf.image, frame.nrows(), self.leaf.weights[0].len());
        // The own rows cost more each, so their thread takes fewer of the others.
        let cut: usize = count + (rows - count) / 4;
        let part = |rows: Range<usize>, own: usize| {
            let mut applied: Matrix = image.applied_in(frame.view(), rows.clone());
            let (near, far) = applied.view_mut().split_at(Axis(0), own);
            self.weigh(near, 0, &self.above[0]);
            self.weigh(far.slice_move(s![.., frame.ncols()..]), rows.start + own, &self.above[1]);
            image.gathered(&applied, rows)
        };
        let (mut result, rest) =
            both(rows * self.above[1].len(), || part(0..cut, count), || part(cut..rows, 0));
        result += &rest;
        if let Some(start) = &self.start {
            multiply(result.view_mut(), Update::Add, 1.0, frame.view(), start.view());
        }
        result
    }
}

impl LeafLike for LeafSystem<'_> {
    fn residual(&self, frame: &Matrix) -> Matrix {
        &self.right_side - &self.apply(frame)
    }
}
