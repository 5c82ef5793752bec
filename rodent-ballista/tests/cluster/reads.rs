//! Queries give the answers of a single process, and the executors do the reading.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{Volatility, create_udf};
use datafusion::physical_plan::collect;

use crate::harness::s3::S3;
use crate::harness::{Cluster, Session};
use crate::{agree, agree_and_share, digest, points};

const GRID: &str = "hilbert(grid[x, y](T))";

/// Checks each query's answer, and that the executors all read for it while the client did not.
async fn shared_out(cluster: &Cluster<'_>, s3: &S3, sessions: [&Session; 2], queries: &[&str]) {
    for sql in queries {
        s3.take_traffic("client");
        let rows = agree_and_share(cluster, sessions, sql).await;
        assert!(!rows.is_empty(), "{sql}");
        assert_eq!(s3.take_traffic("client").segment_reads, 0, "{sql}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn boxes_mirrors_deleted_rows_and_mixed_layouts() {
    let s3 = S3::start().await;
    let (cluster, alone) = (Cluster::start(&s3, 2).await, Session::new(&s3, "alone"));
    let client = cluster.client().await;
    alone.create("grid", &points("12000"), GRID, 5000).await;
    let mirrored = "mirror(orderby[x](T), orderby[y DESC](T))";
    alone
        .create("mirrored", &points("6000"), mirrored, 4000)
        .await;
    alone
        .create("mixed", &points("3000"), "rows(T)", 2000)
        .await;
    for (layout, ids) in [
        (
            "[orderby[x](project[id, x](T)), orderby[y](project[y, name](T))]",
            "3000, 5000",
        ),
        ("btree[id](bloom[x](partition[name](T)))", "5000, 7000"),
        (GRID, "7000, 9000"),
    ] {
        let redefine = format!("SELECT * FROM rodent_reorganize('mixed', '{layout}', 'new_data')");
        alone.run(&redefine).await;
        alone
            .run(&format!("INSERT INTO mixed {}", points(ids)))
            .await;
    }
    alone
        .run("SELECT * FROM rodent_alter('mixed', 'ADD COLUMN z INT')")
        .await;
    for table in ["grid", "mirrored", "mixed"] {
        alone
            .run(&format!("DELETE FROM {table} WHERE id % 7 = 3"))
            .await;
        client.open(table).await;
    }

    let queries = [
        "SELECT count(*), sum(id) FROM grid WHERE x BETWEEN 100 AND 700 AND y BETWEEN 20 AND 70",
        "SELECT * FROM grid WHERE x < 600 AND y > 40 AND name LIKE '%12'",
        "SELECT name, count(*), max(y) FROM grid WHERE x + y > 500 OR name IS NULL GROUP BY name",
        "SELECT id, y FROM grid ORDER BY y DESC, id LIMIT 7",
        "SELECT sum(id) FROM mirrored WHERE x < 400",
        "SELECT * FROM mirrored WHERE y > 60",
        "SELECT x FROM mirrored ORDER BY x",
        "SELECT y FROM mirrored ORDER BY y LIMIT 100 OFFSET 3000",
        "SELECT * FROM mixed",
        "SELECT id, y, z FROM mixed WHERE x IN (1, 2, 500, 919) OR id BETWEEN 5100 AND 5110",
        "SELECT max(r) FROM (SELECT rank() OVER (PARTITION BY name ORDER BY x) AS r FROM mixed)",
        "SELECT x FROM grid WHERE y < 30 UNION ALL SELECT x FROM mixed WHERE y > 99",
        "SELECT count(*) FROM grid WHERE x NOT IN (SELECT x FROM mixed WHERE id < 100)",
    ];
    shared_out(&cluster, &s3, [&client, &alone], &queries).await;
    for sql in [
        "SELECT count(*), min(x) FROM mixed",
        "SELECT * FROM mixed WHERE id = 5555",
        "SELECT * FROM grid WHERE x > 5000",
        "SELECT * FROM grid WHERE 1 = 0",
        "SELECT count(*) FROM (SELECT * FROM grid WHERE y > 1 LIMIT 9000)",
        "SELECT * FROM mixed LIMIT 3",
    ] {
        agree(&client, &alone, sql).await;
    }

    let explain = async |sql: &str| client.run(sql).await.join("\n");
    let plan = explain("EXPLAIN SELECT * FROM mirrored WHERE y > 90").await;
    assert!(plan.contains("1: orderby[y DESC](T), projection"), "{plan}");
    let plan = explain("EXPLAIN SELECT x FROM mirrored ORDER BY x").await;
    assert!(plan.contains("output_ordering=[x@0"), "{plan}");
    let plan = explain("EXPLAIN ANALYZE SELECT sum(id) FROM grid WHERE x < 100").await;
    assert!(
        plan.contains("bytes_read=") && plan.contains("chunks_read="),
        "{plan}"
    );
    client.run("SET rodent.pruning = false").await;
    let plan = explain("EXPLAIN SELECT id FROM mirrored WHERE x < 0").await;
    assert!(plan.contains("chunks=12 of 12"), "{plan}");
}

#[tokio::test(flavor = "multi_thread")]
async fn versions_types_and_prejoins_travel() {
    let s3 = S3::start().await;
    let (mut cluster, alone) = (Cluster::start(&s3, 1).await, Session::new(&s3, "alone"));
    // Its tasks have several shares each.
    cluster.add_executor(3).await;
    let client = cluster.client().await;
    let kinds = "SELECT value AS x, 'kind ' || (value % 5) AS kind FROM range(900)";
    alone.create("kinds", kinds, "columns(T)", 5000).await;
    alone
        .create(
            "t",
            &points("4000"),
            "prejoin[x](orderby[id](T), kinds)",
            5000,
        )
        .await;
    let typed = "SELECT value AS id, arrow_cast('tag ' || (value % 3), 'Dictionary(Int8, Utf8)') AS tag, \
        [value, NULL] AS list, {'a': value} AS record, CAST(value AS DECIMAL(20, 3)) AS amount, \
        arrow_cast(value, 'Timestamp(Second, Some(\"+01:00\"))') AS at, \
        CASE WHEN value % 9 = 0 THEN 'NaN'::DOUBLE ELSE -0.0 END AS odd FROM range(2100)";
    alone.create("typed", typed, "orderby[id](T)", 5000).await;
    for table in ["kinds", "t", "typed"] {
        client.open(table).await;
    }

    let join = "SELECT kind, sum(id) FROM t JOIN kinds USING (x) GROUP BY kind";
    let queries = [
        join,
        "SELECT * FROM typed WHERE tag <> 'tag 1' AND amount > 3.5 AND at < '1971-01-01'",
        "SELECT id, list[1], record['a'] FROM typed WHERE odd = 'NaN'::DOUBLE AND array_has(list, id)",
    ];
    shared_out(&cluster, &s3, [&client, &alone], &queries).await;
    let plan = client.run(&format!("EXPLAIN {join}")).await.join("\n");
    assert!(!plan.contains("JoinExec"), "{plan}");
    alone.run("DELETE FROM kinds WHERE x < 100").await;
    agree(&client, &alone, join).await;

    // A plan reads the version that it was made for, however late it runs.
    let before = alone.try_run(&digest("t")).await.unwrap();
    let query = client.0.sql(&digest("t")).await.unwrap();
    let planned = query.create_physical_plan().await.unwrap();
    alone.run("DELETE FROM t WHERE id > 1000").await;
    let late = collect(planned, client.0.task_ctx()).await.unwrap();
    assert_eq!(late[0].columns(), before[0].columns());
    assert!(agree(&client, &alone, &digest("t")).await[0].starts_with("1001|"));

    let earlier = "STORED AS RODENT LOCATION 's3://lake/t' OPTIONS ('rodent.version' '1')";
    client
        .run(&format!("CREATE EXTERNAL TABLE earlier {earlier}"))
        .await;
    let gone = "SELECT count(*) FROM (SELECT id FROM earlier EXCEPT SELECT id FROM t)";
    assert_eq!(client.run(gone).await, ["2999"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn what_cannot_travel_runs_on_the_client() {
    let s3 = S3::start().await;
    let (cluster, alone) = (Cluster::start(&s3, 2).await, Session::new(&s3, "alone"));
    let client = cluster.client().await;
    alone.create("t", &points("3000"), GRID, 5000).await;
    alone.run("COPY t TO 's3://lake/t.parquet'").await;
    client.open("t").await;
    let memory = Arc::new(object_store::memory::InMemory::new());
    for session in [&client, &alone] {
        let (number, same) = (
            DataType::Int64,
            Arc::new(|values: &[_]| Ok(Clone::clone(&values[0]))),
        );
        let own = create_udf(
            "own",
            vec![number.clone()],
            number,
            Volatility::Immutable,
            same,
        );
        session.0.register_udf(own);
        session
            .0
            .register_object_store(&"memory://".try_into().unwrap(), memory.clone());
        session.run("CREATE TABLE few AS VALUES (1), (838)").await;
        session
            .run("CREATE VIEW low AS SELECT * FROM t WHERE y < 50")
            .await;
        let files = "CREATE EXTERNAL TABLE files STORED AS PARQUET LOCATION 's3://lake/t.parquet'";
        session.run(files).await;
    }

    let partly = [
        "SELECT id FROM low JOIN few ON x = column1",
        "SELECT own(id) FROM (SELECT * FROM t ORDER BY y, id LIMIT 2000)",
        "SELECT sum(id) FROM t JOIN range(10) ON x = value",
        "SELECT sum(id) FROM t JOIN (SELECT * FROM (VALUES (1), (2)) LIMIT 1) ON x = column1",
        "SELECT sum(id), count(z) FROM t LEFT JOIN (SELECT x AS z FROM t WHERE false) ON x = z",
        "SELECT sum(t.id) FROM t JOIN files ON t.x = files.id",
        "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT id + 1 FROM r JOIN t ON id = n WHERE n < 3) \
         SELECT * FROM r",
    ];
    shared_out(&cluster, &s3, [&client, &alone], &partly).await;

    alone
        .run("COPY t TO 'memory:///private' STORED AS RODENT")
        .await;
    let private = "CREATE EXTERNAL TABLE private STORED AS RODENT LOCATION 'memory:///private'";
    for sql in [
        private,
        &digest("private"),
        "SELECT 1 + 1",
        "SELECT sum(id) FROM t WHERE own(x) < 10",
        "SELECT version, operation FROM rodent_history('t')",
        "SELECT table_name FROM information_schema.tables",
    ] {
        agree(&client, &alone, sql).await;
    }
    assert!(cluster.take_traffic().iter().all(|of| of.bytes_read == 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn plans_that_are_hard_to_cut_into_tasks() {
    let s3 = S3::start().await;
    let (cluster, alone) = (Cluster::start(&s3, 2).await, Session::new(&s3, "alone"));
    let client = cluster.client().await;
    alone.create("t", &points("3000"), "columns(T)", 5000).await;
    let few = "SELECT value * 20 AS n FROM range(50)";
    alone.create("few", few, "columns(T)", 10).await;
    client.open("t").await;
    client.open("few").await;
    for sql in [
        "SELECT count(*), count(id) FROM few LEFT JOIN t ON id + 100 < n",
        "SELECT count(*), count(id), count(n) FROM few FULL JOIN t ON id + 100 < n",
        "SELECT n FROM few WHERE NOT EXISTS (SELECT 1 FROM t WHERE id + 100 < n)",
        "SELECT n FROM few WHERE EXISTS (SELECT 1 FROM t WHERE id + 900 < n OR id = 2999 - n)",
        "SELECT n FROM few WHERE n > ALL (SELECT x FROM t WHERE x < 500)",
        "SELECT count(*) FROM t UNION ALL SELECT count(*) FROM few UNION ALL SELECT 7",
        "SELECT sum(x) FROM (SELECT x FROM t UNION ALL SELECT 7)",
        "SELECT sum(id), count(n) FROM (SELECT * FROM few WHERE n < 0) RIGHT JOIN t ON n = x",
        "SELECT n FROM (SELECT n FROM few ORDER BY n LIMIT 5 OFFSET 2) ORDER BY n",
        "SELECT id FROM (SELECT id FROM t ORDER BY id OFFSET 2995) ORDER BY id DESC",
        "SELECT count(*) FROM t WHERE x > (SELECT avg(n) FROM few)",
        "SELECT count(*) FROM t WHERE x > (SELECT n FROM few WHERE n = 500)",
    ] {
        agree(&client, &alone, sql).await;
    }
    let several = "SELECT count(*) FROM t WHERE x > (SELECT n FROM few)";
    let refusal = client.try_run(several).await.unwrap_err();
    assert_eq!(refusal, alone.try_run(several).await.unwrap_err());
}

/// A disk's requests are cheap, so here even a small table is read through its index.
#[tokio::test(flavor = "multi_thread")]
async fn rows_found_through_an_index_travel() {
    let (s3, folder) = (S3::start().await, tempfile::tempdir().unwrap());
    let client = Session::new(&s3, "client");
    let table = format!("'{}'", folder.path().display());
    let options = "OPTIONS ('rodent.layout' 'btree[id](orderby[x](T))', 'rodent.chunk_rows' '256')";
    let rows = points("20000");
    client
        .run(&format!(
            "COPY ({rows}) TO {table} STORED AS RODENT {options}"
        ))
        .await;
    client
        .run(&format!(
            "CREATE EXTERNAL TABLE t STORED AS RODENT LOCATION {table}"
        ))
        .await;
    let cluster = Cluster::start(&s3, 2).await;
    rodent_ballista::connect(&client.0, &cluster.address)
        .await
        .unwrap();
    client
        .run("SET datafusion.optimizer.repartition_file_min_size = 1")
        .await;

    let query = "SELECT x FROM t WHERE id BETWEEN 9001 AND 9003 ORDER BY x + 0";
    let plan = client.run(&format!("EXPLAIN {query}")).await.join("\n");
    assert!(
        plan.contains("index=") && plan.contains("ShuffleWriterExec"),
        "{plan}"
    );
    assert_eq!(client.run(query).await, ["757", "838", "919"]);
}

/// Such a scan joins some segments for real, beside the parts of the query that are sent.
#[tokio::test(flavor = "multi_thread")]
async fn a_prejoin_that_only_some_segments_store_repeats_no_row() {
    let s3 = S3::start().await;
    let (cluster, alone) = (Cluster::start(&s3, 1).await, Session::new(&s3, "alone"));
    let client = cluster.client().await;
    let kinds = "SELECT value AS x, value % 5 AS kind FROM range(1000)";
    alone.create("kinds", kinds, "T", 5000).await;
    alone.create("t", &points("500"), "T", 5000).await;
    let prejoin = "SELECT * FROM rodent_reorganize('t', 'prejoin[x](T, kinds)', 'new_data')";
    alone.run(prejoin).await;
    let more = format!("INSERT INTO t {}", points("500, 1000"));
    alone.run(&more).await;
    alone.run("DELETE FROM kinds WHERE x = 3").await;
    client.open("kinds").await;
    client.open("t").await;

    alone.run("SET rodent.prejoin = false").await;
    let hash_joins = "SET datafusion.optimizer.prefer_hash_join = true";
    client.run(hash_joins).await;
    let sql = "SELECT count(*), sum(id * kind) FROM t JOIN kinds USING (x) \
               UNION ALL SELECT count(*), sum(kind) FROM kinds";
    agree(&client, &alone, sql).await;
}
