//! The local system of an inner node.

use ndarray::Axis;

use super::blocks::{Blocks, triangles};
use super::links::{ChannelLink, Links};
use super::local::System;
use super::shared_blocks::SharedBlocks;
use super::stiffness::joint_stiffness;
use super::threads::{both, map_each, share_each};
use crate::cluster::{Abandoned, Crew};
use crate::linalg::{Matrix, View, add_scaled, entries, entries_mut, product, symmetric_eigen};
use crate::spacetime::gram::{Core, Junction, PARENT, Pairing, Precision, Term};
use crate::spacetime::{Model, WHOLE};

/// From so many entries of a frame on, its rows share their blocks.
const WORTH_SHARING: usize = 1000;

/// For each link, the gram on the edge above each node, of the side away from the frame in work.
pub type Grams = Vec<Vec<Matrix>>;

pub struct InnerSystem<'a> {
    operator: NodeOperator<'a>,
    blocks: NodeBlocks,
}

enum NodeBlocks {
    Separate(Blocks),
    Shared(SharedBlocks),
}

/// The links at one node.
struct NodeOperator<'a> {
    junction: Junction<'a>,
    links: &'a Links<'a>,
    grams: &'a Grams,
    sizes: [usize; 3],
    cost: usize,
    crew: Crew<'a>,
}

/// About the multiplications of one contraction at a node with these ranks.
fn contraction_cost(model: &Model, node: usize, sizes: [usize; 3]) -> usize {
    let slots = model.operator.states[node].pow(2);
    slots * sizes.iter().product::<usize>() * (sizes.iter().sum::<usize>() + sizes[0])
}

/// For each link, the gram on the open edge of a node with this orthonormal core, from the grams
/// on its `closed` edges.
pub fn grams_across<'g>(
    links: &Links,
    crew: Crew,
    junction: &Junction,
    test: &Core,
    closed: impl Fn(usize) -> [&'g Matrix; 2] + Sync,
) -> Result<Vec<Matrix>, Abandoned> {
    let junction: Junction = junction.with_precision(links.precision);
    let cost = contraction_cost(links.model, junction.node(), test.sizes);
    share_each(crew, &links.all, cost, |place, link| {
        let partner: Option<Core> =
            link.partner.map(|partner| junction.core(links.partners[partner].tensor()));
        junction.gram(link.pairing, [test, partner.as_ref().unwrap_or(test)], closed(place))
    })
}

impl<'a> InnerSystem<'a> {
    /// The system, and the residual of `frame` in it. Each node's directions have their `stiffness`.
    pub fn new(
        links: &'a Links,
        crew: Crew<'a>,
        grams: &'a Grams,
        nodes: [usize; 3],
        stiffness: &[Vec<f64>],
        frame: &Matrix,
    ) -> (Self, Matrix) {
        let sizes: [usize; 3] = nodes.map(|node| stiffness[node].len());
        let rows: Vec<f64> = joint_stiffness(&stiffness[nodes[0]], &stiffness[nodes[1]]);
        let cost = contraction_cost(links.model, nodes[PARENT], sizes);
        let junction = Junction::new(links.model, nodes, PARENT).with_precision(links.precision);
        let mut operator = NodeOperator { junction, links, grams, sizes, cost, crew };
        let (residual, blocks) = both(
            cost * links.all.len(),
            || operator.sum(&links.all, &-frame),
            || diagonal_blocks(links, grams, &junction, sizes, &rows),
        );
        let is_well_conditioned: bool = match &blocks {
            NodeBlocks::Separate(blocks) => blocks.is_well_conditioned(),
            NodeBlocks::Shared(_) => true,
        };
        if is_well_conditioned {
            operator.junction = junction.with_precision(Precision::Single);
        }
        (Self { operator, blocks }, residual)
    }

    /// About what the squared residual would gain if all of `frame` were dropped.
    pub fn energy(&self, frame: &Matrix) -> f64 {
        match &self.blocks {
            NodeBlocks::Separate(blocks) => blocks.energy(frame),
            NodeBlocks::Shared(blocks) => blocks.energy(frame),
        }
    }
}

impl NodeOperator<'_> {
    /// The sum over the first links, with `frame` as the group's own. It is zero if the crew has
    /// broken up, which ends the solve; the work as a whole then fails on all processes.
    fn sum(&self, links: &[ChannelLink], frame: &Matrix) -> Matrix {
        // Added in a fixed order, so that the result depends on neither threads nor processes.
        let add = |parts: Vec<Matrix>| {
            let sum: Option<Matrix> = parts.into_iter().reduce(|sum, part| sum + part);
            sum.unwrap_or_else(|| Matrix::zeros(frame.dim()))
        };
        let half = |_, &first: &usize| {
            let places: Vec<usize> = (first..links.len()).step_by(2).collect();
            add(map_each(&places, self.cost, |_, &place| self.applied(place, frame)))
        };
        add(share_each(self.crew, &[0, 1], self.cost * links.len() / 2, half).unwrap_or_default())
    }

    fn applied(&self, place: usize, frame: &Matrix) -> Matrix {
        let link: &ChannelLink = &self.links.all[place];
        let trial: Core = match link.partner {
            Some(partner) => self.junction.core(self.links.partners[partner].tensor()),
            None => self.junction.arrange(entries(frame), self.sizes),
        };
        let mut part = Matrix::zeros(frame.dim());
        let grams: [&Matrix; 3] = self.junction.edges().map(|node| &self.grams[place][node]);
        self.junction.add_applied(entries_mut(&mut part), link.pairing, &trial, grams);
        part
    }
}

/// The frames below are rotated to make their stiffness diagonal, so their grams nearly are. At
/// fourth order that is too rough, and the blocks take the eigenvectors of the operator's own gram.
fn diagonal_blocks(
    links: &Links,
    grams: &Grams,
    junction: &Junction,
    sizes: [usize; 3],
    rows: &[f64],
) -> NodeBlocks {
    let states = &links.model.operator.states;
    let ([left, right, node], count) = (junction.edges(), sizes[0] * sizes[1]);
    let rotation = |child: usize| {
        let (gram, slot) = (&grams[0][child], Pairing::Full.slot(states[child], WHOLE, WHOLE));
        Some(symmetric_eigen(gram.axis_chunks_iter(Axis(1), gram.nrows()).nth(slot)?).ok()?.1)
    };
    let rotations: Option<[Matrix; 2]> =
        links.norm.is_fourth_order.then(|| Some([rotation(left)?, rotation(right)?])).flatten();
    let above: Matrix =
        triangles(grams[..links.self_links].iter().map(|grams| &grams[node]), sizes[PARENT]);
    let mut weights = Matrix::zeros((above.ncols(), count));
    let mut first: usize = 0;
    for (link, grams) in links.all[..links.self_links].iter().zip(grams) {
        let [lefts, rights] = [(left, 0), (right, 1)].map(|(child, side)| -> Vec<f64> {
            let (rank, width) = grams[child].dim();
            if let Some(rotation) = rotations.as_ref().map(|both| &both[side]) {
                let diagonal =
                    |slot: View| (product(slot, rotation.view()) * rotation).sum_axis(Axis(0));
                return grams[child].axis_chunks_iter(Axis(1), rank).flat_map(diagonal).collect();
            }
            (0..width).map(|column| grams[child][[column % rank, column]]).collect()
        });
        for Term { slots, weight } in junction.terms(link.pairing) {
            let target: &mut [f64] =
                &mut entries_mut(&mut weights)[(first + slots[PARENT]) * count..][..count];
            for (row, entry) in target.chunks_mut(sizes[1]).zip(&lefts[slots[0] * sizes[0]..]) {
                add_scaled(row, weight * entry, &rights[slots[1] * sizes[1]..]);
            }
        }
        first += grams[node].ncols() / sizes[PARENT];
    }
    let is_large: bool = rotations.is_none() && count * sizes[PARENT] >= WORTH_SHARING;
    let shared = || SharedBlocks::new(sizes[PARENT], above.view(), weights.view(), rows);
    match is_large.then(shared).flatten() {
        Some(shared) => NodeBlocks::Shared(shared),
        None => NodeBlocks::Separate(
            Blocks::new(sizes[PARENT], above.view(), weights.view()).rotated(rotations),
        ),
    }
}

impl System for InnerSystem<'_> {
    fn precondition(&self, residual: &Matrix) -> Matrix {
        match &self.blocks {
            NodeBlocks::Separate(blocks) => blocks.solve(residual),
            NodeBlocks::Shared(blocks) => blocks.solve(residual),
        }
    }

    fn apply(&self, frame: &Matrix) -> Matrix {
        let links: &Links = self.operator.links;
        self.operator.sum(&links.all[..links.self_links], frame)
    }
}
