//! The pco pages that we write are those that the first release wrote, and so can read.
//!
//! If this fails after an upgrade of `pco`, do not replace the fixtures. Either keep the older
//! `pco`, or set a feature flag on the tables that get the new pages.

use std::collections::HashSet;
use std::mem::discriminant;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use bytes::Bytes;
use pco::wrapped::FileDecompressor;

use super::Stored;
use crate::codec::Recipe;
use crate::codec::wire::Reader;

/// A fixed scramble of `row`, which no dependency can change.
fn noise(row: i64) -> i64 {
    let mixed = (row as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 34) as i64
}

type Generator = fn(i64) -> i64;

/// Values for each mode and delta encoding that pco chooses for integers.
const CASES: [(&str, Generator); 4] = [
    ("classic", |row| noise(row) % 50),
    ("consecutive", |row| row * row + noise(row) % 3),
    ("multiples", |row| noise(row) % 4096 * 1000),
    ("lookback", |row| noise(row % 37)),
];

#[test]
fn pages_are_written_as_in_the_fixtures() {
    let mut encodings = HashSet::new();
    for (name, value) in CASES {
        let path = format!(
            "{}/tests/fixtures/pco/{name}.chunk",
            env!("CARGO_MANIFEST_DIR")
        );
        let values: ArrayRef = Arc::new(Int64Array::from_iter_values((0..1000).map(value)));
        let stored = Stored::new(&values, &Recipe::named("pco"), &[]);
        let fixture = Bytes::from(std::fs::read(path).unwrap());
        let decoded = stored.decoder.decode(&fixture, values.len(), None);
        assert_eq!(&decoded.unwrap(), &values, "{name}");
        assert!(stored.chunk == fixture, "{name} is written differently");

        // The page follows the row count, which takes two bytes, and the codec's id.
        let page = Reader::new(&fixture[3..]).sized().unwrap();
        assert_eq!(page[..2], [4, 1], "the format's version");
        let (file, rest) = FileDecompressor::new(page).unwrap();
        let (chunk, _) = file.chunk_decompressor::<i64, _>(rest).unwrap();
        let meta = chunk.meta();
        encodings.insert((discriminant(&meta.mode), discriminant(&meta.delta_encoding)));
    }
    assert_eq!(
        encodings.len(),
        CASES.len(),
        "each case has its own encoding"
    );
}
