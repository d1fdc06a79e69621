//! Inner products of trains under an envelope, with an operator's links on both sides.

use ndarray::s;

use super::envelope::Envelope;
use super::nodes::{Nodes, sorted};
use super::spline::SplineFrame;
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
    Upper::roundoffs(32 + 8 * frames.len() + 8 * longest.isqrt())
}

/// At least `√(∫ρ)` times the root of a computed square, whose parts have this `size` together.
pub fn root(envelope: &Envelope, square: f64, allowance: Upper) -> Upper {
    if !square.is_finite() {
        return Upper::INFINITY;
    }
    (envelope.mass() * (allowance + square.max(0.0) + f64::MIN_POSITIVE)).sqrt()
}

/// The functions of a train, weighted by an envelope.
fn weighted(envelope: &Envelope, train: &Train) -> Vec<Vec<Matrix>> {
    let of_mode = |(mode, frame): (usize, &SplineFrame)| {
        let nodes = Nodes::new(&envelope.factors[mode].breaks, []);
        let mut values: Matrix = frame.values(&nodes);
        [0, nodes.count() - 1].into_iter().for_each(|end| values.row_mut(end).fill(0.0));
        envelope.factors[mode].weighted(&nodes, &[values])
    };
    train.frames.iter().enumerate().map(of_mode).collect()
}

fn plain_inner(envelope: &Envelope, sides: [(&Train, &[Vec<Matrix>]); 2]) -> f64 {
    let leaf = |(a, b): (&Vec<Matrix>, &Vec<Matrix>)| LeafGrams::new(vec![(0, 0)], [a, b]);
    let leaves: Vec<LeafGrams> = sides[0].1.iter().zip(sides[1].1).map(leaf).collect();
    inner(envelope, &leaves, sides.map(|(train, _)| &train.cores[..]), Pairs::All)[[0, 0]]
}

/// At least the L1 distance of two trains.
pub fn distance(first: &Train, second: &Train) -> Upper {
    let united =
        |(a, b): (&SplineFrame, &SplineFrame)| sorted(a.knots.iter().chain(&b.knots).copied());
    let knots: Vec<Vec<f64>> = first.frames.iter().zip(&second.frames).map(united).collect();
    let envelope = Envelope::new(
        &first.frames,
        &[&first.cores],
        &Vec::from_iter(knots.iter().map(Vec::as_slice)),
    );
    let [a, b] = [first, second].map(|train| weighted(&envelope, train));
    let (a, b) = ((first, &a[..]), (second, &b[..]));
    let [aa, ab, bb] = [[a, a], [a, b], [b, b]].map(|sides| plain_inner(&envelope, sides));
    let allowance: Upper =
        rounding(&first.frames).max(rounding(&second.frames)) * (2.0 * (aa + bb));
    root(&envelope, aa - 2.0 * ab + bb, allowance)
}

/// At least `√(∫ρ) ‖w/√ρ‖`, and so the L1 norm; and the widths of that envelope.
pub fn size(train: &Train) -> (Upper, Vec<f64>) {
    let knots: Vec<&[f64]> = train.frames.iter().map(|frame| &frame.knots[..]).collect();
    let envelope = Envelope::new(&train.frames, &[&train.cores], &knots);
    let values: Vec<Vec<Matrix>> = weighted(&envelope, train);
    let square: f64 = plain_inner(&envelope, [(train, &values[..]); 2]);
    (root(&envelope, square, rounding(&train.frames) * square), envelope.widths())
}
