//! The choice of the weight W of the pointwise bound. Nothing here needs a proof, since any W is checked.
//!
//! W less one solves the equation without its data. It starts from, and takes on the walls, the values
//! of a smooth *guide*, which is large wherever the approximation cannot be good.

use std::array::from_fn;

use super::array::{AXES, Array, Index, TIME, position};
use super::bump::Bump;
use super::corner::Corner;
use super::mesh::{Block, Mesh, Point, Space, middle_and_half, probes, walls};
use super::operator::{Condition, Face, Interfaces, Operator, coefficient};
use super::system::{Load, System};
use super::transfer::Overlap;
use crate::problem::normal;

/// The rise to a cut takes this share of the way from the paths without noise.
pub const RAMP_SHARE: f64 = 0.55;
/// The logarithm of the factor by which a cell can follow it.
const RISE: f64 = 3.0;
/// How far a positive part is rounded off, so that the mesh resolves it.
const SOFTENING: f64 = 0.3;
/// The inflow follows this share of a weight that grows, and so outweighs its rounding.
const LEVEL_SHARE: f64 = 1e-3;
/// Values of the guide below this are left out.
const NEGLIGIBLE: f64 = 1e-9;
/// The most that the weight gains by the inflow through a Neumann wall.
const INFLOW_SHARE: f64 = 0.05;

/// A rise towards one wall.
#[derive(Clone, Copy)]
struct Ramp {
    axis: usize,
    wall: f64,
    length: f64,
    height: f64,
    /// The way out of the box; zero on an interface.
    normal: f64,
}

#[derive(Default)]
pub struct Guide {
    cuts: Vec<Ramp>,
    /// They give the weight an outward slope, which must outweigh any misfit of a flux.
    inflows: Vec<Ramp>,
    /// Zero, or about the least reaction if that is negative.
    least_reaction: f64,
    pub bumps: Vec<Bump>,
    pub corners: Vec<Corner>,
    /// Whether one of them has been too tall for a bound at every point to meet the tolerance.
    pub has_jumps: bool,
}

/// What the guide needs to know of a march.
pub struct Survey<'a> {
    pub operator: &'a Operator,
    /// The box, and all of the time.
    pub block: Block,
    /// For the lower and the upper wall of each axis, the distance to the paths without noise.
    pub clearances: &'a [[f64; 2]],
    /// What the spline must reach on a cut, unless barriers do.
    pub cut_height: Option<f64>,
}

impl Ramp {
    /// That to a wall with a flux, or to an interface.
    fn inflow(operator: &Operator, block: &Block, axis: usize, wall: f64) -> Ramp {
        let normal: f64 = f64::from(wall == block[axis][1]) - f64::from(wall == block[axis][0]);
        let largest = |axes: &[usize]| {
            let size = |point: Point| coefficient(&operator.terms, axes, &point).abs();
            probes(block, operator.walls.len()).map(size).fold(0.0, f64::max)
        };
        let (diffusion, drift) = (largest(&[axis, axis]), largest(&[axis]));
        let (time, extent) = (block[TIME][1], block[axis][1] - block[axis][0]);
        let length: f64 = (diffusion * time).sqrt().clamp(1e-3 * extent, extent);
        let inflow: f64 = (diffusion / length + drift) * time / length;
        Ramp { axis, wall, length, height: INFLOW_SHARE / (1.0 + inflow), normal }
    }

    /// That to a wall with a flux is a polynomial, which ends at five lengths from it.
    fn slant(&self, point: &Point) -> f64 {
        self.height * (1.0 - 0.2 * self.distance(point)).max(0.0).powi(9)
    }

    /// The size of its derivative.
    fn steepness(&self, point: &Point) -> f64 {
        1.8 * self.height / self.length * (1.0 - 0.2 * self.distance(point)).max(0.0).powi(8)
    }

    /// That to a cut is a Gaussian.
    fn rise(&self, point: &Point) -> f64 {
        self.height * libm::exp(-self.distance(point).powi(2))
    }

    /// Keeps the weight from falling below the rise, by the positive part of the operator's value on that.
    /// Without it, a drift away from the cut would leave a thin layer.
    fn add_source(&self, load: &mut Load, space: &Space, operator: &Operator, cell: Index) {
        let (block, Ramp { axis, length, .. }) = (space.mesh.block(cell), *self);
        let nearest: Point = from_fn(|it| self.wall.clamp(block[it][0], block[it][1]));
        if self.rise(&nearest) < NEGLIGIBLE {
            return;
        }
        let (nodes, times) = (&space.element.rule.nodes, &space.element.time_rule.nodes);
        let along = operator
            .terms
            .iter()
            .filter(|term| term.orders.iter().sum::<usize>() == term.orders[axis]);
        let terms: Vec<(usize, Array)> = along
            .map(|it| (it.orders[axis], it.coefficient.sample(&block, nodes, times)))
            .collect();
        let shape: Index = from_fn(|it| {
            if it == axis {
                nodes.len()
            } else {
                terms.iter().map(|term| term.1.shape[it]).max().unwrap_or(1)
            }
        });
        let (middle, half) = middle_and_half(block[axis]);
        let source = |index: Index| {
            let away: f64 = (middle + half * nodes[index[axis]] - self.wall) / length;
            let derivatives: [f64; 3] =
                [1.0, -2.0 * away / length, (4.0 * away * away - 2.0) / (length * length)];
            let parts = terms
                .iter()
                .map(|(order, it)| derivatives[*order] * it.entries[position(it.shape, index)]);
            let (rate, square) =
                parts.fold((0.0, 0.0), |(sum, square), part| (sum + part, square + part * part));
            0.5 * (rate + (rate * rate + SOFTENING * square).sqrt())
                * self.height
                * libm::exp(-away * away)
        };
        load.add_source(cell, Array::from_fn(shape, source));
    }

    fn distance(&self, point: &Point) -> f64 {
        (point[self.axis] - self.wall).abs() / self.length
    }
}

/// Values at the element's nodes on a block. There is one along each axis that is a point.
pub fn sample(space: &Space, block: &Block, function: impl Fn(&Point) -> f64) -> Array {
    let rule =
        |axis: usize| if axis == TIME { &space.element.time_rule } else { &space.element.rule };
    let varies = |axis: usize| {
        (axis == TIME || axis < space.mesh.dimension()) && block[axis][0] < block[axis][1]
    };
    let maps: [(f64, f64); AXES] = block.map(middle_and_half);
    let place = |axis: usize, node: usize| match varies(axis) {
        true => maps[axis].0 + maps[axis].1 * rule(axis).nodes[node],
        false => maps[axis].0,
    };
    Array::from_fn(from_fn(|axis| if varies(axis) { rule(axis).nodes.len() } else { 1 }), |index| {
        function(&from_fn(|axis| place(axis, index[axis])))
    })
}

/// A block at its first time.
fn at_start(mut block: Block) -> Block {
    block[TIME][1] = block[TIME][0];
    block
}

impl Guide {
    pub fn new(Survey { operator, block, clearances, cut_height }: Survey) -> Guide {
        let dimension: usize = operator.walls.len();
        let reactions =
            probes(&block, dimension).map(|point| coefficient(&operator.terms, &[], &point));
        let least_reaction: f64 = reactions.fold(0.0, f64::min);
        let mut guide = Guide { least_reaction, ..Guide::default() };
        for (axis, side) in walls(dimension) {
            let wall: f64 = block[axis][side];
            match operator.walls[axis][side] {
                Condition::Cut => guide.cuts.extend(cut_height.map(|height| {
                    let length: f64 =
                        RAMP_SHARE * clearances[axis][side] / height.ln().max(1.0).sqrt();
                    Ramp { axis, wall, length, height, normal: normal(side) }
                })),
                Condition::Flux { .. } => {
                    guide.inflows.push(Ramp::inflow(operator, &block, axis, wall))
                }
                Condition::Value(_) | Condition::Free => {}
            }
        }
        for (axis, Interfaces { places, .. }) in operator.interfaces.iter().enumerate() {
            let inflows = places.iter().map(|&place| Ramp::inflow(operator, &block, axis, place));
            let count: f64 = places.len() as f64;
            guide.inflows.extend(inflows.map(|ramp| Ramp { height: ramp.height / count, ..ramp }));
        }
        guide
    }

    /// Rising nodes, between which the rise to a cut gains no more than a cell can follow.
    pub fn nodes(&self, axis: usize, [low, high]: [f64; 2]) -> Vec<f64> {
        let of_ramp =
            |ramp: &Ramp| {
                let Ramp { wall, length, .. } = *ramp;
                let powers = (0..).map(|k| RISE * (f64::from(k) + 0.4));
                let powers = powers.take_while(move |&power| power < ramp.height.ln() + 2.0 * RISE);
                Vec::from_iter(powers.map(|power| {
                    wall + (length * power.sqrt()).copysign(low.midpoint(high) - wall)
                }))
            };
        let all = self.cuts.iter().filter(|ramp| ramp.axis == axis).flat_map(of_ramp);
        let all = all.chain(self.corners.iter().flat_map(|corner| corner.nodes(axis, [low, high])));
        let mut nodes: Vec<f64> = all.filter(|node| (low..high).contains(node)).collect();
        nodes.sort_by(f64::total_cmp);
        nodes
    }

    /// Whether the weight one needs no help.
    pub fn is_empty(&self) -> bool {
        self.cuts.is_empty()
            && self.inflows.is_empty()
            && self.bumps.is_empty()
            && self.least_reaction == 0.0
    }

    /// The guide without its bumps, plus one.
    pub fn base(&self, point: &Point) -> f64 {
        self.over_cuts(point) * (1.0 + self.inflows.iter().map(|it| it.slant(point)).sum::<f64>())
    }

    fn over_cuts(&self, point: &Point) -> f64 {
        1.0 + self.cuts.iter().map(|cut| cut.rise(point)).sum::<f64>()
    }

    /// A bump in the box gets a slightly higher mirror image behind each wall with a flux, so that the sum slopes outward.
    pub fn extend(&mut self, mut bumps: Vec<Bump>, tall: f64) {
        self.has_jumps |= bumps.iter().any(|bump| bump.height > tall);
        for &Ramp { axis, wall, normal, .. } in
            self.inflows.iter().filter(|ramp| ramp.normal != 0.0)
        {
            let mirrored = |bump: &Bump| {
                let mut image =
                    Bump { height: (1.0 + 4.0 * INFLOW_SHARE) * bump.height, ..bump.clone() };
                image.centre[axis] = 2.0 * wall - bump.centre[axis];
                let distance: f64 = (bump.centre[axis] - wall) / bump.widths[axis];
                (normal * distance <= 0.0 && bump.height > 1e-4 * distance.powi(4)).then_some(image)
            };
            bumps.extend(Vec::from_iter(bumps.iter().filter_map(mirrored)));
        }
        self.bumps.extend(bumps);
    }

    /// Drops the bumps that have died away by this time.
    pub fn forget(&mut self, time: f64) {
        self.bumps
            .retain(|it| it.lasts || it.height > 1e-6 * (1.0 + it.rate * (time - it.time)).powi(2));
    }

    fn near(&self, block: &Block) -> Vec<&Bump> {
        self.bumps.iter().filter(|bump| bump.most(block) > NEGLIGIBLE).collect()
    }

    /// The weight is at least about `level` everywhere.
    fn add_wall(
        &self,
        load: &mut Load,
        space: &Space,
        operator: &Operator,
        face: Face,
        level: f64,
    ) {
        let (wall, block) = (face.block(space.mesh)[face.axis][0], face.inside(space.mesh));
        let bumps: Vec<&Bump> = self.near(&block);
        let value = |point: &Point| {
            self.base(point) - 1.0 + bumps.iter().map(|it| it.at(point)).sum::<f64>()
        };
        let Condition::Flux { terms, .. } = operator.condition(face) else {
            return load.add_wall(face, sample(space, &block, value));
        };
        // Across an interface the diffusion jumps, so only its own ramp is sure to give an inflow.
        let counts =
            |ramp: &&Ramp| ramp.axis == face.axis && (ramp.wall == wall || !face.is_interface);
        let flux = |point: &Point| {
            let of_bump = |bump: &&Bump| {
                let width: f64 = bump.widths[face.axis];
                let beyond: f64 =
                    face.normal() * (bump.centre[face.axis] - point[face.axis]) / width;
                // On a wall it is the guide's own slope, or the weight would be singular where it meets another.
                let slope: f64 = if face.is_interface { INFLOW_SHARE } else { 4.0 * beyond };
                bump.at(point) * slope / (width * bump.spread(point))
            };
            let outward =
                |ramp: &Ramp| if ramp.wall == wall { 1.0 } else { -1.0 } * ramp.steepness(point);
            let ramps: f64 = self.inflows.iter().filter(counts).map(outward).sum();
            let slope: f64 = ramps.max(0.0) * (self.over_cuts(point) + LEVEL_SHARE * level)
                + bumps.iter().map(of_bump).sum::<f64>().max(0.0);
            let transfer: f64 = coefficient(terms, &[], point);
            operator.diffusion(face.axis, point) * slope + (transfer * value(point)).max(-transfer)
        };
        load.add_wall(face, sample(space, &block, flux));
    }

    /// Where the reaction is negative the weight grows with it. Elsewhere the source keeps it from decaying.
    fn add_source(&self, load: &mut Load, space: &Space, operator: &Operator, cell: Index) {
        let (block, element) = (space.mesh.block(cell), space.element);
        if let Some(reaction) = operator.reaction().filter(|_| self.least_reaction < 0.0) {
            let mut samples: Array =
                reaction.sample(&block, &element.rule.nodes, &element.time_rule.nodes);
            samples
                .entries
                .iter_mut()
                .for_each(|c| *c = 0.5 * (c.hypot(0.5 * self.least_reaction) - *c));
            load.add_source(cell, samples);
        }
        for cut in &self.cuts {
            cut.add_source(load, space, operator, cell);
        }
        let lasting: Vec<&Bump> = self.bumps.iter().filter(|bump| bump.lasts).collect();
        if !lasting.is_empty() {
            let source =
                |point: &Point| lasting.iter().map(|bump| bump.rate * bump.at(point)).sum();
            load.add_source(cell, sample(space, &at_start(block), source));
        }
    }

    /// The coefficients of the weight less one. The bumps from `first_new` on join it at the start.
    pub fn solve(
        &self,
        system: &System,
        operator: &Operator,
        overlaps: &[Overlap],
        start: Start,
        accuracy: &[f64],
    ) -> Vec<f64> {
        let (space, mut load) = (system.space, Load::new(system));
        let mesh: &Mesh = space.mesh;
        for Overlap { cell, block, excess, .. } in overlaps {
            if let Some(excess) = excess {
                load.add_start(
                    *cell,
                    block,
                    excess.sample(&space.element.rule.nodes, mesh.dimension()),
                );
            }
        }
        let new: &[Bump] = &self.bumps[start.first_new..];
        for cell in mesh.cells() {
            let block: Block = mesh.block(cell);
            if start.is_first || !new.is_empty() {
                let value = |point: &Point| {
                    new.iter().map(|bump| bump.at(point)).sum::<f64>()
                        + if start.is_first { self.base(point) - 1.0 } else { 0.0 }
                };
                load.add_start(cell, &block, sample(space, &at_start(block), value));
            }
            self.add_source(&mut load, space, operator, cell);
        }
        let level = |overlap: &Overlap| {
            overlap.excess.as_ref().map_or(0.0, |it| it.terms.entries[0].max(0.0))
        };
        let level: f64 = overlaps.iter().map(level).fold(f64::MAX, f64::min);
        operator
            .all_faces(mesh)
            .into_iter()
            .for_each(|face| self.add_wall(&mut load, space, operator, face, level));
        load.solve(accuracy)
    }
}

/// What joins the weight at the start of a stage.
#[derive(Clone, Copy)]
pub struct Start {
    pub is_first: bool,
    /// The first bump that no earlier stage had.
    pub first_new: usize,
}
