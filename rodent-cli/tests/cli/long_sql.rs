//! Generated SQL, which may be very long or very deep, is answered or refused and never aborts.

use crate::{Folder, Run};

fn run(sql: &str, format: &str) -> Run {
    let folder = Folder::new();
    folder.write("s.sql", sql);
    let run = folder.run(&["-q", "--format", format, "-f", "s.sql"]);
    let start = &run.err[..run.err.floor_char_boundary(500)];
    assert!(
        matches!(run.code, Some(0 | 1)) && !run.err.contains("panicked"),
        "{:?}: {start}",
        run.code
    );
    run
}

#[test]
fn what_is_far_too_deep_is_refused_in_a_short_message() {
    let depth = 200_000;
    for sql in [
        format!("SELECT {}1{}", "(".repeat(depth), ")".repeat(depth)),
        format!("SELECT 1{}", "+1".repeat(depth)),
        format!("SELECT 1{}", "::INT".repeat(depth)),
        format!("SELECT 1{}", " UNION ALL SELECT 1".repeat(depth)),
        format!("SELECT NULL::INT{}", "[]".repeat(depth)),
        format!(
            "CREATE EXTERNAL TABLE t (a INT{}) STORED AS CSV LOCATION 'a.csv'",
            "[]".repeat(depth)
        ),
        format!("SELECT {}", "x".repeat(depth)),
    ] {
        let run = run(&sql, "csv");
        assert!(
            run.code == Some(1) && run.err.len() < 10_000,
            "{}",
            &sql[..40]
        );
    }
}

#[test]
fn what_programs_send_is_answered() {
    let terms = " + value".repeat(500);
    let sum = run(&format!("SELECT 0{terms} AS n FROM range(1, 2)"), "csv");
    assert_eq!(sum.ok(), "n\n500\n");
    let long = run(
        &format!("SELECT length('{}') AS n", ";".repeat(1 << 20)),
        "csv",
    );
    assert_eq!(long.ok(), "n\n1048576\n");
}

#[test]
fn a_table_may_be_wider_than_any_terminal() {
    let wide = "x".repeat(70_000);
    let out = run(&format!("SELECT '{wide}', value FROM range(41)"), "table").ok();
    // The printer wraps a cell at 65,535 characters.
    assert!(out.contains(&wide[..65_000]));
}
