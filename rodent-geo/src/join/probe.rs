//! One partition of a spatial join: from batches of the probe side to batches of the result.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, RecordBatch, RecordBatchOptions, UInt32Array,
    new_null_array,
};
use arrow::compute::{filter, take};
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::{JoinSide, JoinType, Result};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::joins::utils::ColumnIndex;
use datafusion::physical_plan::metrics::{BaselineMetrics, RecordOutput};
use futures::TryStreamExt;

use super::build::BuildSide;
use super::condition::{Condition, geometries};
use super::search::{Search, Wanted};

/// The most bytes of the build side's geometries that one batch repeats. A zone of a megabyte may be
/// paired with every row of a batch.
const MAX_REPEATED_BYTES: usize = 8 << 20;

/// What a join gives.
pub struct Output {
    pub join_type: JoinType,
    pub schema: SchemaRef,
    /// Where each column comes from.
    pub origins: Vec<ColumnIndex>,
    pub batch_rows: usize,
}

pub struct Probe {
    build: Arc<BuildSide>,
    condition: Arc<Condition>,
    output: Output,
    metrics: BaselineMetrics,
    /// `None` once it has ended.
    input: Option<SendableRecordBatchStream>,
    current: Option<Current>,
    /// The next of the build side's rows to give alone, if that falls to this partition.
    next_build_row: Option<usize>,
}

/// A batch of the probe side that is being joined.
struct Current {
    rows: RecordBatch,
    search: Search,
    /// Pairs that the search has found, and that have not been given yet.
    pending: (UInt32Array, UInt32Array),
    is_matched: Vec<bool>,
}

impl Probe {
    pub fn new(
        build: Arc<BuildSide>,
        condition: Arc<Condition>,
        output: Output,
        input: SendableRecordBatchStream,
        metrics: BaselineMetrics,
    ) -> Self {
        Self {
            build,
            condition,
            output,
            metrics,
            input: Some(input),
            current: None,
            next_build_row: None,
        }
    }

    pub async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let time = self.metrics.elapsed_compute().clone();
        loop {
            let result = if let Some(current) = self.current.take() {
                let _timer = time.timer();
                self.step(current)?
            } else if let Some(input) = &mut self.input {
                let rows = input.try_next().await?;
                let _timer = time.timer();
                self.start(rows)?;
                None
            } else {
                match self
                    .next_build_row
                    .filter(|&row| row < self.build.rows.num_rows())
                {
                    Some(row) => self.build_rows_alone(row)?,
                    None => return Ok(None),
                }
            };
            if let Some(batch) = result.filter(|batch| batch.num_rows() > 0) {
                return Ok(Some(batch.record_output(&self.metrics)));
            }
        }
    }

    fn start(&mut self, rows: Option<RecordBatch>) -> Result<()> {
        use JoinType::{LeftAnti, LeftMark, LeftSemi, RightAnti, RightMark, RightSemi};
        let Some(rows) = rows else {
            self.input = None;
            let is_last = self.build.finish_probe();
            self.next_build_row =
                (is_last && self.gives_alone(JoinSide::Left).is_some()).then_some(0);
            return Ok(());
        };
        let wanted = match self.output.join_type {
            _ if self.condition.residual.is_some() => Wanted::All,
            LeftSemi | LeftAnti | LeftMark => Wanted::OneForEachBuildRow,
            RightSemi | RightAnti | RightMark => Wanted::OneForEachProbeRow,
            _ => Wanted::All,
        };
        let geometries = geometries(&self.condition.probe, &rows)?;
        self.current = Some(Current {
            search: Search::new(self.condition.predicate, wanted, geometries)?,
            pending: (UInt32Array::new_null(0), UInt32Array::new_null(0)),
            is_matched: vec![false; rows.num_rows()],
            rows,
        });
        Ok(())
    }

    /// Does the next piece of work on a batch, and keeps the batch if there is more.
    fn step(&mut self, mut current: Current) -> Result<Option<RecordBatch>> {
        let result = if !current.pending.0.is_empty() {
            self.pairs(&mut current)?
        } else if !current.search.is_done() {
            let pairs = current
                .search
                .advance(&self.build, self.output.batch_rows)?;
            current.pending = (pairs.build.into(), pairs.probe.into());
            None
        } else {
            let is_matched = current.is_matched.iter().copied();
            return self.alone(JoinSide::Right, &current.rows, (0..).zip(is_matched));
        };
        self.current = Some(current);
        Ok(result)
    }

    fn pairs(&self, current: &mut Current) -> Result<Option<RecordBatch>> {
        let (build, probe) = &current.pending;
        let count = self.pairs_that_fit(build.values());
        let rest = |rows: &UInt32Array| rows.slice(count, rows.len() - count);
        let (mut left, mut right) = (build.slice(0, count), probe.slice(0, count));
        current.pending = (rest(build), rest(probe));

        let gather = |schema, origins, left: &UInt32Array, right: &UInt32Array| {
            batch(schema, origins, left.len(), |origin, _| match origin.side {
                JoinSide::Left => Ok(take(self.build.rows.column(origin.index), left, None)?),
                _ => Ok(take(current.rows.column(origin.index), right, None)?),
            })
        };
        if let Some(residual) = &self.condition.residual {
            let pairs = gather(residual.schema(), residual.column_indices(), &left, &right)?;
            let passes = residual.expression().evaluate(&pairs)?.into_array(count)?;
            let passes = arrow::compute::cast(&passes, &DataType::Boolean)?;
            left = filter(&left, passes.as_boolean())?.as_primitive().clone();
            right = filter(&right, passes.as_boolean())?.as_primitive().clone();
        }
        if self.output.join_type != JoinType::Inner {
            left.values()
                .iter()
                .for_each(|&row| self.build.set_matched(row));
            right
                .values()
                .iter()
                .for_each(|&row| current.is_matched[row as usize] = true);
        }
        let gives_pairs =
            self.output.join_type == JoinType::Inner || self.output.join_type.is_outer();
        gives_pairs
            .then(|| gather(&self.output.schema, &self.output.origins, &left, &right))
            .transpose()
    }

    /// How many of the pairs with these rows of the build side make one batch.
    fn pairs_that_fit(&self, rows: &[u32]) -> usize {
        let rows = &rows[..rows.len().min(self.output.batch_rows)];
        let tested = self
            .condition
            .residual
            .iter()
            .flat_map(|rest| rest.column_indices());
        // Taking from a view copies no bytes.
        let is_copied = |origin: &ColumnIndex| {
            origin.side == JoinSide::Left
                && matches!(
                    self.build.rows.column(origin.index).data_type(),
                    DataType::Binary | DataType::LargeBinary
                )
        };
        if !self.output.origins.iter().chain(tested).any(is_copied) {
            return rows.len();
        }
        let mut bytes = 0;
        let fitting = rows.iter().take_while(|&&row| {
            bytes += self.build.wkb(row).len();
            bytes <= MAX_REPEATED_BYTES
        });
        fitting.count().max(1)
    }

    fn build_rows_alone(&mut self, start: usize) -> Result<Option<RecordBatch>> {
        let end = self
            .build
            .rows
            .num_rows()
            .min(start + self.output.batch_rows);
        self.next_build_row = Some(end);
        let rows = (start as u32..end as u32).map(|row| (row, self.build.is_matched(row)));
        self.alone(JoinSide::Left, &self.build.rows, rows)
    }

    /// If the join gives rows of this side without a partner: whether it does so for one that has a
    /// match, and for one that has none.
    fn gives_alone(&self, side: JoinSide) -> Option<(bool, bool)> {
        use JoinType::*;
        match (side, self.output.join_type) {
            (JoinSide::Left, Left | Full | LeftAnti)
            | (JoinSide::Right, Right | Full | RightAnti) => Some((false, true)),
            (JoinSide::Left, LeftSemi) | (JoinSide::Right, RightSemi) => Some((true, false)),
            (JoinSide::Left, LeftMark) | (JoinSide::Right, RightMark) => Some((true, true)),
            _ => None,
        }
    }

    /// Those of one side's rows that are given without a partner. Each comes with whether it matched.
    fn alone(
        &self,
        side: JoinSide,
        source: &RecordBatch,
        rows: impl Iterator<Item = (u32, bool)>,
    ) -> Result<Option<RecordBatch>> {
        let Some((if_matched, if_not)) = self.gives_alone(side) else {
            return Ok(None);
        };
        let given = rows.filter(|&(_, is_matched)| if is_matched { if_matched } else { if_not });
        let (rows, marks): (Vec<_>, Vec<_>) = given.unzip();
        let (rows, marks) = (UInt32Array::from(rows), BooleanArray::from(marks));
        let column = |origin: &ColumnIndex, data_type: &DataType| match origin.side {
            JoinSide::None => Ok(Arc::new(marks.clone()) as ArrayRef),
            from if from == side => Ok(take(source.column(origin.index), &rows, None)?),
            _ => Ok(new_null_array(data_type, rows.len())),
        };
        batch(
            &self.output.schema,
            &self.output.origins,
            rows.len(),
            column,
        )
        .map(Some)
    }
}

fn batch(
    schema: &SchemaRef,
    origins: &[ColumnIndex],
    rows: usize,
    column: impl Fn(&ColumnIndex, &DataType) -> Result<ArrayRef>,
) -> Result<RecordBatch> {
    let columns = origins.iter().zip(schema.fields());
    let columns = columns.map(|(origin, field)| column(origin, field.data_type()));
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(
        Arc::clone(schema),
        columns.collect::<Result<_>>()?,
        &options,
    )?)
}
