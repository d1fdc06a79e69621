//! A density that starts from points: for a short time it is the Gaussian of the linearised drift.
//! `docs/proofs/point-start.md` has the proof of its distance from the true one.

use super::equation::refusal;
use crate::equation::{LONGEST_START, LinearPaths};
use crate::formula::{Formula, Program, Step};
use crate::number::{Interval, Upper};
use crate::problem::{Coefficients, Problem, ProblemError};

/// The shortest time that is tried is that times a half to this power.
const HALVINGS: i32 = 60;
/// The Gaussian's share of the tolerance.
const SHARE: f64 = 0.02;
/// The noise keeps the paths in their box unless it exceeds so many of its deviations. The best is taken.
const DEVIATIONS: [f64; 5] = [4.0, 5.0, 6.0, 7.5, 9.0];

#[derive(Clone)]
pub struct PointStart {
    pub time: f64,
    /// The sum of the Gaussians at that time.
    pub density: Program,
    /// At least its distance in L1 from the true density, and its mass outside `reach`.
    pub error: f64,
    /// The sides of a box that holds nearly all of it.
    pub reach: Vec<[f64; 2]>,
}

/// The paths from each point mass, with its weight.
fn all_paths(problem: &Problem) -> Result<Vec<(f64, LinearPaths<'_>)>, &'static str> {
    let is_alone: bool = problem.initial.is_empty()
        && problem.source.is_empty()
        && problem.wall_fluxes.as_flattened().iter().all(Option::is_none);
    let (Coefficients::Varying(varying), true) = (&problem.coefficients, is_alone) else {
        return Err("point masses must be all of a density's data");
    };
    problem
        .point_masses
        .iter()
        .map(|mass| Ok((mass.weight, LinearPaths::new(problem, varying, &mass.point)?)))
        .collect()
}

impl PointStart {
    /// The latest that meets its share of the tolerance. The mass grows at no more than this `rate`.
    pub fn new(problem: &Problem, rate: f64) -> Result<PointStart, ProblemError> {
        let refuse = |reason: &'static str| refusal(problem, "initial", reason);
        let all: Vec<(f64, LinearPaths)> = all_paths(problem).map_err(refuse)?;
        let mass: f64 = all.iter().map(|(weight, _)| weight.abs()).sum();
        let allowed: f64 =
            SHARE * problem.settings.tolerances().on_value(mass.into()).to_f64().min(0.1 * mass);

        let times = problem
            .quantities
            .iter()
            .map(|it| it.time)
            .chain(problem.events.iter().map(|it| it.time));
        let longest: f64 = LONGEST_START * times.fold(problem.final_time, f64::min);
        let mut flaw: &str =
            "a point mass must be clear of the walls, and of any quantity or event at time 0";
        for time in (0..HALVINGS)
            .map(|halvings| longest * 0.5_f64.powi(halvings))
            .filter(|&time| time > 0.0)
        {
            match PointStart::best(&all, time, rate) {
                Some(start) if start.error <= allowed => return Ok(start),
                Some(_) => {}
                None => flaw = "from a point mass, the noise must spread to all coordinates",
            }
        }
        Err(refuse(flaw))
    }

    /// That of a given time, whatever the tolerance.
    pub fn at(problem: &Problem, time: f64, rate: f64) -> Option<PointStart> {
        PointStart::best(&all_paths(problem).ok()?, time, rate)
    }

    fn best(all: &[(f64, LinearPaths)], time: f64, rate: f64) -> Option<PointStart> {
        let error = |deviations: f64| {
            let errors =
                all.iter().map(|(weight, paths)| paths.error(time, deviations) * weight.abs());
            let growth = Upper::exp((Upper::from(rate) * time).to_f64().min(1e4));
            ((errors.sum::<Upper>() * growth).to_f64(), deviations)
        };
        let (error, deviations) =
            DEVIATIONS.into_iter().map(error).min_by(|a, b| a.0.total_cmp(&b.0))?;
        let gaussian = |(weight, paths): &(f64, LinearPaths)| match error.is_finite() {
            true => Some(
                paths.normal(0..paths.dimension(), time)?.density(|mode| Step::Part(mode).into())
                    * *weight,
            ),
            false => Some(0.0.into()),
        };
        let density: Formula = all.iter().map(gaussian).reduce(|a, b| Some(a? + b?))??;
        let blocks: Vec<Vec<Interval>> =
            all.iter().map(|(_, paths)| paths.block(time, deviations)).collect();
        let hull = |axis: usize| {
            blocks.iter().fold([f64::MAX, f64::MIN], |all, it| {
                [all[0].min(it[axis].low), all[1].max(it[axis].high)]
            })
        };
        let reach: Vec<[f64; 2]> = (0..all[0].1.dimension()).map(hull).collect();
        Some(PointStart { time, density: density.program(), error, reach })
    }
}
