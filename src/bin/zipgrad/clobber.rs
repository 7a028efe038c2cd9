//! Keeps a command from writing over a file that it reads, or two results into one file.

use super::Failure;
use std::path::{Path, PathBuf};

/// Each output comes with its flag, and each input with what it is to the command.
pub fn refuse(outputs: &[(&str, &Path)], inputs: &[(&str, &Path)]) -> Result<(), Failure> {
    for (position, &(flag, output)) in outputs.iter().enumerate() {
        let is_output = |(_, other): &&(&str, &Path)| is_same_file(output, other);
        let clash = if let Some((role, input)) = inputs.iter().find(is_output) {
            format!("would overwrite {role}, {}", input.display())
        } else if let Some((other, _)) = outputs[..position].iter().find(is_output) {
            format!("names the same file as `{other}`")
        } else {
            continue;
        };
        return Err(format!("`{flag} {}` {clash}\nhelp: give it another name", output.display()).into());
    }
    Ok(())
}

/// By whatever path or link.
fn is_same_file(a: &Path, b: &Path) -> bool {
    #[cfg(unix)]
    if let (Ok(a), Ok(b)) = (a.metadata(), b.metadata()) {
        use std::os::unix::fs::MetadataExt;
        return (a.dev(), a.ino()) == (b.dev(), b.ino());
    }
    resolve(a).is_some_and(|a| resolve(b) == Some(a))
}

/// The real path of a file, which need not exist yet.
fn resolve(path: &Path) -> Option<PathBuf> {
    let in_its_folder = || Some(std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(in_its_folder)
}
