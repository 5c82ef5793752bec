//! Small inputs on which other storage engines gave wrong answers, under many layouts.
//! The expected values in `tests/cases/wrong-answers.json` are model-derived.

use rodent_algebra::quote;
use serde::Deserialize;

use crate::session::{Session, cells};

#[derive(Deserialize)]
struct Case {
    id: String,
    rows: String,
    #[serde(default)]
    dml: Vec<String>,
    checks: Vec<Check>,
}

#[derive(Deserialize)]
struct Check {
    query: String,
    expect: Vec<Vec<Option<String>>>,
}

/// DataFusion 55 answers these wrongly on any table: a long `IN` list tells -0.0 from 0.0, and a
/// cast to a zoned timestamp is dropped without shifting the literal. We must agree with it.
const UPSTREAM_FAULTS: [&str; 2] = [
    "x IN (0.0, 11.0",
    "arrow_cast(ts, 'Timestamp(Nanosecond, Some(",
];

/// `C` stands for the column that a case is about.
const LAYOUTS: [&str; 9] = [
    "columns(T)",
    "rows(T)",
    "orderby[C](T)",
    "pax[2](orderby[C DESC](T))",
    "zorder(grid[C, id](T))",
    "mirror(rows(T), project[C](orderby[C](T)))",
    "bloom[C](btree[C](T))",
    "[project[C](orderby[C](T)), project[id](orderby[id DESC](T))]",
    "[rows(select[id > 2](T)), compress[zstd](partition[C](T))]",
];
const NUMERIC_LAYOUTS: [&str; 2] = ["delta(hilbert(grid[C, id][1000, 2](T)))", "grid[C][0.1](T)"];

async fn check(case: &Case) {
    let memory = Session::new();
    memory
        .run(&format!("CREATE TABLE t AS {}", case.rows))
        .await;
    let schema = memory.ctx.table("t").await.unwrap().schema().clone();
    let numeric = if schema.field(1).data_type().is_numeric() {
        &NUMERIC_LAYOUTS[..]
    } else {
        &[]
    };

    for (number, layout) in LAYOUTS.iter().chain(numeric).enumerate() {
        let layout = layout.replace("[C", &format!("[{}", quote(schema.field(1).name())));
        for chunk_rows in 1..=3 {
            let partitions = if (number + chunk_rows) % 2 == 0 { 1 } else { 3 };
            let session = Session::with_partitions(partitions);
            session.create("t", &case.rows, &layout, chunk_rows).await;
            for statement in &case.dml {
                session.run(statement).await;
            }
            for Check { query, expect } in &case.checks {
                let expected = match UPSTREAM_FAULTS.iter().any(|fault| query.contains(fault)) {
                    true => cells(&memory.run(query).await),
                    false => expect
                        .iter()
                        .map(|row| {
                            row.iter()
                                .map(|cell| cell.clone().unwrap_or("NULL".into()))
                                .collect()
                        })
                        .collect(),
                };
                let context = format!(
                    "{}: {query}\nunder {layout}, {chunk_rows} rows a chunk, {partitions} partitions",
                    case.id
                );
                assert_eq!(cells(&session.run(query).await), expected, "{context}");
            }
        }
    }
}

async fn check_all(with_dml: bool) {
    let cases: Vec<Case> =
        serde_json::from_str(include_str!("../cases/wrong-answers.json")).unwrap();
    let cases: Vec<_> = cases
        .iter()
        .filter(|case| case.dml.is_empty() != with_dml)
        .collect();
    assert!(cases.len() >= 5);
    for case in cases {
        check(case).await;
    }
}

#[tokio::test]
async fn queries() {
    check_all(false).await;
}

#[tokio::test]
async fn after_dml() {
    check_all(true).await;
}
