//! The filtered residual's two inner products against dense ones, and what they gain.

use super::coupled::{PLANE, SPACE};
use super::reference::filtered_moments;
use super::*;
use crate::bound::probe::Probe;
use crate::bound::sums::Sums;
use crate::bound::{pairs, weights};
use crate::data::Data;
use crate::solution::start_team;
use crate::spacetime::Model;

#[test]
fn the_moments_match_a_dense_computation() {
    let (mut random, team) = (Rng::with_seed(5), start_team(Some(1)).unwrap());
    for (problem, settings) in [
        (PLANE, "diffusion = [[1, -0.8], [-0.8, 4]]\n[solver]\ngroups = 'slab'"),
        (SPACE, "[solver]\ngroups = 'knot'\ntree = 'balanced'"),
        (SPACE, "[solver]\ngroups = 'single'"),
    ] {
        let zero = solver(&format!("{problem}{settings}")).solution().clone();
        let times: Vec<Index> = (0..30).filter(|_| random.bool()).collect();
        let solution = with_noise(&mut random, &zero, &times, &Vec::from_iter(0..12), 1.0);
        let (model, field) = (solution.stage().unwrap().model(), &solution.stage().unwrap().field);
        let mut data = Data::new(
            model,
            solution.stage().unwrap().exponent,
            field.grouping.level,
            1e-8,
            &team.halt,
        )
        .unwrap();
        let residual = pairs::Residual::new(&team, model, &mut data, field).unwrap();
        let (rate, reach) = (0.1, 0.08);
        let probe = Probe::new(model, rate, reach);
        let moments = probe.moments(&team, &residual).unwrap();
        let [work, energy] = filtered_moments(&DenseResidual::of(&solution), 24, |mode, k| {
            let (diffusion, frequency) = (model.diffusion[mode], std::f64::consts::PI * k as f64);
            let count = weights::sine_count(Basis::SPACE, reach, diffusion);
            assert!(count <= 24);
            if k <= count { probe.factor(diffusion * frequency * frequency) } else { 0.0 }
        });
        for ratio in [moments.work / work, moments.energy / energy] {
            assert!((ratio - 1.0).abs() < 1e-6, "{settings}: {ratio}");
        }
    }
}

#[test]
fn an_operator_of_high_rank_gets_no_filter() {
    for (order, fitted) in [(4, true), (40, false)] {
        let entry = |i: usize, j: usize| {
            if i == j { 1.0 } else { 0.4 * ((i * j) as f64).sin() / f64::sqrt(order as f64) }
        };
        let matrix =
            Vec::from_iter((0..order).map(|i| Vec::from_iter((0..order).map(|j| entry(i, j)))));
        let text =
            format!("dimension = {order}\nfinal_time = 1\n[operator]\ndiffusion = {matrix:?}");
        let model = Model::of(Problem::from_toml(&text).unwrap()).unwrap();
        let mut weights = weights::Weights::new(&model, [1e4; 2], 10.0);
        weights.channels.iter_mut().for_each(|channel| channel.lower = 0.0);
        let sums = Sums { squares: vec![1.0], ..Sums::default() };
        assert_eq!(Probe::fitted(&model, &weights, &sums).is_some(), fitted);
    }
}

#[test]
fn the_final_bounds_are_close_in_spite_of_correlation() {
    for (diffusion, time, most) in
        [("adjacent = 0.3", 1.0, 1.75), ("off_diagonal = 0.3", 0.05, 1.6)]
    {
        let solution = solved(&format!(
            "dimension = 12\nfinal_time = {time}\n[operator]\n\
             diffusion = {{ diagonal = 1.0, {diffusion} }}\n[[initial]]\nfactor = '{BUMP}'\n\
             [solver]\ntolerance = 1e-2"
        ));
        let bounds = *solution.stage().unwrap().bounds();
        assert!(bounds.upper < most * bounds.lower, "{diffusion}: {bounds:?}");
        assert_eq!(*verified(solution).stage().unwrap().bounds(), bounds);
    }
}
