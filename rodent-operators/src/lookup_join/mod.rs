//! Equijoins on integers and strings that find a probe row's matches by indexing.
//!
//! A string key is looked up once for each dictionary entry. If each probe row has one match, as in a
//! join of facts to a dimension, the probe side's columns are passed on without being copied.

mod index;
mod probe;

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::DataType;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinSide, NullEquality, Result};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};

use crate::arrays::{has_plain_equality, is_bytes, is_word};
use crate::dictionaries;
use crate::estimate::Estimate;
use crate::expression::{columns, evaluate_all, is_pure, over_dictionaries};
use crate::operator::listed;
use crate::pair_join::{BuildSide, Method, PairJoinExec};
use crate::plan::{Expr, Plan, map_inputs};
use crate::scans::Scans;
use index::Index;
use probe::Build;

/// Works from the bottom up, since a join's key may be a dictionary that the join below passes on.
#[recursive::recursive]
pub fn rewrite(original: &Plan, scans: &dyn Scans) -> Result<Plan> {
    let node = map_inputs(original, |_, input| rewrite(input, scans))?;
    let join = node.downcast_ref::<HashJoinExec>();
    let Some(join) = join.filter(|join| is_supported(join) && scans.is_under(join.right())) else {
        return Ok(node);
    };
    let (build_keys, probe_keys): (Vec<_>, Vec<_>) = join.on().iter().cloned().unzip();
    let tested = join
        .filter()
        .into_iter()
        .flat_map(JoinFilter::column_indices);
    let tested = tested.filter(|origin| origin.side == JoinSide::Right);
    let tested: BTreeSet<_> = tested.map(|origin| origin.index).collect();

    let (plain, keyed) = (join.right().schema(), columns(&probe_keys));
    let (probe, encoded) = dictionaries::encode(join.right(), &keyed - &tested, scans);
    let probe_keys = probe_keys
        .iter()
        .map(|key| over_dictionaries(key, &plain, &encoded));
    let method = Arc::new(Lookup {
        build_keys,
        probe_keys: probe_keys.collect::<Result<_>>()?,
        filter: join.filter().cloned(),
        probe_columns: &keyed | &tested,
    });
    let rows = Estimate::of(original, scans).map(|estimate| estimate.rows as usize);
    let inputs = [Arc::clone(join.left()), probe];
    Ok(PairJoinExec::replacing(&node, method, inputs, None, rows).unwrap_or(node))
}

fn is_supported(join: &HashJoinExec) -> bool {
    let is_key = |key: &DataType| is_bytes(key) || (is_word(key) && has_plain_equality(key));
    let are_keys = |(build, probe): &(Expr, Expr)| {
        let types = (
            build.data_type(&join.left().schema()),
            probe.data_type(&join.right().schema()),
        );
        matches!(types, (Ok(a), Ok(b)) if a == b && is_key(&a)) && is_pure(probe)
    };
    *join.partition_mode() == PartitionMode::CollectLeft
        && join.null_equality() == NullEquality::NullEqualsNothing
        && !join.null_aware
        && join.fetch().is_none()
        && join.properties().output_ordering().is_none()
        && join.on().iter().all(are_keys)
        && !has_filter_in_use(join)
}

/// Whether some scan still has DataFusion's own dynamic filter, which only its join can fill in.
fn has_filter_in_use(join: &HashJoinExec) -> bool {
    let filter = join.dynamic_expressions_produced().pop();
    let Some(id) = filter.and_then(|filter| filter.expression_id()) else {
        return false;
    };
    let uses_it = |node: &Plan| {
        let mut is_used = false;
        node.apply_expressions(&mut |root| {
            is_used |= root.exists(|expr| Ok(expr.expression_id() == Some(id)))?;
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(is_used)
    };
    join.right().exists(uses_it).unwrap_or(true)
}

#[derive(Debug)]
struct Lookup {
    build_keys: Vec<Expr>,
    probe_keys: Vec<Expr>,
    filter: Option<JoinFilter>,
    /// The columns of the probe input that the keys and the filter read.
    probe_columns: BTreeSet<usize>,
}

impl Method for Lookup {
    fn name(&self) -> &'static str {
        "RodentHashJoinExec"
    }

    fn expressions(&self) -> Vec<Expr> {
        let filter = self.filter.iter().map(JoinFilter::expression);
        self.build_keys
            .iter()
            .chain(&self.probe_keys)
            .chain(filter)
            .cloned()
            .collect()
    }

    fn fallback(&self) -> Option<&Plan> {
        None
    }

    fn ignores_probe_column(&self, at: usize) -> bool {
        !self.probe_columns.contains(&at)
    }

    fn index(
        self: Arc<Self>,
        rows: RecordBatch,
        reservation: MemoryReservation,
    ) -> Result<Arc<dyn BuildSide>> {
        let index = Index::new(&evaluate_all(&self.build_keys, &rows)?, reservation)?;
        Ok(Arc::new(Build {
            rows,
            index,
            probe_keys: self.probe_keys.clone(),
            filter: self.filter.clone(),
        }))
    }
}

impl fmt::Display for Lookup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs = self.build_keys.iter().zip(&self.probe_keys);
        write!(
            f,
            "on=[{}]",
            listed(pairs.map(|(build, probe)| format!("({build}, {probe})")))
        )?;
        self.filter
            .iter()
            .try_for_each(|filter| write!(f, ", filter={}", filter.expression()))
    }
}
