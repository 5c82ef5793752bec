//! `ROLLUP`, `CUBE` and `GROUPING SETS`.
//!
//! DataFusion groups each row once for every set. Here rows are grouped once, by all the keys, and it
//! is each group's state that is given once for every set, for the final aggregate to merge.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, new_null_array};
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, PhysicalGroupBy, evaluate_group_by};

use crate::plan::column;

#[derive(Debug)]
pub struct GroupingSets {
    /// The same sets, over a batch of the keys' values.
    groups: PhysicalGroupBy,
    keys: SchemaRef,
    output: SchemaRef,
}

impl GroupingSets {
    pub fn of(aggregate: &AggregateExec) -> Option<Self> {
        let groups = Some(aggregate.group_expr()).filter(|groups| groups.has_grouping_set())?;
        let output = aggregate.schema();
        let fields = output.fields().iter().take(groups.expr().len());
        let fields = fields.map(|field| Field::new(field.name(), field.data_type().clone(), true));
        let keys = Arc::new(Schema::new(Vec::from_iter(fields)));
        let named = groups.expr().iter().enumerate();
        let named = named.map(|(at, (_, name))| (column(&keys, at), name.clone()));
        let (nulls, sets) = (groups.null_expr().to_vec(), groups.groups().to_vec());
        Some(Self {
            groups: PhysicalGroupBy::new(named.collect(), nulls, sets, true),
            keys,
            output,
        })
    }

    /// Gives some groups' states for every set.
    pub fn give(
        &self,
        keys: Vec<ArrayRef>,
        states: &[ArrayRef],
        output: &mut VecDeque<RecordBatch>,
    ) -> Result<()> {
        for keys in self.keys_of_sets(keys)? {
            output.push_back(self.batch(keys, states)?);
        }
        Ok(())
    }

    /// A set of no keys has a row even if the input has none. `states` are those of an empty group.
    pub fn give_empty_totals(
        &self,
        states: &[ArrayRef],
        output: &mut VecDeque<RecordBatch>,
    ) -> Result<()> {
        let keys = self
            .keys
            .fields()
            .iter()
            .map(|field| new_null_array(field.data_type(), 1));
        let has_no_keys = |(_, is_null): &(_, &Vec<bool>)| is_null.iter().all(|&is_null| is_null);
        let each = self
            .keys_of_sets(keys.collect())?
            .into_iter()
            .zip(self.groups.groups());
        for (keys, _) in each.filter(has_no_keys) {
            output.push_back(self.batch(keys, states)?);
        }
        Ok(())
    }

    /// For each set, the keys with nulls for those that it leaves out, and then its id.
    fn keys_of_sets(&self, keys: Vec<ArrayRef>) -> Result<Vec<Vec<ArrayRef>>> {
        evaluate_group_by(
            &self.groups,
            &RecordBatch::try_new(Arc::clone(&self.keys), keys)?,
        )
    }

    fn batch(&self, mut columns: Vec<ArrayRef>, states: &[ArrayRef]) -> Result<RecordBatch> {
        columns.extend_from_slice(states);
        Ok(RecordBatch::try_new(Arc::clone(&self.output), columns)?)
    }
}
