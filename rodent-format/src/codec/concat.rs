//! Joins arrays of any type end to end, keeping that type exactly.

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;

use super::cells::{self, Cells};
use super::error::Result;
use super::physical;

/// Joins one or more arrays of one type.
pub(crate) fn concat(arrays: &[ArrayRef]) -> Result<ArrayRef> {
    let data_type = arrays[0].data_type();
    if let [only] = arrays {
        return Ok(only.clone());
    }
    if arrow_can_concat(data_type) {
        let arrays: Vec<_> = arrays.iter().map(AsRef::as_ref).collect();
        return Ok(arrow::compute::concat(&arrays)?);
    }
    let parts = arrays.iter().map(|array| Cells::of(array, 0..array.len()));
    let parts = parts.collect::<Result<Vec<_>>>()?;
    let cells: Vec<_> = parts.iter().flat_map(Cells::to_vec).collect();
    cells::build(data_type, &cells)
}

/// Arrow may overflow a dictionary's keys by repeating its values, and can lose the length of
/// values that take no space. So it is trusted only with the usual types.
fn arrow_can_concat(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        Dictionary(..) | RunEndEncoded(..) | Union(..) | ListView(_) | LargeListView(_) => false,
        FixedSizeBinary(0) | FixedSizeList(_, 0) => false,
        Struct(fields) if fields.is_empty() => false,
        _ => physical::children(data_type)
            .into_iter()
            .all(arrow_can_concat),
    }
}
