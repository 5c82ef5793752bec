//! Deciding where each part of a statement runs.
//!
//! The client sends the largest subtrees that read only the cluster's stores and that survive being
//! encoded and decoded. It keeps the rest: every write's commit, table functions, in-memory tables,
//! the session's own functions, and whatever is computed from any of those.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::{Extension, LogicalPlan, TableScan, TableSource};
use datafusion_proto::bytes::{
    logical_plan_from_bytes_with_extension_codec, logical_plan_to_bytes_with_extension_codec,
};
use rodent_provider::RodentTable;
use rodent_provider::distributed::PinnedTable;

use super::Cluster;
use super::remote::Remote;
use crate::codec::LogicalCodec;

/// `plan` with a [`Remote`] for each part that the cluster runs, or `None` if there is none.
pub async fn split(cluster: &Cluster, plan: &LogicalPlan) -> Result<Option<LogicalPlan>> {
    let mut scans = Vec::new();
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            scans.push((source_id(scan), source_as_provider(&scan.source).ok()));
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    let mut sendable = HashMap::new();
    for (source_id, table) in scans {
        if let Some(table) = table
            && let Some(table) = remote_provider(cluster, table).await?
        {
            sendable.insert(source_id, provider_as_source(table));
        }
    }
    if sendable.is_empty() {
        return Ok(None);
    }
    let splitter = Splitter { cluster, sendable };
    let split = plan.clone().transform_down_with_subqueries(|node| {
        let Some(sent) = splitter.to_remote_plan(&node) else {
            return Ok(Transformed::no(node));
        };
        let node = Arc::new(Remote::new(sent));
        Ok(Transformed::yes(LogicalPlan::Extension(Extension { node })))
    })?;
    Ok(split.transformed.then_some(split.data))
}

/// Tells the tables of a plan apart, which their names do not.
fn source_id(scan: &TableScan) -> usize {
    Arc::as_ptr(&scan.source).addr()
}

/// The provider to send in place of `table`, or `None` if the cluster cannot read the table.
async fn remote_provider(
    cluster: &Cluster,
    table: Arc<dyn TableProvider>,
) -> Result<Option<Arc<dyn TableProvider>>> {
    if let Some(table) = table.downcast_ref::<RodentTable>()
        && cluster.can_access(table.location())
    {
        let pinned = PinnedTable::of(table).await?;
        return Ok(pinned.map(|pinned| Arc::new(pinned) as _));
    }
    let readable = table.downcast_ref::<ListingTable>().is_some_and(|files| {
        let parquet = files.options().format.downcast_ref::<ParquetFormat>();
        let needs_keys = parquet
            .map(|parquet| &parquet.options().crypto)
            .is_some_and(|crypto| crypto.file_decryption.is_some() || crypto.factory_id.is_some());
        let mut paths = files.table_paths().iter();
        !needs_keys && paths.all(|path| cluster.can_access(path.as_str()))
    });
    Ok(readable.then_some(table))
}

struct Splitter<'a> {
    cluster: &'a Cluster,
    /// What to send for each table that the cluster can read, by its [`source_id`].
    sendable: HashMap<usize, Arc<dyn TableSource>>,
}

impl Splitter<'_> {
    /// `plan` with its tables pinned, if it reads a table and the cluster can run all of it.
    fn to_remote_plan(&self, plan: &LogicalPlan) -> Option<LogicalPlan> {
        let stays = plan.exists(|node| Ok(!self.can_run(node))).ok()?;
        if stays || !reads_a_table(plan) {
            return None;
        }
        let pinned = plan.clone().transform_up(|mut node| {
            let LogicalPlan::TableScan(scan) = &mut node else {
                return Ok(Transformed::no(node));
            };
            scan.source = Arc::clone(&self.sendable[&source_id(scan)]);
            Ok(Transformed::yes(node))
        });
        Some(pinned.ok()?.data).filter(|plan| self.survives_encoding(plan))
    }

    /// Whether the cluster can run this one node.
    fn can_run(&self, node: &LogicalPlan) -> bool {
        use LogicalPlan::*;
        let mut has_subquery = false;
        let visited = node.apply_subqueries(|_| {
            has_subquery = true;
            Ok(TreeNodeRecursion::Stop)
        });
        match node {
            _ if visited.is_err() || has_subquery || node.contains_outer_reference() => false,
            TableScan(scan) => self.sendable.contains_key(&source_id(scan)),
            // datafusion-proto does not encode the columns of an empty relation.
            EmptyRelation(empty) => empty.schema.fields().is_empty(),
            // Ballista drops a limit that has been pushed into a list of values.
            Limit(_) => reads_a_table(node),
            Explain(explain) => explain.logical_optimization_succeeded,
            Projection(_) | Filter(_) | Window(_) | Aggregate(_) | Sort(_) | Join(_) | Union(_)
            | Repartition(_) | SubqueryAlias(_) | Distinct(_) | Unnest(_) | Values(_)
            | Analyze(_) => true,
            _ => false,
        }
    }

    /// Encodes and decodes `plan` as the scheduler will. That fails if, for example, it calls a
    /// function that only this session has.
    fn survives_encoding(&self, plan: &LogicalPlan) -> bool {
        let (codec, functions) = (LogicalCodec::default(), &self.cluster.functions);
        let decoded = logical_plan_to_bytes_with_extension_codec(plan, &codec).and_then(|sent| {
            logical_plan_from_bytes_with_extension_codec(&sent, functions, &codec)
        });
        decoded.is_ok_and(|decoded| {
            (decoded.schema()).logically_equivalent_names_and_types(plan.schema())
        })
    }
}

fn reads_a_table(plan: &LogicalPlan) -> bool {
    let found = plan.exists(|node| Ok(matches!(node, LogicalPlan::TableScan(_))));
    found.unwrap_or(false)
}
