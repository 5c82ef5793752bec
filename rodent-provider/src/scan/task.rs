//! A task: some chunks of one run, which is the unit of a scan's work.

use std::sync::Arc;

use datafusion::common::{Result, ScalarValue};
use roaring::RoaringBitmap;
use rodent_format::segment::SegmentFile;
use rodent_format::table::Segment;

use super::Scan;
use super::run::{NeededColumns, OpenRun};
use crate::columns::Columns;
use crate::error::Lift;
use crate::planner::order::{Direction, StoredKey};
use crate::planner::{RunPlanner, Visit};
use crate::predicate::ConjunctSet;

#[derive(Clone, Debug)]
pub struct Task {
    pub segment: Arc<Segment>,
    /// The segment's footer and deleted rows, unless the task was planned by another process.
    pub file: Option<Arc<SegmentFile>>,
    pub deletes: Option<Arc<RoaringBitmap>>,
    /// The segment's position in its version.
    pub ordinal: u32,
    pub mirror: usize,
    /// The run that gives the rows and their order. The others of its partition fill in columns.
    pub run: usize,
    /// In file order.
    pub visits: Vec<Visit>,
    /// If given, only the rows with these ids are wanted.
    pub only: Option<Arc<RoaringBitmap>>,
    pub direction: Direction,
    pub order: Arc<TaskOrder>,
    pub expected: Expected,
}

/// The order of a task's rows, in terms of the scan's output.
#[derive(Debug, Default)]
pub struct TaskOrder {
    pub keys: Vec<StoredKey>,
    /// The least and greatest value of the first key, if it has no nulls.
    pub span: Option<(ScalarValue, ScalarValue)>,
}

/// What planning expects of a task's rows. They are shares, so they hold for any part of the task.
#[derive(Clone, Copy, Debug, Default)]
pub struct Expected {
    /// The share of the rows that pass, in the chunks that bounds do not settle.
    pub passing: f64,
    /// If an index lookup was priced and not made: the share of the rows that it would find.
    pub found: Option<f64>,
}

impl Task {
    /// Opens its run, without loading any directory.
    pub async fn open(&self, scan: &Arc<Scan>) -> Result<OpenRun> {
        let file = match &self.file {
            Some(file) => Arc::clone(file),
            None => scan
                .table
                .files()
                .open(&self.segment, &scan.metrics.reads)
                .await
                .lift()?,
        };
        Ok(self.run_in(file, scan))
    }

    /// Its run, with the directories that planning loaded, if it was planned in this process.
    pub fn opened(&self, scan: &Arc<Scan>) -> Option<OpenRun> {
        Some(self.run_in(self.file.clone()?, scan))
    }

    fn run_in(&self, file: Arc<SegmentFile>, scan: &Arc<Scan>) -> OpenRun {
        OpenRun {
            scan: Arc::clone(scan),
            segment: Arc::clone(&self.segment),
            file,
            mirror: self.mirror,
            number: self.run,
        }
    }

    /// The planner for reading `output` from its run, which is `open`.
    pub fn planner(&self, open: &OpenRun, output: &Columns) -> RunPlanner<NeededColumns> {
        open.planner(output, self.pending(), self.wants_ids())
    }

    /// How many of the visited rows are wanted by id, if any are. Where the run stores its rows in
    /// another order than that of their ids, this counts all wanted rows of the segment.
    pub fn wanted_rows(&self, open: &OpenRun) -> Option<f64> {
        let run = open.run();
        let positions = || {
            self.visits
                .iter()
                .map(|visit| run.positions(visit.chunk as usize))
        };
        let Some(only) = &self.only else {
            let visited: usize = positions().map(|positions| positions.len()).sum();
            return self.expected.found.map(|share| share * visited as f64);
        };
        let count = run.first_row().map_or(only.len(), |first| {
            positions()
                .map(|at| only.range_cardinality(first + at.start..first + at.end))
                .sum()
        });
        Some(count as f64)
    }

    /// The conjuncts that some chunk leaves open.
    pub fn pending(&self) -> ConjunctSet {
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

    /// Whether only some rows are wanted, by their ids.
    pub fn wants_ids(&self) -> bool {
        self.only.is_some() || self.expected.found.is_some()
    }

    /// Whether rows are dropped by their ids, as well as by the filter.
    pub fn selects_rows(&self) -> bool {
        self.wants_ids() || self.segment.deleted_rows() > 0
    }

    pub fn with_visits(&self, visits: Vec<Visit>) -> Self {
        Self {
            segment: Arc::clone(&self.segment),
            file: self.file.clone(),
            deletes: self.deletes.clone(),
            only: self.only.clone(),
            order: Arc::clone(&self.order),
            visits,
            ..*self
        }
    }
}
