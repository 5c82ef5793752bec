//! Geometry in the shell: loaded, printed, exported and drawn.

use crate::{Folder, assert_has};

/// A 20 by 20 square of unit squares, laid out in chunks of at most 100.
fn squares() -> Folder {
    let folder = Folder::new();
    let square = |n: u32| {
        let (x, y, right, top) = (n % 20, n / 20, n % 20 + 1, n / 20 + 1);
        format!("{n},\"POLYGON(({x} {y},{right} {y},{right} {top},{x} {top},{x} {y}))\"\n")
    };
    folder.write(
        "a.csv",
        format!("id,shape\n{}", (0..400).map(square).collect::<String>()),
    );
    let load = "load a.csv --into db/t --geometry shape --crs EPSG:3857 --chunk-rows 100 --layout hilbert(grid[shape](T))";
    folder.run(&load.split(' ').collect::<Vec<_>>()).ok();
    folder
}

#[test]
fn geometries_are_printed_and_exported_as_wkt() {
    let folder = squares();
    for format in ["table", "csv", "json"] {
        let sql = "SELECT shape FROM 'db/t' WHERE id = 0";
        let out = folder.run(&["--format", format, "-c", sql]).ok();
        assert_has(&out, &["POLYGON((0 0,1 0,1 1,0 1,0 0))"]);
    }
    folder.query("COPY (SELECT * FROM 'db/t' ORDER BY id) TO 'b.csv'");
    assert_eq!(folder.read("b.csv"), folder.read("a.csv"));
}

#[test]
fn geoparquet_that_the_shell_writes_keeps_its_system() {
    let folder = squares();
    folder.query("COPY (SELECT * FROM 'db/t') TO 'b.parquet'");
    folder.run(&["load", "b.parquet", "--into", "db/u"]).ok();
    let append = |crs| folder.run(&["load", "a.csv", "--into", "db/u", "--crs", crs]);
    append("EPSG:4326").fails(&["EPSG:4326", "EPSG:3857"]);
    append("EPSG:3857").ok();
    assert_eq!(
        folder.query("SELECT sum(ST_Area(shape)) FROM 'db/u'"),
        "800.0"
    );
}

#[test]
fn the_page_draws_each_chunk_around_its_whole_shapes() {
    let folder = squares();
    let query = "ST_Intersects(shape, ST_Point(0.5, 0.5))";
    folder
        .run(&["inspect", "db/t", "--html", "t.html", "--query", query])
        .ok();
    let page = folder.read("t.html");
    // The last squares start at 19, and only their far sides reach 20.
    assert_has(&page, &["Chunks by x and y", "x: 0.0 to ", " to 20.0\ny: "]);
    let (_, map) = page.split_once("<g class=chunks>").unwrap();
    let (map, _) = map.split_once("</g>").unwrap();
    assert!(map.matches("<rect").count() >= 4);
    assert_eq!(map.matches("<rect class=read").count(), 1);
}
