//! Matches the files' columns to the table's by name, and says how to read each of them.

mod crs;
mod fields;

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use rodent_schema::{Change, Path};

use self::fields::FileColumns;
use crate::column::{Column, Content, Origin};
use crate::context::LoadContext;
use crate::error::{Error, Result};
use crate::geometry;
use crate::mapping::{Cures, Mapping, Source};
use crate::names::{self, Matches};
use crate::notes::{Notes, Place};
use crate::options::ReadOptions;
use crate::quote::{quoted, shell_word};
use crate::survey::{Reader, Survey};
use crate::value::{Conventions, Inference, ParseRules, Profile, convert};

pub struct Planner<'a> {
    surveys: &'a [Survey],
    options: &'a ReadOptions,
    evolve: bool,
    notes: &'a Notes,
    file_conventions: Vec<Conventions>,
    load_conventions: Conventions,
}

impl<'a> Planner<'a> {
    pub fn new(surveys: &'a [Survey], context: &'a LoadContext) -> Self {
        // A folder's name says nothing about how the files in it are written.
        let profiles = |survey: &'a Survey| {
            let columns = survey.columns.iter().filter(|column| !column.is_folder());
            columns.filter_map(Column::profile)
        };
        Self {
            file_conventions: surveys
                .iter()
                .map(|survey| Conventions::of(profiles(survey)))
                .collect(),
            load_conventions: Conventions::of(surveys.iter().flat_map(profiles)),
            surveys,
            options: &context.options,
            evolve: context.evolve,
            notes: &context.notes,
        }
    }

    /// The schema of the rows to write, and a mapping for each file. The schema is that of `table`
    /// unless there is none, or it may evolve.
    pub fn plan(&self, table: Option<&Schema>) -> Result<(SchemaRef, Vec<Mapping>)> {
        let Matches { names, files } =
            names::match_columns(self.surveys, table, self.evolve, self.options, self.notes)?;
        if names.is_empty() {
            let cause = "the file is empty: it has no columns";
            return Err(Error::at(&self.surveys[0].input.name, cause));
        }
        let given = names::given_types(&names, self.options)?;
        let mut fields = Vec::with_capacity(names.len());
        let mut sources: Vec<Vec<Source>> = files.iter().map(|_| Vec::new()).collect();
        for (index, (name, given)) in names.iter().zip(&given).enumerate() {
            let in_files = files.iter().map(|columns| columns[index]).collect();
            let columns = FileColumns::new(self, name, in_files, given.as_ref());
            let held = table.and_then(|table| table.fields().get(index));
            let field = match (held, table) {
                (Some(held), _) => columns.existing_field(held)?,
                (None, Some(table)) if !self.evolve => return Err(self.unknown(&columns, table)),
                (None, _) => columns.new_field(table.is_some())?,
            };
            self.check_crs(&field, held.is_some(), &columns.in_files)?;
            let cures = match held {
                Some(_) => columns.cures(&field),
                None => Cures::default(),
            };
            let is_inferred = given.is_none() && held.is_none_or(|held| held.data_type().is_null());
            for (file, column) in columns.in_files.iter().enumerate() {
                sources[file].push(match column {
                    Some(column) => self.source(file, column, &field, is_inferred, &cures)?,
                    None => self.missing(file, &field)?,
                });
            }
            fields.push(field);
        }
        if self.options.crs.is_some() && !fields.iter().any(geometry::is_geometry) {
            return Err(Error::at(
                "--crs",
                "no column is a geometry; name one with --geometry",
            ));
        }
        let metadata = match (table, &self.surveys[0].reader) {
            (Some(table), _) => table.metadata().clone(),
            (None, Reader::Columnar(file)) => file.schema().metadata().clone(),
            _ => Default::default(),
        };
        let schema = Arc::new(Schema::new_with_metadata(fields, metadata));
        let mapping = |sources| Mapping {
            schema: Arc::clone(&schema),
            sources,
        };
        let mappings = sources.into_iter().map(mapping).collect();
        Ok((schema, mappings))
    }

    fn inference<'j>(
        &'j self,
        file: usize,
        name: &'j str,
        column: &Column,
        profile: &'j Profile,
    ) -> Inference<'j> {
        let survey = &self.surveys[file];
        Inference {
            file: &survey.input.name,
            column: name,
            profile,
            delimiter: match &survey.reader {
                Reader::Csv(file) if !column.is_folder() => Some(file.delimiter()),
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
        column: &Column,
        field: &Field,
        is_inferred: bool,
        cures: &Cures,
    ) -> Result<Source> {
        let place = Place::cell(&self.surveys[file].input.name, 0, field.name());
        let rules = match &column.content {
            Content::Untyped(profile) => self
                .inference(file, field.name(), column, profile)
                .rules(field.data_type(), is_inferred, self.notes)?,
            Content::Typed(own) => {
                self.point_out_zone(place, own.data_type(), field.data_type());
                ParseRules::for_geometry(self.options)
            }
        };
        match &column.origin {
            &Origin::Position(index) => {
                let mut cures = cures.clone();
                if column.profile().is_none() {
                    cures.for_text.clear();
                }
                Ok(Source::Column {
                    index,
                    rules,
                    cures,
                })
            }
            Origin::Folder(text) => {
                let is_null =
                    |text: &&str| (text.is_empty() && !rules.is_text) || rules.is_null(text, true);
                if let Some(text) = text.as_deref().filter(is_null) {
                    let note = format!("read {} in a folder's name as null", quoted(text));
                    self.notes.add(place, note);
                }
                let text = text.as_deref().filter(|text| !is_null(text));
                let value = convert([text.map(Into::into)].into_iter(), field, &rules);
                let value = value.map_err(|bad| cures.refusal(place, bad))?;
                Ok(Source::Constant(value))
            }
        }
    }

    fn point_out_zone(&self, place: Place, own: &DataType, held: &DataType) {
        match (own, held) {
            (DataType::Timestamp(_, None), DataType::Timestamp(_, Some(zone))) => {
                let note = format!("read times with no zone as in the column's zone, {zone}");
                self.notes.add(place, note);
            }
            (DataType::Timestamp(_, Some(_)), DataType::Timestamp(_, None)) => {
                let note = "the column has no time zone, so these times are stored as in UTC";
                self.notes.add(place, note);
            }
            _ => {}
        }
    }

    fn missing(&self, file: usize, field: &Field) -> Result<Source> {
        let (file, name) = (&self.surveys[file].input.name, quoted(field.name()));
        if !field.is_nullable() {
            let cause = format!("there is no column {name}, and the table's is NOT NULL");
            let path = Path::column(field.name());
            return Err(Error::at(file, cause).cured_by(vec![Change::DropNotNull { path }]));
        }
        let note = format!("there is no column {name}, so it is null in these rows");
        self.notes.add(file, note);
        Ok(Source::Missing)
    }

    /// The error for a column that some file has and `table` lacks.
    fn unknown(&self, columns: &FileColumns, table: &Schema) -> Error {
        let mut present = columns.in_files.iter().zip(self.surveys);
        let (column, survey) = present
            .find_map(|(column, survey)| Some(((*column)?, survey)))
            .expect("a name that the table lacks comes from a file");
        let known: Vec<_> = table
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .collect();
        let cause = format!(
            "the table has no column {}{}; rename it, or leave it out with --exclude {}",
            quoted(&column.name),
            names::suggestion(&column.name, &known),
            shell_word(&column.name)
        );
        let add = |field: Field| Change::add(Path::column(field.name()), field.data_type().clone());
        let cure = columns.new_field(true).map(add).into_iter().collect();
        Error::at(&survey.input.name, cause).cured_by(cure)
    }
}
