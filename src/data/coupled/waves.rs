//! A function of a sum as separate waves. One grid to a dimension serves all frequencies.

use std::f64::consts::SQRT_2;
use std::sync::Arc;

use ndarray::{Axis, aview1, s};

use super::grid::GridLine;
use super::separated::{Line, Separation};
use super::sum::Waves;
use super::{Composition, MAX_SUMMANDS, Setting};
use crate::basis::Cell;
use crate::data::cells::{GAUSS, TERMS};
use crate::data::fit::Goal;
use crate::data::require_finite;
use crate::data::scale::{largest, norm, rounding};
use crate::formula::{Formula, Program, Step, Unary};
use crate::linalg::{Matrix, Update, View, as_matrix, multiply, owned, product, scale_rows};
use crate::number::{Interval, Upper};
use crate::spacetime::Fault;

/// The grids are to add this share to the series' error, and are given up beyond the second.
const GRID_SHARES: (f64, f64) = (0.1, 3.0);
/// A series counts as exact to this share of its numbers' sizes.
const FINEST: f64 = 1e-12;
const MAX_CELLS: usize = 4096;
/// The nodes whose waves are held at once.
const CHUNK: usize = 128;

struct WaveLine {
    grid: GridLine,
    /// At each node, the phase of the first wave.
    phases: Vec<f64>,
    /// At least the L2 error of any wave times the factor.
    error: Upper,
    /// For each frequency up to twice the last, the real and the imaginary part of the wave's
    /// integral against the factor's square.
    characteristic: Matrix,
}

/// The powers up to `last` of complex numbers, as a row of real and a row of imaginary parts each.
pub fn powers(rows: &mut Vec<f64>, [cosines, sines]: [&[f64]; 2], last: usize) {
    let count: usize = cosines.len();
    rows.resize(2 * (last + 1) * count, 0.0);
    rows[..count].fill(1.0);
    rows[count..2 * count].fill(0.0);
    for k in 0..last {
        let (before, after) = rows[2 * k * count..].split_at_mut(2 * count);
        let ((real, imaginary), (next_real, rest)) =
            (before.split_at(count), after.split_at_mut(count));
        let (next_imaginary, sines) = (&mut rest[..count], &sines[..count]);
        for n in 0..count {
            next_real[n] = real[n] * cosines[n] - imaginary[n] * sines[n];
            next_imaginary[n] = real[n] * sines[n] + imaginary[n] * cosines[n];
        }
    }
}

/// For each multiple of the phases up to `last`, two rows: the sums over the nodes of its cosine and
/// of its sine, times each column of `weights`.
fn transform(phases: &[f64], weights: View, last: usize) -> Matrix {
    let (mut sums, mut waves) = (Matrix::zeros((2 * last + 2, weights.ncols())), Vec::new());
    for (phases, weights) in phases.chunks(CHUNK).zip(weights.axis_chunks_iter(Axis(0), CHUNK)) {
        let (sines, cosines): (Vec<f64>, Vec<f64>) = phases.iter().map(|it| it.sin_cos()).unzip();
        powers(&mut waves, [&cosines, &sines], last);
        multiply(sums.view_mut(), Update::Add, 1.0, as_matrix(&waves, phases.len()), weights);
    }
    sums
}

impl WaveLine {
    /// For the waves in an `offset` up to the `last` multiple of the `fundamental` frequency.
    fn new(
        setting: &Setting,
        mode: usize,
        offset: &Program,
        (fundamental, last): (f64, usize),
        tolerance: f64,
    ) -> Result<WaveLine, Fault> {
        let angle: Formula = Formula::from(Step::Part(0)) * offset + Step::Part(1);
        let whole: Program = (angle.apply(Unary::Cos) * setting.factor(mode)).program();
        // Any frequency, and a phase that makes a cosine or a sine.
        let ranges: [f64; 2] = [(1.0 + 4.0 * f64::EPSILON) * fundamental * last as f64, 7.0];
        let range = |argument: usize| Interval { low: 0.0, high: ranges[argument] };
        let goal = Goal { cells: MAX_CELLS, ..Goal::absolute(tolerance / SQRT_2) };
        let grid = GridLine::new(setting, mode, &whole, range, goal)?;
        let phases =
            Vec::from_iter(grid.nodes.iter().map(|&x| fundamental * offset.run(x, 0.0, 0.0)));
        require_finite(phases.iter().chain(&grid.factor).map(|value| value.abs()).sum::<f64>())?;
        let turn: f64 = last as f64 * largest(phases.iter().copied());
        let error: Upper = Upper::from(grid.error) * SQRT_2.next_up()
            + rounding(1) * (turn + last as f64) * norm(grid.factor.iter().copied());
        let squares: Vec<f64> = grid.factor.iter().map(|value| value * value).collect();
        let characteristic: Matrix = transform(&phases, as_matrix(&squares, 1), 2 * last);
        Ok(WaveLine { grid, phases, error, characteristic })
    }
}

impl Line for WaveLine {
    fn cells(&self) -> &[Cell] {
        &self.grid.cells
    }

    fn integrals(&self, mut tests: Matrix, count: usize) -> Vec<Matrix> {
        let rotation: Matrix = &GAUSS.analysis / &aview1(&GAUSS.roots);
        for mut rows in tests.axis_chunks_iter_mut(Axis(0), TERMS) {
            let nodal: Matrix = product(rotation.t(), rows.view());
            rows.assign(&nodal);
        }
        scale_rows(&mut tests, self.grid.factor.iter().copied());
        let sums: Matrix = transform(&self.phases, tests.view(), count - 1);
        [0, 1].map(|part: usize| owned(sums.slice(s![part..;2, ..]))).into()
    }
}

/// At least the norm of the interpolated series, by `Re a Re b = ½ Re(a b) + ½ Re(a b̄)`.
fn series_norm(numbers: &[[f64; 2]], lines: &[Arc<WaveLine>]) -> Upper {
    let times = |[a, b]: [f64; 2], [c, d]: [f64; 2]| [a * c - b * d, a * d + b * c];
    let of_sum = |j: usize| {
        let of_line =
            |line: &Arc<WaveLine>| [0, 1].map(|part| line.characteristic[[2 * j + part, 0]]);
        lines.iter().map(of_line).fold([1.0, 0.0], times)
    };
    let characteristic: Vec<[f64; 2]> = (0..2 * numbers.len() - 1).map(of_sum).collect();
    let mut square: f64 = 0.0;
    for (k, &first) in numbers.iter().enumerate() {
        for (l, &[real, imaginary]) in numbers[..=k].iter().enumerate() {
            let pair: f64 = times(times(first, [real, imaginary]), characteristic[k + l])[0]
                + times(times(first, [real, -imaginary]), characteristic[k - l])[0];
            square += if l == k { 0.5 * pair } else { pair };
        }
    }
    let total: Upper = numbers.iter().map(|&number| norm(number)).sum::<Upper>()
        * (Upper::compounded(lines.iter().map(|line| line.error)) + 1.0);
    let roundoffs = lines.iter().map(|line| line.phases.len() + 16 * numbers.len());
    let roundoffs: usize = roundoffs.sum::<usize>() + numbers.len().pow(2);
    (Upper::from(square.max(0.0)) + total.square() * Upper::roundoffs(roundoffs)).sqrt()
}

pub(super) fn in_waves(
    setting: &Setting,
    composition: Composition,
    relative: f64,
) -> Result<Separation, Fault> {
    let goal = Goal { cells: MAX_SUMMANDS, ..Goal::relative(relative) };
    let waves = Waves::new(setting, composition, goal)?;
    let found: Separation = separated(setting, &waves, relative)?;
    // In high dimension the series was measured against a far too large norm.
    let target: f64 = relative * found.norm.to_f64();
    if waves.error <= 2.0 * target || waves.error > relative * waves.size {
        return Ok(found);
    }
    let goal = Goal { cells: MAX_SUMMANDS, ..Goal::absolute(target) };
    separated(setting, &Waves::new(setting, composition, goal)?, relative)
}

fn separated(setting: &Setting, waves: &Waves, relative: f64) -> Result<Separation, Fault> {
    let (modes, (fundamental, numbers)) = (&setting.coupled.part.modes, waves.harmonics());
    let total: f64 = numbers.iter().map(|&number| norm(number)).sum();
    let allowed: f64 = waves.error.max(FINEST * total).max(0.1 * relative * waves.size);
    let tolerance: f64 = (GRID_SHARES.0 * allowed / total).min(1e-2) / modes.len() as f64;
    let offsets: Vec<Program> = (0..modes.len()).map(|k| waves.offset(k).program()).collect();
    let lines: Vec<Arc<WaveLine>> = setting.for_each_mode(modes, &offsets, |mode, offset| {
        WaveLine::new(setting, mode, offset, (fundamental, numbers.len() - 1), tolerance)
            .map(Arc::new)
    })?;
    let misfit: Upper = Upper::compounded(lines.iter().map(|line| line.error)) * total;
    if require_finite(misfit)?.to_f64() > GRID_SHARES.1 * allowed.max(1e-7 * total) {
        return Err(Fault::Unresolved);
    }
    let error: Upper = misfit + waves.error;
    Ok(Separation {
        norm: series_norm(&numbers, &lines).min(error + waves.size),
        numbers,
        lines: lines.into_iter().map(|line| line as _).collect(),
        error,
    })
}
