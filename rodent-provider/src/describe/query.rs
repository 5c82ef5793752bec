//! Which chunks a planned query reads.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlan;
use rodent_format::storage::Merging;
use serde::Serialize;

use crate::planner::Fetch;
use crate::scan::ScanExec;

/// A chunk that a plan has not ruled out.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ChunkRead {
    /// The table's URL.
    pub location: String,
    /// The segment's file.
    pub file: String,
    /// The mirror's number.
    pub mirror: usize,
    /// The run's number within it.
    pub run: usize,
    /// The chunk's number within that.
    pub chunk: usize,
    /// Whether its bounds show that all its rows pass the filter.
    pub whole: bool,
    /// The bytes of the columns that are needed. A scan may read less, if no row passes.
    pub ranges: Vec<Range<u64>>,
}

/// The chunks that the RodentStore scans in `plan` will read.
///
/// # Errors
/// If a segment's metadata has left the cache and cannot be read again.
pub async fn chunks_read(plan: &Arc<dyn ExecutionPlan>) -> Result<Vec<ChunkRead>> {
    let mut read = Vec::new();
    for exec in ScanExec::all_in(plan) {
        for task in exec.tasks() {
            let planner = task.planner(&exec.scan().reopen(task).await?, exec.scan().output());
            read.extend(task.visits.iter().map(|visit| ChunkRead {
                location: exec.scan().table().url().to_owned(),
                file: task.segment.file().to_owned(),
                mirror: task.mirror,
                run: task.run,
                chunk: visit.chunk as usize,
                whole: visit.pending == 0,
                ranges: Merging::new(0, u64::MAX).requests(planner.rounds(&[*visit]).concat()),
            }));
        }
    }
    Ok(read)
}

/// How much running a plan will read, from the least to the most that its filters' outcomes allow.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PlannedReads {
    /// The bytes, including any gaps between ranges that are read together.
    pub bytes: RangeInclusive<u64>,
    /// The requests for them.
    pub requests: RangeInclusive<u64>,
}

/// What the RodentStore scans in `plan` will read of their chunks, if they run to their end and take
/// no filter from a join or a top-k. Metadata and indexes were read when the plan was made.
///
/// # Errors
/// As [`chunks_read`].
pub async fn planned_reads(plan: &Arc<dyn ExecutionPlan>) -> Result<PlannedReads> {
    let (mut least, mut most) = (Fetch::default(), Fetch::default());
    for exec in ScanExec::all_in(plan) {
        for task in exec.tasks() {
            let limits = task.limits(&exec.scan().reopen(task).await?, exec.scan().output());
            least += limits[0];
            most += limits[1];
        }
    }
    Ok(PlannedReads {
        bytes: least.bytes as u64..=most.bytes as u64,
        requests: least.requests as u64..=most.requests as u64,
    })
}
