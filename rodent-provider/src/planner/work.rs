//! The work of a read, counted without doing it.

use std::ops::{AddAssign, Range};

/// Nanoseconds that one core of the reference machine takes. `docs/adaptation.md` says how these
/// were fitted, and a calibrated profile scales them all by one factor.
pub(super) mod nanoseconds {
    /// Parsing, planning and starting a query.
    pub const STATEMENT: f64 = 750_000.0;
    /// For each chunk that is read, and for each column of it.
    pub const CHUNK: f64 = 2_500.0;
    pub const CHUNK_COLUMN: f64 = 750.0;

    pub const NUMBER_TEST: f64 = 0.75;
    pub const STRING_TEST: f64 = 0.35;
    pub const ROW_MAJOR_TEST: f64 = 0.7;
    pub const LIGHT_UNPACK: f64 = 0.5;
    pub const SERIAL_UNPACK: f64 = 5.0;
    pub const BLOCK_UNPACK: f64 = 13.0;

    /// For each byte of a number in memory.
    pub const NUMBER_BYTE: f64 = 0.16;
    pub const STRING: f64 = 1.0;
    /// For each byte of a string as it is stored.
    pub const STRING_BYTE: f64 = 1.6;
    pub const ROW_MAJOR_NUMBER: f64 = 2.5;
    pub const ROW_MAJOR_STRING: f64 = 3.0;
    /// For a value that is picked out of a chunk, on top of the above.
    pub const GATHER: f64 = 1.0;

    /// For each chunk and condition, to prune.
    pub const BOUNDS_TEST: f64 = 4.0;
    /// For each chunk that a mirror would read, to choose among mirrors.
    pub const PRICED_CHUNK: f64 = 200.0;
    pub const FOUND_ROW: f64 = 30.0;
    pub const STITCHED_ROW: f64 = 60.0;
    pub const COMPARISON: f64 = 2.5;
    /// Merging sorted partitions, which one thread does.
    pub const MERGED_ROW: f64 = 18.0;
    pub const TOP_ROW: f64 = 1.0;
    pub const JOINED_ROW: f64 = 12.0;
    /// For each key of a group, and for each aggregate.
    pub const GROUP_KEY: f64 = 3.0;
    pub const AGGREGATED_VALUE: f64 = 0.75;
    /// For a row whose group is not in cache.
    pub const SCATTERED_KEY: f64 = 150.0;
    /// For a key that changes from row to row, and is not one run.
    pub const MIXED_KEY: f64 = 2.0;

    /// Rendering a value, and putting its row in another order.
    pub const ENCODED_VALUE: f64 = 24.0;
    pub const SORTED_ROW: f64 = 160.0;
    pub const SORTED_VALUE: f64 = 30.0;
}

use nanoseconds as ns;

/// One round of requests, which are all in flight at the same time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fetch {
    pub bytes: f64,
    pub requests: f64,
    /// The bytes of the longest request, which the round must wait for.
    pub longest: f64,
}

impl Fetch {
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

    /// `factor` times as many requests of the same sizes.
    pub fn times(self, factor: f64) -> Self {
        Self {
            bytes: self.bytes * factor,
            requests: self.requests * factor,
            ..self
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

/// The requests and the computing that a query takes. A [`Profile`](super::Profile) turns them into time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Work {
    pub bytes: f64,
    pub requests: f64,
    /// The rounds of requests that must wait for one another.
    pub(super) rounds: f64,
    /// The bytes of each round's longest request, added up.
    pub(super) longest: f64,
    /// Groups of chunks that are fetched together. Each goes through all the rounds.
    pub(super) windows: f64,
    /// The chunks that are read. No more threads than this can share the work.
    pub(super) chunks: f64,
    /// Computing that threads share.
    pub(super) nanoseconds: f64,
    /// Computing that one thread must do alone.
    pub(super) serial_nanoseconds: f64,
}

impl Work {
    /// What any query takes before it scans: planning, and perhaps asking for the newest version.
    pub fn statement(lists_versions: bool) -> Self {
        let listings = f64::from(lists_versions);
        Self {
            requests: listings,
            rounds: listings,
            serial_nanoseconds: ns::STATEMENT,
            ..Self::default()
        }
    }

    /// Rendering `columns` columns of `rows` rows, to `bytes` bytes.
    pub fn render(rows: f64, columns: usize, sorts: bool, bytes: f64) -> Self {
        let sorting = f64::from(sorts) * (ns::SORTED_ROW + ns::SORTED_VALUE * columns as f64);
        let nanoseconds = rows * (ns::ENCODED_VALUE * columns as f64 + sorting);
        Self {
            bytes,
            longest: bytes / 4.0,
            chunks: rows,
            nanoseconds,
            ..Self::default()
        }
    }

    /// Adds a round of requests.
    pub fn read(&mut self, fetch: Fetch) {
        self.bytes += fetch.bytes;
        self.requests += fetch.requests;
        self.rounds += f64::from(fetch.requests > 0.0);
        self.longest += fetch.longest;
    }

    /// Adds the planning that a mirror takes: `tests` tests of a chunk's bounds, and pricing `chunks` chunks.
    pub fn consider_mirror(&mut self, tests: f64, chunks: f64) {
        self.serial_nanoseconds += ns::BOUNDS_TEST * tests + ns::PRICED_CHUNK * chunks;
    }

    /// Adds what the order of rows adds to grouping them: `scattered` rows whose groups are not in
    /// cache, and `mixed` values of keys that do not come in runs.
    pub fn group_unordered(&mut self, (scattered, mixed): (f64, f64)) {
        self.nanoseconds += ns::SCATTERED_KEY * scattered + ns::MIXED_KEY * mixed;
    }

    /// Adds gathering the ids of rows that an index has found.
    pub fn collect_row_ids(&mut self, rows: f64) {
        self.serial_nanoseconds += ns::FOUND_ROW * rows;
    }

    pub fn stitch(&mut self, rows: f64) {
        self.nanoseconds += ns::STITCHED_ROW * rows;
    }

    pub fn sort(&mut self, rows: f64) {
        self.nanoseconds += ns::COMPARISON * rows * rows.max(2.0).log2();
    }

    pub fn merge(&mut self, rows: f64) {
        self.serial_nanoseconds += ns::MERGED_ROW * rows;
    }

    /// Adds finding the first few of `rows` rows in some order.
    pub fn top_k(&mut self, rows: f64) {
        self.nanoseconds += ns::TOP_ROW * rows;
    }

    pub fn join(&mut self, rows: f64) {
        self.nanoseconds += ns::JOINED_ROW * rows;
    }

    pub fn aggregate(&mut self, rows: f64, keys: usize, aggregates: usize) {
        self.nanoseconds +=
            rows * (ns::GROUP_KEY * keys as f64 + ns::AGGREGATED_VALUE * aggregates as f64);
    }

    /// The same read, stopped by a limit after `wanted` of its `rows` rows.
    pub fn stopped(&self, wanted: usize, rows: f64) -> Work {
        let share = (wanted as f64 / rows.max(1.0)).max(1.0 / self.chunks.max(1.0));
        self.times(share.min(1.0))
    }

    /// A like read of `factor` times as many chunks.
    pub fn times(&self, factor: f64) -> Work {
        Work {
            bytes: self.bytes * factor,
            requests: (self.requests * factor).max(self.rounds),
            longest: self.longest.min(self.bytes * factor),
            windows: self.windows * factor,
            chunks: self.chunks * factor,
            nanoseconds: self.nanoseconds * factor,
            ..*self
        }
    }

    /// Both, done at the same time.
    pub fn beside(&self, other: &Work) -> Work {
        Work {
            rounds: self.rounds.max(other.rounds),
            longest: self.longest.max(other.longest),
            windows: self.windows + other.windows,
            ..self.after(other)
        }
    }

    /// Both, one waiting for the other.
    pub fn after(&self, other: &Work) -> Work {
        Work {
            bytes: self.bytes + other.bytes,
            requests: self.requests + other.requests,
            rounds: self.rounds + other.rounds,
            longest: self.longest + other.longest,
            windows: self.windows.max(other.windows),
            chunks: self.chunks + other.chunks,
            nanoseconds: self.nanoseconds + other.nanoseconds,
            serial_nanoseconds: self.serial_nanoseconds + other.serial_nanoseconds,
        }
    }
}
