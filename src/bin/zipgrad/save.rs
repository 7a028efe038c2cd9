//! `-o`: results in a file, whole or not at all.

use super::Failure;
use super::flags::has_extension;
use super::output::{Item, Results, write_json};
use std::io::{self, BufWriter, Seek, Write};
use std::path::Path;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};
use zipgrad::Value;

pub fn results(path: &Path, results: &Results) -> Result<(), Failure> {
    atomically(path, |out| if has_extension(path, "npz") { write_npz(out, results) } else { write_json(out, results) })
}

/// Writes beside `path` and renames, so that a failure leaves what was there before.
pub fn atomically(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<&std::fs::File>) -> io::Result<()>,
) -> Result<(), Failure> {
    super::timeout::disarm();
    let attempt = || {
        // Renaming onto a link would replace the link, and not the file that it names.
        let target = path.canonicalize().unwrap_or_else(|_| path.into());
        let existing = target.metadata().ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            return Err(io::Error::other("it is not a regular file"));
        }
        let create = |path: &Path| std::fs::File::create_new(path);
        let folder = target.parent().unwrap_or(Path::new(""));
        let draft = tempfile::Builder::new().prefix(".zipgrad").make_in(folder, create)?;
        if let Some(existing) = existing {
            draft.as_file().set_permissions(existing.permissions())?;
        }
        let mut out = BufWriter::with_capacity(1 << 16, draft.as_file());
        write(&mut out)?;
        out.into_inner()?.sync_all()?;
        Ok(draft.persist(target).map(drop)?)
    };
    attempt().map_err(|error: io::Error| format!("cannot write {}: {error}", path.display()).into())
}

/// An array for each leaf, named by its path: `gradient.w`, `value.0`.
fn write_npz(out: impl Write + Seek, results: &Results) -> io::Result<()> {
    let mut archive = ZipWriter::new(out);
    add_group(&mut archive, "", results)?;
    Ok(archive.finish().map(drop)?)
}

fn add_group(archive: &mut ZipWriter<impl Write + Seek>, prefix: &str, group: &Results) -> io::Result<()> {
    group.0.iter().try_for_each(|(key, item)| match item {
        Item::Value(value) => add_value(archive, &format!("{prefix}{key}"), value),
        Item::Group(inner) => add_group(archive, &format!("{prefix}{key}."), inner),
        Item::Text(_) => Ok(()),
    })
}

fn add_value(archive: &mut ZipWriter<impl Write + Seek>, name: &str, value: &Value) -> io::Result<()> {
    if let Value::Tuple(items) = value {
        return items.iter().zip(0..).try_for_each(|(item, at)| add_value(archive, &format!("{name}.{at}"), item));
    }
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
    archive.start_file(format!("{name}.npy"), options)?;
    value.write_npy(archive)
}
