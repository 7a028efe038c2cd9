//! The functions and constants that each file can name: its own, then those that it imports, then the built-in ones.

use super::ast::Tree;
use super::builtin::{BUILTINS, CONSTANTS};
use super::scope::{Meaning, declared_twice};
use super::{Result, habits, spelling};
use crate::error::{Diagnostic, Span};
use hashbrown::HashMap;

pub struct Globals<'t> {
    tree: &'t Tree,
    built_in: HashMap<&'static str, Meaning>,
    /// What each file declares, and where.
    declared: Vec<HashMap<&'t str, (Meaning, Span)>>,
    /// For each file, the files that it sees by their distance from it: itself, its imports, theirs, and so on.
    seen: Vec<Vec<Vec<usize>>>,
}

impl<'t> Globals<'t> {
    pub fn of(tree: &'t Tree) -> Result<Self> {
        let mut declared = vec![HashMap::new(); tree.files.len()];
        let functions = tree.functions.iter().enumerate().map(|(at, each)| (Meaning::Function(at), each.name));
        let constants = tree.constants.iter().enumerate().map(|(at, each)| (Meaning::Const(at), each.name));
        for (meaning, name) in functions.chain(constants) {
            if let Some((_, other)) = declared[tree.file_of(name)].insert(tree.text(name), (meaning, name)) {
                return Err(declared_twice(tree, name.max(other), name.min(other)));
            }
        }
        let functions = BUILTINS.iter().map(|&(name, builtin)| (name, Meaning::Builtin(builtin)));
        let built_in = functions.chain(CONSTANTS.map(|(name, value)| (name, Meaning::Constant(value)))).collect();
        Ok(Self { tree, built_in, declared, seen: (0..tree.files.len()).map(|file| seen_from(tree, file)).collect() })
    }

    /// What the name at this place means, unless a local hides it.
    pub fn get(&self, span: Span) -> Result<Option<Meaning>> {
        let (name, from) = (self.tree.text(span), self.tree.file_of(span));
        for files in &self.seen[from] {
            let shown = files.iter().filter(|&&file| self.is_shown(name, file, from));
            let mut found = shown.filter_map(|&file| self.declared[file].get(name));
            match (found.next(), found.next()) {
                (Some(first), Some(second)) => {
                    let error = Diagnostic::new(format!("two imported files declare `{name}`")).at(span);
                    let error = error.note(first.1, "one is here").note(second.1, "the other is here");
                    return Err(error.help("rename one, or declare your own, which wins"));
                }
                (Some(only), None) => return Ok(Some(only.0)),
                _ => {}
            }
        }
        Ok(self.built_in.get(name).copied())
    }

    /// The error for a name that means nothing, among these locals.
    pub fn unknown(&self, span: Span, locals: impl Iterator<Item = &'t str>) -> Diagnostic {
        let (name, from) = (self.tree.text(span), self.tree.file_of(span));
        let names = |is_library: bool| {
            let files = self.seen[from].concat().into_iter();
            let files = files.filter(move |&file| self.tree.files[file].is_library == is_library);
            files.flat_map(move |file| self.declared[file].keys().filter(move |name| self.is_shown(name, file, from)))
        };
        let suggestion = || {
            let own = spelling::nearest(name, locals.chain(names(false).copied()));
            let standard = spelling::mistyped(name, self.built_in.keys().chain(names(true)).copied());
            let nearest = [own, standard].into_iter().flatten().min_by_key(|each| spelling::distance(name, each))?;
            Some(format!("did you mean `{nearest}`?"))
        };
        let help = habits::missing_import(name).or_else(|| habits::advice(name).map(String::from)).or_else(suggestion);
        Diagnostic { help, ..Diagnostic::new(format!("unknown name `{}`", self.tree.excerpt(span))).at(span) }
    }

    /// A library keeps its helpers to itself.
    fn is_shown(&self, name: &str, file: usize, to: usize) -> bool {
        file == to || !(self.tree.files[file].is_library && name.starts_with('_'))
    }
}

fn seen_from(tree: &Tree, file: usize) -> Vec<Vec<usize>> {
    let (mut rings, mut is_seen) = (Vec::new(), vec![false; tree.files.len()]);
    let mut ring = vec![file];
    while !ring.is_empty() {
        let imports = ring.iter().flat_map(|&file| &tree.files[file].imports).copied();
        let next = imports.filter(|&file| !std::mem::replace(&mut is_seen[file], true)).collect();
        rings.push(std::mem::replace(&mut ring, next));
    }
    rings
}
