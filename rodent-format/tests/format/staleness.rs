//! Readers that accept a version a little out of date, to save the listing.

use std::time::Duration;

use rodent_format::ErrorKind;
use rodent_format::table::Table;

use crate::rows::{append, assert_fails, delete, open, overwrite, read_version};
use crate::s3::Server;

const DAY: Duration = Duration::from_secs(86_400);

async fn version_within(table: &Table, staleness: Duration) -> u64 {
    let version = table.latest_within(staleness).await.unwrap();
    version.version().number()
}

#[tokio::test]
async fn a_recent_listing_is_reused_until_it_is_too_old() {
    let server = Server::start().await;
    let (reader, writer) = (open(&server.storage()), open(&server.storage()));
    append(&writer, &[1]).await.unwrap();
    assert_eq!(version_within(&reader, DAY).await, 1);
    append(&writer, &[2]).await.unwrap();
    server.take_requests();
    assert_eq!(version_within(&reader, DAY).await, 1);
    assert_eq!(server.take_requests(), [""; 0]);

    assert_eq!(version_within(&reader, Duration::ZERO).await, 2);
    append(&writer, &[3]).await.unwrap();
    let moment = Duration::from_millis(5);
    tokio::time::sleep(moment).await;
    assert_eq!(version_within(&reader, moment).await, 3);
}

#[tokio::test]
async fn a_commit_checks_the_store_and_is_seen_by_its_own_handle() {
    let server = Server::start().await;
    let (ours, theirs) = (open(&server.storage()), open(&server.storage()));
    append(&ours, &[1, 2, 3]).await.unwrap();
    let stale = ours.latest_within(DAY).await.unwrap();
    delete(&theirs, &stale, 0).await.unwrap();
    assert_fails(
        delete(&ours, &stale, 0).await,
        ErrorKind::Conflict,
        "the same rows",
    );

    delete(&ours, &stale, 1).await.unwrap();
    let seen = ours.latest_within(DAY).await.unwrap();
    assert_eq!(read_version(&ours, &seen).await.unwrap(), [3]);
}

#[tokio::test]
async fn a_version_that_has_lost_its_files_is_not_used_again() {
    let server = Server::start().await;
    let (reader, writer) = (open(&server.storage()), open(&server.storage()));
    append(&writer, &[1]).await.unwrap();
    let stale = reader.latest_within(DAY).await.unwrap();
    overwrite(&writer, &[2]).await.unwrap();
    writer.vacuum(Duration::ZERO, false).await.unwrap();
    assert_fails(
        read_version(&reader, &stale).await,
        ErrorKind::NotFound,
        "is missing",
    );
    assert_eq!(version_within(&reader, DAY).await, 3);

    std::fs::remove_dir_all(server.path("bucket", "")).unwrap();
    assert!(reader.find().await.unwrap().is_none());
    assert_fails(
        reader.latest_within(DAY).await,
        ErrorKind::NotFound,
        "no RodentStore table",
    );
}
