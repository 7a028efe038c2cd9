//! Compiled libraries, kept from one process to the next.
//!
//! An entry is a library followed by a checksum of it and its key. It is written under another name and renamed, so a
//! reader sees all of it or none, and two writers leave one or the other's.

use sha2::{Digest, Sha256};
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use tempfile::TempDir;

/// The least recently used entries go, when all together take more.
const MOST_BYTES: u64 = 64 << 20;
/// A scratch directory of this age was left by a process that died.
const ABANDONED: Duration = Duration::from_secs(24 * 3600);
const SCRATCH: &str = "zipgrad-build-";
const EXTENSION: &str = "kernels";

pub type Key = [u8; 32];

pub fn digest<'p>(parts: impl IntoIterator<Item = &'p [u8]>) -> Key {
    let add = |hash: Sha256, part: &[u8]| hash.chain_update(part.len().to_le_bytes()).chain_update(part);
    parts.into_iter().fold(Sha256::new(), add).finalize().into()
}

/// The cache, as one build sees it.
pub struct Cache {
    /// None if it cannot be written, or if another user could write it.
    directory: Option<PathBuf>,
    /// For this build alone. Libraries are loaded from here, so that nothing changes one between check and use.
    pub scratch: TempDir,
    pub most_bytes: u64,
}

impl Cache {
    pub fn open(directory: Option<&Path>) -> io::Result<Self> {
        let within = |directory: &Path| {
            let directory = std::path::absolute(directory)?;
            private::create_directory(&directory)?;
            let scratch = scratch_in(&directory)?;
            private::verify(&directory, scratch.path())?;
            io::Result::Ok((Some(directory), scratch))
        };
        let opened = directory.map(within).and_then(|opened| {
            opened.inspect_err(|error| tracing::info!("compiled kernels will not be cached: {error}")).ok()
        });
        let (directory, scratch) = opened.map_or_else(|| scratch_in(&std::env::temp_dir()).map(|s| (None, s)), Ok)?;
        Ok(Self { directory, scratch, most_bytes: MOST_BYTES })
    }

    fn entry(&self, key: &Key) -> Option<PathBuf> {
        let name: String = key[..16].iter().map(|byte| format!("{byte:02x}")).collect();
        Some(self.directory.as_ref()?.join(name).with_extension(EXTENSION))
    }

    /// The library with this key, unless it is missing or damaged.
    pub fn get(&self, key: &Key) -> Option<Vec<u8>> {
        let entry = self.entry(key)?;
        let mut library = fs::read(&entry).ok()?;
        let checksum = library.split_off(library.len().checked_sub(size_of::<Key>())?);
        // Its age says when it was last used. Failing that, it merely goes sooner.
        let _ = File::open(&entry).and_then(|file| file.set_modified(SystemTime::now()));
        (checksum == digest([key, &library[..]])).then_some(library)
    }

    pub fn put(&self, key: &Key, library: &[u8]) -> io::Result<()> {
        let (Some(directory), Some(entry)) = (&self.directory, self.entry(key)) else { return Ok(()) };
        let mut draft = tempfile::NamedTempFile::new_in(&self.scratch)?;
        io::Write::write_all(&mut draft, &[library, &digest([key, library])].concat())?;
        draft.persist(entry)?;
        self.trim(directory)
    }

    /// Touches only what it has named itself. Another process may be trimming too, so a failure to remove is none.
    fn trim(&self, directory: &Path) -> io::Result<()> {
        let mut entries = Vec::new();
        for item in fs::read_dir(directory)?.flatten() {
            let Ok((modified, bytes)) = item.metadata().and_then(|data| Ok((data.modified()?, data.len()))) else {
                continue;
            };
            if item.path().extension().is_some_and(|extension| extension == EXTENSION) {
                entries.push((modified, bytes, item.path()));
            } else if item.file_name().to_string_lossy().starts_with(SCRATCH)
                && modified.elapsed().is_ok_and(|age| age > ABANDONED)
            {
                let _ = fs::remove_dir_all(item.path());
            }
        }
        entries.sort();
        let mut total = 0;
        for (_, bytes, path) in entries.into_iter().rev() {
            total += bytes;
            if total > self.most_bytes {
                let _ = fs::remove_file(path);
            }
        }
        Ok(())
    }
}

fn scratch_in(directory: &Path) -> io::Result<TempDir> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    builder.prefix(SCRATCH).tempdir_in(directory)
}

#[cfg(unix)]
mod private {
    use std::os::unix::fs::{DirBuilderExt, MetadataExt};
    use std::path::Path;
    use std::{fs, io};

    pub fn create_directory(path: &Path) -> io::Result<()> {
        fs::DirBuilder::new().recursive(true).mode(0o700).create(path)
    }

    /// Whoever can write the directory can run code in this process. `ours` is a file that this process has made.
    pub fn verify(directory: &Path, ours: &Path) -> io::Result<()> {
        let (found, user) = (fs::metadata(directory)?, fs::metadata(ours)?.uid());
        if found.uid() != user || found.mode() & 0o022 != 0 {
            return Err(io::Error::other(format!("other users can write {}", directory.display())));
        }
        Ok(())
    }
}

#[cfg(not(unix))]
mod private {
    use std::io;
    use std::path::Path;

    pub fn create_directory(_: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn verify(_: &Path, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
