//! The proof of the Riesz constants: the two matrix inequalities of `docs/proofs/basis.md`, in intervals.
//!
//! All functions are scaled to `‖ψ'‖ = 1`. The *state* of a function of `V_j` is the jumps of its
//! second and third derivative at the ends of its pieces, on cells of unit width. At a free end it is
//! the slope instead. The *reserve* is a quadratic form in the state.

use ndarray::s;

use super::enclosure::{IntervalMatrix, cholesky};
use super::*;
use crate::basis::coupling::couple;
use crate::basis::family::FamilyRun;
use crate::basis::shape::FamilyKind;
use crate::linalg::{product, symmetric_eigen};

/// The proof holds if each tabulated number is off by this much, relative to one or to its size.
const TABLE_ERROR: f64 = 1e-12;
/// The level from which the induction starts. The reserve and the factor are found one below.
const LEVEL: u32 = 5;
/// The units of the jumps of derivatives 1 to 3, which bring the reserve to a size near one.
const UNITS: [f64; 3] = [8.0, 512.0, 32768.0];
/// The entries of a cell in the state, and in the state and the wavelets together.
const STATES: usize = 4;
const UNKNOWNS: usize = STATES + ORDER;
/// The reserve couples entries that are at most this far apart.
const BAND: usize = 3 * STATES;
/// What the reserve holds beyond the least that would do, to pay for the cut to a band.
const SPARE: f64 = 2e-3;
/// Both inequalities are shown to hold with about this much to spare.
const SHIFT: f64 = 1e-5;

/// The form `sign (‖v'‖² - constant Σ v_ν²)`, which is claimed to be positive.
#[derive(Clone, Copy)]
struct RieszClaim {
    basis: Basis,
    sign: f64,
    constant: f64,
}

/// One level's matrices, on its unknowns: the state and the wavelets' coefficients, cell by cell.
struct LevelMatrices {
    state: IntervalMatrix,
    next_state: IntervalMatrix,
    /// What the level's wavelets add to the claim's form.
    gain: IntervalMatrix,
    /// The places of the state and of the wavelets among the unknowns.
    places: [Vec<usize>; 2],
}

fn tabulated(middle: Matrix) -> IntervalMatrix {
    IntervalMatrix { radius: middle.mapv(|entry| TABLE_ERROR * entry.abs().max(1.0)), middle }
}

fn state_size(basis: Basis, level: u32) -> usize {
    (STATES << level) + if basis.is_periodic() { 0 } else { 2 }
}

/// The derivative whose jump an entry of the state is, and its unit. A free end leaves one unused.
fn meaning(basis: Basis, level: u32, entry: usize) -> Option<(usize, f64)> {
    let is_free = |side: usize| basis.ends()[side] == End::Free && entry / 2 == side * (2 << level);
    match (is_free(0) || is_free(1), entry % 2) {
        (true, 0) => Some((1, UNITS[0])),
        (true, _) => None,
        (false, order) => Some((2 + order, UNITS[1 + order])),
    }
}

/// What halving the cells does to the jump of a derivative: `2^(1/2 - order)`.
fn decay(order: usize) -> f64 {
    0.5f64.sqrt() * power_of_two(1 - order as i32)
}

fn count(runs: &[FamilyRun]) -> usize {
    runs.iter().map(|run| run.members().count()).sum()
}

/// `∫ row' column'`.
fn stiffness(basis: Basis, rows: &[FamilyRun], columns: &[FamilyRun]) -> IntervalMatrix {
    let [row_norms, column_norms] = [rows, columns].map(|runs| {
        let norms = runs.iter().flat_map(|run| {
            let (shape, scale) = (run.family.kind.shape(), power_of_two(run.family.level as i32));
            run.members().map(move |(_, member)| shape.stiffness[member].sqrt() * scale)
        });
        norms.collect::<Vec<f64>>()
    });
    let mut matrix = Matrix::zeros((row_norms.len(), column_norms.len()));
    couple(basis, rows, columns, |i, j, value, _| {
        let (i, j) = (i as usize, j as usize);
        matrix[[i, j]] += value / (row_norms[i] * column_norms[j]);
    });
    tabulated(matrix)
}

/// The states of functions of `V_level`, a column each.
fn states(basis: Basis, runs: &[FamilyRun], level: u32) -> IntervalMatrix {
    let mut matrix = Matrix::zeros((state_size(basis, level), count(runs)));
    for run in runs {
        let (family, shape) = (run.family, run.family.kind.shape());
        for (knot, jumps) in shape.jumps.iter().enumerate() {
            let point = (((family.first_cell() as usize) << family.kind.depth()) + knot)
                << (level + 1 - family.piece_level());
            for ((column, member), order) in run.members().flat_map(|m| [(m, 0), (m, 1)]) {
                let entry = (2 * point + order) % matrix.nrows();
                let Some((order, unit)) = meaning(basis, level, entry) else { continue };
                matrix[[entry, column as usize]] += jumps[member][order]
                    * decay(order).powi((level - family.level) as i32)
                    / (unit * shape.stiffness[member].sqrt());
            }
        }
    }
    tabulated(matrix)
}

fn wavelets(basis: Basis, level: u32) -> Vec<FamilyRun> {
    FamilyRun::split(
        basis,
        &Vec::from_iter(basis.wavelet_start(level)..basis.wavelet_start(level + 1)),
    )
}

/// All functions of `V_level` but the constant, which has no part in either side of a claim.
fn coarser(basis: Basis, level: u32) -> Vec<FamilyRun> {
    FamilyRun::split(basis, &uniform(basis, level)[usize::from(basis.has_constant())..])
}

/// The matrix that takes the state of `u` in `V_level` to `∫ ψ' u'`, for that level's wavelets.
fn load(basis: Basis, level: u32) -> IntervalMatrix {
    let (rows, size) = (wavelets(basis, level), state_size(basis, level));
    // A function that is a polynomial on each cell is seen through its jumps at the anchors.
    let mut at_knots = Matrix::zeros((count(&rows), size));
    for run in &rows {
        let Some(anchor) = run.family.anchor() else { continue };
        let (shape, knot) = (run.family.kind.shape(), (anchor >> (GRID_LEVEL - level)) as usize);
        for (row, member) in run.members() {
            let (response, norm) = (shape.responses[member], shape.stiffness[member].sqrt());
            for entry in [0, 1].map(|order| (STATES * knot + order) % size) {
                let Some((order, unit)) = meaning(basis, level, entry) else { continue };
                at_knots[[row as usize, entry]] =
                    -[response.trace, response.step, response.ramp][order - 1] * unit / norm;
            }
        }
    }
    let at_knots: IntervalMatrix = tabulated(at_knots);
    // The rest of `u` is an odd and an even function in each cell, with one jump each in its middle.
    let middle: &[[f64; 4]] = &FamilyKind::ScalingCell.shape().jumps[1];
    let parts = (0..2).map(|order| {
        let size_of = |member: &usize| middle[*member][2 + order].abs();
        let member: usize = (0..5).max_by(|a, b| size_of(a).total_cmp(&size_of(b))).unwrap();
        assert_eq!(middle[member][3 - order], 0.0);
        let indices: Vec<Index> = (0..1 << level).map(|k| 7 * k + 2 + member as u64).collect();
        let splines: Vec<FamilyRun> = FamilyRun::split(Basis::time(level), &indices);
        let of_splines: IntervalMatrix = states(basis, &splines, level);
        let shares = Matrix::from_shape_fn((indices.len(), size), |(cell, entry)| {
            if entry == STATES * cell + 2 + order {
                of_splines.middle[[entry, cell]].recip()
            } else {
                0.0
            }
        });
        &(stiffness(basis, &rows, &splines) - &at_knots * &of_splines) * &tabulated(shares)
    });
    parts.fold(at_knots.clone(), |sum, part| sum + part)
}

impl RieszClaim {
    fn signed(self, form: IntervalMatrix) -> IntervalMatrix {
        IntervalMatrix { middle: form.middle * self.sign, ..form }
    }

    fn form(self, runs: &[FamilyRun]) -> IntervalMatrix {
        let diagonal = IntervalMatrix::exact(Matrix::eye(count(runs)) * self.constant);
        self.signed(stiffness(self.basis, runs, runs) - diagonal)
    }

    fn step(self, level: u32) -> LevelMatrices {
        let basis: Basis = self.basis;
        let (runs, size) = (wavelets(basis, level), state_size(basis, level));
        // The last knot of a periodic basis is also its first.
        let period: usize = if basis.is_periodic() { count(&runs) } else { usize::MAX };
        let slots = (0..count(&runs)).map(|i| (i + basis.missing_at_start() as usize) % period);
        let cells = (0..size)
            .map(|i| (i / STATES, i % STATES))
            .chain(slots.map(|i| (i / ORDER, STATES + i % ORDER)));
        let mut order: Vec<((usize, usize), usize)> = cells.zip(0..).collect();
        order.sort_unstable();
        let mut all: Vec<usize> = vec![0; order.len()];
        order.iter().enumerate().for_each(|(place, &(_, unknown))| all[unknown] = place);
        let places: [Vec<usize>; 2] = [all[..size].to_vec(), all[size..].to_vec()];
        let [state, coefficients] = places.each_ref().map(|places| {
            let shape = (places.len(), all.len());
            IntervalMatrix::exact(Matrix::from_shape_fn(shape, |(i, j)| f64::from(places[i] == j)))
        });
        let kept = Matrix::from_shape_fn((state_size(basis, level + 1), size), |(i, j)| {
            meaning(basis, level, j)
                .filter(|_| i == 4 * (j / 2) + j % 2)
                .map_or(0.0, |found| decay(found.0))
        });
        let cross: IntervalMatrix =
            self.signed(&coefficients.transposed() * &(&load(basis, level) * &state));
        LevelMatrices {
            next_state: &tabulated(kept) * &state
                + &states(basis, &runs, level + 1) * &coefficients,
            gain: self.form(&runs).pulled_back(&coefficients) + cross.transposed() + cross,
            state,
            places,
        }
    }

    /// A guess that needs no proof: the most that finer wavelets can take from the form, cut to a
    /// band. This is the lower triangle for the level of `step`.
    fn reserve(step: &LevelMatrices) -> Option<Matrix> {
        const ITERATIONS: usize = 60;
        let ([states, wavelets], next) = (&step.places, &step.next_state.middle);
        let mut lower = Matrix::zeros((states.len(), states.len()));
        for _ in 0..ITERATIONS {
            let finer =
                product(symmetric(&stretched(&lower, STATES, LEVEL)).middle.view(), next.view());
            let form: Matrix = &step.gain.middle - product(next.t(), finer.view());
            let block = |rows: &[usize], columns: &[usize]| {
                Matrix::from_shape_fn((rows.len(), columns.len()), |(i, j)| {
                    form[[rows[i], columns[j]]]
                })
            };
            let (values, vectors) = symmetric_eigen(block(wavelets, wavelets).view()).unwrap();
            if values[0] <= 0.0 {
                return None;
            }
            let roots = Matrix::from_shape_fn((values.len(), 1), |(k, _)| values[k].sqrt());
            let half = product(vectors.t(), block(wavelets, states).view()) / roots;
            lower = product(half.t(), half.view()) - block(states, states)
                + Matrix::eye(states.len()) * SPARE;
            for ((i, j), entry) in lower.indexed_iter_mut() {
                *entry *= f64::from(j <= i && i <= j + BAND);
            }
        }
        Some(lower)
    }

    fn is_proved(self) -> bool {
        // A periodic proof has the rows that all the others have between their ends.
        let periodic = self.basis.is_periodic();
        let pattern: RieszClaim =
            if periodic { RieszClaim { basis: Basis::SPACE, ..self } } else { self };
        let (coarse, fine) = (pattern.step(LEVEL - 1), self.step(LEVEL));
        let Some(lower) = Self::reserve(&coarse) else { return false };
        let reserve = |level: u32, periodic: bool| {
            symmetric(&if periodic {
                cyclic(&lower, STATES, 0, level)
            } else {
                stretched(&lower, STATES, level)
            })
        };
        let surplus = |step: &LevelMatrices, level: u32, periodic: bool| {
            reserve(level, periodic).pulled_back(&step.state) + step.gain.clone()
                - reserve(level + 1, periodic).pulled_back(&step.next_state)
        };
        let all: Vec<FamilyRun> = coarser(self.basis, LEVEL);
        let start: IntervalMatrix = self.form(&all)
            - reserve(LEVEL, periodic).pulled_back(&states(self.basis, &all, LEVEL));
        let starts = cholesky(&start.middle, SHIFT)
            .is_some_and(|factor| start.exceeds_square_of(factor, SHIFT));
        let Some(factor) = cholesky(&surplus(&coarse, LEVEL - 1, false).middle, SHIFT) else {
            return false;
        };
        let factor: Matrix = if periodic {
            cyclic(&factor, UNKNOWNS, 2, LEVEL)
        } else {
            stretched(&factor, UNKNOWNS, LEVEL)
        };
        // With so narrow a band, finer levels have no rows but those that are checked here.
        let (surplus, size) = (surplus(&fine, LEVEL, periodic), factor.nrows());
        let is_near = |gap: usize| gap <= 4 * UNKNOWNS || (periodic && size - gap <= 4 * UNKNOWNS);
        let mut entries = factor.indexed_iter().chain(surplus.middle.indexed_iter());
        assert!(entries.all(|((i, j), &entry)| entry == 0.0 || is_near(i.abs_diff(j))));
        starts && surplus.exceeds_square_of(factor, SHIFT)
    }
}

/// A lower triangle of level `LEVEL - 1` on a finer level: the rows of its middle cell repeat.
fn stretched(lower: &Matrix, period: usize, level: u32) -> Matrix {
    let (size, added) = (lower.nrows(), (1 << level) - (1 << (LEVEL - 1)));
    let mut result = Matrix::zeros((size + added * period, size + added * period));
    for (i, mut row) in result.outer_iter_mut().enumerate() {
        let shift = (i.saturating_sub(size / 2) / period).min(added) * period;
        row.slice_mut(s![shift..shift + size]).assign(&lower.row(i - shift));
    }
    result
}

/// The rows of that middle cell alone, around a circle. The first cell had `missing` rows fewer.
fn cyclic(lower: &Matrix, period: usize, missing: usize, level: u32) -> Matrix {
    let (size, middle) = (period << level, lower.nrows() / 2);
    let mut result = Matrix::zeros((size, size));
    for (i, source) in (middle + missing..).take(size).zip((middle..middle + period).cycle()) {
        (0..=source)
            .for_each(|gap| result[[i % size, (i - gap) % size]] = lower[[source, source - gap]]);
    }
    result
}

fn symmetric(lower: &Matrix) -> IntervalMatrix {
    let entry =
        |(i, j): (usize, usize)| if i == j { lower[[i, i]] } else { lower[[i, j]] + lower[[j, i]] };
    IntervalMatrix::exact(Matrix::from_shape_fn(lower.dim(), entry))
}

#[test]
fn the_riesz_constants_are_proved() {
    for basis in SPATIAL {
        assert!(
            RieszClaim { basis, sign: 1.0, constant: basis.riesz().0 }.is_proved(),
            "{basis:?}"
        );
        assert!(
            RieszClaim { basis, sign: -1.0, constant: basis.riesz().1 }.is_proved(),
            "{basis:?}"
        );
    }
}

/// Large finite sections have eigenvalues beyond both, though the induction's first one has none.
#[test]
fn false_constants_are_not_proved() {
    for basis in [Basis::SPACE, PERIODIC] {
        assert!(!RieszClaim { basis, sign: 1.0, constant: 0.44 }.is_proved());
        assert!(!RieszClaim { basis, sign: -1.0, constant: 2.11 }.is_proved());
    }
    assert!(!RieszClaim { basis: SPATIAL[1], sign: 1.0, constant: 0.16 }.is_proved());
    assert!(!RieszClaim { basis: SPATIAL[1], sign: -1.0, constant: 5.8 }.is_proved());
}

#[test]
fn finer_wavelets_see_a_function_through_its_state_alone() {
    for basis in SPATIAL {
        let coarser: Vec<FamilyRun> = coarser(basis, LEVEL);
        let seen: IntervalMatrix = &load(basis, LEVEL) * &states(basis, &coarser, LEVEL);
        let difference: IntervalMatrix = seen - stiffness(basis, &wavelets(basis, LEVEL), &coarser);
        assert!(
            difference.middle.iter().zip(&difference.radius).all(|(x, radius)| x.abs() < *radius)
        );
        assert!(difference.row_norm() < 1e-6);
        // A step must lead to the state of the sum.
        let step: LevelMatrices = RieszClaim { basis, sign: 1.0, constant: 0.0 }.step(LEVEL);
        let carried =
            &(&step.next_state * &step.state.transposed()) * &states(basis, &coarser, LEVEL);
        assert!((carried - states(basis, &coarser, LEVEL + 1)).row_norm() < 1e-6);
    }
}
