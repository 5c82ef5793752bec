//! The SQL shell and its flags.

use crate::{Folder, assert_has};

const MAKE: &str =
    "COPY (SELECT 7 AS n) TO 'db/t' STORED AS RODENT OPTIONS ('rodent.layout' 'rows(T)')";

#[test]
fn tables_are_written_opened_and_queried_by_path() {
    let folder = Folder::new();
    folder.write("f.csv", "n\n5\n");
    folder.run(&["-c", MAKE]).ok();
    assert_eq!(
        folder.query("CREATE EXTERNAL TABLE t STORED AS RODENT LOCATION 'db/t'; SELECT * FROM t"),
        "7"
    );
    assert_eq!(
        folder.query("SELECT t.n + f.n FROM 'db/t' t, 'f.csv' f"),
        "12"
    );
}

#[test]
fn a_failed_statement_stops_a_script() {
    let folder = Folder::new();
    folder.write(
        "s.sql",
        "#!/usr/bin/env rodent\nSELECT 'first';\n\nSELEC 2;\nSELECT 'third';\n",
    );
    let out = folder
        .run(&["-f", "s.sql", "-c", "SELECT 'fourth'"])
        .fails(&["s.sql, line 4"]);
    assert!(out.contains("first") && !out.contains("third") && !out.contains("fourth"));
    let out = folder
        .run(&["-c", "SELECT 1/0", "-c", "SELECT 'later'"])
        .fails(&["zero"]);
    assert_eq!(out, "");
}

#[test]
fn a_query_of_no_columns_is_refused() {
    for sql in ["FROM range(50)", "FROM range(50) LIMIT 45"] {
        let run = Folder::new().run(&["--format", "table", "--maxrows", "2", "-c", sql]);
        run.fails(&["selects no columns", "SELECT *"]);
    }
}

#[test]
fn settings_are_shown_by_the_names_that_set_them() {
    let shown = Folder::new().query("SET rodent.advice_ms = 7; SHOW rodent.advice_ms");
    assert_eq!(shown, "rodent.advice_ms,7");
}

#[test]
fn csv_output_is_not_cut_at_maxrows() {
    let rows = Folder::new().query("SELECT * FROM range(30000)");
    assert_eq!(rows.lines().count(), 30_000);
}

#[test]
fn the_prompt_runs_start_up_files_and_carries_on_after_errors() {
    let folder = Folder::new();
    folder.write(".datafusionrc", "CREATE TABLE rc AS VALUES ('from rc');");
    let run = folder.pipe(
        b"SELECT nope;\n\\pset format json\nSELECT * FROM rc;\n",
        &[],
    );
    assert_has(&run.err, &["nope"]);
    assert_has(&run.ok(), &["RodentStore", r#"[{"column1":"from rc"}]"#]);
}

#[test]
fn datafusion_clis_flags_take_effect() {
    let folder = Folder::new();
    folder.write("data/f.csv", "n\n1\n2\n3\n");
    let flags = "-p data -b 2 -m 64m -d 1g --mem-pool-type fair --maxrows 1 --object-store-profiling summary -f -";
    let sql = b"SELECT * FROM 'f.csv'; SHOW datafusion.execution.batch_size; SELECT * FROM metadata_cache()";
    let out = folder.pipe(sql, &flags.split(' ').collect::<Vec<_>>()).ok();
    assert_has(
        &out,
        &[
            "First 1 displayed",
            "batch_size | 2 ",
            "Object Store Profiling",
        ],
    );
    let sort = "SELECT * FROM range(100000) ORDER BY value % 7";
    folder
        .run(&["-m", "1k", "-c", sort])
        .fails(&["Resources exhausted"]);
}

#[test]
fn a_warehouse_needs_no_create() {
    let folder = Folder::new();
    folder.run(&["-c", MAKE]).ok();
    let sql = "SHOW TABLES; INSERT INTO t VALUES (8); CREATE TABLE m AS SELECT * FROM t; SELECT sum(n) FROM m";
    let out = folder
        .run(&["-q", "--format", "csv", "-w", "db", "-c", sql])
        .ok();
    assert_has(&out, &["datafusion,public,t,BASE TABLE", "\n15\n"]);
    let out = folder
        .run(&[
            "-q",
            "--format",
            "csv",
            "-w",
            "lake=db",
            "-c",
            "SELECT max(n) AS m FROM lake.t",
        ])
        .ok();
    assert_eq!(out, "m\n8\n");
}

#[test]
fn a_file_in_the_warehouse_is_still_a_file() {
    let folder = Folder::new();
    folder.write("f.csv", "n\n41\n");
    assert_has(
        &folder
            .run(&["-w", ".", "-c", "SELECT n + 1 FROM 'f.csv'"])
            .ok(),
        &["42"],
    );
}

#[test]
fn read_only_refuses_writes() {
    let folder = Folder::new();
    folder.run(&["-c", MAKE]).ok();
    for sql in [
        MAKE,
        "INSERT INTO t VALUES (1)",
        "INSERT INTO 'db/t' VALUES (1)",
    ] {
        folder
            .run(&["--read-only", "-w", "db", "-c", sql])
            .fails(&["read-only"]);
    }
    assert_eq!(folder.query("SELECT * FROM 'db/t'"), "7");
}

#[test]
fn completions_know_the_subcommands_flags() {
    assert_has(
        &Folder::new().run(&["completions", "bash"]).ok(),
        &["--date-order", "--warehouse"],
    );
}

#[test]
fn a_warehouse_says_what_it_does_not_do() {
    let folder = Folder::new();
    folder.run(&["-c", MAKE]).ok();
    for sql in ["DROP TABLE t", "DROP TABLE IF EXISTS t"] {
        folder
            .run(&["-w", "db", "-c", sql])
            .fails(&["DROP TABLE t PURGE"]);
    }
    let open = "CREATE EXTERNAL TABLE u STORED AS RODENT LOCATION 'db/t'";
    let run = folder.run(&[
        "-w",
        "db",
        "-c",
        open,
        "DROP TABLE u",
        open,
        "CREATE TABLE m (a INT)",
    ]);
    assert_has(&run.err, &["`m` is in memory", "CREATE TABLE m WITH"]);
    run.ok();
    folder
        .run(&["-w", "db/t", "-c", "SELECT 1"])
        .fails(&["this is a table"]);
}

#[test]
fn a_path_that_is_written_to_is_no_glob() {
    let folder = Folder::new();
    for name in ["a[1", "b[12]", "c*"] {
        folder.query(&format!(
            "COPY (SELECT 7 AS n) TO 'db/{name}' STORED AS RODENT; COPY (SELECT 8 AS n) TO '{name}.csv'"
        ));
        assert!(folder.path(&format!("db/{name}/versions")).is_dir());
        assert_eq!(folder.read(&format!("{name}.csv")), "n\n8\n");
        let sql = format!(
            "CREATE EXTERNAL TABLE t STORED AS RODENT LOCATION 'db/{name}'; SELECT t.n + u.n FROM t, 'db/{name}' u"
        );
        assert_eq!(folder.query(&sql), "14");
    }
}

#[test]
fn csv_holds_nested_columns_as_json_text() {
    let folder = Folder::new();
    let query = r#"SELECT n, s, l, MAP {1: 'one'} AS m FROM (VALUES
        (2, NULL, []), (1, {a: 'say "hi"', b: NULL}, [1.5, NULL, 'NaN'::DOUBLE])) v(n, s, l) ORDER BY n"#;
    let expected = r#"1,"{""a"":""say \""hi\"""",""b"":null}","[1.5,null,NaN]","{""1"":""one""}"
2,,[],"{""1"":""one""}""#;
    assert_eq!(folder.query(query), expected);
    folder.query(&format!("COPY ({query}) TO 'out.csv'"));
    assert_eq!(folder.read("out.csv"), format!("n,s,l,m\n{expected}\n"));
}

#[test]
fn the_prompt_includes_files_and_prints_every_row_of_csv() {
    let folder = Folder::new();
    folder.write(
        "s.sql",
        "SELECT nope;\nSELECT value AS v FROM range(30000);",
    );
    let run = folder.pipe(
        b"\\pset format csv\n\\i s.sql\nSELECT ';\n' AS a;\n",
        &["-q"],
    );
    assert_has(&run.err, &["s.sql, line 1"]);
    assert_has(&run.ok(), &["\n29999\n", "a\n\";\n\"\n"]);
}

#[test]
fn a_warehouse_takes_the_statements_that_people_type() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("db")).unwrap();
    folder.write("f.csv", "n\n3\n4\n5\n");
    folder.query("COPY (SELECT 5 AS n) TO 'old/t' STORED AS RODENT");
    let typed = b"CREATE TABLE t WITH (layout = 'orderby[n](T)') 
            AS SELECT sum(n) AS n FROM 'f.csv' WHERE n NOT IN (SELECT n FROM 'old/t');
        ALTER TABLE t ADD COLUMN note VARCHAR; INSERT INTO t VALUES (8, 'new'); OPTIMIZE t;
        CREATE TABLE u WITH (layout = 'rows(T)') AS SELECT 1 AS n; DROP TABLE u PURGE;
        SHOW TABLES;\n";
    let run = folder.pipe(typed, &["-w", "db"]);
    assert_eq!(
        (run.err.as_str(), folder.path("db/u/versions").exists()),
        ("", false)
    );
    assert!(run.out.contains("| t ") && !run.out.contains("f.csv") && !run.out.contains("| u "));
    assert_eq!(folder.query("SELECT * FROM 'db/t' ORDER BY n"), "7,\n8,new");

    let in_memory = "CREATE TABLE m AS SELECT 1;\n";
    let at_prompt = folder.pipe(in_memory.as_bytes(), &["-q", "-w", "db"]);
    assert_has(&at_prompt.err, &["`m` is in memory"]);
    assert_eq!(folder.run(&["-q", "-w", "db", "-c", in_memory]).err, "");
}
