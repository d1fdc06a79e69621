//! A lower bound of the least eigenvalue of `-(m v')' + V v` on the unit interval, where `m` and
//! `V` are constant on each of a power of two of equal cells.
//!
//! For a trial value `λ`, each cell's energy is at least `b (v₁ - v₀)² + p (v₀² + v₁²)` in its end
//! values. Eliminating these from left to right is the Riccati equation of Barta's field, and `λ`
//! is a lower bound if no pivot is negative. Every coefficient is rounded down.

/// A cell's `z = h² (V - λ) / m` is lowered to the upper end, and fails the trial below the lower.
const Z_RANGE: (f64, f64) = (-1.0, 4.0);
/// A tie to the first node is cut once it is weaker than this share of a cell's diffusion.
const WEAKEST_TIE: f64 = 1e-30;
/// Enough for any search between finite numbers.
const MAX_TRIALS: usize = 200;

#[derive(Clone, Copy, Debug)]
pub enum Ends {
    Periodic,
    /// At most the coefficient of `v²` at each end, or `None` where `v` vanishes.
    Walls([Option<f64>; 2]),
}

/// The operator without its potential.
pub struct AxisOperator {
    pub diffusion: Vec<f64>,
    pub ends: Ends,
}

/// Where a search starts, and how far below the eigenvalue it may end.
#[derive(Clone, Copy)]
pub struct Search {
    pub guess: Option<f64>,
    pub tolerance: f64,
}

/// One cell's `b` and `p`, times its width.
struct Spring {
    stiffness: f64,
    load: f64,
}

impl AxisOperator {
    /// At most the least eigenvalue; minus infinity if nothing can be proved.
    pub fn least_eigenvalue(&self, potential: &[f64], search: Search) -> f64 {
        let lowest: f64 = potential.iter().copied().fold(f64::INFINITY, f64::min);
        let gains: bool = matches!(self.ends, Ends::Walls(walls)
            if walls.iter().flatten().any(|&wall| wall < 0.0));
        // The bracket's lower end is always proved.
        let (mut low, mut high) = (if gains { f64::NEG_INFINITY } else { lowest }, f64::INFINITY);
        if !lowest.is_finite() || !self.diffusion.iter().all(|&m| m > 0.0 && m.is_normal()) {
            return low.min(f64::MAX);
        }
        let tolerance: f64 = search.tolerance.max(1e-12 * lowest.abs());
        let guess: Option<f64> = search.guess.filter(|&guess| guess > low && guess.is_finite());
        let (mut trial, mut step) = (guess.unwrap_or(lowest + tolerance), tolerance);
        for _ in 0..MAX_TRIALS {
            if self.lies_above(potential, trial) {
                low = trial;
            } else {
                high = trial;
            }
            if high - low <= 1.5 * tolerance {
                break;
            }
            let middle: f64 = low.midpoint(high);
            trial = if trial == low { middle.min(low + step) } else { middle.max(high - step) };
            step *= 4.0;
        }
        low
    }

    /// Whether the operator is proved to be at least `trial`.
    fn lies_above(&self, potential: &[f64], trial: f64) -> bool {
        let width: f64 = (potential.len() as f64).recip();
        let mut springs = (self.diffusion.iter().zip(potential))
            .map(|(&m, &value)| Spring::new(m, (value - trial).next_down(), width));
        // The cells so far have at least the energy `first v₀² + tie (v - v₀)² + last v²`.
        let (mut first, mut tie) = (0.0, 0.0);
        let mut last: f64;
        if let Ends::Walls([Some(wall), _]) = self.ends {
            last = (wall * width).next_down();
        } else if let Some(Some(Spring { stiffness, load })) = springs.next() {
            match self.ends {
                Ends::Periodic => (first, tie, last) = (load, stiffness, load),
                Ends::Walls(_) => last = (stiffness + load).next_down(),
            }
        } else {
            return false;
        }
        for spring in springs {
            let Some(Spring { stiffness, load }) = spring else { return false };
            let node: f64 = (last + load).next_down();
            let least: f64 = (node + (tie + stiffness).next_down()).next_down();
            let most: f64 = (node + (tie + stiffness).next_up()).next_up();
            if least <= 0.0 {
                return false;
            }
            let share: f64 = (node / if node < 0.0 { least } else { most }).next_down();
            if tie > 0.0 {
                first = (first + (tie * share).next_down()).next_down();
                tie = (tie * (stiffness / most).next_down()).next_down();
                tie = if tie > WEAKEST_TIE * stiffness { tie } else { 0.0 };
            }
            last = ((stiffness * share).next_down() + load).next_down();
        }
        match self.ends {
            Ends::Periodic => first + last > 0.0,
            Ends::Walls([_, Some(wall)]) => last + (wall * width).next_down() > 0.0,
            Ends::Walls([_, None]) => !last.is_nan(),
        }
    }
}

impl Spring {
    /// `b ≥ m (1 - z/6)` and `p ≥ m (z/2 - z²/16)`, for a potential that is `excess` above the trial.
    fn new(m: f64, excess: f64, width: f64) -> Option<Self> {
        let z: f64 = ((excess / m).next_down() * (width * width)).next_down().min(Z_RANGE.1);
        let stiffness: f64 = (1.0 - (z / 6.0).next_up()).next_down();
        let load: f64 = (0.5 * z - (z * z / 16.0).next_up()).next_down();
        (z >= Z_RANGE.0)
            .then(|| Self { stiffness: (m * stiffness).next_down(), load: (m * load).next_down() })
    }
}
