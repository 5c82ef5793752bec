//! Mutating files and then repairing their checksums, so that the parsers behind those are reached.
//! Any answer or error will do, but no panic and no huge allocation.

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures::FutureExt;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Specimen;
use super::wire::{Field, parse, print, repair, reseal, spans};
use crate::safety::rig::allocator::take_largest;
use crate::session::iterations;

/// No specimen has a file of even a thousandth of this.
const HUGE: usize = 64 << 20;

/// These lean on the metadata. Planning them is slow, so only some cases run one.
const QUERIES: [&str; 4] = [
    "SELECT count(*), count(x), min(x), max(x), sum(x) FROM t",
    "SELECT count(*), sum(x) FROM t WHERE x BETWEEN 1 AND 60",
    "SELECT * FROM t ORDER BY x DESC LIMIT 3",
    "SELECT x FROM t WHERE x IN (1, 7, 9) ORDER BY x",
];

fn mutate_bytes(bytes: &mut [u8], random: &mut ChaCha8Rng) {
    for _ in 0..*[1, 1, 1, 2, 4].choose(random).unwrap() {
        let (at, from) = (
            random.random_range(0..bytes.len()),
            random.random_range(0..bytes.len()),
        );
        let end = bytes.len().min(at + random.random_range(1..10));
        match random.random_range(0..6) {
            0 => bytes[at] ^= 1 << random.random_range(0..8),
            1 => bytes[at] = bytes[at].wrapping_add_signed(*[-1, 1].choose(random).unwrap()),
            2 => bytes[at] = random.random_range(0..24),
            3 => bytes[at] = bytes[from],
            4 => bytes[at..end].fill(*[0, 0x7F, 0xFF].choose(random).unwrap()),
            _ => bytes[at] = random.random(),
        }
    }
}

/// Changes, drops, repeats or renumbers one field, at any depth.
fn mutate_message(mut bytes: Vec<u8>, random: &mut ChaCha8Rng) -> Vec<u8> {
    let Some(mut fields) = parse(&bytes).filter(|fields| !fields.is_empty()) else {
        bytes.resize(bytes.len().max(1), 0);
        mutate_bytes(&mut bytes, random);
        return bytes;
    };
    let at = random.random_range(0..fields.len());
    let edge = (1u64 << random.random_range(0..64)) - random.random_range(0..2);
    match (random.random_range(0..16), &mut fields[at]) {
        (0, _) => drop(fields.remove(at)),
        (1, _) => fields.push(fields[at].clone()),
        (2, (number, _)) => *number = random.random_range(1..12),
        (3, _) => fields.push((random.random_range(1..12), Field::Number(edge))),
        (4, _) => fields.rotate_left(at),
        (_, (_, Field::Bytes(inner))) => *inner = mutate_message(std::mem::take(inner), random),
        (_, (_, Field::Fixed(value))) => *value = edge.to_le_bytes(),
        (_, (_, Field::Number(value))) => {
            let near = [value.wrapping_add(1), value.wrapping_sub(1), 0, 1, 2];
            *value = *[&near[..], &[edge, u32::MAX.into(), u64::MAX]]
                .concat()
                .choose(random)
                .unwrap();
        }
    }
    print(&fields)
}

async fn mutate(specimen: &Specimen, spans: &[Vec<std::ops::Range<usize>>], seed: u64) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let segment = specimen
        .files
        .iter()
        .position(|(file, _)| file.ends_with(".segment"));
    let at = match random.random() {
        true => segment.unwrap(),
        false => random.random_range(0..specimen.files.len()),
    };
    let (file, mut bytes) = specimen.files[at].clone();
    match (file.ends_with(".segment"), random.random_range(0..3)) {
        (true, 0) => {
            let edit = |body| mutate_message(body, &mut random);
            return specimen.set_footer(at, edit).await;
        }
        (false, 0 | 1) => bytes = reseal(&bytes, |body| mutate_message(body, &mut random)),
        _ => {
            let span = spans[at].choose_weighted(&mut random, |span| span.len().isqrt());
            let span = span.unwrap().clone();
            mutate_bytes(&mut bytes[span.clone()], &mut random);
            repair(&mut bytes, span);
        }
    }
    specimen.set(&file, Some(bytes)).await;
}

/// Reads the table in every way, and says how far that got.
async fn exercise(specimen: &Specimen, seed: u64) -> &'static str {
    let Ok(table) = specimen.open().await else {
        return "refused when opened";
    };
    let mut outcome = "read";
    for (filter, _) in &specimen.answers {
        if specimen.read(&table, filter).await.is_err() {
            outcome = "refused when read";
        }
    }
    let _ = table.verify().await;
    let _ = table.describe().await;
    if let Some(query) = QUERIES.get(seed as usize / 8 % 16) {
        let ctx = &specimen.full.ctx;
        ctx.deregister_table("t").unwrap();
        ctx.register_table("t", Arc::new(table.clone())).unwrap();
        let _ = specimen.full.try_run(query).await;
    }
    if let Ok(reader) = table.reader(&specimen.session.ctx).await {
        let _ = reader.get_element(&[], &[1]).await;
        let _ = reader.get_element(&[], &[1, 2]).await;
    }
    outcome
}

#[tokio::test]
async fn no_file_makes_a_reader_panic_or_allocate_hugely() {
    let specimens = [
        Specimen::columns(40).await,
        Specimen::rows(96).await,
        Specimen::pax(40).await,
        Specimen::array(30).await,
        Specimen::listed().await,
        Specimen::intricate(24).await,
    ];
    let spans_of = |specimen: &Specimen| specimen.files.iter().map(|file| spans(&file.1)).collect();
    let spans: Vec<Vec<_>> = specimens.iter().map(spans_of).collect();
    let seeds = match std::env::var("RODENT_SEED").map(|seed| seed.parse().unwrap()) {
        Ok(seed) => seed..seed + 1,
        Err(_) => 0..iterations(1500),
    };
    let (mut outcomes, mut failures) = (BTreeMap::<_, u64>::new(), Vec::new());
    for seed in seeds {
        let at = seed as usize % specimens.len();
        mutate(&specimens[at], &spans[at], seed).await;
        take_largest();
        let outcome = AssertUnwindSafe(exercise(&specimens[at], seed))
            .catch_unwind()
            .await;
        match (outcome, take_largest()) {
            (Ok(outcome), ..HUGE) => *outcomes.entry(outcome).or_default() += 1,
            (Ok(_), bytes) => failures.push(format!("RODENT_SEED={seed} allocates {bytes} bytes")),
            (Err(_), _) => failures.push(format!("RODENT_SEED={seed} panics")),
        }
        specimens[at].mend().await;
    }
    println!("{outcomes:#?}");
    assert_eq!(failures, [""; 0]);
}

#[tokio::test]
async fn a_manifest_that_disagrees_with_its_segments_on_a_type_is_an_error() {
    let definition = |manifest: &[u8]| {
        let fields = parse(&manifest[8..manifest.len() - 4]).unwrap();
        print(
            &fields
                .into_iter()
                .filter(|field| field.0 == 4)
                .collect::<Vec<_>>(),
        )
    };
    let retyped = async |x| Specimen::new("T", &format!("{x} AS x"), 12, "true", "").await;
    let types = [
        "value",
        "value * 0.5",
        "CAST(value AS INT)",
        "CAST(value AS VARCHAR)",
    ];
    let specimens = futures::future::join_all(types.map(retyped)).await;
    for ours in &specimens {
        for theirs in specimens
            .iter()
            .filter(|theirs| !std::ptr::eq(*theirs, ours))
        {
            let (file, manifest) = &ours.files[0];
            let grafted = reseal(manifest, |body| {
                let mut fields = parse(&body).unwrap();
                fields.retain(|field| field.0 != 4);
                [print(&fields), definition(&theirs.files[0].1)].concat()
            });
            ours.set(file, Some(grafted)).await;
            let table = ours.open().await.unwrap();
            assert!(ours.read(&table, &[]).await.is_err());
            let findings = table.verify().await.unwrap();
            assert!(findings[1].problem().unwrap().contains("`x`"));
            for query in 0..QUERIES.len() as u64 {
                exercise(ours, 8 * query).await;
            }
        }
    }
}
