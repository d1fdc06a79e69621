//! The model of a problem whose coefficients vary.

use std::sync::Arc;

use super::deferred::Deferred;
use super::model::{Enclosure, Model, ModelError, Norm, Spatial};
use super::operator::Operator;
use crate::equation::{
    Diffusivity, Ellipticity, Equation, OperatorTerm, Reaction, axes, choose_envelope,
};
use crate::number::{Ball, Interval, Upper};
use crate::problem::{Coefficients, Form, Method, Problem, Tolerance, Wall};
use crate::tensor::Tree;

/// The factors are fitted to this share of the squared tolerance, within these limits. Rough data
/// have second derivatives of about one over the tolerance.
const ACCURACY: (f64, [f64; 2]) = (1e-3, [1e-13, 1e-7]);
/// What the walls add to the factor on a density's squared residual.
const WALL_SHARE: f64 = 0.1;

impl Model {
    pub(super) fn of_varying(
        mut problem: Problem,
        tree: Arc<Tree>,
        given: &Coefficients,
        growth: Option<f64>,
    ) -> Result<Self, ModelError> {
        if problem.settings.method == Method::Richardson {
            return Err(ModelError::Richardson);
        }
        // An adjoint takes its enclosures over the whole time of the problem that it belongs to.
        let equation = Equation::new(&problem, given)?;
        let ellipticity = Ellipticity::of(&equation, given.correlations)?;
        let norm: Norm = match given.form {
            Form::Forward => Norm::L1,
            _ if ellipticity.is_singular() => Norm::L2,
            _ => Norm::Energy,
        };
        let (time, order) = (problem.final_time, problem.dimension);
        let mut terms: Vec<OperatorTerm> = equation.terms(given.is_adjoint)?;
        equation.require_periodic(&problem)?;
        terms.extend(equation.wall_terms(&problem, given.is_adjoint)?);
        if norm == Norm::L2 && problem.walls.has(Wall::Neumann) {
            return Err(ModelError::SingularNeumann);
        }
        if given.is_adjoint {
            terms = terms.into_iter().map(|term| term.reversed(order, time)).collect();
        }
        if norm == Norm::L1 {
            if problem.envelope.is_empty() {
                problem.envelope = choose_envelope(&problem, &equation);
            }
            // The unknown must be as periodic as the density.
            for (mode, _) in problem.walls.of_kind(Wall::Periodic) {
                problem.envelope[mode].power = 0;
            }
            terms =
                terms.into_iter().flat_map(|term| term.under_envelope(&problem.envelope)).collect();
        }
        let terms: Vec<OperatorTerm> = on_their_walls(&problem, terms);
        let accuracy: f64 = match problem.settings.tolerance {
            Tolerance::Relative(share) => {
                (ACCURACY.0 * share * share).clamp(ACCURACY.1[0], ACCURACY.1[1])
            }
            Tolerance::Absolute(_) => (ACCURACY.1[0] * ACCURACY.1[1]).sqrt(),
        };
        let (sides, on_tree) = (axes(&problem, time), tree.clone());
        let operator = Deferred::new(move || {
            let mut operator = Operator::of_terms(&terms, &sides, &on_tree, accuracy)?;
            let leaves = operator.varying.iter_mut().flat_map(|varying| &mut varying.leaves);
            leaves.for_each(|leaf| leaf.walls_apart = norm == Norm::L1);
            Ok(operator)
        });
        let enclosure = Enclosure {
            diffusion: ellipticity.diagonal,
            spectrum: ellipticity.spectrum,
            drift: (0..order).map(|mode| equation.drift_range(mode).most()).collect(),
            reaction: equation.decay()?,
            walls: match norm == Norm::Energy && problem.walls.has(Wall::Neumann) {
                true => equation.wall_coefficients(&problem)?,
                false => vec![[Interval::ZERO; 2]; order],
            },
        };
        let diffusivity = Diffusivity {
            diagonal: enclosure.diffusion.clone(),
            correlation: enclosure.spectrum.0,
            walls: enclosure.walls.clone(),
            bases: (0..order).map(|mode| problem.walls.basis(mode)).collect(),
        };
        let sharpen = || Ok(Reaction::new(&equation, &diffusivity)?);
        let duration: Interval = (Ball::from(time) / given.horizon).in_units(0);
        let spatial = Spatial { norm, operator, enclosure, duration, sharpen: Some(&sharpen) };
        Self::assemble(problem, tree, spatial, growth)
    }

    /// The factor on a density's squared residual for joining its walls to the box.
    pub fn wall_factor(&self) -> f64 {
        if self.problem.walls.has(Wall::Neumann) { 1.0 + WALL_SHARE } else { 1.0 }
    }
}

/// Takes the factors of terms on a wall there. A density's residual on a wall has the L1 norm of at
/// most `√(ρ L)` times its L2 norm, and is scaled so that the Cauchy-Schwarz inequality sums all parts.
fn on_their_walls(problem: &Problem, terms: Vec<OperatorTerm>) -> Vec<OperatorTerm> {
    let count: f64 = problem.walls.of_kind(Wall::Neumann).count() as f64;
    let fixed = |mut term: OperatorTerm| {
        let Some((mode, side)) = term.wall else { return term };
        let (position, (start, end)) = (problem.wall_position(mode, side), problem.domain[mode]);
        term.product = term.product.at(mode, position);
        if let Some(bell) = problem.envelope.get(mode) {
            let root: Interval = bell.root((start, end)).program().evaluate(|_| position.into());
            let room: Upper = ((Ball::from(end) - start).most() * count).over(WALL_SHARE);
            term.product = term.product.scaled((room.sqrt() * root).magnitude());
        }
        term
    };
    terms.into_iter().map(fixed).collect()
}
