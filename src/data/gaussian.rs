//! The heat kernel of a correlated diffusion, as a tensor with a proved error.
//!
//! The kernel is wrapped around a window of about 16 standard deviations, and built there in sines
//! and cosines. Its correlation matrix is `μ I + Σ b bᵀ`, so it is a product Gaussian that is
//! averaged over normally distributed shifts along each `b`. `docs/proofs/quantity.md` has the bounds.

use std::f64::consts::{SQRT_2, TAU};

use ndarray::s;

use super::cells::{GAUSS, TERMS, width};
use super::monitor::Monitor;
use super::product::{Approximation, ModeVector, add_up, coarsened};
use super::scale::{norm, rounding};
use crate::basis::{Basis, Cell, Expansion, Index, Piecewise};
use crate::equation::HeatKernel;
use crate::formula::NODAL_NORM;
use crate::linalg::{Matrix, entries, product, symmetric_eigenvalues};
use crate::number::{Ball, Magnitude, Upper};
use crate::spacetime::{Fault, TensorSpace};
use crate::tensor::Tensor;

/// The window reaches at least this many standard deviations to either side.
pub const WINDOW_REACH: f64 = 7.5;
/// The most frequencies of a dimension, and shifts to either side. What is left out is counted.
const MAX_TERMS: f64 = 600.0;
/// A smaller pivot ends the factorisation.
const LEAST_PIVOT: f64 = 1e-12;

/// One dimension of the kernel, on the unit interval.
struct KernelWindow {
    deviation: f64,
    /// The window is `count` cells of `level` from the position `first`, which may be negative.
    level: u32,
    first: i64,
    count: i64,
    /// The kernel's centre, from the window's start.
    centre: f64,
    frequencies: usize,
}

impl KernelWindow {
    fn new(space: TensorSpace, kernel: &HeatKernel, mode: usize, cutoff: f64) -> KernelWindow {
        let ((start, end), lag) = (space.domain[mode], kernel.lag);
        let deviation: f64 =
            (2.0 * lag * kernel.diffusion.entry(mode, mode)).sqrt() / (end - start);
        let mean: f64 = (kernel.point[mode] - start - kernel.drift[mode] * lag) / (end - start);
        let level: u32 = (2.0 / deviation).log2().ceil().clamp(0.0, 50.0) as u32;
        let cells: f64 = f64::from(level).exp2();
        let first: f64 = ((mean - WINDOW_REACH * deviation) * cells).floor();
        let count: f64 = ((mean + WINDOW_REACH * deviation) * cells).ceil() - first;
        let frequencies = (cutoff / deviation * count / cells / TAU).ceil().min(MAX_TERMS) as usize;
        let centre: f64 = mean - first / cells;
        KernelWindow {
            deviation,
            level,
            first: first as i64,
            count: count as i64,
            centre,
            frequencies,
        }
    }

    fn period(&self) -> f64 {
        self.count as f64 * width(Cell { level: self.level, position: 0 })
    }

    /// The frequency of function `n`: the constant, and then cosine and sine in turn.
    fn frequency(&self, n: usize) -> f64 {
        TAU * n.div_ceil(2) as f64 / self.period()
    }

    /// The orthonormal functions at a distance from the window's start.
    fn functions(&self, at: f64) -> impl Iterator<Item = f64> {
        (0..=2 * self.frequencies).map(move |n| {
            let (sine, cosine) = (self.frequency(n) * at).sin_cos();
            let wave: f64 = if n == 0 { 1.0 } else { SQRT_2 * [sine, cosine][n % 2] };
            wave / self.period().sqrt()
        })
    }

    /// The Gaussian with `share` of the variance, and its norm.
    fn gaussian(&self, share: f64) -> (ModeVector, f64) {
        let damped = |(n, wave): (usize, f64)| {
            wave * (-0.5 * share * (self.deviation * self.frequency(n)).powi(2)).exp()
        };
        let values: Vec<f64> = self.functions(self.centre).enumerate().map(damped).collect();
        let length: f64 = norm(values.iter().copied());
        let labels: Vec<Index> = (0..values.len() as Index).collect();
        ((labels, values.iter().map(|value| value / length).collect()), length)
    }

    /// Moves the functions of a frame by a number of standard deviations.
    fn shift(&self, frame: &mut Matrix, by: f64) {
        for n in (1..frame.nrows()).step_by(2) {
            let (sine, cosine) = (self.frequency(n) * self.deviation * by).sin_cos();
            for column in 0..frame.ncols() {
                let (a, b) = (frame[[n, column]], frame[[n + 1, column]]);
                frame[[n, column]] = a * cosine - b * sine;
                frame[[n + 1, column]] = a * sine + b * cosine;
            }
        }
    }

    /// An orthonormal frame's functions within the box, and at least the norm of the map's error.
    fn in_wavelets(&self, basis: Basis, frame: &Matrix, tolerance: f64) -> (Expansion, Upper) {
        // Cauchy's remainder, with |f⁽⁷⁾|² ≤ 2 Σ ω¹⁴ / period for coefficients of norm one.
        let error = |depth: u32| {
            let length: f64 = width(Cell { level: self.level + depth, position: 0 });
            let powers = (0..=self.frequencies).map(|k| (self.frequency(2 * k) * length).powi(7));
            NODAL_NORM / 5040.0 * SQRT_2 * norm(powers)
        };
        let depth: u32 = (0..8).find(|&depth| error(depth) <= tolerance).unwrap_or(8);
        let (level, first) = (self.level + depth, self.first << depth);
        let inside = first.max(0)..((self.first + self.count) << depth).min(1 << level);
        let cells: Vec<Cell> =
            inside.map(|position| Cell { level, position: position as u64 }).collect();
        let mut coefficients = Matrix::zeros((TERMS * cells.len(), frame.ncols()));
        for (k, &cell) in cells.iter().enumerate() {
            let at = |node: &f64| ((cell.position as i64 - first) as f64 + node) * width(cell);
            let waves = GAUSS.nodes.iter().flat_map(|node| self.functions(at(node))).collect();
            let waves = Matrix::from_shape_vec((TERMS, frame.nrows()), waves).expect("whole rows");
            let series: Matrix = product(GAUSS.analysis.view(), waves.view()) * width(cell).sqrt();
            let mut rows = coefficients.slice_mut(s![TERMS * k..TERMS * (k + 1), ..]);
            rows.assign(&product(series.view(), frame.view()));
        }
        let expansion: Expansion = basis.expand(&Piecewise { cells, coefficients }, tolerance);
        let total: Upper = rounding(frame.nrows()) + error(depth) + expansion.remainder;
        (expansion, total)
    }
}

fn correlations(kernel: &HeatKernel) -> Matrix {
    let (matrix, order) = (&kernel.diffusion, kernel.point.len());
    let root = |i: usize| matrix.entry(i, i).sqrt();
    Matrix::from_shape_fn((order, order), |(i, j)| matrix.entry(i, j) / root(i) / root(j))
}

/// The columns `b` of a pivoted Cholesky factor of `R - μ I`, and the norm of what they miss.
fn directions(mut rest: Matrix, least: f64) -> (Vec<Vec<f64>>, Upper) {
    rest.diag_mut().iter_mut().for_each(|entry| *entry -= least);
    let mut found: Vec<Vec<f64>> = Vec::new();
    while let Some(pivot) = (0..rest.nrows())
        .max_by(|&a, &b| rest[[a, a]].total_cmp(&rest[[b, b]]))
        .filter(|&pivot| rest[[pivot, pivot]] > LEAST_PIVOT)
    {
        let column: Vec<f64> = (&rest.row(pivot) / rest[[pivot, pivot]].sqrt()).to_vec();
        rest.indexed_iter_mut().for_each(|((i, j), entry)| *entry -= column[i] * column[j]);
        found.push(column);
    }
    let rounding: Upper = rounding(rest.nrows() * (1 + found.len()));
    (found, rounding + norm(entries(&rest).iter().copied()))
}

/// About the kernel's L2 norm, `det(8π lag M)^(-1/4)`.
pub fn kernel_norm(kernel: &HeatKernel) -> Result<Magnitude, Fault> {
    let values: Vec<f64> = symmetric_eigenvalues(correlations(kernel).view())?;
    let logarithm = |(mode, value): (usize, &f64)| {
        (4.0 * TAU * kernel.lag * kernel.diffusion.entry(mode, mode) * value).ln()
    };
    Ok(Magnitude::exp(-0.25 * values.iter().enumerate().map(logarithm).sum::<f64>()))
}

/// The wrapped kernel within the box, in units of `2^exponent`.
pub fn kernel_tensor(
    space: TensorSpace,
    kernel: &HeatKernel,
    exponent: i64,
    budget: f64,
    monitor: &Monitor,
) -> Result<Approximation, Fault> {
    let (order, least) = (kernel.point.len(), kernel.diffusion.spectrum().0);
    let (directions, defect) = directions(correlations(kernel), least);
    // Norms are in units of the product Gaussian's; that with half its variances has this one.
    let sharper: Upper = Upper::power_of_two(order as i64).sqrt().sqrt();
    let size = |mode: usize| {
        let (start, end) = space.domain[mode];
        let window = KernelWindow::new(space, kernel, mode, 6.0 / least.sqrt());
        // The series falls short of the norm if it has too many terms.
        let unwrapped: f64 = (2.0 * TAU * least * window.deviation.powi(2)).powf(-0.25);
        window.gaussian(least).1.max(unwrapped) / (end - start).sqrt()
    };
    let unit: Ball = (0..order).map(size).product::<Ball>() * Ball::power_of_two(-exponent);
    let relative: f64 = (budget / unit.centre.to_f64()).clamp(1e-13, 1e-2);
    let digits =
        |share: f64| (2.0 * (order as f64 * sharper.to_f64() / (share * relative)).ln()).sqrt();
    let cutoff: f64 = digits(0.02) / least.sqrt();
    let windows: Vec<KernelWindow> =
        (0..order).map(|mode| KernelWindow::new(space, kernel, mode, cutoff)).collect();
    let (lines, lengths): (Vec<ModeVector>, Vec<f64>) =
        windows.iter().map(|window| window.gaussian(least)).unzip();
    let side = |mode: usize| space.domain[mode].1 - space.domain[mode].0;
    let top: f64 = (0..order).map(|mode| lengths[mode] / side(mode).sqrt() / size(mode)).product();
    let mut tensor: Tensor = Tensor::product(space.tree.clone(), lines, vec![top]);
    let tail = |window: &KernelWindow| {
        Upper::erfc(window.frequency(2 * window.frequencies) * window.deviation * least.sqrt())
    };
    let blur =
        |window: &KernelWindow| rounding(1) * ((16.0 + 1.0 / window.deviation) / least.sqrt());
    let mut error: Upper = windows.iter().map(tail).sum::<Upper>().sqrt()
        + sharper * (defect.over(least) + windows.iter().map(blur).sum::<Upper>());
    for direction in &directions {
        let (weights, step, missed) =
            shifts(norm(direction.iter().copied()).powi(2) / least, digits(0.02));
        let shifted = |(n, weight): (usize, &f64)| {
            let mut term: Tensor = tensor.with_top(&tensor.top * *weight);
            let by: f64 = step * (n as f64 - (weights.len() / 2) as f64);
            for (mode, window) in windows.iter().enumerate() {
                window.shift(&mut term.frames[space.tree.leaf(mode)], by * direction[mode]);
            }
            term
        };
        let terms: Vec<Tensor> = weights.iter().enumerate().map(shifted).collect();
        let sum: Approximation =
            add_up(terms, Upper::ZERO, 0.5 * relative / directions.len() as f64, monitor)?;
        error = error * weights.iter().copied().sum::<Upper>() + sharper * missed + sum.error;
        tensor = sum.tensor;
    }
    let (mut losses, before) = (Vec::new(), tensor.norm());
    for (mode, window) in windows.iter().enumerate() {
        monitor.proceed()?;
        let frame: &mut Matrix = &mut tensor.frames[space.tree.leaf(mode)];
        let (expansion, lost) =
            window.in_wavelets(space.bases[mode], frame, 0.05 * relative / order as f64);
        (*frame, tensor.labels[mode]) = (expansion.coefficients, expansion.indices);
        losses.push(lost);
    }
    let (tensor, dropped) = coarsened(&tensor, |_, _| 1.0, 0.25 * relative)?;
    Ok(Approximation { tensor, error: error + Upper::compounded(losses) * before + dropped }
        .scaled(unit))
}

/// The trapezoid rule for a standard normal shift: its weights, its step, and its error against
/// half the envelope, for a direction whose squared length is `strength` times the least eigenvalue.
fn shifts(strength: f64, digits: f64) -> (Vec<f64>, f64, Upper) {
    let spread: f64 = (1.0 + 2.0 * strength).sqrt();
    let step: f64 = (TAU / (digits * spread)).max(digits / MAX_TERMS);
    let last: i32 = (digits / step).ceil() as i32;
    let weight = |n: i32| step * (-0.5 * (step * f64::from(n)).powi(2)).exp() / TAU.sqrt();
    let alias: f64 = (-0.5 * (TAU / step / spread).powi(2)).exp();
    let missed: Upper =
        Upper::from(2.0 * alias).over(1.0 - alias) + Upper::erfc(step * f64::from(last) / SQRT_2);
    ((-last..=last).map(weight).collect(), step, missed + rounding(last as usize))
}
