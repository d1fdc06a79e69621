//! The parts of the bound, against errors that are known.

use super::pairing::distance;
use super::piecewise::PiecewiseTrain;
use super::point::PointStart;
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
    let opening = Opening::at(problem, 1e-4, 0.0).unwrap();
    let origin = opening.train(problem);
    let stage = TrainStage::constant(origin.clone(), (0.0, 1.0));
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
        let opening = Opening::at(&problem, 1e-3, 0.0).unwrap();
        opening.train(&problem).times((opening.exponent as f64).exp2())
    };
    let [first, second] =
        ["x", "(x - 0.01)"].map(|x| train(&format!("factor = 'exp(-{x}^2/2)/sqrt(2*pi)'")));
    let (bound, exact) = (
        distance(&first, &PiecewiseTrain::of(&second)).to_f64(),
        2.0 * libm::erf(0.02 / 2f64.sqrt()),
    );
    assert!(exact <= bound && bound < 2.5 * exact, "{bound} for {exact}");
}

#[test]
fn a_point_masses_first_moments_are_bounded() {
    fn bell(x: f64, variance: f64) -> f64 {
        (-0.5 * x * x / variance).exp() / (std::f64::consts::TAU * variance).sqrt()
    }
    const TIME: f64 = 1e-3;
    type Exact = fn(f64) -> f64;
    let cases: [(&str, Exact, f64); 3] = [
        ("drift = '2*tanh(x)'", |x| x.cosh() * (-TIME).exp() * bell(x, 2.0 * TIME), 200.0),
        ("drift = '30*t'", |x| bell(x - 15.0 * TIME * TIME, 2.0 * TIME), 5.0),
        ("diffusion = '1 + t'", |x| bell(x, TIME * (2.0 + TIME)), 30.0),
    ];
    for (operator, exact, slack) in cases {
        let problem = problem(1, "[-inf, inf]", operator, "point = 0");
        let start = PointStart::all(&problem).unwrap().remove(0);
        let taken = start.factors(TIME).unwrap().remove(0).formula;
        let places = (-4000..4000).map(|k| 1e-4 * f64::from(k));
        let error: f64 = places.map(|x| 1e-4 * (taken.run(x, 0.0, 0.0) - exact(x)).abs()).sum();
        let bound: f64 = start.error(TIME, 1e-6).to_f64();
        assert!(error <= bound && bound < slack * error, "{operator}: {bound} for {error}");
    }
}

#[test]
fn a_distance_from_a_normal_density_is_bounded() {
    let operator = "diffusion = { diagonal = 0.5, off_diagonal = 0.25 }";
    let [first, second] = ["point = 0", "point = 0.01"].map(|start| {
        let problem = problem(4, "[-inf, inf]", operator, start);
        PointStart::all(&problem).unwrap()[0].normal(0..4, 1.0).unwrap()
    });
    let found = normal::NormalTrain::new(&first, &[(-99.0, 99.0); 4], 1e-4).unwrap();
    // The means differ along an eigenvector of the covariance, whose eigenvalue is 2.5.
    let exact: f64 = 2.0 * libm::erf(0.02 / 20f64.sqrt());
    let bound: f64 = normal::distance(&found.train, &second).to_f64();
    assert!(
        found.error.to_f64() < 1e-4 && exact <= bound && bound < 4.0 * exact,
        "{bound} for {exact}"
    );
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
