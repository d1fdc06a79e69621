//! The local system of the time leaf, which sits on top of the root.

use std::sync::OnceLock;

use super::blocks::{Blocks, triangles};
use super::inner::Grams;
use super::links::{ChannelLink, Links};
use super::local::System;
use super::refine::LeafLike;
use super::threads::map_each;
use crate::basis::{Basis, Index};
use crate::linalg::{Matrix, Update, multiply, product};
use crate::spacetime::gram::{
    Pairing, TimeCoupling, by_test_direction, gram_of_load, start_values,
};

pub struct TopSystem<'a> {
    links: &'a Links<'a>,
    coupling: TimeCoupling,
    /// The grams below the root, summed over the group's own channels.
    below: Matrix,
    /// The values at the start, times the root of its weight.
    start: Matrix,
    /// For each partner, its load.
    loads: Vec<Matrix>,
    right_side: Matrix,
    /// For each time index, its diagonal entries for the slots of `below` and for the start.
    weights: Matrix,
    /// Formed on first use, since a solve for both frames at once has no need of them.
    blocks: OnceLock<Blocks>,
}

impl<'a> TopSystem<'a> {
    pub fn new(links: &'a Links, grams: &Grams, basis: Basis, times: &[Index]) -> Self {
        let (model, root) = (links.model, links.model.tree.root());
        let rank: usize = grams[0][root].nrows();
        let summed = |partner: Option<usize>, pairing: Pairing| -> Matrix {
            let chosen = links
                .all
                .iter()
                .zip(grams)
                .filter(|(link, _)| (link.partner, link.pairing) == (partner, pairing));
            chosen
                .map(|(link, grams)| &grams[root] * link.weight)
                .reduce(|sum, gram| sum + gram)
                .unwrap_or_default()
        };
        let loads: Vec<Matrix> =
            map_each(&links.partners, 30 * times.len().pow(2), |_, partner| {
                partner.load(model, basis, times)
            });
        let mut right_side = Matrix::zeros((times.len(), rank));
        for (place, (partner, load)) in links.partners.iter().zip(&loads).enumerate() {
            let below: Matrix = summed(Some(place), partner.pairing());
            let below = by_test_direction(&below, rank);
            multiply(right_side.view_mut(), Update::Add, 1.0, load.view(), below);
        }
        let (below, mut start) = (summed(None, Pairing::Full), start_values(basis, times));
        let mut weights = Matrix::zeros((5, times.len()));
        for (place, (&time, end)) in times.iter().zip(basis.values(times, 1.0)).enumerate() {
            let (first, c) = (start[[place, 0]].powi(2), model.net_reaction);
            let mixed: f64 = 0.5 * (end * end - first);
            let diagonal: [f64; 5] = [
                basis.stiffness(time) + c * (c + 2.0 * mixed),
                mixed + c,
                mixed + c,
                1.0,
                links.norm.start_weight * first,
            ];
            weights.column_mut(place).assign(&ndarray::aview1(&diagonal));
        }
        start *= links.norm.start_weight.sqrt();
        let coupling = TimeCoupling::new(model, basis, times, times);
        if let Some(mut diagonal) = coupling.varying_diagonal() {
            diagonal.push_row(weights.row(4)).expect("equal widths");
            weights = diagonal;
        }
        Self { links, coupling, below, start, loads, right_side, weights, blocks: OnceLock::new() }
    }

    /// The diagonal of the matrix, in the shape of a top.
    pub fn diagonal(&self) -> Matrix {
        let rank: usize = self.below.nrows();
        let entry = |(slot, j): (usize, usize)| self.below.get((j, slot * rank + j)).copied();
        let below = Matrix::from_shape_fn((5, rank), |place| entry(place).unwrap_or(1.0));
        product(self.weights.t(), below.view())
    }

    /// For each link, the gram above the root with this orthonormal top. They carry the weights.
    pub fn grams(&self, top: &Matrix) -> Vec<Matrix> {
        let root = self.links.model.tree.root();
        let with_itself: Matrix =
            gram_of_load(&self.coupling.load(top.view(), Pairing::Full), top, top.ncols());
        let value: Matrix = product(self.start.t(), top.view());
        let partners = self.links.partners.iter().zip(&self.loads);
        let others: Vec<Matrix> = partners
            .map(|(partner, load)| gram_of_load(load, top, partner.tensor().rank(root)))
            .collect();
        let gram = |link: &ChannelLink| match link.partner {
            Some(partner) => &others[partner] * link.weight,
            None if link.pairing == Pairing::Identity => product(value.t(), value.view()),
            None => &with_itself * link.weight,
        };
        self.links.all.iter().map(gram).collect()
    }
}

impl System for TopSystem<'_> {
    fn precondition(&self, residual: &Matrix) -> Matrix {
        self.blocks().solve(residual)
    }

    fn apply(&self, top: &Matrix) -> Matrix {
        let load = self.coupling.load(top.view(), Pairing::Full);
        let mut result = product(load.view(), by_test_direction(&self.below, top.ncols()));
        let value = product(self.start.t(), top.view());
        multiply(result.view_mut(), Update::Add, 1.0, self.start.view(), value.view());
        result
    }
}

impl LeafLike for TopSystem<'_> {
    const STEPS: usize = 40;

    fn blocks(&self) -> &Blocks {
        self.blocks.get_or_init(|| {
            let rank = self.below.nrows();
            let triangles = triangles([&self.below, &Matrix::eye(rank)].into_iter(), rank);
            Blocks::new(rank, triangles.view(), self.weights.view())
        })
    }

    fn right_side(&self) -> &Matrix {
        &self.right_side
    }
}
