//! The functions that maintain a table.

use arrow::datatypes::DataType::{self, Boolean, Int64, Utf8};
use datafusion::common::Result;
use futures::FutureExt;

use super::inspect::row;
use super::{Call, Function, Rows};
use crate::maintain::{Compaction, Reorganization, Rewritten};
use rodent_format::table::Version;

pub(super) fn rewritten_columns() -> Vec<(&'static str, DataType)> {
    vec![
        ("version", Int64),
        ("segments", Int64),
        ("rows", Int64),
        ("bytes", Int64),
    ]
}

pub(super) fn rewritten(done: Rewritten) -> Rows {
    vec![row![
        done.version(),
        done.segments(),
        done.rows(),
        done.bytes()
    ]]
}

fn committed_columns() -> Vec<(&'static str, DataType)> {
    vec![("version", Int64), ("operation", Utf8), ("detail", Utf8)]
}

fn committed(version: Version) -> Rows {
    vec![row![
        version.number(),
        version.operation(),
        version.detail()
    ]]
}

pub const COMPACT: Function = Function {
    name: "rodent_compact",
    arguments: &["table", "[options]"],
    writes: true,
    columns: rewritten_columns,
    run: |call| compact(call).boxed(),
};

async fn compact(call: Call) -> Result<Rows> {
    let how = if call.has(1) {
        call.text(1)?.parse()?
    } else {
        Compaction::new()
    };
    call.table()
        .await?
        .compact_in(&call.state, &how)
        .await
        .map(rewritten)
}

pub const REORGANIZE: Function = Function {
    name: "rodent_reorganize",
    arguments: &["table", "layout", "[mode]"],
    writes: true,
    columns: rewritten_columns,
    run: |call| reorganize(call).boxed(),
};

async fn reorganize(call: Call) -> Result<Rows> {
    let mode = if call.has(2) {
        call.text(2)?.parse()?
    } else {
        Reorganization::Eager
    };
    call.table()
        .await?
        .reorganize_in(&call.state, call.text(1)?, mode)
        .await
        .map(rewritten)
}

pub const VACUUM: Function = Function {
    name: "rodent_vacuum",
    arguments: &["table", "[retention]", "[dry_run]"],
    writes: true,
    columns: || vec![("file", Utf8), ("bytes", Int64), ("removed", Boolean)],
    run: |call| vacuum(call).boxed(),
};

async fn vacuum(call: Call) -> Result<Rows> {
    let (retention, dry_run) = (
        call.has(1).then(|| call.duration(1)).transpose()?,
        call.flag(2)?,
    );
    let files = call
        .table()
        .await?
        .vacuum_in(&call.state, retention, dry_run)
        .await?;
    Ok(files
        .into_iter()
        .map(|(file, bytes)| row![file, bytes, !dry_run])
        .collect())
}

pub const RESTORE: Function = Function {
    name: "rodent_restore",
    arguments: &["table", "version"],
    writes: true,
    columns: committed_columns,
    run: |call| {
        async move {
            call.table_to_redefine()
                .await?
                .restore_in(&call.state, call.number(1)?)
                .await
                .map(committed)
        }
        .boxed()
    },
};

pub const ALTER: Function = Function {
    name: "rodent_alter",
    arguments: &["table", "change"],
    writes: true,
    columns: committed_columns,
    run: |call| {
        async move {
            call.table_to_redefine()
                .await?
                .alter_in(&call.state, call.text(1)?)
                .await
                .map(committed)
        }
        .boxed()
    },
};

pub const VERIFY: Function = Function {
    name: "rodent_verify",
    arguments: &["table"],
    writes: false,
    columns: || vec![("file", Utf8), ("ok", Boolean), ("problem", Utf8)],
    run: |call| verify(call).boxed(),
};

async fn verify(call: Call) -> Result<Rows> {
    let findings = call.table().await?.verify().await?;
    Ok(findings
        .iter()
        .map(|finding| {
            row![
                finding.file(),
                finding.problem().is_none(),
                finding.problem()
            ]
        })
        .collect())
}
