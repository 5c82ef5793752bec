//! Collects the distinct values of an array's dimensions.

use std::sync::Arc;

use arrow::array::{Array as _, ArrayRef, AsArray, UInt64Array, make_array, new_empty_array};
use arrow::compute::{cast, concat, take};
use arrow::datatypes::DataType;

use super::axes::{Axes, check_axis_length, refuse_nulls, searchable_keys};
use super::ordinal::{Ordinals, SortedKeys};
use super::{dimension_types, unencoded_columns};
use crate::error::{Error, Result};
use crate::plan::Array;
use crate::types::checked_cast;

/// The first pass over an array's data. Its memory follows the axes and not the number of rows.
#[derive(Debug, Clone)]
pub struct AxesBuilder {
    array: Array,
    /// The columns' own types, and the same without encodings.
    declared: Vec<DataType>,
    types: Vec<DataType>,
    axes: Vec<Axis>,
}

impl AxesBuilder {
    /// Starts on an array whose dimensions have these types.
    ///
    /// # Errors
    /// If there is not one type per dimension, or a type has no order.
    pub fn new(array: &Array, types: &[DataType]) -> Result<Self> {
        let plain = dimension_types(types, array.columns.len())?;
        let axis = |data_type| Axis {
            sorted: new_empty_array(data_type),
            keys: SortedKeys::default(),
            pending: Vec::new(),
            pending_rows: 0,
        };
        Ok(Self {
            array: array.clone(),
            declared: types.to_vec(),
            axes: plain.iter().map(axis).collect(),
            types: plain,
        })
    }

    /// Takes in one batch, as an array per dimension.
    ///
    /// # Errors
    /// If a coordinate is null, an axis passes its limit, or the arrays do not match the dimensions.
    pub fn observe(&mut self, coordinates: &[ArrayRef]) -> Result<()> {
        for (dimension, column) in unencoded_columns(coordinates, &self.types)?
            .iter()
            .enumerate()
        {
            refuse_nulls(column, dimension)?;
            self.axes[dimension].observe(column)?;
        }
        Ok(())
    }

    /// Fixes the axes.
    ///
    /// # Errors
    /// If an axis, or the number of cells, passes its [limit](crate::limits).
    pub fn finish(self) -> Result<Axes> {
        let mut axes = Vec::new();
        for (mut axis, declared) in self.axes.into_iter().zip(&self.declared) {
            axis.merge()?;
            axes.push(encode(axis.sorted, declared)?);
        }
        Axes::new(axes, self.array.tile, self.array.curve)
    }
}

#[derive(Debug, Clone)]
struct Axis {
    sorted: ArrayRef,
    keys: SortedKeys,
    /// Values not in `sorted`, and how many. They wait until merging them is worth a sort.
    pending: Vec<ArrayRef>,
    pending_rows: usize,
}

impl Axis {
    fn observe(&mut self, column: &ArrayRef) -> Result<()> {
        let positions = self.keys.find(Ordinals::new(column)?);
        let new = (0..positions.len() as u64)
            .filter(|row| positions[*row as usize] == SortedKeys::ABSENT);
        let new = UInt64Array::from_iter_values(new);
        if !new.is_empty() {
            self.pending_rows += new.len();
            self.pending.push(compact(take(column, &new, None)?));
        }
        if self.pending_rows > self.sorted.len() {
            self.merge()?;
        }
        Ok(())
    }

    fn merge(&mut self) -> Result<()> {
        let arrays: Vec<_> = std::iter::once(&self.sorted)
            .chain(&self.pending)
            .map(AsRef::as_ref)
            .collect();
        let all = concat(&arrays)?;
        let ordinals = Ordinals::new(&all)?;
        let mut rows: Vec<usize> = (0..all.len()).collect();
        rows.sort_by(|a, b| ordinals.compare(*a, *b));
        rows.dedup_by(|a, b| ordinals.compare(*a, *b).is_eq());
        check_axis_length(rows.len())?;
        let rows = UInt64Array::from_iter_values(rows.into_iter().map(|row| row as u64));
        self.sorted = compact(take(&all, &rows, None)?);
        self.keys = searchable_keys(&self.sorted)?;
        self.pending.clear();
        self.pending_rows = 0;
        Ok(())
    }
}

/// Copies views out of their batch's buffers, which they would otherwise keep alive.
fn compact(array: ArrayRef) -> ArrayRef {
    match array.data_type() {
        DataType::Utf8View => Arc::new(array.as_string_view().gc()),
        DataType::BinaryView => Arc::new(array.as_binary_view().gc()),
        _ => array,
    }
}

/// Gives distinct values the encoding of their column.
fn encode(values: ArrayRef, declared: &DataType) -> Result<ArrayRef> {
    let DataType::Dictionary(key_type, value_type) = declared else {
        return Ok(cast(&values, declared)?);
    };
    let count = values.len();
    let keys = UInt64Array::from_iter_values(0..count as u64);
    let keys = checked_cast(&keys, key_type).map_err(|_| {
        Error::new(format!(
            "an axis of the array has {count} values, too many for type {declared}; cast the column"
        ))
    })?;
    let values = encode(values, value_type)?.into_data();
    let dictionary = keys.into_data().into_builder().data_type(declared.clone());
    Ok(make_array(dictionary.child_data(vec![values]).build()?))
}
