//! What is in a plan: each share's own chunks, and no credentials.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::catalog::TableProvider;
use datafusion::common::extensions_options;
use datafusion::config::ConfigExtension;
use datafusion::physical_plan::{ExecutionPlan, collect, collect_partitioned};
use parking_lot::Mutex;
use rodent_provider::RodentTable;
use rodent_provider::distributed::{PinnedTable, SharedScanExec};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::harness::s3::{S3, secret_of};
use crate::harness::{Cluster, Session};
use crate::points;

#[tokio::test(flavor = "multi_thread")]
async fn shares_are_contiguous_balanced_and_right_alone() {
    let s3 = S3::start().await;
    let planner = Session::new(&s3, "planner");
    // The first rows are ten times the size of the others.
    let text = "CASE WHEN value < 4096 THEN md5(value || 'a') || md5(value || 'b') ELSE '' END";
    let rows = format!("SELECT value AS id, {text} AS text FROM range(16384)");
    planner.create("t", &rows, "orderby[id](T)", 1024).await;
    planner
        .run("SET datafusion.optimizer.repartition_file_min_size = 1")
        .await;
    planner
        .run("SET datafusion.execution.target_partitions = 4")
        .await;
    let table = RodentTable::open(&planner.0, "s3://lake/t").await.unwrap();
    let pinned = PinnedTable::of(&table).await.unwrap().unwrap();
    let plan = pinned
        .scan(&planner.0.state(), None, &[], None)
        .await
        .unwrap();
    let scan = plan.downcast_ref::<SharedScanExec>().unwrap();
    let shares = collect_partitioned(scan.children()[0].clone(), planner.0.task_ctx());

    let (mut ids, mut bytes) = (Vec::new(), Vec::new());
    for share in shares.await.unwrap() {
        let (context, (predicates, schema)) =
            (Session::new(&s3, "one").0.task_ctx(), scan.predicates());
        let share = share[0].column(0).as_binary::<i64>().value(0).to_vec();
        let share = SharedScanExec::source([share]).unwrap();
        let alone = SharedScanExec::decode(
            &scan.encode(),
            (predicates, schema.clone()),
            share,
            &context,
        );
        for rows in collect(Arc::new(alone.unwrap()), context).await.unwrap() {
            ids.extend_from_slice(rows.column(0).as_primitive::<Int64Type>().values());
        }
        bytes.push(s3.take_traffic("one").bytes_read);
    }
    assert_eq!(ids, Vec::from_iter(0..16384));
    bytes.sort_unstable();
    assert!(bytes.len() == 4 && bytes[3] < 2 * bytes[0], "{bytes:?}");
}

extensions_options! {
    /// An application's own options.
    pub struct Vault {
        /// Not for the cluster.
        pub token: String, default = "token-of-the-application".into()
    }
}

impl ConfigExtension for Vault {
    const PREFIX: &'static str = "vault";
}

/// Passes connections on to `address`. Returns its own, and all that clients have sent.
async fn tap(address: String) -> (String, Arc<Mutex<Vec<u8>>>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (own, sent) = (
        listener.local_addr().unwrap(),
        Arc::<Mutex<Vec<u8>>>::default(),
    );
    let record = Arc::clone(&sent);
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            let (mut requests, mut to_client) = client.into_split();
            let server = TcpStream::connect(&address).await.unwrap();
            let ((mut replies, mut to_server), record) = (server.into_split(), record.clone());
            tokio::spawn(async move { tokio::io::copy(&mut replies, &mut to_client).await });
            tokio::spawn(async move {
                let mut bytes = Vec::new();
                while requests.read_buf(&mut bytes).await? > 0 {
                    record.lock().extend_from_slice(&bytes);
                    to_server.write_all(&std::mem::take(&mut bytes)).await?;
                }
                std::io::Result::Ok(())
            });
        }
    });
    (own.to_string(), sent)
}

#[tokio::test(flavor = "multi_thread")]
async fn no_credential_is_sent() {
    let s3 = S3::start().await;
    let (cluster, client) = (
        Cluster::start(&s3, 1).await,
        Session::new(&s3, "key-of-the-client"),
    );
    let (address, sent) = tap(cluster.address.clone()).await;
    let state = client.0.state_ref();
    state
        .write()
        .config_mut()
        .options_mut()
        .extensions
        .insert(Vault::default());
    rodent_ballista::connect(&client.0, &address).await.unwrap();
    client.create("t", &points("100"), "T", 100).await;
    let options = format!(
        "OPTIONS ('aws.secret_access_key' '{}')",
        secret_of("key-of-the-client")
    );
    client
        .run(&format!(
            "COPY t TO 's3://lake/t' STORED AS RODENT {options}"
        ))
        .await;
    assert_eq!(client.run("SELECT sum(id) FROM t").await, ["9900"]);

    let sent = String::from_utf8_lossy(&sent.lock()).into_owned();
    assert!(sent.contains("s3://lake/t") && sent.contains("rodent.pruning"));
    assert!(!sent.contains("key-of-the-client") && !sent.contains("token-of-the-application"));
    assert_eq!(cluster.take_traffic()[0].segments_written, 1);
}
