//! The columns that a plan has so far: the table's, and those that the layout derives.

use std::collections::HashMap;

use arrow::datatypes::{DataType, Schema, SchemaRef};

use crate::error::{Result, Span, listing};
use crate::limits;
use crate::plan::{Column, Expression, Join, Source};
use crate::syntax::{Kind, Name, Term, quote};

pub(crate) struct Catalog<'a> {
    schema: &'a Schema,
    pub others: &'a HashMap<String, SchemaRef>,
    pub columns: Vec<Column>,
    pub joins: Vec<Join>,
    /// Each name given by `append`, with its column.
    aliases: Vec<(String, usize)>,
}

impl<'a> Catalog<'a> {
    pub fn new(schema: &'a Schema, others: &'a HashMap<String, SchemaRef>) -> Self {
        let columns = schema.fields().iter().map(|field| Column {
            name: field.name().clone(),
            source: Source::Table,
        });
        Self {
            schema,
            others,
            columns: columns.collect(),
            joins: Vec::new(),
            aliases: Vec::new(),
        }
    }

    /// How many columns the table itself has.
    pub fn width(&self) -> usize {
        self.schema.fields().len()
    }

    /// The column's name, spelled for a message.
    pub fn label(&self, column: usize) -> String {
        let name = &self.columns[column].name;
        if column < self.width() {
            quote(name)
        } else {
            name.clone()
        }
    }

    /// The names of some columns, as a message lists them.
    pub fn listing(&self, columns: &[usize]) -> String {
        listing(columns.iter().map(|column| self.label(*column)))
    }

    /// The column's type. Only the query engine knows that of a computed column.
    pub fn data_type(&self, column: usize) -> Option<&DataType> {
        match self.columns[column].source {
            Source::Table => Some(self.schema.field(column).data_type()),
            Source::Computed(_) => None,
            Source::Joined { join, field } => Some(
                self.others[&self.joins[join].table]
                    .field(field)
                    .data_type(),
            ),
            Source::Matched { .. } => Some(&DataType::Boolean),
        }
    }

    /// Refuses a column whose type is known and does not `fit`. The message ends with `need`.
    pub fn require(
        &self,
        column: usize,
        span: Span,
        fit: impl Fn(&DataType) -> bool,
        need: &str,
    ) -> Result<()> {
        match self.data_type(column) {
            Some(found) if !fit(found) => Err(span.error(format!(
                "column `{}` has type {found}, but {need}",
                self.label(column)
            ))),
            _ => Ok(()),
        }
    }

    /// The column that holds a resolved expression. Equal expressions share one.
    pub fn computed(&mut self, term: Term) -> Result<usize> {
        if let Kind::Column(column) = term.kind {
            return Ok(column);
        }
        let mut computed = 0;
        for (index, column) in self.columns.iter().enumerate() {
            match &column.source {
                Source::Computed(known) if known.term == term => return Ok(index),
                Source::Computed(_) => computed += 1,
                _ => {}
            }
        }
        if computed == limits::COMPUTED_COLUMNS {
            return Err(term.span.error(format!(
                "the layout computes more than {computed} columns; use fewer expressions"
            )));
        }
        let expression = Expression {
            term,
            condition: false,
        };
        let name = expression.describe(&self.columns);
        Ok(self.add(name, Source::Computed(expression)))
    }

    /// Gives `column` the name from an `append`.
    pub fn alias(&mut self, column: usize, alias: &Name) -> Result<()> {
        let name = alias.folded();
        let columns = self.columns.iter().map(|column| &column.name).zip(0..);
        let mut known = columns.chain(self.aliases.iter().map(|(name, column)| (name, *column)));
        if known.any(|(known, other)| *known == name && other != column) {
            return Err(alias.span.error(format!(
                "there is already a column `{alias}`; choose another name"
            )));
        }
        let is_named = self.aliases.iter().any(|(_, named)| *named == column);
        if !is_named && matches!(self.columns[column].source, Source::Computed(_)) {
            self.columns[column].name.clone_from(&name);
        }
        if !self.aliases.contains(&(name.clone(), column)) {
            self.aliases.push((name, column));
        }
        Ok(())
    }

    pub fn is_taken(&self, name: &str) -> bool {
        self.columns.iter().any(|column| column.name == name)
            || self.aliases.iter().any(|(alias, _)| alias == name)
    }

    /// Adds a derived column, numbering its name if that is taken.
    pub fn add(&mut self, stem: String, source: Source) -> usize {
        let mut name = stem.clone();
        let mut copy = 1;
        while self.is_taken(&name) {
            copy += 1;
            name = format!("{stem}_{copy}");
        }
        self.columns.push(Column { name, source });
        self.columns.len() - 1
    }

    /// Adds the `Matched` column of each joined column, unless `elsewhere` has it. Without that
    /// flag, a reader could not tell a NULL in the other table from a row that has no match.
    pub fn with_match_flags(&self, mut columns: Vec<usize>, elsewhere: &[usize]) -> Vec<usize> {
        for at in 0..columns.len() {
            if let Source::Joined { join, .. } = self.columns[columns[at]].source {
                let flag = Source::Matched { join };
                let flag = self.columns.iter().position(|it| it.source == flag);
                columns.extend(flag.filter(|it| !columns.contains(it) && !elsewhere.contains(it)));
            }
        }
        columns
    }
}
