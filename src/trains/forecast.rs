//! Finds the few functions that each dimension needs during a stage. No bound depends on it.
//!
//! A dimension is followed by itself, under the means of what the others do to it. What they do
//! beside their means counts as noise, and each step adds the directions into which that pushes.

use super::generator::{Generator, SampledSite, Site};
use super::mesh::{Demand, restricted};
use super::metric::{Metric, Principal, gram, leading_span};
use super::nodes::Nodes;
use super::sides::{Dimension, Galerkin};
use super::spline::{SplineFrame, coefficient_count, local_matrices};
use super::stage::SHARES;
use super::train::joined;
use crate::linalg::{LinalgError, Matrix, product, scale_rows};

const STEPS: usize = 6;
/// The diagonal of the L-stable Runge-Kutta method of order two.
const DIAGONAL: f64 = 1.0 - std::f64::consts::FRAC_1_SQRT_2;
/// One push adds at most this share to the functions.
const MOST_PUSH: f64 = 0.5;
/// One that adds more than this share is strong.
const STRONG_PUSH: f64 = 0.2;
/// The diffusion that goes with a push, over its squared length.
const DAMPING: f64 = 0.5;
/// A partner is held far out if it moves the functions by this share of their width in a stage.
const LONG_WAY: f64 = 0.15;
/// That is so many of its deviations, and the outcome has this weight.
const FAR_OUT: (f64, f64) = (3.0, 0.01);
/// All that was met is kept to this share of the accuracy.
const SEEN: f64 = 0.3;
/// About how much more a factorisation with pivots seems to drop than it does.
const PIVOTING: f64 = 2.0;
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
        let mut needed: SplineFrame = self.follow(functions);
        for _ in 0..MAX_REFINEMENTS {
            match self.demand.refined(&needed) {
                Some(knots) if knots.len() <= MAX_CELLS => {
                    needed = self.follow(&functions.on(knots))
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

    /// The leading directions of all functions on the way, with their weights.
    fn follow(&self, start: &SplineFrame) -> SplineFrame {
        let (line, step) = (Line::new(self.site, &start.knots), self.length / STEPS as f64);
        let active = || (0..self.links.len()).filter(|&k| !self.site.links[k].is_trivial());
        let mut implicit: Matrix = line.links[0].clone();
        active().for_each(|k| {
            implicit.scaled_add(DIAGONAL * step * self.partners[k].mean, &line.links[k])
        });
        let system_of = |matrix: Matrix| {
            Galerkin::new(matrix, &line.links[0], self.dimension.ends(start.side()))
        };
        let system: Galerkin = system_of(implicit.clone());
        let noisy = || active().filter_map(|k| Some((k, self.partners[k].deviation()?)));
        let (mut now, mut weights) =
            line.compressed(std::slice::from_ref(&start.coefficients), 0.0);
        let mut seen: Vec<Matrix> = vec![now.clone()];
        for (k, deviation) in noisy().filter(|_| !self.is_calm) {
            // Small pushes cannot add up to a long way, so a partner that acts by a drift is also held far out.
            let Spread { mean, square } = self.links[k];
            if !self.site.links[k].has_drift()
                || self.length * deviation * (square - mean * mean).sqrt() < LONG_WAY
            {
                continue;
            }
            for sign in [-1.0, 1.0] {
                let held: f64 = sign * FAR_OUT.0 * deviation * DIAGONAL * step;
                let (system, mut far) =
                    (system_of(&implicit + &(&line.links[k] * held)), &now * FAR_OUT.1);
                for _ in 0..STEPS {
                    [_, far] = line.stepped(&system, &far);
                    seen.push(far.clone());
                }
                seen = vec![line.compressed(&seen, SEEN * self.accuracy).0];
            }
        }
        // A push by a drift that diffusion may not tame is damped below its own length, or wiggles would grow.
        let pusher = |(k, deviation): (usize, f64)| {
            let scale: f64 = step * (STEPS as f64).sqrt() * deviation;
            let is_strong: bool =
                self.site.diffusion() == 0.0 || scale * self.links[k].square.sqrt() > STRONG_PUSH;
            let is_damped: bool = is_strong && self.site.links[k].has_drift();
            let damped = || system_of(&implicit + &(line.squared(k) * (DAMPING * scale * scale)));
            (k, scale, is_damped.then(damped))
        };
        let pushers: Vec<(usize, f64, Option<Galerkin>)> = noisy().map(pusher).collect();
        for done in 1..=STEPS {
            let [early, end] = line.stepped(&system, &now);
            let mut parts: Vec<Matrix> = vec![end];
            let images: Vec<Matrix> =
                if pushers.is_empty() { Vec::new() } else { line.sampled.images(&now) };
            for &(k, scale, ref damped) in &pushers {
                let side: Matrix = line.tested(&images[k] - &(&images[0] * self.links[k].mean));
                let push: Matrix = damped.as_ref().unwrap_or(&system).solve(side);
                let values: Matrix = line.values(&push);
                parts.push(push * scale.min(MOST_PUSH / trace(&values, &weights, &values).sqrt()));
            }
            (now, weights) = line.compressed(&parts, self.accuracy);
            // Only a transient at the start changes much within a step.
            seen.extend((done == 1).then(|| early * 0.5));
            seen.push(&now / (done as f64).sqrt());
            if done % 2 == 0 || done == STEPS {
                seen = vec![line.compressed(&seen, SEEN * self.accuracy).0];
            }
        }
        SplineFrame { knots: start.knots.clone(), coefficients: seen.remove(0) }
    }
}

/// All splines on some knots.
struct Line<'a> {
    knots: &'a [f64],
    sampled: SampledSite<'a>,
    measure: Vec<f64>,
    /// The Galerkin matrices, of which the first is the identity's.
    links: Vec<Matrix>,
}

impl<'a> Line<'a> {
    fn new(site: &'a Site, knots: &'a [f64]) -> Line<'a> {
        let sampled: SampledSite = site.sampled(knots, &[]);
        let mut line = Line { knots, measure: sampled.measure(), sampled, links: Vec::new() };
        line.links = local_matrices(coefficient_count(knots), |shapes| {
            line.sampled.images(shapes).into_iter().map(|image| line.tested(image)).collect()
        });
        line
    }

    fn values(&self, functions: &Matrix) -> Matrix {
        self.sampled.derivatives[0].apply(functions)
    }

    fn tested(&self, mut image: Matrix) -> Matrix {
        scale_rows(&mut image, self.measure.iter().copied());
        self.sampled.derivatives[0].tested(&image)
    }

    /// The inner products of what one link makes of the shapes.
    fn squared(&self, link: usize) -> Matrix {
        let image: &Matrix =
            &self.sampled.images(&Matrix::eye(coefficient_count(self.knots)))[link];
        gram(image, &self.sampled.nodes.weights, image)
    }

    /// The functions within a step, and after it.
    fn stepped(&self, system: &Galerkin, functions: &Matrix) -> [Matrix; 2] {
        let resolved = |functions: &Matrix| {
            let mut values: Matrix = self.values(functions);
            scale_rows(&mut values, self.sampled.nodes.weights.iter().copied());
            system.solve(self.sampled.derivatives[0].tested(&values))
        };
        let early: Matrix = resolved(functions);
        let end: Matrix = resolved(&(functions + &((&early - functions) * (1.0 / DIAGONAL - 1.0))));
        [early, end]
    }

    /// Fewer functions of norm one together that miss a `share` of these, and the weights of that norm.
    fn compressed(&self, parts: &[Matrix], share: f64) -> (Matrix, Vec<f64>) {
        let (all, nodes) = (joined(parts), &self.sampled.nodes);
        let values: Matrix = self.values(&all);
        let weights: Vec<f64> =
            Metric::of_samples(self.knots, nodes, &values).weights(nodes, &nodes.weights);
        let products: Matrix = gram(&values, &weights, &values);
        let mixing: Matrix =
            leading_span(&products, PIVOTING * share) / products.diag().sum().sqrt();
        (product(all.view(), mixing.view()), weights)
    }
}
