//! The clauses of a `MERGE`, with `UPDATE SET *` and `INSERT *` spelled out by name.

use arrow::datatypes::FieldRef;
use datafusion::common::{DFSchema, Result, plan_err};
use sqlparser::ast::{AssignmentTarget, Expr, Merge, MergeAction, MergeInsertKind};

use super::amend_values;
use super::digits::keep_digits_in_source;
use super::fields::{Target, assignment};
use crate::names::exact;
use crate::syntax::is_star;

pub fn has_stars(merge: &Merge) -> bool {
    merge
        .clauses
        .iter()
        .any(|clause| is_starred(&clause.action))
}

fn is_starred(action: &MergeAction) -> bool {
    match action {
        MergeAction::Update(update) => update
            .assignments
            .iter()
            .any(|set| matches!(&set.target, AssignmentTarget::ColumnName(name) if is_star(name))),
        MergeAction::Insert(insert) => insert.columns.iter().any(is_star),
        MergeAction::Delete { .. } => false,
    }
}

/// `source` is the columns of the statement's source. Only a statement with stars needs them.
pub fn amend_merge(merge: &mut Merge, target: &Target, source: &DFSchema) -> Result<()> {
    keep_digits_in_source(&mut merge.source, target.schema.fields());
    for clause in &mut merge.clauses {
        if is_starred(&clause.action) {
            expand_star(&mut clause.action, target.schema.fields(), source)?;
        }
        match &mut clause.action {
            MergeAction::Update(update) => target.amend_assignments(&mut update.assignments)?,
            MergeAction::Insert(insert) => {
                if let MergeInsertKind::Values(list) = &mut insert.kind {
                    amend_values(list, &target.listed_columns(&insert.columns));
                }
            }
            MergeAction::Delete { .. } => {}
        }
    }
    Ok(())
}

/// Takes each of the table's columns from its namesake. The source may have others, such as a flag
/// that the clauses test.
fn expand_star(action: &mut MergeAction, columns: &[FieldRef], source: &DFSchema) -> Result<()> {
    let namesake = |column: &FieldRef| {
        let name = column.name();
        if !source.has_column_with_unqualified_name(name) {
            return plan_err!(
                "`*` takes every column from the source by name, but the source has no `{name}`; add it there, or list the columns"
            );
        }
        let (table, _) = source.qualified_field_with_unqualified_name(name)?;
        let parts = table.map(|table| table.to_vec()).unwrap_or_default();
        let parts = parts.iter().chain([name]).map(|part| exact(part));
        Ok(Expr::CompoundIdentifier(parts.collect()))
    };
    let values = columns.iter().map(namesake).collect::<Result<Vec<_>>>()?;
    match action {
        MergeAction::Update(update) => {
            let set = |(column, value): (&FieldRef, _)| assignment(column.name(), value);
            update.assignments = columns.iter().zip(values).map(set).collect();
        }
        MergeAction::Insert(insert) => {
            insert.columns.clear();
            if let MergeInsertKind::Values(list) = &mut insert.kind {
                list.rows[0].content = values;
            }
        }
        MergeAction::Delete { .. } => {}
    }
    Ok(())
}
