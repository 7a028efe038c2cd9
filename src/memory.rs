//! How much more memory the process may use. Linux grants more than it has and later kills whoever touches it, so an
//! allocation that succeeds proves nothing.

use std::path::Path;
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
    groups.lines().filter_map(|line| left_in_cgroup(root, line)).chain(machine).chain(address_space).min()
}

/// `line` is `ID:CONTROLLERS:PATH`, with no controllers in version 2.
fn left_in_cgroup(root: &Path, line: &str) -> Option<u64> {
    let (controllers, path) = line.split_once(':')?.1.split_once(":/")?;
    let (mount, limit, usage, prefix) = match controllers {
        "" => ("", "memory.max", "memory.current", ""),
        "memory" => ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        _ => return None,
    };
    let left = |group: &Path| {
        let folder = root.join("sys/fs/cgroup").join(mount).join(group);
        let (limit, usage) = (number(&folder.join(limit), "")?, number(&folder.join(usage), "").unwrap_or(0));
        // Cached files count as used, but give way.
        let cached = |list| number(&folder.join("memory.stat"), &format!("{prefix}{list}_file ")).unwrap_or(0);
        Some(limit.saturating_sub(usage.saturating_sub(cached("active") + cached("inactive"))))
    };
    Path::new(path).ancestors().filter_map(left).min()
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
        let first_version = [
            ("sys/fs/cgroup/memory/old/memory.limit_in_bytes", "1000\n"),
            ("sys/fs/cgroup/memory/old/memory.usage_in_bytes", "400\n"),
        ];
        assert_eq!(after(&first_version), Some(600));
    }
}
