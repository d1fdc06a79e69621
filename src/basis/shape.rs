//! The few reference families of which all basis functions are shifts and dilations.

use std::sync::{LazyLock, OnceLock};

use super::ORDER;
use super::construct::{End, Generators, diagonalise, each, periodic};
use super::spline::{Spline, derivative, jumps, mirror, refine};
use super::wide::{Wide, dot};
use crate::linalg::Matrix;

/// Names a reference family. The order is that of `reference_shapes`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    Cell,
    Knot,
    ZeroLeft,
    ZeroRight,
    ZeroWhole,
    ZeroScaling,
    FreeLeft,
    FreeRight,
    FreeWhole,
    FreeScaling,
    ScalingCell,
    ScalingKnot,
    ScalingLeft,
    ScalingRight,
    ZeroFreeWhole,
    ZeroFreeScaling,
    FreeZeroWhole,
    FreeZeroScaling,
    PeriodicWhole,
    PeriodicScaling,
}

/// All kinds, in order.
pub const KINDS: [Kind; 20] = [
    Kind::Cell,
    Kind::Knot,
    Kind::ZeroLeft,
    Kind::ZeroRight,
    Kind::ZeroWhole,
    Kind::ZeroScaling,
    Kind::FreeLeft,
    Kind::FreeRight,
    Kind::FreeWhole,
    Kind::FreeScaling,
    Kind::ScalingCell,
    Kind::ScalingKnot,
    Kind::ScalingLeft,
    Kind::ScalingRight,
    Kind::ZeroFreeWhole,
    Kind::ZeroFreeScaling,
    Kind::FreeZeroWhole,
    Kind::FreeZeroScaling,
    Kind::PeriodicWhole,
    Kind::PeriodicScaling,
];

/// A reference family, on cells of unit width.
pub struct Shape {
    pub splines: Vec<Spline>,
    pub derivatives: Vec<Spline>,
    /// The Legendre coefficients, a row for each function.
    pub values: Matrix,
    /// Those of the derivatives.
    pub slopes: Matrix,
    pub stiffness: Vec<f64>,
    /// For each end of a piece and each function, the jumps of its derivatives of order 0 to 3.
    /// A periodic function of level 0 has its jumps at the ends in the first entry alone.
    pub jumps: Vec<Vec<[f64; 4]>>,
    /// One for each function of a kind with an anchor.
    pub probes: Vec<Probe>,
}

/// All that a wavelet sees of a function that is a polynomial on each of its cells.
///
/// Their inner product is `step` times the function's jump at the anchor, plus `ramp` times the jump
/// of its slope. Outside the interval the function counts as zero.
#[derive(Clone, Copy)]
pub struct Probe {
    pub step: f64,
    pub ramp: f64,
    /// The wavelet's value at its anchor, if that is an end of the interval.
    pub trace: f64,
}

static GENERATORS: LazyLock<Generators> = LazyLock::new(Generators::new);
static SHAPES: [OnceLock<Shape>; KINDS.len()] = [const { OnceLock::new() }; KINDS.len()];

impl Kind {
    pub fn shape(self) -> &'static Shape {
        SHAPES[self as usize].get_or_init(|| Shape::new(self))
    }

    /// The wavelets and the scaling functions of level 0 between two ends.
    pub fn whole(ends: [End; 2]) -> [Kind; 2] {
        match ends {
            [End::Zero, End::Zero] => [Kind::ZeroWhole, Kind::ZeroScaling],
            [End::Free, End::Free] => [Kind::FreeWhole, Kind::FreeScaling],
            [End::Zero, End::Free] => [Kind::ZeroFreeWhole, Kind::ZeroFreeScaling],
            [End::Free, End::Zero] => [Kind::FreeZeroWhole, Kind::FreeZeroScaling],
            _ => [Kind::PeriodicWhole, Kind::PeriodicScaling],
        }
    }

    /// The wavelets of a cell that has this on its left (side 0) or right, and an inner knot opposite.
    pub fn beside(end: End, side: usize) -> Kind {
        match end {
            End::Inner => Kind::Cell,
            End::Zero => [Kind::ZeroLeft, Kind::ZeroRight][side],
            End::Free => [Kind::FreeLeft, Kind::FreeRight][side],
        }
    }

    /// The number of functions.
    pub fn size(self) -> usize {
        match self {
            Kind::ScalingKnot | Kind::ScalingLeft | Kind::ScalingRight => 2,
            Kind::Cell => 3,
            Kind::Knot => 4,
            Kind::ZeroLeft | Kind::ZeroRight | Kind::FreeLeft | Kind::FreeRight => 5,
            Kind::ScalingCell => 5,
            Kind::ZeroWhole | Kind::ZeroScaling | Kind::FreeWhole => 7,
            Kind::ZeroFreeWhole | Kind::FreeZeroWhole => 7,
            Kind::PeriodicWhole | Kind::PeriodicScaling => 7,
            Kind::ZeroFreeScaling | Kind::FreeZeroScaling => 8,
            Kind::FreeScaling => 9,
        }
    }

    pub fn is_scaling(self) -> bool {
        use Kind::{FreeZeroScaling, PeriodicScaling, ZeroFreeScaling, ZeroScaling};
        matches!(self, ZeroScaling | ZeroFreeScaling | FreeZeroScaling | PeriodicScaling)
            || (Kind::FreeScaling..=Kind::ScalingRight).contains(&self)
    }

    /// The number of cells in the support.
    pub fn cells(self) -> u64 {
        if matches!(self, Kind::Knot | Kind::ScalingKnot) { 2 } else { 1 }
    }

    /// A cell has `2^depth` polynomial pieces.
    pub fn depth(self) -> u32 {
        if self.is_scaling() { 1 } else { 2 }
    }

    /// The one point at which these wavelets see coarser functions, in cells from their start.
    pub fn anchor(self) -> Option<u64> {
        match self {
            Kind::ZeroLeft | Kind::FreeLeft => Some(0),
            Kind::Knot | Kind::ZeroRight | Kind::FreeRight => Some(1),
            _ => None,
        }
    }

    /// An orthonormal basis of the family's span.
    fn span(self) -> Vec<Spline> {
        let generators: &Generators = &GENERATORS;
        match self {
            Kind::Cell => generators.cell_wavelets(End::Inner, End::Inner),
            Kind::Knot => generators.knot_wavelets(&Kind::Cell.span()),
            Kind::ZeroLeft => generators.cell_wavelets(End::Zero, End::Inner),
            Kind::ZeroRight => generators.cell_wavelets(End::Inner, End::Zero),
            Kind::ZeroWhole => generators.cell_wavelets(End::Zero, End::Zero),
            Kind::ZeroScaling => generators.whole(End::Zero, End::Zero),
            Kind::FreeLeft => generators.cell_wavelets(End::Free, End::Inner),
            Kind::FreeRight => generators.cell_wavelets(End::Inner, End::Free),
            Kind::FreeWhole => generators.cell_wavelets(End::Free, End::Free),
            Kind::FreeScaling => generators.whole(End::Free, End::Free),
            Kind::ScalingCell => generators.inner.clone(),
            Kind::ScalingKnot => generators.knot(),
            Kind::ScalingLeft => generators.left_end(End::Free),
            Kind::ScalingRight => each(&generators.left_end(End::Free), mirror),
            Kind::ZeroFreeWhole => generators.cell_wavelets(End::Zero, End::Free),
            Kind::ZeroFreeScaling => generators.whole(End::Zero, End::Free),
            Kind::FreeZeroWhole => generators.cell_wavelets(End::Free, End::Zero),
            Kind::FreeZeroScaling => generators.whole(End::Free, End::Zero),
            Kind::PeriodicWhole => periodic(&Kind::Cell.span(), &Kind::Knot.span()),
            Kind::PeriodicScaling => periodic(&generators.inner, &generators.knot()),
        }
    }
}

impl Shape {
    fn new(kind: Kind) -> Shape {
        let splines: Vec<Spline> = diagonalise(&kind.span(), kind.depth());
        assert_eq!(splines.len(), kind.size());
        let derivatives: Vec<Spline> = each(&splines, |f| derivative(f, kind.depth()));
        let by_function: Vec<Vec<[f64; 4]>> = splines.iter().map(|f| all_jumps(kind, f)).collect();
        let at = |knot: usize| by_function.iter().map(|jumps| jumps[knot]).collect();
        Shape {
            values: rounded(&splines),
            slopes: rounded(&derivatives),
            stiffness: derivatives.iter().map(|f| dot(f, f).rounded()).collect(),
            jumps: (0..by_function[0].len()).map(at).collect(),
            probes: splines.iter().filter_map(|f| probe(kind, f)).collect(),
            splines,
            derivatives,
        }
    }
}

/// Rounds splines of equal length to the rows of a matrix.
pub fn rounded(splines: &[Spline]) -> Matrix {
    Matrix::from_shape_fn((splines.len(), splines[0].len()), |(i, j)| splines[i][j].rounded())
}

fn all_jumps(kind: Kind, function: &[Wide]) -> Vec<[f64; 4]> {
    let depth: u32 = kind.depth();
    let mut table: Vec<[f64; 4]> = vec![[0.0; 4]; function.len() / ORDER + 1];
    let mut current: Spline = function.to_vec();
    for order in 0..4 {
        let mut found: Vec<Wide> = jumps(&current, depth);
        if matches!(kind, Kind::PeriodicWhole | Kind::PeriodicScaling) {
            let last: Wide = found.pop().expect("two ends");
            found[0] = found[0] + last;
        }
        for (entry, jump) in table.iter_mut().zip(found) {
            entry[order] = jump.rounded();
        }
        current = derivative(&current, depth);
    }
    table
}

fn probe(kind: Kind, wavelet: &[Wide]) -> Option<Probe> {
    let linear = |constant: Wide, slope: Wide| {
        let mut piece: Spline = vec![Wide::ZERO; ORDER];
        (piece[0], piece[1]) = (constant, slope);
        refine(&refine(&piece))
    };
    let anchor: usize = kind.anchor()? as usize;
    let one: Spline = linear(Wide::ONE, Wide::ZERO);
    let ends: Vec<Wide> = jumps(wavelet, kind.depth());
    let trace: f64 = ends[anchor << kind.depth()].rounded();
    let beyond: &[Wide] = &wavelet[anchor * one.len()..];
    Some(if beyond.is_empty() {
        // At the right end, jumps are the negatives of values.
        Probe { step: -dot(wavelet, &one).rounded(), ramp: 0.0, trace: -trace }
    } else {
        let x: Spline = linear(Wide::new(0.5), Wide::ONE / Wide::new(12.0).sqrt());
        Probe { step: dot(beyond, &one).rounded(), ramp: dot(beyond, &x).rounded(), trace }
    })
}
