//! The node that notes a join's keys as its build side goes by, and then makes filters of them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::{fmt, mem};

use arrow::array::{Array, RecordBatch};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, DynamicFilterPhysicalExpr, in_list, lit};
use datafusion::physical_plan::execution_plan::{CardinalityEffect, apply_expression_roots};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PhysicalExpr, PlanProperties,
};
use futures::{TryStreamExt, stream};
use parking_lot::Mutex;
use rodent_bounds::RuntimeFilterExpr;

use super::key_set::{KeySet, widened};
use crate::arrays::from_natives;
use crate::expression::evaluate;
use crate::operator::listed;
use crate::plan::{Expr, Plan, partitions};

/// The most keys that one partition notes. A larger build side seldom rules out much.
const MOST_KEYS: usize = 1 << 23;
/// So few keys are listed, which lets a scan use its indexes and Bloom filters.
const LISTED_KEYS: usize = 4;

/// A key of the build side, and the filter on the matching key of the probe side.
#[derive(Clone, Debug)]
pub struct Target {
    pub key: Expr,
    pub filter: Arc<DynamicFilterPhysicalExpr>,
    pub probe_schema: Arc<Schema>,
}

#[derive(Debug)]
pub struct KeyCollectorExec {
    input: Plan,
    targets: Arc<[Target]>,
    finished: Arc<Mutex<Finished>>,
}

/// The partitions that have ended, and their keys.
#[derive(Debug, Default)]
struct Finished {
    partitions: BTreeSet<usize>,
    keys: Vec<Keys>,
}

/// One partition's values of each target's key.
#[derive(Debug)]
struct Keys(Vec<Vec<i64>>, MemoryReservation);

impl KeyCollectorExec {
    pub fn new(input: Plan, targets: Arc<[Target]>) -> Self {
        Self {
            input,
            targets,
            finished: Arc::default(),
        }
    }
}

impl Keys {
    /// Returns false if there are too many to keep.
    fn add(&mut self, targets: &[Target], batch: &RecordBatch) -> Result<bool> {
        for (target, keys) in targets.iter().zip(&mut self.0) {
            let array = evaluate(&target.key, batch)?;
            let values = widened(&array);
            match array.nulls() {
                Some(valid) => keys.extend(valid.valid_indices().map(|row| values[row])),
                None => keys.extend_from_slice(&values),
            }
        }
        let bytes = self.0.iter().map(|keys| 8 * keys.capacity()).sum();
        Ok(self.0.iter().all(|keys| keys.len() <= MOST_KEYS) && self.1.try_resize(bytes).is_ok())
    }
}

impl Finished {
    /// Once all `of` the partitions have come with their keys, this sets the filters.
    fn add(&mut self, partition: usize, of: usize, keys: Keys, targets: &[Target]) -> Result<()> {
        if !self.partitions.insert(partition) {
            return Ok(());
        }
        self.keys.push(keys);
        if self.partitions.len() < of {
            return Ok(());
        }
        let mut all = mem::take(&mut self.keys);
        for (at, target) in targets.iter().enumerate() {
            let parts: Vec<_> = all
                .iter_mut()
                .map(|keys| mem::take(&mut keys.0[at]))
                .collect();
            target
                .filter
                .update(target.condition(&parts, all[0].1.new_empty())?)?;
            target.filter.mark_complete();
        }
        Ok(())
    }
}

impl Target {
    /// What is true of every probe row whose key is one of these.
    fn condition(&self, parts: &[Vec<i64>], reservation: MemoryReservation) -> Result<Expr> {
        let key = Arc::clone(self.filter.children()[0]);
        let data_type = key.data_type(&self.probe_schema)?;
        let value = |value| literal(&data_type, value);
        let mut few = BTreeSet::new();
        let is_few = parts.iter().flatten().all(|&key| {
            few.insert(key);
            few.len() <= LISTED_KEYS
        });
        if few.is_empty() {
            return Ok(lit(false));
        }
        if is_few {
            let list = few.into_iter().map(value).collect::<Result<_>>()?;
            return in_list(key, list, &false, &self.probe_schema);
        }
        let Some(set) = KeySet::new(parts, reservation) else {
            return Ok(lit(true));
        };
        if !set.is_full() {
            return Ok(Arc::new(RuntimeFilterExpr::new(Arc::new(set), vec![key])));
        }
        let binary =
            |left, operator, right| Arc::new(BinaryExpr::new(left, operator, right)) as Expr;
        let (min, max) = set.range();
        let above = binary(Arc::clone(&key), Operator::GtEq, value(min)?);
        Ok(binary(
            above,
            Operator::And,
            binary(key, Operator::LtEq, value(max)?),
        ))
    }
}

fn literal(data_type: &DataType, value: i64) -> Result<Expr> {
    let array = match data_type.primitive_width() {
        Some(4) => from_natives(data_type, vec![value as i32], None)?,
        _ => from_natives(data_type, vec![value], None)?,
    };
    Ok(lit(ScalarValue::try_from_array(&array, 0)?))
}

impl ExecutionPlan for KeyCollectorExec {
    fn name(&self) -> &str {
        "RodentKeyCollectorExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn cardinality_effect(&self) -> CardinalityEffect {
        CardinalityEffect::Equal
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self::new(
            children.swap_remove(0),
            Arc::clone(&self.targets),
        )))
    }

    /// A plan that is run again, as in a recursive query, may have other keys. It runs unfiltered.
    fn reset_state(self: Arc<Self>) -> Result<Plan> {
        for target in self.targets.iter() {
            target.filter.update(lit(true))?;
        }
        Ok(Arc::clone(&self.input))
    }

    fn dynamic_expressions_produced(&self) -> Vec<Expr> {
        let filters = self
            .targets
            .iter()
            .map(|target| Arc::clone(&target.filter) as Expr);
        filters.collect()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Expr) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        let keys = self.targets.iter().map(|target| Arc::clone(&target.key));
        apply_expression_roots(keys.chain(self.dynamic_expressions_produced()), visit)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (input, of) = (Arc::clone(&self.input), partitions(&self.input));
        let (targets, finished) = (Arc::clone(&self.targets), Arc::clone(&self.finished));
        let reservation = MemoryConsumer::new(self.name()).register(context.memory_pool());
        let keys = Some(Keys(vec![Vec::new(); targets.len()], reservation));
        // The input starts only when it is first polled. By then the joins above have their own
        // build sides, and its scans have their filters.
        let batches = stream::once(async move { input.execute(partition, context) }).try_flatten();
        let start = (Box::pin(batches), keys, targets, finished);
        let batches = stream::try_unfold(
            start,
            move |(mut batches, mut keys, targets, finished)| async move {
                let Some(batch) = batches.try_next().await? else {
                    let add = |keys| finished.lock().add(partition, of, keys, &targets);
                    return keys.map(add).transpose().map(|_| None);
                };
                if let Some(kept) = &mut keys
                    && !kept.add(&targets, &batch)?
                {
                    keys = None;
                }
                Ok(Some((batch, (batches, keys, targets, finished))))
            },
        );
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }
}

impl DisplayAs for KeyCollectorExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let keys = listed(self.targets.iter().map(|target| &target.key));
        match format {
            DisplayFormatType::TreeRender => write!(f, "keys={keys}"),
            _ => write!(f, "{}: keys=[{keys}]", self.name()),
        }
    }
}
