//! All first and second moments of a stage's tensors, in one pass over each tree.

use super::contraction::Rows;
use super::snapshot::Snapshot;
use super::weights::ProductWeight;
use crate::data::{FittedWeight, SpatialTensor};
use crate::formula::{Formula, Step, Unary};
use crate::linalg::{Matrix, by_rows, entries, product};
use crate::number::{Ball, Interval, Magnitude, Upper};
use crate::problem::{Expression, Integrand};
use crate::solution::Stage;
use crate::spacetime::{Fault, Team};
use crate::tensor::{Node, Tensor, transform_children};

/// The integrals against `y_i` and `y_i y_j`, for the offsets `y` from some centres.
pub(super) struct MomentTable {
    /// The products of all `y_i` to the powers 0, 1 and 2.
    weights: [ProductWeight; 3],
    /// In the order of [`place`], and without the weights' units.
    values: Vec<Magnitude>,
    /// At least the size of each offset, wherever the solution's error counts.
    reaches: Vec<Upper>,
    /// What an integral errs by, over the weight's largest size, over its L2 norm, and over the L2
    /// error of its fit.
    errors: [Upper; 3],
    pub is_proved: bool,
}

/// Row `i` holds the products with each earlier offset, then the square, and then the offset alone.
fn place(modes: &[usize]) -> usize {
    let (high, low) = match *modes {
        [i, j] => (i.max(j), i.min(j)),
        _ => (modes[0], modes[0] + 1),
    };
    high * (high + 3) / 2 + low
}

/// For each of the dimensions under an edge, what the weight with that one's offset gives there.
fn stacked(parts: [Rows; 2]) -> Rows {
    let exponent: i64 = parts[0].exponent.max(parts[1].exponent);
    let scaled =
        |rows: &Rows| &rows.parts[0] * Magnitude::new(1.0, rows.exponent).in_units(exponent);
    let all: Vec<f64> = parts.iter().flat_map(scaled).collect();
    Rows::new(vec![by_rows(parts[0].parts[0].ncols(), all)], exponent)
}

/// Each row of `left` with each of `right`, below their parent's `frame`.
fn crossed(frame: &Matrix, [left, right]: [&Rows; 2], exponent: i64) -> Rows {
    let all: Matrix = transform_children(frame, left.parts[0].view(), right.parts[0].view());
    Rows::new(vec![all], left.exponent + right.exponent + exponent)
}

/// For each edge, what the weight without offsets gives below it, and above it.
fn environments(tensor: &Tensor, leaf: impl Fn(usize) -> Rows) -> [Vec<Rows>; 2] {
    let (nodes, mut below) = (tensor.tree.nodes(), Vec::<Rows>::new());
    for (kind, frame) in nodes.iter().zip(&tensor.frames) {
        below.push(match *kind {
            Node::Leaf(mode) => leaf(mode),
            Node::Inner(left, right) => Rows::joined(frame, [&below[left], &below[right]]),
        });
    }
    let mut above: Vec<Rows> = vec![Rows::at_top(tensor, &[[1.0, 0.0]]); nodes.len()];
    for (node, kind) in nodes.iter().enumerate().rev() {
        if let Node::Inner(left, right) = *kind {
            above[left] = above[node].lowered(&tensor.frames[node], 0, &below[right]);
            above[right] = above[node].lowered(&tensor.frames[node], 1, &below[left]);
        }
    }
    [below, above]
}

fn moments_of(term: SpatialTensor, weights: &[ProductWeight; 3]) -> Vec<Magnitude> {
    let (tensor, tree) = (term.tensor, &term.tensor.tree);
    let leaf = |mode: usize, power: usize| {
        let row: Matrix = weights[power].coefficients(mode, term);
        let row: Matrix = product(row.view(), tensor.frames[tree.leaf(mode)].view());
        Rows::new(
            vec![row],
            weights[power].factor(mode).exponent() - weights[0].factor(mode).exponent(),
        )
    };
    let [below, above] = environments(tensor, |mode| leaf(mode, 0));
    let mut values: Vec<Magnitude> = vec![0.0.into(); place(&[tree.order() - 1]) + 1];
    let mut pending: Vec<Rows> = Vec::new();
    for (node, kind) in tree.nodes().iter().enumerate() {
        let (outside, frame) = (&above[node], &tensor.frames[node]);
        let closed = |rows: &Rows| {
            let value: f64 = product(rows.parts[0].view(), outside.parts[0].t())[[0, 0]];
            Magnitude::new(value, rows.exponent + outside.exponent)
        };
        let open: Rows = match *kind {
            Node::Leaf(mode) => {
                let once: Rows = leaf(mode, 1);
                values[place(&[mode])] = closed(&once);
                values[place(&[mode, mode])] = closed(&leaf(mode, 2));
                once
            }
            Node::Inner(left, right) => {
                let children: Vec<Rows> = pending.split_off(pending.len() - 2);
                let shut: Matrix = product(frame.view(), outside.parts[0].t());
                let mixed: Rows = crossed(&shut, [&children[0], &children[1]], outside.exponent);
                let pairs = tree
                    .modes(left)
                    .iter()
                    .flat_map(|&i| tree.modes(right).iter().map(move |&j| [i, j]));
                for (pair, &value) in pairs.zip(entries(&mixed.parts[0])) {
                    values[place(&pair)] = Magnitude::new(value, mixed.exponent);
                }
                let sides = [[&children[0], &below[right]], [&below[left], &children[1]]];
                stacked(sides.map(|both| crossed(frame, both, 0)))
            }
        };
        pending.push(open);
    }
    values
}

impl MomentTable {
    /// Collective. The weights are held at the ends of the `offsets`, which reach beyond the box.
    pub fn new(
        team: &Team,
        stage: &Stage,
        time: f64,
        centres: &[f64],
        offsets: &[Interval],
    ) -> Result<MomentTable, Fault> {
        let (all, one) = (stage.reductions(), Expression::one());
        let weight = |power: usize| {
            let factor = |&centre: &f64| {
                let offset = || Formula::from(Step::X) - centre;
                let powers = [1.0.into(), offset(), offset().apply(Unary::Square)];
                one.with_program(powers[power].clone().program())
            };
            ProductWeight::for_stage(team, stage, Vec::from_iter(centres.iter().map(factor)), &[])
        };
        let weights: [ProductWeight; 3] = [weight(0)?, weight(1)?, weight(2)?];
        let ones = Integrand::Product(vec![one.clone(); centres.len()]);
        let beyond: Upper = team.compute(|| Ok(all.cut_error_against(&ones, &[])?))?;
        let snapshot = Snapshot::new(stage, team, time)?;
        let (norm, error) = (snapshot.norm()? + snapshot.rounding, snapshot.error_bound());
        let (in_l1, in_l2): (f64, f64) = if all.pde.coefficients.is_density() {
            (error, snapshot.rounding)
        } else {
            (0.0, error)
        };
        let mut errors = [in_l1, in_l2, norm].map(|error| Upper::from(error) * snapshot.unit);
        errors[0] += snapshot.at_its_time(beyond);
        let count: usize = place(&[centres.len() - 1]) + 1;
        Ok(MomentTable {
            values: snapshot.sum(count, |term| moments_of(term, &weights))?,
            reaches: offsets.iter().map(|&offset| offset.into()).collect(),
            errors,
            is_proved: snapshot.estimate().is_none()
                && weights.iter().all(|it| it.estimate.is_none()),
            weights,
        })
    }

    /// Holds the integral against the product of the offsets of one or two `modes`.
    pub fn integral(&self, modes: &[usize]) -> Ball {
        let (plain, is_square) = (&self.weights[0], modes.len() == 2 && modes[0] == modes[1]);
        let (mut norm, mut misfit) = (Upper::from(plain.norm), Upper::from(plain.relative_error));
        for &mode in &modes[usize::from(is_square)..] {
            let [old, new]: [&FittedWeight; 2] =
                [0, 1 + usize::from(is_square)].map(|power| self.weights[power].factor(mode));
            norm = (norm * new.size()).over(old.size());
            misfit += new.relative_error();
        }
        let sup: Upper = modes.iter().map(|&mode| self.reaches[mode]).product();
        let [of_sup, of_norm, of_misfit] = self.errors;
        let rounding: Upper = Upper::roundoffs(8 * self.reaches.len() + 32) + 1.0;
        let error: Upper = sup * of_sup + norm * rounding * (of_norm + misfit * of_misfit);
        Ball::new(self.values[place(modes)] * plain.unit, error)
    }
}
