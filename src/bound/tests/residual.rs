//! A solution's residual as explicit functions, built from the problem's own numbers.

use ndarray::{Axis, concatenate, s};

use super::curve::{PiecewiseCurve, Samples};
use crate::basis::{Basis, Index};
use crate::linalg::{Matrix, owned, product, triangular_factor};
use crate::problem::Term;
use crate::solution::Solution;
use crate::tensor::{Node, Tensor, align, transform_children, union};

/// A group or a term of the source. Its leaves have a row for each curve of their dimension.
pub struct ResidualTerm {
    pub tensor: Tensor,
    /// For each root direction, the samples in time that multiply it, and those that multiply
    /// the diffusion and the drift applied to it.
    pub in_time: [Matrix; 2],
}

/// `g - (∂t + A + q·∇) w` and `h - w(0)` on the unit cube and unit time.
pub struct DenseResidual {
    pub curves: Vec<Vec<PiecewiseCurve>>,
    pub parts: Vec<ResidualTerm>,
    /// The summands of `h - w(0)`, with leaves as in a [`ResidualTerm`].
    pub starts: Vec<Tensor>,
    pub diffusion: Matrix,
    pub drift: Vec<f64>,
    pub reaction: f64,
    /// The finest spatial level of `w`.
    pub level: u32,
}

impl DenseResidual {
    pub fn of(solution: &Solution) -> Self {
        let problem = solution.problem();
        let (time, order) = (problem.final_time, problem.dimension);
        let sides: Vec<f64> = problem.domain.iter().map(|(start, end)| end - start).collect();
        let groups = || solution.stage().unwrap().field.groups.values();
        let terms: Vec<&Term> = problem.source.iter().chain(&problem.initial).collect();
        let labels: Vec<Vec<Index>> = (0..order)
            .map(|mode| groups().fold(vec![], |all, g| union(&all, &g.tensor.labels[mode])))
            .collect();
        let curves = (0..order).map(|mode| {
            let (start, side) = (problem.domain[mode].0, sides[mode]);
            let factors = terms.iter().map(|term| {
                let factor = &term.factors[mode];
                PiecewiseCurve::of_function(0, |x| {
                    side.sqrt() * factor.value(start + side * x, 0.0)
                })
            });
            labels[mode]
                .iter()
                .map(|&i| PiecewiseCurve::of_index(Basis::SPACE, i))
                .chain(factors)
                .collect()
        });
        let constant = solution.stage().unwrap().reductions().pde.constant().unwrap();
        let mut residual = Self {
            curves: curves.collect(),
            parts: Vec::new(),
            starts: Vec::new(),
            diffusion: Matrix::from_shape_fn((order, order), |(i, j)| {
                time / sides[i] * constant.diffusion.entry(i, j) / sides[j]
            }),
            drift: (0..order).map(|i| time * constant.drift[i] / sides[i]).collect(),
            reaction: time * constant.reaction
                + solution.stage().unwrap().reduced.choices().growth.unwrap(),
            level: labels.iter().flatten().map(|&i| Basis::SPACE.place(i).level).max().unwrap_or(0),
        };
        residual.add_parts(solution, &labels, &terms);
        residual
    }

    fn add_parts(&mut self, solution: &Solution, labels: &[Vec<Index>], terms: &[&Term]) {
        let (problem, basis) =
            (solution.problem(), solution.stage().unwrap().field.grouping.basis());
        let (time, tree) = (problem.final_time, &solution.stage().unwrap().model().tree);
        let unit = (solution.stage().unwrap().exponent as f64).exp2();
        let sources = problem.source.iter().map(|term| {
            let damping = |t: f64| {
                (-solution.stage().unwrap().reduced.choices().growth.unwrap() * t / time).exp()
            };
            PiecewiseCurve::of_function(0, |t| {
                time * term.time.value(0.0, time * t) * damping(time * t)
            })
        });
        let times = solution.stage().unwrap().field.groups.values().flat_map(|group| &group.times);
        let in_time: Vec<PiecewiseCurve> =
            sources.chain(times.map(|&i| PiecewiseCurve::of_index(basis, i))).collect();
        let samples = Samples::of(&in_time);
        for (k, term) in terms.iter().enumerate() {
            let factors = labels.iter().map(|labels| {
                let rows = 0..labels.len() + terms.len();
                (rows.clone().map(|row| row as u64), rows.map(move |r| r == labels.len() + k))
            });
            let factors =
                factors.map(|(rows, hits)| (rows.collect(), hits.map(f64::from).collect()));
            let tensor = Tensor::product(
                tree.clone(),
                factors.collect(),
                vec![term.weight.centre.to_f64() / unit],
            );
            if k < problem.source.len() {
                let factor = product(samples.values.slice(s![.., k..=k]), tensor.top.view());
                self.parts.push(ResidualTerm { in_time: [factor.clone(), factor * 0.0], tensor });
            } else {
                self.starts.push(tensor);
            }
        }
        let mut first = problem.source.len();
        for group in solution.stage().unwrap().field.groups.values() {
            let mut tensor = group.tensor.clone();
            for (mode, labels) in labels.iter().enumerate() {
                let beyond = Index::MAX - terms.len() as u64..Index::MAX;
                let rows: Vec<u64> = labels.iter().copied().chain(beyond).collect();
                let frame = &mut tensor.frames[tree.leaf(mode)];
                *frame = align(frame.view(), &tensor.labels[mode], &rows);
            }
            let (top, columns) = (-&tensor.top, first..first + group.times.len());
            let [values, slopes] = [&samples.values, &samples.slopes]
                .map(|table| product(table.slice(s![.., columns.clone()]), top.view()));
            let start = ndarray::arr1(&basis.values(&group.times, 0.0)).dot(&top);
            if start.iter().any(|&value| value != 0.0) {
                let top = start.insert_axis(Axis(0));
                self.starts.push(Tensor { top, ..tensor.clone() });
            }
            self.parts
                .push(ResidualTerm { tensor, in_time: [slopes + &values * self.reaction, values] });
            first = columns.end;
        }
    }

    /// `‖h - w(0)‖²`, by quadrature.
    pub fn start_square(&self) -> f64 {
        let samples = self.curves.iter().map(|curves| Samples::of(curves).values);
        let masses: Vec<Vec<Matrix>> = samples.map(|v| vec![product(v.t(), v.view())]).collect();
        let pairs = self.starts.iter().flat_map(|a| self.starts.iter().map(move |b| (a, b)));
        pairs.map(|(a, b)| a.top.dot(&root_grams(a, b, &masses)[0]).dot(&b.top.t())[[0, 0]]).sum()
    }

    /// The residual in an orthonormal basis of time, a row for each function. `spatial` gives a
    /// part's root directions as columns, and the same under diffusion and drift.
    pub fn in_time_basis(&self, spatial: impl Fn(&Tensor) -> [Matrix; 2]) -> Matrix {
        let in_time: Vec<_> =
            self.parts.iter().flat_map(|p| &p.in_time).map(|c| c.view()).collect();
        let shapes: Vec<Matrix> = self.parts.iter().flat_map(|p| spatial(&p.tensor)).collect();
        let Ok(in_time) = concatenate(Axis(1), &in_time) else {
            return Matrix::zeros((0, 0));
        };
        let shapes: Vec<_> = shapes.iter().map(|shape| shape.t()).collect();
        let shapes = concatenate(Axis(0), &shapes).unwrap();
        product(triangular_factor(owned(in_time.view()).view()).view(), shapes.view())
    }
}

/// The inner products of two tensors' root directions under a product weight.
///
/// `forms[mode]` holds the curves' weighted inner products, and optionally those with one and two
/// powers of a `λ` that adds up over the dimensions. The result has the same powers of the sum.
pub fn root_grams(a: &Tensor, b: &Tensor, forms: &[Vec<Matrix>]) -> Vec<Matrix> {
    const BINOMIALS: [&[f64]; 3] = [&[1.0], &[1.0, 1.0], &[1.0, 2.0, 1.0]];
    let mut all: Vec<Vec<Matrix>> = Vec::new();
    for (node, kind) in a.tree.nodes().iter().enumerate() {
        let applied = |power: usize| match *kind {
            Node::Leaf(mode) => product(forms[mode][power].view(), b.frames[node].view()),
            Node::Inner(left, right) => {
                let terms = BINOMIALS[power].iter().enumerate().map(|(k, &binomial)| {
                    let (left, right) = (all[left][k].view(), all[right][power - k].view());
                    transform_children(&b.frames[node], left, right) * binomial
                });
                terms.reduce(|sum, term| sum + term).unwrap()
            }
        };
        let gram = |power| product(a.frames[node].t(), applied(power).view());
        all.push((0..forms[0].len()).map(gram).collect());
    }
    all.pop().unwrap()
}
