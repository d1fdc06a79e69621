//! Matrix products: `dgemm` for large ones, and lock-free kernels for the small ones that dominate.

use std::ffi::{c_char, c_int};

use bytemuck::{cast_slice, cast_slice_mut};
use nano_gemm::Plan;
use ndarray::ShapeBuilder;

#[cfg(target_arch = "x86_64")]
use super::gemm::{Lanes, Product};
use super::threading::in_turn;
use super::{Matrix, View, ViewMut};

/// Up to this many multiplications, packing and OpenBLAS's buffer lock cost more than they gain.
const SMALL_PRODUCT: usize = 1 << 21;

unsafe extern "C" {
    fn dgemm_(
        transpose_a: *const c_char,
        transpose_b: *const c_char,
        m: *const c_int,
        n: *const c_int,
        k: *const c_int,
        alpha: *const f64,
        a: *const f64,
        lda: *const c_int,
        b: *const f64,
        ldb: *const c_int,
        beta: *const f64,
        c: *mut f64,
        ldc: *const c_int,
    );
}

/// What a product does to the matrix that receives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Update {
    Replace,
    Add,
}

#[cfg(not(target_arch = "x86_64"))]
use std::marker::Copy as Lanes;

/// A precision in which slices are multiplied.
pub trait Real: bytemuck::Pod + Lanes {
    fn rounded(value: f64) -> Self;
    fn plan(sizes: [usize; 3]) -> Plan<Self>;
}

impl Real for f64 {
    fn rounded(value: f64) -> f64 {
        value
    }

    fn plan([rows, depth, columns]: [usize; 3]) -> Plan<f64> {
        Plan::new_colmajor_lhs_and_dst_f64(columns, rows, depth)
    }
}

impl Real for f32 {
    fn rounded(value: f64) -> f32 {
        value as f32
    }

    fn plan([rows, depth, columns]: [usize; 3]) -> Plan<f32> {
        Plan::new_colmajor_lhs_and_dst_f32(columns, rows, depth)
    }
}

/// `left * right`.
pub fn product(left: View, right: View) -> Matrix {
    let mut result = Matrix::zeros((left.nrows(), right.ncols()));
    multiply(result.view_mut(), Update::Replace, 1.0, left, right);
    result
}

/// The part of `columns` that is orthogonal to an orthonormal `basis`.
pub fn outside_span(basis: View, mut columns: Matrix) -> Matrix {
    let shares = product(basis.t(), columns.view());
    multiply(columns.view_mut(), Update::Add, -1.0, basis, shares.view());
    columns
}

/// Writes or adds `factor * left * right` to `target`. Fastest when `right` has contiguous rows.
pub fn multiply(mut target: ViewMut, update: Update, factor: f64, left: View, right: View) {
    let ((rows, depth), columns) = (left.dim(), right.ncols());
    assert!(target.dim() == (rows, columns) && right.nrows() == depth);
    assert!(columns <= 1 || rows == 0 || target.strides()[1] == 1);
    if rows == 0 || columns == 0 || depth == 0 {
        if update == Update::Replace {
            target.fill(0.0);
        }
        return;
    }
    let keep: f64 = if update == Update::Add { 1.0 } else { 0.0 };
    if rows * columns * depth > SMALL_PRODUCT
        && let (Some(a), Some(b), Some(c)) = (layout(&right), layout(&left), layout(&target.view()))
    {
        super::poll_interrupt();
        let [m, n, k] = [columns, rows, depth].map(|size| size as c_int);
        // SAFETY: the sizes and leading dimensions are those of the three views. Read column by
        // column they are the transposes, hence the swapped operands.
        in_turn(|| unsafe {
            let (out, right, left) = (target.as_mut_ptr(), right.as_ptr(), left.as_ptr());
            dgemm_(&a.0, &b.0, &m, &n, &k, &factor, right, &a.1, left, &b.1, &keep, out, &c.1);
        });
    } else if columns == 1 || right.strides()[1] == 1 {
        small_product(target, keep, factor, left, right);
    } else {
        small_product(target, keep, factor, left, right.as_standard_layout().view());
    }
}

/// BLAS's transposition flag and leading dimension for the transpose of `view`, if it has them.
fn layout(view: &View) -> Option<(c_char, c_int)> {
    let (rows, columns) = (view.nrows() as isize, view.ncols() as isize);
    match *view.strides() {
        [step, 1] if step >= columns => Some((b'N' as c_char, step.try_into().ok()?)),
        [1, step] if step >= rows && columns > 1 => Some((b'T' as c_char, step.try_into().ok()?)),
        _ => None,
    }
}

fn small_product(mut target: ViewMut, keep: f64, factor: f64, left: View, right: View) {
    let sizes = [left.nrows(), left.ncols(), right.ncols()];
    let target_step: isize = target.strides()[0];
    // SAFETY: the sizes and strides are those of the three views, and the rows of `target` and
    // `right` are contiguous.
    unsafe {
        let left = (left.as_ptr(), [left.strides()[0], left.strides()[1]]);
        let right = (right.as_ptr(), right.strides()[0]);
        small_kernel(sizes, (target.as_mut_ptr(), target_step), keep, factor, left, right);
    }
}

/// [`multiply`] for `[rows, depth, columns]` on slices, for loops in which views would cost more
/// than the products. Each slice comes with the step between its rows; `left` also with that
/// between its columns, one of the two being 1. No size may be zero.
#[inline]
pub fn multiply_slices<T: Real>(
    [rows, depth, columns]: [usize; 3],
    (target, target_step): (&mut [T], usize),
    (update, factor): (Update, f64),
    (left, [row_step, column_step]): (&[T], [usize; 2]),
    (right, right_step): (&[T], usize),
) {
    super::poll_interrupt();
    assert!(rows > 0 && depth > 0 && columns > 0);
    assert!((rows - 1) * target_step + columns <= target.len());
    assert!((rows - 1) * row_step + (depth - 1) * column_step < left.len());
    assert!((depth - 1) * right_step + columns <= right.len());
    if rows * columns * depth > SMALL_PRODUCT && size_of::<T>() == size_of::<f64>() {
        let (target, left, right) = (cast_slice_mut(target), cast_slice(left), cast_slice(right));
        let target = ViewMut::from_shape((rows, columns).strides((target_step, 1)), target);
        let left = View::from_shape((rows, depth).strides((row_step, column_step)), left);
        let right = View::from_shape((depth, columns).strides((right_step, 1)), right);
        let checked: &str = "sizes were checked";
        return multiply(
            target.expect(checked),
            update,
            factor,
            left.expect(checked),
            right.expect(checked),
        );
    }
    let keep: f64 = if update == Update::Add { 1.0 } else { 0.0 };
    // SAFETY: the assertions keep every entry within its slice.
    unsafe {
        let left = (left.as_ptr(), [row_step as isize, column_step as isize]);
        let target = (target.as_mut_ptr(), target_step as isize);
        small_kernel(
            [rows, depth, columns],
            target,
            keep,
            factor,
            left,
            (right.as_ptr(), right_step as isize),
        );
    }
}

/// # Safety
/// The pointers and steps must describe matrices of these sizes, `target` apart from the others.
#[inline]
unsafe fn small_kernel<T: Real>(
    sizes @ [n, k, m]: [usize; 3],
    target: (*mut T, isize),
    keep: f64,
    factor: f64,
    left: (*const T, [isize; 2]),
    right: (*const T, isize),
) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx512f") {
        let (factor, is_added) = (T::rounded(factor), keep != 0.0);
        // SAFETY: the processor has the feature, and the matrices are the caller's.
        return unsafe { Product { sizes, target, left, right, factor, is_added }.run() };
    }
    let [keep, factor]: [T; 2] = [keep, factor].map(T::rounded);
    // SAFETY: read column by column these are the transposes, hence the swapped operands.
    unsafe {
        T::plan(sizes).execute_unchecked(
            m, n, k, target.0, 1, target.1, right.0, 1, right.1, left.0, left.1[1], left.1[0],
            keep, factor, false, false,
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::owned;

    #[test]
    fn products_match_ndarray_in_every_layout() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut sizes = vec![(150, 140, 130), (1, 1500, 1500), (1500, 1500, 1), (3, 0, 2)];
        sizes.extend(
            (0..200).map(|_| (random.usize(1..40), random.usize(1..40), random.usize(1..40))),
        );
        for (rows, depth, columns) in sizes {
            let left = Matrix::from_shape_fn((rows, depth), |_| random.f64());
            let right = Matrix::from_shape_fn((depth, columns), |_| random.f64());
            let (left_t, right_t) = (owned(left.t()), owned(right.t()));
            let expected = left.dot(&right);
            for a in [left.view(), left_t.t()] {
                for b in [right.view(), right_t.t()] {
                    let mut result = Matrix::from_elem((rows, columns), f64::NAN);
                    multiply(result.view_mut(), Update::Replace, 3.0, a, b);
                    multiply(result.view_mut(), Update::Add, -2.0, a, b);
                    assert!((&result - &expected).iter().all(|x| x.abs() < 1e-10));
                }
            }
        }
    }
}
