//! The command `check`.

use std::path::Path;

use serde_json::{Value, json};

use super::output::Figure;
use super::report::sides_text;
use super::units::counted;
use super::{CliError, output, ranks};
use crate::cluster::World;
use crate::number::Magnitude;
use crate::problem::{Functional, Method, Problem, Quantity};
use crate::quantity::{self, RouteName};
use crate::reduce::{NOTABLE_GROWTH, Reduced};
use crate::run::{self, begin_trains, first_to_accept};
use crate::solution::start_team;
use crate::spacetime::{Fault, Grouping, Norm, Partition, Team};
use crate::splines::Marching;
use crate::wording::abridged;

/// The characters of a list of names that are printed.
const SHOWN_CHARACTERS: usize = 60;

/// What a run would compute.
struct Plan {
    /// With the method in its settings.
    problem: Problem,
    /// That of the solution's bound, if the result has a solution.
    norm: Option<Norm>,
    /// One for each quantity.
    routes: Vec<RouteName>,
    tensors: Option<Tensors>,
}

struct Tensors {
    grouping: Grouping,
    reduced: Reduced,
}

#[derive(serde::Serialize)]
struct CheckReport {
    #[serde(flatten)]
    rest: Value,
    /// A `Value` cannot hold a number beyond the range of doubles.
    growth_factor: Figure,
}

/// Validates a problem as far as can be done without solving it, and prints it with its plan.
pub fn check(world: &World, path: &Path, set: &[String], json: bool) -> Result<(), CliError> {
    let stated: Problem = ranks::read_problem(world, path, set)?;
    let team: Team = start_team(None).map_err(|error| CliError::solving(path, error))?;
    let mut refusers: Vec<String> = Vec::new();
    let plan: Plan = first_to_accept(&team, &stated, |problem| {
        let method: Method = problem.settings.method;
        Plan::new(&team, problem).inspect_err(|_| refusers.push(method.to_string()))
    })
    .map_err(|fault| CliError::solving(path, fault.into()))?;
    let reason: String = match &refusers[..] {
        [] => run::preference(&stated).to_owned(),
        [only] => format!("{only} refuses the problem (`solve --method {only}` says why)"),
        several => format!("{} refuse the problem", several.join(" and ")),
    };
    if json {
        return output::print_json(&plan.json(&reason));
    }
    let problem: String = plan.problem.to_string();
    output::print(format_args!("{}\n\n{}", problem.trim_end(), plan.lines(&reason).join("\n")))
}

impl Plan {
    fn new(team: &Team, problem: Problem) -> Result<Plan, Fault> {
        let for_all = |route: RouteName| vec![route; problem.quantities.len()];
        let (norm, routes) = match problem.settings.method {
            Method::Trains => {
                begin_trains(team, &problem)?;
                match problem.is_density() {
                    true => (Some(Norm::L1), for_all(RouteName::Norm)),
                    false => (None, for_all(RouteName::Paths)),
                }
            }
            Method::Splines => match team.compute(|| Ok(Marching::of(&problem)?))? {
                Marching::Direct(it) if it.bounds_points() => {
                    (Some(Norm::Sup), for_all(RouteName::Pointwise))
                }
                Marching::Direct(_) => (Some(Norm::L1), for_all(RouteName::Norm)),
                Marching::Adjoints(_) => (None, for_all(RouteName::Backward)),
            },
            _ if quantity::needs_no_solution(&problem) => {
                quantity::survey(team, &problem)?;
                let route = |quantity: &Quantity| quantity::route_from_data(&problem, quantity);
                (None, problem.quantities.iter().map(route).collect())
            }
            _ => return Plan::with_tensors(team, problem),
        };
        Ok(Plan { problem, norm, routes, tensors: None })
    }

    fn with_tensors(team: &Team, problem: Problem) -> Result<Plan, Fault> {
        let (reduced, survey) = run::survey(team, &problem)?;
        for quantity in &problem.quantities {
            if let Functional::Integral(weight) = &quantity.functional {
                reduced.reductions.weight_sup(weight, &[])?;
            }
        }
        let grouping = Grouping::choose(&reduced.model, survey.motion, survey.rough_start);
        Ok(Plan {
            norm: reduced.reductions.bound_solution().then(|| reduced.norm()),
            routes: run::routes(team, &problem, reduced.clone(), survey),
            tensors: Some(Tensors { grouping, reduced }),
            problem,
        })
    }

    fn growth_factor(&self) -> Magnitude {
        self.tensors.as_ref().map_or(1.0.into(), |it| it.reduced.reductions.growth_factor())
    }

    fn json(&self, reason: &str) -> CheckReport {
        let Plan { problem, tensors, .. } = self;
        let (settings, (kind, tolerance)) = (problem.settings, problem.settings.tolerance.parts());
        let named = problem.quantity_names().into_iter().zip(&problem.quantities).zip(&self.routes);
        let quantities = named.map(|((name, quantity), route)| {
            json!({ "name": name, "time": quantity.time, "route": route.word() })
        });
        // A result without a solution names a norm too.
        let is_l1: bool = problem.is_density() || settings.method == Method::Trains;
        let norm: Option<Norm> = self.norm.or(tensors.as_ref().map(|it| it.reduced.norm()));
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
            "method_reason": reason,
            "parameters": settings.parameters,
            "groups": settings.groups,
            "tree": settings.tree,
            "norm": norm.unwrap_or(if is_l1 { Norm::L1 } else { Norm::Energy }),
            "quantities": quantities.collect::<Value>(),
            "slabs": tensors.as_ref().map_or(0, |it| 1u64 << it.grouping.level),
            "has_solution": self.norm.is_some(),
            "description": problem.to_string(),
        });
        if let Some(Tensors { reduced, .. }) = tensors {
            report["box"] = json!(reduced.model.domain);
        }
        CheckReport { rest: report, growth_factor: Figure::Nearest(self.growth_factor()) }
    }

    fn lines(&self, reason: &str) -> Vec<String> {
        let mut rows: Vec<(&str, String)> = vec![
            ("method", format!("{}, since {reason}", self.problem.settings.method)),
            ("bound", self.bound_text().to_owned()),
        ];
        rows.extend(self.route_texts().into_iter().map(|text| ("route", text)));
        if let Some(Tensors { grouping, reduced }) = &self.tensors {
            rows.push(("groups", groups_text(*grouping)));
            let cut = reduced.choices().cut;
            rows.extend(cut.map(|cut| ("first box", sides_text(&cut.sides))));
        }
        let rows = rows.into_iter().map(|(label, text)| format!("{label:<12}{text}"));
        let mut lines: Vec<String> =
            std::iter::once("The problem is valid.".to_owned()).chain(rows).collect();
        if self.growth_factor().to_f64() >= NOTABLE_GROWTH {
            lines.push(format!(
                "Its error bound allows for growth by a factor of {:.2}. As far as the solution grows \
                 less, the run must be that much more accurate, and may end short of its tolerance.",
                Figure::Nearest(self.growth_factor())
            ));
        }
        lines
    }

    fn bound_text(&self) -> &'static str {
        let is_singular: bool =
            self.tensors.as_ref().is_some_and(|it| it.reduced.model.norm == Norm::L2);
        match self.norm {
            None => "of the numbers alone; the result will hold no solution",
            Some(Norm::Energy) => "in the energy norm, and so in L2 at every time",
            Some(Norm::L2) if is_singular => "in L2 at every time, since the diffusion is singular",
            Some(Norm::L2) => "in L2 at every time",
            Some(Norm::L1) => "in L1 at every time",
            Some(Norm::Sup) if self.routes.is_empty() => {
                "at every point and time; if the data jump, the tolerance applies to its L1 norm"
            }
            Some(Norm::Sup) => "at every point and time",
        }
    }

    /// One for each route in use, with the names of its numbers.
    fn route_texts(&self) -> Vec<String> {
        let names: Vec<String> = self.problem.quantity_names();
        let firsts =
            (0..self.routes.len()).filter(|&k| !self.routes[..k].contains(&self.routes[k]));
        let text = |first: usize| {
            let route: RouteName = self.routes[first];
            let members = names.iter().zip(&self.routes).filter(|(_, other)| **other == route);
            let mut members: Vec<&str> = members.map(|(name, _)| name.as_str()).collect();
            members.dedup();
            let members: String = abridged(&members.join(", "), SHOWN_CHARACTERS);
            let quantity: &Quantity = &self.problem.quantities[first];
            let is_second_best: bool =
                matches!(route, RouteName::Kernel | RouteName::Pointwise | RouteName::Paths);
            let obstacle: Option<String> = (is_second_best
                && quantity.functional.point().is_some())
            .then(|| quantity::why_no_mean(&self.problem, quantity))
            .flatten();
            let obstacle = obstacle.map(|why| format!("\n{:12}no Gaussian mean, since {why}", ""));
            let (word, meaning) = (route.word(), route.meaning());
            format!("{word}, for {members}: {meaning}{}", obstacle.unwrap_or_default())
        };
        firsts.map(text).collect()
    }
}

fn groups_text(grouping: Grouping) -> String {
    let slabs: String = counted(1 << grouping.level, "slab", "slabs");
    match grouping.partition {
        Partition::Slab => slabs,
        Partition::Band { .. } => format!("{slabs}, and bands of levels near t = 0"),
        Partition::Knot => "one for each knot".to_owned(),
        Partition::Index => "one for each index".to_owned(),
    }
}
