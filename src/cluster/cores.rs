//! Dividing a node's cores among its ranks.

use std::ffi::OsString;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::cgroup::ControlGroup;

/// The processors that one rank may use.
#[derive(Clone, Serialize, Deserialize)]
pub struct Allowance {
    /// Those that it may run on, rising.
    cores: Vec<usize>,
    /// Its control groups that limit processor time, each with its quota in cores.
    quotas: Vec<(OsString, f64)>,
}

impl Allowance {
    pub fn of_this_process() -> Allowance {
        let quota = |group: ControlGroup| group.core_quota().map(|cores| (group.0.into(), cores));
        let count = || std::thread::available_parallelism().map_or(1, usize::from);
        Allowance {
            cores: affinity().unwrap_or_else(|| (0..count()).collect()),
            quotas: ControlGroup::all("cpu").into_iter().filter_map(quota).collect(),
        }
    }
}

/// The threads for one `rank` of a node: each core and each quota is divided evenly among the
/// ranks that may use it.
pub fn thread_share(ranks: &[Allowance], rank: usize) -> usize {
    let on_core =
        |core| ranks.iter().filter(|other| other.cores.binary_search(core).is_ok()).count();
    let in_group = |quota| ranks.iter().filter(|other| other.quotas.contains(quota)).count();
    let cores: f64 = ranks[rank].cores.iter().map(|core| 1.0 / on_core(core) as f64).sum();
    let quotas = ranks[rank].quotas.iter().map(|quota| quota.1 / in_group(quota) as f64);
    // The margin keeps six thirds from rounding down to one.
    ((quotas.fold(cores, f64::min) + 1e-6) as usize).max(1)
}

/// What kind of processor this rank runs on. The libraries choose their kernels by that, and so
/// their rounding.
pub fn processor_kind() -> Vec<String> {
    let Ok(file) = File::open("/proc/cpuinfo") else { return Vec::new() };
    let first =
        BufReader::new(file).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let keys =
        ["vendor_id", "cpu family", "model", "flags", "CPU implementer", "CPU part", "Features"];
    first.filter(|line| keys.iter().any(|key| line.starts_with(key))).collect()
}

/// The processor time that all threads of this process have used.
pub fn processor_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only writes into `time`.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

#[cfg(target_os = "linux")]
fn affinity() -> Option<Vec<usize>> {
    const WORD: usize = libc::c_ulong::BITS as usize;
    // Linux's largest number of processors; a `cpu_set_t` holds only 1024.
    const CORES: usize = 8192;
    let mut mask: [libc::c_ulong; CORES / WORD] = [0; CORES / WORD];
    // SAFETY: the call writes at most the given size into `mask`.
    let status = unsafe { libc::sched_getaffinity(0, CORES / 8, mask.as_mut_ptr().cast()) };
    let allowed = |core: &usize| (mask[core / WORD] >> (core % WORD)) & 1 == 1;
    (status == 0).then(|| (0..CORES).filter(allowed).collect())
}

#[cfg(not(target_os = "linux"))]
fn affinity() -> Option<Vec<usize>> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shares(bindings: &[std::ops::Range<usize>], quota: Option<f64>) -> Vec<usize> {
        let quotas: Vec<_> = quota.map(|cores| ("job".into(), cores)).into_iter().collect();
        let allowance = |cores| Allowance { cores: Vec::from_iter(cores), quotas: quotas.clone() };
        let ranks: Vec<_> = bindings.iter().cloned().map(allowance).collect();
        (0..ranks.len()).map(|rank| thread_share(&ranks, rank)).collect()
    }

    #[test]
    fn cores_are_shared_under_every_binding() {
        assert_eq!(shares(&[0..4, 4..6], None), [4, 2]);
        assert_eq!(shares(&[0..6, 0..6, 0..6], None), [2, 2, 2]);
        assert_eq!(shares(&[0..8, 8..16, 0..8], None), [4, 8, 4]);
        assert_eq!(shares(&[0..2, 0..2, 0..2], None), [1, 1, 1]);
        assert_eq!(shares(&[0..64, 0..64], Some(6.5)), [3, 3]);
        assert_eq!(shares(&[0..32, 32..64], Some(0.5)), [1, 1]);
    }
}
