//! Nested fields, widened columns and filters on expressions, against a table in memory.

use datafusion::prelude::SessionContext;

use crate::harness::s3::S3;
use crate::harness::{Cluster, Session};
use crate::{agree, agree_and_share};

/// Plain DataFusion with the rows of `query` as the table `t`.
async fn model(query: &str) -> Session {
    let model = Session(SessionContext::new());
    model.run(&format!("CREATE TABLE t AS {query}")).await;
    model
}

/// Orders with a struct that is sometimes null, a struct within it, and a list of structs.
fn orders(ids: &str) -> String {
    format!(
        "SELECT value AS id,
           CASE WHEN value % 17 > 0 THEN named_struct(
             'city', 'city ' || (value % 7), 'zip', nullif(value * 31 % 1000, 5),
             'place', named_struct('x', value * 7919 % 1000 / 10.0, 'y', value % 89)) END AS ship,
           [named_struct('item', value % 11, 'note', 'first'),
            named_struct('item', value % 5, 'note', 'second')] AS lines
         FROM range({ids})"
    )
}

#[tokio::test(flavor = "multi_thread")]
async fn fields_of_structs_are_read_and_written() {
    let s3 = S3::start().await;
    let (cluster, alone) = (Cluster::start(&s3, 2).await, Session::new(&s3, "alone"));
    let (client, model) = (cluster.client().await, model(&orders("6000")).await);
    (alone.create("t", &orders("6000"), "orderby[ship.zip](T)", 2000)).await;
    client.open("t").await;
    for sql in [
        "SELECT * FROM t",
        "SELECT ship.city, count(*), sum(ship.place.y) FROM t GROUP BY 1",
        "SELECT id, ship.place FROM t WHERE ship.zip < 800 AND ship.place.x > 50",
        "SELECT id, ship FROM t WHERE ship.city = 'city 3' OR ship.place.y IS NULL",
        "SELECT count(*) FROM t WHERE ship IS NULL OR id % 2 = 0",
        "SELECT line['item'], count(*) FROM (SELECT unnest(lines) AS line FROM t) GROUP BY 1",
        "SELECT id, lines[2]['item'] FROM t WHERE lines[1]['item'] = 3",
        "SELECT ship.zip, id FROM t ORDER BY ship.zip DESC NULLS LAST, id LIMIT 9",
        "SELECT count(*) FROM t a JOIN t b ON a.ship['zip'] = b.id",
    ] {
        let rows = agree_and_share(&cluster, [&client, &model], sql).await;
        assert!(!rows.is_empty(), "{sql}");
    }

    // The scheduler prunes by a field, and an executor reads only the fields that are named.
    let bytes_read = async |sql| {
        cluster.take_traffic();
        agree(&client, &model, sql).await;
        let traffic = cluster.take_traffic();
        traffic.iter().map(|of| of.bytes_read).sum::<u64>()
    };
    let all = bytes_read("SELECT * FROM t").await;
    let pruned = bytes_read("SELECT * FROM t WHERE ship.zip BETWEEN 100 AND 110").await;
    assert!(pruned < all / 2, "{pruned} of {all}");

    let options = "'rodent.layout' 'hilbert(grid[ship.place.x, ship.place.y](T))'";
    (client.run(&format!(
        "COPY t TO 's3://lake/grid' STORED AS RODENT OPTIONS ({options})"
    )))
    .await;
    assert!(
        cluster
            .take_traffic()
            .iter()
            .any(|of| of.segments_written > 0)
    );
    client.run("DROP TABLE t").await;
    (client.run("CREATE EXTERNAL TABLE t STORED AS RODENT LOCATION 's3://lake/grid'")).await;
    agree(
        &client,
        &model,
        "SELECT * FROM t WHERE ship.place.x < 30 AND ship.place.y > 40",
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn old_segments_are_read_as_their_widened_types() {
    let rows = |ids: &str, whole: &str, real: &str, more: &str| {
        format!(
            "SELECT value AS id, CAST(value * 7 % 3000 {more} AS {whole}) AS n,
               CAST(value / 8.0 AS {real}) AS f,
               named_struct('k', CAST(value % 100 {more} AS {whole})) AS s
             FROM range({ids})"
        )
    };
    let new = rows("4000, 6000", "BIGINT", "DOUBLE", "+ 5000000000");
    let model = model(&format!(
        "{} UNION ALL {new}",
        rows("4000", "BIGINT", "DOUBLE", "")
    ))
    .await;
    let s3 = S3::start().await;
    let (cluster, alone) = (Cluster::start(&s3, 2).await, Session::new(&s3, "alone"));
    let client = cluster.client().await;
    let layout = "btree[f](bloom[n](orderby[n](T)))";
    (alone.create("t", &rows("4000", "INT", "REAL", ""), layout, 2000)).await;
    client.open("t").await;
    // The cluster has now cached the table with its old types.
    client
        .run("SELECT sum(n), max(f), sum(s.k) FROM t WHERE id % 2 = 0")
        .await;

    for change in ["n TYPE BIGINT", "f TYPE DOUBLE", "s.k TYPE BIGINT"] {
        (alone.run(&format!(
            "SELECT * FROM rodent_alter('t', 'ALTER COLUMN {change}')"
        )))
        .await;
    }
    alone.run(&format!("INSERT INTO t {new}")).await;
    let queries = [
        "SELECT * FROM t",
        "SELECT arrow_typeof(n), sum(n), max(f), sum(s.k) FROM t GROUP BY 1",
        "SELECT id, n FROM t WHERE n BETWEEN 500 AND 5000000100",
        "SELECT id FROM t WHERE n IN (7, 2999, 5000000007) OR s.k = 99",
        "SELECT n FROM t ORDER BY n",
    ];
    for sql in queries {
        let rows = agree_and_share(&cluster, [&client, &model], sql).await;
        assert!(!rows.is_empty(), "{sql}");
    }
    for sql in [
        "SELECT id FROM t WHERE n = 1400",
        "SELECT id FROM t WHERE f = 12.125",
        "SELECT count(*) FROM t WHERE n > 4000000000",
    ] {
        assert!(!agree(&client, &model, sql).await.is_empty(), "{sql}");
    }

    // Executors convert the old rows as they rewrite them.
    client
        .run("SELECT * FROM rodent_reorganize('t', 'orderby[f](T)')")
        .await;
    assert!(
        cluster
            .take_traffic()
            .iter()
            .any(|of| of.segments_written > 0)
    );
    agree(&client, &model, queries[0]).await;
}

/// A single process answers these with rewrites and operators that a cluster may not have.
#[tokio::test(flavor = "multi_thread")]
async fn expressions_subqueries_and_range_joins() {
    let rows = "SELECT value AS id, to_timestamp_seconds(1211000000 + value * 60) AS at,
        'cab ' || (value % 23) AS cab, value * 7919 % 1000 / 10.0 AS x FROM range(6000)";
    let s3 = S3::start().await;
    let (cluster, alone) = (Cluster::start(&s3, 2).await, Session::new(&s3, "alone"));
    let (client, model) = (cluster.client().await, model(rows).await);
    alone.create("t", rows, "orderby[at](T)", 2000).await;
    client.open("t").await;
    for sql in [
        "SELECT id FROM t WHERE at > (SELECT max(at) FROM t) - INTERVAL '1 hour'",
        "SELECT id FROM t WHERE date_trunc('hour', at) = '2008-05-18T12:00:00'",
        "SELECT id FROM t WHERE abs(id - 3000) < 20 AND x < id",
        "SELECT id FROM t ORDER BY abs(id - 4000.25) LIMIT 5",
        "SELECT cab, count(*), count(DISTINCT x), max(at) FROM t GROUP BY cab",
        "SELECT count(DISTINCT cab) FROM t WHERE upper(cab) LIKE '%2'",
        "SELECT date_trunc('day', at), count(*) FROM t GROUP BY 1",
        "SELECT low, count(*) FROM t JOIN (VALUES (10, 20), (5000, 5100)) AS r(low, high) \
         ON id BETWEEN low AND high GROUP BY low",
        "SELECT sum(id - before) FROM \
         (SELECT id, lag(id) OVER (PARTITION BY cab ORDER BY at) AS before FROM t)",
    ] {
        cluster.take_traffic();
        s3.take_traffic("client");
        assert!(!agree(&client, &model, sql).await.is_empty(), "{sql}");
        assert_eq!(s3.take_traffic("client").segment_reads, 0, "{sql}");
    }
}
