//! How a transform is written. The parser, the printer and the editor work from these
//! descriptions, so none of them has to know any transform by name.

use super::Name;
use crate::error::{Error, Span, nearest};

/// The syntax of one transform: `name[list][list](inputs)`.
#[derive(Debug, PartialEq)]
pub(crate) struct Signature {
    pub name: &'static str,
    /// Another name that is accepted, but never printed.
    pub alias: Option<&'static str>,
    pub lists: &'static [List],
    /// How many of the lists must be given.
    pub required: usize,
    pub inputs: Inputs,
    pub on_drop: OnDrop,
    /// A correct use, which syntax errors show.
    pub example: &'static str,
}

/// What one pair of brackets holds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum List {
    /// Names of columns.
    Columns,
    /// Expressions.
    Keys,
    /// Expressions, each with an optional direction.
    SortKeys,
    /// `expression AS name`.
    Named,
    /// `ours` or `ours = theirs`.
    JoinKeys,
    /// A number or an interval for each item of the list before.
    Strides,
    /// Whole numbers.
    Sizes,
    /// One expression.
    Single,
    /// The name of one codec.
    Codec,
}

/// What the parentheses hold.
#[derive(Debug, PartialEq)]
pub(crate) enum Inputs {
    One,
    /// A layout and then the name of another table.
    WithTable,
    /// Any number of layouts, each of which is a mirror.
    Mirrors,
}

/// What becomes of a transform when a column that it uses is dropped from the table.
///
/// Except for `Remove`, these apply once the column is the only item of its list. Until then the
/// list just loses that item.
#[derive(Debug, PartialEq)]
pub(crate) enum OnDrop {
    /// The transform is replaced by its input.
    Shrink,
    /// The same, even if other items remain, because they make no sense without this one.
    Remove,
    /// If the transform is in a part of a nesting, or in a mirror, all of that goes. Its input
    /// alone would take the rows and columns that were meant for the other parts.
    RemovePart,
    /// The transform loses the list and turns into the one with this name.
    Become(&'static str),
}

impl Signature {
    /// A transform of one input that needs all of its lists.
    pub const fn new(name: &'static str, lists: &'static [List], example: &'static str) -> Self {
        Self {
            name,
            alias: None,
            lists,
            required: lists.len(),
            inputs: Inputs::One,
            on_drop: OnDrop::Shrink,
            example,
        }
    }

    /// Lets the last list be left out.
    pub const fn last_optional(mut self) -> Self {
        self.required -= 1;
        self
    }

    pub const fn on_drop(self, on_drop: OnDrop) -> Self {
        Self { on_drop, ..self }
    }
}

/// The signatures of all transforms, family by family.
#[derive(Clone, Copy)]
pub(crate) struct Grammar(pub &'static [&'static [Signature]]);

impl Grammar {
    fn signatures(self) -> impl Iterator<Item = &'static Signature> {
        self.0.iter().copied().flatten()
    }

    pub fn find(self, name: &Name) -> Option<&'static Signature> {
        self.signatures()
            .find(|it| name.resembles(it.name) || it.alias.is_some_and(|it| name.resembles(it)))
    }

    /// The signature of a transform that this crate's own code names.
    pub fn get(self, name: &str) -> &'static Signature {
        let found = self.signatures().find(|it| it.name == name);
        found.expect("the transform is in the table")
    }

    pub fn unknown(self, name: &str, span: Span) -> Error {
        let names: Vec<_> = self.signatures().map(|it| it.name).collect();
        let cure = match nearest(name, names.iter().copied()) {
            Some(known) => format!("did you mean `{known}`?"),
            None => format!("the transforms are {}", names.join(", ")),
        };
        span.error(format!("unknown transform `{name}` in the layout; {cure}"))
    }
}
