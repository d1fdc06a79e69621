//! An equation's coefficients and walls as the paths from a point see them.

use std::collections::HashMap;

use super::{Dimension, Generator, PathEnd, Rate};
use crate::equation::Pde;
use crate::formula::{Formula, Program, Step};
use crate::linalg::{Matrix, symmetric_eigenvalues};
use crate::number::Interval;
use crate::problem::{Coefficient, Coefficients, Expression, Form, VaryingCoefficients, Wall};
use crate::quantity::mean::obstacle::NoMean;
use crate::quantity::mean::quadrature::{closed, divided, range};

/// The stretches of time on which a diffusion's entries are enclosed, to prove it definite.
const STRETCHES: usize = 64;

type TimedEntries = HashMap<[usize; 2], Rate>;

/// The distinct functions of time.
#[derive(Default)]
struct TimeFactors(Vec<Expression>);

impl TimeFactors {
    fn rate(&mut self, coefficient: Option<&Coefficient>) -> Rate {
        let Some(Coefficient { scale, factors }) = coefficient else { return Rate::constant(0.0) };
        let (mut scale, mut shape) = (Interval::from(*scale), None::<Formula>);
        for factor in factors {
            let (constant, rest) = factor.program().split_off(&[Step::T]);
            scale = scale * constant.program().constant().in_units(0);
            shape = shape.into_iter().chain(rest).reduce(|a, b| a * b);
        }
        let shape: Option<usize> = shape.map(|shape| {
            let program: Program = shape.program().simplified();
            self.0.iter().position(|known| known.program() == program).unwrap_or_else(|| {
                let name = factors.iter().find(|factor| factor.uses_t()).unwrap_or(&factors[0]);
                self.0.push(name.with_program(program));
                self.0.len() - 1
            })
        });
        Rate { scale, shape }
    }

    /// At most the eigenvalues of the diffusion, scaled to unit diagonal, at all times.
    fn least_correlation(&self, entries: &TimedEntries, pde: &Pde) -> Option<f64> {
        let (size, mut least) = (pde.dimension, 1.0_f64);
        let count: usize =
            if entries.values().any(|rate| rate.shape.is_some()) { STRETCHES } else { 1 };
        for times in divided((0.0, pde.final_time), count) {
            let shapes: Vec<Interval> =
                self.0.iter().map(|it| range(&it.program(), closed(times))).collect();
            let entry = |i: usize, j: usize| {
                let rate = entries.get(&[i.min(j), i.max(j)]);
                rate.map_or(Interval::ZERO, |rate| rate.given(&shapes, Interval::ONE))
            };
            (0..size).all(|i| entry(i, i).low >= 0.0).then_some(())?;
            if entries.len() > size {
                let scaled = |(i, j): (usize, usize)| match i == j {
                    true => (1.0, 0.0),
                    false => (entry(i, j) / (entry(i, i) * entry(j, j)).sqrt()).ball(),
                };
                let radius: f64 =
                    Matrix::from_shape_fn((size, size), |it| scaled(it).1.powi(2)).sum().sqrt();
                let middle = Matrix::from_shape_fn((size, size), |it| scaled(it).0);
                let values: Vec<f64> = symmetric_eigenvalues(middle.view()).ok()?;
                let rounding: f64 = 8.0 * f64::EPSILON * size as f64 * values[size - 1];
                least = least.min(values[0] - 1.01 * radius - rounding);
            }
        }
        Some(least)
    }
}

fn dimensions(pde: &Pde, point: &[f64], drifts: Vec<Rate>) -> Vec<Dimension> {
    let end = |wall: Wall| match wall {
        Wall::Dirichlet => PathEnd::Absorbing,
        Wall::Neumann => PathEnd::Reflecting,
        Wall::Periodic => PathEnd::Periodic,
        Wall::Open | Wall::Natural => PathEnd::Open,
    };
    let dimension = |(mode, drift): (usize, Rate)| {
        let (ends, (low, high)) = (pde.walls.kinds[mode].map(end), pde.domain[mode]);
        // The problem goes on beyond an open wall.
        let far = |end: PathEnd, wall: f64, sign: f64| {
            if end == PathEnd::Open { sign * f64::INFINITY } else { wall }
        };
        Dimension {
            side: (far(ends[0], low, -1.0), far(ends[1], high, 1.0)),
            ends,
            transfers: pde.walls.transfer[mode],
            start: point[mode],
            drift,
        }
    };
    drifts.into_iter().enumerate().map(dimension).collect()
}

impl<'a> Generator<'a> {
    pub fn new(pde: &'a Pde, point: &[f64]) -> Result<Self, NoMean> {
        if pde.walls.transfer.as_flattened().iter().any(|&it| it < 0.0) {
            return Err(NoMean::Transfer);
        }
        match &pde.coefficients {
            Coefficients::Constant(constant) => Ok(Generator {
                dimensions: dimensions(
                    pde,
                    point,
                    constant.drift.iter().copied().map(Rate::constant).collect(),
                ),
                diffusion: Box::new(|i, j| Rate::constant(constant.diffusion.entry(i, j))),
                bandwidth: constant.diffusion.bandwidth(),
                least_correlation: constant.diffusion.spectrum().0,
                reaction: Rate::constant(constant.reaction),
                shapes: Vec::new(),
            }),
            Coefficients::Varying(varying) if varying.uses_coordinates() => {
                Err(NoMean::Coefficients)
            }
            Coefficients::Varying(varying) => Generator::in_time(pde, point, varying),
        }
    }

    fn in_time(pde: &Pde, point: &[f64], varying: &VaryingCoefficients) -> Result<Self, NoMean> {
        let mut shapes = TimeFactors::default();
        let entries: TimedEntries =
            varying.diffusion.iter().map(|(place, it)| (*place, shapes.rate(Some(it)))).collect();
        let drifts: Vec<Rate> =
            (0..pde.dimension).map(|mode| shapes.rate(varying.drift.get(mode))).collect();
        let reaction: Rate = shapes.rate(varying.reaction.first());
        let least = varying
            .correlations
            .map(|spectrum| spectrum.0)
            .or_else(|| shapes.least_correlation(&entries, pde));
        let has_diagonal: bool = (0..pde.dimension).all(|mode| entries.contains_key(&[mode, mode]));
        // A density's wall stops the drift's flux too, so it has another kernel.
        let crosses = |(drift, walls): (&Rate, &[Wall; 2])| {
            drift.scale != Interval::ZERO && walls.contains(&Wall::Neumann)
        };
        if varying.form == Form::Forward && drifts.iter().zip(&pde.walls.kinds).any(crosses) {
            return Err(NoMean::RobinWall);
        }
        Ok(Generator {
            dimensions: dimensions(pde, point, drifts),
            bandwidth: entries.keys().map(|[i, j]| i.abs_diff(*j)).max().unwrap_or(0),
            diffusion: Box::new(move |i, j| {
                entries.get(&[i.min(j), i.max(j)]).copied().unwrap_or(Rate::constant(0.0))
            }),
            least_correlation: least
                .filter(|&least| least > 0.0 && has_diagonal)
                .ok_or(NoMean::Singular)?,
            reaction,
            shapes: shapes.0,
        })
    }
}
