//! What the approximation of coefficients that vary adds to the residual.

use std::ops::Add;

use serde::{Deserialize, Serialize};

use crate::basis::{Basis, Index, ORDER};
use crate::problem::Wall;
use crate::spacetime::{Contractions, Field, Group, Model, Norm, Team};

/// Covers the rounding of the slices' norms.
const RAISED: f64 = 1.001;

/// At least `‖∂^α w‖²` over space and time, for any `α` of order 0, 1 and 2; and the finest pieces' level.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Derivatives([f64; 3], u32);

impl Add for Derivatives {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self([0, 1, 2].map(|order| self.0[order] + other.0[order]), self.1.max(other.1))
    }
}

/// Collective: at least `(∫ ‖(L - L̃) w‖²_V')^½`, where `L̃` is the operator in its hierarchical form.
pub fn coefficient_error(team: &Team, model: &Model, field: &Field) -> f64 {
    let Some(varying) = &model.operator.varying else { return 0.0 };
    let shares = field
        .groups
        .iter()
        .map(|(&key, group)| (key, derivatives(model, field.grouping.basis(), group)));
    let Derivatives(squares, level) = field.sum(team.world, shares);
    // A polynomial of degree 6 on a piece of width h is at most 7/√h times its L2 norm.
    let peak: f64 = ORDER as f64 * f64::from(level).exp2().sqrt();
    let [even, narrow] = varying.errors;
    let error: f64 =
        (0..3).map(|order| (even[order] + peak * narrow[order]) * squares[order].sqrt()).sum();
    let walls = model.problem.walls.of_kind(Wall::Neumann).filter(|_| model.norm == Norm::Energy);
    let on_walls = walls.map(|(mode, _)| model.mass_norm(mode, 0.0));
    RAISED * error * on_walls.fold(model.least_eigenvalue.sqrt().recip(), f64::max)
}

fn derivatives(model: &Model, in_time: Basis, Group { times, tensor }: &Group) -> Derivatives {
    let mut squares: [f64; 3] = [tensor.norm().powi(2), 0.0, 0.0];
    for ((labels, basis), slices) in
        tensor.labels.iter().zip(&model.bases).zip(Contractions::of(tensor).modes)
    {
        let over = |part: &dyn Fn(Index, f64) -> f64| {
            labels.iter().zip(&slices).map(|(&label, &slice)| part(label, slice)).sum::<f64>()
        };
        let stiffness = |label: Index| model.riesz.1 * basis.stiffness(label);
        squares[1] = squares[1].max(over(&|label, slice| stiffness(label) * slice * slice));
        // Mixed derivatives by the Riesz bound and Cauchy-Schwarz, the others by the triangle inequality.
        let mixed: f64 = over(&|label, slice| (stiffness(label) * slice).powi(2));
        let pure: f64 = over(&|label, slice| basis.curvature(label).sqrt() * slice);
        squares[2] = squares[2].max(mixed).max(pure * pure);
    }
    let spatial = tensor
        .labels
        .iter()
        .zip(&model.bases)
        .filter_map(|(labels, basis)| Some(basis.place(*labels.last()?).level));
    let finest = spatial.chain(times.last().map(|&time| in_time.place(time).level)).max();
    Derivatives(squares, finest.unwrap_or(0) + 2)
}
