//! The nodes and the times that a problem's formulas call for.

use super::array::TIME;
use super::function::Function;
use super::mesh::Partition;

/// Nodes are apart by at least this share of the side, and of their size.
const LEAST_GAP: f64 = 1e-13;
/// A node makes way for one that is within this share of its cells' widths.
const ROOM: f64 = 0.2;

/// The rising places in the open interval at which one of the functions has a kink or a jump. One that
/// no double hits has one on each side in time, and one in space.
pub fn breakpoints<'a>(
    functions: impl Iterator<Item = &'a Function>,
    axis: usize,
    [low, high]: [f64; 2],
) -> Vec<f64> {
    let places = functions.flat_map(|function| function.breakpoints(axis, [low, high]));
    let ends =
        places.flat_map(|place| [place.low, if axis == TIME { place.high } else { place.low }]);
    let mut all: Vec<f64> =
        ends.filter(|&place| low < place && place < high).map(|place| place + 0.0).collect();
    all.sort_by(f64::total_cmp);
    all.dedup();
    all
}

impl Partition {
    /// With these rising nodes, and above all with its kinks. Other nodes make way where they are too close.
    pub fn through(&self, wanted: &[f64]) -> Partition {
        let [first, last] = self.ends();
        let is_clear = |node: usize| {
            let (x, room) = (self.nodes[node], ROOM * self.width(node - 1).min(self.width(node)));
            wanted
                .get(wanted.partition_point(|&place| place < x - room))
                .is_none_or(|&place| place > x + room)
        };
        let kept = (1..self.cells()).filter(|&node| is_clear(node)).map(|node| self.nodes[node]);
        let mut nodes: Vec<f64> = kept.chain(wanted.iter().copied()).collect();
        nodes.sort_by(f64::total_cmp);
        let apart = |a: f64, b: f64| (a - b).abs() > LEAST_GAP * (last - first).max(a.abs());
        nodes.dedup_by(|a, b| !apart(*a, *b));
        let sure: Vec<f64> = [&[first, last], &self.kinks[..]].concat();
        nodes.retain(|&node| sure.iter().all(|&other| apart(node, other)));
        nodes.extend(sure);
        nodes.sort_by(f64::total_cmp);
        nodes.dedup();
        Partition { nodes, ..self.clone() }
    }

    /// Its kinks, and a node between each two, for a cell may have a condition at one of its ends only.
    pub fn around_kinks(&self) -> Vec<f64> {
        let [first, last] = self.ends();
        let mut ends: Vec<f64> = [&[first], &self.kinks[..], &[last]].concat();
        ends.dedup();
        let middles = ends.windows(2).filter(|_| ends.len() > 2).map(|it| it[0].midpoint(it[1]));
        middles.chain(self.kinks.iter().copied()).collect()
    }
}
