//! Common window functions over sorted input, computed on whole arrays.
//!
//! DataFusion's streaming window operator makes a `ScalarValue` for each result.

mod compute;
mod function;
mod stream;

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::physical_plan::windows::BoundedWindowAggExec;
use datafusion::physical_plan::{ExecutionPlan, InputOrderMode};

use crate::arrays::has_plain_equality;
use crate::expression::is_pure;
use crate::operator::{Operator, OperatorExec, Processor, listed};
use crate::plan::{Expr, Plan};
use function::Function;
use stream::WindowStream;

/// A quicker node in place of a window, if there is one.
pub fn rewrite(node: &Plan) -> Option<Plan> {
    let exec = node.downcast_ref::<BoundedWindowAggExec>()?;
    let window = Arc::new(Window::of(exec)?);
    Some(OperatorExec::replacing(
        exec,
        window,
        Arc::clone(exec.input()),
    ))
}

#[derive(Debug)]
struct Window {
    /// The partition's keys, then the order's if a function compares rows, then the arguments.
    inputs: Vec<Expr>,
    partition_keys: usize,
    keys: usize,
    /// Each function, and which input is its argument.
    calls: Vec<(Function, Option<usize>)>,
    output: SchemaRef,
}

impl Window {
    fn of(exec: &BoundedWindowAggExec) -> Option<Self> {
        let (exprs, schema) = (exec.window_expr(), exec.input().schema());
        let (partition, order) = (exprs.first()?.partition_by(), exprs.first()?.order_by());
        let is_alike = exprs
            .iter()
            .all(|expr| expr.partition_by() == partition && expr.order_by() == order);
        if exec.input_order_mode != InputOrderMode::Sorted || !is_alike {
            return None;
        }
        let functions = exprs
            .iter()
            .map(|expr| Function::of(expr.as_ref(), &schema));
        let functions: Vec<_> = functions.collect::<Option<_>>()?;
        let any =
            |test: fn(&Function) -> bool| functions.iter().any(|(function, _)| test(function));

        let mut inputs = partition.to_vec();
        if any(Function::compares_rows) {
            inputs.extend(order.iter().map(|key| Arc::clone(&key.expr)));
        }
        // DataFusion ranks floats by their bits, as this does.
        let is_comparable = |(at, key): (usize, &Expr)| {
            let only_ranks = at >= partition.len() && !any(Function::waits_for_peers);
            let data_type = key.data_type(&schema);
            data_type.is_ok_and(|key| has_plain_equality(&key) || (only_ranks && key.is_floating()))
        };
        if !inputs.iter().enumerate().all(is_comparable) {
            return None;
        }
        let keys = inputs.len();
        let calls = functions.into_iter().map(|(function, argument)| {
            let at = argument.map(|argument| {
                inputs.push(argument);
                inputs.len() - 1
            });
            (function, at)
        });
        let calls = calls.collect();
        inputs.iter().all(is_pure).then(|| Self {
            inputs,
            partition_keys: partition.len(),
            keys,
            calls,
            output: exec.schema(),
        })
    }
}

impl Operator for Window {
    fn name(&self) -> &'static str {
        "RodentWindowExec"
    }

    fn expressions(&self) -> Vec<Expr> {
        self.inputs.clone()
    }

    fn start(self: Arc<Self>, context: &TaskContext) -> Result<Box<dyn Processor>> {
        let reservation = MemoryConsumer::new(self.name()).register(context.memory_pool());
        Ok(Box::new(WindowStream::new(self, reservation)))
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fields = self.output.fields();
        let results = fields.iter().skip(fields.len() - self.calls.len());
        write!(f, "wdw=[{}]", listed(results.map(|field| field.name())))
    }
}
