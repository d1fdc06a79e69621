//! Which groups overlap in time, and this process's copies of its groups' neighbours.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Field, Group, Grouping, Key};
use crate::basis::Support;
use crate::cluster::{Abandoned, Crew, World};

/// A group's key, and the process that owns it.
pub(super) type Address = (Key, usize);

/// The neighbours of this process's groups, and copies of those that it does not own.
#[derive(Default, Serialize, Deserialize)]
pub struct Halo {
    pub(super) neighbours: BTreeMap<Key, Vec<Address>>,
    pub(super) copies: BTreeMap<Key, Group>,
}

impl Halo {
    /// Collective: finds the neighbours and fetches the copies of those outside this process's crew.
    pub fn new(world: &World, field: &Field) -> Self {
        let mut halo = Self { neighbours: find_neighbours(world, field), copies: BTreeMap::new() };
        let crew: Range<usize> = world.crew_of(world.rank(), field.grouping.concurrency());
        let copies = halo.tell_neighbours(world, crew, |key| Some((key, &field.groups[&key])));
        halo.copies.extend::<Vec<(Key, Group)>>(copies);
        halo
    }

    /// The groups of a whole crew, with their halo.
    pub fn pooled<'a>(
        self,
        field: Cow<'a, Field>,
        crew: Crew,
    ) -> Result<(Cow<'a, Field>, Halo), Abandoned> {
        if crew.is_alone() {
            return Ok((field, self));
        }
        let known: &BTreeMap<Key, Group> = &field.known_to_crew;
        let news = |(&key, group): (&Key, &Group)| {
            (key, (known.get(&key) != Some(group)).then(|| group.clone()))
        };
        let (mut groups, mut all) = (BTreeMap::new(), Halo::default());
        for (news, halo) in crew.gather((Vec::from_iter(field.groups.iter().map(news)), self))? {
            let group = |(key, new): (Key, Option<Group>)| {
                (key, new.unwrap_or_else(|| known[&key].clone()))
            };
            groups.extend(news.into_iter().map(group));
            all.neighbours.extend(halo.neighbours);
            all.copies.extend(halo.copies);
        }
        Ok((Cow::Owned(field.with_groups(groups)), all))
    }

    /// The other groups that overlap one of this process's, in an order that ignores ownership.
    pub fn neighbours<'a>(
        &'a self,
        field: &'a Field,
        key: Key,
    ) -> impl Iterator<Item = (Key, &'a Group)> {
        let group = |(other, _): &Address| {
            (*other, field.groups.get(other).unwrap_or_else(|| &self.copies[other]))
        };
        self.neighbours[&key].iter().map(group)
    }

    /// Whether `other` is a group that overlaps one of this process's, or that group itself.
    pub fn meets(&self, key: Key, other: Key) -> bool {
        key == other || self.neighbours[&key].iter().any(|(neighbour, _)| *neighbour == other)
    }

    /// Sends news of each group to the processes outside the `crew` that own neighbours of it, and returns theirs.
    /// Only neighbouring processes wait for each other.
    pub(super) fn tell_neighbours<S: Serialize, T: DeserializeOwned>(
        &self,
        world: &World,
        crew: Range<usize>,
        news: impl Fn(Key) -> Option<S>,
    ) -> Vec<T> {
        let mut outgoing: BTreeMap<usize, Vec<S>> = BTreeMap::new();
        for (&key, neighbours) in &self.neighbours {
            let ranks: BTreeSet<usize> = neighbours.iter().map(|(_, rank)| *rank).collect();
            for rank in ranks.into_iter().filter(|rank| !crew.contains(rank)) {
                outgoing.entry(rank).or_default().extend(news(key));
            }
        }
        let sources: Vec<usize> = outgoing.keys().copied().collect();
        world
            .exchange::<_, Vec<T>>(&Vec::from_iter(outgoing), &sources)
            .into_iter()
            .flatten()
            .collect()
    }
}

/// Collective: two groups that overlap both announce themselves to the process in charge of a time
/// that they share, which tells each of the other.
fn find_neighbours(world: &World, field: &Field) -> BTreeMap<Key, Vec<Address>> {
    let (grouping, questions) = (field.grouping, field.announcements(&field.directory(world)));
    let answers: Vec<Vec<Address>> = world.ask(&questions, |asked| overlaps(grouping, asked));
    let mut neighbours: BTreeMap<Key, Vec<Address>> = BTreeMap::new();
    for ((_, key), found) in questions.into_iter().zip(answers) {
        neighbours.entry(key).or_default().extend(found);
    }
    for list in neighbours.values_mut() {
        list.sort_by_cached_key(|&(key, _)| (grouping.support(key).start, key));
        list.dedup();
    }
    neighbours
}

/// For each of some groups, given with their owners, the others that overlap it.
fn overlaps(grouping: Grouping, groups: &[(usize, Key)]) -> Vec<Vec<Address>> {
    let mut supports: Vec<(Support, usize)> =
        groups.iter().map(|&(_, key)| grouping.support(key)).zip(0..).collect();
    supports.sort_by_key(|(support, _)| support.start);
    let mut found: Vec<Vec<Address>> = vec![Vec::new(); groups.len()];
    for (position, &(support, first)) in supports.iter().enumerate() {
        let later = supports[position + 1..].iter();
        for &(_, second) in later.take_while(|(other, _)| other.start < support.end) {
            found[first].push((groups[second].1, groups[second].0));
            found[second].push((groups[first].1, groups[first].0));
        }
    }
    found
}
