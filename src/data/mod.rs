//! The initial value and the source as tensors in the wavelet basis, with proved bounds of their
//! errors. `docs/proofs/data.md` has the inequalities.
//!
//! Tensors and errors are in units of one power of two, which [`Survey`] finds.

mod canonical;
mod coupled;
pub mod curve;
mod error_norm;
mod estimate;
pub mod fit;
mod flux;
mod function;
mod gaussian;
pub mod majorant;
mod monitor;
mod motion;
mod moving;
mod product;
mod shapes;
mod slice;
mod slicing;
pub mod strip;
mod survey;
pub mod telescope;
pub mod terms;
#[cfg(test)]
mod tests;
mod weight;
mod window;

use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::FRAC_1_SQRT_2;

use rayon::prelude::*;

use crate::basis::Cell;
use crate::cluster::{Crew, Halt, World};
use crate::equation::Start;
use crate::interpolation::{axis, cells, piece, scale};
use crate::number::Upper;
use crate::spacetime::gram::Partner;
use crate::spacetime::{Fault, Field, Key, Model, Norm, Team, Window};
use crate::tensor::Tensor;
use error_norm::ErrorNorm;
use flux::Fluxes;
use moving::moving_window;
use product::{Approximation, approximate_sum, tensor_rounding};
use terms::{SteadyTerm, Terms};

pub use coupled::{Separated, powers};
pub use function::{Approximated, SpatialTensor, approximate, term_sizes};
pub use gaussian::WINDOW_REACH;
pub use monitor::Monitor;
pub use survey::Survey;
pub use weight::FittedWeight;

/// The part of a steady source's budget for its time factor.
const TIME_FACTOR_SHARE: f64 = 0.15;

/// The part of the source's budget for truncating a sum of terms with different time factors.
const SUM_SHARE: f64 = 0.3;

/// An error that fits a double.
fn require_finite(error: impl Into<Upper>) -> Result<Upper, Fault> {
    let error: Upper = error.into();
    if error.to_f64().is_finite() { Ok(error) } else { Err(Fault::Unresolved) }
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
    /// The budget for the source over all time, in [`ErrorNorm::dual`].
    source_budget: f64,
    fluxes: Option<Box<Fluxes>>,
    windows: BTreeMap<u64, Window>,
    monitor: Monitor,
}

impl Data {
    /// Aims at initial and window errors whose squares sum to at most `accuracy²`. Where that is
    /// out of reach the errors are larger, and say so.
    pub fn new(
        model: &Model,
        exponent: i64,
        time_level: u32,
        accuracy: f64,
        halt: &Halt,
    ) -> Result<Data, Fault> {
        let monitor = Monitor::new(halt);
        let terms: Terms =
            Terms::of(model, model.inputs.initial_terms(), &model.inputs.source, &monitor)?;
        if model.inputs.fluxes.is_empty() {
            return Data::of_terms(model, terms, exponent, time_level, accuracy, monitor);
        }
        let half: f64 = 0.5 * accuracy.clamp(0.0, 1e100);
        let fluxes = Fluxes::new(model, exponent, time_level, (1.0 - SUM_SHARE) * half, &monitor)?;
        let data = Data::of_terms(model, terms, exponent, time_level, half, monitor)?;
        Ok(Data { fluxes: (!fluxes.is_empty()).then(|| fluxes.into()), ..data })
    }

    fn of_terms(
        model: &Model,
        terms: Terms,
        exponent: i64,
        time_level: u32,
        accuracy: f64,
        monitor: Monitor,
    ) -> Result<Data, Fault> {
        let shared: bool = !terms.initial.is_empty() && terms.has_source();
        // The L1 and L2 norms add the two errors themselves.
        let each: f64 = if model.norm == Norm::Energy { FRAC_1_SQRT_2 } else { 0.5 };
        let budget: f64 = 0.999 * accuracy.clamp(0.0, 1e100) * if shared { each } else { 1.0 };
        let mut initial: Option<Initial> = None;
        if !terms.initial.is_empty() {
            let Approximation { tensor, error } = approximate_sum(
                ErrorNorm::l2(model.space()),
                &terms.factors,
                &terms.initial,
                exponent,
                budget,
                &monitor,
            )?;
            initial = Some(Initial { tensor, error: error.to_f64() });
        } else if let Start::Kernel(kernel) = &model.inputs.start {
            let Approximation { tensor, error } =
                gaussian::kernel_tensor(model.space(), kernel, exponent, budget, &monitor)?;
            initial = Some(Initial { tensor, error: require_finite(error)?.to_f64() });
        }
        let source_budget: f64 = budget * model.least_eigenvalue.sqrt();
        // The time factors' norms over the windows are known to a few per cent only.
        let share: f64 = 0.95 * (1.0 - TIME_FACTOR_SHARE) * term_budget(&terms, source_budget);
        let shape = |term: &SteadyTerm| {
            approximate_sum(
                ErrorNorm::dual(model),
                &terms.factors,
                &term.products,
                exponent,
                share,
                &monitor,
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
            fluxes: None,
            windows: BTreeMap::new(),
            monitor,
        })
    }

    /// `None` if the initial value is zero.
    pub fn initial(&self) -> Option<&Initial> {
        self.initial.as_ref()
    }

    /// Collective: names a part of the errors so far that is an estimate, if any is.
    pub fn estimate(&self, world: &World) -> Option<String> {
        let gap: Option<String> =
            (self.fluxes.iter().flat_map(|fluxes| fluxes.data()).chain([self]))
                .find_map(|data| data.monitor.estimate());
        world.any(gap.is_some()).then(|| world.all_gather(gap).into_iter().flatten().min())?
    }

    /// A size in the units of the data.
    pub fn in_units(&self, size: Upper) -> f64 {
        size.in_units(self.exponent)
    }

    pub fn has_source(&self) -> bool {
        self.terms.has_source() || self.fluxes.is_some()
    }

    /// Builds those of the `windows` that are missing, and drops all others. A window
    /// does not depend on which others are held.
    pub fn hold(&mut self, model: &Model, windows: &[u64], halt: &Halt) -> Result<(), Fault> {
        self.hold_in(Crew::default(), model, windows, halt)
    }

    /// The same for a crew, whose members all come to hold the `windows` of all.
    fn hold_in(
        &mut self,
        crew: Crew,
        model: &Model,
        windows: &[u64],
        halt: &Halt,
    ) -> Result<(), Fault> {
        if !self.has_source() {
            return Ok(());
        }
        let wanted: BTreeSet<u64> = crew.gather(windows.to_vec())?.into_iter().flatten().collect();
        self.windows.retain(|k, _| wanted.contains(k));
        let missing = wanted.into_iter().filter(|k| !self.windows.contains_key(k));
        let missing: BTreeSet<u64> =
            crew.gather(Vec::from_iter(missing))?.into_iter().flatten().collect();
        let missing: Vec<u64> = Vec::from_iter(missing);
        self.monitor.halt = halt.clone();
        for data in self.fluxes.iter_mut().flat_map(|fluxes| fluxes.data_mut()) {
            data.monitor.halt = halt.clone();
        }
        let built: Vec<Window> = crew.map(&missing, |&k| self.build(model, k))?;
        self.windows.extend(missing.into_iter().zip(built));
        Ok(())
    }

    /// Collective: holds the windows of the source that the groups of this rank's crew reach into,
    /// and those that it answers for in sums over all windows. Returns the latter.
    pub fn hold_for(
        &mut self,
        team: &Team,
        model: &Model,
        field: &Field,
    ) -> Result<Vec<u64>, Fault> {
        let cells: Vec<u64> = field.cells(team.world);
        let reached = field.groups.keys().flat_map(|&key| field.grouping.windows(key));
        let needed: BTreeSet<u64> = reached.chain(cells.iter().copied()).collect();
        team.compute_in_crews(field.grouping.concurrency(), |crew| {
            self.hold_in(crew, model, &Vec::from_iter(needed), &team.halt)
        })?;
        Ok(cells)
    }

    /// The data that one of this rank's groups meets.
    pub fn partners(&self, field: &Field, key: Key) -> impl Iterator<Item = Partner<'_>> + use<'_> {
        let initial = self.initial().filter(|_| field.grouping.support(key).start == 0);
        let sources = field.grouping.windows(key).filter_map(|cell| self.window(cell));
        initial
            .map(|initial| Partner::InitialValue(&initial.tensor))
            .into_iter()
            .chain(sources.map(Partner::Source))
    }

    /// The source on time cell `k`, if there is a source and that window is held.
    pub fn window(&self, k: u64) -> Option<&Window> {
        self.windows.get(&k)
    }

    fn build(&self, model: &Model, position: u64) -> Result<Window, Fault> {
        let cell = Cell { level: self.time_level, position };
        let budget: f64 = self.source_budget * cells::width(cell).sqrt();
        let share: f64 = term_budget(&self.terms, budget);
        let (mut parts, monitor): (Vec<Window>, &Monitor) = (Vec::new(), &self.monitor);
        monitor.proceed()?;
        for (term, shape) in self.terms.steady.iter().zip(&self.shapes) {
            parts.push(Window::steady(
                model,
                term,
                shape,
                cell,
                TIME_FACTOR_SHARE * share,
                monitor,
            )?);
        }
        for term in &self.terms.moving {
            let factors = &self.terms.factors;
            parts.push(moving_window(model, factors, term, cell, self.exponent, share, monitor)?);
        }
        if let Some(fluxes) = &self.fluxes {
            parts.extend(fluxes.windows(model, cell)?);
        }
        // The steady terms' errors follow their time factors, so the sum has a share of its own.
        let spent: f64 = parts.iter().map(|part| part.error).sum();
        let mut window: Window = Window::sum(parts, spent + SUM_SHARE * budget, monitor)?;
        let mut error = Upper::from(window.error);
        if self.fluxes.is_some() {
            flux::separate_masses(model, &mut window.tensor)?;
            error += tensor_rounding(&window.tensor);
        }
        window.error = require_finite(error.square().over(model.least_eigenvalue).sqrt())?.to_f64();
        Ok(window)
    }
}

/// `work` on all `items` in parallel. The error is that of the first item that has one, whatever the
/// number of threads.
pub fn try_all<I: IntoParallelIterator, T: Send>(
    items: I,
    work: impl Fn(I::Item) -> Result<T, Fault> + Sync + Send,
) -> Result<Vec<T>, Fault> {
    items.into_par_iter().map(work).collect::<Vec<_>>().into_iter().collect()
}

/// Each source term's part of `budget`.
fn term_budget(terms: &Terms, budget: f64) -> f64 {
    match terms.steady.len() + terms.moving.len() {
        0 | 1 => budget,
        count => (1.0 - SUM_SHARE) * budget / count as f64,
    }
}
