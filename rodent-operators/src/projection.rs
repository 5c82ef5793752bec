//! Projections that evaluate functions once for each dictionary entry, and decimals in 64 bits.

use std::collections::{BTreeSet, VecDeque};
use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::projection::ProjectionExec;

use crate::expression::{
    evaluate_all, function_columns, is_pure, over_dictionaries, with_narrow_decimals,
};
use crate::operator::{Operator, OperatorExec, Processor, listed};
use crate::plan::{Expr, Plan};
use crate::scans::Scans;
use crate::{arrays, dictionaries};

/// A quicker node in place of a projection, if there is one.
pub fn rewrite(node: &Plan, scans: &dyn Scans) -> Result<Option<Plan>> {
    let Some(projection) = node.downcast_ref::<ProjectionExec>() else {
        return Ok(None);
    };
    let written: Vec<_> = projection
        .expr()
        .iter()
        .map(|item| Arc::clone(&item.expr))
        .collect();
    if !written.iter().all(is_pure) {
        return Ok(None);
    }
    let mut wanted = BTreeSet::new();
    written
        .iter()
        .for_each(|expr| function_columns(expr, &mut wanted));
    let (input, encoded) = dictionaries::encode(projection.input(), wanted, scans);
    let schema = projection.input().schema();
    let quicker =
        |expr| with_narrow_decimals(&over_dictionaries(expr, &schema, &encoded)?, &schema);
    let exprs: Vec<_> = written.iter().map(quicker).collect::<Result<_>>()?;
    if exprs == written {
        return Ok(None);
    }
    let operator = Arc::new(Projection {
        exprs,
        output: node.schema(),
    });
    Ok(Some(OperatorExec::replacing(
        node.as_ref(),
        operator,
        input,
    )))
}

#[derive(Clone, Debug)]
struct Projection {
    exprs: Vec<Expr>,
    output: SchemaRef,
}

impl Operator for Projection {
    fn name(&self) -> &'static str {
        "RodentProjectionExec"
    }

    fn expressions(&self) -> Vec<Expr> {
        self.exprs.clone()
    }

    fn start(self: Arc<Self>, _: &TaskContext) -> Result<Box<dyn Processor>> {
        Ok(Box::new(Self::clone(&self)))
    }
}

impl Processor for Projection {
    fn push(&mut self, batch: RecordBatch, output: &mut VecDeque<RecordBatch>) -> Result<()> {
        let columns = evaluate_all(&self.exprs, &batch)?;
        output.push_back(arrays::batch(&self.output, columns, batch.num_rows())?);
        Ok(())
    }

    fn finish(&mut self, _: &mut VecDeque<RecordBatch>) -> Result<()> {
        Ok(())
    }
}

impl fmt::Display for Projection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "expr=[{}]", listed(&self.exprs))
    }
}
