//! The local disk: stray files in a table's folders, and wrappers around the file system.

use std::sync::Arc;

use object_store::ObjectStore;
use object_store::limit::LimitStore;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use rodent_format::storage::{Medium, Storage};

use crate::rows::{append, open, read};

fn storage(store: impl ObjectStore, folder: &std::path::Path) -> Storage {
    let root = Path::from_absolute_path(folder).unwrap();
    Storage::new(Arc::new(store), root.clone(), &format!("file:///{root}"))
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn oddly_named_files_and_broken_links_are_passed_over() {
    use std::os::unix::{ffi::OsStrExt, fs::symlink};
    let warehouse = tempfile::tempdir().unwrap();
    let folder = warehouse.path().join("t");
    let plain = storage(LocalFileSystem::new(), &folder);
    append(&open(&plain), &[1]).await.unwrap();
    for parent in [
        warehouse.path(),
        &folder.join("versions"),
        &folder.join("data"),
    ] {
        let named = |name| parent.join(std::ffi::OsStr::from_bytes(name));
        std::fs::write(named(b"Icon\r"), "").unwrap();
        std::fs::write(named(b"caf\xe9"), "").unwrap();
        std::fs::create_dir(named(b"tab\t")).unwrap();
        symlink("nowhere", named(b"broken")).unwrap();
        symlink("circle", named(b"circle")).unwrap();
    }
    symlink("t", warehouse.path().join("linked")).unwrap();

    let parent = storage(LocalFileSystem::new(), warehouse.path());
    assert_eq!(parent.folders().await.unwrap(), ["linked", "t"]);
    let wrapped = storage(LimitStore::new(LocalFileSystem::new(), 1), &folder);
    for (storage, value) in [(plain, 2), (wrapped, 3)] {
        let table = open(&storage);
        crate::rows::overwrite(&table, &[value]).await.unwrap();
        table
            .vacuum(std::time::Duration::ZERO, false)
            .await
            .unwrap();
        assert_eq!(read(&storage).await.unwrap(), [value]);
        assert_eq!(crate::rows::names(&storage, "data", None).await.len(), 1);
    }
}

#[tokio::test]
async fn only_a_store_that_keeps_paths_is_taken_for_the_disk() {
    let folder = tempfile::tempdir().unwrap();
    let wrapped = storage(LimitStore::new(LocalFileSystem::new(), 1), folder.path());
    assert_eq!(wrapped.medium(), Medium::Disk);

    let (elsewhere, prefix) = (folder.path().join("unused"), tempfile::tempdir().unwrap());
    let rooted = LocalFileSystem::new_with_prefix(&prefix).unwrap();
    let prefixed = Path::from_absolute_path(prefix.path().join("inner")).unwrap();
    let prefixed = PrefixStore::new(LocalFileSystem::new(), prefixed);
    for storage in [storage(rooted, &elsewhere), storage(prefixed, &elsewhere)] {
        assert_eq!(storage.medium(), Medium::Remote);
        append(&open(&storage), &[1]).await.unwrap();
        assert_eq!(read(&storage).await.unwrap(), [1]);
        assert!(!elsewhere.exists());
    }
}

#[tokio::test]
async fn purge_removes_the_folders_that_it_empties() {
    let warehouse = tempfile::tempdir().unwrap();
    let table = open(&storage(
        LocalFileSystem::new(),
        &warehouse.path().join("t"),
    ));
    for _ in 0..2 {
        append(&table, &[1]).await.unwrap();
        table.purge().await.unwrap();
        assert_eq!(warehouse.path().read_dir().unwrap().count(), 0);
    }
}
