//! From the end of one stage to the start of the next, across a change of mesh and any events.

use std::array::from_fn;

use rayon::prelude::*;

use super::array::{AXES, Index, SPACE, TIME, indices, position};
use super::equation::Principle;
use super::function::{Fit, Function};
use super::mesh::{Block, Mesh, Partition, Space, halves, volume};
use super::polynomial::Polynomial;
use super::stage::Stage;
use super::system::CELLS_TO_A_TASK;

/// A block is halved at most so many times more than the dimension.
const HALVINGS: usize = 2;

/// Makes `multiply u + add` of u.
#[derive(Clone)]
pub struct Action {
    pub multiply: Function,
    pub add: Function,
}

/// The approximation and the weight at the end of a stage, on each of its cells.
pub struct Trace<'a> {
    mesh: &'a Mesh,
    values: Vec<Polynomial>,
    /// The weight less one; empty if that is zero.
    excesses: Vec<Polynomial>,
}

/// What a cell of the new mesh has in common with one of the old.
pub struct Overlap {
    pub cell: Index,
    pub block: Block,
    /// What the new stage ought to start from.
    pub value: Fit,
    /// The old weight less one, unless that is zero.
    pub excess: Option<Polynomial>,
}

impl<'a> Trace<'a> {
    pub fn new(stage: &'a Stage) -> Trace<'a> {
        let space = Space::new(&stage.mesh);
        let last: f64 = if stage.mesh.duration() > 0.0 { 1.0 } else { -1.0 };
        let ends = |coefficients: &[f64]| -> Vec<Polynomial> {
            let cells = stage.mesh.cells().into_iter().filter(|_| !coefficients.is_empty());
            cells.map(|cell| space.piece(coefficients, cell).value().at(TIME, last)).collect()
        };
        Trace {
            mesh: &stage.mesh,
            values: ends(&stage.coefficients),
            excesses: ends(&stage.weight),
        }
    }

    pub fn has_weight(&self) -> bool {
        !self.excesses.is_empty()
    }

    /// For each cell, the approximation and the weight less one.
    pub fn on_cells(&self) -> impl Iterator<Item = (Index, &Polynomial, Option<&Polynomial>)> {
        let cells = indices(self.mesh.shape()).enumerate();
        cells.map(|(place, cell)| (cell, &self.values[place], self.excesses.get(place)))
    }
}

/// The intervals between the nodes of two partitions of one side, each with its cell in both.
fn common([old, new]: [&Partition; 2]) -> Vec<([usize; 2], [f64; 2])> {
    let mut nodes: Vec<f64> = [&old.nodes[..], &new.nodes[..]].concat();
    nodes.sort_by(f64::total_cmp);
    nodes.dedup();
    nodes
        .windows(2)
        .map(|ends| ([old, new].map(|it| it.locate(ends[0])), [ends[0], ends[1]]))
        .collect()
}

impl Action {
    fn apply(&self, value: Fit, block: &Block) -> Fit {
        let (factor, summand) = (self.multiply.fit(block), self.add.fit(block));
        let sizes: [f64; 2] = [factor.polynomial.norm(), value.polynomial.norm()];
        Fit {
            polynomial: factor
                .polynomial
                .times(&value.polynomial)
                .plus(1.0, &summand.polynomial)
                .trimmed(),
            causes: from_fn(|axis| {
                sizes[0] * value.causes[axis]
                    + sizes[1] * factor.causes[axis]
                    + summand.causes[axis]
            }),
        }
    }
}

/// What a stage starts from.
pub struct Opening<'a> {
    /// Without one, the actions start from zero.
    pub trace: Option<&'a Trace<'a>>,
    pub actions: &'a [Action],
    /// An error in the fits of the actions that is of no concern: its size, or for a density its integral.
    pub negligible: f64,
    pub principle: Principle,
}

impl Opening<'_> {
    /// The new mesh covers the same box as the old.
    pub fn overlaps(&self, mesh: &Mesh) -> Vec<Overlap> {
        let old: &Mesh = self.trace.map_or(mesh, |trace| trace.mesh);
        let parts: [Vec<([usize; 2], [f64; 2])>; SPACE] =
            from_fn(|axis| match mesh.axes.get(axis) {
                Some(new) => common([&old.axes[axis], new]),
                None => vec![([0; 2], [0.0, 1.0])],
            });
        let overlaps = |index: Index| {
            let part = |axis: usize| {
                if axis < SPACE { parts[axis][index[axis]] } else { ([0; 2], mesh.span) }
            };
            let cells: [Index; 2] = [0, 1].map(|which| from_fn(|axis| part(axis).0[which]));
            self.on_block(cells, from_fn(|axis| part(axis).1), HALVINGS + mesh.dimension())
        };
        let all: Vec<Index> =
            indices([parts[0].len(), parts[1].len(), parts[2].len(), 1]).collect();
        all.into_par_iter().with_min_len(CELLS_TO_A_TASK).flat_map_iter(overlaps).collect()
    }

    /// A formula's enclosure needs smaller blocks than its approximation does, so the block is halved
    /// while the fits' error matters.
    fn on_block(&self, [from, cell]: [Index; 2], block: Block, halvings: usize) -> Vec<Overlap> {
        let restricted = |all: for<'b> fn(&'b Trace) -> &'b [Polynomial]| {
            let trace: &Trace = self.trace?;
            Some(
                all(trace)
                    .get(position(trace.mesh.shape(), from))?
                    .within(&trace.mesh.block(from), &block),
            )
        };
        let polynomial: Polynomial =
            restricted(|trace| &trace.values).unwrap_or(Polynomial::constant(0.0));
        let first = Fit { polynomial, causes: [0.0; AXES] };
        let value: Fit =
            self.actions.iter().fold(first, |value, action| action.apply(value, &block));
        let (axis, cause) = value.roughest();
        let measure: f64 =
            if self.principle == Principle::Mass { 1e2 * volume(&block, None) } else { 1.0 };
        match halves(&block, axis).filter(|_| halvings > 0 && cause * measure > self.negligible) {
            Some(blocks) => blocks
                .into_iter()
                .flat_map(|it| self.on_block([from, cell], it, halvings - 1))
                .collect(),
            None => {
                vec![Overlap { cell, block, value, excess: restricted(|trace| &trace.excesses) }]
            }
        }
    }
}
