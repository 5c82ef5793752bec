//! Bounds and null counts of a column over a series of chunks or segments.

use arrow::array::{Array, ArrayRef};
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::compute::cast;
use arrow::datatypes::DataType;

use crate::{Result, limits, value};

/// What is known of one column in one zone. A missing bound is unknown.
#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct Zone {
    #[prost(uint32, tag = "1")]
    pub nulls: u32,
    #[prost(bytes = "vec", optional, tag = "2")]
    pub min: Option<Vec<u8>>,
    #[prost(bytes = "vec", optional, tag = "3")]
    pub max: Option<Vec<u8>>,
}

impl Zone {
    pub fn of(array: &ArrayRef) -> Result<Self> {
        let nulls = array.logical_null_count() as u32;
        let Some(bound_type) = value::bound_type(array.data_type()) else {
            return Ok(Self::unbounded(nulls));
        };
        let (min, max) = value::extremes(&cast(array, bound_type)?).unzip();
        let text = bound_type.is_string();
        Ok(Self {
            nulls,
            min: min.map(|min| round_down(min, text)),
            max: max.and_then(|max| round_up(max, text)),
        })
    }

    /// A zone with so many nulls and no bounds.
    pub fn unbounded(nulls: u32) -> Self {
        Self {
            nulls,
            ..Self::default()
        }
    }

    /// The zone that the same values have once their type is widened.
    pub fn widen(&self, from: &DataType, to: &DataType) -> Result<Self> {
        let widened = Zones::collect(from, &[self])?.widen(to)?;
        let bytes = |bound: &ArrayRef| value::extremes(bound).map(|(only, _)| only);
        let (min, max) = widened.bounds().unzip();
        Ok(Self {
            nulls: self.nulls,
            min: min.and_then(bytes),
            max: max.and_then(bytes),
        })
    }

    /// One zone that covers all the given ones, each with its row count.
    pub fn covering(data_type: &DataType, zones: &[(&Zone, u32)]) -> Result<Self> {
        let nulls = zones.iter().map(|(zone, _)| zone.nulls).sum();
        let extremes = |bound: fn(&Zone) -> Option<&[u8]>| -> Result<_> {
            let with_values = zones.iter().filter(|(zone, rows)| zone.nulls < *rows);
            let bounds: Vec<_> = with_values.map(|(zone, _)| bound(zone)).collect();
            match value::bound_type(data_type) {
                Some(bound_type) if bounds.iter().all(Option::is_some) => {
                    Ok(value::extremes(&value::to_array(bound_type, &bounds)?))
                }
                _ => Ok(None),
            }
        };
        let min = extremes(|zone| zone.min.as_deref())?.map(|(min, _)| min);
        let max = extremes(|zone| zone.max.as_deref())?.map(|(_, max)| max);
        Ok(Self { nulls, min, max })
    }
}

/// A prefix that is short enough to keep. It is never above the value.
fn round_down(mut bytes: Vec<u8>, text: bool) -> Vec<u8> {
    let splits_a_character = |end: usize| text && bytes[end] & 0xC0 == 0x80;
    if bytes.len() > limits::BOUND_BYTES {
        let end = (0..=limits::BOUND_BYTES).rfind(|&end| !splits_a_character(end));
        // A copy, since a bound is kept long after its chunk, and the value may be megabytes.
        bytes = bytes[..end.unwrap_or(0)].to_vec();
    }
    bytes
}

/// A short value that is never below `bytes`, if there is one.
fn round_up(bytes: Vec<u8>, text: bool) -> Option<Vec<u8>> {
    if bytes.len() <= limits::BOUND_BYTES {
        return Some(bytes);
    }
    let mut prefix = round_down(bytes, text);
    if text {
        let mut prefix = String::from_utf8(prefix).ok()?;
        loop {
            if let Some(next) = (prefix.pop()?..=char::MAX).nth(1) {
                prefix.push(next);
                return Some(prefix.into_bytes());
            }
        }
    }
    loop {
        if let Some(next) = prefix.pop()?.checked_add(1) {
            prefix.push(next);
            return Some(prefix);
        }
    }
}

/// One column's bounds and null counts, as arrays with an entry for each chunk or segment.
///
/// Bounds follow Arrow's total order, so NaN of either sign and both zeros lie inside them. Those
/// of long strings are rounded outward. A null bound is unknown.
#[derive(Clone, Debug)]
pub struct Zones {
    pub(crate) nulls: ScalarBuffer<u32>,
    bounds: Option<(ArrayRef, ArrayRef)>,
    /// Set for the zones whose null count is a guess. `None` if there are none.
    unknown: Option<BooleanBuffer>,
}

impl Zones {
    /// Zones with these null counts and, if known, these lower and upper bounds.
    ///
    /// # Panics
    /// Unless both arrays of bounds have one type, and an entry for each null count.
    pub fn new(nulls: ScalarBuffer<u32>, bounds: Option<(ArrayRef, ArrayRef)>) -> Self {
        if let Some((min, max)) = &bounds {
            assert_eq!(min.data_type(), max.data_type());
            assert_eq!((min.len(), max.len()), (nulls.len(), nulls.len()));
        }
        Self {
            nulls,
            bounds,
            unknown: None,
        }
    }

    /// Marks the zones of which nothing is known.
    pub(crate) fn with_unknown(self, unknown: BooleanBuffer) -> Self {
        let unknown = Some(unknown).filter(|unknown| unknown.count_set_bits() > 0);
        Self { unknown, ..self }
    }

    pub(crate) fn collect(data_type: &DataType, zones: &[&Zone]) -> Result<Self> {
        let bounds = value::bound_type(data_type).map(|bound_type| -> Result<_> {
            let min: Vec<_> = zones.iter().map(|zone| zone.min.as_deref()).collect();
            let max: Vec<_> = zones.iter().map(|zone| zone.max.as_deref()).collect();
            Ok((
                value::to_array(bound_type, &min)?,
                value::to_array(bound_type, &max)?,
            ))
        });
        let nulls = zones.iter().map(|zone| zone.nulls).collect();
        Ok(Self::new(nulls, bounds.transpose()?))
    }

    /// The zones that `chunks` of type `data_type` would have if they were stored.
    ///
    /// # Errors
    /// If a chunk is not of that type.
    pub fn of(data_type: &DataType, chunks: &[ArrayRef]) -> Result<Self> {
        let zones = chunks.iter().map(Zone::of).collect::<Result<Vec<_>>>()?;
        Self::collect(data_type, &zones.iter().collect::<Vec<_>>())
    }

    /// The zones of a column that is null throughout, given each zone's row count.
    pub fn all_null(rows: ScalarBuffer<u32>) -> Self {
        Self::new(rows, None)
    }

    /// The type of the bounds of a column of `data_type`: its own, or a dictionary's value type.
    /// Nested types have none.
    pub fn bound_type(data_type: &DataType) -> Option<&DataType> {
        value::bound_type(data_type)
    }

    /// Whether every zone [is known](Self::is_known), so that the null counts can be added up.
    pub fn is_exact(&self) -> bool {
        self.unknown.is_none()
    }

    /// Whether a zone's null count is true. It is not for a field that its segment keeps no summary
    /// of. Such a zone has no bounds and reports one null, but any number of its rows may be null.
    pub fn is_known(&self, zone: usize) -> bool {
        (self.unknown.as_ref()).is_none_or(|unknown| !unknown.value(zone))
    }

    /// The zones that the same values have once their column is widened to `data_type`.
    ///
    /// # Errors
    /// If the type does not widen that of the bounds, or a time does not fit its finer unit.
    pub fn widen(&self, data_type: &DataType) -> Result<Self> {
        let bounds = match (self.bounds(), value::bound_type(data_type)) {
            (Some((min, max)), Some(to)) => Some((
                rodent_schema::widen(min, to)?,
                rodent_schema::widen(max, to)?,
            )),
            _ => None,
        };
        Ok(Self {
            bounds,
            ..self.clone()
        })
    }

    /// The nulls in each zone that [is known](Self::is_known).
    pub fn nulls(&self) -> &[u32] {
        &self.nulls
    }

    /// The lower and upper bounds of each zone.
    pub fn bounds(&self) -> Option<(&ArrayRef, &ArrayRef)> {
        self.bounds.as_ref().map(|(min, max)| (min, max))
    }

    /// The `len` zones from `offset` on.
    pub fn slice(&self, offset: usize, len: usize) -> Self {
        let bounds = self
            .bounds()
            .map(|(min, max)| (min.slice(offset, len), max.slice(offset, len)));
        let zones = Self::new(self.nulls.slice(offset, len), bounds);
        match &self.unknown {
            Some(unknown) => zones.with_unknown(unknown.slice(offset, len)),
            None => zones,
        }
    }
}
