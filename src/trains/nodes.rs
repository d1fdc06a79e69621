//! Gauss rules on the pieces of an interval.

use std::ops::Range;
use std::sync::LazyLock;

use crate::basis::gauss_legendre;
use crate::linalg::Matrix;

/// Exact for the square of a spline times a fit.
pub const POINTS: usize = 16;

static RULE: LazyLock<(Vec<f64>, Vec<f64>)> = LazyLock::new(|| gauss_legendre(POINTS));

/// A function is sampled in rows: at the lower end, at the nodes of each piece, and at the upper end.
#[derive(Clone)]
pub struct Nodes {
    pub breaks: Vec<f64>,
    /// One to a row, and zero at the ends.
    pub weights: Vec<f64>,
}

impl Nodes {
    /// On the span of `knots`, broken at these and at the `further` places within it.
    pub fn new(knots: &[f64], further: impl IntoIterator<Item = f64>) -> Nodes {
        let span = knots[0]..knots[knots.len() - 1];
        let inside = further.into_iter().filter(|place| span.contains(place));
        let breaks: Vec<f64> = sorted(knots.iter().copied().chain(inside));
        let of_piece = |ends: &[f64]| {
            let length: f64 = ends[1] - ends[0];
            RULE.1.iter().map(move |weight| weight * length)
        };
        let inner = breaks.windows(2).flat_map(of_piece);
        Nodes { weights: [0.0].into_iter().chain(inner).chain([0.0]).collect(), breaks }
    }

    pub fn pieces(&self) -> usize {
        self.breaks.len() - 1
    }

    pub fn count(&self) -> usize {
        self.weights.len()
    }

    pub fn length(&self, piece: usize) -> f64 {
        self.breaks[piece + 1] - self.breaks[piece]
    }

    pub fn rows(&self, piece: usize) -> Range<usize> {
        1 + POINTS * piece..1 + POINTS * (piece + 1)
    }

    /// The cell of `knots` that holds a piece, unless that lies outside them.
    pub fn cell(&self, piece: usize, knots: &[f64]) -> Option<usize> {
        let after: usize = knots.partition_point(|&knot| knot <= self.breaks[piece]);
        (1..knots.len()).contains(&after).then(|| after - 1)
    }

    /// A piece's nodes as shares of a cell. Differences come first, so a tiny cell keeps its digits.
    pub fn shares(&self, piece: usize, [start, end]: [f64; 2]) -> [f64; POINTS] {
        let (offset, length) = (self.breaks[piece] - start, self.length(piece));
        std::array::from_fn(|node| (offset + length * RULE.0[node]) / (end - start))
    }

    /// About the place of each row.
    pub fn places(&self) -> Vec<f64> {
        self.offsets(0.0)
    }

    /// The same less a `centre`, which is taken off first, so that no digits are lost far from zero.
    pub fn offsets(&self, centre: f64) -> Vec<f64> {
        let of_piece = |piece: usize| {
            let (start, length) = (self.breaks[piece] - centre, self.length(piece));
            RULE.0.iter().map(move |node| start + length * node)
        };
        let [first, last] = [0, self.pieces()].map(|end| [self.breaks[end] - centre]);
        first.into_iter().chain((0..self.pieces()).flat_map(of_piece)).chain(last).collect()
    }

    /// For each piece, at least the L1 norm of a sampled polynomial there, by Cauchy and Schwarz.
    pub fn l1_norms(&self, samples: impl Fn(usize) -> f64) -> impl Iterator<Item = f64> {
        (0..self.pieces()).map(move |piece| {
            let weighted: [f64; POINTS] = std::array::from_fn(|node| {
                let row: usize = self.rows(piece).start + node;
                self.weights[row].sqrt() * samples(row)
            });
            self.length(piece).sqrt() * crate::linalg::norm(weighted)
        })
    }

    /// The integrals of a sampled function over the cells of `knots`.
    pub fn integrals(&self, samples: &[f64], knots: &[f64]) -> Vec<f64> {
        let mut sums: Vec<f64> = vec![0.0; knots.len() - 1];
        for piece in 0..self.pieces() {
            if let Some(cell) = self.cell(piece, knots) {
                sums[cell] +=
                    self.rows(piece).map(|row| self.weights[row] * samples[row]).sum::<f64>();
            }
        }
        sums
    }
}

/// Samples without those on the ends, where a function has no point mass.
pub fn inside(mut samples: Matrix) -> Matrix {
    [0, samples.nrows() - 1].into_iter().for_each(|end| samples.row_mut(end).fill(0.0));
    samples
}

/// Rising, and each place once.
pub fn sorted(places: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut places: Vec<f64> = places.into_iter().collect();
    places.sort_by(f64::total_cmp);
    places.dedup();
    places
}

/// The knots with each cell cut into equal parts.
pub fn subdivided(knots: &[f64], parts: usize) -> Vec<f64> {
    let of_cell = |ends: &[f64]| {
        let (start, end) = (ends[0], ends[1]);
        (1..parts).map(move |k| (start + (end - start) * (k as f64 / parts as f64)).min(end))
    };
    sorted(knots.windows(2).flat_map(of_cell).chain(knots.iter().copied()))
}
