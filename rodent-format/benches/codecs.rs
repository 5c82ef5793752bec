//! Size and speed of the codecs on generated columns shaped like GPS traces and TPC-H.
//!
//! `cargo bench -p rodent-format --bench codecs [-- PART_OF_A_NAME]`. Times are nanoseconds for
//! each row of the chunk, selected or not.

use std::hint::black_box;
use std::ops::Bound;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::array::*;
use arrow::buffer::BooleanBuffer;
use bytes::Bytes;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rodent_format::codec::{CodecError, Decoder, Encoder, Recipe, Registry, Test, describe, rows};

const CHUNK_ROWS: usize = 8000;
const ROWS: usize = 16 * CHUNK_ROWS;

fn main() -> Result<(), CodecError> {
    let filter = std::env::args()
        .skip(1)
        .find(|arg| !arg.starts_with('-'))
        .unwrap_or_default();
    let columns = columns(&mut ChaCha8Rng::seed_from_u64(1));
    println!("column              bits  encode  decode     95%     30%      1%   range  codecs");
    for (name, column, recipe) in columns.iter().filter(|(name, ..)| name.contains(&filter)) {
        measure_column(name, column, recipe)?;
    }
    if "rows".contains(&filter) {
        measure_rows(
            &columns[..5]
                .iter()
                .map(|(_, column, _)| column.slice(0, CHUNK_ROWS))
                .collect::<Vec<_>>(),
        )?;
    }
    Ok(())
}

/// The best of several runs, in nanoseconds a row.
fn time<T>(rows: usize, mut run: impl FnMut() -> Result<T, CodecError>) -> Result<f64, CodecError> {
    let (began, mut best) = (Instant::now(), Duration::MAX);
    while began.elapsed() < Duration::from_millis(15) {
        let start = Instant::now();
        black_box(run()?);
        best = best.min(start.elapsed());
    }
    Ok(best.as_nanos() as f64 / rows as f64)
}

fn measure_column(name: &str, column: &ArrayRef, recipe: &Recipe) -> Result<(), CodecError> {
    let registry = Registry::default();
    let arrays: Vec<_> = (0..ROWS)
        .step_by(CHUNK_ROWS)
        .map(|row| column.slice(row, CHUNK_ROWS))
        .collect();
    let encoder = Encoder::train(column.data_type(), recipe, &arrays, &registry)?;
    let encode = |array: &ArrayRef| {
        let mut out = Vec::new();
        encoder.encode(array, &mut out).map(|()| Bytes::from(out))
    };
    let chunks = arrays.iter().map(encode).collect::<Result<Vec<_>, _>>()?;
    let decoder = Decoder::new(
        column.data_type(),
        encoder.shared().to_vec().into(),
        &registry,
    )?;

    let bytes = encoder.shared().len() + chunks.iter().map(Bytes::len).sum::<usize>();
    print!("{name:<16}{:8.2}", 8.0 * bytes as f64 / ROWS as f64);
    print!(
        "{:8.2}",
        time(ROWS, || arrays
            .iter()
            .try_for_each(|array| encode(array).map(drop)))?
    );
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    for share in [1.0, 0.95, 0.3, 0.01] {
        let mut mask = || BooleanBuffer::collect_bool(CHUNK_ROWS, |_| rng.random_bool(share));
        let masks: Vec<_> = chunks.iter().map(|_| mask()).collect();
        let decode = |(chunk, mask)| decoder.decode(chunk, CHUNK_ROWS, Some(mask)).map(drop);
        print!(
            "{:8.2}",
            time(ROWS, || chunks.iter().zip(&masks).try_for_each(decode))?
        );
    }
    let test = Test::range(Bound::Included(column.slice(ROWS / 2, 1)), Bound::Unbounded)?;
    let run = |chunk| decoder.test(chunk, CHUNK_ROWS, &test, None);
    match run(&chunks[0])? {
        Some(_) => print!(
            "{:8.2}",
            time(ROWS, || chunks
                .iter()
                .try_for_each(|chunk| run(chunk).map(drop)))?
        ),
        None => print!("{:>8}", "-"),
    }
    println!("  {}", describe(&chunks[1])?);
    Ok(())
}

fn measure_rows(columns: &[ArrayRef]) -> Result<(), CodecError> {
    let types: Vec<_> = columns
        .iter()
        .map(|column| column.data_type().clone())
        .collect();
    let mut chunk = Vec::new();
    let shape = rows::encode(columns, &mut chunk)?;
    let (chunk, all) = (Bytes::from(chunk), Vec::from_iter(0..columns.len()));
    let decode = |wanted| {
        time(CHUNK_ROWS, || {
            rows::decode(&chunk, shape, &types, CHUNK_ROWS, wanted, None)
        })
    };
    println!(
        "\nrows of the first five columns: {} bytes a row, encode {:.2}, decode {:.2}, two floats {:.2}",
        chunk.len() / CHUNK_ROWS,
        time(CHUNK_ROWS, || rows::encode(columns, &mut Vec::new()))?,
        decode(&all)?,
        decode(&[2, 3])?,
    );
    Ok(())
}

fn generate<A: FromIterator<Option<T>> + Array + 'static, T>(
    value: impl FnMut(usize) -> T,
) -> ArrayRef {
    Arc::new(A::from_iter((0..ROWS).map(value).map(Some)))
}

fn columns(rng: &mut impl Rng) -> Vec<(&'static str, ArrayRef, Recipe)> {
    let words: Vec<_> = "furiously quickly final ironic pending regular express deposits requests accounts packages \
        sleep wake haggle among above the bold even silent foxes ideas theodolites pinto beans".split(' ').collect();
    let modes = [
        "AIR",
        "FOB",
        "MAIL",
        "RAIL",
        "REG AIR",
        "SHIP",
        "DELIVER IN PERSON",
    ];
    let mut total = 0;
    let mut climb = |step: i64| {
        total += step;
        total
    };
    let cab = generate::<StringViewArray, _>(|_| {
        format!("cab{:03}", climb(rng.random_bool(0.1).into()) % 500)
    });
    let lat =
        generate::<Float64Array, _>(|_| f64::from(rng.random_range(3_775_000..3_775_200)) / 1e5);
    let mode = generate::<StringViewArray, _>(|_| *modes.choose(rng).unwrap());
    let comment = generate::<StringViewArray, _>(|_| {
        Vec::from_iter(words.choose_multiple(rng, 4).copied()).join(" ")
    });
    let prices = Float64Array::from_iter((0..ROWS).map(|_| {
        rng.random_bool(0.9)
            .then(|| f64::from(rng.random_range(0..9999)) / 100.0)
    }));
    let auto = [
        ("cab", cab),
        (
            "time",
            generate::<TimestampSecondArray, _>(|_| rng.random_range(1_211_000_000..1_213_000_000)),
        ),
        ("lat", lat.clone()),
        ("nullable price", Arc::new(prices)),
        (
            "flag",
            generate::<BooleanArray, _>(|_| rng.random::<bool>()),
        ),
        (
            "order key",
            generate::<Int64Array, _>(|_| climb(rng.random_bool(0.25).into())),
        ),
        (
            "ticks",
            generate::<Int64Array, _>(|_| climb(rng.random_range(50..70))),
        ),
        (
            "bursts",
            generate::<Int64Array, _>(|_| {
                climb(rng.random_range(0..1 << 30) >> if rng.random_bool(0.4) { 0 } else { 24 })
                    % 33_554_393
            }),
        ),
        (
            "outliers",
            generate::<Int32Array, _>(|_| {
                rng.random_range(0..1 << 30) >> if rng.random_bool(0.02) { 0 } else { 22 }
            }),
        ),
        (
            "wide",
            generate::<Int64Array, _>(|_| rng.random_range(0..1 << 45)),
        ),
        (
            "date",
            generate::<Date32Array, _>(|_| rng.random_range(8036..10562)),
        ),
        (
            "quantity",
            generate::<Decimal128Array, _>(|_| rng.random_range(1..=50) * 100),
        ),
        (
            "random float",
            generate::<Float64Array, _>(|_| rng.random::<f64>()),
        ),
        ("mode", mode.clone()),
        (
            "mode utf8",
            Arc::new(StringArray::from_iter(mode.as_string_view())),
        ),
        ("comment", comment.clone()),
    ];
    let named = [
        ("lat delta", lat, Recipe::auto().with_delta(true)),
        ("comment plain", comment.clone(), Recipe::plain()),
        ("comment zstd", comment, Recipe::named("zstd")),
    ];
    auto.into_iter()
        .map(|(name, column)| (name, column, Recipe::auto()))
        .chain(named)
        .collect()
}
