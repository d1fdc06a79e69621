//! Things that are spread over the ranks in any way, summed or counted in an order of their own.
//!
//! Each thing has a *place* in `0..2^64`, and is made known to the rank in charge of that place.
//! Results depend on the places alone, never on which rank has what, or on how many ranks there are.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::World;

/// A place, and a number that orders the things in one place.
pub type Name = (u64, u64);

/// The places, cut into a power of two of equal blocks, each in the charge of another rank.
pub struct Directory<'a> {
    world: &'a World,
    blocks: usize,
}

/// Lists of things, joined in the order of their names.
pub struct LineUp<const LISTS: usize> {
    /// The number of different names, and the length of each joined list.
    pub count: u64,
    pub lengths: [u64; LISTS],
    /// For each of this rank's things, the number of names before it, and its part of each list.
    pub parts: Vec<(u64, [Range<u64>; LISTS])>,
}

impl<'a> Directory<'a> {
    /// A directory for about `things` in all, which must be the same number on all ranks.
    pub fn new(world: &'a World, things: usize) -> Self {
        Self { world, blocks: 1 << world.size().min(things.max(1)).ilog2() }
    }

    /// The ranks in charge of some places.
    pub fn ranks(&self, places: Range<u64>) -> impl Iterator<Item = usize> {
        (self.block(places.start)..=self.block(places.end - 1)).map(|block| self.keeper(block))
    }

    /// Collective. The sum of all ranks' terms, whose names must differ; `None` if there are none.
    ///
    /// Terms are added along the binary tree of their places' digits. The blocks are subtrees of it.
    pub fn sum<T: Serialize + DeserializeOwned>(
        &self,
        terms: impl IntoIterator<Item = (Name, T)>,
        add: impl Fn(T, T) -> T,
    ) -> Option<T> {
        let addressed = terms.into_iter().map(|term| (self.keeper(self.block(term.0.0)), term));
        let mut terms: Vec<(Name, T)> =
            self.world.post(addressed).into_iter().map(|(_, term)| term).collect();
        terms.sort_by_key(|(name, _)| *name);
        let local_sum: Option<T> = tree_sum(terms, &add);
        let sum: Option<T> = self.world.fold_among(self.blocks, local_sum, add);
        self.world.broadcast(Some(sum))
    }

    /// Collective. Lines up things that have a length in each of some lists. Things of the same
    /// name count as one, whose lengths are their sums.
    pub fn line_up<const LISTS: usize>(
        &self,
        things: impl IntoIterator<Item = (Name, [u64; LISTS])>,
    ) -> LineUp<LISTS> {
        let address = |(name, lengths): (Name, [u64; LISTS])| {
            (self.keeper(self.block(name.0)), (name, lengths.to_vec()))
        };
        let questions: Vec<(usize, (Name, Vec<u64>))> = things.into_iter().map(address).collect();
        // The names themselves are counted as one more list.
        let mut totals: Vec<u64> = vec![0; LISTS + 1];
        let answers: Vec<Vec<Range<u64>>> = self.world.ask(&questions, |asked| {
            let mut merged: BTreeMap<Name, Vec<u64>> = BTreeMap::new();
            for (_, (name, lengths)) in asked {
                let sums: &mut Vec<u64> = merged.entry(*name).or_insert_with(|| vec![0; LISTS + 1]);
                add_to(sums, lengths);
                sums[LISTS] = 1;
            }
            merged.values().for_each(|lengths| add_to(&mut totals, lengths));
            let mut next: Vec<u64> = self.world.sums_before(&totals);
            let claim = |(name, lengths): (Name, Vec<u64>)| {
                let starts: Vec<u64> = next.clone();
                add_to(&mut next, &lengths);
                (name, starts.into_iter().zip(&next).map(|(start, &end)| start..end).collect())
            };
            let parts: BTreeMap<Name, Vec<Range<u64>>> = merged.into_iter().map(claim).collect();
            asked.iter().map(|(_, (name, _))| parts[name].clone()).collect()
        });
        self.world.sum_counts(&mut totals);
        let part = |ranges: Vec<Range<u64>>| {
            (ranges[LISTS].start, std::array::from_fn(|list| ranges[list].clone()))
        };
        LineUp {
            count: totals[LISTS],
            lengths: std::array::from_fn(|list| totals[list]),
            parts: answers.into_iter().map(part).collect(),
        }
    }

    fn block(&self, place: u64) -> usize {
        ((u128::from(place) * self.blocks as u128) >> u64::BITS) as usize
    }

    fn keeper(&self, block: usize) -> usize {
        block * self.world.size() / self.blocks
    }
}

fn add_to(sums: &mut [u64], terms: &[u64]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}

/// Splits sorted terms at the first binary digit in which their places differ, and adds the halves.
fn tree_sum<T>(mut terms: Vec<(Name, T)>, add: &impl Fn(T, T) -> T) -> Option<T> {
    let Some(digit) = (terms.first()?.0.0 ^ terms.last()?.0.0).checked_ilog2() else {
        return terms.into_iter().map(|(_, term)| term).reduce(add);
    };
    let later = terms.split_off(terms.partition_point(|((place, _), _)| place >> digit & 1 == 0));
    Some(add(tree_sum(terms, add)?, tree_sum(later, add)?))
}
