//! A value that its column refuses, before the file and the line are known.

use rodent_schema::{Change, ErrorKind};

pub struct BadValue {
    /// Counted from 0 among the values that were being converted.
    pub row: usize,
    pub cause: String,
    /// A change to the table that would let it in.
    pub cure: Option<Box<Change>>,
    /// What to do if no change would.
    pub advice: Option<&'static str>,
}

impl BadValue {
    pub fn new(row: usize, cause: impl ToString) -> Self {
        Self {
            row,
            cause: cause.to_string(),
            cure: None,
            advice: None,
        }
    }

    pub fn with_advice(self, advice: &'static str) -> Self {
        Self {
            advice: Some(advice),
            ..self
        }
    }
}

impl From<rodent_schema::Error> for BadValue {
    fn from(error: rodent_schema::Error) -> Self {
        let path = error.path();
        let cause = match (path.names().len(), error.kind()) {
            (0 | 1, _) => error.cause().into(),
            (_, ErrorKind::UnknownField) => format!("the table has no field `{path}`"),
            _ => format!("in the field `{path}`, {}", error.cause()),
        };
        Self {
            cure: error.cure().cloned().map(Box::new),
            ..Self::new(error.row().unwrap_or(0), cause)
        }
    }
}
