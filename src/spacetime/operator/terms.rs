//! The operator of coefficients that vary, compressed from its terms.
//!
//! From the leaves up, the terms are sorted by what they do outside a node. Those that do nothing
//! there make up the whole operator below it. The others' parts inside span the further states.

use std::collections::BTreeMap;

use super::stencil::{MASS, Stencil};
use super::{IDENTITY, Operator, Summand, WHOLE, independent_rows, passing_on};
use crate::equation::{Function, OperatorTerm};
use crate::formula::Formula;
use crate::linalg::{Matrix, product};
use crate::number::Interval;
use crate::spacetime::ModelError;
use crate::tensor::{Node, Tree};

/// The most states on an edge. The work grows with their fourth power.
const MAX_STATES: usize = 48;
/// A factor this close to a multiple of another is replaced by that.
const SAME_FUNCTION: f64 = 1e-12;
/// The relative rounding error of one term's number, for each node that it passes.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// The states in one dimension or in time, and what the hierarchical form gets wrong.
#[derive(Clone)]
pub struct Varying {
    pub leaves: Vec<Stencil>,
    /// What the root's states go with, if any coefficient depends on time.
    pub time: Option<Stencil>,
    /// That error is a sum of terms `e ∂^α`. By the order of `α`, this holds the sum of the largest
    /// sizes of some `e`, and for the others that of an L2 norm along one axis, largest along the rest.
    pub errors: [Sizes; 2],
}

/// At least the sum of the coefficients' largest sizes, for the derivatives of each order.
pub type Sizes = [f64; 3];

/// The nodes at which a term is not the identity, each with its state or atom there. Time comes last.
type Key = Vec<(usize, usize)>;

/// Pairs of the children's states, with their weights.
type Combination = Vec<([usize; 2], f64)>;

/// The functions of size at most one along an axis, the first of which is 1.
struct Dictionary {
    functions: Vec<Function>,
    /// Each formula that has come up, as a multiple of one of them, with its errors.
    known: Vec<(Formula, usize, f64, [f64; 2])>,
}

/// An *atom* is a function times a derivative; this is its number.
fn atom(function: usize, order: usize) -> usize {
    3 * function + order
}

impl Dictionary {
    fn look_up(
        &mut self,
        formula: &Formula,
        fit: impl FnOnce() -> Result<Function, ModelError>,
    ) -> Result<(usize, f64, [f64; 2]), ModelError> {
        if let Some(&(_, place, multiple, errors)) = self.known.iter().find(|own| own.0 == *formula)
        {
            return Ok((place, multiple, errors));
        }
        let (own, count) = (fit()?, self.functions.len());
        let near = |(place, other): (usize, &Function)| {
            let (multiple, distance) = own.as_multiple(other)?;
            (distance <= SAME_FUNCTION).then_some((place, multiple, distance))
        };
        let (place, multiple, distance) =
            self.functions.iter().enumerate().find_map(near).unwrap_or((count, 1.0, 0.0));
        let errors: [f64; 2] =
            [own.errors[0] + distance, own.errors[1]].map(|error| error * own.height);
        self.known.push((formula.clone(), place, multiple * own.height, errors));
        let found = (place, multiple * own.height, errors);
        self.functions.extend((place == count).then_some(own));
        Ok(found)
    }
}

struct Compression {
    terms: BTreeMap<Key, f64>,
    /// For the nodes that are done, the sizes of their states.
    sizes: Vec<Vec<Sizes>>,
    /// And whether they have a part on a wall.
    on_wall: Vec<Vec<bool>>,
    errors: [Sizes; 2],
}

impl Operator {
    /// The sum of the `terms` on the unit cube and in unit time. Factors are fitted to a share
    /// `accuracy` of their largest sizes.
    pub fn of_terms(
        terms: &[OperatorTerm],
        axes: &[Interval],
        tree: &Tree,
        accuracy: f64,
    ) -> Result<Self, ModelError> {
        let dictionary = |_| Dictionary { functions: vec![Function::one()], known: Vec::new() };
        let mut dictionaries: Vec<Dictionary> = axes.iter().map(dictionary).collect();
        let mut all = Compression {
            terms: BTreeMap::new(),
            sizes: Vec::new(),
            on_wall: Vec::new(),
            errors: [[0.0; 3]; 2],
        };
        for term in terms {
            all.add(term, (axes, tree), &mut dictionaries, accuracy)?;
        }
        let (mut summands, mut leaves) = (Vec::new(), vec![None; tree.order()]);
        for (node, kind) in tree.nodes().iter().enumerate() {
            let children: [usize; 2] = match *kind {
                Node::Leaf(_) => [node, usize::MAX],
                Node::Inner(left, right) => [left, right],
            };
            let states: Vec<Combination> = all.close(node, children)?;
            let of_states = || {
                (WHOLE..)
                    .zip(&states)
                    .flat_map(|(state, own)| own.iter().map(move |part| (state, *part)))
            };
            summands.push(match *kind {
                Node::Leaf(mode) => {
                    let parts = of_states()
                        .map(|(state, ([atom, _], weight))| (state, atom / 3, atom % 3, weight));
                    let parts = [(IDENTITY, 0, 0, 1.0)].into_iter().chain(parts);
                    leaves[mode] =
                        Some(Stencil::new(&dictionaries[mode].functions, 1 + states.len(), parts));
                    Vec::new()
                }
                Node::Inner(..) => {
                    let summand = |(state, ([a, b], weight)): (usize, ([usize; 2], f64))| Summand {
                        states: [a, b, state],
                        weight,
                    };
                    let further =
                        of_states().map(summand).filter(|own| !passing_on().contains(own));
                    passing_on().into_iter().chain(further).collect()
                }
            });
        }
        let states: Vec<usize> = all.sizes.iter().map(Vec::len).collect();
        let in_time = all.terms.iter().filter_map(|(key, &weight)| match key[..] {
            [(_, state), (_, atom)] => Some((state, atom / 3, 0, weight)),
            _ => None,
        });
        let parts = [(IDENTITY, 0, 1, 1.0), (WHOLE, 0, 0, 1.0)].into_iter().chain(in_time);
        let (count, functions) = (states[tree.root()], &dictionaries[tree.order()].functions);
        let time: Option<Stencil> = (count > 2).then(|| Stencil::new(functions, count, parts));
        let leaves: Vec<Stencil> = leaves.into_iter().flatten().collect();
        let varying = Some(Varying { leaves, time, errors: all.errors });
        Ok(Self { states, summands, defect: 0.0, varying })
    }
}

impl Compression {
    fn add(
        &mut self,
        OperatorTerm { product, derivatives, wall }: &OperatorTerm,
        (axes, tree): (&[Interval], &Tree),
        dictionaries: &mut [Dictionary],
        accuracy: f64,
    ) -> Result<(), ModelError> {
        let length = |axis: usize| Interval::from(axes[axis].high) - axes[axis].low.into();
        let scale: Interval = derivatives
            .iter()
            .chain(wall.iter().map(|wall| &wall.0))
            .fold(length(tree.order()), |all, &axis| all / length(axis));
        let (mut weight, radius) = (product.weight * scale).ball();
        // The size of the term and of its approximation, and the two errors, telescoped over the factors.
        let (mut size, mut errors) = (weight.abs() + radius, [radius, 0.0]);
        let mut atoms: BTreeMap<usize, usize> =
            wall.iter().map(|&(mode, side)| (mode, atom(MASS + side, 0))).collect();
        for (&axis, formula) in &product.factors {
            let fit = || Ok(product.fit(axis, axes, accuracy)?);
            let (function, multiple, own) = dictionaries[axis].look_up(formula, fit)?;
            let height: f64 = multiple.abs() + own[0];
            errors = [0, 1].map(|kind| errors[kind] * height + size * own[kind]);
            (weight, size) = (weight * multiple, size * height);
            atoms.insert(axis, atom(function, 0));
        }
        derivatives.iter().for_each(|&axis| *atoms.entry(axis).or_default() += atom(0, 1));
        let node =
            |axis: usize| if axis < tree.order() { tree.leaf(axis) } else { tree.nodes().len() };
        let mut key: Key = atoms
            .into_iter()
            .filter(|own| own.1 != IDENTITY)
            .map(|(axis, own)| (node(axis), own))
            .collect();
        key.sort_unstable();
        // A term without a part in space passes through the first leaf.
        if key.first().is_none_or(|first| first.0 == tree.nodes().len()) {
            key.insert(0, (0, IDENTITY));
        }
        errors[0] += ROUNDING * tree.nodes().len() as f64 * size;
        // On a wall, |v| ≤ ‖v‖ + ‖v'‖.
        for order in derivatives.len()..=derivatives.len() + usize::from(wall.is_some()) {
            (0..2).for_each(|kind| self.errors[kind][order] += errors[kind]);
        }
        *self.terms.entry(key).or_default() +=
            ModelError::scaled("operator", size).map(|_| weight)?;
        Ok(())
    }

    fn sizes_of(&self, entries: impl IntoIterator<Item = (usize, usize)>) -> Sizes {
        entries.into_iter().fold([1.0, 0.0, 0.0], |all, (node, state)| {
            let orders = state % 3..=state % 3 + usize::from(state >= atom(MASS, 0));
            let of_atom = || std::array::from_fn(|order| f64::from(orders.contains(&order)));
            let own: Sizes = self.sizes.get(node).map_or_else(of_atom, |sizes| sizes[state]);
            std::array::from_fn(|order| (0..=order).map(|k| all[k] * own[order - k]).sum())
        })
    }

    fn is_on_wall(&self, &(node, state): &(usize, usize)) -> bool {
        self.on_wall.get(node).map_or(state >= atom(MASS, 0), |states| states[state])
    }

    /// Writes the terms in the states of `node`, and returns those after the identity, as
    /// combinations of its children's states. A leaf's one child is its atom.
    fn close(&mut self, node: usize, children: [usize; 2]) -> Result<Vec<Combination>, ModelError> {
        let mut rows: BTreeMap<Key, Combination> = BTreeMap::new();
        self.terms.retain(|key, weight| {
            let inside =
                children.map(|child| key.iter().find(|own| own.0 == child).map(|own| own.1));
            if inside != [None; 2] && *weight != 0.0 {
                let outside: Key =
                    key.iter().copied().filter(|own| !children.contains(&own.0)).collect();
                rows.entry(outside)
                    .or_default()
                    .push((inside.map(|own| own.unwrap_or(IDENTITY)), *weight));
            }
            inside == [None; 2]
        });
        let mut states = vec![rows.remove(&Key::new()).unwrap_or_default()];
        let mut columns: Vec<[usize; 2]> = rows.values().flatten().map(|own| own.0).collect();
        columns.sort_unstable();
        columns.dedup();
        let (mut matrix, mut units) = (Matrix::zeros((rows.len(), columns.len())), Vec::new());
        for (k, row) in rows.values().enumerate() {
            units.push(row.iter().fold(0.0, |most: f64, own| most.max(own.1.abs())));
            row.iter().for_each(|(own, weight)| {
                matrix[[k, columns.partition_point(|other| other < own)]] = weight / units[k]
            });
        }
        // Not even rounding may join two point masses, whose product has no dual norm.
        let meets_wall: Vec<bool> =
            rows.keys().map(|key| key.iter().any(|own| self.is_on_wall(own))).collect();
        let (chosen, mut combination) = independent_rows(&matrix, |row| meets_wall[row]);
        if chosen.len() + 2 > MAX_STATES {
            return Err(ModelError::CoefficientRank { limit: MAX_STATES });
        }
        combination.mapv_inplace(|share| if share.abs() < ROUNDING { 0.0 } else { share });
        let spanning =
            Matrix::from_shape_fn((chosen.len(), columns.len()), |(k, j)| matrix[[chosen[k], j]]);
        let missed: Matrix = &matrix - &product(combination.view(), spanning.view());
        let inside =
            |own: [usize; 2]| children.into_iter().zip(own).filter(|own| own.0 != usize::MAX);
        for (k, outside) in rows.keys().enumerate() {
            for (&column, miss) in columns.iter().zip(missed.row(k)).filter(|own| *own.1 != 0.0) {
                let sizes: Sizes = self.sizes_of(inside(column).chain(outside.iter().copied()));
                (0..3).for_each(|order| {
                    self.errors[0][order] += units[k] * miss.abs() * sizes[order]
                });
            }
            for (state, share) in (WHOLE + 1..).zip(combination.row(k)).filter(|own| *own.1 != 0.0)
            {
                let mut key: Key = [&outside[..], &[(node, state)]].concat();
                key.sort_unstable();
                self.terms.insert(key, units[k] * share);
            }
        }
        self.terms.insert(vec![(node, WHOLE)], 1.0);
        let nonzero = |row: ndarray::ArrayView1<f64>| {
            columns.iter().copied().zip(row.to_vec()).filter(|own| own.1 != 0.0).collect()
        };
        states.extend(spanning.outer_iter().map(nonzero));
        let sizes = |state: &Combination| {
            let add = |all: Sizes, &(own, weight): &([usize; 2], f64)| {
                let own: Sizes = self.sizes_of(inside(own));
                std::array::from_fn(|order| all[order] + weight.abs() * own[order])
            };
            state.iter().fold([0.0; 3], add)
        };
        let sizes: Vec<Sizes> =
            [[1.0, 0.0, 0.0]].into_iter().chain(states.iter().map(sizes)).collect();
        let on_wall = |state: &Combination| {
            state.iter().any(|own| inside(own.0).any(|own| self.is_on_wall(&own)))
        };
        self.on_wall.push([false].into_iter().chain(states.iter().map(on_wall)).collect());
        self.sizes.push(sizes);
        Ok(states)
    }
}
