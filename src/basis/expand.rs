//! The wavelet expansion of a piecewise polynomial, to a tolerance.
//!
//! Finitely many families meet a cell on which the function is no polynomial. All other coefficients
//! lie in chains under its break points, and follow from the jumps there.

use ndarray::Axis;

use super::family::{Family, grid_level, ordinals_meeting};
use super::piecewise::Pyramid;
use super::{Basis, Cell, GRID_END, GRID_LEVEL, Index, MAX_LEVEL, ORDER, Piecewise, power_of_two};
use crate::linalg::{Matrix, product};

/// The share of the squared tolerance that the infinite ends of all chains may take together.
const CHAIN_SHARE: f64 = 1.0 / 16.0;
/// Covers the rounding of a sum of squares.
const ROUNDING: f64 = 1.0 + 1e-12;

/// A part of a wavelet expansion.
#[derive(Clone, Debug)]
pub struct Expansion {
    /// Whole families, at least one.
    pub indices: Vec<Index>,
    /// The exact coefficients, with a row for each index and a column for each function.
    pub coefficients: Matrix,
    /// At least the L2 norm of all that is left out, over all columns.
    pub remainder: f64,
}

/// The coefficients found so far. Energies are sums of squares in units of `unit²`, which keeps them
/// within range.
struct Parts {
    basis: Basis,
    unit: f64,
    blocks: Vec<FamilyBlock>,
    omitted_energy: f64,
}

struct FamilyBlock {
    family: Family,
    coefficients: Matrix,
    energy: f64,
}

impl Basis {
    /// Few families that leave a remainder of at most `tolerance`, unless `MAX_LEVEL` prevents it.
    pub fn expand(self, f: &Piecewise, tolerance: f64) -> Expansion {
        let unit: f64 = f.coefficients.fold(f64::MIN_POSITIVE, |most, c| most.max(c.abs()));
        let budget = (tolerance / unit / (ROUNDING * ROUNDING)).powi(2);
        let mut parts = Parts { basis: self, unit, blocks: Vec::new(), omitted_energy: 0.0 };
        let mut pyramid = Pyramid::new(f);
        for family in self.unchained_families(f, &pyramid) {
            parts.add(family, pyramid.coefficients(family));
        }
        let mut points: Vec<u64> =
            f.cells.iter().flat_map(|cell| [cell.support().start, cell.support().end]).collect();
        points.dedup();
        if self.is_periodic() && points.first() == Some(&0) && points.last() == Some(&GRID_END) {
            points.pop();
        }
        for &point in &points {
            let level = self.chain_start(point, &pyramid);
            let jumps: Matrix = jumps(self, point, level, &mut pyramid, f.coefficients.ncols());
            parts.add_chain(point, level, jumps, CHAIN_SHARE * budget / points.len() as f64);
        }
        parts.select(budget)
    }

    /// The families whose coefficients do not follow from jumps, sorted.
    fn unchained_families(self, f: &Piecewise, pyramid: &Pyramid) -> Vec<Family> {
        let coarsest = self.coarsest_level();
        let mut families: Vec<Family> = vec![Family::scaling(self, 0)];
        if coarsest == 0 {
            families.push(Family::wavelets(self, 0, 0));
        }
        for cell in &f.cells {
            let ordinals = ordinals_meeting(cell.support(), coarsest);
            families.extend(ordinals.map(|ordinal| Family::scaling(self, ordinal)));
        }
        for cell in pyramid.split_cells().filter(|cell| cell.level >= coarsest) {
            let ordinals = ordinals_meeting(cell.support(), cell.level);
            families.extend(ordinals.map(|ordinal| Family::wavelets(self, cell.level, ordinal)));
        }
        families.sort_unstable();
        families.dedup();
        families
    }

    /// The first level with wavelets anchored at `point` and only polynomials beside it.
    fn chain_start(self, point: u64, pyramid: &Pyramid) -> u32 {
        let first = grid_level(point).max(self.coarsest_level()).max(1);
        let is_polynomial =
            |level: &u32| !beside(self, point, *level).any(|(cell, _)| pyramid.is_split(cell));
        (first..GRID_LEVEL).find(is_polynomial).unwrap_or(GRID_LEVEL)
    }
}

/// The cells of `level` that touch a point of its grid, with -1 for the left and 1 for the right.
fn beside(basis: Basis, point: u64, level: u32) -> impl Iterator<Item = (Cell, f64)> {
    let position = point >> (GRID_LEVEL - level);
    let cell = |position: u64| Cell { level, position: position % (1 << level) };
    let left = (point > 0 || basis.is_periodic()).then(|| (cell(position.wrapping_sub(1)), -1.0));
    left.into_iter().chain((point < GRID_END || basis.is_periodic()).then(|| (cell(position), 1.0)))
}

/// The jumps of value (row 0) and slope (row 1), once the cells of `level` are dilated to unit width.
fn jumps(basis: Basis, point: u64, level: u32, pyramid: &mut Pyramid, columns: usize) -> Matrix {
    let mut jumps = Matrix::zeros((2, columns));
    for (cell, side) in beside(basis, point, level) {
        let ends = Matrix::from_shape_fn((2, ORDER), |(order, m)| {
            let value = (-side).powi(m as i32) * ((2 * m + 1) as f64).sqrt();
            if order == 0 { side * value } else { -value * (m * (m + 1)) as f64 }
        });
        if let Some(coefficients) = pyramid.on(cell) {
            jumps += &product(ends.view(), coefficients.view());
        }
    }
    jumps
}

impl Parts {
    fn energy<'a>(&self, entries: impl IntoIterator<Item = &'a f64>) -> f64 {
        entries.into_iter().map(|entry| (entry / self.unit).powi(2)).sum()
    }

    fn add(&mut self, family: Family, coefficients: Matrix) {
        let energy = self.energy(&coefficients);
        if family.level > MAX_LEVEL {
            self.omitted_energy += energy;
        } else {
            self.blocks.push(FamilyBlock { family, coefficients, energy });
        }
    }

    /// Adds a chain's families from `first_level` until the energy of the rest is within `budget`.
    fn add_chain(&mut self, point: u64, first_level: u32, jumps: Matrix, budget: f64) {
        let responses = &Family::anchored(self.basis, first_level, point).kind.shape().responses;
        let moments = |halvings: u32| {
            let ratio = power_of_two(-(halvings as i32));
            Matrix::from_shape_fn((responses.len(), 2), |(member, order)| {
                ratio.sqrt() * [responses[member].step, ratio * responses[member].ramp][order]
            })
        };
        // No wavelet sees both jumps, so the energy is that of two geometric series.
        let first: Matrix = moments(0);
        let [mut steps, mut ramps] = [(0, 2.0), (1, 8.0 / 7.0)].map(|(order, series)| {
            series * first.column(order).dot(&first.column(order)) * self.energy(jumps.row(order))
        });
        let mut level = first_level;
        while level <= MAX_LEVEL && steps + ramps > budget {
            let coefficients = product(moments(level - first_level).view(), jumps.view());
            self.add(Family::anchored(self.basis, level, point), coefficients);
            (level, steps, ramps) = (level + 1, steps / 2.0, ramps / 8.0);
        }
        self.omitted_energy += steps + ramps;
    }

    /// Drops the smallest blocks while all that is left out stays within `budget`.
    fn select(mut self, budget: f64) -> Expansion {
        // Where the tolerance is out of reach, what is negligible beside the rest still goes.
        let budget: f64 = if self.omitted_energy > budget {
            self.omitted_energy * (1.0 + CHAIN_SHARE)
        } else {
            budget
        };
        self.blocks.sort_by(|a, b| b.energy.total_cmp(&a.energy));
        while let [_, .., smallest] = &self.blocks[..]
            && self.omitted_energy + smallest.energy <= budget
        {
            self.omitted_energy += smallest.energy;
            self.blocks.pop();
        }
        self.blocks.sort_by_key(|block| block.family);
        let mut coefficients = Matrix::zeros((0, self.blocks[0].coefficients.ncols()));
        let mut indices: Vec<Index> = Vec::new();
        for block in &self.blocks {
            indices.extend(block.family.indices(self.basis));
            coefficients.append(Axis(0), block.coefficients.view()).expect("equal widths");
        }
        let remainder = self.omitted_energy.sqrt() * self.unit * ROUNDING;
        Expansion { indices, coefficients, remainder }
    }
}
