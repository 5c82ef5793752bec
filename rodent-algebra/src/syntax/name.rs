//! Identifiers: how they fold, match and are quoted.

use std::fmt;

use sqlparser::keywords::{ALL_KEYWORDS, ALL_KEYWORDS_INDEX, RESERVED_FOR_COLUMN_ALIAS};

use crate::error::Span;

/// An identifier as it was written.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Name {
    pub text: String,
    pub quoted: bool,
    pub span: Span,
}

impl Name {
    /// The identifier that means exactly `name`.
    pub fn exact(name: &str, span: Span) -> Self {
        Self {
            text: name.into(),
            quoted: needs_quotes(name),
            span,
        }
    }

    /// The identifier `"name"`, with no place in the layout.
    pub fn quoted(name: &str) -> Self {
        Self {
            quoted: true,
            ..Self::exact(name, Span::default())
        }
    }

    /// What the identifier means: lower case unless quoted, as in DataFusion.
    pub fn folded(&self) -> String {
        if self.quoted {
            self.text.clone()
        } else {
            self.text.to_ascii_lowercase()
        }
    }

    /// Whether the identifier folds to `name`.
    pub fn is(&self, name: &str) -> bool {
        if self.quoted {
            return self.text == name;
        }
        let folded = self.text.bytes().map(|byte| byte.to_ascii_lowercase());
        folded.eq(name.bytes())
    }

    /// Whether the identifier could mean `name` if nothing matched exactly.
    pub fn resembles(&self, name: &str) -> bool {
        let theirs = name.chars().flat_map(char::to_lowercase);
        !self.quoted && self.text.chars().flat_map(char::to_lowercase).eq(theirs)
    }

    /// Finds the last candidate that matches exactly, or else the only one that does ignoring case.
    pub fn find<'a, T: PartialEq>(
        &self,
        candidates: impl Iterator<Item = (&'a str, T)> + Clone,
    ) -> Option<T> {
        if let Some((_, exact)) = candidates.clone().filter(|(name, _)| self.is(name)).last() {
            return Some(exact);
        }
        let mut similar = candidates.filter(|(name, _)| self.resembles(name));
        let (_, first) = similar.next()?;
        similar.all(|(_, other)| other == first).then_some(first)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.quoted {
            write!(f, "\"{}\"", self.text.replace('"', "\"\""))
        } else {
            f.write_str(&self.text)
        }
    }
}

/// Spells a column's name for a layout or for SQL, with quotes only where they are needed.
///
/// ```
/// use rodent_algebra::quote;
/// assert_eq!(quote("year"), "year");
/// assert_eq!(quote("Zip code"), r#""Zip code""#);
/// assert_eq!(quote("null"), r#""null""#);
/// ```
pub fn quote(name: &str) -> String {
    Name::exact(name, Span::default()).to_string()
}

/// Spells exact names as a dotted path.
pub(crate) fn quote_path(names: &[String]) -> String {
    let names: Vec<_> = names.iter().map(|name| quote(name)).collect();
    names.join(".")
}

/// One spelling of a table's name in SQL, however the layout wrote it.
pub(crate) fn table_key(path: &[Name]) -> String {
    quote_path(&path.iter().map(Name::folded).collect::<Vec<_>>())
}

/// Words that start or continue an expression, beyond those that SQL reserves for clauses.
const EXPRESSION_WORDS: &str = "all and any array as asc between both by case connect_by_root \
    current_catalog current_date current_time current_timestamp current_user delete desc distinct \
    else exists false groupby in insert interval is leading like localtime localtimestamp map \
    merge not null on or orderby partitionby session_user some struct table then trailing trim \
    true update user when";

fn needs_quotes(name: &str) -> bool {
    let is_letter = |c: char| c.is_ascii_lowercase() || c == '_';
    let plain =
        name.starts_with(is_letter) && name.chars().all(|c| is_letter(c) || c.is_ascii_digit());
    let reserved = ALL_KEYWORDS
        .binary_search(&name.to_ascii_uppercase().as_str())
        .is_ok_and(|at| RESERVED_FOR_COLUMN_ALIAS.contains(&ALL_KEYWORDS_INDEX[at]));
    !plain || reserved || EXPRESSION_WORDS.split(' ').any(|word| word == name)
}
