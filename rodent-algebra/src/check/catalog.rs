//! The columns that a plan has so far: the table's, and those that the layout derives.

use std::collections::HashMap;

use arrow::datatypes::{DataType, Schema, SchemaRef};

use super::field::{Origin, similar_field};
use crate::error::{Result, Span, listing};
use crate::limits;
use crate::plan::{Column, Expression, Join, Source};
use crate::syntax::{Kind, Name, Term, quote, quote_path};

pub(crate) struct Catalog<'a> {
    schema: &'a Schema,
    pub others: &'a HashMap<String, SchemaRef>,
    pub columns: Vec<Column>,
    pub joins: Vec<Join>,
    /// Each name given by `append`, with its column.
    aliases: Vec<(String, usize)>,
    /// The column and the type of each `Source::Field`, by its path from the table.
    fields: HashMap<Vec<String>, (usize, &'a DataType)>,
    pub field_uses: FieldUses,
}

/// Collects the places where a layout names the fields of one struct, so that they can be edited.
#[derive(Default)]
pub(crate) struct FieldUses {
    /// The path of the struct. Nothing is collected if it is empty.
    pub parent: Vec<String>,
    /// The exact name of each field that was named, and where.
    pub found: Vec<(String, Span)>,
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
            fields: HashMap::new(),
            field_uses: FieldUses::default(),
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
    pub fn data_type(&self, column: usize) -> Option<&'a DataType> {
        match self.columns[column].source {
            Source::Field { .. } => Some(self.fields[&self.path(column)].1),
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

    /// Whether it is one of the table's columns, and holds geometries as GeoArrow's WKB.
    pub fn is_geometry(&self, column: usize) -> bool {
        let field = self.schema.fields().get(column);
        field.is_some_and(|field| field.extension_type_name() == Some("geoarrow.wkb"))
    }

    /// The column's name. For a field, the name of the table's column and those that lead on from it.
    fn path(&self, at: usize) -> Vec<String> {
        let mut names = vec![self.columns[self.stored_in(at)].name.clone()];
        if let Source::Field { path, .. } = &self.columns[at].source {
            names.extend_from_slice(path);
        }
        names
    }

    /// The column that stores the values of `at`. That is `at` itself, unless it is a field.
    pub fn stored_in(&self, at: usize) -> usize {
        match self.columns[at].source {
            Source::Field { column, .. } => column,
            _ => at,
        }
    }

    /// The columns of the plan that a field lies inside, innermost first.
    pub fn enclosing(&self, field: usize) -> impl Iterator<Item = usize> {
        let path = self.path(field);
        let outer = (2..path.len())
            .rev()
            .filter_map(move |end| self.fields.get(&path[..end]));
        outer
            .map(|(column, _)| *column)
            .chain([self.stored_in(field)])
    }

    /// How many fields the layout has named so far.
    pub fn field_count(&self) -> usize {
        self.fields.len()
    }

    pub(super) fn origin(&self, column: usize) -> Option<Origin<'a>> {
        let (path, data_type) = (self.path(column), self.data_type(column)?);
        Some(Origin { path, data_type })
    }

    /// Finds the field of `parent` that a name in the layout means.
    pub(super) fn use_field(&mut self, parent: Origin<'a>, name: &Name) -> Result<Origin<'a>> {
        let is_collected = parent.path == self.field_uses.parent;
        let field = parent.field(name)?;
        if is_collected {
            self.field_uses.found.push((field.name().into(), name.span));
        }
        Ok(field)
    }

    /// Follows `names` from one of the table's columns for as long as they lead through structs.
    /// Returns the plan's column for the field that they reach, and the names that are left.
    pub(super) fn field<'n>(
        &mut self,
        column: usize,
        mut names: &'n [Name],
    ) -> Result<(usize, &'n [Name])> {
        let Some(mut origin) = self.origin(column).filter(|_| column < self.width()) else {
            return Ok((column, names));
        };
        while let (DataType::Struct(_), [name, rest @ ..]) = (origin.data_type, names) {
            (origin, names) = (self.use_field(origin, name)?, rest);
        }
        if origin.path.len() == 1 {
            return Ok((column, names));
        }
        if let Some((known, _)) = self.fields.get(&origin.path) {
            return Ok((*known, names));
        }
        let path = origin.path[1..].to_vec();
        let field = self.add(quote_path(&origin.path), Source::Field { column, path });
        self.fields.insert(origin.path, (field, origin.data_type));
        Ok((field, names))
    }

    pub(super) fn similar_field(&self, written: &[Name]) -> Option<String> {
        similar_field(self.schema.fields(), written)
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

    /// A column that is stored by itself and has the values of `column`. A field is not stored by
    /// itself, so it gets a computed copy.
    pub fn materialize(&mut self, column: usize, span: Span) -> Result<usize> {
        if self.stored_in(column) == column {
            return Ok(column);
        }
        self.computed(Term::new(Kind::Column(column), span))
    }

    /// The computed column that holds a resolved expression. Equal expressions share one.
    pub(super) fn computed(&mut self, term: Term) -> Result<usize> {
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
