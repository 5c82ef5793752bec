//! Maps rows to cells and cells to their place on a curve, for grids and arrays.
//!
//! Both take two passes: a builder observes every batch, and what it builds then gives the keys
//! that rows are sorted by.

mod axes;
mod axes_builder;
pub(crate) mod curve;
mod grid;
mod ordinal;
mod quantile;
mod stride;

pub use axes::Axes;
pub use axes_builder::AxesBuilder;
pub use grid::{Cells, GridBuilder};

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;

use crate::error::{Error, Result};
use crate::limits;
use crate::types::{is_orderable, unencoded, value_type};

/// Checks the types of a grid's or an array's dimensions, and strips their encodings.
fn dimension_types(types: &[DataType], rank: usize) -> Result<Vec<DataType>> {
    if types.len() != rank || !(1..=limits::DIMENSIONS).contains(&rank) {
        return Err(Error::new(format!(
            "expected {rank} dimensions, from 1 to {}, but got {}",
            limits::DIMENSIONS,
            types.len()
        )));
    }
    match types.iter().find(|data_type| !is_orderable(data_type)) {
        Some(found) => Err(Error::new(format!(
            "a dimension needs a type that can be ordered, not {found}"
        ))),
        None => Ok(types.iter().map(value_type).cloned().collect()),
    }
}

/// Checks that `columns` are one batch of the dimensions, and strips their encodings.
fn unencoded_columns(columns: &[ArrayRef], types: &[DataType]) -> Result<Vec<ArrayRef>> {
    let found = || columns.iter().map(|column| column.data_type());
    if !found().map(value_type).eq(types) {
        let found: Vec<_> = found().collect();
        return Err(Error::new(format!(
            "expected dimensions of types {types:?}, but got {found:?}"
        )));
    }
    if columns.iter().any(|it| it.len() != columns[0].len()) {
        return Err(Error::new("the dimensions of a batch differ in length"));
    }
    columns.iter().map(unencoded).collect()
}
