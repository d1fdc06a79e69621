//! A run of the method `splines`. Rank 0 does the work, so that no rank rounds its way to another end.

use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::solution::{Approximation, March, Solution, SplineSolution};
use crate::spacetime::{Fault, Team};
use crate::splines::{self, Adjoint, Equation, Marching, Splines};

/// Collective.
fn on_root<T: Send + Serialize + DeserializeOwned>(
    team: &Team,
    work: impl FnOnce() -> Result<T, Fault> + Send,
) -> Result<T, Fault> {
    let is_root: bool = team.world.is_root();
    let found: Option<T> = team.compute(|| is_root.then(work).transpose())?;
    Ok(match found {
        Some(found) if team.world.size() == 1 => found,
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

/// Collective: the first march, or else all the work on the adjoints, which leaves numbers alone.
pub fn start(team: &Team, solution: &mut Solution) -> Result<(), Fault> {
    let adjoints: Vec<Adjoint> = match team.compute(|| Ok(Marching::of(solution.problem())?))? {
        Marching::Direct(equation) => return step(team, equation.into(), solution),
        Marching::Adjoints(adjoints) => adjoints,
    };
    for (adjoint, answer) in adjoints.iter().zip(&mut solution.answers) {
        answer.value = on_root(team, || adjoint.integral(&team.halt))?;
    }
    Ok(())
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
    adopt(solution, SplineSolution::new(found.aim, splines, found.history));
    Ok(())
}
