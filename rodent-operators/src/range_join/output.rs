//! One partition of a range join: turning the pairs that match into what the type of join gives.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array, new_null_array};
use arrow::compute::take;
use arrow::datatypes::SchemaRef;
use datafusion::common::{JoinSide, JoinType, Result};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::joins::utils::ColumnIndex;
use datafusion::physical_plan::metrics::BaselineMetrics;
use futures::TryStreamExt;
use parking_lot::Mutex;

use super::build::Build;
use super::probe::Probe;
use crate::arrays;

/// The build rows that some partition has matched, and the partitions that have finished.
#[derive(Default)]
pub struct Matched {
    rows: Vec<bool>,
    finished: BTreeSet<usize>,
}

/// What a join gives, and what its partitions share.
pub struct Output {
    pub join_type: JoinType,
    pub schema: SchemaRef,
    pub columns: Vec<ColumnIndex>,
    /// This partition, and how many there are.
    pub partition: usize,
    pub partitions: usize,
    pub batch_rows: usize,
    pub matched: Arc<Mutex<Matched>>,
    pub metrics: BaselineMetrics,
}

pub struct Partition {
    output: Output,
    build: Arc<Build>,
    input: Option<SendableRecordBatchStream>,
    /// The batch in hand, the search for its pairs, and which of its rows have one.
    current: Option<(RecordBatch, Probe, Vec<bool>)>,
    matched: Vec<bool>,
    /// The build rows that are given alone, at the end.
    last: VecDeque<u32>,
}

impl Partition {
    pub fn new(output: Output, build: Arc<Build>, input: SendableRecordBatchStream) -> Self {
        Self {
            output,
            matched: vec![false; build.len()],
            build,
            input: Some(input),
            current: None,
            last: VecDeque::new(),
        }
    }

    pub async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let time = self.output.metrics.elapsed_compute().clone();
        loop {
            if self.current.is_some() {
                let _timer = time.timer();
                match self.advance()? {
                    Some(batch) if batch.num_rows() > 0 => return Ok(Some(batch)),
                    _ => continue,
                }
            }
            let Some(input) = &mut self.input else {
                let rows = self
                    .last
                    .drain(..self.last.len().min(self.output.batch_rows));
                let rows = Some(Vec::from_iter(rows)).filter(|rows| !rows.is_empty());
                return rows.map(|rows| self.gather(Some(rows), None)).transpose();
            };
            let next = input.try_next().await?;
            let _timer = time.timer();
            match next {
                Some(batch) if batch.num_rows() == 0 => {}
                Some(batch) => {
                    let needs_one_match = matches!(
                        self.output.join_type,
                        JoinType::LeftSemi | JoinType::LeftAnti
                    );
                    let is_wanted = |row| !(needs_one_match && self.matched[row as usize]);
                    let probe = Probe::new(&self.build, &batch, is_wanted)?;
                    let matched = vec![false; batch.num_rows()];
                    self.current = Some((batch, probe, matched));
                }
                None => self.finish(),
            }
        }
    }

    /// Does some of the work on the batch in hand.
    fn advance(&mut self) -> Result<Option<RecordBatch>> {
        use JoinType::*;
        let Some((batch, probe, matched)) = &mut self.current else {
            return Ok(None);
        };
        let (batch, join_type) = (batch.clone(), self.output.join_type);
        let Some(pairs) = probe.next_pairs(&self.build, self.output.batch_rows)? else {
            let alone = match join_type {
                RightSemi => Some(rows_that_are(true, matched).collect()),
                Right | Full | RightAnti => Some(rows_that_are(false, matched).collect()),
                _ => None,
            };
            self.current = None;
            return alone
                .map(|rows| self.gather(None, Some((&batch, rows))))
                .transpose();
        };
        if matches!(join_type, Left | Full | LeftSemi | LeftAnti) {
            pairs
                .build
                .iter()
                .for_each(|&row| self.matched[row as usize] = true);
        }
        if matches!(join_type, Right | Full | RightSemi | RightAnti) {
            pairs
                .probe
                .iter()
                .for_each(|&row| matched[row as usize] = true);
        }
        let gives_pairs = matches!(join_type, Inner | Left | Right | Full);
        gives_pairs
            .then(|| self.gather(Some(pairs.build), Some((&batch, pairs.probe))))
            .transpose()
    }

    /// The last partition to finish is the one that knows which build rows have a match.
    fn finish(&mut self) {
        self.input = None;
        let mut all = self.output.matched.lock();
        all.rows.resize(self.matched.len(), false);
        all.rows
            .iter_mut()
            .zip(&self.matched)
            .for_each(|(any, own)| *any |= own);
        all.finished.insert(self.output.partition);
        if all.finished.len() < self.output.partitions {
            return;
        }
        // A nested loop join that spills runs its input a second time.
        all.finished.clear();
        self.last = match self.output.join_type {
            JoinType::LeftSemi => rows_that_are(true, &all.rows).collect(),
            JoinType::Left | JoinType::Full | JoinType::LeftAnti => {
                rows_that_are(false, &all.rows).collect()
            }
            _ => return,
        };
    }

    /// Output from some rows of each side. A side that is not given is null.
    fn gather(
        &self,
        build: Option<Vec<u32>>,
        probe: Option<(&RecordBatch, Vec<u32>)>,
    ) -> Result<RecordBatch> {
        let build = build.map(|rows| (&self.build.rows, UInt32Array::from(rows)));
        let probe = probe.map(|(batch, rows)| (batch, UInt32Array::from(rows)));
        let rows = build
            .as_ref()
            .or(probe.as_ref())
            .map_or(0, |(_, rows)| rows.len());
        let Output {
            schema,
            columns,
            metrics,
            ..
        } = &self.output;
        let columns = columns.iter().zip(schema.fields()).map(|(origin, field)| {
            Ok(
                match if origin.side == JoinSide::Left {
                    &build
                } else {
                    &probe
                } {
                    Some((batch, rows)) => take(batch.column(origin.index), rows, None)?,
                    None => new_null_array(field.data_type(), rows),
                },
            )
        });
        metrics.record_output(rows);
        arrays::batch(schema, columns.collect::<Result<_>>()?, rows)
    }
}

fn rows_that_are(wanted: bool, matched: &[bool]) -> impl Iterator<Item = u32> {
    let rows = matched.iter().zip(0..);
    rows.filter_map(move |(&is_matched, row)| (is_matched == wanted).then_some(row))
}
