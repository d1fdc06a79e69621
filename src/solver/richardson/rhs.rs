//! RHS: the source in the wavelet basis, to a tolerance (Assumptions 2).
//!
//! The initial value needs no step of its own, since the data hold it as a tensor.

use super::apply::{Operators, SLOTS};
use super::routing::{Parcel, ParcelKind, Transfer};
use super::summation::sum_within;
use crate::basis::{Expansion, Piecewise};
use crate::linalg::{Matrix, product};
use crate::solver::Context;
use crate::spacetime::{Fault, Window};
use crate::tensor::Tensor;

/// Collective: makes every process hold the source, which has one window.
pub fn hold(context: &mut Context) -> Result<(), Fault> {
    let Context { team, model, data, .. } = context;
    team.compute(|| match data.has_source() {
        true => Ok(data.hold(model, &[0], &team.halt)?),
        false => Ok(()),
    })
}

impl Operators<'_> {
    /// Collective: the terms of `-g`. After `D_Y`, their sum is within `tolerance`.
    pub fn source(&self, window: Option<&Window>, tolerance: f64) -> Result<Option<Parcel>, Fault> {
        self.team.compute(|| {
            let Some(window) = window else {
                return Ok(None);
            };
            // Half for space and half for time, each before D_Y.
            let half = 0.5 * tolerance * self.metric.least.sqrt() / self.margin();
            let importance = |mode, label| (1.0 + self.metric.excess(mode, label)).sqrt().recip();
            let Some(tensor): Option<Tensor> =
                sum_within(self.team, vec![window.tensor.clone()], half, importance)?
            else {
                return Ok(None);
            };
            // With the top moved into the functions of time, their remainder is the field's.
            let coefficients = product(window.time.coefficients.view(), tensor.top.view());
            let time = Piecewise { cells: window.time.cells.clone(), coefficients };
            let Expansion { indices, coefficients, .. } = SLOTS.basis().expand(&time, half);
            let entries = coefficients.indexed_iter().filter(|(_, value)| **value != 0.0);
            let transfers =
                entries.map(|((k, row), value)| Transfer::whole(row, indices[k], -value));
            let frames: Tensor = tensor.with_top(Matrix::eye(tensor.top.ncols()));
            Ok(Some(Parcel::new((ParcelKind::Source, 0), frames, SLOTS, transfers).on_every_rank()))
        })
    }
}
