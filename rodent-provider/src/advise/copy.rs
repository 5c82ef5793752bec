//! One mirror or index as the table would store it, and the work of a scan of it.

use std::ops::Range;

use rodent_algebra::{Group, Orientation};

use super::arrangement::Arrangement;
use super::question::Ask;
use super::reach::Reach;
use super::sample::Sample;
use crate::cost::{Coding, Fetch, Pass, Profile, Toll, Work};

/// A stretch of a column is asked for in ranges of at most this size, to be merged as chunks are.
const RANGE_BYTES: f64 = (512 << 10) as f64;

pub struct Column {
    pub attribute: usize,
    bytes: f64,
    toll: Toll,
}

/// Columns that lie together: one of a column-major group, or all of any other.
struct Strip {
    columns: Vec<Column>,
    row_major: bool,
}

#[derive(Default)]
pub struct StoredCopy {
    strips: Vec<Strip>,
    /// The bytes of each row besides its columns: its id, and its share of any Bloom filters.
    pub overhead: f64,
}

impl Column {
    pub fn new(
        sample: &Sample,
        arrangement: &Arrangement,
        attribute: usize,
        coding: Coding,
    ) -> Self {
        let described = &sample.attributes[attribute];
        let bytes = match coding {
            Coding::RowMajor => described.size.plain,
            Coding::Light => arrangement.bytes(sample, attribute),
            Coding::Serial | Coding::Block => {
                arrangement.bytes(sample, attribute) * described.size.dense
            }
        };
        Self {
            attribute,
            bytes,
            toll: Toll::new(&described.data_type, coding, bytes),
        }
    }
}

impl Strip {
    fn bytes(&self) -> f64 {
        self.columns.iter().map(|column| column.bytes).sum()
    }
}

impl StoredCopy {
    /// Adds a group of a plan whose columns are the sample's `attributes`.
    pub fn add_group(
        &mut self,
        sample: &Sample,
        arrangement: &Arrangement,
        group: &Group,
        attributes: &[usize],
    ) {
        let columns = group.columns().iter().map(|stored| {
            Column::new(
                sample,
                arrangement,
                attributes[stored.column()],
                Coding::of(group, stored),
            )
        });
        match group.orientation() {
            Orientation::Columns => columns.for_each(|column| self.add_strip(vec![column])),
            other => self.strips.push(Strip {
                columns: columns.collect(),
                row_major: other == Orientation::Rows,
            }),
        }
    }

    pub fn add_strip(&mut self, columns: Vec<Column>) {
        self.strips.push(Strip {
            columns,
            row_major: false,
        });
    }

    pub fn columns(&self) -> impl Iterator<Item = &Column> {
        self.strips.iter().flat_map(|strip| &strip.columns)
    }

    pub fn row_bytes(&self) -> f64 {
        self.strips.iter().map(Strip::bytes).sum::<f64>() + self.overhead
    }

    /// The bytes of a row, if those that `ask` needs can be fetched by offset.
    pub fn pickable(&self, ask: &Ask) -> Option<f64> {
        let holds = |strip: &&Strip| {
            strip.row_major
                && ask
                    .needs()
                    .all(|at| strip.columns.iter().any(|column| column.attribute == at))
        };
        self.strips.iter().find(holds).map(Strip::bytes)
    }

    /// The work of reading `reach` for `ask`, if `passing` rows of the table's `rows` pass. `None` if
    /// a column is missing.
    pub fn work(
        &self,
        profile: &Profile,
        ask: &Ask,
        reach: &Reach,
        passing: f64,
        rows: f64,
    ) -> Option<Work> {
        let find = |at: usize| self.columns().find(|column| column.attribute == at);
        let mut pass = Pass::new(
            reach.chunks,
            reach.rows,
            reach.whole,
            (passing - reach.summed).clamp(0.0, reach.rows),
        );
        let mut filtered = Vec::new();
        for (condition, &pending) in ask.conditions.iter().zip(&reach.pending) {
            for &at in &condition.inputs {
                let column = find(at)?;
                if pending > 0.0 {
                    pass.filter(column.toll, pending);
                    filtered.push((at, pending / reach.rows));
                }
            }
        }
        for &at in &ask.output {
            pass.give(find(at)?.toll);
        }
        let given = |at: usize| ask.output.contains(&at);
        let filters = |at: usize| {
            filtered
                .iter()
                .filter(|(other, _)| *other == at)
                .map(|(_, share)| *share)
                .reduce(f64::max)
        };
        // The columns of a row-major strip come with the first that is asked for.
        let early = |strip: &Strip, at: usize| match strip.row_major {
            true => strip
                .columns
                .iter()
                .any(|column| filters(column.attribute).is_some())
                .then_some(1.0),
            false => filters(at).map(|share| if given(at) { 1.0 } else { share }),
        };
        let late =
            |strip: &Strip, at: usize| (given(at) && early(strip, at).is_none()).then_some(1.0);
        let columns = self
            .columns()
            .filter(|column| given(column.attribute) || filters(column.attribute).is_some())
            .count();
        Some(pass.finish(
            profile,
            columns,
            self.fetch(profile, reach, rows, early),
            self.fetch(profile, reach, rows, late),
        ))
    }

    /// The requests for the share of `reach` that is `wanted` of each column.
    fn fetch(
        &self,
        profile: &Profile,
        reach: &Reach,
        rows: f64,
        wanted: impl Fn(&Strip, usize) -> Option<f64>,
    ) -> Fetch {
        let (mut fetch, mut ranges, mut end) = (Fetch::default(), Vec::new(), 0.0);
        for strip in self.strips.iter().filter(|_| reach.chunks > 0.0) {
            let (offset, bytes) = (end, strip.bytes());
            end += bytes * rows;
            let shares: Vec<_> = strip
                .columns
                .iter()
                .map(|column| wanted(strip, column.attribute))
                .collect();
            let Some(share) = shares.iter().flatten().copied().reduce(f64::max) else {
                continue;
            };
            let unwanted: f64 = strip
                .columns
                .iter()
                .zip(&shares)
                .filter(|(_, share)| share.is_none())
                .map(|(column, _)| column.bytes)
                .sum();
            let (chunk_rows, gap) = (
                reach.rows / reach.chunks,
                (unwanted * reach.rows / reach.chunks) as u64,
            );
            if strip.row_major
                || profile
                    .merging()
                    .requests(vec![0..1, 1 + gap..2 + gap])
                    .len()
                    == 1
            {
                for stretch in &reach.stretches {
                    let start = offset + stretch.start * bytes;
                    ranges.extend(split(
                        start..start + (stretch.end - stretch.start) * bytes * share,
                    ));
                }
            } else {
                // The unwanted columns of each chunk part the wanted ones.
                let runs = shares
                    .split(Option::is_none)
                    .filter(|run| !run.is_empty())
                    .count() as f64;
                fetch += Fetch::even(
                    runs * share * reach.chunks,
                    (bytes - unwanted) * chunk_rows / runs,
                );
            }
        }
        fetch += Fetch::of(&profile.merging().requests(ranges));
        fetch
    }
}

fn split(bytes: Range<f64>) -> impl Iterator<Item = Range<u64>> {
    let (start, end) = (bytes.start as u64, bytes.end.ceil() as u64);
    // A read of terabytes is priced by its bytes, whatever its ranges.
    let step = RANGE_BYTES.max((bytes.end - bytes.start) / 256.0) as u64;
    (start..end)
        .step_by(step as usize)
        .map(move |start| start..end.min(start + step))
}
