//! A *crew*: consecutive ranks that run the same code on the same values, and share its costly steps.
//!
//! Each step is done by some members and its result sent to the others, so all get what a lone
//! rank would. A lone rank shares the steps among its threads. In a larger crew, all members must
//! take the same steps in the same order, from one thread at a time.

use std::ops::Range;

use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Mail;

/// A result that one member can send to another.
pub trait Shared: Serialize + DeserializeOwned + Send {}

impl<T: Serialize + DeserializeOwned + Send> Shared for T {}

/// A member has failed or was halted, and will not send its share.
#[derive(Debug, PartialEq, Eq)]
pub struct Abandoned;

/// This rank's crew. The default is the rank alone.
#[derive(Clone, Copy, Default)]
pub struct Crew<'a>(Option<Members<'a>>);

/// Two or more ranks, this one among them.
#[derive(Clone, Copy)]
struct Members<'a> {
    mail: &'a Mail<'a>,
    first: usize,
    count: usize,
}

impl<'a> Crew<'a> {
    /// The crew of some `ranks`, which include this one.
    pub fn new(mail: &'a Mail<'a>, ranks: Range<usize>) -> Self {
        Self((ranks.len() > 1).then_some(Members { mail, first: ranks.start, count: ranks.len() }))
    }

    pub fn is_alone(self) -> bool {
        self.0.is_none()
    }

    /// `work` on two items at once, each with half of the crew. A member drops the other item.
    pub fn join<I: Send, T: Shared, E: From<Abandoned> + Send>(
        self,
        [first, second]: [I; 2],
        work: impl Fn(I, Crew) -> Result<T, E> + Sync,
    ) -> Result<[T; 2], E> {
        let Some(members) = self.0 else {
            let (first, second) = rayon::join(|| work(first, self), || work(second, self));
            return Ok([first?, second?]);
        };
        let (side, half) = members.near_half();
        Ok(members.exchange(work(if side == 0 { first } else { second }, half)?)?)
    }

    /// `work` on all items at once, which are dealt to the members in turn. A lone rank's error is
    /// that of the first item that has one.
    pub fn map<I: Sync, T: Shared, E: From<Abandoned> + Send>(
        self,
        items: &[I],
        work: impl Fn(&I) -> Result<T, E> + Sync,
    ) -> Result<Vec<T>, E> {
        let (place, count) =
            self.0.map_or((0, 1), |members| (members.mail.rank - members.first, members.count));
        let dealt: Vec<&I> = items.iter().skip(place).step_by(count).collect();
        let results: Vec<Result<T, E>> = dealt.into_par_iter().with_max_len(1).map(&work).collect();
        let shares: Vec<Vec<T>> = self.gather(results.into_iter().collect::<Result<_, E>>()?)?;
        let mut shares: Vec<_> = shares.into_iter().map(Vec::into_iter).collect();
        Ok((0..items.len()).filter_map(|item| shares[item % count].next()).collect())
    }

    /// `work` on all items, where each has steps of its own to share: at once on a lone rank, and
    /// else one after the other.
    pub fn each<I: Sync, T: Send, E: Send>(
        self,
        items: &[I],
        work: impl Fn(&I) -> Result<T, E> + Sync,
    ) -> Result<Vec<T>, E> {
        match self.0 {
            None => items.par_iter().map(&work).collect(),
            Some(_) => items.iter().map(work).collect(),
        }
    }

    /// Every member's value, in the order of the ranks.
    pub fn gather<T: Shared>(self, value: T) -> Result<Vec<T>, Abandoned> {
        let Some(members) = self.0 else { return Ok(vec![value]) };
        let halves: [Vec<T>; 2] = members.exchange(members.near_half().1.gather(value)?)?;
        Ok(halves.into_iter().flatten().collect())
    }
}

impl<'a> Members<'a> {
    fn halves(self) -> [Range<usize>; 2] {
        let middle: usize = self.first + self.count / 2;
        [self.first..middle, middle..self.first + self.count]
    }

    fn near_half(self) -> (usize, Crew<'a>) {
        let side: usize = usize::from(self.halves()[1].contains(&self.mail.rank));
        (side, Crew::new(self.mail, self.halves()[side].clone()))
    }

    /// Both halves' values, from the one that all members of this rank's half have.
    fn exchange<T: Shared>(self, value: T) -> Result<[T; 2], Abandoned> {
        let (side, halves) = (self.near_half().0, self.halves());
        let (near, far) = (&halves[side], &halves[1 - side]);
        let place: usize = self.mail.rank - near.start;
        far.clone().skip(place).step_by(near.len()).for_each(|rank| self.mail.send(rank, &value));
        let source: usize = far.start + place % far.len();
        let other: T = self.mail.wait(|sender| sender == source).ok_or(Abandoned)?;
        Ok(if side == 0 { [value, other] } else { [other, value] })
    }
}
