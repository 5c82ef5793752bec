//! Files in, typed rows and notes out, with no table involved.

mod columnar;
mod csv;
mod encodings;
mod json;
mod values;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use clap::Parser;
use datafusion::physical_plan::common::collect;
use indicatif::ProgressBar;

use super::args::Reading;
use super::input::Input;
use super::survey::Surveyor;
use crate::error::Error;

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    reading: Reading,
}

#[derive(Default)]
struct Load {
    files: Vec<(&'static str, Vec<u8>)>,
    flags: &'static str,
    table: Option<Arc<Schema>>,
}

#[derive(Debug)]
struct Loaded {
    batch: RecordBatch,
    notes: String,
}

fn file(name: &'static str, bytes: impl AsRef<[u8]>) -> Load {
    Load::default().and(name, bytes)
}

fn csv(bytes: impl AsRef<[u8]>) -> Load {
    file("t.csv", bytes)
}

impl Load {
    fn and(mut self, name: &'static str, bytes: impl AsRef<[u8]>) -> Self {
        self.files.push((name, bytes.as_ref().to_vec()));
        self
    }

    fn with(self, flags: &'static str) -> Self {
        Self { flags, ..self }
    }

    /// Appends to a table whose columns are given as `name type; name type`.
    fn onto(self, columns: &str) -> Self {
        let field = |column: &str| {
            let (name, data_type) = column.split_once(' ').unwrap();
            let required = data_type.strip_suffix(" NOT NULL");
            Field::new(
                name,
                required.unwrap_or(data_type).parse().unwrap(),
                required.is_none(),
            )
        };
        let fields: Vec<_> = columns.split("; ").map(field).collect();
        Self {
            table: Some(Arc::new(Schema::new(fields))),
            ..self
        }
    }

    fn run(self) -> Result<Loaded, Error> {
        let folder = tempfile::tempdir().unwrap();
        let input = |(name, bytes): &(&str, Vec<u8>)| {
            std::fs::write(folder.path().join(name), bytes).unwrap();
            let mut input = Input::local(folder.path().join(name)).unwrap();
            input.name = name.to_string();
            input
        };
        let flags = Flags::parse_from(["load"].into_iter().chain(self.flags.split_whitespace()));
        let surveyor = Surveyor {
            reading: Arc::new(flags.reading),
            notes: Default::default(),
            progress: ProgressBar::hidden(),
        };
        tokio::runtime::Runtime::new().unwrap().block_on(async {
            let rows = super::rows::read(
                self.files.iter().map(input).collect(),
                self.table,
                &surveyor,
            )
            .await?;
            let batch =
                arrow::compute::concat_batches(&rows.schema(), &collect(rows).await?).unwrap();
            Ok(Loaded {
                batch,
                notes: surveyor.notes.take().join("\n"),
            })
        })
    }

    #[track_caller]
    fn ok(self) -> Loaded {
        self.run().unwrap()
    }

    #[track_caller]
    fn fails(self, parts: &[&str]) {
        assert_has(&self.run().unwrap_err().to_string(), parts);
    }
}

impl Loaded {
    /// `name type: value|value`, a line for each column.
    fn show(&self) -> String {
        let options = FormatOptions::new().with_null("∅");
        let column = |(index, field): (usize, &Arc<Field>)| {
            let formatter = ArrayFormatter::try_new(self.batch.column(index), &options).unwrap();
            let values: Vec<_> = (0..self.batch.num_rows())
                .map(|row| formatter.value(row).to_string())
                .collect();
            format!(
                "{} {}: {}",
                field.name(),
                field.data_type(),
                values.join("|")
            )
        };
        self.batch
            .schema()
            .fields()
            .iter()
            .enumerate()
            .map(column)
            .collect::<Vec<_>>()
            .join("\n")
    }

    #[track_caller]
    fn is(self, columns: &[&str]) -> Self {
        assert_eq!(self.show(), columns.join("\n"), "{}", self.notes);
        self
    }

    #[track_caller]
    fn noting(self, parts: &[&str]) {
        assert_has(&self.notes, parts);
    }
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in: {text}");
    }
}
