//! The few reference families of which all basis functions are shifts and dilations.

use std::sync::{LazyLock, OnceLock};

use super::ORDER;
use super::construct::{End, Generators, diagonalise, each, periodic};
use super::spline::{Spline, derivative, jumps, mirror, refine};
use super::wide::{Wide, dot};
use crate::linalg::Matrix;

/// Names a reference family. The order is that of `reference_shapes`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum FamilyKind {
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
pub const KINDS: [FamilyKind; 20] = [
    FamilyKind::Cell,
    FamilyKind::Knot,
    FamilyKind::ZeroLeft,
    FamilyKind::ZeroRight,
    FamilyKind::ZeroWhole,
    FamilyKind::ZeroScaling,
    FamilyKind::FreeLeft,
    FamilyKind::FreeRight,
    FamilyKind::FreeWhole,
    FamilyKind::FreeScaling,
    FamilyKind::ScalingCell,
    FamilyKind::ScalingKnot,
    FamilyKind::ScalingLeft,
    FamilyKind::ScalingRight,
    FamilyKind::ZeroFreeWhole,
    FamilyKind::ZeroFreeScaling,
    FamilyKind::FreeZeroWhole,
    FamilyKind::FreeZeroScaling,
    FamilyKind::PeriodicWhole,
    FamilyKind::PeriodicScaling,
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
    pub responses: Vec<JumpResponse>,
}

/// All that a wavelet sees of a function that is a polynomial on each of its cells.
///
/// Their inner product is `step` times the function's jump at the anchor, plus `ramp` times the jump
/// of its slope. Outside the interval the function counts as zero.
#[derive(Clone, Copy)]
pub struct JumpResponse {
    pub step: f64,
    pub ramp: f64,
    /// The wavelet's value at its anchor, if that is an end of the interval.
    pub trace: f64,
}

static GENERATORS: LazyLock<Generators> = LazyLock::new(Generators::new);
static SHAPES: [OnceLock<Shape>; KINDS.len()] = [const { OnceLock::new() }; KINDS.len()];

impl FamilyKind {
    pub fn shape(self) -> &'static Shape {
        SHAPES[self as usize].get_or_init(|| Shape::new(self))
    }

    /// The wavelets and the scaling functions of level 0 between two ends.
    pub fn whole(ends: [End; 2]) -> [Self; 2] {
        match ends {
            [End::Zero, End::Zero] => [Self::ZeroWhole, Self::ZeroScaling],
            [End::Free, End::Free] => [Self::FreeWhole, Self::FreeScaling],
            [End::Zero, End::Free] => [Self::ZeroFreeWhole, Self::ZeroFreeScaling],
            [End::Free, End::Zero] => [Self::FreeZeroWhole, Self::FreeZeroScaling],
            _ => [Self::PeriodicWhole, Self::PeriodicScaling],
        }
    }

    /// The wavelets of a cell that has this on its left (side 0) or right, and an inner knot opposite.
    pub fn beside(end: End, side: usize) -> Self {
        match end {
            End::Inner => Self::Cell,
            End::Zero => [Self::ZeroLeft, Self::ZeroRight][side],
            End::Free => [Self::FreeLeft, Self::FreeRight][side],
        }
    }

    /// The number of functions.
    pub fn size(self) -> usize {
        match self {
            Self::ScalingKnot | Self::ScalingLeft | Self::ScalingRight => 2,
            Self::Cell => 3,
            Self::Knot => 4,
            Self::ZeroLeft | Self::ZeroRight | Self::FreeLeft | Self::FreeRight => 5,
            Self::ScalingCell => 5,
            Self::ZeroWhole | Self::ZeroScaling | Self::FreeWhole => 7,
            Self::ZeroFreeWhole | Self::FreeZeroWhole => 7,
            Self::PeriodicWhole | Self::PeriodicScaling => 7,
            Self::ZeroFreeScaling | Self::FreeZeroScaling => 8,
            Self::FreeScaling => 9,
        }
    }

    pub fn is_scaling(self) -> bool {
        use FamilyKind::{FreeZeroScaling, PeriodicScaling, ZeroFreeScaling, ZeroScaling};
        matches!(self, ZeroScaling | ZeroFreeScaling | FreeZeroScaling | PeriodicScaling)
            || (Self::FreeScaling..=Self::ScalingRight).contains(&self)
    }

    /// The number of cells in the support.
    pub fn cells(self) -> u64 {
        if matches!(self, Self::Knot | Self::ScalingKnot) { 2 } else { 1 }
    }

    /// A cell has `2^depth` polynomial pieces.
    pub fn depth(self) -> u32 {
        if self.is_scaling() { 1 } else { 2 }
    }

    /// The one point at which these wavelets see coarser functions, in cells from their start.
    pub fn anchor(self) -> Option<u64> {
        match self {
            Self::ZeroLeft | Self::FreeLeft => Some(0),
            Self::Knot | Self::ZeroRight | Self::FreeRight => Some(1),
            _ => None,
        }
    }

    /// An orthonormal basis of the family's span.
    fn span(self) -> Vec<Spline> {
        let generators: &Generators = &GENERATORS;
        match self {
            Self::Cell => generators.cell_wavelets(End::Inner, End::Inner),
            Self::Knot => generators.knot_wavelets(&Self::Cell.span()),
            Self::ZeroLeft => generators.cell_wavelets(End::Zero, End::Inner),
            Self::ZeroRight => generators.cell_wavelets(End::Inner, End::Zero),
            Self::ZeroWhole => generators.cell_wavelets(End::Zero, End::Zero),
            Self::ZeroScaling => generators.whole(End::Zero, End::Zero),
            Self::FreeLeft => generators.cell_wavelets(End::Free, End::Inner),
            Self::FreeRight => generators.cell_wavelets(End::Inner, End::Free),
            Self::FreeWhole => generators.cell_wavelets(End::Free, End::Free),
            Self::FreeScaling => generators.whole(End::Free, End::Free),
            Self::ScalingCell => generators.inner.clone(),
            Self::ScalingKnot => generators.knot(),
            Self::ScalingLeft => generators.left_end(End::Free),
            Self::ScalingRight => each(&generators.left_end(End::Free), mirror),
            Self::ZeroFreeWhole => generators.cell_wavelets(End::Zero, End::Free),
            Self::ZeroFreeScaling => generators.whole(End::Zero, End::Free),
            Self::FreeZeroWhole => generators.cell_wavelets(End::Free, End::Zero),
            Self::FreeZeroScaling => generators.whole(End::Free, End::Zero),
            Self::PeriodicWhole => periodic(&Self::Cell.span(), &Self::Knot.span()),
            Self::PeriodicScaling => periodic(&generators.inner, &generators.knot()),
        }
    }
}

impl Shape {
    fn new(kind: FamilyKind) -> Shape {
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
            responses: splines.iter().filter_map(|f| response(kind, f)).collect(),
            splines,
            derivatives,
        }
    }
}

/// Rounds splines of equal length to the rows of a matrix.
pub fn rounded(splines: &[Spline]) -> Matrix {
    Matrix::from_shape_fn((splines.len(), splines[0].len()), |(i, j)| splines[i][j].rounded())
}

fn all_jumps(kind: FamilyKind, function: &[Wide]) -> Vec<[f64; 4]> {
    let depth = kind.depth();
    let mut table: Vec<[f64; 4]> = vec![[0.0; 4]; function.len() / ORDER + 1];
    let mut current: Spline = function.to_vec();
    for order in 0..4 {
        let mut found: Vec<Wide> = jumps(&current, depth);
        if matches!(kind, FamilyKind::PeriodicWhole | FamilyKind::PeriodicScaling) {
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

fn response(kind: FamilyKind, wavelet: &[Wide]) -> Option<JumpResponse> {
    let linear = |constant: Wide, slope: Wide| {
        let mut piece: Spline = vec![Wide::ZERO; ORDER];
        (piece[0], piece[1]) = (constant, slope);
        refine(&refine(&piece))
    };
    let anchor = kind.anchor()? as usize;
    let one: Spline = linear(Wide::ONE, Wide::ZERO);
    let ends: Vec<Wide> = jumps(wavelet, kind.depth());
    let trace = ends[anchor << kind.depth()].rounded();
    let beyond: &[Wide] = &wavelet[anchor * one.len()..];
    Some(if beyond.is_empty() {
        // At the right end, jumps are the negatives of values.
        JumpResponse { step: -dot(wavelet, &one).rounded(), ramp: 0.0, trace: -trace }
    } else {
        let x: Spline = linear(Wide::new(0.5), Wide::ONE / Wide::new(12.0).sqrt());
        JumpResponse { step: dot(beyond, &one).rounded(), ramp: dot(beyond, &x).rounded(), trace }
    })
}
