//! The parts of the bound, against errors that are known.

use super::pairing::distance;
use super::*;
use crate::cluster::World;
use crate::problem::Problem;
use crate::spacetime::Team;

fn team() -> Team {
    Team::new(World::alone(), rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap())
}

fn problem(dimension: usize, domain: &str, operator: &str, initial: &str) -> Problem {
    let text = format!(
        "dimension = {dimension}\nfinal_time = 1\ndomain = {domain}\n[operator]\nform = 'forward'\n{operator}\n[[initial]]\n{initial}"
    );
    Problem::from_toml(&text).unwrap()
}

/// The errors of a stage that holds the initial value still, and the unit of those.
fn held_still(problem: &Problem) -> (f64, f64) {
    let opening = Opening::new(problem, 1e-4, 1.0).unwrap();
    let origin = opening.train(problem);
    let (frames, trains) = (origin.frames.clone(), vec![origin.cores.clone()]);
    let stage = TrainStage { span: (0.0, 1.0), frames, trains, errors: StageErrors::default() };
    let errors = stage.certify(&team(), problem, &origin).unwrap();
    (errors.residual, (opening.exponent as f64).exp2())
}

#[test]
fn a_residual_is_bounded_and_not_by_much_more() {
    let (whole, normal) = ("[-inf, inf]", "factor = 'exp(-x^2/2)/sqrt(2*pi)'");
    let mean_size: f64 = (2.0 / std::f64::consts::PI).sqrt();
    // The residuals are `x1 x2 p`, `3 t² x1 p`, and two point masses of 3 on the walls.
    let cases = [
        (problem(3, whole, "drift = ['-x1 + x2', '-x2', '-x3']", normal), mean_size * mean_size),
        (problem(4, whole, "drift = ['-x1 + 3*t^2', '-x2', '-x3', '-x4']", normal), mean_size),
        (problem(2, "[0, 1]", "drift = [3, 0]\n[boundary]\nkind = 'neumann'", "factor = 1"), 6.0),
    ];
    for ((problem, exact), slack) in cases.into_iter().zip([2.0, 2.0, 12.0]) {
        let (residual, unit) = held_still(&problem);
        assert!(
            (0.999 * exact..slack * exact).contains(&(residual * unit)),
            "{} for {exact}",
            residual * unit
        );
    }
    let (residual, unit) = held_still(&problem(5, whole, "drift = '-x'", normal));
    assert!(residual * unit < 1e-2, "a stationary density has {}", residual * unit);
}

#[test]
fn a_distance_is_bounded_across_different_boxes() {
    let train = |initial: &str| {
        let problem = problem(16, "[-inf, inf]", "", initial);
        let opening = Opening::new(&problem, 1e-3, 1.0).unwrap();
        let mut train = opening.train(&problem);
        train.cores[0] *= (opening.exponent as f64).exp2();
        train
    };
    let [first, second] =
        ["x", "(x - 0.01)"].map(|x| train(&format!("factor = 'exp(-{x}^2/2)/sqrt(2*pi)'")));
    let (bound, exact) = (distance(&first, &second).to_f64(), 2.0 * libm::erf(0.02 / 2f64.sqrt()));
    assert!(exact <= bound && bound < 2.5 * exact, "{bound} for {exact}");
}

#[test]
fn a_point_masses_first_moments_are_bounded() {
    // The true densities are normal: with the variances `e^(2t) - 1` and `2t + t²`, where `2t` is taken.
    let time: f64 = 1e-3;
    for (operator, variance) in
        [("drift = 'x'", (2.0 * time).exp_m1()), ("diffusion = '1 + t'", time * (2.0 + time))]
    {
        let problem = problem(1, "[-inf, inf]", operator, "point = 0");
        let crate::problem::Coefficients::Varying(given) = &problem.coefficients else {
            panic!("a density")
        };
        let paths = point::FrozenPaths::new(&problem, given, &problem.point_masses[0]).unwrap();
        let ratio: f64 = variance / (2.0 * time);
        let crossing: f64 = (0.5 * ratio * ratio.ln() / (ratio - 1.0)).sqrt();
        let (bound, exact) = (
            paths.error(time, 1e-4).to_f64(),
            2.0 * (libm::erf(crossing) - libm::erf(crossing / ratio.sqrt())),
        );
        assert!(exact <= bound && bound < 30.0 * exact, "{operator}: {bound} for {exact}");
    }
}

#[test]
fn a_chain_keeps_four_states_and_so_does_a_mean_field() {
    for drift in ["x - x^3 + x[i-1] - 2*x + x[i+1]", "mean(x) - 2*x"] {
        let problem = problem(12, "[-inf, inf]", &format!("drift = '{drift}'"), "point = 0");
        let found =
            generator::Generator::new(&problem, &[(-1.0, 2.0); 12], (0.0, 1.0), 1e-6).unwrap();
        assert_eq!(found.sites.iter().map(|site| site.crossing.len()).max(), Some(4), "{drift}");
    }
}
