//! Executors render, and the client commits once.

use crate::harness::s3::S3;
use crate::harness::{Cluster, Session};
use crate::{agree, digest, points};

/// Runs a statement on the client, and checks that so many executors rendered, that the client did
/// not, and that only the client committed, once.
async fn rendered_by(
    executors: usize,
    cluster: &Cluster<'_>,
    s3: &S3,
    client: &Session,
    sql: &str,
) {
    cluster.take_traffic();
    s3.take_traffic("client");
    client.run(sql).await;
    let (theirs, ours) = (cluster.take_traffic(), s3.take_traffic("client"));
    let rendering = theirs.iter().filter(|of| of.segments_written > 0).count();
    assert_eq!(rendering, executors, "{sql}\n{theirs:?}");
    assert!(theirs.iter().all(|of| of.commits == 0), "{sql}");
    assert_eq!((ours.segments_written, ours.commits), (0, 1), "{sql}");
}

#[tokio::test(flavor = "multi_thread")]
async fn inserts_and_reorganisations() {
    let s3 = S3::start().await;
    let (cluster, alone) = (Cluster::start(&s3, 2).await, Session::new(&s3, "alone"));
    let client = cluster.client().await;
    alone
        .create("source", &points("6000"), "columns(T)", 6000)
        .await;
    alone
        .run(&format!("CREATE TABLE model AS {}", points("6000")))
        .await;
    client.open("source").await;
    let by = async |executors, sql: &str| rendered_by(executors, &cluster, &s3, &client, sql).await;
    let same_as_model = async || {
        assert_eq!(
            alone.run(&digest("t")).await,
            alone.run(&digest("model")).await
        );
    };

    let options = "'rodent.layout' 'zorder(grid[x, y](T))', 'rodent.segment_rows' '1000'";
    let copy = "COPY (SELECT name, y, x, id FROM source) TO 's3://lake/t' STORED AS RODENT";
    by(2, &format!("{copy} OPTIONS ({options})")).await;
    alone.open("t").await;
    client.open("t").await;
    same_as_model().await;

    let more = "(id, x) SELECT a.id + 6000, count(*) FROM t a JOIN t b USING (x) GROUP BY a.id";
    by(2, &format!("INSERT INTO t {more}")).await;
    alone
        .run(&format!(
            "INSERT INTO model {}",
            more.replace(" t ", " model ")
        ))
        .await;
    same_as_model().await;

    alone.run("DELETE FROM t WHERE id % 5 = 0").await;
    alone.run("DELETE FROM model WHERE id % 5 = 0").await;
    let layout = "mirror(orderby[id](T), orderby[y](T))";
    by(
        2,
        &format!("SELECT * FROM rodent_reorganize('t', '{layout}', 'eager')"),
    )
    .await;
    assert_eq!(
        alone
            .run("SELECT DISTINCT layout FROM rodent_layout('t')")
            .await,
        [layout]
    );
    same_as_model().await;

    // Sorted rows go to one task, and are stored in their order.
    alone
        .run("SELECT * FROM rodent_reorganize('t', 'columns(T)', 'new_data')")
        .await;
    let sorted = "SELECT name, y, x, id FROM source ORDER BY y, id DESC LIMIT 2500";
    by(1, &format!("INSERT OVERWRITE t {sorted}")).await;
    let stored = "SELECT * FROM t LIMIT 2500";
    assert_eq!(alone.run(stored).await, alone.run(sorted).await);
    // Rendering in shares keeps that order.
    by(
        2,
        "SELECT * FROM rodent_reorganize('t', 'rows(T)', 'eager')",
    )
    .await;
    assert_eq!(alone.run(stored).await, alone.run(sorted).await);

    // So do few rows, which make one segment.
    by(
        1,
        "INSERT OVERWRITE t SELECT name, y, x, id FROM source WHERE id < 900",
    )
    .await;
    assert_eq!(
        alone.run("SELECT rows FROM rodent_layout('t')").await,
        ["900"]
    );
    alone.run("DELETE FROM t WHERE id >= 800").await;
    by(1, "SELECT * FROM rodent_compact('t')").await;
    assert_eq!(
        alone.run("SELECT count(*), sum(id) FROM t").await,
        ["800|319600"]
    );

    alone
        .create(
            "kinds",
            "SELECT value AS x, -value AS kind FROM range(900)",
            "T",
            900,
        )
        .await;
    client.open("kinds").await;
    let options = "'rodent.layout' 'prejoin[x](T, kinds)', 'rodent.segment_rows' '4000'";
    by(
        2,
        &format!("COPY source TO 's3://lake/joined' STORED AS RODENT OPTIONS ({options})"),
    )
    .await;
    alone.open("joined").await;
    let kinds = |table| format!("SELECT sum(id * kind) FROM {table} JOIN kinds USING (x)");
    assert_eq!(
        alone.run(&kinds("joined")).await,
        alone.run(&kinds("source")).await
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn other_statements_commit_on_the_client_and_bad_ones_change_nothing() {
    let s3 = S3::start().await;
    let (cluster, alone) = (Cluster::start(&s3, 2).await, Session::new(&s3, "alone"));
    let client = cluster.client().await;
    for table in ["t", "twin"] {
        alone
            .create(table, &points("3000"), "orderby[x](T)", 1000)
            .await;
    }
    client.open("t").await;
    for (statement, reads) in [
        (
            "DELETE FROM {} WHERE y < 20 AND id IN (SELECT x FROM {})",
            true,
        ),
        (
            "UPDATE {} SET x = x + 1, name = 'new' WHERE id % 10 = 1",
            true,
        ),
        (
            "MERGE INTO {} AS a USING (SELECT id + 2990 AS id FROM {} WHERE id < 99) AS b ON a.id = b.id \
             WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT (id, x) VALUES (b.id, 5)",
            true,
        ),
        (
            "MERGE INTO {} AS a USING (VALUES (-5), (-6)) AS b(id) ON a.id = b.id AND a.x > 5000 \
             WHEN NOT MATCHED THEN INSERT (id, x) VALUES (b.id, 5)",
            false,
        ),
        ("INSERT INTO {} VALUES (-1, 2, 3, 'four')", false),
        ("INSERT INTO {} SELECT * FROM {} WHERE x > 5000", false),
    ] {
        let count = client.run(&statement.replace("{}", "t")).await;
        assert_eq!(
            count,
            alone.run(&statement.replace("{}", "twin")).await,
            "{statement}"
        );
        assert_eq!(
            alone.run(&digest("t")).await,
            alone.run(&digest("twin")).await
        );
        let traffic = cluster.take_traffic();
        assert!(
            !reads || traffic.iter().any(|of| of.segment_reads > 0),
            "{statement}"
        );
    }

    let history = "SELECT * FROM rodent_history('t')";
    let before = alone.run(history).await;
    client.run("EXPLAIN INSERT INTO t SELECT * FROM t").await;
    let copy = |query, layout| {
        format!(
            "COPY ({query}) TO 's3://lake/t' STORED AS RODENT OPTIONS ('rodent.layout' '{layout}')"
        )
    };
    for (statement, cause) in [
        (
            "INSERT INTO t SELECT 1 / (x - 900), x, y, name FROM t".into(),
            "ivide",
        ),
        (copy("SELECT id FROM t", "T"), "`x` is missing"),
        (
            copy("SELECT * FROM t", "orderby[nam](T)"),
            "did you mean `name`",
        ),
        // No task sees both rows of a pair.
        (
            copy(
                "SELECT id + 9000 AS id, x, y, name FROM t UNION ALL SELECT id + 9000, x, y, name FROM t",
                "array[id](T)",
            ),
            "duplicate coordinate",
        ),
    ] {
        let error = client.try_run(&statement).await.unwrap_err();
        assert!(error.contains(cause), "{statement}\n{error}");
    }
    assert_eq!(alone.run(history).await, before);
    agree(&client, &alone, &digest("t")).await;
}
