//! Scanning: from columns and a filter to record batches, reading as little as possible.
//!
//! ```text
//! plan:     prune segments -> price each mirror and index -> prune chunks -> share out the tasks
//! execute:  read a window of chunks -> filter, on encoded values if possible -> decode survivors
//! ```
//!
//! Planning reads metadata and indexes only. Its result, a list of [`Task`]s, says all that an
//! executor needs, so a task gives the same rows whichever process runs it.

mod aggregate;
mod chunk;
mod dynamic;
mod exec;
mod explain;
mod filter;
mod metrics;
mod plan;
mod price;
mod reader;
mod route;
mod share;
mod statistics;
mod stitch;
mod task;
mod vet;
mod window;
mod wire;

use std::sync::{Arc, OnceLock};

use datafusion::common::Result;
use datafusion::physical_plan::PhysicalExpr;

pub use aggregate::DirectoryAggregates;
pub use exec::ScanExec;
pub use filter::{Computed, Filter, Rule, truths};
pub use plan::{ComputedBy, Plan, Wanted, all};
use reader::Reading;
pub use statistics::extreme;
pub use task::{Task, backing};
pub use vet::VetFilters;

use crate::adapt::Usage;
use crate::columns::Columns;
use crate::plugin::Switches;
use crate::table::Shared;
use metrics::Metrics;

/// What a scan is asked for. Its plan and all its partitions share it.
pub struct Scan {
    table: Arc<Shared>,
    output: Columns,
    filter: Filter,
    /// What the filter was made of, from which another process can make the same one.
    given: (Columns, Vec<Arc<dyn PhysicalExpr>>),
    switches: Switches,
    metrics: Metrics,
    /// Set for a query's scans, and for none of the store's own.
    pub usage: OnceLock<Usage>,
}

impl Scan {
    /// Asks for the `output` columns of the rows that pass all `predicates`, which are expressions
    /// over `columns`.
    pub fn new(
        table: &Arc<Shared>,
        columns: &Columns,
        output: Columns,
        predicates: &[Arc<dyn PhysicalExpr>],
        switches: Switches,
    ) -> Result<Arc<Self>> {
        let filter = Filter::new(predicates, columns)?;
        Ok(Arc::new(Self {
            table: Arc::clone(table),
            output,
            filter,
            given: (columns.clone(), predicates.to_vec()),
            switches,
            metrics: Metrics::default(),
            usage: OnceLock::new(),
        }))
    }

    /// The columns that it returns or filters by.
    pub fn ids(&self) -> Vec<rodent_format::ColumnId> {
        let filtered = self
            .filter
            .conjuncts()
            .iter()
            .flat_map(|conjunct| conjunct.inputs.ids());
        self.output.ids().iter().chain(filtered).copied().collect()
    }

    /// The columns that it reads of one chunk of a task.
    pub fn ids_for(&self, visit: &task::Visit) -> impl Iterator<Item = rodent_format::ColumnId> {
        let filtered = self
            .filter
            .among(visit.pending)
            .flat_map(|conjunct| conjunct.inputs.ids());
        self.output.ids().iter().chain(filtered).copied()
    }

    pub fn table(&self) -> &Arc<Shared> {
        &self.table
    }

    /// Asks for some columns of every row.
    pub fn unfiltered(table: &Arc<Shared>, output: &Columns) -> Result<Arc<Self>> {
        Self::new(table, output, output.clone(), &[], Switches::default())
    }
}
