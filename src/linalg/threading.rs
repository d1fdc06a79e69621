//! Keeps BLAS on the calling thread, since rayon already uses the cores.
//!
//! Any BLAS but OpenBLAS is linked in its sequential form, or held to one thread by its own
//! variables.

use std::ffi::{CStr, c_int, c_void};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The address space that OpenBLAS maps for each concurrent call.
const BUFFER_BYTES: u64 = if cfg!(openblas) { 129 << 20 } else { 0 };

/// The buffers that are known to be mapped. OpenBLAS keeps them for the life of the process.
static BUFFERS: AtomicUsize = AtomicUsize::new(0);

#[cfg(openblas)]
unsafe extern "C" {
    safe fn openblas_set_num_threads(threads: c_int);
    safe fn openblas_get_parallel() -> c_int;
}

/// Restricts OpenBLAS to one thread a call.
pub fn limit_blas_threads() {
    use_one_openmp_thread();
    #[cfg(openblas)]
    openblas_set_num_threads(1);
}

/// Whether this is OpenBLAS's serial build, which gives wrong products when calls overlap.
pub fn is_serial_blas() -> bool {
    #[cfg(openblas)]
    return openblas_get_parallel() == 0;
    #[cfg(not(openblas))]
    false
}

/// Makes a call to BLAS or LAPACK. Under a serial build, the calls of a host program's several runs
/// take turns.
#[inline]
pub(super) fn in_turn(call: impl FnOnce()) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = is_serial_blas().then(|| TURN.lock());
    call()
}

/// A BLAS on OpenMP follows a limit that each calling thread has for itself.
pub fn use_one_openmp_thread() {
    // SAFETY: this is the function's signature in the OpenMP standard.
    if let Some(set) = unsafe { loaded::<extern "C" fn(c_int)>(c"omp_set_num_threads") } {
        set(1);
    }
}

/// The address space that BLAS has yet to map to serve `callers` threads at once.
pub fn unmapped_blas_bytes(callers: usize) -> u64 {
    BUFFER_BYTES * callers.saturating_sub(BUFFERS.load(Relaxed)) as u64
}

/// Maps that space now, while it is known to be free: OpenBLAS retries for ever if it is refused.
pub fn map_blas_buffers(callers: usize) {
    // SAFETY: this is the signature in OpenBLAS's `common.h`.
    let take = unsafe { loaded::<extern "C" fn(c_int) -> *mut c_void>(c"blas_memory_alloc") };
    // SAFETY: so is this.
    let give_back = unsafe { loaded::<extern "C" fn(*mut c_void)>(c"blas_memory_free") };
    if let (Some(take), Some(give_back)) = (take, give_back)
        && BUFFERS.fetch_max(callers, Relaxed) < callers
    {
        let buffers: Vec<*mut c_void> = (0..callers).map(|_| take(0)).collect();
        buffers.into_iter().for_each(|buffer| give_back(buffer));
    }
}

/// The function of this name, if a loaded library has one.
///
/// # Safety
/// `Function` must be the type of a pointer to it.
unsafe fn loaded<Function>(name: &CStr) -> Option<Function> {
    // SAFETY: the name ends with a zero, and the caller vouches for the type.
    unsafe {
        let address: *mut c_void = libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr());
        (!address.is_null()).then(|| std::mem::transmute_copy(&address))
    }
}
