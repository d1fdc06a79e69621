//! The bounds against true errors that are found without the wavelets' matrices.
//!
//! The references take the error's norm from the residual; `identity` checks that step against the
//! norm's definition. Run with `--nocapture` to see how tight the bounds are.

mod coupled;
mod curve;
mod deep;
mod identity;
mod probe;
mod reference;
mod residual;
mod rounding;
mod series;
mod weights;

use std::collections::BTreeMap;

use fastrand::Rng;
use ndarray::Axis;

use self::residual::DenseResidual;
use crate::basis::{Basis, Index, Support};
use crate::cluster::World;
use crate::linalg::{Matrix, owned};
use crate::problem::{Method, Problem};
use crate::run::{Options, Solver};
use crate::solution::{Approximation, Solution, Stage, Status};
use crate::spacetime::{Field, Group, Key};
use crate::tensor::testing::random_tensor;
use crate::tensor::{Tensor, align, union};

const BUMP: &str = "sqrt(630)*x^2*(1-x)^2";
/// The most that the upper bound may exceed the error by, for uncorrelated diffusion.
const EFFICIENCY: f64 = 2.5;

fn options() -> Options {
    Options { threads: Some(1), max_iterations: Some(60), ..Options::default() }
}

fn solver(text: &str) -> Solver {
    let mut problem: Problem = Problem::from_toml(text).unwrap();
    if problem.settings.method == Method::Auto {
        problem.settings.method = Method::Sweep;
    }
    Solver::new(problem, &options()).unwrap()
}

/// The zero function and the solution after each iteration of a run that converges.
fn iterates(text: &str) -> Vec<Solution> {
    let solver = solver(text);
    let mut all = vec![solver.solution().clone()];
    let status = solver.run(|solution| all.push(solution.clone())).unwrap().status();
    assert_eq!(status, Status::Converged, "{text}");
    all
}

fn solved(text: &str) -> Solution {
    iterates(text).pop().unwrap()
}

/// Adds a tensor with a row for each of `times` to a solution, and bounds the error anew.
fn perturbed(solution: &Solution, times: &[Index], tensor: &Tensor) -> Solution {
    let (grouping, mut groups) =
        (solution.stage().unwrap().field.grouping, solution.stage().unwrap().field.groups.clone());
    let mut rows: BTreeMap<Key, Vec<usize>> = BTreeMap::new();
    (0..times.len()).for_each(|row| rows.entry(grouping.key(times[row])).or_default().push(row));
    for (key, rows) in rows {
        let added = Group {
            times: rows.iter().map(|&row| times[row]).collect(),
            tensor: tensor.with_top(owned(tensor.top.select(Axis(0), &rows).view())),
        };
        let both: Vec<Group> = groups.remove(&key).into_iter().chain([added]).collect();
        let times = both.iter().fold(Vec::new(), |all, group| union(&all, &group.times));
        let terms: Vec<Tensor> = (both.iter())
            .map(|g| g.tensor.with_top(align(g.tensor.top.view(), &g.times, &times)))
            .collect();
        let tensor = Tensor::orthonormal_sum(&Vec::from_iter(&terms)).unwrap();
        groups.insert(key, Group { times, tensor });
    }
    let field = Field::assemble(World::get().unwrap(), grouping, groups);
    verified(Solution {
        approximation: Approximation::Tensors(Stage { field, ..solution.stage().unwrap().clone() }),
        ..solution.clone()
    })
}

fn verified(mut solution: Solution) -> Solution {
    solution.verify(&options()).unwrap();
    solution
}

/// The wavelets of some levels whose supports hold `point`.
fn wavelets_at(basis: Basis, levels: impl IntoIterator<Item = u32>, point: f64) -> Vec<Index> {
    let start = ((point * 2f64.powi(62)) as u64).min((1 << 62) - 1);
    let place = Support { start, end: start + 1 };
    levels.into_iter().flat_map(|level| basis.overlapping(place, level)).collect()
}

/// A solution plus a random function whose energy norm is roughly `size`. That function has the
/// indices `rough` in one dimension, and the smoothest in all others.
fn with_noise(
    random: &mut Rng,
    solution: &Solution,
    times: &[Index],
    rough: &[Index],
    size: f64,
) -> Solution {
    let (model, basis) =
        (solution.stage().unwrap().model(), solution.stage().unwrap().field.grouping.basis());
    let mut noise = random_tensor(random, &model.tree, times.len(), 3, 2);
    let mode = random.usize(..model.tree.order());
    let stiffness = |index| model.diffusion[mode] * Basis::SPACE.stiffness(index);
    let leaf = model.tree.leaf(mode);
    noise.frames[leaf] = Matrix::from_shape_fn((rough.len(), noise.rank(leaf)), |(row, _)| {
        (random.f64() - 0.5) / stiffness(rough[row]).sqrt()
    });
    noise.labels[mode] = rough.to_vec();
    noise.orthogonalise().unwrap();
    let (decay, norm) = (model.least_eigenvalue + stiffness(rough[0]), noise.norm());
    for (mut row, &time) in noise.top.outer_iter_mut().zip(times) {
        row *= size / norm / (decay + basis.stiffness(time) / decay).sqrt();
    }
    perturbed(solution, times, &noise)
}

/// What turns a norm of the field into one of the solution.
fn unit(solution: &Solution) -> f64 {
    (solution.stage().unwrap().exponent as f64).exp2()
        * solution.stage().unwrap().reduced.choices().growth.unwrap().exp()
}

/// Checks a solution's three bounds against a reference for the squared dual norm, whose root is
/// good to 0.5 %.
fn check(
    name: &str,
    solution: &Solution,
    efficiency: f64,
    dual: impl Fn(&DenseResidual, f64) -> f64,
) {
    let error_of = |solution: &Solution| {
        let residual = DenseResidual::of(solution);
        let start = residual.start_square();
        unit(solution) * (start + dual(&residual, start)).max(0.0).sqrt()
    };
    let mut zero = solution.clone();
    zero.stage_mut().unwrap().field.groups.clear();
    let (error, norm, summary) = (error_of(solution), error_of(&zero), solution.summary());
    let upper = summary.error_bound.to_f64() / error;
    let lower = summary.error_lower_bound.to_f64() / error;
    let share = summary.solution_norm.to_f64() / norm;
    let figures = format!(
        "{name}: relative error {:.2e}, bounds {lower:.3} and {upper:.3} of it, norm {share:.4}",
        error / norm
    );
    println!("{figures}");
    // Without a residual in time the references and the bounds are both exact.
    let slack = if summary.groups == 0 && zero.problem().source.is_empty() { 1e-9 } else { 5e-3 };
    assert!(lower <= 1.0 + slack && 1.0 - slack <= upper && share <= 1.0 + slack, "{figures}");
    // No bound can follow the error below the allowance for rounding.
    let floor = unit(solution) * solution.stage().unwrap().bounds().rounding / error;
    assert!(upper <= if floor < 1.0 { efficiency } else { efficiency.hypot(floor) }, "{figures}");
}
