//! One partition of a join: turning the pairs that match into what the type of join gives.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, DictionaryArray, RecordBatch, UInt32Array, new_null_array};
use arrow::compute::take;
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::JoinType::{self, *};
use datafusion::common::{JoinSide, Result};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::joins::utils::ColumnIndex;
use datafusion::physical_plan::metrics::BaselineMetrics;
use futures::TryStreamExt;
use parking_lot::Mutex;

use super::method::{BuildSide, Prober};
use crate::arrays::{self, counts_up};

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
    build: Arc<dyn BuildSide>,
    prober: Box<dyn Prober>,
    input: Option<SendableRecordBatchStream>,
    current: Option<RecordBatch>,
    /// Which rows of each side have a match. Empty if the type of join does not care.
    build_matched: Vec<bool>,
    probe_matched: Vec<bool>,
    /// The build rows that are given alone, at the end.
    last: VecDeque<u32>,
}

impl Partition {
    pub fn new(
        output: Output,
        build: Arc<dyn BuildSide>,
        input: SendableRecordBatchStream,
    ) -> Self {
        let cares = matches!(output.join_type, Left | Full | LeftSemi | LeftAnti);
        Self {
            output,
            build_matched: vec![false; if cares { build.rows().num_rows() } else { 0 }],
            probe_matched: Vec::new(),
            prober: Arc::clone(&build).prober(),
            build,
            input: Some(input),
            current: None,
            last: VecDeque::new(),
        }
    }

    pub async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let time = self.output.metrics.elapsed_compute().clone();
        loop {
            if let Some(batch) = self.current.clone() {
                let _timer = time.timer();
                match self.advance(&batch)? {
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
                Some(batch) => self.start(batch)?,
                None => self.finish(),
            }
        }
    }

    fn start(&mut self, batch: RecordBatch) -> Result<()> {
        let needs_one_match = matches!(self.output.join_type, LeftSemi | LeftAnti);
        let is_wanted = |row| !(needs_one_match && self.build_matched[row as usize]);
        self.prober.start(&batch, &is_wanted)?;
        if matches!(self.output.join_type, Right | Full | RightSemi | RightAnti) {
            self.probe_matched = vec![false; batch.num_rows()];
        }
        self.current = Some(batch);
        Ok(())
    }

    /// Does some of the work on the batch in hand.
    fn advance(&mut self, batch: &RecordBatch) -> Result<Option<RecordBatch>> {
        let join_type = self.output.join_type;
        let Some(pairs) = self.prober.next_pairs(self.output.batch_rows)? else {
            self.current = None;
            let alone = rows_that_are(join_type == RightSemi, &self.probe_matched);
            let alone = Some(alone).filter(|rows| !rows.is_empty());
            return alone
                .map(|rows| self.gather(None, Some((batch, rows))))
                .transpose();
        };
        for (matched, rows) in [
            (&mut self.build_matched, &pairs.build),
            (&mut self.probe_matched, &pairs.probe),
        ] {
            if !matched.is_empty() {
                rows.iter().for_each(|&row| matched[row as usize] = true);
            }
        }
        let gives_pairs =
            matches!(join_type, Inner | Left | Right | Full) && !pairs.build.is_empty();
        gives_pairs
            .then(|| self.gather(Some(pairs.build), Some((batch, pairs.probe))))
            .transpose()
    }

    /// The last partition to finish is the one that knows which build rows have a match.
    fn finish(&mut self) {
        self.input = None;
        let mut all = self.output.matched.lock();
        all.rows.resize(self.build_matched.len(), false);
        all.rows
            .iter_mut()
            .zip(&self.build_matched)
            .for_each(|(any, own)| *any |= own);
        all.finished.insert(self.output.partition);
        if all.finished.len() == self.output.partitions {
            // A nested loop join that spills runs its input a second time.
            all.finished.clear();
            self.last = rows_that_are(self.output.join_type == LeftSemi, &all.rows).into();
        }
    }

    /// Output from some rows of each side. A side that is not given is null.
    fn gather(
        &self,
        build: Option<Vec<u32>>,
        probe: Option<(&RecordBatch, Vec<u32>)>,
    ) -> Result<RecordBatch> {
        let build = build.map(UInt32Array::from);
        let probe = probe.map(|(batch, rows)| {
            let is_whole = rows.len() == batch.num_rows() && counts_up(&rows);
            (batch, UInt32Array::from(rows), is_whole)
        });
        let rows = build
            .as_ref()
            .or(probe.as_ref().map(|(_, rows, _)| rows))
            .map_or(0, UInt32Array::len);
        let Output {
            schema,
            columns,
            metrics,
            ..
        } = &self.output;
        let columns = columns.iter().zip(schema.fields()).map(|(origin, field)| {
            match (origin.side, &build, &probe) {
                (JoinSide::Left, Some(rows), _) => of_build(
                    self.build.rows().column(origin.index),
                    rows,
                    field.data_type(),
                ),
                (JoinSide::Right, _, Some((batch, rows, is_whole))) => {
                    let rows = Some(rows).filter(|_| !is_whole);
                    of_probe(batch.column(origin.index), rows, field.data_type())
                }
                _ => Ok(new_null_array(field.data_type(), rows)),
            }
        });
        metrics.record_output(rows);
        arrays::batch(schema, columns.collect::<Result<_>>()?, rows)
    }
}

/// If a dictionary is wanted, the rows' numbers are its keys, and no value is copied.
fn of_build(values: &ArrayRef, rows: &UInt32Array, wanted: &DataType) -> Result<ArrayRef> {
    Ok(match values.data_type() == wanted {
        true => take(values, rows, None)?,
        false => Arc::new(DictionaryArray::try_new(rows.clone(), Arc::clone(values))?),
    })
}

/// Unpacks a dictionary that was asked for only for the sake of the join's own keys.
fn of_probe(values: &ArrayRef, rows: Option<&UInt32Array>, wanted: &DataType) -> Result<ArrayRef> {
    let chosen = rows.map_or(Ok(Arc::clone(values)), |rows| take(values, rows, None))?;
    match chosen
        .as_any_dictionary_opt()
        .filter(|_| chosen.data_type() != wanted)
    {
        Some(dictionary) => Ok(take(dictionary.values(), dictionary.keys(), None)?),
        None => Ok(chosen),
    }
}

fn rows_that_are(wanted: bool, matched: &[bool]) -> Vec<u32> {
    let rows = matched.iter().zip(0..);
    rows.filter_map(|(&is_matched, row)| (is_matched == wanted).then_some(row))
        .collect()
}
