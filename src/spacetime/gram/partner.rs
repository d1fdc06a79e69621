//! What a group meets in the squared residual, and the temporal side of these inner products.
//!
//! On the root's edge the spatial identity goes with `∂t + c` in time, and the whole spatial
//! operator with the identity in time. Further states go with coefficients that depend on time.

use std::sync::Arc;

use super::nodal::Nodal;
use super::{Pairing, blocks, interleave};
use crate::basis::{Basis, Index, MatrixForm, PlacedSet, shared_matrix};
use crate::linalg::{Matrix, SparseMatrix, View, by_rows, product};
use crate::spacetime::{Field, Group, Halo, IDENTITY, Key, Model, WHOLE, Window};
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
            Self::Start(_) | Self::InitialValue(_) => Pairing::Identity,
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
        self.pairing() != Pairing::Identity
    }

    /// Its load on the temporal functions `times`.
    pub fn load(self, model: &Model, basis: Basis, times: &[Index]) -> Matrix {
        let top: View = self.tensor().top.view();
        match self {
            Self::Neighbour(group) => {
                TimeCoupling::new(model, basis, times, &group.times).load(top, Pairing::Cross)
            }
            Self::Source(window) => {
                if let Some(stencil) = model.time_stencil() {
                    let nodal = Nodal::new(basis, stencil, &[times], &window.time.cells);
                    let values = product(nodal.mesh.values_of(&window.time).view(), top);
                    let states: Vec<Matrix> =
                        nodal.tested_by_each(&nodal.mesh.place(times), &values);
                    return interleave(&with_reaction(states, model.net_reaction));
                }
                let values = product(basis.coefficients(&window.time, times).view(), top);
                let derived =
                    product(basis.derivative_coefficients(&window.time, times).view(), top);
                interleave(&[derived + &values * model.net_reaction, values])
            }
            Self::Start(group) => {
                let value = product(start_values(basis, &group.times).t(), top);
                product(start_values(basis, times).view(), value.view())
            }
            Self::InitialValue(_) => product(start_values(basis, times).view(), top),
        }
    }
}

/// Turns the first of the states in time from `∂t` into `∂t + c`.
fn with_reaction(mut states: Vec<Matrix>, reaction: f64) -> Vec<Matrix> {
    let values: Matrix = states[WHOLE].clone();
    states[IDENTITY].scaled_add(reaction, &values);
    states
}

/// The values of temporal functions at the start, as a column.
pub fn start_values(basis: Basis, times: &[Index]) -> Matrix {
    by_rows(1, basis.values(times, 0.0))
}

/// The exact inner products of two sets of temporal functions and their derivatives.
pub struct TimeCoupling {
    times: [Vec<Index>; 2],
    reaction: f64,
    stiffness: Arc<SparseMatrix>,
    /// `∫ θ_test θ'_trial`, and the same with the two sets swapped.
    derivatives: [Arc<SparseMatrix>; 2],
    /// If coefficients depend on time. There is then one group, so the two sets are the same.
    varying: Option<(Nodal, PlacedSet)>,
}

impl TimeCoupling {
    pub fn new(model: &Model, basis: Basis, test: &[Index], trial: &[Index]) -> Self {
        let derivative = |rows: &[Index], columns: &[Index]| {
            shared_matrix(basis, MatrixForm::Derivative, rows, columns)
        };
        Self {
            times: [test.to_vec(), trial.to_vec()],
            reaction: model.net_reaction,
            stiffness: shared_matrix(basis, MatrixForm::Stiffness, test, trial),
            derivatives: [derivative(test, trial), derivative(trial, test)],
            varying: model.time_stencil().map(|stencil| {
                let nodal = Nodal::new(basis, stencil, &[test], &[]);
                let set: PlacedSet = nodal.mesh.place(test);
                (nodal, set)
            }),
        }
    }

    /// If coefficients depend on time, about what each slot (row) gives on each function.
    pub fn varying_diagonal(&self) -> Option<Matrix> {
        let mut diagonal: Matrix = self.varying.as_ref()?.0.diagonal(&self.times[0], |_| 0.0);
        diagonal.row_mut(IDENTITY).mapv_inplace(|entry| entry + self.reaction * self.reaction);
        Some(diagonal)
    }

    /// The load of a trial group with this top.
    pub fn load(&self, top: View, pairing: Pairing) -> Matrix {
        if let Some((nodal, set)) = &self.varying {
            let trials: Vec<Matrix> = blocks(&nodal.values(set, top, IDENTITY), top.ncols());
            let tests =
                |trial: Matrix| with_reaction(nodal.tested_by_each(set, &trial), self.reaction);
            return interleave(
                &with_reaction(trials, self.reaction)
                    .into_iter()
                    .flat_map(tests)
                    .collect::<Vec<Matrix>>(),
            );
        }
        let values = align(top, &self.times[1], &self.times[0]);
        let mut trial_derived: Matrix = &values * self.reaction;
        let mut test_derived: Matrix = trial_derived.clone();
        self.derivatives[0].add_applied(trial_derived.view_mut(), 1.0, top);
        self.derivatives[1].add_transpose_applied(test_derived.view_mut(), 1.0, top);
        let mut both: Matrix = self.stiffness.apply(top);
        if self.reaction != 0.0 {
            both.scaled_add(
                self.reaction,
                &(&trial_derived + &test_derived - &values * self.reaction),
            );
        }
        interleave(&[both, trial_derived, test_derived, values][..pairing.slots(2)])
    }
}
