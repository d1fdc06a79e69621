//! A formula in the coordinates and the time: its values on a grid, and a polynomial that is
//! provably close to it on a block.

use std::array::from_fn;
use std::sync::LazyLock;

use super::array::{AXES, Array, Index, SPACE, TIME, indices, position};
use super::element::Rule;
use super::mesh::{Block, Mesh, middle_and_half};
use super::polynomial::{Polynomial, raised, rounding};
use crate::formula::{self, Enclosure, Formula, NODAL_NORM, Program, Region, Side, Step, Validity};
use crate::interpolation::axis::Axis;
use crate::interpolation::cells::{TERMS, UNIT};
use crate::linalg::Matrix;
use crate::number::Interval;

/// At least the Lebesgue constant of seven Gauss nodes.
pub const LEBESGUE: f64 = 5.0;
/// The largest size on the unit interval of the monic polynomial with these roots is 1/3432.
const NODAL_SUP: f64 = 1.0 / 3431.0;
/// At least the sum of the sizes of all entries of [`TO_SERIES`].
pub const SERIES_NORM: f64 = 10.0;
/// Along one axis, the series through given values errs by at most so many roundings of
/// [`SERIES_NORM`] times their size, by the table's errors and by its sums.
pub const SERIES_ROUNDINGS: usize = 32;

pub static TO_SERIES: LazyLock<Matrix> = LazyLock::new(|| Rule::new(TERMS).to_series());

#[derive(Clone, Debug, PartialEq)]
pub struct Function {
    /// In `Step::Part(k)` for the variable of `axes[k]`.
    program: Program,
    /// The rising axes that it depends on.
    pub axes: Vec<usize>,
}

/// A function on a block.
#[derive(Clone)]
pub struct Fit {
    pub polynomial: Polynomial,
    /// The parts of the radius that a shorter block along each axis would lower.
    pub causes: [f64; AXES],
}

/// A function on all cells of a mesh. Cells that it cannot tell apart share a fit.
pub struct Fits {
    shape: Index,
    fits: Vec<Fit>,
}

impl Fit {
    /// The axis of space with the largest cause, and that cause.
    pub fn roughest(&self) -> (usize, f64) {
        let causes = self.causes.into_iter().take(SPACE).enumerate();
        causes.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
    }
}

impl Fits {
    pub fn on(&self, cell: Index) -> &Fit {
        &self.fits[position(self.shape, cell)]
    }
}

impl Function {
    /// Of a program whose time is `Step::T`, or the part after the last coordinate.
    pub fn new(program: &Program, dimension: usize) -> Function {
        let axis = |step: &Step| match *step {
            Step::Part(mode) if mode < dimension => Some(mode),
            Step::Part(_) | Step::T => Some(TIME),
            _ => None,
        };
        let uses = |wanted: &usize| program.steps().iter().any(|step| axis(step) == Some(*wanted));
        let axes: Vec<usize> = (0..AXES).filter(uses).collect();
        let renamed = |step: &Step| {
            axis(step).map_or(*step, |axis| Step::Part(axes.partition_point(|&used| used < axis)))
        };
        Function { program: Program::new(program.steps().iter().map(renamed).collect()), axes }
    }

    pub fn constant(value: f64) -> Function {
        Function::new(&Program::new(vec![Step::Constant(value)]), 0)
    }

    /// The program, with `Step::Part(k)` for the variable of axis `k`.
    pub fn program(&self) -> Program {
        let step =
            |&step: &Step| if let Step::Part(k) = step { Step::Part(self.axes[k]) } else { step };
        Program::new(self.program.steps().iter().map(step).collect())
    }

    pub fn uses(&self, axis: usize) -> bool {
        self.axes.contains(&axis)
    }

    pub fn is_zero(&self) -> bool {
        self.range(&[[f64::MIN, f64::MAX]; AXES]) == Interval::ZERO
    }

    pub fn at(&self, point: &[f64; AXES]) -> f64 {
        self.program
            .evaluate(|step| if let Step::Part(k) = step { point[self.axes[k]] } else { 0.0 })
    }

    /// Holds all values on a block, which may be infinite.
    pub fn range(&self, block: &Block) -> Interval {
        self.program.evaluate(|step| match step {
            Step::Part(k) => Interval { low: block[self.axes[k]][0], high: block[self.axes[k]][1] },
            _ => Interval::ENTIRE,
        })
    }

    /// At least those values. The search ends once it is down to `enough`.
    pub fn sup(&self, block: &Block, enough: f64) -> f64 {
        let sides: Vec<Interval> = self
            .axes
            .iter()
            .map(|&it| Interval { low: block[it][0], high: block[it][1] })
            .collect();
        let mut found: f64 = self.range(block).high;
        if found > enough && sides.iter().all(|side| side.is_bounded()) {
            found = found.min(-(-Formula::from(&self.program)).program().least(&sides).bound);
        }
        if found > enough {
            let axes: Vec<formula::Axis> = sides.into_iter().map(formula::Axis::new).collect();
            found = found.min(Region::new(&axes).sup(&self.program, enough));
        }
        found
    }

    /// The same for their sizes.
    pub fn size(&self, block: &Block, enough: f64) -> f64 {
        let negative =
            Function { program: (-Formula::from(&self.program)).program(), ..self.clone() };
        self.sup(block, enough).max(negative.sup(block, enough))
    }

    /// Whether it is proved continuous along an axis, on a closed block.
    pub fn is_continuous(&self, axis: usize, block: &Block) -> bool {
        let along: Program =
            Formula::from(self.program()).replacing(Step::Part(axis), &Step::X.into()).program();
        along.is_continuous(&|step| {
            let [low, high] = block[if let Step::Part(other) = step { other } else { axis }];
            Interval { low, high }
        })
    }

    /// Where it may have a kink or a jump along an axis.
    pub fn breakpoints(&self, axis: usize, [low, high]: [f64; 2]) -> Vec<Interval> {
        let variable = self.axes.iter().position(|&used| used == axis);
        variable
            .map_or(Vec::new(), |k| self.program.breakpoints(Step::Part(k), Interval { low, high }))
    }

    /// The same function in the coordinates x + `offset`.
    pub fn shifted(&self, offset: &[Interval]) -> Function {
        let mut formula = Formula::from(&self.program);
        for (k, &axis) in self.axes.iter().enumerate() {
            if let Some(&offset) = offset.get(axis).filter(|&&offset| offset != Interval::ZERO) {
                formula = formula.replacing(
                    Step::Part(k),
                    &(Formula::from(Step::Part(k)) - Formula::from(offset)),
                );
            }
        }
        Function { program: formula.program(), ..self.clone() }
    }

    /// The values at nodes of [-1, 1] in space and in time, mapped to a block. The result has the
    /// length one along the axes that do not matter.
    pub fn sample(&self, block: &Block, nodes: &[f64], times: &[f64]) -> Array {
        let nodes = |axis: usize| if axis == TIME { times } else { nodes };
        let varies = |axis: usize| self.uses(axis) && block[axis][0] < block[axis][1];
        let maps: [(f64, f64); AXES] = block.map(middle_and_half);
        Array::from_fn(from_fn(|axis| if varies(axis) { nodes(axis).len() } else { 1 }), |index| {
            self.at(&from_fn(|axis| maps[axis].0 + maps[axis].1 * nodes(axis)[index[axis]]))
        })
    }

    pub fn fits(&self, mesh: &Mesh) -> Fits {
        let cells: Index = mesh.shape();
        let shape: Index = from_fn(|axis| if self.uses(axis) { cells[axis] } else { 1 });
        Fits { shape, fits: indices(shape).map(|cell| self.fit(&mesh.block(cell))).collect() }
    }

    /// No axis of the block that the function uses may be a point.
    pub fn fit(&self, block: &Block) -> Fit {
        match self.axes.len() {
            0 => Fit { polynomial: self.range(block).into(), causes: [0.0; AXES] },
            1 => self.fit_in::<1>(block),
            2 => self.fit_in::<2>(block),
            3 => self.fit_in::<3>(block),
            _ => self.fit_in::<AXES>(block),
        }
    }

    /// The polynomial through seven Gauss nodes to a side, or else the middle of the range.
    fn fit_in<const D: usize>(&self, block: &Block) -> Fit {
        let axes: [Axis; D] = from_fn(|k| Axis::from(<(f64, f64)>::from(block[self.axes[k]])));
        let sides: [Side; D] = axes.map(|axis| axis.side((0.0, 1.0)));
        let nodes: [[f64; TERMS]; D] = from_fn(|k| axes[k].nodes(UNIT, &sides[k]));
        let enclosure: Enclosure<D> = self.program.enclose(&sides);
        let shape: Index = from_fn(|axis| if self.uses(axis) { TERMS } else { 1 });
        let mut terms = Array::from_fn(shape, |index| {
            self.program.at(&from_fn::<f64, D, _>(|k| nodes[k][index[self.axes[k]]]))
        });
        // With the middle taken out, rounding is relative to the variation.
        let middle: f64 = terms.entries[terms.entries.len() / 2];
        terms.entries.iter_mut().for_each(|value| *value -= middle);
        let variation: f64 =
            terms.entries.iter().fold(0.0, |most, value| raised(value.abs()).max(most));
        terms = self.axes.iter().fold(terms, |terms, &axis| terms.along(axis, &TO_SERIES));
        terms.entries[0] += middle;
        let amplified: f64 = LEBESGUE.powi(D as i32 - 1);
        let mut causes: [f64; AXES] = [0.0; AXES];
        for (&axis, derivative) in self.axes.iter().zip(enclosure.derivatives) {
            causes[axis] = amplified * derivative * (NODAL_SUP / NODAL_NORM);
        }
        let [rough, noise] = [enclosure.roughness, enclosure.rounding]
            .map(|twice| 0.5 * twice * (1.0 + amplified * LEBESGUE));
        let noise: f64 = noise
            + rounding(variation * SERIES_NORM.powi(D as i32), D * SERIES_ROUNDINGS + 1)
            + rounding(terms.entries[0].abs(), 1);
        let radius: f64 = raised(causes.iter().sum::<f64>() + rough + noise);
        let mut polynomial = Polynomial { terms, radius };
        let is_defined: bool = enclosure.validity != Validity::Nowhere && variation.is_finite();
        let range: Interval = if is_defined { enclosure.range } else { Interval::ENTIRE };
        let slopes: [f64; AXES] = from_fn(|axis| match self.uses(axis) {
            true => polynomial.slope(axis).min(1e300) + 1e-3 * variation.min(1e300) + 1e-300,
            false => 0.0,
        });
        let mut rough: f64 = rough;
        if !is_defined || range.ball().1 <= radius {
            polynomial = range.into();
            causes = [0.0; AXES];
            rough = if polynomial.radius > noise { polynomial.radius } else { 0.0 };
            rough = if is_defined { rough } else { f64::INFINITY };
        }
        // What is not smooth is put down to the axes along which the values change.
        for (cause, slope) in causes.iter_mut().zip(slopes) {
            *cause += rough.min(1e300) * (slope / slopes.iter().sum::<f64>());
        }
        Fit { polynomial: polynomial.trimmed(), causes }
    }
}
