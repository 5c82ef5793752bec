//! The filter that tells a scan which chunks no row of a range join's build side can match.
//!
//! It rules out no single rows. The join is about to test them, and knows better which pairs to try.

use std::fmt;
use std::sync::{Arc, Weak};

use arrow::array::{BooleanBufferBuilder, RecordBatch};
use arrow::buffer::BooleanBuffer;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, lit};
use datafusion::physical_plan::ColumnarValue;
use rodent_bounds::{Bounds, RuntimeFilter, RuntimeFilterExpr};

use super::build::Build;
use crate::plan::Expr;

/// Up to this many rows are spelled out as an `OR`, if their bounds would do too.
const FEW_ROWS: usize = 8;
/// Up to this many are if not, since the scan may know bounds for functions that this crate does not.
const MOST_ROWS: usize = 256;
/// Chunks are first tested this many at a time, since neighbours are often alike.
const NEIGHBOURS: usize = 16;
/// The most such runs of chunks that are tested at once.
const RUNS_AT_ONCE: usize = 16;

/// The filter, over expressions that give the condition's probe columns.
pub fn filter(build: &Arc<Build>, probe: Vec<Expr>) -> Result<Expr> {
    let condition = &build.condition;
    let (filter, arguments) = match (build.len(), condition.is_bounded()) {
        (0, _) => return Ok(lit(false)),
        (rows, is_bounded) if rows <= if is_bounded { FEW_ROWS } else { MOST_ROWS } => {
            let each = (0..rows).map(|row| condition.for_row(&build.arrays, row, &probe));
            (
                Pruning::Predicate,
                vec![any_of(&each.collect::<Result<Vec<_>>>()?)],
            )
        }
        (_, true) => (Pruning::Groups(Arc::downgrade(build)), probe),
        (_, false) => return Ok(lit(true)),
    };
    Ok(Arc::new(RuntimeFilterExpr::new(
        Arc::new(filter),
        arguments,
    )))
}

/// A balanced tree, which keeps recursion over it shallow.
fn any_of(conditions: &[Expr]) -> Expr {
    match conditions.split_at(conditions.len() / 2) {
        ([], only) => Arc::clone(&only[0]),
        (left, right) => Arc::new(BinaryExpr::new(any_of(left), Operator::Or, any_of(right))),
    }
}

#[derive(Debug)]
enum Pruning {
    /// The one argument is true of every row that matches.
    Predicate,
    /// The arguments are the probe columns, to be tested against each group of build rows.
    Groups(Weak<Build>),
}

impl RuntimeFilter for Pruning {
    fn test_rows(&self, _: &[Expr], _: &RecordBatch) -> Result<ColumnarValue> {
        Ok(ColumnarValue::Scalar(ScalarValue::Boolean(Some(true))))
    }

    fn test_zones(&self, arguments: &[Bounds]) -> Option<BooleanBuffer> {
        match self {
            Self::Predicate => Some(arguments.first()?.may_be_true()),
            Self::Groups(build) => Some(matching_zones(&*build.upgrade()?, arguments)),
        }
    }

    fn rules_out_rows(&self) -> bool {
        false
    }
}

fn matching_zones(build: &Build, probe: &[Bounds]) -> BooleanBuffer {
    let zones = probe[0].zones();
    let runs: Vec<_> = probe
        .iter()
        .map(|bounds| bounds.merged(NEIGHBOURS))
        .collect();
    let possible = |probe: &[Bounds], pairs: Vec<(u32, u32)>| {
        let verdicts = build
            .condition
            .test_zones(&build.group_bounds, probe, &pairs);
        Vec::from_iter(verdicts.may_be_true().set_indices().map(|at| pairs[at]))
    };
    let mut matching = BooleanBufferBuilder::new(zones);
    matching.append_n(zones, false);
    for some in Vec::from_iter(0..runs[0].zones() as u32).chunks(RUNS_AT_ONCE) {
        let pairs = some
            .iter()
            .flat_map(|&run| (0..build.groups()).map(move |group| (group, run)));
        let pairs = possible(&runs, pairs.collect())
            .into_iter()
            .flat_map(|(group, run)| {
                let first = run as usize * NEIGHBOURS;
                (first..zones.min(first + NEIGHBOURS)).map(move |zone| (group, zone as u32))
            });
        for (_, zone) in possible(probe, pairs.collect()) {
            matching.set_bit(zone as usize, true);
        }
    }
    matching.finish()
}

impl fmt::Display for Pruning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Predicate => "(on bounds)",
            Self::Groups(_) => "MAY MATCH (range join)",
        })
    }
}
