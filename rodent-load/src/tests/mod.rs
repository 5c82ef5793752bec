//! Files in, typed rows and notes out, with no table involved.

mod columnar;
mod csv;
mod encodings;
mod evolution;
#[cfg(feature = "geo")]
mod geometry;
mod json;
mod sizes;
mod values;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::execution::memory_pool::GreedyMemoryPool;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::physical_plan::common::collect;

use crate::context::LoadContext;
use crate::error::Error;
use crate::input::Input;
use crate::memory::ReadBudget;
use crate::notes::Notes;
use crate::options::ReadOptions;
use crate::progress::Meter;

/// The options that these flags of `rodent load` stand for.
fn options(flags: &str) -> ReadOptions {
    let (mut options, mut words) = (ReadOptions::new(), flags.split_whitespace());
    while let Some(flag) = words.next() {
        let mut value = || words.next().unwrap();
        match flag {
            "--evolve" => {}
            "--geometry" => options.geometry.push(value().into()),
            "--crs" => options.crs = Some(value().into()),
            "--format" => options.format = value().parse().ok(),
            "--no-header" => options.no_header = true,
            "--keep-names" => options.keep_names = true,
            "--keep-spaces" => options.keep_spaces = true,
            "--names" => options.names = value().split(',').map(Into::into).collect(),
            "--null" => options.nulls.push(value().into()),
            "--exclude" => options.exclude.push(value().into()),
            "--header-line" => options.header_line = value().parse().ok(),
            "--data-line" => options.data_line = value().parse().ok(),
            "--skip-footer" => options.skip_footer = value().parse().ok(),
            "--encoding" => options.encoding = value().parse().ok(),
            "--decimal" => options.decimal = value().parse().ok(),
            "--date-order" => options.date_order = value().parse().ok(),
            "--quoting" => options.quoting = value().parse().unwrap(),
            "--type" => {
                let (column, name) = value().split_once('=').unwrap();
                options
                    .types
                    .push((column.into(), crate::parse_type(name).unwrap()));
            }
            _ => panic!("unknown flag {flag}"),
        }
    }
    options
}

#[derive(Default)]
struct Load {
    files: Vec<(&'static str, Vec<u8>)>,
    flags: &'static str,
    table: Option<Arc<Schema>>,
    memory: Option<usize>,
}

#[derive(Debug)]
struct Loaded {
    batch: RecordBatch,
    /// The rows of the largest batch that was read.
    most_rows: usize,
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

    fn in_memory(self, bytes: usize) -> Self {
        Self {
            memory: Some(bytes),
            ..self
        }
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
        let (notes, runtime) = (Notes::default(), RuntimeEnv::default());
        let pool = self
            .memory
            .map(|bytes| Arc::new(GreedyMemoryPool::new(bytes)) as _);
        let context = LoadContext {
            options: Arc::new(options(self.flags)),
            evolve: self.flags.contains("--evolve"),
            notes: notes.clone(),
            progress: Meter::default(),
            budget: Arc::new(ReadBudget::reserve(&pool.unwrap_or(runtime.memory_pool))?),
        };
        tokio::runtime::Runtime::new().unwrap().block_on(async {
            let inputs = self.files.iter().map(input).collect();
            let rows = super::rows::read(inputs, self.table, context).await?;
            let (schema, batches) = (rows.schema(), collect(rows).await?);
            Ok(Loaded {
                batch: arrow::compute::concat_batches(&schema, &batches).unwrap(),
                most_rows: batches.iter().map(RecordBatch::num_rows).max().unwrap_or(0),
                notes: notes.take().join("\n"),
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
