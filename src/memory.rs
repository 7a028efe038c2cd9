//! How much more memory the process may use. Linux grants more than it has and later kills whoever touches it, so an
//! allocation that succeeds proves nothing.

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// The system is asked once for this many bytes of requests, so it must have as many to spare.
const STEP: usize = 32 << 20;

/// Whether the process can fill `bytes` more. Small requests count too, as they add up.
pub fn has_room(bytes: usize) -> bool {
    static UNASKED: AtomicUsize = AtomicUsize::new(0);
    if bytes < STEP && UNASKED.fetch_add(bytes, Relaxed) + bytes < STEP {
        return true;
    }
    UNASKED.store(0, Relaxed);
    available(Path::new("/")).is_none_or(|available| bytes.saturating_add(STEP) as u64 <= available)
}

/// Makes room for `more` items, unless memory has run out.
#[must_use]
pub fn reserve<T>(items: &mut Vec<T>, more: usize) -> bool {
    more <= items.capacity() - items.len()
        || (has_room(more.saturating_mul(size_of::<T>())) && items.try_reserve_exact(more).is_ok())
}

/// The least that the machine, the address space and each enclosing cgroup leave, where the system tells.
fn available(root: &Path) -> Option<u64> {
    let proc = |file: &str, key| number(&root.join("proc").join(file), key);
    let swap = proc("meminfo", "SwapFree:").unwrap_or(0);
    let machine = proc("meminfo", "MemAvailable:").map(|kilobytes| (kilobytes + swap) << 10);
    let address_space = proc("self/limits", "Max address space")
        .and_then(|limit| Some(limit.saturating_sub(proc("self/status", "VmSize:")? << 10)));
    let groups = std::fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    let mounts = std::fs::read_to_string(root.join("proc/self/mountinfo")).unwrap_or_default();
    groups.lines().filter_map(|line| left_in_cgroup(root, &mounts, line)).chain(machine).chain(address_space).min()
}

/// `line` is `ID:CONTROLLERS:PATH`, with no controllers in version 2.
fn left_in_cgroup(root: &Path, mounts: &str, line: &str) -> Option<u64> {
    let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
    // Past `memory.high` a process is not killed, but slowed almost to a halt.
    let (limits, usage, prefix): (&[&str], _, _) = match controllers {
        "" => (&["memory.max", "memory.high"], "memory.current", ""),
        _ if has_memory(controllers) => (&["memory.limit_in_bytes"], "memory.usage_in_bytes", "total_"),
        _ => return None,
    };
    let usual = || Some((Path::new("/sys/fs/cgroup").join(controllers), Path::new(path).strip_prefix("/").ok()?));
    let (mount, path) = mounts.lines().find_map(|mount| locate(mount, controllers, path)).or_else(usual)?;
    let left = |group: &Path| {
        let folder = root.join(mount.strip_prefix("/").ok()?).join(group);
        let limit = limits.iter().filter_map(|limit| number(&folder.join(limit), "")).min()?;
        let usage = number(&folder.join(usage), "").unwrap_or(0);
        // Cached files count as used, but give way.
        let cached = |list| number(&folder.join("memory.stat"), &format!("{prefix}{list}_file ")).unwrap_or(0);
        Some(limit.saturating_sub(usage.saturating_sub(cached("active") + cached("inactive"))))
    };
    path.ancestors().filter_map(left).min()
}

/// Where a cgroup's hierarchy is mounted and its path below there, if this line of `mountinfo` shows it.
fn locate<'p>(line: &str, controllers: &str, path: &'p str) -> Option<(PathBuf, &'p Path)> {
    let (mount, file_system) = line.split_once(" - ")?;
    let is_it = match file_system.split(' ').collect::<Vec<_>>()[..] {
        ["cgroup2", ..] => controllers.is_empty(),
        ["cgroup", _, options] => !controllers.is_empty() && has_memory(options),
        _ => false,
    };
    let [_, _, _, top, point, ..] = mount.split(' ').collect::<Vec<_>>()[..] else { return None };
    is_it.then_some((point.into(), Path::new(path).strip_prefix(top).ok()?))
}

/// Several controllers of version 1 may share a hierarchy.
fn has_memory(list: &str) -> bool {
    list.split(',').any(|item| item == "memory")
}

/// The number after `key` on the first line that starts with it. A word such as `max` is none.
fn number(file: &Path, key: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::available;

    #[test]
    fn the_tightest_limit_counts() {
        let root = tempfile::tempdir().unwrap();
        let after = |files: &[(&str, &str)]| {
            for (name, text) in files {
                let path = root.path().join(name);
                std::fs::create_dir_all(path.parent().unwrap()).unwrap();
                std::fs::write(path, text).unwrap();
            }
            available(root.path())
        };
        assert_eq!(after(&[]), None);
        assert_eq!(after(&[("proc/meminfo", "MemFree: 1 kB\nMemAvailable: 90 kB\nSwapFree: 10 kB\n")]), Some(102_400));
        let limits = [("proc/self/limits", "Max address space 9024 unlimited"), ("proc/self/status", "VmSize: 1 kB")];
        assert_eq!(after(&limits), Some(8000));
        let second_version = [
            ("proc/self/cgroup", "4:memory:/old\n3:cpu:/\n0::/job/step\n"),
            ("sys/fs/cgroup/job/step/memory.max", "max\n"),
            ("sys/fs/cgroup/job/memory.max", "5000\n"),
            ("sys/fs/cgroup/job/memory.current", "3000\n"),
            ("sys/fs/cgroup/job/memory.stat", "inactive_file 200\nactive_file 100\n"),
        ];
        assert_eq!(after(&second_version), Some(2300));
        assert_eq!(after(&[("sys/fs/cgroup/job/memory.high", "4000\n")]), Some(1300));
        let first_version = [
            ("sys/fs/cgroup/memory/old/memory.limit_in_bytes", "1000\n"),
            ("sys/fs/cgroup/memory/old/memory.usage_in_bytes", "400\n"),
        ];
        assert_eq!(after(&first_version), Some(600));
        let joint = [
            ("proc/self/cgroup", "4:cpu,memory:/box/a\n"),
            ("sys/fs/cgroup/cpu,memory/box/memory.limit_in_bytes", "500"),
        ];
        assert_eq!(after(&joint), Some(500));
        let elsewhere = [
            ("proc/self/mountinfo", "7 1 0:9 /box /groups rw shared:2 - cgroup cgroup rw,cpu,memory\n"),
            ("groups/a/memory.limit_in_bytes", "300"),
        ];
        assert_eq!(after(&elsewhere), Some(300));
    }
}
