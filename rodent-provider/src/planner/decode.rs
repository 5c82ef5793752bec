//! What it takes to get a column's values out of its chunks.

use arrow::datatypes::DataType;
use rodent_algebra::{Codec, Group, Orientation, Stored};
use rodent_format::Zones;

use super::work::nanoseconds as ns;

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
pub struct DecodeCost {
    /// To filter by it.
    pub(super) filter_ns: f64,
    /// To get at any of a chunk's values, whether or not this one is wanted.
    pub(super) unpack_ns: f64,
    /// To put it in an array.
    pub(super) materialize_ns: f64,
}

impl DecodeCost {
    /// For values that are stored in `bytes` bytes each.
    pub fn new(data_type: &DataType, coding: Coding, bytes: f64) -> Self {
        let plain = Zones::bound_type(data_type).unwrap_or(data_type);
        let width = plain
            .primitive_width()
            .or((*plain == DataType::Boolean).then_some(1));
        let materialize_ns = match (width, coding) {
            (Some(_), Coding::RowMajor) => ns::ROW_MAJOR_NUMBER,
            (None, Coding::RowMajor) => ns::ROW_MAJOR_STRING,
            (Some(width), _) => ns::NUMBER_BYTE * width as f64,
            (None, _) => ns::STRING + ns::STRING_BYTE * bytes,
        };
        let (unpack_ns, filter_ns) = match (coding, width) {
            (Coding::Light, Some(_)) => (ns::LIGHT_UNPACK, ns::NUMBER_TEST),
            (Coding::Light, None) => (ns::LIGHT_UNPACK, ns::STRING_TEST + ns::STRING_BYTE * bytes),
            (Coding::Serial, _) => (ns::SERIAL_UNPACK, ns::SERIAL_UNPACK + ns::NUMBER_TEST),
            (Coding::Block, _) => (ns::BLOCK_UNPACK, ns::BLOCK_UNPACK + materialize_ns),
            (Coding::RowMajor, _) => (0.0, ns::ROW_MAJOR_TEST + materialize_ns),
        };
        Self {
            filter_ns,
            unpack_ns,
            materialize_ns,
        }
    }
}
