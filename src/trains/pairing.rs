//! Inner products of trains under an envelope, with an operator's links on both sides.

use ndarray::s;

use super::envelope::{Envelope, EnvelopeFactor};
use super::nodes::{Nodes, inside, sorted};
use super::piecewise::{Piecewise, PiecewiseTrain};
use super::spline::{SplineFrame, coefficient_count};
use super::train::{Train, left_rank, regrouped};
use crate::linalg::{Matrix, Update, multiply, poll_interrupt, product};
use crate::number::Upper;

/// One dimension's part.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct LeafGrams {
    /// The states that each link joins.
    pub links: Vec<(usize, usize)>,
    /// For each class, the inner products of all links' images of the two sides' functions.
    pub classes: Vec<Matrix>,
}

impl LeafGrams {
    /// From the blocks of [`weighted`](super::envelope::EnvelopeFactor::weighted).
    pub fn new(links: Vec<(usize, usize)>, [first, second]: [&[Matrix]; 2]) -> LeafGrams {
        let classes = first.iter().zip(second).map(|(a, b)| product(a.t(), b.view())).collect();
        LeafGrams { links, classes }
    }
}

/// Which pairs of links count.
#[derive(Clone, Copy, PartialEq)]
pub enum Pairs {
    All,
    /// So the result is the sum of the squared norms of the operator's paths.
    Equal,
}

/// For each pair of states, a matrix between the two trains' ranks; none where it is zero.
type Bond = Vec<Option<Matrix>>;

/// The inner products of all that the last states make of two trains.
pub fn inner(
    envelope: &Envelope,
    leaves: &[LeafGrams],
    trains: [&[Matrix]; 2],
    pairs: Pairs,
) -> Matrix {
    let (mut bonds, mut states): (Vec<Bond>, usize) = (vec![vec![Some(Matrix::ones((1, 1)))]], 1);
    for (mode, (leaf, factor)) in leaves.iter().zip(&envelope.factors).enumerate() {
        poll_interrupt();
        let next: usize = 1 + leaf.links.iter().map(|link| link.1).max().unwrap_or(0);
        let of_class = |(class, grams): (usize, &Matrix)| {
            let bond: Bond = mixed(&bonds, factor.ties.column(class).iter().map(|tie| tie.recip()));
            let cores = trains.map(|cores| (&cores[mode], left_rank(cores, mode)));
            Crossing { links: &leaf.links, grams, states: [states, next], pairs }
                .carry(&bond, cores)
        };
        (bonds, states) = (leaf.classes.iter().enumerate().map(of_class).collect(), next);
    }
    let sum: Bond = mixed(&bonds, std::iter::repeat(1.0));
    Matrix::from_shape_fn((states, states), |(s, t)| {
        sum[s * states + t].as_ref().map_or(0.0, |it| it.sum())
    })
}

fn mixed(bonds: &[Bond], weights: impl Iterator<Item = f64>) -> Bond {
    let mut sum: Bond = vec![None; bonds[0].len()];
    for (bond, weight) in bonds.iter().zip(weights) {
        for (sum, term) in sum.iter_mut().zip(bond) {
            if let Some(term) = term {
                sum.get_or_insert_with(|| Matrix::zeros(term.dim())).scaled_add(weight, term);
            }
        }
    }
    sum
}

/// The way across one class of one dimension.
struct Crossing<'a> {
    links: &'a [(usize, usize)],
    grams: &'a Matrix,
    states: [usize; 2],
    pairs: Pairs,
}

impl Crossing<'_> {
    /// Each core comes with its left rank. Every product sums over its operand's first index.
    fn carry(&self, bond: &Bond, [first, second]: [(&Matrix, usize); 2]) -> Bond {
        let [m, n] = [first, second].map(|(core, left)| core.nrows() / left);
        let ([before, next], rank) = (self.states, first.0.ncols());
        let with_first = |matrix: &Matrix| product(regrouped(first.0, m * rank).t(), matrix.view());
        let halves: Bond = bond.iter().map(|matrix| matrix.as_ref().map(with_first)).collect();
        let mut sums: Bond = vec![None; next * next];
        for (p, &(s, to_s)) in self.links.iter().enumerate() {
            for (q, &(t, to_t)) in self.links.iter().enumerate() {
                let counts: bool = self.pairs == Pairs::All || p == q;
                let Some(half) = halves[s * before + t].as_ref().filter(|_| counts) else {
                    continue;
                };
                let sum = sums[to_s * next + to_t]
                    .get_or_insert_with(|| Matrix::zeros((rank * second.1, n)));
                let gram = self.grams.slice(s![p * m..(p + 1) * m, q * n..(q + 1) * n]);
                multiply(
                    sum.view_mut(),
                    Update::Add,
                    1.0,
                    regrouped(half, rank * second.1).t(),
                    gram,
                );
            }
        }
        let with_second = |sum: Matrix| product(regrouped(&sum, second.1 * n), second.0.view());
        sums.into_iter().map(|sum| sum.map(with_second)).collect()
    }
}

/// The share of the squared sizes of its parts by which a squared norm is taken to be rounded.
pub fn rounding(frames: &[SplineFrame]) -> Upper {
    let longest: usize = frames.iter().map(|frame| frame.coefficients.nrows()).max().unwrap_or(0);
    roundoffs(frames.len(), longest)
}

fn roundoffs(dimension: usize, longest: usize) -> Upper {
    Upper::roundoffs(32 + 8 * dimension + 8 * longest.isqrt())
}

/// At least the share of a train's size under an envelope by which its integral is taken to be rounded.
pub fn integral_rounding(train: &Train) -> Upper {
    Upper::roundoffs(1024 * train.cores.len())
}

/// At least `√(∫ρ)` times the root of a computed square, whose parts have this `size` together.
pub fn root(envelope: &Envelope, square: f64, allowance: Upper) -> Upper {
    if !square.is_finite() {
        return Upper::INFINITY;
    }
    (envelope.mass() * (allowance + square.max(0.0) + f64::MIN_POSITIVE)).sqrt()
}

/// The squared norms and the inner product of two trains under an envelope.
fn products(envelope: &Envelope, trains: [&PiecewiseTrain; 2]) -> [f64; 3] {
    let mut leaves: [Vec<LeafGrams>; 3] = Default::default();
    let pairs: [[usize; 2]; 3] = [[0, 0], [1, 1], [0, 1]];
    for (mode, factor) in envelope.factors.iter().enumerate() {
        let breaks = trains.iter().flat_map(|train| &train.functions[mode].breaks);
        let nodes = Nodes::new(&factor.breaks, breaks.copied());
        let blocks =
            trains.map(|train| factor.weighted(&nodes, &[train.functions[mode].values(&nodes)]));
        for (leaves, pair) in leaves.iter_mut().zip(pairs) {
            leaves.push(LeafGrams::new(vec![(0, 0)], pair.map(|side| &blocks[side][..])));
        }
    }
    let cores = |k: usize| pairs[k].map(|side| &trains[side].cores[..]);
    [0, 1, 2].map(|k| inner(envelope, &leaves[k], cores(k), Pairs::All)[[0, 0]])
}

/// At least the L1 distance of two trains. The envelope follows the first.
pub fn distance(first: &Train, second: &PiecewiseTrain) -> Upper {
    let united =
        |(a, b): (&SplineFrame, &Piecewise)| sorted(a.knots.iter().chain(&b.knots).copied());
    let knots: Vec<Vec<f64>> = first.frames.iter().zip(&second.functions).map(united).collect();
    let envelope = Envelope::new(
        &first.frames,
        &[&first.cores],
        &Vec::from_iter(knots.iter().map(Vec::as_slice)),
    );
    let [aa, bb, ab] = products(&envelope, [&PiecewiseTrain::of(first), second]);
    let longest: usize = knots.iter().map(|knots| coefficient_count(knots)).max().unwrap_or(0);
    root(&envelope, aa - 2.0 * ab + bb, roundoffs(knots.len(), longest) * (2.0 * (aa + bb)))
}

impl Envelope {
    /// One that suits a train.
    pub fn of(train: &Train) -> Envelope {
        let knots: Vec<&[f64]> = train.frames.iter().map(|frame| &frame.knots[..]).collect();
        Envelope::new(&train.frames, &[&train.cores], &knots)
    }

    /// At least `√(∫ρ) ‖w/√ρ‖`, and so the L1 norm, for a train on its box.
    pub fn size(&self, train: &Train) -> Upper {
        let leaf = |(factor, frame): (&EnvelopeFactor, &SplineFrame)| {
            let nodes = Nodes::new(&factor.breaks, []);
            let blocks: Vec<Matrix> = factor.weighted(&nodes, &[inside(frame.values(&nodes))]);
            LeafGrams::new(vec![(0, 0)], [&blocks[..]; 2])
        };
        let leaves: Vec<LeafGrams> = self.factors.iter().zip(&train.frames).map(leaf).collect();
        let square: f64 = inner(self, &leaves, [&train.cores[..]; 2], Pairs::All)[[0, 0]];
        root(self, square, rounding(&train.frames) * square)
    }
}
