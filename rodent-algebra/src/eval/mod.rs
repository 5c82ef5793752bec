//! The reference evaluator: what a layout means, as a nested value.
//!
//! It is written to be plainly right and not to be fast. It shares the parser and the checker with
//! planning but never looks at a plan, so the two can be tested against each other.

mod comprehension;
mod grouped;
mod interpreter;
mod matrix;
mod options;
mod rank;
mod scalar;
mod table;
mod value;

pub use options::EvalOptions;
pub use value::{Nesting, Value};

use std::collections::HashMap;

use arrow::array::RecordBatch;

use self::interpreter::Interpreter;
use self::options::Budget;
use self::table::Tables;
use crate::error::Result;
use crate::layout::Layout;

impl Layout {
    /// Evaluates the layout on a few rows, with `table` as `T`.
    ///
    /// The value is the one that the paper defines: it leaves out the rows and columns that would
    /// go to the remainder. Expressions that cannot be stored, such as literal nestings, evaluate
    /// too. `others` is keyed as [`Layout::joined_tables`]; generators can draw from it as well.
    ///
    /// ```
    /// # use std::sync::Arc;
    /// # use arrow::array::{ArrayRef, Int32Array, RecordBatch};
    /// # use rodent_algebra::{EvalOptions, Layout};
    /// let column = |values: [i32; 3]| Arc::new(Int32Array::from(values.to_vec())) as ArrayRef;
    /// let table = RecordBatch::try_from_iter([("area", column([617, 212, 617])), ("zip", column([1, 2, 3]))])?;
    ///
    /// let value = Layout::parse("fold[zip][area](T)")?.evaluate(&table, &Default::default(), EvalOptions::default())?;
    /// assert_eq!(value.to_string(), "[[212, [[2]]], [617, [[1], [3]]]]");
    /// assert_eq!(value.flatten().to_string(), "[212, 2, 617, 1, 3]");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If a name is unknown, a value has the wrong type or shape, the data breaks a rule of `array`
    /// or `prejoin`, or the work passes the limit in `options`.
    pub fn evaluate(
        &self,
        table: &RecordBatch,
        others: &HashMap<String, RecordBatch>,
        options: impl AsRef<EvalOptions>,
    ) -> Result<Value> {
        let budget = Budget::new(options.as_ref());
        let value = Interpreter::new(Tables::new(table, others), &budget).program(&self.program);
        value.map_err(|error| error.quoting(&self.text))
    }

    /// The order in which one write of `table` stores its rows, found by evaluation.
    ///
    /// There is a map for each mirror, in the plan's order. It gives, for each column that the
    /// mirror holds, the input's row numbers as stored, one partition after another. Grids and
    /// arrays are fitted to each partition's own rows.
    ///
    /// # Errors
    /// As for [`Layout::plan`] and [`Layout::evaluate`].
    pub fn stored_order(
        &self,
        table: &RecordBatch,
        others: &HashMap<String, RecordBatch>,
        options: impl AsRef<EvalOptions>,
    ) -> Result<Vec<HashMap<String, Vec<usize>>>> {
        let tables = Tables::new(table, others);
        // Only to refuse what cannot be stored.
        self.plan(table.schema_ref(), &tables.schemas)?;
        let budget = Budget::new(options.as_ref());
        let order = tables.stored_order(&self.program.body, self.program.names(), &budget);
        order.map_err(|error| error.quoting(&self.text))
    }
}
