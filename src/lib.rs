//! Linear parabolic PDEs in high dimension, solved with a guaranteed error bound.
#![allow(dead_code, unused_imports)]

mod basis;
mod cli;
mod cluster;
mod linalg;
mod magnitude;
mod problem;
mod spacetime;
mod tensor;
