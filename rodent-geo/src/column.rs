//! Reading WKB from any of Arrow's binary arrays.

use arrow::array::{Array, AsArray, BinaryArray, BinaryViewArray, LargeBinaryArray};
use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, exec_err};

/// An array of WKB values.
#[derive(Clone)]
pub enum WkbColumn {
    Binary(BinaryArray),
    Large(LargeBinaryArray),
    View(BinaryViewArray),
}

impl WkbColumn {
    pub fn new(array: &dyn Array) -> Result<Self> {
        Ok(match array.data_type() {
            DataType::Binary => Self::Binary(array.as_binary().clone()),
            DataType::LargeBinary => Self::Large(array.as_binary().clone()),
            DataType::BinaryView => Self::View(array.as_binary_view().clone()),
            other => return exec_err!("a geometry must be binary, and this is {other}"),
        })
    }

    pub fn array(&self) -> &dyn Array {
        match self {
            Self::Binary(array) => array,
            Self::Large(array) => array,
            Self::View(array) => array,
        }
    }

    pub fn len(&self) -> usize {
        self.array().len()
    }

    #[inline]
    pub fn get(&self, row: usize) -> Option<&[u8]> {
        match self {
            Self::Binary(array) => array.is_valid(row).then(|| array.value(row)),
            Self::Large(array) => array.is_valid(row).then(|| array.value(row)),
            Self::View(array) => array.is_valid(row).then(|| array.value(row)),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Option<&[u8]>> {
        (0..self.len()).map(|row| self.get(row))
    }

    /// An array of what `each` makes of the values that are not null.
    pub fn map<'a, T, A: FromIterator<Option<T>>>(
        &'a self,
        mut each: impl FnMut(&'a [u8]) -> Result<Option<T>>,
    ) -> Result<A> {
        let mut values = Vec::with_capacity(self.len());
        for wkb in self.iter() {
            values.push(wkb.map_or(Ok(None), &mut each)?);
        }
        Ok(values.into_iter().collect())
    }
}

/// The bytes of a binary value that is not null.
pub fn scalar_wkb(value: &ScalarValue) -> Option<&[u8]> {
    match value {
        ScalarValue::Binary(wkb) | ScalarValue::LargeBinary(wkb) | ScalarValue::BinaryView(wkb) => {
            wkb.as_deref()
        }
        _ => None,
    }
}
