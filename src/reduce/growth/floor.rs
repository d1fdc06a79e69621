//! Lower bounds of the operator's symmetric part `S`, and the growth that each calls for.
//!
//! Each lower bound of `S` is a [`Floor`], and the one that promises the least error bound is taken.

use std::f64::consts::PI;

use super::comparison::{Comparison, ScaledSide, least_along};
use crate::equation::Reaction;
use crate::number::Interval;
use crate::reduce::scaling::{Ranges, Scaled};
use crate::spacetime::{ModelError, Norm};

/// The largest growth: beyond it, rounding in the exponent spoils the factor `exp(a)`.
pub const MAX_GROWTH: f64 = 1e6;
/// A growth up to this costs less than any effort to avoid it.
pub const SLIGHT_GROWTH: f64 = 0.5;
/// The bound grows like `exp(a) / √λ` with the least eigenvalue `λ` that is left, so this is best.
const KEPT_EIGENVALUE: f64 = 0.5;
/// The least eigenvalue that a shift makes up, where the diffusion has less.
const LEAST_EIGENVALUE: f64 = 0.25;
/// The shares of the diffusion that are tried for holding the walls' terms.
const WALL_SHARES: [f64; 8] = [0.0, 0.03, 0.1, 0.25, 0.5, 0.7, 0.85, 0.95];
/// The shares of the diffusion for which ground states are computed.
const GROUND_SHARES: [f64; 2] = [1.0, 0.75];
/// A stored growth that differs by this share from a computed one is the same, but for rounding.
const SAME: f64 = 1e-9;

/// All that the growth depends on.
pub struct Symmetric<'a> {
    pub scaled: &'a Scaled,
    pub all_absorb: bool,
}

/// `S ≥ diffusion · L + reaction`, where `L` is the diffusion's diagonal part.
#[derive(Clone, Copy, Debug)]
struct Floor {
    diffusion: f64,
    reaction: f64,
    /// At most the least eigenvalue of `diffusion · L`.
    decay: f64,
    /// The growth that suits it.
    growth: f64,
}

/// The operator over one model's time.
struct SymmetricPart {
    norm: Norm,
    all_absorb: bool,
    sides: Vec<ScaledSide>,
    /// `S` without its reaction and its walls lies between these multiples of `L`.
    spectrum: (f64, f64),
    reaction: Interval,
    /// Shares of the lower multiple, each with at most the least eigenvalue of it, the reaction
    /// and the walls together.
    ground_energies: Vec<GroundEnergy>,
}

#[derive(Clone, Copy)]
struct GroundEnergy {
    share: f64,
    energy: f64,
}

impl Symmetric<'_> {
    /// The comparison for a `given` growth, or for the best one.
    ///
    /// The sharper bounds are used only for a growth that the reaction's range does not nearly
    /// allow. So a stored result meets the bounds that it was computed with.
    pub fn compare(&self, given: Option<f64>) -> Result<Comparison, ModelError> {
        given.map(|growth| ModelError::within("growth", growth, 0.0, MAX_GROWTH)).transpose()?;
        let by_range: SymmetricPart = self.over(self.scaled.duration);
        let Some(equation) = &self.scaled.equation else { return by_range.compare(given) };
        let usual: f64 = self.over(Interval::ONE).best().map_or(f64::INFINITY, |best| best.growth);
        let wanted: f64 = given.map_or(0.0, |growth| growth / self.scaled.duration.low);
        if usual <= SLIGHT_GROWTH || wanted > usual - 0.5 * SLIGHT_GROWTH {
            return by_range.compare(given);
        }
        let sharper: SymmetricPart =
            self.sharpened(&Reaction::new(equation, &self.scaled.diffusivity())?);
        let gains = |best: Floor| best.growth < usual - SLIGHT_GROWTH;
        let is_better: bool = given.is_some() || sharper.best().is_some_and(gains);
        if is_better { sharper.compare(given) } else { by_range.compare(given) }
    }

    fn over(&self, duration: Interval) -> SymmetricPart {
        let Ranges { diffusion, spectrum: (least, most), reaction, walls, .. } =
            self.scaled.ranges.scaled(duration);
        let side = |mode: usize| ScaledSide {
            basis: self.scaled.bases[mode],
            diffusion: diffusion[mode].low,
            walls: walls[mode],
        };
        let widths = diffusion.iter().map(|entry| (*entry / entry.low.into()).high);
        SymmetricPart {
            norm: self.scaled.norm,
            all_absorb: self.all_absorb,
            sides: (0..self.scaled.bases.len()).map(side).collect(),
            spectrum: (least, most * widths.fold(1.0, f64::max)),
            reaction,
            ground_energies: Vec::new(),
        }
    }

    fn sharpened(&self, reaction: &Reaction) -> SymmetricPart {
        let scaled = |value: f64| match value.is_finite() {
            true => (self.scaled.duration * value.into()).low,
            false => f64::NEG_INFINITY,
        };
        let mut operator: SymmetricPart = self.over(self.scaled.duration);
        operator.reaction.low = operator.reaction.low.max(scaled(reaction.least));
        // Diffusion does not lessen a mass, and the L2 norm needs none of it kept back.
        let shares: &[f64] = match self.scaled.norm {
            Norm::L1 | Norm::Sup => return operator,
            Norm::L2 => &GROUND_SHARES[..1],
            Norm::Energy => &GROUND_SHARES,
        };
        let found = shares.iter().zip(reaction.ground_energies(shares));
        operator.ground_energies = found
            .map(|(&share, energy)| GroundEnergy { share, energy: scaled(energy) })
            .filter(|ground| ground.energy.is_finite())
            .collect();
        operator
    }
}

impl SymmetricPart {
    fn compare(&self, given: Option<f64>) -> Result<Comparison, ModelError> {
        ModelError::within("reaction", (-self.reaction.low).max(0.0), 0.0, MAX_GROWTH)?;
        let best: Option<Floor> = self.best().filter(|best| best.growth <= MAX_GROWTH);
        let Some(growth) = given else {
            return best.map(|floor| self.comparison(floor)).ok_or(ModelError::Inflow);
        };
        let is_same = |best: &Floor| (best.growth - growth).abs() <= SAME * best.growth.max(1.0);
        let fitted = |floor: Floor| match self.norm {
            Norm::Energy => floor.under(growth),
            _ => (growth >= floor.growth - SAME).then_some(Floor { growth, ..floor }),
        };
        (best.filter(is_same).and_then(fitted))
            .or_else(|| self.cheapest(self.floors(given).into_iter().filter_map(fitted)))
            .map(|floor| self.comparison(floor))
            .ok_or(ModelError::Growth { growth })
    }

    fn best(&self) -> Option<Floor> {
        self.cheapest(self.floors(None).into_iter())
    }

    fn cheapest(&self, floors: impl Iterator<Item = Floor>) -> Option<Floor> {
        let cost = |floor: &Floor| match self.norm {
            Norm::Energy => floor.growth - 0.25 * libm::log(floor.diffusion * floor.eigenvalue()),
            _ => floor.growth,
        };
        let usable = floors.filter(|floor| floor.growth.is_finite());
        usable.min_by(|a, b| cost(a).total_cmp(&cost(b)))
    }

    fn floors(&self, given: Option<f64>) -> Vec<Floor> {
        if self.norm != Norm::Energy {
            let energies = self.ground_energies.iter().map(|ground| ground.energy);
            let reaction: f64 = energies.fold(self.reaction.low, f64::max);
            let growth: f64 = if reaction < 0.0 { -reaction } else { 0.0 };
            return vec![Floor { diffusion: 0.0, reaction, decay: 0.0, growth }];
        }
        let by_range: Vec<Floor> =
            if self.all_absorb { vec![self.by_poincare(given)] } else { self.by_walls(given) };
        by_range.into_iter().chain(self.by_ground_states()).collect()
    }

    /// At most the least eigenvalue of the diffusion's lower bound.
    fn decay(&self) -> f64 {
        if !self.all_absorb {
            return least_along(&self.sides, self.spectrum.0, |_| 0.0);
        }
        let sum = self.sides.iter().fold(Interval::ZERO, |sum, side| sum + side.diffusion.into());
        // The double nearest to π is below it.
        (sum * self.spectrum.0.into() * PI.into() * PI.into()).low
    }

    /// Between absorbing walls, the diffusion's least eigenvalue pays for a negative reaction.
    fn by_poincare(&self, given: Option<f64>) -> Floor {
        let (decay, reaction) = (self.decay(), self.reaction.low);
        let whole = Floor { diffusion: self.spectrum.0, reaction, decay, growth: 0.0 };
        let growth: f64 =
            given.unwrap_or((-reaction - (decay - KEPT_EIGENVALUE).max(0.0)).max(0.0));
        whole.paying_for(growth)
    }

    /// A share of the diffusion holds the walls' terms.
    fn by_walls(&self, given: Option<f64>) -> Vec<Floor> {
        let decay: f64 = self.decay();
        let with = |share: f64| {
            let walls: f64 = least_along(&self.sides, share * self.spectrum.0, |wall| wall.low);
            let floor: Floor = self.keeping(1.0 - share, decay, self.reaction.low + walls);
            floor.under(given.unwrap_or(floor.growth))
        };
        // A decay that is taken out of the unknown leaves little of the diffusion.
        let last = (5..40).map(|k| 1.0 - 0.5f64.powi(k)).filter_map(with).take(2);
        WALL_SHARES.into_iter().filter_map(with).chain(last).collect()
    }

    /// An eigenvalue is concave in the share of the diffusion, so the known ones give all others.
    fn by_ground_states(&self) -> Vec<Floor> {
        if self.ground_energies.is_empty() {
            return Vec::new();
        }
        let (decay, mut known) = (self.decay(), self.ground_energies.clone());
        let walls = self.sides.iter().flat_map(|side| side.walls);
        if walls.into_iter().all(|wall| wall.low >= 0.0) {
            known.push(GroundEnergy { share: 0.0, energy: self.reaction.low });
        }
        let raised = |ground: &GroundEnergy| {
            (Interval::from(1.0 - ground.share) * decay.into() + ground.energy.into()).low
        };
        let whole: f64 = known.iter().map(raised).fold(f64::NEG_INFINITY, f64::max);
        known.push(GroundEnergy { share: 1.0, energy: whole });
        let between = |share: f64| {
            let pairs = known.iter().flat_map(|low| known.iter().map(move |high| (low, high)));
            let chords = pairs.filter(|(low, high)| low.share <= share && share < high.share);
            let chord = |(low, high): (&GroundEnergy, &GroundEnergy)| {
                let part = Interval::from(share - low.share) / (high.share - low.share).into();
                (part * (Interval::from(high.energy) - low.energy.into()) + low.energy.into()).low
            };
            chords.map(chord).fold(f64::NEG_INFINITY, f64::max)
        };
        let kept = (0..40).flat_map(|k| [0.75, 0.5].map(|part| part * 0.5f64.powi(k)));
        kept.map(|kept| self.keeping(kept, decay, between(1.0 - kept))).collect()
    }

    /// The floor with this `reaction` that keeps a share of the diffusion and of its `decay`.
    fn keeping(&self, share: f64, decay: f64, reaction: f64) -> Floor {
        let [diffusion, decay] =
            [self.spectrum.0, decay].map(|whole| (Interval::from(share) * whole.into()).low);
        let growth: f64 = (-reaction).max(LEAST_EIGENVALUE - decay - reaction).max(0.0);
        Floor { diffusion, reaction, decay, growth }
    }

    fn comparison(&self, floor: Floor) -> Comparison {
        if self.norm != Norm::Energy {
            return Comparison { growth: floor.growth, ..Comparison::IDENTITY };
        }
        let (most, net) = (self.spectrum.1, floor.net_reaction());
        let (most, most_reaction) = if self.all_absorb {
            let excess: f64 = (self.reaction.high - floor.reaction).max(0.0);
            (most + excess * self.spectrum.0 / self.decay(), net)
        } else if self.sides.iter().flat_map(|side| side.walls).any(|wall| wall.high > 0.0) {
            // What the walls can add at most is paid for by as much diffusion again.
            let added: f64 = -least_along(&self.sides, most, |wall| -wall.high);
            (2.0 * most, self.reaction.high + added + floor.growth)
        } else {
            (most, self.reaction.high + floor.growth)
        };
        Comparison {
            growth: floor.growth,
            spectrum: (floor.diffusion, most),
            reaction: (net, most_reaction.max(0.0)),
            least_eigenvalue: floor.eigenvalue(),
        }
    }
}

impl Floor {
    fn net_reaction(&self) -> f64 {
        (Interval::from(self.reaction) + self.growth.into()).low.max(0.0)
    }

    fn eigenvalue(&self) -> f64 {
        (Interval::from(self.decay) + self.net_reaction().into()).low
    }

    /// What a growth leaves of a negative reaction is taken from the diffusion.
    fn paying_for(self, growth: f64) -> Self {
        let debt: f64 = -(Interval::from(self.reaction) + growth.into()).low;
        if debt <= 0.0 {
            return Self { growth, ..self };
        }
        let decay: Interval = Interval::from(self.decay) - debt.into();
        let diffusion: Interval = decay / self.decay.into() * self.diffusion.into();
        Self { diffusion: diffusion.low, reaction: -growth, decay: decay.low, growth }
    }

    /// With a growth that makes up for the reaction, but for rounding.
    fn under(self, growth: f64) -> Option<Self> {
        let is_enough: bool = self.reaction + growth >= -SAME * growth.abs().max(1.0);
        let floor: Option<Self> = is_enough.then(|| self.paying_for(growth));
        floor.filter(|floor| floor.diffusion > 0.0 && floor.eigenvalue() > 0.0)
    }
}
