//! Every form of the equation as `∂t u = Σ M_ij ∂i∂j u - b·∇u - c u + g`, in whole formulas.
//!
//! In all of them the time is the coordinate after the last.

use super::error::ProblemError;
use super::expression::Expression;
use super::flaw::Flaw;
use super::{Coefficient, Coefficients, Form, Problem, Term, VaryingCoefficients, normal};
use crate::formula::{Formula, NoDerivative, Program, Step};
use crate::number::Interval;

/// The coefficients. One that is absent is the constant 0.
#[derive(Clone, Debug)]
pub struct Nondivergence {
    /// By rows, and symmetric.
    pub diffusion: Vec<Vec<Program>>,
    pub drift: Vec<Program>,
    pub reaction: Program,
    /// The `α` of the condition `(M∇u)·n + α u = flux`, should the lower or the upper wall of a
    /// dimension have one. It still depends on that dimension's coordinate.
    pub transfer: Vec<[Program; 2]>,
}

/// A coefficient or one of its derivatives, and what to name if it has no further one.
#[derive(Clone)]
struct Summand {
    formula: Formula,
    source: Expression,
    is_derived: bool,
}

impl Summand {
    fn of(coefficient: &Coefficient, dimension: usize) -> Summand {
        let formula: Formula = Formula::from(coefficient.program(dimension)).with_roots_joined();
        Summand { formula, source: coefficient.factors[0].clone(), is_derived: false }
    }

    /// `None` if it is zero.
    fn derivative(&self, mode: usize, problem: &Problem) -> Result<Option<Summand>, ProblemError> {
        let side = |step: Step| problem.axis(if let Step::Part(k) = step { k } else { mode });
        let along: Program = self.formula.replacing(Step::Part(mode), &Step::X.into()).program();
        let slope = along.derivative(side, || Err(NoDerivative::Unproved)).map_err(|why| {
            self.source.flawed(Flaw::from(why), self.is_derived, &[], problem.dimension)
        })?;
        Ok(slope.map(|slope| Summand {
            formula: slope.replacing(Step::X, &Step::Part(mode).into()),
            source: self.source.clone(),
            is_derived: true,
        }))
    }
}

impl From<NoDerivative> for Flaw {
    fn from(why: NoDerivative) -> Flaw {
        match why {
            NoDerivative::Jump => Flaw::Jump,
            NoDerivative::Unproved => Flaw::MayJump,
            NoDerivative::TooLong => Flaw::TooLong,
        }
    }
}

/// The sum of some lists, each times a number.
fn combination(parts: &[(f64, &[Summand])]) -> Program {
    let scaled = |&(multiple, summands): &(f64, &[Summand])| {
        let scale = |summand: &Summand| match multiple {
            1.0 => summand.formula.clone(),
            _ => summand.formula.clone() * multiple,
        };
        Vec::from_iter(summands.iter().map(scale))
    };
    let sum: Option<Formula> = parts.iter().flat_map(scaled).reduce(|a, b| a + b);
    sum.unwrap_or(0.0.into()).program().simplified()
}

impl VaryingCoefficients {
    fn drift_along(&self, mode: usize, dimension: usize) -> Vec<Summand> {
        Vec::from_iter(self.drift.get(mode).map(|entry| Summand::of(entry, dimension)))
    }

    /// The summands of `Σ_i ∂i M_ij`, for `j = mode`.
    fn spreading(&self, mode: usize, problem: &Problem) -> Result<Vec<Summand>, ProblemError> {
        let column = self.diffusion.iter().filter(|(place, _)| place.contains(&mode));
        let slope = |([i, j], entry): &([usize; 2], Coefficient)| {
            Summand::of(entry, problem.dimension).derivative(i + j - mode, problem).transpose()
        };
        column.filter_map(slope).collect()
    }

    /// One component of the drift of the equation's paths. In the forward form those carry the mass.
    pub(super) fn path_drift(
        &self,
        mode: usize,
        problem: &Problem,
    ) -> Result<Program, ProblemError> {
        let drift: Vec<Summand> = self.drift_along(mode, problem.dimension);
        Ok(match self.form {
            Form::Forward => combination(&[(1.0, &drift)]),
            Form::Backward => combination(&[(-1.0, &drift)]),
            Form::Divergence => {
                combination(&[(-1.0, &drift), (1.0, &self.spreading(mode, problem)?)])
            }
        })
    }

    /// One component of `q - ∇·M`. Where `M` vanishes, a density flows at that velocity.
    pub(super) fn velocity(&self, mode: usize, problem: &Problem) -> Result<Program, ProblemError> {
        let drift: Vec<Summand> = self.drift_along(mode, problem.dimension);
        Ok(combination(&[(1.0, &drift), (-1.0, &self.spreading(mode, problem)?)]))
    }

    fn nondivergence(&self, problem: &Problem) -> Result<Nondivergence, ProblemError> {
        let (dimension, mut all) = (problem.dimension, Nondivergence::zero(problem));
        for ([i, j], entry) in &self.diffusion {
            all.diffusion[*i][*j] = combination(&[(1.0, &[Summand::of(entry, dimension)])]);
            all.diffusion[*j][*i] = all.diffusion[*i][*j].clone();
        }
        let mut gains: Vec<Summand> = Vec::new();
        let mut losses = Vec::from_iter(self.reaction.iter().map(|it| Summand::of(it, dimension)));
        for mode in 0..dimension {
            let drift: Vec<Summand> = self.drift_along(mode, dimension);
            all.drift[mode] = match self.form {
                Form::Backward => combination(&[(1.0, &drift)]),
                Form::Divergence => self.velocity(mode, problem)?,
                Form::Forward => {
                    let spreading: Vec<Summand> = self.spreading(mode, problem)?;
                    for (summands, slopes) in [(&drift, &mut losses), (&spreading, &mut gains)] {
                        for summand in summands {
                            slopes.extend(summand.derivative(mode, problem)?);
                        }
                    }
                    let velocity: Program = self.velocity(mode, problem)?;
                    for (side, transfer) in all.transfer[mode].iter_mut().enumerate() {
                        let outward: Formula = Formula::from(&velocity) * normal(side);
                        *transfer = (Formula::from(&*transfer) - outward).program().simplified();
                    }
                    combination(&[(1.0, &drift), (-2.0, &spreading)])
                }
            };
        }
        Ok(Nondivergence { reaction: combination(&[(1.0, &losses), (-1.0, &gains)]), ..all })
    }
}

fn number(value: f64) -> Program {
    Formula::from(value).program()
}

impl Nondivergence {
    /// No operator, and the walls' own `transfer`.
    pub(super) fn zero(problem: &Problem) -> Nondivergence {
        let row: Vec<Program> = vec![number(0.0); problem.dimension];
        Nondivergence {
            diffusion: vec![row.clone(); problem.dimension],
            drift: row,
            reaction: number(0.0),
            transfer: problem.walls.transfer.iter().map(|pair| pair.map(number)).collect(),
        }
    }
}

/// Refuses a coefficient that lacks a derivative which its form needs.
pub fn nondivergence(problem: &Problem) -> Result<Nondivergence, ProblemError> {
    let constant = match &problem.coefficients {
        Coefficients::Varying(varying) => return varying.nondivergence(problem),
        Coefficients::Constant(constant) => constant,
    };
    let modes = || 0..problem.dimension;
    let row = |i: usize| modes().map(|j| number(constant.diffusion.entry(i, j))).collect();
    Ok(Nondivergence {
        diffusion: modes().map(row).collect(),
        drift: constant.drift.iter().copied().map(number).collect(),
        reaction: number(constant.reaction),
        ..Nondivergence::zero(problem)
    })
}

impl Problem {
    /// The range of a coordinate, or after the last that of the time.
    pub(crate) fn axis(&self, axis: usize) -> Interval {
        let (low, high) = self.domain.get(axis).copied().unwrap_or((0.0, self.final_time));
        Interval { low, high }
    }

    /// A formula of this problem with the time as its last coordinate.
    pub(crate) fn in_space_time(&self, formula: impl Into<Formula>) -> Program {
        formula.into().replacing(Step::T, &Step::Part(self.dimension).into()).program().simplified()
    }

    /// The sum of terms as such a formula.
    pub(crate) fn sum_of(&self, terms: &[Term]) -> Program {
        let product = |term: &Term| {
            let weight = Formula::from(term.weight.in_units(0));
            let factor = |(mode, factor): (usize, &Expression)| {
                Formula::from(factor.program()).replacing(Step::X, &Step::Part(mode).into())
            };
            let coupled = term.coupled.iter().map(|coupled| Formula::from(&coupled.part.whole));
            let factors = term.factors.iter().enumerate().map(factor).chain(coupled);
            let all = [weight, term.time.program().into()].into_iter().chain(factors);
            all.filter(|factor| *factor != 1.0.into()).reduce(|a, b| a * b).unwrap_or(1.0.into())
        };
        self.in_space_time(terms.iter().map(product).reduce(|a, b| a + b).unwrap_or(0.0.into()))
    }
}
