//! Finding the assignments in the plan of an `INSERT`, `UPDATE` or `MERGE`, and replacing their casts.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::dml::{MergeIntoAction, MergeIntoOp};
use datafusion::logical_expr::{
    DmlStatement, Expr, ExprSchemable, LogicalPlan, Projection, TableSource, WriteOp,
};
use datafusion::optimizer::AnalyzerRule;

use super::floats::check_digits;
use super::function::{ASSIGN, UNTYPED, assign_scalar, assigned};

/// What became of the statement's literals when it was planned.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Literals {
    /// Those that a float cannot hold were made decimals first.
    Exact,
    /// DataFusion read the text, so a float may have lost digits.
    MaybeRounded,
}

/// The analyzer rule, for plans that DataFusion made from text by itself.
#[derive(Debug)]
pub struct ExactAssignment(pub fn(&dyn TableSource) -> bool);

impl AnalyzerRule for ExactAssignment {
    fn name(&self) -> &str {
        "rodent_exact_assignment"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        rewrite(plan, self.0, Literals::MaybeRounded)
    }
}

/// Rewrites the DML at the top of `plan`, if there is any and its target is ours. Assignments that
/// have been rewritten already are left alone.
pub fn rewrite(
    plan: LogicalPlan,
    is_ours: fn(&dyn TableSource) -> bool,
    literals: Literals,
) -> Result<LogicalPlan> {
    let rewritten = plan.transform_down(|node| match node {
        LogicalPlan::Dml(dml) if is_ours(&*dml.target) => {
            let dml = LogicalPlan::Dml(statement(dml, literals)?);
            Ok(Transformed::new(dml, true, TreeNodeRecursion::Stop))
        }
        LogicalPlan::Analyze(_) | LogicalPlan::Explain(_) | LogicalPlan::Statement(_) => {
            Ok(Transformed::no(node))
        }
        _ => Ok(Transformed::new(node, false, TreeNodeRecursion::Stop)),
    });
    Ok(rewritten?.data)
}

fn statement(mut dml: DmlStatement, literals: Literals) -> Result<DmlStatement> {
    let table = dml.target.schema();
    match (&mut dml.op, &*dml.input) {
        (WriteOp::MergeInto(merge), source) => {
            let target = DFSchema::try_from_qualified_schema(dml.table_name.clone(), &table)?;
            let scope = Scope {
                schema: &target.join(source.schema())?,
                input: Some(source),
                literals,
            };
            scope.merge(merge, &table)?;
        }
        (op @ (WriteOp::Insert(_) | WriteOp::Update), LogicalPlan::Projection(row))
            if row.expr.len() == table.fields().len() =>
        {
            let mut input = LogicalPlan::clone(&row.input);
            if *op != WriteOp::Update {
                input = values_lists(input, &given_columns(row, &table), literals)?;
            }
            let scope = Scope {
                schema: row.input.schema(),
                input: Some(&input),
                literals,
            };
            let column = |(value, column): (&Expr, &FieldRef)| {
                let value = scope.recast(value.clone().unalias(), column)?;
                Ok(value.alias(column.name()))
            };
            let columns = row.expr.iter().zip(table.fields()).map(column);
            let row = Projection::try_new(columns.collect::<Result<_>>()?, Arc::new(input))?;
            dml.input = Arc::new(LogicalPlan::Projection(row));
        }
        _ => {}
    }
    Ok(dml)
}

/// The table's columns in the order in which an `INSERT` gives them.
fn given_columns(row: &Projection, table: &Schema) -> Vec<Field> {
    let place = |value: &Expr| {
        let column = value.column_refs().into_iter().next()?;
        row.input.schema().maybe_index_of_column(column)
    };
    let placed = row.expr.iter().zip(table.fields());
    let mut placed: Vec<_> = placed
        .filter_map(|(value, field)| Some((place(value)?, field)))
        .collect();
    placed.sort_by_key(|(place, _)| *place);
    let nullable = |(_, field): (_, &FieldRef)| field.as_ref().clone().with_nullable(true);
    placed.into_iter().map(nullable).collect()
}

/// DataFusion casts every `VALUES` list under an `INSERT` to the types of the given columns.
fn values_lists(plan: LogicalPlan, columns: &[Field], literals: Literals) -> Result<LogicalPlan> {
    let scope = Scope {
        schema: &DFSchema::empty(),
        input: None,
        literals,
    };
    let has_their_types = |list: &DFSchema| {
        let types = list.fields().iter().map(|field| field.data_type());
        types.eq(columns.iter().map(Field::data_type))
    };
    let rewritten = plan.transform_up(|node| match node {
        LogicalPlan::Values(mut list) if has_their_types(&list.schema) => {
            for (value, column) in list
                .values
                .iter_mut()
                .flat_map(|row| row.iter_mut().zip(columns))
            {
                *value = scope.recast(std::mem::take(value), column)?;
            }
            // A null for a NOT NULL column is to reach the table, whose error names the column.
            let fields = list.schema.fields().iter();
            let fields = fields.map(|field| field.as_ref().clone().with_nullable(true));
            list.schema = Arc::new(DFSchema::from_unqualified_fields(
                fields.collect(),
                HashMap::new(),
            )?);
            Ok(Transformed::yes(LogicalPlan::Values(list)))
        }
        other => Ok(Transformed::no(other)),
    });
    Ok(rewritten?.data)
}

/// What the values of a statement may refer to.
struct Scope<'a> {
    schema: &'a DFSchema,
    /// `None` in a `VALUES` list.
    input: Option<&'a LogicalPlan>,
    literals: Literals,
}

impl Scope<'_> {
    /// The values of a `MERGE` have no casts yet. Type coercion would add them.
    fn merge(&self, merge: &mut MergeIntoOp, table: &Schema) -> Result<()> {
        for clause in &mut merge.clauses {
            let assignments: Vec<(&String, &mut Expr)> = match &mut clause.action {
                MergeIntoAction::Update(set) => set
                    .iter_mut()
                    .map(|(name, value)| (&*name, value))
                    .collect(),
                MergeIntoAction::Insert { columns, values } if columns.is_empty() => {
                    let names = table.fields().iter().map(|field| field.name());
                    names.zip(values).collect()
                }
                MergeIntoAction::Insert { columns, values } => columns.iter().zip(values).collect(),
                MergeIntoAction::Delete => continue,
            };
            for (name, value) in assignments {
                *value = self.assign(std::mem::take(value), table.field_with_name(name)?)?;
            }
        }
        Ok(())
    }

    /// Assigns a value that DataFusion may have cast to the column's type.
    fn recast(&self, value: Expr, column: &Field) -> Result<Expr> {
        let is_assignment = |value: &Expr| matches!(value, Expr::Cast(cast) if cast.field.data_type() == column.data_type());
        match value {
            Expr::Cast(cast) if cast.field.data_type() == column.data_type() => {
                self.assign(*cast.expr, column)
            }
            // The cast of a subquery is placed inside it.
            Expr::ScalarSubquery(mut query) => match &*query.subquery {
                LogicalPlan::Projection(row) if row.expr.first().is_some_and(is_assignment) => {
                    let inside = Scope {
                        schema: row.input.schema(),
                        input: Some(&row.input),
                        literals: self.literals,
                    };
                    let value = inside.recast(row.expr[0].clone(), column)?;
                    let row = Projection::try_new(vec![value], Arc::clone(&row.input))?;
                    query.subquery = Arc::new(LogicalPlan::Projection(row));
                    Ok(Expr::ScalarSubquery(query))
                }
                _ => self.assign(Expr::ScalarSubquery(query), column),
            },
            value => self.assign(value, column),
        }
    }

    fn assign(&self, value: Expr, column: &Field) -> Result<Expr> {
        let value = match value {
            Expr::ScalarFunction(call) if call.name() == ASSIGN => {
                return Ok(Expr::ScalarFunction(call));
            }
            Expr::ScalarFunction(mut call) if call.name() == UNTYPED => call.args.swap_remove(0),
            value => value,
        };
        let doubt = check_digits(&value, self.input, column).err();
        match doubt {
            Some(error) if self.literals == Literals::MaybeRounded => return Err(error),
            // The analyzer sees the plan next, and must find nothing left to doubt.
            Some(_) => return assigned(value, column),
            None => {}
        }
        let to = column.data_type();
        match &value {
            Expr::Literal(constant, _) if constant.data_type() == *to => Ok(value),
            // Every row of a list is written, so its constants can be converted, or refused, now.
            Expr::Literal(constant, _) if self.input.is_none() => {
                Ok(Expr::Literal(assign_scalar(constant, column)?, None))
            }
            Expr::Column(_) if self.has_type(&value, to) => Ok(value),
            // The optimiser removes the call if the types prove equal. Until then coercion, or
            // the value of a parameter, may still change them.
            _ => assigned(value, column),
        }
    }

    fn has_type(&self, value: &Expr, data_type: &DataType) -> bool {
        value
            .get_type(self.schema)
            .is_ok_and(|found| found == *data_type)
    }
}
