//! The generalised minimal residual method of Saad and Schultz, without restarts.

use super::{add_scaled, dot};

/// An `x` for which `apply(x)` is within `tolerance` of `side` in each entry, or the best after so many steps.
pub fn gmres(
    apply: impl Fn(&[f64]) -> Vec<f64>,
    side: &[f64],
    tolerance: f64,
    steps: usize,
) -> Vec<f64> {
    let mut solution: Vec<f64> = vec![0.0; side.len()];
    let (mut next, mut length) = (side.to_vec(), dot(side, side).sqrt());
    let (mut basis, mut columns): (Vec<Vec<f64>>, Vec<Vec<f64>>) = (Vec::new(), Vec::new());
    let (mut rotations, mut rotated): (Vec<(f64, f64)>, Vec<f64>) = (Vec::new(), vec![length]);
    let mut residual: Vec<f64> = side.to_vec();
    while basis.len() < steps && length > 0.0 && residual.iter().any(|it| it.abs() > tolerance) {
        let scale: f64 = length.recip();
        next.iter_mut().for_each(|entry| *entry *= scale);
        let image: Vec<f64> = apply(&next);
        basis.push(std::mem::replace(&mut next, image));
        let mut column: Vec<f64> = Vec::new();
        for vector in &basis {
            let share: f64 = dot(vector, &next);
            add_scaled(&mut next, -share, vector);
            column.push(share);
        }
        for (k, &(cos, sin)) in rotations.iter().enumerate() {
            (column[k], column[k + 1]) =
                (cos * column[k] + sin * column[k + 1], cos * column[k + 1] - sin * column[k]);
        }
        let last: usize = columns.len();
        length = dot(&next, &next).sqrt();
        let diagonal: f64 = column[last].hypot(length);
        let (cos, sin) = (column[last] / diagonal, length / diagonal);
        rotated.push(-sin * rotated[last]);
        (rotated[last], column[last]) = (cos * rotated[last], diagonal);
        let share: f64 = cos * rotated[last + 1] / length;
        residual.iter_mut().zip(&next).for_each(|(it, new)| *it = sin * sin * *it + share * new);
        rotations.push((cos, sin));
        columns.push(column);
    }
    for (k, (column, vector)) in columns.iter().zip(&basis).enumerate().rev() {
        let share: f64 = rotated[k] / column[k];
        add_scaled(&mut rotated[..k], -share, column);
        add_scaled(&mut solution, share, vector);
    }
    solution
}
