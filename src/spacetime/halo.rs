//! Which groups overlap in time, and this rank's copies of its groups' neighbours.

use std::collections::{BTreeMap, BTreeSet};

use super::{Field, Group, Key};
use crate::basis::Support;
use crate::cluster::World;

/// The neighbours of all groups, and copies of those that this rank needs and does not own.
pub struct Halo {
    neighbours: BTreeMap<Key, Vec<Key>>,
    copies: BTreeMap<Key, Group>,
}

impl Halo {
    /// Collective: finds the neighbours and fetches their copies.
    pub fn new(world: &World, field: &Field) -> Self {
        let mut supports: Vec<(Support, Key)> =
            field.owners.keys().map(|&key| (field.grouping.support(key), key)).collect();
        supports.sort_by_key(|&(support, key)| (support.start, key));
        let mut neighbours: BTreeMap<Key, Vec<Key>> =
            field.owners.keys().map(|&key| (key, Vec::new())).collect();
        for (position, &(support, key)) in supports.iter().enumerate() {
            for &(_, other) in
                supports[position + 1..].iter().take_while(|(other, _)| other.start < support.end)
            {
                neighbours.entry(key).or_default().push(other);
                neighbours.entry(other).or_default().push(key);
            }
        }
        let mut halo = Self { neighbours, copies: BTreeMap::new() };
        halo.refresh(world, field, &field.owners.keys().copied().collect::<Vec<Key>>());
        halo
    }

    /// Collective: sends the groups that have changed to the owners of their neighbours.
    pub fn refresh(&mut self, world: &World, field: &Field, changed: &[Key]) {
        let routes = changed.iter().flat_map(|key| {
            self.neighbours[key]
                .iter()
                .map(move |other| (*key, field.owners[key], field.owners[other]))
        });
        let arrived: Vec<(Key, Group)> = field.ship(world, routes);
        self.copies.extend(arrived);
    }

    /// The other groups that overlap one of this rank's, in an order that ignores ownership.
    pub fn neighbours<'a>(
        &'a self,
        field: &'a Field,
        key: Key,
    ) -> impl Iterator<Item = (Key, &'a Group)> {
        let group =
            |other: &Key| (*other, field.groups.get(other).unwrap_or_else(|| &self.copies[other]));
        self.neighbours[&key].iter().map(group)
    }

    /// Some groups, sorted into colours within which no two overlap.
    pub fn colours(&self, keys: &BTreeSet<Key>) -> Vec<Vec<Key>> {
        let mut colour_of: BTreeMap<Key, usize> = BTreeMap::new();
        let mut colours: Vec<Vec<Key>> = Vec::new();
        for &key in keys {
            let neighbours: &[Key] = &self.neighbours[&key];
            let mut free: Vec<bool> = vec![true; colours.len()];
            neighbours
                .iter()
                .filter_map(|other| colour_of.get(other))
                .for_each(|&colour| free[colour] = false);
            let colour: usize = free.iter().position(|&free| free).unwrap_or(colours.len());
            colours.resize(colours.len().max(colour + 1), Vec::new());
            colours[colour].push(key);
            colour_of.insert(key, colour);
        }
        colours
    }
}
