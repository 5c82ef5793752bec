//! `key=value` folders and writers' scratch folders, however the files are named.

use rodent_load::ErrorKind;

use crate::Folder;

/// The rows of a table made from `arguments`, among `files` that each hold their own number.
async fn load(files: &[&str], arguments: &[&str], sql: &str) -> String {
    let folder = Folder::new();
    for (number, name) in files.iter().enumerate() {
        folder.write(name, format!("n\n{number}\n"));
    }
    folder.loader(arguments).run(&folder.ctx).await.unwrap();
    folder.query(sql).await
}

#[tokio::test]
async fn a_folders_value_is_kept_however_its_files_are_named() {
    let files = ["in/year=2020/a.csv", "in/year=2021/a.csv"];
    for arguments in [
        &["in"][..],
        &["in/*"],
        &["in/*/*.csv"],
        &["in/year=2020", "in/year=2021"],
        &["in/year=2020/*.csv", "in/year=2020/../year=2021/a.csv"],
        &files,
        &["in", "in/year=2020", files[0], "in/year=2021", files[1]],
    ] {
        let rows = load(&files, arguments, "SELECT n, year + 1 FROM t ORDER BY n").await;
        assert_eq!(rows, "0,2021|1,2022", "{arguments:?}");
    }
}

#[tokio::test]
async fn a_folders_value_comes_back_as_it_was_written() {
    for (values, data_type) in [
        (["1.10", "1.1"], "Utf8"),
        (["01", "12"], "Utf8"),
        (["NA", "NULL"], "Utf8"),
        (["NA", "US"], "Utf8"),
        (["", " a"], "Utf8"),
        (["1e3", "1,000"], "Utf8"),
        (["True", "False"], "Utf8"),
        (["03-04-2020", "25-03-2020"], "Utf8"),
        (["100%", "%FF"], "Utf8"),
        (["-1", "20"], "Int64"),
        (["0.5", "2.0"], "Float64"),
        (["2020-03-25", "2020-03-26"], "Date32"),
    ] {
        let [a, b] = values.map(|value| format!("in/k={value}/a.csv"));
        let sql = "SELECT k, arrow_typeof(k), k IS NULL FROM t ORDER BY n";
        let expected = values.map(|value| format!("{value},{data_type},false"));
        assert_eq!(load(&[&a, &b], &["in"], sql).await, expected.join("|"));
    }
}

#[tokio::test]
async fn a_folder_that_the_table_lacks_is_left_out_only_if_it_tells_no_rows_apart() {
    let folder = Folder::new();
    for name in ["a.csv", "day=1/a.csv", "day=2/a.csv"] {
        folder.write(name, "n\n1\n");
    }
    folder.loader(&["a.csv"]).run(&folder.ctx).await.unwrap();
    let report = folder.loader(&["day=1/a.csv"]).run(&folder.ctx).await;
    assert!(report.unwrap().notes()[0].contains("`day`"));
    let both = folder
        .loader(&["day=1/a.csv", "day=2/a.csv"])
        .run(&folder.ctx)
        .await;
    assert!(both.unwrap_err().to_string().contains("ADD COLUMN"));
}

#[tokio::test]
async fn scratch_folders_are_passed_over_however_they_are_reached() {
    let files = [
        "out/part-0.csv",
        "out/_SUCCESS",
        "out/_temporary/0/task_0/part-0.csv",
        "out/.spark-staging-1/k=1/part-0.csv",
    ];
    for arguments in [
        &["out"][..],
        &["out/*"],
        &["out/**/*.csv"],
        &["out/_SUCCESS", "out/_temporary", "out/part-0.csv"],
        &files,
    ] {
        assert_eq!(
            load(&files, arguments, "SELECT * FROM t").await,
            "0",
            "{arguments:?}"
        );
    }
    assert_eq!(
        load(&["_mine/_a.csv"], &["_mine/_a.csv"], "SELECT * FROM t").await,
        "0"
    );

    let folder = Folder::new();
    folder.write(files[2], "n\n1\n");
    let error = folder
        .loader(&["out/_temporary"])
        .run(&folder.ctx)
        .await
        .unwrap_err();
    assert!(error.kind() == ErrorKind::NotFound && error.to_string().contains("_temporary"));
}
