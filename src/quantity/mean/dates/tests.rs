//! The train's error bound against the full tensor, and the dates that no lattice resolves.

use ndarray::linalg::kron;

use super::train::{LatticeTrain, ProductSum};
use super::*;
use crate::cluster::Halt;
use crate::linalg::{Matrix, View, as_matrix, entries, norm, product};

#[test]
fn a_train_bounds_what_its_compressions_lose() {
    let (mut random, monitor) = (fastrand::Rng::with_seed(2), Monitor::new(&Halt::default()));
    let mut sharp: usize = 0;
    for (count, points) in [(1, 9), (2, 20), (3, 10), (4, 5), (5, 4), (6, 3)] {
        for share in [0.3, 1e-2, 1e-6] {
            let mut train = LatticeTrain::of_product(&vec![vec![1.0; points]; count]);
            for _ in 0..3 {
                // Rows and columns add up to at most 1 in size.
                let mut band = |(i, j): (usize, usize)| {
                    f64::from(i.abs_diff(j) < 2) * (random.f64() - 0.25) * 4.0 / 9.0
                };
                let all = Vec::from_iter(
                    (0..4 * count).map(|_| Matrix::from_shape_fn((points, points), &mut band)),
                );
                let apply =
                    |k: usize, i: usize, columns: View| product(all[k * count + i].view(), columns);
                let weights: [f64; 4] = [1.0, -0.6, 0.1, 1e-3];
                let (before, mut exact) =
                    (train.entries(), Matrix::zeros((points.pow(count as u32), 1)));
                for (weight, factors) in weights.iter().zip(all.chunks(count)) {
                    let whole: Matrix =
                        factors.iter().fold(Matrix::eye(1), |whole, it| kron(&whole, it));
                    exact.scaled_add(*weight, &product(whole.view(), as_matrix(&before, 1)));
                }
                let operator = ProductSum { weights: &weights, points, apply: &apply, gain: 1.0 };
                let tolerance: f64 = share * norm(exact.iter().copied());
                let bound: f64;
                (train, bound) = train.apply(&operator, tolerance, &monitor).unwrap().unwrap();
                let found: Vec<f64> = train.entries();
                let error: f64 = norm(found.iter().zip(entries(&exact)).map(|(a, b)| a - b));
                assert!(
                    error <= bound && bound <= 2.0 * tolerance,
                    "{count}: {error} {bound} {tolerance}"
                );
                sharp += usize::from(bound < 10.0 * error);
            }
        }
    }
    assert!(sharp >= 10, "{sharp}");
}

#[test]
fn dates_between_which_paths_stand_still_are_left_to_other_methods() {
    let obstacle = |diffusion: &str, times: &str| {
        let problem = Problem::from_toml(&format!(
            "dimension = 1\nfinal_time = 1\ndomain = [-inf, inf]\noperator.diffusion = '{diffusion}'\n\
             initial = [{{ factor = 1 }}]\nevent = [{{ time = {times}, multiply = 'step(x)' }}]\nquantity.point = 0"
        ));
        let problem: Problem = problem.unwrap();
        Dated::new(&problem, &Pde::of(&problem), &problem.quantities[0]).err()
    };
    assert_eq!(obstacle("1", "[0.5, 0.500000001]"), Some(NoMean::CloseDates));
    assert_eq!(obstacle("step(t - 0.5)", "[0.2, 0.5]"), Some(NoMean::CloseDates));
    assert_eq!(obstacle("1", "[0.5, 0.999999999]"), None);
}
