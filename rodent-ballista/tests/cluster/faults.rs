//! Processes die, and clients give up, in the middle of jobs.

use std::collections::BTreeSet;
use std::path::Path;

use crate::harness::credentials::Protection;
use crate::harness::s3::{S3, Traffic};
use crate::harness::{Cluster, Session, executor_key, patiently};
use crate::{digest, points};

const IMPATIENT: &[&str] = &["--executor-timeout=6"];

/// Runs `sql`, and kills the newest executor as it waits for the request that meets `when`.
async fn with_a_death(
    (s3, cluster): (&S3, &mut Cluster<'_>),
    when: fn(&Traffic) -> bool,
    client: &Session,
    sql: &str,
) -> Result<usize, String> {
    let held = s3.hold(&executor_key(cluster.executors.len() - 1), when);
    let statement = client.try_run(sql);
    tokio::pin!(statement);
    tokio::select! {
        ended = &mut statement => panic!("`{sql}` ended before an executor was killed: {ended:?}"),
        () = patiently(held) => cluster.executors.last_mut().unwrap().kill().await.unwrap(),
    }
    let batches = statement.await?;
    Ok(batches.iter().map(|batch| batch.num_rows()).sum())
}

fn segment_files(folder: &Path) -> BTreeSet<String> {
    let files = std::fs::read_dir(folder.join("data")).unwrap();
    let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
    names.filter(|name| name.ends_with(".segment")).collect()
}

/// Checks that there are files that no version names, that vacuum removes just those, and that the
/// table is whole afterwards.
async fn vacuum_clears(s3: &S3, alone: &Session, table: &str) {
    let folder = s3.bucket().join(table);
    let (files, answer) = (segment_files(&folder), alone.run(&digest(table)).await);
    let live = alone
        .run(&format!("SELECT 1 FROM rodent_layout('{table}')"))
        .await
        .len();
    assert!(files.len() > live, "the dead executor left nothing");
    alone
        .run(&format!("SELECT * FROM rodent_vacuum('{table}', 0)"))
        .await;
    assert_eq!(segment_files(&folder).len(), live);
    assert_eq!(alone.run(&digest(table)).await, answer);
    let damaged = format!("SELECT * FROM rodent_verify('{table}') WHERE NOT ok");
    assert_eq!(alone.run(&damaged).await, [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_outlives_an_executor() {
    let s3 = S3::start().await;
    let alone = Session::new(&s3, "alone");
    alone.create("t", &points("6000"), "columns(T)", 1000).await;
    let mut cluster = Cluster::start_with(&s3, 2, Protection::BOTH, IMPATIENT).await;
    let client = cluster.client().await;
    client.open("t").await;

    let query = "SELECT x, count(*) AS n, sum(id) AS ids FROM t GROUP BY x";
    let sql = format!("CREATE TABLE answer AS {query}");
    let reading = |traffic: &Traffic| traffic.segment_reads >= 2;
    with_a_death((&s3, &mut cluster), reading, &client, &sql)
        .await
        .unwrap();
    let answer = client.run("SELECT * FROM answer ORDER BY x").await;
    assert_eq!(answer, alone.run(&format!("{query} ORDER BY x")).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn writes_outlive_an_executor_and_add_no_row_twice() {
    let s3 = S3::start().await;
    let alone = Session::new(&s3, "alone");
    alone
        .create("source", &points("8192"), "columns(T)", 9000)
        .await;
    alone.create("t", &points("0"), "orderby[x](T)", 512).await;
    let mut cluster = Cluster::start_with(&s3, 2, Protection::NONE, IMPATIENT).await;
    let client = cluster.client().await;
    client.open("source").await;
    client.open("t").await;
    let expected = alone.run(&digest("source")).await;

    // A task writes two segments, so it dies with one task done and another half done.
    client
        .run("SET datafusion.execution.target_partitions = 8")
        .await;
    let writing = |traffic: &Traffic| traffic.segments_written >= 4;
    let insert = "INSERT INTO t SELECT * FROM source";
    with_a_death((&s3, &mut cluster), writing, &client, insert)
        .await
        .unwrap();
    assert_eq!(alone.run(&digest("t")).await, expected);
    vacuum_clears(&s3, &alone, "t").await;

    cluster.add_executor(1).await;
    let reorganize = "SELECT * FROM rodent_reorganize('t', 'zorder(grid[x, y](T))', 'eager')";
    with_a_death((&s3, &mut cluster), writing, &client, reorganize)
        .await
        .unwrap();
    assert_eq!(alone.run(&digest("t")).await, expected);
    vacuum_clears(&s3, &alone, "t").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_that_loses_its_last_executor_fails_and_changes_nothing() {
    let s3 = S3::start().await;
    let alone = Session::new(&s3, "alone");
    alone.create("t", &points("3000"), "columns(T)", 500).await;
    let mut cluster = Cluster::start_with(&s3, 1, Protection::NONE, IMPATIENT).await;
    let client = cluster.client().await;
    client.open("t").await;
    let before = alone.run(&digest("t")).await;

    let writing = |traffic: &Traffic| traffic.segments_written >= 4;
    let overwrite = "INSERT OVERWRITE t SELECT -id, x, y, name FROM t";
    let outcome = with_a_death((&s3, &mut cluster), writing, &client, overwrite).await;
    let error = outcome.unwrap_err();
    assert!(error.contains("executor"), "{error}");
    assert_eq!(
        alone.run("SELECT version FROM rodent_history('t')").await,
        ["1"]
    );
    vacuum_clears(&s3, &alone, "t").await;

    cluster.add_executor(1).await;
    assert_eq!(client.run(&digest("t")).await, before);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_abandoned_job_is_cancelled_and_a_lost_scheduler_reported() {
    tokio::join!(
        abandon_a_job_and_lose_the_scheduler(Protection::NONE),
        abandon_a_job_and_lose_the_scheduler(Protection::BOTH),
    );
}

async fn abandon_a_job_and_lose_the_scheduler(protection: Protection) {
    let s3 = S3::start().await;
    let alone = Session::new(&s3, "alone");
    alone.create("t", &points("100"), "columns(T)", 100).await;
    let mut cluster = Cluster::start_secured(&s3, 1, protection).await;
    let client = cluster.client().await;
    client.open("t").await;
    let (insert, first_read) = ("INSERT INTO t SELECT * FROM t", |of: &Traffic| {
        of.segment_reads == 1
    });

    let held = s3.hold(&executor_key(0), first_read);
    tokio::select! {
        ended = client.try_run(insert) => panic!("{ended:?}"),
        () = patiently(held) => {}
    }
    // This needs the only core. Left to run, the insert would have retried its read and rendered.
    assert_eq!(client.run("SELECT sum(id) FROM t").await, ["4950"]);
    assert_eq!(cluster.take_traffic()[0].segments_written, 0);

    let held = s3.hold(&executor_key(0), first_read);
    let (outcome, ()) = tokio::join!(client.try_run(insert), async {
        patiently(held).await;
        cluster.scheduler.kill().await.unwrap();
    });
    let error = outcome.unwrap_err();
    assert!(error.contains("lost contact with the scheduler"), "{error}");
    assert_eq!(alone.run("SELECT count(*) FROM t").await, ["100"]);
    // An executor does not outlive its scheduler for long.
    let _stdin = cluster.executors[0].stdin.take();
    let ended = patiently(cluster.executors[0].wait()).await.unwrap();
    assert!(!ended.success());
}

#[cfg(unix)]
#[tokio::test(flavor = "multi_thread")]
async fn an_executor_that_is_told_to_stop_leaves_the_cluster() {
    let s3 = S3::start().await;
    let alone = Session::new(&s3, "alone");
    alone.create("t", &points("3000"), "columns(T)", 500).await;
    let mut cluster = Cluster::start_secured(&s3, 2, Protection::BOTH).await;
    let client = cluster.client().await;
    client.open("t").await;
    let expected = client.run(&digest("t")).await;

    let executor = &mut cluster.executors[0];
    let signal = format!("kill -TERM {}", executor.id().unwrap());
    let mut shell = tokio::process::Command::new("sh");
    assert!(
        shell
            .args(["-c", &signal])
            .status()
            .await
            .unwrap()
            .success()
    );
    // Waiting closes a child's standard input, which would also stop it.
    let _stdin = executor.stdin.take();
    assert!(patiently(executor.wait()).await.unwrap().success());
    assert_eq!(client.run(&digest("t")).await, expected);
}
