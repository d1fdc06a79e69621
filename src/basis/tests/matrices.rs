//! Matrix entries, and the Riesz bounds.

use super::*;
use crate::linalg::symmetric_eigenvalues;

fn check(basis: Basis, rows: &[Index], columns: &[Index]) {
    for (form, order) in [(MatrixForm::Derivative, 0), (MatrixForm::Stiffness, 1)] {
        let matrix = shared_matrix(basis, form, rows, columns).to_dense();
        let expected = quadrature(basis, rows, order, columns, 1);
        let scales = (norms(basis, rows, order), norms(basis, columns, 1));
        let distance = scaled_distance(&matrix, &expected, &scales.0, &scales.1);
        assert!(distance < 1e-14, "{basis:?} {form:?}: {distance}");
    }
}

fn scaled_spectrum(basis: Basis, set: &[Index]) -> (f64, f64) {
    let set = &set[usize::from(basis.has_constant())..];
    let mut matrix = basis.matrix(MatrixForm::Stiffness, set, set).to_dense();
    let norms: Vec<f64> = set.iter().map(|&index| basis.stiffness(index).sqrt()).collect();
    matrix.indexed_iter_mut().for_each(|((i, j), entry)| *entry /= norms[i] * norms[j]);
    let values = symmetric_eigenvalues(matrix.view()).unwrap();
    (values[0], values[values.len() - 1])
}

#[test]
fn matrices_match_quadrature() {
    let mut random = fastrand::Rng::with_seed(2);
    for basis in bases() {
        let set = uniform(basis, 4);
        check(basis, &set, &set);
        check(basis, &[], &set);
        for _ in 0..20 {
            let point = random_point(&mut random);
            let [rows, columns] = [(); 2].map(|_| random_set(basis, &mut random, point, 30));
            check(basis, &rows, &columns);
        }
    }
}

#[test]
fn each_family_has_a_diagonal_stiffness_matrix() {
    for basis in bases() {
        for index in uniform(basis, 4) {
            let family: Vec<Index> = basis.family(index).collect();
            let row = basis.matrix(MatrixForm::Stiffness, &[index], &family).to_dense();
            let expected =
                |&other: &Index| if other == index { basis.stiffness(index) } else { 0.0 };
            assert!(row.iter().copied().eq(family.iter().map(expected)));
        }
    }
}

#[test]
fn uniform_sections_have_the_known_spectra() {
    for (level, low, high) in
        [(1, 0.57348, 1.42652), (3, 0.47966, 1.76271), (5, 0.45556, 1.90820), (7, 0.44632, 1.98182)]
    {
        let spectrum = scaled_spectrum(Basis::SPACE, &uniform(Basis::SPACE, level));
        assert!((spectrum.0 - low).abs() < 1e-5 && (spectrum.1 - high).abs() < 1e-5);
    }
}

#[test]
fn deep_sections_stay_within_the_riesz_bounds() {
    for (point, level) in [(0, MAX_LEVEL), (GRID_END / 2, 24), (GRID_END / 3, 24)] {
        for basis in SPATIAL {
            let (low, high) = scaled_spectrum(basis, &graded(basis, point, 0, level));
            assert!(basis.riesz().0 < low && high < basis.riesz().1, "{basis:?} {low} {high}");
        }
    }
}
