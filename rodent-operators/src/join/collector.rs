//! The node that notes a join's keys as its build side goes by, and then makes filters of them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::{fmt, mem};

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::{DynamicFilterPhysicalExpr, lit};
use datafusion::physical_plan::execution_plan::{CardinalityEffect, apply_expression_roots};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PhysicalExpr, PlanProperties,
};
use futures::{TryStreamExt, stream};
use parking_lot::Mutex;

use super::keys::Keys;
use crate::expression::evaluate;
use crate::operator::listed;
use crate::plan::{Expr, Plan, partitions};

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

/// The partitions that have ended, and what they noted.
#[derive(Debug, Default)]
struct Finished {
    partitions: BTreeSet<usize>,
    noted: Vec<Noted>,
}

/// One partition's values of each target's key.
#[derive(Debug)]
struct Noted(Vec<Keys>, MemoryReservation);

impl KeyCollectorExec {
    pub fn new(input: Plan, targets: Arc<[Target]>) -> Self {
        Self {
            input,
            targets,
            finished: Arc::default(),
        }
    }
}

impl Noted {
    /// Returns false if there are too many to keep.
    fn add(&mut self, targets: &[Target], batch: &RecordBatch) -> Result<bool> {
        for (target, keys) in targets.iter().zip(&mut self.0) {
            if !keys.add(&evaluate(&target.key, batch)?) {
                return Ok(false);
            }
        }
        Ok(self
            .1
            .try_resize(self.0.iter().map(Keys::bytes).sum())
            .is_ok())
    }
}

impl Finished {
    /// Once all `of` the partitions have come with their keys, this sets the filters.
    fn add(&mut self, partition: usize, of: usize, noted: Noted, targets: &[Target]) -> Result<()> {
        if !self.partitions.insert(partition) {
            return Ok(());
        }
        self.noted.push(noted);
        if self.partitions.len() < of {
            return Ok(());
        }
        let mut all = mem::take(&mut self.noted);
        for (
            at,
            Target {
                filter,
                probe_schema,
                ..
            },
        ) in targets.iter().enumerate()
        {
            let mut keys = Keys::default();
            all.iter_mut()
                .for_each(|noted| keys.merge(mem::take(&mut noted.0[at])));
            let key = Arc::clone(filter.children()[0]);
            filter.update(keys.condition(key, probe_schema, all[0].1.new_empty())?)?;
            filter.mark_complete();
        }
        Ok(())
    }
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
        let keys = Some(Noted(
            targets.iter().map(|_| Keys::default()).collect(),
            reservation,
        ));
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
