//! A point value or its derivative with events, where the paths between two dates are normal.
//!
//! Until a multiplier varies, each payment is a plain mean. From there on the paths' weighted law is
//! carried from date to date on lattices. `docs/proofs/dates.md` proves the inequalities.

mod basket;
mod compress;
mod grid;
mod increment;
mod law;
mod march;
mod payoff;
mod schedule;
mod smoothed;
#[cfg(test)]
mod tests;
mod train;
mod waves;

use super::motion::{Generator, Law, Motion};
use super::obstacle::NoMean;
use super::passes::{AFTER_MISS, AIM, LEAST_GAIN, PATIENCE, Request};
use super::terms::{Means, TermSum};
use crate::cluster::Crew;
use crate::data::Monitor;
use crate::equation::Pde;
use crate::number::{Ball, Interval, Upper};
use crate::problem::{Functional, Problem, Quantity};
use crate::spacetime::Fault;
use march::DateMarch;
use schedule::{Multiplier, PathDate, Schedule};

/// The most dimensions of a lattice. The bound of its errors grows by about 2.3 with each.
pub const MAX_WATCHED: usize = 16;
/// A lattice resolves no shorter share of the time.
const CLOSEST: f64 = 1e-6;
/// While a value has no sign, each pass asks for this share of its radius.
const GAIN: f64 = 1e-2;
/// A guess may be zero by chance, so the first pass asks for at least this share of the first radius.
const LEAST_GUESS: f64 = 1e-8;
const MAX_PASSES: usize = 16;

/// A quantity that the events up to its time bear on.
pub struct Dated<'a> {
    operator: Generator<'a>,
    time: f64,
    derivative: &'a [usize],
    schedule: Schedule,
}

/// A date, the paths' law on it, and the discounted sum of its coupons.
struct DateVisit<'a> {
    date: &'a PathDate,
    law: Law<'a>,
    coupons: Ball,
}

/// Whether an event has happened by a quantity's time.
pub fn has_events(problem: &Problem, quantity: &Quantity) -> bool {
    problem.events.first().is_some_and(|first| first.time <= quantity.time)
}

impl<'a> Dated<'a> {
    /// Fails with the reason why this route does not serve.
    pub fn new(problem: &Problem, pde: &'a Pde, quantity: &'a Quantity) -> Result<Self, NoMean> {
        let (point, derivative): (&[f64], &[usize]) = match &quantity.functional {
            Functional::Point(point) => (point, &[]),
            Functional::Derivative { point, modes } => (point, modes),
            Functional::Integral(_) => return Err(NoMean::BesideEvents("an integral")),
        };
        let (operator, time) = (Generator::new(pde, point)?, quantity.time);
        let obstacles = [
            (!operator.dimensions.iter().all(|it| it.is_free()), "a wall"),
            (!problem.source.is_empty(), "a source"),
            (!problem.point_masses.is_empty(), "a point mass"),
        ];
        if let Some((_, what)) = obstacles.into_iter().find(|(is_there, _)| *is_there) {
            return Err(NoMean::BesideEvents(what));
        }
        Request { derivative, ..Request::default() }.check(&operator, time)?;
        let schedule = Schedule::new(problem, time, derivative.is_empty().then_some(point))?;
        let mut multipliers = schedule.dates.iter().flat_map(|date| &date.multiplier);
        let modes: Vec<usize> = schedule.watched_modes(problem.dimension);
        let is_resolved = |pair: &[PathDate]| {
            let (later, earlier) = (pair[0].time, pair[1].time);
            let ranges: Vec<Interval> = operator.ranges((earlier.next_up(), later.next_down()));
            later - earlier >= CLOSEST * time
                && modes.iter().all(|&mode| operator.diffuses(mode, &ranges))
        };
        let watched: &[PathDate] =
            &schedule.dates[schedule.first_watched().unwrap_or(schedule.dates.len())..];
        match modes.len() {
            _ if !watched.windows(2).all(is_resolved) => Err(NoMean::CloseDates),
            count if count > MAX_WATCHED => Err(NoMean::ManyWatched),
            count if count > basket::MAX_COORDINATES && multipliers.any(Multiplier::is_coupled) => {
                Err(NoMean::LargeBasket)
            }
            _ => Ok(Dated { operator, time, derivative, schedule }),
        }
    }

    fn visits<'b>(&'b self, motion: &'b Motion<'b>) -> Vec<DateVisit<'b>> {
        let mut law: Law = motion.after(Interval::ZERO);
        let mut go_to = |time: f64| {
            law = law.later(Interval::from(self.time) - time.into());
            law.clone()
        };
        let visit = |date: &'b PathDate| {
            let coupons = date.coupons.iter().map(|it| it.amount * go_to(it.time).discount()).sum();
            DateVisit { date, law: go_to(date.time), coupons }
        };
        self.schedule.dates.iter().map(visit).collect()
    }

    /// Collective: narrows a `value` until its radius is `allowed` or no pass gains, and shows it to an
    /// `observer` between two passes. After a stop it holds the last pass.
    pub fn enclose(
        &self,
        value: &mut Ball,
        allowed: &dyn Fn(Ball) -> Upper,
        observer: &dyn Fn(Ball),
        crew: Crew,
        monitor: &Monitor,
    ) -> Result<(), Fault> {
        let motion = Motion::new(&self.operator, self.time)?;
        let visits: Vec<DateVisit> = self.visits(&motion);
        let mut parts = ValueParts::new(self, &visits, monitor)?;
        *value = parts.value();
        let (mut target, mut misses, mut idle) = (value.radius, 0, 0);
        for pass in 0..MAX_PASSES {
            if value.radius <= allowed(*value) || idle == PATIENCE {
                break;
            } else if pass > 0 {
                observer(*value);
            }
            let guess: Option<Ball> = if pass == 0 { parts.guess(crew, monitor)? } else { None };
            target = if let Some(guess) = guess {
                let (wanted, rough) = (allowed(guess) * AIM, guess.most() * GAIN);
                // A long pass comes after a short one, so that a stop finds something.
                (if wanted < rough * (0.5 * GAIN) { rough } else { wanted })
                    .max(value.radius * LEAST_GUESS)
            } else if value.holds_zero() {
                (value.radius.min(target) * GAIN).max(allowed(*value) * AIM)
            } else {
                misses += 1;
                allowed(*value) * AIM * AFTER_MISS.powi(misses - 1)
            };
            let radius: Upper = value.radius;
            parts.refine(target, crew, monitor)?;
            *value = value.narrower(parts.value());
            idle = if value.radius < radius * LEAST_GAIN { 0 } else { idle + 1 };
        }
        Ok(())
    }
}

/// The parts of a value, as far as they are known.
struct ValueParts<'a> {
    /// The coupons that all paths get alike.
    certain: Ball,
    /// The payments up to the first multiplier that varies.
    early_means: Vec<Means<'a>>,
    march: Option<DateMarch<'a>>,
    /// Holds the value of the later ones.
    watched: Ball,
    /// A budget that took the march too much memory.
    too_fine: Upper,
}

impl<'a> ValueParts<'a> {
    fn new(dated: &Dated, visits: &[DateVisit<'a>], monitor: &Monitor) -> Result<Self, Fault> {
        let (derivative, first) = (dated.derivative, dated.schedule.first_watched());
        let early: &[DateVisit] = &visits[..first.map_or(visits.len(), |first| first + 1)];
        let means = early.iter().filter(|it| !it.date.payoff.is_empty()).map(|visit| {
            let sum = TermSum { terms: &visit.date.payoff, starts: &[], derivative };
            Means::new(visit.law.clone(), &[sum], monitor)
        });
        let modes: Vec<usize> = dated.schedule.watched_modes(dated.operator.dimensions.len());
        let first: Option<usize> = first.filter(|_| derivative.iter().all(|it| modes.contains(it)));
        let march =
            first.map(|first| DateMarch::new(&visits[first..], modes, derivative)).transpose()?;
        Ok(ValueParts {
            certain: early.iter().filter(|_| derivative.is_empty()).map(|it| it.coupons).sum(),
            early_means: means.collect::<Result<_, _>>()?,
            watched: march.as_ref().map_or(Ok(Ball::ZERO), DateMarch::rough)?,
            march,
            too_fine: Upper::ZERO,
        })
    }

    fn value(&self) -> Ball {
        let early: Ball = self.early_means.iter().flat_map(|means| means.terms(0)).sum();
        early + self.certain + self.watched
    }

    /// Collective: about the value, if there is a march.
    fn guess(&mut self, crew: Crew, monitor: &Monitor) -> Result<Option<Ball>, Fault> {
        let Some(guess) = self.march.as_ref().map_or(Ok(None), |march| march.guess(monitor))?
        else {
            return Ok(None);
        };
        self.refine_early(self.value().radius * GAIN * GAIN, crew, monitor)?;
        Ok(Some((self.value() + guess).centre.into()))
    }

    fn refine_early(&mut self, target: Upper, crew: Crew, monitor: &Monitor) -> Result<(), Fault> {
        let share: Upper = target.over(self.early_means.len() as f64);
        for means in &mut self.early_means {
            for _ in 0..MAX_PASSES {
                let radius: Upper = means.terms(0).sum::<Ball>().radius;
                // A block's budget comes from the sizes known so far, so those are found first.
                if radius <= share || !means.refine(&[share.max(radius * 1e-4)], crew, monitor)? {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Collective: works towards a radius.
    fn refine(&mut self, target: Upper, crew: Crew, monitor: &Monitor) -> Result<(), Fault> {
        // Plain means take little time for another digit.
        self.refine_early(target * if self.march.is_some() { 0.05 } else { 1.0 }, crew, monitor)?;
        let Some(march) = &self.march else { return Ok(()) };
        loop {
            // Short of memory, it goes half of the digits that are left.
            let halfway: Upper = (self.too_fine * self.watched.radius).sqrt();
            let budget: Upper = if target > self.too_fine * 2.0 { target * 0.95 } else { halfway };
            if self.watched.radius <= budget || budget <= self.too_fine * 1.5 {
                return Ok(());
            }
            match march.pass(budget, monitor)? {
                Some(found) => self.watched = self.watched.narrower(found),
                None => self.too_fine = budget,
            }
            if self.too_fine != budget {
                return Ok(());
            }
        }
    }
}
