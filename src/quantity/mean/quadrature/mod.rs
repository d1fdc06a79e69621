//! Integrals in one dimension with a proved error: Gauss rules on cells where the data are analytic.

mod complex;
pub mod gauss;
mod line;
mod measure;
mod normal;
mod rounding;
mod span;
#[cfg(test)]
mod tests;

pub use complex::Branch;
pub use gauss::{ALONG, around};
pub use line::{Detour, Line, LineCell, NEGLIGIBLE, Undefined, continued, range, value};
pub use measure::{MeasurePiece, Measures, PIECE, Rule};
pub use normal::{NORMAL_PEAK, NormalDensity, hermite, standard_normal};
pub use rounding::{MARGIN, ROOT_TWO, TINY, enclosed, exp_bound};
pub use span::{closed, divided, even_ends, halves, hull_of, width};
