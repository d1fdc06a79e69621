//! A spatial leaf's part in a group's links: its grams, and the right side of its system.

use std::ops::Range;

use ndarray::{Axis, s};

use super::bins::Bins;
use super::inner::Grams;
use super::links::Links;
use super::threads::{both, map_each};
use crate::basis::Index;
use crate::linalg::{Matrix, View, as_matrix, by_rows, entries, product, side_by_side};
use crate::spacetime::gram::{LeafImage, LeafStates, Pairing};
use crate::tensor::{align, union};

/// All links on one index set of one dimension.
pub struct LeafLinks<'a> {
    links: &'a Links<'a>,
    pub node: usize,
    labels: Vec<Index>,
    pub image: LeafImage,
    /// The image's rows that are the set's own, and the others, on which the identity vanishes.
    pub set_rows: Bins,
    pub other_rows: Bins,
    /// The indices of all weighted partners together, their bins, and the states between them and
    /// the set.
    trial_rows: Bins,
    states: LeafStates,
    trials: Vec<Trial>,
}

/// A partner's frame at this leaf.
enum Trial {
    /// On the set's indices.
    Unweighted(Matrix),
    /// On the indices of all weighted partners. A neighbour also has its states other than the
    /// identity, on the set's indices.
    Weighted(Matrix, Option<Matrix>),
}

impl<'a> LeafLinks<'a> {
    pub fn new(links: &'a Links, mode: usize, labels: &[Index]) -> Self {
        let model = links.model;
        let (node, basis) = (model.tree.leaf(mode), model.basis(mode));
        let weighted = links.partners.iter().filter(|partner| partner.is_weighted());
        let united: Vec<Index> =
            weighted.fold(Vec::new(), |all, partner| union(&all, &partner.tensor().labels[mode]));
        let image = LeafImage::new(model, mode, labels, &united, 0);
        let states = LeafStates::new(model, mode, labels, &united);
        let trials: Vec<Trial> = map_each(&links.partners, 500 * labels.len(), |_, partner| {
            let tensor = partner.tensor();
            let on = |set: &[Index]| align(tensor.frames[node].view(), &tensor.labels[mode], set);
            if !partner.is_weighted() {
                return Trial::Unweighted(on(labels));
            }
            let frame: Matrix = on(&united);
            let derived: Option<Matrix> =
                (partner.pairing() == Pairing::Cross).then(|| states.of_trial(frame.view()));
            Trial::Weighted(frame, derived)
        });
        let bins = |rows: &[f64]| Bins::new(links, mode, rows);
        let (on_set, other) = image.stiffness().split_at(labels.len());
        let trial: Vec<f64> = united.iter().map(|&index| basis.stiffness(index)).collect();
        let (set_rows, other_rows, trial_rows) = (bins(on_set), bins(other), bins(&trial));
        let labels: Vec<Index> = labels.to_vec();
        Self { links, node, labels, image, set_rows, other_rows, trial_rows, states, trials }
    }

    /// For each link, the gram below the leaf with this orthonormal frame.
    pub fn grams(&self, frame: &Matrix) -> Vec<Matrix> {
        let cost = 20 * frame.len() * frame.ncols();
        let (mut grams, others) =
            both(cost, || self.self_grams(frame), || self.partner_grams(frame));
        grams.resize(self.links.self_links, Matrix::eye(frame.ncols()));
        grams.extend(others);
        grams
    }

    fn self_grams(&self, frame: &Matrix) -> Vec<Matrix> {
        let applied: Matrix = self.image.applied(frame.view());
        let (rank, width) = (frame.ncols(), applied.ncols());
        let (on_set, other) = applied.view().split_at(Axis(0), frame.nrows());
        let other: View = other.slice_move(s![.., rank..]);
        let (on_set, other) =
            (self.set_rows.grams(on_set, on_set), self.other_rows.grams(other, other));
        let gram = |(on_set, other): (&[f64], &[f64])| {
            let mut sum: Matrix = as_matrix(on_set, width).to_owned();
            sum.slice_mut(s![rank.., rank..]).scaled_add(1.0, &as_matrix(other, width - rank));
            side_by_side(&sum.axis_chunks_iter(Axis(0), rank).collect::<Vec<View>>())
        };
        rows(&on_set).zip(rows(&other)).map(gram).collect()
    }

    /// The same for the links to partners alone.
    pub fn partner_grams(&self, frame: &Matrix) -> Vec<Matrix> {
        let applied: Matrix = self.states.of_test(frame.view());
        let grams = map_each(&self.trials, 10 * applied.len(), |_, trial| -> Vec<Matrix> {
            let (trial, derived) = match trial {
                Trial::Unweighted(trial) => return vec![product(trial.t(), frame.view())],
                Trial::Weighted(trial, derived) => (trial, derived),
            };
            // The weight goes with the side that has the identity.
            let mut parts: Vec<Matrix> = vec![self.trial_rows.grams(trial.view(), applied.view())];
            parts.extend(derived.iter().map(|all| self.set_rows.grams(all.view(), frame.view())));
            let (rank, width) = (trial.ncols(), parts.iter().map(Matrix::ncols).sum::<usize>());
            let gram = |channel: usize| {
                let mut values: Vec<f64> = Vec::with_capacity(width);
                for direction in 0..rank {
                    for part in &parts {
                        let length = part.ncols() / rank;
                        let start = channel * part.ncols() + direction * length;
                        values.extend_from_slice(&entries(part)[start..][..length]);
                    }
                }
                by_rows(width / rank, values)
            };
            (0..self.links.channels).map(gram).collect()
        });
        grams.into_iter().flatten().collect()
    }

    /// What the partners put on the right side of the leaf's system, given the grams above it.
    pub fn right_side(&self, grams: &Grams) -> Matrix {
        let rank = grams[0][self.node].nrows();
        let width = self.states.count() * rank;
        let cost = 10 * self.labels.len() * width;
        let parts: Vec<[Option<Matrix>; 2]> = map_each(&self.trials, cost, |partner, trial| {
            let above: &[Vec<Matrix>] = &grams[self.links.of_partner(partner)];
            let met = |bins: &Bins, rows: &Matrix, columns: Range<usize>| {
                let mut values: Vec<f64> = Vec::new();
                for row in above.iter().flat_map(|grams| self::rows(&grams[self.node])) {
                    values.extend_from_slice(&row[columns.clone()]);
                }
                bins.rows
                    .apply(rows.view(), &bins.combine(&by_rows(values.len() / above.len(), values)))
            };
            match trial {
                Trial::Unweighted(trial) => {
                    [None, Some(product(trial.view(), above[0][self.node].view()))]
                }
                Trial::Weighted(trial, derived) => [
                    Some(met(&self.trial_rows, trial, 0..width)),
                    derived.as_ref().map(|all| met(&self.set_rows, all, width..2 * width - rank)),
                ],
            }
        });
        let mut on_trials = Matrix::zeros((self.states.trial_count(), width));
        parts.iter().flat_map(|[part, _]| part).for_each(|part| on_trials += part);
        let on_set = parts.iter().flat_map(|[_, part]| part);
        on_set.fold(self.states.gathered(&on_trials), |sum, part| sum + part)
    }
}

fn rows(matrix: &Matrix) -> impl Iterator<Item = &[f64]> {
    entries(matrix).chunks(matrix.ncols())
}
