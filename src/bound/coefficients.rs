//! What the approximation of coefficients that vary adds to the residual.

use std::ops::Add;

use serde::{Deserialize, Serialize};

use crate::basis::{Basis, Index, ORDER};
use crate::number::Upper;
use crate::spacetime::{Contractions, Field, Group, Model, Norm, Team};

/// The share of the slices' norms that is allowed for the rounding of their contractions.
const SLICE_ROUNDING: f64 = 1e-3;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Derivatives {
    /// At least `‖∂^α w‖²` over space and time, for any `α` of order 0, 1 and 2.
    squares: [Upper; 3],
    /// That of the finest pieces.
    level: u32,
}

impl Add for Derivatives {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let squares = [0, 1, 2].map(|order| self.squares[order] + other.squares[order]);
        Self { squares, level: self.level.max(other.level) }
    }
}

/// Collective: at least `(∫ ‖(L - L̃) w‖²_V')^½`, where `L̃` is the operator in its hierarchical form.
pub fn coefficient_error(team: &Team, model: &Model, field: &Field) -> Upper {
    let Some(varying) = &model.operator.varying else { return Upper::ZERO };
    let shares = field
        .groups
        .iter()
        .map(|(&key, group)| (key, derivatives(model, field.grouping.basis(), group)));
    let Derivatives { squares, level } = field.sum(team.world, shares);
    // A polynomial of degree 6 on a piece of width h is at most 7/√h times its L2 norm.
    let peak: Upper = Upper::power_of_two(level.into()).sqrt() * ORDER as f64;
    let [even, narrow] = varying.errors;
    let error: Upper =
        (0..3).map(|order| (even[order] + peak * narrow[order]) * squares[order].sqrt()).sum();
    let walls = model.free_ends().filter(|_| model.norm == Norm::Energy);
    let on_walls = walls.map(|mode| model.mass_norm(mode, 0.0));
    (error + error * SLICE_ROUNDING)
        * on_walls.fold(model.least_eigenvalue.sqrt().recip(), f64::max)
}

fn derivatives(model: &Model, in_time: Basis, Group { times, tensor }: &Group) -> Derivatives {
    let mut squares: [Upper; 3] = [Upper::from(tensor.norm()).square(), Upper::ZERO, Upper::ZERO];
    for ((labels, basis), slices) in
        tensor.labels.iter().zip(&model.bases).zip(Contractions::of(tensor).modes)
    {
        let over = |part: &dyn Fn(Index, Upper) -> Upper| {
            labels
                .iter()
                .zip(&slices)
                .map(|(&label, &slice)| part(label, slice.into()))
                .sum::<Upper>()
        };
        let stiffness = |label: Index| model.riesz.1 * basis.stiffness(label);
        squares[1] = squares[1].max(over(&|label, slice| slice.square() * stiffness(label)));
        // Mixed derivatives by the Riesz bound and Cauchy-Schwarz, the others by the triangle inequality.
        let mixed: Upper = over(&|label, slice| (slice * stiffness(label)).square());
        let pure: Upper = over(&|label, slice| slice * basis.curvature(label).sqrt());
        squares[2] = squares[2].max(mixed).max(pure.square());
    }
    let spatial = tensor
        .labels
        .iter()
        .zip(&model.bases)
        .filter_map(|(labels, basis)| Some(basis.place(*labels.last()?).level));
    let finest = spatial.chain(times.last().map(|&time| in_time.place(time).level)).max();
    Derivatives { squares, level: finest.unwrap_or(0) + 2 }
}
