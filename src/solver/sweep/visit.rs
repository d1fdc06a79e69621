//! Improves one group while its neighbours are held fixed.

use super::Aim;
use super::links::Links;
use super::local::StoppingRule;
use super::norm::NormRules;
use super::precision::precision;
use super::refine::{Refinement, around};
use super::relax::Relaxation;
use super::seed::{data_times, with_data_frames};
use super::stiffness::frame_stiffness;
use super::transport;
use super::walk::{Plan, Walk};
use crate::basis::{Channels, Index};
use crate::cluster::Crew;
use crate::data::Data;
use crate::spacetime::gram::{Partner, Precision};
use crate::spacetime::{Fault, Field, Group, Halo, Key, Model, Team};
use crate::tensor::{Tensor, union};

/// The logarithm of the ratio of two channels' rates. Weights off by a quarter do no harm here.
const CHANNEL_STEP: f64 = 3.0;
/// The channels are tight up to this multiple of the finest wavelet's stiffness.
const CHANNEL_REACH: f64 = 0.5;
/// How often in one solve the time leaf may look further down.
const TIME_ROUNDS: usize = 8;
/// Time indices are cheap, and kept down to this share of the threshold.
const TIME_SHARE: f64 = 0.2;

/// The most steps of a solve at an inner node.
const NODE_STEPS: usize = 12;
/// The same under strong drift, and the factor by which they are to lower the residual's energy. An
/// error that travels with the drift leaves little residual, and only these solves can remove it.
const UNDER_DRIFT: (usize, f64) = (100, 1e-3);

/// A new group must promise this many times the threshold's energy.
const WORTH_A_GROUP: f64 = 8.0;
/// Before a sweep has taken what it can, it must promise this share of the squared residual.
const URGENT_WISH: f64 = 0.05;

/// A group's request for a group that does not exist yet.
pub struct Wish {
    pub key: Key,
    pub times: Vec<Index>,
    pub gain: f64,
    /// The group whose frames the new one starts from.
    pub parent: Key,
}

/// What a visit has gained, and asks for.
pub struct VisitReport {
    pub key: Key,
    /// By how much the squared residual fell.
    pub gain: f64,
    pub wishes: Vec<Wish>,
}

/// All that stays fixed while some groups that do not overlap are visited.
pub struct Visit<'a> {
    pub team: &'a Team,
    pub crew: Crew<'a>,
    pub model: &'a Model,
    pub data: &'a Data,
    pub field: &'a Field,
    pub halo: &'a Halo,
    pub aim: Aim,
}

impl Visit<'_> {
    pub fn improve(&self, key: Key) -> Result<(Group, VisitReport), Fault> {
        let Self { model, field, aim, .. } = *self;
        let (grouping, basis) = (field.grouping, field.grouping.basis());
        let mut group: Group = field.groups[&key].clone();
        let mut partners: Vec<Partner> = self.data.partners(field, key).collect();
        let others = self.halo.neighbours(field, key);
        let mut seeds: Vec<Index> =
            others.flat_map(|(_, other)| other.times.iter().copied()).collect();
        let thorough = aim.thorough || group.tensor.norm() == 0.0;
        // A lone group must match the data by itself. Among several, this costs more than it gains.
        let follows_data = thorough || field.count == 1;
        if follows_data {
            group.tensor =
                with_data_frames(model, &group.tensor, &partners, aim.data_accuracy, self.crew)?;
            seeds.extend(data_times(basis, &partners, stiffest_direction(model, &group.tensor)));
        }
        seeds.sort_unstable();
        let coarse: Vec<Index> = if basis.place(key).scaling {
            basis.slot_indices(basis.place(key)).collect()
        } else {
            vec![key]
        };
        let suggested = union(&around(basis, &seeds), &coarse);
        partners.extend(Partner::groups(self.halo, field, key, |_| true));
        let fast_from = NormRules::of(model).fast_frequency * model.least_eigenvalue;
        let is_fast = basis.stiffness(key).sqrt() > fast_from;
        let links = Links::new(
            model,
            &self.channels(key, &group.tensor),
            partners,
            grouping.support(key).start == 0,
            if is_fast { Precision::Double } else { precision(model, basis, &group, &aim) },
        );
        let refinement = Refinement {
            basis,
            threshold: TIME_SHARE * aim.threshold,
            rounds: TIME_ROUNDS,
            admits: &|index| grouping.key(index) == key,
        };
        let mut random = fastrand::Rng::with_seed(aim.seed ^ key.rotate_left(20));
        let is_drifting: bool = transport::is_drifting(model, grouping.duration(key));
        let rough = StoppingRule::rough(NODE_STEPS, aim.threshold);
        let (steps, reduction) = UNDER_DRIFT;
        let held: Vec<Vec<Index>> = group.tensor.labels.clone();
        let plan = Plan {
            refinement,
            times: &suggested,
            labels: &|mode| self.spatial_candidates(key, mode, &held[mode]),
            threshold: aim.threshold,
            rule_at_nodes: if is_drifting {
                StoppingRule { steps, reduction, ..rough }
            } else {
                rough
            },
            thorough,
            keeps_shapes: follows_data,
            is_fast,
            enough: aim.enough,
            relaxation: Relaxation::of(model, field, key),
            random: random.clone(),
        };
        let mut walk = Walk::new(self.team, &links, plan, group, self.crew)?;
        // The sweep may drop frames of the data that only a much finer group can use.
        let mut wishes: Vec<Wish> = if thorough {
            self.wishes(&walk, key, &suggested, URGENT_WISH * aim.square)
        } else {
            Vec::new()
        };
        walk.sweep(self.crew)?;
        wishes.extend(self.wishes(&walk, key, &suggested, WORTH_A_GROUP * aim.threshold));
        if is_drifting && transport::fits(model, &walk.group) {
            let group = &mut walk.group;
            walk.gain +=
                transport::minimise(self.team, &links, basis, group, aim.threshold, &mut random)?;
        }
        Ok((walk.group, VisitReport { key, gain: walk.gain, wishes }))
    }

    /// Only indices within the group's support are tried: all that they couple to are its partners.
    fn wishes(&self, walk: &Walk, parent: Key, suggested: &[Index], least_gain: f64) -> Vec<Wish> {
        let (grouping, support) = (self.field.grouping, self.field.grouping.support(parent));
        let mut homeless = union(&around(grouping.basis(), &walk.group.times), suggested);
        homeless.retain(|&index| {
            support.contains(grouping.basis().support(index))
                && !self.halo.meets(parent, grouping.key(index))
        });
        if homeless.is_empty() {
            return Vec::new();
        }
        let mut wishes: Vec<Wish> = Vec::new();
        for (&index, gain) in homeless.iter().zip(walk.gains(&homeless)) {
            let key: Key = grouping.key(index);
            match wishes.iter_mut().find(|wish| wish.key == key) {
                Some(wish) => {
                    wish.times.push(index);
                    wish.gain += gain;
                }
                None => wishes.push(Wish { key, times: vec![index], gain, parent }),
            }
        }
        wishes.retain(|wish| wish.gain > least_gain);
        wishes
    }

    /// The indices that a leaf is offered first, if it has these `labels`.
    fn spatial_candidates(&self, key: Key, mode: usize, labels: &[Index]) -> Vec<Index> {
        let (basis, with) =
            (self.model.basis(mode), |all: Vec<Index>, it: &Tensor| union(&all, &it.labels[mode]));
        // What coarser groups leave to this one lies at the end of their index sets, and the
        // levels between gain nothing.
        let coarser = self.halo.neighbours(self.field, key).filter(|(other, _)| *other < key);
        let seeds: Vec<Index> = coarser.map(|(_, group)| &group.tensor).fold(labels.to_vec(), with);
        // The source's indices keep chains of coefficients explicit that the source cancels.
        let sources = self
            .data
            .partners(self.field, key)
            .filter(|partner| partner.is_weighted() && !NormRules::of(self.model).is_fourth_order);
        let given: Vec<Index> =
            basis.without_point_masses(&sources.map(Partner::tensor).fold(labels.to_vec(), with));
        union(&around(basis, &seeds), &union(&given, &Vec::from_iter(basis.scaling_indices())))
    }

    /// Neighbours must weigh what they share alike, or they would minimise different sums.
    fn channels(&self, key: Key, tensor: &Tensor) -> Channels {
        let model: &Model = self.model;
        let tensors =
            self.halo.neighbours(self.field, key).map(|(_, group)| &group.tensor).chain([tensor]);
        let finest: f64 =
            tensors.flat_map(|near| model.largest_stiffness(near)).fold(0.0, f64::max);
        model.channels(stiffest_direction(model, tensor) + CHANNEL_REACH * finest, CHANNEL_STEP)
    }
}

fn stiffest_direction(model: &Model, tensor: &Tensor) -> f64 {
    frame_stiffness(model, tensor)[model.tree.root()]
        .iter()
        .map(|&stiffness| (NormRules::of(model).decay_rate)(stiffness))
        .fold(model.least_eigenvalue, f64::max)
}
