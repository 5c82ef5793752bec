//! A location that names other files for the executors than for the client.

use std::path::Path;

use crate::harness::s3::S3;
use crate::harness::{Cluster, Session, serve};
use crate::{digest, points};

fn copy_folder(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if from.is_dir() {
            copy_folder(&from, &to);
        } else {
            std::fs::copy(from, to).unwrap();
        }
    }
}

/// The executor's `s3://lake` is another server's bucket, as a path is another disk's folder when
/// a cluster is wrongly told that files are shared.
#[tokio::test(flavor = "multi_thread")]
async fn a_write_whose_files_went_elsewhere_is_not_committed() {
    let (ours, theirs) = (S3::start().await, S3::start().await);
    let mut cluster = Cluster::start(&ours, 0).await;
    let (executor, _) = serve(cluster.executor_command(&theirs, 1)).await.unwrap();
    cluster.executors.push(executor);
    let (client, alone) = (cluster.client().await, Session::new(&ours, "alone"));

    // Every process finds the same source, so only the target is in doubt.
    let folder = tempfile::tempdir().unwrap();
    let source = format!("'{}'", folder.path().display());
    let rows = points("1000, 2000");
    (alone.run(&format!("COPY ({rows}) TO {source} STORED AS RODENT"))).await;
    let open = format!("CREATE EXTERNAL TABLE source STORED AS RODENT LOCATION {source}");
    client.run(&open).await;

    // What the executor finds in the table's place: nothing, another table, or a copy of this one.
    let tables = ["absent", "namesake", "copied"];
    for table in tables {
        alone.create(table, &points("1000"), "T", 5000).await;
        client.open(table).await;
    }
    let other = Session::new(&theirs, "other");
    other.create("namesake", &points("10"), "T", 5000).await;
    copy_folder(
        &ours.bucket().join("copied"),
        &theirs.bucket().join("copied"),
    );

    for table in tables {
        let history = format!("SELECT * FROM rodent_history('{table}')");
        let before = (alone.run(&history).await, alone.run(&digest(table)).await);
        for statement in [
            format!("INSERT INTO {table} SELECT * FROM source"),
            format!("INSERT OVERWRITE {table} SELECT * FROM source"),
            format!("SELECT * FROM rodent_reorganize('{table}', 'orderby[x](T)')"),
        ] {
            let error = client.try_run(&statement).await.expect_err(&statement);
            assert!(error.contains(table), "{statement}\n{error}");
            assert_eq!(alone.run(&digest(table)).await, before.1, "{statement}");
        }
        let after = alone.run(&history).await;
        assert_eq!(after, before.0, "{table}");
    }

    let create = "COPY source TO 's3://lake/new' STORED AS RODENT";
    let error = client.try_run(create).await.expect_err(create);
    assert!(error.contains("s3://lake/new"), "{error}");
    let exists = rodent_provider::RodentTable::exists(&alone.0, "s3://lake/new").await;
    assert!(!exists.unwrap());
}
