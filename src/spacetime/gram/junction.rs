//! An inner node, where three edges meet: the order of its frame's axes, and the operator's terms there.

use std::borrow::Cow;

use super::Pairing;
use super::precision::Precision;
use crate::linalg::{Matrix, by_rows, entries};
use crate::spacetime::{Model, Summand};
use crate::tensor::Tensor;

/// The edges of an inner node, in the order of its frame's axes.
pub const LEFT: usize = 0;
const RIGHT: usize = 1;
pub const PARENT: usize = 2;

/// A product of two summands.
#[derive(Clone, Copy)]
pub struct Term {
    /// On the two closed edges, and on the open one.
    pub slots: [usize; 3],
    pub weight: f64,
}

/// An inner node's frame as a three-way array, with the junction's open axis last.
pub struct Core<'a> {
    pub sizes: [usize; 3],
    pub values: Cow<'a, [f64]>,
}

/// An inner node with one edge left open, and grams on the other two.
#[derive(Clone, Copy)]
pub struct Junction<'a> {
    summands: &'a [Summand],
    /// The nodes below the left, the right and the parent edge.
    nodes: [usize; 3],
    /// The two closed edges, then the open one.
    axes: [usize; 3],
    pub(super) states: [usize; 3],
    pub(super) precision: Precision,
}

impl<'a> Junction<'a> {
    pub fn new(model: &'a Model, nodes: [usize; 3], open: usize) -> Self {
        let states = nodes.map(|node| model.operator.states[node]);
        Self::with_summands(&model.operator.summands[nodes[PARENT]], nodes, states, open)
    }

    /// The junction of any operator with so many states on each edge.
    pub fn with_summands(
        summands: &'a [Summand],
        nodes: [usize; 3],
        states: [usize; 3],
        open: usize,
    ) -> Self {
        let axes: [usize; 3] = match open {
            LEFT => [RIGHT, PARENT, LEFT],
            RIGHT => [LEFT, PARENT, RIGHT],
            _ => [LEFT, RIGHT, PARENT],
        };
        Self {
            summands,
            nodes,
            axes,
            states: axes.map(|axis| states[axis]),
            precision: Precision::Double,
        }
    }

    /// Allows [`Self::gram`] and [`Self::add_applied`] to round to this precision.
    pub fn with_precision(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }

    /// The nodes below the two closed edges and the open one.
    pub fn edges(&self) -> [usize; 3] {
        self.axes.map(|axis| self.nodes[axis])
    }

    /// The inner node itself.
    pub fn node(&self) -> usize {
        self.nodes[PARENT]
    }

    /// Whether the closed edges lead down, and the open one towards time.
    pub fn opens_upwards(&self) -> bool {
        self.axes[2] == PARENT
    }

    /// A tensor's frame at this node.
    pub fn core<'t>(&self, tensor: &'t Tensor) -> Core<'t> {
        self.arrange(
            entries(&tensor.frames[self.nodes[PARENT]]),
            self.nodes.map(|node| tensor.rank(node)),
        )
    }

    /// Moves the open axis of a frame to the end.
    pub fn arrange<'t>(&self, frame: &'t [f64], sizes: [usize; 3]) -> Core<'t> {
        let values: Cow<[f64]> = match self.axes[2] {
            LEFT => transposed(frame, sizes[LEFT], sizes[RIGHT] * sizes[PARENT]).into(),
            RIGHT => transposed(frame, sizes[RIGHT], sizes[PARENT]).into(),
            _ => frame.into(),
        };
        Core { sizes: self.axes.map(|axis| sizes[axis]), values }
    }

    /// Undoes [`Self::arrange`].
    pub fn frame(&self, Core { sizes: [a, b, open], values }: Core) -> Matrix {
        match self.axes[2] {
            LEFT => by_rows(b, transposed(&values, a * b, open)),
            RIGHT => by_rows(b, transposed(&values, b, open)),
            _ => by_rows(open, values.into_owned()),
        }
    }

    /// The products of two summands, by rising slot of the open edge.
    pub fn terms(&self, pairing: Pairing) -> Vec<Term> {
        let tests: usize = if pairing == Pairing::Identity { 1 } else { self.summands.len() };
        let mut terms: Vec<Term> =
            Vec::with_capacity(tests * if pairing == Pairing::Full { tests } else { 2 });
        for (position, test) in self.summands[..tests].iter().enumerate() {
            let all = pairing == Pairing::Full || (pairing == Pairing::Cross && position == 0);
            for trial in &self.summands[..if all { self.summands.len() } else { 1 }] {
                let slot = |role: usize| {
                    let axis = self.axes[role];
                    pairing.slot(self.states[role], test.states[axis], trial.states[axis])
                };
                terms.push(Term {
                    slots: [slot(0), slot(1), slot(2)],
                    weight: test.weight * trial.weight,
                });
            }
        }
        terms.sort_by_key(|term| term.slots[2]);
        terms
    }
}

/// Transposes each of the consecutive `rows x columns` matrices in `values`.
fn transposed(values: &[f64], rows: usize, columns: usize) -> Vec<f64> {
    let mut result: Vec<f64> = Vec::with_capacity(values.len());
    for matrix in values.chunks(rows * columns) {
        for column in 0..columns {
            result.extend(matrix[column..].iter().step_by(columns));
        }
    }
    result
}
