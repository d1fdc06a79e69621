//! The exponential of a linear map applied to a vector, by Arnoldi's method.

use ndarray::s;

use crate::linalg::{Matrix, add_scaled, dot, entries, entries_mut, largest, product};

const MAX_STEPS: usize = 40;
/// Taylor's series takes so many terms once the norm is at most one half.
const TAYLOR_TERMS: usize = 12;
/// How often a time may be halved for a Krylov space that is too small.
const MAX_HALVINGS: usize = 6;

/// `exp(time · map) start`, to about a share `accuracy`. Also returns by how much the map's values
/// on the Krylov space exceed that on `start`.
pub fn exponential(
    map: &impl Fn(&Matrix) -> Matrix,
    start: &Matrix,
    time: f64,
    accuracy: f64,
) -> (Matrix, f64) {
    within(map, start, (time, accuracy), MAX_HALVINGS)
}

fn within(
    map: &impl Fn(&Matrix) -> Matrix,
    start: &Matrix,
    (time, accuracy): (f64, f64),
    halvings: usize,
) -> (Matrix, f64) {
    let norm: f64 = dot(entries(start), entries(start)).sqrt();
    if !norm.is_normal() {
        return (start.clone(), 0.0);
    }
    let (mut basis, mut hessenberg) =
        (vec![start / norm], Matrix::zeros((MAX_STEPS + 1, MAX_STEPS)));
    // The size of the next term of Taylor's series, which says when a check is worth its cost.
    let mut term: f64 = 1.0;
    loop {
        let count: usize = basis.len();
        let mut next: Matrix = map(&basis[count - 1]);
        for (k, known) in basis.iter().enumerate() {
            let part: f64 = dot(entries(known), entries(&next));
            add_scaled(entries_mut(&mut next), -part, entries(known));
            hessenberg[[k, count - 1]] = time * part;
        }
        let rest: f64 = dot(entries(&next), entries(&next)).sqrt();
        term *= (time * rest).abs() / count as f64;
        let is_whole: bool = count == start.len() || !(time * rest).is_normal();
        if is_whole || term < 100.0 * accuracy || count.is_multiple_of(4) {
            let small = hessenberg.slice(s![..count, ..count]);
            let weights: Vec<f64> = first_column_of_exponential(small.to_owned());
            let error: f64 = (time * rest * weights[count - 1]).abs() / count as f64;
            let is_done: bool = is_whole || error <= accuracy * largest(weights.iter().copied());
            if is_done || error.is_nan() || (count == MAX_STEPS && halvings == 0) {
                let mut sum = Matrix::zeros(start.dim());
                basis
                    .iter()
                    .zip(weights)
                    .for_each(|(vector, weight)| sum.scaled_add(norm * weight, vector));
                let spread: f64 =
                    small.diag().fold(0.0, |most, entry| most.max(entry - small[[0, 0]]));
                return (sum, spread / time.abs());
            }
            if count == MAX_STEPS {
                let (middle, _) = within(map, start, (0.5 * time, accuracy), halvings - 1);
                return within(map, &middle, (0.5 * time, accuracy), halvings - 1);
            }
        }
        hessenberg[[count, count - 1]] = time * rest;
        basis.push(next / rest);
    }
}

/// By scaling and squaring, after the first diagonal entry is taken out.
fn first_column_of_exponential(mut matrix: Matrix) -> Vec<f64> {
    let (size, shift) = (matrix.nrows(), matrix[[0, 0]]);
    matrix.diag_mut().mapv_inplace(|entry| entry - shift);
    let norm: f64 = largest(
        matrix
            .rows()
            .into_iter()
            .map(|row| row.fold(0.0, |sum, it| sum + it.abs()))
            .collect::<Vec<f64>>(),
    );
    let squarings: i32 = (libm::log2(norm).ceil() + 1.0).clamp(0.0, 60.0) as i32;
    matrix /= 2f64.powi(squarings);
    let mut sum = Matrix::eye(size);
    for degree in (1..=TAYLOR_TERMS).rev() {
        sum = product(matrix.view(), sum.view()) / degree as f64;
        sum.diag_mut().mapv_inplace(|entry| entry + 1.0);
    }
    sum *= libm::exp(shift / 2f64.powi(squarings));
    (0..squarings).for_each(|_| sum = product(sum.view(), sum.view()));
    sum.column(0).to_vec()
}
