//! By how much a spline misses its equation: in the cells, on the walls and at the start of a stage.

use std::array::from_fn;

use rayon::prelude::*;

use super::array::{AXES, Index, SPACE, TIME, position};
use super::element::{Degrees, Element};
use super::equation::Principle;
use super::function::{Fit, Fits, Function};
use super::mesh::{Mesh, Piece, Space};
use super::operator::{Condition, Face, Operator, Term, orders};
use super::polynomial::{Polynomial, raised};
use super::system::CELLS_TO_A_TASK;
use super::transfer::Overlap;
use crate::linalg::Matrix;

/// A series below so many times its rounding error says nothing about the mesh.
const NOISE: f64 = 2.0;

/// A function that ought to vanish, with the parts of its radius that come from fits.
pub type Residual = Fit;

#[derive(Clone, Copy, Default)]
pub struct Misfit {
    /// At least the largest size, and the mean size.
    pub most: f64,
    pub mean: f64,
    /// A guess at the shares that finer cells along each axis would remove.
    pub shares: [f64; AXES],
}

/// The residual on a cell, as a function of space times the element's pulse in time, and a rest.
/// The pulse is far smaller in the mean than at its peak.
#[derive(Clone, Copy, Default)]
pub struct CellMisfit {
    /// Of that function, times the pulse's mean size.
    pub pulse: Misfit,
    pub rest: Misfit,
    /// At least the error on the cell, from the sizes of the solution and the approximation alone.
    pub ceiling: f64,
}

/// All misfits of a stage's approximation.
pub struct Misfits {
    pub cells: Vec<CellMisfit>,
    /// In the order of [`Operator::all_faces`].
    pub faces: Vec<(Face, Misfit)>,
    /// One for each overlap.
    pub starts: Vec<Misfit>,
}

/// An operator with its coefficients fitted to a mesh.
pub struct Fitted<'a> {
    pub operator: &'a Operator,
    pub space: &'a Space<'a>,
    coefficients: Vec<Fits>,
}

impl Residual {
    fn exact(polynomial: Polynomial) -> Residual {
        Residual { polynomial, causes: [0.0; AXES] }
    }

    fn plus_product(self, coefficient: &Fit, derivative: &Polynomial) -> Residual {
        let size: f64 = derivative.norm();
        Residual {
            polynomial: self.polynomial.plus(1.0, &coefficient.polynomial.times(derivative)),
            causes: from_fn(|axis| self.causes[axis] + size * coefficient.causes[axis]),
        }
    }

    pub fn minus(self, other: &Fit) -> Residual {
        Residual {
            polynomial: self.polynomial.plus(-1.0, &other.polynomial),
            causes: from_fn(|axis| self.causes[axis] + other.causes[axis]),
        }
    }

    pub fn misfit(&self, degrees: Degrees) -> Misfit {
        let (most, mean) = (self.polynomial.most(), self.polynomial.mean_size());
        Misfit { most, mean, shares: self.shares(degrees) }
    }

    /// Takes out the multiple of the element's pulse that the series holds, and returns its misfit.
    pub fn take_pulse(&mut self, element: &Element) -> Misfit {
        let Polynomial { terms, radius } = &self.polynomial;
        let pick = |(_, k): (usize, usize)| f64::from(k == element.degrees.time);
        let terms = terms.along(TIME, &Matrix::from_shape_fn((1, terms.shape[TIME]), pick));
        let noise: f64 = radius - self.causes.iter().sum::<f64>();
        let factor = Polynomial { terms, radius: 0.0 };
        let [most, mean] =
            [factor.most(), factor.mean_size()].map(|size| raised(size * element.pulse_mean));
        let shares: [f64; AXES] = from_fn(|axis| f64::from(axis == TIME && most > NOISE * noise));
        self.polynomial = self.polynomial.clone().plus(-1.0, &element.pulse.times(&factor));
        Misfit { most, mean, shares }
    }

    /// The error along an axis shows in high degrees along it.
    pub fn shares(&self, degrees: Degrees) -> [f64; AXES] {
        let Polynomial { terms, radius } = &self.polynomial;
        let (norm, fitted) = (self.polynomial.norm(), self.causes.iter().sum::<f64>());
        if !(norm + radius).is_finite() {
            let is_wild = |axis: usize| raised(self.causes[axis]) >= 1e-3 * fitted.min(1e290);
            return from_fn(|axis| f64::from(is_wild(axis)));
        }
        let mut guesses: [f64; AXES] = [0.0; AXES];
        if norm > NOISE * (radius - fitted) {
            let high =
                |(k, size): (usize, f64)| size * (k as f64 / degrees.space as f64).min(1.0).powi(6);
            for (axis, guess) in guesses[..SPACE].iter_mut().enumerate() {
                *guess =
                    3.0 * terms.sizes_along(axis).into_iter().enumerate().map(high).sum::<f64>();
            }
            guesses[TIME] = 2.0 * terms.sizes_along(TIME).iter().skip(degrees.time).sum::<f64>();
        }
        let guessed: f64 = guesses.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        from_fn(|axis| (norm * (guesses[axis] / guessed) + self.causes[axis]) / (norm + radius))
    }
}

impl<'a> Fitted<'a> {
    pub fn new(operator: &'a Operator, space: &'a Space<'a>) -> Fitted<'a> {
        let lasts: bool = space.mesh.duration() > 0.0;
        let terms = operator.terms.iter().filter(|_| lasts);
        Fitted {
            operator,
            space,
            coefficients: terms.map(|it| it.coefficient.fits(space.mesh)).collect(),
        }
    }

    /// The faces that have a condition, unless the stage takes no time.
    pub fn faces(&self) -> Vec<Face> {
        let mesh: &Mesh = self.space.mesh;
        if mesh.duration() > 0.0 { self.operator.all_faces(mesh) } else { Vec::new() }
    }

    /// The fit of the reaction on a cell.
    pub fn reaction(&self, cell: Index) -> Option<&Fit> {
        let mut terms = self.operator.terms.iter().zip(&self.coefficients);
        terms.find(|(term, _)| term.orders == [0; AXES]).map(|(_, fits)| fits.on(cell))
    }

    /// ∂t + L of a spline on a cell.
    pub fn apply(&self, piece: &Piece, cell: Index) -> Residual {
        if self.space.mesh.duration() == 0.0 || piece.is_zero() {
            return Residual::exact(Polynomial::constant(0.0));
        }
        let terms = self.operator.terms.iter().zip(&self.coefficients);
        terms.fold(Residual::exact(piece.derivative(orders(&[TIME]))), |sum, (term, fits)| {
            sum.plus_product(fits.on(cell), &piece.derivative(term.orders))
        })
    }

    /// A function on a face, as the limit from within its cell.
    fn on_face(&self, function: &Function, face: Face) -> Fit {
        let fit: Fit = function.fit(&self.space.mesh.block(face.cell));
        Fit { polynomial: fit.polynomial.at(face.axis, face.normal()), ..fit }
    }

    /// The left side of a face's condition, for `constant` plus a spline. What flows out through one side of
    /// an interface or a seam ought to flow in through the other, and each side counts half of the sum.
    pub fn apply_on_face(&self, constant: f64, coefficients: &[f64], face: Face) -> Residual {
        let near: Residual = self.on_one_side(constant, coefficients, face);
        let Some(opposite) = face.opposite(self.space.mesh) else { return near };
        let far: Residual = self.on_one_side(constant, coefficients, opposite);
        Residual {
            polynomial: Polynomial::constant(0.0)
                .plus(0.5, &near.polynomial)
                .plus(0.5, &far.polynomial),
            causes: from_fn(|axis| near.causes[axis].midpoint(far.causes[axis])),
        }
    }

    fn on_one_side(&self, constant: f64, coefficients: &[f64], face: Face) -> Residual {
        let piece: Piece = self.space.piece(coefficients, face.cell);
        let derivative = |orders: Index| {
            let found: Polynomial = piece.derivative(orders).at(face.axis, face.normal());
            if orders == [0; AXES] {
                found.plus(constant, &Polynomial::constant(1.0))
            } else {
                found
            }
        };
        let Condition::Flux { terms, .. } = self.operator.condition(face) else {
            return Residual::exact(derivative([0; AXES]));
        };
        terms.iter().fold(Residual::exact(Polynomial::constant(0.0)), |sum, term: &Term| {
            sum.plus_product(&self.on_face(&term.coefficient, face), &derivative(term.orders))
        })
    }

    /// On a cut this is the outward derivative times the diffusion, by which a density leaks.
    fn on_wall(&self, coefficients: &[f64], face: Face) -> Residual {
        match self.operator.condition(face) {
            Condition::Value(data) | Condition::Flux { flux: data, .. } => {
                self.apply_on_face(0.0, coefficients, face).minus(&self.on_face(data, face))
            }
            Condition::Cut | Condition::Free => {
                let slope: Polynomial =
                    self.space.piece(coefficients, face.cell).derivative(orders(&[face.axis]));
                let across =
                    self.operator.terms.iter().filter(|it| it.orders == orders(&[face.axis; 2]));
                across.fold(Residual::exact(Polynomial::constant(0.0)), |sum, term| {
                    sum.plus_product(
                        &self.on_face(&term.coefficient, face),
                        &slope.at(face.axis, face.normal()),
                    )
                })
            }
        }
    }

    pub fn misfits(
        &self,
        coefficients: &[f64],
        overlaps: &[Overlap],
        principle: Principle,
    ) -> Misfits {
        let mesh: &Mesh = self.space.mesh;
        let source: Option<Fits> = (mesh.duration() > 0.0).then(|| self.operator.source.fits(mesh));
        let on_cell = |cell: Index| {
            let piece: Piece = self.space.piece(coefficients, cell);
            let mut residual =
                source.iter().fold(self.apply(&piece, cell), |sum, it| sum.minus(it.on(cell)));
            let pulse: Misfit = residual.take_pulse(self.space.element);
            let value: Polynomial = piece.value();
            let solution = self
                .operator
                .ceiling
                .as_ref()
                .map(|ceiling| ceiling.range(&mesh.block(cell)).most());
            let ceiling: f64 = raised(solution.unwrap_or(f64::INFINITY) + value.most());
            (
                CellMisfit { pulse, rest: residual.misfit(mesh.degrees), ceiling },
                value.at(TIME, -1.0),
            )
        };
        let (cells, firsts): (Vec<CellMisfit>, Vec<Polynomial>) =
            mesh.cells().into_par_iter().with_min_len(CELLS_TO_A_TASK).map(on_cell).unzip();
        let at_start = |overlap: &Overlap| {
            let place: usize = position(mesh.shape(), overlap.cell);
            let first: Polynomial = firsts[place].within(&mesh.block(overlap.cell), &overlap.block);
            let misfit: Misfit = Residual::exact(first).minus(&overlap.value).misfit(mesh.degrees);
            misfit.beside(&cells[place].pulse, mesh)
        };
        let on_face = |face: Face| match (self.operator.condition(face), principle) {
            // Of the solution on a cut, only its size is known.
            (Condition::Cut, Principle::Maximum) => {
                let most: f64 = cells[position(mesh.shape(), face.cell)].ceiling;
                (face, Misfit { most, mean: most, shares: [0.0; AXES] })
            }
            _ => (face, self.on_wall(coefficients, face).misfit(mesh.degrees)),
        };
        Misfits {
            faces: self.faces().into_iter().map(on_face).collect(),
            starts: overlaps.par_iter().with_min_len(CELLS_TO_A_TASK).map(at_start).collect(),
            cells,
        }
    }
}

impl Misfit {
    /// This misfit at the start, with the share moved to the time that the step's own jump explains.
    /// That jump is a little less than the `pulse` of the cell over the stage.
    pub fn beside(mut self, pulse: &Misfit, mesh: &Mesh) -> Misfit {
        let jump: f64 = pulse.most * pulse.shares[TIME] * mesh.duration();
        let share: f64 = if jump < self.most { jump / self.most } else { f64::from(jump > 0.0) };
        self.shares = self.shares.map(|of_space| of_space * (1.0 - share));
        self.shares[TIME] = share;
        self
    }
}
