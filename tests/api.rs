//! Pins the library's public names and signatures, so that none changes by accident.

use std::error::Error;
use std::time::Duration;

use parabolt::{
    Audit, Checkpoints, Groups, Integral, Job, Layout, Limit, Magnitude, Method, Options,
    Parameters, Problem, ProblemError, Profile, QueryError, Settings, Solution, SolveError, Solver,
    Status, Stop, StoreError, Summary, Tolerance, TreeShape, Verdict,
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
    let expected = "Accuracy Audit Bounded Case Checkpoints Groups Integral Job Layout Limit Magnitude Method Moments Norm Options \
                    Parameters Problem ProblemError Profile QuantityValue QueryError Scan Settings Solution SolveError \
                    Solver Status Stop StoreError Summary Tolerance Tolerances TreeShape Verdict";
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
        (Tolerance::Relative(1e-3), Method::Auto, Parameters::Practical)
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

#[test]
fn a_host_program_saves_cuts_audits_and_stops() -> Result<(), Box<dyn Error>> {
    let job: Job = Job::join()?;
    assert!((job.rank(), job.size()) == (0, 1) && job.agrees_on(b"alone"));
    let mut options = Options::default();
    options.max_memory = job.memory_limit();
    let mut solver = Solver::new(Problem::from_toml(PROBLEM)?, &options)?;
    let folder = tempfile::tempdir()?;
    let mut checkpoints = Checkpoints::new(folder.path().join("r.h5"), Duration::ZERO);
    checkpoints.probe()?;
    assert!(checkpoints.save_if_due(solver.solution())?);
    while solver.step()?.is_none() {}
    let mut solution: Solution = solver.solution().clone();
    assert!(!checkpoints.save_if_due(&solution)?);
    assert_eq!((solution.problem().text(), solution.problem().domain()[1]), (PROBLEM, (0.0, 1.0)));

    let mut layout = Layout::default();
    (layout.dimensions, layout.resolution) = (vec![2], Some(3));
    let profiles: [Profile; 3] = [
        solution.slice(0.0, &layout, &[0.5, 0.0])?,
        solution.marginal(0.0, &layout, &["pi/2"])?,
        solution.marginal_formula(0.0, &layout, "pi*x1")?,
    ];
    for Profile { axes, values, .. } in profiles {
        assert!(axes == [[0.0, 0.5, 1.0]] && (values[1].to_f64() - 1.0).abs() < 1e-2);
    }
    let audit: Audit = solution.audit(&options)?;
    assert!(audit.is_passed() && audit.verdict == Verdict::Reproduced);

    let stop = Stop::default();
    stop.request();
    assert!(stop.scope(|| solution.integrate(0.0, &["1"])).is_err());
    assert!(stop.scope(|| solution.verify(&options)).is_err());
    assert!(solution.integrate(0.0, &["1"]).is_ok());
    Ok(())
}

#[test]
fn checkpoints_keep_their_file_to_one_run() -> Result<(), Box<dyn Error>> {
    let solver = Solver::new(Problem::from_toml(PROBLEM)?, &Options::default())?;
    let (folder, start) = (tempfile::tempdir()?, solver.solution().clone());
    let (path, end) = (folder.path().join("r.h5"), solver.run(|_| ())?);
    let [mut first, mut second] = [(); 2].map(|()| Checkpoints::new(&path, Duration::ZERO));
    assert!(first.save_if_due(&start)?);
    for refusal in [second.probe(), second.save_if_due(&start).map(drop), second.save(&end)] {
        assert!(refusal.is_err_and(|error| error.to_string().contains("another run")));
    }
    // The program's own save is part of its run.
    end.save(&path)?;
    assert!(first.save_if_due(&start)?);
    drop(first);
    second.save(&end)?;
    assert_eq!(Solution::open(&path)?.status(), Status::Converged);
    Ok(())
}
