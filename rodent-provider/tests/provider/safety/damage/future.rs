//! Files as a later release might write them. What is needed and unknown is refused by name.

use rodent_provider::ErrorKind::Unsupported;

use super::Specimen;
use super::wire::{Field, print, repair, reseal, spans};
use crate::safety::rig::assert_fails;

async fn read(specimen: &Specimen) -> datafusion::common::Result<Vec<String>> {
    specimen.read(&specimen.open().await?, &[]).await
}

fn text(number: u64, text: &str) -> Vec<u8> {
    print(&[(number, Field::Bytes(text.into()))])
}

/// Protocol Buffers merges what is appended to a message into it.
async fn append_to_manifest(specimen: &Specimen, more: Vec<u8>) {
    let (file, bytes) = &specimen.files[0];
    let edited = reseal(bytes, |body| [body, more].concat());
    specimen.set(file, Some(edited)).await;
}

#[tokio::test]
async fn a_later_format_version_is_named() {
    for specimen in [Specimen::columns(12).await, Specimen::listed().await] {
        for (file, bytes) in &specimen.files {
            let (mut bytes, envelope) = (bytes.clone(), spans(bytes).pop().unwrap());
            bytes[envelope.start + 4] = 2;
            repair(&mut bytes, envelope);
            specimen.set(file, Some(bytes)).await;
            let words = format!("{file}: it uses format version 2");
            assert_fails(read(&specimen).await, Unsupported, &words);
            specimen.mend().await;
        }
    }
}

#[tokio::test]
async fn an_unknown_feature_is_named_and_an_unknown_field_ignored() {
    let specimen = Specimen::columns(12).await;
    append_to_manifest(&specimen, text(1, "teleport")).await;
    assert_fails(read(&specimen).await, Unsupported, "feature `teleport`");
    let feature = |body| [body, text(1, "telepathy")].concat();
    specimen.set_footer(1, feature).await;
    assert_fails(read(&specimen).await, Unsupported, "feature `telepathy`");

    specimen
        .set_footer(1, |body| [body, text(15, "x")].concat())
        .await;
    assert_eq!(read(&specimen).await.unwrap(), specimen.answers[0].1);
}

#[tokio::test]
async fn an_unknown_feature_for_writers_stops_only_those() {
    let specimen = Specimen::columns(12).await;
    append_to_manifest(&specimen, print(&[(3, Field::Bytes(text(5, "audit")))])).await;
    assert_eq!(read(&specimen).await.unwrap(), specimen.answers[0].1);
    for write in ["compact('memory:///t')", "vacuum('memory:///t', '0s')"] {
        let write = format!("SELECT * FROM rodent_{write}");
        let refused = specimen.session.try_run(&write).await;
        assert_fails(refused, Unsupported, "feature `audit`");
    }
}

#[tokio::test]
async fn an_unknown_codec_is_named() {
    let specimen = Specimen::pax(12).await;
    let (file, bytes) = &specimen.files[1];
    let (mut bytes, chunk) = (bytes.clone(), spans(bytes).remove(0));
    // A chunk starts with its number of rows, and then its outermost codec.
    bytes[1] = 200;
    repair(&mut bytes, chunk);
    specimen.set(file, Some(bytes)).await;
    assert_fails(read(&specimen).await, Unsupported, "id 200");
}
