//! The work of a read, counted from metadata and independent of the store.

use std::ops::Range;

use rodent_format::segment::Column;

/// Nanoseconds that one core takes for each kind of work.
mod nanoseconds {
    pub const NUMBER: f64 = 0.7;
    pub const STRING: f64 = 4.0;
    pub const ROW_MAJOR_VALUE: f64 = 1.5;
    pub const CHUNK: f64 = 2_000.0;
    pub const ROW: f64 = 1.0;
    pub const STITCHED_ROW: f64 = 60.0;
    pub const COMPARISON: f64 = 4.0;
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Work {
    pub bytes: u64,
    pub requests: u64,
    /// Requests that must wait for one another.
    pub rounds: u64,
    /// Decoding and all other computing, on one core.
    pub nanoseconds: f64,
}

impl Work {
    /// Adds a round of requests.
    pub fn read(&mut self, requests: &[Range<u64>]) {
        self.bytes += requests
            .iter()
            .map(|range| range.end - range.start)
            .sum::<u64>();
        self.requests += requests.len() as u64;
        self.rounds += u64::from(!requests.is_empty());
    }

    pub fn decode(&mut self, column: &Column, rows: u64) {
        let each = match column.data_type().is_primitive() {
            true if column.is_row_major() => nanoseconds::ROW_MAJOR_VALUE,
            true => nanoseconds::NUMBER,
            false => nanoseconds::STRING,
        };
        self.nanoseconds += each * rows as f64;
    }

    /// Adds the fixed cost of visiting chunks, and of handing on rows.
    pub fn emit(&mut self, chunks: usize, rows: f64) {
        self.nanoseconds += nanoseconds::CHUNK * chunks as f64 + nanoseconds::ROW * rows;
    }

    pub fn stitch(&mut self, rows: f64) {
        self.nanoseconds += nanoseconds::STITCHED_ROW * rows;
    }

    pub fn sort(&mut self, rows: f64) {
        self.nanoseconds += nanoseconds::COMPARISON * rows * rows.max(2.0).log2();
    }

    /// Both, done at the same time.
    pub fn beside(&self, other: &Work) -> Work {
        Work {
            rounds: self.rounds.max(other.rounds),
            ..self.after(other)
        }
    }

    /// Both, one waiting for the other.
    pub fn after(&self, other: &Work) -> Work {
        Work {
            bytes: self.bytes + other.bytes,
            requests: self.requests + other.requests,
            rounds: self.rounds + other.rounds,
            nanoseconds: self.nanoseconds + other.nanoseconds,
        }
    }
}
