//! A stage without length, in which a date acts on the train, and what that adds to the error.

use super::dates::Operation;
use super::envelope::Envelope;
use super::nodes::sorted;
use super::opening::{Opening, SPLINE_SHARE};
use super::pairing::{distance, integral_rounding, rounding};
use super::pieces::Pieces;
use super::piecewise::{Piecewise, PiecewiseTerm, PiecewiseTrain};
use super::products::{FIT_ACCURACY, Products, train_of};
use super::scope::Density;
use super::sides::are_admitted;
use super::spline::SplineFrame;
use super::stage::{StageErrors, TrainStage};
use super::train::Train;
use crate::number::{Ball, Interval, Upper};
use crate::problem::{Expression, Problem, Term, Wall};
use crate::spacetime::Fault;

/// The accuracies that are tried, as shares of the error that is allowed in one dimension.
const ACCURACIES: [f64; 3] = [0.3, 0.05, 0.01];
const LEAST_ACCURACY: f64 = 1e-7;
/// At least the share of its L1 norm by which a spline changes if its knots move, over their way as a share of
/// its narrowest cell, up to a half.
const KNOT_SENSITIVITY: f64 = 2e4;

/// One of a density's dates, by its place among them.
pub struct Event<'a> {
    pub density: &'a Density,
    pub opening: &'a Opening,
    pub index: usize,
}

/// What a date makes of a train, but for an error in L1.
struct Image {
    train: PiecewiseTrain,
    error: Upper,
}

impl Event<'_> {
    /// With an error of about `allowed` at most.
    pub fn stage(&self, origin: &Train, allowed: f64) -> Result<TrainStage, Fault> {
        let (problem, date) = (&self.density.problem, &self.density.dates[self.index]);
        let stage_of = |train: Train, image: &Image| {
            let mut stage = TrainStage::constant(train, (date.time, date.time));
            stage.errors = self.errors(&stage, image);
            stage
        };
        let image: Image = self.image(origin, |train| Ok(train.clone()))?;
        if let Operation::Pay { .. } = date.operation {
            return Ok(stage_of(origin.clone(), &image));
        }
        let weighted: Image = self.image(origin, |train| Ok(train.weighted_frames()?))?;
        let size: Upper = Envelope::of(origin).size(origin) * date.operation.gain()
            + date.operation.added() * Upper::power_of_two(-self.opening.exponent);
        let each: f64 = (allowed / size.to_f64()).min(0.01) / (problem.dimension as f64).sqrt();
        let mut best: Option<TrainStage> = None;
        for accuracy in ACCURACIES.map(|share| (share * each).max(LEAST_ACCURACY)) {
            let stage: TrainStage =
                stage_of(weighted.train.approximated(problem, accuracy)?, &image);
            let is_good: bool = stage.errors.jump <= allowed.max(2.0 * image.error.to_f64());
            if best.as_ref().is_none_or(|best| stage.errors.jump < best.errors.jump) {
                best = Some(stage);
            }
            if is_good || accuracy == LEAST_ACCURACY {
                break;
            }
        }
        best.filter(|best| best.errors.jump.is_finite()).ok_or(Fault::Overflow)
    }

    /// The errors of a stored stage.
    pub fn certify(&self, stage: &TrainStage, origin: &Train) -> Result<StageErrors, Fault> {
        Ok(self.errors(stage, &self.image(origin, |train| Ok(train.clone()))?))
    }

    fn errors(&self, stage: &TrainStage, image: &Image) -> StageErrors {
        let (train, dates) = (stage.end(), &self.density.dates[self.index..]);
        if !are_admitted(&self.density.problem, &train.frames) {
            return StageErrors::UNKNOWN;
        }
        let rounding: Upper = Envelope::of(&train).size(&train) * integral_rounding(&train);
        let mass: f64 = Ball::new(train.partial_integrals().mass(), rounding).least().to_f64();
        StageErrors {
            jump: (distance(&train, &image.train) + image.error).to_f64(),
            gain: dates[0].operation.gain().to_f64(),
            mass: if dates.get(1).is_some_and(|next| next.time == dates[0].time) {
                0.0
            } else {
                mass
            },
            ..StageErrors::default()
        }
    }

    /// Of the trains that `restate` makes of the `origin`, and of what is added.
    fn image(
        &self,
        origin: &Train,
        restate: fn(&Train) -> Result<Train, Fault>,
    ) -> Result<Image, Fault> {
        let (problem, exponent, origin) =
            (&self.density.problem, self.opening.exponent, restate(origin)?);
        match &self.density.dates[self.index].operation {
            Operation::Shift(shift) => Ok(shifted(problem, &origin, shift)),
            Operation::Multiply { terms, .. } => multiplied(&origin, terms),
            Operation::Pay { .. } => {
                Ok(Image { train: PiecewiseTrain::of(&origin), error: Upper::ZERO })
            }
            Operation::Add { terms, .. } => {
                let adds =
                    self.density.dates.iter().filter(|it| it.operation.added() > Upper::ZERO);
                let share: f64 = SPLINE_SHARE * self.opening.share / adds.count() as f64;
                let products = Products::of(problem, terms);
                let frames: Vec<SplineFrame> = products.frames(share).ok_or(Fault::Unresolved)?;
                let added: Train = train_of(&frames, products.weights.iter().copied(), exponent);
                // The summand may cancel the train, and its rounding then shows.
                let sizes: Upper =
                    [&origin, &added].map(|it| Envelope::of(it).size(it)).into_iter().sum();
                let error: Upper = products.bounds(&frames, share).error
                    * Upper::power_of_two(-exponent)
                    + sizes * rounding(&frames).max(rounding(&origin.frames)).sqrt();
                Ok(Image { train: PiecewiseTrain::of_sum(&[origin, restate(&added)?]), error })
            }
        }
    }
}

/// Beyond so many periods, doubles no longer tell one turn from the next.
const MOST_TURNS: f64 = 1e15;

/// The knots move, and are rounded. Periodic walls bring back what leaves, and the others drop it.
fn shifted(problem: &Problem, train: &Train, shift: &[f64]) -> Image {
    let (mut functions, mut errors) = (Vec::new(), Vec::new());
    for (mode, (frame, &shift)) in train.frames.iter().zip(shift).enumerate() {
        let (low, high) = problem.domain[mode];
        let offsets: Vec<Interval> = match problem.walls.kinds[mode][0] {
            Wall::Periodic if shift != 0.0 => {
                let (period, turns) =
                    (Interval::from(high) - low.into(), (shift / (high - low)).round());
                [-1.0, 0.0, 1.0]
                    .map(|more| Interval::from(shift) - period * (turns + more).into())
                    .into()
            }
            _ => vec![shift.into()],
        };
        let is_too_far: bool = offsets.len() > 1 && shift.abs() > MOST_TURNS * (high - low);
        let (mut copies, mut error) =
            (Vec::new(), if is_too_far { Upper::INFINITY } else { Upper::ZERO });
        for offset in offsets {
            let (knots, radii): (Vec<f64>, Vec<f64>) =
                frame.knots.iter().map(|&knot| (Interval::from(knot) - offset).ball()).unzip();
            let moved = Upper::from(radii.into_iter().fold(0.0, f64::max));
            let share: Upper = moved.over(frame.narrowest_cell().next_down());
            error += if share < 0.5.into() { share * KNOT_SENSITIVITY } else { Upper::INFINITY };
            let copy = SplineFrame { knots, coefficients: frame.coefficients.clone() };
            if copy.is_valid() && copy.side().0 < high && low < copy.side().1 {
                copies.push(copy);
            }
        }
        let knots = copies.iter().flat_map(|copy| &copy.knots).map(|knot| knot.clamp(low, high));
        let knots: Vec<f64> = if copies.is_empty() { frame.knots.clone() } else { sorted(knots) };
        functions.push(Piecewise::of_sum(copies, knots, frame.rank()));
        errors.push(error);
    }
    // What is dropped may be nearly all, and its rounding then shows.
    let error: Upper = Upper::compounded(errors) + rounding(&train.frames).sqrt();
    Image {
        train: PiecewiseTrain { functions, cores: train.cores.clone() },
        error: error * Envelope::of(train).size(train),
    }
}

/// Each factor is fitted on the box, and divided by its size there.
fn multiplied(train: &Train, terms: &[Term]) -> Result<Image, Fault> {
    let (envelope, count) = (Envelope::of(train), train.frames.len());
    let (widths, mut functions) = (envelope.widths(), vec![Vec::new(); count]);
    let mut known: Vec<Vec<(&Expression, f64, Upper)>> = vec![Vec::new(); count];
    let (mut parts, mut error) = (Vec::new(), Upper::ZERO);
    for term in terms {
        let (mut scale, mut misfit, mut sets) =
            (term.weight, rounding(&train.frames).sqrt(), Vec::new());
        for (mode, (frame, factor)) in train.frames.iter().zip(&term.factors).enumerate() {
            let set: usize = known[mode]
                .iter()
                .position(|it| it.0.program() == factor.program())
                .unwrap_or(known[mode].len());
            if set == known[mode].len() {
                let fit = Pieces::fit(&factor.program(), frame.side(), FIT_ACCURACY)
                    .map_err(|(flaw, x)| factor.flawed(flaw, false, &[(mode, x)], count))?;
                let sup: f64 = fit.sup_norm.to_f64().max(f64::MIN_POSITIVE);
                known[mode].push((factor, sup, fit.relative_error(widths[mode])));
                functions[mode].push(Piecewise::of(frame).times(fit, sup));
            }
            (scale, misfit) = (scale * known[mode][set].1, misfit + known[mode][set].2);
            sets.push(set);
        }
        let (middle, radius) = scale.in_units(0).ball();
        error += scale.most() * misfit + radius;
        parts.push(PiecewiseTerm { scale: middle, sets, cores: &train.cores });
    }
    if parts.is_empty() {
        return Ok(Image { train: PiecewiseTrain::of(&train.clone().times(0.0)), error });
    }
    Ok(Image {
        train: PiecewiseTrain::of_terms(functions, &parts),
        error: error * envelope.size(train),
    })
}
