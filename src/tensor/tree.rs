//! Binary dimension trees, stored so that a plain loop visits children before their parent.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::TensorError;

/// The least number of modes on each side of a fork: at the root, and below it.
const LEAST_SIDE: (usize, usize) = (2, 32);
const MOST_BRANCHES: usize = 16;

/// A node of a dimension tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Node {
    /// A leaf and its mode.
    Leaf(usize),
    /// A node with its left and right child.
    Inner(usize, usize),
}

/// A binary tree with one leaf for each mode. Its nodes are in depth-first post-order: the left
/// subtree, the right subtree, then the node itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Node>", into = "Vec<Node>")]
pub struct Tree {
    nodes: Vec<Node>,
    /// Per mode, its node.
    leaves: Vec<usize>,
    /// The modes from left to right.
    modes: Vec<usize>,
    /// Per node, its part of `modes`.
    spans: Vec<Range<usize>>,
}

impl Tree {
    /// The tree in which every inner node splits off its first mode as its left child.
    pub fn linear(order: usize) -> Tree {
        Tree::chains(order, 1)
    }

    /// As many [`chains`](Self::chains) as make branches, but at most `most`, a power of two.
    pub fn forked(order: usize, most: usize) -> Tree {
        let count: usize = match order / LEAST_SIDE.0 {
            0 | 1 => 1,
            _ => 1 << (order / LEAST_SIDE.1).clamp(2, MOST_BRANCHES).ilog2(),
        };
        Tree::chains(order, count.min(most))
    }

    /// Up to a power of two of linear trees, joined by a balanced one. Two that are joined both begin
    /// with the modes at which they meet, so that neighbouring modes stay close.
    fn chains(order: usize, count: usize) -> Tree {
        assert!(count.is_power_of_two() && order > 0);
        let mut nodes: Vec<Node> = Vec::with_capacity(2 * order - 1);
        push_chains(0..order, count, false, &mut nodes);
        Tree::from_nodes(nodes).expect("the nodes are in post-order")
    }

    /// The tree in which every inner node halves its modes.
    pub fn balanced(order: usize) -> Tree {
        Tree::chains(order, order.next_power_of_two())
    }

    /// Checks that `nodes` are one tree in post-order, with each mode at one leaf.
    pub fn from_nodes(nodes: Vec<Node>) -> Result<Tree, TensorError> {
        let order = nodes.iter().filter(|node| matches!(node, Node::Leaf(_))).count();
        let mut leaves: Vec<Option<usize>> = vec![None; order];
        let mut modes: Vec<usize> = Vec::with_capacity(order);
        let mut spans: Vec<Range<usize>> = Vec::with_capacity(nodes.len());
        let mut roots: Vec<usize> = Vec::new();
        for (node, kind) in nodes.iter().enumerate() {
            match *kind {
                Node::Leaf(mode) => {
                    if leaves.get_mut(mode).is_none_or(|leaf| leaf.replace(node).is_some()) {
                        return Err(TensorError::Mode { mode, order });
                    }
                    spans.push(modes.len()..modes.len() + 1);
                    modes.push(mode);
                }
                Node::Inner(left, right) => {
                    if roots.pop() != Some(right) || roots.pop() != Some(left) {
                        return Err(TensorError::NodeOrder { node });
                    }
                    spans.push(spans[left].start..spans[right].end);
                }
            }
            roots.push(node);
        }
        if roots.len() != 1 {
            return Err(TensorError::Roots { roots: roots.len() });
        }
        Ok(Tree { nodes, leaves: leaves.into_iter().flatten().collect(), modes, spans })
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub fn root(&self) -> usize {
        self.nodes.len() - 1
    }

    /// The number of modes.
    pub fn order(&self) -> usize {
        self.leaves.len()
    }

    /// The node that holds `mode`.
    pub fn leaf(&self, mode: usize) -> usize {
        self.leaves[mode]
    }

    /// The children of the root, or of a fork's child, if it is a *fork*: if both have enough modes
    /// to be worth a thread or a process each. The subtrees below the last forks are the *branches*.
    pub fn fork(&self, node: usize) -> Option<[usize; 2]> {
        let Node::Inner(left, right) = self.nodes[node] else { return None };
        let least: usize = match node == self.root() {
            true => LEAST_SIDE.0,
            false => LEAST_SIDE.1.max(self.order() / MOST_BRANCHES),
        };
        (self.spans[left].len().min(self.spans[right].len()) >= least).then_some([left, right])
    }

    /// The number of branches under `node`.
    pub fn branches(&self, node: usize) -> usize {
        self.fork(node).map_or(1, |[left, right]| self.branches(left) + self.branches(right))
    }

    /// The nodes under `node`, itself included.
    pub fn subtree(&self, node: usize) -> Range<usize> {
        node + 2 - 2 * self.spans[node].len()..node + 1
    }

    /// The modes under `node`, from left to right.
    pub fn modes(&self, node: usize) -> &[usize] {
        &self.modes[self.spans[node].clone()]
    }
}

/// Appends `count` joined chains and returns their root. A single one may start from its last mode.
fn push_chains(modes: Range<usize>, count: usize, falling: bool, nodes: &mut Vec<Node>) -> usize {
    if count > 1 && modes.len() > 1 {
        let middle = modes.start + modes.len() / 2;
        let left = push_chains(modes.start..middle, count / 2, true, nodes);
        let right = push_chains(middle..modes.end, count / 2, false, nodes);
        nodes.push(Node::Inner(left, right));
    } else {
        let first = nodes.len();
        nodes.extend(modes.map(Node::Leaf));
        if falling {
            nodes[first..].reverse();
        }
        for leaf in (first..nodes.len() - 1).rev() {
            nodes.push(Node::Inner(leaf, nodes.len() - 1));
        }
    }
    nodes.len() - 1
}

impl TryFrom<Vec<Node>> for Tree {
    type Error = TensorError;

    fn try_from(nodes: Vec<Node>) -> Result<Tree, TensorError> {
        Tree::from_nodes(nodes)
    }
}

impl From<Tree> for Vec<Node> {
    fn from(tree: Tree) -> Vec<Node> {
        tree.nodes
    }
}
