//! The states and summands, multiplied out, against the diffusion matrix.

use fastrand::Rng;

use super::*;
use crate::equation::Pde;
use crate::problem::Problem;
use crate::tensor::testing::{frobenius, random_matrix, random_tree};

fn diffusion(matrix: &Matrix) -> Diffusion {
    let rows: Vec<Vec<f64>> = matrix.outer_iter().map(|row| row.to_vec()).collect();
    let text =
        format!("dimension = {}\nfinal_time = 1\n[operator]\ndiffusion = {rows:?}", rows.len());
    Pde::of(&Problem::from_toml(&text).unwrap()).constant().unwrap().diffusion.clone()
}

/// `F Fᵀ` plus a positive diagonal, with the dimensions on different scales.
fn covariance(random: &mut Rng, factors: &Matrix) -> Matrix {
    let scales = random_matrix(random, factors.nrows(), 1).mapv(|x| (3.0 * x).exp());
    (factors.dot(&factors.t()) + Matrix::eye(factors.nrows()) * 0.1) * scales.dot(&scales.t())
}

/// The root's states when each leaf's states are numbers: 1, `whole` and `derivative`.
///
/// The operator is linear in each leaf's states, so such values determine it.
fn symbol(operator: &Operator, tree: &Tree, whole: &[f64], derivative: &[f64]) -> Vec<f64> {
    let mut all: Vec<Vec<f64>> = Vec::new();
    for (node, kind) in tree.nodes().iter().enumerate() {
        let mut values = vec![0.0; operator.states[node]];
        match *kind {
            Node::Leaf(mode) => {
                values.copy_from_slice(
                    &[1.0, whole[mode], derivative[mode]][..operator.states[node]],
                );
            }
            Node::Inner(left, right) => {
                for &Summand { states: [a, b, parent], weight } in &operator.summands[node] {
                    values[parent] += weight * all[left][a] * all[right][b];
                }
            }
        }
        all.push(values);
    }
    all.pop().unwrap()
}

/// Checks the operator on a random tree, and returns its most derivative states on one edge.
fn check(random: &mut Rng, matrix: &Matrix, tree: &Tree) -> usize {
    let (order, operator) = (matrix.nrows(), Operator::new(&diffusion(matrix), tree).unwrap());
    let wanted = Matrix::from_shape_fn((order, order), |(i, j)| {
        f64::from(i != j) * matrix[[i, j]] / (matrix[[i, i]] * matrix[[j, j]]).sqrt()
    });
    let found = Matrix::from_shape_fn((order, order), |(i, j)| {
        let pair: Vec<f64> = (0..order).map(|mode| f64::from(mode == i || mode == j)).collect();
        -0.5 * symbol(&operator, tree, &vec![0.0; order], &pair)[WHOLE]
    });
    let misfit = frobenius(&(found - &wanted));
    assert!(
        misfit <= operator.defect.to_f64() + 1e-14,
        "{misfit} against {}",
        operator.defect.to_f64()
    );
    assert!(operator.defect.to_f64() < 1e-10, "{}", operator.defect.to_f64());
    let values = random_matrix(random, 2, order);
    let (whole, derivative) = (values.row(0), values.row(1));
    let root = symbol(&operator, tree, &whole.to_vec(), &derivative.to_vec());
    let expected = whole.sum() - derivative.dot(&wanted.dot(&derivative));
    assert!(root.len() == 2 && root[IDENTITY] == 1.0 && (root[WHOLE] - expected).abs() < 1e-9);
    operator.states.iter().max().unwrap() - DERIVATIVE
}

#[test]
fn full_matrices_and_factor_models_are_reproduced_with_the_least_ranks() {
    let mut random = Rng::with_seed(1);
    for _ in 0..150 {
        let (order, count) = (random.usize(1..14), random.usize(1..14));
        let factors = random_matrix(&mut random, order, count);
        let (matrix, tree) = (covariance(&mut random, &factors), random_tree(&mut random, order));
        assert!(check(&mut random, &matrix, &tree) <= count.min(order / 2));
    }
}

#[test]
fn banded_and_sparse_matrices_are_reproduced() {
    let mut random = Rng::with_seed(2);
    for _ in 0..100 {
        let (order, band, gaps) = (random.usize(2..16), random.usize(0..4), random.bool());
        let factors = Matrix::from_shape_fn((order, order), |(i, j)| {
            let present = (j..=j + band).contains(&i) && !(gaps && random.bool());
            f64::from(present) * (random.f64() - 0.5)
        });
        let (matrix, tree) = (covariance(&mut random, &factors), random_tree(&mut random, order));
        check(&mut random, &matrix, &tree);
        assert!(check(&mut random, &matrix, &Tree::linear(order)) <= band);
        assert!(check(&mut random, &matrix, &Tree::balanced(order)) <= 2 * band);
    }
}

#[test]
fn the_defect_counts_correlations_that_are_dropped() {
    let mut random = Rng::with_seed(3);
    for _ in 0..100 {
        let order = random.usize(2..14);
        let fading = Matrix::from_shape_fn((1, 8), |(_, k)| 0.05f64.powi(k as i32 + 1));
        let factors = random_matrix(&mut random, order, 8) * fading * 0.1f64.powi(random.i32(0..7));
        let (matrix, tree) = (covariance(&mut random, &factors), random_tree(&mut random, order));
        check(&mut random, &matrix, &tree);
    }
}
