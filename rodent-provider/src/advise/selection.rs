//! The simulated chunks that a scan's conditions would not rule out.
//!
//! The scan's own pruning is run on the bounds of an [`Arrangement`]'s blocks. A long list of chunks
//! is then cut down to a sample of itself, since the advisor prices each list many times over.

use std::sync::Arc;

use super::arrangement::Arrangement;
use super::scans::{ColumnRequest, Condition};
use crate::planner::choice::evenly_spaced;
use crate::planner::{Profile, Visit};
use crate::predicate::{ConjunctSet, Pruned, Rule};

/// A long list is sampled in this many stretches, each of neighbouring visits.
const STRETCHES: usize = 8;

#[derive(Clone, Default)]
pub struct Selection {
    /// In file order, and without weights, which depend on the columns.
    pub visits: Vec<Visit>,
    /// How many chunks each visit stands for.
    pub scale: f64,
    /// The rows of other chunks, which pass whole and which the directory answers for.
    pub summed: f64,
    /// Every condition of the scan.
    conditions: ConjunctSet,
}

impl Selection {
    pub fn new(
        arrangement: &Arrangement,
        request: &ColumnRequest,
        profile: &Profile,
    ) -> Option<Self> {
        let rules = request.conditions.iter().map(|condition| &condition.rule);
        let pruned = Pruned::new(rules, &arrangement.zone_rows(), &|column| {
            Ok(arrangement.zones(column))
        })
        .ok()?;

        let (mut reached, mut summed) = (Vec::new(), 0.0);
        for block in pruned.possible.set_indices() {
            let (pending, chunks) = (pruned.pending(block), arrangement.chunks_of(block));
            if pending == 0 && request.summed {
                summed += arrangement.starts[block + 1] - arrangement.starts[block];
                continue;
            }
            let count = (share_of_block(arrangement, &request.conditions, block)
                * chunks.len() as f64)
                .round();
            let chunks = chunks.take((count as usize).max(1));
            reached.extend(chunks.map(|chunk| Visit {
                chunk,
                pending,
                weight: 0,
            }));
        }
        // Enough to fill a few windows, which are the larger the further away the store is.
        let visits = sampled(&reached, (profile.window_bytes(1) >> 10) as usize);
        let selection = Self {
            scale: reached.len().max(1) as f64 / visits.len().max(1) as f64,
            visits,
            summed,
            conditions: (0..request.conditions.len()).map(|at| 1 << at).sum(),
        };
        // A value that the sample lacks may well be in the table.
        let is_empty = reached.is_empty() && summed == 0.0;
        Some(selection.with_scattered(arrangement, f64::from(is_empty)))
    }

    pub fn chunks(&self) -> f64 {
        self.visits.len() as f64 * self.scale
    }

    /// These chunks and `count` others, far apart, in which every condition must be tested.
    pub fn with_scattered(mut self, arrangement: &Arrangement, count: f64) -> Self {
        let (count, all) = (
            (count / self.scale).round() as u64,
            u64::from(arrangement.chunks()),
        );
        if count > 0 {
            let chunks = (0..count).map(|at| (at * all / count) as u32);
            self.visits.extend(chunks.map(|chunk| Visit {
                chunk,
                pending: self.conditions,
                weight: 0,
            }));
            self.visits.sort_by_key(|visit| visit.chunk);
            self.visits.dedup_by_key(|visit| visit.chunk);
        }
        self
    }

    /// A `share` of these chunks, as an index or a Bloom filter leaves them.
    pub fn thinned(&self, share: f64) -> Self {
        let chunks = (share.min(1.0) * self.chunks()).max(1.0);
        let visits = evenly_spaced(&self.visits, chunks);
        Self {
            scale: (chunks / visits.len().max(1) as f64).max(1.0),
            visits,
            ..*self
        }
    }
}

/// About `most` of `visits`. They are taken in stretches, so that their reads merge as the whole's do.
fn sampled(visits: &[Visit], most: usize) -> Vec<Visit> {
    if visits.len() <= most {
        return visits.to_vec();
    }
    let stretches = visits.chunks(visits.len().div_ceil(STRETCHES));
    stretches
        .flat_map(|stretch| stretch.iter().take(most / STRETCHES))
        .copied()
        .collect()
}

/// In a large table a block stands for several chunks. This is the share of them that are left.
///
/// Those chunks divide the block's bounds among them, in the attributes that order its rows. A range
/// of such an attribute reaches its own share of them, and one more chunk's width at its ends.
fn share_of_block(arrangement: &Arrangement, conditions: &[Arc<Condition>], block: usize) -> f64 {
    if !arrangement.has_coarse_blocks() {
        return 1.0;
    }
    let dividing = arrangement.dividing(block);
    let width = arrangement
        .chunks_per_block
        .powf(-1.0 / dividing.len().max(1) as f64);
    let share = |condition: &Arc<Condition>| match &condition.rule {
        Rule::Range { subject, .. } | Rule::Among { subject, .. }
            if dividing.contains(&(subject.id as usize)) =>
        {
            let within =
                condition
                    .rule
                    .selectivity(&|column| Ok(arrangement.zones(column)), block, 1);
            (within + width).min(1.0)
        }
        _ => 1.0,
    };
    conditions.iter().map(share).product()
}
