//! What the text in a column means: its type, how it is spelled, and its Arrow values.
//!
//! The first pass builds a [`Profile`] of every value. [`Inference`] turns it into the column's
//! [`InferredType`] and its [`ParseRules`], with which the second pass [`convert`]s the text.

mod bad_value;
mod convert;
mod datetime;
mod inference;
mod inferred_type;
mod number;
mod profile;
mod rules;

pub use self::bad_value::BadValue;
pub use self::convert::{UUID, convert, is_text};
pub use self::inference::Inference;
pub use self::inferred_type::InferredType;
pub use self::profile::Profile;
pub use self::rules::{Conventions, ParseRules};
use crate::options::{DateOrder, DecimalMark};

/// What programs write for a missing value. A dash is not among them: to accountants it is zero.
const NULL_MARKERS: [&str; 10] = [
    "NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "None", "NaT", r"\N",
];

#[inline]
fn null_marker(text: &str) -> Option<usize> {
    let possible = text.len() <= 4 && !text.as_bytes().first()?.is_ascii_digit();
    possible.then(|| NULL_MARKERS.iter().position(|marker| *marker == text))?
}

pub fn is_null_marker(text: &str) -> bool {
    null_marker(trim(text)).is_some()
}

/// Whether `text` could be a number or a date.
pub fn is_typed(text: &str) -> bool {
    let text = trim(text);
    let is_number = |mark| number::plain(text, mark).is_some();
    let is_date = |order| datetime::parse(text, order, true).is_some();
    text.contains(|c: char| c.is_ascii_digit())
        && (is_number(DecimalMark::Point)
            || is_number(DecimalMark::Comma)
            || is_date(DateOrder::Dmy)
            || is_date(DateOrder::Mdy))
}

/// `str::trim`, quick where there is nothing to do.
#[inline]
pub fn trim(text: &str) -> &str {
    match text.as_bytes() {
        [first, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => text,
        _ => text.trim(),
    }
}
