//! Tables in format version 1, kept in `tests/fixtures/v1`, which every later release must read.
//!
//! Each is compared with what DataFusion computes from the query that it was made of.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use arrow::array::{Array, ArrayRef, AsArray, Int8Array};
use arrow::datatypes::{DataType, Int8Type};
use async_trait::async_trait;
use datafusion::prelude::SessionContext;
use object_store::memory::InMemory;
use rodent_provider::{Codec, CodecError, Environment, Plugin};

use crate::session::Session;

struct Fixture {
    name: &'static str,
    /// It has a unique column `id`.
    source: &'static str,
    layout: &'static str,
    chunk_rows: usize,
}

const POINTS: &str = "SELECT value AS id, value / 8 AS y, value % 8 AS x, value * 0.25 AS v, \
    'k' || (value * 7 % 5) AS k, nullif(repeat('s', value * value % 40), '') AS s \
    FROM range(72) WHERE value <> 13";

const TYPES: &str = "SELECT value AS id, nullif(value % 3, 0) = 1 AS bool, NULL AS nothing, \
    arrow_cast(value, 'UInt8') AS u8, arrow_cast(-value, 'Int16') AS i16, \
    arrow_cast(value, 'UInt64') * arrow_cast('900000000000000000', 'UInt64') AS u64, \
    arrow_cast(value / 4.0, 'Float16') AS f16, CAST(value / 3.0 AS REAL) AS f32, \
    CAST(['NaN', '-0', 'inf', '1e-300'][value % 4 + 1] AS DOUBLE) AS f64, \
    CAST(value || '00000000000000000000.5' AS DECIMAL(30, 2)) AS d128, \
    CAST(value AS DECIMAL(60, 10)) AS d256, arrow_cast(CAST(value AS INT), 'Date32') AS day, \
    arrow_cast(value, 'Timestamp(ms, \"+02:00\")') AS instant, \
    arrow_cast(value, 'Time64(µs)') AS clock, arrow_cast(value, 'Duration(s)') AS span, \
    CAST(value || ' days' AS INTERVAL) AS gap, arrow_cast('é' || value, 'LargeUtf8') AS large, \
    arrow_cast(repeat('long ', value), 'Utf8View') AS text, CAST('b' || value AS BYTEA) AS bytes, \
    arrow_cast(CAST('f' || (value % 10) AS BYTEA), 'FixedSizeBinary(2)') AS fixed, \
    arrow_cast('d' || (value % 2), 'Dictionary(Int8, Utf8)') AS keyed, \
    range(value % 4) AS list, arrow_cast([value, NULL], 'FixedSizeList(2, Int64)') AS pair, \
    {a: value, b: {c: 'x' || value}} AS record, map(['k'], [value]) AS entries FROM range(20)";

const CODED: &str = "SELECT value AS id, value * 37 % 101 AS plain, value * 37 % 101 AS bitpack, \
    9000 + value * 37 % 101 AS frame, value * value AS delta, value / 100 AS rle, \
    value * 7 % 3 * 1000003 + value % 2 AS dict, value * 37 % 1001 / 100.0 AS alp, \
    'https://example.org/' || (value * 7919 % 1009) AS fsst, value * value % 1009 AS pco, \
    'z' || (value % 50) AS zstd, 'l' || (value % 50) AS lz4, CAST(value % 100 AS TINYINT) AS custom, \
    7 AS constant, value * 37 % 101 * 1000 AS divisor, nullif(value % 5, 0) AS nullable, \
    CASE WHEN value % 97 = 0 THEN value * 1000000007 ELSE value * 5 % 7 END AS patch, \
    'category ' || (value * 7 % 11) AS shared, [value % 3] AS parts, value * 37 % 101 > 50 AS bitmap, \
    value / 3 * (value / 3) * 48271 % 16777213 + value % 3 * (value % 7) AS ramp, \
    'https://example.org/page/' || (value * 7919) AS symbols FROM range(1100)";

const fn of_points(name: &'static str, layout: &'static str) -> Fixture {
    Fixture {
        name,
        source: POINTS,
        layout,
        chunk_rows: 32,
    }
}

const FIXTURES: [Fixture; 12] = [
    Fixture {
        name: "keys",
        source: "SELECT value AS id, 'k' || value AS k, value * 10 AS weight FROM range(4)",
        ..of_points("", "T")
    },
    Fixture {
        source: TYPES,
        ..of_points("types", "mirror(columns(T), rows(orderby[id DESC](T)))")
    },
    Fixture {
        name: "codecs",
        source: CODED,
        layout: "compress[plain][plain](compress[bitpack][bitpack](compress[for][frame](\
                 delta[delta](compress[rle][rle](compress[dict][dict](compress[alp][alp](\
                 compress[fsst][fsst](compress[pco][pco](compress[zstd][zstd](\
                 compress[lz4][lz4](compress[negate][custom](T))))))))))))",
        chunk_rows: 600,
    },
    Fixture {
        chunk_rows: 70,
        ..of_points(
            "rows",
            "[rows(project[id, k](T)), rows(project[s, v](T)), pax[16](T)]",
        )
    },
    of_points(
        "orders",
        "[project[id, x](orderby[v DESC](T)), fold[y][k](T), groupby[x](T)]",
    ),
    of_points(
        "selections",
        "[rows(select[x < 2](T)), limit[5](orderby[v DESC](T)), partition[k](T)]",
    ),
    of_points(
        "grids",
        "mirror(zorder(grid[x, y][2, 2](T)), hilbert(grid[v, k](T)), transpose(grid[x, y][4, 4](T)))",
    ),
    of_points(
        "arrays",
        "mirror(hilbert(chunk[2, 3](array[y, x](T))), zorder(chunk[4, 4](array[y, x](T))), \
         transpose(array[y, x](T)))",
    ),
    of_points("indexes", "btree[id](rtree[x, y](bloom[k, id](T)))"),
    of_points(
        "derived",
        "groupby[weight](prejoin[k](append[x + y AS sum](T), keys))",
    ),
    of_points(
        "comprehension",
        "[[r.id, r.v] | \\r <- unfold(fold[id, v][k](T)), r.x > 3, orderby r.v]",
    ),
    Fixture {
        source: "SELECT value AS id, value * 10 AS v, 'old' AS gone FROM range(40)",
        ..of_points("history", "orderby[v DESC](T)")
    },
];

/// What is done to `history` after it is made, in segments of two rows.
const CHANGES: [&str; 7] = [
    "DELETE FROM history WHERE id IN (3, 4, 5)",
    "SELECT * FROM rodent_alter('history', 'DROP COLUMN gone')",
    "SELECT * FROM rodent_alter('history', 'RENAME COLUMN v TO w')",
    "SELECT * FROM rodent_vacuum('history', '0s')",
    "SELECT * FROM rodent_alter('history', 'ADD COLUMN note VARCHAR')",
    "SELECT * FROM rodent_reorganize('history', 'rows(T)', 'new_data')",
    "UPDATE history SET note = 'new' WHERE id = 9",
];
const CHANGED: &str = "SELECT value AS id, value * 10 AS w, \
    CAST(CASE WHEN value = 9 THEN 'new' END AS VARCHAR) AS note \
    FROM range(40) WHERE value NOT IN (3, 4, 5)";

/// An application's codec.
#[derive(Debug)]
struct Negate;

impl Codec for Negate {
    fn name(&self) -> &str {
        "negate"
    }

    fn encode(&self, values: &dyn Array) -> Result<Vec<u8>, CodecError> {
        let values = values.as_primitive::<Int8Type>().values();
        Ok(values.iter().map(|value| !value as u8).collect())
    }

    fn decode(&self, bytes: &[u8], _: &DataType, _: usize) -> Result<ArrayRef, CodecError> {
        let values = bytes.iter().map(|byte| !byte as i8);
        Ok(Arc::new(Int8Array::from_iter_values(values)))
    }
}

/// Makes the same names and times on every run.
#[derive(Debug)]
struct Counter(AtomicU64);

#[async_trait]
impl Environment for Counter {
    fn now(&self) -> u64 {
        self.0.fetch_add(1, SeqCst)
    }

    fn random(&self) -> u64 {
        self.now().wrapping_mul(0x9E37_79B9_7F4A_7C15)
    }

    async fn sleep(&self, _: Duration) {}
}

fn kept() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1")
}

fn session(plugin: Plugin) -> Session {
    let config = datafusion::prelude::SessionConfig::new().with_target_partitions(1);
    let (ctx, store) = (
        SessionContext::new_with_config(config),
        Arc::new(InMemory::new()),
    );
    Session::of(ctx, store, plugin.with_codec(Arc::new(Negate)))
}

async fn register(session: &Session, folder: &Path, name: &str) {
    let location = folder.join(name);
    let open = format!("STORED AS RODENT LOCATION '{}'", location.display());
    session
        .run(&format!("CREATE EXTERNAL TABLE \"{name}\" {open}"))
        .await;
}

async fn generate(folder: &Path) {
    let counter = Arc::new(Counter(1_800_000_000_000_000.into()));
    let session = session(Plugin::new().with_environment(counter));
    for fixture in FIXTURES {
        let Fixture {
            name,
            source,
            layout,
            chunk_rows,
        } = fixture;
        let segment_rows = if name == "history" { 2 } else { 10_000 };
        let options = format!(
            "'rodent.layout' '{layout}', 'rodent.chunk_rows' '{chunk_rows}', \
             'rodent.segment_rows' '{segment_rows}'"
        );
        let target = format!("'{}' STORED AS RODENT", folder.join(name).display());
        session
            .run(&format!("COPY ({source}) TO {target} OPTIONS ({options})"))
            .await;
        register(&session, folder, name).await;
    }
    for change in CHANGES {
        session.run(change).await;
    }
}

async fn check(folder: &Path) {
    let session = session(Plugin::new().with_read_only(true));
    for Fixture { name, source, .. } in FIXTURES {
        register(&session, folder, name).await;
        let source = if name == "history" { CHANGED } else { source };
        let mut queries = vec!["SELECT * FROM @", "SELECT * FROM @ WHERE id = 9"];
        if source == POINTS {
            queries.extend([
                "SELECT id, v FROM @ WHERE x BETWEEN 2 AND 3 AND y < 2",
                "SELECT id FROM @ WHERE k = 'k3' AND x + y > 5",
                "SELECT id, weight FROM (SELECT t.id, weight FROM @ t JOIN keys ON t.k = keys.k)",
            ]);
        }
        for query in queries {
            let on = async |table: String| {
                let query = format!("{} ORDER BY id", query.replace('@', &table));
                let batches = session.run(&query).await;
                let fields = batches
                    .first()
                    .map(|batch| batch.schema().fields().to_vec());
                let fields = fields.into_iter().flatten();
                let fields = fields.map(|field| format!("{} {}", field.name(), field.data_type()));
                (fields.collect::<Vec<_>>(), crate::session::lines(&batches))
            };
            let found = on(format!("\"{name}\"")).await;
            assert_eq!(found, on(format!("({source})")).await, "{name}: {query}");
        }
        let damaged = format!("SELECT problem FROM rodent_verify('{name}') WHERE NOT ok");
        assert_eq!(session.rows(&damaged).await, [""; 0]);
    }

    let history = "SELECT version, operation, rows, layout FROM rodent_history('history')";
    let expected = [
        "4 alter 37 orderby[w DESC](T)",
        "5 vacuum 37 orderby[w DESC](T)",
        "6 alter 37 orderby[w DESC](T)",
        "7 reorganize 37 rows(T)",
        "8 update 37 rows(T)",
    ];
    assert_eq!(session.rows(history).await, expected);
    let kinds = "SELECT DISTINCT split_part(file, '.', 2) FROM rodent_verify('history')";
    assert_eq!(session.rows(kinds).await.len(), 4);

    let used = session
        .rows("SELECT codecs FROM rodent_columns('codecs')")
        .await
        .join(" ");
    let codecs = "constant plain bitpack for divisor patch( delta( rle( dict( dict(shared alp( pco \
                  ramp( fsst fsst(shared zstd lz4 nullable( parts( negate";
    for codec in codecs.split(' ') {
        assert!(used.contains(codec), "no column uses {codec}: {used}");
    }
}

#[tokio::test]
async fn version_1_is_read() {
    check(&kept()).await;
}

/// Files that have been released must stay as they are: a new format version gets a new folder.
#[tokio::test]
#[ignore = "rewrites tests/fixtures/v1"]
async fn regenerate() {
    if kept().exists() {
        std::fs::remove_dir_all(kept()).unwrap();
    }
    generate(&kept()).await;
    check(&kept()).await;
}
