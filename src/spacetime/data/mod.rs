//! The initial value and the source as tensors in the wavelet basis, with bounds of their errors.
//!
//! Tensors and errors are in units of one power of two, which [`Survey`] finds.

mod band;
mod canonical;
mod cells;
mod curve;
mod fit;
mod flash;
mod interpolation;
mod metric;
mod motion;
mod moving;
mod piece;
mod product;
mod scale;
mod scan;
mod search;
mod slice;
mod survey;
mod terms;
#[cfg(test)]
mod tests;
mod trail;
mod weight;
mod window;

use std::collections::BTreeMap;
use std::f64::consts::FRAC_1_SQRT_2;

use rayon::prelude::*;

use super::Model;
use crate::basis::Cell;
use crate::cluster::Halt;
use crate::linalg::LinalgError;
use crate::problem::ProblemError;
use crate::tensor::{Tensor, TensorError};
use metric::Metric;
use moving::moving_window;
use product::{Approximation, approximate_sum};
use terms::{SteadyTerm, Terms};

pub use survey::Survey;
pub use weight::Weight;
pub use window::Window;

/// The part of a steady source's budget for its time factor.
const CLOCK_SHARE: f64 = 0.15;

/// The part of the source's budget for truncating a sum of terms with different time factors.
const SUM_SHARE: f64 = 0.3;

/// Why the initial value, the source or a weight cannot be approximated.
#[derive(Debug, thiserror::Error)]
pub enum DataError {
    #[error(transparent)]
    Expression(#[from] ProblemError),
    #[error(
        "the initial value or the source varies too fast, or too widely in size, \
         for its error to be bounded"
    )]
    Unresolved,
    #[error(
        "with -`reaction` * `final_time` = {growth:e}, a source term that vanishes at first \
         lies outside the range of double precision; start the problem when the source does"
    )]
    Underflow { growth: f64 },
    #[error(transparent)]
    Tensor(#[from] TensorError),
    #[error(transparent)]
    Linalg(#[from] LinalgError),
}

impl DataError {
    fn require_finite(error: f64) -> Result<f64, DataError> {
        if error.is_finite() { Ok(error) } else { Err(DataError::Unresolved) }
    }
}

/// The initial value.
pub struct Initial {
    /// Orthonormal, with one row.
    pub tensor: Tensor,
    /// At least the L2 norm of the difference to the initial value.
    pub error: f64,
}

/// The initial value, and the source on some of the time cells of one level.
pub struct Data {
    terms: Terms,
    exponent: i64,
    time_level: u32,
    initial: Option<Initial>,
    /// Per steady term, the spatial part.
    shapes: Vec<Approximation>,
    /// The budget for the source over all time, in the dual metric.
    source_budget: f64,
    windows: BTreeMap<u64, Window>,
}

impl Data {
    /// Aims at initial and window errors whose squares sum to at most `accuracy²`. Where that is
    /// out of reach the errors are larger, and say so.
    pub fn new(
        model: &Model,
        exponent: i64,
        time_level: u32,
        accuracy: f64,
    ) -> Result<Data, DataError> {
        let terms: Terms = Terms::of(model)?;
        let shared: bool = !terms.initial.is_empty() && terms.has_source();
        let budget: f64 =
            0.999 * accuracy.clamp(0.0, 1e100) * if shared { FRAC_1_SQRT_2 } else { 1.0 };
        let mut initial: Option<Initial> = None;
        if !terms.initial.is_empty() {
            let Approximation { tensor, error } = approximate_sum(
                model,
                Metric::L2,
                (&terms.factors, &terms.initial),
                exponent,
                budget,
            )?;
            initial = Some(Initial { tensor, error });
        }
        let source_budget: f64 = budget * model.least_eigenvalue.sqrt();
        // The clocks' norms over the windows are known to a few per cent only.
        let share: f64 = 0.95 * (1.0 - CLOCK_SHARE) * term_budget(&terms, source_budget);
        let shape = |term: &SteadyTerm| {
            approximate_sum(
                model,
                Metric::dual(model),
                (&terms.factors, &term.products),
                exponent,
                share,
            )
        };
        let shapes: Vec<Approximation> =
            terms.steady.iter().map(shape).collect::<Result<_, _>>()?;
        Ok(Data {
            terms,
            exponent,
            time_level,
            initial,
            shapes,
            source_budget,
            windows: BTreeMap::new(),
        })
    }

    /// `None` if the initial value is zero.
    pub fn initial(&self) -> Option<&Initial> {
        self.initial.as_ref()
    }

    pub fn has_source(&self) -> bool {
        self.terms.has_source()
    }

    /// Builds those of the `windows` that are missing, and drops all others. If halted, some may
    /// stay missing. A window does not depend on which others are held.
    pub fn hold(&mut self, model: &Model, windows: &[u64], halt: &Halt) -> Result<(), DataError> {
        if !self.has_source() {
            return Ok(());
        }
        let mut wanted: Vec<u64> = windows.to_vec();
        wanted.sort_unstable();
        wanted.dedup();
        self.windows.retain(|k, _| wanted.binary_search(k).is_ok());
        wanted.retain(|k| !self.windows.contains_key(k));
        let built: Vec<Result<Option<Window>, DataError>> =
            wanted.par_iter().map(|&k| self.build(model, k, halt)).collect();
        for (k, window) in wanted.into_iter().zip(built) {
            self.windows.extend(window?.map(|window| (k, window)));
        }
        Ok(())
    }

    /// The source on time cell `k`, if there is a source and that window is held.
    pub fn window(&self, k: u64) -> Option<&Window> {
        self.windows.get(&k)
    }

    /// `None` if halted.
    fn build(
        &self,
        model: &Model,
        position: u64,
        halt: &Halt,
    ) -> Result<Option<Window>, DataError> {
        let cell = Cell { level: self.time_level, position };
        let budget: f64 = self.source_budget * cells::width(cell).sqrt();
        let share: f64 = term_budget(&self.terms, budget);
        let mut parts: Vec<Window> = Vec::new();
        for steady in self.terms.steady.iter().zip(&self.shapes) {
            if halt.requested().is_some() {
                return Ok(None);
            }
            parts.push(Window::steady(model, steady, cell, CLOCK_SHARE * share)?);
        }
        for term in &self.terms.moving {
            let part = moving_window(
                model,
                (&self.terms.factors, term),
                (cell, self.exponent),
                share,
                halt,
            )?;
            let Some(part) = part else { return Ok(None) };
            parts.push(part);
        }
        // The steady terms' errors follow their clocks, so the sum has a share of its own.
        let spent: f64 = parts.iter().map(|part| part.error).sum();
        let mut window: Window = Window::sum(parts, spent + SUM_SHARE * budget)?;
        window.error = DataError::require_finite(window.error / model.least_eigenvalue.sqrt())?;
        Ok(Some(window))
    }
}

/// `work` on all `items` in parallel. The error is that of the first item that has one, whatever the
/// number of threads.
fn try_all<I: Sync, T: Send>(
    items: &[I],
    work: impl Fn(&I) -> Result<T, DataError> + Sync + Send,
) -> Result<Vec<T>, DataError> {
    items.par_iter().map(work).collect::<Vec<_>>().into_iter().collect()
}

/// Each source term's part of `budget`.
fn term_budget(terms: &Terms, budget: f64) -> f64 {
    match terms.steady.len() + terms.moving.len() {
        0 | 1 => budget,
        count => (1.0 - SUM_SHARE) * budget / count as f64,
    }
}
