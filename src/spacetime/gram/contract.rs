//! The contractions at an inner node. Most of a run is spent here.

use std::borrow::Cow;
use std::cell::RefCell;
use std::ops::Range;

use super::precision::{Operand, Precision, fits_single};
use super::{Core, Junction, Pairing, Term};
use crate::linalg::{Matrix, Update, entries, entries_mut, multiply_slices};

/// Below this many entries of a core, rounding the operands costs more than it saves.
const WORTH_ROUNDING: usize = 1000;

/// A contraction takes the second edge's test directions in chunks, of about this many bytes in each slot.
/// What it has begun then stays in the cache.
const CHUNK_BYTES: usize = 32 << 10;
/// The fewest directions in a chunk that keep the products efficient.
const LEAST_CHUNK: usize = 8;

/// For an edge's place in [`Junction::edges`] and a slot on it, the slot of its transpose, and their sign.
type Mirror<'a> = &'a dyn Fn(usize, usize) -> (usize, f64);

/// The trial core as some test directions of the closed edges see it, in one slot of the open one.
struct Partial<'a, T> {
    slot: usize,
    /// Those of the second edge. Each of the first edge has a row for each of them.
    chunk: Range<usize>,
    values: &'a [T],
}

thread_local! {
    /// The trial core after one and after two of its axes have met their grams.
    static PARTIAL_PRODUCTS: RefCell<[Vec<f64>; 2]> = RefCell::default();
}

impl Junction<'_> {
    fn is_single(&self, trial: &Core, grams: &[&Matrix]) -> bool {
        self.precision == Precision::Single
            && trial.values.len() >= WORTH_ROUNDING
            && grams.iter().all(|gram| fits_single(gram))
    }

    /// The gram on the open edge. With [`Pairing::Full`], test and trial must be the same.
    pub fn gram(&self, pairing: Pairing, cores: [&Core; 2], closed: [&Matrix; 2]) -> Matrix {
        let mirror = |edge: usize, slot: usize| (pairing.mirror(self.states[edge], slot), 1.0);
        self.mirrored_gram(pairing, cores, closed, (pairing == Pairing::Full).then_some(&mirror))
    }

    /// The same, where on each edge each slot may be the transpose of its `mirror` slot, times a sign.
    /// Of two terms that mirror each other, only one is then computed.
    pub fn mirrored_gram(
        &self,
        pairing: Pairing,
        [test, trial]: [&Core; 2],
        closed: [&Matrix; 2],
        mirror: Option<Mirror>,
    ) -> Matrix {
        let (tests, trials, slots) = (test.sizes[2], trial.sizes[2], pairing.slots(self.states[2]));
        let (width, mut terms) = (slots * tests, self.terms(pairing));
        if let Some(mirror) = mirror {
            terms.retain_mut(|Term { slots, weight }| {
                let [kept, image] = [
                    [2, 1, 0].map(|edge| slots[edge]),
                    [2, 1, 0].map(|edge| mirror(edge, slots[edge]).0),
                ];
                *weight *= if kept == image { 0.5 } else { 1.0 };
                kept <= image
            });
        }
        let mut gram = Matrix::zeros((trials, width));
        let values: &mut [f64] = entries_mut(&mut gram);
        match self.is_single(trial, &closed) {
            true => self.fill_gram::<f32>(values, pairing, &terms, [test, trial], closed),
            false => self.fill_gram::<f64>(values, pairing, &terms, [test, trial], closed),
        }
        let images = (0..slots).filter_map(|slot| Some((slot, mirror?(2, slot))));
        for (slot, (image, sign)) in images.filter(|&(slot, (image, _))| slot <= image) {
            for j in 0..trials {
                for i in 0..if slot == image { j + 1 } else { tests } {
                    let (here, there) =
                        (j * width + slot * tests + i, i * width + image * tests + j);
                    let sum: f64 = values[here] + sign * values[there];
                    (values[there], values[here]) = (sign * sum, sum);
                }
            }
        }
        gram
    }

    fn fill_gram<T: Operand>(
        &self,
        gram: &mut [f64],
        pairing: Pairing,
        terms: &[Term],
        [test, trial]: [&Core; 2],
        closed: [&Matrix; 2],
    ) {
        let ([firsts, seconds, tests], trials) = (test.sizes, trial.sizes[2]);
        let (width, units) = (gram.len() / trials, [test, trial].map(|core| T::unit(&core.values)));
        let test: Cow<[T]> = T::in_units(&test.values, units[0]);
        let (mut sums, mut rows, mut held) = (vec![T::zeroed(); gram.len()], Vec::<T>::new(), 0..0);
        self.contract(
            pairing,
            terms,
            (trial, units[1]),
            closed,
            |Partial { slot, chunk, values }| {
                if chunk.len() < seconds && chunk != held {
                    rows.clear();
                    for slice in test.chunks(seconds * tests) {
                        rows.extend_from_slice(&slice[chunk.start * tests..chunk.end * tests]);
                    }
                    held = chunk.clone();
                }
                let rows: &[T] = if chunk.len() < seconds { &rows } else { &test };
                let (sizes, target) =
                    ([trials, firsts * chunk.len(), tests], (&mut sums[slot * tests..], width));
                multiply_slices(
                    sizes,
                    target,
                    (Update::Add, 1.0),
                    (values, [1, trials]),
                    (rows, tests),
                );
            },
        );
        add_widened(gram, units[0] * units[1], &sums);
    }

    /// Adds to `target` the trial core as the test directions of all three edges see it.
    pub fn add_applied(
        &self,
        target: &mut [f64],
        pairing: Pairing,
        trial: &Core,
        grams: [&Matrix; 3],
    ) {
        match self.is_single(trial, &grams) {
            true => self.add_applied_in::<f32>(target, pairing, trial, grams),
            false => self.add_applied_in::<f64>(target, pairing, trial, grams),
        }
    }

    fn add_applied_in<T: Operand>(
        &self,
        target: &mut [f64],
        pairing: Pairing,
        trial: &Core,
        [a, b, open]: [&Matrix; 3],
    ) {
        let ((trials, width), unit) = (open.dim(), T::unit(&trial.values));
        let tests = width / pairing.slots(self.states[2]);
        let seconds: usize = b.ncols() / pairing.slots(self.states[1]);
        let (firsts, terms) = (target.len() / (seconds * tests), self.terms(pairing));
        let (open, last) = (T::in_units(entries(open), 1.0), terms[terms.len() - 1].slots[2]);
        let mut sums: Vec<T> = Vec::new();
        self.contract(pairing, &terms, (trial, unit), [a, b], |Partial { slot, chunk, values }| {
            sums.resize(firsts * chunk.len() * tests, T::zeroed());
            let update = if slot == terms[0].slots[2] { Update::Replace } else { Update::Add };
            let (sizes, gram) =
                ([firsts * chunk.len(), trials, tests], (&open[slot * tests..], width));
            multiply_slices(sizes, (&mut sums, tests), (update, 1.0), (values, [trials, 1]), gram);
            if slot == last {
                for (slice, sums) in
                    target.chunks_mut(seconds * tests).zip(sums.chunks(chunk.len() * tests))
                {
                    add_widened(&mut slice[chunk.start * tests..], unit, sums);
                }
            }
        });
    }

    /// The trial core as the test directions of the closed edges see it, in one slot of the open one.
    pub fn in_slot(
        &self,
        pairing: Pairing,
        trial: &Core,
        closed: [&Matrix; 2],
        slot: usize,
    ) -> Matrix {
        let [firsts, seconds] =
            [0, 1].map(|edge| closed[edge].ncols() / pairing.slots(self.states[edge]));
        let (open, mut terms) = (trial.sizes[2], self.terms(pairing));
        terms.retain(|term| term.slots[2] == slot);
        let mut result = Matrix::zeros((firsts * seconds, open));
        self.contract::<f64>(
            pairing,
            &terms,
            (trial, 1.0),
            closed,
            |Partial { chunk, values, .. }| {
                let slices = entries_mut(&mut result).chunks_mut(seconds * open);
                for (slice, values) in slices.zip(values.chunks(chunk.len() * open)) {
                    slice[chunk.start * open..chunk.end * open].copy_from_slice(values);
                }
            },
        );
        result
    }

    /// Applies the grams of the closed edges, chunk by chunk and in each for the terms' slots in turn.
    fn contract<T: Operand>(
        &self,
        pairing: Pairing,
        terms: &[Term],
        (trial, unit): (&Core, f64),
        [first, second]: [&Matrix; 2],
        mut visit: impl FnMut(Partial<T>),
    ) {
        let [a, b, open] = trial.sizes;
        let (first_width, second_width, slots) =
            (first.ncols(), second.ncols(), pairing.slots(self.states[1]));
        let (firsts, seconds) = (first_width / pairing.slots(self.states[0]), second_width / slots);
        let [first, second] = [first, second].map(|gram| T::in_units(entries(gram), 1.0));
        let trial: Cow<[T]> = T::in_units(&trial.values, unit);
        let fitting: usize = CHUNK_BYTES / (a.max(firsts) * open * size_of::<T>());
        let length: usize = seconds.div_ceil(seconds.div_ceil(fitting.max(LEAST_CHUNK)));
        let mut is_used: Vec<bool> = vec![false; slots];
        terms.iter().for_each(|term| is_used[term.slots[1]] = true);
        PARTIAL_PRODUCTS.with_borrow_mut(|[once, twice]| {
            once.resize(once.len().max(a * slots * length * open), 0.0);
            twice.resize(twice.len().max(firsts * length * open), 0.0);
            let [once, twice]: [&mut [T]; 2] =
                [once, twice].map(|buffer| bytemuck::cast_slice_mut(buffer));
            for chunk in
                (0..seconds).step_by(length).map(|start| start..seconds.min(start + length))
            {
                let row: usize = chunk.len() * open;
                for (target, slice) in once.chunks_mut(slots * row).zip(trial.chunks(b * open)) {
                    let mut slot: usize = 0;
                    // The slots of a lone chunk lie side by side.
                    for run in is_used.chunk_by(|x, y| x == y && length == seconds) {
                        if run[0] {
                            let gram = (&second[slot * seconds + chunk.start..], [1, second_width]);
                            let (sizes, target) = (
                                [run.len() * chunk.len(), b, open],
                                (&mut target[slot * row..], open),
                            );
                            multiply_slices(
                                sizes,
                                target,
                                (Update::Replace, 1.0),
                                gram,
                                (slice, open),
                            );
                        }
                        slot += run.len();
                    }
                }
                // The first axis takes the most products, and is the small one in a linear tree.
                for alike in terms.chunk_by(|x, y| x.slots[2] == y.slots[2]) {
                    for (position, &Term { slots: slot, weight }) in alike.iter().enumerate() {
                        let update = if position == 0 { Update::Replace } else { Update::Add };
                        let gram = (&first[slot[0] * firsts..], [1, first_width]);
                        let source = (&once[slot[1] * row..], slots * row);
                        multiply_slices(
                            [firsts, a, row],
                            (twice, row),
                            (update, weight),
                            gram,
                            source,
                        );
                    }
                    visit(Partial {
                        slot: alike[0].slots[2],
                        chunk: chunk.clone(),
                        values: &twice[..firsts * row],
                    });
                }
            }
        });
    }
}

fn add_widened<T: Operand>(target: &mut [f64], unit: f64, terms: &[T]) {
    target.iter_mut().zip(terms).for_each(|(sum, term)| *sum += unit * term.widened());
}
