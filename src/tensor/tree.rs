//! Binary dimension trees, stored so that a plain loop visits children before their parent.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::TensorError;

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
        assert!(order > 0);
        let mut nodes: Vec<Node> = (0..order).map(Node::Leaf).collect();
        for leaf in (0..order - 1).rev() {
            nodes.push(Node::Inner(leaf, nodes.len() - 1));
        }
        Tree::from_nodes(nodes).expect("the nodes are in post-order")
    }

    /// The tree in which every inner node halves its modes.
    pub fn balanced(order: usize) -> Tree {
        assert!(order > 0);
        let mut nodes: Vec<Node> = Vec::with_capacity(2 * order - 1);
        push_balanced(0..order, &mut nodes);
        Tree::from_nodes(nodes).expect("the nodes are in post-order")
    }

    /// Checks that `nodes` are one tree in post-order, with each mode at one leaf.
    pub fn from_nodes(nodes: Vec<Node>) -> Result<Tree, TensorError> {
        let order: usize = nodes.iter().filter(|node| matches!(node, Node::Leaf(_))).count();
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

    /// The modes under `node`, from left to right.
    pub fn modes(&self, node: usize) -> &[usize] {
        &self.modes[self.spans[node].clone()]
    }
}

/// Appends a balanced subtree and returns its root. The recursion is only log₂ `modes` deep.
fn push_balanced(modes: Range<usize>, nodes: &mut Vec<Node>) -> usize {
    let middle: usize = modes.start + modes.len() / 2;
    let node: Node = if modes.len() == 1 {
        Node::Leaf(modes.start)
    } else {
        let left: usize = push_balanced(modes.start..middle, nodes);
        Node::Inner(left, push_balanced(middle..modes.end, nodes))
    };
    nodes.push(node);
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
