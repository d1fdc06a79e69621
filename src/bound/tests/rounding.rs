//! The allowance for rounding against what rounding really does to the squared residual.
//!
//! The exact solution is a product of sines. Taken `1 + δ` times, its residual is `δ` times that of
//! twice the solution, so the right value of a tiny square follows from a large one.

use std::f64::consts::{PI, SQRT_2};

use super::*;
use crate::basis::{Cell, Piecewise, gauss_legendre, legendre};
use crate::linalg::{entries, product, qr};
use crate::spacetime::{Grouping, Partition};
use crate::tensor::testing::random_matrix;
use crate::tensor::{Node, transform_children};

/// The allowance must exceed every observed error by this factor.
const MARGIN: f64 = 2.0;

/// The coefficients of a function that is smooth on the first `count` cells of a level.
fn coefficients(
    basis: Basis,
    indices: &[Index],
    level: u32,
    count: u64,
    function: impl Fn(f64) -> f64,
) -> Vec<f64> {
    let ((nodes, weights), width) = (gauss_legendre(10), 0.5f64.powi(level as i32));
    let table = Matrix::from_shape_fn((7 * count as usize, 1), |(row, _)| {
        let terms = nodes.iter().zip(&weights).map(|(&node, weight)| {
            let mut values = [0.0; 7];
            legendre(node, &mut values);
            weight * values[row % 7] * function(((row / 7) as f64 + node) * width)
        });
        terms.sum::<f64>() * width.sqrt()
    });
    let cells = (0..count).map(|position| Cell { level, position }).collect();
    entries(&basis.coefficients(&Piecewise { cells, coefficients: table }, indices)).to_vec()
}

/// The same function in frames that are padded with directions of `labels` and turned at random.
fn regauged(random: &mut Rng, tensor: &Tensor, labels: usize) -> Tensor {
    let mut padding = random_tensor(random, &tensor.tree, tensor.top.nrows(), labels, 2);
    padding.top *= 0.0;
    padding.orthogonalise().unwrap();
    let mut tensor = Tensor::orthonormal_sum(&[tensor, &padding]).unwrap();
    let mut turns: Vec<Matrix> = Vec::new();
    for (kind, frame) in tensor.tree.nodes().iter().zip(&mut tensor.frames) {
        if let Node::Inner(left, right) = *kind {
            *frame = transform_children(frame, turns[left].t(), turns[right].t());
        }
        let (turn, _) = qr(random_matrix(random, frame.ncols(), frame.ncols()).view());
        *frame = product(frame.view(), turn.view());
        turns.push(turn);
    }
    tensor.top = product(tensor.top.view(), turns[tensor.tree.root()].view());
    tensor
}

/// Checks the solution `a(t) ∏ √2 sin(2^level πx)`, whose factor `a` has these coefficients, as it
/// is and in `trials` gauges for each padding.
fn check_allowance(
    name: &str,
    zero: &Solution,
    times: &[Index],
    time_factor: Vec<f64>,
    level: u32,
    paddings: &[usize],
    trials: usize,
) {
    let mut random = Rng::with_seed(4);
    let mut zero = zero.clone();
    zero.stage_mut().unwrap().data_accuracy = 1e-13;
    let labels: Vec<Index> = (0..56 << level).collect();
    let wave = |x: f64| SQRT_2 * (PI * f64::from(1 << level) * x).sin();
    let sine = coefficients(Basis::SPACE, &labels, 6 + level, 64 << level, wave);
    let factors = vec![(labels, sine); zero.problem().dimension];
    let exact = Tensor::product(zero.stage().unwrap().model().tree.clone(), factors, time_factor);
    let times_exact =
        |factor: f64| perturbed(&zero, times, &exact.with_top(&exact.top * (factor / unit(&zero))));
    let whole = *times_exact(2.0).stage().unwrap().bounds();
    // Large enough that no rounding error is cut off at zero.
    let share = 3.0 * whole.rounding / whole.residual;
    let near = times_exact(1.0 + share);
    let expected = (share * whole.residual).powi(2);
    for &padding in [0].iter().chain(paddings) {
        let (mut worst, mut floor) = (0.0f64, 0.0f64);
        for _ in 0..if padding == 0 { 1 } else { trials } {
            let mut solution = near.clone();
            for group in
                solution.stage_mut().unwrap().field.groups.values_mut().filter(|_| padding > 0)
            {
                group.tensor = regauged(&mut random, &group.tensor, padding);
            }
            let bounds = *verified(solution).stage().unwrap().bounds();
            worst = worst.max((bounds.residual.powi(2) - expected).abs() / bounds.rounding.powi(2));
            floor = floor.max(bounds.rounding / whole.residual);
        }
        let figures = format!(
            "{name}, padding {padding}: allowance {:.1} times the error, floor {floor:.1e}",
            1.0 / worst
        );
        println!("{figures}");
        assert!(MARGIN * worst <= 1.0, "{figures}");
    }
}

#[test]
fn the_allowance_covers_rounding_in_any_dimension() {
    for (order, tree, trials) in [
        (1, "linear", 20),
        (8, "linear", 10),
        (128, "linear", 3),
        (128, "balanced", 3),
        (1000, "linear", 1),
    ] {
        let solver = solver(&format!(
            "dimension = {order}\nfinal_time = 1\n[[source]]\ntime = '1 + {order}*pi^2*t'\n\
             factor = 'sqrt(2)*sin(pi*x)'\n[solver]\ntree = '{tree}'"
        ));
        let times: Vec<Index> = (0..9).collect();
        let time_factor = coefficients(Basis::time(0), &times, 0, 1, |t| t);
        let name = format!("d = {order}, {tree}");
        check_allowance(&name, solver.solution(), &times, time_factor, 0, &[1, 56], trials);
    }
}

#[test]
fn the_allowance_covers_rounding_in_long_leaves() {
    for (level, paddings) in [(0, &[448, 3584][..]), (3, &[1, 448]), (6, &[1, 3584])] {
        let solver = solver(&format!(
            "dimension = 1\nfinal_time = 1\n[[source]]\ntime = '1 + 4^{level}*pi^2*t'\n\
             factor = 'sqrt(2)*sin(2^{level}*pi*x)'"
        ));
        let times: Vec<Index> = (0..9).collect();
        let time_factor = coefficients(Basis::time(0), &times, 0, 1, |t| t);
        let name = format!("{} half waves", 1 << level);
        check_allowance(&name, solver.solution(), &times, time_factor, level, paddings, 4);
    }
}

#[test]
fn the_allowance_covers_rounding_over_many_time_levels() {
    const DECAY_LEVEL: u32 = 42;
    let (basis, decay) = (Basis::time(0), 2f64.powi(DECAY_LEVEL as i32));
    let reach = Support { start: 0, end: 24 << (62 - DECAY_LEVEL) };
    let wavelets = (0..=DECAY_LEVEL).flat_map(|level| basis.overlapping(reach, level));
    let times: Vec<Index> = basis.scaling_indices().chain(wavelets).collect();
    let time_factor = coefficients(basis, &times, DECAY_LEVEL + 3, 320, |t| (-decay * t).exp());
    for (order, partition) in [
        (1, Partition::Slab),
        (1, Partition::Band { first: 3, levels: 3 }),
        (1, Partition::Knot),
        (8, Partition::Band { first: 3, levels: 3 }),
    ] {
        let time = decay / (f64::from(order) * PI * PI);
        let text = format!(
            "dimension = {order}\nfinal_time = {time:e}\n[[initial]]\nfactor = 'sqrt(2)*sin(pi*x)'"
        );
        let mut zero = solver(&text).solution().clone();
        zero.stage_mut().unwrap().field.grouping = Grouping { partition, level: 0 };
        let name = format!("d = {order}, {partition:?}");
        check_allowance(&name, &zero, &times, time_factor.clone(), 0, &[56], 1);
    }
}
