//! The accumulator of an aggregate without `GROUP BY`, as that of one group.

use arrow::array::{ArrayRef, BooleanArray};
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};

pub struct Ungrouped(pub Box<dyn Accumulator>);

impl GroupsAccumulator for Ungrouped {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        _: &[usize],
        filter: Option<&BooleanArray>,
        _: usize,
    ) -> Result<()> {
        match filter {
            None => self.0.update_batch(values),
            Some(_) => internal_err!("an ungrouped aggregate with a filter was rewritten"),
        }
    }

    fn merge_batch(&mut self, states: &[ArrayRef], _: &[usize], _: usize) -> Result<()> {
        self.0.merge_batch(states)
    }

    fn evaluate(&mut self, _: EmitTo) -> Result<ArrayRef> {
        self.0.evaluate()?.to_array()
    }

    fn state(&mut self, _: EmitTo) -> Result<Vec<ArrayRef>> {
        self.0
            .state()?
            .iter()
            .map(|value| value.to_array())
            .collect()
    }

    fn convert_to_state(&self, _: &[ArrayRef], _: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        internal_err!("an ungrouped aggregate has no state for each row")
    }

    fn size(&self) -> usize {
        self.0.size()
    }
}
