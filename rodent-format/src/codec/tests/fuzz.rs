//! Damaged bytes give an error or a valid array of the right type and length.

use std::ops::Bound;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::DataType;
use bytes::Bytes;
use rand::Rng;
use rand::seq::IndexedRandom;

use super::oracle::{self, mutate};
use super::{Stored, recipes, rng, seeds};
use crate::codec::node::id;
use crate::codec::{CodecError, Decoder, Recipe, Registry, Test, arbitrary, describe};

pub(super) fn survive(rng: &mut impl Rng, like: &ArrayRef, shared: Bytes, chunk: Bytes) {
    let (data_type, rows) = (like.data_type(), like.len());
    _ = describe(&chunk);
    let Ok(decoder) = Decoder::new(data_type, shared, &Registry::default()) else {
        return;
    };
    let selection = rng.random_bool(0.4).then(|| oracle::selection(rng, rows));
    if let Ok(array) = decoder.decode(&chunk, rows, selection.as_ref()) {
        assert_eq!(array.data_type(), data_type);
        assert_eq!(
            array.len(),
            selection
                .as_ref()
                .map_or(rows, BooleanBuffer::count_set_bits)
        );
        array.to_data().validate_full().unwrap();
    }
    if let Ok(Some(keyed)) = decoder.decode_keyed(&chunk, rows, selection.as_ref()) {
        keyed.to_data().validate_full().unwrap();
    }
    let range = Test::range(Bound::Included(like.slice(0, 1)), Bound::Unbounded).unwrap();
    let odd = Test::values(Arc::new(|values| {
        Some(BooleanBuffer::collect_bool(values.len(), |row| {
            row % 2 == 1
        }))
    }));
    for test in [range, odd] {
        if let Ok(Some(bits)) = decoder.test(&chunk, rows, &test, selection.as_ref()) {
            assert_eq!(bits.len(), rows);
        }
    }
}

#[test]
fn mutated_chunks() {
    for seed in seeds(300) {
        let mut rng = rng(seed);
        let data_type = arbitrary::data_type(&mut rng, 2);
        let rows = *[1, 9, 70, 600].choose(&mut rng).unwrap();
        let values = arbitrary::array(&mut rng, &data_type, rows, true);
        let named = recipes(&values).choose(&mut rng).unwrap().clone();
        let recipe = if rng.random_bool(0.3) {
            Recipe::auto()
        } else {
            named
        };
        let Stored { shared, chunk, .. } =
            Stored::new(&values, &recipe, &[values.slice(0, rows / 2)]);
        for _ in 0..20 {
            let damaged = mutate(&mut rng, &chunk);
            survive(&mut rng, &values, shared.clone(), damaged.into());
        }
        for _ in 0..3 {
            let damaged = mutate(&mut rng, &shared);
            survive(&mut rng, &values, damaged.into(), chunk.clone());
            let other_type = arbitrary::data_type(&mut rng, 1);
            let other = arbitrary::array(&mut rng, &other_type, rows, false);
            survive(&mut rng, &other, Bytes::new(), chunk.clone());
        }
    }
}

#[test]
fn false_sizes_and_endless_nesting_are_refused() {
    let huge = [0xff, 0xff, 0xff, 0xff, 0x07];
    let chunks = [
        [&[1][..], &[id::NULLABLE; 100_000]].concat(),
        [&[1, id::ZSTD][..], &huge, &[1, 0]].concat(),
        [&[1, id::LZ4][..], &huge, &[1, 0]].concat(),
        [
            &[1, id::RLE][..],
            &huge,
            &[id::CONSTANT, 0, id::CONSTANT, 0],
        ]
        .concat(),
        [&[1, id::PARTS][..], &huge].concat(),
        [&[1, id::FSST, 0][..], &huge, &[id::CONSTANT, 0, 0]].concat(),
    ];
    let decoder = Decoder::new(&DataType::Utf8, Bytes::new(), &Registry::default()).unwrap();
    for chunk in chunks {
        let decoded = decoder.decode(&chunk.into(), 1, None);
        assert!(
            matches!(decoded, Err(CodecError::Damaged(_))),
            "{decoded:?}"
        );
    }
}
