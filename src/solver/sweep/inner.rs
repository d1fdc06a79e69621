//! The local system of an inner node.

use super::links::{Links, map_each};
use super::local::{Blocks, System, triangles};
use crate::linalg::{Matrix, add_scaled, entries, entries_mut};
use crate::spacetime::Model;
use crate::spacetime::gram::{Core, Junction, PARENT};

/// For each link, the gram on the edge above each node, of the side away from the frame in work.
pub type Grams = Vec<Vec<Matrix>>;

pub struct InnerSystem<'a> {
    junction: Junction<'a>,
    links: &'a Links<'a>,
    grams: &'a Grams,
    sizes: [usize; 3],
    cost: usize,
    right_side: Matrix,
    blocks: Blocks,
}

/// About the multiplications of one contraction at a node with these ranks.
pub fn contraction_cost(model: &Model, node: usize, sizes: [usize; 3]) -> usize {
    let slots: usize = model.operator.states[node].pow(2);
    slots * sizes.iter().product::<usize>() * (sizes.iter().sum::<usize>() + sizes[0])
}

impl<'a> InnerSystem<'a> {
    pub fn new(
        model: &'a Model,
        links: &'a Links,
        grams: &'a Grams,
        nodes: [usize; 3],
        sizes: [usize; 3],
    ) -> Self {
        let junction = Junction::new(model, nodes, PARENT);
        let cost: usize = contraction_cost(model, nodes[PARENT], sizes);
        let parts: Vec<Matrix> = map_each(&links.all[links.own..], cost / 2, |place, link| {
            let mut part = Matrix::zeros((sizes[0] * sizes[1], sizes[2]));
            let trial: Core = junction.core(links.partners[link.partner.unwrap_or(0)].tensor());
            let grams: [&Matrix; 3] = nodes.map(|node| &grams[links.own + place][node]);
            junction.add_applied(entries_mut(&mut part), link.pairing, &trial, grams);
            part
        });
        let blocks: Blocks = diagonal_blocks(&junction, links, grams, sizes);
        Self { junction, links, grams, sizes, cost, right_side: total(parts, sizes), blocks }
    }
}

/// The frames below are rotated to make their stiffness diagonal, so their grams nearly are.
fn diagonal_blocks(junction: &Junction, links: &Links, grams: &Grams, sizes: [usize; 3]) -> Blocks {
    let ([left, right, node], count) = (junction.edges(), sizes[0] * sizes[1]);
    let above: Matrix =
        triangles(grams[..links.own].iter().map(|grams| &grams[node]), sizes[PARENT]);
    let mut weights = Matrix::zeros((above.ncols(), count));
    let mut first: usize = 0;
    for (link, grams) in links.all[..links.own].iter().zip(grams) {
        let [lefts, rights] = [left, right].map(|child| -> Vec<f64> {
            let (rank, width) = grams[child].dim();
            (0..width).map(|column| grams[child][[column % rank, column]]).collect()
        });
        junction.for_each_product(link.pairing, |slots, weight| {
            let target: &mut [f64] =
                &mut entries_mut(&mut weights)[(first + slots[PARENT]) * count..][..count];
            for (row, entry) in target.chunks_mut(sizes[1]).zip(&lefts[slots[0] * sizes[0]..]) {
                add_scaled(row, weight * entry, &rights[slots[1] * sizes[1]..]);
            }
        });
        first += grams[node].ncols() / sizes[PARENT];
    }
    Blocks::new(sizes[PARENT], above.view(), weights.view())
}

/// Adds in a fixed order, so that the result does not depend on the threads.
fn total(parts: Vec<Matrix>, sizes: [usize; 3]) -> Matrix {
    parts
        .into_iter()
        .reduce(|sum, part| sum + part)
        .unwrap_or_else(|| Matrix::zeros((sizes[0] * sizes[1], sizes[2])))
}

impl System for InnerSystem<'_> {
    const STEPS: usize = 8;

    fn blocks(&self) -> &Blocks {
        &self.blocks
    }

    fn right_side(&self) -> &Matrix {
        &self.right_side
    }

    fn apply(&self, frame: &Matrix) -> Matrix {
        let trial: Core = self.junction.arrange(entries(frame), self.sizes);
        let parts: Vec<Matrix> =
            map_each(&self.links.all[..self.links.own], self.cost, |place, link| {
                let mut part = Matrix::zeros(frame.dim());
                let grams: [&Matrix; 3] =
                    self.junction.edges().map(|node| &self.grams[place][node]);
                self.junction.add_applied(entries_mut(&mut part), link.pairing, &trial, grams);
                part
            });
        total(parts, self.sizes)
    }
}
