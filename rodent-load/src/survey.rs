//! The first pass: learns each file's columns before anything is written.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field};
use encoding_rs::Encoding;

use crate::column::{Column, Content, Origin, normalize};
use crate::columnar::ColumnarFile;
use crate::context::LoadContext;
use crate::csv::CsvFile;
use crate::error::{At, Result};
use crate::geometry;
use crate::input::{Input, Partition};
use crate::json::JsonFile;
use crate::mapping::Mapping;
use crate::options::Format;
use crate::pipeline::{Jobs, blocking};
use crate::progress::Meter;
use crate::quote::quoted;
use crate::text::guess_code_page;
use crate::value::Profile;

#[derive(Clone)]
pub enum Reader {
    Columnar(Arc<ColumnarFile>),
    Csv(Arc<CsvFile>),
    Json(Arc<JsonFile>),
}

impl Reader {
    /// The second pass.
    pub fn read(&self, mapping: Mapping, context: &LoadContext) -> Result<Jobs<RecordBatch>> {
        match self {
            Self::Columnar(file) => file.read(mapping, context),
            Self::Csv(file) => file.read(mapping, context),
            Self::Json(file) => file.read(mapping, context),
        }
    }
}

/// What the first pass learned about one file.
pub struct Survey {
    pub input: Arc<Input>,
    pub reader: Reader,
    pub columns: Vec<Column>,
}

impl LoadContext {
    pub async fn survey(&self, input: Input) -> Result<Survey> {
        let format = self
            .options
            .format
            .map_or_else(|| Format::detect(&input), Ok)?;
        let mut survey = match format {
            Format::Parquet | Format::Arrow => self.columnar(input, format).await?,
            _ => self.text_in_any_encoding(Arc::new(input), format).await?,
        };
        self.add_partitions(&mut survey);
        self.number_duplicates(&mut survey);
        self.declare_geometries(&mut survey)?;
        Ok(survey)
    }

    async fn columnar(&self, input: Input, format: Format) -> Result<Survey> {
        self.progress.advance(input.bytes);
        let input = Arc::new(input.uncompressed().await?);
        let (opened, context) = (Arc::clone(&input), self.clone());
        let (file, columns) =
            blocking(move || ColumnarFile::survey(opened, format, &context)).await?;
        Ok(Survey {
            input,
            columns,
            reader: Reader::Columnar(file),
        })
    }

    async fn text_in_any_encoding(&self, input: Arc<Input>, format: Format) -> Result<Survey> {
        let given = self.options.encoding.map(|encoding| encoding.0);
        let not_utf8 = match self.text(&input, format, given).await {
            Err(error) if error.may_be_code_page => error,
            outcome => return outcome,
        };
        let source = input.open(&Meter::default())?;
        let guess = blocking(move || Ok(guess_code_page(source)))
            .await?
            .at(&input.name)?;
        let (encoding, word) = guess.ok_or(not_utf8)?;
        let text = format!(
            "not UTF-8, so read as {}, which gives {}; if that is wrong, pass --encoding",
            encoding.name(),
            quoted(&word)
        );
        self.notes.add(&input.name, text);
        self.text(&input, format, Some(encoding)).await
    }

    async fn text(
        &self,
        input: &Arc<Input>,
        format: Format,
        encoding: Option<&'static Encoding>,
    ) -> Result<Survey> {
        let (reader, columns) = if matches!(format, Format::Json | Format::GeoJson) {
            let (file, columns) = JsonFile::survey(input, format, encoding, self).await?;
            (Reader::Json(file), columns)
        } else {
            let (file, columns) = CsvFile::survey(input, format, encoding, self).await?;
            (Reader::Csv(file), columns)
        };
        Ok(Survey {
            input: Arc::clone(input),
            reader,
            columns,
        })
    }

    fn add_partitions(&self, survey: &mut Survey) {
        for Partition { key, value, .. } in &survey.input.partitions {
            let normal = normalize(key);
            if survey
                .columns
                .iter()
                .any(|column| normalize(&column.name) == normal)
            {
                let note = format!(
                    "{} is read from the file, and not from the folder's name",
                    quoted(key)
                );
                self.notes.add(&survey.input.name, note);
                continue;
            }
            let profile = Profile::of_folder(value.as_deref(), &self.options);
            let column = Column::untyped(key, survey.columns.len(), profile);
            survey.columns.push(Column {
                origin: Origin::Folder(value.clone()),
                ..column
            });
        }
    }

    /// Applies `--geometry`.
    fn declare_geometries(&self, survey: &mut Survey) -> Result<()> {
        for name in self.options.geometry.iter().map(|name| normalize(name)) {
            let columns = survey.columns.iter_mut();
            for column in columns.filter(|column| normalize(&column.name) == name) {
                let field = match &column.content {
                    Content::Typed(own) if geometry::is_geometry(own) => continue,
                    Content::Typed(own) => own.as_ref().clone(),
                    Content::Untyped(_) => Field::new(&column.name, DataType::Binary, true),
                };
                column.content = Content::Typed(Arc::new(geometry::declare(field, None)?));
            }
        }
        Ok(())
    }

    /// SQL cannot tell two columns of one name apart.
    fn number_duplicates(&self, survey: &mut Survey) {
        let mut taken: HashSet<String> = survey
            .columns
            .iter()
            .map(|column| column.new_name.clone())
            .collect();
        let mut seen = HashSet::new();
        for column in survey
            .columns
            .iter_mut()
            .filter(|column| !seen.insert(column.new_name.clone()))
        {
            let mut numbered = (2..).map(|number| format!("{}_{number}", column.new_name));
            let name = numbered
                .find(|name| taken.insert(name.clone()))
                .expect("some number is free");
            let text = format!(
                "a second column named {} became {}",
                quoted(&column.name),
                quoted(&name)
            );
            self.notes.add(&survey.input.name, text);
            (column.name, column.new_name) = (name.clone(), name);
        }
    }
}
