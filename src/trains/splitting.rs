//! Moves a train through a stage at fixed ranks, by the projector-splitting integrator of Lubich,
//! Oseledets and Vandereycken. No bound depends on this file.

use ndarray::s;

use super::generator::Generator;
use super::krylov::exponential;
use super::stage::SHARES;
use super::train::joined;
use super::train::{Cores, after, left_rank, mirrored, occupation, regrouped};
use crate::linalg::{
    LinalgError, Matrix, Update, entries, multiply, norm, outside_span, owned, poll_interrupt,
    product, qr, side_by_side, svd,
};

/// A backward step on a bond may amplify one direction against another by the exponential of this.
const MOST_AMPLIFICATION: f64 = 3.0;
const MAX_SUBSTEPS: usize = 256;
const MAX_RANK: usize = 400;

/// One dimension's links in its functions: the states that each joins, and its transposed matrix.
pub type Projected = Vec<(usize, usize, Matrix)>;
/// For each state of a bond, the operator on one side of that in the train's frames, transposed.
type Side = Vec<Matrix>;

pub struct Course {
    pub trains: Vec<Cores>,
    /// For each dimension, the sum of the [`occupation`]s on the way.
    pub occupations: Vec<Matrix>,
    /// The largest rate of a backward step.
    pub stiffness: f64,
    /// The rank of each bond that could have had a higher one.
    pub padded: Vec<Option<usize>>,
}

pub struct Splitting<'a> {
    generator: &'a Generator,
    /// All of these are in the order of the next sweep. Cores but the first are orthonormal.
    cores: Cores,
    links: Vec<Projected>,
    occupations: Vec<Matrix>,
    /// What lies beyond each dimension, with the first on top.
    ahead: Vec<Side>,
    is_mirrored: bool,
    padded: Vec<Option<usize>>,
    stiffness: f64,
    accuracy: f64,
}

/// For each next state, the links applied to a core and what lies `behind`, with the right index first.
fn applied(behind: &Side, links: &Projected, core: &Matrix) -> Vec<Matrix> {
    let (left, right) = (behind[0].nrows(), core.ncols());
    let functions: usize = core.nrows() / left;
    let by_left = regrouped(core, functions * right).reversed_axes();
    let halves: Vec<Matrix> = behind.iter().map(|side| product(by_left, side.view())).collect();
    let states: usize = 1 + links.iter().map(|link| link.1).max().unwrap_or(0);
    let mut sums: Vec<Matrix> = vec![Matrix::zeros((right * left, functions)); states];
    for (from, to, matrix) in links {
        let half = regrouped(&halves[*from], right * left).reversed_axes();
        multiply(sums[*to].view_mut(), Update::Add, 1.0, half, matrix.view());
    }
    sums
}

/// What lies behind the next bond, for an orthonormal core.
fn extended(behind: &Side, links: &Projected, core: &Matrix) -> Side {
    let closed = |sum: &Matrix| product(regrouped(sum, core.nrows()), core.view());
    applied(behind, links, core).iter().map(closed).collect()
}

fn scalars(values: &[f64]) -> Side {
    values.iter().map(|&value| Matrix::from_elem((1, 1), value)).collect()
}

impl<'a> Splitting<'a> {
    /// All `cores` but the first must be orthonormal. Each bond that the operator crosses gains the
    /// directions into which that pushes the train, with zero weight: more for more `spares`.
    pub fn new(
        generator: &'a Generator,
        links: Vec<Projected>,
        mut cores: Cores,
        (accuracy, spares): (f64, f64),
    ) -> Result<Self, LinalgError> {
        let (mut behind, mut occupations) = (vec![scalars(&[1.0])], Vec::new());
        let mut wanted: Vec<Option<usize>> = vec![None; cores.len()];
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
                wanted[mode] = Some(rank).filter(|&rank| rank < room);
            }
            behind.push(extended(&behind[mode], &links[mode], &frame));
            (cores[mode], cores[mode + 1]) = (frame, after(&rest, &cores[mode + 1]));
        }
        let mut splitting = Splitting {
            generator,
            cores,
            links,
            occupations,
            ahead: Vec::new(),
            is_mirrored: false,
            stiffness: 0.0,
            padded: wanted,
            accuracy,
        };
        splitting.turn(behind);
        Ok(splitting)
    }

    fn turn(&mut self, behind: Vec<Side>) {
        (self.cores, self.ahead, self.is_mirrored) =
            (mirrored(&self.cores), behind, !self.is_mirrored);
        self.links.reverse();
        self.occupations.reverse();
        self.links.iter_mut().flatten().for_each(|link| (link.0, link.1) = (link.1, link.0));
    }

    /// Starts what lies ahead anew from other `weights` of the last states.
    fn reweigh(&mut self, weights: &[f64]) {
        self.ahead = vec![scalars(weights)];
        for (core, links) in mirrored(&self.cores).iter().zip(self.links[1..].iter().rev()) {
            let back: Projected =
                links.iter().map(|(from, to, it)| (*to, *from, it.clone())).collect();
            self.ahead.push(extended(&self.ahead[self.ahead.len() - 1], &back, core));
        }
    }

    /// One sweep over a `time`, under the operator with these `weights`.
    fn sweep(&mut self, time: f64, weights: &[f64]) {
        if !self.is_mirrored && !self.generator.is_autonomous() {
            self.reweigh(weights);
        }
        let mut behind: Vec<Side> = vec![scalars(if self.is_mirrored { weights } else { &[1.0] })];
        for mode in 0..self.cores.len() {
            poll_interrupt();
            let (links, ahead) = (&self.links[mode], self.ahead.pop().expect("one to a dimension"));
            let on_core = |core: &Matrix| {
                let mut image = Matrix::zeros(core.dim());
                for (sum, side) in applied(&behind[mode], links, core).iter().zip(&ahead) {
                    multiply(
                        image.view_mut(),
                        Update::Add,
                        1.0,
                        regrouped(sum, core.nrows()).t(),
                        side.view(),
                    );
                }
                image
            };
            let core: Matrix = exponential(&on_core, &self.cores[mode], -time, self.accuracy).0;
            let functions: usize = self.occupations[mode].nrows();
            self.occupations[mode] += &occupation(&core, functions);
            if mode + 1 == self.cores.len() {
                self.cores[mode] = core;
                break;
            }
            let (frame, bond) = qr(core.view());
            behind.push(extended(&behind[mode], links, &frame));
            let on_bond = |bond: &Matrix| {
                let mut image = Matrix::zeros(bond.dim());
                for (left, right) in behind[mode + 1].iter().zip(&ahead) {
                    let half: Matrix = product(left.t(), bond.view());
                    multiply(image.view_mut(), Update::Add, 1.0, half.view(), right.view());
                }
                image
            };
            let (bond, stiffness) = exponential(&on_bond, &bond, time, self.accuracy);
            self.stiffness = self.stiffness.max(stiffness);
            (self.cores[mode], self.cores[mode + 1]) = (frame, after(&bond, &self.cores[mode + 1]));
        }
        self.turn(behind);
    }

    /// Two sweeps. Their operators make the commutator-free Magnus method of order four.
    fn step(&mut self, start: f64, length: f64) {
        let offset: f64 = 3f64.sqrt() / 6.0;
        let [early, late] =
            [-offset, offset].map(|it| self.generator.weights_at(start + (0.5 + it) * length));
        for sign in [2.0, -2.0] {
            let blend = |(a, b): (&f64, &f64)| 0.5 * (a + b) + sign * offset * (a - b);
            self.sweep(0.5 * length, &Vec::from_iter(early.iter().zip(&late).map(blend)));
        }
    }

    /// The trains at the `SHARES` of the generator's span. The steps suit an expected `stiffness`.
    pub fn run(mut self, stiffness: f64) -> Course {
        let (start, length) =
            (self.generator.span.0, self.generator.span.1 - self.generator.span.0);
        let mut trains: Vec<Cores> = vec![mirrored(&self.cores)];
        for shares in SHARES.windows(2) {
            let gap: f64 = (shares[1] - shares[0]) * length;
            let needed: f64 = 0.5 * gap * stiffness.max(self.stiffness) / MOST_AMPLIFICATION;
            let count: usize = (needed.ceil() as usize).clamp(1, MAX_SUBSTEPS);
            for k in 0..count {
                self.step(
                    start + shares[0] * length + gap * k as f64 / count as f64,
                    gap / count as f64,
                );
            }
            trains.push(mirrored(&self.cores));
        }
        self.occupations.reverse();
        Course {
            trains,
            occupations: self.occupations,
            stiffness: self.stiffness,
            padded: self.padded,
        }
    }
}
