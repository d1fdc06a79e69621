//! An equation whose coefficients vary, as terms that are products over the dimensions and time.
//!
//! Every form is `∂t u - Σ M_ij ∂i∂j u + b·∇u + c u = g`. `docs/proofs/coefficients.md` has the inequalities.

mod ellipticity;
mod far;
mod fit;
mod floor;
mod linear_paths;
mod normal;
mod pde;
mod sum;
mod walls;

use std::collections::BTreeMap;

pub use ellipticity::Ellipticity;
pub use far::a_priori_bound;
pub use fit::{Function, piece_on};
pub use floor::{Diffusivity, Reaction};
pub use linear_paths::{LONGEST_START, LinearPaths, range_on};
pub use normal::{Factors, Normal};
pub use pde::{ConstantPde, Direction, HeatKernel, Inputs, Pde, Start};
pub use sum::{Product, Sum, range_along};
pub use walls::is_periodic;

use crate::formula::{Formula, Step};
use crate::number::{Ball, Interval};
use crate::problem::{Coefficient, Form, ProblemError, VaryingCoefficients};

/// The sides of the box, and then the time interval.
pub fn axes(domain: &[(f64, f64)], horizon: f64) -> Vec<Interval> {
    let sides = domain.iter().copied().chain([(0.0, horizon)]);
    sides.map(|(low, high)| Interval { low, high }).collect()
}

/// A product times the derivatives by some dimensions, of which one may come twice.
#[derive(Clone)]
pub struct OperatorTerm {
    pub product: Product,
    pub derivatives: Vec<usize>,
    /// The dimension and side of the wall that it acts on, unless it acts in the box.
    pub wall: Option<(usize, usize)>,
}

/// The coefficients as the user gave them.
pub struct Equation {
    form: Form,
    pub axes: Vec<Interval>,
    /// On and above the diagonal.
    pub diffusion: BTreeMap<[usize; 2], Sum>,
    pub drift: Vec<Sum>,
    pub reaction: Sum,
    /// Multiplied out, a square no longer shows its sign.
    typed_reaction: Option<Coefficient>,
    typed_diagonal: BTreeMap<usize, Coefficient>,
}

impl Equation {
    pub fn new(pde: &Pde, given: &VaryingCoefficients) -> Result<Self, ProblemError> {
        let axes: Vec<Interval> = axes(&pde.domain, pde.horizon());
        let mut count: usize = 0;
        let mut expand = |coefficient: &Coefficient| Sum::of(coefficient, &axes, &mut count);
        let diffusion = given.diffusion.iter().map(|(place, entry)| Ok((*place, expand(entry)?)));
        let diffusion = diffusion.collect::<Result<_, ProblemError>>()?;
        let mut drift: Vec<Sum> = given.drift.iter().map(&mut expand).collect::<Result<_, _>>()?;
        drift.resize(pde.dimension, Sum::default());
        let reaction: Sum = given.reaction.first().map(expand).transpose()?.unwrap_or_default();
        let typed_reaction: Option<Coefficient> = given.reaction.first().cloned();
        let diagonal = given.diffusion.iter().filter(|([i, j], _)| i == j);
        let typed_diagonal = diagonal.map(|([i, _], entry)| (*i, entry.clone())).collect();
        Ok(Self {
            form: given.form,
            axes,
            diffusion,
            drift,
            reaction,
            typed_reaction,
            typed_diagonal,
        })
    }

    /// The number of the time's axis.
    fn time(&self) -> usize {
        self.axes.len() - 1
    }

    fn length(&self, axis: usize) -> Ball {
        Ball::from(self.axes[axis].high) - self.axes[axis].low
    }

    /// What a first derivative's coefficient gains on the unit cube and in unit time.
    fn rate(&self, mode: usize) -> Ball {
        self.length(self.time()) / self.length(mode)
    }

    /// A diagonal entry of the diffusion, on the unit cube and in unit time.
    fn scaled_diagonal(&self, mode: usize) -> Sum {
        let entry: Sum = self.diffusion.get(&[mode, mode]).cloned().unwrap_or_default();
        entry.scaled(self.rate(mode) / self.length(mode))
    }

    /// Holds a component of the drift, on the unit cube and in unit time.
    pub fn drift_range(&self, mode: usize) -> Interval {
        self.drift[mode].clone().scaled(self.rate(mode)).range(&self.axes)
    }

    /// `Σ_i ∂i M_ij` for each `j`.
    fn diffusion_divergence(&self) -> Result<Vec<Sum>, ProblemError> {
        let mut all: Vec<Sum> = vec![Sum::default(); self.drift.len()];
        for (&[i, j], entry) in &self.diffusion {
            all[j].add(1.0, entry.derivative(i, self.axes[i])?);
            if i != j {
                all[i].add(1.0, entry.derivative(j, self.axes[j])?);
            }
        }
        Ok(all)
    }

    /// The drift plus a multiple of `∇·M`.
    fn drift_with(&self, multiple: f64) -> Result<Vec<Sum>, ProblemError> {
        let mut drift: Vec<Sum> = self.drift.clone();
        if multiple != 0.0 {
            let parts = drift.iter_mut().zip(self.diffusion_divergence()?);
            parts.for_each(|(sum, part)| sum.add(multiple, part));
        }
        Ok(drift)
    }

    /// A multiple of the divergence of a field.
    fn divergence(&self, multiple: f64, field: &[Sum]) -> Result<Sum, ProblemError> {
        let mut sum = Sum::default();
        for (mode, part) in field.iter().enumerate() {
            sum.add(multiple, part.derivative(mode, self.axes[mode])?);
        }
        Ok(sum)
    }

    /// The reaction plus a multiple of the divergence of a field.
    fn reaction_with(&self, multiple: f64, field: &[Sum]) -> Result<Sum, ProblemError> {
        let mut reaction: Sum = self.reaction.clone();
        reaction.add(1.0, self.divergence(multiple, field)?);
        Ok(reaction)
    }

    /// The multiple of `∇·M` that the drift gains in the divergence form.
    fn conversion(&self) -> f64 {
        f64::from(self.form == Form::Backward)
    }

    /// What the drift adds to the rate at which the norm of the error decays: nothing in L1, and
    /// `-½ ∇·q` of the divergence form in L2.
    fn spreading(&self) -> Result<Sum, ProblemError> {
        match self.form {
            Form::Forward => Ok(Sum::default()),
            _ => self.divergence(-0.5, &self.drift_with(self.conversion())?),
        }
    }

    /// Holds that rate without diffusion, in unit time.
    pub fn decay(&self) -> Result<Interval, ProblemError> {
        let mut rate: Sum = self.reaction.clone();
        rate.add(1.0, self.spreading()?);
        rate.scaled(self.length(self.time())).finite_range(&self.axes)
    }

    /// The terms of the spatial operator, or of its adjoint, which the forward form does not need.
    pub fn terms(&self, adjoint: bool) -> Result<Vec<OperatorTerm>, ProblemError> {
        let shift: f64 = self.conversion();
        let (sign, drift, reaction) = match (self.form, adjoint) {
            (Form::Forward, _) => {
                (1.0, self.drift_with(-2.0)?, self.reaction_with(1.0, &self.drift_with(-1.0)?)?)
            }
            (_, false) => (1.0, self.drift_with(shift - 1.0)?, self.reaction.clone()),
            (_, true) => (
                -1.0,
                self.drift_with(shift + 1.0)?,
                self.reaction_with(-1.0, &self.drift_with(shift)?)?,
            ),
        };
        let second = self
            .diffusion
            .iter()
            .map(|(&[i, j], entry)| (if i == j { -1.0 } else { -2.0 }, entry.clone(), vec![i, j]));
        let first = drift.into_iter().enumerate().map(|(mode, sum)| (sign, sum, vec![mode]));
        let terms = |(scale, sum, derivatives): (f64, Sum, Vec<usize>)| {
            sum.products.into_iter().map(move |product| OperatorTerm {
                product: product.scaled(scale),
                derivatives: derivatives.clone(),
                wall: None,
            })
        };
        Ok(second.chain(first).chain([(1.0, reaction, Vec::new())]).flat_map(terms).collect())
    }
}

impl OperatorTerm {
    /// The same term at the time `end - t`, where `time` is the number of that axis.
    pub fn reversed(mut self, time: usize, end: f64) -> Self {
        if let Some(factor) = self.product.factors.get_mut(&time) {
            *factor = factor.replacing(Step::X, &(Formula::from(end) - Step::X));
        }
        self
    }
}
