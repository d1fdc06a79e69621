//! The envelope of a density: a product `ρ` of mass at most one. The unknown is `u / √ρ`, and its
//! L2 norm bounds the L1 norm of `u`. `docs/proofs/coefficients.md` has the proof.

mod bell;
mod particles;

pub use bell::Bell;
pub use particles::extents;

use super::scaling::OperatorSum;
use super::size::ROUNDING;
use super::{Choices, Reduced, Reduction, Reductions};
use crate::basis::{Basis, Cell, Index, Mesh, ORDER};
use crate::data::SpatialTensor;
use crate::equation::{Function, Inputs, OperatorTerm, Pde, Start};
use crate::formula::Formula;
use crate::linalg::{Matrix, entries, entries_mut, owned};
use crate::number::{Ball, Interval, Magnitude, Upper};
use crate::problem::{Term, Wall};
use crate::spacetime::{Deferred, Fault, Model, ModelError, WALL_SHARE};
use crate::tensor::Tensor;

/// A test function's signs are constant on cells of this level, or finer ones.
const SIGN_LEVEL: u32 = 6;

pub struct Weight {
    envelope: Vec<Bell>,
    domain: Vec<(f64, f64)>,
    roots: Deferred<Vec<Function>>,
}

impl Weight {
    /// Conjugates the operator and divides the data. An `envelope` that is empty is chosen.
    pub fn apply(
        pde: &Pde,
        mut envelope: Vec<Bell>,
        operator: &mut OperatorSum,
        inputs: &mut Inputs,
    ) -> Weight {
        if envelope.is_empty() {
            envelope = particles::choose_envelope(pde, &operator.equation);
        }
        // The unknown must be as periodic as the density.
        pde.walls.of_kind(Wall::Periodic).for_each(|(mode, _)| envelope[mode].power = 0);
        // The residual on a wall has the L1 norm of at most `√(ρ L)` times its L2 norm, and is scaled
        // so that the inequality of Cauchy and Schwarz sums all parts.
        let count: f64 = pde.walls.of_kind(Wall::Neumann).count() as f64;
        let scaled = |term: OperatorTerm| {
            let Some((mode, side)) = term.wall else { return term };
            let (position, (start, end)) = (pde.wall_position(mode, side), pde.domain[mode]);
            let root: Interval =
                envelope[mode].root((start, end)).program().evaluate(|_| position.into());
            let room: Upper = ((Ball::from(end) - start).most() * count).over(WALL_SHARE);
            OperatorTerm {
                product: term.product.at(mode, position).scaled((room.sqrt() * root).magnitude()),
                ..term
            }
        };
        let terms = std::mem::take(&mut operator.terms).into_iter();
        operator.terms = terms.flat_map(|term| conjugated(term, &envelope)).map(scaled).collect();
        let sides: Vec<(Bell, (f64, f64))> =
            envelope.iter().copied().zip(pde.domain.clone()).collect();
        let roots = Deferred::new(move || {
            sides.iter().map(|&(bell, side)| bell.fitted_root(side)).collect()
        });
        let weight = Weight { envelope, domain: pde.domain.clone(), roots };
        if let Start::Terms(terms) = &mut inputs.start {
            weight.divide(terms);
        }
        weight.divide(&mut inputs.source);
        weight
    }
}

impl Reduction for Weight {
    fn record(&self, choices: &mut Choices) {
        choices.envelope = self.envelope.clone();
    }

    fn factor(&self, mode: usize) -> Option<Formula> {
        Some(self.envelope[mode].root(self.domain[mode]))
    }

    fn fitted_factors(&self) -> Result<&[Function], ModelError> {
        Ok(self.roots.get()?)
    }

    fn divide(&self, terms: &mut [Term]) {
        for (mode, factor) in terms.iter_mut().flat_map(|term| term.factors.iter_mut().enumerate())
        {
            let quotient: Formula =
                self.envelope[mode].reciprocal_root(self.domain[mode]) * factor.program();
            *factor = factor.with_program(quotient.program());
        }
    }
}

/// The terms of `(1/√ρ) T √ρ`, by Leibniz's rule.
fn conjugated(whole: OperatorTerm, envelope: &[Bell]) -> Vec<OperatorTerm> {
    let with = |term: &OperatorTerm, mode: usize, order: usize, scale: f64| {
        let factor: Formula = envelope[mode].relative_derivatives()[order - 1].clone();
        let mut derivatives: Vec<usize> = term.derivatives.clone();
        for _ in 0..order {
            derivatives.remove(derivatives.iter().position(|&axis| axis == mode).unwrap_or(0));
        }
        OperatorTerm {
            product: term.product.clone().times(mode, factor).scaled(scale),
            derivatives,
            wall: term.wall,
        }
    };
    let varies = |mode: usize| envelope[mode].power > 0;
    let further: Vec<OperatorTerm> = match whole.derivatives[..] {
        [i, j] if i == j && varies(i) => vec![with(&whole, i, 1, 2.0), with(&whole, i, 2, 1.0)],
        [i, j] if varies(i) && varies(j) => {
            let first: OperatorTerm = with(&whole, i, 1, 1.0);
            vec![with(&first, j, 1, 1.0), with(&whole, j, 1, 1.0), first]
        }
        ref modes => {
            modes.iter().filter(|&&i| varies(i)).map(|&i| with(&whole, i, 1, 1.0)).collect()
        }
    };
    [whole].into_iter().chain(further).collect()
}

impl Reduced {
    /// Orthonormal tensors that have the inner products of multiples of some parts times the factors
    /// `m_i`, and their unit.
    pub fn multiplied(
        &self,
        parts: &[(SpatialTensor, f64)],
    ) -> Result<(Vec<Tensor>, Magnitude), Fault> {
        let (model, roots) = (&self.model, self.reductions.fitted_factors()?);
        let scaled =
            |(part, scale): &(SpatialTensor, f64)| part.tensor.with_top(&part.tensor.top * *scale);
        let (mut all, mut unit) = (Vec::from_iter(parts.iter().map(scaled)), Magnitude::from(1.0));
        for (mode, root) in roots.iter().enumerate() {
            let mesh = |SpatialTensor { tensor, bases }: SpatialTensor, cells: &[Cell]| {
                Mesh::new(bases[mode], &[&tensor.labels[mode]], cells, ORDER - 1)
            };
            let refined = |cells: Vec<Cell>, (part, _): &(SpatialTensor, f64)| {
                mesh(*part, &cells).cells().collect()
            };
            let (cells, leaf) =
                (parts.iter().fold(root.piecewise.cells.clone(), refined), model.tree.leaf(mode));
            for (term, (part, _)) in all.iter_mut().zip(parts) {
                let mesh: Mesh = mesh(*part, &cells);
                let values: Matrix =
                    mesh.values(&mesh.place(&term.labels[mode]), term.frames[leaf].view(), 0);
                (term.labels[mode], term.frames[leaf]) = (
                    (0..values.nrows() as Index).collect(),
                    values * mesh.samples(&root.piecewise),
                );
            }
            unit = unit * root.sup_norm.into();
        }
        all.iter_mut().try_for_each(Tensor::orthogonalise)?;
        Ok((all, unit))
    }
}

/// The integrals of `√ρ f` against 1, and against the signs of `f`'s leading product.
pub fn masses(all: &Reductions, model: &Model, tensor: &Tensor) -> Result<Vec<Interval>, Fault> {
    let leading: Tensor = tensor.hsvd()?.truncate_to_ranks(&vec![1; tensor.frames.len()])?.0;
    let (mut tests, mut growth): (Vec<Matrix>, f64) = (Vec::new(), 0.0);
    for (mode, root) in all.fitted_factors()?.iter().enumerate() {
        let (start, end) = model.domain[mode];
        let scale: f64 = root.sup_norm * (end - start).sqrt();
        let leaf: &Matrix = &leading.frames[model.tree.leaf(mode)];
        tests.push(signed_roots(model.basis(mode), root, &tensor.labels[mode], leaf) * scale);
        growth += (scale * (root.errors[0] + root.errors[1]).to_f64()).ln_1p();
    }
    let (values, exponents) = tensor.contract(&tests);
    let radius: f64 = (growth.exp_m1() + ROUNDING) * tensor.norm();
    let mass = |(&value, exponent): (&f64, i64)| {
        Interval::from(Magnitude::new(value, exponent).to_f64()).widened(radius)
    };
    Ok(values.iter().zip(exponents).map(mass).collect())
}

/// As two rows, the coefficients of `root`, and of `root` times the sign of a function on each cell.
fn signed_roots(basis: Basis, root: &Function, labels: &[Index], function: &Matrix) -> Matrix {
    let uniform = (0..1 << SIGN_LEVEL).map(|position| Cell { level: SIGN_LEVEL, position });
    let cells: Vec<Cell> = uniform.chain(root.piecewise.cells.iter().copied()).collect();
    let mesh = Mesh::new(basis, &[labels], &cells, 0);
    let (set, points) = (mesh.place(labels), mesh.points());
    let (roots, values) = (mesh.values_of(&root.piecewise), mesh.values(&set, function.view(), 0));
    let mut both = Matrix::zeros((roots.nrows(), 2));
    let on_cells = entries(&roots).chunks(points).zip(entries(&values).chunks(points));
    for (target, (roots, values)) in entries_mut(&mut both).chunks_mut(2 * points).zip(on_cells) {
        let sign: f64 = crate::linalg::dot(roots, values).signum();
        target
            .chunks_mut(2)
            .zip(roots)
            .for_each(|(pair, root)| pair.copy_from_slice(&[*root, sign * root]));
    }
    owned(mesh.tested(&set, &both, 0).t())
}
