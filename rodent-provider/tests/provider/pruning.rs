//! Reading few chunks for filters that are no plain comparison, or that are known only at run time.

use crate::session::Session;

/// 10,000 rows in order of time, in 100 chunks.
async fn fixes(layout: &str) -> Session {
    let session = Session::with_partitions(3);
    let rows = "SELECT value AS id, to_timestamp_seconds(value * 60) AS t, (value * 37 % 100)::DOUBLE AS x,
        (value * 53 % 101)::DOUBLE AS y, CASE WHEN value % 211 <> 0 THEN 'cab' || (value * 7 % 13) END AS cab, md5(value || '') AS key FROM range(10000)";
    session.create("t", rows, layout, 100).await;
    session.run(&format!("CREATE TABLE plain AS {rows}")).await;
    session
}

/// Checks the answer against the in-memory table's, and that at most `most` chunks are read for it.
async fn check(session: &Session, query: &str, most: usize) {
    let (ours, theirs) = (query.replace('@', "t"), query.replace('@', "plain"));
    let expected = session.rows(&theirs).await;
    assert!(!expected.is_empty(), "{query}");
    assert_eq!(session.rows(&ours).await, expected, "{query}");
    let read = session.metric(&ours, "chunks_read").await;
    assert!(
        read <= most,
        "{read} chunks for {query}\n{}",
        session.plan(&ours).await
    );
}

#[tokio::test]
async fn expressions_prune() {
    let session = fixes("orderby[t](T)").await;
    check(
        &session,
        "SELECT sum(x) FROM @ WHERE date_trunc('hour', t) = '1970-01-03T04:00:00'",
        2,
    )
    .await;
    check(
        &session,
        "SELECT sum(x) FROM @ WHERE abs(id - 5000) < 30",
        2,
    )
    .await;
    let session = fixes("hilbert(grid[x, y](T))").await;
    check(
        &session,
        "SELECT sum(id) FROM @ WHERE power(x - 40, 2) + power(y - 60, 2) < 25",
        12,
    )
    .await;
    check(
        &session,
        "SELECT id FROM @ ORDER BY power(x - 40.3, 2) + power(y - 60.1, 2), id LIMIT 5",
        30,
    )
    .await;
}

#[tokio::test]
async fn subqueries_and_joins_prune_as_the_query_runs() {
    let session = fixes("bloom[key](orderby[t](T))").await;
    check(
        &session,
        "SELECT sum(x) FROM @ WHERE t > (SELECT max(t) FROM @) - INTERVAL '1 hour'",
        2,
    )
    .await;
    check(&session, "SELECT id FROM @ WHERE key IN (SELECT md5(value || '') FROM (VALUES (7), (9000)) v(value)) ORDER BY id", 6).await;
    check(
        &session,
        "SELECT count(*) FROM @ WHERE id > (SELECT max(id) FROM plain WHERE false) OR id = 3",
        2,
    )
    .await;
}

#[tokio::test]
async fn groups_come_from_the_directory() {
    let session = fixes("orderby[t](T)").await;
    let days = "SELECT date_trunc('day', t) AS day, count(*), count(cab), sum(id), avg(x), min(y), max(t) FROM @ GROUP BY 1 ORDER BY 1";
    check(&session, days, 7).await;
    for table in ["t", "plain"] {
        session
            .run(&format!("DELETE FROM {table} WHERE id = 250"))
            .await;
    }
    check(&session, days, 8).await;
    let session = fixes("orderby[cab](T)").await;
    check(
        &session,
        "SELECT cab, count(*), sum(x) FROM @ GROUP BY cab ORDER BY cab",
        15,
    )
    .await;
}

#[tokio::test]
async fn windows_and_groups_on_stored_keys_are_right_in_every_partition() {
    for layout in [
        "orderby[cab, t](T)",
        "orderby[cab DESC NULLS FIRST, t](T)",
        "columns(T)",
    ] {
        let session = fixes(layout).await;
        for query in [
            "SELECT cab, sum(step), max(n) FROM (SELECT cab, x - lag(x) OVER w AS step, row_number() OVER w AS n FROM @
             WINDOW w AS (PARTITION BY cab ORDER BY t)) GROUP BY cab ORDER BY cab",
            "SELECT upper(cab), count(DISTINCT x), sum(x * y) FROM @ WHERE y > 3 GROUP BY 1 ORDER BY 1",
        ] {
            check(&session, query, 110).await;
        }
    }
}

#[tokio::test]
async fn a_merge_from_a_csv_file_reads_only_the_chunks_of_its_keys() {
    let (session, folder) = (fixes("orderby[id](T)").await, tempfile::tempdir().unwrap());
    let file = folder.path().join("changes.csv");
    std::fs::write(&file, "id,x\n5,-1\n7777,-2\n").unwrap();
    session
        .run(&format!(
            "CREATE EXTERNAL TABLE s STORED AS CSV LOCATION '{}'",
            file.display()
        ))
        .await;
    for statement in [
        "MERGE INTO t USING s ON t.id = s.id WHEN MATCHED THEN UPDATE SET x = s.x WHEN NOT MATCHED THEN INSERT (id, t, x, y, key) VALUES (s.id, now(), 0, 0, '')",
        "UPDATE t SET y = 0 WHERE id IN (SELECT id FROM s)",
    ] {
        assert!(
            session.metric(statement, "chunks_read").await <= 4,
            "{}",
            session.plan(statement).await
        );
    }
    assert_eq!(
        session
            .rows("SELECT id, x, y FROM t WHERE x < 0 ORDER BY id")
            .await,
        ["5 -1.0 0.0", "7777 -2.0 0.0"]
    );
}
