//! RECOMPRESS, COARSEN and the contractions against dense arrays.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;

use super::bins::Budget;
use super::{Contractions, Field, Group, Grouping, Partition, Team};
use crate::cluster::World;
use crate::linalg::Matrix;
use crate::tensor::testing::{
    dense, frobenius, is_orthonormal, labels_at, random_tensor, random_tree,
};
use crate::tensor::{Tensor, Tree};

const SIZE: usize = 6;

fn team() -> Team {
    Team::new(
        World::get().unwrap(),
        rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap(),
    )
}

fn unit_tensor(
    random: &mut Rng,
    tree: &Arc<Tree>,
    rows: usize,
    size: usize,
    rank: usize,
    norm: f64,
) -> Tensor {
    let mut tensor = random_tensor(random, tree, rows, size, rank);
    tensor.orthogonalise().unwrap();
    tensor.top *= norm / tensor.norm();
    tensor
}

/// A field of low rank and small support, and the same plus noise of norm `noise`.
fn fields(team: &Team, random: &mut Rng, order: usize, rows: usize, noise: f64) -> [Field; 2] {
    let tree = random_tree(random, order);
    let (mut clean, mut noisy) = (BTreeMap::new(), BTreeMap::new());
    for key in [0, 9, 16, 23] {
        let times: Vec<u64> = (key..).take(rows).collect();
        let tensor = unit_tensor(random, &tree, rows, 3, 2, 0.1_f64.powf(key as f64 / 12.0));
        let noise = unit_tensor(random, &tree, rows, SIZE, 4, 0.5 * noise);
        noisy.insert(
            key,
            Group {
                times: times.clone(),
                tensor: Tensor::orthonormal_sum(&[&tensor, &noise]).unwrap(),
            },
        );
        clean.insert(key, Group { times, tensor });
    }
    let grouping = Grouping {
        partition: if rows == 1 { Partition::Index } else { Partition::Knot },
        level: 0,
    };
    [clean, noisy].map(|groups| Field::assemble(team.world, grouping, groups))
}

fn distance(left: &Field, right: &Field, order: usize) -> f64 {
    let mut difference = Matrix::zeros((30, SIZE.pow(order as u32)));
    for (sign, field) in [(1.0, left), (-1.0, right)] {
        for group in field.groups.values() {
            assert!(is_orthonormal(&group.tensor));
            for (&time, row) in group.times.iter().zip(dense(&group.tensor, SIZE).outer_iter()) {
                difference.row_mut(time as usize).scaled_add(sign, &row);
            }
        }
    }
    frobenius(&difference)
}

#[test]
fn both_stay_within_their_tolerance() {
    let (team, mut random) = (team(), Rng::with_seed(1));
    for (order, rows) in [(1, 1), (1, 3), (2, 1), (3, 1), (3, 4), (4, 1)] {
        let [_, field] = fields(&team, &mut random, order, rows, 0.05);
        for tolerance in [0.0, 1e-3, 0.02, 0.06, 0.3, 5.0] {
            for reduced in [field.recompress(&team, tolerance), field.coarsen(&team, tolerance)] {
                assert!(
                    distance(&field, &reduced.unwrap(), order) <= tolerance + 1e-14,
                    "{order} {rows} {tolerance}"
                );
            }
        }
    }
}

/// Lemma 3.4 and Theorem 3.13: near a sparse field of low rank, the result is no larger than it.
#[test]
fn both_are_quasi_optimal() {
    let (team, mut random) = (team(), Rng::with_seed(2));
    let max_rank = |field: &Field| field.groups.values().map(|group| group.tensor.max_rank()).max();
    let support =
        |field: &Field| field.groups.values().map(|group| group.tensor.support()).sum::<usize>();
    for (order, noise) in
        [2, 3, 4].into_iter().flat_map(|order| [1e-6, 1e-3, 0.03].map(|noise| (order, noise)))
    {
        let [clean, noisy] = fields(&team, &mut random, order, 1, noise);
        let (ranks, labels, alpha) =
            ((2.0 * order as f64 - 3.0).sqrt(), (order as f64).sqrt(), 1.01);
        let tolerances = [ranks * alpha * noise, labels * (ranks + 1.0) * alpha * noise];
        let recompressed = noisy.recompress(&team, tolerances[0]).unwrap();
        let coarsened = recompressed.coarsen(&team, tolerances[1]).unwrap();
        assert!(
            max_rank(&recompressed) <= max_rank(&clean) && max_rank(&coarsened) <= max_rank(&clean)
        );
        assert!(support(&coarsened) <= support(&clean));
        assert!(distance(&clean, &coarsened, order) <= noise + tolerances[0] + tolerances[1]);
    }
}

#[test]
fn binning_drops_as_many_as_sorting() {
    let mut random = Rng::with_seed(3);
    for spread in [0.01, 1.0, 60.0] {
        let mut values: Vec<f64> =
            (0..500).map(|_| (-spread * random.f64()).exp()).chain([0.0]).collect();
        let threshold =
            |tolerance| Budget::new(tolerance).threshold(World::get().unwrap(), &values);
        let found = [1e-9, 0.1, 3.0, 30.0].map(|tolerance| (tolerance, threshold(tolerance)));
        values.sort_by(f64::total_cmp);
        for (tolerance, threshold) in found {
            let fits = |&count: &usize| {
                values[..count].iter().map(|x| x * x).sum::<f64>() <= tolerance * tolerance
            };
            assert_eq!(
                (0..=values.len()).rfind(fits),
                Some(values.partition_point(|&x| x < threshold))
            );
        }
    }
}

#[test]
fn contractions_are_the_norms_of_slices() {
    let mut random = Rng::with_seed(4);
    for order in 1..=4 {
        let tree = random_tree(&mut random, order);
        let tensor = random_tensor(&mut random, &tree, 3, 4, 4);
        let (squares, found) = (dense(&tensor, 4).mapv(|x| x * x), Contractions::of(&tensor));
        let close = |size: f64, square: f64| (size * size - square).abs() < 1e-12 * squares.sum();
        assert!(
            found.rows.iter().zip(squares.outer_iter()).all(|(&size, row)| close(size, row.sum()))
        );
        for mode in 0..order {
            for (&label, &size) in tensor.labels[mode].iter().zip(&found.modes[mode]) {
                let slice = squares
                    .indexed_iter()
                    .filter(|((_, flat), _)| labels_at(*flat, order, 4)[mode] as u64 == label);
                assert!(close(size, slice.map(|(_, square)| square).sum()));
            }
        }
    }
}
