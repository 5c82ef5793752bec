//! Rules of thumb for choosing among mirrors, indexes and Bloom filters.
//!
//! A scan applies them to a segment's metadata, and the advisor to its simulation of a layout.

use super::Fetch;
use crate::limits;

/// The share of chunks whose Bloom filters admit a value that they lack.
const FALSE_MATCHES: f64 = 0.001;

/// Whether a mirror whose bounds leave `rows` rows to read is not worth pricing, because another's
/// leave only `fewest`.
pub fn is_hopeless(rows: f64, fewest: f64) -> bool {
    rows > limits::HOPELESS_MIRROR as f64 * fewest
}

/// The share of `chunks` chunks that hold any of `rows` rows, if those fall on them at random.
pub fn share_hit(rows: f64, chunks: f64) -> f64 {
    1.0 - (-rows / chunks.max(1.0)).exp()
}

/// Whether to look a filter up in an index, if the rows that it finds are expected to lie in a `hit`
/// share of the chunks, and reading without it would take `direct_ms`.
///
/// Rows with like keys often lie together and so hit fewer chunks. Only the lookup can show that,
/// so a very cheap one is always made.
pub fn is_worth_a_lookup(lookup_ms: f64, hit: f64, direct_ms: f64) -> bool {
    lookup_ms <= direct_ms * ((1.0 - hit) / 2.0).max(0.05)
}

/// Whether to ask the Bloom filters of `chunks` chunks for `values` values. That takes a round of
/// requests, and so does reading one chunk.
pub fn is_worth_a_probe(values: usize, chunks: usize) -> bool {
    values <= limits::BLOOM_PROBES && chunks > 1
}

/// The requests of that probe: a 32-byte block for each chunk and value, in bands of about 128.
pub fn probe(values: usize, chunks: usize) -> Fetch {
    let bands = chunks.div_ceil(128) as f64;
    Fetch::even(values as f64 * bands, 32.0 * chunks as f64 / bands)
}

/// The share of chunks that the probe is expected to leave, if a `hit` share hold one of the values.
pub fn share_admitted(hit: f64, values: usize) -> f64 {
    hit + FALSE_MATCHES * values as f64
}

/// `count` of `items`, rounded up, or all if there are no more.
pub fn evenly_spaced<T: Copy>(items: &[T], count: f64) -> Vec<T> {
    let count = (count.ceil() as usize).min(items.len());
    (0..count)
        .map(|at| items[at * items.len() / count])
        .collect()
}
