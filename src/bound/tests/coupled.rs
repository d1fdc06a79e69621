//! Correlation, drift and reaction together, against the Riesz representer.

use super::reference::by_galerkin;
use super::*;

pub const PLANE: &str = "dimension = 2\nfinal_time = 0.05\ndomain = [[0, 1], [-1, 1]]\n\
    [[initial]]\nfactor = ['x^2*(1-x)^2', '(1-x^2)^2*(1+x)']\n\
    [[source]]\ntime = '1 - 30*t'\nfactor = ['x^2*(1-x)', '1-x^2']\n\
    [operator]\ndrift = [4, -7]\nreaction = 1.5\n";
pub const SPACE: &str = "dimension = 3\nfinal_time = 0.05\n\
    [[initial]]\nfactor = 'x^2*(1-x)^2*(1+i*x)'\n\
    [[source]]\ntime = 't'\nfactor = 'x*(1-x)^2'\n\
    [operator]\ndrift = [3, 0, -2]\nreaction = 4\n\
    diffusion = [[1, 0.3, -0.2], [0.3, 0.5, 0.1], [-0.2, 0.1, 2]]\n";

/// Correlation costs the upper bound up to the root of the scaled matrix's condition number.
fn check_coupled(name: &str, solution: &Solution) {
    let (least, most) = solution.stage().unwrap().model().spectrum;
    check(name, solution, EFFICIENCY * (most / least).sqrt(), |residual, start| {
        if residual.parts.is_empty() {
            return 0.0;
        }
        let count = if residual.curves.len() == 2 { 128 } else { 40 };
        let (square, tail) = by_galerkin(residual, count);
        assert!(tail * square < 0.1 * (square + start), "{name}: the upper sines hold {tail}");
        square
    });
}

#[test]
fn the_bounds_hold_for_the_solver_s_iterates() {
    for (problem, settings) in [
        (PLANE, "diffusion = [[1, 0.3], [0.3, 0.5]]\n[solver]\ntolerance = 1e-2\ngroups = 'band'"),
        (PLANE, "diffusion = [[1, 0.3], [0.3, 0.5]]\n[solver]\ntolerance = 3e-3\ngroups = 'slab'"),
        (PLANE, "diffusion = [[1, -0.9], [-0.9, 1]]\n[solver]\ntolerance = 3e-2\ngroups = 'knot'"),
        (SPACE, "[solver]\ntolerance = 5e-2\ngroups = 'knot'\ntree = 'balanced'"),
    ] {
        let mut solver = solver(&format!("{problem}{settings}"));
        for iteration in 0..4 {
            let name = format!("{}, iteration {iteration}", settings.replace('\n', " "));
            check_coupled(&name, solver.solution());
            if solver.step().unwrap().is_some() {
                break;
            }
        }
    }
}

#[test]
fn the_bounds_hold_for_random_functions() {
    let mut random = Rng::with_seed(3);
    for (problem, settings) in [
        (PLANE, "diffusion = [[1, 0.3], [0.3, 0.5]]\n[solver]\ngroups = 'index'"),
        (PLANE, "diffusion = [[1, 0.99], [0.99, 1]]\n[solver]\ngroups = 'slab'"),
        (SPACE, "[solver]\ngroups = 'knot'"),
    ] {
        let mut solution = solver(&format!("{problem}{settings}")).solution().clone();
        for round in 0..2 {
            let times: Vec<Index> = (0..30).filter(|_| random.bool()).collect();
            solution = with_noise(&mut random, &solution, &times, &Vec::from_iter(0..12), 1.0);
            check_coupled(&format!("{}, round {round}", settings.replace('\n', " ")), &solution);
        }
    }
}
