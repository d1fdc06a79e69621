//! The problem moved to the unit cube and unit time.

use std::f64::consts::PI;
use std::sync::Arc;

use super::comparison::{Comparison, Side};
use super::operator::{DERIVATIVE, Operator, Stencil};
use crate::basis::Basis;
use crate::equation::Function;
use crate::number::Interval;
use crate::problem::{
    Bell, Method, Problem, ProblemError, Term, TreeShape, Wall, normal, over_envelope,
};
use crate::tensor::Tree;

/// Scaled coefficients must lie within this factor of one, so that Gram matrices stay in range.
const COEFFICIENT_RANGE: f64 = 1e30;

/// The largest `-c T`: beyond it, rounding in the exponent spoils the factor `exp(-c T)`.
const MAX_GROWTH: f64 = 1e6;

/// The share of the diffusion's least eigenvalue that a negative reaction may take in the operator.
const MAX_GAIN: f64 = 0.9;

/// Stands for the diffusion in the weights of a plain norm, which has none.
const NO_DIFFUSION: f64 = 1e-100;
/// The accuracy of the envelope's roots in sizes and norms.
const ROOT_ACCURACY: f64 = 1e-9;

/// The norm in which the error is bounded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Norm {
    /// The energy norm over space and time, which also bounds the L2 norm at every time.
    Energy,
    /// The L2 norm at every time, for a singular diffusion.
    L2,
    /// The L1 norm at every time, for the forward form.
    L1,
}

/// Why a valid problem file cannot be solved.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum ModelError {
    #[error(
        "`{key}`, scaled by the final time and the side lengths, is {value:e}; \
         its size must lie between {least:e} and {most:e}"
    )]
    Coefficient { key: &'static str, value: f64, least: f64, most: f64 },
    #[error(
        "`diffusion` couples one part of the dimensions to the rest with a rank above {limit}; \
         use a banded matrix or a factor model"
    )]
    OperatorRank { limit: usize },
    #[error(
        "the coefficients couple one part of the dimensions to the rest, or to the time, with a rank \
         above {limit}; number the dimensions so that those which act on each other are neighbours"
    )]
    CoefficientRank { limit: usize },
    #[error(
        "the method `richardson` takes only constant coefficients with a definite diffusion \
         between Dirichlet walls, and not the forward form; use `sweep`"
    )]
    Richardson,
    #[error(
        "the drift through a Neumann wall, or a negative `transfer`, is so strong that no error bound can be given; \
         shorten `final_time`, or make that wall a Dirichlet one"
    )]
    Inflow,
    #[error(
        "a Neumann wall in `boundary.kind` needs a diffusion that is definite in the whole box, unless the form is \
         `forward`"
    )]
    SingularNeumann,
    #[error(transparent)]
    Formula(#[from] ProblemError),
}

impl ModelError {
    /// Refuses a scaled coefficient that is too large.
    pub(super) fn scaled(key: &'static str, value: f64) -> Result<f64, Self> {
        within(key, value, 0.0, COEFFICIENT_RANGE)
    }
}

/// What holds the scaled coefficients in all of the box and at all times.
#[derive(Clone)]
pub(super) struct Enclosure {
    /// The diagonal, and the spectrum once that is scaled to one.
    pub diffusion: Vec<Interval>,
    pub spectrum: (f64, f64),
    /// Where it varies, only its size.
    pub drift: Vec<f64>,
    /// The reaction of the operator's symmetric part.
    pub reaction: Interval,
    /// The least reaction as it was given, without the drift's divergence.
    pub given_reaction: f64,
    /// That part's coefficient of `u²` on each wall.
    pub walls: Vec<[Interval; 2]>,
}

/// The equation in `ξ = (x - a) / L` and `τ = t / T`, which leaves the error's norm as it is.
///
/// Basis functions are orthonormal on the box itself. A negative reaction stays in the operator
/// as far as diffusion outweighs it; the rest becomes a factor that grows exponentially.
///
/// Under a *plain* norm, L1 or L2, the residual is measured in L2. The fields from `diffusion` to
/// `least_eigenvalue` then describe the identity, whose dual norm that is.
#[derive(Clone)]
pub struct Model {
    pub problem: Problem,
    pub tree: Arc<Tree>,
    pub norm: Norm,
    pub bases: Vec<Basis>,
    /// Holds the Riesz constants of all bases.
    pub riesz: (f64, f64),
    /// The transfer coefficient of each wall.
    pub transfer: Vec<[f64; 2]>,
    /// The diagonal of the diffusion matrix, or its least values.
    pub diffusion: Vec<f64>,
    pub drift: Vec<f64>,
    /// The least reaction if that is positive, or else 0.
    pub reaction: f64,
    /// The operator's symmetric part lies between these multiples of that diagonal diffusion, plus
    /// `reaction` and `most_reaction`.
    pub spectrum: (f64, f64),
    pub most_reaction: f64,
    /// At most the least eigenvalue of that part.
    pub least_eigenvalue: f64,
    /// The solution is `exp(growth τ)` times the unknown.
    pub growth: f64,
    pub operator: Operator,
    /// For the L1 norm, each dimension's factor of `√ρ`.
    pub envelope_roots: Vec<Function>,
    enclosure: Enclosure,
}

impl Model {
    /// The model on the dimension tree that the problem's settings name.
    pub fn new(problem: Problem) -> Result<Self, ModelError> {
        let tree: Tree = match problem.settings.tree {
            TreeShape::Linear => Tree::forked(problem.dimension, most_chains(&problem)),
            TreeShape::Balanced => Tree::balanced(problem.dimension),
        };
        Self::on_tree(problem, Arc::new(tree))
    }

    pub fn on_tree(problem: Problem, tree: Arc<Tree>) -> Result<Self, ModelError> {
        if let Some(given) = problem.varying.clone() {
            return Self::of_varying(problem, tree, &given);
        }
        let time: f64 = problem.final_time;
        let (mut diffusion, mut drift) = (Vec::new(), Vec::new());
        for (mode, (start, end)) in problem.domain.iter().enumerate() {
            let (side, entry) = (end - start, problem.diffusion.entry(mode, mode));
            diffusion.push(Interval::point((time / side) * (entry / side)));
            drift.push(time / side * problem.drift[mode]);
        }
        let given_reaction: f64 = time * problem.reaction;
        let (spectrum, reaction) = (problem.diffusion.spectrum(), given_reaction.into());
        let mut operator: Operator = Operator::new(&problem.diffusion, &tree)?;
        let mut walls: Vec<[Interval; 2]> = vec![[Interval::ZERO; 2]; problem.dimension];
        let mut is_crossed: bool = false;
        for (mode, side) in problem.walls.of_kind(Wall::Neumann) {
            walls[mode][side] =
                (transfer(&problem, mode)[side] + 0.5 * normal(side) * drift[mode]).into();
            is_crossed |= operator.states[tree.leaf(mode)] > DERIVATIVE;
        }
        if is_crossed {
            operator = operator.with_transposes(&tree);
        }
        Self::enclosed(
            problem,
            tree,
            (
                Norm::Energy,
                Enclosure { diffusion, spectrum, drift, reaction, given_reaction, walls },
            ),
            operator,
        )
    }

    pub(super) fn enclosed(
        problem: Problem,
        tree: Arc<Tree>,
        (norm, enclosure): (Norm, Enclosure),
        operator: Operator,
    ) -> Result<Self, ModelError> {
        let least: f64 = if norm == Norm::Energy { 1.0 / COEFFICIENT_RANGE } else { 0.0 };
        for (diffusion, &drift) in enclosure.diffusion.iter().zip(&enclosure.drift) {
            within("diffusion", diffusion.low, least, COEFFICIENT_RANGE)?;
            ModelError::scaled("drift", drift)?;
        }
        ModelError::scaled("reaction", enclosure.reaction.high.max(0.0))?;
        let negative: f64 =
            within("reaction", (-enclosure.reaction.low).max(0.0), 0.0, MAX_GROWTH)?;
        let root = |(bell, &(low, high)): (&Bell, &(f64, f64))| {
            let fit = Function::fit(&bell.root((low, high)), Interval { low, high }, ROOT_ACCURACY);
            fit.map_err(|_| ModelError::Coefficient {
                key: "domain",
                value: (high - low) / bell.width,
                least: 0.0,
                most: 1e12,
            })
        };
        let order: usize = problem.dimension;
        let bases: Vec<Basis> = (0..order).map(|mode| problem.walls.basis(mode)).collect();
        let riesz = bases.iter().map(|basis| basis.riesz());
        let transfer: Vec<[f64; 2]> = (0..order).map(|mode| transfer(&problem, mode)).collect();
        transfer
            .as_flattened()
            .iter()
            .try_for_each(|&own| ModelError::scaled("transfer", own).map(drop))?;
        let plain = Self {
            riesz: riesz.fold((1.0, 1.0), |all, own| (own.0.min(all.0), own.1.max(all.1))),
            bases,
            transfer,
            most_reaction: 1.0,
            envelope_roots: problem
                .envelope
                .iter()
                .zip(&problem.domain)
                .map(root)
                .collect::<Result<_, _>>()?,
            problem,
            tree,
            norm,
            diffusion: vec![NO_DIFFUSION; order],
            drift: vec![0.0; order],
            reaction: 1.0,
            spectrum: (1.0, 1.0),
            least_eigenvalue: 1.0,
            growth: negative,
            operator,
            enclosure,
        };
        if norm != Norm::Energy {
            return Ok(plain);
        }
        let diffusion: Vec<f64> = plain.enclosure.diffusion.iter().map(|own| own.low).collect();
        let model = Self { diffusion, drift: plain.enclosure.drift.clone(), ..plain };
        if !model.problem.walls.all_absorb() {
            return model.between_walls(None);
        }
        // The bound grows like exp(growth) / sqrt(decay - gain), which is least at decay - 1/2.
        let decay: f64 = model.decay();
        let gain: f64 = negative.min(MAX_GAIN * decay).min(decay - 0.5).max(0.0);
        let reaction: f64 = model.enclosure.reaction.low.max(0.0);
        Ok(model.shifted(negative - gain, decay, reaction - gain))
    }

    /// The least eigenvalue of the diffusion alone, at most.
    fn decay(&self) -> f64 {
        self.enclosure.spectrum.0 * PI * PI * self.diffusion.iter().sum::<f64>()
    }

    /// With this growth, which leaves a least reaction of `net`.
    fn shifted(self, growth: f64, decay: f64, net: f64) -> Self {
        let Enclosure { diffusion, spectrum: (least, most), reaction, .. } = &self.enclosure;
        let widest: f64 = diffusion.iter().map(|own| own.high / own.low).fold(1.0, f64::max);
        let above: f64 = most * widest + (reaction.high - reaction.low) * least / decay;
        let spectrum: (f64, f64) = (least * (1.0 - (-net).max(0.0) / decay), above);
        Self {
            reaction: net.max(0.0),
            most_reaction: net.max(0.0),
            growth,
            spectrum,
            least_eigenvalue: decay + net,
            ..self
        }
    }

    /// Encloses the symmetric part with its terms on the walls, for a given growth or the best one.
    fn between_walls(self, growth: Option<f64>) -> Result<Self, ModelError> {
        if self.problem.settings.method == Method::Richardson {
            return Err(ModelError::Richardson);
        }
        let Enclosure { diffusion, spectrum: (least, most), reaction: own, walls, .. } =
            &self.enclosure;
        let side = |mode: usize| Side {
            basis: self.bases[mode],
            diffusion: self.diffusion[mode],
            walls: walls[mode],
        };
        let sides: Vec<Side> = (0..self.bases.len()).map(side).collect();
        let widest: f64 = diffusion.iter().map(|own| own.high / own.low).fold(1.0, f64::max);
        let found = Comparison::new(&sides, (*least, most * widest), (own.low, own.high), growth);
        let Comparison { growth, spectrum, reaction: (reaction, most_reaction), least_eigenvalue } =
            found.filter(|own| own.growth.abs() <= MAX_GROWTH).ok_or(ModelError::Inflow)?;
        Ok(Self { growth, spectrum, reaction, most_reaction, least_eigenvalue, ..self })
    }

    /// The model whose unknown is `exp(-growth τ)` times the solution. A negative growth takes
    /// from the operator's least eigenvalue, and must leave some of it.
    pub fn with_growth(problem: Problem, tree: Arc<Tree>, growth: f64) -> Result<Self, ModelError> {
        let model: Self = Self::on_tree(problem, tree)?;
        within("growth", growth, 0.0, MAX_GROWTH)?;
        if growth == model.growth {
            return Ok(model);
        } else if model.norm != Norm::Energy {
            within("growth", (model.growth - growth).max(0.0), 0.0, 1e-9)?;
            return Ok(Self { growth, ..model });
        } else if !model.problem.walls.all_absorb() {
            return model.between_walls(Some(growth));
        }
        let decay: f64 = (1.0 - f64::EPSILON * (8 + model.diffusion.len()) as f64) * model.decay();
        let net: f64 = model.enclosure.reaction.low + growth;
        within("reaction", (-net).max(0.0), 0.0, decay.next_down())?;
        Ok(model.shifted(growth, decay, net))
    }

    /// The part of the growth that no negative reaction calls for, but the walls or the drift's
    /// divergence. The solution need not share it.
    pub fn idle_growth(&self) -> f64 {
        (self.growth + self.enclosure.given_reaction.min(0.0)).max(0.0)
    }

    /// The part of the unknown's reaction that the spatial operator leaves out, of either sign.
    pub fn net_reaction(&self) -> f64 {
        self.growth
            + if self.operator.varying.is_some() { 0.0 } else { self.enclosure.reaction.low }
    }

    /// For approximating data only: the errors of its sources are those in L2.
    pub fn measuring_in_l2(&self) -> Self {
        Self { spectrum: (0.0, 0.0), reaction: 1.0, least_eigenvalue: 1.0, ..self.clone() }
    }

    pub fn basis(&self, mode: usize) -> Basis {
        self.bases[mode]
    }

    /// The sum over the dimensions of the diffusion times something of the basis.
    fn summed(&self, of: impl Fn(Basis) -> f64) -> f64 {
        self.bases
            .iter()
            .zip(&self.diffusion)
            .map(|(&basis, diffusion)| diffusion * of(basis))
            .sum()
    }

    /// The least eigenvalue of the diffusion's diagonal part.
    pub fn least_diffusion(&self) -> f64 {
        self.summed(|basis| basis.frequency(0).powi(2))
    }

    /// The least stiffness of a product of wavelets.
    pub fn least_stiffness(&self) -> f64 {
        self.summed(|basis| basis.stiffness(0))
    }

    /// About the diffusion and the drift that a wavelet meets in one dimension.
    pub fn typical(&self, mode: usize) -> [f64; 2] {
        [self.enclosure.diffusion[mode].ball().0, 0.5 * self.enclosure.drift[mode]]
    }

    /// The unknown's initial value or source, from the problem's.
    pub fn unknowns(&self, terms: &[Term]) -> Vec<Term> {
        match &self.problem.envelope[..] {
            [] => terms.to_vec(),
            envelope => over_envelope(terms, envelope, &self.problem.domain),
        }
    }

    /// What the root's states go with in time, if a coefficient depends on that.
    pub fn time_stencil(&self) -> Option<&Stencil> {
        self.operator.varying.as_ref()?.time.as_ref()
    }

    /// A leaf's states, if coefficients vary.
    pub fn stencil(&self, mode: usize) -> Option<&Stencil> {
        Some(&self.operator.varying.as_ref()?.leaves[mode])
    }
}

/// Into how many chains a linear tree may be cut, which `sweep` walks at once. A third chain has
/// neighbours at both its ends, and would need higher ranks wherever neighbours are coupled.
fn most_chains(problem: &Problem) -> usize {
    let is_coupled: bool =
        problem.diffusion.bandwidth() > 0 || problem.has_couplings() || problem.quantity.is_some();
    match problem.settings.method {
        Method::Richardson => 1,
        Method::Sweep if is_coupled => 2,
        Method::Sweep => usize::MAX,
    }
}

/// The scaled transfer coefficients of a dimension's walls.
fn transfer(problem: &Problem, mode: usize) -> [f64; 2] {
    let (start, end) = problem.domain[mode];
    problem.walls.transfer[mode].map(|own| problem.final_time / (end - start) * own)
}

fn within(key: &'static str, value: f64, least: f64, most: f64) -> Result<f64, ModelError> {
    let inside: bool = (least..=most).contains(&value.abs());
    inside.then_some(value).ok_or(ModelError::Coefficient { key, value, least, most })
}
