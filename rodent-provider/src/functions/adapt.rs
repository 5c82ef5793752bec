//! The functions that price queries, and that fit a table's layout to them.

use arrow::datatypes::DataType::{Boolean, Float64, Int64, Utf8};
use datafusion::common::Result;
use futures::FutureExt;
use rodent_algebra::quote;

use super::inspect::row;
use super::maintain::{rewritten, rewritten_columns};
use super::{Call, Function, Rows};
use crate::cost::Cost;
use crate::fields::written_path;
use crate::maintain::Reorganization;
use crate::workload::{Recorder, ScanRequest, to_sql};

/// To three decimal places, which is more than an estimate deserves.
fn rounded(number: f64) -> f64 {
    (number * 1e3).round() / 1e3
}

pub const SCAN_COST: Function = Function {
    name: "rodent_scan_cost",
    arguments: &["sql"],
    writes: false,
    columns: || vec![("ms", Float64), ("bytes", Int64), ("requests", Int64)],
    run: |call| scan_cost(call).boxed(),
};

async fn scan_cost(call: Call) -> Result<Rows> {
    let cost = Cost::of_sql_in(&call.state, call.text(0)?).await?;
    Ok(vec![row![
        rounded(cost.milliseconds()),
        cost.bytes(),
        cost.requests()
    ]])
}

pub const CALIBRATE: Function = Function {
    name: "rodent_calibrate",
    arguments: &["table"],
    writes: false,
    columns: || {
        vec![
            ("request_ms", Float64),
            ("bytes_per_second", Int64),
            ("slowness", Float64),
        ]
    },
    run: |call| calibrate(call).boxed(),
};

async fn calibrate(call: Call) -> Result<Rows> {
    let profile = call.table().await?.calibrate().await?;
    Ok(vec![row![
        profile.request_ms(),
        profile.bytes_per_second() as u64,
        rounded(profile.slowness())
    ]])
}

pub const WORKLOAD: Function = Function {
    name: "rodent_workload",
    arguments: &["table"],
    writes: false,
    columns: || {
        vec![
            ("scans", Float64),
            ("columns", Utf8),
            ("filter", Utf8),
            ("ordering", Utf8),
            ("row_limit", Int64),
        ]
    },
    run: |call| workload(call).boxed(),
};

async fn workload(call: Call) -> Result<Rows> {
    let table = call.table().await?;
    let columns = table.columns().with_all_fields();
    let name = |id| match (columns.tree().node(id), columns.position(id)) {
        (Some(node), _) => written_path(node.path()),
        (None, at) => at.map_or_else(String::new, |at| {
            quote(columns.schema().field(at).name()).to_string()
        }),
    };
    let joined = |items: Vec<String>, by| Some(items.join(by)).filter(|_| !items.is_empty());
    let describe = |request: ScanRequest| {
        let key = |&(id, options): &(_, arrow::compute::SortOptions)| {
            name(id) + if options.descending { " DESC" } else { "" }
        };
        row![
            (request.weight * 100.0).round() / 100.0,
            joined(request.output.iter().map(|&id| name(id)).collect(), ", ").as_deref(),
            joined(request.filters.iter().filter_map(to_sql).collect(), " AND ").as_deref(),
            joined(request.order.iter().map(key).collect(), ", ").as_deref(),
            request.limit.map(|limit| limit as u64)
        ]
    };
    Ok(table
        .captured(&call.state)
        .await?
        .into_iter()
        .map(describe)
        .collect())
}

pub const FORGET: Function = Function {
    name: "rodent_forget_workload",
    arguments: &["table"],
    writes: true,
    columns: || vec![("files", Int64)],
    run: |call| forget(call).boxed(),
};

async fn forget(call: Call) -> Result<Rows> {
    let table = call.table().await?;
    let files = table
        .writable(&call.state)?
        .attachment::<Recorder>()
        .forget()
        .await?;
    Ok(vec![row![files as u64]])
}

pub const CONVERT: Function = Function {
    name: "rodent_convert",
    arguments: &["table", "[bytes]"],
    writes: true,
    columns: rewritten_columns,
    run: |call| convert(call).boxed(),
};

async fn convert(call: Call) -> Result<Rows> {
    let bytes = call.has(1).then(|| call.number(1)).transpose()?;
    call.table()
        .await?
        .convert_in(&call.state, bytes)
        .await
        .map(rewritten)
}

pub const ADVISE: Function = Function {
    name: "rodent_advise",
    arguments: &["table", "[sql]"],
    writes: false,
    columns: || {
        vec![
            ("layout", Utf8),
            ("cost_ms", Float64),
            ("current_cost_ms", Float64),
            ("bytes", Int64),
            ("reason", Utf8),
        ]
    },
    run: |call| advise(call).boxed(),
};

async fn advise(call: Call) -> Result<Rows> {
    let sql = call.has(1).then(|| call.text(1)).transpose()?;
    let advice = call.table().await?.advise_in(&call.state, sql).await?;
    let rows = advice.iter().map(|advice| {
        row![
            advice.layout(),
            rounded(advice.cost_ms()),
            rounded(advice.current_cost_ms()),
            advice.bytes(),
            advice.reason()
        ]
    });
    Ok(rows.collect())
}

pub const ADAPT: Function = Function {
    name: "rodent_adapt",
    arguments: &["table", "[mode]"],
    writes: true,
    columns: || vec![("changed", Boolean), ("layout", Utf8), ("reason", Utf8)],
    run: |call| adapt(call).boxed(),
};

async fn adapt(call: Call) -> Result<Rows> {
    let mode = if call.has(1) {
        call.text(1)?.parse()?
    } else {
        Reorganization::Eager
    };
    let adapted = call.table().await?.adapt_in(&call.state, mode).await?;
    Ok(vec![row![
        adapted.changed(),
        adapted.layout(),
        adapted.reason()
    ]])
}
