//! Files that are flipped, cut, missing, fuzzed or from a later release.

mod future;
mod fuzz;
mod specimen;
mod wire;

use object_store::ObjectStoreExt;
use rodent_provider::{ErrorKind, error_kind};

use specimen::Specimen;

/// Checks that with `bytes` in a file's place, or none, each read gives the right rows or blames
/// that file, and that verifying names it and no other.
async fn check(specimen: &Specimen, file: &str, bytes: Option<Vec<u8>>, how: &str) {
    let case = format!("{}: {file} {how}", specimen.layout);
    specimen.set(file, bytes).await;
    let blamed = |error: datafusion::error::DataFusionError| {
        let kind = error_kind(&error);
        let damaged = matches!(kind, Some(ErrorKind::Damaged | ErrorKind::NotFound));
        assert!(
            damaged && error.to_string().contains(file),
            "{case}\n{error}"
        );
    };
    let table = match specimen.open().await {
        Ok(table) => table,
        Err(error) => return blamed(error),
    };
    for (filter, expected) in &specimen.answers {
        match specimen.read(&table, filter).await {
            Ok(rows) => assert_eq!(rows, *expected, "{case}"),
            Err(error) => blamed(error),
        }
    }
    let findings = table.verify().await.unwrap();
    let damaged = findings.iter().filter(|found| found.problem().is_some());
    let damaged: Vec<_> = damaged.map(|found| found.file()).collect();
    assert_eq!(damaged, [file], "{case}");
}

async fn damage_everywhere(specimen: Specimen) {
    for (file, bytes) in &specimen.files {
        for at in 0..bytes.len() {
            let mut flipped = bytes.clone();
            flipped[at] ^= [0xFF, 1 << (at / 2 % 8)][at % 2];
            check(&specimen, file, Some(flipped), &format!("flipped at {at}")).await;
            let cut = bytes[..at].to_vec();
            check(&specimen, file, Some(cut), &format!("cut at {at}")).await;
        }
        // Without its newest manifest a table is simply at the version before.
        if !file.ends_with(".manifest") {
            check(&specimen, file, None, "missing").await;
        }
        specimen.set(file, Some(bytes.clone())).await;
    }
    let bytes: usize = specimen.files.iter().map(|(_, bytes)| bytes.len()).sum();
    println!("{}: {bytes} bytes", specimen.layout);
}

#[tokio::test]
async fn columns_with_a_bloom_filter_and_deletes() {
    damage_everywhere(Specimen::columns(12).await).await;
}

#[tokio::test]
async fn rows_with_a_btree() {
    damage_everywhere(Specimen::rows(12).await).await;
}

#[tokio::test]
async fn pax_with_an_rtree() {
    damage_everywhere(Specimen::pax(12).await).await;
}

#[tokio::test]
async fn an_array() {
    damage_everywhere(Specimen::array(12).await).await;
}

#[tokio::test]
async fn a_segment_list() {
    damage_everywhere(Specimen::listed().await).await;
}

#[tokio::test]
async fn verify_names_the_damage_in_sql_on_a_disk() {
    let folder = tempfile::tempdir().unwrap();
    let (session, location) = (crate::session::Session::new(), folder.path().display());
    let options = "OPTIONS ('rodent.segment_rows' '1')";
    let copy = format!("COPY (SELECT value AS id FROM range(20)) TO '{location}' STORED AS RODENT");
    session.run(&format!("{copy} {options}")).await;
    let open = format!("CREATE EXTERNAL TABLE t STORED AS RODENT LOCATION '{location}'");
    session.run(&open).await;
    // What this caches must not hide the damage.
    assert_eq!(session.number("SELECT sum(id * id) FROM t").await, 2470);

    let files = session.rows("SELECT file FROM rodent_verify('t')").await;
    let [list, flipped, cut, missing] = [1, 2, 3, 4].map(|at| folder.path().join(&files[at]));
    for file in [list, flipped] {
        let mut bytes = std::fs::read(&file).unwrap();
        bytes[0] ^= 1;
        std::fs::write(file, bytes).unwrap();
    }
    std::fs::write(cut, "short").unwrap();
    std::fs::remove_file(missing).unwrap();
    let problems = "SELECT file, problem FROM rodent_verify('t') WHERE NOT ok";
    let problems = session.rows(problems).await;
    let causes = [
        "checksum",
        "column `id`, chunk 0",
        "truncated",
        "is missing",
    ];
    assert_eq!(problems.len(), causes.len());
    for ((problem, file), cause) in problems.iter().zip(&files[1..]).zip(causes) {
        assert!(
            problem.starts_with(file) && problem.contains(cause),
            "{problem}"
        );
    }
}

#[tokio::test]
async fn a_segment_in_the_place_of_another_is_noticed() {
    let specimen = Specimen::listed().await;
    let mut segments = specimen
        .files
        .iter()
        .filter(|(file, _)| file.ends_with(".segment"));
    let [(first, _), (second, _)] = [(); 2].map(|()| segments.next().unwrap());
    let path = format!("t/{second}").into();
    let bytes = specimen
        .session
        .store
        .get(&path)
        .await
        .unwrap()
        .bytes()
        .await;
    check(&specimen, first, Some(bytes.unwrap().into()), "swapped").await;
}
