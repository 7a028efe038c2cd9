//! The user's own lines, by span.
//!
//! A generated program says where its lines came from by comments: `#line 12 "model.py" the text of that line` holds
//! for the lines below it, up to the next `#line`.

use crate::error::{Diagnostic, Span};
use crate::front::{File, Source};
use std::sync::Arc;

const LONGEST_LINE: usize = 240;
const LONGEST_EXCERPT: usize = 44;

#[derive(Clone, Debug)]
pub(crate) struct Listing {
    source: Source,
    /// For what has no place of its own.
    entry: Span,
    /// Each line of each file, by the offset of its start.
    lines: Vec<(u32, Line)>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Line {
    pub file: Arc<str>,
    pub number: usize,
    pub text: String,
    /// The function that it is in, where that is known.
    pub function: Option<String>,
    /// A `#line` comment stands for it.
    pub is_foreign: bool,
}

impl Line {
    /// `file:line`
    pub fn place(&self) -> String {
        format!("{}:{}", self.file, self.number)
    }

    pub fn key(&self) -> (&str, usize) {
        (&self.file, self.number)
    }

    fn of_comment(rest: &str) -> Option<Self> {
        let (number, rest) = rest.trim_start().split_once(' ')?;
        let mut strings = serde_json::Deserializer::from_str(rest).into_iter::<String>();
        let (number, file) = (number.parse().ok()?, strings.next()?.ok()?.into());
        let text = &rest[strings.byte_offset()..];
        Some(Self { file, number, text: cut(text.trim(), LONGEST_LINE), function: None, is_foreign: true })
    }
}

impl Listing {
    pub fn new(source: Source, entry: Span) -> Self {
        let mut lines = Vec::new();
        source.files().iter().for_each(|file| add_file(file, &mut lines));
        Self { source, entry, lines }
    }

    /// That of the program.
    pub(super) fn name(&self) -> &str {
        self.source.name()
    }

    pub(super) fn line(&self, span: Span) -> &Line {
        let start = if span == Span::default() { self.entry.start } else { span.start };
        &self.lines[self.lines.partition_point(|&(offset, _)| offset <= start) - 1].1
    }

    /// In order. A line that a comment stands for may come several times.
    pub(super) fn lines(&self) -> impl Iterator<Item = &Line> {
        self.lines.iter().map(|(_, line)| line)
    }

    pub(super) fn render(&self, diagnostic: &Diagnostic) -> String {
        self.source.render(diagnostic)
    }

    /// The start of what a span covers, on one line.
    pub(super) fn excerpt(&self, span: Span) -> String {
        let line = self.line(span);
        let within = |file: &File| span.start as usize - file.start()..(span.end as usize).saturating_sub(file.start());
        let covered = self.source.file_of(span).and_then(|file| file.text().get(within(file)));
        let text = covered.filter(|text| !line.is_foreign && !text.is_empty()).unwrap_or(&line.text);
        let code = text.lines().filter(|line| !line.trim_start().starts_with('#'));
        let words: Vec<&str> = code.flat_map(str::split_whitespace).take(LONGEST_EXCERPT).collect();
        cut(&words.join(" "), LONGEST_EXCERPT)
    }
}

fn add_file(own: &File, lines: &mut Vec<(u32, Line)>) {
    let (file, mut offset) = (Arc::<str>::from(own.name()), own.start() as u32);
    let (mut function, mut foreign) = (None, None);
    for (number, whole) in (1..).zip(own.text().strip_suffix('\n').unwrap_or(own.text()).split('\n')) {
        let text = whole.trim_end();
        if let Some(rest) = text.trim_start().strip_prefix("#line") {
            foreign = Line::of_comment(rest);
        }
        if let Some(("fn" | "derivative", rest)) = text.split_once(' ') {
            function = rest.split_once('(').map(|(name, _)| name.trim().to_owned());
        }
        let own = || {
            let (file, text, function) = (file.clone(), cut(text, LONGEST_LINE), function.clone());
            Line { file, number, text, function, is_foreign: false }
        };
        lines.push((offset, foreign.clone().unwrap_or_else(own)));
        offset += whole.len() as u32 + 1;
    }
}

/// At most `most` characters, none of which a terminal would act on.
pub(super) fn cut(text: &str, most: usize) -> String {
    let kept = text.chars().take(most).map(|c| if c.is_control() { ' ' } else { c });
    kept.chain(text.chars().nth(most).map(|_| '…')).collect()
}
