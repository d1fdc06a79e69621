//! A late integral for a diagonal diffusion without a source, where a few sines in each dimension
//! are all that is left of the solution.

use std::f64::consts::PI;

use super::{Enclosed, Question, Route, RouteName};
use crate::data::Monitor;
use crate::data::curve::Curve;
use crate::data::fit::{Fit, Goal};
use crate::data::terms::Distinct;
use crate::data::try_all;
use crate::equation::ConstantPde;
use crate::formula::{Formula, Step, Unary};
use crate::interpolation::cells::UNIT;
use crate::number::Ball;
use crate::problem::{Expression, Functional, Integrand, Term};
use crate::spacetime::{Fault, Team};

/// A time is late once the slowest mode has decayed by this exponent.
const LATE: f64 = 3.0;
/// The least `M t / L²` of a dimension. It needs about 40 sines.
const LEAST_THETA: f64 = 0.002;
/// The relative accuracies that are tried for the integrals in one dimension.
const ACCURACIES: [f64; 4] = [1e-4, 1e-7, 1e-10, 1e-13];

/// It needs an adjoint only if its series fails.
pub struct SineSeries<'a> {
    question: Question<'a>,
    pde: ConstantPde<'a>,
    weights: &'a [Expression],
    time: f64,
}

impl<'a> SineSeries<'a> {
    /// `None` unless the problem and the time are of this kind.
    pub fn new(question: Question<'a>) -> Option<Self> {
        let Functional::Integral(Integrand::Product(weights)) = &question.quantity.functional
        else {
            return None;
        };
        let pde: ConstantPde = question.constant()?;
        let series = SineSeries { question, pde, weights, time: question.quantity.time };
        let thetas = || (0..pde.dimension).map(|mode| series.theta(mode));
        let is_late: bool =
            PI * PI * thetas().sum::<f64>() >= LATE && thetas().all(|theta| theta >= LEAST_THETA);
        (is_late
            && pde.source.is_empty()
            && pde.walls.all_absorb()
            && !pde.initial.iter().any(Term::is_coupled)
            && pde.diffusion.bandwidth() == 0)
            .then_some(series)
    }

    fn theta(&self, mode: usize) -> f64 {
        let (start, end) = self.pde.domain[mode];
        self.pde.diffusion.entry(mode, mode) * self.time / (end - start) / (end - start)
    }

    /// The value, more and more finely, until the tolerance is met or no digit is won.
    fn value(&self, known: Ball, monitor: &Monitor) -> Result<Ball, Fault> {
        let mut best: Ball = Ball::UNKNOWN;
        for relative in ACCURACIES {
            let found: Ball = match self.integral(relative, monitor) {
                // A defect of the data is reported where they are approximated; this may be an overflow.
                Err(fault) if fault.is_bad_input() => break,
                found => found? + known,
            };
            let gains: bool = found.radius * 10.0 < best.radius;
            best = best.narrower(found);
            if !gains || self.question.is_met(best) {
                break;
            }
        }
        Ok(best)
    }

    /// The integral, with fits of a `relative` accuracy for each term.
    fn integral(&self, relative: f64, monitor: &Monitor) -> Result<Ball, Fault> {
        let (pde, mut sum) = (self.pde, Ball::ZERO);
        for term in pde.initial {
            let (mut distinct, mut modes) = (Distinct::new(), Vec::new());
            for (mode, &(start, end)) in pde.domain.iter().enumerate() {
                let numbers = [start, end, pde.diffusion.entry(mode, mode), pde.drift[mode]];
                let key = (&term.factors[mode], &self.weights[mode], numbers.map(f64::to_bits));
                if distinct.insert(key) == modes.len() {
                    modes.push(mode);
                }
            }
            let share: f64 = relative / pde.dimension as f64;
            let sums: Vec<Ball> =
                try_all(modes, |mode| self.of_mode(mode, &term.factors[mode], share, monitor))?;
            let all = sums
                .into_iter()
                .zip(distinct.counts)
                .flat_map(|(item, count)| std::iter::repeat_n(item, count));
            sum = sum + all.product::<Ball>() * term.weight;
        }
        Ok(sum * Ball::exp(-pde.reaction * self.time))
    }

    /// With `β = q / 2M`, the sum over `k` of `exp(-(π²k²/L² + β²) M t) ⟨φ e^(βx), s_k⟩ ⟨h e^(-βx), s_k⟩`.
    /// Bessel's inequality bounds its tail.
    fn of_mode(
        &self,
        mode: usize,
        factor: &Expression,
        relative: f64,
        monitor: &Monitor,
    ) -> Result<Ball, Fault> {
        let ((start, end), theta) = (self.pde.domain[mode], self.theta(mode));
        let (diffusion, drift) = (self.pde.diffusion.entry(mode, mode), self.pde.drift[mode]);
        let sides: [(&Expression, f64); 2] = [(&self.weights[mode], 0.5), (factor, -0.5)];
        let fit = |(expression, sign): (&Expression, f64), wave: Formula| -> Result<Fit, Fault> {
            let tilt: Formula = (Formula::from(Step::X) - start.midpoint(end))
                * (Formula::from(drift) / diffusion * sign);
            let integrand: Formula = wave * tilt.apply(Unary::Exp) * expression.program();
            let curve = Curve::in_space(integrand.program(), (start, end), expression, 0.0);
            curve.fit(UNIT, Goal::relative(relative), monitor)
        };
        let decay = |k: u32| Ball::exp(-PI * PI * theta * f64::from(k * k));
        let count: u32 = (1.0 + (5.0 - relative.ln()) / (PI * PI * theta)).sqrt() as u32;
        let [weight, datum] =
            sides.map(|side| fit(side, 1.0.into()).map(|fit| Ball::new(0.0, fit.size())));
        let mut sum: Ball = weight? * datum? * decay(count + 1);
        for k in 1..=count {
            let phase: Formula = (Formula::from(Step::X) - start) / (Formula::from(end) - start)
                * Formula::pi()
                * f64::from(k);
            let [weight, datum] = sides.map(|side| {
                let ([mean], error) =
                    fit(side, phase.clone().apply(Unary::Sin))?.integrals::<1>(|_| 1.0);
                Ok::<Ball, Fault>(Ball::new(mean, error))
            });
            sum = sum + weight? * datum? * decay(k) * 2.0;
        }
        Ok(sum
            * (Ball::from(end) - start)
            * Ball::exp(-0.25 * drift * (drift / diffusion) * self.time))
    }
}

impl Route for SineSeries<'_> {
    fn name(&self) -> RouteName {
        RouteName::Series
    }

    fn enclose(&self, team: &Team, known: Ball) -> Result<Enclosed, Fault> {
        let monitor = Monitor::new(&team.halt);
        let value: Ball = match self.question.answer.adjoint {
            None => team.compute(|| self.value(known, &monitor))?,
            Some(_) => Ball::UNKNOWN,
        };
        Ok(Enclosed::new(value, monitor.estimate()))
    }

    fn lag(&self, _: &Team) -> Result<Option<f64>, Fault> {
        Ok((!self.question.is_met(self.question.answer.value)).then_some(0.0))
    }
}
