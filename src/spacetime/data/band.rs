//! Enclosures over a whole time cell, which serve the fits at all its nodes at once.

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use super::DataError;
use super::cells::span;
use super::curve::{Curve, Flaw, Section, Span};
use super::interpolation::Interpolation;
use super::scale::norm;
use super::trail::{MARGIN, PROBE, Trail};
use crate::basis::Cell;
use crate::problem::Enclosure;

/// The kinks of a smooth factor's enclosures leave no more ends in a cell than this.
const MAX_ENDS: usize = 6;

/// What the enclosures of a mover over a time cell show on cells in space.
pub struct Band<'a> {
    field: Interpolation<'a>,
    smooth: RefCell<FxHashMap<Cell, bool>>,
    /// Each is followed as far as the first node to need it asks.
    trails: RefCell<FxHashMap<Cell, Trail>>,
}

impl<'a> Band<'a> {
    pub fn new(field: Interpolation<'a>) -> Band<'a> {
        Band { field, smooth: RefCell::default(), trails: RefCell::default() }
    }

    fn enclose(&self, across: Span) -> Enclosure {
        self.field.enclose(span(self.field.cell), across)
    }
}

/// The mover at a time within the band.
pub struct Moment<'a> {
    pub section: Section<'a>,
    pub band: &'a Band<'a>,
}

impl Curve for Moment<'_> {
    fn value(&self, point: f64) -> f64 {
        self.section.value(point)
    }

    fn values(&self, points: &mut [f64], values: &mut [f64]) {
        self.section.values(points, values);
    }

    fn enclose(&self, span: Span) -> Enclosure {
        self.section.enclose(span)
    }

    fn resolution(&self, point: f64) -> f64 {
        self.section.resolution(point)
    }

    fn reject(&self, flaw: Flaw, point: f64) -> DataError {
        self.section.reject(flaw, point)
    }

    fn is_known_smooth(&self, cell: Cell) -> bool {
        let mut known = self.band.smooth.borrow_mut();
        *known.entry(cell).or_insert_with(|| self.band.enclose(span(cell)).smooth)
    }

    fn known_miss(
        &self,
        cell: Cell,
        surprise: impl Fn(f64) -> f64,
        negligible: f64,
    ) -> Option<f64> {
        if !self.is_known_smooth(cell) {
            return None;
        }
        let mut trails = self.band.trails.borrow_mut();
        let trail: &Trail = trails.entry(cell).or_insert_with(|| {
            let resolution: f64 = self.resolution(span(cell).1);
            Trail::follow(|part| self.band.enclose(part), span(cell), negligible, resolution)
        });
        if trail.ends.len() > MAX_ENDS {
            return None;
        }
        let seen =
            |&(start, end): &Span| surprise(start + PROBE * (end - start)) * (end - start).sqrt();
        let miss: f64 = trail.hidden + MARGIN * norm(trail.ends.iter().map(seen));
        (miss <= negligible).then_some(miss)
    }
}
