//! What the readers accept at most. Each limit lies well above real use.

/// Space dimensions.
pub const MAX_DIMENSION: usize = 16_384;
/// Rows of a diffusion matrix that is written out; its eigenvalues take cubic time.
pub const MAX_MATRIX_ROWS: usize = 2_048;
/// Terms of the initial value, and of the source.
pub const MAX_TERMS: usize = 4_096;
/// Terms times dimensions, of the initial value and of the source.
pub const MAX_FACTORS: usize = 1 << 22;
/// Products that all coefficients which vary come to.
pub const MAX_COEFFICIENTS: usize = 20_000;
/// Values of all tables together.
pub const MAX_TABLE_VALUES: usize = 1 << 18;
/// Entries of `[tables]`, and of `[constants]`. Those times the dimensions are at most [`MAX_FACTORS`].
pub const MAX_CONSTANTS: usize = 1_024;
/// Quantities, each time counted; times dimensions, at most [`MAX_FACTORS`].
pub const MAX_QUANTITIES: usize = 1_024;
/// Events, each time counted; times dimensions, at most [`MAX_FACTORS`].
pub const MAX_EVENTS: usize = 20_000;
/// Characters of a quantity's name.
pub const MAX_NAME_LENGTH: usize = 100;
/// Rows of a scan: its cases times their quantities.
pub const MAX_ROWS: usize = 200_000;
/// Bytes of a problem file.
pub const MAX_PROBLEM_BYTES: usize = 32 << 20;
/// Bytes of a point file.
pub const MAX_POINT_FILE_BYTES: usize = 128 << 20;
/// Points of a point file.
pub const MAX_POINTS: usize = 1 << 22;
/// Points times dimensions of a point file.
pub const MAX_COORDINATES: usize = 1 << 26;
/// Columns of a point file.
pub const MAX_COLUMNS: usize = 2 * MAX_DIMENSION;
