//! Which walls the tensor method has a bound for.

use crate::equation::Pde;
use crate::problem::{Expanded, Problem, ProblemError, Wall, WallFlaw};

/// Refuses the others.
pub fn prepare(problem: &Problem, pde: &mut Pde) -> Result<(), ProblemError> {
    let refuse = |key: &str, flaw: WallFlaw| Err(problem.error(key, flaw.into()));
    if pde.walls.has(Wall::Natural) {
        return refuse("boundary.kind", WallFlaw::ReachedNaturalWall);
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
