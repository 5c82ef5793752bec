//! One run of a segment as a scan sees it, and as the read planner does.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, AsArray};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::UInt32Type;
use datafusion::common::Result;
use hashbrown::{HashMap, HashSet};
use roaring::RoaringBitmap;
use rodent_algebra::{Axes, Curve};
use rodent_format::segment::{Column, Run, SegmentFile};
use rodent_format::table::Segment;
use rodent_format::{CELL, ColumnId, ROW_ID};

use super::Scan;
use crate::columns::Columns;
use crate::error::Lift;
use crate::planner::{Coding, ColumnUse, DecodeCost, Directory, RunPlanner};
use crate::predicate::{ConjunctSet, bits, members};

/// The curves, by the numbers that files give them.
pub const CURVES: [Curve; 3] = [Curve::RowMajor, Curve::ZOrder, Curve::Hilbert];

/// A run of a segment whose footer has been read.
#[derive(Clone)]
pub struct OpenRun {
    pub scan: Arc<Scan>,
    pub segment: Arc<Segment>,
    pub file: Arc<SegmentFile>,
    pub mirror: usize,
    /// Its number within the mirror.
    pub number: usize,
}

/// The stored columns that a read needs, as the read planner's [`Directory`].
pub struct NeededColumns {
    pub open: OpenRun,
    /// Where each is among the run's columns.
    positions: Vec<usize>,
    by_id: HashMap<ColumnId, usize>,
}

impl OpenRun {
    pub fn run(&self) -> &Run {
        &self.file.mirrors()[self.mirror].runs()[self.number]
    }

    /// The other runs of its partition, which hold the same rows' other columns.
    pub fn siblings(&self) -> impl Iterator<Item = Self> {
        let runs = self.file.mirrors()[self.mirror].runs().iter().enumerate();
        runs.filter(|(number, run)| {
            *number != self.number && run.partition() == self.run().partition()
        })
        .map(|(number, _)| Self {
            number,
            ..self.clone()
        })
    }

    /// The columns whose directories must be loaded to give the columns `ids`, or to prune by them.
    pub fn directories(&self, ids: &[ColumnId]) -> Vec<(&Run, &Column)> {
        let run = self.run();
        let stored = ids.iter().flat_map(|&id| self.stored_for(id));
        let mut wanted: HashSet<_> = stored.map(Column::id).chain([ROW_ID]).collect();
        if let Some(tiling) = run.tiling().filter(|_| wanted.contains(&CELL)) {
            wanted.extend(tiling.dimensions());
        }
        let columns = wanted.into_iter().filter_map(|id| run.column(id));
        columns.map(|column| (run, column)).collect()
    }

    /// Loads those directories.
    pub async fn load(&self, ids: &[ColumnId]) -> Result<()> {
        self.file
            .load(self.directories(ids), &self.scan.metrics.reads)
            .await
            .lift()
    }

    /// The planner for giving `output`, of the rows that pass the `pending` conjuncts. If it
    /// `selects_rows` by id, the stored ids are read too.
    pub fn planner(
        &self,
        output: &Columns,
        pending: ConjunctSet,
        selects_rows: bool,
    ) -> RunPlanner<NeededColumns> {
        let mut uses = HashMap::<ColumnId, ColumnUse>::new();
        let mut mark = |ids: &[ColumnId], mark: &dyn Fn(&mut ColumnUse)| {
            for stored in ids.iter().flat_map(|&id| self.stored_for(id)) {
                mark(uses.entry(stored.id()).or_default());
            }
        };
        mark(output.ids(), &|used| used.output = true);
        for (at, conjunct) in members(pending).zip(self.scan.filter.among(pending)) {
            mark(conjunct.inputs.ids(), &|used| used.filters |= 1 << at);
        }
        if selects_rows || self.segment.deleted_rows() > 0 {
            mark(&[ROW_ID], &|used| used.selects_rows = true);
        }

        let (mut positions, mut by_id, mut columns) = (Vec::new(), HashMap::new(), Vec::new());
        for (position, column) in self.run().columns().iter().enumerate() {
            if let (Some(used), Some((group, _))) = (uses.remove(&column.id()), column.group()) {
                by_id.insert(column.id(), positions.len());
                positions.push(position);
                columns.push(ColumnUse {
                    group,
                    row_major: column.is_row_major(),
                    ..used
                });
            }
        }
        let needed = NeededColumns {
            open: self.clone(),
            positions,
            by_id,
        };
        RunPlanner::new(
            needed,
            columns,
            self.scan.table.profile(),
            self.scan.switches.late_reads,
        )
    }

    /// Which chunks may hold a row whose id is in `rows`.
    pub fn chunks_holding(&self, rows: &RoaringBitmap) -> BooleanBuffer {
        let (run, chunks) = (self.run(), self.run().chunk_rows().len());
        let holds_any = |ids| rows.range(ids).next().is_some();
        if let Some(first) = run.first_row() {
            if rows.len() < chunks as u64 {
                let own = rows.range(first..first + run.rows());
                return bits(chunks, own.map(|id| run.chunk_at(id - first)));
            }
            return BooleanBuffer::collect_bool(chunks, |chunk| {
                let positions = run.positions(chunk);
                holds_any(first + positions.start..=first + positions.end - 1)
            });
        }
        let bounds = run
            .column(ROW_ID)
            .and_then(|ids| ids.directory().zones().bounds());
        BooleanBuffer::collect_bool(chunks, |chunk| {
            let id = |bounds: &dyn Array| {
                bounds
                    .is_valid(chunk)
                    .then(|| bounds.as_primitive::<UInt32Type>().value(chunk))
            };
            let span = bounds.and_then(|(min, max)| id(min).zip(id(max)));
            span.is_none_or(|(min, max)| holds_any(min..=max.max(min)))
        })
    }

    /// The axes of a run that is an array, once its dimensions' directories are loaded.
    pub fn axes(&self) -> Result<Axes> {
        let rebuild = || {
            let tiling = self.run().tiling()?;
            let axis = |&id| self.run().column(id)?.directory().axis().cloned();
            let axes = tiling
                .dimensions()
                .iter()
                .map(axis)
                .collect::<Option<_>>()?;
            let tile = Some(tiling.tile().to_vec()).filter(|tile| !tile.is_empty());
            Axes::new(axes, tile, *CURVES.get(tiling.curve() as usize)?).ok()
        };
        rebuild()
            .ok_or_else(|| self.file.damaged("an array's axes make no sense"))
            .lift()
    }
}

impl NeededColumns {
    pub fn count(&self) -> usize {
        self.positions.len()
    }

    /// The column that the planner calls `slot`.
    pub fn column(&self, slot: usize) -> &Column {
        &self.open.run().columns()[self.positions[slot]]
    }

    /// What the planner calls the stored column `id`, if it is needed.
    pub fn slot(&self, id: ColumnId) -> Option<usize> {
        self.by_id.get(&id).copied()
    }

    /// The slots of the stored columns that give the columns `ids`.
    pub fn slots_for(&self, ids: &[ColumnId]) -> impl Iterator<Item = usize> {
        let stored = ids.iter().flat_map(|&id| self.open.stored_for(id));
        stored.filter_map(|column| self.slot(column.id()))
    }
}

impl Directory for NeededColumns {
    fn rows(&self, chunk: u32) -> u32 {
        self.open.run().chunk_rows()[chunk as usize]
    }

    fn range(&self, slot: usize, chunk: u32) -> Range<u64> {
        self.column(slot).directory().range(chunk as usize)
    }

    fn pages(&self, slot: usize, chunk: u32) -> Option<(usize, u64)> {
        let (directory, chunk) = (self.column(slot).directory(), chunk as usize);
        Some((
            directory.pages(chunk)?.len(),
            directory.memory_bytes(chunk)?,
        ))
    }

    fn decode_cost(&self, slot: usize, chunk: u32) -> DecodeCost {
        let (
            column,
            OpenRun {
                scan, file, mirror, ..
            },
        ) = (self.column(slot), &self.open);
        let slow = scan
            .table
            .codings
            .named_in(file.mirrors()[*mirror].text(), scan.filter.columns());
        let coding = match column.is_row_major() {
            true => Coding::RowMajor,
            false => slow.get(&column.id()).copied().unwrap_or(Coding::Light),
        };
        let range = self.range(slot, chunk);
        let bytes = (range.end - range.start) as f64 / f64::from(self.rows(chunk));
        DecodeCost::new(column.data_type(), coding, bytes)
    }
}
