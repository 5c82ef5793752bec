//! Planning DataFusion's own statements, with exact assignment in those that write to our tables.

use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::common::{DFSchema, Result, internal_err, plan_err};
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};
use datafusion::sql::parser::{DFParser, Statement as DFStatement};
use sqlparser::ast::{
    self, Ident, Insert, Merge, ObjectName, Parens, Query, SetExpr, Statement, TableAlias,
    TableFactor, TableObject, Value, Values,
};

use super::session::Session;
use crate::assign::{self, Literals};
use crate::dml::{self, Target};
use crate::names::reference;
use crate::syntax::{alias, statement_of};

pub async fn plan(session: &Session<'_>, statement: DFStatement) -> Result<LogicalPlan> {
    let DFStatement::Statement(mut statement) = statement else {
        return session.state.statement_to_plan(statement).await;
    };
    let (write, is_prepared) = match &mut *statement {
        Statement::Prepare { statement, .. } => (&mut **statement, true),
        other => (other, false),
    };
    let Some((name, alias)) = target_of(write) else {
        return plan_as_is(session, statement).await;
    };
    let name = reference(&session.state, name)?;
    let Some(table) = session.find_ours(&name).await? else {
        if matches!(write, Statement::Merge(merge) if dml::has_stars(merge)) {
            return plan_err!("`*` in a MERGE needs a RodentStore table, and `{name}` is none");
        }
        return plan_as_is(session, statement).await;
    };
    let schema = table.schema();
    let target = Target::new(&session.state, &schema, &name, alias);
    let mut source = None;
    match write {
        Statement::Update(update) => target.amend_assignments(&mut update.assignments)?,
        Statement::Merge(merge) => {
            let columns = source_columns(session, merge).await?;
            dml::amend_merge(merge, &target, &columns)?;
        }
        Statement::Insert(Insert {
            columns,
            source: Some(query),
            ..
        }) => {
            let columns = target.listed_columns(columns);
            if let Some(list) = values_of(query) {
                dml::amend_values(list, &columns);
            } else {
                dml::keep_digits_in_query(query, &columns);
                // By itself, the query would not know the types that PREPARE declares.
                if !is_prepared {
                    source = detach(session, query, &columns).await;
                }
            }
        }
        _ => {}
    }
    let mut plan = plan_as_is(session, statement).await?;
    if let Some(source) = source {
        plan = attach(plan, source)?;
    }
    assign::rewrite(plan, |_| true, Literals::Exact)
}

async fn plan_as_is(session: &Session<'_>, statement: Box<Statement>) -> Result<LogicalPlan> {
    let statement = DFStatement::Statement(statement);
    session.state.statement_to_plan(statement).await
}

fn target_of(statement: &Statement) -> Option<(&ObjectName, Option<&TableAlias>)> {
    let table = match statement {
        Statement::Insert(Insert {
            table: TableObject::TableName(name),
            ..
        }) => return Some((name, None)),
        Statement::Update(update) => &update.table.relation,
        Statement::Merge(merge) => &merge.table,
        _ => return None,
    };
    match table {
        TableFactor::Table { name, alias, .. } => Some((name, alias.as_ref())),
        _ => None,
    }
}

fn values_of(query: &mut Query) -> Option<&mut Values> {
    match &mut *query.body {
        SetExpr::Values(list) => Some(list),
        SetExpr::Query(inner) => values_of(inner),
        _ => None,
    }
}

/// The query of a statement whose text is known to be one.
fn query(text: &str) -> Result<Box<Query>> {
    if let Some(DFStatement::Statement(statement)) = DFParser::parse_sql(text)?.pop_front()
        && let Statement::Query(query) = *statement
    {
        return Ok(query);
    }
    internal_err!("{text} is not a query")
}

/// The columns of a `MERGE`'s source, if it has stars to expand.
async fn source_columns(session: &Session<'_>, merge: &mut Merge) -> Result<Arc<DFSchema>> {
    if !dml::has_stars(merge) {
        return Ok(Arc::new(DFSchema::empty()));
    }
    // Without a name for the source, its columns could not be told from the target's.
    if let TableFactor::Derived { alias: name, .. } = &mut merge.source {
        name.get_or_insert(alias(Ident::new("source")));
    }
    let mut all = query("SELECT * FROM source")?;
    if let SetExpr::Select(select) = &mut *all.body {
        select.from[0].relation = merge.source.clone();
    }
    let plan = session.state.statement_to_plan(statement_of(all)).await?;
    Ok(Arc::clone(plan.schema()))
}

/// Plans the query of an `INSERT` by itself, and leaves a row of nulls in its place.
///
/// Within an `INSERT`, DataFusion would cast every `VALUES` list inside the query to the table's
/// types, by position, and refuse columns that it cannot cast. If the query cannot be planned by
/// itself it stays, for DataFusion to plan or to say what is wrong.
async fn detach(
    session: &Session<'_>,
    query: &mut Query,
    columns: &[FieldRef],
) -> Option<LogicalPlan> {
    let alone = statement_of(Box::new(query.clone()));
    let source = session.state.statement_to_plan(alone).await.ok()?;
    if columns.is_empty() || source.schema().fields().len() != columns.len() {
        return None;
    }
    let mut stand_in = self::query("VALUES (NULL)").ok()?;
    let nulls = vec![ast::Expr::value(Value::Null); columns.len()];
    values_of(&mut stand_in)?.rows = vec![Parens::with_empty_span(nulls)];
    *query = *stand_in;
    Some(source)
}

/// Puts the query that [`detach`] planned back in place of the row of nulls.
fn attach(plan: LogicalPlan, source: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Dml(mut insert) = plan else {
        return internal_err!("INSERT was planned as {plan}");
    };
    let LogicalPlan::Projection(row) = &*insert.input else {
        return internal_err!("INSERT was planned over {}", insert.input);
    };
    let (table, given) = (insert.target.schema(), source.schema().columns());
    let column = |(value, column): (&Expr, &FieldRef)| {
        Ok(match value.column_refs().into_iter().next() {
            Some(null) => {
                let value = given[row.input.schema().index_of_column(null)?].clone();
                assign::assigned(value.into(), column)?.alias(column.name())
            }
            None => value.clone(),
        })
    };
    let columns = row.expr.iter().zip(table.fields()).map(column);
    let row = Projection::try_new(columns.collect::<Result<_>>()?, Arc::new(source))?;
    insert.input = Arc::new(LogicalPlan::Projection(row));
    Ok(LogicalPlan::Dml(insert))
}
