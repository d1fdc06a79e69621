//! The integrals between all pairs of functions from two sets.
//!
//! A wavelet is *far* below a function that is a polynomial on each of the wavelet's cells. Vanishing
//! moments then leave a closed form in the jumps at the wavelet's anchor. The other, *near* pairs
//! are at most one level apart, so they are shifts and dilations of a few tabulated blocks.

use std::sync::OnceLock;

use super::family::{Family, FamilyRun, grid_level};
use super::shape::{FamilyKind, JumpResponse, KINDS};
use super::spline::{Spline, refine};
use super::wide::dot;
use super::{Basis, GRID_END, GRID_LEVEL, ORDER, Support, power_of_two};

/// The integrals between a finer function `f` and a coarser one `c`.
#[derive(Clone, Copy)]
pub struct Integrals {
    /// `∫ f' c'`.
    pub stiffness: f64,
    /// `∫ f c'`.
    pub coarse_derived: f64,
    /// `∫ f' c`.
    pub fine_derived: f64,
}

/// A finer family starts between one cell before a coarser one and three cells after it.
const SHIFTS: usize = 5;
const BLOCK_COUNT: usize = KINDS.len() * KINDS.len() * 2 * SHIFTS;
static BLOCKS: [OnceLock<Vec<Integrals>>; BLOCK_COUNT] = [const { OnceLock::new() }; BLOCK_COUNT];

/// Splits sorted runs into the scaling functions and the wavelets of each level.
pub fn layers(runs: &[FamilyRun]) -> Vec<&[FamilyRun]> {
    let layer = |run: &FamilyRun| (run.family.level, run.family.kind.is_scaling());
    runs.chunk_by(|a, b| layer(a) == layer(b)).collect()
}

/// Calls `visit(row, column, ∫ row' column', ∫ row column')` for each pair that may couple. A
/// periodic pair that meets twice comes twice, and its parts add up.
pub fn couple(
    basis: Basis,
    rows: &[FamilyRun],
    columns: &[FamilyRun],
    mut visit: impl FnMut(u32, u32, f64, f64),
) {
    let column_layers: Vec<&[FamilyRun]> = layers(columns);
    for rows in layers(rows) {
        for &columns in &column_layers {
            if rows[0].family.level >= columns[0].family.level {
                couple_layers(basis, rows, columns, |row, column, integrals| {
                    visit(row, column, integrals.stiffness, integrals.coarse_derived)
                });
            } else {
                couple_layers(basis, columns, rows, |column, row, integrals| {
                    visit(row, column, integrals.stiffness, integrals.fine_derived)
                });
            }
        }
    }
}

fn couple_layers(
    basis: Basis,
    fine: &[FamilyRun],
    coarse: &[FamilyRun],
    mut visit: impl FnMut(u32, u32, Integrals),
) {
    let is_far = fine[0].family.level >= coarse[0].family.piece_level();
    for &run in fine {
        if !is_far {
            basis.periods().iter().for_each(|&period| couple_near(run, period, coarse, &mut visit));
        } else if let Some(anchor) = run.family.anchor() {
            let responses: &[JumpResponse] = &run.family.kind.shape().responses;
            let members = || run.members().map(|(position, member)| (position, responses[member]));
            for anchor in copies(basis, anchor) {
                couple_far(members, run.family.level, anchor, coarse, &mut visit);
            }
        }
    }
}

/// A point, and in a periodic basis the points a period away that a support can hold.
pub fn copies(basis: Basis, point: u64) -> impl Iterator<Item = u64> {
    basis
        .periods()
        .iter()
        .filter_map(move |period| point.checked_add_signed(period * GRID_END as i64))
}

/// Couples the `responses` of `level` at `anchor` with a layer that they are far below.
pub fn couple_far<Probes: Iterator<Item = (u32, JumpResponse)>>(
    responses: impl Fn() -> Probes,
    level: u32,
    anchor: u64,
    coarse: &[FamilyRun],
    mut visit: impl FnMut(u32, u32, Integrals),
) {
    let (coarse_level, piece_level) = (coarse[0].family.level, coarse[0].family.piece_level());
    if grid_level(anchor) > piece_level {
        return;
    }
    let first = coarse.partition_point(|run| run.family.support().end < anchor);
    let [fine_scale, scale] = [level, coarse_level].map(|level| power_of_two(level as i32));
    let ratio = power_of_two(coarse_level as i32 - level as i32);
    let norm = ratio.sqrt();
    for run in coarse[first..].iter().take_while(|run| run.family.support().start <= anchor) {
        let knot = (anchor - run.family.support().start) >> (GRID_LEVEL - piece_level);
        let jumps: &[[f64; 4]] = &run.family.kind.shape().jumps[knot as usize];
        for (fine_position, response) in responses() {
            let (step, ramp) = (response.step * norm * scale, response.ramp * norm * scale * ratio);
            let trace = response.trace * norm * fine_scale;
            for (position, member) in run.members() {
                let [value, slope, second, third] = jumps[member];
                let coarse_derived = step * slope + ramp * second;
                let stiffness = -scale * (trace * slope + step * second + ramp * third);
                let fine_derived = -trace * value - coarse_derived;
                let integrals = Integrals { stiffness, coarse_derived, fine_derived };
                visit(fine_position, position, integrals);
            }
        }
    }
}

/// Couples a family, shifted by whole periods, with a layer that is near.
fn couple_near(
    fine: FamilyRun,
    period: i64,
    coarse: &[FamilyRun],
    mut visit: impl FnMut(u32, u32, Integrals),
) {
    let Support { start, end } = fine.family.support();
    let [start, end] = [start, end].map(|x| x.saturating_add_signed(period * GRID_END as i64));
    let support = Support { start, end };
    let first = coarse.partition_point(|run| run.family.support().end <= support.start);
    let scale = power_of_two(coarse[0].family.level as i32);
    for run in coarse[first..].iter().take_while(|run| run.family.support().start < support.end) {
        let (block, size) = (near_block(fine.family, period, run.family), run.family.kind.size());
        for (fine_position, fine_member) in fine.members() {
            for (position, member) in run.members() {
                let reference: Integrals = block[fine_member * size + member];
                let integrals = Integrals {
                    stiffness: reference.stiffness * (scale * scale),
                    coarse_derived: reference.coarse_derived * scale,
                    fine_derived: reference.fine_derived * scale,
                };
                visit(fine_position, position, integrals);
            }
        }
    }
}

/// The integrals of two overlapping near families, dilated so that the coarser has level 0.
fn near_block(fine: Family, period: i64, coarse: Family) -> &'static [Integrals] {
    let gap = fine.level - coarse.level;
    let shift =
        fine.first_cell() as i64 + (period << fine.level) - (coarse.first_cell() << gap) as i64;
    let pair = fine.kind as usize * KINDS.len() + coarse.kind as usize;
    BLOCKS[(2 * pair + gap as usize) * SHIFTS + (shift + 1) as usize]
        .get_or_init(|| integrate_block(fine.kind, coarse.kind, gap, shift))
}

fn integrate_block(fine: FamilyKind, coarse: FamilyKind, gap: u32, shift: i64) -> Vec<Integrals> {
    let depth = coarse.depth().max(gap + fine.depth());
    let offset = (shift << (depth - gap)) * ORDER as i64;
    // The functions and their derivatives on the common pieces, from where both families start.
    let aligned = |kind: FamilyKind, halvings: u32, skipped: i64| -> Vec<[Spline; 2]> {
        let align = |spline: &Spline| {
            let refined: Spline = (0..halvings).fold(spline.clone(), |f, _| refine(&f));
            refined[skipped.max(0) as usize..].to_vec()
        };
        let pairs = kind.shape().splines.iter().zip(&kind.shape().derivatives);
        pairs.map(|(function, derivative)| [align(function), align(derivative)]).collect()
    };
    let coarser: Vec<[Spline; 2]> = aligned(coarse, depth - coarse.depth(), offset);
    let dilation = power_of_two(gap as i32);
    let mut block: Vec<Integrals> = Vec::new();
    for [f, f_slope] in aligned(fine, depth - gap - fine.depth(), -offset) {
        block.extend(coarser.iter().map(|[c, c_slope]| Integrals {
            stiffness: dot(&f_slope, c_slope).rounded() * dilation,
            coarse_derived: dot(&f, c_slope).rounded(),
            fine_derived: dot(&f_slope, c).rounded() * dilation,
        }));
    }
    block
}
