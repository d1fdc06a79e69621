//! Coefficients of piecewise polynomials.

use super::*;

/// A discontinuous function with gaps, on cells refined towards a point.
fn random_function(random: &mut fastrand::Rng, point: u64, last_level: u32) -> Piecewise {
    let (mut cells, mut pending) = (Vec::new(), vec![Cell { level: 0, position: 0 }]);
    while let Some(cell) = pending.pop() {
        let touches = cell.support().contains(Support { start: point, end: point });
        if cell.level < last_level && (touches || random.f64() < 0.2) {
            let child = |k: u64| Cell { level: cell.level + 1, position: 2 * cell.position + k };
            pending.extend([child(1), child(0)]);
        } else if touches || random.f64() < 0.8 {
            cells.push(cell);
        }
    }
    let coefficients = Matrix::from_shape_fn((7 * cells.len(), 2), |_| random.f64() - 0.5);
    Piecewise { cells, coefficients }
}

fn energy(matrix: &Matrix) -> f64 {
    matrix.iter().map(|x| x * x).sum()
}

#[test]
fn coefficients_match_quadrature() {
    let mut random = fastrand::Rng::with_seed(5);
    for basis in bases() {
        for last_level in [0, 1, 3, 10, 62] {
            let point = random_point(&mut random);
            let f = random_function(&mut random, point, last_level);
            let set = random_set(basis, &mut random, point, 60);
            let results = [basis.coefficients(&f, &set), basis.derivative_coefficients(&f, &set)];
            for (order, result) in results.iter().enumerate() {
                for (row, norm) in norms(basis, &set, order).iter().enumerate() {
                    let expected = integral(&basis.piecewise(set[row]), order, &f, 0);
                    assert!((result[[row, 0]] - expected).abs() < 1e-13 * norm);
                }
            }
        }
    }
}

#[test]
fn remainders_complete_the_norm() {
    let mut random = fastrand::Rng::with_seed(6);
    for basis in bases() {
        for last_level in [0, 1, 2, 3, 6, 20, 62] {
            let point = random_point(&mut random);
            let f = random_function(&mut random, point, last_level);
            for tolerance in [1e3, 0.3, 1e-2, 1e-5, 0.0] {
                let Expansion { indices, coefficients, remainder } = basis.expand(&f, tolerance);
                assert!(!indices.is_empty() && indices.is_sorted_by(|a, b| a < b));
                assert!(remainder <= tolerance || tolerance == 0.0 || last_level == 62);
                assert!(energy(&(&coefficients - basis.coefficients(&f, &indices))) < 1e-25);
                let total = energy(&coefficients) + remainder * remainder;
                assert!((total / energy(&f.coefficients) - 1.0).abs() < 1e-11);
            }
        }
    }
}

#[test]
fn tiny_remainders_have_no_cancellation() {
    for scale in [1.0, 1e-200, 1e200] {
        let coefficients = Matrix::from_shape_fn((7, 1), |(m, _)| if m == 0 { scale } else { 0.0 });
        let constant = Piecewise { cells: vec![Cell { level: 0, position: 0 }], coefficients };
        let expansion = Basis::SPACE.expand(&constant, 1e-7 * scale);
        let mut omitted = graded(Basis::SPACE, 0, 0, MAX_LEVEL);
        omitted.extend(graded(Basis::SPACE, GRID_END, 0, MAX_LEVEL).iter().filter(|&&i| i >= 23));
        omitted.sort_unstable();
        omitted.dedup();
        omitted.retain(|index| !expansion.indices.contains(index));
        let seen = energy(&(Basis::SPACE.coefficients(&constant, &omitted) / scale)).sqrt();
        let remainder = expansion.remainder / scale;
        assert!(seen <= remainder && remainder < 1.001 * seen && remainder <= 1e-7);
        assert_eq!(Basis::time(0).expand(&constant, 1e-14 * scale).indices.len(), 9);
    }
}

#[test]
fn a_basis_function_expands_into_its_own_family() {
    for basis in bases() {
        for index in uniform(basis, 4) {
            let expansion = basis.expand(&basis.piecewise(index), 1e-14);
            assert!(expansion.indices.iter().copied().eq(basis.family(index)));
        }
        let nothing = Piecewise { cells: Vec::new(), coefficients: Matrix::zeros((0, 3)) };
        assert_eq!(basis.expand(&nothing, 0.0).remainder, 0.0);
    }
}
