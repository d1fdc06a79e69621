//! Checks against published values and against quadrature that shares no code with the matrices.

mod enclosure;
mod expansions;
mod functions;
mod images;
mod matrices;
mod riesz;

use super::*;
use crate::linalg::Matrix;

const PERIODIC: Basis = Basis::space([End::Inner; 2]);
const SPATIAL: [Basis; 5] = [
    Basis::SPACE,
    Basis::space([End::Free; 2]),
    Basis::space([End::Zero, End::Free]),
    Basis::space([End::Free, End::Zero]),
    PERIODIC,
];

fn bases() -> impl Iterator<Item = Basis> {
    SPATIAL.into_iter().chain([1, 3].map(Basis::time))
}

/// All functions below a level.
fn uniform(basis: Basis, level: u32) -> Vec<Index> {
    (0..basis.wavelet_start(level)).collect()
}

/// The scaling functions, and all wavelets within `radius` cells of a point, down to a level.
fn graded(basis: Basis, point: u64, radius: u64, last_level: u32) -> Vec<Index> {
    let around = |level: u32| {
        let reach = (radius << (GRID_LEVEL - level)).max(1);
        let end = (point + reach).min(GRID_END);
        let range = basis.overlapping(Support { start: point.saturating_sub(reach), end }, level);
        basis.continuation(&range).chain(range)
    };
    let all = basis.scaling_indices().chain((0..=last_level).flat_map(around));
    Vec::from_iter(all.collect::<std::collections::BTreeSet<Index>>())
}

/// About `size` functions near an end or a dyadic point, with gaps and broken families.
fn random_set(basis: Basis, random: &mut fastrand::Rng, point: u64, size: usize) -> Vec<Index> {
    let last_level = [4, 8, 20, MAX_LEVEL][random.usize(..4)];
    let mut set = graded(basis, point, random.u64(0..2), last_level);
    let share = size as f64 / set.len() as f64;
    set.retain(|_| random.f64() < share);
    set
}

fn random_point(random: &mut fastrand::Rng) -> u64 {
    let level = [0, 0, 1, 2, 3, 5, 12, GRID_LEVEL][random.usize(..8)];
    random.u64(0..=1 << level) << (GRID_LEVEL - level)
}

/// A derivative of an orthonormal Legendre polynomial, from its monomial coefficients about 1/2.
fn legendre_derivative(degree: usize, order: usize, x: f64) -> f64 {
    const CLASSICAL: [[f64; 7]; 7] = [
        [16.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0],
        [0.0, 16.0, 0.0, 0.0, 0.0, 0.0, 0.0],
        [-8.0, 0.0, 24.0, 0.0, 0.0, 0.0, 0.0],
        [0.0, -24.0, 0.0, 40.0, 0.0, 0.0, 0.0],
        [6.0, 0.0, -60.0, 0.0, 70.0, 0.0, 0.0],
        [0.0, 30.0, 0.0, -140.0, 0.0, 126.0, 0.0],
        [-5.0, 0.0, 105.0, 0.0, -315.0, 0.0, 231.0],
    ];
    let falling = |k: usize| [1, 2 * k, 4 * k * k.saturating_sub(1)][order] as f64;
    let horner = |sum: f64, k: usize| sum * (2.0 * x - 1.0) + CLASSICAL[degree][k] * falling(k);
    (order..=degree).rev().fold(0.0, horner) / 16.0 * ((2 * degree + 1) as f64).sqrt()
}

/// A derivative of the first function of `f` on its cell `k`, at the local coordinate `x`.
fn derivative_at(f: &Piecewise, k: usize, order: usize, x: f64) -> f64 {
    let scale = (1u64 << f.cells[k].level) as f64;
    let term = |m: usize| f.coefficients[[7 * k + m, 0]] * legendre_derivative(m, order, x);
    (0..7).map(term).sum::<f64>() * scale.sqrt() * scale.powi(order as i32)
}

/// `∫ f^(a) g^(b)`, by Gauss quadrature on the finer of each two overlapping cells.
fn integral(f: &Piecewise, a: usize, g: &Piecewise, b: usize) -> f64 {
    static RULE: std::sync::LazyLock<(Vec<f64>, Vec<f64>)> =
        std::sync::LazyLock::new(|| gauss_legendre(7));
    let mut sum = 0.0;
    for (i, p) in f.cells.iter().map(|cell| cell.support()).enumerate() {
        for (j, q) in g.cells.iter().map(|cell| cell.support()).enumerate() {
            if !p.overlaps(q) {
                continue;
            }
            let (start, width) = (p.start.max(q.start), (p.end - p.start).min(q.end - q.start));
            for (x, weight) in RULE.0.iter().zip(&RULE.1) {
                let local = |s: Support| {
                    ((start - s.start) as f64 + x * width as f64) / (s.end - s.start) as f64
                };
                let value = derivative_at(f, i, a, local(p)) * derivative_at(g, j, b, local(q));
                sum += value * weight * width as f64 / GRID_END as f64;
            }
        }
    }
    sum
}

/// The matrix of `∫ row^(a) column^(b)`.
fn quadrature(basis: Basis, rows: &[Index], a: usize, columns: &[Index], b: usize) -> Matrix {
    let [rows, columns] =
        [rows, columns].map(|set| set.iter().map(|&i| basis.piecewise(i)).collect::<Vec<_>>());
    Matrix::from_shape_fn((rows.len(), columns.len()), |(i, j)| {
        integral(&rows[i], a, &columns[j], b)
    })
}

/// The L2 norms of a derivative, or 1 where that is more.
fn norms(basis: Basis, set: &[Index], order: usize) -> Vec<f64> {
    let norm = |f: Piecewise| integral(&f, order, &f, order).sqrt().max(1.0);
    set.iter().map(|&index| norm(basis.piecewise(index))).collect()
}

/// The largest difference of two matrices, relative to the scales of rows and columns.
fn scaled_distance(a: &Matrix, b: &Matrix, rows: &[f64], columns: &[f64]) -> f64 {
    let difference = a - b;
    assert!(difference.iter().all(|x| x.is_finite()));
    let scaled = difference.indexed_iter().map(|((i, j), x)| x.abs() / (rows[i] * columns[j]));
    scaled.fold(0.0, f64::max)
}
