//! The solution at one time: its values and norms, with their bounds.

use std::array::from_fn;
use std::borrow::Cow;

use super::Splines;
use super::array::{Index, SPACE, TIME, indices, position};
use super::barrier::{self, Barrier};
use super::equation::{Equation, Principle};
use super::function::Function;
use super::mesh::{Block, Mesh, Partition, Space, local, volume};
use super::point::PointStart;
use super::polynomial::{Polynomial, raised};
use super::stage::Stage;

use crate::number::{Ball, Interval};

/// By the dimension, the cells to a side for the Gaussians that a density from points starts as.
const GAUSSIAN_CELLS: [u32; SPACE] = [512, 64, 20];

pub struct Snapshot<'a> {
    pub(super) equation: &'a Equation,
    pub(super) mesh: Cow<'a, Mesh>,
    pub(super) time: f64,
    /// That of the stage; infinite before the first.
    pub(super) bound: f64,
    /// On each cell, the approximation and the weight.
    pub(super) values: Vec<Polynomial>,
    pub(super) weights: Vec<Polynomial>,
    pub(super) barriers: &'a [Barrier],
}

impl<'a> Snapshot<'a> {
    /// At a date it shows the events done.
    pub fn new(equation: &'a Equation, splines: &'a Splines, time: f64) -> Snapshot<'a> {
        let Splines { stages, barriers, .. } = splines;
        let stage: &Stage =
            &stages[stages.partition_point(|it| it.mesh.span[0] <= time).saturating_sub(1)];
        let start = equation.point_start.as_ref().filter(|start| time < start.time);
        if let Some(start) =
            start.and_then(|_| PointStart::at(&equation.problem, time, equation.growth))
        {
            return Snapshot::of_gaussians(equation, &start, &stage.mesh);
        }
        let (mesh, one) = (&stage.mesh, Polynomial::constant(1.0));
        let space = Space::new(mesh);
        let now = |coefficients: &[f64], cell: Index| {
            space.piece(coefficients, cell).value().at(TIME, local(mesh.span, time))
        };
        let weight = |cell: Index| {
            if stage.weight.is_empty() {
                one.clone()
            } else {
                now(&stage.weight, cell).plus(1.0, &one)
            }
        };
        let is_held: bool = (mesh.span[0]..=mesh.span[1]).contains(&time)
            && equation.date_at(time).time <= mesh.span[0];
        Snapshot {
            equation,
            mesh: Cow::Borrowed(mesh),
            time,
            bound: if is_held { stage.bound } else { f64::INFINITY },
            values: indices(mesh.shape()).map(|cell| now(&stage.coefficients, cell)).collect(),
            weights: indices(mesh.shape()).map(weight).collect(),
            barriers,
        }
    }

    /// Before the first stage of a density that starts from points.
    fn of_gaussians(equation: &'a Equation, start: &PointStart, first: &Mesh) -> Snapshot<'a> {
        let cells: u32 = GAUSSIAN_CELLS[equation.dimension() - 1];
        let even = |&[low, high]: &[f64; 2]| {
            let inner =
                (0..cells).map(|node| low + (high - low) * f64::from(node) / f64::from(cells));
            Partition {
                nodes: inner.chain([high]).collect(),
                kinks: Vec::new(),
                is_periodic: false,
            }
        };
        let mesh = Mesh { axes: start.reach.iter().map(even).collect(), ..first.clone() };
        let density = Function::new(&start.density, equation.dimension());
        let values: Vec<Polynomial> =
            indices(mesh.shape()).map(|cell| density.fit(&mesh.block(cell)).polynomial).collect();
        let weights: Vec<Polynomial> = vec![Polynomial::constant(1.0); values.len()];
        Snapshot {
            equation,
            mesh: Cow::Owned(mesh),
            time: start.time,
            bound: start.error,
            values,
            weights,
            barriers: &[],
        }
    }

    pub(super) fn offset(&self) -> &[Interval] {
        &self.equation.date_at(self.time).offset
    }

    /// The value at a point of the domain. A density's has no bound.
    pub fn value(&self, point: &[f64]) -> Ball {
        let place = |axis: usize| {
            point.get(axis).map_or(Interval::ZERO, |&x| self.offset()[axis] + x.into())
        };
        let block: Block = from_fn(|axis| {
            if axis == TIME { [self.time; 2] } else { [place(axis).low, place(axis).high] }
        });
        let whole: Block = self.mesh.whole();
        if (0..point.len())
            .any(|axis| block[axis][0] < whole[axis][0] || block[axis][1] > whole[axis][1])
        {
            let ceiling = self
                .equation
                .operator
                .ceiling
                .as_ref()
                .map(|it| it.shifted(self.offset()).range(&block));
            return Ball::new(0.0, ceiling.unwrap_or(Interval::ENTIRE));
        }
        let [first, last]: [Index; 2] = [0, 1].map(|end| {
            from_fn(|axis| self.mesh.axes.get(axis).map_or(0, |it| it.locate(block[axis][end])))
        });
        let on_cell = |step: Index| {
            let cell: Index = from_fn(|axis| first[axis] + step[axis]);
            let range = |all: &[Polynomial]| {
                all[position(self.mesh.shape(), cell)]
                    .within(&self.mesh.block(cell), &block)
                    .range()
            };
            [range(&self.values), range(&self.weights)]
        };
        let all = indices(from_fn(|axis| last[axis] - first[axis] + 1)).map(on_cell);
        let [value, weight] =
            all.reduce(|a, b| [a[0].hull(b[0]), a[1].hull(b[1])]).unwrap_or([Interval::ENTIRE; 2]);
        Ball::from(value).widened(match self.equation.principle {
            Principle::Maximum => {
                raised(self.bound * (weight.most() + barrier::most(self.barriers, &block)))
            }
            Principle::Mass => f64::INFINITY,
        })
    }

    fn on_cells(&self) -> impl Iterator<Item = (f64, &Polynomial, &Polynomial)> {
        let volumes = indices(self.mesh.shape()).map(|cell| volume(&self.mesh.block(cell), None));
        volumes
            .zip(&self.values)
            .zip(&self.weights)
            .map(|((volume, value), weight)| (volume, value, weight))
    }

    /// The L2 norm of the approximation.
    pub fn l2_norm(&self) -> f64 {
        let unit: f64 = self.values.iter().map(Polynomial::norm).fold(f64::MIN_POSITIVE, f64::max);
        let square = |(volume, value, _): (f64, &Polynomial, _)| {
            let scaled: Polynomial = Polynomial::constant(0.0).plus(unit.recip(), value);
            volume * scaled.times(&scaled).mean().ball().0
        };
        unit * self.on_cells().map(square).sum::<f64>().max(0.0).sqrt()
    }

    /// At most the approximation's norm in L1.
    pub fn least_mass(&self) -> f64 {
        let of_cell = |(volume, value, _): (f64, &Polynomial, _)| {
            Interval::from(value.mean().least()) * (volume / raised(1.0)).into()
        };
        self.on_cells().map(of_cell).fold(Interval::ZERO, |a, b| a + b).low
    }

    /// At least its least value, and at most its largest.
    pub fn extremes(&self) -> [f64; 2] {
        let corners = self.values.iter().flat_map(|value| {
            let at = |index: Index| {
                (0..SPACE)
                    .fold(value.clone(), |it, axis| it.at(axis, index[axis] as f64 - 1.0))
                    .range()
            };
            indices(from_fn(|axis| if value.terms.shape[axis] > 1 { 3 } else { 1 })).map(at)
        });
        corners
            .fold([f64::MAX, f64::MIN], |[bottom, top], it| [bottom.min(it.high), top.max(it.low)])
    }
}
