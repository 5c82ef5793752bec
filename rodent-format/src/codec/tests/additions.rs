//! The codecs that only `auto` picks, on values that make it pick them.

use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::OffsetBuffer;
use arrow::compute::{cast, nullif};
use arrow::datatypes::{DataType, Field};
use rand::Rng;
use rand::distr::{Alphanumeric, SampleString};

use super::conformance::conform;
use super::fuzz::survive;
use super::oracle::mutate;
use super::{Stored, rng, seeds};
use crate::codec::plan::Plan;
use crate::codec::{Recipe, arbitrary, sparse};

/// Checks that the values round-trip, are tested rightly and survive damage. Gives their codecs.
fn exercise(values: &ArrayRef, seed: u64) -> String {
    let rng = &mut rng(seed);
    conform(rng, values, &Recipe::auto(), seed);
    conform(rng, values, &Recipe::auto().with_folded(true), seed);
    let stored = Stored::new(values, &Recipe::auto(), std::slice::from_ref(values));
    for _ in 0..10 {
        let damaged = mutate(rng, &stored.chunk);
        survive(rng, values, stored.shared.clone(), damaged.into());
    }
    stored.codecs()
}

/// A geometry of any kind and dimension, with two decimal places.
fn geometry(rng: &mut impl Rng, depth: usize, out: &mut Vec<u8>) {
    fn count(rng: &mut impl Rng, out: &mut Vec<u8>) -> u32 {
        let count = rng.random_range(0..4_u32);
        out.extend(count.to_le_bytes());
        count
    }
    let kind = rng.random_range(1..=if depth > 0 { 7 } else { 3_u32 });
    let dimension = rng.random_range(0..4);
    out.push(1);
    out.extend((1000 * dimension + kind).to_le_bytes());
    let parts = if kind < 3 { 1 } else { count(rng, out) };
    for _ in 0..parts {
        let points = match kind {
            1 => 1,
            2 | 3 => count(rng, out),
            _ => {
                geometry(rng, depth - 1, out);
                0
            }
        };
        for _ in 0..points * [2, 3, 3, 4][dimension as usize] {
            let coordinate = match rng.random_range(0..100) {
                0 => f64::NAN,
                _ => f64::from(rng.random_range(-9000..9000)) / 100.0,
            };
            out.extend(coordinate.to_le_bytes());
        }
    }
}

fn geometries(seed: u64) -> Vec<Option<Vec<u8>>> {
    let rng = &mut rng(seed);
    let value = |_| {
        let mut bytes = Vec::new();
        geometry(rng, 2, &mut bytes);
        rng.random_bool(0.9).then_some(bytes)
    };
    (0..300).map(value).collect()
}

#[test]
fn mostly_null_columns_of_any_type() {
    for seed in seeds(120) {
        let rng = &mut rng(seed);
        let data_type = arbitrary::data_type(rng, 0);
        let values = arbitrary::array(rng, &data_type, 700, true);
        let share = [0.6, 0.99, 1.0][rng.random_range(0..3)];
        let hidden = BooleanArray::from_iter((0..700).map(|_| Some(rng.random_bool(share))));
        if data_type == DataType::Null {
            continue;
        }
        let values = nullif(&values, &hidden).unwrap().slice(3, 690);
        let expected = sparse::takes(&data_type) && values.null_count() < values.len();
        let codecs = exercise(&values, seed);
        assert_eq!(codecs.starts_with("sparse("), expected, "{data_type}");
    }
}

#[test]
fn geometries_of_every_kind_are_taken_apart() {
    for seed in seeds(12) {
        let values: ArrayRef = Arc::new(BinaryArray::from_iter(geometries(seed)));
        let types = [
            DataType::Binary,
            DataType::LargeBinary,
            DataType::BinaryView,
        ];
        let codecs = exercise(&cast(&values, &types[seed as usize % 3]).unwrap(), seed);
        assert!(codecs.starts_with("nullable(wkb("), "{codecs}");
    }
}

#[test]
fn a_chunk_with_any_other_value_is_not_taken_for_geometries() {
    let point = [&[1, 1, 0, 0, 0][..], &[0; 16]].concat();
    let others = [
        point[..20].to_vec(),
        [&point[..], &[0]].concat(),
        [&[0, 0, 0, 0, 1][..], &[0; 16]].concat(),
        [&[1, 1, 0, 0, 0x20][..], &[0; 20]].concat(),
        vec![1, 0, 0, 0, 0],
        vec![1, 2, 0, 0, 0, 255, 255, 255, 255],
        [[1, 7, 0, 0, 0, 1, 0, 0, 0].repeat(100), point].concat(),
    ];
    for other in others {
        let mut values = geometries(0);
        values[7] = Some(other);
        let values: ArrayRef = Arc::new(BinaryArray::from_iter(values));
        assert!(!exercise(&values, 0).contains("wkb"));
    }
}

#[test]
fn random_ids_take_six_bits_a_letter() {
    for seed in seeds(8) {
        let rng = &mut rng(seed);
        let id = |row: usize| Alphanumeric.sample_string(rng, row % 41);
        let values: ArrayRef = Arc::new(StringArray::from_iter_values((0..1230).map(id)));
        assert_eq!(exercise(&values, seed), "alphabet");
        let bytes = Stored::new(&values, &Recipe::auto(), &[]).chunk.len();
        assert!(bytes < 1230 * 16, "{bytes}");
    }
}

#[test]
fn vectors_of_bytes_take_zstd_and_columns_of_bytes_do_not() {
    let rng = &mut rng(0);
    let strokes: [[u8; 16]; 20] = rng.random();
    let pixels = (0..2000).flat_map(|_| strokes[rng.random_range(0..20)]);
    let pixels: ArrayRef = Arc::new(UInt8Array::from_iter_values(Vec::from_iter(pixels)));
    let item = Arc::new(Field::new_list_field(DataType::UInt8, false));
    let offsets = OffsetBuffer::from_lengths([320; 100]);
    let vectors: ArrayRef = Arc::new(ListArray::new(item, offsets, pixels.clone(), None));
    assert_eq!(exercise(&vectors, 0), "parts(constant, zstd)");
    assert!(!exercise(&pixels.slice(0, 4000), 0).contains("zstd"));
}

#[test]
fn the_guess_does_not_keep_pco_from_numbers_that_it_halves() {
    let rng = &mut rng(0);
    let period: [i64; 1500] = std::array::from_fn(|_| rng.random_range(0..1 << 40));
    let shapes: [&mut dyn FnMut(i64) -> i64; 5] = [
        &mut |row| row.pow(3) + row % 2,
        &mut |row| period[row as usize % 1500],
        &mut |row| period[row as usize % 300],
        &mut |row| ((row as f64 / 500.0).sin() * 1e9) as i64,
        &mut |_| rng.random_range(0..1 << 62) >> rng.random_range(30..62),
    ];
    let mut halved = 0;
    for (number, shape) in shapes.into_iter().enumerate() {
        let values: ArrayRef = Arc::new(Int64Array::from_iter_values((0..8192).map(shape)));
        let light = Plan::AUTO.array(&values).unwrap().len();
        if 2 * Stored::new(&values, &Recipe::named("pco"), &[]).chunk.len() < light {
            let codecs = Stored::new(&values, &Recipe::auto(), &[]).codecs();
            assert_eq!(codecs, "pco", "shape {number}");
            halved += 1;
        }
    }
    assert!(halved >= 3, "{halved}");
}

#[test]
fn rare_bits_and_long_runs_take_less_than_a_bitmap() {
    let chosen = |bit: fn(usize) -> bool| {
        let values = BooleanArray::from_iter((0..4096).map(|row| Some(bit(row))));
        exercise(&(Arc::new(values) as ArrayRef), 0)
    };
    assert_eq!(chosen(|row| row % 50 == 0), "patch(constant)");
    assert_eq!(chosen(|row| row % 50 != 45), "patch(constant)");
    assert_eq!(chosen(|row| row % 50 < 20), "rle(bitpack)");
    assert_eq!(chosen(|row| row % 50 > 20), "rle(bitpack)");
    assert_eq!(chosen(|row| row % 3 == 0), "plain");
}
