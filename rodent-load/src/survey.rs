//! The first pass: learns each file's columns before anything is written.

use std::collections::HashSet;
use std::sync::Arc;

use crate::progress::Meter;
use arrow::array::RecordBatch;
use encoding_rs::Encoding;

use crate::column::{Column, Content, Origin, normalize};
use crate::columnar::ColumnarFile;
use crate::context::LoadContext;
use crate::csv::CsvFile;
use crate::error::{At, Result};
use crate::input::Input;
use crate::json::JsonFile;
use crate::mapping::Mapping;
use crate::options::Format;
use crate::pipeline::{Jobs, blocking};
use crate::quote::quoted;
use crate::text::guess_code_page;
use crate::value::Profile;

pub enum Reader {
    Columnar(ColumnarFile),
    Csv(Arc<CsvFile>),
    Json(Arc<JsonFile>),
}

impl Reader {
    /// The second pass.
    pub fn read(&self, mapping: Mapping, progress: &Meter) -> Result<Jobs<RecordBatch>> {
        match self {
            Self::Columnar(file) => file.read(mapping, progress),
            Self::Csv(file) => file.read(mapping, progress),
            Self::Json(file) => file.read(mapping, progress),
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
        Ok(survey)
    }

    async fn columnar(&self, input: Input, format: Format) -> Result<Survey> {
        self.progress.advance(input.bytes);
        let input = Arc::new(input.uncompressed().await?);
        let opened = Arc::clone(&input);
        let file = blocking(move || ColumnarFile::open(opened, format)).await?;
        let fields = file.schema().fields().iter().enumerate();
        let columns = fields.map(|(index, field)| {
            Column::new(field.name(), index, Content::Typed(Arc::clone(field)))
        });
        Ok(Survey {
            input,
            columns: columns.collect(),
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
        let (reader, columns) = if format == Format::Json {
            let (file, columns) = JsonFile::survey(input, encoding, self).await?;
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
        for (key, value) in &survey.input.partitions {
            if survey
                .columns
                .iter()
                .all(|column| normalize(&column.name) != normalize(key))
            {
                let mut profile = Profile::default();
                profile.observe_cell(value, false, 0, &self.options);
                let column = Column::untyped(key, survey.columns.len(), profile);
                survey.columns.push(Column {
                    origin: Origin::Folder(value.clone()),
                    ..column
                });
            }
        }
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
