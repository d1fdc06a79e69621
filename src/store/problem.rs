//! The group `/problem`: the file's text, what overrides it, and what the run has chosen for it.

use serde::{Deserialize, Serialize};

use super::StoreCause;
use super::error::require;
use super::hdf::{Sink, Source};
use crate::problem::{Problem, Replacements, Settings, Tolerance};
use crate::reduce::{Bell, Choices, CutBox};
use crate::solution::Solution;

pub fn write_problem(sink: &Sink, solution: &Solution) -> hdf5::Result<()> {
    let problem: &Problem = solution.problem();
    let Choices { cut, envelope, .. } =
        solution.stage().map(|stage| stage.reduced.choices()).unwrap_or_default();
    sink.text("text", problem.text())?;
    if !problem.replaced.is_empty() {
        sink.text("set", &serde_json::json!(problem.replaced).to_string())?;
    }
    let write_sides = |name: &str, sides: &[(f64, f64)]| {
        let ends: Vec<f64> = sides.iter().flat_map(|&(start, end)| [start, end]).collect();
        sink.table(name, &[problem.dimension, 2], &ends)
    };
    write_sides("domain", &problem.domain)?;
    if let Some(CutBox { sides, widenings, earlier_iterations }) = cut {
        write_sides("box", &sides)?;
        sink.attribute("widenings", u64::from(widenings))?;
        sink.attribute("earlier_iterations", earlier_iterations)?;
    }
    if !envelope.is_empty() {
        let rows = envelope.iter().flat_map(|bell| [bell.centre, bell.width, bell.power.into()]);
        sink.table("envelope", &[problem.dimension, 3], &rows.collect::<Vec<f64>>())?;
    }
    let bases =
        (0..problem.dimension).map(|mode| super::groups::basis_number(problem.walls.basis(mode)));
    sink.table("basis", &[problem.dimension], &bases.collect::<Vec<u64>>())?;
    if let Some(lift) = &problem.wall_value {
        sink.text("lift", lift.source.text())?;
    }
    sink.attribute("dimension", problem.dimension)?;
    sink.attribute("final_time", problem.final_time)?;
    let (kind, tolerance) = problem.settings.tolerance.parts();
    sink.attribute("tolerance", tolerance)?;
    sink.word("tolerance_kind", kind)?;
    if let Some(bound) = problem.settings.tolerances().absolute().filter(|_| kind != "absolute") {
        sink.attribute("absolute_tolerance", bound)?;
    }
    sink.word("method", problem.settings.method)?;
    sink.word("parameters", problem.settings.parameters)?;
    sink.word("groups", problem.settings.groups)?;
    sink.word("tree", problem.settings.tree)
}

/// What a problem is read anew from.
#[derive(Serialize, Deserialize)]
pub struct StoredProblem {
    text: String,
    replaced: Replacements,
    settings: Settings,
}

impl StoredProblem {
    pub fn read(source: &Source) -> Result<StoredProblem, StoreCause> {
        Ok(StoredProblem {
            text: source.text("text")?,
            replaced: source.optional("set", read_replaced)?.unwrap_or_default(),
            settings: read_settings(source)?,
        })
    }

    /// The problem without its quantities. Its messages will name `file`.
    pub fn into_problem(self, file: &str) -> Result<Problem, StoreCause> {
        let mut problem: Problem = Problem::from_stored_toml(file, &self.text, self.replaced)
            .map_err(StoreCause::problem)?;
        problem.quantities.clear();
        problem.settings = self.settings;
        Ok(problem)
    }
}

/// The box and the envelope.
pub fn read_choices(source: &Source) -> Result<Choices, StoreCause> {
    Ok(Choices {
        cut: source.optional("box", read_box)?,
        envelope: source.optional("envelope", read_envelope)?.unwrap_or_default(),
        ..Choices::default()
    })
}

/// Refuses choices that no run would have made for this problem.
pub fn require_suitable(choices: &Choices, problem: &Problem) -> Result<(), StoreCause> {
    let Choices { tree, cut, envelope, .. } = choices;
    let suits = |cut: &CutBox| !problem.is_bounded() && cut.suits(&problem.domain);
    require(cut.as_ref().map_or(problem.is_bounded(), suits), "/problem/box")?;
    let sides: &[(f64, f64)] = cut.as_ref().map_or(&problem.domain, |cut| &cut.sides);
    let is_inside =
        |(bell, &(start, end)): (&Bell, &(f64, f64))| (start..=end).contains(&bell.centre);
    let bells: usize = if problem.is_density() { problem.dimension } else { 0 };
    require(
        envelope.len() == bells && envelope.iter().zip(sides).all(is_inside),
        "/problem/envelope",
    )?;
    require(tree.iter().all(|tree| tree.order() == problem.dimension), "/solution/tree")
}

fn read_replaced(source: &Source, name: &str) -> Result<Replacements, StoreCause> {
    let lengths: [usize; 2] = [1, source.attribute("dimension")?];
    let fits = |all: &Replacements| all.values().all(|values| lengths.contains(&values.len()));
    serde_json::from_str(&source.text(name)?).ok().filter(fits).ok_or_else(|| source.invalid(name))
}

fn read_box(source: &Source, name: &str) -> Result<CutBox, StoreCause> {
    Ok(CutBox {
        sides: source.list::<f64>(name)?.chunks_exact(2).map(|ends| (ends[0], ends[1])).collect(),
        widenings: source.attribute("widenings")?,
        earlier_iterations: source.attribute::<u32>("earlier_iterations")? as usize,
    })
}

fn read_envelope(source: &Source, name: &str) -> Result<Vec<Bell>, StoreCause> {
    let bell = |row: &[f64]| match *row {
        [centre, width, power @ 0.0..1e3] if width > 0.0 && width.is_finite() => {
            Some(Bell { centre, width, power: power as u32 })
        }
        _ => None,
    };
    let bells: Option<Vec<Bell>> = source.list(name)?.chunks(3).map(bell).collect();
    bells.ok_or_else(|| source.invalid(name))
}

fn read_settings(source: &Source) -> Result<Settings, StoreCause> {
    let value: f64 = source.attribute("tolerance")?;
    let kind: String = source.word("tolerance_kind")?;
    let tolerance: Tolerance = [Tolerance::Relative(value), Tolerance::Absolute(value)]
        .into_iter()
        .find(|tolerance| tolerance.parts().0 == kind && tolerance.validate().is_ok())
        .ok_or_else(|| source.invalid("tolerance"))?;
    let absolute_tolerance: Option<f64> = source.attribute("absolute_tolerance").ok();
    let is_valid = |bound: f64| Tolerance::Absolute(bound).validate().is_ok();
    source.require(absolute_tolerance.is_none_or(is_valid), "absolute_tolerance")?;
    Ok(Settings {
        tolerance,
        absolute_tolerance,
        method: source.word("method")?,
        parameters: source.word("parameters")?,
        groups: source.word("groups")?,
        tree: source.word("tree")?,
    })
}
