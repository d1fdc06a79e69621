//! What a stage adds to the error in L1: its jump at the start, and its residual.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::envelope::Envelope;
use super::generator::Generator;
use super::nodes::Nodes;
use super::pairing::{LeafGrams, Pairs, distance, inner, root, rounding};
use super::piecewise::PiecewiseTrain;
use super::sharing::{Aside, Outcome, shared, shared_beside};
use super::sides::are_admitted;
use super::stage::{SHARES, StageErrors, TrainStage};
use super::train::Train;
use crate::basis::legendre;
use crate::linalg::{Matrix, dot, entries, product};
use crate::number::Upper;
use crate::problem::Problem;
use crate::spacetime::{Fault, Team};

/// At least the Euclidean norm of their Lagrange polynomials, which is one for the exact nodes (Fejér).
const LAGRANGE_SIZE: f64 = 1.001;
/// A square counts as at least this, so that its allowance for rounding covers an underflow.
const UNDERFLOW: f64 = 1e-290;

impl TrainStage {
    /// Collective: the errors of this stage, if the density is to go on from `origin`.
    pub fn certify(
        &self,
        team: &Team,
        problem: &Problem,
        origin: &Train,
    ) -> Result<StageErrors, Fault> {
        Ok(self.certify_beside::<()>(team, problem, origin, None)?.results[0])
    }

    /// Collective: the same as the one result, while other work is done.
    pub fn certify_beside<S: Send + Serialize + DeserializeOwned>(
        &self,
        team: &Team,
        problem: &Problem,
        origin: &Train,
        aside: Option<Aside<S>>,
    ) -> Result<Outcome<StageErrors, S>, Fault> {
        if !are_admitted(problem, &self.frames) {
            return Ok(Outcome { results: vec![StageErrors::UNKNOWN], aside: None, cost: 0.0 });
        }
        let (count, last) = (self.trains.len(), self.trains.len() - 1);
        let generator: Generator = team
            .compute(|| Ok(Generator::new(problem, &self.sides(), self.span, Generator::FINE)?))?;
        let envelope = |_| {
            let knots: Vec<&[f64]> = self.frames.iter().map(|frame| &frame.knots[..]).collect();
            Ok(Envelope::new(&self.frames, &[0, last / 2, last].map(|k| &self.trains[k]), &knots))
        };
        let envelope: Envelope = shared(team, 1, envelope)?.remove(0);
        let leaves: Vec<LeafGrams> = shared(team, self.frames.len(), |mode| {
            let (frame, factor, site) =
                (&self.frames[mode], &envelope.factors[mode], &generator.sites[mode]);
            let sampled = site.sampled(&frame.knots, &factor.breaks);
            let blocks: Vec<Matrix> =
                factor.weighted(&sampled.nodes, &sampled.images(&frame.coefficients));
            Ok(LeafGrams::new(
                site.links.iter().map(|link| (link.from, link.to)).collect(),
                [&blocks; 2].map(Vec::as_slice),
            ))
        })?;
        let mut tasks: Vec<(usize, usize, Pairs)> =
            (0..count).flat_map(|j| (0..=j).map(move |l| (j, l, Pairs::All))).collect();
        tasks.extend((0..count).map(|j| (j, j, Pairs::Equal)));
        let block = |task: usize| {
            let Some(&(j, l, pairs)) = tasks.get(task) else {
                let start = Train { frames: self.frames.clone(), cores: self.trains[0].clone() };
                return Ok(Matrix::from_elem(
                    (1, 1),
                    distance(&start, &PiecewiseTrain::of(origin)).to_f64(),
                ));
            };
            Ok(inner(&envelope, &leaves, [&self.trains[j], &self.trains[l]], pairs))
        };
        let Outcome { results: mut found, aside, cost } =
            shared_beside(team, tasks.len() + 1, block, aside)?;
        let jump: f64 = found.pop().map_or(f64::INFINITY, |jump| jump[[0, 0]]);
        let (paths, states) = (generator.paths(), 1 + generator.times.len());
        let (mut gram, mut sizes) = (Matrix::zeros((count * states, count * states)), Vec::new());
        for (&(j, l, pairs), block) in tasks.iter().zip(&found) {
            if pairs == Pairs::Equal {
                sizes.extend(
                    block
                        .diag()
                        .iter()
                        .zip(&paths)
                        .map(|(sum, paths)| ((sum.abs() + UNDERFLOW) * paths).sqrt()),
                );
                continue;
            }
            for ((s, t), &entry) in block.indexed_iter() {
                let (row, column) = (j * states + s, l * states + t);
                (gram[[row, column]], gram[[column, row]]) = (entry, entry);
            }
        }
        let errors = |_| {
            let errors =
                StageErrors { jump, ..self.integrated(&generator, &envelope, &gram, &sizes) };
            Ok(if errors.total().to_f64().is_finite() { errors } else { StageErrors::UNKNOWN })
        };
        Ok(Outcome { results: shared(team, 1, errors)?, aside, cost })
    }

    /// Integrates over time. The `gram` matrix and the `sizes` have an index for each train and state.
    fn integrated(
        &self,
        generator: &Generator,
        envelope: &Envelope,
        gram: &Matrix,
        sizes: &[f64],
    ) -> StageErrors {
        let breaks = generator.times.iter().flatten().flat_map(|fit| fit.breaks.iter().copied());
        let (nodes, length) =
            (Nodes::new(&[self.span.0, self.span.1], breaks), self.span.1 - self.span.0);
        let factors: Vec<Option<Vec<f64>>> =
            generator.times.iter().map(|fit| fit.as_ref().map(|fit| fit.values(&nodes))).collect();
        let form = |weights: &[f64]| {
            dot(weights, entries(&product(gram.view(), crate::linalg::as_matrix(weights, 1))))
        };
        let (mut square, mut size, mut highest) = (0.0, 0.0, vec![0.0; sizes.len()]);
        let mut polynomials: [f64; SHARES.len()] = [0.0; SHARES.len()];
        for piece in 0..nodes.pieces() {
            for (row, share) in nodes.rows(piece).zip(nodes.shares(piece, self.span.into())) {
                let of_train = |[value, slope]: [f64; 2]| {
                    let in_time =
                        factors.iter().map(move |factor| factor.as_ref().map_or(1.0, |it| it[row]));
                    [slope].into_iter().chain(in_time.map(move |factor| length * value * factor))
                };
                let weights: Vec<f64> =
                    self.lagrange(share).into_iter().flat_map(of_train).collect();
                let measure: f64 = nodes.weights[row] / length;
                square += measure * form(&weights);
                size += measure
                    * weights.iter().zip(sizes).map(|(a, b)| a.abs() * b).sum::<f64>().powi(2);
                legendre(share, &mut polynomials);
                crate::linalg::add_scaled(
                    &mut highest,
                    measure * polynomials[SHARES.len() - 1],
                    &weights,
                );
            }
        }
        let allowance: Upper = rounding(&self.frames) * size;
        let largest: Upper =
            Upper::norm(sizes.iter().step_by(1 + factors.len()).map(|&size| Upper::from(size)));
        let of_fits: Upper = generator.inexactness(&envelope.widths())
            * largest
            * LAGRANGE_SIZE
            * envelope.mass().sqrt();
        StageErrors {
            residual: (root(envelope, square, allowance) + of_fits).to_f64(),
            interpolation: root(envelope, form(&highest), Upper::ZERO).to_f64(),
            rounding: (root(envelope, 0.0, allowance) + of_fits).to_f64(),
            speed: match gram.last().filter(|_| generator.is_autonomous()) {
                Some(&square) => root(envelope, square, Upper::ZERO).to_f64(),
                None => f64::INFINITY,
            },
            ..StageErrors::default()
        }
    }
}
