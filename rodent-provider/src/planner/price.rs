//! Counting the work of the reads that a [`RunPlanner`] plans.

use std::ops::Range;

use super::choice::evenly_spaced;
use super::read::length;
use super::work::nanoseconds as ns;
use super::{Directory, Fetch, RunPlanner, Visit, Work};
use crate::predicate::members;

/// The windows that a quick estimate plans. The others are taken to be like them.
const SAMPLED_WINDOWS: f64 = 4.0;
/// The rows of a row-major chunk that share a checksum, and so are fetched together.
const BLOCK_ROWS: f64 = 64.0;

/// How many of the visited rows a read is expected to keep.
#[derive(Clone, Copy, Debug, Default)]
pub struct RowCounts {
    /// The rows that the read returns.
    pub passing: f64,
    /// If only certain rows are wanted, as after an index lookup: how many.
    pub wanted_by_id: Option<f64>,
    /// Whether a row's id gives its position in this run.
    pub ids_are_positions: bool,
}

/// How carefully requests are counted.
#[derive(Clone, Copy, PartialEq)]
pub enum Precision {
    /// Every window is planned.
    Exact,
    /// A few windows are planned, which is enough to compare two ways of reading.
    Sampled,
}

impl<D: Directory> RunPlanner<D> {
    /// The work of reading `visits`.
    pub fn price(&self, visits: &[Visit], counts: RowCounts, precision: Precision) -> Work {
        let Some(first) = visits.first() else {
            return Work::default();
        };
        if let Some(wanted) = counts.wanted_by_id
            && counts.ids_are_positions
            && self.reads_by_offset(visits, wanted)
        {
            let row_bytes = length(self.directory.range(0, first.chunk)) as f64
                / f64::from(self.directory.rows(first.chunk));
            let mut work = Work {
                chunks: wanted,
                nanoseconds: ns::CHUNK * wanted,
                ..Work::default()
            };
            work.read(Fetch::even(wanted.ceil(), BLOCK_ROWS * row_bytes));
            return work;
        }

        let (chunks, rows) = (visits.len() as f64, self.rows(visits));
        let is_settled = |visit: &&Visit| visit.pending == 0 && counts.wanted_by_id.is_none();
        let settled = self.rows(visits.iter().filter(is_settled));
        // The rows that pass in the other chunks are taken to fall on them at random.
        let scattered = (counts.passing - settled).max(0.0);
        let unsettled = 1.0 - settled / rows;
        let surviving = 1.0 - unsettled * (-scattered / (chunks * unsettled).max(1.0)).exp();

        let mut tested = [0.0; u64::BITS as usize];
        for visit in visits {
            members(visit.pending).for_each(|conjunct| tested[conjunct] += self.rows([visit]));
        }
        let (per_row, middle) = (ns::CHUNK_COLUMN * chunks / rows, visits[visits.len() / 2]);
        let mut nanoseconds = ns::CHUNK * chunks * surviving;
        for (column, used) in self.columns.iter().enumerate() {
            let cost = self.directory.decode_cost(column, middle.chunk);
            let tested: f64 = members(used.filters).map(|conjunct| tested[conjunct]).sum();
            nanoseconds += tested * (cost.filter_ns + per_row);
            if used.output || used.selects_rows {
                nanoseconds += rows * surviving * (cost.unpack_ns + per_row)
                    + counts.passing * cost.materialize_ns
                    + scattered * ns::GATHER;
            }
        }
        // Of large values, only the pages that have a passing row are fetched.
        let pieces = chunks * self.pages(&[middle]).max(1) as f64;
        let fetched = 1.0 - unsettled * (-scattered / (pieces * unsettled).max(1.0)).exp();
        Work {
            chunks,
            nanoseconds,
            ..self.price_requests(visits, fetched, precision)
        }
    }

    /// The requests for `visits`, if some row passes in a `surviving` share of them.
    fn price_requests(&self, visits: &[Visit], surviving: f64, precision: Precision) -> Work {
        let windows = self.windows(visits, false);
        let planned = match precision {
            Precision::Exact => windows.clone(),
            Precision::Sampled => evenly_spaced(&windows, SAMPLED_WINDOWS),
        };
        let mut rounds = [Fetch::default(); 2];
        for window in &planned {
            for (round, ranges) in rounds.iter_mut().zip(self.rounds(window)) {
                *round += Fetch::of(&self.profile.merging().requests(ranges));
            }
        }
        let weight = |windows: &[&[Visit]]| {
            let visits = windows.iter().copied().flatten();
            visits.map(|visit| f64::from(visit.weight)).sum::<f64>()
        };
        let [early, mut late] =
            rounds.map(|round| round.times(weight(&windows) / weight(&planned)));
        late.bytes *= surviving;
        late.longest = late.longest.min(late.bytes);

        let mut work = Work {
            windows: windows.len() as f64,
            ..Work::default()
        };
        work.read(early);
        work.read(late);
        work
    }

    /// The least and the most that reading `visits` as chunks can fetch, whichever rows pass. The
    /// two are equal if no chunk `may_be_emptied`, or if every window takes one round.
    pub fn limits(&self, visits: &[Visit], may_be_emptied: impl Fn(&Visit) -> bool) -> [Fetch; 2] {
        let (mut least, mut most) = (Fetch::default(), Fetch::default());
        for window in self.windows(visits, false) {
            let [early, mut late] = self.rounds(window);
            if window.iter().any(&may_be_emptied) {
                most += self.most_for_some_of(std::mem::take(&mut late));
                most.requests += self.pages(window) as f64;
            }
            for ranges in [early, late] {
                let fetch = Fetch::of(&self.profile.merging().requests(ranges));
                least += fetch;
                most += fetch;
            }
        }
        [least, most]
    }

    /// The most that reading any of `visits` can fetch, however they fall into windows and rounds.
    pub fn most_for_any_of(&self, visits: &[Visit]) -> Fetch {
        let ranges = self
            .extents
            .iter()
            .flat_map(|(column, _)| self.ranges(*column, visits));
        let round = self.most_for_some_of(ranges.collect());
        Fetch {
            bytes: 2.0 * round.bytes,
            requests: round.requests + self.pages(visits) as f64,
            ..round
        }
    }

    /// Leaving out a range can split a request in two, or move the places where requests end.
    fn most_for_some_of(&self, ranges: Vec<Range<u64>>) -> Fetch {
        Fetch {
            requests: ranges.len() as f64,
            ..Fetch::of(&self.profile.widest_merging().requests(ranges))
        }
    }
}
