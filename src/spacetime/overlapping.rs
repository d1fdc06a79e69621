//! The groups of a field that are alive in given intervals of time, wherever they are held.

use std::collections::BTreeMap;

use super::field::keepers;
use super::halo::Address;
use super::{Field, Group, Key};
use crate::basis::Support;
use crate::cluster::World;

impl Field {
    /// Collective: for each interval the rising keys of the groups that overlap it, and copies of
    /// those that other processes own.
    pub fn overlapping(
        &self,
        world: &World,
        intervals: &[Support],
    ) -> (Vec<Vec<Key>>, BTreeMap<Key, Group>) {
        let directory = self.directory(world);
        let known: Vec<(usize, Key)> = world.post(self.announcements(&directory));
        let question = |(k, &interval): (usize, &Support)| {
            keepers(&directory, interval).map(move |rank| (rank, (k, interval.start, interval.end)))
        };
        let questions: Vec<(usize, (usize, u64, u64))> =
            intervals.iter().enumerate().flat_map(question).collect();
        let answer = |&(_, (_, start, end)): &(usize, (usize, u64, u64))| -> Vec<Address> {
            let alive = |(_, key): &&(usize, Key)| {
                self.grouping.support(*key).overlaps(Support { start, end })
            };
            known.iter().filter(alive).map(|&(owner, key)| (key, owner)).collect()
        };
        let answers: Vec<Vec<Address>> =
            world.ask(&questions, |asked| asked.iter().map(answer).collect());
        let mut found: Vec<BTreeMap<Key, usize>> = vec![BTreeMap::new(); intervals.len()];
        for ((_, (k, ..)), addresses) in questions.into_iter().zip(answers) {
            found[k].extend(addresses);
        }
        let wishes: Vec<(usize, Key)> =
            world.post(found.iter().flatten().map(|(&key, &owner)| (owner, key)));
        let copies = self.ship(world, wishes.into_iter().map(|(rank, key)| (key, rank)));
        (
            found.into_iter().map(|keys| keys.into_keys().collect()).collect(),
            copies.into_iter().collect(),
        )
    }
}
