//! Seeded random layouts and rows for the traces table.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray, TimestampSecondArray,
};
use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand_chacha::ChaCha8Rng;

use crate::fixture::traces;

/// The number of rounds for a randomised test, which `RODENT_FUZZ_ITERATIONS` overrides.
pub fn iterations(default: u64) -> u64 {
    std::env::var("RODENT_FUZZ_ITERATIONS")
        .map_or(default, |count| count.parse().expect("a whole number"))
}

/// `t` is unique and never null, so that it can be an array's coordinate.
pub fn rows(random: &mut ChaCha8Rng) -> RecordBatch {
    let count = random.random_range(0..40);
    let mut times: Vec<i64> = (-5..count - 5).collect();
    times.shuffle(random);
    let mut float = || {
        let special = [
            None,
            Some(f64::NAN),
            Some(-f64::NAN),
            Some(f64::INFINITY),
            Some(-0.0),
            Some(0.0),
            Some(1e15),
        ];
        if random.random_bool(0.1) {
            *special.choose(random).unwrap()
        } else {
            Some(f64::from(random.random_range(-12..12)) / 4.0)
        }
    };
    let columns: Vec<ArrayRef> = vec![
        Arc::new(TimestampSecondArray::from(times)),
        Arc::new(Float64Array::from_iter((0..count).map(|_| float()))),
        Arc::new(Float64Array::from_iter((0..count).map(|_| float()))),
        Arc::new(StringArray::from_iter(
            (0..count)
                .map(|_| *["a", "b", "c", ""].choose(random).unwrap())
                .map(Some),
        )),
        Arc::new(Int64Array::from_iter((0..count).map(|_| {
            random.random_bool(0.9).then(|| random.random_range(-4..5))
        }))),
    ];
    RecordBatch::try_new(Arc::new(traces()), columns).unwrap()
}

/// Each `@` is an input, `K` a key, `C` a column, and `N` a small number.
const FORMS: &[&str] = &[
    "rows(@)",
    "columns(@)",
    "pax[N](@)",
    "project[C](@)",
    "project[C, C](@)",
    "[project[C](@), @]",
    "[select[n > N](@), @]",
    "[project[C, C](@), project[C](@), limit[N](@)]",
    "append[n % 2 AS odd](@)",
    "project[odd](append[n % 2 AS odd](@))",
    "select[n > N](@)",
    "limit[N](@)",
    "partition[K](@)",
    "orderby[K](@)",
    "orderby[K DESC, K NULLS FIRST](@)",
    "orderby[K DESC NULLS LAST](@)",
    "groupby[K, K](@)",
    "fold[C][C](@)",
    "unfold(fold[C, C][C](@))",
    "prejoin[id](@, cabs)",
    "fold[C][make](prejoin[id](@, cabs))",
    "grid[K, K](@)",
    "hilbert(grid[K, K, K](@))",
    "grid[lat, n][0.N, N](@)",
    "hilbert(grid[lon, t][N, INTERVAL 'N seconds'](@))",
    "zorder(grid[n, lat, lon][N.5, 1, 0.5](@))",
    "hilbert(grid[n][N](@))",
    "zorder(@)",
    "hilbert(@)",
    "array[id, t](@)",
    "chunk[N, N](array[t, id](@))",
    "hilbert(chunk[1, N](array[id, t](@)))",
    "transpose(@)",
    "delta(@)",
    "compress[zstd][C](@)",
    "mirror(@, @)",
    "btree[K](@)",
    "rtree[K, K](@)",
    "bloom[C](@)",
    r"[[r.C, r.C] | \r <- @, r.n > N, orderby r.C]",
    r"[r.C | \r <- @, groupby r.C, limit N]",
];

/// A layout that parses, and more often than not plans.
pub fn layout(random: &mut ChaCha8Rng, depth: u32) -> String {
    if depth == 0 {
        return "T".into();
    }
    let columns = ["t", "lat", "lon", "id", "n"];
    let form = FORMS.choose(random).unwrap();
    let mut text = String::new();
    for (at, symbol) in form.char_indices() {
        let is_capital = |at: usize| form.as_bytes().get(at).is_some_and(u8::is_ascii_uppercase);
        match symbol {
            _ if is_capital(at.wrapping_sub(1)) || is_capital(at + 1) => text.push(symbol),
            '@' => {
                let depth =
                    depth.saturating_sub(random.random_range(1..=form.matches('@').count() as u32));
                text += &layout(random, depth);
            }
            'K' if random.random_bool(0.15) => text += "n % 2",
            'K' | 'C' => text += columns.choose(random).unwrap(),
            'N' => text += &random.random_range(1..4).to_string(),
            _ => text.push(symbol),
        }
    }
    text
}
