//! The work of reading some chunks of one run, as the scan does it: fetch the filter's columns,
//! filter, then fetch and decode the others where rows are left.

use std::ops::{AddAssign, Range};

use super::work::nanoseconds as ns;
use super::{Profile, Toll, Work};

/// Requests that can be made together.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fetch {
    pub bytes: f64,
    pub requests: f64,
    pub longest: f64,
}

impl Fetch {
    /// The share of chunks whose Bloom filters admit a value that they lack.
    pub const FALSE_MATCHES: f64 = 0.001;

    /// Asking the Bloom filters of `chunks` chunks: a 32-byte block of each, in bands of about 128.
    pub fn probe(values: usize, chunks: f64) -> Self {
        let bands = (chunks / 128.0).ceil();
        Self::even(values as f64 * bands, 32.0 * chunks / bands)
    }

    pub fn of(requests: &[Range<u64>]) -> Self {
        let mut fetch = Self::default();
        for range in requests {
            fetch += Self::even(1.0, (range.end - range.start) as f64);
        }
        fetch
    }

    /// So many requests of `bytes` each.
    pub fn even(requests: f64, bytes: f64) -> Self {
        Self {
            bytes: requests * bytes,
            requests,
            longest: bytes,
        }
    }
}

impl AddAssign for Fetch {
    fn add_assign(&mut self, other: Self) {
        self.bytes += other.bytes;
        self.requests += other.requests;
        self.longest = self.longest.max(other.longest);
    }
}

pub struct Pass {
    chunks: f64,
    rows: f64,
    /// The rows of chunks that pass whole, and the rows that pass in all.
    whole: f64,
    passing: f64,
    /// The share of the chunks in which any row passes.
    surviving: f64,
    nanoseconds: f64,
}

impl Pass {
    /// Over `chunks` chunks of `rows` rows in all, of which `passing` pass the filter. Bounds have
    /// settled that for `whole` of them.
    pub fn new(chunks: f64, rows: f64, whole: f64, passing: f64) -> Self {
        let (whole, settled) = (whole.min(passing), whole / rows.max(1.0));
        // Rows that bounds do not find are taken to fall on chunks at random.
        let missed = (-(passing - whole) / (chunks * (1.0 - settled)).max(1.0)).exp();
        let surviving = 1.0 - (1.0 - settled) * missed;
        let nanoseconds = ns::CHUNK * chunks * surviving;
        Self {
            chunks,
            rows,
            whole,
            passing,
            surviving,
            nanoseconds,
        }
    }

    /// Adds filtering `rows` of the rows by a column.
    pub fn filter(&mut self, toll: Toll, rows: f64) {
        self.nanoseconds += rows * (toll.test + self.overhead());
    }

    /// Adds giving a column of the rows that pass.
    pub fn give(&mut self, toll: Toll) {
        self.nanoseconds += self.rows * self.surviving * (toll.unpack + self.overhead())
            + self.passing * toll.produce
            + (self.passing - self.whole) * ns::GATHER;
    }

    fn overhead(&self) -> f64 {
        ns::CHUNK_COLUMN * self.chunks / self.rows.max(1.0)
    }

    /// The work, given the requests for the filter's columns and for the rest, `columns` in all.
    pub fn finish(
        self,
        profile: &Profile,
        columns: usize,
        mut early: Fetch,
        mut late: Fetch,
    ) -> Work {
        if self.chunks == 0.0 {
            return Work::default();
        }
        let size = early.bytes + late.bytes + self.rows;
        let windows = (size / profile.window_bytes(columns) as f64)
            .ceil()
            .min(self.chunks.ceil());
        if late.bytes / windows > profile.round_trip_bytes() as f64 {
            late.bytes *= self.surviving;
            late.longest = late.longest.min(late.bytes);
        } else {
            early += std::mem::take(&mut late);
        }
        let mut work = Work {
            windows,
            chunks: self.chunks,
            nanoseconds: self.nanoseconds,
            ..Work::default()
        };
        work.read(early);
        work.read(late);
        work.requests = work.requests.max(windows * work.rounds);
        work
    }
}
