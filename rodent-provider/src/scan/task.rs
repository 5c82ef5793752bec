//! A task: some chunks of one run, which is the unit of a scan's work.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use roaring::RoaringBitmap;
use rodent_format::segment::{Column, Run, SegmentFile, SortKey};
use rodent_format::table::Segment;
use rodent_format::{CELL, ColumnId, ROW_ID};

use super::filter::Pending;
use crate::columns::ADDRESS;

/// A chunk to be read.
#[derive(Clone, Copy, Debug)]
pub struct Visit {
    pub chunk: u32,
    /// The conjuncts that its bounds did not settle.
    pub pending: Pending,
    /// About how much work it is, in bytes.
    pub weight: u32,
}

#[derive(Clone, Debug)]
pub struct Task {
    pub segment: Arc<Segment>,
    /// The segment's position in its version.
    pub ordinal: u32,
    pub mirror: usize,
    /// The run that gives the rows and their order. The others of its partition fill in columns.
    pub run: usize,
    /// In file order.
    pub visits: Vec<Visit>,
    /// If given, only the rows with these ids are wanted.
    pub only: Option<Arc<RoaringBitmap>>,
    /// Whether the rows are to come last first.
    pub reverse: bool,
    pub sorted: Arc<Sorted>,
}

/// The order of a task's rows, in terms of the scan's output.
#[derive(Debug, Default)]
pub struct Sorted {
    /// Each key, and whether it has no nulls.
    pub keys: Vec<(SortKey, bool)>,
    /// Bounds on the first key, if it has no nulls.
    pub span: Option<(ScalarValue, ScalarValue)>,
}

impl Task {
    pub fn run_in<'a>(&self, file: &'a SegmentFile) -> &'a Run {
        &file.mirrors()[self.mirror].runs()[self.run]
    }

    /// The other runs of its partition, each with its number.
    pub fn siblings<'a>(
        &self,
        file: &'a SegmentFile,
    ) -> impl Iterator<Item = (usize, &'a Run)> + use<'a> {
        let (own, partition) = (self.run, self.run_in(file).partition());
        let runs = file.mirrors()[self.mirror].runs().iter().enumerate();
        runs.filter(move |(number, run)| *number != own && run.partition() == partition)
    }

    /// The conjuncts that some chunk leaves open.
    pub fn pending(&self) -> Pending {
        self.visits
            .iter()
            .fold(0, |pending, visit| pending | visit.pending)
    }

    pub fn weight(&self) -> u64 {
        self.visits
            .iter()
            .map(|visit| u64::from(visit.weight))
            .sum()
    }

    pub fn with_visits(&self, visits: Vec<Visit>) -> Self {
        let Self {
            segment,
            only,
            sorted,
            ..
        } = self;
        Self {
            segment: Arc::clone(segment),
            only: only.clone(),
            sorted: Arc::clone(sorted),
            visits,
            ..*self
        }
    }
}

/// Whether a run can give a column without the help of another. A column that was added to the
/// table after the segment was written is null in every run.
pub fn supplies(segment: &Segment, run: &Run, id: ColumnId) -> bool {
    run.column(id).is_some() || !segment.holds(id)
}

/// The stored column whose chunks must be read to give the column `id`, if any.
pub fn backing(run: &Run, id: ColumnId) -> Option<&Column> {
    let column = run.column(if id == ADDRESS { ROW_ID } else { id })?;
    if column.group().is_some() {
        Some(column)
    } else {
        run.column(CELL)
    }
}

/// The columns whose directories must be loaded to give the columns `ids`, or to prune by them.
pub fn directories<'a>(run: &'a Run, ids: &[ColumnId]) -> Vec<(&'a Run, &'a Column)> {
    let cells = ids
        .iter()
        .any(|&id| backing(run, id).is_some_and(|column| column.id() == CELL));
    let dimensions = run
        .tiling()
        .filter(|_| cells)
        .map_or(&[][..], |tiling| tiling.dimensions());
    let wanted = |id: ColumnId| {
        ids.contains(&id) || id == ROW_ID || (cells && id == CELL) || dimensions.contains(&id)
    };
    run.columns()
        .iter()
        .filter(|column| wanted(column.id()))
        .map(|column| (run, column))
        .collect()
}
