//! A program's files, and errors set against it.

use crate::error::{Diagnostic, Span};
use std::fmt::Write;

/// The most characters of a line that are quoted on either side of the start of a span.
const CONTEXT: usize = 100;

/// A span is a range in the text of all the files in order, with one byte between each and the next.
#[derive(Clone, Debug, Default)]
pub struct Source {
    /// The program's own, and then those that it imports.
    files: Vec<File>,
}

#[derive(Clone, Debug)]
pub struct File {
    name: String,
    text: String,
    start: usize,
    line_starts: Vec<usize>,
}

impl File {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// The position of its first byte.
    pub fn start(&self) -> usize {
        self.start
    }
}

impl Source {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        let mut source = Self::default();
        source.add(name, text);
        source
    }

    pub fn add(&mut self, name: impl Into<String>, text: impl Into<String>) {
        let (text, start) = (text.into(), self.files.last().map_or(0, |last| last.start + last.text.len() + 1));
        let line_starts = std::iter::once(0).chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        self.files.push(File { name: name.into(), text, start, line_starts });
    }

    pub fn files(&self) -> &[File] {
        &self.files
    }

    /// Of the program's own file.
    pub fn name(&self) -> &str {
        self.files.first().map_or("", File::name)
    }

    /// Of the program's own file.
    pub fn text(&self) -> &str {
        self.files.first().map_or("", File::text)
    }

    /// The file where the span starts, unless it stands for no place.
    pub fn file_of(&self, span: Span) -> Option<&File> {
        let start = span.start as usize;
        let file = self.files.iter().rfind(|file| file.start <= start)?;
        (span != Span::default() && file.text.is_char_boundary(start - file.start)).then_some(file)
    }

    /// `file:line`, or the program's file alone for a span that stands for no place.
    pub fn place(&self, span: Span) -> String {
        match self.file_of(span).zip(self.line_of(span)) {
            Some((file, line)) => format!("{}:{}", file.name, line + 1),
            None => self.name().into(),
        }
    }

    /// The line and column where the span starts in its file, counted from 1.
    pub fn position(&self, span: Span) -> Option<(usize, usize)> {
        let (file, line) = self.file_of(span).zip(self.line_of(span))?;
        Some((line + 1, file.text[file.line_starts[line]..span.start as usize - file.start].chars().count() + 1))
    }

    /// The message, the lines that it points at, and the help. The caller puts `error: ` or `warning: ` before it.
    pub fn render(&self, diagnostic: &Diagnostic) -> String {
        let spans = diagnostic.notes.iter().map(|note| note.0).chain([diagnostic.span]);
        let gutter = spans.filter_map(|span| self.line_of(span)).max().map_or(0, |line| (line + 1).to_string().len());
        let mut out = diagnostic.message.clone();
        self.quote(&mut out, diagnostic.span, '^', gutter);
        for (span, remark) in &diagnostic.notes {
            let _ = write!(out, "\nnote: {remark}");
            self.quote(&mut out, *span, '-', gutter);
        }
        if let Some(help) = &diagnostic.help {
            let _ = write!(out, "\nhelp: {help}");
        }
        out
    }

    fn line_of(&self, span: Span) -> Option<usize> {
        let file = self.file_of(span)?;
        Some(file.line_starts.partition_point(|&line_start| file.start + line_start <= span.start as usize) - 1)
    }

    /// Appends the first line of the span, underlined with `mark`.
    fn quote(&self, out: &mut String, span: Span, mark: char, gutter: usize) {
        let Some((file, (line, column))) = self.file_of(span).zip(self.position(span)) else { return };
        let start = span.start as usize - file.start;
        let skipped = (column - 1).saturating_sub(CONTEXT);
        let before = printable(file.text[file.line_starts[line - 1]..start].chars().skip(skipped));
        let before = if skipped > 0 { format!("…{before}") } else { before };
        let rest = file.text[start..].lines().next().unwrap_or_default();
        let after = printable(rest.chars().take(CONTEXT));
        let cut = if rest.chars().nth(CONTEXT).is_some() { "…" } else { "" };
        let length = span.end.saturating_sub(span.start) as usize;
        let marked = rest.char_indices().take(CONTEXT).take_while(|&(at, _)| at < length).count();
        let (indent, marks) = (" ".repeat(before.chars().count()), mark.to_string().repeat(marked.max(1)));
        let (name, pad) = (&file.name, " ".repeat(gutter));
        let _ = write!(out, "\n{pad}--> {name}:{line}:{column}\n{pad} |\n{line:>gutter$} | {before}{after}{cut}");
        let _ = write!(out, "\n{pad} | {indent}{marks}");
    }
}

/// Keeps a terminal from acting on the text, and each character one column wide.
fn printable(chars: impl Iterator<Item = char>) -> String {
    chars.map(|c| if c.is_control() { ' ' } else { c }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_the_error_and_its_notes() {
        let source = Source::new("fit.zg", "let α = 1;\r\n\tα + beta\n");
        let error = Diagnostic::new("no `beta`").at(Span { start: 19, end: 23 });
        let error = error.note(Span { start: 4, end: 6 }, "nearest").help("use `α`");
        let expected = "no `beta`\n --> fit.zg:2:6\n  |\n2 |  α + beta\n  |      ^^^^\n\
                        note: nearest\n --> fit.zg:1:5\n  |\n1 | let α = 1;\n  |     -\nhelp: use `α`";
        assert_eq!(source.render(&error), expected);
        assert_eq!(source.place(error.span), "fit.zg:2");
    }

    #[test]
    fn a_long_line_is_cut_and_a_foreign_span_is_left_out() {
        let source = Source::new("a.zg", "(".repeat(100_000));
        assert!(source.render(&Diagnostic::new("deep").at(Span { start: 50_000, end: 90_000 })).len() < 600);
        assert_eq!(source.render(&Diagnostic::new("far").at(Span { start: 200_000, end: 200_001 })), "far");
        assert_eq!(source.place(Span::default()), "a.zg");
    }
}
