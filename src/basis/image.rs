//! All spatial coefficients of the derivatives of a set of functions, in finitely many rows.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use super::cache::Cache;
use super::coupling::{copies, couple, couple_far, layers};
use super::evaluate::write_ends;
use super::family::{Family, FamilyRun, grid_level, ordinals_meeting};
use super::shape::{FamilyKind, JumpResponse, Shape};
use super::{Basis, End, GRID_END, GRID_LEVEL, Index, MAX_LEVEL, Support, power_of_two};
use crate::linalg::SparseMatrix;

/// A chain stays explicit for this many levels after the first that lies far below all of the set.
const EXTRA_LEVELS: u32 = 1;
/// So many levels after its first, what is left of a chain is below rounding.
const CHAIN_LEVELS: u32 = 60;
/// The chain of a point mass grows until its weight falls, so it is summed to the end of the range.
const MASS_LEVELS: u32 = 400;

/// The coefficients of `ψ'` and `-ψ''` for each `ψ` of a spatial index set.
///
/// The rows are the set's own indices in order, then the other explicit wavelets, then tail rows.
/// These stand for the infinite rest and have exactly its Gram matrix. At a free end, `-ψ''` is the
/// functional `∫ ψ' v'` and holds a point mass, whose tail row has the Gram matrix in H⁻¹ instead.
#[derive(Debug)]
pub struct Image {
    /// For each row `‖ψ'‖²`; for a tail row, the least among the wavelets that it stands for.
    pub stiffness: Vec<f64>,
    /// For each tail row, its place in `TAILS` and its first level.
    tails: Vec<(usize, u32)>,
    /// The coefficients of `ψ'`, a column for each index; zero unless they were asked for.
    pub first: SparseMatrix,
    /// The coefficients of `-ψ''`.
    pub second: SparseMatrix,
    /// The coefficients of a unit point mass at each end; none unless that end is free.
    pub masses: [Vec<f64>; 2],
}

/// The wavelets that are anchored at one end of a polynomial piece.
struct Chain {
    point: u64,
    /// The first level that is far below a function with a piece ending here.
    first_level: u32,
    last_explicit_level: u32,
}

/// One row that stands for a chain's wavelets of level 0 and all finer levels.
///
/// By symmetry each wavelet sees either the step or the ramp, and the squares of these fall by 2 and
/// by 8 from level to level. So two geometric series give the Gram matrix of a whole chain. At a
/// free end they see only a point mass, and their squares double.
struct TailRow {
    kind: FamilyKind,
    response: JumpResponse,
    decay: f64,
    /// For each wavelet of level 0, its share of the row's square and its stiffness, which rises.
    members: Vec<(f64, f64)>,
}

static TAILS: LazyLock<[TailRow; 6]> = LazyLock::new(|| {
    [
        TailRow::new(FamilyKind::Knot, false),
        TailRow::new(FamilyKind::Knot, true),
        TailRow::new(FamilyKind::ZeroLeft, false),
        TailRow::new(FamilyKind::ZeroRight, false),
        TailRow::of_mass(FamilyKind::FreeLeft),
        TailRow::of_mass(FamilyKind::FreeRight),
    ]
});

/// Entries on provisional rows, of which some will stay empty.
struct Draft {
    with_first: bool,
    stiffness: Vec<f64>,
    tails: Vec<(usize, u32)>,
    first: Vec<(u32, u32, f64)>,
    second: Vec<(u32, u32, f64)>,
    masses: [Vec<f64>; 2],
}

static IMAGES: Cache<(Basis, Vec<Index>, bool, u32), Image> = Cache::new(64 << 20);

impl Image {
    /// The image of a sorted set, cached by content. Its rows at the free ends are explicit down to
    /// at least this level.
    pub fn of(basis: Basis, indices: &[Index], with_first: bool, level: u32) -> Arc<Image> {
        IMAGES.get((basis, indices.to_vec(), with_first, level), || {
            let image = Image::build(basis, indices, with_first, level);
            let lists = size_of_val(indices)
                + size_of_val(&image.stiffness[..])
                + size_of_val(&image.tails[..])
                + image.masses.iter().map(|masses| size_of_val(&masses[..])).sum::<usize>();
            let bytes = image.first.bytes() + image.second.bytes() + lists;
            (image, bytes)
        })
    }

    /// The functions at the free ends, down to a little below a level, and an image whose last rows
    /// are the tails that follow them.
    pub fn of_free_ends(basis: Basis, level: u32) -> (Vec<Index>, Arc<Image>) {
        let last = (level.max(1) + EXTRA_LEVELS).min(MAX_LEVEL);
        let indices = free_sides(basis).fold(Vec::new(), |all: Vec<Index>, side| {
            Vec::from_iter(BTreeSet::from_iter(all.into_iter().chain(basis.chain(side, last))))
        });
        (indices, Image::of(basis, &[], false, last - EXTRA_LEVELS))
    }

    /// Weights for the rows that give the exact Gram matrix of all coefficients under `weight`, a
    /// falling function of the stiffness: a tail row takes the mean over its wavelets. Those in
    /// the tail of a point mass have their weight cut by `min(1, reach / stiffness)`.
    pub fn weights(&self, weight: impl Fn(f64) -> f64, reach: f64) -> Vec<f64> {
        let levels: u32 = self.tails.iter().map(|tail| tail.1).max().unwrap_or(0) + CHAIN_LEVELS;
        let cut = |stiffness: f64| weight(stiffness) * (reach / stiffness).min(1.0);
        let means: [Vec<f64>; 6] = TAILS.each_ref().map(|tail| match tail.mass_side() {
            None => tail.means(&weight, levels),
            Some(side) if self.masses[side].is_empty() => Vec::new(),
            Some(_) => tail.means(cut, MASS_LEVELS),
        });
        let explicit: &[f64] = &self.stiffness[..self.stiffness.len() - self.tails.len()];
        let mean =
            |&(tail, level): &(usize, u32)| means[tail].get(level as usize).map_or(0.0, |x| *x);
        explicit
            .iter()
            .map(|&stiffness| weight(stiffness))
            .chain(self.tails.iter().map(mean))
            .collect()
    }

    fn build(basis: Basis, indices: &[Index], with_first: bool, end_level: u32) -> Image {
        assert!(indices.is_sorted());
        let columns: Vec<FamilyRun> = FamilyRun::split(basis, indices);
        let mut chains: Vec<Chain> = chains(basis, &columns, end_level);
        let families: Vec<Family> = explicit_families(basis, &columns, &mut chains);
        let mut draft = Draft::new(indices.len(), with_first);
        let rows: Vec<FamilyRun> =
            families.iter().map(|&family| draft.add_family(family)).collect();
        for side in free_sides(basis) {
            draft.masses[side] = vec![0.0; draft.stiffness.len()];
            rows.iter().for_each(|&run| write_ends(run, side, 0, &mut draft.masses[side]));
        }
        couple(basis, &rows, &columns, |row, column, second, first| {
            draft.set(row, column, first, second)
        });
        let explicit_rows = draft.stiffness.len();
        let column_layers: Vec<&[FamilyRun]> = layers(&columns);
        for chain in &chains {
            draft.add_tails(basis, chain, &column_layers);
        }
        let set_rows = columns.iter().flat_map(|run| {
            let offset = rows[families.partition_point(|family| *family < run.family)].offset;
            run.members().map(move |(_, member)| offset as usize + member)
        });
        draft.finish(set_rows.collect(), explicit_rows)
    }
}

fn free_sides(basis: Basis) -> impl Iterator<Item = usize> {
    (0..2).filter(move |&side| basis.ends()[side] == End::Free)
}

/// The chains under all ends of the set's pieces and under the free ends, from left to right.
fn chains(basis: Basis, set: &[FamilyRun], end_level: u32) -> Vec<Chain> {
    let mut ends: Vec<(u64, u32)> = Vec::with_capacity(9 * set.len());
    for run in set {
        let (support, level) = (run.family.support(), run.family.piece_level());
        let width: u64 = 1 << (GRID_LEVEL - level);
        let pieces = run.family.kind.cells() << run.family.kind.depth();
        ends.extend((0..=pieces).map(|k| (support.start + k * width, level)));
    }
    if basis.is_periodic() {
        ends.iter_mut().for_each(|(point, _)| *point = point.wrapping_sub(1) % GRID_END + 1);
    }
    for point in free_sides(basis).map(|side| side as u64 * GRID_END) {
        ends.extend([(point, 1), (point, end_level.max(1))]);
    }
    ends.sort_unstable();
    let chain = |ends: &[(u64, u32)]| Chain {
        point: ends[0].0,
        first_level: ends[0].1,
        last_explicit_level: (ends[ends.len() - 1].1 + EXTRA_LEVELS).min(GRID_LEVEL),
    };
    ends.chunk_by(|a, b| a.0 == b.0).map(chain).collect()
}

/// The sorted families that get rows of their own. Deepens the chains to those that lie on them.
fn explicit_families(basis: Basis, set: &[FamilyRun], chains: &mut [Chain]) -> Vec<Family> {
    let mut families: Vec<Family> = vec![Family::scaling(basis, 0)];
    families.extend(free_sides(basis).map(|_| Family::wavelets(basis, 0, 0)));
    for layer in layers(set) {
        add_coupled(basis, &mut families, layer);
    }
    for family in &families {
        if let Some(anchor) = family.anchor()
            && let Ok(found) = chains.binary_search_by_key(&anchor, |chain| chain.point)
        {
            let last: &mut u32 = &mut chains[found].last_explicit_level;
            *last = family.level.max(*last);
        }
    }
    for chain in chains {
        let levels = chain.first_level..=chain.last_explicit_level;
        families.extend(levels.map(|level| Family::anchored(basis, level, chain.point)));
    }
    families.sort_unstable_by_key(|family| (family.piece_level(), family.ordinal));
    families.dedup();
    families
}

/// Adds the wavelets that are near a layer's families, and those that these are far below.
fn add_coupled(basis: Basis, families: &mut Vec<Family>, layer: &[FamilyRun]) {
    let first: Family = layer[0].family;
    for level in 0..first.piece_level() {
        let sees = |family: Family| {
            level + 2 > first.level || family.anchor().is_some_and(|x| grid_level(x) <= level + 2)
        };
        let mut next: u64 = 0;
        for run in layer.iter().filter(|run| sees(run.family)) {
            let support: Support = run.family.support();
            let ordinals = ordinals_meeting(support, level);
            let new = ordinals.start.max(next)..ordinals.end;
            families.extend(new.map(|ordinal| Family::wavelets(basis, level, ordinal)));
            next = ordinals.end;
        }
    }
}

impl TailRow {
    fn new(kind: FamilyKind, sees_ramp: bool) -> TailRow {
        let (shape, decay): (&Shape, f64) = (kind.shape(), if sees_ramp { 8.0 } else { 2.0 });
        let moment =
            |response: &JumpResponse| if sees_ramp { response.ramp } else { response.step };
        let squares = shape.responses.iter().map(|response| moment(response) * moment(response));
        let total = squares.clone().sum::<f64>() * decay / (decay - 1.0);
        let members = squares.map(|square| square / total).zip(shape.stiffness.iter().copied());
        let (step, ramp) = if sees_ramp { (0.0, total.sqrt()) } else { (total.sqrt(), 0.0) };
        let members: Vec<(f64, f64)> = members.filter(|(share, _)| *share != 0.0).collect();
        TailRow { kind, response: JumpResponse { step, ramp, trace: 0.0 }, decay, members }
    }

    /// The row's square is such that, over its least stiffness, it is the chain's in H⁻¹.
    fn of_mass(kind: FamilyKind) -> TailRow {
        let shape: &Shape = kind.shape();
        let squares = shape.responses.iter().map(|response| response.trace * response.trace);
        let members = squares.zip(shape.stiffness.iter().copied());
        let total = 2.0
            * shape.stiffness[0]
            * members.clone().map(|(square, stiffness)| square / stiffness).sum::<f64>();
        let members = members.map(|(square, stiffness)| (square / total, stiffness)).collect();
        TailRow {
            kind,
            response: JumpResponse { step: 0.0, ramp: 0.0, trace: total.sqrt() },
            decay: 0.5,
            members,
        }
    }

    /// The end whose point mass this row stands for, if any.
    fn mass_side(&self) -> Option<usize> {
        (0..2).find(|&side| self.kind == FamilyKind::beside(End::Free, side))
    }

    /// The mean weight of the chains that start on each level, until it is zero.
    fn means(&self, weight: impl Fn(f64) -> f64, levels: u32) -> Vec<f64> {
        let of_level = |level: u32| {
            let scale = power_of_two(2 * level as i32);
            self.members.iter().map(|(share, stiffness)| share * weight(stiffness * scale)).sum()
        };
        let mut means: Vec<f64> =
            (0..=levels).map(of_level).take_while(|&sum| sum != 0.0).collect();
        (1..means.len()).rev().for_each(|level| means[level - 1] += means[level] / self.decay);
        means
    }
}

impl Draft {
    /// Reserves what a set of this size usually needs.
    fn new(columns: usize, with_first: bool) -> Draft {
        Draft {
            with_first,
            stiffness: Vec::with_capacity(8 * columns),
            tails: Vec::new(),
            first: Vec::with_capacity(if with_first { 112 * columns } else { 0 }),
            second: Vec::with_capacity(112 * columns),
            masses: Default::default(),
        }
    }

    fn add_family(&mut self, family: Family) -> FamilyRun {
        let run = FamilyRun::whole(family, self.stiffness.len() as u32);
        let scale = power_of_two(2 * family.level as i32);
        self.stiffness.extend(family.kind.shape().stiffness.iter().map(|value| value * scale));
        run
    }

    fn add_tails(&mut self, basis: Basis, chain: &Chain, column_layers: &[&[FamilyRun]]) {
        let level = chain.last_explicit_level + 1;
        let kind: FamilyKind = Family::anchored(basis, level - 1, chain.point).kind;
        let tails = || TAILS.iter().enumerate().filter(|(_, tail)| tail.kind == kind);
        let offset = self.stiffness.len() as u32;
        let scale = power_of_two(2 * level as i32);
        self.stiffness.extend(tails().map(|(_, tail)| tail.members[0].1 * scale));
        self.tails.extend(tails().map(|(place, _)| (place, level)));
        let responses = || (offset..).zip(tails().map(|(_, tail)| tail.response));
        for (_, tail) in tails() {
            for side in free_sides(basis) {
                let trace = tail.response.trace * power_of_two(level as i32).sqrt();
                self.masses[side].push(if tail.mass_side() == Some(side) { trace } else { 0.0 });
            }
        }
        for layer in column_layers {
            for point in copies(basis, chain.point) {
                couple_far(responses, level, point, layer, |row, column, integrals| {
                    self.set(row, column, integrals.coarse_derived, integrals.stiffness)
                });
            }
        }
    }

    #[inline]
    fn set(&mut self, row: u32, column: u32, first: f64, second: f64) {
        if self.with_first && first != 0.0 {
            self.first.push((row, column, first));
        }
        if second != 0.0 {
            self.second.push((row, column, second));
        }
    }

    /// Moves the set's own rows to the front, and drops the other rows that are empty.
    fn finish(mut self, set_rows: Vec<usize>, explicit_rows: usize) -> Image {
        let mut is_other: Vec<bool> = vec![false; self.stiffness.len()];
        self.first.iter().chain(&self.second).for_each(|entry| is_other[entry.0 as usize] = true);
        for masses in &self.masses {
            is_other.iter_mut().zip(masses).for_each(|(other, &mass)| *other |= mass != 0.0);
        }
        set_rows.iter().for_each(|&row| is_other[row] = false);
        let columns = set_rows.len();
        let mut kept: Vec<usize> = set_rows;
        kept.extend((0..is_other.len()).filter(|&row| is_other[row]));
        let mut positions: Vec<u32> = vec![0; is_other.len()];
        kept.iter().zip(0..).for_each(|(&row, position)| positions[row] = position);
        for entry in self.first.iter_mut().chain(&mut self.second) {
            entry.0 = positions[entry.0 as usize];
        }
        Image {
            stiffness: kept.iter().map(|&row| self.stiffness[row]).collect(),
            tails: kept
                .iter()
                .filter_map(|row| Some(self.tails[row.checked_sub(explicit_rows)?]))
                .collect(),
            first: SparseMatrix::from_entries((kept.len(), columns), &self.first),
            second: SparseMatrix::from_entries((kept.len(), columns), &self.second),
            masses: self
                .masses
                .map(|all| kept.iter().filter_map(|&row| all.get(row).copied()).collect()),
        }
    }
}
