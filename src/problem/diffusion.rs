//! The diffusion matrix in its spellings, with an enclosure of its spectrum.

use std::f64::consts::PI;
use std::sync::Arc;

use super::error::Cause;
use crate::linalg::{Matrix, symmetric_eigenvalues};
use crate::wording::Number;

/// Mirrored entries may differ by this share of the diagonal: a computed matrix's rounding.
const SYMMETRY_TOLERANCE: f64 = 1e-13;
/// A matrix whose extreme eigenvalues have a smaller ratio counts as singular.
const LEAST_RATIO: f64 = 1e-12;
/// The relative rounding error of a closed form, and per row that of computed eigenvalues.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// A symmetric positive definite matrix.
#[derive(Clone, Debug)]
pub struct Diffusion {
    shape: Storage,
    bandwidth: usize,
    spectrum: (f64, f64),
}

/// How the entries are stored.
#[derive(Clone, Debug)]
pub enum Storage {
    Diagonal(Vec<f64>),
    Adjacent { diagonal: f64, adjacent: f64 },
    Uniform { diagonal: f64, off_diagonal: f64 },
    Full(Arc<Matrix>),
}

impl Diffusion {
    /// The entry in row `i` and column `j`, both from 0.
    pub fn entry(&self, i: usize, j: usize) -> f64 {
        match &self.shape {
            Storage::Diagonal(entries) if i == j => entries[i],
            Storage::Adjacent { diagonal, .. } | Storage::Uniform { diagonal, .. } if i == j => {
                *diagonal
            }
            Storage::Adjacent { adjacent, .. } if i.abs_diff(j) == 1 => *adjacent,
            Storage::Uniform { off_diagonal, .. } => *off_diagonal,
            Storage::Full(matrix) => matrix[[i, j]],
            Storage::Diagonal(_) | Storage::Adjacent { .. } => 0.0,
        }
    }

    /// The greatest `|i - j|` of an entry that is not zero.
    pub fn bandwidth(&self) -> usize {
        self.bandwidth
    }

    /// Positive bounds on the eigenvalues of the matrix scaled to unit diagonal.
    pub fn spectrum(&self) -> (f64, f64) {
        self.spectrum
    }

    pub(super) fn shape(&self) -> &Storage {
        &self.shape
    }

    /// A diagonal matrix of positive entries.
    pub(super) fn diagonal(entries: Vec<f64>) -> Diffusion {
        Diffusion { shape: Storage::Diagonal(entries), bandwidth: 0, spectrum: (1.0, 1.0) }
    }

    /// A tridiagonal Toeplitz matrix with a positive diagonal.
    pub(super) fn adjacent(size: usize, diagonal: f64, adjacent: f64) -> Result<Diffusion, Cause> {
        if size == 1 || adjacent == 0.0 {
            return Ok(Diffusion::diagonal(vec![diagonal; size]));
        }
        let ratio: f64 = correlation(adjacent, diagonal, 0, 1)?;
        let radius: f64 = 2.0 * ratio.abs() * (PI / (size + 1) as f64).cos();
        let spectrum: (f64, f64) = widen(1.0 - radius, 1.0 + radius, ROUNDING)?;
        Ok(Diffusion { shape: Storage::Adjacent { diagonal, adjacent }, bandwidth: 1, spectrum })
    }

    /// A matrix with one positive value on its diagonal and another everywhere else.
    pub(super) fn uniform(
        size: usize,
        diagonal: f64,
        off_diagonal: f64,
    ) -> Result<Diffusion, Cause> {
        if size == 1 || off_diagonal == 0.0 {
            return Ok(Diffusion::diagonal(vec![diagonal; size]));
        }
        let ratio: f64 = correlation(off_diagonal, diagonal, 0, 1)?;
        let (across, along) = (1.0 - ratio, 1.0 + (size - 1) as f64 * ratio);
        let spectrum: (f64, f64) = widen(across.min(along), across.max(along), ROUNDING)?;
        let shape = Storage::Uniform { diagonal, off_diagonal };
        Ok(Diffusion { shape, bandwidth: size - 1, spectrum })
    }

    /// A square matrix with a positive diagonal.
    pub(super) fn full(mut matrix: Matrix) -> Result<Diffusion, Cause> {
        let size: usize = matrix.nrows();
        let roots: Vec<f64> = matrix.diag().iter().map(|entry| entry.sqrt()).collect();
        let mut scaled: Matrix = Matrix::eye(size);
        let mut bandwidth: usize = 0;
        for (i, j) in (0..size).flat_map(|i| (i + 1..size).map(move |j| (i, j))) {
            let scale: f64 = roots[i] * roots[j];
            let entry: f64 = symmetric_entry(&matrix, i, j, scale)?;
            let ratio: f64 = correlation(entry, scale, i, j)?;
            (matrix[[i, j]], matrix[[j, i]]) = (entry, entry);
            (scaled[[i, j]], scaled[[j, i]]) = (ratio, ratio);
            if entry != 0.0 {
                bandwidth = bandwidth.max(j - i);
            }
        }
        if bandwidth == 0 {
            return Ok(Diffusion::diagonal(matrix.diag().to_vec()));
        }
        let values: Vec<f64> = symmetric_eigenvalues(scaled.view())?;
        let spectrum: (f64, f64) = widen(values[0], values[size - 1], ROUNDING * size as f64)?;
        Ok(Diffusion { shape: Storage::Full(Arc::new(matrix)), bandwidth, spectrum })
    }
}

/// The mean of two mirrored entries; the equation depends on nothing else of them.
fn symmetric_entry(matrix: &Matrix, i: usize, j: usize, scale: f64) -> Result<f64, Cause> {
    let (entry, mirrored) = (matrix[[i, j]], matrix[[j, i]]);
    if (entry - mirrored).abs() > SYMMETRY_TOLERANCE * scale {
        let (entry, mirrored) = (Number(entry), Number(mirrored));
        return Err(Cause::Unsymmetric { row: i + 1, column: j + 1, entry, mirrored });
    }
    Ok(entry + 0.5 * (mirrored - entry))
}

/// An entry of the matrix scaled to unit diagonal.
fn correlation(entry: f64, scale: f64, i: usize, j: usize) -> Result<f64, Cause> {
    let ratio: f64 = entry / scale;
    if ratio.abs() > 1.0 + ROUNDING {
        return Err(Cause::HeavyEntry { row: i + 1, column: j + 1 });
    }
    Ok(ratio)
}

/// Bounds on extreme eigenvalues that were found to within `rounding` times the greatest.
fn widen(least: f64, greatest: f64, rounding: f64) -> Result<(f64, f64), Cause> {
    let margin: f64 = rounding * greatest;
    if least < -margin {
        Err(Cause::Indefinite { least })
    } else if least - margin <= LEAST_RATIO * greatest {
        Err(Cause::Singular { least, greatest })
    } else {
        Ok((least - margin, greatest + margin))
    }
}
