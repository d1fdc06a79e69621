//! The polynomial that interpolates a formula on a dyadic cell, with its proved error.

pub mod axis;
pub mod cells;
pub mod piece;
pub mod scale;
