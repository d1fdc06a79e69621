//! A flux through a wall as a source: a point mass in that dimension, times a function of the others.
//!
//! The function is approximated in L2 like any source, with a bubble in place of the point mass.

use ndarray::{Axis, aview1};

use super::monitor::Monitor;
use super::product::coarsened;
use super::terms::Terms;
use super::{Data, Survey};
use crate::basis::{Basis, Cell, Expansion, ORDER, Piecewise};
use crate::cluster::Crew;
use crate::formula::{Formula, Step};
use crate::interpolation::cells::{self, UNIT};
use crate::interpolation::scale::rounding;
use crate::linalg::{Matrix, product, symmetric_eigen};
use crate::number::{Ball, Magnitude, Upper};
use crate::problem::{Flux, Term};
use crate::spacetime::{Fault, Model, Window};
use crate::tensor::{Node, Tensor, transform_children};

/// The parts of a wall's budget for the function, for its coefficients that are dropped, and for
/// the point mass.
const SHARES: [f64; 3] = [0.2, 0.35, 0.4];

/// The sources on all walls.
pub struct Fluxes {
    /// Measures the errors of sources in L2.
    in_l2: Model,
    walls: Vec<(usize, usize, Data)>,
    /// Of one wall over all time, in the dual norm.
    budget: f64,
    /// The finest level at free ends of the only function that the fluxes will meet, if there is one.
    test_level: Option<u32>,
}

impl Data {
    /// From now on its errors hold only against functions that have no finer wavelet at a free end. The
    /// rest of a point mass is orthogonal to them, however large it is in the dual norm.
    pub fn serve_only(&mut self, level: u32) {
        if let Some(fluxes) = &mut self.fluxes
            && fluxes.test_level.replace(level) != Some(level)
        {
            self.windows.clear();
        }
    }
}

/// The flux times `√30 ξ (1 - ξ)`, which has norm one and lies in every basis with an end.
pub fn terms(
    model: &Model,
    Flux { mode, terms, .. }: &Flux,
    monitor: &Monitor,
) -> Result<Terms, Fault> {
    let (start, end) = model.domain[*mode];
    let from = |wall: f64| (Formula::from(Step::X) - wall) / (Formula::from(end) - start);
    let with_bubble = |term: &Term| {
        // A point mass on the box is one on the unit interval over the side's length.
        let mut term = Term { weight: term.weight / (Ball::from(end) - start), ..term.clone() };
        term.factors[*mode] =
            term.time.with_program((from(start) * from(end) * -30f64.sqrt()).program());
        term
    };
    Terms::of(model, &[], &terms.iter().map(with_bubble).collect::<Vec<Term>>(), monitor)
}

impl Survey {
    /// About the dual norm of all fluxes, and their motion.
    pub(super) fn of_fluxes(
        model: &Model,
        monitor: &Monitor,
        crew: Crew,
    ) -> Result<Vec<(Magnitude, f64)>, Fault> {
        let of_flux = |flux: &Flux| {
            let ([in_l2, _], motion) =
                super::survey::survey_source(model, &terms(model, flux, monitor)?, monitor, crew)?;
            Ok((in_l2 * (0.5 * model.mass_norm(flux.mode, 0.0)).into(), motion))
        };
        model.inputs.fluxes.iter().map(of_flux).collect()
    }
}

impl Fluxes {
    /// Aims at errors that add up to at most `budget`.
    pub fn new(
        model: &Model,
        exponent: i64,
        time_level: u32,
        budget: f64,
        monitor: &Monitor,
    ) -> Result<Fluxes, Fault> {
        let (fluxes, in_l2) = (&model.inputs.fluxes, model.measuring_in_l2());
        let budget: f64 = budget / fluxes.len() as f64;
        let mut walls: Vec<(usize, usize, Data)> = Vec::new();
        for flux in fluxes {
            let (monitor, accuracy) =
                (Monitor::new(&monitor.halt), SHARES[0] * budget / model.mass_norm(flux.mode, 0.0));
            let terms: Terms = terms(&in_l2, flux, &monitor)?;
            if terms.has_source() {
                let data = Data::of_terms(&in_l2, terms, exponent, time_level, accuracy, monitor)?;
                walls.push((flux.mode, flux.side, data));
            }
        }
        Ok(Fluxes { in_l2, walls, budget, test_level: None })
    }

    pub fn is_empty(&self) -> bool {
        self.walls.is_empty()
    }

    pub fn data(&self) -> impl Iterator<Item = &Data> {
        self.walls.iter().map(|(.., data)| data)
    }

    pub fn data_mut(&mut self) -> impl Iterator<Item = &mut Data> {
        self.walls.iter_mut().map(|(.., data)| data)
    }

    /// Each wall's source on a time cell, with its error in [`super::ErrorNorm::dual`].
    pub fn windows(&self, model: &Model, cell: Cell) -> Result<Vec<Window>, Fault> {
        let budget: f64 = self.budget * cells::width(cell).sqrt();
        let window = |&(mode, side, ref data): &(usize, usize, Data)| {
            let Window { time, mut tensor, error } = data.build(&self.in_l2, cell.position)?;
            let (basis, leaf) = (model.basis(mode), model.tree.leaf(mode));
            // The exact function is a multiple of the bubble, so this projection adds no error.
            let bubble: Matrix = basis.coefficients(&bubble(), &tensor.labels[mode]);
            (tensor.frames[leaf], tensor.labels[mode]) =
                (product(bubble.t(), tensor.frames[leaf].view()), vec![0]);
            tensor.orthogonalise()?;
            let weight = |other: usize, index| {
                let stiffness: f64 = model.diffusion[other] * model.basis(other).stiffness(index);
                model.mass_norm(mode, if other == mode { 0.0 } else { stiffness })
            };
            let (mut tensor, dropped) = coarsened(&tensor, weight, SHARES[1] * budget)?;
            let slope: f64 = model.spectrum.0 * model.riesz.0 * model.diffusion[mode];
            let size: f64 = tensor.norm() / slope.sqrt();
            let Expansion { indices, coefficients, remainder } = match self.test_level {
                Some(level) => basis.point_mass_down_to(side, level),
                None => basis.point_mass(side, SHARES[2] * budget / size),
            };
            let error: Upper = (rounding(4) * tensor.norm() + error) * model.mass_norm(mode, 0.0)
                + dropped
                + Upper::from(size) * remainder;
            (tensor.frames[leaf], tensor.labels[mode]) =
                (product(coefficients.view(), tensor.frames[leaf].view()), indices);
            tensor.orthogonalise()?;
            Ok(Window {
                time,
                tensor,
                error: (error * Upper::from(model.least_eigenvalue).sqrt()).to_f64(),
            })
        };
        self.walls.iter().map(window).collect()
    }
}

/// `√30 ξ (1 - ξ)` in Legendre polynomials.
fn bubble() -> Piecewise {
    let series = |(degree, _): (usize, usize)| {
        [5.0_f64, 0.0, -1.0]
            .get(degree)
            .map_or(0.0, |square| (square.abs() / 6.0).sqrt().copysign(*square))
    };
    Piecewise { cells: vec![UNIT], coefficients: Matrix::from_shape_fn((ORDER, 1), series) }
}

/// Rotates each frame to a diagonal stiffness. A point mass is far larger in L2 than in the dual
/// norm, and directions that mix it with smooth ones would cancel in the bound.
pub fn separate_masses(model: &Model, tensor: &mut Tensor) -> Result<(), Fault> {
    let mut below: Vec<(Matrix, Vec<f64>)> = Vec::new();
    for (kind, frame) in model.tree.nodes().iter().zip(&mut tensor.frames) {
        let rows: Vec<f64> = match *kind {
            Node::Leaf(mode) => {
                let basis: Basis = model.basis(mode);
                tensor.labels[mode].iter().map(|&index| basis.stiffness(index)).collect()
            }
            Node::Inner(left, right) => {
                *frame = transform_children(frame, below[left].0.t(), below[right].0.t());
                below[left]
                    .1
                    .iter()
                    .flat_map(|a| below[right].1.iter().map(move |b| a + b))
                    .collect()
            }
        };
        let weighted: Matrix = &*frame * &aview1(&rows).insert_axis(Axis(1));
        let (values, rotation) = symmetric_eigen(product(frame.t(), weighted.view()).view())?;
        *frame = product(frame.view(), rotation.view());
        below.push((rotation, values));
    }
    tensor.top = product(tensor.top.view(), below[model.tree.root()].0.view());
    Ok(())
}
