//! Comparing arrays of bounds entry by entry, in Arrow's total order. A null entry is unknown.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Datum};
use arrow::buffer::BooleanBuffer;
use arrow::compute::kernels::{cmp, zip::zip};
use arrow::compute::{cast, nullif};
use arrow::datatypes::{DataType, Float16Type, Float32Type, Float64Type};
use arrow::error::ArrowError;

/// One of Arrow's comparison kernels.
pub type Comparison = fn(&dyn Datum, &dyn Datum) -> Result<BooleanArray, ArrowError>;

/// The type of an expression's bounds: its own, or that of a dictionary's values.
pub fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => values,
        other => other,
    }
}

/// An array with its dictionary, if it has one, unpacked.
pub fn values(array: &ArrayRef) -> Option<ArrayRef> {
    match array.data_type() {
        DataType::Dictionary(_, values) => cast(array, values).ok(),
        _ => Some(Arc::clone(array)),
    }
}

/// Whether Arrow's comparison kernels take this type.
pub fn is_ordered(data_type: &DataType) -> bool {
    use DataType::*;
    data_type.is_primitive()
        || data_type.is_string()
        || matches!(
            data_type,
            Boolean | Binary | LargeBinary | BinaryView | FixedSizeBinary(_)
        )
}

/// Whether any bit is set.
pub fn any(bits: &BooleanBuffer) -> bool {
    bits.set_indices().next().is_some()
}

/// The same bit for each of `zones` zones.
pub fn uniform(zones: usize, bit: bool) -> BooleanBuffer {
    match bit {
        true => BooleanBuffer::new_set(zones),
        false => BooleanBuffer::new_unset(zones),
    }
}

/// The entries that are not null.
pub fn known(array: &dyn Array) -> BooleanBuffer {
    match array.logical_nulls() {
        Some(nulls) => nulls.into_inner(),
        None => BooleanBuffer::new_set(array.len()),
    }
}

/// The entries that are true, and not false or null.
pub fn truths(array: &BooleanArray) -> BooleanBuffer {
    match array.nulls() {
        Some(nulls) => array.values() & nulls.inner(),
        None => array.values().clone(),
    }
}

/// Where both entries are known and the comparison holds.
pub fn surely(left: &ArrayRef, compare: Comparison, right: &dyn Datum) -> BooleanBuffer {
    match compare(left, right) {
        Ok(holds) => truths(&holds),
        Err(_) => BooleanBuffer::new_unset(left.len()),
    }
}

/// The array with only the entries in `keep` left known.
pub fn only(array: &ArrayRef, keep: &BooleanBuffer) -> Option<ArrayRef> {
    if keep.count_set_bits() == keep.len() {
        return Some(Arc::clone(array));
    }
    nullif(array, &BooleanArray::new(!keep, None)).ok()
}

/// The entries of `set` where `mask` is set, and those of `clear` elsewhere.
pub fn choose(mask: &BooleanBuffer, set: &ArrayRef, clear: &ArrayRef) -> Option<ArrayRef> {
    match mask.count_set_bits() {
        0 => Some(Arc::clone(clear)),
        count if count == mask.len() => Some(Arc::clone(set)),
        _ => zip(&BooleanArray::new(mask.clone(), None), set, clear).ok(),
    }
}

/// The entries that are known and are not NaN. Arithmetic makes no promise about the sign of a NaN,
/// so a bound that is one cannot be carried through it.
pub fn not_nan(array: &ArrayRef) -> BooleanBuffer {
    let is_number = match array.data_type() {
        DataType::Float16 => {
            BooleanArray::from_unary(array.as_primitive::<Float16Type>(), |x| !x.is_nan())
        }
        DataType::Float32 => {
            BooleanArray::from_unary(array.as_primitive::<Float32Type>(), |x| !x.is_nan())
        }
        DataType::Float64 => {
            BooleanArray::from_unary(array.as_primitive::<Float64Type>(), |x| !x.is_nan())
        }
        _ => return known(array),
    };
    truths(&is_number)
}

/// One end of a range.
#[derive(Clone, Copy)]
pub enum End {
    Min,
    Max,
}

impl End {
    /// Where `a` lies further toward this end than `b`.
    pub fn is_beyond(self, a: &ArrayRef, b: &ArrayRef) -> BooleanBuffer {
        match self {
            Self::Min => surely(a, cmp::lt, b),
            Self::Max => surely(a, cmp::gt, b),
        }
    }

    /// The looser of two bounds, which is unknown if either is.
    pub fn outer(self, a: &ArrayRef, b: &ArrayRef) -> Option<ArrayRef> {
        choose(&(&self.is_beyond(b, a) | &!&known(b)), b, a)
    }

    /// The tighter of two bounds, which is known if either is.
    pub fn inner(self, a: &ArrayRef, b: &ArrayRef) -> Option<ArrayRef> {
        choose(&(&self.is_beyond(a, b) | &!&known(a)), b, a)
    }
}
