//! What it takes to get a column's values out of its chunks.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::DataType;
use parking_lot::Mutex;
use rodent_algebra::{Codec, Group, Layout, Orientation, Stored};
use rodent_format::{ColumnId, Zones};

use super::work::nanoseconds as ns;
use crate::columns::Columns;

/// The classes of codec that differ enough in speed to be told apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coding {
    /// Packed or in a dictionary: it can be filtered as it is, and single values picked from it.
    Light,
    /// Differences or entropy codes, which are decoded in full.
    Serial,
    /// A general-purpose compressor.
    Block,
    RowMajor,
}

impl Coding {
    pub fn of(group: &Group, stored: &Stored) -> Self {
        let named = |names: &[&str]| match stored.codec() {
            Codec::Named(name) => names.iter().any(|other| name.eq_ignore_ascii_case(other)),
            _ => false,
        };
        if group.orientation() == Orientation::Rows {
            Self::RowMajor
        } else if named(&["zstd", "zstandard", "lz4"]) {
            Self::Block
        } else if stored.delta() || named(&["pco", "pcodec", "delta"]) {
            Self::Serial
        } else {
            Self::Light
        }
    }
}

/// Nanoseconds for each value of a column.
#[derive(Clone, Copy, Debug)]
pub struct Toll {
    /// To filter by it.
    pub(super) test: f64,
    /// To get at any of a chunk's values, whether or not this one is wanted.
    pub(super) unpack: f64,
    /// To put it in an array.
    pub(super) produce: f64,
}

impl Toll {
    /// For values that are stored in `bytes` bytes each.
    pub fn new(data_type: &DataType, coding: Coding, bytes: f64) -> Self {
        let plain = Zones::bound_type(data_type).unwrap_or(data_type);
        let width = plain
            .primitive_width()
            .or((*plain == DataType::Boolean).then_some(1));
        let produce = match (width, coding) {
            (Some(_), Coding::RowMajor) => ns::ROW_MAJOR_NUMBER,
            (None, Coding::RowMajor) => ns::ROW_MAJOR_STRING,
            (Some(width), _) => ns::NUMBER_BYTE * width as f64,
            (None, _) => ns::STRING + ns::STRING_BYTE * bytes,
        };
        let (unpack, test) = match (coding, width) {
            (Coding::Light, Some(_)) => (ns::LIGHT_UNPACK, ns::NUMBER_TEST),
            (Coding::Light, None) => (ns::LIGHT_UNPACK, ns::STRING_TEST + ns::STRING_BYTE * bytes),
            (Coding::Serial, _) => (ns::SERIAL_UNPACK, ns::SERIAL_UNPACK + ns::NUMBER_TEST),
            (Coding::Block, _) => (ns::BLOCK_UNPACK, ns::BLOCK_UNPACK + produce),
            (Coding::RowMajor, _) => (0.0, ns::ROW_MAJOR_TEST + produce),
        };
        Self {
            test,
            unpack,
            produce,
        }
    }
}

type Slow = Arc<[(ColumnId, Coding)]>;

/// The columns that each mirror's layout gives a slow codec. A chunk names its own codec, so the
/// layout's text is all that metadata has to go by.
#[derive(Default)]
pub struct Codings(Mutex<HashMap<String, Slow>>);

impl Codings {
    pub fn named_in(&self, mirror: &str, columns: &Columns) -> Slow {
        let mut known = self.0.lock();
        if let Some(slow) = known.get(mirror) {
            return Arc::clone(slow);
        }
        // An index, a prejoin, or a column renamed since, leaves the codecs taken as light.
        let plan =
            Layout::parse(mirror).and_then(|layout| layout.plan(columns.schema(), &HashMap::new()));
        let partitions = plan.iter().flat_map(|plan| plan.mirrors()[0].partitions());
        let groups = partitions
            .flat_map(|partition| partition.parts())
            .flat_map(|part| part.groups());
        let each = groups.flat_map(|group| {
            group
                .columns()
                .iter()
                .map(move |stored| (stored.column(), Coding::of(group, stored)))
        });
        let slow: Slow = each
            .filter(|(_, coding)| matches!(coding, Coding::Serial | Coding::Block))
            .filter_map(|(at, coding)| Some((*columns.ids().get(at)?, coding)))
            .collect();
        known.insert(mirror.to_owned(), Arc::clone(&slow));
        slow
    }
}
