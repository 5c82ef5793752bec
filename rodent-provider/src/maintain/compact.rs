//! Compaction: merging small segments and dropping deleted rows, where that repays the rewrite.

use std::collections::HashSet;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;

use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use rodent_format::table::Snapshot;

use super::rewrite::{Rewritten, despite_conflicts, rewrite};
use super::selection::{self, Candidate, Staleness};
use crate::error::Lift;
use crate::settings::parse_size;
use crate::table::RodentTable;
use crate::write::{Transaction, blueprint_of};

/// How much a compaction may, or must, rewrite.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Compaction {
    budget: Option<u64>,
    full: bool,
    convert: bool,
}

impl Compaction {
    /// A compaction that rewrites only what repays it.
    pub fn new() -> Self {
        Self::default()
    }

    /// Rewrites at most this many bytes of segments. The rest is left for another time.
    pub fn with_budget(mut self, bytes: u64) -> Self {
        self.budget = Some(bytes);
        self
    }

    /// Rewrites every segment, so that no deleted row or dropped column is left in the table's
    /// current files. A vacuum then erases the old ones.
    pub fn with_full(mut self, full: bool) -> Self {
        self.full = full;
        self
    }

    /// Also rewrites the segments that have an older layout than the table's.
    pub fn with_convert(mut self, convert: bool) -> Self {
        self.convert = convert;
        self
    }
}

/// Reads options as `rodent_compact` takes them: `full`, or `convert, budget=1G`.
impl FromStr for Compaction {
    type Err = DataFusionError;

    fn from_str(options: &str) -> Result<Self> {
        let mut options = options
            .split(',')
            .map(str::trim)
            .filter(|option| !option.is_empty());
        options.try_fold(Self::new(), |so_far, option| {
            let (name, value) = option.split_once('=').unwrap_or((option, ""));
            match (name.trim().to_lowercase().as_str(), value) {
                ("full", "") => Ok(so_far.with_full(true)),
                ("convert", "") => Ok(so_far.with_convert(true)),
                ("budget", size) => Ok(so_far.with_budget(parse_size("budget", size)?)),
                _ => plan_err!("unknown option `{option}`; write `full`, `convert` or `budget=1G`"),
            }
        })
    }
}

impl RodentTable {
    /// Merges neighbouring small segments, rewrites those of which a tenth is deleted, and brings
    /// prejoined columns up to date. What it rewrites takes the table's current layout. Reads and
    /// writes go on meanwhile.
    ///
    /// The work is in proportion to the change: a large segment keeps its file when a few rows are
    /// deleted from it or appended after it.
    ///
    /// # Errors
    /// If the store fails, or other writers keep deleting from the segments being rewritten.
    pub async fn compact(&self, ctx: &SessionContext) -> Result<Rewritten> {
        self.compact_with(ctx, &Compaction::new()).await
    }

    /// As [`compact`](Self::compact), with a budget or in full.
    ///
    /// # Errors
    /// Also if it is to be both.
    pub async fn compact_with(&self, ctx: &SessionContext, how: &Compaction) -> Result<Rewritten> {
        self.compact_in(&ctx.state(), how).await
    }

    /// What `OPTIMIZE` would do for the table, in words, if that is enough to matter.
    ///
    /// # Errors
    /// If the newest version cannot be read.
    pub async fn pending_maintenance(&self) -> Result<Option<String>> {
        let version = self.snapshot().await?;
        let staleness = Staleness {
            current: None,
            layouts: true,
            tiny_deletes: false,
        };
        let all = staleness.candidates(&version);
        let mut gains = Vec::new();
        if selection::due_tier(&all).is_some() {
            let merged = selection::to_compact(&all)
                .into_iter()
                .filter(|range| range.len() > 1);
            gains.push(format!("merge {} small segments", merged.flatten().count()));
        }
        let stale = || version.segments().zip(&all).filter(|(_, one)| one.is_stale);
        let deleted: u64 = stale()
            .map(|(segment, _)| u64::from(segment.deleted_rows()))
            .sum();
        gains.extend((deleted > 0).then(|| format!("drop {deleted} deleted rows")));
        let layout = version.definition().layout();
        let old = stale()
            .filter(|(segment, _)| version.rendering(segment).layout() != layout)
            .count();
        gains.extend((old > 0).then(|| format!("convert {old} segments of older layouts")));
        Ok((!gains.is_empty()).then(|| format!("OPTIMIZE would {}", gains.join(" and "))))
    }

    pub(crate) async fn compact_in(
        &self,
        state: &SessionState,
        how: &Compaction,
    ) -> Result<Rewritten> {
        if how.full && how.budget.is_some() {
            return plan_err!("a full compaction rewrites everything, so it cannot have a budget");
        }
        let table = self.writable(state)?;
        let start = table.files().latest().await.lift()?;
        // Keeping to these, it ends even while others append.
        let eligible: HashSet<_> = start.segments().map(|segment| segment.file()).collect();
        let eligible = &eligible;
        let compact_one = |budget: u64| async move {
            let base = table.files().latest().await.lift()?;
            let blueprint = blueprint_of(state, table, &base).await?;
            let staleness = Staleness {
                current: Some(blueprint.rendering()),
                layouts: how.convert,
                tiny_deletes: true,
            };
            let Some(range) = how.next(&base, staleness.candidates(&base), eligible, budget) else {
                return Ok(None);
            };
            let segments: Vec<_> = base.segments().cloned().collect();
            let mut transaction =
                Transaction::begin(state, table, Some(Arc::clone(&base)), "compact").await?;
            transaction
                .change()
                .explain(format!("{} segments", range.len()));
            rewrite(transaction, table, &base, &blueprint, &segments[range])
                .await
                .map(Some)
        };
        let mut total = Rewritten::nothing(&start);
        loop {
            let left = how.budget.unwrap_or(u64::MAX) - total.bytes();
            match despite_conflicts(table, || compact_one(left)).await? {
                Some(rewritten) => total += rewritten,
                None => return Ok(total),
            }
        }
    }
}

impl Compaction {
    /// The next range of `base`'s segments to rewrite, among those whose files are `eligible`.
    fn next(
        &self,
        base: &Snapshot,
        mut all: Vec<Candidate>,
        eligible: &HashSet<&str>,
        budget: u64,
    ) -> Option<Range<usize>> {
        for (one, segment) in all.iter_mut().zip(base.segments()) {
            let is_eligible = eligible.contains(segment.file());
            one.has_room &= is_eligible;
            one.is_stale = is_eligible && (one.is_stale || self.full);
        }
        let mut ranges = selection::to_compact(&all).into_iter();
        ranges.find_map(|range| selection::within_budget(&all, range, budget))
    }
}
