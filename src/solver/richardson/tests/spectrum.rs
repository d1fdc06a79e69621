//! The bounds that `theory` takes for the spectrum of `BᵀB` hold on finite sections.

use ndarray::Axis;

use super::super::theory::spectrum;
use super::dense::{Space, section};
use super::model;
use crate::basis::{Basis, Compressible, Index, MatrixForm, Scaling};
use crate::linalg::{Matrix, owned, symmetric_eigenvalues};
use crate::reduce::Reduced;
use crate::tensor::align;
use crate::tensor::testing::{frobenius, random_matrix};

/// The columns, and the rows in which they have all but negligible entries.
fn reached(operator: Compressible, columns: &[Index]) -> Vec<Index> {
    let mut rows = columns.to_vec();
    columns
        .iter()
        .for_each(|&column| operator.for_each_entry(column, 5e-3, |entry| rows.push(entry.row)));
    rows.sort_unstable();
    rows.dedup();
    rows
}

/// The extreme eigenvalues by Lanczos' method, in one dimension. Vectors are times x labels.
fn extremes(model: &Reduced, depth: u32, steps: usize) -> (f64, f64) {
    let (time, space) = (Basis::time(0), Basis::SPACE);
    let full = depth / 3;
    let (times, labels) =
        (section(time, full, depth, 8 * depth), section(space, full, depth, depth));
    let (row_times, row_labels) =
        (reached(Compressible::TimeDerivative, &times), reached(Compressible::Stiffness, &labels));
    let test =
        Space::new(model, row_labels.clone()).scaling(Scaling::Test, 0).mapv(|value| value * value);
    let (columns, mut trial) =
        (Space::new(model, labels.clone()), Matrix::zeros((times.len(), labels.len())));
    trial
        .outer_iter_mut()
        .zip(&times)
        .for_each(|(mut row, &time)| row.assign(&columns.scaling(Scaling::Trial, time)));
    let column_test = columns.scaling(Scaling::Test, 0).mapv(|value| value * value);
    let derivative = time.matrix(MatrixForm::Derivative, &row_times, &times);
    let [stiffness, gradient] = [MatrixForm::Stiffness, MatrixForm::Derivative]
        .map(|form| space.matrix(form, &row_labels, &labels).to_dense());
    let embedding = align(Matrix::eye(labels.len()).view(), &labels, &row_labels);
    let operator =
        stiffness * model.diffusion[0] + gradient * model.drift[0] + &embedding * model.reaction;
    let start = ndarray::Array1::from(time.values(&times, 0.0)).insert_axis(Axis(0));
    let normal = |vector: &Matrix| {
        let unscaled = vector * &trial;
        let in_time = derivative.apply(unscaled.view());
        let in_space = owned(unscaled.dot(&operator.t()).view());
        // The rows with the columns' labels and those with the columns' times; all others vanish.
        let by_label =
            &in_time + align(align(in_space.t(), &row_labels, &labels).t(), &times, &row_times);
        let by_time = in_space
            + align(align(in_time.view(), &row_times, &times).t(), &labels, &row_labels).t();
        let mut back =
            owned(((by_time * &test).dot(&operator) + start.t().dot(&start.dot(&unscaled))).view());
        derivative.add_transpose_applied(back.view_mut(), 1.0, (by_label * &column_test).view());
        back * &trial
    };
    let mut current = random_matrix(&mut fastrand::Rng::with_seed(1), trial.nrows(), trial.ncols());
    current /= frobenius(&current);
    let (mut previous, mut tridiagonal) = (&current * 0.0, Matrix::zeros((steps + 1, steps + 1)));
    for k in 0..steps {
        let mut next = normal(&current) - previous;
        tridiagonal[[k, k]] = (&next * &current).sum();
        next.scaled_add(-tridiagonal[[k, k]], &current);
        let length = frobenius(&next);
        (tridiagonal[[k, k + 1]], tridiagonal[[k + 1, k]]) = (length, length);
        (previous, current) = (current * length, next / length);
    }
    let values = symmetric_eigenvalues(tridiagonal.slice(ndarray::s![..steps, ..steps])).unwrap();
    (values[0], values[steps - 1])
}

fn check(depth: u32, steps: usize) {
    // A reaction shifts the low frequencies as further dimensions do.
    for operator in [
        "",
        "reaction = 70",
        "reaction = 1e4",
        "diffusion = 1e3",
        "diffusion = 0.3",
        "diffusion = 0.01",
        "drift = 10",
    ] {
        let model = model(1, operator);
        let (found, stated) = (extremes(&model, depth, steps), spectrum(&model));
        println!("{operator}: {found:?} within {stated:?}");
        assert!(stated.0 <= found.0 && found.1 <= stated.1);
    }
}

#[test]
fn holds_on_small_sections() {
    check(2, 40);
}

#[test]
#[ignore = "takes several minutes; it is how the bounds were found"]
fn holds_on_large_sections() {
    check(7, 150);
}
