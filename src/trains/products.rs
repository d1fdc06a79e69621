//! A sum of products of formulas as a train of splines, with its proved distance in L1.

use super::nodes::{Nodes, sorted, subdivided};
use super::pieces::Pieces;
use super::piecewise::{Piecewise, SMOOTH_GAIN};
use super::sides::Dimension;
use super::spline::SplineFrame;
use super::tails::UpperSum;
use super::train::Train;
use crate::formula::Program;
use crate::linalg::Matrix;
use crate::number::{Ball, Upper};
use crate::problem::{Problem, Term};

pub const FIT_ACCURACY: f64 = 1e-10;
/// The roundoffs of a sampled spline's norm.
pub const ROUNDOFFS: usize = 512;

/// A formula in `x`, with a place and a length to look for its mass at.
#[derive(PartialEq)]
pub struct Factor {
    pub formula: Program,
    pub centre: f64,
    pub scale: f64,
}

pub struct Products<'a> {
    pub problem: &'a Problem,
    pub weights: Vec<Ball>,
    /// For each product, one to a dimension.
    pub factors: Vec<Vec<Factor>>,
}

/// What is proved of some splines that stand for products.
pub struct ProductBounds {
    pub error: Upper,
    /// At least the sum of the products' L1 norms.
    pub size: Upper,
}

impl<'a> Products<'a> {
    pub fn of(problem: &'a Problem, terms: &[Term]) -> Products<'a> {
        let factors = |term: &Term| {
            let pairs = term.factors.iter().zip(&problem.domain);
            let factors = pairs.map(|(factor, side)| Factor {
                formula: factor.program(),
                centre: 0f64.clamp(side.0, side.1),
                scale: 0.25,
            });
            factors.collect()
        };
        let weights: Vec<Ball> = terms.iter().map(|term| term.weight).collect();
        Products { problem, weights, factors: terms.iter().map(factors).collect() }
    }

    /// In each dimension a spline for each product. Together they miss about a `share` of the mass.
    pub fn frames(&self, share: f64) -> Option<Vec<SplineFrame>> {
        let frames = |run: &[usize]| {
            Some(vec![self.frame(run[0], share / self.problem.dimension as f64)?; run.len()])
        };
        let modes = Vec::from_iter(0..self.problem.dimension);
        let runs = modes.chunk_by(|&a, &b| self.are_alike([a, b])).map(frames);
        runs.collect::<Option<Vec<_>>>().map(|runs| runs.concat())
    }

    /// Whether two dimensions have the same side, walls and factors.
    fn are_alike(&self, [a, b]: [usize; 2]) -> bool {
        let (domain, walls) = (&self.problem.domain, &self.problem.walls);
        (domain[a], walls.kinds[a]) == (domain[b], walls.kinds[b])
            && self.factors.iter().all(|factors| factors[a] == factors[b])
    }

    fn frame(&self, mode: usize, accuracy: f64) -> Option<SplineFrame> {
        let (dimension, mut ends, mut masses) =
            (Dimension::of(self.problem, mode), Vec::new(), Vec::new());
        let factors = || self.factors.iter().map(|factors| &factors[mode]);
        for Factor { formula, centre, scale } in factors() {
            let sum = UpperSum::new(formula, dimension.side, *centre, *scale).refined(0.0);
            let (low, high) = sum.bulk(SMOOTH_GAIN * accuracy * sum.least());
            if !(sum.most().to_f64().is_finite() && sum.least().is_normal() && low < high) {
                return None;
            }
            let margin: f64 = (high - low) / 64.0;
            ends.extend(subdivided(
                &[(low - margin).max(dimension.side.0), (high + margin).min(dimension.side.1)],
                4,
            ));
            masses.push(sum.least());
        }
        let knots: Vec<f64> = sorted(ends);
        let fit = |factor: &Factor| {
            let fit =
                Pieces::fit(&factor.formula, (knots[0], knots[knots.len() - 1]), FIT_ACCURACY);
            Some(Piecewise::of_fit(fit.ok()?, knots.clone()))
        };
        Piecewise::side_by_side(factors().map(fit).collect::<Option<_>>()?)
            .approximated(dimension, &masses, accuracy)
    }

    /// For `frames` that were to miss a `share`. The errors telescope over the factors.
    pub fn bounds(&self, frames: &[SplineFrame], share: f64) -> ProductBounds {
        let norms: Vec<Vec<f64>> = frames.iter().map(l1_norms).collect();
        let (mut error, mut size) = (Upper::ZERO, Upper::ZERO);
        for (k, (weight, factors)) in self.weights.iter().zip(&self.factors).enumerate() {
            let (mut whole, mut apart, mut missed) = (weight.most(), Upper::ZERO, Upper::ZERO);
            for (mode, frame) in frames.iter().enumerate() {
                let norm: f64 = norms[mode][k];
                let goal: f64 = 0.01 * share * norm / frames.len() as f64;
                if mode == 0 || *frame != frames[mode - 1] || !self.are_alike([mode - 1, mode]) {
                    missed = distance(
                        &factors[mode].formula,
                        (frame, k),
                        self.problem.domain[mode],
                        goal,
                    );
                }
                let distance: Upper = missed + Upper::roundoffs(ROUNDOFFS) * norm;
                (whole, apart) = (whole * norm, apart * (distance + norm) + whole * distance);
            }
            (error, size) =
                (error + apart + whole * weight.radius.over(weight.centre), size + whole);
        }
        ProductBounds { error, size: size + error }
    }
}

/// The sum of the products of the frames' functions with these weights, in units of a power of two.
pub fn train_of(
    frames: &[SplineFrame],
    weights: impl Iterator<Item = Ball>,
    exponent: i64,
) -> Train {
    let norms: Vec<Vec<f64>> = frames.iter().map(l1_norms).collect();
    let scale = |(k, weight): (usize, Ball)| {
        norms.iter().fold(weight.centre, |scale, norms| scale * norms[k].into()).in_units(exponent)
    };
    let (scales, last) = (Vec::from_iter(weights.enumerate().map(scale)), frames.len() - 1);
    let core = |(mode, norms): (usize, &Vec<f64>)| {
        let count: usize = scales.len();
        let (left, right) =
            (if mode == 0 { 1 } else { count }, if mode == last { 1 } else { count });
        let mut core = Matrix::zeros((left * count, right));
        for k in 0..count {
            core[[k % left * count + k, k % right]] =
                if mode == 0 { scales[k] } else { 1.0 } / norms[k];
        }
        core
    };
    Train { frames: frames.to_vec(), cores: norms.iter().enumerate().map(core).collect() }
}

/// At least the L1 norm of each function, and not zero.
fn l1_norms(frame: &SplineFrame) -> Vec<f64> {
    let nodes = Nodes::new(&subdivided(&frame.knots, 16), []);
    let values: Matrix = frame.values(&nodes);
    let norm = |k: usize| {
        let sum: Upper = nodes.l1_norms(|row| values[[row, k]]).map(Upper::from).sum();
        (sum + sum * Upper::roundoffs(ROUNDOFFS)).to_f64().max(1e-290)
    };
    (0..frame.rank()).map(norm).collect()
}

/// At least the L1 distance on a `side` of a factor from one function of a frame. The tails are bounded
/// down to about a `goal`.
fn distance(
    factor: &Program,
    (frame, k): (&SplineFrame, usize),
    side: (f64, f64),
    goal: f64,
) -> Upper {
    let (low, high) = frame.side();
    let Ok(fit) = Pieces::fit(factor, (low, high), FIT_ACCURACY) else { return Upper::INFINITY };
    if low < side.0 || side.1 < high {
        return Upper::INFINITY;
    }
    let nodes = Nodes::new(&frame.knots, fit.breaks.iter().copied());
    let (exact, values) = (fit.values(&nodes), frame.values(&nodes));
    let inside: Upper = nodes.l1_norms(|row| exact[row] - values[[row, k]]).map(Upper::from).sum();
    let tail = |(part, end): ((f64, f64), f64)| {
        UpperSum::new(factor, part, end, (high - low) / 32.0).refined(goal).most()
    };
    let outside: Upper = [((side.0, low), low), ((high, side.1), high)].map(tail).into_iter().sum();
    inside + inside * Upper::roundoffs(ROUNDOFFS) + fit.l1_error + outside
}
