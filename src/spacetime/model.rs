//! The problem moved to the unit cube and unit time.

use std::sync::Arc;

use super::comparison::Comparison;
use super::deferred::Deferred;
use super::growth::{Sharpen, Symmetric};
use super::operator::{DERIVATIVE, Operator, Stencil};
use crate::basis::Basis;
use crate::equation::Function;
use crate::number::{Ball, Interval, Magnitude, Upper};
use crate::problem::{
    Bell, Method, Problem, ProblemError, Term, TreeShape, Wall, normal, over_envelope,
};
use crate::tensor::Tree;

/// Scaled coefficients must lie within this factor of one, so that Gram matrices stay in range.
const COEFFICIENT_RANGE: f64 = 1e30;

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
    #[error("the stored `growth`, {growth:e}, is too small for this problem's operator")]
    Growth { growth: f64 },
    #[error(transparent)]
    Formula(#[from] ProblemError),
}

impl ModelError {
    /// Refuses a scaled coefficient that is too large.
    pub(super) fn require_moderate(key: &'static str, value: impl Into<Upper>) -> Result<(), Self> {
        within(key, value.into().to_f64(), 0.0, COEFFICIENT_RANGE).map(drop)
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
    /// That part's coefficient of `u²` on each wall.
    pub walls: Vec<[Interval; 2]>,
}

impl Enclosure {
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

/// What the coefficients, constant or varying, give a model.
pub(super) struct Spatial<'a> {
    pub norm: Norm,
    pub operator: Deferred<Operator>,
    /// Over the time of the user's problem, of which the model runs for the share `duration`.
    pub enclosure: Enclosure,
    pub duration: Interval,
    pub sharpen: Option<Sharpen<'a>>,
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
    pub operator: Deferred<Operator>,
    /// For the L1 norm, each dimension's factor of `√ρ`.
    pub envelope_roots: Deferred<Vec<Function>>,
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
        Self::build(problem, tree, None)
    }

    /// The model whose unknown is `exp(-growth τ)` times the solution. A negative growth takes
    /// from the operator's least eigenvalue, and must leave some of it.
    pub fn with_growth(problem: Problem, tree: Arc<Tree>, growth: f64) -> Result<Self, ModelError> {
        Self::build(problem, tree, Some(growth))
    }

    fn build(problem: Problem, tree: Arc<Tree>, growth: Option<f64>) -> Result<Self, ModelError> {
        if let Some(given) = problem.varying.clone() {
            return Self::of_varying(problem, tree, &given, growth);
        }
        let (mut diffusion, mut drift) = (Vec::new(), Vec::new());
        for mode in 0..problem.dimension {
            let (length, rate) = (length(&problem, mode), rate(&problem, mode));
            let entry = Magnitude::from(problem.diffusion.entry(mode, mode));
            let scaled: f64 = (rate * (entry / length)).to_f64();
            diffusion.push(within("diffusion", scaled, 0.0, f64::MAX)?.into());
            drift.push((rate * problem.drift[mode].into()).to_f64());
            ModelError::require_moderate("drift", drift[mode])?;
        }
        let reaction: f64 =
            within("reaction", problem.final_time * problem.reaction, 0.0, f64::MAX)?;
        let mut operator: Operator = Operator::new(&problem.diffusion, &tree)?;
        let mut walls: Vec<[Interval; 2]> = vec![[Interval::ZERO; 2]; problem.dimension];
        let mut is_crossed: bool = false;
        for (mode, side) in problem.walls.of_kind(Wall::Neumann) {
            walls[mode][side] =
                (transfer(&problem, mode)?[side] + 0.5 * normal(side) * drift[mode]).into();
            is_crossed |= operator.states[tree.leaf(mode)] > DERIVATIVE;
        }
        if is_crossed {
            operator = operator.with_transposes(&tree);
        }
        let (spectrum, reaction) = (problem.diffusion.spectrum(), reaction.into());
        let spatial = Spatial {
            norm: Norm::Energy,
            operator: operator.into(),
            enclosure: Enclosure { diffusion, spectrum, drift, reaction, walls },
            duration: Interval::ONE,
            sharpen: None,
        };
        Self::assemble(problem, tree, spatial, growth)
    }

    pub(super) fn assemble(
        problem: Problem,
        tree: Arc<Tree>,
        Spatial { norm, operator, enclosure: whole, duration, sharpen }: Spatial,
        growth: Option<f64>,
    ) -> Result<Self, ModelError> {
        let (order, is_plain) = (problem.dimension, norm != Norm::Energy);
        let enclosure: Enclosure = whole.scaled(duration);
        let least: f64 = if is_plain { 0.0 } else { 1.0 / COEFFICIENT_RANGE };
        for (diffusion, &drift) in enclosure.diffusion.iter().zip(&enclosure.drift) {
            within("diffusion", diffusion.low, least, COEFFICIENT_RANGE)?;
            ModelError::require_moderate("drift", drift)?;
        }
        ModelError::require_moderate("reaction", enclosure.reaction.high.max(0.0))?;
        let transfer = (0..order).map(|mode| transfer(&problem, mode)).collect::<Result<_, _>>()?;
        let all_absorb: bool = problem.walls.all_absorb();
        if !all_absorb && problem.settings.method == Method::Richardson {
            return Err(ModelError::Richardson);
        }
        let bases: Vec<Basis> = (0..order).map(|mode| problem.walls.basis(mode)).collect();
        let symmetric =
            Symmetric { norm, bases: &bases, all_absorb, enclosure: &whole, duration, sharpen };
        let Comparison { growth, spectrum, reaction: (reaction, most_reaction), least_eigenvalue } =
            symmetric.compare(growth)?;
        let riesz = bases.iter().map(|basis| basis.riesz());
        Ok(Self {
            riesz: riesz.fold((1.0, 1.0), |all, next| (next.0.min(all.0), next.1.max(all.1))),
            envelope_roots: envelope_roots(&problem),
            diffusion: (enclosure.diffusion.iter())
                .map(|entry| if is_plain { NO_DIFFUSION } else { entry.low })
                .collect(),
            drift: if is_plain { vec![0.0; order] } else { enclosure.drift.clone() },
            problem,
            tree,
            norm,
            bases,
            transfer,
            reaction,
            spectrum,
            most_reaction,
            least_eigenvalue,
            growth,
            operator,
            enclosure,
        })
    }

    /// Fits the coefficients and the envelope, which may turn out to be impossible.
    pub fn complete(&self) -> Result<(), ModelError> {
        self.envelope_roots.get()?;
        self.operator.get().map(drop)
    }

    /// The factor by which the bound grows until the final time.
    pub fn growth_factor(&self) -> Magnitude {
        Magnitude::exp(self.growth.max(0.0))
    }

    /// The part of the unknown's reaction that the spatial operator leaves out, of either sign.
    pub fn net_reaction(&self) -> f64 {
        self.growth + if self.problem.varying.is_some() { 0.0 } else { self.enclosure.reaction.low }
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

fn length(problem: &Problem, mode: usize) -> Magnitude {
    let (start, end) = problem.domain[mode];
    (Ball::from(end) - start).centre
}

/// The final time over a side's length, which no `f64` need hold.
fn rate(problem: &Problem, mode: usize) -> Magnitude {
    Magnitude::from(problem.final_time) / length(problem, mode)
}

/// The scaled transfer coefficients of a dimension's walls.
fn transfer(problem: &Problem, mode: usize) -> Result<[f64; 2], ModelError> {
    let scaled = problem.walls.transfer[mode].map(|wall| rate(problem, mode) * wall.into());
    scaled.iter().try_for_each(|&wall| ModelError::require_moderate("transfer", wall))?;
    Ok(scaled.map(Magnitude::to_f64))
}

fn envelope_roots(problem: &Problem) -> Deferred<Vec<Function>> {
    let root = |(bell, &(low, high)): (&Bell, &(f64, f64))| {
        let fit = Function::fit(&bell.root((low, high)), Interval { low, high }, ROOT_ACCURACY);
        fit.map_err(|_| ModelError::Coefficient {
            key: "domain",
            value: (high - low) / bell.width,
            least: 0.0,
            most: 1e12,
        })
    };
    let (envelope, domain) = (problem.envelope.clone(), problem.domain.clone());
    Deferred::new(move || envelope.iter().zip(&domain).map(root).collect())
}

pub(super) fn within(
    key: &'static str,
    value: f64,
    least: f64,
    most: f64,
) -> Result<f64, ModelError> {
    let inside: bool = (least..=most).contains(&value.abs());
    inside.then_some(value).ok_or(ModelError::Coefficient { key, value, least, most })
}
