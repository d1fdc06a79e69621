//! Which walls the tensor method has a bound for.

use super::lift::Lift;
use crate::equation::Pde;
use crate::formula::{Binary, Step, Unary};
use crate::problem::{Cause, Expanded, Paths, Problem, ProblemError, Wall, WallFlaw};

/// Whether the walls' values are too rough for a lift: they differ from wall to wall, or have a jump or a kink.
pub fn has_rough_values(problem: &Problem) -> bool {
    let Some(value) = &problem.wall_value else { return problem.has_wall_values() };
    let switches = |step: &Step| {
        matches!(
            step,
            Step::Unary(Unary::Step | Unary::Abs)
                | Step::Binary(Binary::Min | Binary::Max | Binary::Table(_))
        )
    };
    let is_rough =
        |error: ProblemError| matches!(error.cause(), Cause::Walls(WallFlaw::RoughValue));
    value.source.program().steps().iter().any(switches)
        && Lift::apply(problem, value, &mut Pde::of(problem)).is_err_and(is_rough)
}

/// Refuses the walls that have no bound. A wall that no path reaches may as well absorb.
pub fn prepare(problem: &Problem, pde: &mut Pde) -> Result<(), ProblemError> {
    let refuse = |key: &str, flaw: WallFlaw| Err(problem.error(key, flaw.into()));
    if pde.walls.has(Wall::Natural) {
        let paths: Vec<[Paths; 2]> = problem.paths_at_walls();
        for (mode, side) in problem.walls.of_kind(Wall::Natural) {
            // A stored run on a wall that paths reach was made when such a wall absorbed by default.
            if paths[mode][side] != Paths::Avoid && !problem.is_stored() {
                return refuse("boundary.kind", WallFlaw::ReachedNaturalWall);
            }
            pde.walls.kinds[mode][side] = Wall::Dirichlet;
        }
    }
    if problem.has_wall_values() && problem.wall_value.is_none() {
        return match problem.common_wall_value() {
            Some(value) => Expanded::new(value.clone(), problem.dimension).map(drop),
            None => refuse("boundary.value", WallFlaw::SeveralValues),
        };
    }
    let gains: bool = problem.walls.transfer.as_flattened().iter().any(|&transfer| transfer < 0.0);
    let has_flux: bool = !problem.fluxes.is_empty();
    if problem.is_density() && (gains || has_flux) {
        let key: &str = if gains { "boundary.transfer" } else { "boundary.flux" };
        return refuse(key, WallFlaw::FluxOfDensity);
    }
    let is_correlated = pde.constant().is_some_and(|constant| constant.diffusion.bandwidth() > 0);
    let has_point = problem.quantities.iter().any(|quantity| quantity.functional.point().is_some());
    if has_point && (gains || (has_flux && is_correlated)) {
        return refuse("quantity", WallFlaw::PointValue);
    }
    Ok(())
}
