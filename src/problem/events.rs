//! The dates under `[[event]]`.

use std::fmt;

use super::error::{Cause, ProblemError};
use super::expression::{Expression, Scope};
use super::fields::Entry;
use super::keys::{EVENT, require_at_most, require_keys};
use super::limits::{MAX_EVENTS, MAX_FACTORS};
use super::{Problem, Wall};
use crate::formula::{Program, Step};
use crate::wording::{FORMULA_LENGTH, Number, abridged};

/// Times that differ by at most this share are one date, written in two ways.
const SAME_DATE: f64 = 8.0 * f64::EPSILON;
/// Up to this denominator, a period is recognised as the fraction that it was written as.
const MAX_DENOMINATOR: u32 = 100_000;

/// At its time, `u(x)` becomes `multiply(x) u(x + shift) + add(x)`.
///
/// Beyond a Dirichlet wall `u` is zero, and periodic walls wrap it around. No shift leads through
/// any other wall.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub time: f64,
    pub shift: Vec<f64>,
    /// Formulas in all coordinates and `t`.
    pub multiply: Expression,
    pub add: Expression,
}

impl Event {
    /// `multiply` at the event's time.
    pub fn multiplier(&self) -> Program {
        self.multiply.program().bind(Step::T, self.time)
    }

    /// `add` at the event's time.
    pub fn summand(&self) -> Program {
        self.add.program().bind(Step::T, self.time)
    }

    /// Whether both were written alike, but for their times.
    pub(super) fn acts_like(&self, other: &Event) -> bool {
        (&self.shift, &self.multiply, &self.add) == (&other.shift, &other.multiply, &other.add)
    }
}

/// What the event makes of `u`, without its time.
impl fmt::Display for Event {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let text = |expression: &Expression| abridged(expression.text(), FORMULA_LENGTH);
        if self.multiply.text() != "1" {
            write!(formatter, "({}) * ", text(&self.multiply))?;
        }
        let shifts: Vec<String> = self.shift.iter().map(|&it| Number(it).to_string()).collect();
        match self.shift.iter().all(|&it| it == self.shift[0]) {
            true if self.shift[0] == 0.0 => write!(formatter, "u(x)")?,
            true => write!(formatter, "u(x + [{}])", shifts[0])?,
            false => {
                write!(formatter, "u(x + [{}])", abridged(&shifts.join(", "), FORMULA_LENGTH))?
            }
        }
        if self.add.text() == "0" { Ok(()) } else { write!(formatter, " + ({})", text(&self.add)) }
    }
}

fn is_same_date(first: f64, second: f64) -> bool {
    (first - second).abs() <= SAME_DATE * first.abs().max(second.abs())
}

impl Problem {
    /// The date that a time stands for, if only rounding tells them apart; else the time itself.
    pub(crate) fn on_date(&self, time: f64) -> f64 {
        let later: usize = self.events.partition_point(|event| event.time < time);
        let near = self.events[later.saturating_sub(1)..].iter().take(2);
        near.map(|event| event.time).find(|&date| is_same_date(date, time)).unwrap_or(time)
    }
}

/// All events in the order in which they apply. The problem must have its walls.
pub fn read_events(list: &Entry, problem: &Problem) -> Result<Vec<Event>, ProblemError> {
    if list.is_table() {
        return Err(list.error(Cause::SingleBrackets { name: "event" }));
    }
    list.list_length().ok_or_else(|| list.mismatch("events, each under [[event]]"))?;
    let limit: usize = MAX_EVENTS.min(MAX_FACTORS / problem.dimension);
    let mut events: Vec<Event> = Vec::new();
    for table in list.items() {
        require_keys(&table, EVENT)?;
        table.exclude("time", "every")?;
        let times: Vec<f64> = match table.get("every") {
            Some(field) => read_multiples(&field, problem.final_time, limit)?,
            None => read_times(&table.require("time")?, problem)?,
        };
        require_at_most(&table, "events", events.len() + times.len(), limit)?;
        let event: Event = read_action(&table, problem)?;
        events.extend(times.into_iter().map(|time| Event { time, ..event.clone() }));
    }
    let mut dates: Vec<f64> = events.iter().map(|event| event.time).collect();
    dates.sort_by(f64::total_cmp);
    dates.dedup_by(|later, earlier| is_same_date(*earlier, *later));
    for event in &mut events {
        event.time = dates[dates.partition_point(|&date| date <= event.time) - 1];
    }
    // The sort is stable, so events of one date keep the file's order.
    events.sort_by(|a, b| a.time.total_cmp(&b.time));
    Ok(events)
}

fn read_times(field: &Entry, problem: &Problem) -> Result<Vec<f64>, ProblemError> {
    let read = |item: &Entry| {
        let (time, end) = (item.real()?, problem.final_time);
        let time: f64 = if is_same_date(time, end) { end } else { time + 0.0 };
        problem.check_time(time).map_err(|error| item.error(error.into_cause())).map(|()| time)
    };
    let mut times: Vec<f64> = field.one_or_more().iter().map(read).collect::<Result<_, _>>()?;
    times.first().ok_or_else(|| field.error(Cause::NoTimes))?;
    times.sort_by(f64::total_cmp);
    match times.windows(2).find(|pair| is_same_date(pair[0], pair[1])) {
        Some(pair) => Err(field.error(Cause::RepeatedTime { time: Number(pair[0]) })),
        None => Ok(times),
    }
}

/// The multiples of a period that fall short of the final time by more than rounding.
fn read_multiples(field: &Entry, final_time: f64, limit: usize) -> Result<Vec<f64>, ProblemError> {
    let period: f64 = field.positive("the time between two events")?;
    if period > final_time && !is_same_date(period, final_time) {
        let (period, final_time) = (Number(period), Number(final_time));
        return Err(field.error(Cause::LongPeriod { period, final_time }));
    }
    let count: f64 = (final_time / period * (1.0 - SAME_DATE)).floor();
    require_at_most(field, "events", count as usize, limit)?;
    // So the third multiple of 0.1 is the double that 0.3 stands for.
    let (numerator, denominator) = (1..=MAX_DENOMINATOR)
        .map(|denominator| ((period * f64::from(denominator)).round(), f64::from(denominator)))
        .find(|(numerator, denominator)| numerator / denominator == period)
        .unwrap_or((period, 1.0));
    let times = (1..=count as u32).map(|k| f64::from(k) * numerator / denominator);
    Ok(times.filter(|&time| time < final_time && !is_same_date(time, final_time)).collect())
}

/// The event of a table, at the time 0.
fn read_action(table: &Entry, problem: &Problem) -> Result<Event, ProblemError> {
    if ["shift", "multiply", "add"].iter().all(|key| table.get(key).is_none()) {
        return Err(table.error(Cause::NoAction));
    }
    let formula = |key: &str, default: &str| match table.get(key) {
        Some(field) => field.formula(Scope::Source),
        None => table.compile(default, Scope::Source),
    };
    let shift: Vec<f64> =
        table.read_or("shift", vec![0.0; problem.dimension], |field| read_shift(field, problem))?;
    Ok(Event { time: 0.0, shift, multiply: formula("multiply", "1")?, add: formula("add", "0")? })
}

fn read_shift(field: &Entry, problem: &Problem) -> Result<Vec<f64>, ProblemError> {
    let shift: Vec<f64> = field.numbers("number", Entry::real)?;
    let leaves = |&mode: &usize| {
        let side = usize::from(shift[mode] > 0.0);
        match problem.walls.kinds[mode][side] {
            Wall::Open | Wall::Periodic => false,
            Wall::Dirichlet => problem.wall_values[mode][side].is_some(),
            _ => true,
        }
    };
    match (0..shift.len()).filter(|&mode| shift[mode] != 0.0).find(leaves) {
        Some(mode) => Err(field.error(Cause::ShiftThroughWall { dimension: mode + 1 })),
        None => Ok(shift),
    }
}
