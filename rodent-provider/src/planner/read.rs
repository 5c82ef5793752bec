//! Planning the reads of one run: which chunks are fetched together, and in which round.
//!
//! A window of chunks is read in up to two rounds of requests. The first fetches the columns that
//! the filter needs. The second fetches the other columns, but only for the chunks in which some row
//! passed. That skips bytes and costs a round trip, so small reads are made in one round.

use std::ops::Range;

use hashbrown::{HashMap, HashSet};

use super::Profile;
use crate::limits;
use crate::predicate::{ConjunctSet, Pruned};

/// Where a run's chunks lie in its file. A column is named by its position among the
/// [`ColumnUse`]s that the planner was given.
pub trait Directory {
    /// The rows in a chunk.
    fn rows(&self, chunk: u32) -> u32;

    /// The bytes of one column's chunk. The columns of a row-major group all give the same range.
    fn range(&self, column: usize, chunk: u32) -> Range<u64>;

    /// The pages of a chunk of large values, which can be fetched one by one, and the memory that it
    /// takes once decoded. `None` for an ordinary chunk.
    fn pages(&self, _column: usize, _chunk: u32) -> Option<(usize, u64)> {
        None
    }

    /// What it takes to decode a column's values, judging by one chunk.
    fn decode_cost(&self, column: usize, chunk: u32) -> super::DecodeCost;
}

/// A chunk that pruning has not ruled out.
#[derive(Clone, Copy, Debug)]
pub struct Visit {
    pub chunk: u32,
    /// The filter's conjuncts that the chunk's bounds do not settle, and its rows must be tested by.
    pub pending: ConjunctSet,
    /// About how much work it is, in bytes. Partitions are balanced by it.
    pub weight: u32,
}

/// How a stored column is placed, and what a scan needs it for.
#[derive(Clone, Copy, Debug, Default)]
pub struct ColumnUse {
    /// The number of its column group.
    pub group: usize,
    pub row_major: bool,
    /// The conjuncts that read it.
    pub filters: ConjunctSet,
    /// Whether the scan returns it.
    pub output: bool,
    /// Whether it holds row ids that must be compared with the deleted or the wanted ones.
    pub selects_rows: bool,
}

/// Plans the reads of some columns of one run.
pub struct RunPlanner<D> {
    pub directory: D,
    pub(super) profile: Profile,
    pub(super) columns: Vec<ColumnUse>,
    /// What is fetched as one range for each chunk: a column, or all of a row-major group. Each is
    /// given as its first column, with the uses of all its columns.
    pub(super) extents: Vec<(usize, ColumnUse)>,
    /// For each column, the first column of its extent.
    fetched_as: Vec<usize>,
    late_reads: bool,
}

/// The reads of one window.
#[derive(Default)]
pub struct Fetches {
    /// The first round: pairs of a position in the window and a column.
    pub before_filter: Vec<(usize, usize)>,
    /// The columns of the second round, which skips the chunks in which no row passed.
    pub after_filter: Vec<usize>,
}

impl<D: Directory> RunPlanner<D> {
    /// Without `late_reads`, every window is fetched in one round.
    pub fn new(directory: D, columns: Vec<ColumnUse>, profile: Profile, late_reads: bool) -> Self {
        let mut extents = Vec::<(usize, ColumnUse)>::new();
        let (mut fetched_as, mut row_major_groups) = (Vec::new(), HashMap::new());
        for (column, used) in columns.iter().enumerate() {
            let extent = match used.row_major {
                true => *row_major_groups.entry(used.group).or_insert(extents.len()),
                false => extents.len(),
            };
            if extent == extents.len() {
                extents.push((column, *used));
            }
            let (first, all) = &mut extents[extent];
            all.filters |= used.filters;
            all.output |= used.output;
            all.selects_rows |= used.selects_rows;
            fetched_as.push(*first);
        }
        Self {
            directory,
            profile,
            columns,
            extents,
            fetched_as,
            late_reads,
        }
    }

    /// The column under which [`fetches`](Self::fetches) lists the bytes of `column`.
    pub fn fetched_as(&self, column: usize) -> usize {
        self.fetched_as[column]
    }

    pub fn is_output(&self, column: usize) -> bool {
        self.columns[column].output
    }

    /// The visits to `chunks`, which `pruned` has left.
    pub fn visits(&self, chunks: impl Iterator<Item = usize>, pruned: &Pruned) -> Vec<Visit> {
        let visit = |chunk: usize| Visit {
            chunk: chunk as u32,
            pending: pruned.pending(chunk),
            weight: self.weight(chunk as u32),
        };
        chunks.map(visit).collect()
    }

    /// A visit to each of a run's `chunks` chunks, with nothing to filter.
    pub fn all_visits(&self, chunks: usize) -> Vec<Visit> {
        let visit = |chunk| Visit {
            chunk,
            pending: 0,
            weight: self.weight(chunk),
        };
        (0..chunks as u32).map(visit).collect()
    }

    /// A chunk's bytes, and a byte for each row, since even a tiny chunk takes time to decode. Large
    /// values that compress well count for a part of their memory, which keeps windows of them small.
    pub fn weight(&self, chunk: u32) -> u32 {
        let bytes = |&(column, _): &(usize, _)| {
            let memory = self
                .directory
                .pages(column, chunk)
                .map_or(0, |(_, memory)| memory);
            length(self.directory.range(column, chunk)).max(memory / 16)
        };
        let bytes: u64 = self.extents.iter().map(bytes).sum();
        let weight = bytes + u64::from(self.directory.rows(chunk));
        weight.try_into().unwrap_or(u32::MAX)
    }

    /// The rows in the visited chunks.
    pub fn rows<'a>(&self, visits: impl IntoIterator<Item = &'a Visit>) -> f64 {
        let rows = |visit: &Visit| f64::from(self.directory.rows(visit.chunk));
        visits.into_iter().map(rows).sum()
    }

    /// Whether `wanted` rows, whose positions are known, are fetched one by one and not as chunks.
    /// They must be few, and all their columns must be in one row-major group.
    pub fn reads_by_offset(&self, visits: &[Visit], wanted: f64) -> bool {
        matches!(self.extents[..], [(_, only)] if only.row_major)
            && wanted * limits::PICK_SPARSITY as f64 <= self.rows(visits)
    }

    /// Cuts `visits`, which are in the order of reading, into windows.
    ///
    /// If the consumer `may_stop_early`, the first window is small and each is four times the last.
    pub fn windows<'a>(&self, visits: &'a [Visit], may_stop_early: bool) -> Vec<&'a [Visit]> {
        let most = self.profile.window_bytes(self.extents.len());
        let mut allowed = match may_stop_early {
            true => self.profile.least_window_bytes().min(most),
            false => most,
        };
        let mut bytes = 0;
        let fills_window = |visit: &Visit| {
            bytes += u64::from(visit.weight);
            let is_full = bytes >= allowed;
            if is_full {
                (bytes, allowed) = (0, most.min(4 * allowed));
            }
            is_full
        };
        visits.split_inclusive(fills_window).collect()
    }

    /// The reads of a window. A filter that was made while the query ran may need some of the output
    /// columns, which are then `also_filtered`.
    pub fn fetches(&self, window: &[Visit], also_filtered: &[usize]) -> Fetches {
        let Some(first) = window.first() else {
            return Fetches::default();
        };
        let pending = window.iter().fold(0, |all, visit| all | visit.pending);
        let also: HashSet<_> = also_filtered
            .iter()
            .map(|&at| self.fetched_as[at])
            .collect();
        let is_filtered = |(column, used): &&(usize, ColumnUse)| {
            used.selects_rows || used.filters & pending != 0 || also.contains(column)
        };
        let (mut early, others): (Vec<_>, Vec<_>) = self.extents.iter().partition(is_filtered);

        // A short chunk that touches one of the first round adds little to that request.
        let round_trip = self.profile.round_trip_bytes();
        let range = |column: usize| self.directory.range(column, first.chunk);
        let edges = |(column, used): &(usize, ColumnUse)| {
            [range(*column).start, range(*column).end].map(|edge| (used.group, edge))
        };
        let filtered_edges: HashSet<_> = early.iter().copied().flat_map(edges).collect();
        let mut late = Vec::new();
        for extent in others.into_iter().filter(|(_, used)| used.output) {
            let touches = edges(extent)
                .iter()
                .any(|edge| filtered_edges.contains(edge));
            match touches
                && length(range(extent.0)) <= 2 * round_trip
                && !self.is_paged(extent.0, window)
            {
                true => early.push(extent),
                false => late.push(extent),
            }
        }
        let late_ranges = late
            .iter()
            .flat_map(|(column, _)| self.ranges(*column, window));
        let is_small = late_ranges.map(length).sum::<u64>() <= round_trip
            && !late
                .iter()
                .any(|(column, _)| self.is_paged(*column, window));
        if !self.late_reads || is_small {
            early.append(&mut late);
        }

        let mut before_filter = Vec::new();
        for (column, used) in early {
            let needed = |(_, visit): &(usize, &Visit)| {
                used.output || used.selects_rows || used.filters & visit.pending != 0
            };
            let visits = window.iter().enumerate().filter(needed);
            before_filter.extend(visits.map(|(at, _)| (at, *column)));
        }
        Fetches {
            before_filter,
            after_filter: late.into_iter().map(|(column, _)| *column).collect(),
        }
    }

    /// Whether a column has large values here, of which the second round fetches only those wanted.
    fn is_paged(&self, column: usize, window: &[Visit]) -> bool {
        self.directory.pages(column, window[0].chunk).is_some()
    }

    /// The pages that the paged chunks among `visits` have in all.
    pub(super) fn pages(&self, visits: &[Visit]) -> usize {
        let chunks = self.extents.iter().flat_map(|(column, _)| {
            visits
                .iter()
                .filter_map(|visit| self.directory.pages(*column, visit.chunk))
        });
        chunks.map(|(pages, _)| pages).sum()
    }

    /// The byte ranges of a window's two rounds, if some row passes in every chunk.
    pub fn rounds(&self, window: &[Visit]) -> [Vec<Range<u64>>; 2] {
        let fetches = self.fetches(window, &[]);
        let range = |(at, column): (usize, usize)| self.directory.range(column, window[at].chunk);
        let late = fetches.after_filter.into_iter();
        [
            fetches.before_filter.into_iter().map(range).collect(),
            late.flat_map(|late| self.ranges(late, window)).collect(),
        ]
    }

    pub(super) fn ranges(
        &self,
        column: usize,
        visits: &[Visit],
    ) -> impl Iterator<Item = Range<u64>> {
        let range = move |visit: &Visit| self.directory.range(column, visit.chunk);
        visits.iter().map(range)
    }
}

pub(super) fn length(range: Range<u64>) -> u64 {
    range.end - range.start
}
