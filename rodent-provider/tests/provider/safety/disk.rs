//! Tables on a local disk: odd folder names, and what is synced before a commit is acknowledged.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use rodent_provider::{ErrorKind, RodentTable};
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

use super::rig::{Pause, assert_fails, child};
use crate::session::Session;

async fn open(location: &str) -> Session {
    let session = Session::new();
    let location = location.replace('\'', "''");
    let open = format!("CREATE EXTERNAL TABLE t STORED AS RODENT LOCATION '{location}'");
    session.run(&open).await;
    session
}

async fn create(location: &str) -> Session {
    let quoted = location.replace('\'', "''");
    let copy = format!("COPY (SELECT value AS id FROM range(3)) TO '{quoted}' STORED AS RODENT");
    Session::new().run(&copy).await;
    open(location).await
}

fn names_in(folder: &Path) -> BTreeSet<String> {
    let name = |entry: std::io::Result<std::fs::DirEntry>| entry.unwrap().file_name();
    let entries = folder.read_dir().unwrap();
    entries
        .map(|entry| name(entry).into_string().unwrap())
        .collect()
}

#[tokio::test]
async fn path_encoded_twice() {
    let names = [
        "a b", "a%20b", "a%2520b", "a#b", "a#1", "~a", "[a]", "{a}(b)", "café", "100%", "it's",
        "a+b=c&d", "a?b", "a*",
    ];
    let names = names.map(str::to_owned).into_iter();
    let names: BTreeSet<_> = names
        .filter(|name| cfg!(unix) || !name.contains(['?', '*']))
        .collect();
    let parent = tempfile::tempdir().unwrap();
    for name in &names {
        let folder = parent.path().join(name);
        let session = create(folder.to_str().unwrap()).await;
        session.run("INSERT INTO t VALUES (3), (4)").await;
        session.run("DELETE FROM t WHERE id < 4").await;
        session.run("SELECT * FROM rodent_vacuum('t', '0s')").await;

        let url = url::Url::from_directory_path(&folder).unwrap();
        for location in [folder.to_str().unwrap(), url.as_str()] {
            let rows = open(location).await.rows("SELECT * FROM t").await;
            assert_eq!(rows, ["4"], "{location}");
        }
        let named =
            "SELECT substr(file, 6) FROM rodent_verify('t') WHERE ok AND file LIKE 'data/%'";
        let named = BTreeSet::from_iter(session.rows(named).await);
        assert_eq!(
            (names_in(&folder.join("data")), 2),
            (named.clone(), named.len())
        );
        let manifests = [3, 4].map(|number| format!("{number:020}.manifest"));
        assert_eq!(names_in(&folder.join("versions")), manifests.into());
        let known = ["data", "versions", "workload"].map(str::to_owned);
        assert!(names_in(&folder).is_subset(&known.into()));
    }
    assert_eq!(names_in(parent.path()), names);
}

/// Calls a function with each of the disk's events, as `sync PATH` or `publish PATH`.
struct Tracer<F>(F);

impl<F: Fn(String) + 'static> Subscriber for Tracer<F> {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target() == "rodent_format::storage::disk"
    }

    fn event(&self, event: &Event<'_>) {
        let mut words = Vec::new();
        event
            .record(&mut |_: &Field, value: &dyn std::fmt::Debug| words.push(format!("{value:?}")));
        self.0(words.join(" "));
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

#[cfg(unix)]
#[tokio::test]
async fn local_put_not_synced() {
    if !child::is_alone("disk::local_put_not_synced") {
        return;
    }
    let parent = tempfile::tempdir().unwrap();
    let events = Arc::new(Mutex::new(Vec::new()));
    let (log, prefix) = (Arc::clone(&events), parent.path().display().to_string());
    let tracer = Tracer(move |event: String| {
        let event = event.replace(&prefix, "@");
        // The names of files are random, but for their extensions.
        log.lock()
            .push(match (event.rsplit_once('/'), event.rsplit_once('.')) {
                (Some((folder, _)), Some((_, extension))) => format!("{folder}/*.{extension}"),
                _ => event,
            });
    });
    tracing::subscriber::set_global_default(tracer).unwrap();

    let session = create(parent.path().join("new/t").to_str().unwrap()).await;
    let created = std::mem::take(&mut *events.lock());
    let published = created
        .iter()
        .position(|event| event.starts_with("publish"));
    let (before, after) = created.split_at(published.unwrap());
    for synced in ["", "/new", "/new/t", "/new/t/data", "/new/t/data/*.segment"] {
        assert!(before.contains(&format!("sync @{synced}")), "{created:#?}");
    }
    let commit = [
        "sync @/new/t/versions/*.scratch",
        "publish @/new/t/versions/*.manifest",
        "sync @/new/t/versions",
    ];
    assert_eq!(after, &commit[1..]);

    session.run("INSERT INTO t VALUES (3)").await;
    events.lock().clear();
    session.run("UPDATE t SET id = 9 WHERE id = 0").await;
    let data = [
        "sync @/new/t/data/*.segment",
        "sync @/new/t/data",
        "sync @/new/t/data/*.deletes",
        "sync @/new/t/data",
    ];
    assert_eq!(*events.lock(), [&data[..], &commit].concat());
}

#[tokio::test]
async fn an_emptied_or_zeroed_manifest_is_an_error_and_no_empty_table() {
    let folder = tempfile::tempdir().unwrap();
    let location = folder.path().to_str().unwrap();
    let session = create(location).await;
    session.run("INSERT INTO t VALUES (3)").await;
    let name = "00000000000000000002.manifest";
    let newest = folder.path().join("versions").join(name);
    let length = newest.metadata().unwrap().len() as usize;
    for zeros in [0, 4, length] {
        std::fs::write(&newest, vec![0; zeros]).unwrap();
        let words = format!("{name} is damaged");
        let opened = RodentTable::open(&session.ctx, location).await;
        assert_fails(opened, ErrorKind::Damaged, &words);
        let copy = format!("COPY (SELECT 9 AS id) TO '{location}' STORED AS RODENT");
        assert_fails(session.try_run(&copy).await, ErrorKind::Damaged, &words);
    }
    let earlier = format!(
        "CREATE EXTERNAL TABLE earlier STORED AS RODENT LOCATION '{location}' \
         OPTIONS ('rodent.version' '1')"
    );
    session.run(&earlier).await;
    assert_eq!(session.number("SELECT count(*) FROM earlier").await, 3);

    // Giving the damaged version up brings back the one before, even for a handle that saw it.
    std::fs::remove_file(newest).unwrap();
    assert_eq!(session.number("SELECT count(*) FROM t").await, 3);
    session.run("INSERT INTO t VALUES (7)").await;
    assert_eq!(
        open(location).await.number("SELECT sum(id) FROM t").await,
        10
    );
}

#[tokio::test]
async fn a_disk_never_takes_a_version_number_twice() {
    if !child::is_alone("disk::a_disk_never_takes_a_version_number_twice") {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let location = folder.path().to_str().unwrap();
    let (first, slow) = (create(location).await, open(location).await);
    let pause = Arc::new(Pause::default());
    let held = Arc::clone(&pause);
    let tracer = Tracer(move |event: String| {
        if event.ends_with(".scratch") {
            futures::executor::block_on(held.hold());
        }
    });
    tracing::subscriber::set_global_default(tracer).unwrap();

    let meanwhile = async {
        first.run("INSERT INTO t VALUES (3)").await;
        first.run("INSERT INTO t VALUES (4)").await;
        first.run("SELECT * FROM rodent_vacuum('t', '0s')").await;
    };
    pause.during(slow.run("TRUNCATE TABLE t"), meanwhile).await;
    let manifests = [3, 4, 5].map(|number| format!("{number:020}.manifest"));
    assert_eq!(names_in(&folder.path().join("versions")), manifests.into());
    assert_eq!(first.number("SELECT count(*) FROM t").await, 0);
}
