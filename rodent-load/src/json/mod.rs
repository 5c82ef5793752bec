//! JSON Lines, and JSON arrays of objects. Each key at the top is a column.

mod nested;
mod records;

use std::collections::HashMap;
use std::sync::Arc;

use crate::progress::Meter;
use arrow::array::RecordBatch;
use encoding_rs::Encoding;
use futures::TryStreamExt;
use serde_json::value::RawValue;

use self::records::{Records, last_record_end, string};
use crate::column::Column;
use crate::context::LoadContext;
use crate::error::{At, Error, Result};
use crate::input::Input;
use crate::limits;
use crate::mapping::Mapping;
use crate::notes::Place;
use crate::options::ReadOptions;
use crate::pipeline::{self, Job, Jobs};
use crate::text::{Blocks, Decoder};
use crate::value::Profile;

pub struct JsonFile {
    input: Arc<Input>,
    encoding: Option<&'static Encoding>,
    keys: Keys,
}

/// Keys in order of first appearance.
#[derive(Default)]
struct Keys {
    names: Vec<String>,
    positions: HashMap<String, usize>,
}

impl Keys {
    /// Most records list their keys in one order, so `guess` usually saves the hashing.
    fn position(&self, key: &str, guess: usize) -> Option<usize> {
        match self.names.get(guess) {
            Some(name) if name == key => Some(guess),
            _ => self.positions.get(key).copied(),
        }
    }
}

#[derive(Default)]
struct Profiles {
    keys: Keys,
    profiles: Vec<Profile>,
    open_arrays: i64,
}

impl Profiles {
    fn of(&mut self, key: &str, guess: usize, file: &str) -> Result<&mut Profile> {
        let position = self
            .keys
            .position(key, guess)
            .unwrap_or(self.profiles.len());
        if position == limits::COLUMNS {
            return Err(Error::at(
                file,
                format_args!("the records have more than {position} different keys"),
            ));
        }
        if position == self.profiles.len() {
            self.keys.names.push(key.into());
            self.keys.positions.insert(key.into(), position);
            self.profiles.push(Profile::default());
        }
        Ok(&mut self.profiles[position])
    }
}

impl JsonFile {
    /// Reads the whole file to learn its columns.
    pub async fn survey(
        input: &Arc<Input>,
        encoding: Option<&'static Encoding>,
        context: &LoadContext,
    ) -> Result<(Arc<Self>, Vec<Column>)> {
        let options = Arc::clone(&context.options);
        let jobs = jobs(input, encoding, &context.progress, move |file, records| {
            profile(file, records, &options)
        })?;
        let merge = |mut all: Profiles, block: Profiles| async move {
            for (guess, (key, profile)) in block.keys.names.iter().zip(block.profiles).enumerate() {
                all.of(key, guess, &input.name)?.merge(profile);
            }
            all.open_arrays += block.open_arrays;
            Ok(all)
        };
        let Profiles {
            keys,
            profiles,
            open_arrays,
        } = pipeline::run(jobs)
            .try_fold(Profiles::default(), merge)
            .await?;
        if open_arrays != 0 {
            return Err(Error::at(
                &input.name,
                "the brackets around the records do not match; is the file cut short?",
            ));
        }
        let column =
            |(index, profile): (usize, _)| Column::untyped(&keys.names[index], index, profile);
        let columns = profiles.into_iter().enumerate().map(column).collect();
        Ok((
            Arc::new(Self {
                input: Arc::clone(input),
                encoding,
                keys,
            }),
            columns,
        ))
    }

    pub fn read(self: &Arc<Self>, mapping: Mapping, progress: &Meter) -> Result<Jobs<RecordBatch>> {
        let this = Arc::clone(self);
        jobs(
            &self.input,
            self.encoding,
            progress,
            move |file, records| {
                let columns = this.columns(file, records)?;
                mapping.batch(records.lines.len(), |index, field, rules| {
                    nested::array(&columns[index], field, rules).map_err(|bad| {
                        Error::at(
                            Place::cell(file, records.lines[bad.row], field.name()),
                            bad.cause,
                        )
                    })
                })
            },
        )
    }

    fn columns<'a>(
        &self,
        file: &str,
        records: &Records<'a>,
    ) -> Result<Vec<Vec<nested::Value<'a>>>> {
        let mut columns = vec![vec![None; records.lines.len()]; self.keys.names.len()];
        for (row, object) in records.objects.iter().enumerate() {
            for (guess, (key, value)) in object.0.iter().enumerate() {
                let refuse = |cause| Error::at(Place::cell(file, records.lines[row], key), cause);
                let index = self
                    .keys
                    .position(key, guess)
                    .ok_or_else(|| refuse("the file changed while it was read"))?;
                if std::mem::replace(&mut columns[index][row], nested::not_null(value)).is_some() {
                    return Err(refuse("the key appears twice in the record"));
                }
            }
        }
        Ok(columns)
    }
}

fn jobs<T: 'static>(
    input: &Arc<Input>,
    encoding: Option<&'static Encoding>,
    progress: &Meter,
    work: impl Fn(&str, &Records) -> Result<T> + Send + Sync + 'static,
) -> Result<Jobs<T>> {
    let blocks = Blocks::new(Decoder::new(&input.name, input.open(progress)?, encoding)?);
    let (input, work) = (Arc::clone(input), Arc::new(work));
    Ok(Box::new(
        blocks
            .cut(2 * limits::BLOCK_BYTES, last_record_end)
            .map(move |block| {
                let (block, input, work) = (block?, Arc::clone(&input), Arc::clone(&work));
                Ok(
                    Box::new(move || work(&input.name, &Records::parse(&input.name, &block)?))
                        as Job<T>,
                )
            }),
    ))
}

fn profile(file: &str, records: &Records, options: &ReadOptions) -> Result<Profiles> {
    let mut profiles = Profiles {
        open_arrays: records.open_arrays,
        ..Profiles::default()
    };
    for (object, &line) in records.objects.iter().zip(&records.lines) {
        for (guess, (key, value)) in object.0.iter().enumerate() {
            observe(profiles.of(key, guess, file)?, value, line, options)
                .at(Place::cell(file, line, key))?;
        }
    }
    Ok(profiles)
}

fn observe(
    profile: &mut Profile,
    value: &RawValue,
    line: u64,
    options: &ReadOptions,
) -> serde_json::Result<()> {
    let is_string = value.get().starts_with('"');
    let text = if is_string {
        string(value.get())?
    } else {
        value.get().into()
    };
    if options.nulls.iter().any(|null| *null == text) {
        return Ok(());
    }
    if is_string {
        profile.observe_string(&text, line, options);
    } else {
        profile.observe_json(nested::kind(value, 0)?, &text, line);
    }
    Ok(())
}
