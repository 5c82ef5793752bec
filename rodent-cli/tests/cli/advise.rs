//! `rodent advise`, and what short runs of the shell leave for it.

use crate::{Folder, assert_has};

const LOOKUP: &str = "SELECT * FROM 'db/events' WHERE key = 7777";

fn events() -> Folder {
    let folder = Folder::new();
    folder.query(
        "COPY (SELECT value * 7919 % 20000 AS key, value % 9 AS kind FROM range(20000)) TO 'db/events' \
         STORED AS RODENT OPTIONS ('rodent.chunk_rows' '16')",
    );
    folder
}

#[test]
fn earlier_runs_are_the_workload() {
    let folder = events();
    folder
        .run(&["advise", "db/events"])
        .fails(&["no scan of", "run some queries first"]);
    folder.run(&["--read-only", "-c", LOOKUP]).ok();
    assert!(!folder.path("db/events/workload").exists());
    folder.query(LOOKUP);
    folder.query(LOOKUP);
    assert_eq!(
        folder.query("SELECT round(scans) FROM rodent_workload('db/events')"),
        "2.0"
    );
    assert_has(
        &folder.run(&["advise", "db/events"]).ok(),
        &[
            "1. orderby[key](T)",
            "rodent_reorganize('db/events', 'orderby[key](T)'",
        ],
    );
}

#[test]
fn a_file_may_name_the_table_and_its_neighbours() {
    let folder = events();
    folder.query("COPY (SELECT value AS kind, value % 2 AS odd FROM range(9)) TO 'db/kinds' STORED AS RODENT");
    folder.write("w.sql", "-- weight: 50\nSELECT * FROM e WHERE key = 9000;\nSELECT odd FROM e JOIN kinds USING (kind) WHERE key < 9;");
    let json = folder
        .run(&["advise", "db/events", "--workload", "w.sql", "--json"])
        .ok();
    let advice: serde_json::Value = serde_json::from_str(&json).unwrap();
    assert_has(advice[0]["layout"].as_str().unwrap(), &["orderby[key]"]);

    folder.write("w.sql", "SELECT * FROM a, b");
    folder
        .run(&["advise", "db/events", "--workload", "w.sql"])
        .fails(&["w.sql: neither `a` nor `b`"]);
}

#[test]
fn a_run_converts_what_it_reads_before_it_exits() {
    let folder = events();
    let layouts = || folder.query("SELECT layout FROM rodent_layout('db/events')");
    folder.query("SELECT * FROM rodent_reorganize('db/events', 'orderby[key](T)', 'lazy')");
    let answer = folder.query(LOOKUP);
    assert_eq!(
        (layouts(), folder.query(LOOKUP)),
        ("orderby[key](T)".to_owned(), answer)
    );
}

#[test]
fn an_error_is_its_place_and_its_cause() {
    let folder = events();
    let error = |args: &[&str]| folder.run(&[&["advise", "db/events"], args].concat()).err;
    assert!(error(&[]).starts_with("error: no scan of"));
    for (sql, start) in [
        (
            "SELECT nope FROM e",
            "in query 1 of the workload: No field named nope",
        ),
        ("SELEC 1", "Expected: an SQL statement"),
    ] {
        folder.write("w.sql", sql);
        assert_has(
            &error(&["--workload", "w.sql"]),
            &[&format!("error: w.sql: {start}")],
        );
    }
}
