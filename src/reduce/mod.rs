//! The changes of unknown that turn a user's problem into a [`Model`], and the ways back.
//!
//! Together they write the solution as `u = exp(a τ) Π m_i(x_i) v + ℓ`, with `v` for the model's
//! unknown. No code outside this module knows which of them a problem has.

mod cut;
mod growth;
mod lift;
mod scaling;
mod size;
mod walls;
mod weight;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use cut::{CutBox, first_box, initial_masses, integrand_sup, term_sup, wider_box};
pub use growth::NOTABLE_GROWTH;
pub use size::Sample;
pub use walls::has_rough_values;
pub use weight::Bell;

use crate::bound::Bounds;
use crate::data::{Approximated, Data, Monitor, Survey};
use crate::equation::{ConstantPde, Function, HeatKernel, Inputs, Pde, Start};
use crate::formula::Formula;
use crate::number::{Ball, Magnitude};
use crate::problem::{
    Cause, Coefficients, Expanded, Expression, Form, Functional, Method, Problem, ProblemError,
    Quantity, Settings, Term, Tolerance, TreeShape,
};
use crate::spacetime::{Fault, Field, Model, ModelError, Team};
use crate::tensor::Tree;
use cut::Cut;
use growth::Growth;
use lift::Lift;
use scaling::{OperatorSum, Scaled};
use weight::Weight;

/// What a reduction chooses, and a result stores. What is missing is chosen anew.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Choices {
    pub tree: Option<Arc<Tree>>,
    pub cut: Option<CutBox>,
    pub envelope: Vec<Bell>,
    pub growth: Option<f64>,
}

/// Collective: the solution at some shares of the time, if the unknown has the given bounds.
type Sampler<'a> = dyn Fn(&Bounds, &[f64]) -> Result<Vec<Sample>, Fault> + 'a;

/// What the way back may look at.
pub struct Evidence<'a> {
    pub team: &'a Team,
    pub model: &'a Model,
    pub data: &'a Data,
    pub field: &'a Field,
    pub sample: &'a Sampler<'a>,
}

/// One change of the unknown. Each method has the default of a change that does nothing.
trait Reduction: Send + Sync {
    fn record(&self, _choices: &mut Choices) {}

    /// The rate `a` of its factor in time.
    fn rate(&self) -> f64 {
        0.0
    }

    /// Its factor `m_i` in one dimension.
    fn factor(&self, _mode: usize) -> Option<Formula> {
        None
    }

    /// Those of all dimensions as piecewise polynomials, or none.
    fn fitted_factors(&self) -> Result<&[Function], ModelError> {
        Ok(&[])
    }

    /// Divides a function of space by those factors.
    fn divide(&self, _terms: &mut [Term]) {}

    /// The summand `ℓ` that it has taken out.
    fn lift(&self) -> Option<&Lift> {
        None
    }

    /// The cut, if it is that.
    fn cut(&self) -> Option<&Cut> {
        None
    }

    /// Collective: the bounds of its old unknown, from those of its new one.
    fn restore(
        &self,
        _all: &Reductions,
        _evidence: &Evidence,
        bounds: Bounds,
    ) -> Result<Bounds, Fault> {
        Ok(bounds)
    }

    /// The new unknown's share of a `target` for the old one's bound.
    fn target(&self, _bounds: &Bounds, target: f64) -> f64 {
        target
    }
}

/// The reductions of one problem, in the order in which they are applied.
#[derive(Clone)]
pub struct Reductions {
    /// The equation of `u - ℓ`, which has a quantity's adjoint and paths.
    pub pde: Arc<Pde>,
    list: Vec<Arc<dyn Reduction>>,
}

/// A model, and how it came about.
#[derive(Clone)]
pub struct Reduced {
    pub reductions: Reductions,
    pub model: Arc<Model>,
}

impl Reduced {
    pub fn new(problem: &Problem, mut choices: Choices) -> Result<Reduced, ModelError> {
        if !problem.point_masses.is_empty() {
            let reason: String = "the method `sweep` takes none".to_owned();
            return Err(problem.error("initial", Cause::NoPointStart { reason }).into());
        }
        if !problem.events.is_empty() {
            let reason: String = "the tensor method takes none".to_owned();
            return Err(problem.error("event", Cause::UnservedEvents { reason }).into());
        }
        let (mut pde, mut list): (Pde, Vec<Arc<dyn Reduction>>) = (Pde::of(problem), Vec::new());
        walls::prepare(problem, &mut pde)?;
        let cut: Option<Cut> = Cut::apply(problem, &mut pde, choices.cut.take())?;
        let on_box: Option<Expanded> = cut.as_ref().map_or(Ok(None), Cut::wall_value)?;
        let value: Option<&Expanded> = on_box.as_ref().or(problem.wall_value.as_ref());
        let lift = value.map(|value| Lift::apply(problem, value, &mut pde)).transpose()?;
        cut.iter().for_each(|cut| cut.fade(&mut pde));
        list.extend(cut.map(|cut| Arc::new(cut) as _));
        list.extend(lift.map(|lift| Arc::new(lift) as _));
        choices.tree.get_or_insert_with(|| Arc::new(tree_for(problem, &pde)));
        Reductions { pde: pde.into(), list }.complete(problem.settings, choices)
    }

    /// The adjoint that runs back from a quantity's weight, or from the heat kernel that leads to its
    /// point within `lag`. Its unknown grows at the same rate. Where it has no time to run, only its
    /// initial value is used.
    pub fn adjoint(&self, quantity: &Quantity, lag: f64) -> Result<Reduced, ModelError> {
        let (pde, mut settings) = (&self.reductions.pde, self.model.settings);
        let duration: f64 =
            Some(quantity.time - lag).filter(|&time| time > 0.0).unwrap_or(pde.final_time);
        let start: Start = match (&quantity.functional, pde.constant()) {
            (Functional::Integral(weight), _) => Start::Terms(weight.terms()),
            (Functional::Point(point), Some(ConstantPde { diffusion, drift, .. })) => {
                Start::Kernel(HeatKernel {
                    point: point.clone(),
                    lag,
                    diffusion: diffusion.clone(),
                    drift: drift.to_vec(),
                })
            }
            _ => return Err(ProblemError::from(Cause::PointNeedsConstants).into()),
        };
        // Coefficients that vary are fitted to suit the tolerance.
        if let Coefficients::Constant(_) = pde.coefficients {
            settings.set_tolerances(Tolerance::Relative(Quantity::FIRST_TOLERANCE).into());
        }
        let growth: Option<f64> = Some(self.reductions.rate() * (duration / pde.final_time));
        let adjoint = Reductions { pde: pde.adjoint(start, duration).into(), list: Vec::new() };
        adjoint.complete(settings, Choices { growth, ..self.choices() })
    }

    pub fn choices(&self) -> Choices {
        let mut choices = Choices { tree: Some(self.model.tree.clone()), ..Choices::default() };
        self.reductions.list.iter().for_each(|reduction| reduction.record(&mut choices));
        choices
    }

    /// Fits the coefficients and the factors, which may turn out to be impossible.
    pub fn fit(&self) -> Result<(), ModelError> {
        self.reductions.fitted_factors()?;
        self.model.operator.get().map(drop)
    }

    /// Collective: the size and the character of the data.
    pub fn survey(&self, team: &Team) -> Result<Survey, Fault> {
        let sizes = |lift: &Lift| lift.sizes(self, &Monitor::new(&team.halt));
        let beside: Option<Vec<Magnitude>> =
            team.compute(|| self.reductions.lift().map(sizes).transpose())?;
        Survey::shared(team, &self.model, &beside.unwrap_or_default())
    }

    /// The summand `ℓ` at one time, over the factors `m_i`, if there is one. Its error is small
    /// against that of an unknown with these `bounds`.
    pub fn summand(
        &self,
        time: f64,
        bounds: &Bounds,
        monitor: &Monitor,
    ) -> Result<Option<Approximated>, Fault> {
        self.reductions
            .lift()
            .map(|lift| lift.approximated(self, time, bounds, monitor))
            .transpose()
    }

    /// What that summand adds to a quantity, and what the cut may.
    pub fn share_of(&self, quantity: &Quantity, monitor: &Monitor) -> Result<Ball, Fault> {
        let lift = self.reductions.lift().map(|lift| lift.share_of(quantity, &self.model, monitor));
        let cut = Ball::new(0.0, self.reductions.cut_error_of(quantity)?);
        Ok(lift.transpose()?.map_or(cut, |share| share.widened(cut.radius)))
    }
}

impl Reductions {
    /// Applies the reductions that change the operator.
    fn complete(mut self, settings: Settings, choices: Choices) -> Result<Reduced, ModelError> {
        let (pde, tree) = (self.pde.clone(), choices.tree.clone().expect("chosen before"));
        let mut inputs: Inputs = pde.inputs.clone();
        let scaled: Scaled = match &pde.coefficients {
            Coefficients::Constant(constant) => Scaled::constant(&pde, constant, &tree)?,
            Coefficients::Varying(_) if settings.method == Method::Richardson => {
                return Err(ModelError::Richardson);
            }
            Coefficients::Varying(varying) => {
                let mut expanded = OperatorSum::new(&pde, varying)?;
                if varying.form == Form::Forward {
                    let weight = Weight::apply(&pde, choices.envelope, &mut expanded, &mut inputs);
                    self.list.push(Arc::new(weight));
                }
                expanded.scaled(&pde, &tree, settings.tolerance)?
            }
        };
        scaled.require_moderate(&pde, settings.method)?;
        let (growth, comparison) = Growth::apply(&pde, &scaled, choices.growth, &mut inputs)?;
        self.list.push(Arc::new(growth));
        let model: Model = scaled.into_model(&pde, inputs, settings, tree, comparison)?;
        Ok(Reduced { reductions: self, model: model.into() })
    }

    fn rate(&self) -> f64 {
        self.list.iter().map(|reduction| reduction.rate()).sum()
    }

    fn lift(&self) -> Option<&Lift> {
        self.list.iter().find_map(|reduction| reduction.lift())
    }

    /// The factor `m_i` of one dimension, unless it is one.
    pub fn factor(&self, mode: usize) -> Option<Formula> {
        self.list.iter().filter_map(|reduction| reduction.factor(mode)).reduce(|a, b| a * b)
    }

    fn fitted_factors(&self) -> Result<&[Function], ModelError> {
        let mut fits = self.list.iter().map(|reduction| reduction.fitted_factors());
        fits.find(|fit| !matches!(fit, Ok([]))).unwrap_or(Ok(&[]))
    }

    /// Turns the factors of a weight for `u` into those for the unknown, but in the `kept` dimensions.
    pub fn pull_back(&self, factors: &mut [Expression], kept: &[usize]) {
        for (mode, factor) in
            factors.iter_mut().enumerate().filter(|(mode, _)| !kept.contains(mode))
        {
            if let Some(multiplier) = self.factor(mode) {
                *factor = factor.with_program((multiplier * factor.program()).program());
            }
        }
    }

    /// Collective: the bounds of the user's solution, from the unknown's. Both are in the units of
    /// the unknown at the time when its factor is largest.
    pub fn restore(&self, evidence: &Evidence, bounds: Bounds) -> Result<Bounds, Fault> {
        let sized = Bounds { solution_norm: size::least_norm(self, evidence, &bounds)?, ..bounds };
        self.list
            .iter()
            .rev()
            .try_fold(sized, |bounds, reduction| reduction.restore(self, evidence, bounds))
    }

    /// The unknown's share of a `target` for the bound.
    pub fn target(&self, bounds: &Bounds, target: f64) -> f64 {
        self.list.iter().fold(target, |target, reduction| reduction.target(bounds, target))
    }

    /// Whether these stored bounds of the zero function may have a norm that says too much.
    pub fn may_be_inflated(&self, first: &Bounds) -> bool {
        (self.rate() > 0.0 && first.solution_norm * self.rate().exp() > first.upper)
            || self.lift().is_some()
    }

    /// Whether the solution's norm may be far from the unknown's.
    pub fn change_size(&self) -> bool {
        self.rate() > 0.0 || self.lift().is_some() || self.weaken_norm()
    }
}

/// A linear tree is cut into chains, which `sweep` walks at once. A third chain has neighbours at
/// both its ends, and would need higher ranks wherever neighbours are coupled.
fn tree_for(problem: &Problem, pde: &Pde) -> Tree {
    let is_correlated: bool =
        pde.constant().is_some_and(|constant| constant.diffusion.bandwidth() > 0);
    let is_coupled: bool =
        is_correlated || pde.inputs.has_couplings() || !problem.quantities.is_empty();
    match (problem.settings.tree, problem.settings.method) {
        (TreeShape::Balanced, _) => Tree::balanced(pde.dimension),
        (_, Method::Richardson) => Tree::forked(pde.dimension, 1),
        _ => Tree::forked(pde.dimension, if is_coupled { 2 } else { usize::MAX }),
    }
}

#[cfg(test)]
impl Model {
    pub fn of(problem: Problem) -> Result<Model, ModelError> {
        Ok(Arc::unwrap_or_clone(Reduced::new(&problem, Choices::default())?.model))
    }
}

#[cfg(test)]
impl std::ops::Deref for Reduced {
    type Target = Model;

    fn deref(&self) -> &Model {
        &self.model
    }
}
