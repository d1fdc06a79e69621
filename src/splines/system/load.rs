//! The right side of a stage's equations, and their solution.

use super::{CellSystem, Claim, System};
use crate::linalg::{Matrix, Update, add_scaled, as_matrix, as_matrix_mut, dot, gmres, multiply};
use crate::splines::array::{Array, Index, TIME, position};
use crate::splines::mesh::{Block, Space, local, middle_and_half, volume};
use crate::splines::operator::Face;
use crate::splines::testing::Tests;

/// The most iterations of one solve.
const STEPS: usize = 60;
/// No residual falls below this share of the right side, for rounding.
const LEAST_SHARE: f64 = 1e-15;

/// The right side, with a run of times for each unknown.
pub struct Load<'a> {
    system: &'a System<'a>,
    start: Vec<f64>,
    sides: Vec<f64>,
}

impl<'a> Load<'a> {
    pub fn new(system: &'a System<'a>) -> Load<'a> {
        let (unknowns, times) = (system.space.unknowns(), system.space.element.times());
        Load { system, start: vec![0.0; unknowns], sides: vec![0.0; unknowns * times] }
    }

    /// The means against a cell's functions, of values at the Gauss nodes of a part of it.
    fn moments(&self, cell: Index, part: &Block, samples: Array, face: Option<Face>) -> Array {
        let Space { mesh, element, .. } = *self.system.space;
        let rule = &element.rule;
        let whole: Block = mesh.block(cell);
        (0..mesh.dimension()).fold(samples, |mut samples, axis| {
            if let Some(face) = face.filter(|face| face.axis == axis) {
                let row: usize = self.system.row(face).0;
                let unit = Matrix::from_shape_fn((element.size(), 1), |(i, _)| f64::from(i == row));
                return samples.along(axis, &unit);
            }
            if samples.shape[axis] == 1 {
                samples = samples.along(axis, &Matrix::ones((rule.nodes.len(), 1)));
            }
            let tests: &Tests =
                element.tests(self.system.cells[position(mesh.shape(), cell)].testings[axis]);
            if part[axis] == whole[axis] {
                return samples.along(axis, &tests.moments);
            }
            let (middle, half) = middle_and_half(part[axis].map(|end| local(whole[axis], end)));
            let nodes: Vec<f64> = rule.nodes.iter().map(|node| middle + half * node).collect();
            let weights: Vec<f64> = rule.weights.iter().map(|weight| half * weight).collect();
            samples.along(axis, &tests.moments_at(&nodes, &weights))
        })
    }

    fn add(&mut self, cell: Index, moments: &Array, factor: f64, claim: Claim) {
        let times: usize = self.system.space.element.times();
        let cell: &CellSystem = &self.system.cells[position(self.system.space.mesh.shape(), cell)];
        let rows =
            moments.entries.chunks_exact(moments.shape[TIME]).zip(&cell.shares).zip(&cell.claims);
        for ((run, share), _) in rows.filter(|(_, held)| **held == claim) {
            let sides = self.sides[share.unknown * times..][..times].iter_mut();
            sides.zip(run.iter().cycle()).for_each(|(side, it)| *side += factor * share.scale * it);
        }
    }

    /// Adds to the value at the start, on a part of a cell.
    pub fn add_start(&mut self, cell: Index, part: &Block, samples: Array) {
        let moments: Array = self.moments(cell, part, samples, None);
        let cell: &CellSystem = &self.system.cells[position(self.system.space.mesh.shape(), cell)];
        let rows = moments.entries.iter().zip(&cell.shares).zip(&cell.claims);
        for ((moment, share), _) in rows.filter(|(_, claim)| **claim == Claim::None) {
            self.start[share.unknown] += cell.volume * share.scale * moment;
        }
    }

    pub fn add_source(&mut self, cell: Index, samples: Array) {
        let mesh = self.system.space.mesh;
        let block: Block = mesh.block(cell);
        let moments: Array = self.moments(cell, &block, samples, None);
        self.add(cell, &moments, mesh.duration() * volume(&block, None), Claim::None);
    }

    /// Adds to the value or the flux on a face.
    pub fn add_wall(&mut self, face: Face, samples: Array) {
        let claim: Claim = self.system.claim(face);
        if claim == Claim::None {
            return;
        }
        let block: Block = self.system.space.mesh.block(face.cell);
        let moments: Array = self.moments(face.cell, &block, samples, Some(face));
        self.add(face.cell, &moments, self.system.row(face).1, claim);
    }

    /// The spline's coefficients, as Chebyshev series in time. `accuracy` has, for each cell, a
    /// residual over the whole stage that is of no concern.
    pub fn solve(self, accuracy: &[f64]) -> Vec<f64> {
        let (system, element) = (self.system, self.system.space.element);
        let times: usize = element.times();
        let with_start = |factors: &[f64]| {
            let mut sides: Vec<f64> = self.sides.clone();
            let runs = sides.chunks_exact_mut(times).zip(&self.start);
            runs.for_each(|(run, &start)| add_scaled(run, start, factors));
            sides
        };
        let euler: Vec<f64> = vec![element.shift; times];
        let first: Vec<f64> = with_start(if system.is_direct() { &element.start } else { &euler });
        let mut values: Vec<f64> = system.precondition(first);
        let units: Vec<f64> = system.residual_units(accuracy);
        let scaled = |mut sides: Vec<f64>, power: i32| {
            for (run, unit) in sides.chunks_exact_mut(times).zip(&units) {
                run.iter_mut()
                    .for_each(|side| *side *= if power < 0 { unit.recip() } else { *unit });
            }
            sides
        };
        let mut residual: Vec<f64> = with_start(&element.start);
        add_scaled(&mut residual, -1.0, &system.apply(&values));
        let change: Vec<f64> = if system.is_direct() {
            residual
        } else {
            let residual: Vec<f64> = scaled(residual, -1);
            let balanced = |it: &[f64]| scaled(in_time(&element.balance, it), 1);
            let apply = |it: &[f64]| scaled(system.apply(&system.precondition(balanced(it))), -1);
            let tolerance: f64 = (LEAST_SHARE * dot(&residual, &residual).sqrt()).max(1.0);
            balanced(&gmres(apply, &residual, tolerance, STEPS))
        };
        add_scaled(&mut values, 1.0, &system.precondition(change));
        in_time(&element.time_series, &values)
    }
}

/// The product of a matrix with each run of times.
fn in_time(matrix: &Matrix, values: &[f64]) -> Vec<f64> {
    let (times, mut image) = (matrix.nrows(), vec![0.0; values.len()]);
    let (target, source) = (as_matrix_mut(&mut image, times), as_matrix(values, times));
    multiply(target, Update::Replace, 1.0, source, matrix.t());
    image
}
