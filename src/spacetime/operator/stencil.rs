//! The states along one axis, where coefficients vary: each is `a₀ + a₁ ∂ + a₂ ∂²`.

use std::collections::BTreeMap;

use crate::basis::{ORDER, Piecewise};
use crate::equation::Function;
use crate::interpolation::cells::side_by_side;
use crate::linalg::{Matrix, product};

#[derive(Clone)]
pub struct Stencil {
    pub states: usize,
    /// For each column of `coefficients`, its state and the order of its derivative.
    pub parts: Vec<(usize, usize)>,
    pub coefficients: Piecewise,
    pub degree: usize,
    /// At least the largest size of any coefficient.
    pub sup_norm: f64,
    pub walls: Vec<WallPart>,
    /// Whether the norm measures those on the walls themselves, apart from all else.
    pub walls_apart: bool,
}

/// A multiple of the value or the slope at a free end, as a point mass there.
#[derive(Clone, Copy)]
pub struct WallPart {
    pub side: usize,
    pub state: usize,
    pub order: usize,
    pub weight: f64,
}

/// In place of a function's number, this and the next stand for the point masses at the two ends.
pub const MASS: usize = 1 << 24;

impl Stencil {
    /// From summands `(state, function, order, weight)`.
    pub fn new(
        functions: &[Function],
        states: usize,
        summands: impl Iterator<Item = (usize, usize, usize, f64)>,
    ) -> Self {
        let mut weights: BTreeMap<(usize, usize), Vec<f64>> = BTreeMap::new();
        let mut walls: Vec<WallPart> = Vec::new();
        for (state, function, order, weight) in summands {
            if let Some(side) = function.checked_sub(MASS) {
                walls.push(WallPart { side, state, order, weight });
                continue;
            }
            weights.entry((state, order)).or_insert(vec![0.0; functions.len()])[function] += weight;
        }
        let used: Vec<usize> = (0..functions.len())
            .filter(|&k| weights.values().any(|column| column[k] != 0.0))
            .collect();
        let (parts, columns): (Vec<(usize, usize)>, Vec<Vec<f64>>) = weights.into_iter().unzip();
        let combination =
            Matrix::from_shape_fn((used.len(), parts.len()), |(k, part)| columns[part][used[k]]);
        let all: Vec<&Piecewise> = used.iter().map(|&k| &functions[k].piecewise).collect();
        let degree_of = |function: &&Piecewise| {
            let present =
                function.coefficients.iter().enumerate().filter(|(_, term)| **term != 0.0);
            present.map(|(row, _)| row % ORDER).max()
        };
        let Piecewise { cells, coefficients } = side_by_side(&all);
        Self {
            walls,
            walls_apart: false,
            states,
            parts,
            coefficients: Piecewise {
                cells,
                coefficients: product(coefficients.view(), combination.view()),
            },
            degree: all.iter().filter_map(degree_of).max().unwrap_or(0),
            sup_norm: columns
                .iter()
                .map(|column| column.iter().map(|weight| weight.abs()).sum())
                .fold(0.0, f64::max),
        }
    }
}
