//! What a caller is told when S3 fails or refuses, and what is left in the store.

use std::time::Duration;

use rodent_format::ErrorKind::{OutcomeUnknown, Storage, Unsupported};
use rodent_format::Result;

use crate::rows::{append, assert_fails, names, noise, open, read};
use crate::s3::Fault::{self, Hang, Misreport, Reject};
use crate::s3::{PATIENT, Server};

#[tokio::test]
async fn a_failed_read_is_never_reported_as_missing_or_damaged() {
    let server = Server::start().await;
    let storage = server.storage_with("bucket", 1, PATIENT);
    append(&open(&storage), &[1]).await.unwrap();
    let version = open(&storage).latest().await.unwrap();
    for (status, kind, words) in [
        (401, Storage, "access was denied"),
        (403, Storage, "access was denied"),
        (500, Storage, "500"),
        (501, Unsupported, "does not support"),
        (503, Storage, "busy or unavailable"),
    ] {
        for request in ["list-type", ".manifest", ".segment"] {
            server.set_faults(move |line| line.contains(request).then_some(Reject(status)));
            assert_fails(read(&storage).await, kind, words);
        }
        assert_fails(open(&storage).verify(&version).await, kind, words);
        server.set_faults(move |_| Some(Reject(status)));
        assert_fails(storage.folders().await, kind, words);
        assert_fails(storage.delete(vec!["file".into()]).await, kind, words);
        assert_fails(
            open(&storage).vacuum(Duration::ZERO, true).await,
            kind,
            words,
        );
    }
}

/// Appends to a table of one row while the manifest's puts meet `faults` in turn, the last of them
/// again and again. Returns the outcome, the number of puts, and the table's rows.
async fn commit_with(retries: usize, faults: &'static [Fault]) -> (Result<u64>, usize, Vec<i64>) {
    let is_commit = |line: &str| line.starts_with("PUT") && line.contains(".manifest");
    let server = Server::start().await;
    let table = open(&server.storage_with("bucket", retries, PATIENT));
    append(&table, &[1]).await.unwrap();
    let mut faults = faults
        .iter()
        .chain(faults.last().into_iter().cycle())
        .copied();
    server.set_faults(move |line| is_commit(line).then(|| faults.next())?);
    server.take_requests();
    let outcome = append(&table, &[2]).await;
    let puts = server
        .take_requests()
        .iter()
        .filter(|line| is_commit(line))
        .count();
    (outcome, puts, read(&server.storage()).await.unwrap())
}

#[tokio::test]
async fn a_refused_commit_has_certainly_failed() {
    let (outcome, puts, rows) = commit_with(3, &[Reject(403)]).await;
    assert_fails(outcome, Storage, "access was denied");
    assert_eq!((puts, rows), (1, vec![1]));

    let (outcome, _, rows) = commit_with(3, &[Reject(501)]).await;
    assert_fails(outcome, Unsupported, "no conditional put");
    assert_eq!(rows, [1]);
}

#[tokio::test]
async fn a_refusal_after_an_unanswered_attempt_settles_nothing() {
    // With no retries in the client, the second attempt is the commit's own.
    for retries in [0, 3] {
        let (outcome, ..) = commit_with(retries, &[Reject(500), Reject(403)]).await;
        assert_fails(outcome, OutcomeUnknown, "access was denied");

        let (outcome, _, rows) = commit_with(retries, &[Misreport(500), Reject(403)]).await;
        assert_eq!((outcome.unwrap(), rows), (2, vec![1, 2]));
    }
}

#[tokio::test]
async fn a_commit_is_refused_for_certain_even_if_the_log_cannot_be_read() {
    let server = Server::start().await;
    let mut has_expired = false;
    server.set_faults(move |line| {
        has_expired |= line.contains(".manifest");
        has_expired.then_some(Reject(403))
    });
    let outcome = append(&open(&server.storage()), &[1]).await;
    assert_fails(outcome, Storage, "access was denied");
}

#[tokio::test]
async fn a_store_that_rejects_the_probe_cannot_be_written() {
    let server = Server::start().await;
    for (status, kind, words) in [
        (501, Unsupported, "no conditional put"),
        (403, Storage, "denied"),
    ] {
        server.set_faults(move |line| line.starts_with("PUT").then_some(Reject(status)));
        assert_fails(append(&open(&server.storage()), &[1]).await, kind, words);
    }
}

#[tokio::test]
async fn a_failed_upload_is_aborted_before_the_error_is_returned() {
    let (server, values) = (Server::start().await, noise(1, 8200));
    let storage = server.storage();
    // A part that is sent while writing, the part that is sent while finishing, and the completion.
    for (method, request) in [
        ("PUT", "partNumber=1"),
        ("PUT", "partNumber=2"),
        ("POST", "uploadId"),
    ] {
        let fails = move |line: &str| line.starts_with(method) && line.contains(request);
        server.set_faults(move |line| fails(line).then_some(Reject(503)));
        assert_fails(append(&open(&storage), &values).await, Storage, "503");
        assert!(
            server
                .take_requests()
                .iter()
                .any(|line| line.starts_with("DELETE"))
        );
        assert!(!server.has_open_upload(), "{request}");
        assert_eq!(names(&storage, "data", None).await, [""; 0]);
    }
}

#[tokio::test]
async fn an_upload_that_is_dropped_while_finishing_is_aborted() {
    let (server, values) = (Server::start().await, noise(1, 8200));
    let (completing, mut reached) = tokio::sync::mpsc::unbounded_channel();
    server.set_faults(move |line| {
        let completes = line.starts_with("POST") && line.contains("uploadId");
        completes.then(|| completing.send(())).map(|_| Hang)
    });
    let table = open(&server.storage());
    tokio::select! {
        outcome = append(&table, &values) => panic!("{outcome:?}"),
        _ = reached.recv() => assert!(server.has_open_upload()),
    }
    let aborted = async {
        while server.has_open_upload() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(PATIENT, aborted).await.unwrap();
}
