//! `rodent inspect`.

use crate::{Folder, assert_has};

/// A 40 by 40 square of points in cells of 10 by 10, a chunk each.
fn points() -> Folder {
    let folder = Folder::new();
    let sql = "COPY (SELECT value % 40 AS x, value / 40 AS y FROM range(1600)) TO 'db/points' STORED AS RODENT \
               OPTIONS ('rodent.layout' 'zorder(grid[x, y][10, 10](T))', 'rodent.chunk_rows' '100')";
    folder.run(&["-c", sql]).ok();
    folder
}

#[test]
fn the_text_has_every_section() {
    let folder = points();
    folder.query("INSERT INTO 'db/points' VALUES (1, 1)");
    let out = folder
        .run(&["inspect", "db/points", "--query", "x >= 30 AND y >= 20"])
        .ok();
    assert_has(
        &out,
        &[
            "points: 1,601 rows",
            "2 segments",
            "\n    grid[x, y][10, 10]\n",
            "Int64",
            "codec",
            "insert",
        ],
    );
    assert_has(&out, &["Reads 2 of 17 chunks"]);
    let first = out
        .lines()
        .find(|line| line.contains("create"))
        .unwrap()
        .split_whitespace()
        .next()
        .unwrap();
    assert_has(
        &folder.run(&["inspect", "db/points", "--at", first]).ok(),
        &["1,600 rows"],
    );
}

#[test]
fn the_json_agrees_with_the_files() {
    let folder = points();
    let out = folder
        .run(&[
            "inspect",
            "db/points",
            "--json",
            "--query",
            "SELECT y FROM points WHERE x < 10",
        ])
        .ok();
    let json: serde_json::Value = serde_json::from_str(&out).unwrap();
    let file = folder
        .path("db/points")
        .join(json["segments"][0]["file"].as_str().unwrap());
    assert_eq!(json["bytes"], file.metadata().unwrap().len());
    assert_eq!(json["rows"], 1600);
    assert_eq!(json["query"]["chunks"].as_array().unwrap().len(), 4);
}

#[test]
fn the_page_draws_each_chunk_and_marks_those_read() {
    let folder = points();
    folder
        .run(&[
            "inspect",
            "db/points",
            "--html",
            "p.html",
            "--query",
            "x < 20 AND y < 10",
        ])
        .ok();
    let page = folder.read("p.html");
    let map = page
        .split("<g class=chunks>")
        .nth(1)
        .unwrap()
        .split("</g>")
        .next()
        .unwrap();
    assert_eq!(
        (
            map.matches("<rect").count(),
            map.matches("class=read").count()
        ),
        (16, 2)
    );
    let curve = page
        .split("class=curve")
        .nth(1)
        .unwrap()
        .split("/>")
        .next()
        .unwrap();
    assert_eq!(curve.matches('L').count(), 15);
    assert!(!page.contains("http:") && !page.contains("https:") && !page.contains("<script"));
}

#[test]
fn names_and_values_stay_text_in_the_page() {
    let folder = Folder::new();
    folder.write(
        "f.jsonl",
        r#"{"<b>k":"</title><b>a\"","v":1} {"<b>k":"<b>z","v":2}"#,
    );
    folder
        .run(&[
            "load",
            "f.jsonl",
            "--into",
            "db/<b>t",
            "--layout",
            r#"grid["<b>k", v](T)"#,
        ])
        .ok();
    folder
        .run(&[
            "inspect",
            "db/<b>t",
            "--html",
            "p.html",
            "--query",
            r#""<b>k" > '<b>'"#,
        ])
        .ok();
    let page = folder.read("p.html");
    assert!(!page.contains("<b>"));
    assert_has(&page, &["<h1>&#60;b&#62;t", "&#60;b&#62;k", "&#60;b&#62;z"]);
}

#[test]
fn tables_with_no_grid_or_no_rows_get_a_page_too() {
    let folder = Folder::new();
    folder.pipe(b"a,b\n", &["load", "-", "--into", "db/t"]).ok();
    folder.run(&["inspect", "db/t", "--html", "p.html"]).ok();
    assert_has(&folder.read("p.html"), &["0 rows", "no grid"]);
    folder
        .pipe(b"a,b\nx,y\n", &["load", "-", "--into", "db/t"])
        .ok();
    folder
        .run(&["inspect", "db/t", "--html", "p.html", "--axes", "a,b"])
        .ok();
    assert_has(&folder.read("p.html"), &["Chunks by a and b"]);
    folder
        .run(&["inspect", "db/t", "--html", "p.html", "--axes", "a,c"])
        .fails(&["`c`"]);
}

#[test]
fn a_query_cannot_change_the_table() {
    let folder = points();
    folder
        .run(&["inspect", "db/points", "--query", "DELETE FROM t"])
        .fails(&["--query"]);
    assert_eq!(folder.query("SELECT count(*) FROM 'db/points'"), "1600");
}
