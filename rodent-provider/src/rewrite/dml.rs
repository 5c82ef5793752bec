//! Rewriting `DELETE`, `UPDATE` and `MERGE` as a query for [`Changes`], before it is optimised.
//!
//! DataFusion's own hooks get only the filters that it finds in the optimised plan, which loses
//! subqueries, limits and conditions that fold to false. As a query, the statement means what any
//! `SELECT` would.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Column, JoinType, Result, ScalarValue, not_impl_err};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::dml::{
    InsertOp, MergeIntoAction, MergeIntoClause, MergeIntoClauseKind, MergeIntoOp,
};
use datafusion::logical_expr::expr::Case;
use datafusion::logical_expr::{
    DmlStatement, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, WriteOp, lit,
};

use super::widen::{column, widen};
use crate::columns::{ADDRESS, ADDRESS_FIELD};
use crate::dml::{Changes, WRITES};
use crate::table::{RodentTable, leftmost, table_of};

const IN_SOURCE: &str = "__rodent_in_source";
const CLAUSE: &str = "__rodent_clause";

/// `repeatable` says that the statement may be run again after a conflict.
pub fn rewrite(statement: DmlStatement, repeatable: bool) -> Result<Transformed<LogicalPlan>> {
    let unchanged = LogicalPlan::Dml(statement.clone());
    let Some(table) = table_of(&*statement.target) else {
        return Ok(Transformed::no(unchanged));
    };
    let input = LogicalPlan::clone(&statement.input);
    let (operation, changes) = match &statement.op {
        WriteOp::Delete => ("delete", changes(table, input, false)?),
        WriteOp::Update => ("update", changes(table, input, true)?),
        WriteOp::MergeInto(merge) => ("merge", merged(table, &statement, merge)?),
        _ => return Ok(Transformed::no(unchanged)),
    };
    let target = Changes::new(
        table.clone(),
        operation,
        Arc::clone(changes.schema().inner()),
        repeatable.then_some(unchanged),
    );
    let insert = WriteOp::Insert(InsertOp::Append);
    let insert = DmlStatement::new(
        statement.table_name,
        provider_as_source(Arc::new(target)),
        insert,
        Arc::new(changes),
    );
    Ok(Transformed::yes(LogicalPlan::Dml(insert)))
}

/// `rows`, which stem from a scan of `table`, with the address of each.
fn addressed(table: &RodentTable, rows: LogicalPlan) -> Result<(LogicalPlan, Expr)> {
    let added = [(ADDRESS, Arc::clone(&ADDRESS_FIELD))];
    let is_target = |scanned: &RodentTable| {
        scanned.location() == table.location() && scanned.joined().is_empty()
    };
    let (path, scanned) = match leftmost(&rows) {
        (path, LogicalPlan::TableScan(scan)) if table_of(&*scan.source).is_some_and(is_target) => (
            path,
            table_of(&*scan.source)
                .unwrap_or(table)
                .widened(&added, None),
        ),
        // A prepared statement arrives optimised, with a condition that is never true folded away.
        (_, LogicalPlan::EmptyRelation(empty))
            if !empty.produce_one_row && matches!(rows, LogicalPlan::EmptyRelation(_)) =>
        {
            return Ok((
                rows,
                lit(ScalarValue::UInt64(None)).alias(ADDRESS_FIELD.name()),
            ));
        }
        _ => {
            return not_impl_err!(
                "this form of the statement cannot be run on a RodentStore table; nothing was changed"
            );
        }
    };
    let rows = widen(rows, &path, &scanned, &added)?;
    let address = column(&rows, ADDRESS_FIELD.name())?;
    Ok((rows, address))
}

/// The changes of a `DELETE` of `rows`, or of an `UPDATE` to them.
fn changes(table: &RodentTable, rows: LogicalPlan, writes: bool) -> Result<LogicalPlan> {
    // DataFusion drops the qualifier in `SET other.a = ...`, and would assign to the target's `a`.
    if writes && joins_another(&rows) {
        return not_impl_err!(
            "an UPDATE of a RodentStore table cannot join another table; use MERGE INTO or a subquery"
        );
    }
    let values = rows.schema().columns();
    let (rows, address) = addressed(table, rows)?;
    let mut exprs = vec![address];
    if writes {
        exprs.push(lit(true).alias(WRITES));
        exprs.extend(values.into_iter().map(Expr::Column));
    }
    LogicalPlanBuilder::from(rows).project(exprs)?.build()
}

/// Whether the target's rows gain another table's columns. A prepared statement's subqueries have
/// become semi and anti joins, which add none.
fn joins_another(rows: &LogicalPlan) -> bool {
    use JoinType::{Full, Inner, Left, Right};
    let mut above_target = std::iter::successors(Some(rows), |plan| plan.inputs().first().copied());
    above_target.any(|plan| matches!(plan, LogicalPlan::Join(join) if matches!(join.join_type, Inner | Left | Right | Full)))
}

/// Joins target and source, finds the first clause that applies to each row, and carries it out.
fn merged(
    table: &RodentTable,
    statement: &DmlStatement,
    merge: &MergeIntoOp,
) -> Result<LogicalPlan> {
    use MergeIntoClauseKind::{Matched, NotMatchedBySource};
    let target = LogicalPlanBuilder::scan(
        statement.table_name.clone(),
        Arc::clone(&statement.target),
        None,
    )?
    .build()?;
    let current = target.schema().columns();
    let (target, address) = addressed(table, target)?;
    let source = with_column(
        LogicalPlan::clone(&statement.input),
        lit(true).alias(IN_SOURCE),
    )?;

    let has = |test: fn(&MergeIntoClauseKind) -> bool| {
        merge.clauses.iter().any(|clause| test(&clause.kind))
    };
    let join_type = match (
        has(|kind| *kind == NotMatchedBySource),
        has(MergeIntoClauseKind::is_not_matched_by_target),
    ) {
        (false, false) => JoinType::Inner,
        (true, false) => JoinType::Right,
        (false, true) => JoinType::Left,
        (true, true) => JoinType::Full,
    };
    // The source comes first, so the join is built on it unless it is known to be the larger. Its keys
    // then prune the target.
    let joined = LogicalPlanBuilder::from(source)
        .join_on(target, join_type, [merge.on.clone()])?
        .build()?;
    let in_source = column(&joined, IN_SOURCE)?;
    let applies = |clause: &MergeIntoClause| {
        let kind = match clause.kind {
            Matched => address
                .clone()
                .is_not_null()
                .and(in_source.clone().is_not_null()),
            NotMatchedBySource => in_source.clone().is_null(),
            _ => address.clone().is_null(),
        };
        clause.predicate.iter().cloned().fold(kind, Expr::and)
    };
    let first = merge
        .clauses
        .iter()
        .zip(0..)
        .map(|(clause, number): (_, i32)| (Box::new(applies(clause)), Box::new(lit(number))));
    let decided = with_column(
        joined,
        Expr::Case(Case::new(None, first.collect(), None)).alias(CLAUSE),
    )?;
    let number = column(&decided, CLAUSE)?;
    let by_clause = |value: &dyn Fn(&MergeIntoAction) -> Result<Expr>| -> Result<Expr> {
        let branch = |(clause, number): (&MergeIntoClause, i32)| {
            Ok((Box::new(lit(number)), Box::new(value(&clause.action)?)))
        };
        let branches = merge
            .clauses
            .iter()
            .zip(0..)
            .map(branch)
            .collect::<Result<_>>()?;
        Ok(Expr::Case(Case::new(
            Some(Box::new(number.clone())),
            branches,
            None,
        )))
    };

    let writes = by_clause(&|action| Ok(lit(*action != MergeIntoAction::Delete)))?;
    let mut exprs = vec![address.clone(), writes.alias(WRITES)];
    for (at, (field, current)) in table.schema().fields().iter().zip(&current).enumerate() {
        let value = |action: &_| {
            value_of(table, action, at, current).cast_to(field.data_type(), decided.schema())
        };
        exprs.push(by_clause(&value)?.alias(format!("__rodent_value_{at}")));
    }
    LogicalPlanBuilder::from(decided)
        .filter(number.is_not_null())?
        .project(exprs)?
        .build()
}

/// What an action leaves in the table's column `at`, whose value so far is `current`.
pub fn value_of(
    table: &RodentTable,
    action: &MergeIntoAction,
    at: usize,
    current: &Column,
) -> Expr {
    let given = match action {
        MergeIntoAction::Update(assignments) => assignments
            .iter()
            .find(|(name, _)| *name == current.name)
            .map(|(_, value)| value),
        MergeIntoAction::Insert { columns, values } if columns.is_empty() => values.get(at),
        MergeIntoAction::Insert { columns, values } => {
            let named = columns
                .iter()
                .position(|name| *name == current.name)
                .map(|at| &values[at]);
            named.or(table.get_column_default(&current.name))
        }
        MergeIntoAction::Delete => None,
    };
    // In a row that is being inserted, the target's columns are null.
    given
        .cloned()
        .unwrap_or_else(|| Expr::Column(current.clone()))
}

fn with_column(plan: LogicalPlan, added: Expr) -> Result<LogicalPlan> {
    let exprs: Vec<_> = plan
        .schema()
        .columns()
        .into_iter()
        .map(Expr::Column)
        .chain([added])
        .collect();
    LogicalPlanBuilder::from(plan).project(exprs)?.build()
}
