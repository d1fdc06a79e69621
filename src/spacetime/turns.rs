//! Changing groups one after the other where they overlap, and at the same time where they don't.
//!
//! Of two groups that overlap, [`precedence`] says which goes first. A group waits for those of its
//! neighbours, and for nothing else. The result is that of changing all in that order.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::halo::Address;
use super::{Fault, Field, Group, Grouping, Halo, Key, Team};
use crate::cluster::{Abandoned, Crew, Mail};

/// Coarse before fine, and on one level even slots before odd ones, which alone overlap them.
fn precedence(grouping: Grouping, key: Key) -> impl Ord {
    let place = grouping.basis().place(key);
    (!place.scaling, place.level, place.slot % 2, key)
}

impl Field {
    /// Collective: replaces this process's groups in `keys`, and returns what `change` reports.
    ///
    /// `change` gets some groups that do not overlap, and gives a new one and a report for each.
    /// Where there are crews, it gets one group at a time, on all members of its owner's crew.
    /// After an error, the field has lost its groups.
    pub fn take_turns<Report: Send>(
        &mut self,
        team: &Team,
        keys: &BTreeSet<Key>,
        change: impl Fn(Crew, &Field, &Halo, &[Key]) -> Result<Vec<(Group, Report)>, Fault> + Sync,
    ) -> Result<Vec<Report>, Fault> {
        let (world, crews) = (team.world, self.grouping.concurrency());
        let halo = Halo::new(world, self);
        let members: Range<usize> = world.crew_of(world.rank(), crews);
        let near: Vec<Key> = halo.tell_neighbours(world, members.clone(), |key| keys.get(&key));
        team.compute_with_mail(|mail| {
            let crew = Crew::new(mail, members.clone());
            let owned: BTreeSet<Key> = self.groups.keys().copied().collect();
            let taken: BTreeMap<Key, Group> = std::mem::take(&mut self.groups);
            let local: Field = self.with_groups(taken);
            let (field, mut halo) = halo.pooled(Cow::Owned(local), crew)?;
            let mut field: Field = field.into_owned();
            let all = crew.gather(keys.iter().copied().chain(near).collect::<Vec<Key>>())?;
            let mut queue =
                Queue::new(members, &field, &halo, &all.into_iter().flatten().collect());
            let mut reports: Vec<Report> = Vec::new();
            while !queue.blockers.is_empty() {
                let ready: Vec<Key> = queue.next(mail, &mut halo).ok_or(Abandoned)?;
                for (key, (group, report)) in ready.iter().zip(change(crew, &field, &halo, &ready)?)
                {
                    if keys.contains(key) {
                        let owners = queue.waiting_ranks[key].iter();
                        let ranks: BTreeSet<usize> =
                            owners.flat_map(|&owner| world.crew_of(owner, crews)).collect();
                        ranks.into_iter().for_each(|rank| mail.send(rank, &(key, &group)));
                        reports.push(report);
                    }
                    field.groups.insert(*key, group);
                    queue.release(*key);
                }
            }
            if !crew.is_alone() {
                field.known_to_crew = field.groups.clone().into();
            }
            field.groups.retain(|key, _| owned.contains(key));
            *self = field;
            Ok(reports)
        })
    }
}

/// Who waits for whom.
struct Queue {
    members: Range<usize>,
    grouping: Grouping,
    /// The crew's groups that have not had their turn, with the number that each still waits for.
    blockers: BTreeMap<Key, usize>,
    /// For any group, the crew's groups that wait for it.
    followers: BTreeMap<Key, Vec<Key>>,
    /// For the crew's groups, the other processes whose groups wait for them.
    waiting_ranks: BTreeMap<Key, BTreeSet<usize>>,
}

impl Queue {
    /// The queue of a crew. Of its groups and their neighbours, those in `all` take a turn.
    fn new(members: Range<usize>, field: &Field, halo: &Halo, all: &BTreeSet<Key>) -> Self {
        let grouping: Grouping = field.grouping;
        let (blockers, followers, waiting_ranks) = Default::default();
        let mut queue = Self { members, grouping, blockers, followers, waiting_ranks };
        for &key in field.groups.keys().filter(|key| all.contains(key)) {
            let (earlier, later): (Vec<Address>, Vec<Address>) = (halo.neighbours[&key].iter())
                .filter(|(other, _)| all.contains(other))
                .partition(|(other, _)| precedence(grouping, *other) < precedence(grouping, key));
            queue.blockers.insert(key, earlier.len());
            earlier
                .iter()
                .for_each(|(other, _)| queue.followers.entry(*other).or_default().push(key));
            let owners = later.into_iter().map(|(_, owner)| owner);
            let others = owners.filter(|owner| !queue.members.contains(owner)).collect();
            queue.waiting_ranks.insert(key, others);
        }
        queue
    }

    /// Takes out the groups whose turn has come, waiting for one if need be. `None` if the work has
    /// ended elsewhere.
    fn next(&mut self, mail: &Mail, halo: &mut Halo) -> Option<Vec<Key>> {
        let members: Range<usize> = self.members.clone();
        let outside = |rank: usize| !members.contains(&rank);
        let mut arrived: Vec<(Key, Group)> = mail.arrived(outside);
        loop {
            for (key, group) in arrived {
                halo.copies.insert(key, group);
                self.release(key);
            }
            let mut ready: Vec<Key> = self.blockers.keys().copied().collect();
            // Mail reaches a crew's members at different times, which must not change their order.
            if members.len() > 1 {
                let first = ready.iter().min_by_key(|&&key| precedence(self.grouping, key));
                ready = Vec::from_iter(first.copied());
            }
            ready.retain(|key| self.blockers[key] == 0);
            if !ready.is_empty() {
                self.blockers.retain(|key, _| ready.binary_search(key).is_err());
                return Some(ready);
            }
            arrived = vec![mail.wait(outside)?];
        }
    }

    fn release(&mut self, key: Key) {
        for follower in self.followers.remove(&key).unwrap_or_default() {
            self.blockers.entry(follower).and_modify(|count| *count -= 1);
        }
    }
}
