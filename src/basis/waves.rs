//! The *waves* of a spatial basis, and the coefficients of wavelet expansions in them.
//!
//! The waves are the orthonormal eigenfunctions of `-∂²` whose value vanishes at a zero end and
//! whose slope vanishes at a free one, by rising frequency: sines, cosines, and maybe the constant.

use std::f64::consts::{FRAC_PI_2, SQRT_2};
use std::iter::{repeat_n, successors};
use std::sync::Arc;

use ndarray::s;

use super::cache::Cache;
use super::family::{Family, FamilyRun};
use super::shape::FamilyKind;
use super::{Basis, End, Index, ORDER, power_of_two};
use crate::linalg::{Matrix, Update, View, by_rows, entries, entries_mut, multiply, product};

/// The phases of this many consecutive frequencies come from one sine and cosine.
const PHASE_RUN: usize = 32;

/// For each kind of one level, placed at 0: a row for each function, with its cosine coefficients
/// and then as many sine coefficients.
type Transforms = Vec<(FamilyKind, Matrix)>;
static TRANSFORMS: Cache<(Basis, u32, usize), Transforms> = Cache::new(96 << 20);
/// The same for a family in its place, with just the sines or cosines that are wanted.
static PLACED: Cache<(Basis, Family, usize, [bool; 2]), Matrix> = Cache::new(16 << 20);

impl Basis {
    /// Whether the constant is a wave. It is then the first one, and the basis function 0.
    pub fn has_constant(self) -> bool {
        !self.ends().contains(&End::Zero)
    }

    /// The frequency of a wave.
    pub fn frequency(self, wave: usize) -> f64 {
        let Some(wave) = wave.checked_sub(usize::from(self.has_constant())) else { return 0.0 };
        FRAC_PI_2 * self.quarter_turns(wave / self.multiplicity()) as f64
    }

    /// The number of waves whose frequency is at most `most`.
    pub fn wave_count(self, most: f64) -> usize {
        let (first, step) = (self.quarter_turns(0), self.quarter_turns(1) - self.quarter_turns(0));
        let frequencies = ((most / FRAC_PI_2 + (step - first) as f64) / step as f64) as usize;
        frequencies.saturating_mul(self.multiplicity()).saturating_add(self.has_constant().into())
    }

    /// `exp(-rate ω²)` for each wave. The frequencies are evenly spaced, so that takes few exponentials.
    pub fn wave_decays(self, rate: f64) -> impl Iterator<Item = f64> {
        let square = |number: usize| (FRAC_PI_2 * self.quarter_turns(number) as f64).powi(2);
        let (rise, bend) = (square(1) - square(0), square(2) - 2.0 * square(1) + square(0));
        let [weight, factor, change] = [square(0), rise, bend].map(|part| (-rate * part).exp());
        let weights = successors(Some((weight, factor)), move |(w, f)| Some((w * f, f * change)));
        (self.has_constant().then_some(1.0).into_iter())
            .chain(weights.flat_map(move |(weight, _)| repeat_n(weight, self.multiplicity())))
    }

    /// A wave's value at the left (side 0) or right end, if that end is free; or else 0.
    pub fn wave_at_end(self, wave: usize, side: usize) -> f64 {
        match (self.ends()[side], self.has_constant() && wave == 0) {
            (End::Free, true) => 1.0,
            (End::Free, false) if side * wave % 2 == 1 => -SQRT_2,
            (End::Free, false) => SQRT_2,
            _ => 0.0,
        }
    }

    /// For each column `f` of `frame` a row: `∫ f e` for the first `count` waves `e`, and then, if
    /// they are asked for, as many `∫ f e'`.
    pub fn wave_coefficients(
        self,
        indices: &[Index],
        frame: View,
        count: usize,
        slopes: bool,
    ) -> Matrix {
        let (skipped, multiplicity) = (usize::from(self.has_constant()), self.multiplicity());
        let frequencies = count.saturating_sub(skipped).div_ceil(multiplicity);
        let starts_with_cosine = self.ends()[0] != End::Zero;
        let both = slopes || self.is_periodic();
        let wanted = [both || !starts_with_cosine, both || starts_with_cosine];
        let found: Matrix = self.transform(indices, frame, frequencies, wanted);
        let width: usize = count * (1 + usize::from(slopes));
        let mut result = Matrix::zeros((frame.ncols(), width));
        if skipped == 1 && count > 0 && indices.first() == Some(&0) {
            result.column_mut(0).assign(&frame.row(0));
        }
        let rows = entries_mut(&mut result).chunks_mut(width.max(1));
        for (row, found) in rows.zip(entries(&found).chunks(found.ncols().max(1))) {
            let (sines, cosines) = (found, &found[frequencies * usize::from(both)..]);
            for member in 0..multiplicity {
                let (values, others, sign) = if starts_with_cosine && member == 0 {
                    (cosines, sines, -1.0)
                } else {
                    (sines, cosines, 1.0)
                };
                for (k, wave) in (skipped + member..count).step_by(multiplicity).enumerate() {
                    row[wave] = values[k];
                    if slopes {
                        let frequency: f64 = FRAC_PI_2 * self.quarter_turns(k) as f64;
                        row[count + wave] = sign * frequency * others[k];
                    }
                }
            }
        }
        result
    }

    /// The positive frequency with this number, in multiples of `π/2`.
    fn quarter_turns(self, number: usize) -> u64 {
        let [left, right] = self.ends();
        2 * (self.multiplicity() * (number + 1)) as u64 - u64::from(left != right)
    }

    /// The waves to a positive frequency.
    fn multiplicity(self) -> usize {
        1 + usize::from(self.is_periodic())
    }

    /// For each column a row: its coefficients in the `wanted` ones of `√2 sin` and `√2 cos`, each
    /// for the first `count` positive frequencies.
    fn transform(self, indices: &[Index], frame: View, count: usize, wanted: [bool; 2]) -> Matrix {
        let width = count * wanted.iter().filter(|&&wanted| wanted).count();
        let mut result = Matrix::zeros((frame.ncols(), width));
        for run in FamilyRun::split(self, indices).into_iter().filter(|_| count > 0) {
            let table: Arc<Matrix> = PLACED.get((self, run.family, count, wanted), || {
                let table: Matrix = placed(self, run.family, count, wanted);
                let bytes = table.len() * size_of::<f64>();
                (table, bytes)
            });
            let mut rows = Matrix::zeros((table.nrows(), frame.ncols()));
            for (position, member) in run.members() {
                rows.row_mut(member).assign(&frame.row(position as usize));
            }
            multiply(result.view_mut(), Update::Add, 1.0, rows.t(), table.view());
        }
        result
    }
}

/// A shift by `a` multiplies `∫ ψ exp(iωx)` by `exp(iωa)`.
fn placed(basis: Basis, family: Family, count: usize, [sines, cosines]: [bool; 2]) -> Matrix {
    let stored = count.next_power_of_two();
    let transforms: Arc<Transforms> = TRANSFORMS.get((basis, family.piece_level(), stored), || {
        let all: Transforms = transforms(basis, family.piece_level(), stored);
        let bytes: usize = all.iter().map(|(_, rows)| rows.len() * size_of::<f64>()).sum();
        (all, bytes)
    });
    let (_, rows) = transforms.iter().find(|(kind, _)| *kind == family.kind).expect("in space");
    let [sin, cos] = phases(basis, family.first_cell(), family.level, count);
    let mut table: Vec<f64> = Vec::new();
    for row in entries(rows).chunks(2 * stored) {
        let terms = || row.iter().zip(&row[stored..]).zip(sin.iter().zip(&cos));
        if sines {
            table.extend(
                terms().map(|((real, imaginary), (sin, cos))| real * sin + imaginary * cos),
            );
        }
        if cosines {
            table.extend(
                terms().map(|((real, imaginary), (sin, cos))| real * cos - imaginary * sin),
            );
        }
    }
    by_rows(table.len() / rows.nrows(), table)
}

/// The sines and the cosines of `ω position / 2^level`, for the first `count` positive frequencies.
fn phases(basis: Basis, position: u64, level: u32, count: usize) -> [Vec<f64>; 2] {
    // Whole turns are taken off in integers.
    let turn = |quarters: u64| {
        let reduced: u128 = (u128::from(quarters) * u128::from(position)) % (4 << level);
        libm::sincos(FRAC_PI_2 * reduced as f64 * power_of_two(-(level as i32)))
    };
    let quarters = |number: usize| basis.quarter_turns(number);
    let steps: Vec<(f64, f64)> = (0..PHASE_RUN.min(count)).map(|k| turn(quarters(k))).collect();
    let [mut sines, mut cosines] = [(); 2].map(|_| Vec::with_capacity(count + PHASE_RUN));
    for (sin, cos) in (0..count).step_by(PHASE_RUN).map(|k| turn(quarters(k) - quarters(0))) {
        sines.extend(steps.iter().map(|step| sin * step.1 + cos * step.0));
        cosines.extend(steps.iter().map(|step| cos * step.1 - sin * step.0));
    }
    sines.truncate(count);
    cosines.truncate(count);
    [sines, cosines]
}

/// On piece `p` of width `h`, the orthonormal Legendre polynomial `m` has
/// `∫ P exp(iωx) = √(h (2m + 1)) i^m j_m(z) exp(iz (2p + 1))`, with `z = ωh/2`.
fn transforms(basis: Basis, piece_level: u32, count: usize) -> Transforms {
    let ends: [End; 2] = basis.ends();
    let kinds: &[FamilyKind] = match piece_level {
        1 | 2 => &[FamilyKind::whole(ends)[2 - piece_level as usize]],
        _ => &[
            FamilyKind::Cell,
            FamilyKind::Knot,
            FamilyKind::beside(ends[0], 0),
            FamilyKind::beside(ends[1], 1),
        ],
    };
    let width = power_of_two(-(piece_level as i32));
    let [sin, cos] = phases(basis, 1, piece_level + 1, count);
    let bessel: Vec<[f64; ORDER]> = (0..count)
        .map(|k| {
            spherical_bessel(
                0.5 * FRAC_PI_2 * width * basis.quarter_turns(k) as f64,
                (sin[k], cos[k]),
            )
        })
        .collect();
    let rows: usize = kinds.iter().map(|kind| kind.shape().values.ncols()).max().unwrap_or(0);
    let mut table = Matrix::zeros((rows, 2 * count));
    for (piece, block) in (0..).zip(entries_mut(&mut table).chunks_mut(ORDER * 2 * count)) {
        let [sin, cos] = phases(basis, 2 * piece + 1, piece_level + 1, count);
        for (m, row) in block.chunks_mut(2 * count).enumerate() {
            let scale = SQRT_2 * (width * (2 * m + 1) as f64).sqrt();
            let (a, b) = [(1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0)][m % 4];
            for k in 0..count {
                let size = scale * bessel[k][m];
                row[k] = size * (a * cos[k] - b * sin[k]);
                row[count + k] = size * (a * sin[k] + b * cos[k]);
            }
        }
    }
    let transform = |&kind: &FamilyKind| {
        let values: &Matrix = &kind.shape().values;
        (kind, product(values.view(), table.slice(s![..values.ncols(), ..])))
    };
    kinds.iter().map(transform).collect()
}

/// `j_0(z)` to `j_6(z)`, by `j_{m-1} + j_{m+1} = (2m + 1) j_m / z` in its stable direction.
fn spherical_bessel(z: f64, (sin, cos): (f64, f64)) -> [f64; ORDER] {
    let mut values: [f64; ORDER] = [0.0; ORDER];
    let factor = |m: usize| (2 * m + 1) as f64 / z;
    if z > 6.0 {
        values[0] = sin / z;
        values[1] = (values[0] - cos) / z;
        (1..ORDER - 1).for_each(|m| values[m + 1] = factor(m) * values[m] - values[m - 1]);
        return values;
    }
    // j_m(z) = z^m / (2m + 1)!! Σ_n (-z²/2)^n / (n! (2m + 3) (2m + 5) ... (2m + 2n + 1)).
    for m in [ORDER - 1, ORDER - 2] {
        let (mut term, mut n): (f64, usize) = ((1..=m).map(|i| 1.0 / factor(i)).product(), 0);
        while term.abs() > 0.1 * f64::EPSILON * values[m].abs() {
            values[m] += term;
            n += 1;
            term *= -0.5 * z * z / (n * (2 * (m + n) + 1)) as f64;
        }
    }
    (1..ORDER - 1).rev().for_each(|m| values[m - 1] = factor(m) * values[m] - values[m + 1]);
    values
}
