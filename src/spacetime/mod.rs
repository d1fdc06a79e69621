//! Space-time functions as groups of time indices; the data and the operator in the bases.

mod data;
mod model;
mod operator;

pub use data::{Data, DataError, Initial, Survey, Weight, Window};
pub use model::{Model, ModelError};
pub use operator::{DERIVATIVE, IDENTITY, Operator, Summand, WHOLE};
