//! spacetime
