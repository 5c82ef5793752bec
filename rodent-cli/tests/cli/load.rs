//! `rodent load`, from files to a table. How text is read is tested beside the readers.

use std::io::Write;

use crate::stores::Server;
use crate::{Folder, assert_has};

#[test]
fn creates_then_appends_and_says_what_to_do_next() {
    let folder = Folder::new();
    folder.write("a.csv", "id,name\n2,b\n1,a\n");
    folder.write("b.jsonl", r#"{"Name":"c","ID":3}"#);
    let out = folder
        .run(&[
            "load",
            "a.csv",
            "--into",
            "it's here",
            "--layout",
            "orderby[id](T)",
        ])
        .ok();
    assert_has(&out, &["Created", "2 rows"]);
    let out = folder.run(&["load", "b.jsonl", "--into", "it's here"]).ok();
    assert_has(&out, &["Appended 1 row", "3 rows"]);
    assert_eq!(
        folder.query("SELECT * FROM './it''s here' ORDER BY id"),
        "1,a\n2,b\n3,c"
    );
    #[cfg(unix)]
    assert_eq!(crate::demo::run_suggestions(&folder, &out), 2);
}

#[test]
fn a_late_decimal_is_kept_or_fails_naming_its_line() {
    let folder = Folder::new();
    let wholes: String = (0..50_000).map(|n| format!("{n}\n")).collect();
    folder.write("late.csv", format!("v\n{wholes}2.75\n"));
    folder.run(&["load", "late.csv", "--into", "db/new"]).ok();
    assert_eq!(
        folder.query("SELECT v FROM 'db/new' WHERE v > 2 AND v < 3"),
        "2.75"
    );

    folder
        .pipe(b"v\n1\n", &["load", "-", "--into", "db/ints"])
        .ok();
    folder
        .run(&["load", "late.csv", "--into", "db/ints"])
        .fails(&["late.csv, line 50002, column `v`", "2.75"]);
    assert_eq!(folder.query("SELECT count(*) FROM 'db/ints'"), "1");
}

#[test]
fn standard_input_may_arrive_in_pieces_that_split_characters() {
    let folder = Folder::new();
    let text = "\u{feff}name\nZoë 👩‍🔧\n";
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [&text.as_bytes()[3..], text.as_bytes(), &utf16] {
        let mut child = folder
            .command(crate::RODENT, &["load", "-", "--into", "db/t"])
            .spawn()
            .unwrap();
        let (mut input, mut rest) = (child.stdin.take().unwrap(), bytes);
        for size in (1..=7).cycle().take(bytes.len()) {
            input
                .write_all(rest.split_off(..size.min(rest.len())).unwrap())
                .unwrap();
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
        drop(input);
        crate::Run::of(child).ok();
    }
    assert_eq!(
        folder.query("SELECT name, count(*) FROM 'db/t' GROUP BY name"),
        "Zoë 👩‍🔧,3"
    );
    assert_eq!(folder.path(".tmp").read_dir().unwrap().count(), 0);
}

#[test]
fn folders_and_globs_keep_their_partition_columns() {
    let folder = Folder::new();
    folder.write("in/year=2020/city=S%C3%A3o+P/a.csv", "n\n1\n");
    folder.write(
        "in/year=2021/city=__HIVE_DEFAULT_PARTITION__/b.CSV",
        "n\n2\n",
    );
    folder.write("in/_SUCCESS", "");
    folder.write("in/README.md", "words");
    let run = folder.run(&["load", "in", "--into", "db/all"]);
    assert_has(&run.err, &["README.md: left out"]);
    assert_eq!(
        folder.query("SELECT n, year + 1, city FROM 'db/all' ORDER BY n"),
        "1,2021,São+P\n2,2022,"
    );
    folder
        .run(&["load", "./in/**/a.*", "--into", "db/some"])
        .ok();
    assert_eq!(folder.query("SELECT * FROM 'db/some'"), "1,2020,São+P");
    folder
        .run(&["load", "in/*.parquet", "--into", "db/none"])
        .fails(&["no Parquet"]);
    folder.write("in/_delta_log/0.json", "{}");
    folder
        .run(&["load", "in", "--into", "db/none"])
        .fails(&["Delta"]);
}

#[test]
fn a_failed_load_leaves_no_table() {
    let folder = Folder::new();
    folder.write("good.csv", "a,b\n1,2\n");
    folder.write("bad.csv", "a,b\n1,2\n3,x\n");
    folder
        .run(&[
            "load", "good.csv", "bad.csv", "--into", "db/t", "--type", "b=int",
        ])
        .fails(&["bad.csv, line 3"]);
    folder
        .run(&["load", "good.csv", "gone.csv", "--into", "db/t"])
        .fails(&["gone.csv"]);
    folder
        .run(&[
            "load",
            "good.csv",
            "--into",
            "db/t",
            "--layout",
            "orderby[aa](T)",
        ])
        .fails(&["`aa`"]);
    folder.run(&["inspect", "db/t"]).fails(&["db/t"]);
}

#[test]
fn urls_name_a_file_a_prefix_or_a_glob() {
    const ROUTES: [(&str, &str); 3] = [
        ("/a.csv ", "n\n1\n"),
        ("/b.csv ", "n\n2\n"),
        (
            "list-type=2",
            "<ListBucketResult>\
             <Contents><Key>in/k=5/a.csv</Key><Size>4</Size><LastModified>2020-01-01T00:00:00Z</LastModified></Contents>\
             <Contents><Key>in/k=6/b.csv</Key><Size>4</Size><LastModified>2020-01-01T00:00:00Z</LastModified></Contents>\
             </ListBucketResult>",
        ),
    ];
    let server = Server::start(|request| {
        let route = ROUTES.iter().find(|(path, _)| request.contains(path));
        route.map_or((404, Vec::new()), |(_, body)| (200, body.as_bytes().into()))
    });
    let (folder, origin) = (Folder::new(), &server.origin);
    let load = |url: &str, into: &str| server.run(&folder, &["load", url, "--into", into]);
    for (url, into, rows) in [
        (format!("{origin}/a.csv").as_str(), "db/web", "1"),
        ("s3://bucket/in", "db/prefix", "1,5\n2,6"),
        ("s3://bucket/in/*/b.c?v", "db/glob", "2,6"),
    ] {
        load(url, into).ok();
        assert_eq!(
            folder.query(&format!("SELECT * FROM '{into}' ORDER BY n")),
            rows
        );
    }
    load(&format!("{origin}/gone.csv"), "db/web").fails(&["gone.csv", "not found"]);
}

#[test]
fn a_table_is_no_input_and_a_used_folder_no_place_for_one() {
    let folder = Folder::new();
    folder.write("a.csv", "n\n1\n");
    folder.run(&["load", "a.csv", "--into", "db/t"]).ok();
    for (input, into, cause) in [
        ("db/t", "db/u", "COPY"),
        ("db", "other", "COPY"),
        ("a.csv", "db", "db/NAME"),
        ("a.csv", "db/t/data", "a folder of its own"),
        ("a.csv", "a.csv", "it is a file"),
    ] {
        folder.run(&["load", input, "--into", into]).fails(&[cause]);
    }
}

#[test]
fn the_flag_that_an_error_names_lets_the_rows_in_with_one_commit() {
    let folder = Folder::new();
    folder.write(
        "jan.json",
        r#"{"id": 1, "discount": null, "ship": {"city": "Rome"}}"#,
    );
    folder.write(
        "feb.json",
        r#"{"id": 2, "discount": 10, "ship": {"zip": "0150"}, "new": true}"#,
    );
    folder.run(&["load", "jan.json", "--into", "db/t"]).ok();
    let append = ["load", "feb.json", "--into", "db/t", "--evolve"];
    folder.run(&append[..4]).fails(&["--evolve", "ADD COLUMN"]);
    let run = folder.run(&append);
    assert_has(
        &run.err,
        &[
            "ALTER COLUMN discount TYPE BIGINT",
            "ADD COLUMN ship.zip VARCHAR",
        ],
    );
    run.ok();
    let sql = "SELECT id, discount + 1, ship['city'], ship['zip'], new FROM 'db/t' ORDER BY id";
    assert_eq!(folder.query(sql), "1,,Rome,,\n2,11,,0150,true");
    assert_eq!(
        folder.query("SELECT count(*) FROM rodent_history('db/t')"),
        "2"
    );
}

#[test]
fn small_loads_are_merged_by_themselves_or_by_the_command_that_inspect_gives() {
    let folder = Folder::new();
    folder.write("a.csv", "n\n1\n");
    let segments = |table| {
        let json = folder.run(&["inspect", table, "--json"]).ok();
        let json: serde_json::Value = serde_json::from_str(&json).unwrap();
        json["segments"].as_array().unwrap().len()
    };
    folder
        .run(&[
            "load",
            "a.csv",
            "--into",
            "db/auto",
            "--maintenance",
            "auto",
        ])
        .ok();
    for table in ["db/auto", "db/plain"].repeat(16) {
        folder.run(&["load", "a.csv", "--into", table, "-q"]).ok();
    }
    assert!(segments("db/auto") < 16 && segments("db/plain") == 16);
    assert_eq!(folder.query("SELECT sum(n) FROM 'db/auto'"), "17");

    let optimize = "OPTIMIZE 'db/plain'";
    assert_has(
        &folder.run(&["inspect", "db/plain"]).ok(),
        &["Maintenance", optimize],
    );
    folder.run(&["-c", optimize]).ok();
    assert!(
        !folder
            .run(&["inspect", "db/plain"])
            .ok()
            .contains("Maintenance")
    );
    assert_eq!(segments("db/plain"), 1);
}
