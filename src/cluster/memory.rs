//! How much memory this process uses, and how much more the node can give.

use super::ClusterError;
use super::cgroup::{ControlGroup, field};

/// A limit on what this process may map, whether it uses it or not.
#[derive(Clone, Copy)]
pub struct AddressSpace {
    /// The shell's command that sets it.
    pub command: &'static str,
    /// The limit, and what is left under it, in bytes.
    pub limit: u64,
    pub room: u64,
}

impl AddressSpace {
    /// The limit that leaves the least room, if there is any limit.
    pub fn limited() -> Option<AddressSpace> {
        let kinds = [
            (libc::RLIMIT_AS, "VmSize:", "ulimit -v"),
            (libc::RLIMIT_DATA, "VmData:", "ulimit -d"),
        ];
        let space = |(resource, name, command)| {
            let mut limits = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
            // SAFETY: the call only writes into `limits`.
            unsafe { libc::getrlimit(resource, &mut limits) };
            let limit: u64 = Some(limits.rlim_cur).filter(|&limit| limit != libc::RLIM_INFINITY)?;
            let room: u64 = limit.saturating_sub(kernel_bytes("/proc/self/status", name)?);
            Some(AddressSpace { command, limit, room })
        };
        kinds.into_iter().filter_map(space).min_by_key(|space| space.room)
    }

    /// Refuses unless there is room for `bytes`, which this many threads need.
    pub fn require(self, bytes: u64, threads: usize) -> Result<(), ClusterError> {
        let AddressSpace { command, limit, room } = self;
        let (kilobytes, needed) = (limit >> 10, (limit - room + bytes) >> 10);
        (bytes <= room).then_some(()).ok_or(ClusterError::AddressSpace {
            command,
            kilobytes,
            needed,
            threads,
        })
    }

    /// Whether so little is left that work must stop before an allocation fails.
    pub fn is_nearly_full(self) -> bool {
        self.room < self.limit / 10
    }
}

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
    let groups: Vec<ControlGroup> = ControlGroup::all("memory");
    let node: Option<u64> = kernel_bytes("/proc/meminfo", "MemAvailable:");
    groups.iter().filter_map(ControlGroup::free_memory).chain(node).min()
}

fn kernel_bytes(file: &str, name: &str) -> Option<u64> {
    Some(1024 * field(&std::fs::read_to_string(file).ok()?, name)?)
}
