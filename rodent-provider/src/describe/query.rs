//! Which chunks a planned query reads.

use std::ops::Range;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlan;
use rodent_format::storage::{Merging, Reads};
use serde::Serialize;

use crate::error::Lift;
use crate::scan::{ScanExec, backing};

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
    let (mut read, mut unvisited) = (Vec::new(), vec![plan]);
    while let Some(node) = unvisited.pop() {
        unvisited.extend(node.children());
        let Some(exec) = node.downcast_ref::<ScanExec>() else {
            continue;
        };
        let (files, reads) = (exec.scan().table().files(), Reads::default());
        for task in exec.tasks() {
            let file = files.open(&task.segment, &reads).await.lift()?;
            file.load_all(&reads).await.lift()?;
            for visit in &task.visits {
                let columns = exec
                    .scan()
                    .ids_for(visit)
                    .filter_map(|id| backing(task.run_in(&file), id));
                let ranges = columns
                    .map(|column| column.directory().range(visit.chunk as usize))
                    .collect();
                read.push(ChunkRead {
                    location: files.storage().url().to_owned(),
                    file: task.segment.file().to_owned(),
                    mirror: task.mirror,
                    run: task.run,
                    chunk: visit.chunk as usize,
                    whole: visit.pending == 0,
                    ranges: Merging::new(0, u64::MAX).requests(ranges),
                });
            }
        }
    }
    Ok(read)
}
