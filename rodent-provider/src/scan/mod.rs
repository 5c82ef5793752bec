//! Scanning: from columns and a filter to record batches, reading as little as possible.
//!
//! | step | module | what it does |
//! |---|---|---|
//! | plan | `plan` | Rules out segments by their bounds. |
//! | | `path`, `index` | Finds the ways to read each segment that is left, and picks the cheapest. |
//! | | `partition` | Divides the chunks among DataFusion's partitions. |
//! | execute | `reader` | Opens each task, and reads its windows a few ahead. |
//! | | `window`, `chunk` | Fetches and filters a window's chunks, and decodes the rows that pass. |
//! | | `stored` | Converts widened columns, and puts structs together from their fields. |
//! | | `dynamic` | Plans again, or prunes as it goes, by what joins, subqueries and top-k learn. |
//! | | `stitch` | Adds columns that are stored in another order. |
//!
//! Planning reads metadata and indexes only. Its result, a list of [`Task`]s, says all that an
//! executor needs, so a task gives the same rows whichever process runs it. What a task fetches, and
//! when, is decided by the [read planner](crate::planner).

mod aggregate;
mod chunk;
mod dynamic;
mod dynamic_filter_check;
mod estimate;
mod exec;
mod explain;
mod groups;
mod index;
mod key_ranges;
mod metrics;
mod operators;
mod partition;
mod path;
mod plan;
mod reader;
mod run;
mod statistics;
mod stitch;
mod stored;
mod task;
mod window;
mod wire;

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use arrow::compute::SortOptions;
use datafusion::common::Result;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::physical_plan::PhysicalExpr;
use parking_lot::Mutex;
use rodent_format::ColumnId;

pub use aggregate::DirectoryAggregates;
pub use dynamic_filter_check::{CheckDynamicFilters, over_input};
pub use exec::ScanExec;
pub use groups::DirectoryGroups;
pub use operators::ScanRewrites;
pub use path::Goal;
pub use plan::{Plan, SegmentRows, StoredExpressions, all};
use reader::ReadOptions;
pub use run::CURVES;
pub use statistics::extreme;
pub use task::Task;

use crate::columns::Columns;
use crate::predicate::Filter;
use crate::settings::Switches;
use crate::store::TableStore;
use metrics::Metrics;

/// Is told when a query's scan begins to run. One that is only explained or priced tells no one.
pub trait ScanObserver: Send + Sync {
    fn begins(&self, exec: &ScanExec);
}

/// What a query asked of a scan, in the query's own terms.
pub struct Query {
    /// Over the table's columns, unqualified.
    pub filters: Vec<Expr>,
    pub uses: Mutex<Uses>,
    observer: Box<dyn ScanObserver>,
}

/// What is done with a scan's rows, as far as the optimiser has said.
#[derive(Clone, Debug, Default)]
pub struct Uses {
    /// The columns that they are sorted by.
    pub order: Vec<(ColumnId, SortOptions)>,
    /// The columns that they are grouped by.
    pub groups: Vec<ColumnId>,
    pub joins: Vec<JoinUse>,
}

/// An equijoin with a plain scan of another table.
#[derive(Clone, Debug)]
pub struct JoinUse {
    pub location: String,
    /// Our column and theirs.
    pub keys: Vec<(ColumnId, ColumnId)>,
    /// Whether our rows that find no match are dropped.
    pub inner: bool,
    /// The other table's columns, those that its scan gives, and its filters.
    pub columns: Columns,
    pub output: Vec<ColumnId>,
    pub filters: Vec<Expr>,
}

/// What a scan is asked for. Its plan and all its partitions share it.
pub struct Scan {
    table: Arc<TableStore>,
    output: Columns,
    filter: Filter,
    /// What the filter was made of, from which another process can make the same one.
    predicates: Vec<Arc<dyn PhysicalExpr>>,
    hints: Vec<Arc<dyn PhysicalExpr>>,
    /// If set, segments of other renderings are left out.
    renderings: OnceLock<Arc<BTreeSet<u64>>>,
    switches: Switches,
    metrics: Arc<Metrics>,
    /// Set for a query's scans, and for none of the store's own.
    query: OnceLock<Query>,
}

impl Scan {
    /// Asks for the `output` columns of the rows that pass all `predicates`, which are expressions
    /// over `columns`.
    pub fn new(
        table: &Arc<TableStore>,
        columns: &Columns,
        output: Columns,
        predicates: &[Arc<dyn PhysicalExpr>],
        switches: Switches,
    ) -> Result<Arc<Self>> {
        let mut columns = columns.clone();
        let predicates = predicates
            .iter()
            .map(|predicate| columns.resolve_fields(predicate));
        let predicates: Vec<_> = predicates.collect::<Result<_>>()?;
        Ok(Arc::new(Self {
            table: Arc::clone(table),
            output,
            filter: Filter::new(&predicates, &[], &columns)?,
            predicates,
            hints: Vec::new(),
            renderings: OnceLock::new(),
            switches,
            metrics: Arc::default(),
            query: OnceLock::new(),
        }))
    }

    /// The same scan, which may also skip the rows that fail any of `hints`. Those are expressions
    /// over `columns`. Both scans add to the same metrics.
    pub fn with_hints(
        &self,
        columns: &Columns,
        hints: &[Arc<dyn PhysicalExpr>],
    ) -> Result<Arc<Self>> {
        let all = self.filter.columns().with(columns.iter());
        let added = hints.iter().filter_map(|hint| all.adopt(columns, hint));
        let hints: Vec<_> = self.hints.iter().cloned().chain(added).collect();
        Ok(Arc::new(Self {
            table: Arc::clone(&self.table),
            output: self.output.clone(),
            filter: Filter::new(&self.predicates, &hints, &all)?,
            predicates: self.predicates.clone(),
            hints,
            renderings: self.renderings.clone(),
            switches: self.switches.clone(),
            metrics: Arc::clone(&self.metrics),
            query: OnceLock::new(),
        }))
    }

    /// Makes it leave out the segments that have none of these `renderings`.
    pub fn keep_to(&self, renderings: &Arc<BTreeSet<u64>>) {
        self.renderings.get_or_init(|| Arc::clone(renderings));
    }

    /// The columns that it returns or filters by.
    pub fn ids(&self) -> Vec<ColumnId> {
        let filtered = self
            .filter
            .conjuncts()
            .iter()
            .flat_map(|conjunct| conjunct.inputs.ids());
        self.output.ids().iter().chain(filtered).copied().collect()
    }

    /// Marks it as the scan of a query with these `filters`.
    pub fn observe(&self, filters: &[Expr], observer: impl ScanObserver + 'static) {
        self.query.get_or_init(|| Query {
            filters: filters.iter().cloned().map(unnormalize_col).collect(),
            uses: Mutex::default(),
            observer: Box::new(observer),
        });
    }

    pub fn query(&self) -> Option<&Query> {
        self.query.get()
    }

    pub fn output(&self) -> &Columns {
        &self.output
    }

    pub fn filter(&self) -> &Filter {
        &self.filter
    }

    pub fn table(&self) -> &Arc<TableStore> {
        &self.table
    }

    /// Asks for some columns of every row.
    pub fn unfiltered(table: &Arc<TableStore>, output: &Columns) -> Result<Arc<Self>> {
        Self::new(table, output, output.clone(), &[], Switches::default())
    }
}
