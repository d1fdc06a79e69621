//! A normal density with correlations as a train of splines, with its proved distance in L1.

use std::f64::consts::{FRAC_PI_2, TAU};

use super::envelope::Envelope;
use super::generator::MARKOV;
use super::nodes::{Nodes, inside, subdivided};
use super::pairing::{LeafGrams, Pairs, inner, integral_rounding, root, rounding};
use super::piecewise::projected;
use super::sides::Dimension;
use super::spline::{Sampling, SplineFrame};
use super::train::{Train, after, changed};
use crate::equation::Normal;
use crate::linalg::{
    Matrix, add_scaled, by_rows, norm, owned, poll_interrupt, product, scale_rows,
};
use crate::number::{Interval, Upper};

/// A cell's width, in deviations of its coordinate when all others are given.
const CELL: f64 = 2.2;
const MAX_CELLS: f64 = 48.0;
const MAX_RANK: usize = 200;
/// The accuracies that are tried, as shares of the error that is aimed at in one dimension. Strong correlations
/// need the finer ones.
const ACCURACIES: [f64; 4] = [1e-2, 5e-4, 5e-5, 5e-6];
/// Rounding leaves a kernel matrix no pivot below this.
const LEAST_PIVOT: f64 = 1e-13;
/// The tails count as under this power of the marginal, like those of a stage.
const TAIL_POWER: f64 = 0.65;

pub struct NormalTrain {
    pub train: Train,
    /// At least its distance from the density in L1.
    pub error: Upper,
}

impl NormalTrain {
    /// Within a `domain`, with an error of about `aim` at most.
    pub fn new(normal: &Normal, domain: &[(f64, f64)], aim: f64) -> Option<NormalTrain> {
        let mut best: Option<NormalTrain> = None;
        for accuracy in ACCURACIES.map(|share| share * aim / (domain.len() as f64).sqrt()) {
            let mut train: Train =
                interpolated(normal, domain, 0.3 * accuracy)?.compressed(accuracy).ok()?;
            train.frames.iter_mut().for_each(|frame| Dimension::LINE.constrain(frame));
            let error: Upper = distance(&train, normal);
            if best.as_ref().is_none_or(|best| error < best.error) {
                best = Some(NormalTrain { train, error });
            }
            if error <= aim.into() {
                break;
            }
        }
        best.filter(|best| best.error.is_finite())
    }
}

/// About the distance of each row's place from one coordinate's mean.
fn offsets(normal: &Normal, mode: usize, nodes: &Nodes) -> Vec<f64> {
    let shift: f64 = normal.shift[mode].ball().0;
    nodes.offsets(normal.origin[mode]).into_iter().map(|offset| offset - shift).collect()
}

/// The coordinates before a bond only move the mean of the later ones. So the train carries a few such means
/// across each bond, and interpolates the densities with other means by theirs.
fn interpolated(normal: &Normal, domain: &[(f64, f64)], accuracy: f64) -> Option<Train> {
    let (count, reach) = (domain.len(), (-2.0 * libm::log(accuracy)).sqrt());
    // Each mean is whitened, and the products are those of the functions that go with them.
    let (mut means, mut products) = (vec![vec![0.0; count]], Matrix::ones((1, 1)));
    let mut train = Train { frames: Vec::new(), cores: Vec::new() };
    for (mode, side) in domain.iter().enumerate() {
        let column: Vec<f64> =
            normal.factors.inverse[mode..].iter().map(|row| row[mode].ball().0).collect();
        let (mean, deviation) = (normal.mean(mode), normal.deviation(mode));
        let ends: [f64; 2] =
            [(mean - reach * deviation).max(side.0), (mean + reach * deviation).min(side.1)];
        let cells: f64 = ((ends[1] - ends[0]) * norm(column.iter().copied()) / CELL).ceil();
        let knots: Vec<f64> =
            (cells >= 1.0).then(|| subdivided(&ends, cells.min(MAX_CELLS) as usize))?;
        let nodes = Nodes::new(&knots, []);
        let offsets: Vec<f64> = offsets(normal, mode, &nodes);
        let (mut next, mut heights, mut weights) = (Vec::new(), Vec::new(), Vec::new());
        for (k, earlier) in means.iter().enumerate() {
            for (y, measure) in offsets.iter().zip(&nodes.weights) {
                let mut moved: Vec<f64> = earlier.clone();
                add_scaled(&mut moved, *y, &column);
                let height: f64 =
                    column[0] * libm::exp(-0.5 * moved.remove(0).powi(2)) / TAU.sqrt();
                let tail: f64 = libm::exp(0.5 * TAIL_POWER * (y / deviation).powi(2));
                weights.push(products[[k, k]] * (height * height) * (measure * tail));
                heights.push(height);
                next.push(moved);
            }
        }
        let (chosen, mut core) = skeleton(&next, &weights, accuracy);
        scale_rows(&mut core, heights);
        let mut weighted: Matrix = core.clone();
        let of_node = |(y, measure): (&f64, &f64)| {
            measure * libm::exp(0.5 * TAIL_POWER * (y / deviation).powi(2))
        };
        scale_rows(&mut weighted, offsets.iter().zip(&nodes.weights).map(of_node).cycle());
        products = product(after(&products, &core).t(), weighted.view());
        products /= products.diag().sum();
        means = chosen.into_iter().map(|k| next[k].clone()).collect();
        let SplineFrame { knots, coefficients } =
            projected(knots, Dimension::LINE, &nodes, Matrix::eye(nodes.count()));
        train.cores.push(changed(&core, &owned(coefficients.t())));
        let mut shapes = SplineFrame { knots, coefficients: Matrix::eye(coefficients.nrows()) };
        Dimension::LINE.constrain(&mut shapes);
        train.frames.push(shapes);
    }
    Some(train)
}

/// Chooses among standard normal densities with these `means` and `weights`, by Cholesky's method with pivots.
/// The matrix has a row for each, with its L2 projection on the chosen ones.
fn skeleton(means: &[Vec<f64>], weights: &[f64], accuracy: f64) -> (Vec<usize>, Matrix) {
    let (count, whole) = (means.len(), weights.iter().sum::<f64>());
    let (mut rests, mut chosen, mut rows) = (vec![1.0; count], Vec::new(), Vec::<f64>::new());
    while chosen.len() < MAX_RANK {
        poll_interrupt();
        let loss = |k: usize| if rests[k] > LEAST_PIVOT { weights[k] * rests[k] } else { 0.0 };
        if !chosen.is_empty() && (0..count).map(loss).sum::<f64>() <= accuracy * accuracy * whole {
            break;
        }
        let pivot: usize = (0..count).max_by(|&a, &b| loss(a).total_cmp(&loss(b))).unwrap_or(0);
        let overlap = |mean: &Vec<f64>| {
            libm::exp(
                -0.25 * mean.iter().zip(&means[pivot]).map(|(a, b)| (a - b) * (a - b)).sum::<f64>(),
            )
        };
        let mut row: Vec<f64> = means.iter().map(overlap).collect();
        rows.chunks(count).for_each(|known| add_scaled(&mut row, -known[pivot], known));
        let scale: f64 = row[pivot].max(LEAST_PIVOT).sqrt().recip();
        row.iter_mut().for_each(|entry| *entry *= scale);
        rests.iter_mut().zip(&row).for_each(|(rest, entry)| *rest -= entry * entry);
        rests[pivot] = 0.0;
        chosen.push(pivot);
        rows.extend(row);
    }
    // From the orthonormal functions back to the chosen ones.
    for k in (0..chosen.len()).rev() {
        let (row, later) = rows[k * count..].split_at_mut(count);
        let at_chosen: Vec<f64> = chosen[k..].iter().map(|&pivot| row[pivot]).collect();
        later
            .chunks(count)
            .zip(&at_chosen[1..])
            .for_each(|(known, part)| add_scaled(row, -part, known));
        row.iter_mut().for_each(|entry| *entry /= at_chosen[0]);
    }
    (chosen, owned(by_rows(count, rows).t()))
}

/// At least the L1 distance of a train whose functions vanish at their ends. With the whitened coordinates `z`, the
/// density alone has `∇w + z w = 0` and mass one, and Pisier's inequality bounds the distance by what is left of both.
pub fn distance(train: &Train, normal: &Normal) -> Upper {
    let (envelope, count) = (Envelope::of(train), train.frames.len());
    let (size, widths) = (envelope.size(train), envelope.widths());
    let leaf = |(mode, frame): (usize, &SplineFrame)| {
        let nodes = Nodes::new(&envelope.factors[mode].breaks, []);
        let [values, slopes] = [0, 1].map(|order| {
            inside(Sampling::new(&frame.knots, &nodes, order).apply(&frame.coefficients))
        });
        let (mut moments, deviation) = (values.clone(), normal.deviation(mode));
        scale_rows(&mut moments, offsets(normal, mode, &nodes).into_iter().map(|y| y / deviation));
        let images: [Matrix; 4] = [values.clone(), slopes * deviation, moments, values];
        let blocks: Vec<Matrix> = envelope.factors[mode].weighted(&nodes, &images);
        LeafGrams::new(vec![(0, 0), (0, 1), (0, 1), (1, 1)], [&blocks[..]; 2])
    };
    let leaves: Vec<LeafGrams> = train.frames.iter().enumerate().map(leaf).collect();
    let (mut square, mut parts, mut of_radii) = (0.0, 0.0, Upper::ZERO);
    for k in 0..count {
        let scaled = |(j, leaf): (usize, &LeafGrams)| {
            let (of_slope, slope_radius) =
                normal.factors.root[j].get(k).map_or((0.0, 0.0), |it| it.ball());
            let (of_offset, offset_radius) =
                normal.factors.inverse[k].get(j).map_or((0.0, 0.0), |it| it.ball());
            let (low, high) = train.frames[j].side();
            let extent: Interval =
                Interval { low, high } - normal.origin[j].into() - normal.shift[j];
            of_radii += Upper::from(MARKOV).over(widths[j]) * slope_radius
                + Upper::from(extent) * offset_radius
                + Upper::from(of_offset) * normal.shift[j].ball().1;
            let (deviation, rank) = (normal.deviation(j), train.frames[j].rank());
            let scales: [f64; 4] = [1.0, of_slope / deviation, of_offset * deviation, 1.0];
            let of_class = |grams: &Matrix| {
                Matrix::from_shape_fn(grams.dim(), |(a, b)| {
                    grams[[a, b]] * scales[a / rank] * scales[b / rank]
                })
            };
            LeafGrams {
                links: leaf.links.clone(),
                classes: leaf.classes.iter().map(of_class).collect(),
            }
        };
        let mut leaves: Vec<LeafGrams> = leaves.iter().enumerate().map(scaled).collect();
        // No term has acted before the first dimension.
        leaves[0].links.pop();
        let [all, equal] = [Pairs::All, Pairs::Equal]
            .map(|it| inner(&envelope, &leaves, [&train.cores[..]; 2], it)[[1, 1]]);
        (square, parts) = (square + all, parts + 2.0 * count as f64 * equal.abs());
    }
    let gradient: Upper =
        root(&envelope, square, rounding(&train.frames) * parts) + of_radii * size;
    let mass: Interval = Interval::from(train.partial_integrals().mass()) - Interval::ONE;
    gradient * Upper::from(Interval::around(FRAC_PI_2)).sqrt()
        + mass
        + size * integral_rounding(train)
}
