//! Encoding a run's chunks. This is the costly half of writing, and chunks are independent, so
//! callers spread it over cores and hand the results to one [`SegmentWriter`](super::SegmentWriter).

use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::{cast, sum};
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type, UInt64Type};
use bytes::Bytes;

use super::pages::{self, PageSize};
use super::{Orientation, SortKey, Tiling, bloom};
use crate::codec::{Additions, Encoder, Recipe, Registry, memory, rows};
use crate::envelope::append_checksum;
use crate::zones::Zone;
use crate::{ColumnId, Error, ErrorKind, Result, limits};

#[derive(Clone)]
pub(super) struct ColumnSpec {
    pub id: ColumnId,
    pub data_type: DataType,
    pub recipe: Recipe,
    pub bloom: bool,
    pub axis: Option<ArrayRef>,
}

/// What a run stores and how. Chunks give their columns in the order in which they are added here.
#[derive(Clone, Default)]
pub struct RunSpec {
    pub(super) columns: Vec<ColumnSpec>,
    pub(super) groups: Vec<(Orientation, Range<usize>)>,
    pub(super) order: Vec<SortKey>,
    pub(super) grid: Vec<ColumnId>,
    pub(super) tiling: Option<Tiling>,
}

impl RunSpec {
    /// Adds a column group.
    pub fn add_group(
        &mut self,
        orientation: Orientation,
        columns: Vec<(ColumnId, DataType, Recipe)>,
    ) {
        let first = self.columns.len();
        self.groups
            .push((orientation, first..first + columns.len()));
        self.columns.extend(
            columns
                .into_iter()
                .map(|(id, data_type, recipe)| ColumnSpec {
                    id,
                    data_type,
                    recipe,
                    bloom: false,
                    axis: None,
                }),
        );
    }

    /// Adds an array's dimensions, given the values along each. Only their bounds are stored.
    pub fn add_array(&mut self, tiling: Tiling, axes: &[ArrayRef]) {
        self.columns.extend(
            tiling
                .dimensions()
                .iter()
                .zip(axes)
                .map(|(&id, axis)| ColumnSpec {
                    id,
                    data_type: axis.data_type().clone(),
                    recipe: Recipe::auto(),
                    bloom: false,
                    axis: Some(axis.clone()),
                }),
        );
        self.tiling = Some(tiling);
    }

    /// Gives a column's chunks Bloom filters, if the run has that column.
    pub fn add_bloom(&mut self, id: ColumnId) {
        self.columns
            .iter_mut()
            .filter(|column| column.id == id)
            .for_each(|column| column.bloom = true);
    }

    /// Records the order that the rows arrive in, and the columns that decide their cells.
    pub fn set_order(&mut self, order: Vec<SortKey>, grid: Vec<ColumnId>) {
        (self.order, self.grid) = (order, grid);
    }
}

/// One chunk of one column, encoded.
pub(super) struct EncodedColumn {
    /// Empty for a dimension, and for all but the first column of a row-major group.
    pub bytes: Bytes,
    pub shape: Option<u32>,
    /// Empty unless the chunk is paged.
    pub pages: Vec<PageSize>,
    /// What its values take once decoded.
    pub memory: u64,
    pub zone: Zone,
    pub sum: Option<Vec<u8>>,
    pub hashes: Option<Vec<u64>>,
}

/// One chunk of every column of a run, ready to write.
pub struct EncodedChunk {
    pub(super) rows: u32,
    pub(super) columns: Vec<EncodedColumn>,
    pub(super) additions: Additions,
}

impl EncodedChunk {
    /// How many rows it holds.
    pub fn rows(&self) -> usize {
        self.rows as usize
    }

    /// How many bytes it takes in the file.
    pub fn bytes(&self) -> usize {
        self.columns.iter().map(|column| column.bytes.len()).sum()
    }
}

/// Encodes the chunks of one run, from any number of threads.
pub struct RunEncoder {
    pub(super) spec: RunSpec,
    /// `None` for columns that have no column-major chunks.
    pub(super) encoders: Vec<Option<Encoder>>,
}

impl RunEncoder {
    /// Prepares what the run's chunks will share, from a sample of its rows: a list of batches,
    /// each with the run's columns.
    ///
    /// # Errors
    /// If a recipe names a codec that is not registered or cannot take its column's type.
    pub fn train(spec: RunSpec, sample: &[Vec<ArrayRef>], codecs: &Registry) -> Result<Self> {
        let mut encoders: Vec<_> = spec.columns.iter().map(|_| None).collect();
        let column_major = spec
            .groups
            .iter()
            .filter(|(orientation, _)| *orientation != Orientation::Rows);
        for at in column_major.flat_map(|(_, members)| members.clone()) {
            let ColumnSpec {
                data_type, recipe, ..
            } = &spec.columns[at];
            let sample: Vec<_> = sample.iter().map(|batch| batch[at].clone()).collect();
            let encoder = Encoder::train(data_type, recipe, &sample, codecs)?;
            encoders[at] = Some(encoder.with_growing_dictionary());
        }
        Ok(Self { spec, encoders })
    }

    /// Encodes one chunk of `rows` rows.
    ///
    /// # Errors
    /// If a codec fails, or the chunk passes a limit.
    pub fn encode(&self, arrays: &[ArrayRef], rows: usize) -> Result<EncodedChunk> {
        assert!(
            (1..=limits::CHUNK_ROWS).contains(&rows),
            "a chunk of {rows} rows"
        );
        let mut columns = Vec::with_capacity(arrays.len());
        let (mut scratch, mut additions) = (Vec::new(), Additions::default());
        let sizes: Vec<_> = (arrays.iter())
            .map(|array| memory::bytes_of(array, 0..array.len()))
            .collect();
        let is_large = |at: usize| self.encoders[at].is_some() && pages::is_large(sizes[at], rows);
        let large = (0..arrays.len()).filter(|&at| is_large(at));
        let large = large.filter_map(|at| Some((&arrays[at], self.encoders[at].as_ref()?)));
        let cuts = pages::cut(&Vec::from_iter(large), rows);
        for (at, (array, spec)) in arrays.iter().zip(&self.spec.columns).enumerate() {
            scratch.clear();
            let mut page_sizes = Vec::new();
            match &self.encoders[at] {
                Some(encoder) if is_large(at) && cuts.len() > 1 => {
                    page_sizes =
                        pages::encode(encoder, array, &cuts, &mut scratch, &mut additions)?;
                }
                Some(encoder) => {
                    encoder.encode(array, &mut scratch)?;
                    additions.note(&scratch)?;
                    append_checksum(&mut scratch, 0);
                }
                None => {}
            }
            columns.push(EncodedColumn {
                bytes: copy_chunk(&scratch)?,
                shape: None,
                pages: page_sizes,
                memory: sizes[at],
                zone: Zone::of(array)?,
                sum: sum_of(array)?,
                hashes: spec.bloom.then(|| bloom::hashes(array)).transpose()?,
            });
        }
        for (_, members) in self
            .spec
            .groups
            .iter()
            .filter(|(orientation, _)| *orientation == Orientation::Rows)
        {
            scratch.clear();
            let shape = rows::encode(&arrays[members.clone()], &mut scratch)?.to_u32();
            columns[members.clone()]
                .iter_mut()
                .for_each(|column| column.shape = Some(shape));
            columns[members.start].bytes = copy_chunk(&scratch)?;
        }
        Ok(EncodedChunk {
            rows: rows as u32,
            columns,
            additions,
        })
    }
}

/// A copy with no spare capacity, since encoded chunks wait in memory for their stripe to fill.
fn copy_chunk(bytes: &[u8]) -> Result<Bytes> {
    match u32::try_from(bytes.len()) {
        Ok(_) => Ok(Bytes::copy_from_slice(bytes)),
        Err(_) => Err(Error::new(
            ErrorKind::Invalid,
            "a chunk would take more than 4 GiB",
        )),
    }
}

/// The type in which SQL's `sum` adds up a column.
pub fn sum_type(data_type: &DataType) -> Option<DataType> {
    match data_type {
        DataType::Decimal128(..) => Some(data_type.clone()),
        _ if data_type.is_signed_integer() => Some(DataType::Int64),
        _ if data_type.is_unsigned_integer() => Some(DataType::UInt64),
        _ if data_type.is_floating() => Some(DataType::Float64),
        _ => None,
    }
}

fn sum_of(array: &ArrayRef) -> Result<Option<Vec<u8>>> {
    let Some(sum_type) = sum_type(array.data_type()) else {
        return Ok(None);
    };
    if array.null_count() == array.len() {
        return Ok(None);
    }
    let wide = cast(array, &sum_type)?;
    Ok(match sum_type {
        DataType::Int64 => {
            sum(wide.as_primitive::<Int64Type>()).map(|sum| sum.to_le_bytes().into())
        }
        DataType::UInt64 => {
            sum(wide.as_primitive::<UInt64Type>()).map(|sum| sum.to_le_bytes().into())
        }
        DataType::Float64 => {
            sum(wide.as_primitive::<Float64Type>()).map(|sum| sum.to_le_bytes().into())
        }
        _ => sum(wide.as_primitive::<Decimal128Type>()).map(|sum| sum.to_le_bytes().into()),
    })
}
