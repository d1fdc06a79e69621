//! Seeded comparisons with dense arrays.

use std::sync::Arc;

use fastrand::Rng;

use super::testing::*;
use super::*;
use crate::linalg::svd;
use crate::number::Magnitude;

const SIZE: usize = 3;

/// Runs `check` on orders 1 to 5, all kinds of tree, one or more rows, and some zero tensors.
fn for_many_tensors(seed: u64, mut check: impl FnMut(&mut Rng, Tensor)) {
    let mut random = Rng::with_seed(seed);
    for case in 0..240 {
        let order = 1 + case % 5;
        let tree = match case % 4 {
            0 => Arc::new(Tree::forked(order, 1 + random.usize(..2))),
            1 => Arc::new(Tree::balanced(order)),
            _ => random_tree(&mut random, order),
        };
        let rows = [1, 1, 2, 5][random.usize(..4)];
        let mut tensor = random_tensor(&mut random, &tree, rows, SIZE, 5);
        match case % 23 {
            0 => tensor = Tensor::zero(tree, rows),
            1 => tensor.frames[0].fill(0.0),
            2 => tensor.top.fill(0.0),
            _ => {}
        }
        check(&mut random, tensor);
    }
}

fn assert_close(found: &Matrix, expected: &Matrix) {
    assert_eq!(found.dim(), expected.dim());
    assert!(frobenius(&(found - expected)) <= 1e-12 * (1.0 + frobenius(expected)));
}

/// The singular values of the dense array, unfolded with `modes` as its rows.
fn unfolded_values(array: &Matrix, order: usize, modes: &[usize]) -> Vec<f64> {
    let height = SIZE.pow(modes.len() as u32);
    let mut unfolded = Matrix::zeros((height, array.len() / height));
    for ((row, flat), &value) in array.indexed_iter() {
        let mut place = [row, 0];
        for (mode, label) in labels_at(flat, order, SIZE).into_iter().enumerate() {
            let side = usize::from(modes.contains(&mode));
            place[side] = place[side] * SIZE + label;
        }
        unfolded[[place[1], place[0]]] = value;
    }
    svd(unfolded.view()).unwrap().values
}

#[test]
fn trees_have_their_shape_and_malformed_ones_are_refused() {
    use Node::{Inner, Leaf};
    assert_eq!(Tree::linear(3).nodes(), [Leaf(0), Leaf(1), Leaf(2), Inner(1, 2), Inner(0, 3)]);
    let forked = Tree::forked(5, 2);
    let [left, right] = forked.fork(forked.root()).unwrap();
    assert_eq!((forked.modes(left), forked.modes(right)), (&[1, 0][..], &[2, 3, 4][..]));
    assert_eq!((forked.subtree(left), forked.subtree(right)), (0..3, 3..8));
    for (order, branches) in [(3, 1), (4, 2), (127, 2), (128, 4), (300, 8), (4095, 16)] {
        let tree = Tree::forked(order, usize::MAX);
        assert_eq!(tree.branches(tree.root()), branches, "{order}");
    }
    let balanced = Tree::balanced(5);
    assert_eq!((balanced.modes(2), balanced.modes(7)), (&[0, 1][..], &[2, 3, 4][..]));
    for nodes in [
        vec![],
        vec![Leaf(1)],
        vec![Leaf(0), Leaf(1)],
        vec![Leaf(0), Leaf(0), Inner(0, 1)],
        vec![Leaf(0), Leaf(1), Inner(1, 0)],
        vec![Leaf(0), Inner(0, 7)],
    ] {
        assert!(postcard::from_bytes::<Tree>(&postcard::to_stdvec(&nodes).unwrap()).is_err());
        assert!(Tree::from_nodes(nodes).is_err());
    }
}

#[test]
fn tensors_survive_serialisation_and_damage_is_found() {
    let damages: [fn(&mut Tensor); 7] = [
        |tensor| drop(tensor.frames.pop()),
        |tensor| drop(tensor.labels.pop()),
        |tensor| tensor.labels[0].clear(),
        |tensor| tensor.labels[0].push(0),
        |tensor| tensor.labels[0].push(99),
        |tensor| tensor.frames[0][[0, 0]] = f64::NAN,
        |tensor| tensor.top = Matrix::zeros((1, 9)),
    ];
    for_many_tensors(1, |_, tensor| {
        let copy: Tensor = postcard::from_bytes(&postcard::to_stdvec(&tensor).unwrap()).unwrap();
        assert!(copy == tensor && copy.validate().is_ok());
        for damage in damages {
            let mut damaged = tensor.clone();
            damage(&mut damaged);
            assert!(damaged.validate().is_err());
        }
    });
}

#[test]
fn sums_and_orthogonalisation_keep_the_entries() {
    for_many_tensors(2, |random, mut tensor| {
        let [b, c] =
            [2, 4].map(|r| random_tensor(random, &tensor.tree, tensor.top.nrows(), SIZE, r));
        let array = dense(&tensor, SIZE);
        let total = &array + dense(&b, SIZE) + dense(&c, SIZE);
        assert_close(&dense(&Tensor::sum(&[&tensor, &b, &c]), SIZE), &total);
        let sum = Tensor::orthonormal_sum(&[&tensor, &b, &c]).unwrap();
        assert_close(&dense(&sum, SIZE), &total);
        tensor.orthogonalise().unwrap();
        assert_close(&dense(&tensor, SIZE), &array);
        assert!(is_orthonormal(&sum) && is_orthonormal(&tensor) && sum.validate().is_ok());
        assert!((tensor.norm() - frobenius(&array)).abs() < 1e-12 * (1.0 + tensor.norm()));
    });
}

#[test]
fn inner_products_and_restrictions_match_dense_ones() {
    for_many_tensors(3, |random, tensor| {
        let (order, array) = (tensor.tree.order(), dense(&tensor, SIZE));
        let other = random_tensor(random, &tensor.tree, 2, SIZE, 3);
        assert_close(&tensor.inner(&other), &array.dot(&dense(&other, SIZE).t()));

        let vectors: Vec<_> =
            tensor.labels.iter().map(|l| random_matrix(random, 3, l.len())).collect();
        let (values, exponents) = tensor.contract(&vectors);
        for (p, exponent) in exponents.into_iter().enumerate() {
            let rows = vectors.iter().map(|matrix| matrix.row(p).to_vec());
            let factors = tensor.labels.iter().cloned().zip(rows).collect();
            let probe = dense(&Tensor::product(tensor.tree.clone(), factors, vec![1.0]), SIZE);
            let found = &values.slice(ndarray::s![p..=p, ..]) * 2f64.powi(exponent as i32);
            assert_close(&found, &probe.dot(&array.t()));
        }

        let kept = &other.labels;
        let expected = Matrix::from_shape_fn(array.dim(), |(row, flat)| {
            let labels = labels_at(flat, order, SIZE);
            let inside = (0..order).all(|mode| kept[mode].contains(&(labels[mode] as u64)));
            f64::from(inside) * array[[row, flat]]
        });
        assert_close(&dense(&tensor.restrict(kept), SIZE), &expected);
        assert_eq!(tensor.restrict(&vec![Vec::new(); order]).norm(), 0.0);
    });
}

#[test]
fn singular_values_and_contractions_match_dense_ones() {
    for_many_tensors(4, |_, tensor| {
        let (order, array) = (tensor.tree.order(), dense(&tensor, SIZE));
        let (hsvd, noise) = (tensor.hsvd().unwrap(), 1e-12 * (1.0 + frobenius(&array)));
        let edges = if array.nrows() == 1 { (2 * order).saturating_sub(3) } else { 2 * order - 1 };
        assert_eq!(hsvd.edges().count(), edges);
        for (node, values) in hsvd.edges() {
            let expected = unfolded_values(&array, order, tensor.tree.modes(node));
            for (k, expected) in expected.into_iter().enumerate() {
                assert!((values.get(k).unwrap_or(&0.0) - expected).abs() < noise);
            }
        }
        for (mode, contractions) in hsvd.contractions().into_iter().enumerate() {
            for (&label, found) in tensor.labels[mode].iter().zip(contractions) {
                let slice = array
                    .indexed_iter()
                    .filter(|((_, flat), _)| labels_at(*flat, order, SIZE)[mode] as u64 == label);
                assert!((slice.map(|(_, x)| x * x).sum::<f64>().sqrt() - found).abs() < noise);
            }
        }
    });
}

#[test]
fn truncation_errors_lie_within_their_quasi_optimal_bounds() {
    for_many_tensors(5, |random, tensor| {
        let (array, hsvd) = (dense(&tensor, SIZE), tensor.hsvd().unwrap());
        let (norm, edges) = (frobenius(&array), hsvd.edges().count().max(1) as f64);
        let tolerance = norm * [0.0, 0.02, 0.1, 0.3, 0.7, 1.1][random.usize(..6)];
        let ranks: Vec<_> = tensor.frames.iter().map(|_| random.usize(1..4)).collect();
        let within = tensor.truncated(tolerance).unwrap();
        let ranked = hsvd.truncate_to_ranks(&ranks).unwrap();
        assert!(within.1 <= tolerance * (1.0 + 1e-12));
        for (node, _) in hsvd.edges() {
            assert!(ranked.0.rank(node) <= ranks[node]);
        }
        for (result, bound) in [within, ranked] {
            let (error, noise) =
                (frobenius(&(dense(&result, SIZE) - &array)), 1e-12 * (1.0 + norm));
            assert!(error <= bound + noise && bound <= edges.sqrt() * error + noise);
            assert!(is_orthonormal(&result) && result.validate().is_ok());
        }
    });
}

#[test]
fn equal_singular_values_below_the_root_are_dropped_in_pairs() {
    let mut random = Rng::with_seed(6);
    let mut rotation = || crate::linalg::qr(random_matrix(&mut random, 3, 3).view()).0;
    let root = rotation().into_shape_with_order((9, 1)).unwrap();
    let tensor = Tensor {
        tree: Arc::new(Tree::linear(2)),
        frames: vec![rotation(), rotation(), root],
        labels: vec![vec![0, 1, 2]; 2],
        top: Matrix::ones((1, 1)),
    };
    let (result, bound) = tensor.truncated(1.1).unwrap();
    let error = frobenius(&(dense(&result, 3) - dense(&tensor, 3)));
    assert!((error - 1.0).abs() < 1e-12 && (bound - 1.0).abs() < 1e-12 && result.max_rank() == 2);
}

#[test]
fn tiny_singular_values_are_resolved_at_any_scale() {
    let tree = random_tree(&mut Rng::with_seed(7), 6);
    let rotation = crate::linalg::qr(random_matrix(&mut Rng::with_seed(7), 3, 3).view()).0;
    for scale in [1.0, 1e-200, 1e200] {
        let weights = [scale, 1e-6 * scale, 1e-12 * scale];
        let [a, b, c] = [0, 1, 2].map(|k| {
            let factors = vec![(vec![0, 1, 2], rotation.row(k).to_vec()); 6];
            Tensor::product(tree.clone(), factors, vec![weights[k]])
        });
        let hsvd = Hsvd::of_sum(&[&c, &a, &b, &a, &a.with_top(-&a.top)]).unwrap();
        for (_, values) in hsvd.edges() {
            assert!((0..3).all(|k| (values[k] - weights[k]).abs() < 1e-14 * scale));
        }
        for (tolerance, rank) in [(1e-13, 3), (1e-11, 2), (1e-5, 1)] {
            assert_eq!(hsvd.truncate_within(tolerance * scale).unwrap().0.max_rank(), rank);
        }
    }
}

#[test]
fn two_thousand_modes_need_neither_range_nor_stack() {
    const ORDER: usize = 2000;
    for tree in [Tree::linear(ORDER), Tree::balanced(ORDER)].map(Arc::new) {
        // Unit vectors times `first` in one half of the modes and `second` in the other.
        let term = |unit: [f64; 2], first: f64, second: f64, weight: f64| {
            let scale = |mode| if mode < ORDER / 2 { first } else { second };
            let factor = |mode| (vec![0, 5], unit.map(|x| x * scale(mode)).to_vec());
            Tensor::product(tree.clone(), (0..ORDER).map(factor).collect(), vec![weight])
        };
        let (a, b) = (term([0.6, 0.8], 16.0, 0.0625, 3.0), term([0.8, -0.6], 0.0625, 16.0, 4.0));
        let (sum, _) =
            Tensor::sum(&[&a, &b, &term([1.0, 0.0], 16.0, 16.0, 0.0)]).truncated(1e-9).unwrap();
        assert!((sum.norm() - 5.0).abs() < 1e-10 && sum.max_rank() == 2);
        assert!((sum.inner(&a)[[0, 0]] - 9.0).abs() < 1e-10);

        let (values, exponents) = sum.contract(&vec![ndarray::array![[0.06, 0.08]]; ORDER]);
        let found = Magnitude::new(values[[0, 0]], exponents[0]).log10();
        assert!((found - (3f64.log10() - 2000.0)).abs() < 1e-9);

        let overflow = term([0.6, 0.8], 2.0, 2.0, 1.0).orthogonalise();
        assert!(matches!(overflow, Err(TensorError::Overflow { .. })));
    }
}
