//! Errors that name the place, the cause and the cure.

use std::fmt;
use std::ops::Range;

use arrow::error::ArrowError;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A place in a layout's text.
///
/// All spans compare equal, so that layouts and plans compare by meaning and not by spacing.
/// Compare [`Span::range`] to tell two places apart.
#[derive(Debug, Clone, Copy, Default)]
pub struct Span {
    pub(crate) start: usize,
    pub(crate) end: usize,
}

impl Span {
    pub(crate) fn new(start: usize, end: usize) -> Self {
        Self { start, end }
    }

    /// The bytes of the text that the layout was parsed from.
    pub fn range(self) -> Range<usize> {
        self.start..self.end
    }

    pub(crate) fn to(self, other: Span) -> Span {
        Span::new(self.start.min(other.start), self.end.max(other.end))
    }

    pub(crate) fn contains(self, other: Span) -> bool {
        self.start <= other.start && other.end <= self.end
    }

    pub(crate) fn error(self, message: impl Into<String>) -> Error {
        Error {
            span: Some(self),
            ..Error::new(message)
        }
    }
}

impl PartialEq for Span {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// A layout that cannot be parsed, planned or evaluated, or data that does not fit one.
///
/// It displays as the message and, where there is a place to blame, that line with a caret.
#[derive(Debug, Clone, PartialEq)]
pub struct Error {
    message: String,
    span: Option<Span>,
    excerpt: String,
}

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            span: None,
            excerpt: String::new(),
        }
    }

    /// The cause and cure, without the excerpt.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The place to blame, if the fault is in the layout's text.
    pub fn span(&self) -> Option<Span> {
        self.span
    }

    /// Blames `span`, unless a narrower place is already blamed.
    pub(crate) fn or_at(mut self, span: Span) -> Self {
        self.span.get_or_insert(span);
        self
    }

    /// Adds the excerpt of `text` that the span points into.
    pub(crate) fn quoting(mut self, text: &str) -> Self {
        self.excerpt = self
            .span
            .and_then(|span| excerpt(text, span))
            .unwrap_or_default();
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.message, self.excerpt)
    }
}

impl std::error::Error for Error {}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Error::new(error.to_string())
    }
}

/// The line on which `span` starts, cut to fit a terminal, over a line of carets.
fn excerpt(text: &str, span: Span) -> Option<String> {
    const BEFORE: usize = 60;
    const AFTER: usize = 60;
    let before = text.get(..span.start)?.rsplit('\n').next()?;
    let after = text.get(span.start..)?.split('\n').next()?;
    let visible = |c: char| if c.is_control() { ' ' } else { c };

    let hidden = before.chars().count().saturating_sub(BEFORE);
    let mut line = String::from(if hidden > 0 { "..." } else { "" });
    line.extend(before.chars().skip(hidden).map(visible));
    let indent = line.chars().count();
    line.extend(after.chars().take(AFTER).map(visible));
    if after.chars().nth(AFTER).is_some() {
        line.push_str("...");
    }
    let blamed = after
        .char_indices()
        .take(AFTER)
        .take_while(|(at, _)| span.start + at < span.end);
    let carets = "^".repeat(blamed.count().max(1));
    Some(format!("\n  {}\n  {:indent$}{carets}", line.trim_end(), ""))
}

/// The candidate that `word` is most likely a misspelling of.
pub(crate) fn nearest<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    const LONGEST_TYPED_NAME: usize = 128;
    if word.len() > LONGEST_TYPED_NAME {
        return None;
    }
    let word = word.to_lowercase();
    let tolerance = word.chars().count().div_ceil(3);
    candidates
        .into_iter()
        .filter(|candidate| candidate.len() <= LONGEST_TYPED_NAME)
        .map(|candidate| {
            (
                strsim::osa_distance(&word, &candidate.to_lowercase()),
                candidate,
            )
        })
        .filter(|(distance, _)| *distance <= tolerance && *distance < word.chars().count())
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, candidate)| candidate)
}

/// The first few `names`, as a message lists them.
pub(crate) fn listing<S: fmt::Display>(names: impl IntoIterator<Item = S>) -> String {
    const SHOWN: usize = 12;
    let mut names = names.into_iter();
    let shown: Vec<_> = names
        .by_ref()
        .take(SHOWN)
        .map(|name| format!("`{name}`"))
        .collect();
    match names.count() {
        0 if shown.is_empty() => "none".into(),
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
