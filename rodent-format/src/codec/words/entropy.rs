//! A quick guess at how small an entropy coder would make some words.
//!
//! Trying pco on a chunk takes many times as long as all the light codecs together, and it seldom
//! wins. This looks at a small sample instead, so that pco is tried only where it may.

use super::choose::sample_rows;
use super::frame::Frame;

const SAMPLE: usize = 128;
/// How many sampled values on each side tell how crowded a value's surroundings are.
const NEIGHBOURS: usize = 4;
/// How many values in a row must come back for that to count as a possible period.
const PATTERN: usize = 8;

/// About the bits for each value, by the best of values, differences and second differences.
pub(in crate::codec) fn bits_per_value(values: &[i64]) -> f64 {
    if values.len() < 2 * SAMPLE || is_periodic(values) {
        return 0.0;
    }
    let step = |row: usize| values[row + 1].wrapping_sub(values[row]);
    let orders: [&dyn Fn(usize) -> i64; 3] = [&|row| values[row], &step, &|row| {
        step(row + 1).wrapping_sub(step(row))
    }];
    let bits = |order: &dyn Fn(usize) -> i64| {
        let mut sample = Vec::from_iter(sample_rows(values.len() - 2, SAMPLE).map(order));
        sample.sort_unstable();
        entropy(&sample)
    };
    orders.into_iter().map(bits).fold(f64::MAX, f64::min)
}

/// A frequent value costs what its share says. A rare one is as likely as its neighbours are close.
fn entropy(sorted: &[i64]) -> f64 {
    let last = sorted.len() - 1;
    let step = Frame::fit(sorted, sorted[0], sorted[last]).step;
    let (mut bits, mut at) = (0.0, 0_usize);
    for equal in sorted.chunk_by(|a, b| a == b) {
        let share = match equal.len() {
            count @ 3.. => count as f64,
            _ => {
                let (low, high) = (at.saturating_sub(NEIGHBOURS), last.min(at + NEIGHBOURS));
                (high - low) as f64 / (sorted[high].abs_diff(sorted[low]) / step).max(1) as f64
            }
        };
        bits += equal.len() as f64 * (sorted.len() as f64 / share).log2();
        at += equal.len();
    }
    bits / sorted.len() as f64
}

/// Whether most values repeat those a fixed distance before, which pco finds by looking back.
fn is_periodic(values: &[i64]) -> bool {
    let (pattern, later) = (&values[..PATTERN], &values[1..values.len() / 2]);
    let comes_back = |window: &[i64]| window[0] == pattern[0] && window == pattern;
    let Some(period) = later.windows(PATTERN).position(comes_back).map(|at| at + 1) else {
        return false;
    };
    let rows = sample_rows(values.len() - period, SAMPLE);
    2 * rows
        .filter(|&row| values[row] == values[row + period])
        .count()
        > SAMPLE
}
