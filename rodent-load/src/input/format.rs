//! Tells a file's format from its first bytes and, where they do not say, from its name.

use super::{Input, head};
use crate::error::{At, Error, Result};
use crate::options::Format;
use crate::progress::Meter;

/// Files that people try, and what to do with each.
const UNSUPPORTED: [(&[u8], &str); 7] = [
    (
        b"PK\x03\x04",
        "a zip archive or an Excel workbook; unzip it, or save the sheet as CSV",
    ),
    (
        b"\xd0\xcf\x11\xe0",
        "an Excel workbook; save the sheet as CSV",
    ),
    (
        b"SQLite format 3\0",
        "a SQLite database; export the table as CSV",
    ),
    (
        b"Obj\x01",
        "an Avro file; in the shell, COPY from an external table STORED AS AVRO",
    ),
    (b"FEA1", "a Feather 1 file; save it as Feather 2 or Parquet"),
    (b"PARE", "an encrypted Parquet file; decrypt it first"),
    (b"%PDF-", "a PDF document, not a table"),
];

impl Format {
    pub(crate) fn detect(input: &Input) -> Result<Self> {
        let start = head(input.open(&Meter::default())?, 512).at(&input.name)?;
        let is_binary = start
            .iter()
            .any(|byte| matches!(byte, 0..9 | 14..27 | 0x80..));
        if start.starts_with(b"PAR1") && is_binary {
            return Ok(Self::Parquet);
        }
        if start.starts_with(b"ARROW1\0\0") || start.starts_with(&[0xff; 4]) {
            return Ok(Self::Arrow);
        }
        let known = UNSUPPORTED
            .iter()
            .find(|(magic, _)| start.starts_with(magic));
        if let Some((_, what)) = known.filter(|_| start.contains(&0) || start[0] == b'%') {
            return Err(Error::at(&input.name, format_args!("this is {what}")));
        }
        if start.get(257..263) == Some(b"ustar\0") || start.get(257..264) == Some(b"ustar  ") {
            return Err(Error::at(
                &input.name,
                "this is a tar archive; unpack it and load the folder",
            ));
        }
        Ok(Self::from_name(&input.name).unwrap_or_else(|| Self::from_text(&start)))
    }

    pub(super) fn from_name(name: &str) -> Option<Self> {
        let name = name.to_ascii_lowercase();
        let compressed = ["gz", "gzip", "zst", "zstd", "bz2", "xz"];
        let (_, extensions) = name
            .rsplit(std::path::is_separator)
            .next()?
            .split_once('.')?;
        match extensions
            .rsplit('.')
            .find(|part| !compressed.contains(part))?
        {
            "parquet" | "geoparquet" | "parq" | "pq" => Some(Self::Parquet),
            "csv" | "psv" => Some(Self::Csv),
            "tsv" | "tab" => Some(Self::Tsv),
            "json" | "jsonl" | "ndjson" => Some(Self::Json),
            "geojson" | "geojsonl" | "geojsons" | "geojsonseq" => Some(Self::GeoJson),
            "arrow" | "arrows" | "arrow_file" | "ipc" | "feather" => Some(Self::Arrow),
            _ => None,
        }
    }

    fn from_text(start: &[u8]) -> Self {
        // Passing over all but visible ASCII passes over a byte-order mark and UTF-16's zeros.
        let mut visible = start.iter().filter(|byte| byte.is_ascii_graphic());
        match (visible.next(), visible.next()) {
            (Some(b'{'), Some(b'"' | b'}')) | (Some(b'['), Some(b'{' | b']')) => Self::Json,
            _ => Self::Csv,
        }
    }
}
