//! The cache, and compilers that misbehave.

#![cfg(unix)]

use super::super::cache::{Cache, digest};
use super::super::units::{MOST_STATEMENTS, units};
use super::{Build, Source, Toolchain, Writer, finish};
use crate::kernel::{Kernel, Opcode};
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};
use tempfile::tempdir;

fn kernel(size: usize, has_loop: bool) -> Kernel {
    let mut writer = Writer::default();
    let [count] = writer.params();
    (0..size).for_each(|_| _ = writer.compute(Opcode::Move, &[count.into()]));
    if has_loop {
        writer.each(count, false, |_, _| {});
    }
    writer.0
}

fn toolchain(cache: &Path) -> Toolchain {
    Toolchain { cache: Some(cache.into()), ..Toolchain::from_environment() }
}

fn build(size: usize, toolchain: &Toolchain) -> Build {
    Build::new(Source::new(&[kernel(size, true)], &[0]).unwrap(), toolchain.clone()).unwrap()
}

/// A compiler that is a shell script.
fn scripted(directory: &Path, script: &str) -> Toolchain {
    fs::write(directory.join("cc"), script).unwrap();
    Toolchain { compiler: format!("sh {}/cc", directory.display()), ..toolchain(&directory.join("cache")) }
}

fn contents(directory: &Path) -> Vec<PathBuf> {
    fs::read_dir(directory).unwrap().map(|item| item.unwrap().path()).collect()
}

#[test]
fn a_library_is_found_again_by_its_source_and_compiler() {
    let home = tempdir().unwrap();
    let (cache, toolchain) = (home.path().join("a/b"), toolchain(&home.path().join("a/b")));
    assert!(build(1, &toolchain).cached().is_none());
    finish(&mut build(1, &toolchain)).unwrap();
    assert_eq!((contents(&cache).len(), fs::metadata(&cache).unwrap().permissions().mode() & 0o777), (1, 0o700));
    assert!(build(1, &toolchain).cached().is_some());
    assert!(build(2, &toolchain).cached().is_none());
    assert!(build(1, &Toolchain { compiler: format!("{} -g", toolchain.compiler), ..toolchain }).cached().is_none());
}

#[test]
fn a_damaged_entry_is_not_loaded_but_rebuilt() {
    let cache = tempdir().unwrap();
    let toolchain = toolchain(cache.path());
    finish(&mut build(1, &toolchain)).unwrap();
    let entry = contents(cache.path()).remove(0);
    let whole = fs::read(&entry).unwrap();
    let mut flipped = whole.clone();
    flipped[whole.len() / 2] ^= 1;
    for damaged in [&whole[..0], &whole[..whole.len() / 2], &flipped] {
        fs::write(&entry, damaged).unwrap();
        assert!(build(1, &toolchain).cached().is_none());
    }
    finish(&mut build(1, &toolchain)).unwrap();
    assert!(build(1, &toolchain).cached().is_some());
}

#[test]
fn two_builds_of_one_source_at_once_leave_one_entry() {
    let cache = tempdir().unwrap();
    let toolchain = toolchain(cache.path());
    std::thread::scope(|scope| (0..2).for_each(|_| _ = scope.spawn(|| finish(&mut build(1, &toolchain)).unwrap())));
    assert_eq!(contents(cache.path()).len(), 1);
    assert!(build(1, &toolchain).cached().is_some());
}

#[test]
fn a_cache_that_is_unwritable_or_open_to_others_is_not_used() {
    let home = tempdir().unwrap();
    fs::write(home.path().join("file"), "").unwrap();
    finish(&mut build(1, &toolchain(&home.path().join("file/cache")))).unwrap();
    fs::set_permissions(home.path(), Permissions::from_mode(0o777)).unwrap();
    finish(&mut build(1, &toolchain(home.path()))).unwrap();
    assert_eq!(contents(home.path()), [home.path().join("file")]);
}

#[test]
fn the_least_recently_used_entries_make_room() {
    let directory = tempdir().unwrap();
    let mut cache = Cache::open(Some(directory.path())).unwrap();
    cache.most_bytes = 2500;
    fs::write(directory.path().join("notes.txt"), [0; 5000]).unwrap();
    let keys = [b"a", b"b", b"c"].map(|name| digest([&name[..]]));
    keys[..2].iter().for_each(|key| cache.put(key, &[0; 1000]).unwrap());
    for path in contents(directory.path()).iter().filter(|path| path.is_file()) {
        fs::File::open(path).unwrap().set_modified(SystemTime::now() - Duration::from_secs(60)).unwrap();
    }
    cache.get(&keys[0]).unwrap();
    cache.put(&keys[2], &[0; 1000]).unwrap();
    assert_eq!(keys.map(|key| cache.get(&key).is_some()), [true, false, true]);
    assert!(directory.path().join("notes.txt").exists());
}

#[test]
fn a_compiler_that_fails_is_explained() {
    let home = tempdir().unwrap();
    let missing = Toolchain { compiler: "no-such-cc -O".into(), ..toolchain(home.path()) };
    let why = Build::new(Source::new(&[kernel(1, true)], &[0]).unwrap(), missing).err().unwrap();
    assert_eq!(why, "there is no C compiler `no-such-cc`");
    for (script, words) in [
        ("echo out of cheese >&2; exit 3", "failed (exit status: 3)\n  out of cheese"),
        ("kill -s KILL 0", "was killed"),
        ("cc \"$@\" -ffast-math", "fast math"),
        ("true", "made no library"),
        ("for last; do :; done; echo junk > $last", "made no usable library"),
        ("sleep 60", "took more than 300ms"),
    ] {
        let limit = if script.starts_with("sleep") { Duration::from_millis(300) } else { Duration::from_secs(60) };
        let why =
            finish(&mut build(1, &Toolchain { time_limit: limit, ..scripted(home.path(), script) })).err().unwrap();
        assert!(why.contains(words), "{why}");
        assert!(contents(&home.path().join("cache")).is_empty());
    }
}

#[test]
fn a_dropped_build_leaves_no_process_of_the_compiler() {
    let home = tempdir().unwrap();
    let pipe = home.path().join("pipe");
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let mut build = build(1, &scripted(home.path(), &format!("trap '' TERM; sleep 50 > {} & wait", pipe.display())));
    assert!(build.advance().unwrap().is_none());
    // The pipe opens when the compiler's own child has started, and ends when that has gone.
    let (mut pipe, opened) = (fs::File::open(pipe).unwrap(), Instant::now());
    drop(build);
    std::io::copy(&mut pipe, &mut std::io::sink()).unwrap();
    assert!(opened.elapsed() < Duration::from_secs(45), "the child ran to its end");
    assert!(contents(&home.path().join("cache")).is_empty());
}

#[test]
fn huge_kernels_are_left_out() {
    let huge = MOST_STATEMENTS + 1;
    assert_eq!(units(&[kernel(huge, true), kernel(9, true), kernel(9, false)]), Ok(vec![vec![1, 2]]));
    assert_eq!(units(&[kernel(5000, false), kernel(9, true)]), Ok(vec![vec![1]]));
    assert_eq!(units(&[kernel(5000, false)]), Ok(vec![vec![0]]));
    assert_eq!(units(&[kernel(5000, false), kernel(5000, true)]), Ok(vec![vec![0], vec![1]]));
    let mixed = [100, 900, 100, 100, 9].map(|size| kernel(size, true));
    assert_eq!(units(&mixed), Ok(vec![vec![0, 2, 3], vec![1, 4]]));
    for has_loop in [false, true] {
        assert!(units(&[kernel(huge, has_loop), kernel(9, false)]).unwrap_err().contains("at most 20000"));
    }
}
