//! Integrals of a train against a weight, over all dimensions but those that are kept.

use super::coupled_weight::CoupledIntegral;
use crate::cluster::Halt;
use crate::data::Monitor;
use crate::equation::Pde;
use crate::number::{Ball, Magnitude, Upper};
use crate::problem::{Integrand, Problem, ProblemError, Term};
use crate::reduce::{integrand_sup, term_sup};
use crate::spacetime::Fault;
use crate::trains::{Nodes, Pieces, TrainSnapshot, WeightCore, on_box};

const FIT_ACCURACY: f64 = 1e-10;

pub struct TrainWeight {
    terms: Vec<Term>,
    kept: Vec<usize>,
    /// At least its size in the whole domain.
    pub sup: Upper,
}

/// A function of the kept dimensions, as coefficients in their functions.
pub struct Weighted {
    pub coefficients: Vec<Magnitude>,
    /// At least its distance in L1 from the same integral of the exact density.
    pub error: Upper,
    /// The part of that which is an estimate.
    pub estimate: Option<String>,
}

impl TrainWeight {
    /// The `sides` are about where the density is.
    pub fn new(
        density: &Problem,
        sides: &[(f64, f64)],
        weight: &Integrand,
        kept: &[usize],
    ) -> Result<Self, ProblemError> {
        let sup: Upper = integrand_sup(&on_box(density, sides), weight, kept)?;
        Ok(TrainWeight { terms: weight.terms(), kept: kept.to_vec(), sup })
    }

    /// The initial value of a problem whose paths the density is that of.
    pub fn of_terms(
        density: &Problem,
        sides: &[(f64, f64)],
        terms: &[Term],
    ) -> Result<Self, ProblemError> {
        let pde: Pde = on_box(density, sides);
        match terms.iter().map(|term| term_sup(&pde, term)).sum::<Upper>() {
            sup if sup.is_finite() => Ok(TrainWeight::bounded(terms, sup)),
            _ => {
                let reason: String = "the initial value is not proved to be bounded".to_owned();
                Err(density.error("initial", crate::problem::Cause::NoTrains { reason }))
            }
        }
    }

    /// Terms whose sum is known to have at most this size.
    pub fn bounded(terms: &[Term], sup: Upper) -> Self {
        TrainWeight { terms: terms.to_vec(), kept: Vec::new(), sup }
    }

    /// With the part of its bound that is an estimate.
    pub fn integral(
        &self,
        snapshot: &TrainSnapshot,
        halt: &Halt,
    ) -> Result<(Ball, Option<String>), Fault> {
        let Weighted { coefficients, error, estimate } = self.apply(snapshot, halt)?;
        Ok((Ball::new(coefficients[0], error), estimate))
    }

    pub fn apply(&self, snapshot: &TrainSnapshot, halt: &Halt) -> Result<Weighted, Fault> {
        let (train, monitor) = (&snapshot.train, Monitor::new(halt));
        let count: usize = self.kept.iter().map(|&mode| train.frames[mode].rank()).product();
        let (mut sums, mut error) = (vec![Magnitude::from(0.0); count], self.sup * snapshot.error);
        for term in &self.terms {
            let coupled: &[usize] = term.coupled.as_ref().map_or(&[], |it| &it.part.modes);
            // The fits' errors telescope over the factors.
            let (mut cores, mut size, mut misfit) = (Vec::new(), term.weight.most(), Upper::ZERO);
            for (mode, (frame, factor)) in train.frames.iter().zip(&term.factors).enumerate() {
                if self.kept.contains(&mode) {
                    cores.push(WeightCore::factor(None));
                    continue;
                }
                let fit = Pieces::fit(&factor.program(), frame.side(), FIT_ACCURACY).map_err(
                    |(flaw, x)| factor.flawed(flaw, false, &[(mode, x)], train.frames.len()),
                )?;
                let nodes = Nodes::new(&frame.knots, fit.breaks.iter().copied());
                cores.push(WeightCore::factor(Some(
                    frame.integrals_against(&nodes, &fit.values(&nodes)),
                )));
                size *= fit.sup_norm;
                if !coupled.contains(&mode) {
                    misfit += fit.relative_error(snapshot.widths[mode]);
                }
            }
            let (values, scale): (Vec<Magnitude>, Ball) = match &term.coupled {
                Some(coupling) => {
                    let accuracy: f64 = snapshot.error.over(snapshot.size.magnitude()).to_f64();
                    let found = CoupledIntegral::new(train, term, cores, accuracy, &monitor)?;
                    (error, size) = (error + found.error, size * coupling.sup_norm(&train.sides()));
                    (found.values, found.unit.into())
                }
                None => (train.weighted(&cores), term.weight),
            };
            let rounding = Upper::roundoffs(1024 * train.cores.len() + self.terms.len())
                + scale.radius.over(scale.centre);
            error += size * snapshot.size * (misfit + rounding);
            sums.iter_mut().zip(values).for_each(|(sum, it)| *sum = *sum + it * scale.centre);
        }
        let coefficients: Vec<Magnitude> =
            sums.into_iter().map(|sum| sum * snapshot.unit).collect();
        Ok(Weighted { coefficients, error: error * snapshot.unit, estimate: monitor.estimate() })
    }
}
