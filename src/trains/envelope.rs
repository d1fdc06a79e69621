//! The envelope `ρ` in `‖f‖_L1 ≤ √(∫ρ) ‖f/√ρ‖_L2`: a Markov chain that is constant on small boxes.
//!
//! Any positive `ρ` gives a true bound. The nearer it is to the density, the tighter.

use std::ops::Range;

use ndarray::s;
use serde::{Deserialize, Serialize};

use super::nodes::{Nodes, subdivided};
use super::spline::SplineFrame;
use super::train::joined;
use super::train::{Cores, PartialIntegrals, contracted};
use crate::linalg::{Matrix, entries, product, scale_rows};
use crate::number::Upper;

/// The classes in which the dependence between neighbours is first measured.
const TRIAL_CLASSES: usize = 4;
/// Below each of these sums of the neighbours' χ², so many classes are worth their cost.
const CLASSES: [(f64, usize); 4] = [(0.7, 1), (2.0, 3), (8.0, 4), (f64::INFINITY, 6)];
/// The mass that all dimensions together spend on tails, where a residual outweighs the density.
const TAIL_MASS: f64 = 0.6;
/// The same on the ends, for reflecting walls.
const END_MASS: f64 = 0.02;
/// The share of independence in all ties together, which keeps them positive.
const INDEPENDENCE: f64 = 0.6;

/// One dimension. Its cells are sorted into a few *classes*, which are tied to the last dimension's.
#[derive(Clone, Serialize, Deserialize)]
pub struct EnvelopeFactor {
    pub breaks: Vec<f64>,
    masses: Vec<f64>,
    /// The point mass on each end.
    end_mass: f64,
    classes: Vec<Range<usize>>,
    /// A row for each class of the dimension before.
    pub ties: Matrix,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Envelope {
    pub factors: Vec<EnvelopeFactor>,
}

impl Envelope {
    /// One that suits these trains, and has breaks at each dimension's `knots`.
    pub fn new(frames: &[SplineFrame], trains: &[&Cores], knots: &[&[f64]]) -> Envelope {
        let dimension: usize = frames.len();
        let parts: usize = (4 + dimension / 32).min(8);
        let breaks: Vec<Vec<f64>> = knots.iter().map(|knots| subdivided(knots, parts)).collect();
        let on_cells: Vec<Matrix> = frames
            .iter()
            .zip(&breaks)
            .map(|(frame, breaks)| cell_integrals(frame, breaks))
            .collect();
        let totals: Vec<Vec<f64>> =
            on_cells.iter().map(|cells| over(cells, 0..cells.nrows())).collect();
        let integrals: Vec<PartialIntegrals> =
            trains.iter().map(|cores| PartialIntegrals::new(cores, &totals)).collect();
        let factor = |(mode, breaks): (usize, Vec<f64>)| {
            let mut chances: Vec<f64> = vec![0.0; breaks.len() - 1];
            for one in &integrals {
                let masses: Matrix = product(on_cells[mode].view(), one.marginal(mode).view());
                chances.iter_mut().zip(shares(entries(&masses))).for_each(|(sum, it)| *sum += it);
            }
            EnvelopeFactor::new(breaks, &shares(&chances), dimension)
        };
        let mut envelope =
            Envelope { factors: breaks.into_iter().enumerate().map(factor).collect() };
        let mut tie = |count: usize| {
            envelope.factors.iter_mut().for_each(|factor| factor.classify(count));
            envelope.tie(trains, &integrals, &on_cells)
        };
        let dependence: f64 = tie(TRIAL_CLASSES);
        tie(CLASSES.iter().find(|(limit, _)| dependence < *limit).map_or(1, |&(_, count)| count));
        envelope
    }

    /// Sets the ties from the chances of pairs of classes, and returns the sum of their χ².
    fn tie(
        &mut self,
        trains: &[&Cores],
        integrals: &[PartialIntegrals],
        on_cells: &[Matrix],
    ) -> f64 {
        self.factors[0].ties = Matrix::ones((1, self.factors[0].classes.len()));
        let mut dependence: f64 = 0.0;
        for mode in 1..self.factors.len() {
            let shape = (self.factors[mode - 1].classes.len(), self.factors[mode].classes.len());
            let mut chances = Matrix::zeros(shape);
            for (cores, sums) in trains.iter().zip(integrals) {
                let of_classes = |mode: usize| {
                    let classes = self.factors[mode].classes.iter();
                    classes.map(move |class| {
                        contracted(&cores[mode], &over(&on_cells[mode], class.clone()))
                    })
                };
                let lower: Vec<Matrix> = of_classes(mode - 1)
                    .map(|it| product(sums.before[mode - 1].view(), it.view()))
                    .collect();
                let upper: Vec<Matrix> = of_classes(mode)
                    .map(|it| product(it.view(), sums.beyond[mode + 1].view()))
                    .collect();
                let pairs =
                    lower.iter().flat_map(|row| upper.iter().map(|column| row.dot(column)[[0, 0]]));
                let pairs: Vec<f64> = shares(&pairs.collect::<Vec<f64>>());
                chances
                    .iter_mut()
                    .zip(pairs)
                    .for_each(|(sum, it)| *sum += it / trains.len() as f64);
            }
            let ratios = Matrix::from_shape_fn(shape, |(a, b)| {
                let apart: f64 = chances.row(a).sum() * chances.column(b).sum();
                if apart > 1e-12 { chances[[a, b]] / apart } else { 1.0 }
            });
            dependence += (&ratios * &chances).sum() - 1.0;
            let share: f64 = INDEPENDENCE / self.factors.len() as f64;
            self.factors[mode].ties = ratios * (1.0 - share) + share;
        }
        dependence
    }

    /// At least `∫ρ`.
    pub fn mass(&self) -> Upper {
        let next = |before: Vec<Upper>, factor: &EnvelopeFactor| {
            let of_class = |(class, cells): (usize, &Range<usize>)| {
                let ends: usize =
                    usize::from(cells.start == 0) + usize::from(cells.end == factor.masses.len());
                let inside: Upper =
                    factor.masses[cells.clone()].iter().map(|&mass| Upper::from(mass)).sum();
                let tied: Upper = before
                    .iter()
                    .zip(factor.ties.column(class))
                    .map(|(&mass, &tie)| mass * tie)
                    .sum();
                tied * (inside + Upper::from(factor.end_mass) * ends as f64)
            };
            factor.classes.iter().enumerate().map(of_class).collect()
        };
        self.factors.iter().fold(vec![Upper::ONE], next).into_iter().sum()
    }

    /// For each dimension, at most the width of its narrowest cell.
    pub fn widths(&self) -> Vec<f64> {
        let narrowest = |factor: &EnvelopeFactor| {
            let widths = factor.breaks.windows(2).map(|ends| (ends[1] - ends[0]).next_down());
            widths.fold(f64::MAX, f64::min)
        };
        self.factors.iter().map(narrowest).collect()
    }
}

impl EnvelopeFactor {
    fn new(breaks: Vec<f64>, chances: &[f64], dimension: usize) -> EnvelopeFactor {
        let tails: Vec<f64> =
            shares(&Vec::from_iter(chances.iter().map(|chance| (chance + 1e-7).sqrt().sqrt())));
        let share: f64 = TAIL_MASS / (dimension as f64).sqrt();
        let mass = |(chance, tail): (&f64, f64)| libm::hypot(*chance, share * tail);
        EnvelopeFactor {
            breaks,
            masses: chances.iter().zip(tails).map(mass).collect(),
            end_mass: 0.5 * END_MASS / dimension as f64,
            classes: Vec::new(),
            ties: Matrix::zeros((0, 0)),
        }
    }

    /// Makes up to so many classes. The outer ones have less mass, as a quantiser's do.
    fn classify(&mut self, count: usize) {
        let (mut starts, mut below) = (vec![0], 0.0);
        for (cell, mass) in shares(&self.masses).into_iter().enumerate() {
            let level: f64 = starts.len() as f64 / count as f64;
            if cell > 0 && level < 1.0 && below + 0.5 * mass > level * level * (3.0 - 2.0 * level) {
                starts.push(cell);
            }
            below += mass;
        }
        starts.push(self.masses.len());
        self.classes = starts.windows(2).map(|ends| ends[0]..ends[1]).collect();
    }

    /// Sampled functions side by side, over `√ρ` and times the roots of the weights: one block of rows
    /// for each class. The breaks of the `nodes` must include the envelope's, and span no more.
    pub fn weighted(&self, nodes: &Nodes, images: &[Matrix]) -> Vec<Matrix> {
        let mut scales: Vec<f64> = vec![self.end_mass.recip(); nodes.count()];
        for piece in 0..nodes.pieces() {
            let cell: usize = nodes.cell(piece, &self.breaks).expect("the same span");
            let density: f64 = self.masses[cell] / (self.breaks[cell + 1] - self.breaks[cell]);
            nodes.rows(piece).for_each(|row| scales[row] = nodes.weights[row] / density);
        }
        let mut all: Matrix = joined(images);
        scale_rows(&mut all, scales.into_iter().map(f64::sqrt));
        let first_row = |cell: usize| match cell {
            0 => 0,
            _ if cell == self.masses.len() => nodes.count(),
            _ => nodes.rows(nodes.breaks.partition_point(|&x| x < self.breaks[cell])).start,
        };
        let block = |cells: &Range<usize>| {
            all.slice(s![first_row(cells.start)..first_row(cells.end), ..]).to_owned()
        };
        self.classes.iter().map(block).collect()
    }
}

/// The integrals of the functions, with a row for each cell between the `breaks`.
fn cell_integrals(frame: &SplineFrame, breaks: &[f64]) -> Matrix {
    let nodes = Nodes::new(breaks, []);
    let (mut values, mut sums) =
        (frame.values(&nodes), Matrix::zeros((nodes.pieces(), frame.rank())));
    scale_rows(&mut values, nodes.weights.iter().copied());
    for (piece, mut sum) in sums.rows_mut().into_iter().enumerate() {
        nodes.rows(piece).for_each(|row| sum += &values.row(row));
    }
    sums
}

fn over(cells: &Matrix, range: Range<usize>) -> Vec<f64> {
    cells.slice(s![range, ..]).sum_axis(ndarray::Axis(0)).to_vec()
}

/// Each number's share of the sum of their sizes, or equal shares if that is of no use.
pub fn shares(values: &[f64]) -> Vec<f64> {
    let total: f64 = values.iter().map(|value| value.abs()).sum();
    let share = |value: &f64| {
        if total.is_normal() { value.abs() / total } else { 1.0 / values.len() as f64 }
    };
    values.iter().map(share).collect()
}
