//! The choice of a box together with a [`Barrier`] for each of its cuts. No bound depends on it.

use super::array::TIME;
use super::barrier::{Barrier, Slab};
use super::mesh::{Block, walls};
use super::operator::{Condition, Operator};
use super::reach::Extent;
use crate::problem::normal;

/// The rates that are tried, times the final time.
const GROWTHS: [f64; 8] = [1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0];
/// The logarithm of a barrier at the points that are asked for, at the final time.
const LEVEL: f64 = -3.5;
/// It keeps that value over this share of the way to where the particles would put the cut.
const PLATEAU: f64 = 0.15;
/// The first slab's share of that way, and the factor from one slab to the next.
const SLABS: (f64, f64) = (0.04, 1.06);
/// A cut is at most so many times as far as the particles would put it.
const FARTHEST: f64 = 300.0;
/// The share of the rate that is kept for a rising slope.
const RESERVE: f64 = 0.1;
/// The most that a barrier's logarithm rises over one slab.
const STEEPEST: f64 = 8.0;
/// Each side's reach depends on the others'. A box that does not settle in so many rounds is given up.
const ROUNDS: usize = 16;
/// A side that has to move out moves this share of its clearance farther.
const SLACK: f64 = 0.1;

pub struct Fence {
    pub block: Block,
    pub barriers: Vec<Barrier>,
}

/// The way out to one cut.
struct Way<'a> {
    operator: &'a Operator,
    block: Block,
    axis: usize,
    side: usize,
    /// Where the barrier starts to rise, and the particles' clearance.
    foot: f64,
    clearance: f64,
    /// The rising distances from the foot at which slabs end, as far as they are needed, and those slabs.
    distances: Vec<f64>,
    slabs: Vec<Slab>,
}

impl Way<'_> {
    fn place(&self, distance: f64) -> f64 {
        self.foot + normal(self.side) * distance
    }

    /// With the drift of the paths towards the cut.
    fn slab(&mut self, number: usize) -> Slab {
        while self.slabs.len() <= number {
            let near: f64 = self.distances[self.slabs.len()];
            let far: f64 = SLABS.1 * near + SLABS.0 * self.clearance;
            let [a, b] = [near, far].map(|distance| self.place(distance));
            let slab = Slab::new(self.operator, self.block, self.axis, [a.min(b), a.max(b)]);
            self.slabs.push(Slab { drift: slab.drift * (-normal(self.side)).into(), ..slab });
            self.distances.push(far);
        }
        self.slabs[number]
    }

    /// The outward slopes at the slabs' ends, of a barrier with this rate that rises so far.
    fn climb(&mut self, rate: f64, wanted: f64) -> Option<Vec<f64>> {
        // The largest g with M g² + (drift + damping) g ≤ room.
        let largest = |slab: Slab, damping: f64, room: f64| {
            let (square, linear) = (slab.diffusion.high, slab.drift.high + damping);
            let root: f64 = (linear * linear + 4.0 * square * room).sqrt();
            if linear >= 0.0 {
                2.0 * room / (linear + root)
            } else {
                0.5 * (root - linear) / square
            }
        };
        let (mut slopes, mut rise): (Vec<f64>, f64) = (vec![0.0], 0.0);
        while rise < wanted {
            let number: usize = slopes.len() - 1;
            let ([slab, next], last) =
                ([number, number + 1].map(|it| self.slab(it)), slopes[number]);
            let width: f64 = self.distances[number + 1] - self.distances[number];
            let (room, damping) = (rate + slab.reaction.low, slab.diffusion.high / width);
            let at_last: f64 = (slab.diffusion.high * last + slab.drift.high) * last;
            let limits: [f64; 4] = [
                largest(slab, damping, room + damping * last),
                last + (room - at_last) / damping,
                largest(next, 0.0, (1.0 - RESERVE) * rate + next.reaction.low),
                STEEPEST / width,
            ];
            if !limits.iter().all(|&it| it > 0.0)
                || self.distances[number] > FARTHEST * self.clearance
            {
                return None;
            }
            slopes.push(limits.into_iter().fold(f64::MAX, f64::min));
            rise += width * last.midpoint(slopes[number + 1]);
        }
        Some(slopes)
    }

    /// The places and outward slopes of the shortest barrier that reaches this `height` at time 0.
    fn shortest(&mut self, height: f64) -> Option<Vec<(f64, f64)>> {
        let (time, mut inner) = (self.block[TIME][1], self.block[self.axis]);
        inner[self.side] = self.foot;
        let gain: f64 = -Slab::new(self.operator, self.block, self.axis, inner).reaction.low;
        let climb = |growth: f64| {
            let rate: f64 = gain.max(0.0) + growth / time;
            self.climb(rate, height.ln() + rate * time - LEVEL)
        };
        let slopes: Vec<f64> = GROWTHS.into_iter().filter_map(climb).min_by_key(Vec::len)?;
        Some(self.distances.iter().map(|&distance| self.place(distance)).zip(slopes).collect())
    }
}

/// A barrier from a climb, which is flat inside of that. It is `None` if it is no supersolution.
fn barrier(way: &Way, block: &Block, climb: &[(f64, f64)]) -> Option<Barrier> {
    let Way { operator, axis, side, foot, .. } = *way;
    let mut pairs: Vec<(f64, f64)> = [&[(block[axis][1 - side], 0.0)], climb].concat();
    pairs.dedup();
    if side == 0 {
        pairs.reverse();
    }
    let (nodes, slopes) = pairs.into_iter().map(|(x, slope)| (x, normal(side) * slope)).unzip();
    let flat = Barrier { axis, level: 0.0, rate: 0.0, nodes, slopes };
    let rate: f64 = flat.least_rate(operator, block);
    let level: f64 = LEVEL - rate * block[TIME][1] - flat.rise(foot);
    Some(Barrier { level, rate, ..flat }).filter(|it| it.is_valid(operator.walls.len()))
}

impl Fence {
    /// Its barriers reach this `height` on the cuts. The operator holds the coefficients of all dates.
    /// There is none if each side's reach raises another's without end, as under a rotation.
    pub fn new(operator: &Operator, extent: &Extent, height: f64) -> Option<Fence> {
        let cuts: Vec<(usize, usize)> = walls(operator.walls.len())
            .filter(|&(axis, side)| matches!(operator.walls[axis][side], Condition::Cut))
            .collect();
        // The coefficients are enclosed on this block, which must come to hold the box.
        let mut outer: Block = extent.block;
        for _ in 0..ROUNDS {
            let (mut block, mut climbs) = (outer, Vec::new());
            for &(axis, side) in &cuts {
                let clearance: f64 = extent.clearances[axis][side];
                let foot: f64 = extent.asked[axis][side] + normal(side) * PLATEAU * clearance;
                let (distances, slabs) = (vec![0.0], Vec::new());
                let mut way =
                    Way { operator, block: outer, axis, side, foot, clearance, distances, slabs };
                let climb: Vec<(f64, f64)> = way.shortest(height)?;
                block[axis][side] = climb[climb.len() - 1].0;
                climbs.push((way, climb));
            }
            let exceeds = |&(axis, side): &(usize, usize)| {
                normal(side) * (block[axis][side] - outer[axis][side]) > 0.0
            };
            let too_near: Vec<(usize, usize)> = cuts.iter().copied().filter(exceeds).collect();
            if too_near.is_empty() {
                let barriers = climbs.iter().map(|(way, climb)| barrier(way, &block, climb));
                return Some(Fence { block, barriers: barriers.collect::<Option<_>>()? });
            }
            for (axis, side) in too_near {
                let cut: f64 = block[axis][side];
                outer[axis][side] = cut + SLACK * (cut - extent.asked[axis][side]);
            }
        }
        None
    }
}
