//! Each APPLY meets its tolerance on random inputs.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::super::apply::{SLOTS, TestVector, norm};
use super::super::initial::TRACE;
use super::super::metric::CoefficientNorm;
use super::super::theory::operators;
use super::dense::{Space, Vector, section, square};
use super::{model, team};
use crate::basis::{Basis, Index, Place, Scaling};
use crate::linalg::scale_rows;
use crate::reduce::Reduced;
use crate::spacetime::{Field, Group, Grouping, Partition, Team};
use crate::tensor::testing::random_tensor;

/// Inputs have the labels of the first wavelet level, whose breakpoints are multiples of 1/4.
const INPUT_LABELS: usize = 14;
const INDICES: Grouping = Grouping { partition: Partition::Index, level: 0 };
const TOLERANCES: [f64; 3] = [0.3, 0.03, 0.003];

fn models() -> Vec<Reduced> {
    let general = |d| match d {
        1 => "diffusion = 0.3\ndrift = -4\nreaction = 2",
        2 => "diffusion = [[0.5, -0.4], [-0.4, 2]]\ndrift = [3, -1]\nreaction = 7",
        _ => "diffusion = { diagonal = 1, off_diagonal = 0.3 }\ndrift = [1, 0, -2]",
    };
    (1..=3).flat_map(|d| [model(d, ""), model(d, general(d))]).collect()
}

/// A field whose entries fall with the label, and whose groups have norms up to one.
fn random_field(
    team: &Team,
    random: &mut Rng,
    model: &Reduced,
    grouping: Grouping,
    times: &[Index],
) -> Field {
    let mut sorted: BTreeMap<Index, Vec<Index>> = BTreeMap::new();
    times.iter().for_each(|&time| sorted.entry(grouping.key(time)).or_default().push(time));
    let group = |(key, times): (Index, Vec<Index>)| {
        let mut tensor = random_tensor(random, &model.tree, times.len(), INPUT_LABELS, 3);
        for mode in 0..model.tree.order() {
            let factors = tensor.labels[mode].iter().map(|&label| 0.7_f64.powi(label as i32));
            scale_rows(&mut tensor.frames[model.tree.leaf(mode)], factors);
        }
        tensor.orthogonalise().unwrap();
        tensor.top *= (0.2 + 0.8 * random.f64()) / tensor.norm();
        (key, Group { times, tensor })
    };
    Field::assemble(team.world, grouping, sorted.into_iter().map(group).collect())
}

/// The inputs' labels, and as many of those that they couple to as a dense array can hold.
fn spaces(model: &Reduced) -> [Space<'_>; 2] {
    let depth = [12, 7, 3][model.tree.order() - 1];
    [(0..INPUT_LABELS as u64).collect(), section(Basis::SPACE, 0, depth, depth)]
        .map(|labels| Space::new(model, labels))
}

/// The errors of `results` against `exact(space, time)`. Only the input's own time indices need
/// the large space.
fn errors(
    spaces: &[Space; 2],
    input_times: &[Index],
    results: &[Field],
    exact: impl Fn(usize, Index) -> Vector,
) -> Vec<f64> {
    let mut squares = vec![0.0; results.len()];
    for time in section(Basis::time(0), 0, 7, 26) {
        let which = usize::from(input_times.contains(&time));
        let exact = exact(which, time);
        for (sum, result) in squares.iter_mut().zip(results) {
            *sum += square(&(spaces[which].component(result, time) - &exact));
        }
    }
    squares.into_iter().map(f64::sqrt).collect()
}

fn assert_within(errors: &[f64], what: &str) {
    assert!(
        errors.iter().zip(TOLERANCES).all(|(error, tolerance)| *error <= tolerance),
        "{what}: {errors:?}"
    );
}

#[test]
fn the_trace_of_many_levels_meets_its_tolerance() {
    let (team, mut random, basis) = (team(), Rng::with_seed(4), Basis::time(0));
    let model = model(3, "");
    let space = Space::new(&model, (0..INPUT_LABELS as u64).collect());
    let first =
        |level| basis.slot_indices(Place { level, scaling: false, slot: 0 }).next().unwrap();
    let times: Vec<Index> = (1..30).step_by(3).map(first).collect();
    let mut input = random_field(&team, &mut random, &model, INDICES, &times);
    let mut exact = Vector::zeros(INPUT_LABELS.pow(3));
    for &time in &times {
        let value = basis.values(&[time], 0.0)[0];
        exact += &space.component(&input, time);
        input.groups.get_mut(&time).unwrap().tensor.top /= value;
    }
    for tolerance in TOLERANCES {
        let trace = operators(&team, &model).initial(&input, None, tolerance).unwrap();
        let error = square(&(space.component(&trace, TRACE) - &exact)).sqrt();
        assert!(trace.groups.len() == 1 && error <= tolerance, "{error} > {tolerance}");
    }
}

#[test]
fn b_meets_its_tolerance() {
    let (team, mut random) = (team(), Rng::with_seed(1));
    for model in models() {
        let (operators, spaces) = (operators(&team, &model), spaces(&model));
        let times = [random.u64(0..2), random.u64(2..9), random.u64(9..16)];
        let input = random_field(&team, &mut random, &model, INDICES, &times);
        let apply = |tolerance: f64| {
            let within = 0.2 * tolerance / (operators.norm * operators.margin());
            let unscaled = operators
                .scale_field(Scaling::Trial, &input, CoefficientNorm::Trial, within)
                .unwrap();
            let bundled = operators.bundle(&unscaled, 0.1 * tolerance).unwrap();
            let TestVector { interior, initial } =
                operators.forward(&bundled, None, 0.7 * tolerance).unwrap();
            (interior, initial)
        };
        let (interiors, initials): (Vec<Field>, Vec<Field>) =
            TOLERANCES.into_iter().map(apply).unzip();
        let unscaled = spaces.each_ref().map(|space| space.scaled(Scaling::Trial, &input));
        let test = spaces.each_ref().map(|space| space.scaling(Scaling::Test, 0));
        let mut errors = errors(&spaces, &times, &interiors, |k, time| {
            spaces[k].space_time(&unscaled[k], time, false) * &test[k]
        });
        for (error, initial) in errors.iter_mut().zip(&initials) {
            let mut difference = spaces[0].component(initial, TRACE);
            unscaled[0].iter().for_each(|(&time, vector)| {
                difference.scaled_add(-Basis::time(0).values(&[time], 0.0)[0], vector)
            });
            *error = error.hypot(square(&difference).sqrt());
        }
        assert_within(&errors, &format!("{:?}", model.reductions.pde.coefficients));
    }
}

#[test]
fn the_transpose_of_b_meets_its_tolerance() {
    let (team, mut random) = (team(), Rng::with_seed(2));
    for model in models() {
        let (operators, spaces) = (operators(&team, &model), spaces(&model));
        let times = [random.u64(0..2), random.u64(2..9), random.u64(9..16)];
        let interior = random_field(&team, &mut random, &model, SLOTS, &times);
        let input = TestVector {
            interior,
            initial: random_field(&team, &mut random, &model, SLOTS, &[TRACE]),
        };
        let results = TOLERANCES.map(|tolerance| operators.transposed(&input, tolerance).unwrap());
        let tested = spaces.each_ref().map(|space| space.scaled(Scaling::Test, &input.interior));
        let initial = spaces.each_ref().map(|space| space.component(&input.initial, TRACE));
        let exact = |k: usize, time: Index| {
            let start = &initial[k] * Basis::time(0).values(&[time], 0.0)[0];
            (spaces[k].space_time(&tested[k], time, true) + start)
                * spaces[k].scaling(Scaling::Trial, time)
        };
        assert_within(
            &errors(&spaces, &times, &results, exact),
            &format!("{:?}", model.reductions.pde.coefficients),
        );
    }
}

#[test]
fn the_scaled_coefficients_come_back_from_the_unscaled_ones() {
    let (team, mut random) = (team(), Rng::with_seed(3));
    for model in models() {
        let operators = operators(&team, &model);
        let input = random_field(&team, &mut random, &model, INDICES, &[0, 12, 7 << 9, 7 << 22]);
        for tolerance in [1e-2, 1e-5] {
            let unscaled = operators
                .scale_field(Scaling::Trial, &input, CoefficientNorm::Trial, 0.45 * tolerance)
                .unwrap();
            let back = operators
                .scale_field(
                    Scaling::TrialInverse,
                    &unscaled,
                    CoefficientNorm::Euclidean,
                    0.5 * tolerance,
                )
                .unwrap();
            assert!(norm(&team, &operators.add(&back, -1.0, &input).unwrap()) <= tolerance);
        }
    }
}
