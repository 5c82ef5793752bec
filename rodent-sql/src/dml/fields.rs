//! The left sides of `SET`. DataFusion keeps only their last word, so it would take `ship.city`
//! for a column named `city`.

use arrow::datatypes::{DataType, FieldRef, Schema};
use datafusion::common::{Result, TableReference, not_impl_err, plan_err};
use datafusion::execution::SessionState;
use rodent_schema::Path;
use sqlparser::ast::{Assignment, AssignmentTarget, Expr, Ident, ObjectName, TableAlias};

use super::digits::keep_digits;
use super::{amend_value, hide_type};
use crate::alteration::listed;
use crate::assign::SET_FIELD;
use crate::names::{exact, normalize};
use crate::syntax::{call, take, text};

/// The table that a statement changes.
pub struct Target<'a> {
    state: &'a SessionState,
    pub schema: &'a Schema,
    /// The parts of the name by which the statement refers to it.
    qualifier: Vec<String>,
}

impl<'a> Target<'a> {
    pub fn new(
        state: &'a SessionState,
        schema: &'a Schema,
        name: &TableReference,
        alias: Option<&TableAlias>,
    ) -> Self {
        let alias = alias.map(|alias| vec![normalize(state, alias.name.clone())]);
        Self {
            state,
            schema,
            qualifier: alias.unwrap_or_else(|| name.to_vec()),
        }
    }

    /// Leaves one assignment for each column, under its exact name.
    pub fn amend_assignments(&self, assignments: &mut Vec<Assignment>) -> Result<()> {
        let (mut paths, mut columns) = (Vec::<Path>::new(), Vec::<(&FieldRef, bool, Expr)>::new());
        for Assignment { target, mut value } in assignments.drain(..) {
            let AssignmentTarget::ColumnName(name) = target else {
                return not_impl_err!("cannot SET {target} at once; write a = ..., b = ...");
            };
            let (path, column, field) = self.resolve(&name)?;
            let overlaps =
                |other: &&Path| other.names().iter().zip(path.names()).all(|(a, b)| a == b);
            if let Some(other) = paths.iter().find(overlaps) {
                return plan_err!("`{path}` is set twice, the first time as `{other}`");
            }
            if let [_, within @ ..] = path.names()
                && !within.is_empty()
            {
                keep_digits(&mut value, field.data_type());
                let known = columns
                    .iter()
                    .position(|(known, ..)| known.name() == column.name());
                let at = known.unwrap_or_else(|| {
                    columns.push((column, true, self.current(column)));
                    columns.len() - 1
                });
                let so_far = &mut columns[at].2;
                let arguments = [take(so_far), value]
                    .into_iter()
                    .chain(within.iter().map(text));
                *so_far = call(SET_FIELD, arguments.collect());
            } else {
                columns.push((column, false, value));
            }
            paths.push(path);
        }
        for (column, by_field, mut value) in columns {
            match by_field {
                true => hide_type(&mut value),
                false => amend_value(&mut value, column),
            }
            assignments.push(assignment(column.name(), value));
        }
        Ok(())
    }

    /// The columns that an `INSERT` lists, or all if it lists none. If one is unknown there are
    /// none, and DataFusion will say which.
    pub fn listed_columns(&self, names: &[ObjectName]) -> Vec<FieldRef> {
        let fields = self.schema.fields();
        if names.is_empty() {
            return fields.to_vec();
        }
        let find = |name: &ObjectName| {
            let name = normalize(self.state, name.0.last()?.as_ident()?.clone());
            Some(FieldRef::clone(fields.find(&name)?.1))
        };
        names
            .iter()
            .map(find)
            .collect::<Option<_>>()
            .unwrap_or_default()
    }

    /// The column's value before the statement.
    fn current(&self, column: &FieldRef) -> Expr {
        let parts = self.qualifier.iter().chain([column.name()]);
        Expr::CompoundIdentifier(parts.map(|part| exact(part)).collect())
    }

    /// The path that `name` stands for, with the column at its start and the field at its end.
    fn resolve(&self, name: &ObjectName) -> Result<(Path, &'a FieldRef, &'a FieldRef)> {
        let idents: Vec<&Ident> = name.0.iter().filter_map(|part| part.as_ident()).collect();
        let folded: Vec<_> = idents
            .iter()
            .map(|&ident| normalize(self.state, ident.clone()))
            .collect();
        // The name may start with the table's, qualified as far as the statement likes.
        let is_qualifier = |parts: &[String]| {
            parts.len() <= 3
                && parts
                    .iter()
                    .rev()
                    .zip(self.qualifier.iter().rev())
                    .all(|(a, b)| a == b)
        };
        let starts = (0..idents.len()).filter(|&start| is_qualifier(&folded[..start]));
        let mut readings: Vec<_> = starts
            .filter_map(|start| self.find(&idents[start..]))
            .collect();
        match (readings.pop(), readings.pop()) {
            (Some(only), None) => Ok(only),
            (Some((column, ..)), Some((field, ..))) => plan_err!(
                "`{name}` could be `{column}` or the field `{field}`; give the table an alias"
            ),
            _ => plan_err!(
                "the table has no column `{name}`, nor a struct with such a field; its columns are {}",
                listed(
                    self.schema
                        .fields()
                        .iter()
                        .map(|field| Path::column(field.name()))
                )
            ),
        }
    }

    /// Follows names from a column down through structs. A list has many items, so none is entered.
    fn find(&self, idents: &[&Ident]) -> Option<(Path, &'a FieldRef, &'a FieldRef)> {
        let (mut trail, mut fields) = (Vec::new(), Some(self.schema.fields()));
        for &ident in idents {
            // DataFusion's UPDATE takes a column's name as written, whatever its case.
            let as_written = fields?.find(&ident.value);
            let (_, field) = fields?
                .find(&normalize(self.state, ident.clone()))
                .or(as_written)?;
            fields = match field.data_type() {
                DataType::Struct(fields) => Some(fields),
                _ => None,
            };
            trail.push(field);
        }
        let path = Path::new(trail.iter().map(|field| field.name()));
        Some((path, trail.first()?, trail.last()?))
    }
}

pub fn assignment(column: &str, value: Expr) -> Assignment {
    let target = AssignmentTarget::ColumnName(ObjectName::from(vec![exact(column)]));
    Assignment { target, value }
}
