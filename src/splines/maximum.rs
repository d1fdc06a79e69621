//! The pointwise bound |u - w| ≤ θ W, by the maximum principle. `docs/proofs/maximum.md` has the proof.
//!
//! The weight W is one plus any spline and barriers, as long as it is positive. This file finds how far the
//! factor θ must grow over a stage.

use rayon::prelude::*;

use super::array::{AXES, Index, TIME, position};
use super::barrier::{self, Barrier};
use super::function::Fit;
use super::mesh::{Block, Mesh, Piece};
use super::misfit::{CellMisfit, Fitted, Misfit, Misfits};
use super::operator::{Condition, Face};
use super::polynomial::{Polynomial, raised};
use super::system::CELLS_TO_A_TASK;
use super::transfer::Overlap;
use crate::number::{Interval, Upper};

/// Lower bounds of the weight and of something that ought not to be negative, on a part of the stage.
#[derive(Clone, Copy)]
pub struct Margin {
    pub weight: f64,
    /// On a cell (∂t + L) W; on a face the left side of its condition; at the start W less the old one.
    pub surplus: f64,
    /// Where the surplus, or else the weight, is poorly resolved.
    pub shares: [f64; AXES],
}

/// In the order of the [`Misfits`].
pub struct Margins {
    pub cells: Vec<Margin>,
    /// What the surplus of each cell leaves out.
    pub pulses: Vec<Misfit>,
    pub faces: Vec<Margin>,
    pub starts: Vec<Margin>,
}

fn plus_one(excess: Polynomial) -> Polynomial {
    excess.plus(1.0, &Polynomial::constant(1.0))
}

fn rough(polynomial: Polynomial) -> Fit {
    Fit { polynomial, causes: [0.0; AXES] }
}

/// At least `(size - factor * surplus)⁺ / weight`.
pub fn shortfall(size: f64, factor: f64, margin: &Margin) -> f64 {
    let is_known: bool = size.is_finite() && factor.is_finite() && margin.surplus.is_finite();
    if !(is_known && margin.weight > 0.0) {
        return f64::INFINITY;
    }
    let lack: Interval = Interval::from(size) - Interval::from(factor) * margin.surplus.into();
    raised(lack.high.max(0.0) / margin.weight)
}

impl Margins {
    /// `excess` has the coefficients of the weight less one, or none if that is zero.
    pub fn new(fitted: &Fitted, excess: &[f64], overlaps: &[Overlap], is_first: bool) -> Margins {
        let (space, mesh) = (fitted.space, fitted.space.mesh);
        let zeros: Vec<f64> =
            vec![0.0; if excess.is_empty() { space.counts.iter().product() } else { 0 }];
        let excess: &[f64] = if excess.is_empty() { &zeros } else { excess };
        let on_cell = |cell: Index| {
            let reaction: Option<&Fit> = fitted.reaction(cell);
            let of_one: f64 = reaction.map_or(0.0, |fit| {
                let typed = fitted.operator.reaction().map(|it| it.range(&mesh.block(cell)).low);
                fit.polynomial.range().low.max(typed.unwrap_or(0.0))
            });
            let piece: Piece = space.piece(excess, cell);
            if piece.is_zero() {
                return (
                    (
                        Margin { weight: 1.0, surplus: of_one, shares: [0.0; AXES] },
                        Misfit::default(),
                    ),
                    None,
                );
            }
            let (value, mut image) = (plus_one(piece.value()), fitted.apply(&piece, cell));
            let pulse: Misfit = image.take_pulse(space.element);
            let mut surplus: f64 = sum_below(image.polynomial.least(), of_one);
            if let Some(reaction) = reaction.filter(|_| surplus < 0.0) {
                surplus =
                    surplus.max(image.polynomial.clone().plus(1.0, &reaction.polynomial).least());
            }
            let (weight, first) = (value.least(), value.at(TIME, -1.0));
            let shares = if weight > 0.0 { image } else { rough(value) }.shares(mesh.degrees);
            ((Margin { weight, surplus, shares }, pulse), Some(first))
        };
        let ((cells, pulses), firsts): ((Vec<Margin>, Vec<Misfit>), Vec<_>) =
            mesh.cells().into_par_iter().with_min_len(CELLS_TO_A_TASK).map(on_cell).unzip();
        let at_start = |overlap: &Overlap| {
            let place: usize = position(mesh.shape(), overlap.cell);
            let new: Polynomial = match &firsts[place] {
                Some(first) => first.within(&mesh.block(overlap.cell), &overlap.block),
                None => Polynomial::constant(1.0),
            };
            let weight: f64 = new.least().max(cells[place].weight);
            if is_first {
                return Margin { weight, surplus: weight, shares: rough(new).shares(mesh.degrees) };
            }
            if firsts[place].is_none() && overlap.excess.is_none() {
                return Margin { weight, surplus: 0.0, shares: [0.0; AXES] };
            }
            let old: Polynomial =
                plus_one(overlap.excess.clone().unwrap_or(Polynomial::constant(0.0)));
            let gain: Fit = rough(new.plus(-1.0, &old));
            let surplus: f64 = gain.polynomial.least();
            let loss = Misfit { most: -surplus, mean: 0.0, shares: gain.shares(mesh.degrees) };
            Margin { weight, surplus, shares: loss.beside(&pulses[place], mesh).shares }
        };
        let on_face = |face: Face| {
            let image: Fit = fitted.apply_on_face(1.0, excess, face);
            let surplus: f64 = image.polynomial.least();
            Margin { weight: surplus, surplus, shares: image.shares(mesh.degrees) }
        };
        let starts = overlaps.par_iter().with_min_len(CELLS_TO_A_TASK).map(at_start).collect();
        Margins { faces: fitted.faces().into_iter().map(on_face).collect(), starts, cells, pulses }
    }

    /// Those of the weight plus barriers, which are supersolutions and go on from stage to stage.
    pub fn with_barriers(
        mut self,
        barriers: &[Barrier],
        fitted: &Fitted,
        overlaps: &[Overlap],
        is_first: bool,
    ) -> Margins {
        if barriers.is_empty() {
            return self;
        }
        let mesh: &Mesh = fitted.space.mesh;
        let raise = |margin: &mut Margin, block: &Block, is_surplus: bool| {
            margin.weight = sum_below(margin.weight, barrier::least(barriers, block));
            margin.surplus = if is_surplus { margin.weight } else { margin.surplus };
        };
        for (margin, cell) in self.cells.iter_mut().zip(mesh.cells()) {
            raise(margin, &mesh.block(cell), false);
        }
        for (margin, overlap) in self.starts.iter_mut().zip(overlaps) {
            raise(margin, &overlap.block, is_first);
        }
        for (margin, face) in self.faces.iter_mut().zip(fitted.faces()) {
            if !matches!(fitted.operator.condition(face), Condition::Flux { .. }) {
                raise(margin, &face.block(mesh), true);
            }
        }
        self
    }
}

fn sum_below(a: f64, b: f64) -> f64 {
    if a.is_finite() && b.is_finite() {
        (Interval::from(a) + b.into()).low
    } else {
        f64::NEG_INFINITY
    }
}

/// A part of a stage on which the maximum principle asks something of the factor.
pub struct Demand<'a> {
    pub cell: Index,
    pub misfit: &'a Misfit,
    pub margin: &'a Margin,
}

/// All of them. A cell on which the bound exceeds the error's ceiling has none.
#[derive(Default)]
pub struct Demands<'a> {
    pub starts: Vec<Demand<'a>>,
    pub faces: Vec<(Face, Demand<'a>)>,
    /// With the rest of the residual, and the pulses of the approximation and of the weight.
    pub cells: Vec<(Demand<'a>, [&'a Misfit; 2])>,
}

impl<'a> Demands<'a> {
    /// The factor is at least `before`.
    pub fn new(
        before: f64,
        mesh: &Mesh,
        overlaps: &[Overlap],
        misfits: &'a Misfits,
        margins: &'a Margins,
    ) -> Demands<'a> {
        let demand = |cell: Index, misfit: &'a Misfit, margin: &'a Margin| {
            let place: usize = position(mesh.shape(), cell);
            let is_covered: bool =
                raised(misfits.cells[place].ceiling) < before * margins.cells[place].weight;
            (!is_covered).then_some(Demand { cell, misfit, margin })
        };
        let starts = overlaps.iter().zip(&misfits.starts).zip(&margins.starts);
        let faces = misfits.faces.iter().zip(&margins.faces);
        let on_cell = |(place, cell): (usize, Index)| {
            let CellMisfit { pulse, rest, .. } = &misfits.cells[place];
            Some((demand(cell, rest, &margins.cells[place])?, [pulse, &margins.pulses[place]]))
        };
        Demands {
            starts: starts
                .filter_map(|((overlap, misfit), margin)| demand(overlap.cell, misfit, margin))
                .collect(),
            faces: faces
                .filter_map(|((face, misfit), margin)| {
                    Some((*face, demand(face.cell, misfit, margin)?))
                })
                .collect(),
            cells: mesh.cells().into_iter().enumerate().filter_map(on_cell).collect(),
        }
    }

    /// A factor that holds throughout a stage, given one that held just before it.
    pub fn factor_after(&self, before: f64, mesh: &Mesh) -> f64 {
        fn largest<T>(all: &[T], part: impl Fn(&T) -> f64) -> f64 {
            all.iter().map(|it| raised(part(it))).fold(0.0, f64::max)
        }
        let on_face =
            |(_, demand): &(Face, Demand)| shortfall(demand.misfit.most, 0.0, demand.margin);
        let jump: f64 = largest(&self.starts, |it| shortfall(it.misfit.most, before, it.margin));
        let first: f64 = raised(before + jump).max(largest(&self.faces, on_face));
        let rate: f64 = largest(&self.cells, |(it, _)| shortfall(it.misfit.most, first, it.margin))
            + largest(&self.cells, |(it, pulses)| {
                shortfall(pulses[0].most + first * pulses[1].most, 0.0, it.margin)
            });
        let growth: f64 = largest(&self.cells, |(it, _)| shortfall(0.0, 1.0, it.margin))
            + largest(&self.cells, |(it, pulses)| shortfall(pulses[1].most, 0.0, it.margin));
        raised(
            first
                + rate
                    * mesh.duration()
                    * Upper::exp(raised(growth * mesh.duration()).min(1e4)).to_f64(),
        )
    }
}
