//! The loader, with its options given as text and its callbacks made on the caller's thread.

use std::fmt::Display;
use std::num::NonZeroU64;
use std::str::FromStr;
use std::sync::Arc;

use parking_lot::Mutex;
use pyo3::prelude::*;
use rodent_load::{Loader, Progress, Quoting, ReadOptions, Stage, parse_type};

use crate::error::InvalidError;
use crate::runtime::Job;
use crate::session::{Session, table_options};

/// A `dict` with every one of these keys.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Reading {
    format: Option<String>,
    types: Vec<(String, String)>,
    exclude: Vec<String>,
    encoding: Option<String>,
    delimiter: Option<String>,
    quoting: Option<String>,
    decimal: Option<String>,
    date_order: Option<String>,
    nulls: Vec<String>,
    header_line: Option<NonZeroU64>,
    no_header: bool,
    names: Vec<String>,
    data_line: Option<NonZeroU64>,
    skip_footer: Option<usize>,
    keep_names: bool,
    keep_spaces: bool,
}

fn bad(option: &str, value: &str, cause: impl Display) -> PyErr {
    InvalidError::new_err(format!("{option}={value:?}: {cause}"))
}

fn parsed<T: FromStr<Err: Display>>(option: &str, value: Option<String>) -> PyResult<Option<T>> {
    let parse = |value: String| value.parse().map_err(|cause| bad(option, &value, cause));
    value.map(parse).transpose()
}

impl Reading {
    fn into_options(self) -> PyResult<ReadOptions> {
        let types = self.types.into_iter().map(|(column, name)| {
            let data_type = parse_type(&name).map_err(|cause| bad(&column, &name, cause))?;
            Ok((column, data_type))
        });
        let delimiter = self.delimiter.map(|text| match text.as_bytes() {
            &[byte] => Ok(byte),
            _ => Err(bad("delimiter", &text, "expected one ASCII character")),
        });
        Ok(ReadOptions::new()
            .with_format(parsed::<rodent_load::Format>("format", self.format)?)
            .with_types(types.collect::<PyResult<Vec<_>>>()?)
            .with_exclude(self.exclude)
            .with_encoding(parsed::<rodent_load::Encoding>("encoding", self.encoding)?)
            .with_delimiter(delimiter.transpose()?)
            .with_quoting(parsed::<Quoting>("quoting", self.quoting)?.unwrap_or_default())
            .with_decimal(parsed::<rodent_load::DecimalMark>("decimal", self.decimal)?)
            .with_date_order(parsed::<rodent_load::DateOrder>(
                "date_order",
                self.date_order,
            )?)
            .with_nulls(self.nulls)
            .with_header_line(self.header_line)
            .with_no_header(self.no_header)
            .with_names(self.names)
            .with_data_line(self.data_line)
            .with_skip_footer(self.skip_footer)
            .with_keep_names(self.keep_names)
            .with_keep_spaces(self.keep_spaces))
    }
}

/// What the loader has reported and Python has not yet heard.
#[derive(Default)]
struct News {
    progress: Option<Progress>,
    notes: Vec<String>,
}

impl News {
    fn tell(self, listener: &Bound<'_, PyAny>) -> PyResult<()> {
        for note in self.notes {
            listener.call_method1("note", (note,))?;
        }
        if let Some(progress) = self.progress {
            let stage = match progress.stage() {
                Stage::Fetching => "fetching",
                Stage::CheckingTypes => "checking types",
                Stage::Writing => "writing",
                _ => "reading",
            };
            let (done, total) = progress.bytes().unzip();
            listener.call_method1("progress", (stage, done.unwrap_or(0), total))?;
        }
        Ok(())
    }
}

/// Returns the rows, the files, and whether the table is new.
#[pyfunction]
pub fn load(
    session: &Session,
    inputs: Vec<String>,
    location: String,
    options: Vec<(String, String)>,
    reading: Reading,
    listener: Bound<'_, PyAny>,
) -> PyResult<(u64, u64, bool)> {
    let (py, session) = (listener.py(), session.get()?);
    let news = Arc::new(Mutex::new(News::default()));
    let (for_progress, for_notes) = (Arc::clone(&news), Arc::clone(&news));
    let loader = Loader::new(&inputs, &location)
        .with_table_options(table_options(options)?)
        .with_read_options(reading.into_options()?)
        .on_progress(move |progress| for_progress.lock().progress = Some(progress))
        .on_note(move |note| for_notes.lock().notes.push(note.to_owned()));
    let job = Job::start(py, async move {
        for location in inputs.iter().chain([&location]) {
            session.connect(location).await?;
        }
        Ok(loader.run(session.context()).await?)
    })?;
    let take_news = || std::mem::take(&mut *news.lock());
    let report = job.finish(py, || take_news().tell(&listener));
    // A note often explains an error, so the last ones are told in either case.
    let notes = take_news().notes;
    News {
        notes,
        progress: None,
    }
    .tell(&listener)?;
    report.map(|report| (report.rows(), report.files(), report.created()))
}
