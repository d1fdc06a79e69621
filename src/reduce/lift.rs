//! Values on the Dirichlet walls. They are given as a smooth *lift* `ℓ` in the whole box, and the
//! unknown `u - ℓ` solves a problem with zero there. `docs/proofs/walls.md` has the details.

use super::size::{SAMPLE_TIMES, Sample};
use super::{Evidence, Reduced, Reduction, Reductions};
use crate::basis::{Basis, End};
use crate::bound::Bounds;
use crate::data::{Approximated, Monitor, approximate, term_sizes};
use crate::equation::{Equation, Inputs, OperatorTerm, Pde, Start, is_periodic};
use crate::formula::{Formula, Monomial, NoDerivative, Program, Step, expand_exactly};
use crate::linalg::poll_interrupt;
use crate::number::{Ball, Interval, Magnitude};
use crate::problem::{
    Coefficients, ConstantCoefficients, Expanded, Expression, Flux, Functional, MAX_TERMS, Problem,
    ProblemError, Quantity, Term, Wall, WallFlaw, normal,
};
use crate::spacetime::{Fault, Model, TensorSpace};

/// The lift is smooth, and does not vanish on the walls.
const FREE: Basis = Basis::space([End::Free; 2]);
/// The relative accuracy of a lift that is a sum of products.
const PRODUCT_ACCURACY: f64 = 1e-12;
/// The range of that of any other in a query.
const COUPLING_ACCURACIES: (f64, f64) = (1e-8, 1e-4);
/// Such another lift is to add about these shares to the solution's error, and to a quantity's.
const SOLUTION_SHARE: f64 = 0.01;
const QUANTITY_SHARE: f64 = 0.03;
/// A constant offset counts with this share in the size that the data are measured against.
const OFFSET_SHARE: f64 = 1e-6;
/// The solution's norm counts up to this multiple of its distance from the constants, which is half a range.
const RANGE: f64 = 2.0;
/// A smaller share of the solution's size is lost in the rounding of the data, and of a difference
/// of squared norms.
const DATA_NOISE: f64 = 1e-12;
const NORM_NOISE: f64 = 1e-7;
/// The share of the unknown's norm that counts beside a lift that varies, so that a constant
/// solution has a tolerance that the unknown can meet.
const UNKNOWN_SHARE: f64 = 1e-2;

pub struct Lift {
    value: Expression,
    /// The sides of the box, and then the time interval.
    axes: Vec<Interval>,
}

/// A coefficient times the derivatives by some coordinates, in the box or on one wall.
struct Differential {
    coefficient: Formula,
    /// The user's formula that it comes from, unless it is a number.
    source: Option<Expression>,
    derivatives: Vec<usize>,
    wall: Option<(usize, usize)>,
}

impl Lift {
    /// Takes from the data what the lift gives in the equation.
    pub fn apply(problem: &Problem, given: &Expanded, pde: &mut Pde) -> Result<Lift, ProblemError> {
        let Expanded { source: value, terms } = given;
        let lift =
            Lift { value: value.clone(), axes: crate::equation::axes(&pde.domain, pde.final_time) };
        lift.require_periodic(terms, pde)?;
        let (whole, used) = (Formula::from(value.program()), value.program().parts());
        let differentials: Vec<Differential> = match &pde.coefficients {
            Coefficients::Constant(constant) => constant_differentials(pde, constant, &used),
            Coefficients::Varying(varying) => {
                varying_differentials(pde, &Equation::new(pde, varying)?)?
            }
        };
        let Inputs { start, source, fluxes } = &mut pde.inputs;
        *start = Start::Terms([problem.initial.clone(), lift.terms_at(0.0, -1.0)?].concat());
        let mut subtract =
            |summand: Formula, under: Option<&Expression>, wall: Option<(usize, usize)>| {
                poll_interrupt();
                let negated: Expression = value.derived((-summand).program(), under);
                match wall {
                    Some(wall) => Flux::add(fluxes, wall, &pde.domain, &negated)?,
                    None => source.extend(Expanded::new(negated, pde.dimension)?.terms),
                }
                Flux::require_few_terms(fluxes, source, pde.dimension)
                    .map_err(|cause| value.error(cause))
            };
        lift.partial(&whole, Step::T)?.map_or(Ok(()), |change| subtract(change, None, None))?;
        for Differential { coefficient, source: under, derivatives, wall } in differentials {
            let mut derived =
                Some(whole.clone()).filter(|_| derivatives.iter().all(|mode| used.contains(mode)));
            for &mode in &derivatives {
                derived = derived
                    .map(|formula| lift.partial(&formula, Step::Part(mode)))
                    .transpose()?
                    .flatten();
            }
            derived
                .map_or(Ok(()), |derived| subtract(coefficient * derived, under.as_ref(), wall))?;
        }
        if problem.is_density() && !pde.inputs.fluxes.is_empty() {
            return Err(value.error(WallFlaw::FluxOfDensity.into()));
        }
        Ok(lift)
    }

    fn side(&self, variable: Step) -> Interval {
        self.axes[if let Step::Part(mode) = variable { mode } else { self.axes.len() - 1 }]
    }

    /// The derivative by a coordinate or by the time, unless it is zero.
    fn partial(&self, formula: &Formula, variable: Step) -> Result<Option<Formula>, ProblemError> {
        let refusal = |flaw: WallFlaw| self.value.error(flaw.into());
        let side = |step: Step| self.side(if step == Step::X { variable } else { step });
        let on_doubt = || {
            self.value
                .refuse_unless_stored(refusal(WallFlaw::UnprovedValue))
                .or(Err(NoDerivative::Unproved))
        };
        match formula.replacing(variable, &Step::X.into()).program().derivative(side, on_doubt) {
            Ok(slope) => Ok(slope.map(|slope| slope.replacing(Step::X, &variable.into()))),
            Err(NoDerivative::Jump) => Err(refusal(WallFlaw::RoughValue)),
            Err(NoDerivative::Unproved) => Err(refusal(WallFlaw::UnprovedValue)),
            Err(NoDerivative::TooLong) => Err(refusal(WallFlaw::LongDerivative)),
        }
    }

    fn require_periodic(&self, terms: &[Term], pde: &Pde) -> Result<(), ProblemError> {
        for (mode, _) in pde.walls.of_kind(Wall::Periodic).filter(|&(_, side)| side == 0) {
            let continues = |term: &Term| {
                // The factor is multiplied out, with its coordinate and the time as two axes.
                let factor = Formula::from(term.factors[mode].program())
                    .replacing(Step::X, &Step::Part(0).into());
                let products = expand_exactly(
                    &factor.replacing(Step::T, &Step::Part(1).into()).program(),
                    MAX_TERMS,
                );
                let has_periodic_factor = |product: &Monomial| {
                    product
                        .factors
                        .get(&Some(0))
                        .is_none_or(|factor| is_periodic(factor, pde.domain[mode], true))
                };
                !term.coupled.iter().any(|coupled| coupled.part.modes.contains(&mode))
                    && products.is_ok_and(|products| products.iter().all(has_periodic_factor))
            };
            if !terms.iter().all(continues) {
                return Err(self.value.error(WallFlaw::Aperiodic(mode + 1).into()));
            }
        }
        Ok(())
    }

    fn terms_at(&self, time: f64, sign: f64) -> Result<Vec<Term>, ProblemError> {
        let formula: Formula = Formula::from(self.value.program()).replacing(Step::T, &time.into());
        Ok(Expanded::new(self.value.with_program((formula * sign).program()), self.axes.len() - 1)?
            .terms)
    }

    /// About the share of its size by which it varies; 0 only if it is constant.
    fn variation(&self) -> f64 {
        let program: Program = self.value.program();
        if program.parts().is_empty() && !program.uses_t {
            return 0.0;
        }
        let range: Interval = program.evaluate(|variable| self.side(variable));
        ((range.high - range.low) / range.most()).min(1.0)
    }

    /// A lift may be the solution itself, and leave nothing but rounding errors for the data. So
    /// they are also measured against these sizes of its terms.
    pub fn sizes(&self, reduced: &Reduced, monitor: &Monitor) -> Result<Vec<Magnitude>, Fault> {
        let share = Magnitude::from(self.variation().max(OFFSET_SHARE)) * Magnitude::exp(-1.0)
            / reduced.reductions.growth_factor();
        let mut sizes: Vec<Magnitude> = Vec::new();
        for time in SAMPLE_TIMES.map(|share| share * reduced.model.final_time) {
            let terms: Vec<Term> = self.divided_at(&reduced.reductions, time)?;
            let whole = term_sizes(reduced.model.space(), &terms, monitor)?;
            sizes.extend(whole.into_iter().map(|size| size * share));
        }
        Ok(sizes)
    }

    fn divided_at(&self, all: &Reductions, time: f64) -> Result<Vec<Term>, ProblemError> {
        let mut terms: Vec<Term> = self.terms_at(time, 1.0)?;
        all.list.iter().for_each(|reduction| reduction.divide(&mut terms));
        Ok(terms)
    }

    pub fn approximated(
        &self,
        reduced: &Reduced,
        time: f64,
        bounds: &Bounds,
        monitor: &Monitor,
    ) -> Result<Approximated, Fault> {
        let of_coupling: f64 = (SOLUTION_SHARE * bounds.relative() * self.variation())
            .clamp(COUPLING_ACCURACIES.0, COUPLING_ACCURACIES.1);
        let terms: Vec<Term> = self.divided_at(&reduced.reductions, time)?;
        between_free_ends(&reduced.model, &terms, of_coupling, monitor)
    }

    pub fn share_of(
        &self,
        quantity: &Quantity,
        model: &Model,
        monitor: &Monitor,
    ) -> Result<Ball, Fault> {
        let weight: Vec<Term> = match &quantity.functional {
            Functional::Point(point) => {
                let variable = |step: Step| {
                    if let Step::Part(mode) = step { point[mode] } else { quantity.time }
                };
                return Ok(self
                    .value
                    .program()
                    .evaluate(|step| Interval::from(variable(step)))
                    .into());
            }
            Functional::Derivative { .. } => return Ok(Ball::UNKNOWN),
            Functional::Integral(weight) => weight.terms(),
        };
        let of_coupling: f64 = QUANTITY_SHARE * model.settings.tolerance.parts().1.min(0.1);
        let lift: Approximated =
            between_free_ends(model, &self.terms_at(quantity.time, 1.0)?, of_coupling, monitor)?;
        Ok(lift.inner(&between_free_ends(model, &weight, of_coupling, monitor)?))
    }
}

impl Reduction for Lift {
    fn lift(&self) -> Option<&Lift> {
        Some(self)
    }

    /// The solution's norm comes from samples, but is no more than it would be without a constant offset.
    fn restore(
        &self,
        all: &Reductions,
        evidence: &Evidence,
        bounds: Bounds,
    ) -> Result<Bounds, Fault> {
        let (samples, unknown) = ((evidence.sample)(&bounds, &SAMPLE_TIMES)?, bounds.solution_norm);
        let most = |of: fn(&Sample) -> f64| samples.iter().map(of).fold(f64::MIN, f64::max);
        let (whole, drift) = (most(|at| at.least), most(|at| at.mean) + most(|at| -at.mean));
        let range: f64 = (RANGE * most(|at| at.spread)).max(drift);
        let varying: f64 = (whole * range / most(|at| at.norm)).max(0.0);
        // Less a constant lift, the unknown is the solution without its offset.
        let (size, noise): (f64, f64) = match (self.variation() == 0.0, all.grow()) {
            (true, false) => (unknown, DATA_NOISE),
            (true, true) => (unknown.max(varying), DATA_NOISE),
            _ => (varying.max(UNKNOWN_SHARE * unknown), NORM_NOISE),
        };
        let is_constant: bool = size <= noise * whole && bounds.upper <= NORM_NOISE * whole;
        Ok(Bounds { solution_norm: if is_constant { whole } else { whole.min(size) }, ..bounds })
    }
}

fn between_free_ends(
    model: &Model,
    terms: &[Term],
    of_coupling: f64,
    monitor: &Monitor,
) -> Result<Approximated, Fault> {
    let space = TensorSpace { bases: &vec![FREE; model.bases.len()], ..model.space() };
    let is_coupled: bool = terms.iter().any(Term::is_coupled);
    approximate(space, terms, if is_coupled { of_coupling } else { PRODUCT_ACCURACY }, monitor)
}

/// The operator and the Neumann conditions, but for second derivatives by coordinates that are not `used`.
fn constant_differentials(
    pde: &Pde,
    given: &ConstantCoefficients,
    used: &[usize],
) -> Vec<Differential> {
    let mut all: Vec<Differential> = Vec::new();
    let mut add = |coefficient: f64, derivatives: &[usize], wall: Option<(usize, usize)>| {
        let differential = || Differential {
            coefficient: coefficient.into(),
            source: None,
            derivatives: derivatives.to_vec(),
            wall,
        };
        all.extend((coefficient != 0.0).then(differential));
    };
    add(given.reaction, &[], None);
    for &j in used {
        add(given.drift[j], &[j], None);
        used.iter().for_each(|&i| add(-given.diffusion.entry(i, j), &[j, i], None));
    }
    for wall @ (mode, side) in pde.walls.of_kind(Wall::Neumann) {
        used.iter()
            .for_each(|&j| add(normal(side) * given.diffusion.entry(mode, j), &[j], Some(wall)));
        add(pde.walls.transfer[mode][side], &[], Some(wall));
    }
    all
}

fn varying_differentials(
    pde: &Pde,
    equation: &Equation,
) -> Result<Vec<Differential>, ProblemError> {
    let differential = |OperatorTerm { product, derivatives, wall }: OperatorTerm| {
        let coefficient: Formula =
            product.formula().replacing(Step::Part(pde.dimension), &Step::T.into());
        Differential { coefficient, source: Some(product.source), derivatives, wall }
    };
    let terms = [equation.terms(false)?, equation.wall_terms(pde, false)?];
    Ok(terms.into_iter().flatten().map(differential).collect())
}
