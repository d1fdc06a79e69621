//! Moves a train through a stage at fixed ranks, by the projector-splitting integrator of Lubich,
//! Oseledets and Vandereycken. No bound depends on this file.

use ndarray::s;

use super::generator::Generator;
use super::krylov::{Effort, flow};
use super::projected::{
    Course, Projected, Side, applied, extended, on_bond, on_core, reversed, scalars,
};
use super::stage::SHARES;
use super::train::{Cores, after, joined, left_rank, mirrored, occupation, regrouped};
use crate::linalg::{
    LinalgError, Matrix, entries, norm, outside_span, owned, poll_interrupt, product, qr,
    side_by_side, svd,
};

/// A backward step on a bond is to amplify one direction against another by the exponential of this.
const AMPLIFICATION: f64 = 6.0;
/// A step that exceeds that exponent by this factor is done again.
const MOST_EXCESS: f64 = 1.6;
/// The stiffness that is expected falls by at most this factor in a step.
const RELAXATION: f64 = 0.8;
const MAX_STEPS: usize = 400;
const MAX_RANK: usize = 400;

/// A train between two sweeps, in the order of the next one.
#[derive(Clone)]
struct Position {
    /// All but the first are orthonormal.
    cores: Cores,
    /// What lies beyond each dimension, with the first on top.
    ahead: Vec<Side>,
}

pub struct Splitting<'a> {
    generator: &'a Generator,
    /// In the order of a step's two sweeps: mirrored, and as given.
    links: [Vec<Projected>; 2],
    position: Position,
    occupations: Vec<Matrix>,
    effort: Effort,
    /// The rank of each bond that could have had a higher one.
    pub padded: Vec<Option<usize>>,
    /// The largest rate of a recent backward step.
    pub stiffness: f64,
}

impl<'a> Splitting<'a> {
    /// All `cores` but the first must be orthonormal. Each bond that the operator crosses gains the
    /// directions into which that pushes the train, with zero weight: more for more `spares`.
    pub fn new(
        generator: &'a Generator,
        links: &[Projected],
        mut cores: Cores,
        spares: f64,
        effort: Effort,
    ) -> Result<Self, LinalgError> {
        let (mut behind, mut occupations) = (vec![scalars(&[1.0])], Vec::new());
        let mut padded: Vec<Option<usize>> = vec![None; cores.len()];
        for (mode, site) in generator.sites.iter().enumerate() {
            occupations
                .push(occupation(&cores[mode], cores[mode].nrows() / left_rank(&cores, mode)));
            if mode + 1 == cores.len() {
                break;
            }
            let (mut frame, mut rest) = qr(cores[mode].view());
            if site.crossing.contains(&true) {
                let room: usize = frame.nrows().min(MAX_RANK).max(frame.ncols());
                let rank: usize =
                    frame.ncols() + (spares * (8 + frame.ncols()) as f64 / 4.0).ceil() as usize;
                let mut pushed: Matrix = cores[mode].clone();
                while frame.ncols() < rank.min(room) {
                    let pushes = applied(&behind[mode], &links[mode], &pushed)
                        .into_iter()
                        .zip(&site.crossing);
                    let unit = |(push, _): (Matrix, &bool)| {
                        let size: f64 = norm(entries(&push).iter().copied()).max(f64::MIN_POSITIVE);
                        owned(regrouped(&push, frame.nrows()).t()) / size
                    };
                    let pushes: Vec<Matrix> =
                        pushes.filter(|(_, crosses)| **crosses).map(unit).collect();
                    let new: Matrix = svd(outside_span(frame.view(), joined(&pushes)).view())?.left;
                    pushed =
                        owned(new.slice(s![.., ..new.ncols().min(rank.min(room) - frame.ncols())]));
                    frame = qr(side_by_side(&[frame.view(), pushed.view()]).view()).0;
                }
                rest = product(frame.t(), cores[mode].view());
                padded[mode] = Some(rank).filter(|&rank| rank < room);
            }
            behind.push(extended(&behind[mode], &links[mode], &frame));
            (cores[mode], cores[mode + 1]) = (frame, after(&rest, &cores[mode + 1]));
        }
        Ok(Splitting {
            generator,
            links: [links.iter().rev().map(reversed).collect(), links.to_vec()],
            position: Position { cores: mirrored(&cores), ahead: behind },
            occupations,
            effort,
            padded,
            stiffness: 0.0,
        })
    }

    /// What lies ahead of each dimension, for other `weights` of the last states.
    fn reweighed(&self, cores: &Cores, weights: &[f64]) -> Vec<Side> {
        let mut ahead: Vec<Side> = vec![scalars(weights)];
        for (core, links) in mirrored(cores).iter().zip(&self.links[0]).take(cores.len() - 1) {
            ahead.push(extended(&ahead[ahead.len() - 1], links, core));
        }
        ahead
    }

    /// A step's first or second sweep, over a `time`. It shows `visit` each core that it has moved, and raises
    /// the stiffness to what it meets. `None` if the time is too long.
    fn sweep(
        &mut self,
        Position { mut cores, mut ahead }: Position,
        turn: usize,
        time: f64,
        weights: &[f64],
        mut visit: impl FnMut(&Matrix),
    ) -> Option<Position> {
        if turn == 1 && !self.generator.is_autonomous() {
            ahead = self.reweighed(&cores, weights);
        }
        let mut behind: Vec<Side> = vec![scalars(if turn == 0 { weights } else { &[1.0] })];
        for (mode, links) in self.links[turn].iter().enumerate() {
            poll_interrupt();
            let beyond: Side = ahead.pop()?;
            let map = |core: &Matrix| on_core([&behind[mode], &beyond], links, core);
            cores[mode] = flow(&map, std::mem::take(&mut cores[mode]), &[-time], self.effort)?
                .states
                .pop()?;
            visit(&cores[mode]);
            if mode + 1 == cores.len() {
                break;
            }
            let (frame, bond) = qr(cores[mode].view());
            behind.push(extended(&behind[mode], links, &frame));
            let map = |bond: &Matrix| on_bond([&behind[mode + 1], &beyond], bond);
            let mut back = flow(&map, bond, &[time], self.effort)?;
            self.stiffness = self.stiffness.max(back.spread);
            let bond: Matrix =
                back.states.pop().filter(|_| back.spread * time <= MOST_EXCESS * AMPLIFICATION)?;
            (cores[mode], cores[mode + 1]) = (frame, after(&bond, &cores[mode + 1]));
        }
        Some(Position { cores: mirrored(&cores), ahead: behind })
    }

    /// Two sweeps, unless the step is too long. One that `is_kept` counts for the occupations.
    fn step(&mut self, start: f64, length: f64, is_kept: bool) -> Option<()> {
        let [first, second] = self.generator.magnus_weights(start, length);
        let middle: Position =
            self.sweep(self.position.clone(), 0, 0.5 * length, &first, |_| {})?;
        let mut met: Vec<Matrix> = Vec::new();
        let visit = |core: &Matrix| met.extend(is_kept.then(|| core.clone()));
        self.position = self.sweep(middle, 1, 0.5 * length, &second, visit)?;
        for (sum, core) in self.occupations.iter_mut().zip(met) {
            *sum += &occupation(&core, sum.nrows());
        }
        Some(())
    }

    /// The trains at the `SHARES` of the generator's span. `None` if that is too long.
    pub fn run(&mut self) -> Option<Course> {
        let (start, length) =
            (self.generator.span.0, self.generator.span.1 - self.generator.span.0);
        let (mut trains, mut steps) = (vec![mirrored(&self.position.cores)], 0..MAX_STEPS);
        for shares in SHARES.windows(2) {
            let mut left: f64 = (shares[1] - shares[0]) * length;
            while left > 0.0 {
                let count: f64 = (0.5 * left * self.stiffness / AMPLIFICATION).ceil().max(1.0);
                steps.next().filter(|_| count <= steps.len() as f64)?;
                self.stiffness *= RELAXATION;
                let step: f64 = left / count;
                match self.step(start + shares[1] * length - left, step, count == 1.0) {
                    Some(()) => left -= step,
                    None => self.stiffness = self.stiffness.max(3.0 * AMPLIFICATION / step),
                }
            }
            trains.push(mirrored(&self.position.cores));
        }
        Some(Course { trains, occupations: self.occupations.clone() })
    }
}
