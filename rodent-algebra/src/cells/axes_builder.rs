//! Collects the distinct values of an array's dimensions.

use std::sync::Arc;

use arrow::array::{Array as _, ArrayRef, AsArray, UInt64Array, make_array, new_empty_array};
use arrow::compute::{CastOptions, cast, cast_with_options, concat, take};
use arrow::datatypes::DataType;

use super::axes::{Axes, check_axis_length, ladder, refuse_nulls};
use super::ordinal::{Ladder, Ordinals};
use super::{dimension_types, plain_columns};
use crate::error::{Error, Result};
use crate::plan::Array;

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
            ladder: Ladder::default(),
            pending: Vec::new(),
            waiting: 0,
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
        for (dimension, column) in plain_columns(coordinates, &self.types)?.iter().enumerate() {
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
    ladder: Ladder,
    /// Values not in `sorted`, and how many. They wait until merging them is worth a sort.
    pending: Vec<ArrayRef>,
    waiting: usize,
}

impl Axis {
    fn observe(&mut self, column: &ArrayRef) -> Result<()> {
        let positions = self.ladder.find(Ordinals::new(column)?);
        let new = UInt64Array::from_iter_values(
            (0..)
                .zip(positions)
                .filter(|(_, at)| *at == Ladder::ABSENT)
                .map(|(row, _)| row),
        );
        if !new.is_empty() {
            self.waiting += new.len();
            self.pending.push(compact(take(column, &new, None)?));
        }
        if self.waiting > self.sorted.len() {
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
        self.sorted = compact(take(
            &all,
            &UInt64Array::from_iter_values(rows.into_iter().map(|row| row as u64)),
            None,
        )?);
        self.ladder = ladder(&self.sorted)?;
        self.pending.clear();
        self.waiting = 0;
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
    let exact = CastOptions {
        safe: false,
        ..Default::default()
    };
    let keys = cast_with_options(
        &UInt64Array::from_iter_values(0..count as u64),
        key_type,
        &exact,
    )
    .map_err(|_| {
        Error::new(format!(
            "an axis of the array has {count} values, too many for type {declared}; cast the column"
        ))
    })?;
    let values = encode(values, value_type)?.into_data();
    Ok(make_array(
        keys.into_data()
            .into_builder()
            .data_type(declared.clone())
            .child_data(vec![values])
            .build()?,
    ))
}
