//! The program's allocator, and its start under a limit on address space (`ulimit -v` or `-d`).

use std::alloc::{GlobalAlloc, Layout};

use mimalloc::MiMalloc;

/// A sweep makes millions of small matrices, which mimalloc serves faster than glibc does.
/// Where it has no more to give, the process ends with a message instead of an abort.
pub struct Allocator;

// SAFETY: every call is passed on unchanged.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { MiMalloc.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { MiMalloc.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        granted(unsafe { MiMalloc.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { MiMalloc.dealloc(block, layout) }
    }
}

#[inline]
fn granted(block: *mut u8) -> *mut u8 {
    const MESSAGE: &str = "error: the system refuses more memory (see `ulimit -v` and `ulimit -d`); \
                           the last checkpoint is kept\n";
    if block.is_null() {
        // SAFETY: the text is that long, and neither call allocates.
        unsafe {
            libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
            libc::_exit(1);
        }
    }
    block
}

/// Libraries reserve far more address space than they use, and OpenBLAS does so for every core as
/// it is loaded. Only variables stop them, so the program runs itself again with those set.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod restart {
    use std::ffi::{CStr, c_char, c_int};

    type Texts = *const *const c_char;

    /// The first also marks a process that has been restarted.
    const SETTINGS: [&CStr; 5] = [
        c"PARABOLT_ADDRESS_SPACE=limited",
        c"OPENBLAS_NUM_THREADS=1",
        c"OMP_NUM_THREADS=1",
        c"MALLOC_ARENA_MAX=1",
        c"MIMALLOC_ARENA_RESERVE=32MiB",
    ];

    /// glibc calls this before any library's constructor, with the arguments of a C `main`.
    #[used]
    #[unsafe(link_section = ".preinit_array")]
    static BEFORE_LIBRARIES: unsafe extern "C" fn(c_int, Texts, Texts) = restart_if_limited;

    unsafe extern "C" fn restart_if_limited(_count: c_int, arguments: Texts, environment: Texts) {
        if ![libc::RLIMIT_AS, libc::RLIMIT_DATA].into_iter().any(is_limited) {
            return;
        }
        // SAFETY: both lists hold C strings and end with a null pointer, as does the new one.
        // Neither Rust's runtime nor its allocator is ready yet, and neither is used.
        unsafe {
            let inherited = (0..).map(|k| *environment.add(k)).take_while(|text| !text.is_null());
            if inherited.clone().any(|text| CStr::from_ptr(text) == SETTINGS[0]) {
                return;
            }
            let length: usize = SETTINGS.len() + inherited.clone().count() + 1;
            let changed: *mut *const c_char = libc::calloc(length, size_of::<Texts>()).cast();
            if !changed.is_null() {
                let texts = SETTINGS.map(CStr::as_ptr).into_iter();
                let kept = inherited.filter(|&text| !is_replaced(CStr::from_ptr(text)));
                texts.chain(kept).enumerate().for_each(|(k, text)| *changed.add(k) = text);
                libc::execve(libc::getauxval(libc::AT_EXECFN) as *const c_char, arguments, changed);
            }
        }
    }

    fn is_replaced(variable: &CStr) -> bool {
        fn name(text: &CStr) -> Option<&[u8]> {
            text.to_bytes().split(|&byte| byte == b'=').next()
        }
        SETTINGS.iter().any(|setting| name(setting) == name(variable))
    }

    fn is_limited(resource: libc::__rlimit_resource_t) -> bool {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
        // SAFETY: the call only writes into `limit`.
        unsafe { libc::getrlimit(resource, &mut limit) };
        limit.rlim_cur != libc::RLIM_INFINITY
    }
}
