//! The operator on one stage's box, as a train: a few *states* on each bond, and *links* between them.
//!
//! On a reflecting wall it has a point mass, which is the flux there.

use std::collections::BTreeMap;

use super::nodes::Nodes;
use super::pieces::Pieces;
use super::scope::refusal;
use super::sides::Dimension;
use super::spline::{SHAPES, Sampling};
use crate::equation::{Ellipticity, Equation, OperatorTerm, Pde};
use crate::formula::Formula;
use crate::linalg::{Matrix, add_scaled, entries, entries_mut};
use crate::number::{Interval, Upper};
use crate::problem::{Coefficients, Problem};
use crate::spacetime::ModelError;

const MAX_STATES: usize = 16;

/// A piece of a fit below this share of the time marks a corner.
const CORNER: f64 = 1e-9;
/// States are joined if their weights are proportional within so many roundoffs.
const JOINING: usize = 4;
/// The roundoffs of a term's weight. Times the inverse inequalities, they also cover a spline's sampling.
const ROUNDOFFS: usize = 4;
/// At least `‖v'‖ / ‖v‖` for a polynomial of degree 9 on the unit interval: `2 √3 · 9²`.
pub const MARKOV: f64 = 281.0;
/// Weights, factors and times stay below this, and weights above its reciprocal. What a square then loses by
/// underflow is below that reciprocal, times all that enlarges it later.
const RANGE: f64 = 1e50;

/// What a term does in one dimension: a derivative, times a factor or on one wall.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Action {
    factor: Option<usize>,
    order: usize,
    wall: Option<usize>,
}

/// A term, or what is left of it: its actions by dimension, and its factor in time.
type Suffix = (Vec<(usize, Action)>, Option<usize>);
/// The weights of all that a state has still to do.
type State = BTreeMap<Suffix, f64>;

pub struct Link {
    pub from: usize,
    pub to: usize,
    actions: Vec<(f64, Action)>,
}

impl Link {
    pub fn has_drift(&self) -> bool {
        self.actions.iter().any(|(_, action)| action.order == 1)
    }

    /// Whether it is a multiple of the identity.
    pub fn is_trivial(&self) -> bool {
        self.actions.iter().all(|(_, action)| *action == Action::default())
    }
}

/// One dimension. State 0 is the identity on every bond.
#[derive(Default)]
pub struct Site {
    pub links: Vec<Link>,
    /// For each state on the next bond, whether its terms act on both sides of that.
    pub crossing: Vec<bool>,
    factors: Vec<Pieces>,
}

pub struct Generator {
    pub sites: Vec<Site>,
    pub span: (f64, f64),
    /// For each state after the last dimension but the identity, its factor in time if it has one.
    pub times: Vec<Option<Pieces>>,
    time_factors: Vec<Pieces>,
    terms: Vec<(Suffix, Interval)>,
}

impl Generator {
    /// The accuracy for a bound, whose inverse inequalities are crude, and that for a first look.
    pub const FINE: f64 = 1e-12;
    pub const ROUGH: f64 = 1e-4;

    /// On a box within the domain, over a `span` of time, with factors fitted to a relative `accuracy`.
    pub fn new(
        problem: &Problem,
        sides: &[(f64, f64)],
        span: (f64, f64),
        accuracy: f64,
    ) -> Result<Generator, ModelError> {
        let time: usize = problem.dimension;
        let mut known: Vec<Vec<(Formula, Pieces)>> = vec![Vec::new(); time + 1];
        let mut terms: Vec<(Suffix, Interval)> = Vec::new();
        for OperatorTerm { product, derivatives, wall } in terms_on(problem, sides)? {
            let mut actions: BTreeMap<usize, Action> = BTreeMap::new();
            for (&axis, factor) in &product.factors {
                let place = known[axis].iter().position(|(formula, _)| formula == factor);
                actions.entry(axis).or_default().factor = place.or(Some(known[axis].len()));
                if place.is_none() {
                    let side: (f64, f64) = sides.get(axis).copied().unwrap_or(span);
                    let fit = Pieces::fit(&factor.clone().program(), side, accuracy).map_err(
                        |(flaw, x)| {
                            product.source.flawed(flaw, product.is_derived, &[(axis, x)], time)
                        },
                    )?;
                    known[axis].push((factor.clone(), fit));
                }
            }
            derivatives.iter().for_each(|&mode| actions.entry(mode).or_default().order += 1);
            wall.iter()
                .for_each(|&(mode, side)| actions.entry(mode).or_default().wall = Some(side));
            let in_time: Option<usize> = actions.remove(&time).and_then(|action| action.factor);
            if actions.is_empty() {
                actions.insert(0, Action::default());
            }
            let mut weight: Interval = product.weight.in_units(0);
            if weight.most() < RANGE.recip() {
                // With its middle at zero, all of the term counts as an error.
                weight = weight.hull(-weight);
            }
            terms.push(((actions.into_iter().collect(), in_time), weight));
        }
        let sizes = known.iter().flatten().map(|(_, fit)| fit.sup_norm.to_f64());
        if !sizes
            .chain(terms.iter().map(|term| term.1.most()))
            .chain([span.1])
            .all(|size| size < RANGE)
        {
            return Err(
                refusal(problem, "the time, or a factor of a coefficient, exceeds 1e50").into()
            );
        }
        let mut fits =
            known.into_iter().map(|axis| Vec::from_iter(axis.into_iter().map(|it| it.1)));
        let (mut sites, mut states) = (Vec::new(), vec![State::new()]);
        for (mode, factors) in fits.by_ref().take(time).enumerate() {
            states[0] = State::new();
            for (suffix, weight) in terms.iter().filter(|((actions, _), _)| actions[0].0 == mode) {
                *states[0].entry(suffix.clone()).or_default() += weight.ball().0;
            }
            let links: Vec<Link> = advance(&mut states, mode);
            if states.len() > MAX_STATES {
                return Err(ModelError::CoefficientRank { limit: MAX_STATES });
            }
            let is_crossing = |state: &State| state.keys().any(|(rest, _)| !rest.is_empty());
            sites.push(Site { links, crossing: states.iter().map(is_crossing).collect(), factors });
        }
        let time_factors: Vec<Pieces> = fits.next().unwrap_or_default();
        let in_time = |state: &State| Some(time_factors[state.keys().next()?.1?].clone());
        let times: Vec<Option<Pieces>> = states[1..].iter().map(in_time).collect();
        Ok(Generator { sites, span, times, time_factors, terms })
    }

    /// The weight of each last state in the operator at one time.
    pub fn weights_at(&self, time: f64) -> Vec<f64> {
        let weights = self.times.iter().map(|fit| fit.as_ref().map_or(1.0, |fit| fit.at(time)));
        [0.0].into_iter().chain(weights).collect()
    }

    /// Those weights for the two halves of a step in the commutator-free Magnus method of order four.
    pub fn magnus_weights(&self, start: f64, length: f64) -> [Vec<f64>; 2] {
        let offset: f64 = 3f64.sqrt() / 6.0;
        let [early, late] =
            [-offset, offset].map(|it| self.weights_at(start + (0.5 + it) * length));
        [2.0, -2.0].map(|sign: f64| {
            early.iter().zip(&late).map(|(a, b)| 0.5 * (a + b) + sign * offset * (a - b)).collect()
        })
    }

    pub fn is_autonomous(&self) -> bool {
        self.time_factors.is_empty()
    }

    /// The first time well within the span at which a factor has a jump or a kink: where its fit has a
    /// tiny piece.
    pub fn first_corner(&self) -> Option<f64> {
        let tiny: f64 = CORNER * self.span.1;
        let pieces = self.time_factors.iter().flat_map(|fit| fit.breaks.windows(2));
        let inside = self.span.0 + 100.0 * tiny..self.span.1 - 100.0 * tiny;
        let corners = pieces.filter(|ends| ends[1] - ends[0] < tiny && inside.contains(&ends[0]));
        corners.map(|ends| ends[0]).reduce(f64::min)
    }

    /// For each last state, the number of ways to it along links.
    pub fn paths(&self) -> Vec<f64> {
        self.sites.iter().fold(vec![1.0], |before, site| {
            let mut after: Vec<f64> = vec![0.0; site.crossing.len()];
            site.links.iter().for_each(|link| after[link.to] += before[link.from]);
            after
        })
    }

    /// At least the integral over time of what the exact operator differs by in L1, on a function
    /// whose size under an envelope is at most one. No cell of that is below its dimension's width.
    pub fn inexactness(&self, widths: &[f64]) -> Upper {
        let duration = Upper::from(Interval::from(self.span.1) - self.span.0.into());
        let of_term = |((actions, in_time), weight): &(Suffix, Interval)| {
            let reach: usize = actions[actions.len() - 1].0 - actions[0].0;
            let mut error = Upper::roundoffs(ROUNDOFFS + 2 * JOINING * reach);
            let (mut size, mut lost) = (Upper::ONE, Upper::ONE.max(duration).over(RANGE));
            in_time.iter().for_each(|&factor| lost *= self.time_factors[factor].sup_norm.max(1.0));
            for &(mode, Action { factor, order, wall }) in actions {
                size *= Upper::from(MARKOV).over(widths[mode]).powi(order);
                size *= wall.map_or(Upper::ONE, |_| Upper::from(SHAPES as f64).over(widths[mode]));
                lost *= Upper::from(MARKOV)
                    .over(widths[mode])
                    .max(1.0)
                    .powi(order + usize::from(wall.is_some()));
                if let Some(fit) = factor.map(|factor| &self.sites[mode].factors[factor]) {
                    lost *= fit.sup_norm.max(1.0);
                    (size, error) = (size * fit.sup_norm, error + fit.relative_error(widths[mode]));
                }
            }
            let error: Upper = error * *weight + weight.ball().1;
            lost + size
                * match in_time.map(|factor| &self.time_factors[factor]) {
                    Some(fit) => error * fit.sup_norm * duration + fit.l1_error * *weight,
                    None => error * duration,
                }
        };
        self.terms.iter().map(of_term).sum()
    }
}

/// The terms of the operator in a box, and of the flux through its reflecting walls.
fn terms_on(problem: &Problem, sides: &[(f64, f64)]) -> Result<Vec<OperatorTerm>, ModelError> {
    let Coefficients::Varying(given) = &problem.coefficients else { return Ok(Vec::new()) };
    let mut pde = Pde { domain: sides.to_vec(), ..Pde::of(problem) };
    for (mode, kinds) in pde.walls.kinds.iter_mut().enumerate() {
        *kinds = Dimension::of(problem, mode).ends(sides[mode]).0;
    }
    let equation = Equation::new(&pde, given)?;
    Ellipticity::of(&equation, given.correlations)?;
    equation.require_periodic(&pde)?;
    let mut terms: Vec<OperatorTerm> = equation.terms(false)?;
    for term in equation.wall_terms(&pde, false)? {
        let Some((mode, side)) = term.wall else { continue };
        let product = term.product.at(mode, pde.wall_position(mode, side));
        terms.push(OperatorTerm { product, ..term });
    }
    Ok(terms)
}

/// Lets the states act in one dimension, and replaces them by those of the next bond.
fn advance(states: &mut Vec<State>, mode: usize) -> Vec<Link> {
    let mut next: Vec<State> = vec![State::new()];
    let mut links: BTreeMap<(usize, usize), Vec<(f64, Action)>> = BTreeMap::new();
    links.insert((0, 0), vec![(1.0, Action::default())]);
    for (from, state) in states.iter().enumerate() {
        // A finished term is a state of its own, which all others with its factor in time share.
        let mut rests: BTreeMap<(Action, Option<Option<usize>>), State> = BTreeMap::new();
        for ((actions, in_time), &weight) in state.iter().filter(|(_, weight)| **weight != 0.0) {
            let (action, rest) = match &actions[..] {
                [(first, action), rest @ ..] if *first == mode => (*action, rest),
                rest => (Action::default(), rest),
            };
            let finished: Option<Option<usize>> = rest.is_empty().then_some(*in_time);
            rests.entry((action, finished)).or_default().insert((rest.to_vec(), *in_time), weight);
        }
        for ((action, _), mut rest) in rests {
            let scale: f64 = rest.values().copied().next().unwrap_or(1.0);
            rest.values_mut().for_each(|weight| *weight /= scale);
            let is_near = |(a, b): (&f64, &f64)| {
                (a - b).abs() <= JOINING as f64 * f64::EPSILON * a.abs().min(b.abs())
            };
            let is_alike = |other: &State| {
                other.keys().eq(rest.keys()) && other.values().zip(rest.values()).all(is_near)
            };
            let to: usize = next.iter().position(is_alike).unwrap_or(next.len());
            if to == next.len() {
                next.push(rest);
            }
            links.entry((from, to)).or_default().push((scale, action));
        }
    }
    *states = next;
    links.into_iter().map(|((from, to), actions)| Link { from, to, actions }).collect()
}

impl Site {
    /// About the largest diffusion along this dimension.
    pub fn diffusion(&self) -> f64 {
        let actions = self.links.iter().flat_map(|link| &link.actions);
        let size = |&(weight, action): &(f64, Action)| {
            weight.abs() * action.factor.map_or(1.0, |k| self.factors[k].sup_norm.to_f64())
        };
        actions.filter(|(_, action)| action.order == 2).map(size).sum()
    }

    /// Prepares to apply the links to splines on `knots` that span the box. The nodes are also broken
    /// at the `further` places.
    pub fn sampled(&self, knots: &[f64], further: &[f64]) -> SampledSite<'_> {
        let breaks = self.factors.iter().flat_map(|fit| &fit.breaks).chain(further);
        let nodes = Nodes::new(knots, breaks.copied());
        SampledSite {
            site: self,
            derivatives: [0, 1, 2].map(|order| Sampling::new(knots, &nodes, order)),
            factors: self.factors.iter().map(|fit| fit.values(&nodes)).collect(),
            nodes,
        }
    }
}

pub struct SampledSite<'a> {
    pub site: &'a Site,
    pub nodes: Nodes,
    pub derivatives: [Sampling; 3],
    factors: Vec<Vec<f64>>,
}

impl SampledSite<'_> {
    /// Each link applied to some splines. The rows of the ends hold the point masses.
    pub fn images(&self, coefficients: &Matrix) -> Vec<Matrix> {
        let derivatives: [Matrix; 3] = self.derivatives.each_ref().map(|of| of.apply(coefficients));
        let (last, width) = (self.nodes.count() - 1, coefficients.ncols());
        let image = |link: &Link| {
            let mut sum = Matrix::zeros((last + 1, width));
            for &(weight, Action { factor, order, wall }) in &link.actions {
                for row in wall.map_or(1..last, |side| side * last..side * last + 1) {
                    let scale: f64 = weight * factor.map_or(1.0, |k| self.factors[k][row]);
                    let source: &[f64] = &entries(&derivatives[order])[row * width..][..width];
                    add_scaled(&mut entries_mut(&mut sum)[row * width..][..width], scale, source);
                }
            }
            sum
        };
        self.site.links.iter().map(image).collect()
    }

    /// What a row of an image counts with in an integral.
    pub fn measure(&self) -> Vec<f64> {
        let mut weights: Vec<f64> = self.nodes.weights.clone();
        (weights[0], weights[self.nodes.count() - 1]) = (1.0, 1.0);
        weights
    }
}
