//! Matches the files' columns to the table's by name, choosing the schema if the table is new.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::logical_expr::binary::comparison_coercion;

use crate::column::{Column, Content, Origin};
use crate::error::{Error, Result};
use crate::mapping::{Mapping, Source};
use crate::names::{self, Matches};
use crate::notes::{Notes, Place};
use crate::options::ReadOptions;
use crate::quote::{quoted, shell_word};
use crate::survey::{Reader, Survey};
use crate::value::{Conventions, Inference, InferredType, Profile, convert, is_text};

pub struct Planner<'a> {
    surveys: &'a [Survey],
    options: &'a ReadOptions,
    notes: &'a Notes,
    file_conventions: Vec<Conventions>,
    load_conventions: Conventions,
}

impl<'a> Planner<'a> {
    pub fn new(surveys: &'a [Survey], options: &'a ReadOptions, notes: &'a Notes) -> Self {
        let profiles = |survey: &'a Survey| survey.columns.iter().filter_map(Column::profile);
        Self {
            file_conventions: surveys
                .iter()
                .map(|survey| Conventions::of(profiles(survey)))
                .collect(),
            load_conventions: Conventions::of(surveys.iter().flat_map(profiles)),
            surveys,
            options,
            notes,
        }
    }

    /// The schema of the rows to write, and a mapping for each file.
    pub fn plan(&self, table: Option<SchemaRef>) -> Result<(SchemaRef, Vec<Mapping>)> {
        let matches =
            names::match_columns(self.surveys, table.as_deref(), self.options, self.notes)?;
        let given = names::given_types(&matches.names, self.options)?;
        let is_new = table.is_none();
        let schema = match table {
            Some(table) => unchanged(table, &given)?,
            None => self.new_schema(&matches, &given)?,
        };
        let mapping = |(file, columns): (usize, &Vec<Option<&Column>>)| {
            let source = |(index, column): (usize, &Option<&Column>)| {
                self.source(
                    file,
                    *column,
                    schema.field(index),
                    is_new && given[index].is_none(),
                )
            };
            let sources = columns
                .iter()
                .enumerate()
                .map(source)
                .collect::<Result<_>>()?;
            Ok(Mapping {
                schema: Arc::clone(&schema),
                sources,
            })
        };
        let mappings = matches
            .files
            .iter()
            .enumerate()
            .map(mapping)
            .collect::<Result<_>>()?;
        Ok((schema, mappings))
    }

    fn new_schema(&self, matches: &Matches, given: &[Option<DataType>]) -> Result<SchemaRef> {
        if matches.names.is_empty() {
            return Err(Error::at(
                &self.surveys[0].input.name,
                "the file is empty: it has no columns",
            ));
        }
        let field = |(index, name): (usize, &String)| {
            let columns: Vec<_> = matches.files.iter().map(|columns| columns[index]).collect();
            self.new_field(name, &columns, given[index].clone())
        };
        let fields = matches
            .names
            .iter()
            .enumerate()
            .map(field)
            .collect::<Result<Vec<_>>>()?;
        let metadata = match &self.surveys[0].reader {
            Reader::Columnar(file) => file.schema().metadata().clone(),
            _ => Default::default(),
        };
        Ok(Arc::new(Schema::new_with_metadata(fields, metadata)))
    }

    /// A field that holds what each file has under this name.
    fn new_field(
        &self,
        name: &str,
        columns: &[Option<&Column>],
        given: Option<DataType>,
    ) -> Result<Field> {
        let (mut kind, mut field, mut nullable) = (InferredType::Empty, None::<Field>, false);
        for (file, column) in columns.iter().enumerate() {
            let place = Place::cell(&self.surveys[file].input.name, 0, name);
            match column.map(|column| &column.content) {
                None => nullable = true,
                Some(Content::Untyped(profile)) => {
                    nullable = true;
                    let (before, here) = (
                        kind.data_type(),
                        self.inference(file, name, profile).inferred_type(),
                    );
                    let clashes = kind != InferredType::Empty
                        && here != InferredType::Empty
                        && before != here.data_type();
                    kind.merge(here);
                    if clashes && kind == InferredType::Text && given.is_none() {
                        self.notes.add(
                            place,
                            format!(
                                "{} is text because the files disagree on its type",
                                quoted(name)
                            ),
                        );
                    }
                }
                Some(Content::Typed(here)) => {
                    nullable |= here.is_nullable();
                    let so_far = field.get_or_insert_with(|| here.as_ref().clone());
                    if given.is_none() {
                        so_far.set_data_type(wider(so_far.data_type(), here.data_type(), place)?);
                    }
                }
            }
        }
        if let Some(reason_for_text) = kind
            .reason_for_text()
            .filter(|_| given.is_none() && field.is_none())
        {
            self.notes.add(
                format_args!("column {}", quoted(name)),
                format!("kept as text because {reason_for_text}; --type overrides"),
            );
        }
        let mut field = match field {
            // Integers in one file make room for decimals in another.
            Some(field) if field.data_type().is_integer() && kind.data_type().is_floating() => {
                field.with_data_type(kind.data_type())
            }
            Some(field) if !field.data_type().is_null() || kind == InferredType::Empty => field,
            _ => Field::new(name, kind.data_type(), true),
        };
        if let Some(data_type) = given {
            field.set_data_type(data_type);
        }
        Ok(field.with_name(name).with_nullable(nullable))
    }

    fn inference<'j>(
        &'j self,
        file: usize,
        column: &'j str,
        profile: &'j Profile,
    ) -> Inference<'j> {
        let survey = &self.surveys[file];
        Inference {
            file: &survey.input.name,
            column,
            profile,
            delimiter: match &survey.reader {
                Reader::Csv(file) => Some(file.delimiter()),
                _ => None,
            },
            file_conventions: self.file_conventions[file],
            load_conventions: self.load_conventions,
            options: self.options,
        }
    }

    fn source(
        &self,
        file: usize,
        column: Option<&Column>,
        field: &Field,
        is_inferred: bool,
    ) -> Result<Source> {
        let (file_name, name) = (&self.surveys[file].input.name, field.name());
        let Some(column) = column else {
            if !field.is_nullable() {
                return Err(Error::at(
                    file_name,
                    format_args!(
                        "there is no column {}, and the table's is NOT NULL",
                        quoted(name)
                    ),
                ));
            }
            self.notes.add(
                file_name,
                format!(
                    "there is no column {}, so it is null in these rows",
                    quoted(name)
                ),
            );
            return Ok(Source::Missing);
        };
        let rules = |profile| {
            self.inference(file, name, profile)
                .rules(field.data_type(), is_inferred, self.notes)
        };
        let rules = column.profile().map(rules).transpose()?.unwrap_or_default();
        match &column.origin {
            Origin::Position(index) => Ok(Source::Column(*index, rules)),
            Origin::Folder(text) => {
                let is_null = text.is_empty() || rules.is_null(text, false);
                let value = convert([(!is_null).then(|| text.into())].into_iter(), field, &rules);
                value
                    .map(Source::Constant)
                    .map_err(|bad| Error::at(Place::cell(file_name, 0, name), bad.cause))
            }
        }
    }
}

fn unchanged(table: SchemaRef, given: &[Option<DataType>]) -> Result<SchemaRef> {
    for (field, given) in table.fields().iter().zip(given) {
        let held = field.data_type();
        if given
            .as_ref()
            .is_some_and(|given| given != held && !(is_text(given) && is_text(held)))
        {
            let name = quoted(field.name());
            return Err(Error::new(format!(
                "--type cannot change {name}, which the table holds as {held}"
            )));
        }
    }
    Ok(table)
}

/// A type for the values of both. Each value is still checked as it is cast.
fn wider(a: &DataType, b: &DataType, place: Place) -> Result<DataType> {
    if a == b {
        return Ok(a.clone());
    }
    let related = is_text(a) == is_text(b) || a.is_null() || b.is_null();
    comparison_coercion(a, b)
        .filter(|_| related)
        .ok_or_else(|| {
            let flag =
                shell_word(&format!("{}=TYPE", place.column.unwrap_or_default())).into_owned();
            Error::at(
                place,
                format_args!(
                    "the type is {b} here but {a} in earlier files; choose one with --type {flag}"
                ),
            )
        })
}
