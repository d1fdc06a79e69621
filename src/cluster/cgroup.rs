//! The control groups by which containers and batch systems limit a process, in versions 1 and 2.

use std::fs;
use std::path::{Path, PathBuf};

/// The folder of one control group.
pub struct ControlGroup(pub PathBuf);

impl ControlGroup {
    /// This process's groups for `controller`, with all their ancestors, whose limits hold too.
    pub fn all(controller: &str) -> Vec<ControlGroup> {
        let memberships: String = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
        ControlGroup::listed(&memberships, Path::new("/sys/fs/cgroup"), controller)
    }

    fn listed(memberships: &str, mount: &Path, controller: &str) -> Vec<ControlGroup> {
        let mut groups: Vec<ControlGroup> = Vec::new();
        for line in memberships.lines() {
            let [_, names, path] = line.splitn(3, ':').collect::<Vec<&str>>()[..] else { continue };
            if names.is_empty() || names.split(',').any(|name| name == controller) {
                let ancestors = Path::new(path.trim_start_matches('/')).ancestors();
                groups.extend(ancestors.map(|path| ControlGroup(mount.join(names).join(path))));
            }
        }
        groups
    }

    /// The number of cores' worth of time that the group may use, if that is limited.
    pub fn core_quota(&self) -> Option<f64> {
        let pair = |(quota, period): (&str, &str)| quota.parse().ok().zip(period.parse().ok());
        let (quota, period): (u64, u64) = match self.text("cpu.max") {
            Some(text) => pair(text.trim().split_once(' ')?)?,
            None => (self.number("cpu.cfs_quota_us")?, self.number("cpu.cfs_period_us")?),
        };
        (period > 0).then(|| quota as f64 / period as f64)
    }

    /// The bytes left under the group's limit, if it has one. Cached files give way, so they count
    /// as free.
    pub fn free_memory(&self) -> Option<u64> {
        let (limit, usage, prefix) = match self.number("memory.max") {
            Some(limit) => (limit, "memory.current", ""),
            None => (self.number("memory.limit_in_bytes")?, "memory.usage_in_bytes", "total_"),
        };
        let statistics: String = self.text("memory.stat").unwrap_or_default();
        let cached = |list: &str| field(&statistics, &format!("{prefix}{list}_file")).unwrap_or(0);
        let used: u64 = self.number(usage).unwrap_or(0);
        Some(limit.saturating_sub(used.saturating_sub(cached("active") + cached("inactive"))))
    }

    fn text(&self, file: &str) -> Option<String> {
        fs::read_to_string(self.0.join(file)).ok()
    }

    /// `None` also for "max" and -1, which stand for no limit.
    fn number(&self, file: &str) -> Option<u64> {
        self.text(file)?.trim().parse().ok()
    }
}

/// The number after `name` in a kernel's table of one name and value to a line.
pub fn field(table: &str, name: &str) -> Option<u64> {
    table.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        words.next().filter(|&word| word == name).and(words.next())?.parse().ok()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn limits_are_found_in_ancestors_in_both_versions() {
        let mount = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("job/task/cpu.max", "max 100000\n"),
            ("job/task/memory.max", "max\n"),
            ("job/cpu.max", "250000 100000\n"),
            ("job/memory.max", "1000\n"),
            ("job/memory.current", "700\n"),
            ("job/memory.stat", "anon 400\ninactive_file 200\nactive_file 100\n"),
            ("cpu,cpuacct/job/cpu.cfs_quota_us", "-1\n"),
            ("cpu,cpuacct/cpu.cfs_quota_us", "250000\n"),
            ("cpu,cpuacct/cpu.cfs_period_us", "100000\n"),
            ("memory/job/memory.limit_in_bytes", "1000\n"),
            ("memory/job/memory.usage_in_bytes", "700\n"),
            ("memory/job/memory.stat", "inactive_file 1\ntotal_inactive_file 300\n"),
        ] {
            let path = mount.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        for memberships in ["0::/job/task\n", "4:memory:/job/task\n2:cpu,cpuacct:/job\n"] {
            let groups = |controller| ControlGroup::listed(memberships, mount.path(), controller);
            let quotas: Vec<_> =
                groups("cpu").iter().filter_map(ControlGroup::core_quota).collect();
            let free: Vec<_> =
                groups("memory").iter().filter_map(ControlGroup::free_memory).collect();
            assert_eq!((quotas, free), (vec![2.5], vec![600]));
        }
    }
}
