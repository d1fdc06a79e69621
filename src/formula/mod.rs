//! Formulas that users write as text: parsing, values and enclosures. Knows no PDE.

mod asymptotic;
mod breakpoints;
mod build;
mod continuity;
mod coupling;
mod derivative;
mod enclosure;
mod extremes;
mod far;
mod folding;
mod growth;
mod jumps;
mod mistake;
mod model;
mod names;
mod operations;
mod parse;
mod program;
mod ranges;
mod roots;
mod series;
mod singular;
mod splitting;
mod structure;
mod syntax_tree;
mod table;
#[cfg(test)]
pub mod tests;

pub use asymptotic::{Axis, Growth, Region};
pub use build::Formula;
pub use coupling::{Coupling, Form};
pub use derivative::NoDerivative;
pub use enclosure::{Enclosure, OverTime};
pub use extremes::Least;
pub use far::FarField;
pub use folding::{Rounded, literal_underflows};
pub use growth::GrowthBound;
pub use mistake::Mistake;
pub use model::{NODAL_NORM, Side, Validity};
pub use names::{Constants, is_free_name};
pub use operations::{Binary, Unary};
pub use parse::{Compiled, Vocabulary, compile};
pub use program::{Arithmetic, Program, Step};
pub use structure::{Monomial, Obstacle, expand, expand_exactly};
pub use syntax_tree::FEW;
pub use table::{Between, Table, TableAxis, Tables};

/// Bytes of one expression.
pub const MAX_EXPRESSION_BYTES: usize = 1 << 20;
/// Brackets, calls and powers inside each other; this bounds the parser's recursion.
pub const MAX_NESTING: usize = 256;
/// Bytes that one expression comes to once it is written out for all dimensions.
pub const MAX_EXPANDED_BYTES: usize = 1 << 22;
