//! The move to the unit cube and unit time. It changes no norm, and so needs no way back.

use std::sync::Arc;

use super::growth::Comparison;
use crate::basis::Basis;
use crate::equation::{
    Diffusivity, Direction, Ellipticity, Equation, Inputs, OperatorTerm, Pde, axes,
};
use crate::number::{Ball, Interval, Magnitude};
use crate::problem::{
    Coefficients, ConstantCoefficients, Form, Method, Settings, Tolerance, VaryingCoefficients,
    Wall, normal,
};
use crate::spacetime::{
    COEFFICIENT_RANGE, DERIVATIVE, Deferred, Model, ModelError, Norm, Operator,
};
use crate::tensor::Tree;

/// The factors are fitted to this share of the squared tolerance, within these limits. Rough data
/// have second derivatives of about one over the tolerance.
const ACCURACY_SHARE: f64 = 1e-3;
const FINEST_ACCURACY: f64 = 1e-13;
const COARSEST_ACCURACY: f64 = 1e-7;

/// What holds the scaled coefficients in all of the box and at all times.
#[derive(Clone)]
pub struct Ranges {
    /// The diagonal, and the spectrum once that is scaled to one.
    pub diffusion: Vec<Interval>,
    pub spectrum: (f64, f64),
    /// Where it varies, only its size.
    pub drift: Vec<f64>,
    /// The reaction of the operator's symmetric part.
    pub reaction: Interval,
    /// That part's coefficient of `u²` on each wall.
    pub walls: Vec<[Interval; 2]>,
}

impl Ranges {
    /// Over a share of the time.
    pub fn scaled(&self, share: Interval) -> Self {
        Self {
            diffusion: self.diffusion.iter().map(|&entry| entry * share).collect(),
            spectrum: self.spectrum,
            drift: self.drift.iter().map(|drift| drift * share.high).collect(),
            reaction: self.reaction * share,
            walls: self.walls.iter().map(|pair| pair.map(|wall| wall * share)).collect(),
        }
    }
}

/// The operator on the unit cube.
pub struct Scaled {
    pub norm: Norm,
    pub bases: Vec<Basis>,
    operator: Deferred<Operator>,
    /// The reaction that `operator` leaves out.
    reaction_beside: f64,
    /// Over the time of the user's problem, of which the model runs for the share `duration`.
    pub ranges: Ranges,
    pub duration: Interval,
    /// Coefficients that vary have sharper bounds than their ranges.
    pub equation: Option<Equation>,
}

/// An operator whose coefficients vary, as a sum of products.
pub struct OperatorSum {
    pub equation: Equation,
    pub terms: Vec<OperatorTerm>,
    ellipticity: Ellipticity,
    norm: Norm,
}

impl OperatorSum {
    pub fn new(pde: &Pde, given: &VaryingCoefficients) -> Result<Self, ModelError> {
        let equation = Equation::new(pde, given)?;
        let ellipticity = Ellipticity::of(&equation, given.correlations)?;
        let norm: Norm = match given.form {
            Form::Forward => Norm::L1,
            _ if ellipticity.is_singular() => Norm::L2,
            _ => Norm::Energy,
        };
        let is_adjoint: bool = pde.direction != Direction::Forward;
        let mut terms: Vec<OperatorTerm> = equation.terms(is_adjoint)?;
        equation.require_periodic(pde)?;
        terms.extend(equation.wall_terms(pde, is_adjoint)?);
        if norm == Norm::L2 && pde.walls.has(Wall::Neumann) {
            return Err(ModelError::SingularNeumann);
        }
        if is_adjoint {
            terms = terms
                .into_iter()
                .map(|term| term.reversed(pde.dimension, pde.final_time))
                .collect();
        }
        Ok(Self { equation, terms, ellipticity, norm })
    }

    pub fn scaled(
        self,
        pde: &Pde,
        tree: &Arc<Tree>,
        tolerance: Tolerance,
    ) -> Result<Scaled, ModelError> {
        let Self { equation, terms, ellipticity, norm } = self;
        let on_its_wall = |term: OperatorTerm| match term.wall {
            Some((mode, side)) => OperatorTerm {
                product: term.product.at(mode, pde.wall_position(mode, side)),
                ..term
            },
            None => term,
        };
        let terms: Vec<OperatorTerm> = terms.into_iter().map(on_its_wall).collect();
        let accuracy: f64 = match tolerance {
            Tolerance::Relative(share) => {
                (ACCURACY_SHARE * share * share).clamp(FINEST_ACCURACY, COARSEST_ACCURACY)
            }
            Tolerance::Absolute(_) => (FINEST_ACCURACY * COARSEST_ACCURACY).sqrt(),
        };
        let (sides, tree) = (axes(&pde.domain, pde.final_time), tree.clone());
        let operator = Deferred::new(move || {
            let mut operator = Operator::of_terms(&terms, &sides, &tree, accuracy)?;
            let leaves = operator.varying.iter_mut().flat_map(|varying| &mut varying.leaves);
            leaves.for_each(|leaf| leaf.walls_apart = norm == Norm::L1);
            Ok(operator)
        });
        let ranges = Ranges {
            diffusion: ellipticity.diagonal,
            spectrum: ellipticity.spectrum,
            drift: (0..pde.dimension).map(|mode| equation.drift_range(mode).most()).collect(),
            reaction: equation.decay()?,
            walls: match norm == Norm::Energy && pde.walls.has(Wall::Neumann) {
                true => equation.wall_coefficients(pde)?,
                false => vec![[Interval::ZERO; 2]; pde.dimension],
            },
        };
        let duration: Interval = (Ball::from(pde.final_time) / pde.horizon()).in_units(0);
        let (bases, equation) = (pde.walls.bases(), Some(equation));
        Ok(Scaled { norm, bases, operator, reaction_beside: 0.0, ranges, duration, equation })
    }
}

impl Scaled {
    pub fn constant(
        pde: &Pde,
        given: &ConstantCoefficients,
        tree: &Tree,
    ) -> Result<Self, ModelError> {
        let (mut diffusion, mut drift) = (Vec::new(), Vec::new());
        for mode in 0..pde.dimension {
            let (entry, rate) =
                (Magnitude::from(given.diffusion.entry(mode, mode)), rate(pde, mode));
            let scaled: f64 = (rate * (entry / length(pde, mode))).to_f64();
            diffusion.push(ModelError::within("diffusion", scaled, 0.0, f64::MAX)?.into());
            drift.push((rate * given.drift[mode].into()).to_f64());
            ModelError::require_moderate("drift", drift[mode])?;
        }
        let reaction: f64 =
            ModelError::within("reaction", pde.final_time * given.reaction, 0.0, f64::MAX)?;
        let mut operator: Operator = Operator::new(&given.diffusion, tree)?;
        let mut walls: Vec<[Interval; 2]> = vec![[Interval::ZERO; 2]; pde.dimension];
        let mut is_crossed: bool = false;
        for (mode, side) in pde.walls.of_kind(Wall::Neumann) {
            walls[mode][side] =
                (transfer(pde, mode)?[side] + 0.5 * normal(side) * drift[mode]).into();
            is_crossed |= operator.states[tree.leaf(mode)] > DERIVATIVE;
        }
        if is_crossed {
            operator = operator.with_transposes(tree);
        }
        let spectrum: (f64, f64) = given.diffusion.spectrum();
        Ok(Self {
            norm: Norm::Energy,
            bases: pde.walls.bases(),
            operator: operator.into(),
            reaction_beside: reaction,
            ranges: Ranges { diffusion, spectrum, drift, reaction: reaction.into(), walls },
            duration: Interval::ONE,
            equation: None,
        })
    }

    pub fn diffusivity(&self) -> Diffusivity {
        let Ranges { diffusion, spectrum, walls, .. } = self.ranges.clone();
        Diffusivity {
            diagonal: diffusion,
            correlation: spectrum.0,
            walls,
            bases: self.bases.clone(),
        }
    }

    /// The refusal of too large a rate of decay or growth, by the key that the rate comes from.
    pub fn blamed(&self, error: ModelError) -> ModelError {
        let typed = |equation: &Equation| {
            equation.reaction.range(&equation.axes).most()
                * equation.axes[equation.axes.len() - 1].high
        };
        match error {
            ModelError::Coefficient { key: "reaction", value, most, .. }
                if self.equation.as_ref().is_some_and(|it| typed(it) < 0.5 * value) =>
            {
                ModelError::Compression { value, most }
            }
            error => error,
        }
    }

    /// Refuses what the method cannot take.
    pub fn require_moderate(&self, pde: &Pde, method: Method) -> Result<(), ModelError> {
        let ranges: Ranges = self.ranges.scaled(self.duration);
        let least: f64 = if self.norm == Norm::Energy { 1.0 / COEFFICIENT_RANGE } else { 0.0 };
        for (diffusion, &drift) in ranges.diffusion.iter().zip(&ranges.drift) {
            ModelError::within("diffusion", diffusion.low, least, COEFFICIENT_RANGE)?;
            ModelError::require_moderate("drift", drift)?;
        }
        ModelError::require_moderate("reaction", ranges.reaction.high.max(0.0))
            .map_err(|it| self.blamed(it))?;
        if method == Method::Richardson && !pde.walls.all_absorb() {
            Err(ModelError::Richardson)
        } else {
            Ok(())
        }
    }

    pub fn into_model(
        self,
        pde: &Pde,
        inputs: Inputs,
        settings: Settings,
        tree: Arc<Tree>,
        comparison: Comparison,
    ) -> Result<Model, ModelError> {
        let Comparison { growth, spectrum, reaction: (reaction, most_reaction), least_eigenvalue } =
            comparison;
        let Ranges { diffusion, drift, .. } = self.ranges.scaled(self.duration);
        let (riesz, zeros) =
            (self.bases.iter().map(|basis| basis.riesz()), || vec![0.0; pde.dimension]);
        let is_energy: bool = self.norm == Norm::Energy;
        Ok(Model {
            domain: pde.domain.clone(),
            final_time: pde.final_time,
            inputs,
            settings,
            tree,
            norm: self.norm,
            riesz: riesz.fold((1.0, 1.0), |all, next| (next.0.min(all.0), next.1.max(all.1))),
            bases: self.bases,
            operator: self.operator,
            depends_on_time: matches!(&pde.coefficients, Coefficients::Varying(it) if it.uses_time()),
            net_reaction: growth + self.reaction_beside,
            reaction_terms: reaction + growth.abs(),
            transfer: (0..pde.dimension)
                .map(|mode| transfer(pde, mode))
                .collect::<Result<_, _>>()?,
            typical: diffusion
                .iter()
                .zip(&drift)
                .map(|(entry, drift)| [entry.ball().0, 0.5 * drift])
                .collect(),
            diffusion: if is_energy {
                diffusion.iter().map(|entry| entry.low).collect()
            } else {
                zeros()
            },
            drift: if is_energy { drift } else { zeros() },
            reaction,
            spectrum,
            most_reaction,
            least_eigenvalue,
        })
    }
}

fn length(pde: &Pde, mode: usize) -> Magnitude {
    let (start, end) = pde.domain[mode];
    (Ball::from(end) - start).centre
}

/// The final time over a side's length, which no `f64` need hold.
fn rate(pde: &Pde, mode: usize) -> Magnitude {
    Magnitude::from(pde.final_time) / length(pde, mode)
}

/// The scaled transfer coefficients of a dimension's walls.
fn transfer(pde: &Pde, mode: usize) -> Result<[f64; 2], ModelError> {
    let scaled = pde.walls.transfer[mode].map(|wall| rate(pde, mode) * wall.into());
    scaled.iter().try_for_each(|&wall| ModelError::require_moderate("transfer", wall))?;
    Ok(scaled.map(Magnitude::to_f64))
}
