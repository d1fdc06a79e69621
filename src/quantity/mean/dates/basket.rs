//! A date whose multiplier has a function of a sum, in two or three coordinates.
//!
//! Its edge lies across the axes and leaves no low rank, so the law is written out for this step.

use std::ops::Range;

use multiversion::multiversion;

use super::grid::{AxisLattice, Gaussians};
use super::smoothed::Products;
use super::train::LatticeTrain;
use crate::data::Monitor;
use crate::linalg::{Matrix, add_scaled, entries, entries_mut, product};
use crate::number::Upper;
use crate::quantity::mean::quadrature::MARGIN;
use crate::spacetime::Fault;

/// The most coordinates, and the most points of the lattice.
pub const MAX_COORDINATES: usize = 3;
const MAX_POINTS: usize = 1 << 24;
/// The targets along the last coordinate that are summed at once.
const LANES: usize = 8;

/// One coordinate's step across the date.
pub struct Leg {
    pub source: AxisLattice,
    pub target: AxisLattice,
    /// The mass that it carries over each distance.
    pub weights: Vec<f64>,
    /// Around the midpoints.
    pub gaussians: Gaussians,
}

/// The moves across the date along one coordinate.
#[derive(Clone, Copy)]
struct Band<'a> {
    sources: usize,
    targets: usize,
    /// By the distance. They fall.
    weights: &'a [f64],
}

/// The step of a train across a date.
pub struct DenseStep<'a> {
    pub train: &'a LatticeTrain,
    pub legs: &'a [Leg],
}

/// The law along the last coordinate, at one place of the others. It is [padded](Band::padding).
struct Row {
    values: Vec<f64>,
    /// They are zero outside.
    support: Range<usize>,
    /// Its moves of less weight are dropped.
    least_weight: f64,
}

impl Leg {
    fn band(&self) -> Band<'_> {
        Band { sources: self.source.len(), targets: self.target.len(), weights: &self.weights }
    }

    /// Rows for the sources as rows for the midpoints that they reach, all taken by their sizes.
    pub fn spread(&self, rows: &Matrix) -> Matrix {
        let (sizes, width) = (rows.mapv(f64::abs), rows.ncols());
        let mut spread = Matrix::zeros((self.band().midpoints(), width));
        for (source, row) in entries(&sizes).chunks_exact(width).enumerate() {
            for (target, weight) in self.band().moves(source) {
                let sums: &mut [f64] = &mut entries_mut(&mut spread)[(source + target) * width..];
                add_scaled(sums, weight, row);
            }
        }
        spread
    }
}

impl Band<'_> {
    /// Stands for the first of three coordinates where there are only two.
    const POINT: Band<'static> = Band { sources: 1, targets: 1, weights: &[1.0] };

    fn radius(self) -> usize {
        self.weights.len() - 1
    }

    /// A move's midpoint has the position `source + target`.
    fn midpoints(self) -> usize {
        self.sources + self.targets - 1
    }

    /// The zeros before a row of sources, with which the target `t` takes its entries from `t` to
    /// `t + 2 radius`. Both lattices have one middle, and the later is at least as long.
    fn padding(self) -> usize {
        (self.targets - self.sources) / 2 + self.radius()
    }

    /// The length of a padded row of sources.
    fn padded(self) -> usize {
        self.targets + 2 * self.radius() + LANES
    }

    /// The targets of a source, each with its weight.
    fn moves(self, source: usize) -> impl Iterator<Item = (usize, f64)> {
        let middle: usize = source + (self.targets - self.sources) / 2;
        let near =
            middle.saturating_sub(self.radius())..self.targets.min(middle + self.weights.len());
        near.map(move |target| (target, self.weights[target.abs_diff(middle)]))
    }

    /// Rows of values at the midpoints, padded, with the even places first and then the odd ones:
    /// the moves over one distance meet every other midpoint.
    fn by_parity(self, rows: &[f64]) -> Matrix {
        let (count, half) = (self.midpoints(), self.padded());
        Matrix::from_shape_fn((rows.len() / count, 2 * half), |(row, k)| {
            let midpoint: Option<usize> = (2 * (k % half) + k / half).checked_sub(self.padding());
            midpoint.filter(|&it| it < count).map_or(0.0, |it| rows[row * count + it])
        })
    }
}

/// The part of a row that is left once each end has lost at most some mass, and the mass so lost.
fn trimmed(row: &[f64], mass: f64) -> (Range<usize>, f64) {
    let negligible = |entries: &mut dyn Iterator<Item = &f64>| {
        let sums = entries.scan(0.0, |sum: &mut f64, it| {
            *sum += it.abs();
            Some(*sum)
        });
        sums.take_while(|&sum| sum <= mass).fold((0, 0.0), |(count, _), sum| (count + 1, sum))
    };
    let (first, before) = negligible(&mut row.iter());
    let (count, after) = negligible(&mut row[first..].iter().rev());
    (first..row.len() - count, before + after)
}

/// The rising weights of all moves from a point, each with the sum of those before it.
fn move_weights(bands: [Band; 3]) -> Vec<(f64, f64)> {
    let mut all: Vec<f64> = vec![1.0];
    for Band { weights, .. } in bands {
        let both_ways = || weights.iter().chain(&weights[1..]);
        all = all.iter().flat_map(|a| both_ways().map(move |b| a * b)).collect();
    }
    all.sort_by(f64::total_cmp);
    let mut sum: f64 = 0.0;
    let with_sum = |weight: f64| {
        let before: f64 = sum;
        sum += weight;
        (weight, before)
    };
    all.into_iter().map(with_sum).collect()
}

/// The rows of some `values` that are not negligible, and the mass that they leave out, which is at
/// most about `tolerance`. A light row keeps fewer of its moves than a heavy one.
fn rows(values: &[f64], bands: [Band; 3], tolerance: f64) -> (Vec<Option<Row>>, f64) {
    let (last, weights) = (bands[2], move_weights(bands));
    let all = || values.chunks_exact(last.sources);
    // A third goes to each end of the rows, and a third to the moves.
    let parts = Vec::from_iter(all().map(|row| trimmed(row, tolerance / (3 * all().len()) as f64)));
    let kept: usize = parts.iter().filter(|(part, _)| !part.is_empty()).count();
    let mut lost: f64 = parts.iter().map(|(_, mass)| mass).sum();
    let row = |(row, (part, _)): (&[f64], (Range<usize>, f64))| {
        let row: &[f64] = Some(&row[part.clone()]).filter(|row| !row.is_empty())?;
        let mass: f64 = row.iter().map(|value| value.abs()).sum();
        let share: f64 = tolerance / (3 * kept) as f64 / mass;
        let first: usize =
            weights.partition_point(|&(_, before)| before <= share).saturating_sub(1);
        let (least_weight, dropped) = weights[first];
        lost += dropped * mass;
        let support: Range<usize> = part.start + last.padding()..part.end + last.padding();
        let mut values: Vec<f64> = vec![0.0; last.padded()];
        values[support.clone()].copy_from_slice(row);
        Some(Row { values, support, least_weight })
    };
    (all().zip(parts).map(row).collect(), lost)
}

/// Adds a row's moves along the last coordinate to a row of targets, which has `LANES` more places. They have some `weight`
/// from the other coordinates, and the multiplier's `factors` are ordered [by parity](Band::by_parity).
#[multiversion(targets("x86_64+avx2"))]
fn add_moves(band: Band, row: &Row, weight: f64, factors: &[f64], targets: &mut [f64]) {
    let count: usize = band.weights.partition_point(|it| weight * it >= row.least_weight);
    if count == 0 {
        return;
    }
    let (radius, half) = (band.radius(), band.padded());
    let (nearest, farthest) = (radius + 1 - count, radius + count - 1);
    let end: usize = row.support.end.saturating_sub(nearest).min(band.targets);
    for target in (row.support.start.saturating_sub(farthest)..end).step_by(LANES) {
        let mut sums: [f64; LANES] = [0.0; LANES];
        for k in nearest..farthest + 1 {
            let share: f64 = band.weights[k.abs_diff(radius)];
            let values: &[f64] = &row.values[target + k..][..LANES];
            let factors: &[f64] = &factors[k % 2 * half + k / 2 + target..][..LANES];
            for lane in 0..LANES {
                sums[lane] += share * values[lane] * factors[lane];
            }
        }
        add_scaled(&mut targets[target..target + LANES], weight, &sums);
    }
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
        let count: usize = products.factors[0].len() / self.legs[0].band().midpoints();
        let ones: Vec<f64> = [1.0, 0.0].repeat(count / 2);
        let (bands, factors): ([Band; 3], [&[f64]; 3]) = match (self.legs, &products.factors[..]) {
            ([a, b, c], [f, g, h]) => ([a.band(), b.band(), c.band()], [f, g, h]),
            ([b, c], [g, h]) => ([Band::POINT, b.band(), c.band()], [&ones, g, h]),
            _ => unreachable!("a function of a sum has two or three coordinates here"),
        };
        let values: Vec<f64> = self.train.entries();
        let (rows, lost) = rows(&values, bands, 0.75 * tolerance / self.roots());
        let mass: Upper =
            Upper::from(MARGIN * self.roots()) * values.into_iter().map(f64::abs).sum::<f64>();
        let summands: usize = self.legs.iter().map(|leg| 2 * leg.weights.len()).product();
        let rounding: Upper = Upper::roundoffs(2 * count + summands + 32) * products.size;
        let error: Upper = (products.error + rounding) * mass + MARGIN * self.roots() * lost;
        // The weights of a point's moves add up to a little more than one.
        Ok((moved(&rows, bands, factors, monitor)?, error * 1.01 + products.mean_error))
    }
}

/// The values at the targets, with the last coordinate running fastest. The multiplier has these
/// `factors`, as in [`Products`], and is written out for one midpoint of the first coordinate at a time.
fn moved(
    rows: &[Option<Row>],
    bands: [Band; 3],
    factors: [&[f64]; 3],
    monitor: &Monitor,
) -> Result<Vec<f64>, Fault> {
    let [first, second, last] = bands;
    let (last_factors, width) = (last.by_parity(factors[2]), last.targets + LANES);
    let mut image: Vec<f64> = vec![0.0; first.targets * second.targets * width];
    let rows_at = |i: usize| {
        let rows = rows[i * second.sources..][..second.sources].iter().enumerate();
        rows.filter_map(|(j, row)| Some((j, row.as_ref()?)))
    };
    for midpoint in 0..first.midpoints() {
        monitor.proceed()?;
        let move_from = |i: usize| Some((i, first.moves(i).find(|it| i + it.0 == midpoint)?));
        let moves: Vec<(usize, (usize, f64))> = (0..first.sources).filter_map(move_from).collect();
        let used = || moves.iter().flat_map(|it| rows_at(it.0)).map(|(j, _)| j);
        let (Some(low), Some(high)) = (used().min(), used().max()) else { continue };
        let low: usize = second.moves(low).next().map_or(0, |it| low + it.0);
        let high: usize = second.moves(high).last().map_or(0, |it| high + it.0);
        // The real part of a product of three is that of the first two against the last one's conjugate.
        let both = Matrix::from_shape_fn((high + 1 - low, last_factors.nrows()), |(j, row)| {
            let parts: [usize; 2] = [row - row % 2, row - row % 2 + 1];
            let [a, b] = parts.map(|it| factors[0][it * first.midpoints() + midpoint]);
            let [x, y] = parts.map(|it| factors[1][it * second.midpoints() + low + j]);
            if row % 2 == 0 { a * x - b * y } else { -(a * y + b * x) }
        });
        let multiplier: Matrix = product(both.view(), last_factors.view());
        let (multiplier, length) = (entries(&multiplier), multiplier.ncols());
        for &(i, (target, weight)) in &moves {
            for (j, row) in rows_at(i) {
                for (next, share) in second.moves(j) {
                    let targets: &mut [f64] =
                        &mut image[(target * second.targets + next) * width..];
                    add_moves(
                        last,
                        row,
                        weight * share,
                        &multiplier[(j + next - low) * length..],
                        targets,
                    );
                }
            }
        }
    }
    Ok(image.chunks_exact(width).flat_map(|row| &row[..last.targets]).copied().collect())
}
