//! Choosing the segments that repay rewriting, from their sizes alone.
//!
//! Only neighbours are ever merged, so that rows stay in the order of their arrival. A choice is
//! therefore a range of a version's segments.

use std::ops::Range;

use rodent_format::table::{Rendering, Segment, Snapshot};

use crate::limits;
use crate::store::Sizes;

/// A segment is merged automatically once the newer ones have this many times its rows.
///
/// Each merge then at least triples the segment that a row is in. Over 1,000 equal appends, a row is
/// written about five times, and there are never more than 13 segments.
const GROWTH: u64 = 2;
/// The fewest segments that are merged automatically, so that most writes merge nothing.
const TIER: usize = 5;
/// A compaction leaves a segment alone if it has more than this many times its neighbours' rows.
const DOMINANCE: u64 = 4;

/// What bears on whether one segment is rewritten.
#[derive(Clone, Copy, Debug, Default)]
pub struct Candidate {
    pub rows: u64,
    pub bytes: u64,
    /// Whether it is far enough from a full segment to be merged with others.
    pub has_room: bool,
    /// Whether it costs next to nothing to rewrite.
    pub is_tiny: bool,
    /// Whether it is worth rewriting by itself.
    pub is_stale: bool,
}

/// Why a segment may be stale, besides having many deleted rows.
#[derive(Clone, Copy)]
pub struct Staleness<'a> {
    /// How new rows are rendered, if it is known. Prejoined columns that differ from it are stale.
    pub current: Option<&'a Rendering>,
    /// Whether an older layout counts.
    pub layouts: bool,
    /// Whether one deleted row is enough, in a tiny segment.
    pub tiny_deletes: bool,
}

impl Staleness<'_> {
    pub fn candidates(&self, version: &Snapshot) -> Vec<Candidate> {
        let most_rows = Sizes::of(version.definition()).segment_rows();
        let candidate = |segment: &Segment| {
            let is_tiny = segment.stored_rows() <= limits::TINY_SEGMENT_ROWS
                && segment.bytes() <= limits::TINY_SEGMENT_BYTES;
            let (deleted, stored) = (segment.deleted_rows(), version.rendering(segment));
            let is_outdated = match stored.layout() == version.definition().layout() {
                true => self
                    .current
                    .is_some_and(|now| now.prejoins() != stored.prejoins()),
                false => self.layouts,
            };
            Candidate {
                rows: segment.rows().into(),
                bytes: segment.bytes(),
                has_room: 2 * segment.bytes() < limits::SEGMENT_BYTES
                    && 2 * segment.rows() as usize <= most_rows,
                is_tiny,
                is_stale: is_outdated
                    || deleted >= segment.stored_rows().div_ceil(limits::DELETED_ONE_IN)
                    || (deleted > 0 && is_tiny && self.tiny_deletes),
            }
        };
        version
            .segments()
            .map(|segment| candidate(segment))
            .collect()
    }
}

/// The ranges between the segments that fail `belongs`.
fn stretches(all: &[Candidate], belongs: impl Fn(&Candidate) -> bool) -> Vec<Range<usize>> {
    let mut start = 0;
    let range = |stretch: &[Candidate]| {
        let range = start..start + stretch.len();
        start = range.end + 1;
        range
    };
    all.split(|one| !belongs(one)).map(range).collect()
}

/// The ranges that a compaction rewrites, oldest first.
pub fn to_compact(all: &[Candidate]) -> Vec<Range<usize>> {
    let mut undecided = stretches(all, |one| one.has_room || one.is_stale);
    let mut chosen = Vec::new();
    while let Some(range) = undecided.pop() {
        let rows: u64 = all[range.clone()].iter().map(|one| one.rows).sum();
        let dominates = |&at: &usize| {
            let one = all[at];
            !one.is_stale && !one.is_tiny && one.rows > DOMINANCE * (rows - one.rows)
        };
        match range.clone().find(dominates) {
            Some(at) => undecided.extend([range.start..at, at + 1..range.end]),
            None if repays(&all[range.clone()]) => chosen.push(range),
            None => {}
        }
    }
    chosen.reverse();
    chosen
}

fn repays(segments: &[Candidate]) -> bool {
    segments.len() > 1 || segments.iter().any(|one| one.is_stale)
}

/// The part of `range` that fits in `budget` bytes and removes the most segments, if any repays it.
pub fn within_budget(all: &[Candidate], range: Range<usize>, budget: u64) -> Option<Range<usize>> {
    let (mut start, mut bytes, mut best) = (range.start, 0, None::<Range<usize>>);
    for last in range {
        bytes += all[last].bytes;
        while bytes > budget {
            bytes -= all[start].bytes;
            start += 1;
        }
        let fitting = start..last + 1;
        if best.as_ref().is_none_or(|best| best.len() < fitting.len())
            && repays(&all[fitting.clone()])
        {
            best = Some(fitting);
        }
    }
    best
}

/// The newest segments, if they have grown into a tier that is due to be merged.
pub fn due_tier(all: &[Candidate]) -> Option<Range<usize>> {
    stretches(all, |one| one.has_room)
        .into_iter()
        .rev()
        .find_map(|stretch| {
            let (mut newer_rows, mut bytes, mut due) = (0, 0, None);
            for at in stretch.clone().rev() {
                bytes += all[at].bytes;
                // This bounds the work that one write is charged with.
                if due.is_some() && bytes > 2 * limits::SEGMENT_BYTES {
                    break;
                }
                if stretch.end - at >= TIER && GROWTH * all[at].rows <= newer_rows {
                    due = Some(at..stretch.end);
                }
                newer_rows += all[at].rows;
            }
            due
        })
}

/// The first few neighbouring stale segments, for automatic maintenance to rewrite in one step.
pub fn first_stale(all: &[Candidate]) -> Option<Range<usize>> {
    let stale = stretches(all, |one| one.is_stale)
        .into_iter()
        .find(|range| !range.is_empty())?;
    let first = stale.start..stale.start + 1;
    Some(within_budget(all, stale, limits::MAINTENANCE_BYTES).unwrap_or(first))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of_rows(rows: u64) -> Candidate {
        Candidate {
            rows,
            bytes: rows,
            has_room: rows < 1 << 23,
            is_tiny: rows <= 1 << 16,
            is_stale: false,
        }
    }

    #[test]
    fn tiers_keep_segments_and_rewrites_few_at_every_append() {
        let (mut all, mut written, mut merges) = (Vec::new(), 0, 0);
        for appends in 1..=1000 {
            all.push(of_rows(1000));
            written += 1000;
            if let Some(tier) = due_tier(&all) {
                let rows = all.drain(tier).map(|one| one.rows).sum();
                all.push(of_rows(rows));
                (written, merges) = (written + rows, merges + 1);
            }
            assert!(
                all.len() <= 13 && written <= 5 * 1000 * appends,
                "{appends}"
            );
        }
        assert!(merges <= 250);
    }

    #[test]
    fn a_compaction_leaves_a_large_segment_beside_a_few_small_ones() {
        let all = [8_000_000, 5, 7, 1, 9_000_000, 500_000, 400_000].map(of_rows);
        assert_eq!(to_compact(&all), [1..4, 5..7]);
        assert_eq!(within_budget(&all, 1..4, 9), Some(2..4));
        assert_eq!(within_budget(&all, 1..4, 7), None);
    }
}
