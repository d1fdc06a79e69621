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

/// A wave and its derivative, written out for each basis.
fn wave(basis: Basis, number: usize, x: f64) -> [f64; 2] {
    let (turns, is_sine) = match basis.ends() {
        [End::Zero, End::Zero] => (number as f64 + 1.0, true),
        [End::Free, End::Free] => (number as f64, false),
        [End::Inner, _] => {
            (2.0 * number.div_ceil(2) as f64, number > 0 && number.is_multiple_of(2))
        }
        [left, _] => (number as f64 + 0.5, left == End::Zero),
    };
    let frequency = std::f64::consts::PI * turns;
    assert!((basis.frequency(number) - frequency).abs() <= 1e-15 * frequency);
    let ((sin, cos), size) =
        ((frequency * x).sin_cos(), if turns == 0.0 { 1.0 } else { 2f64.sqrt() });
    if is_sine {
        [size * sin, size * frequency * cos]
    } else {
        [size * cos, -size * frequency * sin]
    }
}

#[test]
fn wave_coefficients_match_quadrature() {
    const COUNT: usize = 1500;
    let (mut random, (nodes, weights)) = (fastrand::Rng::with_seed(7), gauss_legendre(16));
    for basis in SPATIAL {
        let mut set = uniform(basis, 2);
        for _ in 0..5 {
            let point = random_point(&mut random);
            set.extend(random_set(basis, &mut random, point, 12));
        }
        set.sort_unstable();
        set.dedup();
        let found = basis.wave_coefficients(&set, Matrix::eye(set.len()).view(), COUNT, true);
        for count in [0, 1, 2, 5] {
            let few = basis.wave_coefficients(&set, Matrix::eye(set.len()).view(), count, false);
            assert!(
                (&few - &found.slice(ndarray::s![.., ..count])).iter().all(|x| x.abs() < 1e-15)
            );
            let most = basis.frequency(count) + 0.1;
            assert_eq!(
                basis.wave_count(most),
                (0..9).filter(|&k| basis.frequency(k) < most).count()
            );
            for side in (0..2).filter(|_| !basis.is_periodic()) {
                assert!(
                    (basis.wave_at_end(count, side) - wave(basis, count, side as f64)[0]).abs()
                        < 1e-14
                );
            }
        }
        for (row, f) in set.iter().map(|&index| basis.piecewise(index)).enumerate() {
            let width = 0.5f64.powi(f.cells[0].level as i32);
            for k in [0, 1, 2, 7, 15, 31, 32, 33, 62, 123, 488, COUNT - 1] {
                let (parts, mut sums) = (((k + 1) as f64 * width).ceil() as usize, [0.0; 2]);
                for (piece, part) in
                    (0..f.cells.len()).flat_map(|p| (0..parts).map(move |q| (p, q)))
                {
                    for (node, weight) in nodes.iter().zip(&weights) {
                        let local = (part as f64 + node) / parts as f64;
                        let x = (f.cells[piece].position as f64 + local) * width;
                        let mass =
                            derivative_at(&f, piece, 0, local) * weight * width / parts as f64;
                        let [value, slope] = wave(basis, k, x);
                        sums = [sums[0] + mass * value, sums[1] + mass * slope];
                    }
                }
                for ((column, sum), scale) in
                    [k, COUNT + k].into_iter().zip(sums).zip([1.0, 1.0 + basis.frequency(k)])
                {
                    let error = (found[[row, column]] - sum).abs() / width.sqrt() / scale;
                    assert!(
                        error < 1e-14 + 2e-15 * k as f64,
                        "{basis:?} {}, {k}: {error}",
                        set[row]
                    );
                }
            }
        }
    }
}
