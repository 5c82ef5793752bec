//! The work of a read, counted without doing it.

use super::Fetch;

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
    pub const ROUTED_CHUNK: f64 = 200.0;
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

#[derive(Clone, Copy, Debug, Default)]
pub struct Work {
    pub bytes: f64,
    pub requests: f64,
    /// Requests that must wait for one another, and the bytes of the longest in each round.
    pub(super) rounds: f64,
    pub(super) longest: f64,
    /// Groups of chunks that are fetched together. Each goes through all the rounds.
    pub(super) windows: f64,
    /// The units that threads can share out.
    pub(super) chunks: f64,
    /// Computing that threads share, and that they cannot.
    pub(super) nanoseconds: f64,
    pub(super) serial_nanoseconds: f64,
}

impl Work {
    /// What any query takes before it scans: planning, and perhaps asking for the newest version.
    pub fn statement(asks: bool) -> Self {
        let asks = f64::from(asks);
        Self {
            requests: asks,
            rounds: asks,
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

    /// Whether `wanted` of the `visited` rows of row-major chunks are so few as to be fetched by offset.
    pub fn picks(wanted: f64, visited: f64) -> bool {
        wanted * crate::limits::PICK_SPARSITY as f64 <= visited
    }

    /// Fetching `rows` row-major rows by offset, each with the block of 64 that it is in.
    pub fn pick(rows: f64, row_bytes: f64) -> Self {
        let mut work = Self {
            chunks: rows,
            nanoseconds: ns::CHUNK * rows,
            ..Self::default()
        };
        work.read(Fetch::even(rows.ceil(), 64.0 * row_bytes));
        work
    }

    /// Adds a round of requests.
    pub fn read(&mut self, fetch: Fetch) {
        self.bytes += fetch.bytes;
        self.requests += fetch.requests;
        self.rounds += f64::from(fetch.requests > 0.0);
        self.longest += fetch.longest;
    }

    /// Adds weighing a mirror: so many `tests` of a chunk's bounds, and pricing `chunks` chunks.
    pub fn route(&mut self, tests: f64, chunks: f64) {
        self.serial_nanoseconds += ns::BOUNDS_TEST * tests + ns::ROUTED_CHUNK * chunks;
    }

    /// Adds what the order of rows adds to grouping them: `scattered` rows whose groups are not in
    /// cache, and `mixed` values of keys that do not come in runs.
    pub fn disorder(&mut self, (scattered, mixed): (f64, f64)) {
        self.nanoseconds += ns::SCATTERED_KEY * scattered + ns::MIXED_KEY * mixed;
    }

    /// Adds gathering the ids of rows that an index has found.
    pub fn find(&mut self, rows: f64) {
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
    pub fn top(&mut self, rows: f64) {
        self.nanoseconds += ns::TOP_ROW * rows;
    }

    pub fn join(&mut self, rows: f64) {
        self.nanoseconds += ns::JOINED_ROW * rows;
    }

    pub fn aggregate(&mut self, rows: f64, keys: usize, aggregates: usize) {
        self.nanoseconds +=
            rows * (ns::GROUP_KEY * keys as f64 + ns::AGGREGATED_VALUE * aggregates as f64);
    }

    /// The same read, stopped after `wanted` of its `rows` rows.
    pub fn stopped(&self, wanted: usize, rows: f64) -> Work {
        let share = (wanted as f64 / rows.max(1.0))
            .max(1.0 / self.chunks.max(1.0))
            .min(1.0);
        Work {
            bytes: self.bytes * share,
            requests: (self.requests * share).max(self.rounds),
            longest: self.longest.min(self.bytes * share),
            windows: self.windows * share,
            chunks: self.chunks * share,
            nanoseconds: self.nanoseconds * share,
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
