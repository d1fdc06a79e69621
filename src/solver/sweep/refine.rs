//! Adapts a leaf's index set, in space or in time: offer candidates, solve, keep what gains.

use std::collections::BTreeSet;

use super::blocks::Blocks;
use super::local::{StoppingRule, System};
use crate::basis::{Basis, Index, MAX_LEVEL, indices_in};
use crate::linalg::Matrix;
use crate::tensor::{align, reaching, union};

/// A new family with this many times the threshold's energy has its own children tried at once.
const PROMISING: f64 = 16.0;

/// The indices around `seeds`: their neighbours, children and all their ancestors.
pub fn around(basis: Basis, seeds: &[Index]) -> Vec<Index> {
    let (mut ranges, mut ancestors) = (BTreeSet::new(), BTreeSet::new());
    for family in seeds.chunk_by(|a, b| basis.family(*a) == basis.family(*b)) {
        let (index, place) = (family[0], basis.place(family[0]));
        let near = [
            Some(basis.neighbours(index)),
            (place.level < MAX_LEVEL).then(|| basis.children(index)),
        ];
        ranges.extend(near.into_iter().flatten().map(|range| (range.start, range.end)));

        for level in (basis.coarsest_level()..place.level).rev() {
            let range = basis.overlapping(basis.support(index), level);
            if !ancestors.insert((range.start, range.end)) {
                break;
            }
        }
    }
    ranges.extend(ancestors);
    let beyond = |&(start, end): &(Index, Index)| {
        Some(basis.continuation(&(start..end))).filter(|across| !across.is_empty())
    };
    let across: Vec<_> = ranges.iter().filter_map(beyond).collect();
    ranges.extend(across.into_iter().map(|range| (range.start, range.end)));
    indices_in(ranges)
}

/// A system whose rows are basis functions.
pub trait LeafLike: System {
    /// The most steps of one solve.
    const STEPS: usize;

    fn blocks(&self) -> &Blocks;

    fn right_side(&self) -> &Matrix;

    fn residual(&self, frame: &Matrix) -> Matrix {
        self.right_side() - &self.apply(frame)
    }
}

/// One leaf's adaptation.
#[derive(Clone, Copy)]
pub struct Refinement<'a> {
    pub basis: Basis,
    /// Families with less energy are dropped.
    pub threshold: f64,
    pub rounds: usize,
    pub admits: &'a (dyn Fn(Index) -> bool + Sync),
}

/// A leaf solved on more indices than it keeps.
pub struct Refined<S> {
    pub system: S,
    pub offered: Vec<Index>,
    pub kept: Vec<Index>,
    /// The solution, on the kept indices.
    pub frame: Matrix,
    pub gain: f64,
}

impl Refinement<'_> {
    /// Solves on `labels` and `candidates` together, and further down where that gains much.
    pub fn run<S: LeafLike>(
        &self,
        labels: &[Index],
        frame: &Matrix,
        candidates: Vec<Index>,
        system: impl Fn(&[Index]) -> S,
    ) -> Refined<S> {
        let (mut kept, mut frame, mut candidates) = (labels.to_vec(), frame.clone(), candidates);
        let (mut round, mut gain): (usize, f64) = (0, 0.0);
        loop {
            candidates.retain(|&index| (self.admits)(index));
            let offered = union(&kept, &candidates);
            let system: S = system(&offered);
            let mut solved = align(frame.view(), &kept, &offered);
            let residual: Matrix = system.residual(&solved);
            gain += system.minimise(
                &mut solved,
                residual,
                StoppingRule::rough(S::STEPS, self.threshold),
            );
            let energies: Vec<f64> =
                self.family_energies(&offered, &system.blocks().energies(&solved));
            let above = |least: f64| reaching(offered.iter().copied(), &energies, least);
            let mut promising = above(PROMISING * self.threshold);
            promising.retain(|index| kept.binary_search(index).is_err());
            kept = above(self.threshold.min(energies.iter().copied().fold(0.0, f64::max)));
            frame = align(solved.view(), &offered, &kept);
            candidates = around(self.basis, &promising);
            round += 1;
            let untried =
                |index: &Index| (self.admits)(*index) && offered.binary_search(index).is_err();
            if round == self.rounds || !candidates.iter().any(untried) {
                return Refined { system, offered, kept, frame, gain };
            }
        }
    }

    /// For each index, the energy of its whole family.
    fn family_energies(&self, indices: &[Index], energies: &[f64]) -> Vec<f64> {
        let mut totals: Vec<f64> = Vec::with_capacity(indices.len());
        for family in indices.chunk_by(|a, b| self.basis.family(*a) == self.basis.family(*b)) {
            // `max` also turns a NaN into zero; the next decomposition reports it.
            let total = energies[totals.len()..][..family.len()].iter().sum::<f64>().max(0.0);
            totals.resize(totals.len() + family.len(), total);
        }
        totals
    }
}
