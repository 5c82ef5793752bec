//! Describing one run of a segment.

use std::ops::Range;

use arrow::array::{Array, ArrayRef};
use arrow::util::display::array_value_to_string;
use datafusion::common::Result;
use rodent_format::ColumnId;
use rodent_format::segment::{Column, Orientation, Run, SegmentFile};
use rodent_format::storage::{Merging, Reads};
use serde::Serialize;

use crate::error::Lift;

/// Chunks of a column that are read to name its codecs.
const SAMPLED_CHUNKS: usize = 8;

/// Some columns of a partition's rows, in one order.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct RunDescription {
    /// The number of its mirror. Mirror 0 has every column.
    pub mirror: usize,
    /// That mirror's layout.
    pub mirror_layout: String,
    /// Whether that mirror is a secondary index.
    pub is_index: bool,
    /// Its number within the mirror.
    pub run: usize,
    /// The number of its partition.
    pub partition: usize,
    /// Its rows, deleted ones included.
    pub rows: u64,
    /// The dimensions of its grid or array, if it has one.
    pub grid: Vec<String>,
    /// Its columns, group by group.
    pub columns: Vec<ColumnDescription>,
    /// Its chunks, in stored order.
    pub chunks: Vec<ChunkDescription>,
}

/// A column within a run.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ColumnDescription {
    /// Its name. Those of internal columns are in parentheses.
    pub name: String,
    /// The number of its column group. An array's dimension, which is not stored, has none.
    pub group: Option<usize>,
    /// `columns`, `rows`, `pax` or `implied`.
    pub orientation: String,
    /// The size of its chunks. The columns of a row-major group share theirs equally.
    pub bytes: u64,
    /// The cascades of codecs in a few evenly spaced chunks, the commonest first.
    pub codecs: Vec<String>,
    /// Where each of its chunks lies in the file.
    pub ranges: Vec<Range<u64>>,
    /// Each chunk's lower bound, as text.
    pub min: Vec<Option<String>>,
    /// Each chunk's upper bound, as text.
    pub max: Vec<Option<String>>,
}

/// One chunk of all of a run's columns.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ChunkDescription {
    /// Its rows.
    pub rows: u64,
    /// Its size over all columns.
    pub bytes: u64,
    /// The cells that it has rows of, counting the run's occupied cells in stored order.
    pub cells: Option<Range<u32>>,
}

pub(super) async fn describe(
    file: &SegmentFile,
    run: &Run,
    name_of: &(dyn Fn(ColumnId) -> String + Sync),
) -> Result<RunDescription> {
    let chunks = 0..run.chunk_rows().len();
    let mut columns = Vec::new();
    for column in run.columns() {
        let ranges: Vec<_> = chunks
            .clone()
            .map(|chunk| column.directory().range(chunk))
            .collect();
        let sharing = run
            .columns()
            .iter()
            .filter(|other| column.is_row_major() && other.group() == column.group())
            .count()
            .max(1);
        let text = |bounds: Option<&ArrayRef>| {
            let text = |chunk| {
                bounds
                    .filter(|bounds| bounds.is_valid(chunk))
                    .and_then(|bounds| array_value_to_string(bounds, chunk).ok())
            };
            chunks.clone().map(text).collect()
        };
        let (min, max) = column.directory().zones().bounds().unzip();
        let orientation = match column.group() {
            None => "implied",
            Some((_, Orientation::Rows)) => "rows",
            Some((_, Orientation::Pax(_))) => "pax",
            Some(_) => "columns",
        };
        columns.push(ColumnDescription {
            name: name_of(column.id()),
            group: column.group().map(|(group, _)| group),
            orientation: orientation.to_owned(),
            bytes: ranges
                .iter()
                .map(|range| range.end - range.start)
                .sum::<u64>()
                / sharing as u64,
            codecs: codecs(file, column, &ranges).await?,
            min: text(min),
            max: text(max),
            ranges,
        });
    }
    let chunk = |chunk: usize| {
        let mut ranges: Vec<_> = columns.iter().map(|column| &column.ranges[chunk]).collect();
        ranges.dedup();
        let bytes = ranges.iter().map(|range| range.end - range.start).sum();
        ChunkDescription {
            rows: run.chunk_rows()[chunk].into(),
            bytes,
            cells: run.cells(chunk),
        }
    };
    Ok(RunDescription {
        partition: run.partition(),
        rows: run.rows().into(),
        grid: run.grid().iter().map(|&id| name_of(id)).collect(),
        chunks: chunks.map(chunk).collect(),
        columns,
        ..RunDescription::default()
    })
}

async fn codecs(file: &SegmentFile, column: &Column, ranges: &[Range<u64>]) -> Result<Vec<String>> {
    if column.group().is_none() || column.is_row_major() {
        return Ok(Vec::new());
    }
    let sampled: Vec<_> = ranges
        .iter()
        .step_by(ranges.len().div_ceil(SAMPLED_CHUNKS))
        .cloned()
        .collect();
    let mut names = Vec::new();
    for bytes in file
        .read(&sampled, Merging::new(0, 0), &Reads::default())
        .await
        .lift()?
    {
        names.push(
            file.codec(column, &file.check(column, bytes).lift()?)
                .lift()?,
        );
    }
    names.sort();
    let mut counted: Vec<_> = names.chunk_by(|a, b| a == b).collect();
    counted.sort_by_key(|same| std::cmp::Reverse(same.len()));
    Ok(counted.into_iter().map(|same| same[0].clone()).collect())
}
