//! Fits one dimension's knots and box to the functions that a stage needs. No bound depends on it.

use ndarray::s;

use super::nodes::{Nodes, sorted};
use super::sides::Dimension;
use super::spline::{STRIDE, Sampling, SplineFrame};
use crate::linalg::{Matrix, dot, entries, norm, owned};
use crate::problem::Wall;

/// A box is tried this share of its width wider on each side, but by no more than so many cells.
const EXTENSION: (f64, usize) = (0.35, 4);
/// About the L2 norm of the first bubble that is left out, times how much a drift amplifies it.
const NEXT_BUBBLE: f64 = 0.02;
/// Two cells are joined if the error stays within this share of what a cell may have.
const JOINING: f64 = 0.5;
/// What leaves a box comes back as wiggles, so one more cell is kept if the tail has this share of what it
/// may. Further ones would let a box grow on its own noise.
const MARGIN: f64 = 0.03;
/// No cell is halved below this share of its distance from zero.
const FINEST: f64 = 1e-11;

/// The knots, with further cells on each side that has room.
pub fn extended(knots: &[f64], dimension: Dimension) -> Vec<f64> {
    let last: usize = knots.len() - 1;
    let (mut all, reach) = (knots.to_vec(), EXTENSION.0 * (knots[last] - knots[0]));
    for (end, inner, wall) in
        [(knots[0], knots[1], dimension.side.0), (knots[last], knots[last - 1], dimension.side.1)]
    {
        let (mut place, mut step) = (end, end - inner);
        for _ in 0..EXTENSION.1 {
            if place == wall || (place - end).abs() >= reach {
                break;
            }
            step = step.clamp(-reach, reach);
            place = if (wall - place).abs() < 1.5 * step.abs() { wall } else { place + step };
            all.push(place);
            step *= 2.0;
        }
    }
    let ends: [f64; 2] = dimension.side.into();
    if dimension.walls[0] == Wall::Periodic && ends.iter().any(|end| all.contains(end)) {
        all.extend(ends);
    }
    sorted(all)
}

/// The norm of each row: the size of all functions together.
pub fn amplitudes(samples: &Matrix) -> Vec<f64> {
    entries(samples).chunks(samples.ncols()).map(|row| dot(row, row).sqrt()).collect()
}

/// What a stage asks of a mesh.
#[derive(Clone, Copy)]
pub struct Demand {
    /// The diffusion times the stage's length.
    pub spread: f64,
    /// The shares of the functions' mass that a cell's error may have, and the tail beyond an end.
    pub cell_error: f64,
    pub tail: f64,
}

impl Demand {
    /// For each cell, about its share of the residual over what is allowed, if the functions have `mass`.
    fn excesses(self, frame: &SplineFrame, mass: f64) -> Vec<f64> {
        let of_cell = |(cell, ends): (usize, &[f64])| {
            let pair = |n: usize| {
                norm(
                    frame
                        .coefficients
                        .slice(s![STRIDE * cell + n..STRIDE * cell + n + 2, ..])
                        .iter()
                        .copied(),
                )
            };
            let (length, highest) = (ends[1] - ends[0], pair(6));
            // Either pair may be small by chance.
            let decay = |high: f64, low: f64| (high / low).min(1.0);
            let next: f64 = (highest * decay(highest, pair(4)))
                .max(0.3 * pair(4) * decay(pair(4), pair(2)).powi(2));
            next * (NEXT_BUBBLE * length + self.spread / length) / (self.cell_error * mass)
        };
        frame.knots.windows(2).enumerate().map(of_cell).collect()
    }

    /// Finer knots, unless these will do.
    pub fn refined(self, frame: &SplineFrame) -> Option<Vec<f64>> {
        let mass: f64 = cell_masses(frame, 0).iter().sum();
        let cells = frame.knots.windows(2).zip(self.excesses(frame, mass));
        let coarse = cells
            .filter(|(ends, excess)| *excess > 1.0 && ends[1] - ends[0] > FINEST * ends[0].abs());
        let middles: Vec<f64> = coarse.map(|(ends, _)| ends[0].midpoint(ends[1])).collect();
        (!middles.is_empty())
            .then(|| sorted(middles.into_iter().chain(frame.knots.iter().copied())))
    }

    /// The knots without those that the functions do not need.
    pub fn coarsened(self, frame: &SplineFrame) -> Vec<f64> {
        let (mass, last) = (cell_masses(frame, 0).iter().sum::<f64>(), frame.knots.len() - 1);
        let mut may_go: Vec<bool> = vec![false; last + 1];
        for parity in 0..2 {
            let kept: Vec<usize> =
                (0..=last).filter(|&k| k % 2 == parity || k == 0 || k == last).collect();
            let joined: SplineFrame = frame.on(kept.iter().map(|&k| frame.knots[k]).collect());
            let mut change: SplineFrame = joined.on(frame.knots.clone());
            change.coefficients -= &frame.coefficients;
            let errors: Vec<f64> = self.losses(&change);
            for (ends, excess) in kept.windows(2).zip(self.excesses(&joined, mass)) {
                let error: f64 =
                    errors[ends[0]..ends[1]].iter().sum::<f64>() / (self.cell_error * mass);
                may_go[ends[0] + 1] |= ends[1] == ends[0] + 2 && excess.max(error) < JOINING;
            }
        }
        (1..last).for_each(|k| may_go[k] &= !may_go[k - 1]);
        frame
            .knots
            .iter()
            .zip(may_go)
            .filter(|(_, may_go)| !may_go)
            .map(|(&knot, _)| knot)
            .collect()
    }

    /// For each cell, the functions' mass there and what diffusion moves of it.
    fn losses(self, frame: &SplineFrame) -> Vec<f64> {
        let both = cell_masses(frame, 0).into_iter().zip(cell_masses(frame, 2));
        both.map(|(mass, bending)| mass + self.spread * bending).collect()
    }

    /// The part of the box that holds all but a tail, with the flux that this tail stands for.
    pub fn trimmed(self, frame: &SplineFrame) -> (f64, f64) {
        let allowed: f64 = self.tail * cell_masses(frame, 0).iter().sum::<f64>();
        let losses: Vec<f64> = self.losses(frame);
        let negligible = |losses: &mut dyn Iterator<Item = &f64>| {
            let sums = losses.scan(0.0, |sum, loss| {
                *sum += loss;
                Some(*sum)
            });
            let sums: Vec<f64> = sums.take_while(|&sum| sum < allowed).collect();
            sums.len() - usize::from(sums.last().is_some_and(|&sum| sum > MARGIN * allowed))
        };
        let first: usize = negligible(&mut losses.iter()).min(losses.len() - 1);
        let last: usize = losses.len() - negligible(&mut losses[first + 1..].iter().rev());
        (frame.knots[first], frame.knots[last])
    }
}

/// The integrals of the amplitude of a derivative over the cells.
fn cell_masses(frame: &SplineFrame, order: usize) -> Vec<f64> {
    let nodes = Nodes::new(&frame.knots, []);
    let samples: Matrix = Sampling::new(&frame.knots, &nodes, order).apply(&frame.coefficients);
    nodes.integrals(&amplitudes(&samples), &frame.knots)
}

/// The functions between two of their knots.
pub fn restricted(frame: &SplineFrame, (low, high): (f64, f64)) -> SplineFrame {
    let [first, last] = [low, high].map(|end| frame.knots.partition_point(|&knot| knot < end));
    SplineFrame {
        knots: frame.knots[first..=last].to_vec(),
        coefficients: owned(frame.coefficients.slice(s![STRIDE * first..STRIDE * last + 2, ..])),
    }
}
