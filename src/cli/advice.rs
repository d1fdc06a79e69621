//! Why a run has ended short of its tolerance, and what would help.

use super::output::Figure;
use super::report::sides_text;
use crate::cluster::AddressSpace;
use crate::number::Magnitude;
use crate::problem::Method;
use crate::reduce::wider_box;
use crate::solution::{Limit, Solution, Stage};

/// The idle growth, if it is what has kept a run from its tolerance.
fn fatal_growth(limit: Limit, solution: &Solution) -> Option<Magnitude> {
    let is_floor: bool = !matches!(limit, Limit::Iterations | Limit::Memory | Limit::Leak);
    solution.idle_growth().filter(|_| is_floor)
}

/// Why a run ended at a limit.
pub fn cause(limit: Limit, solution: &Solution) -> String {
    match fatal_growth(limit, solution).map(Figure::Nearest) {
        Some(idle) => format!(
            "the bound allows for growth by a factor of {idle:.2} that the solution is not seen to have"
        ),
        None => limit.to_string(),
    }
}

/// What the user can do about that.
pub fn remedy(limit: Limit, solution: &Solution) -> String {
    let method: Method = solution.problem().settings.method;
    if let (Limit::Memory, Some(AddressSpace { command, .. })) = (limit, AddressSpace::limited()) {
        return format!(
            "`resume` goes on with a larger `{command}` or --max-memory, or on more ranks"
        );
    }
    String::from(match limit {
        _ if fatal_growth(limit, solution).is_some() => {
            "the factor falls exponentially with a shorter `final_time`, and early times have tighter bounds"
        }
        Limit::Iterations => "`resume` goes on",
        Limit::Memory => "`resume` goes on with a larger --max-memory, or on more nodes",
        Limit::Rounding if solution.stage().is_some_and(|it| it.model().has_large_transfer()) => {
            "the allowance for rounding grows with `transfer`; where that is this large, use a Dirichlet wall"
        }
        Limit::Rounding => "double precision cannot certify a much smaller one",
        Limit::Data => "smoother data or a looser tolerance would help",
        Limit::Stalled if method == Method::Richardson => "--method sweep is likely to get further",
        Limit::Stalled if method == Method::Trains => "loosen the tolerance, or try --method sweep",
        Limit::Stalled if method == Method::Splines => {
            "where data jump, ask for a [quantity] or use --method sweep; else loosen the tolerance"
        }
        Limit::Value if !solution.has_solution() || solution.is_marched() => {
            "for a value near zero give --absolute-tolerance, and else a looser --tolerance"
        }
        Limit::Value
            if solution.problem().is_bounded()
                && !solution.part_of_bound(|bounds| bounds.leak).is_zero() =>
        {
            "for a value near zero give --absolute-tolerance, and for one far in the tails a wider domain"
        }
        Limit::Value => {
            "for a value near zero give --absolute-tolerance; in high dimension or at a wall, an integral \
             against a weight that resembles the solution is bounded more easily than a point value"
        }
        Limit::Leak if !solution.problem().is_bounded() => {
            "no box that was tried holds enough of it: loosen the tolerance, shorten `final_time`, or \
             move any finite `open` walls out"
        }
        Limit::Leak => return solution.stage().map(advise_wider_box).unwrap_or_default(),
        Limit::Stalled => "other --groups, or another --tree, may get further",
    })
}

fn advise_wider_box(stage: &Stage) -> String {
    let (envelope, bounds) =
        (stage.reduced.choices().envelope, [&stage.history[0].bounds, stage.bounds()]);
    let sides = wider_box(&stage.reductions().pde, &envelope, bounds, stage.target());
    format!("solve again in a wider box, such as domain = {}", sides_text(&sides))
}
