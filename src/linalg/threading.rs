//! Keeps BLAS on the calling thread, since rayon already uses the cores.

use super::LinalgError;

/// Restricts OpenBLAS to one thread a call, and refuses a build that `callers` threads cannot share.
#[cfg(openblas)]
pub fn use_one_blas_thread(callers: usize) -> Result<(), LinalgError> {
    unsafe extern "C" {
        safe fn openblas_set_num_threads(threads: std::ffi::c_int);
        safe fn openblas_get_parallel() -> std::ffi::c_int;
    }
    openblas_set_num_threads(1);
    if callers > 1 && openblas_get_parallel() == 0 {
        return Err(LinalgError::SerialBlas);
    }
    Ok(())
}

/// Another BLAS is linked in its sequential form, or held to one thread by its own variables.
#[cfg(not(openblas))]
pub fn use_one_blas_thread(_callers: usize) -> Result<(), LinalgError> {
    Ok(())
}
