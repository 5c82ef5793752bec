//! CSV, TSV and their relatives.

mod dialect;
mod row_block;
mod rows;

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::Field;
use encoding_rs::Encoding;
use futures::TryStreamExt;

use self::dialect::{Dialect, Sample};
use self::row_block::RowBlock;
use self::rows::{Cell, Syntax};
use crate::column::Column;
use crate::context::LoadContext;
use crate::error::{Error, Result};
use crate::input::Input;
use crate::mapping::Mapping;
use crate::memory::row_width;
use crate::notes::{Notes, Place};
use crate::options::{Format, Quoting, ReadOptions};
use crate::pipeline::{self, Job, Jobs};
use crate::progress::Meter;
use crate::quote::quoted;
use crate::text::{Block, Blocks, Decoder, line_breaks};
use crate::value::{ParseRules, Profile, convert, trim};
use crate::{json, limits};

pub struct CsvFile {
    input: Arc<Input>,
    encoding: Option<&'static Encoding>,
    dialect: Dialect,
    /// The mean length of the first lines.
    line_bytes: usize,
    options: Arc<ReadOptions>,
}

impl CsvFile {
    /// Reads the whole file to learn its columns.
    pub async fn survey(
        input: &Arc<Input>,
        format: Format,
        encoding: Option<&'static Encoding>,
        context: &LoadContext,
    ) -> Result<(Arc<Self>, Vec<Column>)> {
        let (input, context) = (Arc::clone(input), context.clone());
        let (file, jobs) = pipeline::blocking(move || {
            let (dialect, line_bytes) =
                sniff(&input, format, encoding, &context.options, &context.notes)?;
            let file = Arc::new(Self {
                input,
                encoding,
                dialect,
                line_bytes,
                options: Arc::clone(&context.options),
            });
            let notes = context.notes.clone();
            let jobs = file.jobs(&context, 0, move |file, block| file.profile(block, &notes))?;
            Ok((file, jobs))
        })
        .await?;
        let start = vec![Profile::default(); file.dialect.header.len()];
        let merge = |mut all: Vec<Profile>, block: Vec<Profile>| async move {
            all.iter_mut()
                .zip(block)
                .for_each(|(all, block)| all.merge(block));
            Ok(all)
        };
        let profiles = pipeline::run(jobs).try_fold(start, merge).await?;
        let columns = file.columns(profiles)?;
        Ok((file, columns))
    }

    pub fn delimiter(&self) -> u8 {
        self.dialect.syntax.delimiter
    }

    pub fn read(
        self: &Arc<Self>,
        mapping: Mapping,
        context: &LoadContext,
    ) -> Result<Jobs<RecordBatch>> {
        self.jobs(
            context,
            row_width(mapping.schema.fields()),
            move |file, block| {
                let row_block = file.row_block(block)?;
                let read = |index, field: &Field, rules: &ParseRules| {
                    let values = row_block.column(index).map(|cell| file.value(cell, rules));
                    if !field.data_type().is_nested() {
                        return convert(values, field, rules);
                    }
                    // This is how the shell writes a list or a struct in CSV.
                    let texts: Vec<_> = values.collect();
                    let values: Vec<_> = texts.iter().map(Option::as_deref).collect();
                    json::column(&values, field, rules)
                };
                let lines = row_block.lines();
                let place = |row: usize, name: &str| {
                    Place::cell(&file.input.name, lines[row], name).to_string()
                };
                mapping.batch(lines.len(), read, place)
            },
        )
    }

    /// Does `work` on each block. It makes `row_width` bytes of a row, beside the row's text.
    fn jobs<T>(
        self: &Arc<Self>,
        context: &LoadContext,
        row_width: usize,
        work: impl Fn(&Self, &Block) -> Result<T> + Send + Sync + 'static,
    ) -> Result<Jobs<T>>
    where
        T: 'static,
    {
        let decoder = Decoder::new(
            &self.input.name,
            self.input.open(&context.progress)?,
            self.encoding,
        )?;
        let mut blocks = Blocks::new(decoder);
        blocks.skip_to_line(self.dialect.data_line)?;
        let bytes = (self.dialect.header.len() * (32 << 10))
            .clamp(limits::BLOCK_BYTES, limits::WIDE_BLOCK_BYTES);
        let cells = self.dialect.header.len() * size_of::<Cell>();
        let bytes = bytes.min(
            context
                .budget
                .text_bytes(self.line_bytes, cells + row_width),
        );
        let (file, work, syntax) = (Arc::clone(self), Arc::new(work), self.dialect.syntax);
        let blocks = blocks.cut(bytes, move |text| syntax.last_row_end(text));
        Ok(Box::new(blocks.map(move |block| {
            let (block, file, work) = (block?, Arc::clone(&file), Arc::clone(&work));
            Ok(Box::new(move || work(&file, &block)) as Job<T>)
        })))
    }

    fn row_block<'a>(&self, block: &'a Block) -> Result<RowBlock<'a>> {
        let mut text = block.text.as_str();
        let footer = self.options.skip_footer.filter(|_| block.is_last);
        for _ in 0..footer.unwrap_or(0) {
            if text.trim_end().is_empty() {
                let cause = "--skip-footer reaches past the rows, or past the last 64 KiB";
                return Err(Error::at(&self.input.name, cause));
            }
            text = &text[..text.trim_end().rfind(['\n', '\r']).unwrap_or(0)];
        }
        RowBlock::parse(&self.input.name, &self.dialect, text, block.first_line)
    }

    fn profile(&self, block: &Block, notes: &Notes) -> Result<Vec<Profile>> {
        let row_block = self.row_block(block)?;
        let place = |line| Place::line(&self.input.name, line);
        if block.is_last
            && self.options.skip_footer.is_none()
            && let Some((line, label)) = row_block.totals()
        {
            let cure = "pass --skip-footer 1 to leave it out, or --skip-footer 0 to load it";
            let cause = format!("the last row, {}, looks like totals; {cure}", quoted(label));
            return Err(Error::at(place(line), cause));
        }
        if block.is_last
            && self.options.skip_footer.is_none()
            && let Some(line) = row_block.unlabelled_totals()
        {
            notes.add(
                place(line),
                "loaded this last row; if it is totals, --skip-footer 1 leaves it out",
            );
        }
        if let Some(line) = row_block.repeated_header {
            notes.add(place(line), "left out rows that repeat the header");
        }
        if let Some(line) = row_block.empty_row {
            notes.add(place(line), "left out rows whose fields are all empty");
        }
        let profile = |index| {
            let mut profile = Profile::default();
            for (cell, line) in row_block.column(index).zip(row_block.lines()) {
                profile.observe_cell(trim(cell.raw), cell.quoted, *line, &self.options);
            }
            profile
        };
        Ok((0..self.dialect.header.len()).map(profile).collect())
    }

    fn columns(&self, profiles: Vec<Profile>) -> Result<Vec<Column>> {
        let (header, given) = (&self.dialect.header, &self.options.names);
        let mut columns = Vec::new();
        for (index, profile) in profiles.into_iter().enumerate() {
            let name = given.get(index).unwrap_or(&header[index]);
            let is_padding = name.is_empty() && profile.is_empty() && !self.options.no_header;
            if !is_padding {
                let normalize = !self.options.keep_names && given.is_empty();
                columns.push(Column::untyped(name, index, profile).with_normalized_name(normalize));
            }
        }
        if !given.is_empty() && (given.len() != columns.len() || given.len() > header.len()) {
            let cause = format!(
                "--names gives {} names for {} columns",
                given.len(),
                header.len()
            );
            return Err(Error::at(&self.input.name, cause));
        }
        Ok(columns)
    }

    #[inline]
    fn value<'a>(&self, cell: &Cell<'a>, rules: &ParseRules) -> Option<Cow<'a, str>> {
        let trimmed = trim(cell.raw);
        let is_verbatim = rules.is_text && (cell.quoted || self.options.keep_spaces);
        let is_empty = if is_verbatim {
            cell.raw.is_empty()
        } else {
            trimmed.is_empty()
        };
        if is_empty || rules.is_null(trimmed, cell.quoted) {
            None
        } else if is_verbatim || (rules.is_json && cell.quoted) {
            Some(cell.text())
        } else {
            Some(trimmed.into())
        }
    }
}

/// The dialect of a file, and the mean length of its first lines.
fn sniff(
    input: &Input,
    format: Format,
    encoding: Option<&'static Encoding>,
    options: &ReadOptions,
    notes: &Notes,
) -> Result<(Dialect, usize)> {
    let mut blocks = Blocks::new(Decoder::new(
        &input.name,
        input.open(&Meter::default())?,
        encoding,
    )?);
    let start = if options.no_header {
        options.data_line
    } else {
        options.header_line
    };
    let first_line = start.map_or(1, u64::from);
    blocks.skip_to_line(first_line)?;
    // Whole lines; which quotes count is not known until the delimiter is.
    let lines = Syntax {
        delimiter: b',',
        quoting: Quoting::None,
    };
    let mut blocks = blocks.cut(limits::WIDE_BLOCK_BYTES / 4, move |text| {
        lines.last_row_end(text)
    });
    let block = blocks
        .next()
        .expect("even an empty file has a last block")?;
    let usual_delimiter = if format == Format::Tsv { b'\t' } else { b',' };
    let sample = Sample {
        file: &input.name,
        text: &block.text,
        first_line,
        usual_delimiter,
    };
    let dialect = sample.dialect(options, notes)?;
    if dialect.header.len() > limits::COLUMNS {
        return Err(Error::at(
            &input.name,
            format_args!("the file has more than {} columns", limits::COLUMNS),
        ));
    }
    let lines = line_breaks(&block.text).max(1) as usize;
    Ok((dialect, block.text.len() / lines))
}
