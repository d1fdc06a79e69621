//! Values at a point as integrals against the density of the paths from there, by Feynman and Kac.

use std::sync::Arc;

use super::dates::{Date, Operation};
use super::scope::Density;
use crate::equation::range_on;
use crate::formula::{Formula, Step};
use crate::number::{Ball, Interval};
use crate::problem::{
    Coefficient, Coefficients, ConstantCoefficients, Event, Expression, Form, Functional,
    MAX_COEFFICIENTS, PointMass, Problem, VaryingCoefficients, Wall,
};

fn as_formulas(constant: &ConstantCoefficients) -> Result<VaryingCoefficients, &'static str> {
    let (count, bandwidth) = (constant.drift.len(), constant.diffusion.bandwidth());
    if count * (1 + bandwidth) > 2 * MAX_COEFFICIENTS {
        return Err("the diffusion has too many entries");
    }
    let number = |scale: f64| Coefficient { scale, factors: vec![Expression::one()] };
    let places = (0..count).flat_map(|i| (i..count.min(i + 1 + bandwidth)).map(move |j| [i, j]));
    let entries = places.map(|[i, j]| ([i, j], number(constant.diffusion.entry(i, j))));
    Ok(VaryingCoefficients {
        form: Form::Backward,
        diffusion: entries.filter(|(_, entry)| entry.scale != 0.0).collect(),
        correlations: None,
        drift: constant.drift.iter().copied().map(number).collect(),
        reaction: (constant.reaction != 0.0)
            .then(|| number(constant.reaction))
            .into_iter()
            .collect(),
    })
}

/// The most by which the clock below may run fast or slow.
const MOST_CLOCK_ERROR: f64 = 1e-6;

/// The paths meet the dates at times that are rounded. Between two of them their clock is taken to run a little
/// fast or slow, so that it meets them exactly. Returns at least by what share, and by how much it is off.
fn clock_errors(time: f64, events: &[&Event]) -> [f64; 2] {
    let exact = events.iter().rev().map(|event| Interval::from(time) - event.time.into());
    let off: f64 = exact.map(|it| 2.0 * it.ball().1).fold(0.0, f64::max);
    let mut dates: Vec<f64> = events.iter().map(|event| event.time).chain([0.0, time]).collect();
    dates.sort_by(f64::total_cmp);
    dates.dedup();
    let gap = |pair: &[f64]| (Interval::from(time - pair[0]) - (time - pair[1]).into()).low;
    let share: Interval =
        Interval::from(2.0 * off) / dates.windows(2).map(gap).fold(f64::MAX, f64::min).into();
    if off == 0.0 { [0.0; 2] } else { [share.high, (share * time.into() + off.into()).high] }
}

/// The operator of the paths, which run from the quantity's `time` back to zero, against the drift.
fn reversed(given: &VaryingCoefficients, time: f64, [share, off]: [f64; 2]) -> VaryingCoefficients {
    let rate = || Formula::from(1.0) + Step::Unknown(share);
    let clock: Formula = match off {
        0.0 => Formula::from(time) - Step::T,
        _ => Formula::from(time) - rate() * Step::T + Step::Unknown(off),
    };
    let mut found: VaryingCoefficients = given.adjoint(Form::Forward, &clock);
    let entries = found.diffusion.iter_mut().map(|(_, entry)| entry);
    for it in entries.chain(&mut found.drift).chain(&mut found.reaction).filter(|_| off > 0.0) {
        it.factors.push(it.factors[0].with_program(rate().program()));
    }
    found
}

/// The density from the point at which a problem asks for values. An error says why there is none.
pub fn of_paths(problem: &Problem) -> Result<Density, &'static str> {
    let given: VaryingCoefficients = match &problem.coefficients {
        Coefficients::Varying(given) => VaryingCoefficients::clone(given),
        Coefficients::Constant(constant) if !problem.events.is_empty() => as_formulas(constant)?,
        Coefficients::Constant(_) => return Err("the form is not `forward`"),
    };
    let Some((Functional::Point(point), time)) =
        problem.quantities.first().map(|it| (&it.functional, it.time))
    else {
        return Err("the form is not `forward`, and no value at a point is asked for");
    };
    let uses_time: bool = !problem.events.is_empty()
        || given.all().flat_map(|it| &it.factors).any(|factor| factor.uses_t());
    if problem.quantities.iter().any(|other| other.functional != Functional::Point(point.clone())) {
        return Err("the quantities are not all values at one point");
    } else if uses_time && problem.quantities.iter().any(|other| other.time != time) {
        return Err(
            "there are events or the coefficients depend on t, and values are asked for at several times",
        );
    } else if given.form == Form::Divergence
        && given.diffusion.iter().any(|(_, entry)| {
            entry.program(problem.dimension).parts().iter().any(|&axis| axis < problem.dimension)
        })
    {
        return Err("the diffusion varies in the divergence form");
    } else if problem.walls.has(Wall::Neumann) && given.diffusion.iter().any(|([i, j], _)| i != j) {
        return Err("a correlated diffusion meets a Neumann wall");
    }
    let events: Vec<&Event> = problem.events.iter().filter(|event| event.time <= time).collect();
    let clock: [f64; 2] = clock_errors(time, &events);
    if !(0.0..MOST_CLOCK_ERROR).contains(&clock[0]) {
        return Err("two dates, or a date and t = 0, are too close for double precision");
    }
    let mut paths: Problem = problem.clone();
    paths.coefficients = Coefficients::Varying(Arc::new(reversed(&given, time, clock)));
    paths.point_masses = vec![PointMass { point: point.clone(), weight: 1.0 }];
    paths.final_time = if uses_time && time > 0.0 { time } else { problem.final_time };
    (paths.initial, paths.quantities, paths.events) = (Vec::new(), Vec::new(), Vec::new());
    let mut density = Density::of(paths);
    for event in events.into_iter().rev() {
        if event.time < time {
            let shift: Vec<f64> = event.shift.iter().map(|shift| -shift).collect();
            let operations = [
                Operation::pay(problem, event)?,
                Operation::multiply(problem, event)?,
                Operation::shift(shift),
            ];
            let dates = operations
                .into_iter()
                .flatten()
                .map(|operation| Date { time: time - event.time, operation });
            density.add_dates(dates)?;
            continue;
        }
        // The paths are still at the point.
        let place: Vec<Interval> = point.iter().chain([&time]).map(|&x| x.into()).collect();
        let [multiplier, summand] = [&event.multiply, &event.add].map(|formula| {
            let typed = Coefficient { scale: 1.0, factors: vec![formula.clone()] };
            Ball::from(range_on(&typed.program_as_typed(problem.dimension), &place))
        });
        (density.offset, density.scale) =
            (density.offset + density.scale * summand, density.scale * multiplier);
        if !(density.offset + density.scale).radius.is_finite()
            || event.shift.iter().any(|&it| it != 0.0)
        {
            return Err("an event at the time of the value shifts, or is undefined at the point");
        }
    }
    Ok(density)
}
