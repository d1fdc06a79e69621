//! A matrix of intervals that gives the hull of any block in logarithmic time: a segment tree along each axis.

use super::axis::ValueRun;
use crate::number::Interval;

/// Along an axis of `n` entries, the nodes `n..2n` are the entries, and node `k` joins `2k` and `2k + 1`.
pub struct Hulls {
    sizes: [usize; 2],
    nodes: Vec<Interval>,
}

/// Calls `visit` for nodes that together stand for a run of entries.
fn cover(size: usize, [first, last]: ValueRun, mut visit: impl FnMut(usize)) {
    let (mut start, mut end) = (size + first, size + last + 1);
    while start < end {
        if start % 2 == 1 {
            visit(start);
        }
        if end % 2 == 1 {
            visit(end - 1);
        }
        (start, end) = (start.div_ceil(2), end / 2);
    }
}

impl Hulls {
    /// From the entries, row by row.
    pub fn new(sizes: [usize; 2], entries: &[Interval]) -> Hulls {
        let [rows, columns] = sizes;
        let nodes: Vec<Interval> = vec![Interval::ZERO; (2 * rows - 1) * (2 * columns - 1)];
        let mut all = Hulls { sizes, nodes };
        for i in (1..2 * rows).rev() {
            for j in (1..2 * columns).rev() {
                let index: usize = all.index(i, j);
                all.nodes[index] = match (i < rows, j < columns) {
                    (true, _) => all.node(2 * i, j).hull(all.node(2 * i + 1, j)),
                    (_, true) => all.node(i, 2 * j).hull(all.node(i, 2 * j + 1)),
                    _ => entries[(i - rows) * columns + j - columns],
                };
            }
        }
        all
    }

    fn index(&self, i: usize, j: usize) -> usize {
        (i - 1) * (2 * self.sizes[1] - 1) + j - 1
    }

    fn node(&self, i: usize, j: usize) -> Interval {
        self.nodes[self.index(i, j)]
    }

    pub fn entry(&self, [row, column]: [usize; 2]) -> Interval {
        self.node(self.sizes[0] + row, self.sizes[1] + column)
    }

    pub fn hull(&self, [rows, columns]: [ValueRun; 2]) -> Interval {
        let mut hull: Interval = self.entry([rows[0], columns[0]]);
        cover(self.sizes[0], rows, |i| {
            cover(self.sizes[1], columns, |j| hull = hull.hull(self.node(i, j)));
        });
        hull
    }
}
