//! Cloud stores: S3's protocol against a server on loopback, and the other schemes' URLs.

use std::sync::Arc;

use arrow::array::{BinaryArray, RecordBatch};
use futures::future::join_all;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use object_store::aws::{AmazonS3Builder, S3ConditionalPut};
use object_store::memory::InMemory;
use object_store::{ObjectStore, ObjectStoreExt};
use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rodent_provider::{ErrorKind, Plugin, RodentTable, TableOptions};
use s3s::auth::SimpleAuth;
use s3s::service::S3ServiceBuilder;
use tempfile::TempDir;

use super::rig::{assert_fails, bare_session, child, files, meddled, scan, stream_of};
use crate::session::Session;

/// Starts a server with an empty bucket, and returns a client's settings.
async fn serve() -> (AmazonS3Builder, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("bucket")).unwrap();
    let mut service = S3ServiceBuilder::new(s3s_fs::FileSystem::new(folder.path()).unwrap());
    service.set_auth(SimpleAuth::from_single("key", "secret"));
    let service = service.build();
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = AmazonS3Builder::new()
        .with_endpoint(format!("http://{}", listener.local_addr().unwrap()))
        .with_allow_http(true)
        .with_region("us-east-1")
        .with_bucket_name("bucket")
        .with_access_key_id("key")
        .with_secret_access_key("secret");
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            socket.set_nodelay(true).unwrap();
            let (socket, service) = (TokioIo::new(socket), service.clone());
            let server = Builder::new(TokioExecutor::new());
            tokio::spawn(server.serve_connection(socket, service).into_owned());
        }
    });
    (client, folder)
}

fn connect(client: &AmazonS3Builder) -> Arc<dyn ObjectStore> {
    Arc::new(client.clone().build().unwrap())
}

fn session_at(url: &str, store: &Arc<dyn ObjectStore>) -> Session {
    let session = Session::new();
    let url = url.try_into().unwrap();
    session.ctx.register_object_store(&url, Arc::clone(store));
    session
}

/// Takes a table at `url`, which is `folder` in `store`, through every kind of write.
async fn live_a_life(url: &str, folder: &str, store: &Arc<dyn ObjectStore>) {
    let (writer, reader) = (session_at(url, store), session_at(url, store));
    let rows = "SELECT value AS id, value % 7 AS v FROM range(1000)";
    let options = "'rodent.layout' 'btree[v](orderby[id](T))', 'rodent.chunk_rows' '100'";
    let copy = format!("COPY ({rows}) TO '{url}' STORED AS RODENT OPTIONS ({options})");
    writer.run(&copy).await;
    let open = format!("CREATE EXTERNAL TABLE t STORED AS RODENT LOCATION '{url}'");
    writer.run(&open).await;
    reader.run(&open).await;
    for (statement, expected) in [
        ("INSERT INTO t VALUES (1000, 3)", "1001 3000"),
        ("DELETE FROM t WHERE id >= 7", "7 21"),
        ("UPDATE t SET v = 0 WHERE v = 6", "7 15"),
        ("SELECT * FROM rodent_compact('t')", "7 15"),
        ("SELECT * FROM rodent_restore('t', 3)", "7 21"),
        ("SELECT * FROM rodent_vacuum('t', '0s')", "7 21"),
    ] {
        writer.run(statement).await;
        let found = reader.rows("SELECT count(*), sum(v) FROM t").await;
        assert_eq!(found, [expected], "{statement}");
    }
    let mut expected = reader
        .rows("SELECT file FROM rodent_verify('t') WHERE ok")
        .await;
    expected.extend([
        format!("versions/{:020}.manifest", 6),
        "versions/probe".into(),
    ]);
    expected.sort();
    let expected = expected.iter().map(|file| format!("{folder}/{file}"));
    let found = files(store).await.into_keys();
    assert_eq!(found.collect::<Vec<_>>(), expected.collect::<Vec<_>>());
}

#[tokio::test]
async fn the_urls_of_each_cloud_find_their_registered_store() {
    for url in [
        "s3://bucket/a%20b/t",
        "gs://bucket/a%20b/t/",
        "az://container/a b/t",
        "abfss://container@account.invalid/a%20b/t",
    ] {
        live_a_life(url, "a b/t", &(Arc::new(InMemory::new()) as _)).await;
    }
}

#[tokio::test]
async fn s3_holds_a_table() {
    if !child::is_alone("stores::s3_holds_a_table") {
        return;
    }
    let (client, _bucket) = serve().await;
    let url = "s3://bucket/caf%C3%A9%20%2520/t";
    live_a_life(url, "café %20/t", &connect(&client)).await;

    let unable = connect(&client.with_conditional_put(S3ConditionalPut::Disabled));
    let compact = format!("SELECT * FROM rodent_compact('{url}')");
    let refused = session_at(url, &unable).try_run(&compact).await;
    assert_fails(refused, ErrorKind::Unsupported, "no conditional put");
}

#[tokio::test]
async fn s3_takes_racing_appends() {
    if !child::is_alone("stores::s3_takes_racing_appends") {
        return;
    }
    let (client, _bucket) = serve().await;
    // This server checks a put's condition and then writes, where S3 does both at once.
    let turn = Arc::new(tokio::sync::Mutex::new(()));
    let store = meddled(&connect(&client), move |call| {
        let turn = Arc::clone(&turn);
        async move {
            let _turn = turn.lock().await;
            call.run().await
        }
    });
    let write = async |writer: usize| {
        let session = bare_session(Arc::clone(&store), Plugin::new());
        for id in 3 * writer..3 * (writer + 1) {
            let copy = format!("COPY (SELECT {id} AS id) TO 'memory:///t' STORED AS RODENT");
            session.run(&copy).await;
        }
    };
    join_all((0..4).map(write)).await;
    let expected: Vec<_> = (0..12).map(|id| id.to_string()).collect();
    assert_eq!(super::rig::stored(&store).await, expected);
}

#[tokio::test]
async fn s3_takes_a_large_file_in_parts_and_its_loss_is_named() {
    if !child::is_alone("stores::s3_takes_a_large_file_in_parts_and_its_loss_is_named") {
        return;
    }
    let (client, _bucket) = serve().await;
    let (url, store) = ("s3://bucket/t", connect(&client));
    let session = session_at(url, &store);
    let mut noise = vec![0; 9 << 20];
    ChaCha8Rng::seed_from_u64(0).fill_bytes(&mut noise);
    let column = Arc::new(BinaryArray::from_iter_values(noise.chunks(4096)));
    let rows = RecordBatch::try_from_iter([("b", column as _)]).unwrap();
    let options = TableOptions::new().with_layout("compress[plain](T)");
    let write = RodentTable::write(&session.ctx, url, stream_of(rows.clone()), &options);
    write.await.unwrap();

    let segment = files(&store).await.into_keys().next().unwrap();
    let path = segment.as_str().into();
    // The ETag of a multipart upload ends with its number of parts.
    let tag = store.head(&path).await.unwrap().e_tag.unwrap();
    assert!(tag.ends_with("-2\""), "{tag}");
    let read = async || {
        let table = RodentTable::open(&session.ctx, url).await?;
        let config = session.ctx.copied_config().with_target_partitions(1);
        let state = datafusion::prelude::SessionContext::new_with_config(config).state();
        scan(&state, &table, &[]).await
    };
    let batches = read().await.unwrap();
    assert!(arrow::compute::concat_batches(&rows.schema(), &batches).unwrap() == rows);

    store.put(&path, "short".into()).await.unwrap();
    let truncated = format!("{segment} is damaged: it is truncated");
    assert_fails(read().await, ErrorKind::Damaged, &truncated);
    store.delete(&path).await.unwrap();
    let missing = format!("{segment} is missing");
    assert_fails(read().await, ErrorKind::NotFound, &missing);
}
