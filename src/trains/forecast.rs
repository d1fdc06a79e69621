//! Finds the few functions that each dimension needs during a stage. No bound depends on it.
//!
//! A dimension is followed by itself, under the means of what the others do to it. What they do
//! beside their means counts as noise, and each step adds the directions into which that pushes.

use super::generator::{Generator, SampledSite, Site};
use super::mesh::{Demand, restricted};
use super::metric::{Metric, Principal, gram};
use super::nodes::Nodes;
use super::sides::{Dimension, Galerkin};
use super::spline::{SplineFrame, coefficient_count};
use super::stage::SHARES;
use super::train::joined;
use crate::linalg::{LinalgError, Matrix, product, scale_rows};

const STEPS: usize = 6;
/// The diagonal of the L-stable Runge-Kutta method of order two.
const DIAGONAL: f64 = 1.0 - std::f64::consts::FRAC_1_SQRT_2;
/// One push adds at most this share to the functions.
const MOST_PUSH: f64 = 0.5;
/// The diffusion that goes with a push, over its squared length.
const DAMPING: f64 = 0.5;
/// A partner is held far out if it moves the functions by this share of their width in a stage.
const LONG_WAY: f64 = 0.15;
/// That is so many of its deviations, and the outcome has this weight.
const FAR_OUT: (f64, f64) = (3.0, 0.01);
const MAX_REFINEMENTS: usize = 8;
const MAX_CELLS: usize = 256;

/// The mean and the mean square of an operator, as if the dimensions were independent.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub struct Spread {
    mean: f64,
    square: f64,
}

impl Spread {
    /// Of each link, on `functions` whose columns have their weights in the train.
    pub fn of_links(site: &Site, functions: &SplineFrame) -> Vec<Spread> {
        let sampled: SampledSite = site.sampled(&functions.knots, &[]);
        let values: Matrix = sampled.derivatives[0].apply(&functions.coefficients);
        let metric = Metric::of_samples(&functions.knots, &sampled.nodes, &values);
        let [with_ends, inside] = [&sampled.measure(), &sampled.nodes.weights]
            .map(|it| metric.weights(&sampled.nodes, it));
        let whole: f64 = trace(&values, &inside, &values);
        let of_image = |image: &Matrix| Spread {
            mean: trace(&values, &with_ends, image) / whole,
            square: trace(image, &inside, image) / whole,
        };
        sampled.images(&functions.coefficients).iter().map(of_image).collect()
    }

    /// Unless it is a number.
    fn deviation(self) -> Option<f64> {
        Some(self.square - self.mean * self.mean)
            .filter(|&it| it > 1e-12 * self.square)
            .map(f64::sqrt)
    }

    fn times(self, other: Spread) -> Spread {
        Spread { mean: self.mean * other.mean, square: self.square * other.square }
    }

    fn add(&mut self, other: Spread) {
        self.square += other.square + 2.0 * self.mean * other.mean;
        self.mean += other.mean;
    }

    /// For each link of each dimension, the spread of all that goes with it in the others and in time.
    pub fn of_partners(generator: &Generator, links: &[Vec<Spread>]) -> Vec<Vec<Spread>> {
        let mut behind: Vec<Vec<Spread>> = vec![vec![Spread { mean: 1.0, square: 1.0 }]];
        for (mode, site) in generator.sites.iter().enumerate() {
            let mut next: Vec<Spread> = vec![Spread::default(); site.crossing.len()];
            for (link, &spread) in site.links.iter().zip(&links[mode]) {
                next[link.to].add(behind[mode][link.from].times(spread));
            }
            behind.push(next);
        }
        let (start, end) = generator.span;
        let mut ahead: Vec<Spread> = vec![Spread::default(); 1 + generator.times.len()];
        for share in SHARES {
            for (sum, weight) in
                ahead.iter_mut().zip(generator.weights_at(start + share * (end - start)))
            {
                sum.mean += weight / SHARES.len() as f64;
                sum.square += weight * weight / SHARES.len() as f64;
            }
        }
        let mut partners: Vec<Vec<Spread>> = Vec::new();
        for (mode, site) in generator.sites.iter().enumerate().rev() {
            let mut next: Vec<Spread> = vec![Spread::default(); behind[mode].len()];
            for (link, &spread) in site.links.iter().zip(&links[mode]) {
                next[link.from].add(ahead[link.to].times(spread));
            }
            partners.push(
                site.links
                    .iter()
                    .map(|link| behind[mode][link.from].times(ahead[link.to]))
                    .collect(),
            );
            ahead = next;
        }
        partners.reverse();
        partners
    }
}

fn trace(first: &Matrix, weights: &[f64], second: &Matrix) -> f64 {
    let rows = first.rows().into_iter().zip(second.rows()).zip(weights);
    rows.map(|((a, b), weight)| weight * a.dot(&b)).sum()
}

/// One dimension during one stage.
pub struct Forecast<'a> {
    pub dimension: Dimension,
    pub site: &'a Site,
    pub links: &'a [Spread],
    pub partners: &'a [Spread],
    pub length: f64,
    /// If so, no partner is held far out, which would only widen the box.
    pub is_calm: bool,
    pub demand: Demand,
    /// The share of the functions' norm that may be dropped.
    pub accuracy: f64,
}

/// Functions that are orthonormal in a metric.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct LocalBasis {
    pub frame: SplineFrame,
    pub metric: Metric,
}

impl Forecast<'_> {
    /// `functions` are those of the start, with their weights, on knots that leave them room.
    pub fn basis(&self, functions: &SplineFrame) -> Result<LocalBasis, LinalgError> {
        let mut needed: SplineFrame = self.follow(functions)?;
        for _ in 0..MAX_REFINEMENTS {
            match self.demand.refined(&needed) {
                Some(knots) if knots.len() <= MAX_CELLS => {
                    needed = self.follow(&functions.on(knots))?
                }
                _ => break,
            }
        }
        needed = restricted(&needed, self.demand.trimmed(&needed));
        needed = needed.on(self.demand.coarsened(&needed));
        self.dimension.constrain(&mut needed);
        let metric = Metric::of(&needed);
        let nodes = Nodes::new(&needed.knots, metric.middles.iter().copied());
        let weights: Vec<f64> = metric.weights(&nodes, &nodes.weights);
        // The second round mends the digits that the first loses in the weak directions.
        for share in [self.accuracy, 0.0] {
            let values: Matrix = needed.values(&nodes);
            needed =
                needed.mixed(&Principal::of(&gram(&values, &weights, &values), share)?.scaled(-1));
        }
        self.dimension.constrain(&mut needed);
        Ok(LocalBasis { frame: needed, metric })
    }

    /// The principal directions of all functions on the way, with their weights.
    fn follow(&self, start: &SplineFrame) -> Result<SplineFrame, LinalgError> {
        let (knots, step) = (&start.knots, self.length / STEPS as f64);
        let sampled: SampledSite = self.site.sampled(knots, &[]);
        let (nodes, to_values, measure) =
            (&sampled.nodes, &sampled.derivatives[0], sampled.measure());
        let tested = |mut image: Matrix| {
            scale_rows(&mut image, measure.iter().copied());
            to_values.tested(&image)
        };
        let shapes: Vec<Matrix> = sampled.images(&Matrix::eye(coefficient_count(knots)));
        let active = || (0..self.links.len()).filter(|&k| !self.site.links[k].is_trivial());
        let mut implicit: Matrix = shapes[0].clone();
        active()
            .for_each(|k| implicit.scaled_add(DIAGONAL * step * self.partners[k].mean, &shapes[k]));
        let (mass, implicit) = (tested(shapes[0].clone()), tested(implicit));
        let ends = self.dimension.ends(start.side());
        let system = Galerkin::new(implicit.clone(), &mass, ends);
        // The functions within a step, and after it.
        let stepped = |system: &Galerkin, functions: &Matrix| {
            let resolved =
                |functions: &Matrix| system.solve(product(mass.view(), functions.view()));
            let early: Matrix = resolved(functions);
            let end: Matrix =
                resolved(&(functions + &((&early - functions) * (1.0 / DIAGONAL - 1.0))));
            [early, end]
        };
        let noisy = || active().filter_map(|k| Some((k, self.partners[k].deviation()?)));
        let weights_for = |values: &Matrix| {
            Metric::of_samples(knots, nodes, values).weights(nodes, &nodes.weights)
        };
        let compressed = |parts: &[Matrix], share: f64| {
            let all: Matrix = joined(parts);
            let values: Matrix = to_values.apply(&all);
            let principal = Principal::of(&gram(&values, &weights_for(&values), &values), share)?;
            Ok::<Matrix, LinalgError>(
                product(all.view(), principal.directions.view()) / principal.sizes[0],
            )
        };
        let mut now: Matrix = compressed(std::slice::from_ref(&start.coefficients), 0.0)?;
        let mut seen: Matrix = now.clone();
        for (k, deviation) in noisy().filter(|_| !self.is_calm) {
            // Small pushes cannot add up to a long way, so a partner that acts by a drift is also held far out.
            let Spread { mean, square } = self.links[k];
            if !self.site.links[k].has_drift()
                || self.length * deviation * (square - mean * mean).sqrt() < LONG_WAY
            {
                continue;
            }
            let held: Matrix = tested(shapes[k].clone());
            for sign in [-1.0, 1.0] {
                let shifted: Matrix =
                    &implicit + &(&held * (sign * FAR_OUT.0 * deviation * DIAGONAL * step));
                let (system, mut parts) =
                    (Galerkin::new(shifted, &mass, ends), vec![&now * FAR_OUT.1]);
                (0..STEPS).for_each(|done| parts.push(stepped(&system, &parts[done])[1].clone()));
                parts[0] = seen;
                seen = compressed(&parts, 0.3 * self.accuracy)?;
            }
        }
        // Without diffusion a push by a drift is damped below its own length, or wiggles would grow.
        let pusher = |(k, deviation): (usize, f64)| {
            let scale: f64 = step * (STEPS as f64).sqrt() * deviation;
            let damped = || {
                &implicit
                    + &(gram(&shapes[k], &nodes.weights, &shapes[k]) * (DAMPING * scale * scale))
            };
            (
                k,
                scale,
                (self.site.links[k].has_drift() && self.site.diffusion() == 0.0)
                    .then(|| Galerkin::new(damped(), &mass, ends)),
            )
        };
        let pushers: Vec<(usize, f64, Option<Galerkin>)> = noisy().map(pusher).collect();
        for done in 1..=STEPS {
            let [early, end] = stepped(&system, &now);
            let mut parts: Vec<Matrix> = vec![end];
            let images: Vec<Matrix> = sampled.images(&now);
            let weights: Vec<f64> = weights_for(&images[0]);
            for &(k, scale, ref damped) in &pushers {
                let side: Matrix = tested(&images[k] - &(&images[0] * self.links[k].mean));
                let push: Matrix = damped.as_ref().unwrap_or(&system).solve(side);
                let values: Matrix = to_values.apply(&push);
                parts.push(push * scale.min(MOST_PUSH / trace(&values, &weights, &values).sqrt()));
            }
            now = compressed(&parts, self.accuracy)?;
            let weight: f64 = (done as f64).sqrt().recip();
            seen = compressed(&[seen, early * (0.5 * weight), &now * weight], 0.3 * self.accuracy)?;
        }
        Ok(SplineFrame { knots: knots.clone(), coefficients: seen })
    }
}
