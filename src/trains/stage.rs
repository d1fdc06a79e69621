//! One stretch of time: the polynomial through a few trains, and what it adds to the error in L1.

use serde::{Deserialize, Serialize};

use super::envelope::Envelope;
use super::generator::Generator;
use super::nodes::Nodes;
use super::pairing::{LeafGrams, Pairs, distance, inner, root, rounding};
use super::sharing::shared;
use super::sides::Dimension;
use super::spline::SplineFrame;
use super::train::{Cores, Train, left_rank, summed};
use crate::basis::legendre;
use crate::linalg::{Matrix, dot, entries, product};
use crate::number::Upper;
use crate::problem::Problem;
use crate::spacetime::{Fault, Team};

/// The shares of a stage at which it has its trains: the nodes of Lobatto's rule.
pub const SHARES: [f64; 7] = [
    0.0,
    0.084_888_051_860_716_53,
    0.265_575_603_264_642_9,
    0.5,
    0.734_424_396_735_357_1,
    0.915_111_948_139_283_5,
    1.0,
];
/// At least the Euclidean norm of their Lagrange polynomials, which is one for the exact nodes (Fejér).
const LAGRANGE_SIZE: f64 = 1.001;
/// A square counts as at least this, so that its allowance for rounding covers an underflow.
const UNDERFLOW: f64 = 1e-290;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TrainStage {
    pub span: (f64, f64),
    /// Their knots span the stage's box.
    pub frames: Vec<SplineFrame>,
    /// One for each of the `SHARES`, or a single one for a density that has settled.
    pub trains: Vec<Cores>,
    pub errors: StageErrors,
}

/// What a stage adds to the error.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StageErrors {
    /// At least the distance of its start from the end of the one before.
    pub jump: f64,
    /// At least the integral of its residual's norm.
    pub residual: f64,
    /// About the parts of that which are due to the interpolation in time, and to rounding.
    pub interpolation: f64,
    pub rounding: f64,
    /// About the norm of the time derivative at its end; infinite if the coefficients depend on time.
    pub speed: f64,
}

impl StageErrors {
    const UNKNOWN: StageErrors = StageErrors {
        jump: 0.0,
        residual: f64::INFINITY,
        interpolation: f64::INFINITY,
        rounding: 0.0,
        speed: f64::INFINITY,
    };

    pub fn total(self) -> Upper {
        Upper::from(self.jump) + self.residual
    }
}

impl TrainStage {
    pub fn sides(&self) -> Vec<(f64, f64)> {
        self.frames.iter().map(SplineFrame::side).collect()
    }

    /// Whether the times and the cores of a stored stage fit together.
    pub fn is_valid(&self) -> bool {
        let is_train = |cores: &Cores| {
            let fits = |(mode, frame): (usize, &SplineFrame)| {
                cores[mode].nrows() == left_rank(cores, mode) * frame.rank()
            };
            cores.len() == self.frames.len()
                && self.frames.iter().enumerate().all(fits)
                && left_rank(cores, cores.len()) == 1
        };
        self.span.0 < self.span.1
            && [1, SHARES.len()].contains(&self.trains.len())
            && self.trains.iter().all(is_train)
    }

    /// The weight of each train at a share of the stage, and that weight's slope.
    fn lagrange(&self, share: f64) -> Vec<[f64; 2]> {
        let shares: &[f64] = &SHARES[..self.trains.len()];
        let polynomial = |&node: &f64| {
            shares.iter().filter(|&&other| other != node).fold(
                [1.0, 0.0],
                |[value, slope], other| {
                    [value * (share - other), slope * (share - other) + value]
                        .map(|it| it / (node - other))
                },
            )
        };
        shares.iter().map(polynomial).collect()
    }

    pub fn at(&self, time: f64) -> Train {
        let weights = self.lagrange((time - self.span.0) / (self.span.1 - self.span.0));
        let terms = weights.iter().zip(&self.trains).map(|(weight, cores)| (weight[0], cores));
        let terms: Vec<(f64, &Cores)> = terms.filter(|term| term.0 != 0.0).collect();
        Train { frames: self.frames.clone(), cores: summed(&terms) }
    }

    pub fn end(&self) -> Train {
        Train { frames: self.frames.clone(), cores: self.trains[self.trains.len() - 1].clone() }
    }

    /// Collective: the errors of this stage, if the density is to go on from `origin`.
    pub fn certify(
        &self,
        team: &Team,
        problem: &Problem,
        origin: &Train,
    ) -> Result<StageErrors, Fault> {
        let is_admitted =
            |(mode, frame): (usize, &SplineFrame)| Dimension::of(problem, mode).admits(frame);
        if !self.frames.iter().enumerate().all(is_admitted) {
            return Ok(StageErrors::UNKNOWN);
        }
        let (count, last) = (self.trains.len(), self.trains.len() - 1);
        let (generator, envelope) = team.compute(|| {
            let knots: Vec<&[f64]> = self.frames.iter().map(|frame| &frame.knots[..]).collect();
            let typical: [&Cores; 3] = [0, last / 2, last].map(|k| &self.trains[k]);
            let generator = Generator::new(problem, &self.sides(), self.span, Generator::FINE)?;
            Ok((generator, Envelope::new(&self.frames, &typical, &knots)))
        })?;
        // Each rank must use the very same envelope.
        let envelope: Envelope = shared(team, 1, |_| Ok(envelope.clone()))?.remove(0);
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
        let mut found: Vec<Matrix> = shared(team, tasks.len() + 1, |task| {
            let Some(&(j, l, pairs)) = tasks.get(task) else {
                let start = Train { frames: self.frames.clone(), cores: self.trains[0].clone() };
                return Ok(Matrix::from_elem((1, 1), distance(origin, &start).to_f64()));
            };
            Ok(inner(&envelope, &leaves, [&self.trains[j], &self.trains[l]], pairs))
        })?;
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
        let errors = StageErrors { jump, ..self.integrated(&generator, &envelope, &gram, &sizes) };
        let errors: StageErrors = shared(team, 1, |_| Ok(errors))?[0];
        Ok(if errors.total().to_f64().is_finite() { errors } else { StageErrors::UNKNOWN })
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
            jump: 0.0,
            residual: (root(envelope, square, allowance) + of_fits).to_f64(),
            interpolation: root(envelope, form(&highest), Upper::ZERO).to_f64(),
            rounding: (root(envelope, 0.0, allowance) + of_fits).to_f64(),
            speed: match gram.last().filter(|_| generator.is_autonomous()) {
                Some(&square) => root(envelope, square, Upper::ZERO).to_f64(),
                None => f64::INFINITY,
            },
        }
    }
}
