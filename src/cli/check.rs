//! The command `check`.

use std::path::Path;

use serde_json::json;

use super::quantity::counted;
use super::{CliError, output, ranks};
use crate::cluster::World;
use crate::data::Survey;
use crate::problem::Problem;
use crate::query::require_bounded_weight;
use crate::solution::{SolveError, start_team};
use crate::spacetime::{Grouping, Model, Norm, Partition, Team};

/// Validates a problem as far as can be done without solving it, and prints it.
pub fn check(world: &World, path: &Path, json: bool) -> Result<(), CliError> {
    let problem: Problem = ranks::read_problem(world, path)?;
    let (grouping, norm) = plan(problem.clone()).map_err(|error| CliError::solving(path, error))?;
    if !json {
        return output::print(format_args!(
            "{}\n\n{}",
            problem.to_string().trim_end(),
            describe(grouping, norm)
        ));
    }
    let (settings, (kind, tolerance)) = (problem.settings, problem.settings.tolerance.parts());
    output::print_json(&json!({
        "dimension": problem.dimension,
        "final_time": problem.final_time,
        "domain": problem.domain,
        "initial_terms": problem.initial.len(),
        "source_terms": problem.source.len(),
        "tolerance": tolerance,
        "tolerance_kind": kind,
        "method": settings.method,
        "parameters": settings.parameters,
        "groups": settings.groups,
        "tree": settings.tree,
        "norm": norm,
        "slabs": 1u64 << grouping.level,
        "description": problem.to_string(),
    }))
}

/// The first steps of a solve, which find unusable coefficients and expressions.
fn plan(problem: Problem) -> Result<(Grouping, Norm), SolveError> {
    let team: Team = start_team(None)?;
    let model: Model = Model::new(problem)?;
    if model.norm == Norm::L1 {
        require_bounded_weight(&model.problem)?;
    }
    let survey: Survey = Survey::shared(&team, &model)?;
    Ok((Grouping::choose(&model, survey.motion, survey.rough_start), model.norm))
}

fn describe(grouping: Grouping, norm: Norm) -> String {
    let slabs: String = counted(1 << grouping.level, "slab", "slabs");
    let groups: String = match grouping.partition {
        Partition::Slab => slabs,
        Partition::Band { .. } => format!("{slabs}, and bands of levels near t = 0"),
        Partition::Knot => "one group for each knot".to_owned(),
        Partition::Index => "one group for each index".to_owned(),
    };
    let norm: &str = match norm {
        Norm::Energy => "",
        Norm::L2 => " Its diffusion is singular, so its error will be bounded in L2.",
        Norm::L1 => " Its error will be bounded in L1.",
    };
    format!("The problem is valid. Its time indices will form {groups}.{norm}")
}
