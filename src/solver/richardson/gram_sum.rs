//! The sum of many tensors of low rank, truncated by way of Gram matrices.
//!
//! No frame of the whole sum is formed. On each edge, from the leaves up, the functions are projected
//! onto a few directions. The squares that this drops add up to at least the squared error.

use crate::linalg::{
    Matrix, Update, add_scaled, by_rows, dot, entries, entries_mut, multiply_slices, poll_interrupt,
};
use crate::tensor::{Node, Tensor, united_labels};

/// The rounding of a square on one edge, in units of the square of the terms' summed norms.
const NOISE: f64 = 64.0 * f64::EPSILON;

/// A dense matrix without the cost of views.
struct Block {
    entries: Vec<f64>,
    columns: usize,
}

impl Block {
    fn zeros(rows: usize, columns: usize) -> Block {
        Block { entries: vec![0.0; rows * columns], columns }
    }

    fn rows(&self) -> usize {
        self.entries.len() / self.columns
    }

    fn row(&self, row: usize) -> &[f64] {
        &self.entries[row * self.columns..][..self.columns]
    }

    /// This matrix, or its transpose, times another.
    fn times(&self, is_transposed: bool, other: &Block) -> Block {
        let (rows, steps) = match is_transposed {
            true => (self.columns, [1, self.columns]),
            false => (self.rows(), [self.columns, 1]),
        };
        let (mut result, width) = (Block::zeros(rows, other.columns), other.columns);
        let (left, right) = ((&self.entries[..], steps), (&other.entries[..], width));
        multiply_slices(
            [rows, other.rows(), width],
            (&mut result.entries, width),
            SET,
            left,
            right,
        );
        result
    }
}

const SET: (Update, f64) = (Update::Replace, 1.0);

/// Terms whose directions on each edge are numbered one after the other.
struct Terms<'a> {
    tensors: &'a [&'a Tensor],
    /// Per node, each term's first direction, and then the number of all.
    starts: Vec<Vec<usize>>,
}

impl<'a> Terms<'a> {
    fn new(tensors: &'a [&'a Tensor]) -> Self {
        let starts = |node: usize| {
            let ends = tensors.iter().scan(0, |end, term| {
                *end += term.rank(node);
                Some(*end)
            });
            [0].into_iter().chain(ends).collect()
        };
        Terms { tensors, starts: (0..tensors[0].frames.len()).map(starts).collect() }
    }

    fn width(&self, node: usize) -> usize {
        self.starts[node][self.tensors.len()]
    }

    /// The terms' `parts` side by side, on the rows with these `labels`.
    fn joined<'t>(
        &self,
        node: usize,
        labels: &[u64],
        part: impl Fn(&'a Tensor) -> (&'t Matrix, &'t [u64]),
    ) -> Block {
        let mut all = Block::zeros(labels.len(), self.width(node));
        for (term, &start) in self.tensors.iter().zip(&self.starts[node]) {
            let ((frame, present), mut row) = (part(term), 0);
            for (values, label) in entries(frame).chunks_exact(frame.ncols()).zip(present) {
                row += labels[row..].partition_point(|other| other < label);
                all.entries[row * all.columns + start..][..values.len()].copy_from_slice(values);
            }
        }
        all
    }

    /// The Gram matrix on the `free` one of a node's three `edges`, from those on the other two.
    fn gram(&self, edges: [usize; 3], free: usize, [first, second]: [&Block; 2]) -> Block {
        poll_interrupt();
        let order: [usize; 3] = [[1, 2, 0], [0, 2, 1], [0, 1, 2]][free];
        // Each pair of a term's directions on the known edges, and the frames with a row for each pair.
        let (mut pairs, mut frames) = ([Vec::new(), Vec::new()], Vec::new());
        let mut places: Vec<(usize, usize)> = Vec::with_capacity(self.tensors.len() + 1);
        for (k, term) in self.tensors.iter().enumerate() {
            places.push((pairs[0].len(), frames.len()));
            let (ranks, frame) =
                (edges.map(|edge| term.rank(edge)), entries(&term.frames[edges[2]]));
            let (steps, ranks) =
                (order.map(|n| [ranks[1] * ranks[2], ranks[2], 1][n]), order.map(|n| ranks[n]));
            for a in 0..ranks[0] {
                for b in 0..ranks[1] {
                    pairs[0].push(self.starts[edges[order[0]]][k] + a);
                    pairs[1].push(self.starts[edges[order[1]]][k] + b);
                    frames.extend(
                        (0..ranks[2]).map(|c| frame[a * steps[0] + b * steps[1] + c * steps[2]]),
                    );
                }
            }
        }
        let (count, starts, width) =
            (pairs[0].len(), &self.starts[edges[free]], self.width(edges[free]));
        places.push((count, frames.len()));
        let spread = |gram: &Block, pairs: &[usize]| {
            let mut all: Vec<f64> = Vec::with_capacity(gram.columns * count);
            gram.entries
                .chunks_exact(gram.columns)
                .for_each(|row| all.extend(pairs.iter().map(|&k| row[k])));
            Block { entries: all, columns: count }
        };
        let (first, second) = (spread(first, &pairs[0]), spread(second, &pairs[1]));
        let (mut half, mut gram) = (Block::zeros(width, count), Block::zeros(width, width));
        let mut kernel: Vec<f64> = Vec::new();
        for (k, ends) in places.windows(2).enumerate() {
            let (rows, rank, frame) =
                (ends[0].0..ends[1].0, starts[k + 1] - starts[k], &frames[ends[0].1..]);
            kernel.clear();
            for pair in rows.clone() {
                let both = first.row(pairs[0][pair]).iter().zip(second.row(pairs[1][pair]));
                kernel.extend(both.take(rows.end).map(|(a, b)| a * b));
            }
            let target = (&mut half.entries[starts[k] * count..], count);
            multiply_slices(
                [rank, rows.len(), rows.end],
                target,
                SET,
                (frame, [1, rank]),
                (&kernel, rows.end),
            );
        }
        // Only the blocks on and under the diagonal are computed.
        for (k, ends) in places.windows(2).enumerate() {
            let (start, rank) = (starts[k], starts[k + 1] - starts[k]);
            let (sizes, frame) =
                ([width - start, ends[1].0 - ends[0].0, rank], (&frames[ends[0].1..], rank));
            let left = (&half.entries[start * count + ends[0].0..], [count, 1]);
            multiply_slices(
                sizes,
                (&mut gram.entries[start * width + start..], width),
                SET,
                left,
                frame,
            );
        }
        for row in 0..width {
            (0..row).for_each(|k| gram.entries[k * width + row] = gram.entries[row * width + k]);
        }
        gram
    }

    /// For each edge, the Gram matrix of all that lies above it.
    fn grams_above(&self, leaves: &[Option<Block>], top: &Block) -> Vec<Block> {
        let (nodes, mut below) = (self.tensors[0].tree.nodes(), Vec::<Block>::new());
        for (node, leaf) in leaves.iter().enumerate().take(nodes.len() - 1) {
            below.push(match (nodes[node], leaf) {
                (Node::Inner(left, right), _) => {
                    self.gram([left, right, node], 2, [&below[left], &below[right]])
                }
                (_, leaf) => {
                    leaf.as_ref().map(|leaf| leaf.times(true, leaf)).expect("it is a leaf")
                }
            });
        }
        let mut above: Vec<Block> = nodes.iter().map(|_| Block::zeros(0, 1)).collect();
        above[nodes.len() - 1] = top.times(true, top);
        for (node, kind) in nodes.iter().enumerate().rev() {
            if let Node::Inner(left, right) = *kind {
                above[left] = self.gram([left, right, node], 0, [&below[right], &above[node]]);
                above[right] = self.gram([left, right, node], 1, [&below[left], &above[node]]);
            }
        }
        above
    }

    /// The terms' functions at an inner node in the products of its children's new directions, in
    /// which the children's old functions have these `coordinates`.
    fn absorbed(&self, edges: [usize; 3], [left, right]: [&Block; 2]) -> Block {
        let (width, mut half) = (self.width(edges[2]), Vec::new());
        let mut all = Block::zeros(left.rows() * right.rows(), width);
        for (k, term) in self.tensors.iter().enumerate() {
            let (ranks, starts) =
                (edges.map(|edge| term.rank(edge)), edges.map(|edge| self.starts[edge][k]));
            let (slice, frame) = (ranks[1] * ranks[2], entries(&term.frames[edges[2]]));
            half.resize(left.rows() * slice, 0.0);
            let factors = (&left.entries[starts[0]..], [left.columns, 1]);
            multiply_slices(
                [left.rows(), ranks[0], slice],
                (&mut half, slice),
                SET,
                factors,
                (frame, slice),
            );
            for (row, part) in half.chunks_exact(slice).enumerate() {
                let target = (&mut all.entries[row * right.rows() * width + starts[2]..], width);
                let factors = (&right.entries[starts[1]..], [right.columns, 1]);
                multiply_slices(
                    [right.rows(), ranks[1], ranks[2]],
                    target,
                    SET,
                    factors,
                    (part, ranks[2]),
                );
            }
        }
        all
    }
}

/// Orthonormal rows that leave at most the square `allowed` of some `functions`, whose columns have
/// the Gram matrix `above` beyond the edge, and what they do leave. `None` if rounding hides that.
fn directions(functions: &Block, above: &Block, allowed: f64) -> Option<(Block, f64)> {
    let (count, weighted) = (functions.rows(), functions.times(false, above));
    let pairs = |row: usize| dot(functions.row(row), weighted.row(row));
    // The diagonal of the density matrix `F A Fᵀ`, as far as the directions so far leave it.
    let mut diagonal: Vec<f64> = (0..count).map(pairs).collect();
    let (mut left, mut found) = (diagonal.iter().sum::<f64>(), Block::zeros(0, count));
    let image = |vector: &Block| {
        let mixed: Block = vector.times(false, &weighted);
        functions.times(false, &Block { entries: mixed.entries, columns: 1 }).entries
    };
    let outside = |mut vector: Vec<f64>, found: &Block| {
        for known in found.entries.chunks_exact(count).chain(found.entries.chunks_exact(count)) {
            let share: f64 = dot(known, &vector);
            add_scaled(&mut vector, -share, known);
        }
        let length: f64 = dot(&vector, &vector).sqrt();
        vector.iter_mut().for_each(|entry| *entry /= length);
        length.is_normal().then_some(Block { entries: vector, columns: count })
    };
    while found.rows() < count && (left.abs() > allowed || found.entries.is_empty()) {
        if found.rows() == functions.columns || !left.is_finite() {
            return None;
        }
        // One step of the power method, from the row with the most left.
        let pivot: usize = (0..count).max_by(|&a, &b| diagonal[a].total_cmp(&diagonal[b]))?;
        let start: Block =
            outside((0..count).map(|row| f64::from(row == pivot)).collect(), &found)?;
        let direction: Block = outside(image(&start), &found)?;
        let mut pulled: Vec<f64> = image(&direction);
        for known in found.entries.chunks_exact(count) {
            let share: f64 = dot(known, &pulled);
            add_scaled(&mut pulled, -share, known);
        }
        let square: f64 = dot(&direction.entries, &pulled);
        for ((entry, along), pulled) in diagonal.iter_mut().zip(&direction.entries).zip(pulled) {
            *entry += along * (along * square - 2.0 * pulled);
        }
        left -= square;
        found.entries.extend(direction.entries);
    }
    left.is_finite().then_some((found, left.max(0.0)))
}

/// An orthonormal tensor within `tolerance` of the sum of `terms`, and at least its error. The
/// terms' norms add up to `size`. `None` if that is too large against the tolerance for squares to
/// resolve it.
pub fn gram_sum(tensors: &[&Tensor], size: f64, tolerance: f64) -> Option<(Tensor, f64)> {
    let (tree, noise) = (&tensors[0].tree, NOISE * size * size);
    let (nodes, whole) = (tree.nodes(), tolerance * tolerance);
    if !(whole.is_normal() && 4.0 * noise * nodes.len() as f64 <= whole) {
        return None;
    }
    let (terms, labels) = (Terms::new(tensors), united_labels(tensors));
    let leaf = |(node, kind): (usize, &Node)| match *kind {
        Node::Leaf(mode) => {
            Some(terms.joined(node, &labels[mode], |term| (&term.frames[node], &term.labels[mode])))
        }
        Node::Inner(..) => None,
    };
    let leaves: Vec<Option<Block>> = nodes.iter().enumerate().map(leaf).collect();
    let rows: Vec<u64> = (0..tensors[0].top.nrows() as u64).collect();
    let top: Block = terms.joined(tree.root(), &rows, |term| (&term.top, &rows));
    let above: Vec<Block> = terms.grams_above(&leaves, &top);
    let (mut frames, mut pending) = (Vec::with_capacity(nodes.len()), Vec::<Block>::new());
    let mut spent: f64 = noise * nodes.len() as f64;
    for (node, leaf) in leaves.into_iter().enumerate() {
        let functions: Block = match nodes[node] {
            Node::Inner(left, right) => {
                let children: Vec<Block> = pending.split_off(pending.len() - 2);
                terms.absorbed([left, right, node], [&children[0], &children[1]])
            }
            Node::Leaf(_) => leaf?,
        };
        let allowed: f64 = (whole - spent) / (nodes.len() - node) as f64;
        let (kept, dropped) = directions(&functions, &above[node], allowed)?;
        spent += dropped;
        let mut frame = Matrix::zeros((kept.columns, kept.rows()));
        for (row, target) in entries_mut(&mut frame).chunks_exact_mut(kept.rows()).enumerate() {
            target.iter_mut().enumerate().for_each(|(k, entry)| *entry = kept.row(k)[row]);
        }
        frames.push(frame);
        pending.push(kept.times(false, &functions));
    }
    let root: &Block = &pending[0];
    let pairs = (0..top.rows()).flat_map(|row| (0..root.rows()).map(move |k| (row, k)));
    let top: Matrix =
        by_rows(root.rows(), pairs.map(|(row, k)| dot(top.row(row), root.row(k))).collect());
    Some((Tensor { tree: tree.clone(), frames, labels, top }, spent.sqrt()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tensor::testing::{dense, frobenius, is_orthonormal, random_tensor, random_tree};

    #[test]
    fn the_error_is_within_its_bound_and_repeated_terms_add_no_rank() {
        let mut random = fastrand::Rng::with_seed(1);
        for order in [1, 2, 3, 4, 4, 5] {
            let (tree, rows) = (random_tree(&mut random, order), random.usize(1..4));
            let mut term = |k: i32| {
                let mut tensor: Tensor = random_tensor(&mut random, &tree, rows, 5, 3);
                tensor.top *= 0.2_f64.powi(k) / frobenius(&dense(&tensor, 5));
                tensor
            };
            let terms: Vec<Tensor> = (0..6).map(&mut term).collect();
            let exact: Matrix =
                terms.iter().map(|term| dense(term, 5)).reduce(|a, b| a + b).unwrap();
            for tolerance in [0.3, 1e-2, 1e-4] {
                let (sum, error) = gram_sum(&Vec::from_iter(&terms), 1.25, tolerance).unwrap();
                let distance: f64 = frobenius(&(dense(&sum, 5) - &exact));
                assert!(distance <= error && error <= tolerance && is_orthonormal(&sum));
            }
            let (sum, _) = gram_sum(&[&terms[0]; 4], 4.0, 1e-4).unwrap();
            assert!(sum.max_rank() <= terms[0].max_rank());
            assert!(gram_sum(&[&terms[0]; 4], 4.0, 1e-8).is_none());
        }
    }
}
