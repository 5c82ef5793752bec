//! The right codec is chosen, a named one is obeyed, and sizes follow the values.

use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrow::array::*;
use arrow::buffer::BooleanBuffer;
use arrow::compute::cast;
use arrow::datatypes::DataType;
use rand::Rng;

use super::oracle::assert_selected;
use super::{Stored, recipes, rng};
use crate::codec::{Recipe, Test, arbitrary};

const ROWS: usize = 4096;

fn integers(value: impl FnMut(i64) -> i64) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values((0..ROWS as i64).map(value)))
}

fn strings(value: impl FnMut(usize) -> String) -> ArrayRef {
    Arc::new(StringViewArray::from_iter_values((0..ROWS).map(value)))
}

fn trained(values: &ArrayRef, recipe: &Recipe) -> Stored {
    let stored = Stored::new(values, recipe, std::slice::from_ref(values));
    let decoded = stored
        .decoder
        .decode(&stored.chunk, values.len(), None)
        .unwrap();
    assert_selected(&decoded, values, None, &stored.codecs());
    stored
}

#[track_caller]
fn chooses(values: ArrayRef, codecs: &str, bits_per_row: f64) {
    let stored = trained(&values, &Recipe::auto());
    assert_eq!(stored.codecs(), codecs);
    let bits = 8.0 * stored.chunk.len() as f64 / values.len() as f64;
    assert!(bits <= bits_per_row, "{codecs} took {bits} bits a row");
}

#[test]
fn integers_get_the_codec_that_fits() {
    let mut rng = rng(1);
    chooses(integers(|_| 7), "constant", 0.01);
    chooses(
        integers(|row| i64::MAX.wrapping_add(row * 60)),
        "delta(constant)",
        0.04,
    );
    chooses(integers(|_| rng.random_range(0..256)), "bitpack", 8.1);
    chooses(integers(|_| rng.random_range(-8..8)), "for(bitpack)", 4.1);
    chooses(
        integers(|_| rng.random_range(1..=16) * 3600),
        "for(divisor(bitpack))",
        4.1,
    );
    chooses(
        integers(|row| {
            if row % 500 == 9 {
                1 << 40
            } else {
                rng.random_range(0..16)
            }
        }),
        "patch(bitpack)",
        4.2,
    );
    let mut time = 0;
    let bursts = integers(|_| {
        time = match rng.random_range(0..3) {
            0 => rng.random_range(0..(1 << 24) - (1 << 12)),
            _ => time + rng.random_range(0..64),
        };
        time
    });
    chooses(bursts, "ramp(bitpack)", 13.3);
    chooses(integers(|row| row / 64), "rle(delta(constant))", 0.03);
    chooses(
        integers(|_| 1 << rng.random_range(30..46)),
        "dict(for(divisor(bitpack)), bitpack)",
        4.1,
    );
    let ids: [i64; 512] = std::array::from_fn(|_| rng.random());
    chooses(
        integers(|_| ids[rng.random_range(0..512)]),
        "dict(shared, bitpack)",
        9.1,
    );
    chooses(integers(|_| rng.random()), "plain", 64.1);
    let cents = cast(
        &integers(|_| rng.random_range(0..1024)),
        &DataType::Decimal128(30, 2),
    );
    chooses(cents.unwrap(), "for(divisor(bitpack))", 10.1);
}

#[test]
fn decimal_floats_cost_what_their_digits_do() {
    let mut rng = rng(2);
    let mut lat: Vec<_> = (0..ROWS)
        .map(|_| f64::from(rng.random_range(3_775_000..3_775_256)) / 1e5)
        .collect();
    chooses(
        Arc::new(Float64Array::from(lat.clone())),
        "alp(for(bitpack))",
        8.1,
    );
    (lat[0], lat[99]) = (-0.0, f64::NAN);
    chooses(
        Arc::new(Float64Array::from(lat)),
        "patch(alp(for(bitpack)))",
        8.2,
    );
}

#[test]
fn strings_share_a_dictionary_or_a_table() {
    let mut rng = rng(3);
    let names = strings(|_| format!("cab number {}", rng.random_range(0..64)));
    chooses(names.clone(), "dict(shared, bitpack)", 6.1);
    let keyed = DataType::Dictionary(DataType::Int32.into(), DataType::Utf8.into());
    assert!(
        trained(&cast(&names, &keyed).unwrap(), &Recipe::auto())
            .chunk
            .len()
            < ROWS * 6 / 8 + 80
    );
    let words = [
        "carefully ",
        "final ",
        "deposits ",
        "sleep ",
        "among ",
        "the ",
        "bold ",
        "foxes ",
    ];
    chooses(
        strings(|_| (0..6).map(|_| words[rng.random_range(0..8)]).collect()),
        "fsst(shared)",
        80.0,
    );
}

#[test]
fn a_named_codec_is_obeyed_even_where_it_loses() {
    let mut rng = rng(4);
    for values in [
        integers(|_| 7),
        integers(|_| rng.random_range(0..1 << 40)),
        strings(|row| row.to_string()),
    ] {
        for recipe in recipes(&values) {
            let (name, codecs) = (
                recipe.name.as_deref().unwrap(),
                trained(&values.slice(0, 99), &recipe).codecs(),
            );
            let opaque = matches!(name, "zstd" | "lz4");
            assert!(
                name == "auto" || codecs.contains(name),
                "{recipe:?} gave {codecs}"
            );
            assert!(
                !recipe.delta || opaque || codecs.contains("delta("),
                "{recipe:?} gave {codecs}"
            );
            assert!(
                !recipe.folded || codecs.starts_with("rle("),
                "{recipe:?} gave {codecs}"
            );
        }
    }
}

#[test]
fn folding_keeps_plain_values_plain() {
    let stored = trained(
        &integers(|row| row / 16),
        &Recipe::plain().with_folded(true),
    );
    assert_eq!(stored.codecs(), "rle(plain)");
    assert!((ROWS / 2..ROWS / 2 + 16).contains(&stored.chunk.len()));
}

#[test]
fn size_does_not_depend_on_buffers_behind_a_slice() {
    for seed in 0..100 {
        let mut rng = rng(seed);
        let data_type = arbitrary::data_type(&mut rng, 1);
        let slice = arbitrary::array(&mut rng, &data_type, 300, true).slice(150, 10);
        let stored = Stored::new(&slice, &Recipe::plain(), &[]);
        let compact = stored.decoder.decode(&stored.chunk, 10, None).unwrap();
        assert_eq!(
            Stored::new(&compact, &Recipe::plain(), &[]).chunk,
            stored.chunk,
            "{data_type}"
        );
    }
}

#[test]
fn a_shared_dictionary_is_tested_once() {
    let stored = trained(
        &strings(|row| format!("name {}", row % 10)),
        &Recipe::auto(),
    );
    let seen = Arc::new(AtomicUsize::new(0));
    let counter = seen.clone();
    let test = Test::values(Arc::new(move |values| {
        counter.fetch_add(values.len(), Ordering::Relaxed);
        Some(BooleanBuffer::from_iter(
            values
                .as_string_view()
                .iter()
                .map(|name| name == Some("name 3")),
        ))
    }));
    for _ in 0..3 {
        let bits = stored
            .decoder
            .test(&stored.chunk, ROWS, &test, None)
            .unwrap()
            .unwrap();
        assert_eq!(bits, BooleanBuffer::collect_bool(ROWS, |row| row % 10 == 3));
    }
    assert_eq!(seen.load(Ordering::Relaxed), 10);
}

#[test]
fn repetitive_chunks_decode_as_keys_and_a_shared_dictionary_is_handed_out_as_it_is() {
    let values_of = |stored: &Stored| {
        let keyed = stored.decoder.decode_keyed(&stored.chunk, ROWS, None);
        Some(Arc::clone(keyed.unwrap()?.as_any_dictionary().values()))
    };
    let count = |values| values_of(&trained(&values, &Recipe::auto())).map(|values| values.len());
    assert_eq!(count(integers(|_| 7)), Some(1));
    assert_eq!(count(integers(|row| row / 64)), Some(64));
    assert_eq!(count(integers(|row| row)), None);
    assert_eq!(count(strings(|row| row.to_string())), None);

    let names = trained(&strings(|row| (row % 10).to_string()), &Recipe::auto());
    let [first, second] = [(); 2].map(|()| values_of(&names).unwrap());
    assert!(Arc::ptr_eq(&first, &second));
}

#[test]
fn float_bounds_map_exactly_into_integers() {
    let floats: Vec<_> = (-40..40)
        .map(|cents| f64::from(cents) / 100.0)
        .chain([-0.0, f64::NAN])
        .collect();
    let stored = trained(
        &(Arc::new(Float64Array::from(floats.clone())) as _),
        &Recipe::named("for"),
    );
    let near = floats
        .iter()
        .flat_map(|value| [value.next_down(), *value, value.next_up()]);
    for bound in near.chain([f64::INFINITY, f64::MIN, -f64::NAN, 1e17]) {
        let test = Test::range(
            Bound::Excluded(Arc::new(Float64Array::from(vec![bound]))),
            Bound::Unbounded,
        );
        let bits = stored
            .decoder
            .test(&stored.chunk, floats.len(), &test.unwrap(), None)
            .unwrap();
        let expected = floats.iter().map(|value| value.total_cmp(&bound).is_gt());
        assert_eq!(bits, Some(expected.collect()), "above {bound}");
    }
}

#[test]
fn long_columns_round_trip() {
    let values: ArrayRef = Arc::new(Int32Array::from_iter_values(
        (0..270_000).map(|row| row / 3),
    ));
    for recipe in [Recipe::auto(), Recipe::named("pco")] {
        let stored = Stored::new(&values, &recipe, &[]);
        assert_eq!(
            &stored
                .decoder
                .decode(&stored.chunk, values.len(), None)
                .unwrap(),
            &values
        );
    }
}
