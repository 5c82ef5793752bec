//! Finds the records in JSON text: objects one after another, or the items of one array.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::error::{Error, Result};
use crate::notes::Place;
use crate::quote::quoted;
use crate::text::{Block, line_breaks};

/// An object's entries in order, with their values still as text so that no digit is lost.
pub struct Object<'a>(pub Vec<(Cow<'a, str>, &'a RawValue)>);

#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// The contents of a JSON string.
pub fn string(json: &str) -> serde_json::Result<Cow<'_, str>> {
    serde_json::from_str(json).map(|Text(text)| text)
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Entries;
        impl<'de> Visitor<'de> for Entries {
            type Value = Object<'de>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                let mut entries = Vec::new();
                while let Some((Text(key), value)) = map.next_entry()? {
                    entries.push((key, value));
                }
                Ok(Object(entries))
            }
        }
        deserializer.deserialize_map(Entries)
    }
}

/// Where the last whole record of `text` ends.
pub fn last_record_end(text: &str) -> Option<usize> {
    let (mut depth, mut in_string, mut end) = (0_usize, false, None);
    let mut bytes = text.bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'\\' if in_string => drop(bytes.next()),
            b'"' => in_string = !in_string,
            // No string holds a line break, so the parser will find an error by here.
            b'\n' if in_string => return Some(at + 1),
            _ if in_string => {}
            b'{' => depth += 1,
            b'}' => {
                depth = depth.saturating_sub(1);
                end = if depth == 0 { Some(at + 1) } else { end };
            }
            _ => {}
        }
    }
    end
}

pub struct Records<'a> {
    pub objects: Vec<Object<'a>>,
    pub lines: Vec<u64>,
    /// Arrays opened around the records, less those closed.
    pub open_arrays: i64,
}

impl<'a> Records<'a> {
    pub fn parse(file: &str, block: &'a Block) -> Result<Self> {
        let mut records = Self {
            objects: Vec::new(),
            lines: Vec::new(),
            open_arrays: 0,
        };
        let (mut rest, mut line) = (block.text.as_str(), block.first_line);
        loop {
            let start =
                rest.trim_start_matches(|c: char| c.is_whitespace() || ",[]\u{feff}".contains(c));
            let gap = &rest[..rest.len() - start.len()];
            records.open_arrays +=
                gap.matches('[').count() as i64 - gap.matches(']').count() as i64;
            line += line_breaks(gap);
            if !start.is_empty() && !start.starts_with('{') {
                let found = quoted(start.lines().next().unwrap_or_default());
                let cause = format!("expected a JSON object for each row, but found {found}");
                return Err(Error::at(Place::line(file, line), cause));
            }
            let mut stream = serde_json::Deserializer::from_str(start).into_iter();
            let Some(object) = stream.next() else {
                return Ok(records);
            };
            records
                .objects
                .push(object.map_err(|error| invalid(file, line, &error))?);
            records.lines.push(line);
            let (record, after) = start.split_at(stream.byte_offset());
            line += line_breaks(record);
            rest = after;
        }
    }
}

fn invalid(file: &str, first_line: u64, error: &serde_json::Error) -> Error {
    let message = error.to_string();
    let cause = message.split(" at line ").next().unwrap_or_default();
    let line = first_line + error.line().saturating_sub(1) as u64;
    let place = format!("{}, character {}", Place::line(file, line), error.column());
    Error::at(
        place,
        format_args!("the record that starts on line {first_line} is not valid JSON: {cause}"),
    )
}
