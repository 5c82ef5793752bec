//! The one suite that every codec passes on every type that it takes.

use std::cmp::Ordering;
use std::ops::Bound;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, make_comparator};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::UInt32Type;
use rand::Rng;
use rand::seq::IndexedRandom;

use super::oracle::{self, Value, assert_selected};
use super::{Stored, recipes, rng, seeds};
use crate::codec::{Recipe, Test, arbitrary};

/// Checks decoding and testing. Returns how many tests were answered without decoding.
pub(super) fn conform(rng: &mut impl Rng, values: &ArrayRef, recipe: &Recipe, seed: u64) -> usize {
    let (rows, other) = (
        values.len(),
        arbitrary::array(rng, values.data_type(), 40, true),
    );
    let samples = [
        vec![],
        vec![values.clone()],
        vec![values.slice(0, rows / 2)],
        vec![other.clone()],
    ];
    let stored = Stored::new(values, recipe, samples.choose(rng).unwrap());
    let context = format!(
        "seed {seed}: {recipe:?} as {} on {}",
        stored.codecs(),
        values.data_type()
    );
    for selection in [None, Some(oracle::selection(rng, rows))] {
        let decoded = stored
            .decoder
            .decode(&stored.chunk, rows, selection.as_ref());
        assert_selected(
            &decoded.expect(&context),
            values,
            selection.as_ref(),
            &context,
        );
        let keyed = (stored.decoder).decode_keyed(&stored.chunk, rows, selection.as_ref());
        if let Some(keyed) = keyed.expect(&context) {
            let keyed = keyed.as_dictionary::<UInt32Type>();
            let unkeyed = oracle::values(keyed.values());
            let selected = |row: &usize| selection.as_ref().is_none_or(|mask| mask.value(*row));
            let expected = oracle::values(values);
            let expected = (0..rows).filter(selected).map(|row| &expected[row]);
            let expected = expected.map(|value| Some(value).filter(|&value| *value != Value::Null));
            let actual = keyed.keys_iter().map(|key| Some(&unkeyed[key?]));
            assert_eq!(keyed.values().data_type(), values.data_type(), "{context}");
            assert!(actual.eq(expected), "keys of {context}");
        }
    }
    let tests = [
        range(rng, values, &other),
        range(rng, values, &other),
        Some(function(values)),
    ];
    let mut answered = 0;
    for (test, passing) in tests.into_iter().flatten() {
        let within = rng.random_bool(0.3).then(|| oracle::selection(rng, rows));
        let answer = stored
            .decoder
            .test(&stored.chunk, rows, &test, within.as_ref());

        let expected = values
            .logical_nulls()
            .map_or(passing.clone(), |nulls| &passing & nulls.inner());
        if let Some(decoded) = test.on_numbers(values) {
            assert_eq!(decoded, expected, "{test:?}, {context}");
        }
        let Some(answer) = answer.expect(&context) else {
            continue;
        };
        let within = within.unwrap_or(BooleanBuffer::new_set(rows));
        assert_eq!(
            &answer & &within,
            &expected & &within,
            "{test:?}, {context}"
        );
        answered += 1;
    }
    answered
}

/// A range with bounds among the values or not, and the rows that Arrow puts within it.
fn range(rng: &mut impl Rng, values: &ArrayRef, other: &ArrayRef) -> Option<(Test, BooleanBuffer)> {
    let mut passing = BooleanBuffer::new_set(values.len());
    let (mut bounds, mut last) = (Vec::new(), None);
    for inside in [Ordering::Greater, Ordering::Less] {
        let from = if values.is_empty() || rng.random_bool(0.3) {
            other
        } else {
            values
        };
        let fresh = from.slice(rng.random_range(0..from.len()), 1);
        let scalar = last.filter(|_| rng.random_bool(0.3)).unwrap_or(fresh);
        let order = make_comparator(values, &scalar, Default::default()).ok()?;
        let (kind, valid) = (rng.random_range(0..3), scalar.logical_null_count() == 0);
        let passes = |row| match kind {
            0 => valid && order(row, 0) != inside.reverse(),
            1 => valid && order(row, 0) == inside,
            _ => true,
        };
        passing = &passing & &BooleanBuffer::collect_bool(values.len(), passes);
        bounds.push(
            [
                Bound::Included(scalar.clone()),
                Bound::Excluded(scalar.clone()),
                Bound::Unbounded,
            ][kind]
                .clone(),
        );
        last = Some(scalar);
    }
    Some((
        Test::range(bounds.remove(0), bounds.remove(0)).unwrap(),
        passing,
    ))
}

/// A predicate that passes a scattered third of all values.
fn function(values: &ArrayRef) -> (Test, BooleanBuffer) {
    let passing = |values: &ArrayRef| {
        let passes = |value| crc32fast::hash(format!("{value:?}").as_bytes()).is_multiple_of(3);
        BooleanBuffer::from_iter(oracle::values(values).into_iter().map(passes))
    };
    let data_type = values.data_type().clone();
    let test = Test::values(Arc::new(move |values| {
        assert_eq!(values.data_type(), &data_type);
        Some(passing(values))
    }));
    (test, passing(values))
}

#[test]
fn every_codec_on_every_leaf_type() {
    let mut rng = rng(0);
    for data_type in arbitrary::leaf_types() {
        let mut answered = 0;
        for rows in [0, 1, 90] {
            let values = arbitrary::array(&mut rng, &data_type, rows, true);
            for recipe in recipes(&values) {
                answered += conform(&mut rng, &values, &recipe, 0);
            }
        }
        assert!(answered > 0, "no test on {data_type} was answered");
    }
}

#[test]
fn random_types_values_and_recipes() {
    for seed in seeds(700) {
        let mut rng = rng(seed);
        let data_type = arbitrary::data_type(&mut rng, 3);
        let rows = *[0, 1, 2, 7, 64, 130, 600].choose(&mut rng).unwrap();
        let values = arbitrary::array(&mut rng, &data_type, rows, true);
        let recipe = recipes(&values).choose(&mut rng).unwrap().clone();
        conform(&mut rng, &values, &recipe, seed);
    }
}

#[test]
fn chosen_codecs_on_whole_chunks() {
    for seed in seeds(300) {
        let mut rng = rng(seed);
        let data_type = arbitrary::data_type(&mut rng, 0);
        let rows = *[511, 512, 1025, 2100].choose(&mut rng).unwrap();
        let values = arbitrary::array(&mut rng, &data_type, rows, true);
        conform(&mut rng, &values, &Recipe::auto(), seed);
    }
}

#[test]
fn every_width_packs() {
    let mut rng = rng(0);
    for width in 0..=64 {
        let values = (0..700).map(|_| rng.random::<u64>().unbounded_shr(64 - width));
        let values: ArrayRef = Arc::new(arrow::array::UInt64Array::from_iter_values(values));
        conform(&mut rng, &values, &Recipe::named("bitpack"), width.into());
        let bytes = Stored::new(&values, &Recipe::named("for"), &[]).chunk.len();
        assert!(
            bytes <= (700 * width as usize).div_ceil(8) + 14,
            "{width} bits took {bytes} bytes"
        );
    }
}
