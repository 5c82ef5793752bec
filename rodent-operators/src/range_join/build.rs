//! The small side of a range join, in memory, with bounds on its rows and on groups of them.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::compute::{sort_to_indices, take_record_batch};
use datafusion::common::Result;
use datafusion::common::utils::normalize_float_zero;
use datafusion::execution::memory_pool::MemoryReservation;
use rodent_bounds::Bounds;

use super::condition::Condition;
use crate::expression::evaluate;
use crate::plan::Expr;

/// The most groups that the rows are divided into.
const GROUPS: usize = 256;

pub struct Build {
    pub condition: Arc<Condition>,
    pub rows: RecordBatch,
    /// The condition's columns.
    pub arrays: Vec<ArrayRef>,
    /// Each row's low and high end of the condition's band, where it has them.
    pub ends: [Option<ArrayRef>; 2],
    row_bounds: Vec<Bounds>,
    pub group_bounds: Vec<Bounds>,
    group_rows: usize,
    _reservation: MemoryReservation,
}

/// A build row that may match a batch, and whether it matches every row of it.
pub type Candidate = (u32, bool);

/// An expression's values as comparisons see them, with one zero. Returns `None` if it fails, as it
/// may for a row that the rest of the condition rules out.
pub fn comparable(expr: &Expr, batch: &RecordBatch) -> Option<ArrayRef> {
    Some(normalize_float_zero(&evaluate(expr, batch).ok()?))
}

impl Build {
    pub fn new(
        mut rows: RecordBatch,
        condition: Arc<Condition>,
        reservation: MemoryReservation,
    ) -> Result<Self> {
        let count = rows.num_rows();
        let ends = |rows: &RecordBatch| match &condition.band {
            Some(band) => [&band.low, &band.high].map(|end| comparable(end.as_ref()?, rows)),
            None => [None, None],
        };
        // Rows that are near each other make groups with tight bounds.
        if let Some(end) = ends(&rows)
            .iter()
            .flatten()
            .next()
            .filter(|_| count > GROUPS)
        {
            rows = take_record_batch(&rows, &sort_to_indices(end, None, None)?)?;
        }
        let (arrays, ends) = (condition.build_arrays(&rows), ends(&rows));
        let row_bounds: Vec<_> = arrays.iter().map(Bounds::of_rows).collect();
        let group_rows = count.div_ceil(GROUPS).max(1);
        let merged = |bounds: &Bounds| match group_rows {
            1 => bounds.clone(),
            _ => bounds.merged(group_rows),
        };
        Ok(Self {
            condition,
            rows,
            arrays,
            ends,
            group_bounds: row_bounds.iter().map(merged).collect(),
            row_bounds,
            group_rows,
            _reservation: reservation,
        })
    }

    pub fn len(&self) -> usize {
        self.rows.num_rows()
    }

    pub fn groups(&self) -> u32 {
        self.len().div_ceil(self.group_rows) as u32
    }

    /// The rows that may match a batch of the condition's probe columns, judging by its bounds.
    pub fn candidates(&self, probe: &RecordBatch) -> Vec<Candidate> {
        let mut rows: Vec<_> = (0..self.groups()).map(|group| (group, 0)).collect();
        let of_batch = |column| match self.condition.is_bounded() {
            true => Bounds::of_blocks(column, probe.num_rows()),
            false => Bounds::unknown(1),
        };
        let probe: Vec<_> = probe.columns().iter().map(of_batch).collect();
        if self.group_rows > 1 {
            let groups = self.condition.test_zones(&self.group_bounds, &probe, &rows);
            let members = |group: usize| {
                group * self.group_rows..self.len().min((group + 1) * self.group_rows)
            };
            let possible = groups.may_be_true();
            rows = possible
                .set_indices()
                .flat_map(members)
                .map(|row| (row as u32, 0))
                .collect();
        }
        let verdicts = self.condition.test_zones(&self.row_bounds, &probe, &rows);
        let (possible, certain) = (verdicts.may_be_true(), verdicts.is_all_true());
        possible
            .set_indices()
            .map(|at| (rows[at].0, certain.value(at)))
            .collect()
    }
}
