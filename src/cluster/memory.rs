//! How much memory this process uses, and how much more the node can give.

use super::cgroup::{Group, field};

/// The largest resident size of this process so far, in bytes.
pub fn peak_memory() -> u64 {
    // `getrusage` comes second because it also counts the process that started this one.
    kernel_bytes("/proc/self/status", "VmHWM:").unwrap_or_else(|| {
        // SAFETY: all zeros are a valid `rusage`, and the call only writes into it.
        let usage: libc::rusage = unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            libc::getrusage(libc::RUSAGE_SELF, &mut usage);
            usage
        };
        usage.ru_maxrss as u64 * if cfg!(target_os = "macos") { 1 } else { 1024 }
    })
}

/// The resident size of this process in bytes, or its peak where the system tells no more.
pub fn resident_memory() -> u64 {
    kernel_bytes("/proc/self/status", "VmRSS:").unwrap_or_else(peak_memory)
}

/// The bytes that all ranks on this node together can still take, within the limits of the
/// container or batch job. `None` where the system doesn't say.
pub fn available_memory() -> Option<u64> {
    let groups: Vec<Group> = Group::all("memory");
    let node: Option<u64> = kernel_bytes("/proc/meminfo", "MemAvailable:");
    groups.iter().filter_map(Group::free_memory).chain(node).min()
}

fn kernel_bytes(file: &str, name: &str) -> Option<u64> {
    Some(1024 * field(&std::fs::read_to_string(file).ok()?, name)?)
}
