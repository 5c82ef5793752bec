//! What is stored: mirrors, their partitions, and the column groups in each.

use super::Order;

/// A copy of all the rows of some or all columns.
#[derive(Debug, Clone)]
pub struct Mirror {
    pub(crate) partitions: Vec<Partition>,
    pub(crate) blooms: Vec<usize>,
    pub(crate) text: String,
}

impl Mirror {
    /// The partitions, which are disjoint, cover all rows and hold the same columns.
    pub fn partitions(&self) -> &[Partition] {
        &self.partitions
    }

    /// The columns that have a Bloom filter here.
    pub fn blooms(&self) -> &[usize] {
        &self.blooms
    }

    /// This mirror's own layout, in named transforms. Equality ignores it.
    pub fn text(&self) -> &str {
        &self.text
    }
}

impl PartialEq for Mirror {
    fn eq(&self, other: &Self) -> bool {
        self.partitions == other.partitions && self.blooms == other.blooms
    }
}

/// Some of a mirror's rows, with a layout of their own.
#[derive(Debug, Clone, PartialEq)]
pub struct Partition {
    pub(crate) when: Vec<(usize, bool)>,
    pub(crate) parts: Vec<Part>,
}

impl Partition {
    /// The outcome that each of these [selectors](crate::Plan::selectors) has for every row here.
    pub fn when(&self) -> &[(usize, bool)] {
        &self.when
    }

    /// The parts, each in a different row order. No column is in two groups.
    pub fn parts(&self) -> &[Part] {
        &self.parts
    }
}

/// Column groups that share a row order.
#[derive(Debug, Clone, PartialEq)]
pub struct Part {
    pub(crate) order: Order,
    pub(crate) groups: Vec<Group>,
    pub(crate) fields: Vec<Stored>,
}

impl Part {
    /// The order of the rows.
    pub fn order(&self) -> &Order {
        &self.order
    }

    /// The groups, in stored order. An array that is nothing but coordinates has none.
    pub fn groups(&self) -> &[Group] {
        &self.groups
    }

    /// The [fields](crate::Source::Field) of this part's columns that have an encoding of their own.
    ///
    /// An entry replaces the column's settings for that field and for everything inside it. Where
    /// one entry's field lies inside another's, the inner entry applies.
    pub fn fields(&self) -> &[Stored] {
        &self.fields
    }
}

/// Columns that are stored together.
#[derive(Debug, Clone, PartialEq)]
pub struct Group {
    pub(crate) orientation: Orientation,
    pub(crate) columns: Vec<Stored>,
}

impl Group {
    /// How the columns' values interleave.
    pub fn orientation(&self) -> Orientation {
        self.orientation
    }

    /// The columns, in stored order. Never empty.
    pub fn columns(&self) -> &[Stored] {
        &self.columns
    }
}

/// How the values of a group's columns interleave.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Orientation {
    /// The values of a row are adjacent.
    Rows,
    /// Each column lies whole, one after another.
    Columns,
    /// Columns within blocks of this many rows, or of a size that the renderer chooses.
    Pax(Option<u64>),
}

/// How one column of a group, or one field of such a column, is encoded.
#[derive(Debug, Clone, PartialEq)]
pub struct Stored {
    pub(crate) column: usize,
    pub(crate) delta: bool,
    pub(crate) folded: bool,
    pub(crate) codec: Codec,
}

impl Stored {
    /// A column whose encoding is left to the renderer.
    pub(crate) fn new(column: usize) -> Self {
        Self {
            column,
            delta: false,
            folded: false,
            codec: Codec::Auto,
        }
    }

    /// The column.
    pub fn column(&self) -> usize {
        self.column
    }

    /// Whether it holds differences between successive values.
    pub fn delta(&self) -> bool {
        self.delta
    }

    /// Whether it is a key of a `fold`, stored once for each run of rows.
    pub fn folded(&self) -> bool {
        self.folded
    }

    /// Its codec.
    pub fn codec(&self) -> &Codec {
        &self.codec
    }
}

/// The codec that a layout asks for.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Codec {
    /// The renderer chooses.
    Auto,
    /// Uncompressed.
    Plain,
    /// The codec with this name, built in or registered.
    Named(String),
}
