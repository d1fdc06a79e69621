//! All spatial coefficients of the derivatives of a set of functions, in finitely many rows.

use std::sync::{Arc, LazyLock};

use super::cache::Cache;
use super::coupling::{couple, couple_far, layers};
use super::family::{Family, Run, grid_level, ordinals_meeting};
use super::shape::{Kind, Probe, Shape};
use super::{Basis, GRID_LEVEL, Index, Support, power_of_two};
use crate::linalg::SparseMatrix;

/// A chain stays explicit for this many levels after the first that lies far below all of the set.
const EXTRA_LEVELS: u32 = 1;

/// The coefficients of `ψ'` and `-ψ''` for each `ψ` of a spatial index set.
///
/// The rows are the set's own indices in order, then the other explicit wavelets, then tail rows.
/// These stand for the infinite rest and have exactly its Gram matrix. With weights that fall as the
/// stiffness grows, all rows bound a weighted norm from above and the explicit rows from below.
#[derive(Debug)]
pub struct Image {
    /// For each row `‖ψ'‖²`; for a tail row, the least among the wavelets that it stands for.
    pub stiffness: Vec<f64>,
    pub explicit_rows: usize,
    /// The coefficients of `ψ'`, a column for each index; zero unless they were asked for.
    pub first: SparseMatrix,
    /// The coefficients of `-ψ''`.
    pub second: SparseMatrix,
}

/// The wavelets that are anchored at one end of a polynomial piece.
struct Chain {
    point: u64,
    /// The first level that is far below a function with a piece ending here.
    first_level: u32,
    last_explicit_level: u32,
}

/// One row that stands for a chain's wavelets of level 0 and all finer levels.
#[derive(Clone, Copy)]
struct Tail {
    probe: Probe,
    stiffness: f64,
}

/// Entries on provisional rows, of which some will stay empty.
struct Draft {
    with_first: bool,
    stiffness: Vec<f64>,
    first: Vec<(u32, u32, f64)>,
    second: Vec<(u32, u32, f64)>,
}

static IMAGES: Cache<(Vec<Index>, bool), Image> = Cache::new(64 << 20);

impl Image {
    /// The image of a sorted set, cached by content.
    pub fn of(indices: &[Index], with_first: bool) -> Arc<Image> {
        IMAGES.get((indices.to_vec(), with_first), || {
            let image: Image = Image::build(indices, with_first);
            let lists: usize = size_of_val(indices) + size_of_val(&image.stiffness[..]);
            let bytes: usize = image.first.bytes() + image.second.bytes() + lists;
            (image, bytes)
        })
    }

    fn build(indices: &[Index], with_first: bool) -> Image {
        debug_assert!(indices.is_sorted());
        let columns: Vec<Run> = Run::split(Basis::SPACE, indices);
        let mut chains: Vec<Chain> = chains(&columns);
        let families: Vec<Family> = explicit_families(&columns, &mut chains);
        let mut draft = Draft::new(indices.len(), with_first);
        let rows: Vec<Run> = families.iter().map(|&family| draft.add_family(family)).collect();
        couple(&rows, &columns, |row, column, second, first| draft.set(row, column, first, second));
        let explicit_rows: usize = draft.stiffness.len();
        let column_layers: Vec<&[Run]> = layers(&columns);
        for chain in &chains {
            draft.add_tails(chain, &column_layers);
        }
        let own_rows = columns.iter().flat_map(|run| {
            let offset: u32 = rows[families.partition_point(|family| *family < run.family)].offset;
            run.members().map(move |(_, member)| offset as usize + member)
        });
        draft.finish(own_rows.collect(), explicit_rows)
    }
}

/// The chains under all ends of the set's pieces, from left to right.
fn chains(set: &[Run]) -> Vec<Chain> {
    let mut ends: Vec<(u64, u32)> = Vec::with_capacity(9 * set.len());
    for run in set {
        let (support, level) = (run.family.support(), run.family.piece_level());
        let width: u64 = 1 << (GRID_LEVEL - level);
        let pieces: u64 = run.family.kind.cells() << run.family.kind.depth();
        ends.extend((0..=pieces).map(|k| (support.start + k * width, level)));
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
fn explicit_families(set: &[Run], chains: &mut [Chain]) -> Vec<Family> {
    let mut families: Vec<Family> = vec![Family::scaling(Basis::SPACE, 0)];
    for layer in layers(set) {
        add_coupled(&mut families, layer);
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
        families.extend(levels.map(|level| Family::anchored(Basis::SPACE, level, chain.point)));
    }
    families.sort_unstable_by_key(|family| (family.piece_level(), family.ordinal));
    families.dedup();
    families
}

/// Adds the wavelets that are near a layer's families, and those that these are far below.
fn add_coupled(families: &mut Vec<Family>, layer: &[Run]) {
    let own: Family = layer[0].family;
    for level in 0..own.piece_level() {
        let sees = |family: Family| {
            level + 2 > own.level || family.anchor().is_some_and(|x| grid_level(x) <= level + 2)
        };
        let mut next: u64 = 0;
        for run in layer.iter().filter(|run| sees(run.family)) {
            let support: Support = run.family.support();
            let ordinals = ordinals_meeting(support, level);
            let new = ordinals.start.max(next)..ordinals.end;
            families.extend(new.map(|ordinal| Family::wavelets(Basis::SPACE, level, ordinal)));
            next = ordinals.end;
        }
    }
}

/// The tail rows of a kind with an anchor.
///
/// By symmetry each wavelet sees either the step or the ramp, and the squares of these fall by 2 and
/// by 8 from level to level. So two geometric series give the Gram matrix of a whole chain.
fn tails(kind: Kind) -> &'static [Tail] {
    static TAILS: LazyLock<[Vec<Tail>; 3]> = LazyLock::new(|| {
        [Kind::Knot, Kind::SpaceLeft, Kind::SpaceRight].map(|kind| {
            let (step, step_stiffness) = fold(kind.shape(), |probe| probe.step, 2.0);
            let (ramp, ramp_stiffness) = fold(kind.shape(), |probe| probe.ramp, 8.0);
            let tails: [Tail; 2] = [
                Tail { probe: Probe { step, ramp: 0.0, trace: 0.0 }, stiffness: step_stiffness },
                Tail { probe: Probe { step: 0.0, ramp, trace: 0.0 }, stiffness: ramp_stiffness },
            ];
            tails.into_iter().filter(|tail| tail.stiffness.is_finite()).collect()
        })
    });
    &TAILS[usize::from(kind != Kind::Knot) + usize::from(kind == Kind::SpaceRight)]
}

/// The norm of a moment over all levels, and the least stiffness among the wavelets that have it.
fn fold(shape: &Shape, moment: fn(&Probe) -> f64, decay: f64) -> (f64, f64) {
    let square: f64 = shape.probes.iter().map(|probe| moment(probe) * moment(probe)).sum();
    let first: Option<usize> = shape.probes.iter().position(|probe| moment(probe) != 0.0);
    let stiffness: f64 = first.map_or(f64::INFINITY, |member| shape.stiffness[member]);
    ((square * decay / (decay - 1.0)).sqrt(), stiffness)
}

impl Draft {
    /// Reserves what a set of this size usually needs.
    fn new(columns: usize, with_first: bool) -> Draft {
        Draft {
            with_first,
            stiffness: Vec::with_capacity(8 * columns),
            first: Vec::with_capacity(if with_first { 112 * columns } else { 0 }),
            second: Vec::with_capacity(112 * columns),
        }
    }

    fn add_family(&mut self, family: Family) -> Run {
        let run: Run = Run::whole(family, self.stiffness.len() as u32);
        let scale: f64 = power_of_two(2 * family.level as i32);
        self.stiffness.extend(family.kind.shape().stiffness.iter().map(|value| value * scale));
        run
    }

    fn add_tails(&mut self, chain: &Chain, column_layers: &[&[Run]]) {
        let level: u32 = chain.last_explicit_level + 1;
        let tails: &[Tail] = tails(Family::anchored(Basis::SPACE, level - 1, chain.point).kind);
        let offset: u32 = self.stiffness.len() as u32;
        let scale: f64 = power_of_two(2 * level as i32);
        self.stiffness.extend(tails.iter().map(|tail| tail.stiffness * scale));
        let probes = || (offset..).zip(tails.iter().map(|tail| tail.probe));
        for layer in column_layers {
            couple_far(probes, level, chain.point, layer, |row, column, integrals| {
                self.set(row, column, integrals.coarse_derived, integrals.stiffness)
            });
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
    fn finish(mut self, own_rows: Vec<usize>, explicit_rows: usize) -> Image {
        let mut is_other: Vec<bool> = vec![false; self.stiffness.len()];
        self.first.iter().chain(&self.second).for_each(|entry| is_other[entry.0 as usize] = true);
        own_rows.iter().for_each(|&row| is_other[row] = false);
        let columns: usize = own_rows.len();
        let mut kept: Vec<usize> = own_rows;
        kept.extend((0..is_other.len()).filter(|&row| is_other[row]));
        let mut positions: Vec<u32> = vec![0; is_other.len()];
        kept.iter().zip(0..).for_each(|(&row, position)| positions[row] = position);
        for entry in self.first.iter_mut().chain(&mut self.second) {
            entry.0 = positions[entry.0 as usize];
        }
        Image {
            stiffness: kept.iter().map(|&row| self.stiffness[row]).collect(),
            explicit_rows: kept.partition_point(|&row| row < explicit_rows),
            first: SparseMatrix::from_entries((kept.len(), columns), &self.first),
            second: SparseMatrix::from_entries((kept.len(), columns), &self.second),
        }
    }
}
