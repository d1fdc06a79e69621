//! Numbers that know their error, or reach beyond the range of `f64`.

mod arithmetic;
mod ball;
mod interval;
mod magnitude;
#[cfg(test)]
mod tests;
mod upper;

pub use arithmetic::{rounded_up, whole_power};
pub use ball::Ball;
pub use interval::{Interval, LIBRARY_ERROR, UNDERFLOW};
pub use magnitude::Magnitude;
pub use upper::Upper;
