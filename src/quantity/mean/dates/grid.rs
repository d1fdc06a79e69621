//! The lattice of one coordinate, and the matrices of normal steps between two such.
//!
//! Positions are counted from the paths' centre. A point's mass is its value times the lattice's `root`,
//! which gives these matrices a spectral norm of about one.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};
use std::ops::RangeInclusive;

use multiversion::multiversion;

use crate::formula::Program;
use crate::interpolation::cells::Span;
use crate::linalg::{Matrix, View, add_scaled, entries_mut};
use crate::number::{Interval, Upper};
use crate::quantity::mean::quadrature::{
    Line, MARGIN, Measures, NormalDensity, Undefined, closed, even_ends, hermite, range,
    standard_normal,
};

const MAX_POINTS: f64 = 1e5;
/// Spacings that differ by less than this share count as one. Their margin covers it.
const SAME_SPACING: f64 = 1e-9;
/// A factor is smoothed over so many deviations, for so many centres at once.
const SMOOTHING_REACH: f64 = 8.5;
const CENTRES_AT_ONCE: usize = 16;

/// How far sums over lattices go and how fine they are, so that each errs by at most `error`.
#[derive(Clone, Copy)]
pub struct Fineness {
    /// In deviations.
    pub reach: f64,
    /// The trapezoid rule's step for a standard normal density.
    pub step: f64,
    pub error: Upper,
}

impl Fineness {
    pub fn new(wanted: f64) -> Fineness {
        let level: f64 = (2.01 / wanted.clamp(1e-17, 1e-3)).ln();
        let reach = (30..100).map(|k| f64::from(k) / 10.0).find(|&it| tail(it) < wanted.into());
        let reach: f64 = reach.unwrap_or(10.0);
        let error: Upper = tail(reach).max(Upper::exp(-level) * 2.01);
        Fineness { reach, step: TAU / (2.0 * level).sqrt() / MARGIN, error }
    }
}

/// At least the chance that a standard normal variable is beyond `±reach`.
fn tail(reach: f64) -> Upper {
    Upper::erfc(reach * FRAC_1_SQRT_2 / MARGIN)
}

/// The multiples of `spacing` from `-last` to `last`.
#[derive(Clone, Copy)]
pub struct AxisLattice {
    pub spacing: f64,
    last: isize,
    pub root: f64,
}

/// What a coordinate's lattice must resolve and cover, and the length that its masses are scaled by.
#[derive(Clone, Copy)]
pub struct LatticeExtent {
    /// At most the deviations of the steps that lead to it and from it.
    pub narrowest: f64,
    /// At least that of the paths so far.
    pub spread: f64,
    pub unit: f64,
}

impl AxisLattice {
    /// It keeps the spacing of the lattice `before` if only rounding would change that. `None` if it
    /// has too many points.
    pub fn new(
        LatticeExtent { narrowest, spread, unit }: LatticeExtent,
        fineness: Fineness,
        before: Option<&AxisLattice>,
    ) -> Option<AxisLattice> {
        let widest: f64 = fineness.step * narrowest * FRAC_1_SQRT_2 / MARGIN;
        let is_same = |spacing: &f64| (spacing - widest).abs() < SAME_SPACING * widest;
        let spacing: f64 = before.map(|it| it.spacing).filter(is_same).unwrap_or(widest);
        let last: f64 = (MARGIN * fineness.reach * spread / spacing).ceil();
        (2.0 * last < MAX_POINTS).then(|| AxisLattice {
            spacing,
            last: last as isize,
            root: (spacing / unit).sqrt(),
        })
    }

    pub fn len(self) -> usize {
        2 * self.last as usize + 1
    }

    pub fn positions(self) -> impl Iterator<Item = f64> {
        (-self.last..=self.last).map(move |k| k as f64 * self.spacing)
    }

    /// The midpoints between its points and those of a lattice with the same spacing.
    pub fn midpoints(self, other: AxisLattice) -> AxisLattice {
        AxisLattice { spacing: 0.5 * self.spacing, last: self.last + other.last, ..self }
    }

    /// At least the total mass of values with the Euclidean norm one.
    pub fn mass_of_unit(self) -> f64 {
        MARGIN * (self.len() as f64).sqrt() * self.root
    }

    /// At least the relative error of a normal density with some deviation, between its points and others.
    pub fn rounding(self, deviation: f64, fineness: Fineness) -> Upper {
        let (reach, extent) = (fineness.reach + 2.0, self.last as f64 * self.spacing / deviation);
        Upper::roundoffs(8) * reach * (extent + reach)
    }

    /// The values of a derivative of the normal density in its centre, times the deviation to that order.
    pub fn start(self, deviation: f64, order: usize) -> Vec<f64> {
        let value = |position: f64| {
            let distance: f64 = position / deviation;
            hermite(order, distance) * standard_normal(distance) * self.spacing
                / deviation
                / self.root
        };
        self.positions().map(value).collect()
    }

    /// Functions on a `source` lattice, after a normal step onto this one.
    pub fn after_step(self, source: AxisLattice, step: NormalStep, columns: View) -> Matrix {
        let NormalStep { mean, deviation, reach } = step;
        let origin = |row: isize| row as f64 * self.spacing - mean;
        let radius: f64 = MARGIN * reach * deviation + self.spacing;
        let band = |row: isize| {
            let [low, high] = [-radius, radius].map(|it| (origin(row) + it) / source.spacing);
            low.ceil() as isize..=high.floor() as isize
        };
        let (scale, inverse) =
            (self.spacing / deviation * source.root / self.root, deviation.recip());
        let entry = |row: isize, column: isize| {
            scale * standard_normal((origin(row) - column as f64 * source.spacing) * inverse)
        };
        if source.spacing != self.spacing {
            return banded(source, self, columns, band, entry);
        }
        // All rows are the middle one, shifted.
        let (first, last) = band(0).into_inner();
        let middle: Vec<f64> = band(0).map(|column| entry(0, column)).collect();
        let entry = |row: isize, column: isize| middle[(column - row - first) as usize];
        banded(source, self, columns, |row| row + first..=row + last, entry)
    }

    /// The same without a mean, from a lattice with the same spacing, and with a factor at each of the
    /// [midpoints](Self::midpoints).
    pub fn across_date(
        self,
        source: AxisLattice,
        step: NormalStep,
        factors: &[f64],
        columns: View,
    ) -> Matrix {
        let weights: Vec<f64> = self.weights(step);
        let radius = weights.len() as isize - 1;
        let entry = |row: isize, column: isize| {
            weights[row.abs_diff(column)]
                * factors[(row + column + self.last + source.last) as usize]
        };
        banded(source, self, columns, |row| row - radius..=row + radius, entry)
    }

    /// The masses that a step without a mean carries over each distance within its reach.
    pub fn weights(self, step: NormalStep) -> Vec<f64> {
        let ratio: f64 = self.spacing / step.deviation;
        let radius = (MARGIN * step.reach / ratio).ceil() as usize;
        (0..=radius).map(|k| ratio * standard_normal(k as f64 * ratio)).collect()
    }
}

/// The product of some columns with the matrix from a `source` lattice to a `target`, which has these
/// entries within a `band` of each row.
#[multiversion(targets("x86_64+avx2"))]
fn banded<Band: Fn(isize) -> RangeInclusive<isize>, Entry: Fn(isize, isize) -> f64>(
    source: AxisLattice,
    target: AxisLattice,
    columns: View,
    band: Band,
    entry: Entry,
) -> Matrix {
    let (width, columns) = (columns.ncols(), columns.to_slice().expect("stored row by row"));
    let mut image = Matrix::zeros((target.len(), width));
    for (row, sums) in (-target.last..).zip(entries_mut(&mut image).chunks_exact_mut(width)) {
        let (first, last) = band(row).into_inner();
        for column in first.max(-source.last)..last.min(source.last) + 1 {
            let start: usize = (column + source.last) as usize * width;
            add_scaled(sums, entry(row, column), &columns[start..start + width]);
        }
    }
    image
}

/// A normal step, which is followed for `reach` deviations.
#[derive(Clone, Copy)]
pub struct NormalStep {
    pub mean: f64,
    pub deviation: f64,
    pub reach: f64,
}

/// Normal densities around the points of a lattice, in the problem's own coordinate.
pub struct Gaussians {
    pub centres: Vec<f64>,
    pub density: NormalDensity<'static>,
    /// Covers all that they reach.
    pub span: Span,
}

impl Gaussians {
    pub fn new(grid: AxisLattice, centre: Interval, deviation: f64) -> Gaussians {
        let ((centre, radius), reach) = (centre.ball(), 2.0 * SMOOTHING_REACH * deviation);
        let whole: Interval =
            Interval::point(centre).widened(grid.last as f64 * grid.spacing + reach);
        Gaussians {
            centres: grid.positions().map(|position| centre + position).collect(),
            density: NormalDensity {
                deviation,
                order: 0,
                noise: radius + 8.0 * f64::EPSILON * whole.most(),
                spread: None,
            },
            span: (whole.low, whole.high),
        }
    }

    /// The cells of some data on a span, for integrals against these densities.
    pub fn line(
        &self,
        factor: Program,
        inner: Option<Program>,
        span: Span,
    ) -> Result<Line, Undefined> {
        // A contour for a sum's decay needs cells of a few deviations.
        let cells: f64 =
            if inner.is_some() { (span.1 - span.0) / self.density.deviation / 4.0 } else { 4.0 };
        let ends: Vec<f64> = even_ends(span, cells.ceil().clamp(1.0, 1e3) as usize);
        let detour: Option<f64> = inner.is_some().then_some(2.0 * self.density.deviation);
        Line::new(factor, inner, &ends, detour)
    }

    pub fn measures<'a>(&self, line: &'a Line, span: Span) -> Measures<'a> {
        Measures::new(line, Some(self.density), self.centres.clone(), span)
    }

    /// Holds the mean under each density of a factor, which counts as zero outside `span` unless it is
    /// constant. `sup` is at least its size wherever it counts.
    pub fn means(
        &self,
        factor: &Program,
        span: Span,
        sup: f64,
    ) -> Result<Vec<Interval>, Undefined> {
        if !factor.uses_x {
            return Ok(vec![range(factor, Interval::ZERO); self.centres.len()]);
        }
        let line: Line = self.line(factor.clone(), None, span)?;
        let reach: f64 =
            MARGIN * SMOOTHING_REACH * self.density.deviation + 2.0 * self.density.noise;
        let beyond: f64 = (tail(SMOOTHING_REACH) * sup * 2.0).to_f64();
        let means = self.centres.chunks(CENTRES_AT_ONCE).flat_map(|centres| {
            let near: Interval = closed((centres[0], centres[centres.len() - 1])).widened(reach);
            let values: Interval = range(factor, near);
            if values.is_point() && span.0 <= near.low && near.high <= span.1 {
                return vec![values; centres.len()];
            }
            let measures =
                Measures::new(&line, Some(self.density), centres.to_vec(), (near.low, near.high));
            measures.integrals(1e-15 * sup)
        });
        Ok(means.map(|mean| mean.widened(beyond)).collect())
    }
}
