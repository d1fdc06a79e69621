//! A run of the method `trains`. An iteration adds one stage to a march, and a march that ends short of
//! the tolerance is followed by a finer one.

use std::sync::Arc;
use std::time::Instant;

use crate::number::{Ball, Magnitude, Upper};
use crate::problem::{Functional, Problem, Quantity};
use crate::query::TrainWeight;
use crate::solution::{Answer, Approximation, Solution, TrainSolution};
use crate::spacetime::{Fault, Team};
use crate::trains::{Density, TrainMarch, shared};

/// The range of the share of the mass that a march may err by. Rounding allows no less.
const SHARES: (f64, f64) = (5e-5, 0.3);
/// At first a quantity is taken to be this share of the most that it can be.
const FIRST_GUESS: f64 = 0.25;
/// The range of the factor on the share from one march to the next.
const TIGHTENING: (f64, f64) = (0.01, 0.7);
/// A march that misses its own target by more than this factor is the last.
const MOST_EXCESS: f64 = 2.0;
/// A march aims at this share of an absolute tolerance, and a further one at that of a value's.
const FIRST_AIM: f64 = 0.95;
const FURTHER_AIM: f64 = 0.8;
/// A value that has no sign yet after a march with a share below this is taken to be zero.
const HOPELESS_SHARE: f64 = 1e-3;

/// What a quantity integrates the density against at its time.
fn weight(
    problem: &Problem,
    found: &TrainSolution,
    quantity: &Quantity,
) -> Result<TrainWeight, Fault> {
    let density: &Problem = &found.density.problem;
    Ok(match &quantity.functional {
        Functional::Integral(weight) => TrainWeight::new(density, &found.sides, weight, &[])?,
        _ => TrainWeight::of_terms(density, &found.sides, &problem.initial)?,
    })
}

/// A quantity that the march covers, with all that its paths are paid on the way.
fn answer(
    team: &Team,
    problem: &Problem,
    found: &TrainSolution,
    quantity: &Quantity,
) -> Result<Answer, Fault> {
    let TrainSolution { density, march, .. } = found;
    let (mut value, mut estimate) = weight(problem, found, quantity)?
        .integral(&march.at(density, quantity.time), &team.halt)?;
    for (terms, sup, snapshot) in march.payments(density) {
        let (paid, doubt) = TrainWeight::bounded(terms, sup).integral(&snapshot, &team.halt)?;
        (value, estimate) = (value + paid, estimate.or(doubt));
    }
    Ok(Answer { value: density.offset + density.scale * value, estimate, ..Answer::default() })
}

/// Collective.
fn march(
    team: &Team,
    problem: &Problem,
    density: &Density,
    share: f64,
) -> Result<TrainMarch, Fault> {
    let latest: Option<f64> =
        problem.quantities.iter().map(|quantity| quantity.time).reduce(f64::max);
    let horizon: f64 = latest.filter(|&time| time > 0.0).unwrap_or(density.problem.final_time);
    let march = |_| Ok(TrainMarch::new(density, share.clamp(SHARES.0, SHARES.1), horizon)?);
    Ok(shared(team, 1, march)?.remove(0))
}

/// Collective: the opening of the first march. It finds what the method refuses.
pub fn begin(team: &Team, problem: &Problem) -> Result<TrainSolution, Fault> {
    let density: Arc<Density> = team.compute(|| Ok(Density::new(problem)?))?.into();
    let tolerances = problem.settings.tolerances();
    let guess: f64 = if problem.quantities.is_empty() { 1.0 } else { FIRST_GUESS };
    let relative: Option<f64> = tolerances.relative().map(|share| guess * share);
    let first: TrainMarch = march(team, problem, &density, relative.unwrap_or(SHARES.1))?;
    let mut found = TrainSolution::new(density.clone(), first);
    let sups = problem.quantities.iter().map(|quantity| Ok(weight(problem, &found, quantity)?.sup));
    let sups: Vec<Upper> = team.compute(|| sups.collect())?;
    if let Some(bound) = tolerances.absolute() {
        let opening = &found.march.opening;
        let paid: Upper = density.dates.iter().map(|date| date.operation.paid()).sum();
        let sup: Upper =
            (sups.into_iter().reduce(Upper::max).unwrap_or(Upper::ONE) + paid) * density.scale;
        let mass: Upper = Magnitude::new(opening.norm[0], opening.exponent).into();
        let most: Magnitude = (density.most_mass(found.march.horizon, mass) * sup).magnitude();
        let share: f64 =
            (FIRST_AIM * (Magnitude::from(bound) / most).to_f64()).max(relative.unwrap_or(0.0));
        found = TrainSolution::new(density.clone(), march(team, problem, &density, share)?);
    }
    Ok(found)
}

/// Collective.
pub fn start(team: &Team, solution: &mut Solution) -> Result<(), Fault> {
    let start = Instant::now();
    let found: TrainSolution = begin(team, solution.problem())?;
    adopt(team, solution, found, None, start)
}

/// Collective: takes a new state. The quantities that an `earlier` part of its march covers have not changed.
fn adopt(
    team: &Team,
    solution: &mut Solution,
    mut found: TrainSolution,
    earlier: Option<&TrainMarch>,
    start: Instant,
) -> Result<(), Fault> {
    found.record(0.0);
    let problem: &Problem = solution.problem();
    let value = |position: usize| match &problem.quantities[position] {
        quantity if earlier.is_some_and(|march| march.covers(quantity.time)) => {
            Ok(solution.answers[position].clone())
        }
        quantity if found.march.covers(quantity.time) => answer(team, problem, &found, quantity),
        _ => Ok(Answer::default()),
    };
    solution.answers = shared(team, problem.quantities.len(), value)?;
    if let Some(step) = found.history.last_mut() {
        step.seconds = start.elapsed().as_secs_f64();
    }
    solution.approximation = Approximation::Trains(found);
    Ok(())
}

/// The bound of a march, as far as it has come, as a share of the mass.
fn relative_error(march: &TrainMarch) -> f64 {
    march.error().to_f64() / march.norm()
}

/// The share of a further march.
fn next_share(solution: &Solution, found: &TrainSolution) -> f64 {
    let (march, tolerances) = (&found.march, solution.problem().settings.tolerances());
    let reached: f64 = relative_error(march);
    let of_value = |value: Ball| {
        FURTHER_AIM * (tolerances.on_value(value.centre) / value.radius.magnitude()).to_f64()
    };
    let open = solution
        .answers
        .iter()
        .map(|answer| answer.value)
        .filter(|&value| !tolerances.is_met(value));
    match open.map(of_value).reduce(f64::min) {
        Some(factor) => {
            reached.min(march.opening.share) * factor.max(TIGHTENING.0).min(TIGHTENING.1)
        }
        None => {
            (found.last().target(tolerances) / march.norm()).min(TIGHTENING.1 * march.opening.share)
        }
    }
}

/// Collective: one iteration. If it is given up, the solution stays as it was.
pub fn step(team: &Team, mut found: TrainSolution, solution: &mut Solution) -> Result<(), Fault> {
    let start = Instant::now();
    let mut next: TrainMarch = match found.draft.is_none() && found.march.has_ended() {
        true => march(team, solution.problem(), &found.density, next_share(solution, &found))?,
        false => found.latest().clone(),
    };
    let is_draft: bool = found.draft.is_some() || found.march.has_ended();
    if !next.has_ended() {
        next.advance(team, &found.density)?;
    }
    let is_better: bool = !is_draft
        || (next.is_complete()
            && (relative_error(&next) < relative_error(&found.march)
                || !found.march.is_complete()));
    let share: f64 = next.opening.share;
    let is_last: bool = !is_better
        || !next.is_complete()
        || relative_error(&next) > MOST_EXCESS * share
        || share <= SHARES.0;
    let gains_little: bool = is_draft
        && solution.answers.iter().any(|answer| answer.value.holds_zero())
        && share < HOPELESS_SHARE;
    found.is_stalled = next.has_ended() && (is_last || gains_little);
    let earlier: Option<Arc<TrainMarch>> = (!(is_better && is_draft)).then(|| found.march.clone());
    match is_better {
        true => (found.march, found.draft) = (next.into(), None),
        false => found.draft = (!next.has_ended()).then(|| next.into()),
    }
    adopt(team, solution, found, earlier.as_deref(), start)
}

/// Collective: computes all bounds and values anew.
pub fn verify(team: &Team, mut found: TrainSolution, solution: &mut Solution) -> Result<(), Fault> {
    let start = Instant::now();
    for march in [&mut found.march].into_iter().chain(&mut found.draft) {
        Arc::make_mut(march).verify(team, &found.density)?;
    }
    found.history.pop();
    adopt(team, solution, found, None, start)
}
