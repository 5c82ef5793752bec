//! Seeded tables with nulls, NaN, both zeros, runs and extreme values.

use std::sync::Arc;

use arrow::array::*;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

const WORDS: [&str; 7] = [
    "",
    "ant",
    "Bee",
    "bee",
    "a word too long to be inline",
    "12",
    "0",
];

struct Source(ChaCha8Rng, usize);

impl Source {
    /// A column in which one value in ten is null, and each value lasts for up to `run` rows.
    fn column<T: Clone>(
        &mut self,
        run: usize,
        mut value: impl FnMut(&mut ChaCha8Rng) -> T,
    ) -> Vec<Option<T>> {
        let mut values = Vec::new();
        while values.len() < self.1 {
            let next = self.0.random_bool(0.9).then(|| value(&mut self.0));
            values.extend(vec![next; self.0.random_range(1..=run)]);
        }
        values.truncate(self.1);
        values
    }

    fn among<T: Clone>(&mut self, run: usize, values: &[T]) -> Vec<Option<T>> {
        self.column(run, |random| values.choose(random).unwrap().clone())
    }
}

/// Finite floats are multiples of a quarter, so that their sums do not depend on the order of adding.
pub fn table(seed: u64, rows: usize) -> RecordBatch {
    let mut source = Source(ChaCha8Rng::seed_from_u64(seed), rows);
    let odd = [
        0.0,
        -0.0,
        f64::NAN,
        -f64::NAN,
        f64::INFINITY,
        f64::NEG_INFINITY,
        1.5,
        -2.25,
    ];
    let extreme = [i64::MIN, i64::MAX, -1, 0, 1, 1 << 40, -(1 << 33), 77];
    let cents = source.column(1, |random| random.random_range(-99_999..99_999));
    let large = source.among(
        1,
        &[
            1,
            -7,
            i128::from(i64::MAX),
            1 << 63,
            -(1 << 63) - 1,
            1 << 70,
        ],
    );
    let ids = || 0..rows as i64;
    let columns: [(&str, ArrayRef); 17] = [
        ("id", Arc::new(Int64Array::from_iter_values(ids()))),
        (
            "t",
            Arc::new(TimestampSecondArray::from_iter_values(
                ids().map(|id| id * 7 / 3),
            )),
        ),
        (
            "clock",
            Arc::new(Float64Array::from_iter_values(
                ids().map(|id| (id - 300) as f64 / 4.0),
            )),
        ),
        ("s", Arc::new(StringArray::from(source.among(1, &WORDS)))),
        (
            "v",
            Arc::new(StringViewArray::from(source.among(90, &WORDS))),
        ),
        (
            "k",
            Arc::new(Int32Array::from(
                source.column(1, |random| random.random_range(-3..9)),
            )),
        ),
        (
            "run",
            Arc::new(Int64Array::from(
                source.column(150, |random| random.random_range(0..5)),
            )),
        ),
        (
            "n",
            Arc::new(Int64Array::from(
                source.column(2, |random| random.random_range(0..200)),
            )),
        ),
        (
            "sparse",
            Arc::new(Int64Array::from(
                source.column(1, |random| random.random_range(-99..99) << 30),
            )),
        ),
        (
            "extreme",
            Arc::new(Int64Array::from(source.among(1, &extreme))),
        ),
        (
            "tiny",
            Arc::new(UInt8Array::from(source.among(1, &[0, 1, 127, 128, 255]))),
        ),
        (
            "b",
            Arc::new(BooleanArray::from(source.among(1, &[true, false]))),
        ),
        (
            "d",
            Arc::new(Date32Array::from(
                source.column(3, |random| random.random_range(-400..900)),
            )),
        ),
        (
            "x",
            Arc::new(Float64Array::from(source.column(1, |random| {
                f64::from(random.random_range(-80..80)) / 4.0
            }))),
        ),
        ("odd", Arc::new(Float64Array::from(source.among(2, &odd)))),
        (
            "price",
            Arc::new(
                Decimal128Array::from(cents)
                    .with_precision_and_scale(15, 2)
                    .unwrap(),
            ),
        ),
        (
            "large",
            Arc::new(
                Decimal128Array::from(large)
                    .with_precision_and_scale(25, 3)
                    .unwrap(),
            ),
        ),
    ];
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, array)| (name, array, true)))
        .unwrap()
}
