//! The local system of a spatial leaf.

use super::inner::Grams;
use super::links::{Links, map_each};
use super::local::{Blocks, System, triangles};
use crate::basis::Index;
use crate::linalg::{Matrix, Update, add_scaled, entries, entries_mut, multiply, product};
use crate::spacetime::Model;
use crate::spacetime::gram::{LeafCoupling, LeafImage, Pairing, by_test_direction, gram_of_load};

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
    /// The grams above in the own channels, side by side, a row for each state and direction.
    above: Matrix,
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
        let width: usize = states * rank;
        let above = Matrix::from_shape_fn((width, channels * width), |(row, column)| {
            grams[column / width][node][[row % rank, row / rank * width + column % width]]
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

impl System for LeafSystem<'_> {
    const STEPS: usize = 12;

    fn blocks(&self) -> &Blocks {
        &self.blocks
    }

    fn right_side(&self) -> &Matrix {
        &self.right_side
    }

    fn apply(&self, frame: &Matrix) -> Matrix {
        let mut applied: Matrix = self.leaf.image.applied(frame.view());
        let (width, met) = (applied.ncols(), product(applied.view(), self.above.view()));
        applied.fill(0.0);
        let rows = entries_mut(&mut applied)
            .chunks_exact_mut(width)
            .zip(entries(&met).chunks_exact(met.ncols()));
        for (row, (sum, channels)) in rows.enumerate() {
            for (weights, channel) in self.leaf.weights.iter().zip(channels.chunks_exact(width)) {
                add_scaled(sum, weights[row], channel);
            }
        }
        let mut result: Matrix = self.leaf.image.gathered(&applied);
        if let Some(start) = &self.start {
            multiply(result.view_mut(), Update::Add, 1.0, frame.view(), start.view());
        }
        result
    }
}
