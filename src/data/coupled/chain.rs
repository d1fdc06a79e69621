//! A product of many *links*, each a function of two or three coordinates.
//!
//! It is interpolated on one grid, where multiplying tensors is exact. Each link is divided by a
//! bound of its size, so no later link makes an earlier error grow.

use std::array::from_fn;

use ndarray::{Array1, aview1};

use super::grid::GridLine;
use super::local::{RankOneTerm, split};
use super::{Leaf, RANK_SHARE, Setting};
use crate::basis::{Index, Piecewise};
use crate::data::axis::Axis;
use crate::data::cells::{GAUSS, TERMS};
use crate::data::curve::rejection;
use crate::data::fit::Goal;
use crate::data::product::Approximation;
use crate::data::scale::{largest, norm, rounding};
use crate::data::{require_finite, try_all};
use crate::formula::{Coupling, Formula, Program, Side, Step};
use crate::linalg::{Matrix, product};
use crate::number::{Interval, Upper};
use crate::spacetime::Fault;
use crate::tensor::{Node, Tensor};

/// No cell of a dimension is halved once it has this many, in links of two and of three coordinates.
const MAX_CELLS: [usize; 2] = [48, 12];
/// The most summands of a link, and entries of a frame.
const MAX_SUMMANDS: usize = 48;
const MAX_ENTRIES: usize = 1 << 24;

impl Setting<'_> {
    /// At least the largest size of each link. It is found once for a run of links that are alike.
    pub(super) fn sup_norms(&self, links: &[Coupling]) -> Result<Vec<f64>, Fault> {
        let runs = Vec::from_iter(links.chunk_by(|a, b| self.shape(a) == self.shape(b)));
        Ok(try_all(runs, |run| Ok(vec![self.sup_norm(&run[0])?; run.len()]))?.concat())
    }

    /// From enclosures on equal boxes.
    fn sup_norm(&self, link: &Coupling) -> Result<f64, Fault> {
        let (program, count) =
            (link.renumbered(), if link.modes.len() == 2 { 32 } else { 12_usize });
        let most = |number: usize| {
            let side = |along: usize| -> Side {
                let position: f64 = (number / count.pow(along as u32) % count) as f64;
                let axis = Axis::from(self.side(link.modes[along.min(link.modes.len() - 1)]));
                axis.side((position / count as f64, (position + 1.0) / count as f64))
            };
            program.enclose::<3>(&from_fn(side)).range.most()
        };
        self.monitor.proceed()?;
        let sup_norm: f64 = largest((0..count.pow(link.modes.len() as u32)).map(most));
        // Any larger number would do, and links are divided by it.
        Ok(require_finite(if sup_norm > 0.0 { sup_norm } else { 1.0 })?.to_f64())
    }

    fn line(
        &self,
        mode: usize,
        links: &[(&Coupling, f64)],
        target: f64,
    ) -> Result<GridLine, Fault> {
        let touching = || links.iter().filter(|(link, _)| link.modes.contains(&mode));
        let whole: Formula = touching().fold(self.factor(mode), |all, (link, sup_norm)| {
            all * (Formula::from(&link.whole) / *sup_norm)
        });
        let whole: Program = whole.replacing(Step::Part(mode), &Step::X.into()).program();
        let limit: usize =
            touching().map(|(link, _)| MAX_CELLS[link.modes.len() - 2]).min().unwrap_or(4096);
        let range = |other: usize| Interval { low: self.side(other).0, high: self.side(other).1 };
        GridLine::new(self, mode, &whole, range, Goal { cells: limit, ..Goal::absolute(target) })
    }

    /// A link's values on the grid over its sup norm, as summands, and at least their largest error.
    fn summands(
        &self,
        link: &Coupling,
        sup_norm: f64,
        lines: &[GridLine],
        budget: f64,
    ) -> Result<(Vec<RankOneTerm>, Upper), Fault> {
        let (program, shape) = (
            link.renumbered(),
            link.modes.iter().map(|&mode| lines[mode].nodes.len()).collect::<Vec<usize>>(),
        );
        let value = |number: usize| {
            let node =
                |along: usize| number / shape[along + 1..].iter().product::<usize>() % shape[along];
            let place = |step| {
                if let Step::Part(along) = step {
                    lines[link.modes[along]].nodes[node(along)]
                } else {
                    0.0
                }
            };
            program.evaluate(place) / sup_norm
        };
        let values: Vec<f64> = (0..shape.iter().product()).map(value).collect();
        if let Some(&value) = values.iter().find(|value| !value.is_finite()) {
            return Err(rejection(&self.coupled.source, value, [f64::NAN; 2]));
        }
        let (rounding, mut summands) =
            ((rounding(1) * norm(values.iter().copied())).to_f64(), Vec::new());
        let mut dropped: f64 =
            split((1.0, Vec::new()), &values, &shape, (0.5 * budget).max(rounding), &mut summands)?;
        summands.sort_by(|a, b| b.0.total_cmp(&a.0));
        while let Some(last) =
            summands.pop_if(|last| dropped.hypot(last.0) <= budget.max(2.0 * rounding))
        {
            dropped = dropped.hypot(last.0);
        }
        let beyond = summands.drain(summands.len().min(MAX_SUMMANDS)..).map(|summand| summand.0);
        let error: Upper = Upper::norm(beyond.chain([dropped]).map(Upper::from)) + rounding;
        Ok((summands, error))
    }

    /// All factors times the links, each over its sup norm, within `budget` if that is in reach.
    pub(super) fn chain(
        &self,
        links: &[(&Coupling, f64)],
        budget: f64,
    ) -> Result<Approximation, Fault> {
        let (tree, order, budget) = (self.space.tree, self.space.tree.order(), budget.min(0.1));
        let lines: Vec<GridLine> =
            try_all(0..order, |mode| self.line(mode, links, 0.1 * budget / order as f64))?;
        let lengths: Upper =
            lines.iter().map(|line| norm(line.factor.iter().copied()).max(1.0)).product();
        let mut error: Upper =
            require_finite(lines.iter().map(|line| line.error).sum::<Upper>() * lengths)?;
        let factor =
            |line: &GridLine| ((0..line.nodes.len() as Index).collect(), line.factor.clone());
        let mut tensor =
            Tensor::product(tree.clone(), lines.iter().map(factor).collect(), vec![1.0]);
        tensor.orthogonalise()?;
        let share: f64 = 0.1 * budget.max(error.to_f64()) / links.len() as f64;
        let zero =
            |error: Upper| Ok(Approximation { tensor: Tensor::zero(tree.clone(), 1), error });
        for &(link, sup_norm) in links {
            self.monitor.proceed()?;
            let (before, (summands, missed)) = (
                tensor.norm(),
                self.summands(link, sup_norm, &lines, (share / tensor.norm()).min(0.01))?,
            );
            if summands.is_empty() {
                return zero(error + missed * before);
            }
            multiply(&mut tensor, &link.modes, &summands)?;
            let rounding: Upper = rounding(tree.nodes().len().min(16)) * before;
            let (truncated, lost) = tensor.truncated(share.max(rounding.to_f64()))?;
            (tensor, error) = (truncated, error + missed * before + lost + rounding);
            if tensor.norm() == 0.0 {
                return zero(error);
            }
        }
        let (mut tensor, lost) = tensor.truncated(RANK_SHARE * budget.max(error.to_f64()))?;
        if tensor.norm() == 0.0 {
            return zero(error + lost);
        }
        let (norm, rotation) = (tensor.norm(), &GAUSS.analysis / &aview1(&GAUSS.roots));
        let mut losses: Vec<Upper> = vec![rounding(tree.nodes().len())];
        for (mode, line) in lines.into_iter().enumerate() {
            self.monitor.proceed()?;
            let mut coefficients: Matrix = std::mem::take(&mut tensor.frames[tree.leaf(mode)]);
            for mut rows in coefficients.axis_chunks_iter_mut(ndarray::Axis(0), TERMS) {
                let rotated: Matrix = product(rotation.view(), rows.view());
                rows.assign(&rotated);
            }
            let tolerance: f64 = (0.1 * budget.max(error.to_f64()) / norm).min(1e-2) / order as f64;
            let Leaf { expansion, error } = Leaf::new(
                self.space.bases[mode],
                &Piecewise { cells: line.cells, coefficients },
                rounding(4),
                tolerance,
            );
            (tensor.frames[tree.leaf(mode)], tensor.labels[mode]) =
                (expansion.coefficients.clone(), expansion.indices.clone());
            losses.push(error);
        }
        Ok(Approximation { tensor, error: error + lost + Upper::compounded(losses) * norm })
    }
}

/// The entrywise product with a sum of products in some modes. Each edge that parts these modes
/// carries the summand's number beside its own direction.
fn multiply(tensor: &mut Tensor, modes: &[usize], summands: &[RankOneTerm]) -> Result<(), Fault> {
    let (tree, count) = (tensor.tree.clone(), summands.len());
    let ranks: Vec<usize> = tensor.frames.iter().map(Matrix::ncols).collect();
    let numbers: Array1<f64> = summands.iter().map(|summand| summand.0).collect();
    let mut below: Vec<usize> = Vec::with_capacity(ranks.len());
    for (node, kind) in tree.nodes().iter().enumerate() {
        let old: &Matrix = &tensor.frames[node];
        let copies = |held: usize| if held > 0 && held < modes.len() { count } else { 1 };
        let (held, frame): (usize, Option<Matrix>) = match *kind {
            Node::Leaf(mode) => {
                modes.iter().position(|&other| other == mode).map_or((0, None), |along| {
                    let entry = |(row, k): (usize, usize)| {
                        old[[row, k / count]] * summands[k % count].1[along][row]
                    };
                    (1, Some(Matrix::from_shape_fn((old.nrows(), old.ncols() * count), entry)))
                })
            }
            Node::Inner(left, right)
                if copies(below[left]) * copies(below[right]) == 1 && count > 1 =>
            {
                (below[left] + below[right], None)
            }
            Node::Inner(left, right) => {
                let held: usize = below[left] + below[right];
                let [first, second, above] = [below[left], below[right], held].map(copies);
                let joins: bool = held == modes.len() && below[left].min(below[right]) > 0;
                if old.len() * first * second * above > MAX_ENTRIES {
                    return Err(Fault::Unresolved);
                }
                let mut new = Matrix::zeros((old.nrows() * first * second, old.ncols() * above));
                for (((row, column), entry), k) in
                    old.indexed_iter().flat_map(|entry| (0..count).map(move |k| (entry, k)))
                {
                    let [a, b] = [
                        row / ranks[right] * first + k % first,
                        row % ranks[right] * second + k % second,
                    ];
                    new[[a * ranks[right] * second + b, column * above + k % above]] =
                        entry * if joins { numbers[k] } else { 1.0 };
                }
                (held, Some(new))
            }
        };
        below.push(held);
        frame.into_iter().for_each(|frame| tensor.frames[node] = frame);
    }
    Ok(())
}
