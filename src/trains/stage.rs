//! One stretch of time: the polynomial through a few trains.

use serde::{Deserialize, Serialize};

use super::spline::SplineFrame;
use super::train::{Cores, Train, is_train, summed};
use crate::number::Upper;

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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TrainStage {
    /// It has no length if the stage is an event.
    pub span: (f64, f64),
    /// Their knots span the stage's box.
    pub frames: Vec<SplineFrame>,
    /// One for each of the `SHARES`, or a single one for an event or a density that has settled.
    pub trains: Vec<Cores>,
    pub errors: StageErrors,
}

/// What a stage adds to the error.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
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
    /// At least the factor on the error before it, which is one but for an event.
    pub gain: f64,
    /// At most the size of its mass, for the last event of a date; else zero.
    pub mass: f64,
}

impl Default for StageErrors {
    fn default() -> StageErrors {
        StageErrors { residual: 0.0, interpolation: 0.0, ..StageErrors::UNKNOWN }
    }
}

impl StageErrors {
    pub(super) const UNKNOWN: StageErrors = StageErrors {
        jump: 0.0,
        residual: f64::INFINITY,
        interpolation: f64::INFINITY,
        rounding: 0.0,
        speed: f64::INFINITY,
        gain: 1.0,
        mass: 0.0,
    };

    pub fn total(self) -> Upper {
        Upper::from(self.jump) + self.residual
    }
}

impl TrainStage {
    /// One that holds a train still, without its errors.
    pub fn constant(Train { frames, cores }: Train, span: (f64, f64)) -> TrainStage {
        TrainStage { span, frames, trains: vec![cores], errors: StageErrors::default() }
    }

    pub fn is_event(&self) -> bool {
        self.span.0 == self.span.1
    }

    pub fn sides(&self) -> Vec<(f64, f64)> {
        self.frames.iter().map(SplineFrame::side).collect()
    }

    /// Whether the times and the cores of a stored stage fit together.
    pub fn is_valid(&self) -> bool {
        let counts: &[usize] = if self.is_event() { &[1] } else { &[1, SHARES.len()] };
        self.span.0 <= self.span.1
            && counts.contains(&self.trains.len())
            && self.trains.iter().all(|cores| is_train(&self.frames, cores))
    }

    /// The weight of each train at a share of the stage, and that weight's slope.
    pub(super) fn lagrange(&self, share: f64) -> Vec<[f64; 2]> {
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
}
