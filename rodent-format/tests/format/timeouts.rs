//! No request depends on how fast its consumer or its link is. The clients here have a short
//! timeout and never retry, so a request that stalls is an error.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::{FutureExt, StreamExt};
use rodent_format::ErrorKind;
use rodent_format::storage::{Merging, Reads, Storage};

use crate::rows::{
    append, assert_fails, first_segment, noise, open, read, read_chunks, write_segment,
};
use crate::s3::{Fault, PATIENT, Server};

const TIMEOUT: Duration = Duration::from_secs(2);

/// Polls `work` once, as `buffered` does to what it reads ahead, and then not until the timeout
/// is over.
async fn neglected<T>(work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    assert!((&mut work).now_or_never().is_none());
    tokio::time::sleep(TIMEOUT + TIMEOUT / 2).await;
    work.await
}

#[tokio::test]
async fn requests_finish_while_their_caller_is_busy() {
    let (server, values) = (Server::start().await, noise(1, 256));
    append(&open(&server.storage()), &values).await.unwrap();
    let storage = server.storage_with("bucket", 0, TIMEOUT);
    let table = open(&storage);
    let (base, segment) = (table.latest().await.unwrap(), first_segment(&table).await);
    table.open(&segment, &Reads::default()).await.unwrap();
    let draft = table.draft(Some(&base)).await.unwrap();
    let (mut listing, absent) = (storage.list("data", None), vec!["data/absent".into()]);

    let (ranges, whole, listed, folders, history, written, deleted) = tokio::join!(
        neglected(read_chunks(&table, &segment, 0..usize::MAX)),
        neglected(storage.get(segment.file())),
        neglected(listing.next()),
        neglected(storage.folders()),
        neglected(table.history()),
        neglected(write_segment(&draft, &[1])),
        neglected(storage.delete(absent)),
    );
    assert!(ranges.unwrap() == values);
    assert_eq!(whole.unwrap().len() as u64, segment.bytes());
    assert_eq!(listed.unwrap().unwrap().name(), segment.file());
    assert_eq!(folders.unwrap(), ["data", "versions"]);
    assert_eq!(history.unwrap().len(), 1);
    assert_eq!(written.unwrap().rows(), 1);
    deleted.unwrap();
}

#[tokio::test]
async fn a_reply_that_outlasts_the_timeout_is_resumed() {
    let (server, values) = (Server::start().await, noise(2, 4000));
    append(&open(&server.storage()), &values).await.unwrap();
    let storage = server.storage_with("bucket", 0, TIMEOUT);
    let segment = first_segment(&open(&storage)).await;
    server.slow_down();
    server.take_requests();

    let (read, whole) = tokio::join!(read(&storage), storage.get(segment.file()));
    assert!(read.unwrap() == values);
    assert!(whole.unwrap() == std::fs::read(server.path("bucket", segment.file())).unwrap());
    // The footer, the chunks and the whole file make three.
    let requests = server.take_requests();
    let gets = requests.iter().filter(|line| line.contains(".segment"));
    assert!(gets.count() >= 5, "{requests:#?}");
}

#[tokio::test]
async fn a_long_range_is_asked_for_in_bounded_pieces() {
    let server = Server::start().await;
    let table = open(&server.storage());
    append(&table, &noise(3, 9 << 10)).await.unwrap();
    let (segment, reads) = (first_segment(&table).await, Reads::default());
    let file = table.open(&segment, &reads).await.unwrap();
    server.take_requests();

    let range = 5..9_000_005;
    let read = file
        .read(&[range], Merging::new(0, 0), &reads)
        .await
        .unwrap();
    let stored = std::fs::read(server.path("bucket", segment.file())).unwrap();
    assert!(read[0] == stored[5..9_000_005]);
    let requests = server.take_requests();
    let mut ranges = Vec::from_iter(requests.iter().filter_map(|line| line.rsplit('=').next()));
    ranges.sort();
    assert_eq!(ranges, ["5-8388612", "8388613-9000004"]);
}

#[tokio::test]
async fn a_silent_server_is_an_error_and_a_dropped_request_is_cancelled() {
    let server = Server::start().await;
    server.set_faults(|_| Some(Fault::Hang));
    let storage = server.storage_with("bucket", 0, TIMEOUT / 10);
    assert_fails(storage.get("file").await, ErrorKind::Storage, "cannot read");

    // A running request holds the store.
    let store = server.client("bucket", 0, PATIENT);
    let storage = Storage::new(Arc::clone(&store), "t".into(), "s3://bucket/t");
    let mut get = Box::pin(storage.get("file"));
    assert!((&mut get).now_or_never().is_none());
    assert_eq!(Arc::strong_count(&store), 3);
    drop(get);
    tokio::task::yield_now().await;
    assert_eq!(Arc::strong_count(&store), 2);
}
