//! The command `check`.

use std::path::Path;

use serde_json::json;

use super::output::Figure;
use super::quantity::counted;
use super::report::sides_text;
use super::{CliError, output, ranks};
use crate::cluster::World;
use crate::problem::{Functional, Method, Problem};
use crate::quantity;
use crate::reduce::{NOTABLE_GROWTH, Reduced};
use crate::run::{begin_trains, first_to_accept, survey};
use crate::solution::start_team;
use crate::spacetime::{Fault, Grouping, Norm, Partition, Team};
use crate::splines::Equation;

const NO_SOLUTION: &str =
    "The problem is valid. Its quantities are Gaussian means, which need no solution.";
const TRAINS: &str =
    "The problem is valid. It will be solved by trains, in stages, and its error bounded in L1.";
const PATHS: &str =
    "The problem is valid. Its values will come from the density of the paths from their point.";
const SPLINES: &str = "The problem is valid. It will be solved by splines, and its error bounded";

/// Validates a problem as far as can be done without solving it, and prints it.
pub fn check(world: &World, path: &Path, set: &[String], json: bool) -> Result<(), CliError> {
    let problem: Problem = ranks::read_problem(world, path, set)?;
    let team: Team = start_team(None).map_err(|error| CliError::solving(path, error))?;
    let (problem, plan) = first_to_accept(&team, &problem, |problem| {
        plan(&team, &problem).map(|plan| (problem, plan))
    })
    .map_err(|fault| CliError::solving(path, fault.into()))?;
    if !json {
        let words: String = match &plan {
            Plan::Numbers => NO_SOLUTION.to_owned(),
            Plan::Tensors(grouping, reduced) => describe(*grouping, reduced),
            Plan::Trains(true) => TRAINS.to_owned(),
            Plan::Trains(false) => PATHS.to_owned(),
            Plan::Splines(Norm::L1) => format!("{SPLINES} in L1."),
            Plan::Splines(_) => format!("{SPLINES} at every point."),
        };
        return output::print(format_args!("{}\n\n{words}", problem.to_string().trim_end()));
    }
    let (of_march, plan) = match plan {
        Plan::Numbers | Plan::Trains(false) => (None, None),
        Plan::Trains(true) => (Some(Norm::L1), None),
        Plan::Tensors(grouping, reduced) => (None, Some((grouping, reduced))),
        Plan::Splines(norm) => (Some(norm), None),
    };
    let (settings, (kind, tolerance)) = (problem.settings, problem.settings.tolerance.parts());
    let reduced: Option<&Reduced> = plan.as_ref().map(|(_, reduced)| reduced);
    let growth = reduced.map_or(1.0.into(), |reduced| reduced.reductions.growth_factor());
    let mut report = json!({
        "dimension": problem.dimension,
        "final_time": problem.final_time,
        "domain": problem.domain_json(),
        "set": problem.replaced_json(),
        "initial_terms": problem.initial.len(),
        "source_terms": problem.source.len(),
        "tolerance": tolerance,
        "tolerance_kind": kind,
        "absolute_tolerance": settings.tolerances().absolute().unwrap_or(0.0),
        "method": settings.method,
        "parameters": settings.parameters,
        "groups": settings.groups,
        "tree": settings.tree,
        "norm": of_march.or(reduced.map(Reduced::norm)).unwrap_or(Norm::Energy),
        "growth_factor": Figure::Nearest(growth),
        "slabs": plan.as_ref().map_or(0, |(grouping, _)| 1u64 << grouping.level),
        "has_solution": of_march.is_some() || reduced.is_some_and(|reduced| reduced.reductions.bound_solution()),
        "description": problem.to_string(),
    });
    if let Some(reduced) = reduced {
        report["box"] = json!(reduced.model.domain);
    }
    output::print_json(&report)
}

/// What a run would compute.
enum Plan {
    Numbers,
    Tensors(Grouping, Reduced),
    Splines(Norm),
    /// Whether that is a solution, and not only a way to numbers.
    Trains(bool),
}

fn plan(team: &Team, problem: &Problem) -> Result<Plan, Fault> {
    if problem.settings.method == Method::Trains {
        return begin_trains(team, problem).map(|_| Plan::Trains(problem.is_density()));
    } else if problem.settings.method == Method::Splines {
        let equation: Equation = team.compute(|| Ok(Equation::of(problem)?))?;
        return Ok(Plan::Splines(if equation.bounds_points() { Norm::Sup } else { Norm::L1 }));
    }
    if quantity::needs_no_solution(problem) {
        quantity::survey(team, problem)?;
        return Ok(Plan::Numbers);
    }
    let (reduced, survey) = survey(team, problem)?;
    for quantity in &problem.quantities {
        if let Functional::Integral(weight) = &quantity.functional {
            reduced.reductions.weight_sup(weight, &[])?;
        }
    }
    Ok(Plan::Tensors(Grouping::choose(&reduced.model, survey.motion, survey.rough_start), reduced))
}

fn describe(grouping: Grouping, reduced: &Reduced) -> String {
    let slabs: String = counted(1 << grouping.level, "slab", "slabs");
    let groups: String = match grouping.partition {
        Partition::Slab => slabs,
        Partition::Band { .. } => format!("{slabs}, and bands of levels near t = 0"),
        Partition::Knot => "one group for each knot".to_owned(),
        Partition::Index => "one group for each index".to_owned(),
    };
    let norm: &str = match reduced.norm() {
        Norm::Energy | Norm::Sup => "",
        Norm::L2 if reduced.model.norm == Norm::L2 => {
            " Its diffusion is singular, so its error will be bounded in L2."
        }
        Norm::L2 => " Its error will be bounded in L2.",
        Norm::L1 => " Its error will be bounded in L1.",
    };
    let growth: String = match reduced.reductions.growth_factor() {
        factor if factor.to_f64() < NOTABLE_GROWTH => String::new(),
        factor => format!(
            "\nIts error bound allows for growth by a factor of {:.2}. As far as the solution grows less, \
             the run must be that much more accurate, and may end short of its tolerance.",
            Figure::Nearest(factor)
        ),
    };
    let cut: Option<String> = (reduced.choices().cut)
        .map(|cut| format!("\nIt will first be solved on the box {}.", sides_text(&cut.sides)));
    let cut: String = cut.unwrap_or_default();
    format!("The problem is valid. Its time indices will form {groups}.{norm}{cut}{growth}")
}
