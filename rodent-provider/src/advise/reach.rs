//! The chunks of an arrangement that a scan's conditions would not rule out.

use std::ops::Range;
use std::sync::Arc;

use super::arrangement::Arrangement;
use super::question::{Ask, Condition, Test};

/// Scattered chunks are described one by one up to this many.
const SCATTERED: f64 = 512.0;

#[derive(Clone, Default)]
pub struct Reach {
    pub chunks: f64,
    pub rows: f64,
    /// The rows of the chunks that pass whole, and of those that each condition must be tried on.
    pub whole: f64,
    pub pending: Vec<f64>,
    /// The rows of other chunks, which pass whole and which the directory answers for.
    pub summed: f64,
    /// Where the chunks lie among the table's rows.
    pub stretches: Vec<Range<f64>>,
}

/// Whether some row of a piece may pass, and whether some may not.
type May = (bool, bool);

impl Reach {
    pub fn new(arrangement: &Arrangement, ask: &Ask) -> Self {
        let conditions = &ask.conditions;
        let verdicts: Vec<_> = conditions
            .iter()
            .map(|condition| judge(&condition.test, arrangement))
            .collect();
        let mut reach = Self {
            pending: vec![0.0; conditions.len()],
            ..Self::default()
        };
        for (piece, ends) in arrangement.starts.windows(2).enumerate() {
            if !verdicts.iter().all(|verdicts| verdicts[piece].0) {
                continue;
            }
            let rows = (ends[1] - ends[0]) * share_of_piece(arrangement, conditions, piece);
            let is_whole = verdicts.iter().all(|verdicts| !verdicts[piece].1);
            if is_whole && ask.summed {
                reach.summed += rows;
                continue;
            }
            reach.chunks += if arrangement.fineness > 1.001 {
                (rows / arrangement.chunk_rows()).max(1.0)
            } else {
                1.0
            };
            reach.rows += rows;
            reach.whole += rows * f64::from(is_whole);
            for (pending, verdicts) in reach.pending.iter_mut().zip(&verdicts) {
                *pending += rows * f64::from(verdicts[piece].1);
            }
            match reach.stretches.last_mut() {
                Some(last) if (last.end - ends[0]).abs() < 0.5 => last.end = ends[0] + rows,
                _ => reach.stretches.push(ends[0]..ends[0] + rows),
            }
        }
        // A value that the sample lacks may well be in the table.
        if reach.chunks + reach.summed == 0.0 {
            reach.and_scattered(arrangement, 1.0)
        } else {
            reach
        }
    }

    /// These chunks and `count` others, each on its own, in which every condition must be tried.
    pub fn and_scattered(mut self, arrangement: &Arrangement, count: f64) -> Self {
        let total = arrangement.starts[arrangement.starts.len() - 1];
        let rows = (count * arrangement.chunk_rows())
            .min(total - self.rows)
            .max(0.0);
        let places = count.clamp(1.0, SCATTERED).round();
        if rows > 0.0 {
            self.stretches.extend(
                (0..places as usize)
                    .map(|at| at as f64 * total / places)
                    .map(|start| start..start + rows / places),
            );
            self.pending.iter_mut().for_each(|pending| *pending += rows);
            (self.chunks, self.rows) = (
                self.chunks + (rows / arrangement.chunk_rows()).max(count.min(1.0)),
                self.rows + rows,
            );
        }
        self
    }

    /// A `share` of these chunks, as an index or a Bloom filter leaves them.
    pub fn thinned(&self, arrangement: &Arrangement, share: f64) -> Self {
        let none = Self {
            pending: vec![0.0; self.pending.len()],
            ..Self::default()
        };
        none.and_scattered(
            arrangement,
            (share * self.rows / arrangement.chunk_rows()).max(1.0),
        )
    }
}

/// The share of the chunks that a piece stands for that the conditions leave.
fn share_of_piece(arrangement: &Arrangement, conditions: &[Arc<Condition>], piece: usize) -> f64 {
    if arrangement.fineness <= 1.001 {
        return 1.0;
    }
    let dividing = arrangement.dividing(piece);
    let side = arrangement
        .fineness
        .powf(-1.0 / dividing.len().max(1) as f64);
    let share = |condition: &Arc<Condition>| match &condition.test {
        Test::Within(at, spans) if dividing.contains(at) => {
            let bounds = arrangement.bounds[*at].as_ref()?;
            let (min, max) = (bounds.min[piece], bounds.max[piece]);
            let overlap = |&(low, high): &(u32, u32)| {
                Some(
                    f64::from(high.min(max).checked_sub(low.max(min))?)
                        / f64::from(max.checked_sub(min).filter(|&extent| extent > 0)?)
                        + side,
                )
            };
            spans
                .iter()
                .filter_map(overlap)
                .reduce(|a, b| a + b)
                .map(|share| share.min(1.0))
        }
        _ => None,
    };
    conditions.iter().filter_map(share).product()
}

#[recursive::recursive]
fn judge(test: &Test, arrangement: &Arrangement) -> Vec<May> {
    let pieces = arrangement.starts.len() - 1;
    let bounds = |at: &usize| {
        arrangement.bounds[*at]
            .as_ref()
            .expect("a tested attribute has ranks")
    };
    let combine = |tests: &[Test], start: May, join: fn(May, May) -> May| {
        tests.iter().fold(vec![start; pieces], |so_far, test| {
            so_far
                .into_iter()
                .zip(judge(test, arrangement))
                .map(|(a, b)| join(a, b))
                .collect()
        })
    };
    match test {
        Test::Unknown => vec![(true, true); pieces],
        Test::Not(test) => judge(test, arrangement)
            .into_iter()
            .map(|(pass, fail)| (fail, pass))
            .collect(),
        Test::And(tests) => combine(tests, (true, false), |a, b| (a.0 && b.0, a.1 || b.1)),
        Test::Or(tests) => combine(tests, (false, true), |a, b| (a.0 || b.0, a.1 && b.1)),
        Test::IsNull(at) => {
            let bounds = bounds(at);
            (0..pieces)
                .map(|piece| (bounds.nulls[piece], bounds.min[piece] <= bounds.max[piece]))
                .collect()
        }
        Test::Within(at, spans) => {
            let bounds = bounds(at);
            let verdict = |((&min, &max), &nulls): ((&u32, &u32), &bool)| match spans
                .get(spans.partition_point(|span| span.1 < min))
            {
                Some(&(low, high)) => (low <= max && min <= max, nulls || min < low || high < max),
                None => (false, true),
            };
            bounds
                .min
                .iter()
                .zip(&bounds.max)
                .zip(&bounds.nulls)
                .map(verdict)
                .collect()
        }
    }
}
