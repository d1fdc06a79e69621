//! Values, norms and weighted integrals of a train, in numbers of any size.

use super::nodes::Nodes;
use super::train::{Train, after, changed, contracted, regrouped};
use crate::linalg::{Matrix, add_scaled, dot, entries, entries_mut, largest, product};
use crate::number::Magnitude;

/// One dimension of a weight that is itself a train.
pub struct WeightCore {
    /// For each of the weight's functions here, the matrix between its ranks.
    pub transfers: Vec<Matrix>,
    /// Their integrals against the train's functions, in rows. Without them the dimension is kept.
    pub integrals: Option<Matrix>,
}

impl WeightCore {
    /// Of a product.
    pub fn factor(integrals: Option<Vec<f64>>) -> WeightCore {
        let row = |values: Vec<f64>| crate::linalg::by_rows(values.len(), values);
        WeightCore { transfers: vec![Matrix::ones((1, 1))], integrals: integrals.map(row) }
    }
}

/// Divides numbers by a power of two near the largest, and returns that.
fn normalise<'a>(parts: impl IntoIterator<Item = &'a mut [f64]>) -> Magnitude {
    let parts: Vec<&mut [f64]> = parts.into_iter().collect();
    let size: f64 = largest(parts.iter().map(|part| largest(part.iter().copied())));
    let exponent: i64 =
        if size.is_normal() { Magnitude::from(size).exponent().clamp(-1000, 1000) } else { 0 };
    let factor: f64 = Magnitude::new(1.0, -exponent).to_f64();
    parts.into_iter().flatten().for_each(|entry| *entry *= factor);
    Magnitude::new(1.0, exponent)
}

impl Train {
    /// The integral against a weight, for each choice of the kept dimensions' functions. The earlier
    /// dimension's runs slowest.
    pub fn weighted(&self, weight: &[WeightCore]) -> Vec<Magnitude> {
        let (mut states, mut unit) = (vec![Matrix::ones((1, 1))], Magnitude::from(1.0));
        for ((core, frame), WeightCore { transfers, integrals }) in
            self.cores.iter().zip(&self.frames).zip(weight)
        {
            let rows: Matrix = integrals.clone().unwrap_or_else(|| Matrix::eye(frame.rank()));
            let slices: Vec<Matrix> =
                entries(&rows).chunks(frame.rank()).map(|row| contracted(core, row)).collect();
            let across = |state: &Matrix, transfer: &Matrix, slice: &Matrix| {
                product(transfer.t(), product(state.view(), slice.view()).view())
            };
            let next = |state: &Matrix| -> Vec<Matrix> {
                let terms = slices
                    .iter()
                    .zip(transfers.iter().cycle())
                    .map(|(slice, it)| across(state, it, slice));
                if integrals.is_some() {
                    Vec::from_iter(terms.reduce(|a, b| a + b))
                } else {
                    terms.collect()
                }
            };
            states = states.iter().flat_map(next).collect();
            unit = unit * normalise(states.iter_mut().map(entries_mut));
        }
        states.iter().map(|state| unit * state[[0, 0]].into()).collect()
    }

    /// The squared norm, if each dimension's functions have these inner products.
    pub fn square(&self, grams: &[Matrix]) -> Magnitude {
        let (mut bond, mut unit) = (Matrix::ones((1, 1)), Magnitude::from(1.0));
        for (core, gram) in self.cores.iter().zip(grams) {
            bond = product(after(&bond, core).t(), changed(core, gram).view());
            unit = unit * normalise([entries_mut(&mut bond)]);
        }
        unit * bond[[0, 0]].max(0.0).into()
    }

    pub fn l2_square(&self) -> Magnitude {
        let gram = |frame: &super::SplineFrame| {
            let nodes = Nodes::new(&frame.knots, []);
            let values: Matrix = frame.values(&nodes);
            super::metric::gram(&values, &nodes.weights, &values)
        };
        self.square(&Vec::from_iter(self.frames.iter().map(gram)))
    }

    /// The integrals of `y_i`, and of `y_i y_j` with `j ≤ i`, for the offsets `y` from some centres.
    pub fn moments(&self, centres: &[f64]) -> (Vec<f64>, Vec<Vec<f64>>) {
        let (sums, mut first, mut second) = (self.partial_integrals(), Vec::new(), Vec::new());
        // For each earlier dimension, the integral so far with its offset.
        let mut open: Vec<Matrix> = Vec::new();
        for (mode, (core, frame)) in self.cores.iter().zip(&self.frames).enumerate() {
            let nodes = Nodes::new(&frame.knots, []);
            let [plain, once, twice] = [0, 1, 2].map(|power| {
                let weight = nodes.offsets(centres[mode]).into_iter().map(|y| y.powi(power));
                contracted(core, &frame.integrals_against(&nodes, &Vec::from_iter(weight)))
            });
            let [once_closed, twice_closed] =
                [&once, &twice].map(|it| product(it.view(), sums.beyond[mode + 1].view()));
            let whole = |row: &Matrix, column: &Matrix| dot(entries(row), entries(column));
            first.push(whole(&sums.before[mode], &once_closed));
            let mixed = open.iter().map(|row| whole(row, &once_closed));
            second.push(mixed.chain([whole(&sums.before[mode], &twice_closed)]).collect());
            open.iter_mut().for_each(|row| *row = product(row.view(), plain.view()));
            open.push(product(sums.before[mode].view(), once.view()));
        }
        (first, second)
    }

    pub fn values(&self, points: &[&[f64]]) -> Vec<Magnitude> {
        let (mut states, mut units) =
            (Matrix::ones((points.len(), 1)), vec![Magnitude::from(1.0); points.len()]);
        for (mode, (core, frame)) in self.cores.iter().zip(&self.frames).enumerate() {
            let (values, rank) =
                (frame.at(&Vec::from_iter(points.iter().map(|it| it[mode])), 0), core.ncols());
            let halves: Matrix = product(states.view(), regrouped(core, frame.rank() * rank));
            states = Matrix::zeros((points.len(), rank));
            let mut terms = entries(&halves).chunks(rank).zip(entries(&values));
            for (state, unit) in entries_mut(&mut states).chunks_mut(rank).zip(&mut units) {
                terms
                    .by_ref()
                    .take(frame.rank())
                    .for_each(|(term, &value)| add_scaled(state, value, term));
                *unit = *unit * normalise([state]);
            }
        }
        units.into_iter().zip(&states).map(|(unit, &value)| unit * value.into()).collect()
    }
}
