//! Peak memory, by the allocator's count, each in a process of its own. The `memory` benchmark
//! runs the same cases at full size.

use std::sync::Arc;

use arrow::array::{RecordBatch, StringViewArray};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use object_store::memory::InMemory;
use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rodent_provider::{Plugin, RodentTable, TableOptions};

use super::rig::allocator::peak_during;
use super::rig::{child, stream_of};
use crate::session::Session;

const MB: usize = 1 << 20;

#[tokio::test]
async fn view_buffers_written_whole() {
    if !child::is_alone("memory::view_buffers_written_whole") {
        return;
    }
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let text = |_| format!("{:016x}", random.next_u64()).repeat(8);
    let column = StringViewArray::from_iter_values((0..4 * MB / 128).map(text));
    let rows = RecordBatch::try_from_iter([("s", Arc::new(column) as _)]).unwrap();
    for layout in ["T", "rows(T)", "compress[plain](orderby[s](T))"] {
        let (session, folder) = (Session::new(), tempfile::tempdir().unwrap());
        let location = folder.path().to_str().unwrap();
        let options = TableOptions::new()
            .with_layout(layout)
            .with_chunk_rows(1000);
        let write = RodentTable::write(&session.ctx, location, stream_of(rows.clone()), &options);
        let (written, peak) = peak_during(write).await;
        assert_eq!(written.unwrap(), rows.num_rows() as u64);

        let bytes = format!("SELECT sum(bytes) FROM rodent_layout('{location}')");
        let bytes = session.number(&bytes).await as usize;
        eprintln!("{layout}: wrote {bytes} bytes, with a peak of {peak}");
        // With each of the 33 chunks holding all the buffers, either would be 132 MB.
        assert!(
            bytes < 5 * MB && peak < 16 * MB,
            "{layout}: {bytes}, {peak}"
        );
    }
}

#[tokio::test]
async fn zorder_out_of_memory() {
    if !child::is_alone("memory::zorder_out_of_memory") {
        return;
    }
    const POOL: usize = 16 * MB;
    let folder = tempfile::tempdir().unwrap();
    let location = folder.path().to_str().unwrap();
    let checksum = "SELECT count(*), sum(x * y), sum(ascii(s) * x), sum(octet_length(s)) FROM t";
    let open = format!("CREATE EXTERNAL TABLE t STORED AS RODENT LOCATION '{location}'");
    let roomy = Session::new();
    // 128 MB of values, which take a small part of that in a file.
    let rows = "SELECT value * 7919 % 1000 AS x, value * 104729 % 997 AS y, \
                repeat(md5(CAST(value AS VARCHAR)), 128) AS s FROM range(32768)";
    let options = "OPTIONS ('rodent.layout' 'compress[lz4][s](T)')";
    let copy = format!("COPY ({rows}) TO '{location}' STORED AS RODENT {options}");
    roomy.run(&copy).await;
    roomy.run(&open).await;
    let before = roomy.rows(checksum).await;

    let limited = async |pool| {
        let runtime = RuntimeEnvBuilder::new().with_memory_limit(pool, 1.0);
        let runtime = runtime.build_arc().unwrap();
        let ctx = SessionContext::new_with_config_rt(SessionConfig::new(), runtime);
        let session = Session::of(ctx, Arc::new(InMemory::new()), Plugin::new());
        session.run(&open).await;
        session
    };
    let layout = "compress[lz4][s](zorder(grid[x, y](T)))";
    let reorganize = format!("SELECT version FROM rodent_reorganize('t', '{layout}')");
    let error = limited(MB / 2).await.error(&reorganize).await;
    assert!(error.contains("memory pool"), "{error}");
    assert_eq!(roomy.rows(checksum).await, before);

    let session = limited(POOL).await;
    let (version, peak) = peak_during(session.number(&reorganize)).await;
    eprintln!("a pool of {POOL} bytes, and a peak of {peak}");
    assert_eq!((version, roomy.rows(checksum).await), (2, before));
    // The pool does not count the chunks being read, of up to 8 MB each.
    assert!(peak < POOL + 24 * MB, "{peak}");
}

#[tokio::test]
async fn large_values_are_not_held_once_they_are_written() {
    if !child::is_alone("memory::large_values_are_not_held_once_they_are_written") {
        return;
    }
    let runtime = RuntimeEnvBuilder::new().with_memory_limit(16 * MB, 1.0);
    let ctx =
        SessionContext::new_with_config_rt(SessionConfig::new(), runtime.build_arc().unwrap());
    let session = Session::of(ctx, Arc::new(InMemory::new()), Plugin::new());
    session.run("SET datafusion.execution.batch_size = 1").await;
    let rows = "SELECT repeat(md5(value || ''), 32768) AS image FROM range(64)";
    let options = "OPTIONS ('rodent.layout' 'compress[lz4](T)')";
    let copy = format!("COPY ({rows}) TO 'memory:///t' STORED AS RODENT {options}");
    let (written, peak) = peak_during(session.number(&copy)).await;
    assert_eq!(written, 64);
    assert!(peak < 40 * MB, "{peak}");
}
