//! What the solver needs to know about the data before it approximates them.

use std::f64::consts::E;

use super::metric::Metric;
use super::motion::{Glimpse, glimpses, shape, unseen_size};
use super::product::{Approximation, approximate_sum, distinct_modes, expand_factors};
use super::scale::{is_zero, largest, largest_exponent, magnitude_norm, ratio};
use super::terms::{Factor, MovingTerm, Product, Terms, require_no_underflow};
use super::{DataError, try_all};
use crate::basis::{Basis, Expansion};
use crate::linalg::entries;
use crate::magnitude::Magnitude;
use crate::spacetime::Model;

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
struct Spectrum<'a> {
    expansion: &'a Expansion,
    diffusion: f64,
    count: usize,
}

impl Survey {
    /// Also rejects expressions that are undefined or not square-integrable.
    pub fn of(model: &Model) -> Result<Survey, DataError> {
        let terms: Terms = Terms::of(model)?;
        let initial: Magnitude = sum_norm(model, &terms.factors, &terms.initial)?;
        let (source, motion) = survey_source(model, &terms)?;
        let norm: Magnitude = magnitude_norm(&[initial, source]);
        let is_rough = |product: &Product| {
            let weight: f64 = (product.size(&terms.factors).log10() - initial.log10()).min(0.0);
            let roughness: f64 =
                largest(product.factors.iter().flatten().map(|&id| terms.factors[id].roughness));
            roughness.log10() + weight > ROUGH.log10()
        };
        let rough_start: bool = terms.initial.iter().any(is_rough);
        Ok(Survey {
            exponent: norm.exponent(),
            norm: norm.in_units(norm.exponent()),
            rough_start,
            motion,
        })
    }
}

/// The L2 norm of a sum. Where its terms cancel beyond what can be resolved, the error instead.
fn sum_norm(
    model: &Model,
    factors: &[Factor],
    products: &[Product],
) -> Result<Magnitude, DataError> {
    let sizes: Vec<Magnitude> = products.iter().map(|product| product.size(factors)).collect();
    if sizes.len() <= 1 {
        return Ok(magnitude_norm(&sizes));
    }
    let exponent: i64 = largest_exponent(&sizes);
    let mut norm: f64 = 0.0;
    for budget in [1e-1, 1e-4, 1e-7, 1e-10, 1e-13] {
        let Approximation { tensor, error } =
            approximate_sum(model, Metric::L2, (factors, products), exponent, budget)?;
        norm = tensor.norm().max(error);
        if error < 0.3 * norm || error > 10.0 * budget {
            break;
        }
    }
    Ok(Magnitude::new(norm, exponent))
}

/// The source's L2(V') norm, and its motion.
fn survey_source(model: &Model, terms: &Terms) -> Result<(Magnitude, f64), DataError> {
    let steady = terms.steady.iter().flat_map(|term| &term.products);
    let products = steady.chain(terms.moving.iter().map(|term| &term.rest));
    let expanded = expand_factors(&terms.factors, products.map(|product| (product, 0.5)))?;
    let spectra = |product: &Product| -> Vec<Spectrum> {
        let spectrum = |((id, bits), count): ((usize, u64), usize)| Spectrum {
            expansion: &expanded[&id].expansion,
            diffusion: f64::from_bits(bits),
            count,
        };
        distinct_modes(model, product).0.counted().map(spectrum).collect()
    };
    let (mut plain, mut dual): (Vec<Magnitude>, Vec<Magnitude>) = (Vec::new(), Vec::new());
    for term in &terms.steady {
        let sizes: Vec<Magnitude> =
            term.products.iter().map(|product| product.size(&terms.factors)).collect();
        let weigh = |(product, &size): (&Product, &Magnitude)| {
            size * dual_ratio(model, &spectra(product)).into()
        };
        let weighted: Vec<Magnitude> = term.products.iter().zip(&sizes).map(weigh).collect();
        let [part, whole] = [weighted, sizes.clone()]
            .map(|all| magnitude_norm(&all).in_units(largest_exponent(&sizes)));
        let norm: Magnitude = sum_norm(model, &terms.factors, &term.products)?;
        plain.push(norm);
        dual.push(norm * ratio(part, whole).into());
    }
    let mut histories: Vec<Vec<Glimpse>> = Vec::new();
    for term in &terms.moving {
        let mut history: Vec<Glimpse> = glimpses(model, term)?;
        let rest: Magnitude = term.rest.size(&terms.factors);
        history.iter_mut().for_each(|glimpse| glimpse.size = glimpse.size * rest);
        let parts: Vec<Magnitude> =
            history.iter().map(|glimpse| glimpse.size * glimpse.duration.sqrt().into()).collect();
        let norm: Magnitude = magnitude_norm(&parts);
        if is_zero(norm) {
            require_no_underflow(model)?;
            dual.push(
                rest * unseen_size(model, term) * model.least_eigenvalue.sqrt().recip().into(),
            );
            continue;
        }
        let heaviest =
            (0..parts.len()).max_by(|&a, &b| parts[a].log10().total_cmp(&parts[b].log10()));
        let time: f64 = heaviest.map_or(0.5, |k| history[k].time);
        plain.push(norm);
        dual.push(norm * moving_dual_ratio(model, term, time, spectra(&term.rest))?.into());
        histories.push(history);
    }
    let least: f64 = magnitude_norm(&plain).log10() - DECADES;
    let angle = |glimpse: &Glimpse| if glimpse.size.log10() > least { glimpse.angle } else { 0.0 };
    let motion: f64 = largest(histories.iter().map(|history| history.iter().map(angle).sum()));
    Ok((magnitude_norm(&dual), motion))
}

fn moving_dual_ratio(
    model: &Model,
    term: &MovingTerm,
    time: f64,
    fixed: Vec<Spectrum>,
) -> Result<f64, DataError> {
    let tolerance: f64 = 0.05 / (model.diffusion.len() as f64).sqrt();
    let expansions: Vec<Expansion> = try_all(&term.movers, |mover| {
        let fit = shape(model, mover, time)?;
        let tolerance: f64 = tolerance.max(0.25 * fit.relative_error());
        Ok(Basis::SPACE.expand(&fit.piecewise(fit.scale()), tolerance))
    })?;
    let moving = term.movers.iter().zip(&expansions).map(|(mover, expansion)| Spectrum {
        expansion,
        diffusion: model.diffusion[mover.modes[0]],
        count: mover.modes.len(),
    });
    Ok(dual_ratio(model, &moving.chain(fixed).collect::<Vec<Spectrum>>()))
}

/// About the V' norm of a product over its L2 norm, from `1/s = ∫ exp(-y s) dy` by the trapezoid
/// rule in `ln y`. Each factor's part that was not resolved counts as its resolved part does.
fn dual_ratio(model: &Model, spectra: &[Spectrum]) -> f64 {
    let log_decay = |spectrum: &Spectrum, y: f64| {
        let (mut left, mut all) = (0.0, 0.0);
        for (&index, value) in
            spectrum.expansion.indices.iter().zip(entries(&spectrum.expansion.coefficients))
        {
            left += value * value * (-y * spectrum.diffusion * Basis::SPACE.stiffness(index)).exp();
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
