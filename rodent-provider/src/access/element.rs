//! Rows by position or by an array's coordinates.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array};
use arrow::compute::{concat, concat_batches, partition, sort};
use arrow::datatypes::UInt64Type;
use datafusion::common::{Result, ScalarValue, exec_err, plan_err};
use datafusion::logical_expr::{ident, lit};
use futures::TryStreamExt;
use roaring::RoaringBitmap;
use rodent_format::ColumnId;
use rodent_format::fields::convert;
use rodent_format::storage::Reads;

use super::Reader;
use crate::batch::take_rows;
use crate::columns::{ADDRESS, ADDRESS_FIELD, Columns};
use crate::error::Lift;
use crate::expression;
use crate::scan::{Goal, Plan, Scan, SegmentRows};

impl Reader {
    /// One row, or `None` if there is none at `index`.
    ///
    /// An index of one number is a position. If the table is an array, an index may instead have a
    /// number for each dimension, in the layout's order, which counts the distinct values of that
    /// dimension in ascending order from 0.
    ///
    /// # Errors
    /// If a field is unknown, the index has the wrong rank, or a file cannot be read.
    pub async fn get_element(&self, fields: &[&str], index: &[u64]) -> Result<Option<RecordBatch>> {
        let output = self.fields(fields)?;
        let wide = output.with([(ADDRESS, &*ADDRESS_FIELD)]);
        self.element(&wide, index)
            .await?
            .map(|row| output.pick(&wide, &row))
            .transpose()
    }

    /// The rows at `positions`, in that order. Row-major rows are fetched by offset; otherwise only
    /// the chunks that hold them are read.
    ///
    /// # Errors
    /// If a field is unknown, a position is past the end, or a file cannot be read.
    pub async fn take(&self, fields: &[&str], positions: &[u64]) -> Result<RecordBatch> {
        self.take_columns(&self.fields(fields)?, positions).await
    }

    pub(super) async fn element(
        &self,
        output: &Columns,
        index: &[u64],
    ) -> Result<Option<RecordBatch>> {
        match *index {
            [position] if position >= self.rows() => Ok(None),
            [position] => self.take_columns(output, &[position]).await.map(Some),
            _ => self.at_coordinates(output, index).await,
        }
    }

    pub(super) async fn take_columns(
        &self,
        output: &Columns,
        positions: &[u64],
    ) -> Result<RecordBatch> {
        let mut ascending = positions.to_vec();
        ascending.sort_unstable();
        ascending.dedup();
        let wanted = self.locate(&ascending).await?;
        let found: Vec<_> = Scan::unfiltered(self.table.store(), output)?
            .stored(wanted)
            .try_collect()
            .await?;
        let found = concat_batches(output.schema(), &found)?;
        let places = positions
            .iter()
            .map(|position| ascending.partition_point(|other| other < position) as u32);
        take_rows(&found, &UInt32Array::from_iter_values(places))
    }

    /// The segments and row ids of ascending positions.
    pub(crate) async fn locate(&self, mut positions: &[u64]) -> Result<Vec<SegmentRows>> {
        let (mut wanted, mut first) = (Vec::new(), 0);
        for (segment, ordinal) in self.table.known().segments().zip(0..) {
            let (here, end) = (positions, first + u64::from(segment.rows()));
            let count = here.partition_point(|&position| position < end);
            if count > 0 {
                let deletes = self
                    .table
                    .store()
                    .files()
                    .deletes(segment, &Reads::default())
                    .await
                    .lift()?;
                let live = deletes.map(|deletes| {
                    (0..segment.stored_rows()).collect::<RoaringBitmap>() - &*deletes
                });
                let id = |&position: &u64| {
                    live.as_ref()
                        .map_or(Some((position - first) as u32), |live| {
                            live.select((position - first) as u32)
                        })
                };
                wanted.push((
                    ordinal,
                    Arc::clone(segment),
                    Some(Arc::new(here[..count].iter().filter_map(id).collect())),
                ));
            }
            (positions, first) = (&here[count..], end);
        }
        match positions.first() {
            Some(position) => {
                exec_err!("position {position} is past the end: the table has {first} rows")
            }
            None => Ok(wanted),
        }
    }

    /// The position of the row with this address.
    pub(super) async fn position_of(&self, address: u64) -> Result<u64> {
        let (ordinal, id) = ((address >> 32) as usize, address as u32);
        let segments: Vec<_> = self.table.known().segments().take(ordinal + 1).collect();
        let deletes = self
            .table
            .store()
            .files()
            .deletes(segments[ordinal], &Reads::default())
            .await
            .lift()?;
        let before: u64 = segments[..ordinal]
            .iter()
            .map(|segment| u64::from(segment.rows()))
            .sum();
        Ok(before + u64::from(id) - deletes.map_or(0, |deletes| deletes.rank(id)))
    }

    async fn at_coordinates(&self, output: &Columns, index: &[u64]) -> Result<Option<RecordBatch>> {
        let Some(coordinates) = self.coordinates(index).await? else {
            return Ok(None);
        };
        let columns = self.table.columns();
        let dimensions = columns.retain(|id| coordinates.iter().any(|(other, _)| *other == id));
        let wide = output.with(dimensions.iter());
        let mut found = self
            .plan_cell(Goal::Cheapest, wide.clone(), &coordinates)
            .await?
            .read();
        while let Some(rows) = found.try_next().await? {
            // SQL holds -0.0 equal to 0.0, and an axis does not.
            let is_exact = |&row: &usize| {
                let value =
                    |id| ScalarValue::try_from_array(rows.column(wide.position(id)?), row).ok();
                coordinates
                    .iter()
                    .all(|(id, wanted)| value(*id).as_ref() == Some(wanted))
            };
            if let Some(row) = (0..rows.num_rows()).find(is_exact) {
                return output.pick(&wide, &rows.slice(row, 1)).map(Some);
            }
        }
        Ok(None)
    }

    /// Plans a scan for the cell at `coordinates`.
    pub(super) async fn plan_cell(
        &self,
        goal: Goal,
        output: Columns,
        coordinates: &[(ColumnId, ScalarValue)],
    ) -> Result<Plan> {
        let columns = self.table.columns();
        let equals = |(id, value): &(ColumnId, ScalarValue)| {
            let name = columns.schema().field(columns.position(*id)?).name();
            Some(expression::physical(
                &self.state,
                ident(name).eq(lit(value.clone())),
                columns,
            ))
        };
        let predicates = coordinates
            .iter()
            .filter_map(equals)
            .collect::<Result<Vec<_>>>()?;
        let (scan, snapshot, stored) = self
            .table
            .prepare(&*self.state, output, &predicates)
            .await?;
        scan.plan(goal, snapshot, &stored, None).await
    }

    /// The value of each dimension at an index, or `None` if it is past the end of one.
    pub(crate) async fn coordinates(
        &self,
        index: &[u64],
    ) -> Result<Option<Vec<(ColumnId, ScalarValue)>>> {
        let (files, reads) = (self.table.store().files(), Reads::default());
        let mut axes: Vec<(ColumnId, Vec<ArrayRef>)> = Vec::new();
        for segment in self.table.known().segments() {
            let file = files.open(segment, &reads).await.lift()?;
            let has_rank = |run: &&rodent_format::segment::Run| {
                run.tiling()
                    .is_some_and(|tiling| tiling.dimensions().len() == index.len())
            };
            let mut arrays = file
                .mirrors()
                .iter()
                .map(|mirror| mirror.runs().iter().filter(has_rank).collect::<Vec<_>>());
            let Some(runs) = arrays.find(|runs| !runs.is_empty()) else {
                return plan_err!(
                    "an index of {} numbers needs an array of that rank, and `{}` is none",
                    index.len(),
                    self.table.known().rendering(segment).layout()
                );
            };
            for run in runs {
                let dimensions = run.tiling().map_or(&[][..], |tiling| tiling.dimensions());
                let columns: Vec<_> = dimensions.iter().filter_map(|&id| run.column(id)).collect();
                file.load(
                    columns.iter().map(|&column| (run, column)).collect(),
                    &reads,
                )
                .await
                .lift()?;
                if axes.is_empty() {
                    axes = dimensions.iter().map(|&id| (id, Vec::new())).collect();
                }
                for column in columns {
                    match axes.iter_mut().find(|(id, _)| {
                        *id == column.id() && self.table.columns().position(*id).is_some()
                    }) {
                        Some((id, parts)) => {
                            // The dimension may have been widened since this segment was written.
                            let now = self.table.known().definition().stored_type(*id);
                            let axis = column.directory().axis().zip(now);
                            parts.extend(
                                axis.map(|(axis, now)| convert(axis, now))
                                    .transpose()
                                    .lift()?,
                            );
                        }
                        None => {
                            return plan_err!(
                                "the table's segments are not all arrays over the same columns of the table"
                            );
                        }
                    }
                }
            }
        }
        let value = |((id, parts), &rank): ((ColumnId, Vec<ArrayRef>), &u64)| {
            Ok(nth_distinct(&parts, rank as usize)?.map(|value| (id, value)))
        };
        let values = axes
            .into_iter()
            .zip(index)
            .map(value)
            .collect::<Result<Option<Vec<_>>>>()?;
        Ok(values.filter(|values| !values.is_empty()))
    }
}

/// The value of rank `rank` among those of some axes, each ascending and distinct.
fn nth_distinct(axes: &[ArrayRef], rank: usize) -> Result<Option<ScalarValue>> {
    let (values, at) = match axes {
        [only] => (
            Arc::clone(only),
            Some(rank).filter(|&rank| rank < only.len()),
        ),
        _ => {
            let all = sort(
                &concat(&axes.iter().map(AsRef::as_ref).collect::<Vec<_>>())?,
                None,
            )?;
            let at = partition(std::slice::from_ref(&all))?
                .ranges()
                .get(rank)
                .map(|same| same.start);
            (all, at)
        }
    };
    at.map(|at| ScalarValue::try_from_array(&values, at))
        .transpose()
}

/// The address of a row that has that column.
pub(super) fn address_of(columns: &Columns, rows: &RecordBatch, row: usize) -> u64 {
    rows.column(columns.position(ADDRESS).expect("addresses are read"))
        .as_primitive::<UInt64Type>()
        .value(row)
}
