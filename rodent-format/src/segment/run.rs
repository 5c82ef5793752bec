//! A run as a reader sees it: its chunks, its order and where its columns lie.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use arrow::buffer::ScalarBuffer;
use arrow::datatypes::{DataType, UInt32Type};

use super::directory::{Directory, decode_numbers};
use super::footer::{self, SortKey, checked_range};
use crate::envelope::needs_upgrade;
use crate::error::ensure;
use crate::schema::Types;
use crate::{CELL, ColumnId, Error, ROW_ID, Result, limits};

/// How the chunks of a column group's columns are placed in the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Orientation {
    /// One column after another.
    Columns,
    /// The values of a row are adjacent, so all columns share each chunk.
    Rows,
    /// Columns within blocks of so many rows, or within each chunk.
    Pax(Option<u64>),
}

impl Orientation {
    pub(super) fn to_footer(self) -> footer::Group {
        let (orientation, block_rows) = match self {
            Self::Columns => (0, 0),
            Self::Rows => (1, 0),
            Self::Pax(rows) => (2, rows.unwrap_or(0)),
        };
        footer::Group {
            orientation,
            block_rows,
            columns: Vec::new(),
        }
    }

    fn from_footer(group: &footer::Group) -> Result<Self> {
        match group.orientation {
            0 => Ok(Self::Columns),
            1 => Ok(Self::Rows),
            2 => Ok(Self::Pax(Some(group.block_rows).filter(|&rows| rows > 0))),
            other => Err(needs_upgrade(&format!("orientation {other}"))),
        }
    }
}

/// How an array's cells are numbered.
#[derive(Clone, Debug)]
pub struct Tiling {
    dimensions: Vec<ColumnId>,
    tile: Vec<u64>,
    curve: u32,
}

impl Tiling {
    /// An array over `dimensions`, in tiles of the given shape (none if empty) along a curve:
    /// 0 for row-major, 1 for Z-order, 2 for Hilbert.
    pub fn new(dimensions: Vec<ColumnId>, tile: Vec<u64>, curve: u32) -> Self {
        Self {
            dimensions,
            tile,
            curve,
        }
    }

    /// The columns whose values are implied by position.
    pub fn dimensions(&self) -> &[ColumnId] {
        &self.dimensions
    }

    /// A tile's extent in each dimension, or nothing if the array is not tiled.
    pub fn tile(&self) -> &[u64] {
        &self.tile
    }

    /// The order of the tiles.
    pub fn curve(&self) -> u32 {
        self.curve
    }
}

/// A column within a run.
#[derive(Debug)]
pub struct Column {
    pub(super) id: ColumnId,
    pub(super) data_type: DataType,
    /// `None` for an array's dimension.
    pub(super) group: Option<(usize, Orientation)>,
    /// Its position in the group, and the types of all the group's columns.
    pub(super) index_in_group: usize,
    pub(super) group_types: Arc<[DataType]>,
    pub(super) bloom: bool,
    /// Where its directory lies in the file.
    pub(super) directory_range: Range<u64>,
    /// Boxed, since most columns of a wide table are never loaded.
    pub(super) directory: OnceLock<Box<Directory>>,
}

impl Column {
    /// Its id.
    pub fn id(&self) -> ColumnId {
        self.id
    }

    /// Its type.
    pub fn data_type(&self) -> &DataType {
        &self.data_type
    }

    /// The number of its column group and how that is placed. An array's dimension has none.
    pub fn group(&self) -> Option<(usize, Orientation)> {
        self.group
    }

    /// Whether it is stored in row-major chunks.
    pub fn is_row_major(&self) -> bool {
        matches!(self.group, Some((_, Orientation::Rows)))
    }

    /// Whether its chunks have Bloom filters.
    pub fn has_bloom(&self) -> bool {
        self.bloom
    }

    /// Its directory.
    ///
    /// # Panics
    /// Unless [`SegmentFile::load`](super::SegmentFile::load) has loaded it.
    pub fn directory(&self) -> &Directory {
        self.directory.get().expect("the directory was loaded")
    }
}

/// Some columns of a partition's rows, in one order, cut into chunks.
#[derive(Debug)]
pub struct Run {
    partition: usize,
    first_row: Option<u32>,
    rows: ScalarBuffer<u32>,
    /// The position of each chunk's first row, and then the number of rows.
    starts: Vec<u32>,
    /// Each chunk's first and last cell.
    cells: Option<(ScalarBuffer<u32>, ScalarBuffer<u32>)>,
    grid: Vec<ColumnId>,
    order: Vec<SortKey>,
    tiling: Option<Tiling>,
    columns: Vec<Column>,
    /// Each column's id and its index in `columns`, sorted.
    by_id: Vec<(ColumnId, usize)>,
}

impl Run {
    pub(super) fn parse(
        run: footer::Run,
        types: &Types,
        first_row: Option<u32>,
        directories: &Range<u64>,
    ) -> Result<Self> {
        let chunks = run.chunks as usize;
        ensure(
            (1..=limits::RUN_CHUNKS).contains(&chunks),
            "a run has no chunks, or too many",
        )?;
        let numbers = |bytes| decode_numbers::<UInt32Type>(bytes, chunks);
        let rows = numbers(&run.chunk_rows)?;
        let mut starts = vec![0];
        for (chunk, &rows) in rows.iter().enumerate() {
            let fits = starts[chunk] as usize + rows as usize <= limits::SEGMENT_ROWS;
            ensure(
                fits && (1..=limits::CHUNK_ROWS).contains(&(rows as usize)),
                "a chunk's size is wrong",
            )?;
            starts.push(starts[chunk] + rows);
        }
        let cells = match run.first_cells.is_empty() {
            true => None,
            false => Some((numbers(&run.first_cells)?, numbers(&run.last_cells)?)),
        };
        let columns = parse_columns(&run, types, directories)?;
        let holds = |id, data_type| {
            columns
                .iter()
                .any(|c| c.id == id && c.data_type == data_type && c.group.is_some())
        };
        ensure(
            first_row.is_some() || holds(ROW_ID, DataType::UInt32),
            "a run has no row ids",
        )?;
        ensure(
            run.array.is_none() || holds(CELL, DataType::UInt64),
            "an array has no cells",
        )?;
        let tiling = run.array.map(|array| {
            Tiling::new(
                array.axes.iter().map(|axis| axis.id).collect(),
                array.tile,
                array.curve,
            )
        });
        let mut by_id: Vec<_> = columns.iter().map(Column::id).zip(0..).collect();
        by_id.sort_unstable();
        let (partition, grid, order) = (run.partition as usize, run.grid, run.order);
        Ok(Self {
            partition,
            first_row,
            rows,
            starts,
            cells,
            grid,
            order,
            tiling,
            columns,
            by_id,
        })
    }

    /// Which of its mirror's partitions it belongs to. A partition's runs hold the same rows.
    pub fn partition(&self) -> usize {
        self.partition
    }

    /// The id of its first row, if ids follow from position. Otherwise it stores them.
    pub fn first_row(&self) -> Option<u32> {
        self.first_row
    }

    /// How many rows it has.
    pub fn rows(&self) -> u32 {
        self.starts[self.rows.len()]
    }

    /// How many rows each chunk has.
    pub fn chunk_rows(&self) -> &ScalarBuffer<u32> {
        &self.rows
    }

    /// The positions in the run of a chunk's rows.
    pub fn positions(&self, chunk: usize) -> Range<u32> {
        self.starts[chunk]..self.starts[chunk + 1]
    }

    /// The chunk that holds a position.
    pub fn chunk_at(&self, position: u32) -> usize {
        self.starts.partition_point(|&start| start <= position) - 1
    }

    /// The cells or tiles that a chunk has rows of, counting occupied ones in stored order.
    pub fn cells(&self, chunk: usize) -> Option<Range<u32>> {
        self.cells
            .as_ref()
            .map(|(first, last)| first[chunk]..last[chunk].saturating_add(1))
    }

    /// The columns whose values decide a row's cell.
    pub fn grid(&self) -> &[ColumnId] {
        &self.grid
    }

    /// The sort order that its rows are in. A curve is none.
    pub fn order(&self) -> &[SortKey] {
        &self.order
    }

    /// How its cells are numbered, if it is an array.
    pub fn tiling(&self) -> Option<&Tiling> {
        self.tiling.as_ref()
    }

    /// Its columns, group by group.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The column with this id.
    pub fn column(&self, id: ColumnId) -> Option<&Column> {
        let at = self.by_id.partition_point(|&(other, _)| other < id);
        let &(found, index) = self.by_id.get(at)?;
        (found == id).then(|| &self.columns[index])
    }
}

fn parse_columns(
    run: &footer::Run,
    types: &Types,
    directories: &Range<u64>,
) -> Result<Vec<Column>> {
    let mut groups = Vec::new();
    for (number, group) in run.groups.iter().enumerate() {
        groups.push((
            Some((number, Orientation::from_footer(group)?)),
            &group.columns,
        ));
    }
    groups.extend(run.array.iter().map(|array| (None, &array.axes)));

    let mut columns = Vec::with_capacity(groups.iter().map(|(_, members)| members.len()).sum());
    for (group, members) in groups {
        let group_types: Option<Arc<[_]>> =
            members.iter().map(|c| types.get(&c.id).cloned()).collect();
        let group_types = group_types.ok_or_else(|| Error::damaged("a column has no type"))?;
        for (index_in_group, member) in members.iter().enumerate() {
            ensure(
                member.directory_offset >= directories.start,
                "a directory is misplaced",
            )?;
            columns.push(Column {
                id: member.id,
                data_type: group_types[index_in_group].clone(),
                group,
                index_in_group,
                group_types: Arc::clone(&group_types),
                bloom: member.bloom,
                directory_range: checked_range(
                    member.directory_offset,
                    member.directory_bytes,
                    directories.end,
                )?,
                directory: OnceLock::new(),
            });
        }
    }
    Ok(columns)
}
