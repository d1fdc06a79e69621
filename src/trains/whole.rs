//! Moves a train of three dimensions through a stage at full ranks. No bound depends on this file.
//!
//! The middle core is then the whole function, so nothing is split, padded or moved backwards.

use super::generator::Generator;
use super::krylov::{Effort, flow};
use super::projected::{Course, Projected, Side, extended, on_core, reversed, scalars};
use super::stage::SHARES;
use super::train::{Cores, after, occupation, regrouped, reshaped};
use crate::linalg::{Matrix, owned, poll_interrupt, product};

pub const DIMENSIONS: usize = 3;

/// The trains at the `SHARES` of the generator's span. `None` if the stage is too long.
pub fn course(
    generator: &Generator,
    links: &[Projected],
    cores: &Cores,
    effort: Effort,
) -> Option<Course> {
    let [first, last] = [0, 2].map(|mode| Matrix::eye(links[mode][0].2.nrows()));
    let behind: Side = extended(&scalars(&[1.0]), &links[0], &first);
    let moved = |core: &Matrix, weights: &[f64], times: &[f64]| {
        let ahead: Side = extended(&scalars(weights), &reversed(&links[2]), &last);
        let map = |core: &Matrix| {
            poll_interrupt();
            on_core([&behind, &ahead], &links[1], core)
        };
        Some(flow(&map, core.clone(), times, effort)?.states)
    };
    let (start, length) = (generator.span.0, generator.span.1 - generator.span.0);
    let mut middles: Vec<Matrix> =
        vec![product(after(&cores[0], &cores[1]).view(), regrouped(&cores[2], last.nrows()))];
    if generator.is_autonomous() {
        let times: [f64; SHARES.len()] = SHARES.map(|share| -share * length);
        middles.extend(moved(&middles[0], &generator.weights_at(start), &times[1..])?);
    }
    for k in middles.len()..SHARES.len() {
        let (mut core, gap) = (middles[k - 1].clone(), (SHARES[k] - SHARES[k - 1]) * length);
        for weights in generator.magnus_weights(start + SHARES[k - 1] * length, gap) {
            core = moved(&core, &weights, &[-0.5 * gap])?.pop()?;
        }
        middles.push(core);
    }
    let occupied = |mode: usize| {
        let later: usize = links[mode + 1..].iter().map(|links| links[0].2.nrows()).product();
        let functions: usize = links[mode][0].2.nrows();
        let of_middle = |middle: &Matrix| occupation(&owned(regrouped(middle, later)), functions);
        middles
            .iter()
            .map(of_middle)
            .fold(Matrix::zeros((functions, functions)), |sum, it| sum + it)
    };
    let occupations: Vec<Matrix> = (0..DIMENSIONS).map(occupied).collect();
    let train = |middle: Matrix| vec![first.clone(), middle, reshaped(last.clone(), 1)];
    Some(Course { trains: middles.into_iter().map(train).collect(), occupations })
}
