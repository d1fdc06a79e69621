//! A moving source on one time cell, and the error of interpolating it at the Gauss nodes in time.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::cells::{self, GAUSS, TERMS, UNIT, width};
use super::curve::{Curve, rejection};
use super::estimate::{UNBOUNDED, singular_norm};
use super::fit::{Fit, Goal, Pieces};
use super::monitor::Monitor;
use super::piece::Piece;
use super::scale::{magnitude_norm, power};
use super::strip::Strip;
use super::telescope::{ProductBounds, SliceFactor};
use super::terms::{MovingFactor, MovingTerm};
use super::try_all;
use crate::basis::Cell;
use crate::number::{Magnitude, Upper};
use crate::spacetime::{Fault, Model};
use crate::wording::excerpt;

/// The relative error of the first fits, shared among the moving modes.
const FIRST_FIT: f64 = 0.1;
/// The part of a slice's budget for the fits.
const FIT_SHARE: f64 = 0.4;

/// A fit with more cells than this follows features that may have moved on, and is not inherited.
const MAX_INHERITED: usize = 32;

/// What the slices of one term share.
pub struct Slicer<'a> {
    pub model: &'a Model,
    pub term: &'a MovingTerm,
    /// The number that multiplies the time factor and the moving factors.
    pub weight: Magnitude,
    /// The error allowed on a time cell of a given width, and on all of them together. Without it,
    /// slices only resolve each factor roughly, and their errors leave out the interpolation of `P`.
    pub budget: Option<(f64, f64)>,
    pub monitor: &'a Monitor,
}

#[derive(Serialize, Deserialize)]
pub struct Slice {
    pub cell: Cell,
    /// The time factor's fit at the Gauss nodes.
    pub time_factor: [f64; TERMS],
    /// Per moving factor, the cells in space from which the fits of the slice's halves start.
    partitions: Vec<Vec<Cell>>,
    /// Per moving factor; none if the slice is approximated by zero, or another rank has made it.
    #[serde(skip)]
    pub fits: Vec<(Fit, SliceFactor)>,
    /// The L2 norm of the approximation, and at least its error.
    pub norm: Magnitude,
    pub error: Upper,
    /// Whether halving the cell can reduce the error.
    pub open: bool,
    /// Whether estimates take the place of infinite errors.
    pub estimating: bool,
    /// The most cells that a moving factor took.
    pub work: usize,
}

impl Slicer<'_> {
    pub fn moving_modes(&self) -> usize {
        self.term.moving_factors.iter().map(|moving_factor| moving_factor.modes.len()).sum()
    }

    /// The budget of a cell. Short ones get more than their share of time, as there are few.
    pub fn allowance(&self, cell: Cell) -> Option<f64> {
        let (whole, budget) = self.budget?;
        Some(budget * (width(cell) / whole).sqrt().max(1.0 / 32.0))
    }

    /// The fits start from the cells of the `parent`, which covers this slice.
    pub fn slice(
        &self,
        cell: Cell,
        parent: Option<&Slice>,
        estimating: bool,
    ) -> Result<Slice, Fault> {
        let MovingTerm { time_factor, moving_factors, .. } = self.term;
        let piece: Piece = time_factor.piece(cell, self.monitor)?;
        let mut slice = Slice {
            cell,
            time_factor: std::array::from_fn(|node| piece.value(GAUSS.nodes[node])),
            partitions: Vec::new(),
            fits: Vec::new(),
            norm: 0.0.into(),
            error: 0.0.into(),
            open: false,
            estimating,
            work: 0,
        };
        if piece.error == 0.0 {
            return Ok(slice);
        }
        let complete = |strip: &Strip, moving_factor: &MovingFactor, mut fit: Fit| {
            if estimating && fit.error.is_infinite() {
                fit = strip.estimate(fit, self.monitor)?;
            }
            let factor: SliceFactor = SliceFactor::of_moving(self.model, moving_factor, &fit);
            Ok((fit, factor))
        };
        let modes: f64 = self.moving_modes() as f64;
        let strips: Vec<Strip> = moving_factors
            .iter()
            .map(|moving_factor| Strip::new(moving_factor, time_factor.axis, cell))
            .collect();
        slice.fits = try_all(0..moving_factors.len(), |k| {
            let inherited: Option<&Vec<Cell>> = parent.and_then(|parent| parent.partitions.get(k));
            let cells: &[Cell] = inherited.map_or(&[UNIT], Vec::as_slice);
            let goal = Goal::relative(FIRST_FIT / modes);
            complete(&strips[k], &moving_factors[k], strips[k].fit(cells, goal, self.monitor)?)
        })?;
        let (mut size, interpolation) = self.measure(&mut slice, &piece)?;
        // A slice that alone exceeds the whole budget by its interpolation is halved in any case.
        if let (Some(allowance), Some((_, budget))) = (self.allowance(cell), self.budget)
            && slice.error.to_f64() > allowance
            && size.to_f64() * interpolation <= budget
        {
            let relative: f64 = FIT_SHARE * (allowance / size.to_f64()).max(interpolation) / modes;
            slice.fits = try_all(
                std::mem::take(&mut slice.fits).into_par_iter().enumerate(),
                |(k, (fit, factor))| {
                    let goal = Goal::absolute(relative * factor.sup_norm);
                    complete(
                        &strips[k],
                        &moving_factors[k],
                        strips[k].refine(fit, goal, self.monitor)?,
                    )
                },
            )?;
            size = self.measure(&mut slice, &piece)?.0;
        }
        slice.work = slice.fits.iter().map(|(fit, _)| fit.pieces.len()).max().unwrap_or(0);
        if size <= slice.error {
            (slice.fits, slice.norm, slice.error) = (Vec::new(), 0.0.into(), size);
        }
        let partition = |(fit, _): &(Fit, SliceFactor)| {
            if fit.pieces.len() <= MAX_INHERITED { fit.cells().collect() } else { vec![UNIT] }
        };
        slice.partitions = slice.fits.iter().map(partition).collect();
        Ok(slice)
    }

    /// Sets the slice's norm and error. Returns at least the source's norm there, and the share of
    /// that which the interpolation of `P` loses.
    fn measure(&self, slice: &mut Slice, time_factor: &Piece) -> Result<(Upper, f64), Fault> {
        let time_factor: SliceFactor = SliceFactor::of_time_factor(time_factor);
        let factors = || slice.fits.iter().map(|(_, factor)| factor).chain([&time_factor]);
        let finest: bool = self.term.time_factor.axis.is_finest(slice.cell);
        let unit: Magnitude = self.weight * width(slice.cell).sqrt().into();
        let Some(bounds) = ProductBounds::of(factors()) else {
            slice.error = match finest || slice.estimating {
                true => self.estimate(slice.cell)?.into(),
                false => f64::INFINITY.into(),
            };
            slice.open = !finest && !slice.estimating;
            return Ok((slice.error, f64::INFINITY));
        };
        let size: Upper = bounds.sup_norm * unit;
        let interpolation: f64 = if self.budget.is_some() { bounds.interpolation } else { 0.0 };
        let error: f64 = (bounds.fits + interpolation).min(1.0);
        let at_node = |node: usize| {
            let sizes = factors().map(|factor| power(factor.majorant.at_nodes[node], factor.count));
            sizes.fold(unit * GAUSS.roots[node].into(), |all, size| all * size)
        };
        let norm: Magnitude = magnitude_norm(&std::array::from_fn::<_, TERMS, _>(at_node));
        let open: bool = !finest && error > 8.0 * bounds.noise;
        (slice.norm, slice.error, slice.open) = (norm, size * error, open);
        Ok((size, interpolation))
    }

    /// An estimate of the source's norm on a time cell where it has no enclosure.
    fn estimate(&self, cell: Cell) -> Result<Magnitude, Fault> {
        let MovingTerm { time_factor, moving_factors, .. } = self.term;
        let (first, time) = (&moving_factors[0], time_factor.axis.locate(cells::span(cell).0));
        let text: String = excerpt(first.expression.text());
        self.monitor.note_estimate(format!("a singularity in time of the source with `{text}`"));
        if !time_factor.axis.is_finest(cell) {
            return Ok(self.weight * UNBOUNDED.into());
        }
        let size = |point: f64| {
            let factor = |moving_factor: &MovingFactor| -> Result<Magnitude, Fault> {
                let fit: Fit = self.profile(moving_factor, point)?.1;
                Ok(power(fit.size(), moving_factor.modes.len()))
            };
            let start: Magnitude = self.weight * time_factor.value(point).into();
            moving_factors
                .iter()
                .try_fold(start, |all, moving_factor| Ok(all * factor(moving_factor)?))
        };
        let place: [f64; 2] = [first.interval.0.midpoint(first.interval.1), time];
        let finite = |norm: &Magnitude| norm.is_zero() || norm.log10().is_finite();
        singular_norm(cell, size)?
            .filter(finite)
            .ok_or_else(|| rejection(&first.expression, f64::INFINITY, place))
    }

    /// A moving factor at a point of the unit time, and a rough fit of it.
    pub fn profile(&self, moving_factor: &MovingFactor, time: f64) -> Result<(Curve, Fit), Fault> {
        let t: f64 = self.term.time_factor.axis.locate(time);
        let curve = Curve::profile(&moving_factor.expression, moving_factor.interval, t);
        let relative: f64 = (FIRST_FIT / self.model.bases.len() as f64).min(1e-2);
        let fit: Fit =
            curve.fit(UNIT, Goal { cells: 2048, ..Goal::relative(relative) }, self.monitor)?;
        Ok((curve, fit))
    }
}
