//! The functions themselves, and their numbering.

use std::f64::consts::PI;

use super::*;
use crate::basis::construct::Generators;
use crate::basis::shape::KINDS;
use crate::basis::{spline, wide};

#[test]
fn gauss_rules_integrate_the_legendre_polynomials() {
    for points in [1, 2, 7, 24, 100] {
        let (nodes, weights) = gauss_legendre(points);
        let mut gram = Matrix::zeros((points, points));
        let mut values = vec![0.0; points];
        for (&x, weight) in nodes.iter().zip(&weights) {
            legendre(x, &mut values);
            gram += &Matrix::from_shape_fn(gram.dim(), |(i, j)| weight * values[i] * values[j]);
            for (degree, value) in values.iter().enumerate().take(7) {
                assert!((value - legendre_derivative(degree, 0, x)).abs() < 1e-13);
            }
        }
        assert!(nodes.is_sorted());
        assert!((gram - Matrix::eye(points)).iter().all(|x| x.abs() < 1e-13));
    }
}

#[test]
fn the_construction_finds_the_best_conditioned_solution() {
    for (w, expected) in Generators::new().inner[3..].iter().zip([295.79258223, 166.16960246]) {
        let slope = spline::derivative(w, 1);
        assert!((wide::dot(&slope, &slope).high - expected).abs() < 1e-8);
    }
    let diagonal = [1.00000, 4.00004, 9.01394, 16.08724, 26.61177, 52.00426, 58.84362];
    for (index, expected) in (0..).zip(diagonal) {
        assert!((Basis::SPACE.stiffness(index) / (PI * PI) - expected).abs() < 1e-5);
    }
    for basis in SPATIAL.into_iter().filter(|basis| basis.has_constant()) {
        assert_eq!(basis.stiffness(0), 0.0);
        assert!((basis.values(&[0], 0.3)[0] - 1.0).abs() < 1e-15);
    }
}

#[test]
fn the_tables_keep_their_bits() {
    // Result files hold coefficients in this basis, so any change to it is a change of format.
    let bytes: Vec<u8> = reference_shapes().iter().flat_map(|c| c.to_le_bytes()).collect();
    let first_version: usize = KINDS[..14].iter().map(|kind| kind.size() * 8 * ORDER * 8).sum();
    assert_eq!(crc32fast::hash(&bytes[..first_version]), 3_179_777_901);
    assert_eq!(crc32fast::hash(&bytes), 2_077_532_708);
}

#[test]
fn the_functions_are_orthonormal() {
    for basis in bases() {
        let mut set = uniform(basis, basis.coarsest_level().max(2) + 1);
        set.extend(basis.overlapping(Support { start: 0, end: 1 }, MAX_LEVEL));
        let ones = vec![1.0; set.len()];
        let mass = quadrature(basis, &set, 0, &set, 0);
        assert!(scaled_distance(&mass, &Matrix::eye(set.len()), &ones, &ones) < 1e-14);
    }
}

#[test]
fn smoothness_and_vanishing_moments_give_exact_zeros() {
    use crate::basis::shape::FamilyKind::*;
    for kind in KINDS {
        let jumps = &kind.shape().jumps;
        let inner = jumps[1..jumps.len() - 1].iter().flatten();
        assert!(inner.clone().all(|jump| jump[0] == 0.0 && jump[1] == 0.0), "{kind:?}");
    }
    for kind in [Cell, Knot, ScalingCell, ScalingKnot] {
        let jumps = &kind.shape().jumps;
        assert!(jumps.iter().flatten().all(|jump| jump[0] == 0.0 && jump[1] == 0.0));
    }
    assert!(
        Knot.shape()
            .responses
            .iter()
            .all(|response| (response.step == 0.0) != (response.ramp == 0.0))
    );
    for kind in [ZeroLeft, ZeroRight] {
        assert!(
            kind.shape()
                .responses
                .iter()
                .all(|response| response.ramp == 0.0 && response.trace == 0.0)
        );
    }
}

#[test]
fn values_follow_the_tables() {
    let mut random = fastrand::Rng::with_seed(1);
    let table = reference_shapes();
    for basis in bases() {
        for x in [0.0, 1.0, 0.5, 0.3, 1.0 - f64::EPSILON, 3e-18, 1e-9, random.f64()] {
            let set = graded(basis, (x * GRID_END as f64) as u64, 1, MAX_LEVEL);
            for (&index, value) in set.iter().zip(basis.values(&set, x)) {
                let (f, (row, first)) = (basis.piecewise(index), basis.shape_of(index));
                let start = f.cells.iter().position(|&cell| cell == first).unwrap();
                let unwrapped =
                    f.coefficients.iter().cycle().skip(ORDER * start).take(f.coefficients.len());
                assert!(unwrapped.zip(table.row(row)).all(|(a, b)| a == b));
                let scaled = x * 2f64.powi(first.level as i32);
                let (cell, local) = match x == 1.0 {
                    true => ((1 << first.level) - 1, 1.0),
                    false => (scaled as u64, scaled.fract()),
                };
                let piece = f.cells.iter().position(|piece| piece.position == cell);
                let expected = piece.map_or(0.0, |k| derivative_at(&f, k, 0, local));
                assert!((value - expected).abs() < 1e-13 * 2f64.powf(first.level as f64 / 2.0));
                assert!(basis != Basis::SPACE || x.fract() != 0.0 || value == 0.0);
            }
        }
        assert_eq!(basis.values(&[0, 1], f64::NAN), [0.0, 0.0]);
    }
}

#[test]
fn the_numbering_is_as_documented() {
    let (space, time) = (Basis::SPACE, Basis::time(2));
    let families = [0..7, 7..14, 14..19, 19..23, 23..28, 28..33, 33..37, 37..40, 47..51, 51..56];
    for family in families {
        assert!(family.clone().all(|index| space.family(index) == family));
    }
    for family in [0..2, 2..7, 7..9, 23..28, 28..30, 30..35, 35..39, 53..58, 58..63] {
        assert!(family.clone().all(|index| time.family(index) == family));
    }
    assert_eq!(time.place(29), Place { level: 2, scaling: true, slot: 3 });
    assert_eq!(time.slot_indices(time.place(29)), 21..30);
    assert_eq!((space.children(0), space.children(7)), (7..14, 14..28));
    assert_eq!((space.children(14), space.children(19)), (28..44, 33..51));
    assert_eq!((space.neighbours(3), space.neighbours(14)), (0..7, 14..23));
    assert_eq!((time.children(9), time.neighbours(29)), (35..46, 23..30));
    let last = (7 << 61) - 1;
    assert!(space.contains(last) && !space.contains(last + 1) && time.contains(last + 2));
    assert_eq!(space.support(last), Support { start: GRID_END - 4, end: GRID_END });
    assert!(space.children(last).is_empty() && space.neighbours(last).end == last + 1);
}

#[test]
fn ranges_agree_with_supports_and_places() {
    for basis in bases() {
        let all = uniform(basis, 5);
        for &index in &all {
            let (place, support) = (basis.place(index), basis.support(index));
            let slot = all.iter().copied().filter(|&other| basis.place(other) == place);
            assert!(slot.eq(basis.slot_indices(place)));
            for level in 0..5 {
                let meeting = all.iter().copied().filter(|&other| {
                    let Place { level: other_level, scaling, .. } = basis.place(other);
                    other_level == level && !scaling && basis.support(other).overlaps(support)
                });
                let range = basis.overlapping(support, level);
                if !basis.is_periodic() {
                    assert!(meeting.eq(range));
                    continue;
                }
                let cells =
                    |index: Index| basis.piecewise(index).cells.into_iter().map(Cell::support);
                let found = |other: &Index| {
                    range.contains(other) || basis.continuation(&range).contains(other)
                };
                let meets =
                    |&other: &Index| cells(other).any(|a| cells(index).any(|b| a.overlaps(b)));
                // The last knot's own range leaves out what lies far beyond the end.
                if level <= place.level {
                    assert!((7 << level..14 << level).filter(meets).all(|other| found(&other)));
                }
            }
        }
    }
}
