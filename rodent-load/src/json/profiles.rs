//! The first pass over JSON records: which keys there are, and what their values look like.

use std::collections::HashMap;

use super::records::Records;
use super::{features, nested, syntax};
use crate::error::{At, Error, Result};
use crate::limits;
use crate::notes::Place;
use crate::options::ReadOptions;
use crate::value::Profile;

/// Keys in order of first appearance.
#[derive(Default)]
pub struct Keys {
    pub names: Vec<String>,
    positions: HashMap<String, usize>,
}

impl Keys {
    /// Most records list their keys in one order, so `guess` usually saves the hashing.
    pub fn position(&self, key: &str, guess: usize) -> Option<usize> {
        match self.names.get(guess) {
            Some(name) if name == key => Some(guess),
            _ => self.positions.get(key).copied(),
        }
    }
}

/// What some records hold.
#[derive(Default)]
pub struct Profiles {
    pub keys: Keys,
    /// One for each key.
    pub profiles: Vec<Profile>,
    pub open_arrays: i64,
    pub records: usize,
    pub text_bytes: usize,
    /// The coordinate reference system that GeoJSON states after its features.
    pub crs: Option<String>,
}

impl Profiles {
    pub fn of(file: &str, records: &Records, options: &ReadOptions) -> Result<Self> {
        let mut all = Self {
            open_arrays: records.open_arrays,
            records: records.lines.len(),
            text_bytes: records.text_bytes,
            crs: records.crs.clone(),
            ..Self::default()
        };
        for (object, &line) in records.objects.iter().zip(&records.lines) {
            let mut guess = 0;
            for (key, value) in object {
                let index = all.index(key, guess, file)?;
                if key != features::GEOMETRY {
                    observe(&mut all.profiles[index], value, line, options)
                        .at(Place::cell(file, line, key))?;
                }
                guess = index + 1;
            }
        }
        Ok(all)
    }

    /// Adds the records that follow.
    pub fn merge(mut self, later: Self, file: &str) -> Result<Self> {
        for (guess, (key, profile)) in later.keys.names.iter().zip(later.profiles).enumerate() {
            let index = self.index(key, guess, file)?;
            self.profiles[index].merge(profile);
        }
        self.open_arrays += later.open_arrays;
        self.records += later.records;
        self.text_bytes += later.text_bytes;
        self.crs = self.crs.or(later.crs);
        Ok(self)
    }

    /// The position of `key`, which is added if it is new.
    fn index(&mut self, key: &str, guess: usize, file: &str) -> Result<usize> {
        let count = self.profiles.len();
        let position = self.keys.position(key, guess).unwrap_or(count);
        if position == limits::COLUMNS {
            let cause = format!("the records have more than {position} different keys");
            return Err(Error::at(file, cause));
        }
        if position == count {
            self.keys.names.push(key.into());
            self.keys.positions.insert(key.into(), position);
            self.profiles.push(Profile::default());
        }
        Ok(position)
    }
}

fn observe(
    profile: &mut Profile,
    json: &str,
    line: u64,
    options: &ReadOptions,
) -> serde_json::Result<()> {
    let is_string = json.starts_with('"');
    let text = if is_string {
        syntax::string(json)?
    } else {
        json.into()
    };
    if options.nulls.iter().any(|null| *null == text) {
        return Ok(());
    }
    if is_string {
        profile.observe_string(&text, line, options);
    } else {
        profile.observe_json(nested::kind(json, 0)?, &text, line);
    }
    Ok(())
}
