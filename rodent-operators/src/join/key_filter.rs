//! Giving the scans under a hash join's probe side the exact keys of its build side.
//!
//! Beyond a short list, DataFusion's own filter rules out chunks only by the least and greatest key,
//! and rows by a second lookup in the hash table. A bitmap rules out every chunk between two keys, and
//! tests a row in about a nanosecond. It also reaches every table that is joined on the same key.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::{JoinType, NullEquality, Result};
use datafusion::physical_expr::expressions::{CastExpr, DynamicFilterPhysicalExpr, lit};
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::repartition::RepartitionExec;

use super::collector::{KeyCollectorExec, Target};
use super::key_set::is_key_type;
use crate::arrays::is_bytes;
use crate::plan::{Expr, Plan, map_inputs, position, with_input};
use crate::scans::Scans;
use crate::trace::Offer;

/// Works from the top down, so that no filter has to be traced through a collector.
#[recursive::recursive]
pub fn add_key_filters(node: &Plan, scans: &dyn Scans) -> Result<Plan> {
    let filtered = match node.downcast_ref::<HashJoinExec>() {
        Some(join) => with_key_filters(join, scans)?,
        None => None,
    };
    map_inputs(filtered.as_ref().unwrap_or(node), |_, input| {
        add_key_filters(input, scans)
    })
}

fn with_key_filters(join: &HashJoinExec, scans: &dyn Scans) -> Result<Option<Plan>> {
    use JoinType::*;
    let drops_unmatched_probes = matches!(
        join.join_type(),
        Inner | Left | LeftSemi | RightSemi | LeftAnti | LeftMark
    );
    if !drops_unmatched_probes
        || join.null_aware
        || join.null_equality() != NullEquality::NullEqualsNothing
    {
        return Ok(None);
    }
    let (build, mut probe, mut targets) = (join.left(), Arc::clone(join.right()), Vec::new());
    for (key, probe_key) in join.on() {
        let data_type = key.data_type(&build.schema())?;
        if !(is_key_type(&data_type) || is_bytes(&data_type))
            || data_type != probe_key.data_type(&probe.schema())?
            || !cannot_fail(key, build)
        {
            continue;
        }
        let filter = Arc::new(DynamicFilterPhysicalExpr::new(
            vec![Arc::clone(probe_key)],
            lit(true),
        ));
        let offer = Offer {
            filter: &filter,
            accepts: cannot_fail,
            scans,
        };
        if let Some(filtered) = offer.make(&probe)? {
            probe = filtered;
            targets.push(Target {
                key: Arc::clone(key),
                filter,
                probe_schema: probe.schema(),
            });
        }
    }
    if targets.is_empty() {
        return Ok(None);
    }

    // DataFusion's filter is still of use if it covers a key that these do not.
    let builder = match targets.len() == join.on().len() {
        true => join.builder().reset_state(),
        false => join.builder(),
    };
    let collecting =
        |input: &Plan| Arc::new(KeyCollectorExec::new(Arc::clone(input), targets.into()));
    // Under a shuffle, all keys have been seen before any partition of the join begins to probe.
    let build = match build.downcast_ref::<RepartitionExec>() {
        Some(shuffle) => with_input(build, collecting(shuffle.input()))?,
        None => collecting(build),
    };
    builder
        .with_new_children(vec![build, probe])?
        .build_exec()
        .map(Some)
}

/// Whether an expression over a plan's output is a column, or one that is cast to a wider integer or to another kind of string. A scan
/// evaluates it for rows that might otherwise have been removed first.
fn cannot_fail(expr: &Expr, plan: &Plan) -> bool {
    let Some(cast) = expr.downcast_ref::<CastExpr>() else {
        return position(expr).is_some();
    };
    let widens = |from: DataType| {
        let to = cast.cast_type();
        let is_wider = from.primitive_width() < to.primitive_width();
        (from.is_integer() && to.is_signed_integer() && is_wider)
            || (from.is_string() && to.is_string())
    };
    cast.expr().data_type(&plan.schema()).is_ok_and(widens) && cannot_fail(cast.expr(), plan)
}
