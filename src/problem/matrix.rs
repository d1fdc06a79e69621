//! The spellings of the diffusion matrix in the problem file.

use super::Diffusion;
use super::error::{Cause, ProblemError};
use super::fields::Entry;
use super::keys::{STRUCTURE, require_at_most, require_keys};
use super::limits::MAX_MATRIX_ROWS;
use crate::linalg::Matrix;
use crate::wording::Number;

/// The diagonal of computed correlations may miss 1 by this much.
const UNIT_SLACK: f64 = 1e-12;

pub fn read_diffusion(field: &Entry) -> Result<Diffusion, ProblemError> {
    if field.is_table() {
        read_structure(field)
    } else if field.is_nested() {
        Diffusion::full(read_matrix(field)?).map_err(|cause| field.error(cause))
    } else {
        Ok(Diffusion::diagonal(field.numbers("number", read_diagonal_entry)?))
    }
}

fn read_diagonal_entry(field: &Entry) -> Result<f64, ProblemError> {
    field.positive("the diagonal of a positive definite matrix")
}

fn read_structure(table: &Entry) -> Result<Diffusion, ProblemError> {
    require_keys(table, STRUCTURE)?;
    if table.get("volatility").or(table.get("correlation")).is_some() {
        return read_volatilities(table);
    }
    table.exclude("adjacent", "off_diagonal")?;
    let size: usize = table.dimension();
    let diagonal: f64 = read_diagonal_entry(&table.require("diagonal")?)?;
    let diffusion: Result<Diffusion, Cause> = match table.get("adjacent") {
        Some(adjacent) => Diffusion::adjacent(size, diagonal, adjacent.real()?),
        None => {
            Diffusion::uniform(size, diagonal, table.read_or("off_diagonal", 0.0, Entry::real)?)
        }
    };
    diffusion.map_err(|cause| table.error(cause))
}

fn read_matrix(field: &Entry) -> Result<Matrix, ProblemError> {
    let size: usize = field.dimension();
    field.require_length("row")?;
    require_at_most(field, "rows of a full matrix", size, MAX_MATRIX_ROWS)?;
    let mut matrix: Matrix = Matrix::zeros((size, size));
    for (i, row) in field.items().enumerate() {
        row.require_length("number")?;
        for (j, entry) in row.items().enumerate() {
            matrix[[i, j]] = if i == j { read_diagonal_entry(&entry)? } else { entry.real()? };
        }
    }
    Ok(matrix)
}

/// `correlation_ij * volatility_i * volatility_j / 2`.
fn read_volatilities(table: &Entry) -> Result<Diffusion, ProblemError> {
    for key in ["diagonal", "adjacent", "off_diagonal"] {
        table.exclude("volatility", key)?;
    }
    let (field, size) = (table.require("volatility")?, table.dimension());
    let volatilities: Vec<f64> =
        field.numbers("volatility", |entry| entry.positive("a volatility"))?;
    let halved = |i: usize, j: usize| 0.5 * volatilities[i] * volatilities[j];
    if let Some(i) = (0..size).find(|&i| !halved(i, i).is_normal()) {
        return Err(field.error(Cause::NotPositive {
            what: "half a volatility's square",
            value: Number(halved(i, i)),
        }));
    }
    let uncorrelated = || Ok(Diffusion::diagonal((0..size).map(|i| halved(i, i)).collect()));
    let Some(field) = table.get("correlation") else { return uncorrelated() };
    let correlations: Diffusion = read_correlations(&field)?;
    let refuse = |cause: Cause| field.error(Cause::NoCorrelation { reason: cause.to_string() });
    if correlations.bandwidth() == 0 {
        return uncorrelated();
    }
    if field.list_length().is_none() && volatilities.iter().all(|other| *other == volatilities[0]) {
        return Diffusion::uniform(size, halved(0, 0), correlations.entry(0, 1) * halved(0, 0))
            .map_err(refuse);
    }
    require_at_most(
        &field,
        "correlated dimensions with different volatilities",
        size,
        MAX_MATRIX_ROWS,
    )?;
    let entry = |(i, j): (usize, usize)| correlations.entry(i, j) * halved(i, j);
    Diffusion::full(Matrix::from_shape_fn((size, size), entry)).map_err(refuse)
}

/// One number for all pairs, or a list of rows.
pub fn read_correlations(field: &Entry) -> Result<Diffusion, ProblemError> {
    let refuse = |reason: String| field.error(Cause::NoCorrelation { reason });
    let matrix: Result<Diffusion, Cause> = if field.list_length().is_some() {
        let rows: Matrix = read_matrix(field)?;
        if let Some((entry, row)) =
            rows.diag().iter().zip(1..).find(|(entry, _)| (*entry - 1.0).abs() > UNIT_SLACK)
        {
            return Err(refuse(format!(
                "its diagonal must be 1, but row {row} holds {}",
                Number(*entry)
            )));
        }
        Diffusion::full(rows)
    } else {
        let common: f64 = field.real()?;
        if common.abs() > 1.0 {
            return Err(refuse(format!("{} lies outside [-1, 1]", Number(common))));
        }
        Diffusion::uniform(field.dimension(), 1.0, common)
    };
    matrix.map_err(|cause| refuse(cause.to_string()))
}
