//! The hot kernels on inputs of typical size, for `benches/kernels.rs`. No part of the API.

use std::hint::black_box;

use crate::basis::{Basis, Index, MatrixForm};
use crate::linalg::{Matrix, Update, entries, limit_blas_threads, multiply};
use crate::reduce::{Choices, Reduced};
use crate::spacetime::Model;
use crate::spacetime::gram::{Junction, PARENT, Pairing};
use crate::tensor::Node;
use crate::{Options, Problem, Solution, Solver};
use std::sync::Arc;

/// A piece of work that can be repeated.
pub struct Kernel {
    /// What it is.
    pub name: String,
    /// Its floating-point operations, where they are counted.
    pub flops: Option<u64>,
    /// Does it once.
    pub run: Box<dyn FnMut()>,
}

/// All kernels, each on one thread. Panics if an example cannot be solved.
pub fn all() -> Vec<Kernel> {
    limit_blas_threads();
    let (heat, correlated) =
        (include_str!("../examples/initial.toml"), include_str!("../examples/correlated.toml"));
    let problem = |text: &str| Problem::from_toml(text).expect("a valid example");
    let options = Options { threads: Some(1), ..Options::default() };
    let mut solution: Solution = Solver::new(problem(heat), &options)
        .and_then(|solver| solver.run(|_| {}))
        .expect("a solution");
    let tensor = solution.stage().unwrap().field.groups[&0].tensor.clone();
    let indices: Vec<Index> = (0..112).collect();
    let uncounted =
        |name: &str, run: Box<dyn FnMut()>| Kernel { name: name.into(), flops: None, run };
    vec![
        product(1000),
        product(24),
        contraction("heat", problem(heat), [9, 16, 16]),
        contraction("correlated", problem(correlated), [16, 26, 26]),
        uncounted(
            "stiffness matrix of 112 wavelets",
            Box::new(move || {
                drop(black_box(Basis::SPACE.matrix(MatrixForm::Stiffness, &indices, &indices)))
            }),
        ),
        uncounted(
            "HSVD, initial value at d = 16",
            Box::new(move || drop(black_box(tensor.hsvd()))),
        ),
        uncounted(
            "bound, initial value at d = 16",
            Box::new(move || drop(black_box(solution.verify(&options)))),
        ),
    ]
}

fn filled(rows: usize, columns: usize) -> Matrix {
    Matrix::from_shape_fn((rows, columns), |(i, j)| ((i + 7 * j) as f64).sin())
}

fn product(size: usize) -> Kernel {
    let (factor, mut target) = (filled(size, size), filled(size, size));
    Kernel {
        name: format!("matrix product of size {size}"),
        flops: Some(2 * size.pow(3) as u64),
        run: Box::new(move || {
            multiply(
                black_box(target.view_mut()),
                Update::Replace,
                1.0,
                factor.view(),
                factor.view(),
            )
        }),
    }
}

/// One channel of an inner node's local operator.
fn contraction(name: &str, problem: Problem, sizes: [usize; 3]) -> Kernel {
    let model: Arc<Model> =
        Reduced::new(&problem, Choices::default()).expect("a valid example").model;
    let node: usize = model.tree.root() - 2;
    let Node::Inner(left, right) = model.tree.nodes()[node] else { panic!("an inner node") };
    let (slots, products) =
        (model.operator.states[node].pow(2), model.operator.summands[node].len().pow(2));
    let grams: [Matrix; 3] = sizes.map(|rank| filled(rank, slots * rank));
    let frame: Matrix = filled(sizes[0] * sizes[1], sizes[2]);
    let mut target: Vec<f64> = vec![0.0; frame.len()];
    Kernel {
        name: format!("contraction, {name}, ranks {sizes:?}"),
        flops: Some(
            (2 * frame.len() * (products * sizes[0] + slots * (sizes[1] + sizes[2]))) as u64,
        ),
        run: Box::new(move || {
            let junction = Junction::new(&model, [left, right, node], PARENT);
            junction.add_applied(
                black_box(&mut target),
                Pairing::Full,
                &junction.arrange(entries(&frame), sizes),
                grams.each_ref(),
            );
        }),
    }
}
