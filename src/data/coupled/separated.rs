//! A function of a sum or a maximum as summands that are never added up.
//!
//! An integral against a tensor is then one contraction for each summand, and no rank grows.

use std::sync::Arc;

use super::steps::{StepLine, in_steps};
use super::waves::in_waves;
use super::{Composition, Setting};
use crate::basis::Cell;
use crate::data::cells::{TERMS, UNIT};
use crate::data::fit::Goal;
use crate::data::monitor::Monitor;
use crate::data::require_finite;
use crate::data::scale::norm;
use crate::data::terms::Terms;
use crate::formula::Form;
use crate::linalg::Matrix;
use crate::number::{Ball, Magnitude, Upper};
use crate::problem::Term;
use crate::spacetime::{Fault, TensorSpace};

/// The part of the accuracy for the factors outside the coupling.
const PLAIN_SHARE: f64 = 0.05;
/// The roundoffs of the bases in one dimension, and of each summand in its recurrence or sum.
const ROUNDOFFS: (usize, usize) = (500, 8);

/// All summands' functions in one dimension, as polynomials on common cells.
pub(super) trait Line: Send + Sync {
    fn cells(&self) -> &[Cell];

    /// The real and perhaps the imaginary parts of the inner products with the columns of `tests`,
    /// which hold Legendre coefficients on the cells. Each of the `count` summands has a row.
    fn integrals(&self, tests: Matrix, count: usize) -> Vec<Matrix>;
}

/// The summands in the coupling's dimensions, with at least the norm and the error of their sum.
pub(super) struct Separation {
    pub numbers: Vec<[f64; 2]>,
    pub lines: Vec<Arc<dyn Line>>,
    pub norm: Upper,
    pub error: Upper,
}

/// The function `unit Σ_k Re(numbers[k] Π_i m_ik(x_i))`.
pub struct Separated {
    /// Real and imaginary parts.
    pub numbers: Vec<[f64; 2]>,
    lines: Vec<Arc<dyn Line>>,
    pub unit: Magnitude,
    /// At least its L2 norm, and the sum of its summands' norms.
    pub norm: Upper,
    pub total: Upper,
    /// At least its L2 error, and the rounding of its inner product with a function of norm one.
    pub error: Upper,
    pub rounding: Upper,
}

impl Separated {
    /// A term to a `relative` accuracy, if that is in reach. `None` if it has another form, or
    /// singularities that only a tensor's fits can bound.
    pub fn new(
        space: TensorSpace,
        term: &Term,
        relative: f64,
        monitor: &Monitor,
    ) -> Result<Option<Separated>, Fault> {
        let Some(coupled) = &term.coupled else { return Ok(None) };
        let (separate, outer, inner): (fn(&Setting, Composition, f64) -> _, _, _) =
            match &coupled.part.form {
                Form::OfSum { outer, inner } => (in_waves, outer, inner),
                Form::OfMaximum { outer, inner } => (in_steps, outer, inner),
                _ => return Ok(None),
            };
        let terms: Terms = Terms::of_function(space, std::slice::from_ref(term), monitor)?;
        let [product] = &terms.initial[..] else { return Ok(None) };
        let ids: Vec<usize> = product.factors.iter().flatten().copied().collect();
        let setting = Setting { space, coupled, ids: &ids, factors: &terms.factors, monitor };
        let unit: Ball = product.factor_sizes(&terms.factors).product::<Ball>() * product.weight;
        let composition = Composition { modes: &coupled.part.modes, outer, inner };
        let found = separate(&setting, composition, relative)
            .and_then(|separation| Separated::with_factors(&setting, separation, unit, relative));
        match found {
            Err(Fault::Unresolved) => Ok(None),
            found => found.map(Some),
        }
    }

    /// Takes in the dimensions outside the coupling.
    fn with_factors(
        setting: &Setting,
        Separation { numbers, lines, norm: size, error }: Separation,
        unit: Ball,
        relative: f64,
    ) -> Result<Separated, Fault> {
        let (modes, order) = (&setting.coupled.part.modes, setting.ids.len());
        let others = Vec::from_iter((0..order).filter(|mode| modes.binary_search(mode).is_err()));
        let goal = Goal::absolute(PLAIN_SHARE * relative / order as f64);
        let plain = setting.for_each_mode(&others, &vec![(); others.len()], |mode, ()| {
            let fit = setting.factor_curve(mode).fit(UNIT, goal, setting.monitor)?;
            Ok((Arc::new(StepLine::constant(&fit)) as Arc<dyn Line>, Upper::from(fit.error)))
        })?;
        let misfit: Upper = Upper::compounded(plain.iter().map(|(_, error)| *error));
        let mut all: Vec<(&usize, Arc<dyn Line>)> = modes.iter().zip(lines).collect();
        all.extend(others.iter().zip(plain.into_iter().map(|(line, _)| line)));
        all.sort_by_key(|(mode, _)| **mode);
        let lines: Vec<Arc<dyn Line>> = all.into_iter().map(|(_, line)| line).collect();
        let roundoffs = |line: &Arc<dyn Line>| {
            TERMS * line.cells().len() + ROUNDOFFS.0 + ROUNDOFFS.1 * numbers.len()
        };
        let total: Upper = numbers.iter().map(|&number| norm(number)).sum::<Upper>();
        let total: Upper = total * (misfit + 1.0);
        let error: Upper = error + size * misfit;
        let size: Upper = size * (misfit + 1.0);
        let error: Upper = require_finite(error + (size + error) * unit.radius.over(unit.centre))?;
        let rounding: Upper = total * Upper::roundoffs(lines.iter().map(roundoffs).sum());
        Ok(Separated { numbers, lines, unit: unit.centre, norm: size, total, error, rounding })
    }

    /// The inner products of the `m_ik` in one dimension with some functions, a row for each summand:
    /// the real parts, and perhaps the imaginary ones. `tests` gives those functions' coefficients
    /// in the orthonormal Legendre polynomials of some cells.
    pub fn integrals(&self, mode: usize, tests: impl FnOnce(&[Cell]) -> Matrix) -> Vec<Matrix> {
        let line: &dyn Line = &*self.lines[mode];
        line.integrals(tests(line.cells()), self.numbers.len())
    }
}
