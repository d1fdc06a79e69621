//! The exponential of a linear map applied to a vector, by Arnoldi's method.

use std::time::Instant;

use multiversion::multiversion;
use ndarray::s;

use crate::linalg::{Matrix, add_scaled, dot, entries, entries_mut, largest, owned, product};

const MAX_STEPS: usize = 32;
/// Taylor's series takes so many terms once the norm is at most one half.
const TAYLOR_TERMS: usize = 12;
/// How many spaces may follow each other.
const MAX_RESTARTS: usize = 24;
/// The factor by which a time is cut that a space does not reach, and how often.
const SHORTENING: (f64, usize) = (0.7, 20);

/// What a flow is to meet.
#[derive(Clone, Copy)]
pub struct Effort {
    /// About the share by which it may err.
    pub accuracy: f64,
    /// From then on every flow fails. That suits only work whose failure is not made use of.
    pub deadline: Option<Instant>,
}

pub struct Flow {
    pub states: Vec<Matrix>,
    /// By how much the map's values on the Krylov spaces exceed that on the start.
    pub spread: f64,
}

struct KrylovSpace {
    norm: f64,
    basis: Vec<Matrix>,
    hessenberg: Matrix,
    /// The norm of what the map makes of the last vector outside the space.
    rest: f64,
    accuracy: f64,
}

/// `exp(time · map) start` at some `times` of one sign and rising size.
/// `None` if that overflows, or takes too long.
pub fn flow(
    map: &impl Fn(&Matrix) -> Matrix,
    start: Matrix,
    times: &[f64],
    Effort { accuracy, deadline }: Effort,
) -> Option<Flow> {
    let (mut found, end) = (Flow { states: Vec::new(), spread: 0.0 }, *times.last()?);
    let (mut origin, mut now) = (start, 0.0);
    for _ in (0..MAX_RESTARTS).take_while(|_| deadline.is_none_or(|it| Instant::now() < it)) {
        let (space, mut last) = KrylovSpace::new(map, origin, end - now, accuracy)?;
        found.spread = found.spread.max(space.spread());
        let reached = times[found.states.len()..]
            .iter()
            .map_while(|&time| if time == end { last.take() } else { space.weights(time - now) });
        found.states.extend(reached.map(|weights| space.combined(&weights)));
        let Some(next) = times.get(found.states.len()) else { return Some(found) };
        let mut step: f64 = next - now;
        let weights: Vec<f64> = (0..SHORTENING.1).find_map(|_| {
            step *= SHORTENING.0;
            space.weights(step)
        })?;
        (origin, now) = (space.combined(&weights), now + step);
    }
    None
}

impl KrylovSpace {
    /// With the weights for this `time`, unless the largest space falls short of it.
    fn new(
        map: &impl Fn(&Matrix) -> Matrix,
        start: Matrix,
        time: f64,
        accuracy: f64,
    ) -> Option<(KrylovSpace, Option<Vec<f64>>)> {
        let norm: f64 = dot(entries(&start), entries(&start)).sqrt().max(f64::MIN_POSITIVE);
        let (basis, hessenberg) = (vec![start / norm], Matrix::zeros((MAX_STEPS, MAX_STEPS)));
        let mut space = KrylovSpace { norm, basis, hessenberg, rest: 0.0, accuracy };
        // The size of the next term of Taylor's series, which says when a check is worth its cost.
        let mut term: f64 = 1.0;
        loop {
            let count: usize = space.basis.len();
            let mut next: Matrix = map(&space.basis[count - 1]);
            for (k, known) in space.basis.iter().enumerate() {
                space.hessenberg[[k, count - 1]] = take_off(entries_mut(&mut next), entries(known));
            }
            let rest: f64 = dot(entries(&next), entries(&next)).sqrt();
            if !(norm * rest).is_finite() {
                return None;
            }
            space.rest = if count == next.len() || !rest.is_normal() { 0.0 } else { rest };
            term *= (time * space.rest).abs() / count as f64;
            if term < 100.0 * accuracy || count.is_multiple_of(4) {
                let weights: Option<Vec<f64>> = space.weights(time);
                if weights.is_some() || count == MAX_STEPS || space.rest == 0.0 {
                    return Some((space, weights));
                }
            }
            space.hessenberg[[count, count - 1]] = rest;
            next *= rest.recip();
            space.basis.push(next);
        }
    }

    /// Those of the basis after a time, if they are accurate.
    fn weights(&self, time: f64) -> Option<Vec<f64>> {
        let count: usize = self.basis.len();
        let weights: Vec<f64> =
            first_column_of_exponential(owned(self.hessenberg.slice(s![..count, ..count])) * time);
        let error: f64 = (time * self.rest * weights[count - 1]).abs() / count as f64;
        let size: f64 = largest(weights.iter().copied());
        (size.is_finite() && error <= self.accuracy * size).then_some(weights)
    }

    fn combined(&self, weights: &[f64]) -> Matrix {
        let mut sum = Matrix::zeros(self.basis[0].dim());
        for (vector, weight) in self.basis.iter().zip(weights) {
            add_scaled(entries_mut(&mut sum), self.norm * weight, entries(vector));
        }
        sum
    }

    fn spread(&self) -> f64 {
        let diagonal = (0..self.basis.len()).map(|k| self.hessenberg[[k, k]]);
        diagonal.fold(0.0, |most, entry| most.max(entry - self.hessenberg[[0, 0]]))
    }
}

/// Takes a vector's part along a `unit` one off it, and returns its size.
#[multiversion(targets("x86_64+avx2"))]
fn take_off(vector: &mut [f64], unit: &[f64]) -> f64 {
    let ((first, first_rest), (second, second_rest)) =
        (vector.as_chunks::<16>(), unit.as_chunks::<16>());
    let mut sums: [f64; 16] = [0.0; 16];
    for (a, b) in first.iter().zip(second) {
        for k in 0..16 {
            sums[k] += a[k] * b[k];
        }
    }
    let part: f64 = sums.iter().sum::<f64>() + dot(first_rest, second_rest);
    add_scaled(vector, -part, unit);
    part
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
