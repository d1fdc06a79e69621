//! A run of the method `splines`. Rank 0 does the work, so that no rank rounds its way to another end.

use std::sync::Arc;
use std::time::Instant;

use crate::solution::{Approximation, March, Solution, SplineSolution};
use crate::spacetime::{Fault, Team};
use crate::splines::{self, Equation, Splines};

/// Collective.
fn on_root(
    team: &Team,
    work: impl FnOnce() -> Result<Splines, Fault> + Send,
) -> Result<Splines, Fault> {
    let is_root: bool = team.world.is_root();
    let found: Option<Splines> = team.compute(|| is_root.then(work).transpose())?;
    Ok(match found {
        Some(splines) if team.world.size() == 1 => splines,
        found => team.world.broadcast(found),
    })
}

fn adopt(solution: &mut Solution, found: SplineSolution) {
    for (answer, &value) in solution.answers.iter_mut().zip(&found.splines.values) {
        answer.value = value;
    }
    solution.approximation = Approximation::Splines(found);
}

/// Collective: a march that is finer than the last one, if there is one.
pub fn step(team: &Team, equation: Arc<Equation>, solution: &mut Solution) -> Result<(), Fault> {
    let (start, earlier) = (Instant::now(), solution.splines());
    let last: Option<&Splines> = earlier.map(|earlier| &*earlier.splines);
    let splines: Splines = on_root(team, || splines::improve(&equation, last, &team.halt))?;
    let mut history: Vec<March> = earlier.map_or_else(Vec::new, |earlier| earlier.history.clone());
    history.push(March::of(&splines, start.elapsed().as_secs_f64()));
    adopt(solution, SplineSolution::new(equation, splines, history));
    Ok(())
}

/// Collective: the first march.
pub fn start(team: &Team, solution: &mut Solution) -> Result<(), Fault> {
    let equation: Equation = team.compute(|| Ok(Equation::of(solution.problem())?))?;
    step(team, equation.into(), solution)
}

/// Collective: computes all bounds and values anew.
pub fn verify(
    team: &Team,
    mut found: SplineSolution,
    solution: &mut Solution,
) -> Result<(), Fault> {
    let splines: Splines = on_root(team, || {
        let mut splines: Splines = (*found.splines).clone();
        splines::verify(&found.equation, &mut splines, &team.halt).map(|()| splines)
    })?;
    let seconds: f64 = found.history.pop().map_or(0.0, |march| march.seconds);
    found.history.push(March::of(&splines, seconds));
    adopt(solution, SplineSolution::new(found.equation, splines, found.history));
    Ok(())
}
