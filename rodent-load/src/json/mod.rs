//! JSON Lines, JSON arrays of objects, and GeoJSON. Each key at the top is a column.

mod features;
mod nested;
mod profiles;
mod records;
mod syntax;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field};
use encoding_rs::Encoding;
use futures::TryStreamExt;

use self::features::{Header, Shape};
pub use self::nested::column;
use self::profiles::{Keys, Profiles};
use self::records::{Records, last_record_end};
use crate::column::{Column, Content};
use crate::context::LoadContext;
use crate::error::{Error, Result};
use crate::input::Input;
use crate::mapping::Mapping;
use crate::memory::row_width;
use crate::notes::Place;
use crate::options::{Format, ReadOptions};
use crate::pipeline::{self, Job, Jobs};
use crate::progress::Meter;
use crate::text::{Blocks, Decoder};
use crate::value::Profile;
use crate::{geometry, limits};

/// JSON takes more text for a value than CSV does.
const BLOCK_BYTES: usize = 2 * limits::BLOCK_BYTES;

pub struct JsonFile {
    text: JsonText,
    keys: Keys,
    /// The mean length of a record.
    record_bytes: usize,
}

#[derive(Clone)]
struct JsonText {
    input: Arc<Input>,
    encoding: Option<&'static Encoding>,
    shape: Shape,
}

impl JsonFile {
    /// Reads the whole file to learn its columns.
    pub async fn survey(
        input: &Arc<Input>,
        format: Format,
        encoding: Option<&'static Encoding>,
        context: &LoadContext,
    ) -> Result<(Arc<Self>, Vec<Column>)> {
        let options = Arc::clone(&context.options);
        let (text, crs) = JsonText::open(input, format, encoding, &options)?;
        let bytes = BLOCK_BYTES.min(context.budget.batch_bytes() / 8);
        let jobs = text.jobs(bytes, &context.progress, move |file, records| {
            Profiles::of(file, records, &options)
        })?;
        let merge = |all: Profiles, block| std::future::ready(all.merge(block, &input.name));
        let found = pipeline::run(jobs)
            .try_fold(Profiles::default(), merge)
            .await?;
        if found.open_arrays != 0 {
            let cause = "the brackets around the records do not match; is the file cut short?";
            return Err(Error::at(&input.name, cause));
        }
        let crs = crs.or(found.crs).or_else(|| context.options.crs.clone());
        let (keys, profiles) = (found.keys, found.profiles.into_iter());
        let column = |(index, profile)| text.column(&keys.names, index, profile, crs.as_deref());
        let columns = profiles.enumerate().map(column).collect::<Result<_>>()?;
        let file = Self {
            text,
            keys,
            record_bytes: found.text_bytes / found.records.max(1),
        };
        Ok((Arc::new(file), columns))
    }

    pub fn read(
        self: &Arc<Self>,
        mapping: Mapping,
        context: &LoadContext,
    ) -> Result<Jobs<RecordBatch>> {
        // A short record with few of the file's keys still takes room in every column.
        let cells = self.keys.names.len() * size_of::<nested::Value>();
        let overhead = cells + row_width(mapping.schema.fields());
        let bytes = BLOCK_BYTES.min(context.budget.text_bytes(self.record_bytes, overhead));
        let this = Arc::clone(self);
        self.text
            .jobs(bytes, &context.progress, move |file, records| {
                let (columns, lines) = (this.columns(file, records)?, &records.lines);
                mapping.batch(
                    lines.len(),
                    |index, field, rules| column(&columns[index], field, rules),
                    |row, name| Place::cell(file, lines[row], name).to_string(),
                )
            })
    }

    fn columns<'a>(
        &self,
        file: &str,
        records: &Records<'a>,
    ) -> Result<Vec<Vec<nested::Value<'a>>>> {
        let mut columns = vec![vec![None; records.lines.len()]; self.keys.names.len()];
        for (row, object) in records.objects.iter().enumerate() {
            let mut guess = 0;
            for (key, value) in object {
                let refuse = |cause| Error::at(Place::cell(file, records.lines[row], key), cause);
                let index = (self.keys.position(key, guess))
                    .ok_or_else(|| refuse("the file changed while it was read"))?;
                if std::mem::replace(&mut columns[index][row], nested::not_null(value)).is_some() {
                    return Err(refuse("the key appears twice in the record"));
                }
                guess = index + 1;
            }
        }
        Ok(columns)
    }
}

impl JsonText {
    /// Also returns the coordinate reference system that GeoJSON states before its features.
    fn open(
        input: &Arc<Input>,
        format: Format,
        encoding: Option<&'static Encoding>,
        options: &ReadOptions,
    ) -> Result<(Self, Option<String>)> {
        let mut text = Self {
            input: Arc::clone(input),
            encoding,
            shape: Shape::Objects,
        };
        let is_geojson = format == Format::GeoJson;
        if !is_geojson && (options.format.is_some() || !cfg!(feature = "geo")) {
            return Ok((text, None));
        }
        let header = Header::find(&mut text.blocks(&Meter::default())?)?;
        let header = header.filter(|header| is_geojson || header.is_certain);
        text.shape = match &header {
            Some(header) => header.shape,
            None if is_geojson => Shape::Features,
            None => Shape::Objects,
        };
        Ok((text, header.and_then(|header| header.crs)))
    }

    fn blocks(&self, progress: &Meter) -> Result<Blocks> {
        let source = self.input.open(progress)?;
        let mut blocks = Blocks::new(Decoder::new(&self.input.name, source, self.encoding)?);
        if let Shape::Collection(start) = self.shape {
            blocks.skip(start)?;
        }
        Ok(blocks)
    }

    /// Does `work` on the records in each block of about `bytes`.
    fn jobs<T: 'static>(
        &self,
        bytes: usize,
        progress: &Meter,
        work: impl Fn(&str, &Records) -> Result<T> + Send + Sync + 'static,
    ) -> Result<Jobs<T>> {
        let blocks = self.blocks(progress)?.cut(bytes, last_record_end);
        let shared = Arc::new((self.clone(), work));
        Ok(Box::new(blocks.map(move |block| {
            let (block, shared) = (block?, Arc::clone(&shared));
            Ok(Box::new(move || {
                let (Self { input, shape, .. }, work) = &*shared;
                work(&input.name, &Records::parse(&input.name, &block, *shape)?)
            }) as Job<T>)
        })))
    }

    fn column(
        &self,
        keys: &[String],
        index: usize,
        profile: Profile,
        crs: Option<&str>,
    ) -> Result<Column> {
        let key = &keys[index];
        if self.shape == Shape::Objects {
            return Ok(Column::untyped(key, index, profile));
        }
        let name = features::column_name(key, keys);
        if key != features::GEOMETRY {
            return Ok(Column::untyped(&name, index, profile));
        }
        let field = Field::new(&*name, DataType::Binary, true);
        let field = geometry::declare(field, crs.or(Some(geometry::LON_LAT)))?;
        Ok(Column::new(&name, index, Content::Typed(Arc::new(field))))
    }
}
