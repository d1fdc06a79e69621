//! The functions of a tensor's leaf as piecewise polynomials, which are quick to evaluate.

use std::collections::BTreeMap;

use crate::basis::{Basis, End, ORDER, Piecewise, legendre};
use crate::data::SpatialTensor;
use crate::formula::{Formula, Program};
use crate::linalg::{Matrix, add_scaled, entries, entries_mut};
use crate::solution::Stage;

/// On one cell, each function's factors of the unit interval's Legendre polynomials.
type CellSeries = Vec<[f64; ORDER]>;

/// The columns of a leaf's frame, as functions on a side of the box.
pub(super) struct LeafFunctions {
    basis: Basis,
    rank: usize,
    layers: Vec<Layer>,
    side: (f64, f64),
    /// What the reductions multiply them by.
    factor: Option<Program>,
}

/// The sum of all pieces of one width.
struct Layer {
    /// One over that width.
    scale: f64,
    /// The rising positions of the cells.
    cells: Vec<u64>,
    blocks: Vec<CellSeries>,
}

impl LeafFunctions {
    pub fn new(stage: &Stage, SpatialTensor { tensor, bases }: SpatialTensor, mode: usize) -> Self {
        let side: (f64, f64) = stage.model().domain[mode];
        let factor: Option<Program> = stage.reductions().factor(mode).map(Formula::program);
        let (labels, frame) = (&tensor.labels[mode], &tensor.frames[tensor.tree.leaf(mode)]);
        let rank: usize = frame.ncols();
        let mut levels: BTreeMap<u32, BTreeMap<u64, CellSeries>> = BTreeMap::new();
        for (&label, row) in labels.iter().zip(entries(frame).chunks_exact(rank)) {
            let Piecewise { cells, coefficients } = bases[mode].piecewise(label);
            for (cell, piece) in cells.iter().zip(entries(&coefficients).chunks_exact(ORDER)) {
                let block = levels.entry(cell.level).or_default().entry(cell.position);
                let block: &mut CellSeries = block.or_insert_with(|| vec![[0.0; ORDER]; rank]);
                let scale: f64 = ((1u64 << cell.level) as f64).sqrt();
                for (sums, coefficient) in block.iter_mut().zip(row) {
                    add_scaled(sums, scale * coefficient, piece);
                }
            }
        }
        let layer = |(level, blocks): (u32, BTreeMap<u64, CellSeries>)| {
            let (cells, blocks) = blocks.into_iter().unzip();
            Layer { scale: (1u64 << level) as f64, cells, blocks }
        };
        Self {
            basis: bases[mode],
            rank,
            layers: levels.into_iter().map(layer).collect(),
            side,
            factor,
        }
    }

    /// The functions' values, a row for each coordinate.
    pub fn values(&self, coordinates: impl ExactSizeIterator<Item = f64>) -> Matrix {
        let (start, end) = self.side;
        let mut values = Matrix::zeros((coordinates.len(), self.rank));
        for (row, x) in entries_mut(&mut values).chunks_exact_mut(self.rank).zip(coordinates) {
            let position: f64 = (x - start) / (end - start);
            let is_zero =
                |side: usize| position == side as f64 && self.basis.ends()[side] == End::Zero;
            if (0.0..=1.0).contains(&position) && !is_zero(0) && !is_zero(1) {
                self.layers.iter().for_each(|layer| layer.add_values(position, row));
            }
            if let Some(factor) = self.factor.as_ref().map(|factor| factor.run(x, 0.0, 0.0)) {
                row.iter_mut().for_each(|value| *value *= factor);
            }
        }
        values
    }
}

impl Layer {
    fn add_values(&self, position: f64, sums: &mut [f64]) {
        let scaled: f64 = position * self.scale;
        let cell: u64 = (scaled as u64).min(self.scale as u64 - 1);
        if let Ok(found) = self.cells.binary_search(&cell) {
            let mut polynomials: [f64; ORDER] = [0.0; ORDER];
            legendre(if position < 1.0 { scaled.fract() } else { 1.0 }, &mut polynomials);
            for (sum, factors) in sums.iter_mut().zip(&self.blocks[found]) {
                for degree in 0..ORDER {
                    *sum += factors[degree] * polynomials[degree];
                }
            }
        }
    }
}
