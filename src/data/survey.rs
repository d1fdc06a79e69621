//! What the solver needs to know about the data before it approximates them.

use std::f64::consts::E;

use super::cells::{self, UNIT, descendants, width};
use super::coupled::require_bounded;
use super::error_norm::ErrorNorm;
use super::gaussian::kernel_norm;
use super::monitor::Monitor;
use super::motion::Turn;
use super::product::{Approximation, approximate_sum, distinct_modes, expand_factors};
use super::scale::{largest, magnitude_norm, ratio};
use super::slice::{Slice, Slicer};
use super::terms::{Factor, SteadyProduct, Terms};
use super::try_all;
use crate::basis::{Basis, Cell, Expansion};
use crate::cluster::Crew;
use crate::equation::Start;
use crate::linalg::entries;
use crate::number::Magnitude;
use crate::spacetime::{Fault, Model, Team, TensorSpace};

/// Jumps and boundary values count from this size on, against the initial value's.
const ROUGH: f64 = 1e-2;

/// A source's motion counts while it is within this many decades of all sources' mean size.
const DECADES: f64 = 3.0;

/// The size and the character of the data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Survey {
    /// In units of `2^exponent` the solution's norm is of order one.
    pub exponent: i64,
    /// A rough value of that norm in those units; 0 for zero data.
    pub norm: f64,
    /// Whether the initial value jumps, or fails to vanish on the boundary.
    pub rough_start: bool,
    /// The angle in radians through which factors in both `t` and `x` turn the source's shape.
    pub motion: f64,
}

/// A factor's wavelet coefficients in `count` modes with the same diffusion.
struct FactorSpectrum<'a> {
    expansion: &'a Expansion,
    basis: Basis,
    diffusion: f64,
    count: usize,
}

impl Survey {
    /// Collective. The solution also has parts of the sizes `beside`. Rejects expressions that are
    /// undefined or not square-integrable.
    pub fn shared(team: &Team, model: &Model, beside: &[Magnitude]) -> Result<Survey, Fault> {
        team.compute_in_crews(1, |crew| {
            Survey::in_crew(model, beside, &Monitor::new(&team.halt), crew)
        })
    }

    /// The members of the crew share a moving source's slices.
    pub fn in_crew(
        model: &Model,
        beside: &[Magnitude],
        monitor: &Monitor,
        crew: Crew,
    ) -> Result<Survey, Fault> {
        let terms: Terms =
            Terms::of(model, model.inputs.initial_terms(), &model.inputs.source, monitor)?;
        let initial: Magnitude = match &model.inputs.start {
            Start::Kernel(kernel) => kernel_norm(kernel)?,
            Start::Terms(_) => sum_norm(model.space(), &terms.factors, &terms.initial, monitor)?,
        };
        let ([_, source], motion) = survey_source(model, &terms, monitor, crew)?;
        let (norms, motions): (Vec<Magnitude>, Vec<f64>) =
            Survey::of_fluxes(model, monitor, crew)?.into_iter().unzip();
        let (norm, motion) = (
            magnitude_norm(&[&[initial, source], &norms[..], beside].concat()),
            largest(motions).max(motion),
        );
        let rough_start: bool = starts_rough(&terms, || Ok(initial))?;
        Ok(Survey {
            exponent: norm.exponent(),
            norm: norm.in_units(norm.exponent()),
            rough_start,
            motion,
        })
    }

    /// The same refusals and character, but no size. It finds norms only where they decide.
    pub fn without_size(model: &Model, monitor: &Monitor) -> Result<Survey, Fault> {
        let (space, crew) = (model.space(), Crew::default());
        let terms: Terms =
            Terms::of(model, model.inputs.initial_terms(), &model.inputs.source, monitor)?;
        let steady = terms.steady.iter().flat_map(|term| &term.products);
        require_bounded(space, &terms.factors, terms.initial.iter().chain(steady), monitor)?;
        let mut motions: Vec<f64> = Vec::new();
        if !terms.moving.is_empty() {
            motions.push(survey_source(model, &terms, monitor, crew)?.1);
        }
        motions.extend(Survey::of_fluxes(model, monitor, crew)?.into_iter().map(|flux| flux.1));
        let norm = || sum_norm(space, &terms.factors, &terms.initial, monitor);
        let rough_start: bool = starts_rough(&terms, norm)?;
        Ok(Survey { exponent: 0, norm: 0.0, rough_start, motion: largest(motions) })
    }
}

/// Whether a rough part of the initial value counts against its `norm`. Couplings beside equal
/// factors are one part.
fn starts_rough(
    terms: &Terms,
    norm: impl FnOnce() -> Result<Magnitude, Fault>,
) -> Result<bool, Fault> {
    let size = |alike: &[SteadyProduct]| {
        alike.iter().fold(Magnitude::from(0.0), |sum, product| sum + product.size(&terms.factors))
    };
    let roughness = |product: &SteadyProduct| {
        largest(product.factors.iter().flatten().map(|&id| terms.factors[id].roughness))
    };
    let parts = terms.initial.chunk_by(|a, b| a.factors == b.factors);
    let parts = parts.map(|alike| (roughness(&alike[0]) / ROUGH, size(alike)));
    let rough: Vec<(f64, Magnitude)> = parts.filter(|part| part.0 > 1.0).collect();
    let counts =
        |norm: Magnitude| rough.iter().any(|&(excess, size)| norm.is_below(size * excess.into()));
    Ok(!rough.is_empty() && (counts(size(&terms.initial)) || counts(norm()?)))
}

/// The L2 norm of a sum. Where its terms cancel beyond what can be resolved, the error instead.
pub fn sum_norm(
    space: TensorSpace,
    factors: &[Factor],
    products: &[SteadyProduct],
    monitor: &Monitor,
) -> Result<Magnitude, Fault> {
    let sizes: Vec<Magnitude> = products.iter().map(|product| product.size(factors)).collect();
    if sizes.len() <= 1 && products.iter().all(|product| product.coupled.is_none()) {
        return Ok(magnitude_norm(&sizes));
    }
    let exponent: i64 = Magnitude::largest_exponent(sizes.iter().copied());
    let (mut norm, mut budget): (f64, f64) = (0.0, 0.1);
    for _ in 0..12 {
        let Approximation { tensor, error } =
            approximate_sum(ErrorNorm::l2(space), factors, products, exponent, budget, monitor)?;
        let error: f64 = error.to_f64();
        norm = tensor.norm().max(error);
        if error < 0.3 * norm || error > 10.0 * budget {
            break;
        }
        budget *= (0.1 * tensor.norm() / budget).clamp(1e-3, 0.25);
    }
    Ok(Magnitude::new(norm, exponent))
}

/// The source's norms in L2(L2) and in L2(V'), and its motion.
pub(super) fn survey_source(
    model: &Model,
    terms: &Terms,
    monitor: &Monitor,
    crew: Crew,
) -> Result<([Magnitude; 2], f64), Fault> {
    let steady = terms.steady.iter().flat_map(|term| &term.products);
    let products = steady.chain(terms.moving.iter().map(|term| &term.rest));
    let expanded = expand_factors(&terms.factors, products.map(|product| (product, 0.5)), monitor)?;
    let spectra = |product: &SteadyProduct| -> Vec<FactorSpectrum> {
        let spectrum = |((id, bits), count): ((usize, u64), usize)| FactorSpectrum {
            expansion: &expanded[&id].expansion,
            basis: expanded[&id].basis,
            diffusion: f64::from_bits(bits),
            count,
        };
        distinct_modes(ErrorNorm::dual(model), product).0.counted().map(spectrum).collect()
    };
    let (mut in_l2, mut dual): (Vec<Magnitude>, Vec<Magnitude>) = (Vec::new(), Vec::new());
    for term in &terms.steady {
        let sizes: Vec<Magnitude> =
            term.products.iter().map(|product| product.size(&terms.factors)).collect();
        let weigh = |(product, &size): (&SteadyProduct, &Magnitude)| {
            size * dual_ratio(model, &spectra(product)).into()
        };
        let weighted: Vec<Magnitude> = term.products.iter().zip(&sizes).map(weigh).collect();
        let [part, whole] = [weighted, sizes.clone()].map(|all| {
            magnitude_norm(&all).in_units(Magnitude::largest_exponent(sizes.iter().copied()))
        });
        let norm: Magnitude = sum_norm(model.space(), &terms.factors, &term.products, monitor)?;
        in_l2.push(norm);
        dual.push(norm * ratio(part, whole).into());
    }
    let mut histories: Vec<Vec<Turn>> = Vec::new();
    for term in &terms.moving {
        let slicer = Slicer { model, term, weight: 1.0.into(), budget: None, monitor };
        let History { norm, peak_time, mut turns } = History::of(&slicer, crew)?;
        let weight: Magnitude = term.rest.size(&terms.factors);
        if (norm * weight).is_zero() {
            continue;
        }
        in_l2.push(norm * weight);
        dual.push(
            norm * weight * moving_dual_ratio(&slicer, peak_time, spectra(&term.rest))?.into(),
        );
        turns.iter_mut().for_each(|turn| turn.size = turn.size * weight);
        histories.push(turns);
    }
    let least: f64 = magnitude_norm(&in_l2).log10() - DECADES;
    let angle = |turn: &Turn| if turn.size.log10() > least { turn.angle } else { 0.0 };
    let motion: f64 = largest(histories.iter().map(|history| history.iter().map(angle).sum()));
    Ok(([magnitude_norm(&in_l2), magnitude_norm(&dual)], motion))
}

/// A moving term over all time, without its fixed factors.
struct History {
    /// Its L2 norm, and a time in the slice that has most of it.
    norm: Magnitude,
    peak_time: f64,
    turns: Vec<Turn>,
}

impl History {
    fn of(slicer: &Slicer, crew: Crew) -> Result<History, Fault> {
        // Defects that last are cheaper to find here than among the slices.
        slicer.turns(&Vec::from_iter(descendants(UNIT, 1).map(|cell| (cell, false))), crew)?;
        let slices: Vec<Slice> = slicer.cover(&Vec::from_iter(descendants(UNIT, 3)), crew)?;
        let mut sizes: Vec<(Magnitude, f64)> = (slices.iter())
            .map(|slice| (slice.norm + slice.error.magnitude(), cells::point(slice.cell, 0.47)))
            .collect();
        let total = |sizes: &[(Magnitude, f64)]| {
            magnitude_norm(&Vec::from_iter(sizes.iter().map(|size| size.0)))
        };
        let enclosed: Magnitude = total(&sizes);
        let cells: Vec<(Cell, bool)> =
            slices.iter().map(|slice| slice.cell).zip(slicer.unresolved(&slices)).collect();
        let turns: Vec<Turn> =
            if enclosed.is_zero() { Vec::new() } else { slicer.turns(&cells, crew)? };
        // Samples say more about the size of an unresolved slice than its enclosure does.
        for ((size, &(cell, unresolved)), pair) in sizes.iter_mut().zip(&cells).zip(turns.chunks(2))
        {
            if unresolved {
                let larger: &Turn = &pair[usize::from(pair[1].size.log10() > pair[0].size.log10())];
                let samples: Magnitude = magnitude_norm(&[pair[0].size, pair[1].size]);
                *size = (samples * (0.5 * width(cell)).sqrt().into(), larger.time);
            }
        }
        let peak = sizes.iter().max_by(|a, b| a.0.log10().total_cmp(&b.0.log10()));
        let norm: Magnitude =
            Some(total(&sizes)).filter(|norm| !norm.is_zero()).unwrap_or(enclosed);
        Ok(History { norm, peak_time: peak.map_or(0.5, |peak| peak.1), turns })
    }
}

fn moving_dual_ratio(slicer: &Slicer, time: f64, fixed: Vec<FactorSpectrum>) -> Result<f64, Fault> {
    let Slicer { model, term, .. } = *slicer;
    let tolerance: f64 = 0.05 / (model.diffusion.len() as f64).sqrt();
    let expansions: Vec<Expansion> = try_all(&term.moving_factors, |moving_factor| {
        let fit = slicer.profile(moving_factor, time)?.1;
        let tolerance: f64 = tolerance.max(0.25 * fit.relative_error());
        Ok(model.basis(moving_factor.modes[0]).expand(&fit.piecewise(fit.scale()), tolerance))
    })?;
    let moving = term.moving_factors.iter().zip(&expansions).map(|(moving_factor, expansion)| {
        FactorSpectrum {
            expansion,
            basis: model.basis(moving_factor.modes[0]),
            diffusion: model.diffusion[moving_factor.modes[0]],
            count: moving_factor.modes.len(),
        }
    });
    Ok(dual_ratio(model, &moving.chain(fixed).collect::<Vec<FactorSpectrum>>()))
}

/// About the V' norm of a product over its L2 norm, from `1/s = ∫ exp(-y s) dy` by the trapezoid
/// rule in `ln y`. Each factor's part that was not resolved counts as its resolved part does.
fn dual_ratio(model: &Model, spectra: &[FactorSpectrum]) -> f64 {
    let log_decay = |spectrum: &FactorSpectrum, y: f64| {
        let (mut left, mut all) = (0.0, 0.0);
        for (&index, value) in
            spectrum.expansion.indices.iter().zip(entries(&spectrum.expansion.coefficients))
        {
            left +=
                value * value * (-y * spectrum.diffusion * spectrum.basis.stiffness(index)).exp();
            all += value * value;
        }
        if all == 0.0 { 0.0 } else { spectrum.count as f64 * (left / all).ln() }
    };
    let (mut y, mut integral) = (4.0 / model.least_eigenvalue, 0.0);
    while y > 0.03 * integral && y.is_normal() {
        let exponent: f64 = spectra.iter().map(|spectrum| log_decay(spectrum, y)).sum();
        integral += y * (exponent - y * model.reaction).exp();
        y /= E;
    }
    integral.sqrt()
}
