//! One suite that every kind of store must pass.

use std::sync::Arc;
use std::time::Duration;

use futures::future::try_join_all;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::azure::MicrosoftAzureBuilder;
use object_store::local::LocalFileSystem;
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::{ClientOptions, ObjectStore, ObjectStoreExt};
use rodent_format::ErrorKind;
use rodent_format::storage::{BlockCache, Storage};
use tempfile::TempDir;

use crate::rows::{
    append, assert_fails, delete, first_segment, names, noise, open, overwrite, read, read_version,
    write_segment,
};
use crate::s3::{PATIENT, Server};

/// An empty folder in some store.
struct Place {
    store: Arc<dyn ObjectStore>,
    root: Path,
    scheme: &'static str,
    /// The most names that the store lists in one reply.
    page: usize,
    _folder: Option<TempDir>,
}

impl Place {
    fn remote(store: Arc<dyn ObjectStore>, scheme: &'static str, page: usize) -> Self {
        let root = Path::parse(format!("{:016x}/café 100%", rand::random::<u64>()));
        Self {
            store,
            root: root.unwrap(),
            scheme,
            page,
            _folder: None,
        }
    }

    async fn memory() -> Option<Self> {
        Some(Self::remote(Arc::new(InMemory::new()), "memory", 1000))
    }

    async fn disk() -> Option<Self> {
        let folder = tempfile::tempdir().unwrap();
        Some(Self {
            store: Arc::new(LocalFileSystem::new()),
            root: Path::from_absolute_path(folder.path().join("café 100%")).unwrap(),
            scheme: "file",
            page: 1024,
            _folder: Some(folder),
        })
    }

    async fn s3() -> Option<Self> {
        let store = Server::start().await.client("bucket", 0, PATIENT);
        Some(Self::remote(store, "s3", 1000))
    }

    async fn google_client() -> Option<Self> {
        Some(Self::remote(
            Server::start().await.google_client(),
            "gs",
            1000,
        ))
    }

    /// `.ci/with-emulators` starts Azurite, and sets its URL and container.
    async fn azure() -> Option<Self> {
        let Ok(container) = std::env::var("RODENT_AZURITE_CONTAINER") else {
            let required = std::env::var_os("RODENT_REQUIRE_EMULATORS").is_some();
            assert!(!required, "Azurite is required, and was not started");
            eprintln!("skipped: run the tests under .ci/with-emulators to include Azurite");
            return None;
        };
        let url = std::env::var("AZURITE_BLOB_STORAGE_URL").unwrap();
        let address = url
            .trim_start_matches("http://")
            .parse::<std::net::SocketAddr>();
        assert!(address.unwrap().ip().is_loopback(), "{url}");
        // A busy Azurite closes a kept connection after five seconds, even with a request waiting on
        // it, and ignores its own flag for that. A bulk delete is not sent twice, so keep none.
        let client = ClientOptions::new()
            .with_timeout(PATIENT)
            .with_pool_max_idle_per_host(0);
        // In this mode the client talks only to that URL, with the emulator's well-known key.
        let store = MicrosoftAzureBuilder::new()
            .with_client_options(client)
            .with_use_emulator(true);
        let store = store.with_container_name(container).build().unwrap();
        Some(Self::remote(Arc::new(store), "az", 5000))
    }

    fn storage(&self) -> Storage {
        let url = format!("{}:///{}", self.scheme, self.root);
        Storage::new(Arc::clone(&self.store), self.root.clone(), &url)
    }

    fn path(&self, file: &str) -> Path {
        Path::parse(format!("{}/{file}", self.root)).unwrap()
    }

    async fn put(&self, files: &[String]) {
        let put = async |file| self.store.put(&self.path(file), "x".into()).await.map(drop);
        let puts = stream::iter(files)
            .map(|file| put(file))
            .buffer_unordered(16);
        puts.try_collect::<()>().await.unwrap();
    }
}

async fn racing_commits_each_get_their_own_version(place: Place) {
    let write = async |writer: i64| {
        let (table, mut versions) = (open(&place.storage()), Vec::new());
        for value in 4 * writer..4 * (writer + 1) {
            versions.push(append(&table, &[value]).await?);
        }
        Ok::<_, rodent_format::Error>(versions)
    };
    let mut versions = try_join_all((0..5).map(write)).await.unwrap().concat();
    let mut values = read(&place.storage()).await.unwrap();
    versions.sort();
    values.sort();
    assert_eq!(versions, Vec::from_iter(1..=20));
    assert_eq!(values, Vec::from_iter(0..20));
}

async fn one_of_two_conflicting_commits_wins(place: Place) {
    let (first, second) = (open(&place.storage()), open(&place.storage()));
    append(&first, &[1, 2, 3]).await.unwrap();
    let base = first.latest().await.unwrap();
    let (won, lost) = match tokio::join!(delete(&first, &base, 1), delete(&second, &base, 1)) {
        (Ok(won), lost) | (lost, Ok(won)) => (won, lost),
        both => panic!("{both:?}"),
    };
    assert_eq!(won.version().number(), 2);
    assert_fails(lost, ErrorKind::Conflict, "the same rows");
    assert_eq!(read(&place.storage()).await.unwrap(), [1, 3]);
}

async fn listings_cross_pages_and_start_after_an_offset(place: Place) {
    let files = Vec::from_iter((0..place.page + 50).map(|at| format!("many/{at:05}")));
    let others = ["many/deeper/00001", "many more/00001", "top"].map(String::from);
    place.put(&[&files[..], &others].concat()).await;

    let storage = place.storage();
    assert_eq!(names(&storage, "many", None).await, files);
    for at in [7, place.page - 1, files.len() - 1] {
        let listed = names(&storage, "many", Some(&files[at])).await;
        assert_eq!(listed, files[at + 1..], "after {at}");
    }
    let absent = format!("{}x", files[place.page]);
    let listed = names(&storage, "many", Some(&absent)).await;
    assert_eq!(listed, files[place.page + 1..]);
    assert_eq!(names(&storage, "none", None).await, [""; 0]);

    let mut folders = storage.folders().await.unwrap();
    folders.sort();
    assert_eq!(folders, ["many", "many more"]);

    // More than one of Azure's batches, and one file that is not there.
    let deleted = [&files[..300], &[absent]].concat();
    storage.delete(deleted).await.unwrap();
    assert_eq!(names(&storage, "many", None).await, files[300..]);
}

async fn a_file_of_several_parts_comes_back_whole(place: Place) {
    let (storage, values) = (place.storage(), noise(1, 17 << 10));
    append(&open(&storage), &values).await.unwrap();
    assert!(read(&storage).await.unwrap() == values);
    // A cache asks for whole blocks, so its last request passes the end of the file.
    storage.set_cache(Some(Arc::new(BlockCache::new(1 << 20))));
    assert!(read(&storage).await.unwrap() == values);
}

async fn vacuum_deletes_exactly_what_is_not_needed(place: Place) {
    let storage = place.storage();
    let table = open(&storage);
    append(&table, &[1]).await.unwrap();
    overwrite(&table, &[2, 3]).await.unwrap();
    let base = table.latest().await.unwrap();
    let newest = delete(&table, &base, 0).await.unwrap();
    let uncommitted = table.draft(Some(&newest)).await.unwrap();
    write_segment(&uncommitted, &[9]).await.unwrap();
    place.put(&["data/notes.txt".into()]).await;

    let within_retention = table.vacuum(Duration::from_secs(3600), false).await;
    assert!(within_retention.unwrap().is_empty());
    let first = table.at_version(1).await.unwrap();
    assert_eq!(read_version(&table, &first).await.unwrap(), [1]);

    // Two manifests, the overwritten segment and the uncommitted one.
    assert_eq!(table.vacuum(Duration::ZERO, false).await.unwrap().len(), 4);
    let mut kept: Vec<_> = newest.files().cloned().collect();
    kept.push("data/notes.txt".into());
    kept.sort();
    assert_eq!(names(&storage, "data", None).await, kept);
    assert_fails(
        table.at_version(2).await,
        ErrorKind::NotFound,
        "versions 3 to 4",
    );
    assert_eq!(read(&storage).await.unwrap(), [3]);
}

async fn absent_and_truncated_files_are_named(place: Place) {
    let storage = place.storage();
    assert_fails(
        read(&storage).await,
        ErrorKind::NotFound,
        "no RodentStore table",
    );
    append(&open(&storage), &[1]).await.unwrap();
    let segment = first_segment(&open(&storage)).await;
    let (file, path) = (segment.file(), place.path(segment.file()));

    for length in [segment.bytes() as usize - 1, 1] {
        place
            .store
            .put(&path, vec![0; length].into())
            .await
            .unwrap();
        let truncated = format!("{file} is damaged: it is truncated");
        assert_fails(read(&storage).await, ErrorKind::Damaged, &truncated);
    }
    place.store.delete(&path).await.unwrap();
    assert_fails(
        read(&storage).await,
        ErrorKind::NotFound,
        &format!("{file} is missing"),
    );
}

async fn purge_deletes_the_table_and_nothing_else(place: Place) {
    let storage = place.storage();
    let table = open(&storage);
    append(&table, &[1, 2]).await.unwrap();
    let base = table.latest().await.unwrap();
    delete(&table, &base, 0).await.unwrap();
    let foreign = ["data/notes.txt", "versions/old", "workload/mine.json"].map(String::from);
    let recorded = format!("workload/{:016x}-{:016x}.json", 1, 2);
    place.put(&foreign).await;
    place.put(&[recorded, "versions/hint".into()]).await;

    for _ in 0..2 {
        table.purge().await.unwrap();
        assert!(table.cached().is_none() && table.find().await.unwrap().is_none());
        for (folder, file) in ["data", "versions", "workload"].iter().zip(&foreign) {
            assert_eq!(names(&storage, folder, None).await, [file.as_str()]);
        }
    }
    assert_eq!(append(&table, &[3]).await.unwrap(), 1);
    assert_eq!(read(&storage).await.unwrap(), [3]);
}

async fn entries_are_checked_against_their_files(place: Place) {
    let table = open(&place.storage());
    let draft = table.draft(None).await.unwrap();
    let segments = [write_segment(&draft, &[1]).await.unwrap()];
    table.check_files(&segments).await.unwrap();
    place.put(&[segments[0].file().into()]).await;
    let checked = table.check_files(&segments).await;
    assert_fails(checked, ErrorKind::Damaged, "it has 1 bytes");
    draft.abandon().await;
    let checked = table.check_files(&segments).await;
    assert_fails(checked, ErrorKind::NotFound, "is not there");
}

/// Makes a module for each store, with a test for each check.
macro_rules! suite {
    ($($store:ident),*: $checks:tt) => { $(suite!(@store $store $checks);)* };
    (@store $store:ident [$($check:ident,)*]) => {
        mod $store {
            $(#[tokio::test]
            async fn $check() {
                if let Some(place) = super::Place::$store().await {
                    super::$check(place).await;
                }
            })*
        }
    };
}

suite!(memory, disk, s3, google_client, azure: [
    racing_commits_each_get_their_own_version,
    one_of_two_conflicting_commits_wins,
    listings_cross_pages_and_start_after_an_offset,
    a_file_of_several_parts_comes_back_whole,
    vacuum_deletes_exactly_what_is_not_needed,
    absent_and_truncated_files_are_named,
    purge_deletes_the_table_and_nothing_else,
    entries_are_checked_against_their_files,
]);
