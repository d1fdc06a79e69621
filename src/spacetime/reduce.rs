//! RECOMPRESS and COARSEN of Bachmayr and Faldum's section 3.2, in the ℓ2 norm of a whole field.

use std::collections::BTreeMap;

use ndarray::Axis;
use rayon::prelude::*;

use super::bins::Budget;
use super::{Contractions, Fault, Field, Group, Key, Team};
use crate::linalg::owned;
use crate::tensor::{Hsvd, Tensor, reaching};

impl Field {
    /// Collective: a value of each of this process's groups, computed in parallel.
    pub fn each<T: Send>(
        &self,
        team: &Team,
        value: impl Fn(Key, &Group) -> Result<T, Fault> + Sync,
    ) -> Result<BTreeMap<Key, T>, Fault> {
        let keyed = |(&key, group): (&Key, &Group)| {
            team.proceed().and_then(|()| Ok((key, value(key, group)?)))
        };
        team.compute(|| self.groups.par_iter().map(keyed).collect())
    }

    /// Collective: the field with each group's tensor replaced, or the group dropped.
    pub fn map(
        &self,
        team: &Team,
        tensor: impl Fn(Key, &Group) -> Result<Option<Tensor>, Fault> + Sync,
    ) -> Result<Field, Fault> {
        self.map_groups(team, |key, group| {
            Ok(tensor(key, group)?.map(|tensor| Group { times: group.times.clone(), tensor }))
        })
    }

    fn map_groups(
        &self,
        team: &Team,
        group: impl Fn(Key, &Group) -> Result<Option<Group>, Fault> + Sync,
    ) -> Result<Field, Fault> {
        let groups =
            self.each(team, group)?.into_iter().filter_map(|(key, group)| Some((key, group?)));
        Ok(Field::assemble(team.world, self.grouping, groups.collect()))
    }

    /// Collective: RECOMPRESS, the operator `P̂_η` of Lemma 3.4 and Theorem 3.6.
    ///
    /// It finds the least maximum rank whose singular values left out stay within the tolerance
    /// (Definition 3.2), and spends the rest of it on the smallest other ones. The groups need not
    /// be orthonormal; those of the result are.
    pub fn recompress(&self, team: &Team, tolerance: f64) -> Result<Field, Fault> {
        let decomposed: BTreeMap<Key, Hsvd> =
            self.each(team, |_, group| Ok(group.tensor.hsvd()?))?;
        let edges = || decomposed.values().flat_map(Hsvd::edges).map(|(_, values)| values);
        let longest: usize =
            team.world.max(edges().map(<[f64]>::len).max().unwrap_or(0) as f64) as usize;
        let from_the_end =
            edges().flat_map(|values| (0..longest).rev().zip(values.iter().copied()));
        let mut budget = Budget::new(tolerance);
        let max_rank =
            longest - budget.drop_bins(team.world, longest.max(1), from_the_end).min(longest);
        let leading: Vec<f64> =
            edges().flat_map(|values| values.iter().take(max_rank)).copied().collect();
        let threshold = budget.threshold(team.world, &leading);
        self.map(team, |key, group| {
            let mut ranks: Vec<usize> = vec![usize::MAX; group.tensor.frames.len()];
            for (node, values) in decomposed[&key].edges() {
                ranks[node] = values.partition_point(|&value| value >= threshold).min(max_rank);
            }
            let (tensor, _) = decomposed[&key].truncate_to_ranks(&ranks)?;
            Ok((tensor.norm() > 0.0).then_some(tensor))
        })
    }

    /// Collective: COARSEN, the operator `Ĉ_η` of Proposition 3.12 and Theorem 3.13.
    ///
    /// It drops the labels with the smallest contractions. In a group of several time indices,
    /// time counts as one more mode.
    pub fn coarsen(&self, team: &Team, tolerance: f64) -> Result<Field, Fault> {
        self.coarsen_by(team, tolerance, |group| Contractions::of(&group.tensor))
    }

    /// Collective: COARSEN in the norm that `contractions` measures.
    pub fn coarsen_by(
        &self,
        team: &Team,
        tolerance: f64,
        contractions: impl Fn(&Group) -> Contractions + Sync,
    ) -> Result<Field, Fault> {
        let contractions: BTreeMap<Key, Contractions> =
            self.each(team, |_, group| Ok(contractions(group)))?;
        let values: Vec<f64> = contractions.values().flat_map(Contractions::values).collect();
        let threshold = Budget::new(tolerance).threshold(team.world, &values);
        self.map_groups(team, |key, group| restricted(group, &contractions[&key], threshold))
    }
}

fn restricted(
    group: &Group,
    contractions: &Contractions,
    threshold: f64,
) -> Result<Option<Group>, Fault> {
    let labels = group.tensor.labels_reaching(&contractions.modes, threshold);
    let rows: Vec<usize> = reaching(0.., &contractions.rows, threshold);
    if rows.is_empty() || labels.iter().any(Vec::is_empty) {
        return Ok(None);
    }
    let mut tensor: Tensor = group.tensor.restrict(&labels);
    tensor.top = owned(tensor.top.select(Axis(0), &rows).view());
    tensor.orthogonalise()?;
    Ok(Some(Group { times: rows.into_iter().map(|row| group.times[row]).collect(), tensor }))
}
