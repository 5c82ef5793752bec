//! The functions that only look at a table.

use std::collections::HashMap;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::datatypes::DataType::{Int64, Timestamp, Utf8};
use arrow::datatypes::TimeUnit::Microsecond;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::SortExpr;
use futures::{FutureExt, TryStreamExt};
use rodent_algebra::{EvalOptions, Layout, quote};

use super::{Call, Function, Rows};
use crate::describe::{RunDescription, SegmentDescription};
use crate::error::Lift;
use crate::limits;
use crate::render::joined_tables;
use crate::scan::{self, Scan};
use crate::table::RodentTable;

/// A row of values of mixed types.
macro_rules! row {
    ($($value:expr),* $(,)?) => { vec![$(datafusion::common::ScalarValue::from($value)),*] };
}
pub(super) use row;

pub const LAYOUT: Function = Function {
    name: "rodent_layout",
    arguments: &["table"],
    writes: false,
    columns: || {
        vec![
            ("segment", Int64),
            ("layout", Utf8),
            ("rows", Int64),
            ("bytes", Int64),
            ("deleted_rows", Int64),
            ("file", Utf8),
        ]
    },
    run: |call| layout(call).boxed(),
};

async fn layout(call: Call) -> Result<Rows> {
    let snapshot = call.table().await?.snapshot().await?;
    let rows = snapshot.segments().zip(0u64..).map(|(segment, number)| {
        row![
            number,
            snapshot.rendering(segment).layout(),
            segment.rows(),
            segment.bytes(),
            segment.deleted_rows(),
            segment.file()
        ]
    });
    Ok(rows.collect())
}

pub const CHUNKS: Function = Function {
    name: "rodent_chunks",
    arguments: &["table"],
    writes: false,
    columns: || {
        let numbers = [
            "segment",
            "mirror",
            "partition",
            "run",
            "chunk",
            "rows",
            "bytes",
            "first_cell",
            "cells",
        ];
        numbers
            .map(|name| (name, Int64))
            .into_iter()
            .chain([("bounds", Utf8)])
            .collect()
    },
    run: |call| by_run(call, chunks).boxed(),
};

fn chunks(run: &RunDescription) -> Rows {
    let rows = run.chunks.iter().enumerate().map(|(at, chunk)| {
        let bound = |column: &crate::describe::ColumnDescription| {
            Some(format!(
                "{}: {}..{}",
                column.name,
                column.min[at].as_ref()?,
                column.max[at].as_ref()?
            ))
        };
        let bounds = run
            .columns
            .iter()
            .filter_map(bound)
            .collect::<Vec<_>>()
            .join(", ");
        let (first, cells) = chunk
            .cells
            .as_ref()
            .map(|cells| (cells.start, cells.len() as u64))
            .unzip();
        row![at as u64, chunk.rows, chunk.bytes, first, cells, bounds]
    });
    rows.collect()
}

pub const COLUMNS: Function = Function {
    name: "rodent_columns",
    arguments: &["table"],
    writes: false,
    columns: || {
        let place =
            ["segment", "mirror", "partition", "run", "column_group"].map(|name| (name, Int64));
        place
            .into_iter()
            .chain([
                ("name", Utf8),
                ("orientation", Utf8),
                ("bytes", Int64),
                ("codecs", Utf8),
            ])
            .collect()
    },
    run: |call| by_run(call, columns).boxed(),
};

fn columns(run: &RunDescription) -> Rows {
    let rows = run.columns.iter().map(|column| {
        row![
            column.group.map(|group| group as u64),
            &*column.name,
            &*column.orientation,
            column.bytes,
            column.codecs.join(", ")
        ]
    });
    rows.collect()
}

/// The rows that `of` gives for each run, after the four numbers that place the run.
async fn by_run(call: Call, of: fn(&RunDescription) -> Rows) -> Result<Rows> {
    let table = call.table().await?;
    let (snapshot, mut rows) = (table.snapshot().await?, Rows::new());
    for (segment, number) in snapshot.segments().zip(0u64..) {
        let SegmentDescription { runs, .. } = table.describe_segment(&snapshot, segment).await?;
        for run in &runs {
            let place = row![
                number,
                run.mirror as u64,
                run.partition as u64,
                run.run as u64
            ];
            rows.extend(of(run).into_iter().map(|row| [place.clone(), row].concat()));
        }
    }
    Ok(rows)
}

pub const HISTORY: Function = Function {
    name: "rodent_history",
    arguments: &["table"],
    writes: false,
    columns: || {
        let what = [
            ("version", Int64),
            ("operation", Utf8),
            ("timestamp", Timestamp(Microsecond, Some("+00:00".into()))),
            ("detail", Utf8),
        ];
        what.into_iter()
            .chain([
                ("rows", Int64),
                ("bytes", Int64),
                ("segments", Int64),
                ("layout", Utf8),
            ])
            .collect()
    },
    run: |call| history(call).boxed(),
};

async fn history(call: Call) -> Result<Rows> {
    let versions = call.table().await?.store().files().history().await.lift()?;
    let rows = versions.into_iter().map(|(version, layout)| {
        row![
            version.number(),
            version.operation(),
            version.time() as i64,
            version.detail(),
            version.rows(),
            version.bytes(),
            version.segments(),
            layout
        ]
    });
    Ok(rows.collect())
}

pub const ORDERS: Function = Function {
    name: "rodent_orders",
    arguments: &["table"],
    writes: false,
    columns: || vec![("ordering", Utf8)],
    run: |call| orders(call).boxed(),
};

async fn orders(call: Call) -> Result<Rows> {
    let key = |key: &SortExpr| {
        let name = key
            .expr
            .try_as_col()
            .map_or_else(|| key.expr.to_string(), |column| quote(&column.name));
        let nulls = match (key.asc, key.nulls_first) {
            (true, true) => " NULLS FIRST",
            (false, false) => " NULLS LAST",
            _ => "",
        };
        format!("{name} {}{nulls}", if key.asc { "ASC" } else { "DESC" })
    };
    let orders = call
        .table()
        .await?
        .reader_in(call.state.clone())
        .await?
        .order_list()
        .await?;
    Ok(orders
        .iter()
        .map(|order| row![order.iter().map(key).collect::<Vec<_>>().join(", ")])
        .collect())
}

pub const PREVIEW: Function = Function {
    name: "rodent_preview",
    arguments: &["table", "layout", "[rows]"],
    writes: false,
    columns: || vec![("nesting", Utf8)],
    run: |call| preview(call).boxed(),
};

/// Evaluates a layout on the first rows of any table or view.
async fn preview(call: Call) -> Result<Rows> {
    let count = if call.has(2) {
        call.at_most(2, limits::PREVIEW_ROWS)?
    } else {
        6
    };
    let layout = Layout::parse(call.text(1)?).lift()?;
    let ctx = datafusion::prelude::SessionContext::new_with_state(call.state.clone());
    let table = match ctx.table(call.text(0)?).await {
        Ok(table) => table,
        Err(_) => ctx.read_table(std::sync::Arc::new(call.table().await?))?,
    };
    let schema = std::sync::Arc::clone(table.schema().inner());
    let rows = concat_batches(&schema, &table.limit(0, Some(count))?.collect().await?)?;

    let definition = rodent_format::table::Definition::new(schema, layout.to_string()).lift()?;
    let mut others = HashMap::new();
    for (name, other) in joined_tables(&call.state, &layout, &definition).await? {
        others.insert(name, whole(&other).await?);
    }
    let nesting = layout
        .evaluate(&rows, &others, EvalOptions::default().with_cell_rows(2))
        .lift()?;
    Ok(vec![vec![ScalarValue::from(nesting.to_string())]])
}

async fn whole(table: &RodentTable) -> Result<RecordBatch> {
    let rows: Vec<_> = Scan::unfiltered(table.store(), table.columns())?
        .stored(scan::all(table.known()))
        .try_collect()
        .await?;
    Ok(concat_batches(table.columns().schema(), &rows)?)
}
