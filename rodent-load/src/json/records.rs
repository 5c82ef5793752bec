//! Finds the records in JSON text: objects one after another, or the items of one array.

use super::features::{self, Shape};
use super::syntax::{Entries, Masked};
use crate::error::{Error, Result};
use crate::notes::Place;
use crate::quote::quoted;
use crate::text::{Block, line_breaks};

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
    pub objects: Vec<Entries<'a>>,
    pub lines: Vec<u64>,
    pub text_bytes: usize,
    /// Arrays opened around the records, less those closed.
    pub open_arrays: i64,
    /// The coordinate reference system that GeoJSON states after its features.
    pub crs: Option<String>,
}

impl<'a> Records<'a> {
    pub fn parse(file: &str, block: &'a Block, shape: Shape) -> Result<Self> {
        let mut records = Self {
            objects: Vec::new(),
            lines: Vec::new(),
            text_bytes: block.text.len(),
            open_arrays: 0,
            crs: None,
        };
        let masked = Masked::new(&block.text);
        let (mut rest, mut line) = (masked.text(), block.first_line);
        loop {
            let start = rest
                .trim_start_matches(|c: char| c.is_whitespace() || ",[]\u{feff}\u{1e}".contains(c));
            let gap = &rest[..rest.len() - start.len()];
            records.open_arrays +=
                gap.matches('[').count() as i64 - gap.matches(']').count() as i64;
            line += line_breaks(gap);
            if let (Shape::Collection(_), Some(end)) = (shape, gap.find(']')) {
                let cause = "the FeatureCollection does not end after its features; \
                             --format json reads the file as plain JSON";
                records.crs = features::crs_in_trailer(&rest[end + 1..])
                    .map_err(|_| Error::at(Place::line(file, line), cause))?;
                return Ok(records);
            }
            if !start.is_empty() && !start.starts_with('{') {
                let found = quoted(start.lines().next().unwrap_or_default());
                let cause = format!("expected a JSON object for each row, but found {found}");
                return Err(Error::at(Place::line(file, line), cause));
            }
            let mut stream = serde_json::Deserializer::from_str(start).into_iter();
            let Some(object) = stream.next() else {
                return Ok(records);
            };
            let object = object.map_err(|error| invalid(file, line, &error))?;
            records.objects.push(match shape {
                Shape::Objects => masked.restore(object),
                _ => features::flatten(masked.restore(object))
                    .map_err(|cause| Error::at(Place::line(file, line), cause))?,
            });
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
