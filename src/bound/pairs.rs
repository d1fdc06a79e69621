//! The inner products that the squared residual is the sum of.

use std::borrow::Cow;
use std::ops::Add;

use crate::basis::Basis;
use crate::cluster::{Crew, Shared};
use crate::data::Data;
use crate::linalg::{Matrix, dot, entries, product};
use crate::spacetime::gram::{Pairing, Partner, TimeCoupling, gram_of_load};
use crate::spacetime::{Fault, Field, Group, Halo, Key, Model, Team, Window};
use crate::tensor::Tensor;

/// The inner product of two tensors, each under the operator or not, with the part in time done.
pub struct Pair<'a> {
    pub tensors: [&'a Tensor; 2],
    pub pairing: Pairing,
    /// The gram above the root's edge, times the factor that the pair has in the square.
    pub above: Matrix,
}

/// What owns some of the pairs. Each pair has one owner.
#[derive(Clone, Copy)]
pub enum ResidualPart<'a> {
    Source(&'a Window),
    Group(Key),
}

/// A field with all that this process's crew needs of its neighbours and the data.
pub struct Residual<'a> {
    pub model: &'a Model,
    pub data: &'a Data,
    pub field: Cow<'a, Field>,
    halo: Halo,
    /// The crew's windows of the source and its groups. Those that this process answers for have
    /// their key on the time axis.
    parts: [Vec<(Option<Key>, ResidualPart<'a>)>; 2],
}

impl<'a> Pair<'a> {
    /// `factor` times the inner product of a group's residual or start with a partner.
    fn new(
        model: &Model,
        basis: Basis,
        group: &'a Group,
        partner: Partner<'a>,
        factor: f64,
    ) -> Self {
        let (test, trial) = (&group.tensor, partner.tensor());
        let load: Matrix = partner.load(model, basis, &group.times);
        let above: Matrix = gram_of_load(&load, &test.top, trial.top.ncols()) * factor;
        Self { tensors: [test, trial], pairing: partner.pairing(), above }
    }

    /// Whether it is a tensor with itself, under the operator on both sides or on neither.
    pub fn is_square(&self) -> bool {
        matches!(self.pairing, Pairing::Identity | Pairing::Full)
            && std::ptr::eq(self.tensors[0], self.tensors[1])
    }

    /// The inner product, from the gram below the root's edge.
    pub fn closed(&self, below: &Matrix) -> f64 {
        dot(entries(&self.above), entries(below))
    }
}

impl<'a> Residual<'a> {
    /// Collective.
    pub fn new(
        team: &Team,
        model: &'a Model,
        data: &'a mut Data,
        field: &'a Field,
    ) -> Result<Self, Fault> {
        let cells: Vec<u64> = data.hold_for(team, model, field)?;
        let data: &Data = data;
        let halo = Halo::new(team.world, field);
        let ((pooled, halo), all_cells) = team
            .compute_in_crews(field.grouping.concurrency(), |crew| {
                Ok((halo.pooled(Cow::Borrowed(field), crew)?, crew.gather(cells.clone())?))
            })?;
        let source = |k: u64| {
            let key: Option<Key> = cells.binary_search(&k).ok().map(|_| field.grouping.slab_key(k));
            Some((key, ResidualPart::Source(data.window(k)?)))
        };
        let group =
            |key: &Key| (field.groups.contains_key(key).then_some(*key), ResidualPart::Group(*key));
        let parts = [
            all_cells.into_iter().flatten().filter_map(source).collect(),
            pooled.groups.keys().map(group).collect(),
        ];
        Ok(Self { model, data, field: pooled, halo, parts })
    }

    /// Collective: the largest `measure` of any part's tensor.
    pub fn most(&self, team: &Team, measure: impl Fn(&Tensor) -> f64) -> f64 {
        let measures = self.parts.iter().flatten().map(|(_, part)| match part {
            ResidualPart::Source(window) => measure(&window.tensor),
            ResidualPart::Group(key) => measure(&self.field.groups[key].tensor),
        });
        team.world.max(measures.fold(0.0, f64::max))
    }

    /// Collective: the sum of all parts' shares, in an order that does not depend on the processes.
    pub fn sum<T: Add<Output = T> + Default + Shared>(
        &self,
        team: &Team,
        share: impl Fn(Crew, ResidualPart) -> Result<T, Fault> + Sync,
    ) -> Result<T, Fault> {
        let kinds = team.compute_in_crews(self.field.grouping.concurrency(), |crew| {
            crew.each(&self.parts, |parts| {
                crew.each(parts, |&(key, part)| Ok(key.zip(Some(share(crew, part)?))))
            })
        })?;
        let sum =
            |kind: Vec<Option<(Key, T)>>| self.field.sum(team.world, kind.into_iter().flatten());
        Ok(kinds.into_iter().map(sum).fold(T::default(), T::add))
    }

    /// A part's pairs in `∫ ‖r‖²_V'`, the first of which is the part with itself. A group also owns
    /// those with the source and with its neighbours of higher key.
    pub fn pairs<'s>(&'s self, part: ResidualPart<'s>) -> Vec<Pair<'s>> {
        let key: Key = match part {
            ResidualPart::Group(key) => key,
            ResidualPart::Source(Window { time, tensor, .. }) => {
                let top: Matrix = product(time.coefficients.view(), tensor.top.view());
                let above = product(top.t(), top.view());
                return vec![Pair { tensors: [tensor; 2], pairing: Pairing::Identity, above }];
            }
        };
        let Group { times, tensor } = &self.field.groups[&key];
        let time = TimeCoupling::new(self.model, self.field.grouping.basis(), times, times);
        let load: Matrix = time.load(tensor.top.view(), Pairing::Full);
        let above: Matrix = gram_of_load(&load, &tensor.top, tensor.top.ncols());
        let with_itself = Pair { tensors: [tensor; 2], pairing: Pairing::Full, above };
        [with_itself].into_iter().chain(self.with_partners(key, true)).collect()
    }

    /// A group's pairs in `‖h - w(0)‖²`, the first of which is the group with itself.
    pub fn start_pairs(&self, key: Key) -> Vec<Pair<'_>> {
        let (group, grouping) = (&self.field.groups[&key], self.field.grouping);
        let with_itself = (grouping.support(key).start == 0)
            .then(|| Pair::new(self.model, grouping.basis(), group, Partner::Start(group), 1.0));
        with_itself.into_iter().chain(self.with_partners(key, false)).collect()
    }

    fn with_partners(&self, key: Key, weighted: bool) -> impl Iterator<Item = Pair<'_>> {
        let (group, basis) = (&self.field.groups[&key], self.field.grouping.basis());
        let groups: Vec<Partner> =
            Partner::groups(&self.halo, &self.field, key, |other| other > key);
        (groups.into_iter().chain(self.data.partners(&self.field, key)))
            .filter(move |partner| partner.is_weighted() == weighted)
            .map(move |partner| Pair::new(self.model, basis, group, partner, -2.0 * partner.sign()))
    }
}
