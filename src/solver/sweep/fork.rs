//! The walk at a fork of the tree, whose two sides are walked at once.
//!
//! Each side adapts its frames to the other's old ones. The fork's own frame is then solved for in
//! the new frames of both, as in Ceruti and Lubich's basis update and Galerkin step. Nothing is
//! inverted, so spare directions without weight do no harm.

use std::mem::take;

use serde::{Deserialize, Serialize};

use super::inner::{InnerSystem, grams_across};
use super::leaf_links::LeafLinks;
use super::links::Links;
use super::local::{StoppingRule, System};
use super::threads::map_each;
use super::walk::{Crossing, Plan, Walk};
use crate::basis::Index;
use crate::cluster::Crew;
use crate::linalg::Matrix;
use crate::spacetime::gram::{Junction, PARENT};
use crate::spacetime::{Fault, Team};
use crate::tensor::{Node, Tensor, transform_children};

/// The solve that joins two sides ends at this many times the threshold, or after so many steps.
const MERGE_ACCURACY: f64 = 3.0;
const MERGE_STEPS: usize = 100;

/// One side of a fork after its walk.
#[derive(Serialize, Deserialize)]
struct WalkedSide {
    frames: Vec<Matrix>,
    labels: Vec<Vec<Index>>,
    /// On the edge to the fork: the grams, the stiffness, and the inner products of the new
    /// directions with the old ones.
    grams: Vec<Matrix>,
    stiffness: Vec<f64>,
    overlap: Matrix,
    /// The fork's frame, in the new directions of this side and the old ones of the other.
    fork: Matrix,
    gain: f64,
}

impl<'a> Walk<'a> {
    /// Solves at a fork, walks both its sides, and leaves a guess of its frame in their new ones.
    pub(super) fn walk_sides(&mut self, nodes: [usize; 3], crew: Crew) -> Result<(), Fault> {
        let walks = [0, 1].map(|edge| (self.side_walk(nodes, edge), edge));
        let mut frame: Matrix = self.group.tensor.frames[nodes[PARENT]].clone();
        let (system, gain) = self.solve_inner(nodes, &mut frame, crew);
        let [left, right]: [WalkedSide; 2] = crew.join(walks, |(mut walk, edge), crew| {
            walk.plan.enough = 0.5 * (self.plan.enough - self.gain - gain);
            walk.into_side(nodes, edge, &frame, &system, &self.group.tensor, crew)
        })?;
        // To first order the two changes add up: X = X_left + X_right - X_before.
        let [to_left, to_right] = [&left, &right].map(|side| side.overlap.view());
        let [same_left, same_right] = [to_left, to_right].map(|side| Matrix::eye(side.nrows()));
        self.group.tensor.frames[nodes[PARENT]] =
            transform_children(&left.fork, same_left.view(), to_right)
                + transform_children(&right.fork, to_left, same_right.view())
                - transform_children(&frame, to_left, to_right);
        self.gain += gain + left.gain + right.gain;
        for (child, side) in nodes.into_iter().zip([left, right]) {
            let (tree, tensor) = (&self.model.tree, &mut self.group.tensor);
            tensor.frames.splice(tree.subtree(child), side.frames);
            let modes = tree.modes(child).iter().zip(side.labels);
            modes.for_each(|(&mode, labels)| tensor.labels[mode] = labels);
            self.stiffness[child] = side.stiffness;
            self.store(child, side.grams);
        }
        Ok(())
    }

    /// Solves for a fork's frame from that guess, and leaves it upwards.
    pub(super) fn leave_fork(&mut self, nodes: [usize; 3], crew: Crew) -> Result<Crossing, Fault> {
        let mut frame: Matrix = self.group.tensor.frames[nodes[PARENT]].clone();
        let (system, residual) = self.inner_system(nodes, &frame, crew);
        // The guess can be far off in stiff directions. Making up for that counts as no gain.
        let negligible = MERGE_ACCURACY * self.plan.threshold;
        let rule = StoppingRule { steps: MERGE_STEPS, reduction: 0.0, negligible };
        system.minimise(&mut frame, residual, rule);
        let mut random: fastrand::Rng = self.plan.random.clone();
        let split = self.split_inner(nodes, PARENT, &frame, Some(&system), &mut random)?;
        self.cross(nodes, PARENT, split, crew)
    }

    /// A copy of this walk for one side of a fork, which takes over the grams within that side.
    fn side_walk(&mut self, nodes: [usize; 3], edge: usize) -> Self {
        let within = self.model.tree.subtree(nodes[edge]);
        let hand_over = |all: &mut Vec<Matrix>| {
            let gram = |(node, gram): (usize, &mut Matrix)| match node {
                _ if nodes.contains(&node) => gram.clone(),
                _ if within.contains(&node) => take(gram),
                _ => Matrix::default((0, 0)),
            };
            all.iter_mut().enumerate().map(gram).collect()
        };
        Self {
            grams: self.grams.iter_mut().map(hand_over).collect(),
            plan: Plan { random: self.plan.random.fork(), ..self.plan.clone() },
            group: self.group.clone(),
            stiffness: self.stiffness.clone(),
            gain: 0.0,
            side: Some(nodes[edge]),
            ..*self
        }
    }

    /// Walks one side of a fork, whose frame has just been solved for.
    fn into_side(
        mut self,
        nodes: [usize; 3],
        edge: usize,
        frame: &Matrix,
        system: &InnerSystem,
        before: &Tensor,
        crew: Crew,
    ) -> Result<WalkedSide, Fault> {
        let (tree, child) = (&self.model.tree, nodes[edge]);
        let mut random: fastrand::Rng = self.plan.random.fork();
        let split = self.split_inner(nodes, edge, frame, Some(system), &mut random)?;
        let crossing = self.cross(nodes, edge, split, crew)?;
        self.descend(nodes, edge, crossing);
        self.walk_below(child, Some((nodes[PARENT], edge + 1)), crew)?;
        let (overlap, exponent) = self.group.tensor.overlap(before, child);
        let Tensor { mut frames, mut labels, .. } = self.group.tensor;
        Ok(WalkedSide {
            fork: take(&mut frames[nodes[PARENT]]),
            frames: frames.drain(tree.subtree(child)).collect(),
            labels: Vec::from_iter(tree.modes(child).iter().map(|&mode| take(&mut labels[mode]))),
            grams: self.grams.into_iter().map(|mut all| all.swap_remove(child)).collect(),
            stiffness: self.stiffness.swap_remove(child),
            overlap: overlap * (exponent as f64).exp2(),
            gain: self.gain,
        })
    }
}

/// Sets the grams below `node` and all under it. Those within a branch are set only on the processes
/// that will walk it.
pub fn fill_grams(
    team: &Team,
    links: &Links,
    tensor: &Tensor,
    node: usize,
    mut grams: Vec<&mut [Matrix]>,
    crew: Crew,
) -> Result<(), Fault> {
    let model = links.model;
    let first = model.tree.subtree(node).start;
    let mut open = model.tree.subtree(node);
    if let Some([left, right]) = model.tree.fork(node) {
        let (lefts, rights) =
            grams.iter_mut().map(|all| all[..node - first].split_at_mut(left + 1 - first)).unzip();
        let sides: [(usize, Vec<&mut [Matrix]>); 2] = [(left, lefts), (right, rights)];
        let edges = crew.join(sides, |(child, mut grams), crew| -> Result<Vec<Matrix>, Fault> {
            let slices = grams.iter_mut().map(|all| &mut **all).collect();
            fill_grams(team, links, tensor, child, slices, crew)?;
            Ok(grams.iter().map(|all| all[all.len() - 1].clone()).collect())
        })?;
        for (child, edge) in [left, right].into_iter().zip(edges) {
            grams.iter_mut().zip(edge).for_each(|(all, gram)| all[child - first] = gram);
        }
        open.start = node;
    } else {
        let modes: &[usize] = model.tree.modes(node);
        let cost = 100 * links.all.len() * tensor.entry_count() / tensor.labels.len();
        let leaves: Vec<Vec<Matrix>> = map_each(modes, cost, |_, &mode| {
            LeafLinks::new(links, mode, &tensor.labels[mode])
                .grams(&tensor.frames[model.tree.leaf(mode)])
        });
        for (&mode, leaf) in modes.iter().zip(leaves) {
            grams
                .iter_mut()
                .zip(leaf)
                .for_each(|(all, gram)| all[model.tree.leaf(mode) - first] = gram);
        }
    }
    for node in open {
        let Node::Inner(left, right) = model.tree.nodes()[node] else { continue };
        team.proceed()?;
        let junction = Junction::new(model, [left, right, node], PARENT);
        let closed = |place: usize| [left, right].map(|child| &grams[place][child - first]);
        let above: Vec<Matrix> =
            grams_across(links, crew, &junction, &junction.core(tensor), closed)?;
        grams.iter_mut().zip(above).for_each(|(all, gram)| all[node - first] = gram);
    }
    Ok(())
}
