//! A column of an input file, as the first pass finds it.

use arrow::datatypes::FieldRef;

use crate::value::Profile;

pub struct Column {
    /// The name in the file.
    pub name: String,
    /// The name that it gets in a new table.
    pub new_name: String,
    pub origin: Origin,
    pub content: Content,
    pub int96: Option<Int96Times>,
}

/// What is known of a Parquet column with INT96 times, whose unit is the reader's choice.
#[derive(Clone)]
pub struct Int96Times {
    /// The column with microseconds wherever those lose nothing.
    pub in_microseconds: FieldRef,
    /// Whether some time is beyond the reach of nanoseconds.
    pub is_distant: bool,
}

pub enum Origin {
    /// The column at this position in the file.
    Position(usize),
    /// The value in the name of a `key=value` folder above the file.
    Folder(Option<String>),
}

pub enum Content {
    /// The file declares the type, as Parquet and Arrow do.
    Typed(FieldRef),
    /// The values are text, and the type must be inferred.
    Untyped(Box<Profile>),
}

impl Column {
    pub fn new(name: &str, index: usize, content: Content) -> Self {
        let name = if name.is_empty() {
            format!("column_{}", index + 1)
        } else {
            name.into()
        };
        Self {
            new_name: name.clone(),
            name,
            origin: Origin::Position(index),
            content,
            int96: None,
        }
    }

    pub fn untyped(name: &str, index: usize, profile: Profile) -> Self {
        Self::new(name, index, Content::Untyped(Box::new(profile)))
    }

    pub fn with_normalized_name(mut self, wanted: bool) -> Self {
        if wanted {
            self.new_name = normalize(&self.name);
        }
        self
    }

    pub fn is_folder(&self) -> bool {
        matches!(self.origin, Origin::Folder(_))
    }

    pub fn profile(&self) -> Option<&Profile> {
        match &self.content {
            Content::Typed(_) => None,
            Content::Untyped(profile) => Some(profile),
        }
    }
}

/// `Pickup Time` as `pickup_time`, which SQL takes without quotes.
pub fn normalize(name: &str) -> String {
    name.split_whitespace()
        .collect::<Vec<_>>()
        .join("_")
        .to_lowercase()
}
