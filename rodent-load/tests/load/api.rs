//! Reports, callbacks and the kinds of errors.

use std::sync::mpsc;

use rodent_load::{ErrorKind, ReadOptions, Stage};
use rodent_provider::{TableOptions, WriteMode};

use crate::Folder;

#[tokio::test]
async fn a_load_reports_its_progress_rows_and_notes() {
    let folder = Folder::new();
    folder.write("a.csv", "Unit Price\n2\n1\n");
    let (sender, updates) = mpsc::channel();
    let loader = folder
        .loader(&["a.csv"])
        .with_layout("orderby[unit_price](T)");
    let loader = loader.on_progress(move |progress| sender.send(progress).unwrap());
    let report = tokio::spawn({
        let ctx = folder.ctx.clone();
        async move { loader.run(&ctx).await }
    });
    let report = report.await.unwrap().unwrap();
    assert_eq!(
        (report.created(), report.rows(), report.files()),
        (true, 2, 1)
    );
    assert!(report.notes()[0].contains("`unit_price`"));

    let updates: Vec<_> = updates.try_iter().collect();
    let stages = updates.chunk_by(|a, b| a.stage() == b.stage());
    let ends = stages.map(|stage| (stage[0].stage(), stage[stage.len() - 1].bytes()));
    assert!(ends.eq([
        (Stage::Fetching, None),
        (Stage::CheckingTypes, Some((15, 15))),
        (Stage::Reading, Some((15, 15))),
        (Stage::Writing, None),
    ]));

    let again = folder.loader(&["a.csv"]).run(&folder.ctx).await.unwrap();
    assert!(!again.created());
    assert_eq!(folder.query("SELECT * FROM t ORDER BY 1").await, "1|1|2|2");
}

#[tokio::test]
async fn an_error_has_a_kind() {
    let folder = Folder::new();
    folder.write("a.csv", "n\n1\n");
    folder.write("ragged.csv", "a,b\n1,2\n3\n");
    folder.write("cut.csv.gz", b"\x1f\x8b\x08");
    let quote = ReadOptions::new().with_delimiter(b'"');
    for (loader, kind) in [
        (folder.loader(&["gone.csv"]), ErrorKind::NotFound),
        (folder.loader(&["*.parquet"]), ErrorKind::NotFound),
        (folder.loader(&[]), ErrorKind::Invalid),
        (folder.loader(&["ragged.csv"]), ErrorKind::Invalid),
        (folder.loader(&["cut.csv.gz"]), ErrorKind::Invalid),
        (
            folder.loader(&["a.csv"]).with_layout("rows("),
            ErrorKind::Invalid,
        ),
        (
            folder.loader(&["a.csv"]).with_read_options(quote),
            ErrorKind::Invalid,
        ),
    ] {
        let error = loader.run(&folder.ctx).await.unwrap_err();
        assert_eq!(error.kind(), kind, "{error}");
    }
}

#[tokio::test]
async fn the_tables_options_say_whether_files_may_change_its_columns() {
    let folder = Folder::new();
    folder.write("a.csv", "a\n1\n");
    folder.write("b.csv", "a,b\n2,x\n");
    folder.write("c.csv", "a\nword\n");
    let load = |name, options| {
        folder
            .loader(&[name])
            .with_table_options(options)
            .run(&folder.ctx)
    };
    load("a.csv", TableOptions::new()).await.unwrap();
    load("b.csv", TableOptions::new()).await.unwrap_err();
    load("b.csv", TableOptions::new().with_evolve(true))
        .await
        .unwrap();
    assert_eq!(folder.query("SELECT * FROM t ORDER BY a").await, "1,|2,x");
    load("c.csv", TableOptions::new().with_mode(WriteMode::Overwrite))
        .await
        .unwrap();
    assert_eq!(folder.query("SELECT * FROM t").await, "word");
}
