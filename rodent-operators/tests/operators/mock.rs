//! An in-memory table whose scan does all that [`Scans`] allows, as eagerly and as awkwardly as it may.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrow::array::{ArrayRef, AsArray, DictionaryArray, RecordBatch, UInt32Array};
use arrow::compute::{self, SortColumn, SortOptions};
use arrow::datatypes::{DataType, Schema, SchemaRef, UInt32Type};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalSortExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::statistics::StatisticsArgs;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PhysicalExpr, PlanProperties,
};
use rodent_bounds::{BoundedExpr, Bounds};
use rodent_operators::Scans;

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Clone, Debug)]
pub struct Table {
    pub rows: RecordBatch,
    /// The rows that its scans have given.
    pub given: Arc<AtomicUsize>,
}

#[async_trait]
impl TableProvider for Table {
    fn schema(&self) -> SchemaRef {
        self.rows.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| {
            Ok(
                match filter.exists(|expr| Ok(matches!(expr, Expr::ScalarSubquery(_))))? {
                    true => TableProviderFilterPushDown::Unsupported,
                    false => TableProviderFilterPushDown::Exact,
                },
            )
        };
        filters.iter().map(support).collect()
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        _: Option<usize>,
    ) -> Result<Plan> {
        let mut rows = self.rows.clone();
        for filter in filters {
            let filter =
                session.create_physical_expr(filter.clone(), &self.schema().try_into()?)?;
            rows = passing(&rows, &filter)?;
        }
        let rows = projection.map_or(Ok(rows.clone()), |kept| rows.project(kept))?;
        let partitions = session.config().target_partitions();
        let ends = (1..=partitions).map(|at| rows.num_rows() * at / partitions);
        let scan = Scan {
            properties: properties(rows.schema(), Vec::new(), partitions),
            table: self.clone(),
            ends: ends.collect(),
            rows,
            filters: Vec::new(),
            dictionaries: Vec::new(),
        };
        Ok(Arc::new(scan))
    }
}

fn passing(rows: &RecordBatch, filter: &Arc<dyn PhysicalExpr>) -> Result<RecordBatch> {
    let passes = filter.evaluate(rows)?.into_array(rows.num_rows())?;
    Ok(compute::filter_record_batch(rows, passes.as_boolean())?)
}

fn properties(
    schema: SchemaRef,
    order: Vec<PhysicalSortExpr>,
    partitions: usize,
) -> Arc<PlanProperties> {
    let properties = PlanProperties::new(
        EquivalenceProperties::new_with_orderings(schema, [order]),
        Partitioning::UnknownPartitioning(partitions),
        EmissionType::Incremental,
        Boundedness::Bounded,
    );
    Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative))
}

#[derive(Clone, Debug)]
struct Scan {
    table: Table,
    rows: RecordBatch,
    /// The row at which each partition ends.
    ends: Vec<usize>,
    filters: Vec<Arc<dyn PhysicalExpr>>,
    dictionaries: Vec<usize>,
    properties: Arc<PlanProperties>,
}

impl Scan {
    /// The batches of one partition. Dynamic filters are read when the first is asked for.
    fn read(&self, partition: usize, batch_rows: usize) -> Result<Vec<RecordBatch>> {
        let start = partition
            .checked_sub(1)
            .map_or(0, |before| self.ends[before]);
        let rows = self.rows.slice(start, self.ends[partition] - start);
        let mut wanted = vec![true; rows.num_rows().div_ceil(batch_rows)];
        for bounded in self
            .filters
            .iter()
            .filter_map(|filter| BoundedExpr::new(filter, &rows.schema()))
        {
            let bounds = |at| Some(Bounds::of_blocks(rows.column(at), batch_rows));
            let possible = bounded.evaluate(wanted.len(), &bounds).may_be_true();
            wanted
                .iter_mut()
                .zip(&possible)
                .for_each(|(wanted, possible)| *wanted &= possible);
        }
        let mut batches = Vec::new();
        for number in (0..wanted.len()).filter(|&number| wanted[number]) {
            let first = number * batch_rows;
            let mut batch = rows.slice(first, batch_rows.min(rows.num_rows() - first));
            for filter in &self.filters {
                batch = passing(&batch, filter)?;
            }
            self.table
                .given
                .fetch_add(batch.num_rows(), Ordering::Relaxed);
            if !self.dictionaries.is_empty() {
                let mut columns = batch.columns().to_vec();
                for &at in &self.dictionaries {
                    let stored = self
                        .table
                        .rows
                        .column_by_name(rows.schema().field(at).name());
                    columns[at] = encoded(&columns[at], stored.unwrap(), number / 3)?;
                }
                batch = RecordBatch::try_new(self.schema(), columns)?;
            }
            batches.push(batch);
        }
        Ok(batches)
    }
}

/// Takes turns among plain data in disguise, and the whole stored column as entries, most of them
/// unused or repeated, with nulls in the keys or in the values.
fn encoded(values: &ArrayRef, stored: &ArrayRef, turn: usize) -> Result<ArrayRef> {
    let (keys, entries) = if turn % 3 == 2 {
        (
            UInt32Array::from_iter_values(0..values.len() as u32),
            values,
        )
    } else {
        let compare = arrow::array::make_comparator(values, stored, SortOptions::default())?;
        let key = |row| {
            let found = (0..stored.len()).find(|&entry| compare(row, entry).is_eq());
            found
                .filter(|_| turn % 3 == 1 || values.is_valid(row))
                .map(|entry| entry as u32)
        };
        ((0..values.len()).map(key).collect(), stored)
    };
    Ok(Arc::new(DictionaryArray::<UInt32Type>::try_new(
        keys,
        Arc::clone(entries),
    )?))
}

impl ExecutionPlan for Scan {
    fn name(&self) -> &str {
        "MockScan"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        Vec::new()
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Plan>) -> Result<Plan> {
        Ok(self)
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let mut statistics = Statistics::new_unknown(&self.schema());
        statistics.num_rows = Precision::Inexact(self.rows.num_rows());
        for (column, field) in statistics
            .column_statistics
            .iter_mut()
            .zip(self.schema().fields())
        {
            let stored = self.table.rows.column_by_name(field.name()).unwrap();
            if let Ok(integers) = compute::cast(stored, &DataType::Int64)
                && field.data_type().is_integer()
            {
                let integers = integers.as_primitive::<arrow::datatypes::Int64Type>();
                let ends = compute::min(integers).zip(compute::max(integers));
                let span = ends.map_or(0, |(min, max)| max.abs_diff(min) as usize);
                column.distinct_count =
                    Precision::Inexact(span.saturating_add(1).min(self.rows.num_rows()));
            }
        }
        Ok(Arc::new(statistics))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (scan, batch_rows) = (self.clone(), context.session_config().batch_size());
        let read = std::iter::once_with(move || scan.read(partition, batch_rows).unwrap());
        let batches = futures::stream::iter(read.flatten().map(Ok));
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }
}

impl DisplayAs for Scan {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let (rows, filters) = (self.rows.num_rows(), self.filters.len());
        write!(
            f,
            "MockScan: rows={rows}, filters={filters}, dictionaries={}",
            self.dictionaries.len()
        )
    }
}

#[derive(Debug)]
pub struct MockScans;

impl Scans for MockScans {
    fn is_scan(&self, node: &dyn ExecutionPlan) -> bool {
        node.is::<Scan>()
    }

    fn table_rows(&self, scan: &dyn ExecutionPlan) -> Option<usize> {
        Some(scan.downcast_ref::<Scan>()?.table.rows.num_rows())
    }

    fn with_filter(&self, scan: &dyn ExecutionPlan, filter: Arc<dyn PhysicalExpr>) -> Option<Plan> {
        let mut scan = scan.downcast_ref::<Scan>()?.clone();
        scan.filters.push(filter);
        Some(Arc::new(scan))
    }

    /// It pretends to be stored in whatever order is asked for.
    fn sorted(
        &self,
        scan: &dyn ExecutionPlan,
        order: &[(usize, SortOptions)],
        disjoint: usize,
        _: bool,
    ) -> Option<Plan> {
        let mut scan = scan.downcast_ref::<Scan>()?.clone();
        let keys = order.iter().map(|&(at, options)| SortColumn {
            values: Arc::clone(scan.rows.column(at)),
            options: Some(options),
        });
        let positions = compute::lexsort_to_indices(&Vec::from_iter(keys), None).unwrap();
        scan.rows = compute::take_record_batch(&scan.rows, &positions).unwrap();
        let keys = order[..disjoint]
            .iter()
            .map(|&(at, _)| Arc::clone(scan.rows.column(at)));
        let runs = compute::partition(&Vec::from_iter(keys)).unwrap().ranges();
        for end in &mut scan.ends {
            *end = runs
                .iter()
                .map(|run| run.end)
                .find(|border| border >= end)
                .unwrap_or(0);
        }
        let schema = scan.schema();
        let order = order.iter().map(|&(at, options)| {
            PhysicalSortExpr::new(Arc::new(Column::new(schema.field(at).name(), at)), options)
        });
        scan.properties = properties(Arc::clone(&schema), order.collect(), scan.ends.len());
        Some(Arc::new(scan))
    }

    fn with_dictionaries(&self, scan: &dyn ExecutionPlan, columns: &[usize]) -> Option<Plan> {
        let mut scan = scan.downcast_ref::<Scan>()?.clone();
        let mut fields: Vec<_> = scan
            .schema()
            .fields()
            .iter()
            .map(|field| field.as_ref().clone())
            .collect();
        for &at in columns {
            let values = Box::new(fields[at].data_type().clone());
            fields[at].set_data_type(DataType::Dictionary(Box::new(DataType::UInt32), values));
        }
        let order = scan
            .properties
            .output_ordering()
            .map(|order| order.to_vec());
        scan.properties = properties(
            Arc::new(Schema::new(fields)),
            order.unwrap_or_default(),
            scan.ends.len(),
        );
        scan.dictionaries.extend(columns);
        Some(Arc::new(scan))
    }
}
