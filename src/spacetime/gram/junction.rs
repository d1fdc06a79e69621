//! The contraction at an inner node, where three edges meet. Most of a run is spent here.

use std::borrow::Cow;
use std::cell::RefCell;

use super::Pairing;
use super::precision::{Operand, Precision, fits_single};
use crate::linalg::{Matrix, Update, as_matrix, by_rows, entries, entries_mut, multiply_slices};
use crate::spacetime::{Model, Summand};
use crate::tensor::Tensor;

/// The edges of an inner node, in the order of its frame's axes.
pub const LEFT: usize = 0;
const RIGHT: usize = 1;
pub const PARENT: usize = 2;

/// Below this many entries of a core, rounding the operands costs more than it saves.
const WORTH_ROUNDING: usize = 1000;

thread_local! {
    /// The trial core after one and after two of its axes have met their grams.
    static PARTIAL_PRODUCTS: RefCell<[Vec<f64>; 2]> = RefCell::default();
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
    states: [usize; 3],
    precision: Precision,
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

    fn is_single(&self, trial: &Core, grams: &[&Matrix]) -> bool {
        self.precision == Precision::Single
            && trial.values.len() >= WORTH_ROUNDING
            && grams.iter().all(|gram| fits_single(gram))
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

    /// The gram on the open edge. With [`Pairing::Full`], test and trial must be the same.
    pub fn gram(&self, pairing: Pairing, cores: [&Core; 2], closed: [&Matrix; 2]) -> Matrix {
        let mirror = |slot: usize| (pairing.mirror(self.states[2], slot), 1.0);
        self.mirrored_gram(pairing, cores, closed, mirror)
    }

    /// The same, where each slot is the transpose of its `mirror` slot, times a sign.
    pub fn mirrored_gram(
        &self,
        pairing: Pairing,
        [test, trial]: [&Core; 2],
        closed: [&Matrix; 2],
        mirror: impl Fn(usize) -> (usize, f64),
    ) -> Matrix {
        let (tests, trials, slots) = (test.sizes[2], trial.sizes[2], pairing.slots(self.states[2]));
        let width = slots * tests;
        let mut gram = Matrix::zeros((trials, width));
        let (values, wanted) = (entries_mut(&mut gram), |slot: usize| slot <= mirror(slot).0);
        match self.is_single(trial, &closed) {
            true => self.fill_gram::<f32>(values, pairing, [test, trial], closed, wanted),
            false => self.fill_gram::<f64>(values, pairing, [test, trial], closed, wanted),
        }
        for slot in (0..slots).filter(|&slot| !wanted(slot)) {
            let (source, sign) = mirror(slot);
            for j in 0..trials {
                for i in 0..tests {
                    values[j * width + slot * tests + i] =
                        sign * values[i * width + source * tests + j];
                }
            }
        }
        gram
    }

    fn fill_gram<T: Operand>(
        &self,
        gram: &mut [f64],
        pairing: Pairing,
        [test, trial]: [&Core; 2],
        closed: [&Matrix; 2],
        wanted: impl Fn(usize) -> bool,
    ) {
        let (rows, tests, trials) = (test.sizes[0] * test.sizes[1], test.sizes[2], trial.sizes[2]);
        let (width, units) = (gram.len() / trials, [test, trial].map(|core| T::unit(&core.values)));
        let test: Cow<[T]> = T::in_units(&test.values, units[0]);
        T::add_in_units(gram, units[0] * units[1], |gram| {
            self.for_each_slot(pairing, (trial, units[1]), closed, wanted, |slot, product| {
                let (target, update) = ((&mut gram[slot * tests..], width), (Update::Replace, 1.0));
                let product = (product, [1, trials]);
                multiply_slices([trials, rows, tests], target, update, product, (&test, tests));
            });
        });
    }

    /// Adds to `target` the trial core as the test directions of all three edges see it.
    pub fn add_applied(
        &self,
        target: &mut [f64],
        pairing: Pairing,
        trial: &Core,
        grams: [&Matrix; 3],
    ) {
        match self.is_single(trial, &grams) {
            true => self.add_applied_in::<f32>(target, pairing, trial, grams),
            false => self.add_applied_in::<f64>(target, pairing, trial, grams),
        }
    }

    fn add_applied_in<T: Operand>(
        &self,
        target: &mut [f64],
        pairing: Pairing,
        trial: &Core,
        [a, b, open]: [&Matrix; 3],
    ) {
        let ((trials, width), unit) = (open.dim(), T::unit(&trial.values));
        let tests = width / pairing.slots(self.states[2]);
        let sizes = [target.len() / tests, trials, tests];
        let open: Cow<[T]> = T::in_units(entries(open), 1.0);
        T::add_in_units(target, unit, |target| {
            let add = |slot: usize, product: &[T]| {
                let (product, gram) = ((product, [trials, 1]), (&open[slot * tests..], width));
                multiply_slices(sizes, (target, tests), (Update::Add, 1.0), product, gram);
            };
            self.for_each_slot(pairing, (trial, unit), [a, b], |_| true, add);
        });
    }

    /// The trial core as the test directions of the closed edges see it, in one slot of the open one.
    pub fn in_slot(
        &self,
        pairing: Pairing,
        trial: &Core,
        closed: [&Matrix; 2],
        slot: usize,
    ) -> Matrix {
        let mut result = Matrix::default((0, 0));
        let keep = |_, values: &[f64]| result = as_matrix(values, trial.sizes[2]).to_owned();
        self.for_each_slot(pairing, (trial, 1.0), closed, |other| other == slot, keep);
        result
    }

    /// Calls `visit(slots of the three edges, weight)` for each product of two summands.
    #[inline]
    pub fn for_each_product(&self, pairing: Pairing, mut visit: impl FnMut([usize; 3], f64)) {
        let tests: usize = if pairing == Pairing::Identity { 1 } else { self.summands.len() };
        for (position, test) in self.summands[..tests].iter().enumerate() {
            let all = pairing == Pairing::Full || (pairing == Pairing::Cross && position == 0);
            for trial in &self.summands[..if all { self.summands.len() } else { 1 }] {
                let slot = |role: usize| {
                    let axis = self.axes[role];
                    pairing.slot(self.states[role], test.states[axis], trial.states[axis])
                };
                visit([slot(0), slot(1), slot(2)], test.weight * trial.weight);
            }
        }
    }

    /// Applies the grams of the closed edges, and visits the result for each slot of the open one.
    fn for_each_slot<T: Operand>(
        &self,
        pairing: Pairing,
        (trial, unit): (&Core, f64),
        [first, second]: [&Matrix; 2],
        wanted: impl Fn(usize) -> bool,
        mut visit: impl FnMut(usize, &[T]),
    ) {
        let [a, b, open] = trial.sizes;
        let slots = self.states.map(|states| pairing.slots(states));
        let (first_width, second_width) = (first.ncols(), second.ncols());
        let (tests, row) = (first_width / slots[0], second_width / slots[1] * open);
        let [first, second] = [first, second].map(|gram| T::in_units(entries(gram), 1.0));
        let trial: Cow<[T]> = T::in_units(&trial.values, unit);
        PARTIAL_PRODUCTS.with_borrow_mut(|[once, twice]| {
            once.resize(once.len().max(a * slots[1] * row), 0.0);
            twice.resize(twice.len().max(slots[2] * tests * row), 0.0);
            let [once, twice]: [&mut [T]; 2] =
                [once, twice].map(|buffer| bytemuck::cast_slice_mut(buffer));
            let mut updates: Vec<Update> = vec![Update::Replace; slots[2]];
            for (target, slice) in once.chunks_mut(slots[1] * row).zip(trial.chunks(b * open)) {
                let gram = (&second[..], [1, second_width]);
                multiply_slices(
                    [second_width, b, open],
                    (target, open),
                    (Update::Replace, 1.0),
                    gram,
                    (slice, open),
                );
            }
            // The first axis takes the most products, and is the small one in a linear tree.
            self.for_each_product(pairing, |slot, weight| {
                if !wanted(slot[2]) {
                    return;
                }
                let update: Update = std::mem::replace(&mut updates[slot[2]], Update::Add);
                let target = (&mut twice[slot[2] * tests * row..], row);
                let gram = (&first[slot[0] * tests..], [1, first_width]);
                let source = (&once[slot[1] * row..], slots[1] * row);
                multiply_slices([tests, a, row], target, (update, weight), gram, source);
            });
            for slot in (0..slots[2]).filter(|&slot| updates[slot] == Update::Add) {
                visit(slot, &twice[slot * tests * row..][..tests * row]);
            }
        });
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
