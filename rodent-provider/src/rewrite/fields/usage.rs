//! Following, from the top of a plan down to its scans, which fields of each column are looked at.
//!
//! Lists are seen through, so `unnest(members)['name']` and `members[1]['name']` both use only the
//! field `name` of `members`. Any operator or function that is not known here uses everything.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result};
use datafusion::datasource::provider_as_source;
use datafusion::functions_nested::cardinality::Cardinality;
use datafusion::functions_nested::extract::ArrayElement;
use datafusion::functions_nested::length::ArrayLength;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan};
use hashbrown::HashSet;
use rodent_format::ColumnId;
use rodent_format::fields::{FieldTree, Node};

use crate::fields::field_access;
use crate::table::table_of;

/// What is used of a value.
#[derive(Clone)]
enum Usage {
    All,
    /// Its nulls, the lengths of its lists, and these fields of its structs.
    Fields(BTreeMap<String, Usage>),
}

static SHAPE: Usage = Usage::Fields(BTreeMap::new());

impl Usage {
    fn add(&mut self, other: &Usage) {
        match (&mut *self, other) {
            (Usage::Fields(ours), Usage::Fields(theirs)) => {
                for (name, usage) in theirs {
                    ours.entry(name.clone()).or_insert(SHAPE.clone()).add(usage);
                }
            }
            _ => *self = Usage::All,
        }
    }
}

/// Is told what an expression uses of each column.
type Note<'a> = &'a mut dyn FnMut(&Column, &Usage);

/// Whether all the columns that `expr` uses are named in it, and none in a subquery.
pub fn is_self_contained(expr: &Expr) -> bool {
    use Expr::*;
    let is_subquery = |expr: &Expr| {
        Ok(matches!(
            expr,
            Exists(_) | InSubquery(_) | ScalarSubquery(_) | SetComparison(_)
        ))
    };
    expr.exists(is_subquery).is_ok_and(|found| !found)
}

/// `plan`, with each scan told which fields it need not read.
pub fn skip_unused(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    // The outer columns that a lateral subquery refers to are not followed.
    if plan.exists(|node| Ok(matches!(node, LogicalPlan::Subquery(_))))? {
        return Ok(Transformed::no(plan));
    }
    let all = vec![Usage::All; plan.schema().fields().len()];
    descend(plan, &all)
}

/// `output` is what is used of each of the plan's columns.
#[recursive::recursive]
fn descend(plan: LogicalPlan, output: &[Usage]) -> Result<Transformed<LogicalPlan>> {
    if let LogicalPlan::TableScan(scan) = plan {
        return Ok(with_unread(scan, output)?.update_data(LogicalPlan::TableScan));
    }
    let usages = plan
        .inputs()
        .into_iter()
        .map(|input| input_usage(&plan, input, output));
    let mut usages = usages.collect::<Result<Vec<_>>>()?.into_iter();
    plan.map_children(|input| descend(input, &usages.next().expect("each input has a usage")))
}

/// What `plan` uses of each column of its `input`.
fn input_usage(plan: &LogicalPlan, input: &LogicalPlan, output: &[Usage]) -> Result<Vec<Usage>> {
    use LogicalPlan::*;
    let (schema, exprs) = (input.schema(), plan.expressions());
    let mut usage = vec![SHAPE.clone(); schema.fields().len()];
    let mut note = |column: &Column, used: &Usage| {
        if let Some(at) = schema.maybe_index_of_column(column) {
            usage[at].add(used);
        }
    };
    match plan {
        _ if !exprs.iter().all(is_self_contained) => usage.fill(Usage::All),
        Projection(_) => exprs
            .iter()
            .zip(output)
            .try_for_each(|(expr, used)| follow(expr, used, &mut note))?,
        SubqueryAlias(_) | Limit(_) => usage = output.to_vec(),
        Filter(_) | Sort(_) | Join(_) | Aggregate(_) => {
            if !matches!(plan, Aggregate(_)) {
                let columns = plan.schema().columns();
                columns
                    .iter()
                    .zip(output)
                    .for_each(|(column, used)| note(column, used));
            }
            exprs
                .iter()
                .try_for_each(|expr| follow(expr, &Usage::All, &mut note))?;
        }
        Unnest(unnest) if unnest.struct_type_columns.is_empty() => {
            unnest
                .dependency_indices
                .iter()
                .zip(output)
                .for_each(|(&at, used)| usage[at].add(used));
        }
        _ => usage.fill(Usage::All),
    }
    Ok(usage)
}

/// Notes what `expr` uses of its columns, if this much is `used` of its own value.
#[recursive::recursive]
fn follow(expr: &Expr, used: &Usage, note: Note) -> Result<()> {
    if let Some((base, names)) = field_access(expr) {
        let within = |used, name: &&str| Usage::Fields(BTreeMap::from([(name.to_string(), used)]));
        return follow(base, &names.iter().rev().fold(used.clone(), within), note);
    }
    let of_first = match expr {
        Expr::Column(column) => {
            note(column, used);
            return Ok(());
        }
        Expr::Alias(_) => used,
        Expr::IsNull(_) | Expr::IsNotNull(_) => &SHAPE,
        Expr::ScalarFunction(call) => match call.func.inner() {
            function if function.is::<ArrayElement>() => used,
            function if function.is::<ArrayLength>() || function.is::<Cardinality>() => &SHAPE,
            _ => &Usage::All,
        },
        _ => &Usage::All,
    };
    let mut of_first = Some(of_first);
    let mut each = |child: &Expr| follow(child, of_first.take().unwrap_or(&Usage::All), note);
    expr.apply_children(|child| each(child).map(|()| TreeNodeRecursion::Continue))
        .map(drop)
}

fn with_unread(mut scan: TableScan, output: &[Usage]) -> Result<Transformed<TableScan>> {
    let Some(table) = table_of(&*scan.source).filter(|table| !table.columns().tree().is_empty())
    else {
        return Ok(Transformed::no(scan));
    };
    let (columns, tree) = (table.columns(), table.columns().tree());
    let mut unread: HashSet<_> = tree
        .nodes()
        .filter(|node| node.parent().is_some())
        .map(Node::id)
        .collect();
    let mut note = |column: &Column, used: &Usage| {
        let at = columns.schema().index_of(&column.name).ok();
        if let Some(node) = at.and_then(|at| tree.node(columns.ids()[at])) {
            mark_read(tree, node, used, &mut unread);
        }
    };
    scan.projected_schema
        .columns()
        .iter()
        .zip(output)
        .for_each(|(column, used)| note(column, used));
    scan.filters
        .iter()
        .try_for_each(|filter| follow(filter, &Usage::All, &mut note))?;
    if unread == *columns.unread() {
        return Ok(Transformed::no(scan));
    }
    scan.source = provider_as_source(Arc::new(
        table
            .clone()
            .with_columns(columns.clone().with_unread(unread)),
    ));
    Ok(Transformed::yes(scan))
}

fn mark_read(tree: &FieldTree, node: &Node, used: &Usage, unread: &mut HashSet<ColumnId>) {
    unread.remove(&node.id());
    for child in node.children().iter().filter_map(|&id| tree.node(id)) {
        match used {
            Usage::All => mark_read(tree, child, used, unread),
            Usage::Fields(fields) => fields
                .get(child.field().name())
                .into_iter()
                .for_each(|used| mark_read(tree, child, used, unread)),
        }
    }
}
