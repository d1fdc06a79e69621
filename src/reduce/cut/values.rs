//! The cut for quantities under constant coefficients. One that looks at a bounded region is
//! bounded by its paths, and any other by the data's tails.

use super::paths::Excursions;
use super::staircase::TermBound;
use super::tails::Tails;
use super::{BOX_SHARE, Sides, hull};
use crate::equation::Pde;
use crate::number::{Interval, Upper};
use crate::problem::{
    ConstantCoefficients, Functional, Problem, ProblemError, Quantity, Term, WallFlaw,
};

/// A value is first taken to be this share of the most that the data nearby allow.
const LIKELY_SHARE: f64 = 0.1;

pub struct Values {
    problem: Problem,
    /// From the region that holds all local quantities, if there are any.
    paths: Option<Excursions>,
    /// If there are others.
    pub tails: Option<Tails>,
}

/// A quantity is at most `mass` times the solution's largest size in `region`.
struct Local {
    region: Vec<Interval>,
    mass: Upper,
}

impl Local {
    fn of(quantity: &Quantity, problem: &Problem) -> Result<Option<Local>, ProblemError> {
        let weight: Vec<Term> = match &quantity.functional {
            Functional::Point(point) | Functional::Derivative { point, .. } => {
                let region: Vec<Interval> = point.iter().map(|&x| x.into()).collect();
                return Ok(Some(Local { region, mass: Upper::ONE }));
            }
            Functional::Integral(weight) => weight.terms(),
        };
        let terms: Vec<TermBound> =
            weight.iter().map(|term| TermBound::new(term, &problem.domain, None)).collect();
        let mass: Upper = terms.iter().map(|term| term.norm(|_| 1)).sum();
        let region = terms.iter().filter_map(TermBound::support).reduce(joined);
        Ok(region
            .filter(|region| region.iter().all(|side| side.is_bounded()) && mass.is_finite())
            .map(|region| Local { region, mass }))
    }
}

fn joined(first: Vec<Interval>, second: Vec<Interval>) -> Vec<Interval> {
    first.into_iter().zip(second).map(|(a, b)| a.hull(b)).collect()
}

impl Values {
    pub fn new(problem: &Problem, constant: &ConstantCoefficients) -> Result<Values, ProblemError> {
        let locals = problem.quantities.iter().map(|quantity| Local::of(quantity, problem));
        let locals: Vec<Option<Local>> = locals.collect::<Result<_, _>>()?;
        let latest: f64 =
            problem.quantities.iter().map(|quantity| quantity.time).fold(0.0, f64::max);
        let duration: f64 = if latest > 0.0 { latest } else { problem.final_time };
        let tails = locals.iter().any(Option::is_none).then(|| Tails::new(problem, constant));
        let region = locals.into_iter().flatten().map(|local| local.region).reduce(joined);
        let paths = region.map(|region| Excursions::new(problem, constant, region, duration));
        Ok(Values {
            problem: problem.clone(),
            paths: paths.transpose()?,
            tails: tails.transpose()?,
        })
    }

    pub fn first_box(&self) -> Result<Sides, ProblemError> {
        let mut mass = Upper::ZERO;
        for quantity in &self.problem.quantities {
            mass = Local::of(quantity, &self.problem)?.map_or(mass, |local| mass.max(local.mass));
        }
        let budget = |paths: &Excursions| {
            let likely: Upper = paths.size(&self.problem)? * mass * LIKELY_SHARE;
            let target =
                Upper::from(self.problem.settings.tolerances().on_value(likely.magnitude()));
            Ok(target.over(mass.magnitude()) * BOX_SHARE)
        };
        self.around(budget, Tails::first_box)
    }

    /// A box whose errors are those of the present `sides` times `shrink`.
    pub fn wider_box(&self, sides: &[(f64, f64)], shrink: f64) -> Result<Sides, ProblemError> {
        self.around(
            |paths| Ok(paths.error(&self.problem, sides)? * shrink),
            |tails| tails.box_for(tails.error(sides) * shrink),
        )
    }

    /// The box that keeps the paths within their `budget`, and holds that of the tails.
    fn around(
        &self,
        budget: impl Fn(&Excursions) -> Result<Upper, ProblemError>,
        of_tails: impl Fn(&Tails) -> Sides,
    ) -> Result<Sides, ProblemError> {
        let of_paths =
            self.paths.as_ref().map(|paths| paths.box_for(&self.problem, budget(paths)?));
        let boxes = of_paths.transpose()?.into_iter().chain(self.tails.as_ref().map(of_tails));
        Ok(boxes.reduce(|a, b| hull(&a, &b)).expect("a quantity is of one kind"))
    }

    /// At least what the cut to a box changes of a quantity.
    pub fn error(&self, sides: &[(f64, f64)], quantity: &Quantity) -> Result<Upper, ProblemError> {
        let problem: &Problem = &self.problem;
        let is_held = |point: &[f64]| {
            point.iter().enumerate().any(|(mode, &x)| problem.is_on_dirichlet_wall(mode, x))
        };
        match (&quantity.functional, Local::of(quantity, problem)?, &self.paths, &self.tails) {
            (Functional::Point(point), ..) if is_held(point) => Ok(Upper::ZERO),
            // It is refused unless the kernel of the stated problem is known, and takes no box then.
            (Functional::Derivative { .. }, ..) => Ok(Upper::ZERO),
            (_, Some(local), Some(paths), _) => Ok(paths.error(problem, sides)? * local.mass),
            (Functional::Integral(weight), _, _, Some(tails)) => {
                Ok(tails.error_against(sides, weight, &[])? * tails.growth_beyond(0.0))
            }
            _ => Err(problem.error("domain", WallFlaw::NoBox.into())),
        }
    }

    /// Data that die away need no fading, and their bound has none.
    pub fn fade(&self, pde: &mut Pde) {
        if let (Some(paths), None) = (&self.paths, &self.tails) {
            paths.fade(pde);
        }
    }
}
