//! Orthonormal C¹ multiwavelets of degree 6 on the unit interval, and their exact matrices.
//!
//! `docs/proofs/basis.md` describes the construction, the numbering and the tail rows.

mod cache;
mod channels;
mod compression;
mod construct;
mod coupling;
mod dawson;
mod evaluate;
mod expand;
mod family;
mod image;
mod index;
mod mass;
mod matrix;
mod mesh;
mod paper_sums;
mod piecewise;
mod quadrature;
mod shape;
mod short_sums;
mod spline;
#[cfg(test)]
mod tests;
mod waves;
mod wide;

pub use channels::{Channels, NEGLIGIBLE_EXPONENT, Reciprocal};
pub use compression::{Compressible, CompressionBounds, time_norm};
pub use construct::End;
pub use evaluate::reference_shapes;
pub use expand::Expansion;
pub use image::Image;
pub use index::{Basis, Index, Place, Support, indices_in};
pub use matrix::{MatrixForm, shared_matrix};
pub use mesh::{Mesh, PlacedSet};
pub use piecewise::{Cell, Piecewise};
pub use quadrature::{gauss_legendre, legendre, legendre_rows};
pub use short_sums::{Pace, Scaling};

/// The finest level of wavelets that has indices.
pub const MAX_LEVEL: u32 = 60;
/// The Legendre coefficients of one polynomial piece.
pub const ORDER: usize = 7;
/// Below the spectrum of the spatial stiffness matrix scaled to unit diagonal; `tests/riesz.rs`
/// proves it.
pub const RIESZ_LOWER: f64 = 0.435;
/// Above the spectrum of the spatial stiffness matrix scaled to unit diagonal; proved likewise.
pub const RIESZ_UPPER: f64 = 2.14;
/// The same two where an end is free.
const RIESZ_FREE: (f64, f64) = (0.15, 6.0);

/// Points are integers in units of `2^-GRID_LEVEL`, the width of the finest polynomial pieces.
const GRID_LEVEL: u32 = MAX_LEVEL + 2;
/// The right end of the interval, in those units.
const GRID_END: u64 = 1 << GRID_LEVEL;

/// `2^exponent`, for exponents of normal numbers.
fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((1023 + exponent) as u64) << 52)
}
