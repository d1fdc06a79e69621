//! Lower bounds of the largest L1 or L2 norm that the solution has at any time, and the mass that
//! leaves through open walls.

use crate::basis::{Basis, Cell, Index, Mesh};
use crate::data::Data;
use crate::equation::Function;
use crate::linalg::{Matrix, as_matrix, entries, entries_mut, owned, product};
use crate::number::{Interval, Magnitude};
use crate::spacetime::{Fault, Field, Model, Norm, Team};
use crate::tensor::Tensor;

/// The shares of the time that are looked at. Under a plain norm there is one group.
const TIMES: [f64; 4] = [0.25, 0.5, 0.75, 1.0];
/// A test function's signs are constant on cells of this level, or finer ones.
const SIGN_LEVEL: u32 = 6;
/// Covers the rounding of a contraction.
const ROUNDING: f64 = 1e-9;

/// Collective: at most that norm over `exp(growth)`, if `error` bounds the unknown's error.
pub fn least_size(
    team: &Team,
    model: &Model,
    (data, field): (&Data, &Field),
    error: f64,
) -> Result<f64, Fault> {
    let size = |tensor: &Tensor| match model.norm {
        Norm::L1 => least_mass(model, tensor),
        _ => Ok((1.0 - ROUNDING) * tensor.norm()),
    };
    let most: f64 = team.compute(|| {
        let start =
            data.initial().map(|start| Ok::<f64, Fault>(size(&start.tensor)? - start.error));
        let mut most: f64 = start.transpose()?.unwrap_or(0.0) * (-model.growth).exp();
        for (group, time) in
            field.groups.get(&0).into_iter().flat_map(|group| TIMES.map(|time| (group, time)))
        {
            let factors: Vec<f64> = field.grouping.basis().values(&group.times, time);
            let top: Matrix = product(as_matrix(&factors, factors.len()), group.tensor.top.view());
            most = most.max(
                (size(&group.tensor.with_top(top))? - error) * (model.growth * (time - 1.0)).exp(),
            );
        }
        Ok(most.max(0.0))
    })?;
    Ok(team.world.max(most))
}

/// Collective: at least the L1 distance, at any time, between the solutions in the box and in the
/// whole space, if `error` bounds the error against the former. That is the mass which is lost.
pub fn leak(
    team: &Team,
    model: &Model,
    (data, field): (&Data, &Field),
    error: f64,
) -> Result<f64, Fault> {
    let [first, last]: [f64; 2] = team.compute(|| {
        let first = data
            .initial()
            .map(|start| Ok::<f64, Fault>(masses(model, &start.tensor)?[0].high + start.error));
        let last = field.groups.get(&0).map(|group| {
            let factors: Vec<f64> = field.grouping.basis().values(&group.times, 1.0);
            let top: Matrix = product(as_matrix(&factors, factors.len()), group.tensor.top.view());
            Ok::<f64, Fault>(masses(model, &group.tensor.with_top(top))?[0].low - error)
        });
        Ok([first.transpose()?, last.transpose()?].map(|mass| mass.unwrap_or(0.0).max(0.0)))
    })?;
    Ok((first - team.world.max(last)).max(0.0) + data.in_units(model.problem.walls.beyond))
}

/// At most `∫ |√ρ f|`.
fn least_mass(model: &Model, tensor: &Tensor) -> Result<f64, Fault> {
    Ok(masses(model, tensor)?.into_iter().map(Interval::least).fold(0.0, f64::max))
}

/// The integrals of `√ρ f` against 1, and against the signs of `f`'s leading product.
fn masses(model: &Model, tensor: &Tensor) -> Result<Vec<Interval>, Fault> {
    let leading: Tensor = tensor.hsvd()?.truncate_to_ranks(&vec![1; tensor.frames.len()])?.0;
    let (mut tests, mut growth): (Vec<Matrix>, f64) = (Vec::new(), 0.0);
    for (mode, root) in model.envelope_roots.iter().enumerate() {
        let (start, end) = model.problem.domain[mode];
        let scale: f64 = root.height * (end - start).sqrt();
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
