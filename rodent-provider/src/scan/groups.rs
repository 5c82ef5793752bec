//! Answering a grouped aggregate from the directory, for chunks that lie in one group.
//!
//! If a table is sorted by time, nearly every chunk has one value of `date_trunc('month', t)`. Such a
//! chunk's counts, sums and bounds are just what DataFusion's partial aggregate would make of its
//! rows. So they go straight to the final aggregate, and only the other chunks are read.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, Int64Array, RecordBatch, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{CastOptions, cast, cast_with_options, nullif, take};
use arrow::datatypes::{DataType, Float64Type};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};
use rodent_bounds::Bounds;

use super::aggregate::{Source, Statistic};
use super::run::OpenRun;
use crate::predicate::Bounded;

type Plan = Arc<dyn ExecutionPlan>;

/// The rewrite is made only if it saves reading one chunk in so many.
const WORTHWHILE_ONE_IN: usize = 4;

/// The physical optimizer rule. It runs first, while a partial aggregate is just above its scan.
#[derive(Debug)]
pub struct DirectoryGroups;

impl PhysicalOptimizerRule for DirectoryGroups {
    fn name(&self) -> &str {
        "rodent_directory_groups"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        let replace =
            |node: Plan| Ok(summarized(&node).map_or(Transformed::no(node), Transformed::yes));
        Ok(plan.transform_up(replace)?.data)
    }
}

/// The rows of `node`, if it is a partial aggregate of a scan, with some from the directory.
fn summarized(node: &Plan) -> Option<Plan> {
    let partial = node.downcast_ref::<AggregateExec>().filter(|partial| {
        let groups = partial.group_expr();
        *partial.mode() == AggregateMode::Partial
            && groups.is_single()
            && !groups.is_empty()
            && partial.filter_expr().iter().all(Option::is_none)
    })?;
    let source = Source::of(partial)?;
    let (exec, output) = (source.exec, &source.columns);
    let statistics = partial
        .aggr_expr()
        .iter()
        .map(|aggregate| Statistic::of(aggregate, output));
    let statistics: Vec<_> = statistics.collect::<Option<_>>()?;
    let keys = partial
        .group_expr()
        .expr()
        .iter()
        .map(|(key, _)| Bounded::of(key, output, &[]));
    let keys: Vec<_> = keys.collect::<Option<_>>()?;

    let (schema, mut states) = (node.schema(), Vec::new());
    let (whole, rest) = exec.split_whole(|open, mut chosen| {
        let bounds =
            |key: &Bounded| key.evaluate(open.run().chunk_rows(), &|column| Ok(open.zones(column)));
        let keys: Vec<_> = keys.iter().map(bounds).collect::<Result<_>>()?;
        keys.iter().for_each(|key| chosen &= &is_one_value(key));
        statistics
            .iter()
            .filter_map(|statistic| has_non_finite(*statistic, open))
            .for_each(|odd| chosen &= &!&odd);
        let chunks = UInt32Array::from_iter_values(chosen.set_indices_u32());
        if !chunks.is_empty() {
            let mut columns = Vec::new();
            for key in &keys {
                columns.push(take(
                    key.min().expect("a single value is known"),
                    &chunks,
                    None,
                )?);
            }
            for statistic in &statistics {
                columns.extend(state(*statistic, open, &chunks)?);
            }
            let strict = CastOptions {
                safe: false,
                ..CastOptions::default()
            };
            for (column, field) in columns.iter_mut().zip(schema.fields()) {
                *column = cast_with_options(column, field.data_type(), &strict)?;
            }
            // This fails, and nothing is rewritten, if DataFusion's states have another form.
            states.push(RecordBatch::try_new(Arc::clone(&schema), columns)?);
        }
        Ok(chosen)
    })?;
    let saved: usize = whole.iter().map(|task| task.visits.len()).sum();
    if saved == 0 || saved * WORTHWHILE_ONE_IN < exec.summary.chunks.read {
        return None;
    }
    exec.scan.metrics.chunks_summarized.add(saved);
    let read =
        replace_children_if_necessary(Arc::clone(node), vec![source.with_scan(rest)?]).ok()?;
    let known = MemorySourceConfig::try_new_exec(&[states], schema, None).ok()?;
    UnionExec::try_new(vec![read, known]).ok()
}

fn is_one_value(key: &Bounds) -> BooleanBuffer {
    &key.is_single_value() & &!key.may_be_null()
}

/// The chunks in which a `min` or `max` meets NaN or an infinity, which DataFusion does not order alike
/// on every path.
fn has_non_finite(statistic: Statistic, open: &OpenRun) -> Option<BooleanBuffer> {
    let (Statistic::Min(id) | Statistic::Max(id)) = statistic else {
        return None;
    };
    let column = open
        .run()
        .column(id)
        .filter(|column| column.data_type().is_floating())?;
    let (min, max) = column.directory().zones().bounds()?;
    let is_not_finite = |bounds: &ArrayRef| {
        let bounds = cast(bounds, &DataType::Float64).ok()?;
        let bounds = bounds.as_primitive::<Float64Type>().values();
        Some(BooleanBuffer::collect_bool(bounds.len(), |chunk| {
            !bounds[chunk].is_finite()
        }))
    };
    Some(&is_not_finite(min)? | &is_not_finite(max)?)
}

/// The columns of an aggregate's partial state, with a row for each of `chunks`.
fn state(statistic: Statistic, open: &OpenRun, chunks: &UInt32Array) -> Result<Vec<ArrayRef>> {
    use Statistic::*;
    let rows = |chunk: u32| i64::from(open.run().chunk_rows()[chunk as usize]);
    let (Count(id) | Sum(id) | Mean(id) | Min(id) | Max(id)) = statistic else {
        return Ok(vec![Arc::new(Int64Array::from_iter_values(
            chunks.values().iter().map(|&chunk| rows(chunk)),
        ))]);
    };
    // A column that was added later is null throughout.
    let directory = open.run().column(id).map(|column| column.directory());
    let values = |&chunk: &u32| {
        directory.map_or(0, |of| {
            rows(chunk) - i64::from(of.zones().nulls()[chunk as usize])
        })
    };
    let counts = Int64Array::from_iter_values(chunks.values().iter().map(values));
    let is_empty = BooleanArray::from_unary(&counts, |count| count == 0);
    let of_chunks = |all: Option<&ArrayRef>| match all {
        Some(all) => nullif(&take(all, chunks, None)?, &is_empty),
        None => Ok(arrow::array::new_null_array(&DataType::Null, chunks.len())),
    };
    let (sums, bounds) = (
        directory.and_then(|of| of.sums()),
        directory.and_then(|of| of.zones().bounds()),
    );
    Ok(match statistic {
        Sum(_) => vec![of_chunks(sums)?],
        Mean(_) => vec![nullif(&counts, &is_empty)?, of_chunks(sums)?],
        Min(_) => vec![of_chunks(bounds.map(|(min, _)| min))?],
        Max(_) => vec![of_chunks(bounds.map(|(_, max)| max))?],
        Rows | Count(_) => vec![Arc::new(counts)],
    })
}
