//! Which misfits get a bump in the weight, in place of a finer mesh.
//!
//! A jump has a misfit that no mesh makes small, only narrow. A bump that covers it adds about its
//! mass to the bound elsewhere, so it is taken once that is cheap.

use std::array::from_fn;

use super::array::{Index, SPACE, TIME, position};
use super::bump::{Bump, SOURCE_OVER_WALLS};
use super::maximum::{Demand, Demands, shortfall};
use super::mesh::{Block, Point, middle_and_half};
use super::misfit::{Fitted, Misfit, Misfits};
use super::operator::{Condition, Face};
use super::transfer::Overlap;

/// A bump is so many times as wide as the cell that calls for it, so that the mesh resolves it.
const BUMP_WIDTHS: f64 = 2.0;
/// A misfit above this share of the solution's size, on a narrow cell, is a jump.
const JUMP: f64 = 0.01;

/// A lasting bump lies so many of its widths behind a wall with a flux, so that it slopes outward.
const BEHIND: f64 = 0.4;
/// About the number of bumps that overlap along a line of jumps.
const ALONG_A_LINE: f64 = 4.0;
/// A bump that a stage flattens by more than this is lost in its first jump.
const MOST_FLATTENING: f64 = 30.0;
/// A bump is narrow along an axis if it holds less than this share of the paths.
const NARROW: f64 = 0.2;
/// About what a misfit at the start adds through the residual, over its own size.
const RESIDUAL_TO_MISFIT: f64 = 3.0;
/// A bump that lasts or covers is so many times as high as it must be.
const HEADROOM: f64 = 4.0;

pub struct Peaks<'a> {
    pub fitted: &'a Fitted<'a>,
    pub misfits: &'a Misfits,
    /// The factor θ on the weight, and about what it will have come to in the end.
    pub factor: f64,
    pub last_factor: f64,
    /// What the stage may add to that, and what a bump may add to the bound.
    pub allowance: f64,
    pub budget: f64,
    /// The time until the next quantity. Without one, the bound is wanted everywhere.
    pub horizon: Option<f64>,
    /// The first point that is asked for.
    pub asked: Option<Point>,
    pub size: f64,
    pub has_jumps: bool,
}

/// The corner of a block that is farthest from a bump, at its first time.
fn far_corner(bump: &Bump, block: &Block) -> Point {
    from_fn(|axis| {
        block[axis][usize::from(axis < SPACE && bump.centre[axis] < middle_and_half(block[axis]).0)]
    })
}

impl Peaks<'_> {
    /// The height of a bump that leaves nothing to check on a cell; infinite without a ceiling.
    fn cover(&self, cell: Index) -> f64 {
        HEADROOM * self.misfits.cells[position(self.fitted.space.mesh.shape(), cell)].ceiling
            / self.factor
    }

    /// A bump of height one over a block.
    fn over(&self, block: &Block, lasts: bool) -> Bump {
        let (middle, dimension) =
            (block.map(|ends| middle_and_half(ends).0), self.fitted.space.mesh.dimension());
        let widths: [f64; SPACE] = from_fn(|axis| {
            if axis < dimension {
                BUMP_WIDTHS * (block[axis][1] - block[axis][0])
            } else {
                f64::INFINITY
            }
        });
        Bump::new(self.fitted.operator, from_fn(|axis| middle[axis]), widths, block[TIME][0], lasts)
    }

    /// About the share of the paths that meet a bump, from the axes along which it is narrow.
    fn share(&self, bump: &Bump) -> f64 {
        let (operator, mesh) = (self.fitted.operator, self.fitted.space.mesh);
        let point: Point = from_fn(|axis| bump.centre.get(axis).copied().unwrap_or(bump.time));
        let along = |axis: usize| {
            let ([low, high], width) = (mesh.axes[axis].ends(), 1.6 * bump.widths[axis]);
            let diffusion: f64 = self
                .asked
                .iter()
                .chain([&point])
                .map(|it| operator.diffusion(axis, it))
                .fold(f64::MAX, f64::min);
            let diffused = |time: f64| (12.0 * diffusion * time).sqrt();
            let spread: f64 =
                self.horizon.map_or(high - low, diffused).clamp(1e-3 * (high - low), high - low);
            let absorbs = |side: usize| {
                matches!(operator.walls[axis][side], Condition::Value(_))
                    && ([low, high][side] - point[axis]).abs() < width
                    && self.horizon.is_some()
            };
            let share: f64 = if width < NARROW * spread { width / spread } else { 1.0 };
            // Few paths come near a wall that absorbs. A lasting bump there is a value on that wall.
            match (absorbs(0) || absorbs(1), bump.lasts) {
                (true, false) => share * (2.0 * share).min(1.0),
                _ => share,
            }
        };
        (0..mesh.dimension()).map(along).product()
    }

    /// Whether the bound near a misfit of this size may miss the tolerance.
    fn may_be_tall(&self, misfit: f64) -> bool {
        self.horizon.is_some() || self.has_jumps || misfit > JUMP * self.size
    }

    /// Whether a bump over a misfit of this size costs less than the budget, if it counts so many `times`.
    /// A large weight beneath it is no excuse, for its tails reach farther.
    fn is_cheap(&self, bump: &Bump, misfit: f64, times: f64) -> bool {
        let height: f64 = self.last_factor * bump.height * times;
        let share: f64 = self.share(bump);
        share < 1.0
            && height * if self.may_be_tall(misfit) { share } else { 1.0 }
                <= self.budget / ALONG_A_LINE.powi(self.fitted.space.mesh.dimension() as i32 - 1)
    }

    /// Bumps over the misfits at a rough start, beside those that it has. A misfit leaves a residual
    /// of about its own size, which must fit into the allowance.
    pub fn at_start(
        &self,
        overlaps: &[Overlap],
        known: &[Bump],
        weight: impl Fn(&Overlap) -> f64,
    ) -> Vec<Bump> {
        let misfits: &[Misfit] = &self.misfits.starts;
        let mut order: Vec<usize> = (0..overlaps.len()).collect();
        order.sort_by(|&a, &b| misfits[b].most.total_cmp(&misfits[a].most));
        let mut new: Vec<Bump> = Vec::new();
        for (overlap, misfit) in order.into_iter().map(|k| (&overlaps[k], misfits[k].most)) {
            let needed: f64 =
                (RESIDUAL_TO_MISFIT * misfit / self.allowance).min(self.cover(overlap.cell));
            let covered =
                known.iter().chain(&new).map(|bump| bump.at(&far_corner(bump, &overlap.block)));
            if needed > weight(overlap) + covered.sum::<f64>() {
                let block: Block = self.fitted.space.mesh.block(overlap.cell);
                let bump = Bump { height: 1.5 * needed, ..self.over(&block, false) };
                let outlasts: bool =
                    bump.rate * self.fitted.space.mesh.duration() < MOST_FLATTENING;
                if outlasts && self.is_cheap(&bump, misfit, 1.0) {
                    new.push(bump);
                }
            }
        }
        new
    }

    /// A lasting bump on a cell, with its top on the walls that the cell touches, or behind one that has a flux.
    fn on_walls(&self, cell: Index) -> Bump {
        let (operator, mesh) = (self.fitted.operator, self.fitted.space.mesh);
        let mut block: Block = mesh.block(cell);
        // It is as wide as diffusion makes it along the cell's longest side, for it outlives thin cells.
        let middle: Point = block.map(|ends| middle_and_half(ends).0);
        let speed = |axis: usize| operator.diffusion(axis, &middle).sqrt();
        let diffusing = || (0..mesh.dimension()).filter(|&axis| speed(axis) > 0.0);
        let longest: f64 = diffusing()
            .map(|axis| middle_and_half(block[axis]).1 / speed(axis))
            .fold(0.0, f64::max);
        diffusing().for_each(|axis| {
            block[axis] = [-1.0, 1.0].map(|sign| middle[axis] + sign * longest * speed(axis))
        });
        let mut bump: Bump = self.over(&block, true);
        for face in operator.faces(mesh, cell) {
            let has_flux: bool =
                matches!(operator.condition(face), Condition::Flux { .. }) && !face.is_interface;
            let behind: f64 =
                if has_flux { BEHIND * face.normal() * bump.widths[face.axis] } else { 0.0 };
            bump.centre[face.axis] = face.block(mesh)[face.axis][0] + behind;
        }
        bump
    }

    /// A lasting bump for a misfit on a face. One that a wall holds up has
    /// that wall's singularity, so it must cover the cell.
    fn for_face(&self, face: Face, misfit: f64) -> Option<(Bump, f64)> {
        let (operator, mesh) = (self.fitted.operator, self.fitted.space.mesh);
        let bump: Bump = self.on_walls(face.cell);
        let error: f64 = match operator.condition(face) {
            Condition::Value(_) => misfit,
            Condition::Flux { .. } => {
                let point: Point = face.block(mesh).map(|ends| middle_and_half(ends).0);
                misfit * 2.0 * bump.widths[face.axis] / operator.diffusion(face.axis, &point)
            }
            Condition::Cut | Condition::Free => return None,
        };
        let must_cover: bool =
            matches!(operator.condition(face), Condition::Value(_)) && self.may_be_tall(error);
        let cover: Option<f64> =
            Some(self.cover(face.cell)).filter(|it| must_cover && it.is_finite());
        Some((Bump { height: cover.unwrap_or(HEADROOM * error / self.factor), ..bump }, error))
    }

    /// Lasting bumps, beside those that are known: where walls meet, the data seldom fit the equation; and a
    /// wall's data may jump.
    pub fn lasting(&self, demands: &Demands, known: &[Bump]) -> Vec<Bump> {
        let (operator, mesh) = (self.fitted.operator, self.fitted.space.mesh);
        let is_in_space = |misfit: &Misfit| misfit.shares[..SPACE].iter().sum::<f64>() > 0.5;
        // Each comes with about what the misfit adds to the error on its cell.
        let on_faces =
            demands.faces.iter().filter_map(|&(face, Demand { cell, misfit, margin })| {
                let is_due: bool =
                    shortfall(misfit.most, 0.0, margin) > self.factor && is_in_space(misfit);
                Some((cell, is_due.then(|| self.for_face(face, misfit.most))??))
            });
        let in_cells = demands.cells.iter().filter_map(|&(Demand { cell, misfit, margin }, _)| {
            let is_due: bool = shortfall(misfit.most, self.factor, margin) * mesh.duration()
                > self.allowance
                && is_in_space(misfit)
                && operator.faces(mesh, cell).len() > 1;
            let bump: Bump = is_due.then(|| self.on_walls(cell))?;
            let error: f64 = misfit.most / bump.rate;
            Some((cell, (Bump { height: HEADROOM * error / self.factor, ..bump }, error)))
        });
        let mut new: Vec<Bump> = Vec::new();
        for (cell, (bump, error)) in on_faces.chain(in_cells) {
            let holds = |&face: &Face| matches!(operator.condition(face), Condition::Value(_));
            // Where nothing absorbs, all that its source gives stays.
            let stays: f64 = match (operator.faces(mesh, cell).iter().any(holds), self.horizon) {
                (true, Some(_)) => SOURCE_OVER_WALLS,
                (true, None) => 1.0,
                (false, horizon) => 1.0 + bump.rate * horizon.unwrap_or(mesh.span[1]),
            };
            let covers = |other: &Bump| {
                other.rate * other.at(&far_corner(other, &mesh.block(cell)))
                    > 0.5 * bump.rate * bump.height
            };
            let mut others = known.iter().filter(|it| it.lasts).chain(&new);
            if self.is_cheap(&bump, error, stays) && !others.any(covers) {
                new.push(bump);
            }
        }
        new
    }
}
