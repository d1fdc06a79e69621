//! All of a result but its groups and their shapes: what every rank holds alike.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::hdf::{Sink, Source};
use super::history::{read_usage, write_usage};
use super::problem::{StoredProblem, read_choices, require_suitable, write_problem};
use super::quantity::{StoredQuantity, write_quantity};
use super::splines::{StoredSplines, write_splines};
use super::stage::{StageHeader, read_tree, write_stage};
use super::trains::{StoredTrains, write_trains};
use super::{StoreCause, TYPE, VERSION};
use crate::bound::Bounds;
use crate::problem::{Method, Problem, Quantity};
use crate::reduce::{Choices, Reduced};
use crate::solution::{Answer, Approximation, Limit, Solution, Stage, Status, Usage};
use crate::spacetime::Field;

const STATUSES: [Status; 9] = [
    Status::Converged,
    Status::Interrupted,
    Status::Limit(Limit::Iterations),
    Status::Limit(Limit::Memory),
    Status::Limit(Limit::Rounding),
    Status::Limit(Limit::Data),
    Status::Limit(Limit::Stalled),
    Status::Limit(Limit::Value),
    Status::Limit(Limit::Leak),
];

/// A header as rank 0 has read it.
#[derive(Serialize, Deserialize)]
pub struct Header {
    problem: StoredProblem,
    /// They have a tree if the result holds tensors. Each stage has its own growth.
    pub choices: Choices,
    quantities: Vec<StoredQuantity>,
    /// The solution's and the adjoints', each under the start of its groups' paths.
    pub stages: BTreeMap<String, StageHeader>,
    splines: Option<StoredSplines>,
    trains: Option<StoredTrains>,
    successor: Option<Method>,
    status: Status,
    usage: Usage,
}

/// Writes the header of `solution`.
pub fn write_header(root: &Sink, solution: &Solution) -> hdf5::Result<()> {
    root.word("type", TYPE)?;
    root.attribute("version", VERSION)?;
    root.word("program", concat!("parabolt ", env!("CARGO_PKG_VERSION")))?;
    root.word("status", solution.status.word())?;
    root.word("limit", solution.status.limit_word())?;
    solution.successor.map_or(Ok(()), |method| root.word("successor", method))?;
    write_problem(&root.group("problem")?, solution)?;
    write_usage(&root.group("run")?, &solution.usage)?;
    for (position, (quantity, answer)) in
        solution.problem().quantities.iter().zip(&solution.answers).enumerate()
    {
        write_quantity(&root.group(&numbered("quantity", position))?, quantity, answer)?;
    }
    if let Some(found) = solution.trains() {
        write_trains(&root.group("trains")?, found, solution.has_solution())?;
    }
    if let Some(found) = solution.splines() {
        write_splines(&root.group("splines")?, found)?;
    }
    stages(solution).try_for_each(|(at, stage)| match at.strip_suffix('/') {
        Some(group) => write_stage(&root.group(group)?, stage),
        None => write_stage(root, stage),
    })
}

/// The name of the group that belongs to a quantity: `quantity`, then `quantity_2` and so on.
fn numbered(name: &str, position: usize) -> String {
    if position == 0 { name.to_owned() } else { format!("{name}_{}", position + 1) }
}

/// The solution's stage and the adjoints, each with the start of its groups' paths.
pub fn stages(solution: &Solution) -> impl Iterator<Item = (String, &Stage)> {
    let adjoints = solution.answers.iter().enumerate().filter_map(|(position, answer)| {
        Some((numbered("adjoint", position) + "/", answer.adjoint.as_ref()?))
    });
    solution.stage().into_iter().map(|stage| (String::new(), stage)).chain(adjoints)
}

impl Header {
    pub fn read(root: &Source) -> Result<Header, StoreCause> {
        root.require(root.word::<String>("type")? == TYPE, "type")?;
        let (problem, version): (Source, u64) =
            (root.group("problem")?, root.attribute("version")?);
        let names = (0..).map(|position| numbered("quantity", position));
        let quantities: Vec<StoredQuantity> = names
            .take_while(|name| root.has(name))
            .map(|name| StoredQuantity::read(&root.group(&name)?))
            .collect::<Result<_, _>>()?;
        let tree = root.optional_group("solution", read_tree)?.map(Arc::new);
        let mut stages: BTreeMap<String, StageHeader> = BTreeMap::new();
        if tree.is_some() {
            stages.insert(String::new(), StageHeader::read(root, version)?);
            for name in (0..quantities.len()).map(|position| numbered("adjoint", position)) {
                let adjoint =
                    root.optional_group(&name, |group| StageHeader::read(group, version))?;
                stages.extend(adjoint.map(|adjoint| (name + "/", adjoint)));
            }
        }
        // Earlier formats stored a zero function without a bound in place of no solution.
        stages.retain(|_, stage| stage.history.iter().any(|step| step.bounds != Bounds::UNKNOWN));
        let successor: Option<Method> = root.word("successor").ok();
        Ok(Header {
            problem: StoredProblem::read(&problem)?,
            choices: Choices { tree, ..read_choices(&problem)? },
            quantities,
            stages,
            splines: root.optional_group("splines", StoredSplines::read)?,
            trains: root.optional_group("trains", StoredTrains::read)?,
            successor: successor.filter(|method| matches!(method, Method::Sweep | Method::Splines)),
            status: read_status(root)?,
            usage: read_usage(&root.group("run")?)?,
        })
    }

    /// The solution of this header and its stages' fields. Messages about its problem will name `file`.
    pub fn into_solution(
        mut self,
        mut fields: BTreeMap<String, Field>,
        file: &str,
    ) -> Result<Solution, StoreCause> {
        let mut problem: Problem = self.problem.into_problem(file)?;
        let asked: Result<Vec<Quantity>, _> =
            self.quantities.iter().map(|stored| stored.quantity(&problem)).collect();
        problem.quantities = asked.map_err(StoreCause::problem)?;
        let mut answers: Vec<Answer> =
            self.quantities.into_iter().map(|stored| stored.answer).collect();
        let mut take = |at: &str| self.stages.remove(at).zip(fields.remove(at));
        let approximation = if let Some(stored) = self.trains {
            Approximation::Trains(stored.into_solution(&problem)?)
        } else if let Some(stored) = self.splines {
            Approximation::Splines(stored.into_solution(&problem, &answers)?)
        } else if let Some((header, field)) = take("") {
            require_suitable(&self.choices, &problem)?;
            let choices = Choices { growth: Some(header.growth), ..self.choices };
            let reduced = Reduced::new(&problem, choices).map_err(StoreCause::problem)?;
            for (position, answer) in answers.iter_mut().enumerate() {
                if let Some((header, field)) = take(&(numbered("adjoint", position) + "/")) {
                    let adjoint = reduced.adjoint(&problem.quantities[position], answer.lag);
                    answer.adjoint =
                        Some(header.into_stage(adjoint.map_err(StoreCause::problem)?, field)?);
                }
            }
            Approximation::Tensors(header.into_stage(reduced, field)?)
        } else {
            Approximation::None
        };
        let Header { successor, status, usage, .. } = self;
        Ok(Solution { problem: problem.into(), approximation, answers, successor, status, usage })
    }
}

fn read_status(root: &Source) -> Result<Status, StoreCause> {
    let (word, limit): (String, String) = (root.word("status")?, root.word("limit")?);
    let spelled = |status: &Status| status.word() == word && status.limit_word() == limit;
    STATUSES.into_iter().find(spelled).ok_or_else(|| root.invalid("status"))
}
