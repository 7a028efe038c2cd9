//! A program's files, and errors set against it.

use crate::error::{Diagnostic, Span};
use annotate_snippets::AnnotationKind::{self, Context, Primary};
use annotate_snippets::{Annotation, Group, Level, Renderer, Snippet, Title};

/// A longer line is cut around its span.
const QUOTED_WIDTH: usize = 200;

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

    /// The message, the lines that it points at, and the help. The caller puts `error: ` or `warning: ` before it.
    pub fn render<'s>(&'s self, diagnostic: &'s Diagnostic) -> String {
        let group = |title: Title<'s>, span, kind| Group::with_title(title).elements(self.quote(span, kind));
        let main = group(Level::ERROR.no_name().primary_title(&diagnostic.message), diagnostic.span, Primary);
        let notes =
            diagnostic.notes.iter().map(|(span, note)| group(Level::NOTE.secondary_title(note), *span, Context));
        let help = diagnostic.help.iter().map(|help| Group::with_title(Level::HELP.secondary_title(help)));
        Renderer::plain()
            .term_width(QUOTED_WIDTH)
            .render(&[main].into_iter().chain(notes).chain(help).collect::<Vec<_>>())
    }

    fn line_of(&self, span: Span) -> Option<usize> {
        let file = self.file_of(span)?;
        Some(file.line_starts.partition_point(|&line_start| file.start + line_start <= span.start as usize) - 1)
    }

    /// The first line of the span, underlined.
    fn quote(&self, span: Span, kind: AnnotationKind) -> Option<Snippet<'_, Annotation<'_>>> {
        let (file, line) = self.file_of(span).zip(self.line_of(span))?;
        let text = file.text[file.line_starts[line]..].lines().next().unwrap_or_default();
        let within = |at: u32| {
            let at = (at as usize).saturating_sub(file.start + file.line_starts[line]);
            (at..text.len()).find(|&at| text.is_char_boundary(at)).unwrap_or(text.len())
        };
        let marked = kind.span(within(span.start)..within(span.end.max(span.start)));
        Some(Snippet::source(text).path(&file.name).line_start(line + 1).annotation(marked))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_the_error_and_its_notes() {
        let source = Source::new("fit.zg", "let α = 1;\r\n\tα + beta\n");
        let error = Diagnostic::new("no `beta`").at(Span { start: 19, end: 23 });
        let error = error.note(Span { start: 4, end: 6 }, "nearest").help("use `α`");
        let expected = "no `beta`\n --> fit.zg:2:6\n  |\n2 |     α + beta\n  |         ^^^^\n  |\n\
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
