//! Pins the library's public names and signatures, so that none changes by accident.

use std::error::Error;
use std::time::Duration;

use parabolt::{
    Groups, Integral, Limit, Magnitude, Method, Options, Parameters, Problem, ProblemError,
    QueryError, Settings, Solution, SolveError, Solver, Status, StoreError, Summary, Tolerance,
    TreeShape,
};

const PROBLEM: &str = "dimension = 2\nfinal_time = 0.1\n[[initial]]\nfactor = 'sin(pi*x)'";

fn is_shareable_error<T: Error + Send + Sync + 'static>() {}

#[test]
fn the_exported_names_are_these() {
    let exports = include_str!("../src/lib.rs")
        .split("pub use")
        .skip(1)
        .map(|item| item.split(';').next().unwrap());
    let words = exports.flat_map(|item| item.split(|letter: char| !letter.is_alphanumeric()));
    let mut names: Vec<&str> = words.filter(|word| word.starts_with(char::is_uppercase)).collect();
    names.sort_unstable();
    let expected = "Groups Integral Limit Magnitude Method Options Parameters Problem ProblemError \
                    QueryError Settings Solution SolveError Solver Status StoreError Summary \
                    Tolerance TreeShape";
    assert_eq!(names.join(" "), expected);
    is_shareable_error::<ProblemError>();
    is_shareable_error::<QueryError>();
    is_shareable_error::<SolveError>();
    is_shareable_error::<StoreError>();
}

#[test]
fn a_problem_has_settings() -> Result<(), ProblemError> {
    let problem: Problem = Problem::from_toml(PROBLEM)?;
    assert_eq!((problem.dimension(), problem.final_time()), (2, 0.1));
    let Settings { tolerance, method, parameters, groups, tree, .. } = *problem.settings();
    assert_eq!(
        (tolerance, method, parameters),
        (Tolerance::Relative(1e-3), Method::Sweep, Parameters::Practical)
    );
    assert_eq!((groups, tree), (Groups::Auto, TreeShape::Linear));
    let _ = (Method::Richardson, Parameters::Theory, TreeShape::Balanced);
    let _ = [Groups::Single, Groups::Slab, Groups::Band, Groups::Knot, Groups::Index];
    assert!(Problem::from_file("missing.toml").is_err());
    Ok(())
}

#[test]
fn a_run_is_stepped_saved_opened_resumed_and_verified() -> Result<(), Box<dyn Error>> {
    let mut problem = Problem::from_toml(PROBLEM)?;
    problem.settings_mut().tolerance = Tolerance::Absolute(1e-5);
    let mut options = Options::default();
    (options.threads, options.max_iterations) = (Some(1), Some(0));
    (options.max_time, options.max_memory) = (Some(Duration::from_secs(600)), Some(1 << 40));
    let mut solver: Solver = Solver::new(problem, &options)?;
    assert_eq!(solver.step()?, Some(Status::Limit(Limit::Iterations)));
    let _ = (Status::Interrupted, [Limit::Memory, Limit::Rounding, Limit::Data, Limit::Stalled]);

    let folder = tempfile::tempdir()?;
    solver.solution().save(folder.path().join("result.h5"))?;
    assert!(Solution::open(folder.path()).is_err_and(|error: StoreError| error.is_bad_input()));
    let opened: Solution = Solution::open(folder.path().join("result.h5"))?;
    let mut seen: Vec<Summary> = vec![opened.summary()];
    let solver = Solver::resume(opened, Some(Tolerance::Absolute(1e-6)), &Options::default())?;
    let mut solution: Solution = solver.run(|solution: &Solution| seen.push(solution.summary()))?;
    assert_eq!((solution.status(), solution.problem().dimension()), (Status::Converged, 2));
    assert_eq!(solution.history().collect::<Vec<Summary>>(), seen);

    let summary: Summary = solution.verify(&Options::default())?;
    let norms: [Magnitude; 3] =
        [summary.error_lower_bound, summary.error_bound, summary.solution_norm];
    assert!(norms.map(Magnitude::log10).is_sorted() && norms[1].to_f64() <= 1e-6);
    let Summary { max_rank, time_indices, groups, support, iterations, .. } = summary;
    assert!(![max_rank, time_indices, groups, support, iterations].contains(&0usize));
    assert!(summary.relative_error_bound < 1e-5);

    let integral: Integral = solution.integrate(0.0, &["2*sin(pi*x)"])?;
    assert!((integral.value.to_f64() - 1.0).abs() <= integral.error_bound.to_f64());
    assert!(!integral.is_below_bound() && (integral.l2_norm.to_f64() - 0.5).abs() <= 1e-6);
    let values: Vec<Magnitude> = solution.evaluate(0.0, &[[0.5, 0.5]])?;
    assert!((values[0].to_f64() - 1.0).abs() < 1e-4);
    assert!(solution.evaluate(1.0, &[[0.5, 0.5]]).is_err_and(|error| error.is_bad_input()));
    Ok(())
}
