//! Inner products along the tree from its leaves to its root, with its branches shared out.

use std::collections::BTreeMap;
use std::ops::Range;

use super::pairs::Pair;
use super::rounding::node_sizes;
use crate::cluster::{Crew, Shared};
use crate::linalg::Matrix;
use crate::spacetime::gram::{Core, Junction, PARENT};
use crate::spacetime::{Fault, Model, Team};
use crate::tensor::Node;

/// What a pair has below an edge, in one channel.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct Below {
    pub gram: Matrix,
    /// The squared sizes of the frame, a row for each state, if the pair is a tensor with itself.
    pub sizes: Option<Matrix>,
}

impl Below {
    pub fn leaf(model: &Model, pair: &Pair, mode: usize, gram: Matrix) -> Self {
        let node = model.tree.leaf(mode);
        Self { sizes: pair.is_square().then(|| node_sizes(model, pair, node, &gram, None)), gram }
    }

    pub fn inner(model: &Model, pair: &Pair, nodes: [usize; 3], [left, right]: [&Self; 2]) -> Self {
        let junction = Junction::new(model, nodes, PARENT);
        let [test, trial]: [Core; 2] = pair.tensors.map(|tensor| junction.core(tensor));
        let gram: Matrix = junction.gram(pair.pairing, [&test, &trial], [&left.gram, &right.gram]);
        let children: Option<[&Matrix; 2]> =
            left.sizes.as_ref().zip(right.sizes.as_ref()).map(Into::into);
        Self {
            sizes: children.map(|_| node_sizes(model, pair, nodes[PARENT], &gram, children)),
            gram,
        }
    }
}

/// Some values below the root's edge. `leaves` gives all of them for a dimension, and `inner` the
/// one in some place for a node, from those of its children.
pub fn contract<T: Shared + Sync>(
    team: &Team,
    crew: Crew,
    model: &Model,
    leaves: impl Fn(usize) -> Result<Vec<T>, Fault> + Sync,
    inner: impl Fn(usize, [usize; 3], [&T; 2]) -> T + Sync,
) -> Result<Vec<T>, Fault> {
    Contraction { team, model, leaves: &leaves, inner: &inner }.below(model.tree.root(), crew)
}

/// The nodes of a branch whose leaves are held at once.
const BATCH: usize = 64;

type Inner<'a, T> = dyn Fn(usize, [usize; 3], [&T; 2]) -> T + Sync + 'a;

struct Contraction<'a, T> {
    team: &'a Team,
    model: &'a Model,
    leaves: &'a (dyn Fn(usize) -> Result<Vec<T>, Fault> + Sync),
    inner: &'a Inner<'a, T>,
}

impl<T: Shared + Sync> Contraction<'_, T> {
    fn below(&self, node: usize, crew: Crew) -> Result<Vec<T>, Fault> {
        let tree = &self.model.tree;
        if let Node::Leaf(mode) = tree.nodes()[node] {
            return (self.leaves)(mode);
        }
        let mut known: BTreeMap<usize, Vec<T>> = BTreeMap::new();
        let mut open: Range<usize> = tree.subtree(node);
        if let Some(children) = tree.fork(node) {
            let sides = crew.join(children, |child, crew| self.below(child, crew))?;
            known.extend(children.into_iter().zip(sides));
            open.start = node;
        }
        let with_children = |node: usize| match tree.nodes()[node] {
            Node::Inner(left, right) => Some([left, right, node]),
            Node::Leaf(_) => None,
        };
        for batch in Vec::from_iter(open.filter_map(with_children)).chunks(BATCH) {
            self.advance(batch, &mut known, crew)?;
        }
        Ok(known.remove(&node).unwrap_or_default())
    }

    /// Replaces the `known` values of the children of some inner nodes by those of the nodes.
    fn advance(
        &self,
        batch: &[[usize; 3]],
        known: &mut BTreeMap<usize, Vec<T>>,
        crew: Crew,
    ) -> Result<(), Fault> {
        let children = || batch.iter().flat_map(|nodes| [nodes[0], nodes[1]]);
        let mode = |node: usize| match self.model.tree.nodes()[node] {
            Node::Leaf(mode) => Some(mode),
            Node::Inner(..) => None,
        };
        let modes: Vec<usize> = children().filter_map(mode).collect();
        let leaves: Vec<Vec<T>> = crew.map(&modes, |&mode| (self.leaves)(mode))?;
        known.extend(modes.iter().map(|&mode| self.model.tree.leaf(mode)).zip(leaves));
        let places: Vec<usize> = (0..known[&batch[0][0]].len()).collect();
        let found: Vec<BTreeMap<usize, T>> = crew.map(&places, |&place| {
            let mut found: BTreeMap<usize, T> = BTreeMap::new();
            for &nodes in batch {
                self.team.proceed()?;
                let new: [Option<T>; 2] = [0, 1].map(|edge| found.remove(&nodes[edge]));
                let child =
                    |edge: usize| new[edge].as_ref().unwrap_or_else(|| &known[&nodes[edge]][place]);
                found.insert(nodes[PARENT], (self.inner)(place, nodes, [0, 1].map(child)));
            }
            Ok::<_, Fault>(found)
        })?;
        children().for_each(|child| drop(known.remove(&child)));
        for (node, value) in found.into_iter().flatten() {
            known.entry(node).or_default().push(value);
        }
        Ok(())
    }
}
