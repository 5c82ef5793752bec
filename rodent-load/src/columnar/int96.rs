//! Chooses a unit for the INT96 timestamps of Spark, Hive and Impala.
//!
//! They have nanoseconds and any year, and no Arrow type has both. The Parquet reader takes them as
//! nanoseconds, in which a year such as 9999 wraps round unnoticed. So their values are read first.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, SchemaRef, TimeUnit};
use parquet::basic::Type as PhysicalType;
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::Int96Type;
use parquet::file::metadata::ParquetMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

use super::leaves::map_leaves;
use crate::column::{Int96Times, normalize};
use crate::error::{At, Error, Result};
use crate::input::Input;
use crate::limits;
use crate::notes::Place;
use crate::options::ReadOptions;
use crate::quote::{quoted, shell_word};

/// What the values of one Parquet column need.
#[derive(Clone, Copy, Default)]
struct Needs {
    distant_years: bool,
    nanoseconds: bool,
}

/// `schema` with microseconds where nanoseconds would wrap round, and what was learned about each
/// of its columns that has INT96 times.
pub fn choose_units(
    input: &Input,
    metadata: &ParquetMetaData,
    schema: &SchemaRef,
    options: &ReadOptions,
) -> Result<(SchemaRef, HashMap<usize, Int96Times>)> {
    let parquet = metadata.file_metadata().schema_descr();
    let mut found = HashMap::new();
    for (leaf, column) in parquet.columns().iter().enumerate() {
        if column.physical_type() == PhysicalType::INT96 {
            let needs = scan(input, metadata, leaf)?;
            let root = parquet.get_column_root(leaf).name();
            if needs.distant_years && needs.nanoseconds && !is_settled(root, options) {
                return Err(no_unit(input, root, &column.path().string()));
            }
            found.insert(leaf, needs);
        }
    }
    if found.is_empty() {
        return Ok((Arc::clone(schema), HashMap::new()));
    }
    let coarsened = |wanted: fn(&Needs) -> bool| {
        map_leaves(schema, |leaf, field| {
            found.get(&leaf).filter(|needs| wanted(needs))?;
            in_microseconds(field)
        })
    };
    let read = coarsened(|needs| needs.distant_years);
    let coarse = coarsened(|needs| needs.distant_years || !needs.nanoseconds);
    let times = found.keys().filter_map(|&leaf| {
        let root = parquet.get_column_root_idx(leaf);
        let times = Int96Times {
            in_microseconds: Arc::clone(coarse.fields().get(root)?),
            is_distant: read.field(root) != schema.field(root),
        };
        Some((root, times))
    });
    let times = times.collect();
    Ok((read, times))
}

fn in_microseconds(field: &Field) -> Option<Field> {
    fn coarser(data_type: &DataType) -> Option<DataType> {
        match data_type {
            DataType::Timestamp(TimeUnit::Nanosecond, zone) => {
                Some(DataType::Timestamp(TimeUnit::Microsecond, zone.clone()))
            }
            DataType::Dictionary(_, values) => coarser(values),
            _ => None,
        }
    }
    Some(field.clone().with_data_type(coarser(field.data_type())?))
}

fn scan(input: &Input, metadata: &ParquetMetaData, leaf: usize) -> Result<Needs> {
    let (file, mut needs) = (Arc::new(input.file()?), Needs::default());
    let (mut definitions, mut repetitions, mut values) = (Vec::new(), Vec::new(), Vec::new());
    for group in metadata.row_groups() {
        let (chunk, rows) = (group.column(leaf), group.num_rows() as usize);
        let pages = SerializedPageReader::new(Arc::clone(&file), chunk, rows, None);
        let pages = Box::new(pages.at(&input.name)?);
        let mut reader = ColumnReaderImpl::<Int96Type>::new(chunk.column_descr_ptr(), pages);
        loop {
            let (definition, repetition) = (Some(&mut definitions), Some(&mut repetitions));
            let read = reader.read_records(limits::BATCH_ROWS, definition, repetition, &mut values);
            if read.at(&input.name)? == (0, 0, 0) {
                break;
            }
            for time in values.drain(..) {
                needs.distant_years |= time.to_seconds().abs() >= i64::MAX / 1_000_000_000;
                needs.nanoseconds |= time.to_nanos() != time.to_micros().wrapping_mul(1000);
            }
            definitions.clear();
            repetitions.clear();
        }
    }
    Ok(needs)
}

/// Whether the user has said what to do with the column `name`.
fn is_settled(name: &str, options: &ReadOptions) -> bool {
    let mut named = (options.types.iter().map(|(name, _)| name)).chain(&options.exclude);
    named.any(|other| normalize(other) == normalize(name))
}

fn no_unit(input: &Input, root: &str, path: &str) -> Error {
    let cure = match root == path {
        true => format!(
            "--type {} drops the nanoseconds",
            shell_word(&format!("{root}=timestamp"))
        ),
        false => format!("--exclude {} leaves the column out", shell_word(root)),
    };
    let cause = format!(
        "the INT96 times in {} have both nanoseconds and years outside 1678 to 2261, such as 9999, \
         and no type holds both; {cure}",
        quoted(path)
    );
    Error::at(Place::cell(&input.name, 0, root), cause)
}
