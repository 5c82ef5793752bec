//! How many rows a table's chunks and segments may have.

use std::ops::RangeInclusive;

use rodent_algebra::{Group, Level, Order, Orientation};
use rodent_format::limits::{CHUNK_ROWS, SEGMENT_ROWS};
use rodent_format::table::Definition;

use crate::limits;

/// A table's caps on chunks and segments.
#[derive(Clone, Copy)]
pub struct Sizes {
    chunk_rows: Option<usize>,
    segment_rows: usize,
}

impl Sizes {
    pub fn of(definition: &Definition) -> Self {
        let option = |key, range: RangeInclusive<usize>| {
            Some(
                definition
                    .option(key)?
                    .parse::<usize>()
                    .ok()?
                    .clamp(*range.start(), *range.end()),
            )
        };
        let segment_rows = option("segment_rows", 1..=SEGMENT_ROWS).unwrap_or(SEGMENT_ROWS);
        Self {
            chunk_rows: option("chunk_rows", 1..=CHUNK_ROWS),
            segment_rows,
        }
    }

    /// The most rows in a chunk of a run that would `usually` have so many.
    fn capped(&self, usually: usize) -> usize {
        self.chunk_rows.unwrap_or(usually).min(self.segment_rows)
    }

    pub fn cell_rows(&self) -> usize {
        self.capped(limits::CELL_ROWS)
    }

    /// The most rows in a chunk of a run that is in `order`.
    pub fn chunk_rows(&self, order: &Order) -> usize {
        let has_grid = order
            .levels()
            .iter()
            .any(|level| matches!(level, Level::Grid(_)));
        self.capped(if has_grid {
            limits::CELL_ROWS
        } else {
            limits::CHUNK_ROWS
        })
    }

    /// The most rows in a leaf of an index.
    pub fn index_chunk_rows(&self) -> usize {
        self.capped(limits::INDEX_CHUNK_ROWS)
            .min(limits::INDEX_CHUNK_ROWS)
    }

    pub fn segment_rows(&self) -> usize {
        self.segment_rows
    }
}

/// The rows in a block of each PAX group that says how many. No chunk spans two blocks.
pub fn block_rows(groups: &[Group]) -> impl Iterator<Item = u64> {
    groups.iter().filter_map(|group| match group.orientation() {
        Orientation::Pax(rows) => rows,
        _ => None,
    })
}
