//! What a group meets in the squared residual, and the temporal side of these inner products.
//!
//! On the root's edge the spatial identity goes with `∂t + c` in time, and the whole spatial
//! operator with the identity in time.

use std::sync::Arc;

use super::{Pairing, interleave};
use crate::basis::{Basis, Form, Index, shared_matrix};
use crate::linalg::{Matrix, SparseMatrix, View, product};
use crate::spacetime::{Data, Field, Group, Halo, Key, Model, Window};
use crate::tensor::{Tensor, align};

/// A function that a group's residual or initial value is paired with.
#[derive(Clone, Copy)]
pub enum Partner<'a> {
    /// Another group's share of the residual.
    Neighbour(&'a Group),
    Source(&'a Window),
    /// A group's value at the start.
    Start(&'a Group),
    InitialValue(&'a Tensor),
}

impl<'a> Partner<'a> {
    /// The data that one of this rank's groups meets.
    pub fn data(data: &'a Data, field: &Field, key: Key) -> impl Iterator<Item = Self> + use<'a> {
        let initial = data.initial().filter(|_| field.grouping.support(key).start == 0);
        let sources = field.grouping.windows(key).filter_map(|cell| data.window(cell));
        initial
            .map(|initial| Self::InitialValue(&initial.tensor))
            .into_iter()
            .chain(sources.map(Self::Source))
    }

    /// The other groups that one of this rank's groups meets, of those whose key is `wanted`.
    pub fn groups(
        halo: &'a Halo,
        field: &'a Field,
        key: Key,
        wanted: impl Fn(Key) -> bool,
    ) -> Vec<Self> {
        let at_start = |key: Key| field.grouping.support(key).start == 0;
        let mut partners: Vec<Self> = Vec::new();
        for (other, group) in halo.neighbours(field, key).filter(|(other, _)| wanted(*other)) {
            partners.push(Self::Neighbour(group));
            partners.extend((at_start(key) && at_start(other)).then_some(Self::Start(group)));
        }
        partners
    }

    pub fn tensor(self) -> &'a Tensor {
        match self {
            Self::Neighbour(group) | Self::Start(group) => &group.tensor,
            Self::Source(window) => &window.tensor,
            Self::InitialValue(tensor) => tensor,
        }
    }

    pub fn pairing(self) -> Pairing {
        match self {
            Self::Neighbour(_) => Pairing::Cross,
            Self::Source(_) => Pairing::Data,
            Self::Start(_) | Self::InitialValue(_) => Pairing::Plain,
        }
    }

    pub fn is_datum(self) -> bool {
        matches!(self, Self::Source(_) | Self::InitialValue(_))
    }

    /// The sign with which it enters the residual.
    pub fn sign(self) -> f64 {
        if self.is_datum() { 1.0 } else { -1.0 }
    }

    /// Whether it is measured in the dual norm, through the channels, rather than in L2.
    pub fn is_weighted(self) -> bool {
        self.pairing() != Pairing::Plain
    }

    /// Its load on the temporal functions `times`.
    pub fn load(self, model: &Model, basis: Basis, times: &[Index]) -> Matrix {
        let top: View = self.tensor().top.view();
        match self {
            Self::Neighbour(group) => {
                TimeCoupling::new(model, basis, times, &group.times).load(top, Pairing::Cross)
            }
            Self::Source(window) => {
                let plain: Matrix = product(basis.coefficients(&window.time, times).view(), top);
                let derived: Matrix =
                    product(basis.derivative_coefficients(&window.time, times).view(), top);
                interleave(&[derived + &plain * model.net_reaction(), plain])
            }
            Self::Start(group) => {
                let value: Matrix = product(start_values(basis, &group.times).t(), top);
                product(start_values(basis, times).view(), value.view())
            }
            Self::InitialValue(_) => product(start_values(basis, times).view(), top),
        }
    }
}

/// The values of temporal functions at the start, as a column.
pub fn start_values(basis: Basis, times: &[Index]) -> Matrix {
    Matrix::from_shape_vec((times.len(), 1), basis.values(times, 0.0))
        .expect("one value to an index")
}

/// The exact inner products of two sets of temporal functions and their derivatives.
pub struct TimeCoupling {
    times: [Vec<Index>; 2],
    reaction: f64,
    stiffness: Arc<SparseMatrix>,
    /// `∫ θ_test θ'_trial`, and the same with the two sets swapped.
    derivatives: [Arc<SparseMatrix>; 2],
}

impl TimeCoupling {
    pub fn new(model: &Model, basis: Basis, test: &[Index], trial: &[Index]) -> Self {
        let derivative = |rows: &[Index], columns: &[Index]| {
            shared_matrix(basis, Form::Derivative, rows, columns)
        };
        Self {
            times: [test.to_vec(), trial.to_vec()],
            reaction: model.net_reaction(),
            stiffness: shared_matrix(basis, Form::Stiffness, test, trial),
            derivatives: [derivative(test, trial), derivative(trial, test)],
        }
    }

    /// The load of a trial group with this top.
    pub fn load(&self, top: View, pairing: Pairing) -> Matrix {
        let plain: Matrix = align(top, &self.times[1], &self.times[0]);
        let mut trial_derived: Matrix = &plain * self.reaction;
        let mut test_derived: Matrix = trial_derived.clone();
        self.derivatives[0].add_applied(trial_derived.view_mut(), 1.0, top);
        self.derivatives[1].add_transpose_applied(test_derived.view_mut(), 1.0, top);
        let mut both: Matrix = self.stiffness.apply(top);
        if self.reaction != 0.0 {
            both.scaled_add(
                self.reaction,
                &(&trial_derived + &test_derived - &plain * self.reaction),
            );
        }
        interleave(&[both, trial_derived, test_derived, plain][..pairing.slots(2)])
    }
}
