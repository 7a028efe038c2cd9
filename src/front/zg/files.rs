//! Follows imports, and parses every file of a program into one tree.

use super::ast::Tree;
use super::limits::MAX_IMPORT_DEPTH;
use super::{Result, habits, parser};
use crate::error::{Diagnostic, Span};
use crate::front::Source;
use std::path::{Component, Path, PathBuf};

/// The files that come with zipgrad, by the names that import them.
pub const LIBRARY: [(&str, &str); 1] = [("std/stats", include_str!("../../../std/stats.zg"))];

/// Gives the text of an imported file.
pub type Reader<'r> = &'r mut (dyn FnMut(&Path) -> Result<String> + Send);

/// Parses the one file of `source`, and adds to it those that the file imports.
pub fn load(source: &mut Source, read: Reader) -> Result<Tree> {
    let mut tree = Tree::default();
    let imports = parse(&mut tree, source.text(), false)?;
    link(source, tree, imports, read)
}

/// Adds to the tree of the one file of `source`, and to `source`, the files that these quoted paths lead to.
pub fn link(source: &mut Source, tree: Tree, imports: Vec<Span>, read: Reader) -> Result<Tree> {
    let path = PathBuf::from(source.name());
    let mut loader = Loader { source, read, tree, identities: vec![identity(&path, false)], open: Vec::new() };
    loader.follow(&path, imports)?;
    Ok(loader.tree)
}

fn parse(tree: &mut Tree, text: &str, is_library: bool) -> Result<Vec<Span>> {
    parser::parse(tree, text, is_library).map_err(|error| habits::suspect_comment(&tree.text, error))
}

struct Loader<'l, 'r> {
    source: &'l mut Source,
    read: Reader<'r>,
    tree: Tree,
    /// For each file, a path that is the same however the file was reached.
    identities: Vec<PathBuf>,
    /// The files whose imports are being followed, each with the import at hand.
    open: Vec<(usize, Span)>,
}

impl Loader<'_, '_> {
    /// Follows the imports of the latest file, and gives its position.
    fn follow(&mut self, path: &Path, imports: Vec<Span>) -> Result<usize> {
        let file = self.tree.files.len() - 1;
        for span in imports {
            self.open.push((file, span));
            let imported = self.import(path, span)?;
            self.open.pop();
            self.tree.files[file].imports.push(imported);
        }
        Ok(file)
    }

    /// The file that the quoted path at `span` names.
    fn import(&mut self, importer: &Path, span: Span) -> Result<usize> {
        let written = self.tree.text(span).trim_matches('"').to_owned();
        let library = LIBRARY.iter().find(|entry| entry.0 == written);
        let path = match library {
            Some(_) => PathBuf::from(&written),
            None => importer.parent().unwrap_or(Path::new("")).join(&written),
        };
        let identity = identity(&path, library.is_some());
        if let Some(known) = self.identities.iter().position(|known| *known == identity) {
            return self.refuse_cycle(known, span).map(|()| known);
        }
        if self.open.len() > MAX_IMPORT_DEPTH {
            let limit = format!("the limit is {MAX_IMPORT_DEPTH} files");
            return Err(Diagnostic::new(format!("this chain of imports is too long: {limit}")).at(span));
        }
        let text = match library {
            Some((_, text)) => text.to_string(),
            None => (self.read)(&path).map_err(|error| unreadable(&written, &error, span))?,
        };
        self.source.add(path.display().to_string(), &text);
        self.identities.push(identity);
        let imports = parse(&mut self.tree, &text, library.is_some())?;
        self.follow(&path, imports)
    }

    fn refuse_cycle(&self, file: usize, span: Span) -> Result<()> {
        let Some(first) = self.open.iter().position(|open| open.0 == file) else { return Ok(()) };
        let name = |file: usize| self.source.files()[file].name();
        let names: Vec<&str> = self.open[first..].iter().map(|open| name(open.0)).chain([name(file)]).collect();
        let error = Diagnostic::new(format!("the imports form a cycle: {}", names.join(" imports "))).at(span);
        Err(error.help("move what the files share into one that imports neither"))
    }
}

fn unreadable(written: &str, cause: &Diagnostic, span: Span) -> Diagnostic {
    let error = Diagnostic::new(format!("cannot import {written:?}: {}", cause.message.replace(char::is_control, " ")));
    error.at(span).help(match written.starts_with("std/") {
        true => format!("the files that come with zipgrad are: {}", LIBRARY.map(|entry| entry.0).join(", ")),
        false => "write the file's whole name, as a path from the folder of the importing file".into(),
    })
}

/// A file that is not on this machine, as in a function that was sent here, is known by its path without `..`.
fn identity(path: &Path, is_library: bool) -> PathBuf {
    let on_disk = if is_library { None } else { path.canonicalize().ok() };
    on_disk.unwrap_or_else(|| {
        let mut plain = PathBuf::new();
        for part in path.components().filter(|&part| part != Component::CurDir) {
            if part == Component::ParentDir && plain.file_name().is_some() {
                plain.pop();
            } else {
                plain.push(part);
            }
        }
        plain
    })
}
