//! The operator of coefficients that vary, compressed from its terms.
//!
//! From the leaves up, the terms are sorted by what they do outside a node. Those that do nothing
//! there make up the whole operator below it. The others' parts inside span the further states.

use std::collections::BTreeMap;

use super::stencil::{MASS, Stencil};
use super::{IDENTITY, Operator, Summand, WHOLE, independent_rows, passing_on};
use crate::equation::{Function, OperatorTerm};
use crate::formula::Formula;
use crate::linalg::{Matrix, poll_interrupt, product};
use crate::number::{Ball, Interval, Upper};
use crate::spacetime::ModelError;
use crate::tensor::{Node, Tree};

/// The most states on an edge. The work grows with their fourth power.
const MAX_STATES: usize = 48;
/// A factor this close to a multiple of another is replaced by that.
const SAME_FUNCTION: f64 = 1e-12;
/// The roundings of one term's number, for each node that it passes.
const ROUNDOFFS: usize = 16;
/// A smaller term counts wholly as an error, so that no underflow exceeds the rounding of a term.
const NEGLIGIBLE: f64 = 1e-200;

/// The states in one dimension or in time, and what the hierarchical form gets wrong.
#[derive(Clone)]
pub struct Varying {
    pub leaves: Vec<Stencil>,
    /// What the root's states go with, if any coefficient depends on time.
    pub time: Option<Stencil>,
    /// That error is a sum of terms `e ∂^α`. By the order of `α`, this holds the sum of the largest
    /// sizes of some `e`, and for the others that of an L2 norm along one axis, largest along the rest.
    pub errors: [SizeByOrder; 2],
}

/// At least the sum of the coefficients' largest sizes, for the derivatives of each order.
pub type SizeByOrder = [Upper; 3];

const NOTHING: SizeByOrder = [Upper::ZERO; 3];
const OF_IDENTITY: SizeByOrder = [Upper::ONE, Upper::ZERO, Upper::ZERO];

/// The nodes at which a term is not the identity, each with its state or atom there. Time comes last.
type TermKey = Vec<(usize, usize)>;

/// Pairs of the children's states, with their weights.
type Combination = Vec<([usize; 2], f64)>;

/// The functions of size at most one along an axis, the first of which is 1.
struct Dictionary {
    functions: Vec<Function>,
    /// Each formula that has come up.
    known: Vec<(Formula, Multiple)>,
}

/// A factor as a multiple of one of a dictionary's functions.
#[derive(Clone, Copy)]
struct Multiple {
    function: usize,
    scale: Ball,
    /// At least the largest size of the factor and of that multiple.
    size: Upper,
    errors: [Upper; 2],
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
    ) -> Result<Multiple, ModelError> {
        if let Some((_, found)) = self.known.iter().find(|(known, _)| known == formula) {
            return Ok(*found);
        }
        let (fitted, count) = (fit()?, self.functions.len());
        let near = |(function, other): (usize, &Function)| {
            let (multiple, distance) = fitted.as_multiple(other)?;
            (distance <= SAME_FUNCTION.into()).then_some((function, multiple, distance))
        };
        let (function, multiple, distance) =
            self.functions.iter().enumerate().find_map(near).unwrap_or((count, 1.0, Upper::ZERO));
        let errors: [Upper; 2] =
            [fitted.errors[0] + distance, fitted.errors[1]].map(|error| error * fitted.sup_norm);
        let scale: Ball = Ball::from(multiple) * fitted.sup_norm;
        let size: Upper = (scale.most() + errors[0]).max(fitted.sup_norm);
        let found = Multiple { function, scale, size, errors };
        self.known.push((formula.clone(), found));
        self.functions.extend((function == count).then_some(fitted));
        Ok(found)
    }
}

struct TermCompression {
    terms: BTreeMap<TermKey, f64>,
    /// For the nodes that are done, the sizes of their states.
    sizes: Vec<Vec<SizeByOrder>>,
    /// And whether they have a part on a wall.
    on_wall: Vec<Vec<bool>>,
    errors: [SizeByOrder; 2],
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
        let mut all = TermCompression {
            terms: BTreeMap::new(),
            sizes: Vec::new(),
            on_wall: Vec::new(),
            errors: [NOTHING; 2],
        };
        for term in terms {
            all.add(term, axes, tree, &mut dictionaries, accuracy)?;
        }
        let (mut summands, mut leaves) = (Vec::new(), vec![None; tree.order()]);
        for (node, kind) in tree.nodes().iter().enumerate() {
            poll_interrupt();
            let children: [usize; 2] = match *kind {
                Node::Leaf(_) => [node, usize::MAX],
                Node::Inner(left, right) => [left, right],
            };
            let states: Vec<Combination> = all.close(node, children)?;
            let of_states = || {
                (WHOLE..)
                    .zip(&states)
                    .flat_map(|(state, parts)| parts.iter().map(move |part| (state, *part)))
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
                        of_states().map(summand).filter(|summand| !passing_on().contains(summand));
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
        Ok(Self { states, summands, defect: Upper::ZERO, varying })
    }
}

impl TermCompression {
    fn add(
        &mut self,
        OperatorTerm { product, derivatives, wall }: &OperatorTerm,
        axes: &[Interval],
        tree: &Tree,
        dictionaries: &mut [Dictionary],
        accuracy: f64,
    ) -> Result<(), ModelError> {
        let length = |axis: usize| Ball::from(axes[axis].high) - axes[axis].low;
        let mut weight: Ball = derivatives
            .iter()
            .chain(wall.iter().map(|wall| &wall.0))
            .fold(product.weight * length(tree.order()), |all, &axis| all / length(axis));
        // The size of the term and of its approximation, and the two errors, telescoped over the factors.
        let (mut size, mut errors) = (weight.most(), [Upper::ZERO; 2]);
        let mut atoms: BTreeMap<usize, usize> =
            wall.iter().map(|&(mode, side)| (mode, atom(MASS + side, 0))).collect();
        for (&axis, formula) in &product.factors {
            let fit = || Ok(product.fit(axis, axes, accuracy)?);
            let factor: Multiple = dictionaries[axis].look_up(formula, fit)?;
            errors = [0, 1].map(|kind| errors[kind] * factor.size + size * factor.errors[kind]);
            (weight, size) = (weight * factor.scale, size * factor.size);
            atoms.insert(axis, atom(factor.function, 0));
        }
        derivatives.iter().for_each(|&axis| *atoms.entry(axis).or_default() += atom(0, 1));
        let node =
            |axis: usize| if axis < tree.order() { tree.leaf(axis) } else { tree.nodes().len() };
        let mut key: TermKey = atoms
            .into_iter()
            .filter(|&(_, atom)| atom != IDENTITY)
            .map(|(axis, atom)| (node(axis), atom))
            .collect();
        key.sort_unstable();
        // A term without a part in space passes through the first leaf.
        if key.first().is_none_or(|first| first.0 == tree.nodes().len()) {
            key.insert(0, (0, IDENTITY));
        }
        ModelError::require_moderate("operator", size)?;
        let kept: f64 = if size < NEGLIGIBLE.into() { 0.0 } else { weight.centre.to_f64() };
        errors[0] += Upper::roundoffs(ROUNDOFFS * tree.nodes().len()) * size + (weight - kept);
        // On a wall, |v| ≤ ‖v‖ + ‖v'‖.
        for order in derivatives.len()..=derivatives.len() + usize::from(wall.is_some()) {
            (0..2).for_each(|kind| self.errors[kind][order] += errors[kind]);
        }
        *self.terms.entry(key).or_default() += kept;
        Ok(())
    }

    fn sizes_of(&self, entries: impl IntoIterator<Item = (usize, usize)>) -> SizeByOrder {
        entries.into_iter().fold(OF_IDENTITY, |all, (node, state)| {
            let orders = state % 3..=state % 3 + usize::from(state >= atom(MASS, 0));
            let of_atom = || std::array::from_fn(|order| f64::from(orders.contains(&order)).into());
            let next: SizeByOrder = self.sizes.get(node).map_or_else(of_atom, |sizes| sizes[state]);
            std::array::from_fn(|order| (0..=order).map(|k| all[k] * next[order - k]).sum())
        })
    }

    fn is_on_wall(&self, &(node, state): &(usize, usize)) -> bool {
        self.on_wall.get(node).map_or(state >= atom(MASS, 0), |states| states[state])
    }

    /// Writes the terms in the states of `node`, and returns those after the identity, as
    /// combinations of its children's states. A leaf's one child is its atom.
    fn close(&mut self, node: usize, children: [usize; 2]) -> Result<Vec<Combination>, ModelError> {
        let mut rows: BTreeMap<TermKey, Combination> = BTreeMap::new();
        self.terms.retain(|key, weight| {
            let inside = children
                .map(|child| key.iter().find(|entry| entry.0 == child).map(|entry| entry.1));
            if inside != [None; 2] && *weight != 0.0 {
                let outside: TermKey =
                    key.iter().copied().filter(|entry| !children.contains(&entry.0)).collect();
                rows.entry(outside)
                    .or_default()
                    .push((inside.map(|state| state.unwrap_or(IDENTITY)), *weight));
            }
            inside == [None; 2]
        });
        let mut states = vec![rows.remove(&TermKey::new()).unwrap_or_default()];
        let mut columns: Vec<[usize; 2]> = rows.values().flatten().map(|part| part.0).collect();
        columns.sort_unstable();
        columns.dedup();
        let (mut matrix, mut units) = (Matrix::zeros((rows.len(), columns.len())), Vec::new());
        for (k, row) in rows.values().enumerate() {
            units.push(row.iter().fold(0.0, |most: f64, part| most.max(part.1.abs())));
            row.iter().for_each(|(pair, weight)| {
                matrix[[k, columns.partition_point(|other| other < pair)]] = weight / units[k]
            });
        }
        // Not even rounding may join two point masses, whose product has no dual norm.
        let meets_wall: Vec<bool> =
            rows.keys().map(|key| key.iter().any(|entry| self.is_on_wall(entry))).collect();
        let (chosen, mut combination) = independent_rows(&matrix, |row| meets_wall[row]);
        if chosen.len() + 2 > MAX_STATES {
            return Err(ModelError::CoefficientRank { limit: MAX_STATES });
        }
        let noise: f64 = Upper::roundoffs(ROUNDOFFS).to_f64();
        combination.mapv_inplace(|share| if share.abs() < noise { 0.0 } else { share });
        let spanning =
            Matrix::from_shape_fn((chosen.len(), columns.len()), |(k, j)| matrix[[chosen[k], j]]);
        let missed: Matrix = &matrix - &product(combination.view(), spanning.view());
        let inside =
            |pair: [usize; 2]| children.into_iter().zip(pair).filter(|entry| entry.0 != usize::MAX);
        for (k, outside) in rows.keys().enumerate() {
            for (&column, miss) in columns.iter().zip(missed.row(k)).filter(|entry| *entry.1 != 0.0)
            {
                let sizes: SizeByOrder =
                    self.sizes_of(inside(column).chain(outside.iter().copied()));
                (0..3).for_each(|order| self.errors[0][order] += sizes[order] * units[k] * *miss);
            }
            for (state, share) in
                (WHOLE + 1..).zip(combination.row(k)).filter(|entry| *entry.1 != 0.0)
            {
                let mut key: TermKey = [&outside[..], &[(node, state)]].concat();
                key.sort_unstable();
                self.terms.insert(key, units[k] * share);
            }
        }
        self.terms.insert(vec![(node, WHOLE)], 1.0);
        let nonzero = |row: ndarray::ArrayView1<f64>| {
            columns.iter().copied().zip(row.to_vec()).filter(|part| part.1 != 0.0).collect()
        };
        states.extend(spanning.outer_iter().map(nonzero));
        let sizes = |state: &Combination| {
            let add = |all: SizeByOrder, &(pair, weight): &([usize; 2], f64)| {
                let part: SizeByOrder = self.sizes_of(inside(pair));
                std::array::from_fn(|order| all[order] + part[order] * weight)
            };
            state.iter().fold(NOTHING, add)
        };
        let sizes: Vec<SizeByOrder> =
            [OF_IDENTITY].into_iter().chain(states.iter().map(sizes)).collect();
        let on_wall = |state: &Combination| {
            state.iter().any(|part| inside(part.0).any(|entry| self.is_on_wall(&entry)))
        };
        self.on_wall.push([false].into_iter().chain(states.iter().map(on_wall)).collect());
        self.sizes.push(sizes);
        Ok(states)
    }
}
