//! A date whose multiplier has a function of a sum, in two or three coordinates.
//!
//! Its edge lies across the axes and leaves no low rank, so the law is written out for this step.

use std::ops::Range;

use ndarray::{Array3, ArrayView1, Axis, s};

use super::grid::{AxisLattice, Gaussians};
use super::smoothed::Products;
use super::train::LatticeTrain;
use crate::data::Monitor;
use crate::linalg::{Matrix, add_scaled, as_matrix, entries, entries_mut, product};
use crate::number::Upper;
use crate::quantity::mean::quadrature::MARGIN;
use crate::spacetime::Fault;

/// The most coordinates, and the most points of the lattice.
pub const MAX_COORDINATES: usize = 3;
const MAX_POINTS: usize = 1 << 24;

/// One coordinate's step across the date.
pub struct Leg {
    pub source: AxisLattice,
    pub target: AxisLattice,
    /// The mass that it carries over each distance.
    pub weights: Vec<f64>,
    /// Around the midpoints.
    pub gaussians: Gaussians,
}

impl Leg {
    fn radius(&self) -> isize {
        self.weights.len() as isize - 1
    }

    /// What a source's position differs by from that of the target at the same place.
    fn offset(&self) -> isize {
        (self.target.len() as isize - self.source.len() as isize) / 2
    }

    /// The targets within a radius of a source, each with its weight.
    fn targets(&self, source: usize) -> impl Iterator<Item = (usize, f64)> {
        (-self.radius()..=self.radius()).filter_map(move |step| {
            let target: usize = source.checked_add_signed(self.offset() + step)?;
            (target < self.target.len()).then_some((target, self.weights[step.unsigned_abs()]))
        })
    }

    /// Rows for the sources as rows for the midpoints that they reach, all taken by their sizes.
    pub fn spread(&self, rows: &Matrix) -> Matrix {
        let (sizes, width) = (rows.mapv(f64::abs), rows.ncols());
        let mut spread = Matrix::zeros((self.gaussians.centres.len(), width));
        for (source, row) in entries(&sizes).chunks_exact(width).enumerate() {
            for (target, weight) in self.targets(source) {
                add_scaled(
                    &mut entries_mut(&mut spread)[(source + target) * width..][..width],
                    weight,
                    row,
                );
            }
        }
        spread
    }
}

/// The step of a train across a date.
pub struct DenseStep<'a> {
    pub train: &'a LatticeTrain,
    pub legs: &'a [Leg],
}

/// The part of a row that is left once each end has lost at most some mass, and the mass so lost.
fn trimmed(row: ArrayView1<f64>, mass: f64) -> (Range<usize>, f64) {
    let negligible = |entries: &mut dyn Iterator<Item = &f64>| {
        let sums = entries.scan(0.0, |sum: &mut f64, it| {
            *sum += it.abs();
            Some(*sum)
        });
        sums.take_while(|&sum| sum <= mass).fold((0, 0.0), |(count, _), sum| (count + 1, sum))
    };
    let (first, before) = negligible(&mut row.iter());
    let (count, after) = negligible(&mut row.iter().skip(first).rev());
    (first..row.len() - count, before + after)
}

impl DenseStep<'_> {
    pub fn fits(&self) -> bool {
        self.legs.iter().map(|leg| leg.target.len() as f64).product::<f64>() <= MAX_POINTS as f64
    }

    pub fn roots(&self) -> f64 {
        self.legs.iter().map(|leg| leg.source.root).product()
    }

    /// The values after the date, and at least their error in total mass. Entries and moves of little
    /// mass are dropped, up to about a `tolerance`.
    pub fn apply(
        &self,
        products: &Products,
        tolerance: f64,
        monitor: &Monitor,
    ) -> Result<(Vec<f64>, Upper), Fault> {
        let [.., second, third] = self.legs else { return Ok((Vec::new(), Upper::INFINITY)) };
        let first: Option<&Leg> = self.legs.iter().rev().nth(2);
        let count: usize = products.factors[0].len() / self.legs[0].gaussians.centres.len();
        let ones: Vec<f64> = (0..count).map(|k| f64::from(k % 2 == 0)).collect();
        // Of two coordinates, a first one with a single point is made up.
        let (lead, midpoints) =
            first.map_or((&ones, 1), |leg| (&products.factors[0], leg.gaussians.centres.len()));
        let shape = |size: fn(&Leg) -> usize| (first.map_or(1, size), size(second), size(third));
        let values = Array3::from_shape_vec(shape(|leg| leg.source.len()), self.train.entries())
            .expect("one to a point");
        let mut image = Array3::<f64>::zeros(shape(|leg| leg.target.len()));
        let row_mass: f64 =
            0.25 * tolerance / self.roots() / (values.dim().0 * values.dim().1) as f64;
        let rows = values.map_axis(Axis(2), |row| trimmed(row, row_mass));
        let moves = Moves::new(first, [second, third], 0.25 * tolerance);
        let [.., middle_factors, last_factors] = &products.factors[..] else {
            unreachable!("one to a leg")
        };
        // The last coordinate's even midpoints come first, for a move meets every other one.
        let width: usize = third.gaussians.centres.len();
        let place =
            |k: usize| if k < width.div_ceil(2) { 2 * k } else { 2 * (k - width.div_ceil(2)) + 1 };
        let last =
            Matrix::from_shape_fn((count, width), |(row, k)| last_factors[row * width + place(k)]);
        let middle = as_matrix(middle_factors, second.gaussians.centres.len());
        for midpoint in 0..midpoints {
            monitor.proceed()?;
            let pairs = (0..values.dim().0).filter_map(|source| match first {
                Some(leg) => {
                    leg.targets(source).find(|it| source + it.0 == midpoint).map(|it| (source, it))
                }
                None => Some((0, (0, 1.0))),
            });
            let pairs: Vec<(usize, (usize, f64))> = pairs.collect();
            let is_used = |&j: &usize| pairs.iter().any(|pair| !rows[[pair.0, j]].0.is_empty());
            let used = || {
                (0..values.dim().1)
                    .filter(is_used)
                    .flat_map(|j| second.targets(j).map(move |it| j + it.0))
            };
            let (Some(low), Some(high)) = (used().min(), used().max()) else { continue };
            // The real part of a product of three is that of the first two against the last one's conjugate.
            let both = Matrix::from_shape_fn((high + 1 - low, count), |(j, row)| {
                let [a, b] = [row & !1, row | 1].map(|it| lead[it * midpoints + midpoint]);
                let [x, y] = [row & !1, row | 1].map(|it| middle[[it, low + j]]);
                if row % 2 == 0 { a * x - b * y } else { -(a * y + b * x) }
            });
            let slab: Matrix = product(both.view(), last.view());
            for &(source, (target, weight)) in &pairs {
                for j in (0..values.dim().1).filter(|&j| !rows[[source, j]].0.is_empty()) {
                    let from =
                        values.slice(s![source, j, ..]).to_slice().expect("stored row by row");
                    for (next, share) in second.targets(j) {
                        let to = image
                            .slice_mut(s![target, next, ..])
                            .into_slice()
                            .expect("stored row by row");
                        let factors: &[f64] = &entries(&slab)[(j + next - low) * width..][..width];
                        moves.along(
                            weight * share,
                            (from, rows[[source, j]].0.clone()),
                            factors,
                            to,
                        );
                    }
                }
            }
        }
        let mass: Upper =
            Upper::from(MARGIN * self.roots()) * values.iter().map(|it| it.abs()).sum::<f64>();
        let lost: f64 = MARGIN * self.roots() * rows.iter().map(|row| row.1).sum::<f64>();
        let summands: usize = self.legs.iter().map(|leg| 2 * leg.weights.len()).product();
        let rounding: Upper = Upper::roundoffs(2 * count + summands + 32) * products.size;
        let error: Upper = (products.error + rounding + moves.dropped) * mass + lost;
        Ok((image.into_raw_vec_and_offset().0, error * 1.01 + products.mean_error))
    }
}

/// The moves along the last coordinate that carry at least some weight in all three.
struct Moves<'a> {
    leg: &'a Leg,
    least: f64,
    /// At least the weight of all others.
    dropped: Upper,
}

impl<'a> Moves<'a> {
    /// Drops moves of a total weight below `tolerance`.
    fn new(first: Option<&Leg>, [second, third]: [&'a Leg; 2], tolerance: f64) -> Self {
        let both_ways = |leg: &Leg| -> Vec<f64> {
            leg.weights.iter().chain(&leg.weights[1..]).copied().collect()
        };
        let mut all: Vec<f64> = first.map_or(vec![1.0], both_ways);
        for leg in [second, third] {
            all = all.iter().flat_map(|a| both_ways(leg).into_iter().map(move |b| a * b)).collect();
        }
        all.sort_by(f64::total_cmp);
        let (kept, dropped) = trimmed(ArrayView1::from(&all[..]), tolerance);
        Moves {
            leg: third,
            least: all.get(kept.start).copied().unwrap_or(f64::INFINITY),
            dropped: (MARGIN * dropped).into(),
        }
    }

    /// Adds the moves of a part of a row, with the factors at the even midpoints and then the odd ones.
    fn along(
        &self,
        weight: f64,
        (from, part): (&[f64], Range<usize>),
        factors: &[f64],
        to: &mut [f64],
    ) {
        for step in -self.leg.radius()..=self.leg.radius() {
            let (weight, shift) =
                (weight * self.leg.weights[step.unsigned_abs()], self.leg.offset() + step);
            let first: isize = (part.start as isize).max(-shift);
            let end: isize = (part.end as isize).min(to.len() as isize - shift);
            if weight >= self.least && first < end {
                let midpoint = (2 * first + shift) as usize;
                let factors: &[f64] =
                    &factors[midpoint / 2 + midpoint % 2 * factors.len().div_ceil(2)..];
                let moved = from[first as usize..end as usize].iter().zip(factors);
                for (sum, (value, factor)) in to[(first + shift) as usize..].iter_mut().zip(moved) {
                    *sum += weight * value * factor;
                }
            }
        }
    }
}
