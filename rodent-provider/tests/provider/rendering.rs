//! What a layout states is obeyed on disk, and rendering keeps to the memory pool.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Int8Array, RecordBatch, UnionArray};
use arrow::datatypes::{DataType, Field, Fields};
use datafusion::execution::memory_pool::{FairSpillPool, GreedyMemoryPool, MemoryPool};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use object_store::memory::InMemory;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rodent_format::codec::arbitrary;
use rodent_provider::Plugin;

use crate::session::Session;

/// The file's chunks from first byte to last, each as its column's name. Row-major ones have several.
async fn placement(layout: &str) -> String {
    let session = Session::new();
    session
        .create(
            "t",
            "SELECT value AS a, value * 2 AS b, value * 3 AS c FROM range(8)",
            layout,
            2,
        )
        .await;
    let description = session.table("t").await.describe().await.unwrap();
    let columns = description.segments[0]
        .runs
        .iter()
        .flat_map(|run| &run.columns);
    let mut chunks: Vec<(&Range<u64>, &str)> = columns
        .flat_map(|column| column.ranges.iter().map(|range| (range, &*column.name)))
        .collect();
    chunks.sort_by_key(|(range, _)| range.start);
    let shared = chunks
        .chunk_by(|a, b| a.0 == b.0)
        .map(|same| same.iter().map(|(_, name)| *name).collect::<String>());
    shared.collect::<Vec<_>>().join(" ")
}

#[tokio::test]
async fn chunks_lie_where_the_layout_puts_them() {
    assert_eq!(placement("columns(T)").await, "a a a a b b b b c c c c");
    assert_eq!(placement("rows(T)").await, "abc abc abc abc");
    assert_eq!(
        placement("grid[a, c][4, 12](T)").await,
        "a c a c a c a c b b b b"
    );
    assert_eq!(
        placement("columns(grid[a, c][4, 12](T))").await,
        "a a a a b b b b c c c c"
    );
    assert_eq!(placement("pax[4](T)").await, "a a b b c c a a b b c c");
    assert_eq!(
        placement("project[c, a](T)").await,
        "c a c a c a c a b b b b"
    );
    assert_eq!(
        placement("[project[b](T), rows(T)]").await,
        "b b b b ac ac ac ac"
    );
    assert_eq!(
        placement("[rows(select[a >= 6](T)), T]")
            .await
            .replace(" a >= 6", ""),
        "abc a a a b b b c c c"
    );
}

#[tokio::test]
async fn encodings_change_the_size() {
    let session = Session::new();
    let rows = "SELECT 1000000 + value * 3 + value % 2 AS t, 'a long and often repeated name ' || (value % 7) AS name FROM range(10000)";
    let mut sizes = Vec::new();
    for (number, layout) in [
        "rows(T)",
        "rows(fold[t][name](T))",
        "compress[plain](T)",
        "delta[t](compress[plain][name](T))",
    ]
    .iter()
    .enumerate()
    {
        session
            .create(&format!("t{number}"), rows, layout, 4096)
            .await;
        sizes.push(
            session
                .number(&format!(
                    "SELECT sum(bytes) FROM rodent_layout('t{number}')"
                ))
                .await,
        );
    }
    assert!(
        sizes[1] < sizes[0] / 4,
        "each name is stored once: {sizes:?}"
    );
    assert!(
        sizes[3] < sizes[2] - 70_000,
        "a difference takes a few bits: {sizes:?}"
    );
}

#[tokio::test]
async fn codecs_are_judged_on_whole_chunks_however_small_the_batches() {
    let session = Session::new();
    session.run("SET datafusion.execution.batch_size = 1").await;
    let rows =
        "SELECT value * 37 % 101 AS k, repeat(md5(CAST(value AS TEXT)), 16) AS s FROM range(500)";
    session.create("t", rows, "orderby[k](T)", 500).await;
    let bytes = session
        .number("SELECT sum(bytes) FROM rodent_layout('t')")
        .await;
    assert!(bytes < 500 * 64, "{bytes}");
}

#[tokio::test]
async fn dictionary_keys_do_not_overflow_when_batches_mix() {
    for (value, values) in [
        ("'v' || value", "Utf8"),
        ("'v' || value", "Utf8View"),
        ("value", "Decimal128(9, 2)"),
    ] {
        let (session, keyed) = (Session::new(), format!("Dictionary(Int8, {values})"));
        let batch = |start: i32| {
            let s = format!("arrow_cast(arrow_cast({value}, '{values}'), '{keyed}')");
            format!(
                "SELECT value % 100 AS k, {s} AS s FROM range({start}, {})",
                start + 100
            )
        };
        let rows = [0, 100, 200].map(batch).join(" UNION ALL ");
        session.create("t", &rows, "orderby[k](T)", 1000).await;
        let all = "SELECT k, CAST(s AS VARCHAR) AS text FROM @ ORDER BY text";
        let expected = session.rows(&all.replace('@', &format!("({rows})"))).await;
        assert_eq!(session.rows(&all.replace('@', "t")).await, expected);
        // The table has more values than its keys could number, so they were widened.
        let types = session.rows("SELECT arrow_typeof(s) FROM t LIMIT 1").await;
        assert_eq!(types, [keyed.replace("Int8", "Int32")]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_table_many_times_the_pool_spills_and_is_whole() {
    const POOL: usize = 4 << 20;
    let pools: [Arc<dyn MemoryPool>; 2] = [
        Arc::new(GreedyMemoryPool::new(POOL)),
        Arc::new(FairSpillPool::new(POOL)),
    ];
    let layouts = [
        "btree[k](hilbert(grid[k, id](T)))",
        "[project[k](orderby[k](T)), rows(limit[9](orderby[id DESC](T)))]",
    ];
    for (pool, layout) in pools.into_iter().zip(layouts) {
        let runtime = RuntimeEnvBuilder::new()
            .with_memory_pool(Arc::clone(&pool))
            .build_arc()
            .unwrap();
        let session = Session::of(
            SessionContext::new_with_config_rt(
                SessionConfig::new().with_target_partitions(1),
                runtime,
            ),
            Arc::new(InMemory::new()),
            Plugin::new(),
        );
        let rows = "SELECT value AS id, value * 7919 % 60013 AS k, repeat('x', 400) || value AS text FROM range(60000)";
        session.create("t", rows, layout, 4096).await;
        assert_eq!(pool.reserved(), 0);
        let check = "SELECT count(*), sum(id * k), count(*) FILTER (WHERE text = repeat('x', 400) || id) FROM";
        assert_eq!(
            session.rows(&format!("{check} t")).await,
            session.rows(&format!("{check} ({rows})")).await
        );
    }
}

#[tokio::test]
async fn values_that_take_no_space_keep_their_count() {
    let item = Arc::new(Field::new("item", DataType::Int8, true));
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let types = [
        DataType::FixedSizeBinary(0),
        DataType::FixedSizeList(item, 0),
        DataType::Struct(Fields::empty()),
        DataType::Null,
    ];
    for (data_type, layout) in types
        .iter()
        .flat_map(|data_type| ["T", "rows(T)", "orderby[n](T)"].map(|layout| (data_type, layout)))
    {
        let session = Session::new();
        let rows = RecordBatch::try_from_iter([
            ("a", arbitrary::array(&mut random, data_type, 5, false)),
            ("n", Arc::new(Int8Array::from_iter_values(0..5))),
        ])
        .unwrap();
        session.ctx.register_batch("source", rows.clone()).unwrap();
        session
            .create("t", "SELECT * FROM source", layout, 100)
            .await;
        assert_eq!(
            session.run("SELECT * FROM t").await,
            [rows],
            "{data_type} under {layout}"
        );
    }
}

#[tokio::test]
async fn a_union_that_is_not_nullable_may_hold_a_null_child() {
    let fields = [(0, Arc::new(Field::new("n", DataType::Int8, true)))];
    let child = Arc::new(Int8Array::from(vec![Some(1), None]));
    let union = UnionArray::try_new(
        fields.into_iter().collect(),
        vec![0, 0].into(),
        None,
        vec![child],
    );
    let rows =
        RecordBatch::try_from_iter_with_nullable([("u", Arc::new(union.unwrap()) as _, false)])
            .unwrap();
    let session = Session::new();
    session.ctx.register_batch("source", rows.clone()).unwrap();
    session.create("t", "SELECT * FROM source", "T", 100).await;
    assert_eq!(session.run("SELECT * FROM t").await, [rows]);
}
