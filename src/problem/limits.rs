//! What the readers accept at most. Each limit lies well above real use.

/// Space dimensions.
pub const MAX_DIMENSION: usize = 16_384;
/// Rows of a diffusion matrix that is written out; its eigenvalues take cubic time.
pub const MAX_MATRIX_ROWS: usize = 2_048;
/// Terms of the initial value, and of the source.
pub const MAX_TERMS: usize = 4_096;
/// Terms times dimensions, of the initial value and of the source.
pub const MAX_FACTORS: usize = 1 << 22;
/// Bytes of one expression.
pub const MAX_EXPRESSION_BYTES: usize = 1 << 20;
/// Brackets, calls and powers inside each other; this bounds the parser's recursion.
pub const MAX_NESTING: usize = 256;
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
