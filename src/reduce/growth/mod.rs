//! The growth `a`: the unknown is `exp(-a τ)` times the solution, so that the symmetric part `S + a`
//! of its operator is positive. `docs/proofs/growth.md` has the proofs.

mod comparison;
mod floor;

pub use comparison::Comparison;

use super::scaling::Scaled;
use super::size::SAMPLE_TIMES;
use super::{Choices, Evidence, Reduced, Reduction, Reductions};
use crate::bound::Bounds;
use crate::data::Survey;
use crate::equation::{Inputs, Pde};
use crate::formula::{Formula, Step, Unary};
use crate::number::{Ball, Interval, Magnitude};
use crate::problem::{Expression, Problem, Term};
use crate::spacetime::{Fault, ModelError, Norm, Team};
use floor::{MAX_GROWTH, SLIGHT_GROWTH, Symmetric};

/// From this factor on, the growth is worth a word to the user.
pub const NOTABLE_GROWTH: f64 = 10.0;
/// A source that is damped by more than this exponent is lost among the least doubles.
const LOST_BEYOND: f64 = 667.0;
/// Taking a decay out must be expected to win this factor in a late value's bound.
const LEAST_GAIN: f64 = 3.0;
/// A lift does not decay, and queries hold it in the units of the unknown.
const MAX_DECAY_WITH_LIFT: f64 = 100.0;

pub struct Growth(f64);

impl Growth {
    /// The `given` growth or the best one, and the bounds of the operator under it.
    pub fn apply(
        pde: &Pde,
        scaled: &Scaled,
        given: Option<f64>,
        inputs: &mut Inputs,
    ) -> Result<(Growth, Comparison), ModelError> {
        let comparison: Comparison = Symmetric { scaled, all_absorb: pde.walls.all_absorb() }
            .compare(given)
            .map_err(|it| scaled.blamed(it))?;
        let growth: f64 = comparison.growth;
        let on_walls = inputs.fluxes.iter_mut().flat_map(|flux| &mut flux.terms);
        for term in inputs.source.iter_mut().chain(on_walls).filter(|_| growth != 0.0) {
            if growth > LOST_BEYOND
                && starts_after(term, pde, LOST_BEYOND / growth)
                && !starts_after(term, pde, 1.0)
            {
                return Err(ModelError::Underflow { growth });
            }
            let damping: Formula =
                (Formula::from(Step::T) / pde.final_time * -growth).apply(Unary::Exp);
            term.time =
                term.time.with_program((Formula::from(term.time.program()) * damping).program());
        }
        Ok((Growth(growth), comparison))
    }
}

/// Whether a term is proved to vanish until a share of the time.
fn starts_after(term: &Term, pde: &Pde, share: f64) -> bool {
    let times = Interval { low: 0.0, high: share * pde.final_time };
    let vanishes = |(factor, &(low, high)): (&Expression, &(f64, f64))| {
        factor.program().run(Interval { low, high }, times, 0.0) == Interval::ZERO
    };
    term.factors.iter().zip(&pde.domain).chain([(&term.time, &pde.domain[0])]).any(vanishes)
}

impl Reduction for Growth {
    fn record(&self, choices: &mut Choices) {
        choices.growth = Some(self.0);
    }

    fn rate(&self) -> f64 {
        self.0
    }

    /// The solution may have grown as well, which only its samples show.
    fn restore(
        &self,
        all: &Reductions,
        evidence: &Evidence,
        bounds: Bounds,
    ) -> Result<Bounds, Fault> {
        if evidence.model.norm != Norm::Energy || !all.grow() || all.lift().is_some() {
            return Ok(bounds);
        }
        let samples = (evidence.sample)(&bounds, &SAMPLE_TIMES[1..])?;
        let solution_norm: f64 =
            samples.iter().map(|at| at.least).fold(bounds.solution_norm, f64::max);
        Ok(Bounds { solution_norm, ..bounds })
    }
}

impl Reductions {
    /// Whether the growth is more than slight.
    pub(super) fn grow(&self) -> bool {
        self.rate() > SLIGHT_GROWTH
    }

    /// The solution over the unknown, at a share of the time.
    pub fn time_factor(&self, share: f64) -> Ball {
        Ball::exp(self.rate() * share)
    }

    /// About the relative rounding error of that factor's centre.
    pub fn time_factor_error(&self) -> f64 {
        4.0 * f64::EPSILON * (1.0 + self.rate().abs())
    }

    /// Its largest value, by which the bound grows until the final time.
    pub fn growth_factor(&self) -> Magnitude {
        Magnitude::exp(self.rate().max(0.0))
    }
}

impl Reduced {
    /// What is left of a lower bound of the error, and of the solution's norm, on the way back. An
    /// unknown that decays more slowly than the solution has a larger residual, in a stronger dual norm.
    pub fn lower_shares(&self) -> [Magnitude; 2] {
        let (least, decay) = (self.model.least_eigenvalue, (-self.reductions.rate()).max(0.0));
        let share: Magnitude = Magnitude::exp(-decay) * (least / (least + decay)).sqrt().into();
        // A lower bound in the energy norm says nothing of a weaker one.
        if self.reductions.weaken_norm() {
            return [0.0.into(), 1.0.into()];
        }
        // Without a source, the norm is that of the initial value.
        [share, if self.model.inputs.has_source() { share } else { 1.0.into() }]
    }

    /// Collective: for a value at a late `share` of the time, an unknown that decays by only `1/e`
    /// until then, if that gains. It makes the product of the decay and the lost coercivity least.
    pub fn without_decay(
        &self,
        team: &Team,
        problem: &Problem,
        share: f64,
        survey: &Survey,
    ) -> Result<Option<(Reduced, Survey)>, Fault> {
        let most: f64 =
            if self.reductions.lift().is_some() { MAX_DECAY_WITH_LIFT } else { MAX_GROWTH };
        let decay: f64 = ((1.0 - 1e-9) * self.model.least_eigenvalue - share.recip()).min(most);
        if self.reductions.rate() != 0.0 || decay <= 0.0 {
            return Ok(None);
        }
        let other = Reduced::new(problem, Choices { growth: Some(-decay), ..self.choices() })?;
        // A late source overflows under that factor, and has no use for it.
        let found: Survey = match other.survey(team) {
            Err(fault) if !team.world.any(!fault.is_bad_input()) => return Ok(None),
            found => found?,
        };
        let cost = |reduced: &Reduced, survey: &Survey| {
            (survey.norm / reduced.model.spectrum.0).ln()
                + survey.exponent as f64 * std::f64::consts::LN_2
                + reduced.reductions.rate() * share
        };
        Ok((cost(&other, &found) < cost(self, survey) - LEAST_GAIN.ln()).then_some((other, found)))
    }
}
