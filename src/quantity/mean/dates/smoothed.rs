//! A date's multiplier, smoothed by a normal density, at the midpoints between two lattices.

use super::basket::{DenseStep, Leg};
use super::grid::Gaussians;
use super::payoff::{CoupledTerm, unwatched_weight};
use super::schedule::Multiplier;
use super::train::FullCore;
use super::waves::SumWaves;
use crate::data::Monitor;
use crate::linalg::entries;
use crate::number::{Ball, Interval, Upper};
use crate::quantity::mean::block::coordinate::undefined;
use crate::quantity::mean::factors::link::Link;
use crate::quantity::mean::factors::mixture::Nodes;
use crate::quantity::mean::quadrature::{MARGIN, range};
use crate::spacetime::Fault;

/// At least the mass of the normal densities beyond their span.
const BEYOND_SPAN: f64 = 1e-60;

/// One product of a multiplier, with its factors smoothed and divided by their bounds.
pub struct SmoothedProduct {
    pub weight: f64,
    pub factors: Vec<Vec<f64>>,
    /// At least the error at any place, against the weight.
    pub error: Upper,
}

impl SmoothedProduct {
    pub fn one(gaussians: &[Gaussians]) -> SmoothedProduct {
        let factors = gaussians.iter().map(|it| vec![1.0; it.centres.len()]).collect();
        SmoothedProduct { weight: 1.0, factors, error: Upper::ZERO }
    }

    pub fn all(
        multiplier: &Multiplier,
        modes: &[usize],
        gaussians: &[Gaussians],
    ) -> Result<Vec<SmoothedProduct>, Fault> {
        let mut all: Vec<SmoothedProduct> = Vec::new();
        for term in multiplier.terms.iter().filter(|term| !term.is_coupled()) {
            let mut weight: Ball = unwatched_weight(term, modes) / multiplier.sup;
            let (mut factors, mut errors) = (Vec::new(), Vec::new());
            for (&mode, gaussians) in modes.iter().zip(gaussians) {
                let factor = term.factors[mode].program();
                let sup: f64 = range(&factor, Interval::ENTIRE).most().max(f64::MIN_POSITIVE);
                let means: Vec<Interval> = (gaussians.means(&factor, gaussians.span, sup))
                    .map_err(|it| undefined(&term.factors[mode], Some(it.position)))?;
                let within = Interval { low: -1.0, high: 1.0 };
                let (values, radii): (Vec<f64>, Vec<f64>) =
                    means.into_iter().map(|mean| within.meet(mean / sup.into()).ball()).unzip();
                errors.push(radii.into_iter().fold(0.0, f64::max).into());
                factors.push(values);
                weight = weight * sup;
            }
            let (weight, radius) = weight.in_units(0).ball();
            // A weight that may be zero is raised, so that its error can be told against it.
            let size: f64 = weight.abs().max(radius).max(1e-200);
            errors.push((Upper::from(radius) + (size - weight.abs())).over(size));
            all.push(SmoothedProduct {
                weight: size.copysign(weight),
                factors,
                error: Upper::compounded(errors),
            });
        }
        Ok(all)
    }
}

/// A function on the midpoints, as the real part of a sum of complex products.
pub struct Products {
    /// Per coordinate, rows of real and of imaginary parts in turn.
    pub factors: Vec<Vec<f64>>,
    /// At least the sum of the products' sizes.
    pub size: f64,
    /// At least its error at any midpoint, and a further one in the mean over the paths.
    pub error: Upper,
    pub mean_error: Upper,
}

impl Products {
    /// The products of a multiplier. Its couplings are still to come.
    pub fn new(summands: &[SmoothedProduct], coordinates: usize) -> Products {
        let factors: Vec<Vec<f64>> = vec![Vec::new(); coordinates];
        let mut all = Products { factors, size: 0.0, error: Upper::ZERO, mean_error: Upper::ZERO };
        for SmoothedProduct { weight, factors, error } in summands {
            for (i, (rows, factor)) in all.factors.iter_mut().zip(factors).enumerate() {
                rows.extend(factor.iter().map(|it| if i == 0 { it * weight } else { *it }));
                rows.extend(factor.iter().map(|_| 0.0));
            }
            all.size += weight.abs();
            all.error += *error * weight.abs();
        }
        all
    }

    /// Adds the Fourier series of a function of a sum, to about a `budget` in the mean over the paths.
    pub fn include(
        &mut self,
        term: CoupledTerm,
        weight: Ball,
        step: &DenseStep,
        budget: Upper,
        monitor: &Monitor,
    ) -> Result<(), Fault> {
        let (train, legs) = (step.train, step.legs);
        self.error += weight.most() * term.sup() * BEYOND_SPAN;
        let lines = legs
            .iter()
            .enumerate()
            .map(|(i, leg)| term.line(i, &leg.gaussians, leg.gaussians.span));
        let lines = lines.collect::<Result<Vec<_>, Fault>>()?;
        let measures =
            lines.iter().zip(legs).map(|(line, it)| it.gaussians.measures(line, it.gaussians.span));
        let measures: Vec<_> = measures.collect();
        if measures.iter().any(|it| it.pieces.is_empty()) {
            return Ok(());
        }
        let link =
            |(core, leg): (FullCore, &Leg)| Link::dense(leg.spread(&core.matrices), core.bonds);
        let links: Vec<Link> = train.full_cores().into_iter().zip(legs).map(link).collect();
        let scale: Upper = weight.most() * step.roots() * train.scale * MARGIN;
        let nodes = Nodes { weights: &[Ball::ONE], links: &links };
        let waves =
            SumWaves::new(nodes, &measures, term.outer, budget.over(scale.magnitude()), monitor);
        let SumWaves { coefficients, transforms, size, error, tail } =
            waves.map_err(|_| term.undefined())?;
        let (factor, radius) = weight.in_units(0).ball();
        for (i, transform) in transforms.iter().enumerate() {
            let rows = entries(transform).chunks_exact(2 * transform.ncols()).zip(&coefficients);
            for (pair, &[a, b]) in rows {
                let (real, imaginary) = pair.split_at(transform.ncols());
                let [a, b] = if i == 0 { [a * factor, b * factor] } else { [1.0, 0.0] };
                self.factors[i].extend(real.iter().zip(imaginary).map(|(x, y)| a * x - b * y));
                self.factors[i].extend(real.iter().zip(imaginary).map(|(x, y)| a * y + b * x));
            }
        }
        self.size += size * factor.abs();
        self.error += weight.most() * error + Upper::from(size) * radius;
        self.mean_error += tail * scale;
        Ok(())
    }
}
