//! The block cache: it saves requests, keeps to its limits, and never changes what is read.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rodent_format::ErrorKind;
use rodent_format::storage::{BlockCache, Merging, Reads, Storage};

use crate::rows::{
    CHUNK_ROWS, append, assert_fails, delete, first_segment, noise, open, read, read_chunks,
};
use crate::s3::{PATIENT, Server};

const MEBIBYTE: u64 = 1 << 20;

fn cached(storage: Storage, cache: &Arc<BlockCache>) -> Storage {
    storage.set_cache(Some(Arc::clone(cache)));
    storage
}

/// What a new process would have: nothing in memory, and the folder as others left it.
fn on_disk(folder: impl AsRef<Path>, bytes: u64) -> Arc<BlockCache> {
    Arc::new(BlockCache::new(0).with_folder(folder, bytes).unwrap())
}

fn entries(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let files = folder.as_ref().join("rodent-blocks-1").read_dir().unwrap();
    let files = files.map(|file| file.unwrap().path());
    files.filter(|file| !file.ends_with("usage")).collect()
}

fn size_of_entries(folder: impl AsRef<Path>) -> u64 {
    let size = |file: &PathBuf| file.metadata().unwrap().len();
    entries(folder).iter().map(size).sum()
}

fn data_requests(server: &Server) -> usize {
    let requests = server.take_requests();
    requests
        .iter()
        .filter(|line| line.contains("/data/"))
        .count()
}

#[tokio::test]
async fn other_ranges_of_an_area_already_read_make_no_request() {
    let (server, values) = (Server::start().await, noise(1, 2048));
    let table = open(&server.storage());
    append(&table, &values).await.unwrap();
    let segment = first_segment(&table).await;
    read_chunks(&table, &segment, 0..1).await.unwrap();
    // The segment is open already.
    table
        .storage()
        .set_cache(Some(Arc::new(BlockCache::new(8 * MEBIBYTE))));
    read_chunks(&table, &segment, 10..20).await.unwrap();
    server.take_requests();

    table
        .latest_within(Duration::from_secs(86_400))
        .await
        .unwrap();
    let read = read_chunks(&table, &segment, 9..22).await.unwrap();
    assert!(read == values[9 * CHUNK_ROWS..22 * CHUNK_ROWS]);
    assert_eq!(server.take_requests(), [""; 0]);

    read_chunks(&table, &segment, 9..26).await.unwrap();
    let requests = server.take_requests();
    assert!(
        requests.len() == 1 && requests[0].ends_with("=786432-1048575"),
        "{requests:?}"
    );
}

#[tokio::test]
async fn any_ranges_read_the_files_own_bytes_within_the_limits() {
    let (server, folder) = (Server::start().await, tempfile::tempdir().unwrap());
    let cache = BlockCache::new(MEBIBYTE).with_folder(&folder, 2 * MEBIBYTE);
    let cache = Arc::new(cache.unwrap());
    let table = open(&cached(server.storage(), &cache));
    append(&table, &noise(2, 3000)).await.unwrap();
    let (segment, reads) = (first_segment(&table).await, Reads::default());
    let file = table.open(&segment, &reads).await.unwrap();
    let stored = std::fs::read(server.path("bucket", segment.file())).unwrap();

    let mut random = ChaCha8Rng::seed_from_u64(0);
    for _ in 0..60 {
        // Offsets cluster around the borders and middles of blocks, and the end of the file.
        let ranges = [(); 3].map(|()| {
            let first = random.random_range(0..26);
            let [start, end] =
                [first, first + random.random_range(0..4)].map(|half_blocks: u64| {
                    let offset = (half_blocks << 17) + random.random_range(0..3);
                    offset.saturating_sub(1).min(segment.bytes())
                });
            start..end.max(start)
        });
        let merging = Merging::new(
            random.random_range(0..MEBIBYTE),
            random.random_range(0..MEBIBYTE),
        );
        let read = file.read(&ranges, merging, &reads).await.unwrap();
        for (range, bytes) in ranges.iter().zip(read) {
            assert!(
                bytes == stored[range.start as usize..range.end as usize],
                "{range:?}"
            );
        }
        assert!(cache.memory_bytes() <= MEBIBYTE && size_of_entries(&folder) <= 2 * MEBIBYTE);
    }
    assert!(reads.cached_bytes() > 0 && reads.bytes() > segment.bytes());

    for end in [segment.bytes() + 1, 64 * MEBIBYTE, u64::MAX] {
        let past_the_end = 0..end;
        let read = file.read(&[past_the_end], Merging::new(0, 0), &reads).await;
        assert_fails(read, ErrorKind::Damaged, "truncated");
    }
}

#[tokio::test]
async fn a_new_process_finds_segments_deletes_and_lists_on_disk() {
    let (server, folder) = (Server::start().await, tempfile::tempdir().unwrap());
    let table = open(&server.storage());
    for value in 0..20 {
        append(&table, &[-1, value]).await.unwrap();
    }
    let newest = delete(&table, &table.latest().await.unwrap(), 0)
        .await
        .unwrap();
    let expected = Vec::from_iter((0..20).flat_map(|value| [-1, value]).skip(1));
    server.take_requests();
    // Twenty segments, a deletion bitmap and a segment list.
    assert_eq!(newest.files().count(), 22);
    for requests in [22, 0] {
        let storage = cached(server.storage(), &on_disk(&folder, MEBIBYTE));
        assert_eq!(read(&storage).await.unwrap(), expected);
        assert_eq!(data_requests(&server), requests);
    }
}

#[tokio::test]
async fn a_damaged_entry_is_fetched_again() {
    let (server, folder) = (Server::start().await, tempfile::tempdir().unwrap());
    let values = noise(3, 600);
    append(&open(&server.storage()), &values).await.unwrap();
    let storage = cached(server.storage(), &on_disk(&folder, 8 * MEBIBYTE));
    read(&storage).await.unwrap();
    let table = open(&storage);
    let (segment, reads) = (first_segment(&table).await, Reads::default());
    let file = table.open(&segment, &reads).await.unwrap();
    let stored = std::fs::read(server.path("bucket", segment.file())).unwrap();

    let damages: [fn(&mut Vec<Vec<u8>>); 4] = [
        |files| files.iter_mut().for_each(|file| file[1000] ^= 1),
        |files| files.iter_mut().for_each(|file| file.truncate(1000)),
        |files| files.iter_mut().for_each(Vec::clear),
        |files| files.rotate_left(1),
    ];
    for damage in damages {
        let paths = entries(&folder);
        let mut files = paths
            .iter()
            .map(|path| std::fs::read(path).unwrap())
            .collect();
        damage(&mut files);
        for (path, bytes) in paths.iter().zip(files) {
            std::fs::write(path, bytes).unwrap();
        }
        std::fs::write(paths[0].with_file_name("usage"), "damaged as well").unwrap();
        server.take_requests();
        for requests in [1, 0] {
            // This read checks nothing itself.
            let whole = 0..segment.bytes();
            let read = file.read(&[whole], Merging::new(0, MEBIBYTE), &reads).await;
            assert!(read.unwrap()[0] == stored);
            assert_eq!(data_requests(&server), requests);
        }
    }
    std::fs::remove_dir_all(&folder).unwrap();
    assert!(read(&storage).await.unwrap() == values);
    assert_eq!(entries(&folder).len(), 3);
}

#[tokio::test]
async fn damage_in_the_store_is_not_kept_after_its_repair_nor_hidden_from_verify() {
    let (server, folder) = (Server::start().await, tempfile::tempdir().unwrap());
    let cache = BlockCache::new(8 * MEBIBYTE).with_folder(&folder, 8 * MEBIBYTE);
    let (storage, values) = (
        cached(server.storage(), &Arc::new(cache.unwrap())),
        noise(4, 600),
    );
    let table = open(&storage);
    append(&table, &values).await.unwrap();
    let segment = first_segment(&table).await;
    let path = server.path("bucket", segment.file());
    let intact = std::fs::read(&path).unwrap();
    let mut damaged = intact.clone();
    damaged[100_000] ^= 1;

    // The first chunk is sound, but its block brings the damaged one into the cache.
    std::fs::write(&path, &damaged).unwrap();
    read_chunks(&table, &segment, 0..1).await.unwrap();
    std::fs::write(&path, &intact).unwrap();
    assert!(read(&storage).await.unwrap() == values);

    std::fs::write(&path, &damaged).unwrap();
    let findings = table.verify(&table.latest().await.unwrap()).await.unwrap();
    assert!(findings[1].problem().unwrap().contains("chunk 3"));
}

#[tokio::test]
async fn tables_at_one_path_do_not_share_entries() {
    let (servers, folder) = (
        [Server::start().await, Server::start().await],
        tempfile::tempdir(),
    );
    let cache = on_disk(folder.as_ref().unwrap(), MEBIBYTE);
    // Another bucket, another server with the same URL, and the first table made again.
    let places = [(0, "bucket"), (0, "other"), (1, "bucket"), (0, "bucket")];
    for (value, (server, bucket)) in (0..).zip(places) {
        let server = &servers[server];
        let _ = std::fs::remove_dir_all(server.path(bucket, ""));
        let storage = cached(server.storage_with(bucket, 0, PATIENT), &cache);
        append(&open(&storage), &[value]).await.unwrap();
        assert_eq!(read(&storage).await.unwrap(), [value]);
    }

    // Even a file of the same name is another file in another bucket.
    let table = open(&cached(servers[0].storage(), &cache));
    let other = open(&cached(
        servers[0].storage_with("other", 0, PATIENT),
        &cache,
    ));
    let opened = other
        .open(&*first_segment(&table).await, &Reads::default())
        .await;
    assert_fails(opened, ErrorKind::NotFound, "is missing");
}

#[tokio::test]
async fn independent_caches_keep_one_folder_within_its_limit() {
    let (server, folder) = (Server::start().await, tempfile::tempdir().unwrap());
    let (values, bystander) = (noise(5, 3000), folder.path().join("notes"));
    std::fs::write(&bystander, "keep").unwrap();
    append(&open(&server.storage()), &values).await.unwrap();
    // They share nothing but the folder, whose lock works alike between threads and processes.
    let reader = async |first: usize| {
        let table = open(&cached(server.storage(), &on_disk(&folder, 2 * MEBIBYTE)));
        let segment = first_segment(&table).await;
        for chunk in (0..30).map(|step| (first + 7 * step) % 90) {
            let read = read_chunks(&table, &segment, chunk..chunk + 1).await;
            assert!(read.unwrap() == values[chunk * CHUNK_ROWS..][..CHUNK_ROWS]);
        }
    };
    futures::future::join_all([0, 1, 30, 60].map(reader)).await;
    assert!((MEBIBYTE..=2 * MEBIBYTE).contains(&size_of_entries(&folder)));

    on_disk(&folder, MEBIBYTE / 2);
    assert!(size_of_entries(&folder) <= MEBIBYTE / 2 && bystander.exists());
    let in_a_file = BlockCache::new(0).with_folder(&bystander, MEBIBYTE);
    assert_fails(in_a_file, ErrorKind::Invalid, "cannot keep a cache in");
}
