//! Spatial SQL over stored tables: the answers of an in-memory table, from few chunks.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::session::Session;

/// 4,000 points and small squares, with a few that are null, empty or huge.
async fn shapes(layout: &str) -> Session {
    let session = Session::with_partitions(3);
    let rows = "SELECT id, x, y, CASE
            WHEN id % 701 = 1 THEN NULL
            WHEN id % 701 = 2 THEN ST_GeomFromText('POLYGON EMPTY')
            WHEN id % 701 = 3 THEN ST_MakeEnvelope(x - 40, y - 40, x + 40, y + 40)
            WHEN id % 2 = 0 THEN ST_Point(x, y)
            ELSE ST_MakeEnvelope(x, y, x + 1, y + 0.5) END AS g
        FROM (SELECT value AS id, (value * 37 % 199) / 2.0 AS x, (value * 53 % 163) / 2.0 AS y FROM range(4000))";
    let rows = format!("SELECT id, x, y, ST_GeomFromWKB(g, 4326) AS g FROM ({rows})");
    session.create("t", &rows, layout, 50).await;
    session.run(&format!("CREATE TABLE plain AS {rows}")).await;
    session
}

/// `@` is the table, `#` its geometry, and `X` and `Y` are a place.
const QUERIES: [&str; 6] = [
    "SELECT id FROM @ WHERE ST_Intersects(#, ST_MakeEnvelope(X, Y, X + 3, Y + 3)) ORDER BY id",
    "SELECT id FROM @ WHERE ST_Within(#, ST_Buffer(ST_Point(X, Y), 4)) ORDER BY id",
    "SELECT id FROM @ WHERE ST_DWithin(#, ST_Point(X, Y), 2) ORDER BY id",
    "SELECT id FROM @ WHERE ST_DistanceSphere(#, ST_Point(X, Y)) < 200000 ORDER BY id",
    "SELECT id FROM @ ORDER BY ST_Distance(#, ST_Point(X, Y)), id LIMIT 8",
    "SELECT zone, count(*) FROM @ JOIN (SELECT zone, ST_MakeEnvelope(X + zone, Y, X + zone + 2, Y + 2) AS area FROM (VALUES (0), (1), (2)) AS zones(zone))
     ON ST_Covers(area, #) GROUP BY zone ORDER BY zone",
];

#[tokio::test]
async fn spatial_queries_read_the_chunks_nearby() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for (layout, geometry, most) in [
        ("hilbert(grid[g](T))", "g", 30),
        ("zorder(grid[y, x](T))", "ST_Point(x, y)", 30),
        ("rtree[g](orderby[id](T))", "g", usize::MAX),
    ] {
        let session = shapes(layout).await;
        for query in QUERIES {
            let (x, y) = (random.random_range(0..90), random.random_range(0..70));
            let query = query
                .replace('#', geometry)
                .replace("(X", &format!("({x}"))
                .replace(" X", &format!(" {x}"))
                .replace(", Y", &format!(", {y}"));
            let ours = query.replace('@', "t");
            let expected = session.rows(&query.replace('@', "plain")).await;
            assert!(!expected.is_empty(), "{ours}");
            assert_eq!(session.rows(&ours).await, expected, "{layout}: {ours}");
            let read = session.metric(&ours, "chunks_read").await;
            assert!(read <= most, "{read} chunks under {layout}: {ours}");
        }
    }
}

#[tokio::test]
async fn a_spatial_workload_is_advised_a_spatial_layout() {
    let session = Session::new();
    let rows =
        "SELECT value AS id, ST_Point(value * 37 % 199, value * 53 % 163) AS g FROM range(30000)";
    session.create("t", rows, "columns(T)", 100).await;
    let query = "SELECT id FROM t WHERE ST_Intersects(g, ST_MakeEnvelope(20, 20, 22, 22))";
    let advised = format!("SELECT layout FROM rodent_advise('t', '{query}') LIMIT 1");
    let layout = session.rows(&advised).await.remove(0);
    assert!(layout.contains("[g]"), "{layout}");
}

#[tokio::test]
async fn no_statement_stores_geometries_of_another_system() {
    let session = Session::new();
    for (name, crs) in [("t", 4326), ("other", 3857)] {
        let rows = format!("SELECT 1 AS id, ST_Point(1, 2, {crs}) AS g");
        session.create(name, &rows, "columns(T)", 10).await;
    }
    for statement in [
        "COPY other TO 'memory:///t' STORED AS RODENT",
        "INSERT INTO t SELECT * FROM other",
        "INSERT OVERWRITE t SELECT * FROM other",
        "INSERT INTO t (g, id) VALUES (ST_Point(1, 2, 3857), 2)",
        "UPDATE t SET g = ST_Point(1, 2, 3857)",
        "MERGE INTO t USING other ON t.id = other.id WHEN MATCHED THEN UPDATE SET *",
        "MERGE INTO t USING other ON false WHEN NOT MATCHED THEN INSERT *",
    ] {
        let error = session.error(statement).await;
        assert!(error.contains("EPSG:3857"), "{statement}\n{error}");
    }
    session
        .run("INSERT INTO t VALUES (2, ST_Point(3, 4))")
        .await;
    assert_eq!(session.number("UPDATE t SET id = id + 1").await, 2);
}
