//! One dimension, where the dual norm is known exactly: deep levels and extreme coefficients.

use super::reference::by_primitive;
use super::*;

fn check_exactly(name: &str, solution: &Solution) {
    // An error far below the accuracy that the tolerance asks of the data cannot be bounded tightly.
    let bounds = solution.stage().unwrap().bounds();
    let efficiency = if bounds.residual > bounds.data_error { EFFICIENCY } else { f64::INFINITY };
    check(name, solution, efficiency, |residual, _| by_primitive(residual));
}

#[test]
fn the_bounds_hold_for_rough_initial_values() {
    for (factor, groups, tolerance) in [
        ("1", "band", 3e-3),
        ("step(x-0.3)", "auto", 1e-2),
        ("1", "single", 3e-2),
        ("x", "knot", 3e-2),
    ] {
        let solution = solved(&format!(
            "dimension = 1\nfinal_time = 0.1\n[[initial]]\nfactor = '{factor}'\n\
             [solver]\ntolerance = {tolerance}\ngroups = '{groups}'"
        ));
        check_exactly(&format!("h = {factor}, {groups}"), &solution);
    }
}

#[test]
fn the_bounds_see_perturbations_down_to_the_finest_level() {
    let mut random = Rng::with_seed(2);
    let solution = solved(&format!(
        "dimension = 1\nfinal_time = 1\n[operator]\ndrift = 3\n[[source]]\nfactor = '{BUMP}'\n\
         [solver]\ngroups = 'knot'"
    ));
    let time = solution.stage().unwrap().field.grouping.basis();
    for (time_level, space_level) in [(0, 20), (0, 58), (26, 10), (44, 20), (60, 27), (60, 0)] {
        for (t, x) in [(0.0, 0.0), (0.7, 0.5), (1.0, 1.0 / 3.0), (0.0, 1.0)] {
            let times = wavelets_at(time, [time_level], t);
            let rough = wavelets_at(Basis::SPACE, space_level..space_level + 3, x);
            let noisy = with_noise(&mut random, &solution, &times, &rough, 0.1);
            check_exactly(&format!("levels {time_level}, {space_level} at {t}, {x:.2}"), &noisy);
        }
    }
}

#[test]
fn the_bounds_hold_for_extreme_coefficients() {
    for (time, side, diffusion, drift) in [
        (1e-10, 1.0, 1.0, 0.0),
        (1e9, 1.0, 1.0, 0.0),
        (1.0, 1e-5, 1.0, 0.0),
        (1e-100, 1e50, 1e200, 0.0),
        (1.0, 1.0, 1.0, 50.0),
    ] {
        for kind in ["initial", "source"] {
            let all = iterates(&format!(
                "dimension = 1\nfinal_time = {time:e}\ndomain = [0, {side:e}]\n\
                 [operator]\ndiffusion = {diffusion:e}\ndrift = {drift:e}\n\
                 [[{kind}]]\nfactor = 'x/{side:e}*(1-x/{side:e})'\n[solver]\ntolerance = 1e-2"
            ));
            let name = format!("{kind}, T = {time:e}, L = {side:e}, q = {drift}");
            [0, 1, all.len() - 1].into_iter().for_each(|k| check_exactly(&name, &all[k]));
        }
    }
}
