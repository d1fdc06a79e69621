//! The folded coefficients of derivatives.

use super::*;

const SPACE: Basis = Basis::SPACE;

fn sets() -> Vec<Vec<Index>> {
    let mut random = fastrand::Rng::with_seed(3);
    let mut sets = vec![vec![], vec![0], vec![40], uniform(SPACE, 0), uniform(SPACE, 3)];
    sets.push(graded(SPACE, GRID_END, 0, 12));
    sets.push(vec![0, 7 << 60, (7 << 61) - 1]);
    for size in (0..60).map(|k| 2 + k % 30) {
        let point = random_point(&mut random);
        sets.push(random_set(SPACE, &mut random, point, size));
    }
    sets
}

#[test]
fn images_have_the_gram_matrices_of_the_derivatives() {
    for set in sets() {
        let image = Image::of(&set, true);
        let rows = [image.first.to_dense(), -image.second.to_dense()];
        for (a, b) in [(1, 1), (1, 2), (2, 2)] {
            let (gram, expected) =
                (rows[a - 1].t().dot(&rows[b - 1]), quadrature(SPACE, &set, a, &set, b));
            let scales = (norms(SPACE, &set, a), norms(SPACE, &set, b));
            let distance = scaled_distance(&gram, &expected, &scales.0, &scales.1);
            assert!(distance < 1e-14, "{set:?}: {distance}");
        }
    }
}

#[test]
fn own_rows_come_first_and_no_other_row_is_empty() {
    for set in sets() {
        let image = Image::of(&set, true);
        let (first, second) = (image.first.to_dense(), image.second.to_dense());
        for (rows, form) in [(&first, Form::Derivative), (&second, Form::Stiffness)] {
            let own = rows.slice(ndarray::s![..set.len(), ..]);
            assert_eq!(own, SPACE.matrix(form, &set, &set).to_dense());
        }
        assert!(set.iter().zip(&image.stiffness).all(|(&index, &s)| SPACE.stiffness(index) == s));
        assert!((set.len()..=image.stiffness.len()).contains(&image.explicit_rows));
        for row in 0..image.stiffness.len() {
            assert!(first.row(row).iter().chain(second.row(row)).any(|&entry| entry != 0.0));
        }
    }
}

#[test]
fn weighted_norms_are_enclosed() {
    let mut random = fastrand::Rng::with_seed(4);
    for set in sets().iter().filter(|set| set.last().is_some_and(|&last| last < 7 << 30)) {
        // All wavelets to the last level that touch an end of a piece, or lie near a function.
        let mut rows: Vec<Index> = (0..7).collect();
        for cell in set.iter().flat_map(|&index| SPACE.piecewise(index).cells) {
            for point in [cell.support().start, cell.support().end] {
                rows.extend(graded(SPACE, point, 0, MAX_LEVEL));
            }
        }
        rows.sort_unstable();
        rows.dedup();
        let random_column = |_| {
            let scale = |(i, _): (usize, usize)| 1.0 / SPACE.stiffness(set[i]).sqrt();
            Matrix::from_shape_fn((set.len(), 1), |place| (random.f64() - 0.5) * scale(place))
        };
        let [u, v] = [(); 2].map(random_column);
        let image = Image::of(set, true);
        let folded = image.first.apply(u.view()) * 20.0 + image.second.apply(v.view());
        let exact = SPACE.matrix(Form::Derivative, &rows, set).apply(u.view()) * 20.0
            + SPACE.matrix(Form::Stiffness, &rows, set).apply(v.view());
        for shift in [0.0, 1e4, 1e7, 1e12] {
            let term = |(x, stiffness): (&f64, f64)| x * x / (stiffness + shift);
            let terms = folded.iter().zip(image.stiffness.iter().copied()).map(term);
            let lower: f64 = terms.clone().take(image.explicit_rows).sum();
            let upper: f64 = terms.sum();
            let norm: f64 =
                exact.iter().zip(rows.iter().map(|&i| SPACE.stiffness(i))).map(term).sum();
            assert!(lower <= norm * (1.0 + 1e-12) && norm <= upper * (1.0 + 1e-12));
            assert!(shift > 0.0 || upper < 1.02 * lower, "{lower} {norm} {upper}");
        }
    }
}
