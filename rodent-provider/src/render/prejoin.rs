//! Looking up each row's match in the tables that a layout prejoins.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use arrow::buffer::NullBuffer;
use arrow::compute::{cast, concat_batches, take};
use arrow::datatypes::DataType;
use arrow::row::{RowConverter, SortField};
use arrow::util::display::array_value_to_string;
use datafusion::common::{Result, exec_err};
use futures::TryStreamExt;
use hashbrown::HashMap;
use rodent_algebra::{Join, Source};

use super::Blueprint;
use super::memory::{Hold, Memory};
use crate::batch::bytes_of;
use crate::scan::Scan;
use crate::table::RodentTable;

/// Bytes that the hash table takes for a row, besides its key.
const ENTRY_BYTES: usize = 48;

/// Another table, in memory, with its rows found by key.
pub struct Lookup {
    rows: RecordBatch,
    key_types: Vec<DataType>,
    converter: RowConverter,
    by_key: HashMap<Box<[u8]>, u32>,
    _holds: Vec<Hold>,
}

pub async fn load(blueprint: &Blueprint, memory: &Memory) -> Result<Vec<Lookup>> {
    let mut lookups = Vec::new();
    for (join, other) in blueprint.plan.joins().iter().zip(&blueprint.others) {
        lookups.push(Lookup::load(join, other, memory).await?);
    }
    Ok(lookups)
}

impl Lookup {
    async fn load(join: &Join, other: &RodentTable, memory: &Memory) -> Result<Self> {
        let (mut batches, mut holds) = (Vec::new(), Vec::new());
        let mut stream = Scan::unfiltered(other.store(), other.columns())?
            .stored(crate::scan::all(other.known()));
        while let Some(batch) = stream.try_next().await? {
            let hold = memory.hold(2 * bytes_of(&batch) + ENTRY_BYTES * batch.num_rows());
            holds.push(hold.map_err(|error| {
                error.context(format!("prejoin holds all of `{}` in memory", join.table()))
            })?);
            batches.push(batch);
        }
        let rows = concat_batches(other.columns().schema(), &batches)?;
        let keys: Vec<_> = join
            .keys()
            .iter()
            .map(|&(_, field)| Arc::clone(rows.column(field)))
            .collect();
        let plain = |key: &ArrayRef| {
            rodent_format::Zones::bound_type(key.data_type())
                .unwrap_or(key.data_type())
                .clone()
        };
        let key_types: Vec<_> = keys.iter().map(plain).collect();
        let converter = RowConverter::new(key_types.iter().cloned().map(SortField::new).collect())?;

        let mut lookup = Self {
            rows,
            key_types,
            converter,
            by_key: HashMap::new(),
            _holds: holds,
        };
        let (encoded, valid) = lookup.encode(&keys)?;
        for (row, key) in encoded
            .iter()
            .enumerate()
            .filter(|(row, _)| valid.is_valid(*row))
        {
            if lookup
                .by_key
                .insert(key.data().into(), row as u32)
                .is_some()
            {
                let values = keys
                    .iter()
                    .map(|key| array_value_to_string(key, row))
                    .collect::<Result<Vec<_>, _>>()?;
                return exec_err!(
                    "cannot prejoin `{}`: its key is not unique, since ({}) appears more than once",
                    join.table(),
                    values.join(", ")
                );
            }
        }
        Ok(lookup)
    }

    /// Keys as bytes, and which of them can match. A value that does not fit the other table's
    /// type becomes null, and a null matches nothing.
    fn encode(&self, keys: &[ArrayRef]) -> Result<(arrow::row::Rows, NullBuffer)> {
        let keys = keys
            .iter()
            .zip(&self.key_types)
            .map(|(key, to)| cast(key, to))
            .collect::<Result<Vec<_>, _>>()?;
        let valid = keys.iter().fold(None, |valid, key| {
            NullBuffer::union(valid.as_ref(), key.logical_nulls().as_ref())
        });
        let valid = valid.unwrap_or_else(|| NullBuffer::new_valid(keys[0].len()));
        Ok((self.converter.convert_columns(&keys)?, valid))
    }

    /// Fills in the columns that the plan's join `number` adds to a batch.
    pub fn join(
        &self,
        blueprint: &Blueprint,
        number: usize,
        columns: &mut [ArrayRef],
    ) -> Result<()> {
        let keys = blueprint.plan.joins()[number]
            .keys()
            .iter()
            .map(|&(key, _)| Arc::clone(&columns[key]));
        let (encoded, valid) = self.encode(&keys.collect::<Vec<_>>())?;
        let find = |(key, valid): (arrow::row::Row<'_>, bool)| {
            self.by_key.get(key.data()).copied().filter(|_| valid)
        };
        let matches: UInt32Array = encoded.iter().zip(valid.iter()).map(find).collect();
        for (at, column) in blueprint.plan.columns().iter().enumerate() {
            columns[at] = match *column.source() {
                Source::Joined { join, field } if join == number => match self.rows.num_rows() {
                    0 => continue,
                    _ => take(self.rows.column(field), &matches, None)?,
                },
                Source::Matched { join } if join == number => {
                    Arc::new(arrow::compute::is_not_null(&matches)?)
                }
                _ => continue,
            };
        }
        Ok(())
    }
}
