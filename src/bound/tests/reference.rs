//! Three ways to the squared dual norm of a residual, none of which uses the wavelets' matrices.

use std::f64::consts::PI;

use ndarray::{Array1, Axis, s};

use super::curve::{Samples, fourier};
use super::residual::{DenseResidual, root_grams};
use crate::linalg::{Matrix, as_matrix, entries, owned, product, symmetric_eigen};
use crate::tensor::{Node, Tensor, transform_children};

/// The step of the trapezoid rule for `1/λ = ∫ exp(v - λ exp(v)) dv`, which errs by 0.6 %.
const STEP: f64 = 1.25;

fn frequency(row: usize) -> f64 {
    PI * (row + 1) as f64
}

/// In one dimension and without reaction, exactly and at any depth: the dual norm of a function is
/// the L2 norm of its primitive of mean zero.
pub fn by_primitive(residual: &DenseResidual) -> f64 {
    assert!(residual.curves.len() == 1 && residual.reaction == 0.0);
    let (samples, diffusion) = (Samples::of(&residual.curves[0]), residual.diffusion[[0, 0]]);
    let flux = &samples.values * residual.drift[0] - &samples.slopes * diffusion;
    let rows = residual.in_time_basis(|tensor| {
        [&samples.primitives, &flux].map(|table| product(table.view(), tensor.frames[0].view()))
    });
    let one = Array1::from(samples.roots);
    let squares = rows.outer_iter().map(|row| (&row - &one * row.dot(&one)).pow2().sum());
    squares.sum::<f64>() / diffusion
}

/// For diagonal diffusion without drift: the sine series with `count` terms in each dimension,
/// and with half as many.
pub fn by_sines(residual: &DenseResidual, count: usize) -> [f64; 2] {
    let (parts, diffusion) = (&residual.parts, residual.diffusion.diag());
    let mut pairs = Vec::new();
    for (k, a) in parts.iter().enumerate() {
        for (l, b) in parts.iter().enumerate().skip(k) {
            let time = |i: usize, j: usize| {
                product(a.in_time[i].t(), b.in_time[j].view()) * if k == l { 1.0 } else { 2.0 }
            };
            let powers = [time(0, 0), time(0, 1) + time(1, 0), time(1, 1)];
            if powers.iter().flatten().any(|&entry| entry != 0.0) {
                pairs.push((&a.tensor, &b.tensor, powers));
            }
        }
    }
    let sines: Vec<Matrix> = residual.curves.iter().map(|c| fourier(c, count)[0].clone()).collect();
    let square = |rate: f64, count: usize| -> f64 {
        let forms: Vec<Vec<Matrix>> = (sines.iter().zip(diffusion))
            .map(|(sines, &diffusion)| damped_forms(sines, count, diffusion, rate))
            .collect();
        let values = pairs.iter().map(|(a, b, powers)| {
            root_grams(a, b, &forms).iter().zip(powers).map(|(x, t)| (x * t).sum()).sum::<f64>()
        });
        values.sum::<f64>() * (-rate * residual.reaction).exp()
    };
    let least = PI * PI * diffusion.sum() + residual.reaction;
    let largest = diffusion.fold(0.0, |most: f64, m| most.max(m * frequency(count).powi(2)));
    let (mut rate, mut sums) = (12.0 / least, [0.0; 2]);
    loop {
        // The last node stands for all the smaller rates, which damp nothing.
        let last = rate * (least + largest) < 0.1;
        let weight = STEP * rate / if last { 1.0 - (-STEP).exp() } else { 1.0 };
        let whole = square(rate, count);
        let needs_all = diffusion.iter().any(|&m| visible(m, rate) > count / 2);
        sums[0] += weight * whole;
        sums[1] += weight * if needs_all { square(rate, count / 2) } else { whole };
        if last {
            return sums;
        }
        rate *= (-STEP).exp();
    }
}

/// The number of sines that `exp(-rate λ)` does not damp away.
fn visible(diffusion: f64, rate: f64) -> usize {
    ((40.0 / (rate * diffusion)).sqrt() / PI).ceil() as usize
}

/// `Σ λ^p exp(-rate λ) a b` over the sine coefficients of any two curves, for `p` = 0, 1 and 2.
fn damped_forms(sines: &Matrix, count: usize, diffusion: f64, rate: f64) -> Vec<Matrix> {
    let sines = sines.slice(s![..count.min(visible(diffusion, rate)), ..]);
    let values =
        Matrix::from_shape_fn((sines.nrows(), 1), |(k, _)| diffusion * frequency(k).powi(2));
    let mut weighted = &sines * &values.mapv(|value| (-rate * value).exp());
    let form = |_| {
        let form = product(sines.t(), weighted.view());
        weighted *= &values;
        form
    };
    (0..3).map(form).collect()
}

/// For any operator in two or three dimensions: the energy of the Riesz representer among `count`
/// sines in each dimension, and about the share of it that the upper half of them adds.
pub fn by_galerkin(residual: &DenseResidual, count: usize) -> (f64, f64) {
    let galerkin = Galerkin::new(residual, count);
    let loads = galerkin.loads();
    let scaled = &loads / &galerkin.diagonal;
    let shares = (&scaled * &loads).sum_axis(Axis(0));
    let fine = |flat: &usize| galerkin.rows(*flat).any(|row| 2 * row >= count);
    let tail: f64 = (0..shares.len()).filter(fine).map(|flat| shares[flat]).sum();
    // The principal directions in time leave few systems to solve.
    let (values, vectors) = symmetric_eigen(product(scaled.view(), loads.t()).view()).unwrap();
    let energy = |(&value, vector): (&f64, ndarray::ArrayView1<f64>)| {
        if value < 1e-3 * shares.sum() { value } else { galerkin.energy(vector.dot(&loads)) }
    };
    (values.iter().zip(vectors.columns()).map(energy).sum(), tail / shares.sum())
}

/// `∫ ⟨r, y⟩` and `∫ ‖y‖²_V`, where `y` has the sine coefficients of `r` times `factor(mode, k)` for
/// each dimension.
pub fn filtered_moments(
    residual: &DenseResidual,
    count: usize,
    factor: impl Fn(usize, usize) -> f64,
) -> [f64; 2] {
    let galerkin = Galerkin::new(residual, count);
    let filter = Array1::from_shape_fn(galerkin.diagonal.len(), |flat| {
        galerkin.rows(flat).enumerate().map(|(mode, row)| factor(mode, row + 1)).product::<f64>()
    });
    galerkin.loads().outer_iter().fold([0.0; 2], |[work, energy], load| {
        let filtered = &load * &filter;
        [work + filtered.dot(&load), energy + filtered.dot(&galerkin.applied(&filtered))]
    })
}

/// Diffusion and reaction on products of sines, with dimension 0 slowest.
struct Galerkin<'a> {
    residual: &'a DenseResidual,
    count: usize,
    diagonal: Array1<f64>,
    /// `∫ sine_row sine'_column`.
    derivative: Matrix,
}

impl<'a> Galerkin<'a> {
    fn new(residual: &'a DenseResidual, count: usize) -> Self {
        let derivative = Matrix::from_shape_fn((count, count), |(row, column)| {
            let (k, l) = ((row + 1) as f64, (column + 1) as f64);
            if (row + column) % 2 == 1 { 4.0 * k * l / (k * k - l * l) } else { 0.0 }
        });
        let mut galerkin = Self { residual, count, diagonal: Array1::zeros(0), derivative };
        let diagonal = (0..count.pow(residual.curves.len() as u32)).map(|flat| {
            let terms = galerkin.rows(flat).zip(residual.diffusion.diag());
            residual.reaction + terms.map(|(k, m)| m * frequency(k).powi(2)).sum::<f64>()
        });
        galerkin.diagonal = diagonal.collect();
        galerkin
    }

    fn rows(&self, flat: usize) -> impl Iterator<Item = usize> + use<> {
        let (count, order) = (self.count, self.residual.curves.len() as u32);
        (0..order).rev().map(move |place| flat / count.pow(place) % count)
    }

    /// The residual tested with all products of sines, a row for each function of time.
    fn loads(&self) -> Matrix {
        let DenseResidual { curves, diffusion, drift, .. } = self.residual;
        let frequencies = Matrix::from_shape_fn((self.count, 1), |(row, _)| frequency(row));
        let tables = curves.iter().enumerate().map(|(i, curves)| {
            let [sines, cosines] = fourier(curves, self.count);
            let first = -cosines * &frequencies;
            let whole = &sines * &frequencies.pow2() * diffusion[[i, i]] + &first * drift[i];
            [sines, first, whole]
        });
        let tables: Vec<[Matrix; 3]> = tables.collect();
        self.residual.in_time_basis(|tensor| {
            let with = |kind: usize, modes: &[usize]| {
                expanded(tensor, |mode| &tables[mode][if modes.contains(&mode) { kind } else { 0 }])
            };
            let identity = with(0, &[]);
            let mut operated = &identity * 0.0;
            for i in 0..curves.len() {
                operated += &with(2, &[i]);
                (0..i)
                    .for_each(|j| operated.scaled_add(-2.0 * diffusion[[i, j]], &with(1, &[i, j])));
            }
            [identity, operated]
        })
    }

    fn derived(&self, vector: &[f64], mode: usize) -> Vec<f64> {
        let stride = self.count.pow((self.residual.curves.len() - 1 - mode) as u32);
        if stride == 1 {
            return entries(&product(as_matrix(vector, self.count), self.derivative.t())).to_vec();
        }
        let blocks = vector.chunks(self.count * stride);
        let derived = blocks.map(|block| product(self.derivative.view(), as_matrix(block, stride)));
        derived.map(|block| block.into_raw_vec_and_offset().0).collect::<Vec<_>>().concat()
    }

    fn applied(&self, vector: &Array1<f64>) -> Array1<f64> {
        let mut result = vector * &self.diagonal;
        for i in 1..self.residual.curves.len() {
            let once = self.derived(vector.as_slice().unwrap(), i);
            for j in 0..i {
                let twice = Array1::from(self.derived(&once, j));
                result.scaled_add(-2.0 * self.residual.diffusion[[i, j]], &twice);
            }
        }
        result
    }

    /// `⟨load, A⁻¹ load⟩`, by conjugate gradients.
    fn energy(&self, mut rest: Array1<f64>) -> f64 {
        let mut direction = &rest / &self.diagonal;
        let (mut square, mut energy) = (rest.dot(&direction), 0.0);
        while square > 1e-5 * energy {
            let image = self.applied(&direction);
            let step = square / direction.dot(&image);
            energy += step * square;
            rest.scaled_add(-step, &image);
            let scaled = &rest / &self.diagonal;
            let next = rest.dot(&scaled);
            (direction, square) = (scaled + direction * (next / square), next);
        }
        energy
    }
}

/// The root directions as dense columns, after a map on each leaf.
fn expanded<'a>(tensor: &Tensor, map: impl Fn(usize) -> &'a Matrix) -> Matrix {
    let mut all: Vec<Matrix> = Vec::new();
    for (kind, frame) in tensor.tree.nodes().iter().zip(&tensor.frames) {
        all.push(match *kind {
            Node::Leaf(mode) => product(map(mode).view(), frame.view()),
            Node::Inner(left, right) => {
                transform_children(frame, all[left].view(), all[right].view())
            }
        });
    }
    owned(all[tensor.tree.root()].view())
}
