//! The operator in a stage's frames, applied to one core of a train.

use super::train::{Cores, regrouped};
use crate::linalg::{Matrix, Update, multiply, product};

/// One dimension's links in its functions: the states that each joins, and its transposed matrix.
pub type Projected = Vec<(usize, usize, Matrix)>;
/// For each state of a bond, the operator on one side of that in the train's frames, transposed.
pub type Side = Vec<Matrix>;

/// A train on its way through a stage.
pub struct Course {
    pub trains: Vec<Cores>,
    /// For each dimension, the sum of its [`occupation`](super::train::occupation)s on the way.
    pub occupations: Vec<Matrix>,
}

/// For each next state, the links applied to a core and what lies `behind`, with the right index first.
pub fn applied(behind: &Side, links: &Projected, core: &Matrix) -> Vec<Matrix> {
    let (left, right) = (behind[0].nrows(), core.ncols());
    let functions: usize = core.nrows() / left;
    let by_left = regrouped(core, functions * right).reversed_axes();
    let halves: Vec<Matrix> = behind.iter().map(|side| product(by_left, side.view())).collect();
    let states: usize = 1 + links.iter().map(|link| link.1).max().unwrap_or(0);
    let mut sums: Vec<Matrix> = vec![Matrix::zeros((right * left, functions)); states];
    for (from, to, matrix) in links {
        let half = regrouped(&halves[*from], right * left).reversed_axes();
        multiply(sums[*to].view_mut(), Update::Add, 1.0, half, matrix.view());
    }
    sums
}

/// What lies behind the next bond, for an orthonormal core.
pub fn extended(behind: &Side, links: &Projected, core: &Matrix) -> Side {
    let closed = |sum: &Matrix| product(regrouped(sum, core.nrows()), core.view());
    applied(behind, links, core).iter().map(closed).collect()
}

pub fn scalars(values: &[f64]) -> Side {
    values.iter().map(|&value| Matrix::from_elem((1, 1), value)).collect()
}

/// The same links for a train that is mirrored.
pub fn reversed(links: &Projected) -> Projected {
    links.iter().map(|(from, to, matrix)| (*to, *from, matrix.clone())).collect()
}

/// The whole operator on a core between two sides.
pub fn on_core([behind, ahead]: [&Side; 2], links: &Projected, core: &Matrix) -> Matrix {
    let mut image = Matrix::zeros(core.dim());
    for (sum, side) in applied(behind, links, core).iter().zip(ahead) {
        multiply(image.view_mut(), Update::Add, 1.0, regrouped(sum, core.nrows()).t(), side.view());
    }
    image
}

/// The same on a bond.
pub fn on_bond([behind, ahead]: [&Side; 2], bond: &Matrix) -> Matrix {
    let mut image = Matrix::zeros(bond.dim());
    for (left, right) in behind.iter().zip(ahead) {
        let half: Matrix = product(left.t(), bond.view());
        multiply(image.view_mut(), Update::Add, 1.0, half.view(), right.view());
    }
    image
}
