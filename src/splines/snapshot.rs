//! The solution at one time: its values and integrals, with their bounds.

use std::array::from_fn;
use std::borrow::Cow;

use super::Splines;
use super::array::{AXES, Index, SPACE, TIME, indices, position};
use super::barrier::{self, Barrier};
use super::equation::{Equation, Principle};
use super::function::{Fit, Function};
use super::mesh::{Block, Mesh, Partition, Space, local, volume};
use super::point::PointStart;
use super::polynomial::{Polynomial, raised};
use super::stage::Stage;
use super::support::Support;
use crate::formula::Program;
use crate::number::{Ball, Interval, Upper};

/// The fits of an integral's weight may err by this share of what the solution's error costs.
const QUADRATURE_SHARE: f64 = 0.02;
/// The most parts that the cells are split into for that, beside the cells themselves.
const MOST_PARTS: usize = 30_000;

/// The factor on the error that an integral's tail may have, and how often it is tried.
const TAIL_STEPS: (f64, usize) = (100.0, 4);

/// By the dimension, the cells to a side for the Gaussians that a density from points starts as.
const GAUSSIAN_CELLS: [u32; SPACE] = [512, 64, 20];

pub struct Snapshot<'a> {
    equation: &'a Equation,
    mesh: Cow<'a, Mesh>,
    time: f64,
    /// That of the stage; infinite before the first.
    bound: f64,
    /// On each cell, the approximation and the weight.
    values: Vec<Polynomial>,
    weights: Vec<Polynomial>,
    barriers: &'a [Barrier],
}

/// A part of a cell, and a weight on it.
struct Part {
    cell: Index,
    block: Block,
    weight: Fit,
    /// At least the weight's size.
    size: f64,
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

    fn offset(&self) -> &[Interval] {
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

    /// The integral against a weight over the whole domain. It has no bound if the weight has none.
    pub fn integral(&self, weight: &Program) -> Ball {
        self.section(weight, &[])
    }

    /// The same with some coordinates fixed, which the weight must not use. For a density the radius is
    /// then that of the integral of the error over those.
    pub fn section(&self, weight: &Program, fixed: &[(usize, f64)]) -> Ball {
        let is_whole: bool = self.mesh.whole()[..SPACE] == self.equation.block()[..SPACE];
        let has_support: bool = self.equation.bounds_points() && !is_whole && fixed.is_empty();
        let lies_inside = |support: &Support| {
            let pairs = support.block.into_iter().zip(self.mesh.whole()).take(SPACE);
            pairs.into_iter().all(|(inner, outer)| outer[0] <= inner[0] && inner[1] <= outer[1])
        };
        // A weight that was not asked for may reach beyond the box, unless its tail may be larger.
        let errors = std::iter::successors(Some(self.bound), |error| Some(TAIL_STEPS.0 * error));
        let support: Option<Support> = errors
            .take(if has_support { TAIL_STEPS.1 } else { 0 })
            .find_map(|error| self.equation.support(weight, self.time, error).filter(lies_inside));
        let weight: Function =
            Function::new(weight, self.equation.dimension()).shifted(self.offset());
        let place = |axis: usize| {
            fixed.iter().find(|it| it.0 == axis).map(|it| it.1 + self.offset()[axis].ball().0)
        };
        let is_met = |cell: &Index| {
            let holds = |(axis, partition): (usize, &Partition)| {
                let [low, high] = partition.ends();
                place(axis)
                    .is_none_or(|x| partition.locate(x) == cell[axis] && (low..=high).contains(&x))
            };
            self.mesh.axes.iter().enumerate().all(holds)
        };
        let part = |cell: Index, block: Block| {
            let fit: Fit = weight.fit(&block);
            Part {
                cell,
                block,
                size: fit.polynomial.most().min(weight.range(&block).most()),
                weight: fit,
            }
        };
        let kept: Block = support.as_ref().map_or(self.mesh.whole(), |support| support.block);
        let first = |cell: Index| {
            let clipped = |axis: usize| {
                self.mesh.block(cell)[axis].map(|end| end.clamp(kept[axis][0], kept[axis][1]))
            };
            let is_kept: bool = (0..SPACE).map(clipped).all(|[low, high]| low < high);
            is_kept
                .then(|| part(cell, from_fn(|axis| place(axis).map_or(clipped(axis), |x| [x; 2]))))
        };
        let mut parts: Vec<Part> =
            indices(self.mesh.shape()).filter(is_met).filter_map(first).collect();
        let measure = |block: &Block| -> f64 {
            (0..SPACE)
                .filter(|&axis| place(axis).is_none())
                .map(|axis| block[axis][1] - block[axis][0])
                .product()
        };
        let sizes: Vec<f64> = self.values.iter().map(Polynomial::most).collect();
        let doubt = |part: &Part| {
            measure(&part.block)
                * part.weight.polynomial.radius
                * sizes[position(self.mesh.shape(), part.cell)]
        };
        let limit: usize =
            parts.len() + if fixed.is_empty() { MOST_PARTS } else { MOST_PARTS / 100 };
        loop {
            let allowed: f64 =
                QUADRATURE_SHARE * self.error_against(&parts, &measure).min(f64::MAX);
            let (total, worst) = parts
                .iter()
                .map(doubt)
                .fold((0.0, 0.0), |(sum, most), it| (sum + it, it.max(most)));
            let count: usize = parts.len();
            if total <= allowed || count > limit {
                break;
            }
            let split = |whole: Part| {
                let causes: [f64; AXES] = whole.weight.causes;
                let axis: usize =
                    (0..SPACE).max_by(|&a, &b| causes[a].total_cmp(&causes[b])).unwrap_or(0);
                let [low, high] = whole.block[axis];
                let middle: f64 = low.midpoint(high);
                if doubt(&whole) < 0.1 * worst
                    || causes[axis] < 0.1 * whole.weight.polynomial.radius.min(1e299)
                    || !(low < middle && middle < high)
                {
                    return vec![whole];
                }
                let half = |ends: [f64; 2]| {
                    part(whole.cell, from_fn(|it| if it == axis { ends } else { whole.block[it] }))
                };
                vec![half([low, middle]), half([middle, high])]
            };
            parts = parts.into_iter().flat_map(split).collect();
            if parts.len() == count {
                break;
            }
        }
        let of_part = |Part { cell, block, weight, .. }: &Part| {
            let value: Polynomial = self.values[position(self.mesh.shape(), *cell)]
                .within(&self.mesh.block(*cell), block);
            let measure =
                Interval::from(measure(block)).widened(4.0 * f64::EPSILON * measure(block));
            weight.polynomial.times(&value).mean() * measure
        };
        let value: Interval = parts.iter().map(of_part).fold(Interval::ZERO, |a, b| a + b);
        let error: f64 = match (self.equation.principle, is_whole) {
            (Principle::Maximum, false) => raised(
                self.error_against(&parts, &measure) + support.map_or(f64::INFINITY, |it| it.tail),
            ),
            (Principle::Mass, false) => {
                let inside: f64 = parts.iter().map(|part| part.size).fold(0.0, f64::max);
                raised(self.bound * weight.size(&self.equation.block(), inside))
            }
            (_, true) => self.error_against(&parts, &measure),
        };
        Ball::from(value).widened(error)
    }

    /// At least the integral over the box of the error times the weight.
    fn error_against(&self, parts: &[Part], measure: &impl Fn(&Block) -> f64) -> f64 {
        let weighted = |part: &Part| {
            let weight: &Polynomial = &self.weights[position(self.mesh.shape(), part.cell)];
            let mean: f64 = weight.within(&self.mesh.block(part.cell), &part.block).mean().high;
            let mean: f64 = mean.max(0.0) + barrier::most(self.barriers, &part.block);
            Upper::from(raised(part.size * mean * measure(&part.block)))
        };
        raised(
            self.bound
                * match self.equation.principle {
                    Principle::Maximum => parts.iter().map(weighted).sum::<Upper>().to_f64(),
                    Principle::Mass => parts.iter().map(|part| part.size).fold(0.0, f64::max),
                },
        )
    }
}
