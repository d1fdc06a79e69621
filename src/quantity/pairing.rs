//! An integral of the solution, corrected by the adjoint so that two errors multiply.
//!
//! With `w` for the solution, `v` for the adjoint and `r` for the residual of `w`,
//!
//! `| ⟨u(t), φ⟩ - ⟨w(t), φ⟩ - ⟨h - w(0), v(0)⟩ - ∫ ⟨r, v⟩ |  ≤  η_w η_v`.

use std::ops::{Add, Range};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::overlap::{Functions, TimeSpan};
use crate::basis::{Basis, Support};
use crate::bound::{Bounds, coefficient_error};
use crate::data::Data;
use crate::linalg::{Matrix, as_matrix, dot, entries, product};
use crate::number::Ball;
use crate::spacetime::gram::{LeafCoupling, Pairing, upward};
use crate::spacetime::{Fault, Field, Group, IDENTITY, Key, Model, Stencil, Team, WHOLE};
use crate::tensor::Tensor;

/// The roundoffs in an inner product for each dimension, beside one for each row of a frame.
const ROUNDOFFS: f64 = 500.0;

/// The end of the time interval, in the units of [`Support`].
const END: u64 = 1 << 62;

/// The solution or the adjoint, in its own units.
pub struct Paired<'a> {
    pub model: &'a Model,
    pub field: &'a Field,
    pub bounds: &'a Bounds,
    /// At least the energy norm of the field and of the exact solution.
    pub size: f64,
    /// At least the field's L2 norm where it meets the other side's initial value.
    pub end_size: f64,
    /// Finer than the solver's, since their error enters at first order.
    pub data: &'a mut Data,
}

/// A share of the value, and the allowance for its rounding.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Share {
    value: f64,
    rounding: f64,
}

impl Add for Share {
    type Output = Share;

    fn add(self, other: Share) -> Share {
        Share { value: self.value + other.value, rounding: self.rounding + other.rounding }
    }
}

impl Share {
    fn new(value: f64, size: f64, tensors: [&Tensor; 2]) -> Share {
        let rows: usize = tensors.iter().flat_map(|tensor| &tensor.frames).map(Matrix::nrows).sum();
        let roundoffs: f64 = rows as f64 + ROUNDOFFS * (tensors[0].tree.order() + 1) as f64;
        Share { value, rounding: f64::EPSILON * roundoffs * size }
    }
}

/// Collective: the integral at `share` of the solution's time, in the product of both sides' units.
/// The adjoint runs back from there to the start, unless that is no time at all.
pub fn pair(team: &Team, primal: &mut Paired, adjoint: &Paired, share: f64) -> Result<Ball, Fault> {
    let span = TimeSpan::new(share);
    let start_error = |side: &Paired| side.data.initial().map_or(0.0, |initial| initial.error);
    let (initial_error, weight_error, mut source_error) =
        (start_error(primal), start_error(adjoint), 0.0);
    let (sum, product): (Share, f64) = if share == 0.0 {
        let both = primal.data.initial().zip(adjoint.data.initial());
        let value = both.map(|(h, weight)| inner(&h.tensor, &weight.tensor, &[1.0]));
        (value.unwrap_or_default(), initial_error * weight_error)
    } else {
        source_error = hold_source(team, primal, adjoint.field, span)?;
        let (a, b) = (primal.bounds, adjoint.bounds);
        (corrected(team, primal, adjoint, span)?, a.upper * b.upper + a.rounding * b.rounding)
    };
    // The time, the growth and the scaled coefficients are rounded, and each acts over the span.
    let model: &Model = primal.model;
    let rates = model.drift.iter().zip(&model.diffusion).map(|(q, m)| q * q / m + 10.0 * m);
    let walls = model
        .transfer
        .iter()
        .zip(&model.diffusion)
        .flat_map(|(pair, m)| pair.map(|transfer| transfer.min(0.0).powi(2) / m));
    let rate: f64 = rates.chain(walls).sum::<f64>() * model.spectrum.1 + model.reaction_terms;
    let time_error: f64 = if share == 0.0 { 0.0 } else { (span.share() / share - 1.0).abs() };
    let misfit: f64 = (8.0 * f64::EPSILON + time_error) * (1.0 + rate * share)
        + model.operator.defect.over(model.spectrum.0).to_f64();
    let radius: f64 = product
        + initial_error * adjoint.end_size
        + (source_error + misfit * primal.size) * adjoint.size
        + weight_error * primal.end_size
        + coefficient_error(team, model, primal.field).to_f64() * adjoint.size
        + sum.rounding;
    (sum.value + radius).is_finite().then(|| Ball::new(sum.value, radius)).ok_or(Fault::Overflow)
}

/// Collective: at least a field's L2 norm at a share of its time, rounded as a [`TimeSpan`].
pub fn size_at(team: &Team, field: &Field, share: f64) -> f64 {
    let size = |(&key, group): (&Key, &Group)| {
        let values: Vec<f64> =
            field.grouping.basis().values(&group.times, TimeSpan::new(share).share());
        let (top, size) = combined(&group.tensor, &values);
        (key, dot(entries(&top), entries(&top)).sqrt() + 1e-9 * size)
    };
    field.sum(team.world, field.groups.iter().map(size))
}

/// The solution's times that one of the adjoint's groups reaches, and a little more.
fn reach(adjoint: &Field, key: Key, span: TimeSpan) -> Support {
    const MARGIN: u64 = 1 << 12;
    let Support { start, end } = adjoint.grouping.support(key);
    let [from, to] = [end, start].map(|time| ((END - time) as f64 * span.share()) as u64);
    Support { start: from.saturating_sub(MARGIN), end: (to + MARGIN).min(END) }
}

fn windows_under(primal: &Field, times: Support) -> Range<u64> {
    let length: u64 = END >> primal.grouping.level;
    times.start / length..times.end.div_ceil(length)
}

/// Collective: holds the windows that this rank's part of the adjoint meets, and returns the
/// source's error over the span.
fn hold_source(
    team: &Team,
    primal: &mut Paired,
    adjoint: &Field,
    span: TimeSpan,
) -> Result<f64, Fault> {
    let mut counted: Vec<u64> = primal.field.cells(team.world);
    counted.retain(|&cell| {
        cell as f64 <= span.share() * f64::from(primal.field.grouping.level).exp2()
    });
    let met = adjoint
        .groups
        .keys()
        .flat_map(|&key| windows_under(primal.field, reach(adjoint, key, span)));
    let windows: Vec<u64> = met.chain(counted.iter().copied()).collect();
    if !primal.model.inputs.fluxes.is_empty() {
        let sets =
            adjoint.groups.values().flat_map(|it| it.tensor.labels.iter().zip(&primal.model.bases));
        let finest: Option<u32> = sets.map(|(set, basis)| basis.level_at_free_ends(set)).max();
        primal.data.serve_only(team.world.max(finest.unwrap_or(0).into()) as u32);
    }
    team.compute(|| primal.data.hold(primal.model, &windows, &team.halt))?;
    let square = |&cell: &u64| {
        Some((primal.field.grouping.slab_key(cell), primal.data.window(cell)?.error.powi(2)))
    };
    Ok(primal.field.sum(team.world, counted.iter().filter_map(square)).sqrt())
}

/// The sum of all terms, in an order that ignores the ranks.
fn corrected(
    team: &Team,
    primal: &Paired,
    adjoint: &Paired,
    span: TimeSpan,
) -> Result<Share, Fault> {
    let reaches: Vec<Support> =
        adjoint.field.groups.keys().map(|&key| reach(adjoint.field, key, span)).collect();
    let (meetings, guests) = primal.field.overlapping(team.world, &reaches);
    let (basis, backwards) = (primal.field.grouping.basis(), adjoint.field.grouping.basis());
    let of_adjoint =
        |((&key, group), keys): ((&Key, &Group), Vec<Key>)| -> Result<(Key, Share), Fault> {
            let functions =
                Functions::of_group(backwards, &group.times, &group.tensor.top, Some(span));
            let at_start: Vec<f64> = backwards.values(&group.times, 1.0);
            let mut sum: Share = (primal.data.initial())
                .map_or_else(Share::default, |h| inner(&group.tensor, &h.tensor, &at_start));
            let cells = windows_under(primal.field, reach(adjoint.field, key, span));
            for window in cells.filter_map(|k| primal.data.window(k)) {
                let (times, size) =
                    Functions::of_window(&window.time, &window.tensor.top).overlap(&functions);
                let [test, trial] = [&window.tensor, &group.tensor].map(frames);
                let value: f64 = dot(entries(&times), entries(&trial.inner(&test)));
                sum = sum + Share::new(value, size, [&test, &trial]);
            }
            let form = |other: Key| {
                team.proceed()?;
                let test: &Group =
                    primal.field.groups.get(&other).unwrap_or_else(|| &guests[&other]);
                Ok(negated_form(
                    primal.model,
                    (basis, test),
                    (&group.tensor, &functions, &at_start),
                ))
            };
            let forms: Vec<Share> = keys.into_par_iter().map(form).collect::<Result<_, Fault>>()?;
            Ok((key, forms.into_iter().fold(sum, Share::add)))
        };
    let at_end = |(&key, group): (&Key, &Group)| {
        let values: Vec<f64> = basis.values(&group.times, span.share());
        Some((key, inner(&group.tensor, &adjoint.data.initial()?.tensor, &values)))
    };
    let [corrections, ends]: [Vec<(Key, Share)>; 2] = team.compute(|| {
        let tasks: Vec<_> = adjoint.field.groups.iter().zip(meetings).collect();
        let corrections = tasks.into_par_iter().map(of_adjoint).collect::<Result<_, _>>()?;
        Ok([corrections, primal.field.groups.par_iter().filter_map(at_end).collect()])
    })?;
    Ok(adjoint.field.sum(team.world, corrections) + primal.field.sum(team.world, ends))
}

/// The tensor whose rows are the functions of the root's frame.
fn frames(tensor: &Tensor) -> Tensor {
    tensor.with_top(Matrix::eye(tensor.top.ncols()))
}

/// The rows' combination with these `values`, and its size if nothing cancelled.
fn combined(tensor: &Tensor, values: &[f64]) -> (Matrix, f64) {
    let sizes =
        tensor.top.outer_iter().zip(values).map(|(row, value)| row.dot(&row).sqrt() * value.abs());
    (product(as_matrix(values, values.len()), tensor.top.view()), sizes.sum())
}

/// The inner product of a combination of a tensor's rows with a datum.
fn inner(tensor: &Tensor, datum: &Tensor, values: &[f64]) -> Share {
    let (top, size) = combined(tensor, values);
    let value: f64 = if size == 0.0 { 0.0 } else { tensor.with_top(top).inner(datum)[[0, 0]] };
    Share::new(value, size * datum.norm(), [tensor, datum])
}

/// `-⟨w(0), v(0)⟩ - ∫ ⟨∂t w + L w, v⟩` for one group of each side.
fn negated_form(
    model: &Model,
    (basis, group): (Basis, &Group),
    (trial, functions, at_start): (&Tensor, &Functions, &[f64]),
) -> Share {
    let test: &Tensor = &group.tensor;
    let tested = Functions::of_group(basis, &group.times, &test.top, None);
    let ((mass, mass_size), (derived, derived_size)) =
        (tested.overlap(functions), tested.derivatives().overlap(functions));
    let ((start, start_size), (other, other_size)) =
        (combined(test, &basis.values(&group.times, 0.0)), combined(trial, at_start));
    let identity: Matrix = derived + &mass * model.net_reaction + product(other.t(), start.view());
    let grams: Vec<Matrix> = upward(model, Pairing::Data, [test, trial], |mode| {
        LeafCoupling::new(model, mode, Pairing::Data, [test, trial]).gram(0.0)
    });
    let (root, rank) = (&grams[grams.len() - 1], test.top.ncols());
    let with = |state: usize, times: &Matrix| {
        (&root.slice(ndarray::s![.., state * rank..(state + 1) * rank]) * times).sum()
    };
    let mut size: f64 =
        derived_size + model.net_reaction.abs() * mass_size + start_size * other_size;
    let mut value: f64 = with(IDENTITY, &identity) + with(WHOLE, &mass);
    if let Some(Stencil { parts, coefficients, sup_norm, .. }) = model.time_stencil() {
        for (column, &(state, _)) in parts.iter().enumerate().filter(|(_, part)| part.0 > WHOLE) {
            let chosen =
                Matrix::from_shape_fn((parts.len(), 1), |(row, _)| f64::from(row == column));
            let factor = Functions::of_window(coefficients, &chosen);
            value += with(state, &tested.weighted_overlap(functions, Some(&factor)).0);
            size += sup_norm * mass_size;
        }
    }
    Share::new(-value, size, [test, trial])
}
