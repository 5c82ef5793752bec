//! What a scan tells the planner about its rows.
//!
//! Counts are exact, and bounds are given, only if nothing filters, limits or deletes. DataFusion 55
//! casts bounds along with their column, and fails if that overflows. Bounds are never called exact,
//! since it does so even where the cast changes the order.

use arrow::array::{Array, ArrayRef};
use arrow::compute::{SortOptions, sort_limit};
use arrow::datatypes::FieldRef;
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, Result, ScalarValue, Statistics};
use rodent_format::table::Snapshot;
use rodent_format::{ColumnId, FIRST_DERIVED};

use super::plan::segment_zones;
use super::{Plan, Task};
use crate::predicate::BoundedColumn;

/// The width assumed for a value whose type does not fix one.
const VARIABLE_BYTES: usize = 24;

pub fn of(plan: &Plan, limit: Option<usize>) -> Result<Statistics> {
    let whole =
        plan.scan.filter.is_empty() && limit.is_none() && plan.scan.renderings.get().is_none();
    let exact = whole
        && plan
            .paths
            .iter()
            .flat_map(|paths| &paths[0].tasks)
            .all(|task| task.segment.deleted_rows() == 0);
    let estimate = plan
        .cheapest()
        .iter()
        .map(|path| path.rows)
        .sum::<f64>()
        .ceil() as usize;
    let rows = if whole {
        plan.snapshot.version().rows() as usize
    } else {
        estimate.min(limit.unwrap_or(usize::MAX))
    };

    let output = &plan.scan.output;
    let width: usize = output
        .iter()
        .map(|(_, field)| {
            field
                .data_type()
                .primitive_width()
                .unwrap_or(VARIABLE_BYTES)
        })
        .sum();
    let columns = output.iter().map(|(id, field)| {
        let mut statistics = column(&plan.snapshot, id, field, exact, rows)?;
        if let Some(distinct) = distinct_values(plan, id) {
            statistics.distinct_count = Precision::Inexact(distinct.min(rows));
        }
        Ok(statistics)
    });
    Ok(Statistics {
        num_rows: if exact {
            Precision::Exact(rows)
        } else {
            Precision::Inexact(rows)
        },
        total_byte_size: Precision::Inexact(rows.saturating_mul(width)),
        column_statistics: columns.collect::<Result<_>>()?,
    })
}

/// The most values that a column's dictionary has in any run that is read, if each has one.
fn distinct_values(plan: &Plan, id: ColumnId) -> Option<usize> {
    let of_task = |task: &Task| {
        task.opened(&plan.scan)?
            .run()
            .column(id)
            .filter(|column| column.group().is_some())?
            .directory()
            .distinct_values()
    };
    let mut tasks = plan.paths.iter().flat_map(|paths| &paths[0].tasks);
    let most = tasks.try_fold(0, |most, task| Some(of_task(task)?.max(most)))?;
    Some(most as usize).filter(|&most| most > 0)
}

fn column(
    snapshot: &Snapshot,
    id: ColumnId,
    field: &FieldRef,
    exact: bool,
    rows: usize,
) -> Result<ColumnStatistics> {
    let mut statistics = ColumnStatistics::new_unknown();
    let is_own = id < FIRST_DERIVED;
    // The id of a derived column, such as a prejoined one, has a meaning only within one rendering.
    let rendering = match Vec::from_iter(snapshot.renderings())[..] {
        _ if is_own => 0,
        [(&rendering, only)] if only.name(id).is_some() => rendering,
        _ => return Ok(statistics),
    };
    let mut exact = exact && is_own;
    // The planner does arithmetic on bounds, so only those of numbers and times are of use. Where
    // they are withheld, only an integer's are, to count its values.
    let needs_bounds = match exact {
        true => field.data_type().is_primitive(),
        false => field.data_type().is_integer(),
    };
    let (mut nulls, mut lows, mut highs) = (0, Vec::new(), Vec::new());
    for list in snapshot.lists() {
        let zones = segment_zones(
            snapshot,
            list,
            &BoundedColumn::new(id, field.data_type()),
            rendering,
        )?;
        exact &= zones.is_exact();
        nulls += zones
            .nulls()
            .iter()
            .map(|&nulls| nulls as usize)
            .sum::<usize>();
        if let Some((min, max)) = zones.bounds().filter(|_| needs_bounds) {
            lows.extend(extreme(min, false)?);
            highs.extend(extreme(max, true)?);
        }
    }
    let order =
        |a: &ScalarValue, b: &ScalarValue| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal);
    statistics.null_count = if exact {
        Precision::Exact(nulls)
    } else {
        Precision::Inexact(nulls.min(rows))
    };
    let (Some(min), Some(max)) = (
        lows.into_iter().min_by(order),
        highs.into_iter().max_by(order),
    ) else {
        return Ok(statistics);
    };
    if exact {
        (statistics.min_value, statistics.max_value) =
            (Precision::Inexact(min), Precision::Inexact(max));
    } else if let Some(span) = max.distance(&min) {
        // What joins are ordered by, which the planner would have worked out from the bounds.
        statistics.distinct_count = Precision::Inexact(rows.min(span.saturating_add(1)));
    }
    Ok(statistics)
}

pub fn extreme(bounds: &ArrayRef, descending: bool) -> Result<Option<ScalarValue>> {
    let first = match bounds.len() {
        0 => return Ok(None),
        1 => bounds.clone(),
        _ => sort_limit(
            bounds,
            Some(SortOptions {
                descending,
                nulls_first: false,
            }),
            Some(1),
        )?,
    };
    Ok(Some(ScalarValue::try_from_array(&first, 0)?).filter(|value| !value.is_null()))
}
