//! The folded coefficients of derivatives.

use super::*;

fn sets_of(basis: Basis) -> Vec<Vec<Index>> {
    let mut random = fastrand::Rng::with_seed(3);
    let mut sets = vec![vec![], vec![0], vec![40], uniform(basis, 0), uniform(basis, 3)];
    sets.push(graded(basis, GRID_END, 0, 12));
    sets.push(vec![0, 7 << 60, (7 << 61) - 1]);
    for size in (0..30).map(|k| 2 + k % 30) {
        let point = random_point(&mut random);
        sets.push(random_set(basis, &mut random, point, size));
    }
    sets
}

fn sets() -> impl Iterator<Item = (Basis, Vec<Index>)> {
    SPATIAL.into_iter().flat_map(|basis| sets_of(basis).into_iter().map(move |set| (basis, set)))
}

#[test]
fn images_have_the_gram_matrices_of_the_derivatives() {
    for (basis, set) in sets() {
        let image = Image::of(basis, &set, true, 0);
        let mut rows = [image.first.to_dense(), -image.second.to_dense()];
        // Without their point masses, the second derivatives are the plain ones.
        for (side, masses) in image.masses.iter().enumerate().filter(|(_, all)| !all.is_empty()) {
            let slopes = basis.at_end(&set, side, 1);
            let mass =
                |(row, column): (usize, usize)| masses[row] * slopes[column] * [-1.0, 1.0][side];
            let masses = Matrix::from_shape_fn(rows[0].dim(), mass);
            rows[1] += &masses;
        }
        for (a, b) in [(1, 1), (1, 2), (2, 2)] {
            let (gram, expected) =
                (rows[a - 1].t().dot(&rows[b - 1]), quadrature(basis, &set, a, &set, b));
            let scales = (norms(basis, &set, a), norms(basis, &set, b));
            let distance = scaled_distance(&gram, &expected, &scales.0, &scales.1);
            // Point masses of coarse functions cancel on the rows of much finer ones.
            let depth = set
                .last()
                .filter(|_| basis.ends().contains(&End::Free))
                .map_or(0, |&last| basis.place(last).level);
            assert!(
                distance < 1e-14 * 2f64.powf(depth as f64 / 2.0),
                "{basis:?} {set:?}: {distance}"
            );
        }
    }
}

#[test]
fn the_set_comes_first_and_no_other_row_is_empty() {
    for (basis, set) in sets() {
        let image = Image::of(basis, &set, true, 0);
        let (first, second) = (image.first.to_dense(), image.second.to_dense());
        for (rows, form) in [(&first, MatrixForm::Derivative), (&second, MatrixForm::Stiffness)] {
            let on_set = rows.slice(ndarray::s![..set.len(), ..]);
            assert_eq!(on_set, basis.matrix(form, &set, &set).to_dense());
        }
        assert!(set.iter().zip(&image.stiffness).all(|(&index, &s)| basis.stiffness(index) == s));
        // The two parts of a periodic entry can cancel.
        for row in (set.len()..image.stiffness.len()).filter(|_| !basis.is_periodic()) {
            let masses = image.masses.iter().filter_map(|masses| masses.get(row));
            assert!(
                first
                    .row(row)
                    .iter()
                    .chain(second.row(row))
                    .chain(masses)
                    .any(|&entry| entry != 0.0)
            );
        }
    }
}

#[test]
fn weighted_norms_are_exact() {
    let mut random = fastrand::Rng::with_seed(4);
    for (basis, set) in sets().filter(|(_, set)| set.last().is_some_and(|&last| last < 7 << 16)) {
        let set = &set;
        // All wavelets to the last level that touch an end of a piece, or lie near a function.
        let mut rows: Vec<Index> = graded(basis, 0, 0, MAX_LEVEL);
        rows.extend(graded(basis, GRID_END, 0, MAX_LEVEL));
        for cell in set.iter().flat_map(|&index| basis.piecewise(index).cells) {
            for point in [cell.support().start, cell.support().end] {
                rows.extend(graded(basis, point, 0, MAX_LEVEL));
            }
        }
        rows.sort_unstable();
        rows.dedup();
        let random_column = |_| {
            let scale = |(i, _): (usize, usize)| 1.0 / basis.stiffness(set[i]).max(1.0).sqrt();
            Matrix::from_shape_fn((set.len(), 1), |place| (random.f64() - 0.5) * scale(place))
        };
        let [u, v] = [(); 2].map(random_column);
        let image = Image::of(basis, set, true, 0);
        let folded = image.first.apply(u.view()) * 20.0 + image.second.apply(v.view());
        let exact = basis.matrix(MatrixForm::Derivative, &rows, set).apply(u.view()) * 20.0
            + basis.matrix(MatrixForm::Stiffness, &rows, set).apply(v.view());
        for shift in [1.0, 1e4, 1e7, 1e12] {
            let weight = |stiffness: f64| 1.0 / (stiffness + shift);
            let term = |(x, weight): (&f64, f64)| x * x * weight;
            let found: f64 =
                folded.iter().zip(image.weights(weight, f64::INFINITY)).map(term).sum();
            let upper: f64 =
                folded.iter().zip(image.stiffness.iter().map(|&s| weight(s))).map(term).sum();
            let norm: f64 =
                exact.iter().zip(rows.iter().map(|&i| weight(basis.stiffness(i)))).map(term).sum();
            assert!((found - norm).abs() <= 1e-11 * norm, "{basis:?} {found} {norm}");
            assert!(basis.ends().contains(&End::Free) || norm <= upper * (1.0 + 1e-12));
            assert!(shift > 1.0 || (upper - norm).abs() <= 0.02 * norm);
        }
    }
}
