//! Adaptive time cells for a moving source.

use super::cells::{descendants, split_threshold};
use super::scale::magnitude_norm;
use super::slice::{Slice, Slicer};
use crate::basis::Cell;
use crate::cluster::Crew;
use crate::number::Magnitude;
use crate::spacetime::Fault;

/// No time cell is halved once there are this many, or a moving factor has had this many cells in space.
const MAX_SLICES: usize = 1024;
const MAX_WORK: usize = 200_000;
/// More slices than this without an enclosure hold no isolated singularities.
const MAX_UNBOUNDED: usize = 64;
/// Without a budget, the errors may be this share of the norm.
const ROUGH: f64 = 0.3;

impl Slicer<'_> {
    /// Slices with finite errors that cover the `cells`, within the budget unless the work runs out.
    pub fn cover(&self, cells: &[Cell], crew: Crew) -> Result<Vec<Slice>, Fault> {
        let mut slices: Vec<Slice> = crew.map(cells, |&cell| self.slice(cell, None, false))?;
        let mut work: usize = 0;
        loop {
            let exhausted: bool = slices.len() >= MAX_SLICES || work >= MAX_WORK;
            let is_unbounded = |k: &usize| !slices[*k].error.is_finite();
            let unbounded: Vec<usize> = (0..slices.len()).filter(is_unbounded).collect();
            if !unbounded.is_empty() && (exhausted || unbounded.len() > MAX_UNBOUNDED) {
                let estimates =
                    crew.map(&unbounded, |&k| self.slice(slices[k].cell, None, true))?;
                unbounded.into_iter().zip(estimates).for_each(|(k, slice)| slices[k] = slice);
            }
            let (errors, target) = self.errors_and_target(&slices);
            let states = errors.iter().zip(&slices).map(|(&error, slice)| (error, slice.open));
            let Some(threshold) = split_threshold(states, target).filter(|_| !exhausted) else {
                return Ok(slices);
            };
            // A half is expected to take the work of the whole.
            let (mut due, mut expected): (Vec<(Cell, usize)>, usize) = (Vec::new(), work);
            for (k, slice) in slices.iter().enumerate() {
                let has_room: bool =
                    slices.len() + due.len() / 2 < MAX_SLICES && expected < MAX_WORK;
                if slice.open && errors[k] >= threshold && has_room {
                    due.extend(descendants(slice.cell, 1).map(|half| (half, k)));
                    expected += 2 * slice.work;
                }
            }
            let halves: Vec<Slice> = crew.map(&due, |&(half, k)| {
                self.monitor.proceed()?;
                self.slice(half, Some(&slices[k]), slices[k].estimating)
            })?;
            work += halves.iter().map(|half| half.work).sum::<usize>();
            let mut halves = halves.into_iter();
            for (k, slice) in std::mem::take(&mut slices).into_iter().enumerate() {
                match due.binary_search_by_key(&k, |&(_, parent)| parent) {
                    Ok(_) => slices.extend(halves.by_ref().take(2)),
                    Err(_) => slices.push(slice),
                }
            }
        }
    }

    /// For each slice of a cover without a budget, whether the work ran out before its error was
    /// small. Such an error can exceed the source itself by many decades.
    pub fn unresolved(&self, slices: &[Slice]) -> Vec<bool> {
        let (errors, target) = self.errors_and_target(slices);
        let share: f64 = target / (slices.len() as f64).sqrt();
        let states = errors.iter().zip(slices).map(|(&error, slice)| (error, slice.open));
        let unfinished: bool = split_threshold(states.clone(), target).is_some();
        let is_unresolved = |((error, open), slice): ((f64, bool), &Slice)| {
            unfinished && open && !slice.estimating && error > share
        };
        states.zip(slices).map(is_unresolved).collect()
    }

    /// In a unit that keeps them in range.
    fn errors_and_target(&self, slices: &[Slice]) -> (Vec<f64>, f64) {
        let norms: Vec<Magnitude> = slices.iter().map(|slice| slice.norm).collect();
        let target: Magnitude = match self.budget {
            Some((_, budget)) => budget.into(),
            None => magnitude_norm(&norms) * ROUGH.into(),
        };
        let errors: Vec<Magnitude> = slices.iter().map(|slice| slice.error.magnitude()).collect();
        let exponent: i64 = Magnitude::largest_exponent(errors.iter().copied());
        (errors.iter().map(|error| error.in_units(exponent)).collect(), target.in_units(exponent))
    }
}
