//! Grid cells and curves.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::*;
use arrow::compute::cast;
use arrow::datatypes::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rodent_algebra::{GridBuilder, Level};

use crate::fixture::level;

/// Each row's key as bytes that sort alike, from a grid that saw the data in batches of `batch`.
fn batched_keys(text: &str, columns: &[ArrayRef], cell_rows: usize, batch: usize) -> Vec<Vec<u8>> {
    let types: Vec<_> = columns
        .iter()
        .map(|column| column.data_type().clone())
        .collect();
    let Level::Grid(grid) = level(text, &types) else {
        panic!("{text}")
    };
    let mut builder = GridBuilder::new(&grid, &types).unwrap();
    let rows = columns[0].len();
    for start in (0..rows).step_by(batch) {
        let slices: Vec<_> = columns
            .iter()
            .map(|column| column.slice(start, batch.min(rows - start)))
            .collect();
        builder.observe(&slices).unwrap();
    }
    let keys = builder.finish(cell_rows).unwrap().keys(columns).unwrap();
    match keys.as_primitive_opt::<UInt64Type>() {
        Some(keys) => keys
            .iter()
            .map(|key| key.unwrap().to_be_bytes().to_vec())
            .collect(),
        None => keys
            .as_fixed_size_binary()
            .iter()
            .map(|key| key.unwrap().to_vec())
            .collect(),
    }
}

/// The rank of each row's cell.
fn ranks(text: &str, columns: &[ArrayRef], cell_rows: usize) -> Vec<usize> {
    let keys = batched_keys(text, columns, cell_rows, 7);
    let distinct: Vec<_> = keys.iter().collect::<BTreeSet<_>>().into_iter().collect();
    keys.iter()
        .map(|key| distinct.binary_search(&key).unwrap())
        .collect()
}

fn integers(values: impl IntoIterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values))
}

/// Every point of a cube, row-major.
fn cube(side: i64, rank: u32) -> Vec<ArrayRef> {
    (0..rank)
        .rev()
        .map(|place| integers((0..side.pow(rank)).map(|cell| cell / side.pow(place) % side)))
        .collect()
}

fn unit_grid(curve: &str, rank: u32) -> String {
    let names: Vec<_> = (0..rank).map(|at| format!("c{at}")).collect();
    format!(
        "{curve}(grid[{}][{}](T))",
        names.join(", "),
        vec!["1"; rank as usize].join(", ")
    )
}

fn is_a_walk_of_unit_steps(columns: &[ArrayRef], ranks: &[usize]) -> bool {
    let mut rows: Vec<_> = (0..ranks.len()).collect();
    rows.sort_by_key(|row| ranks[*row]);
    rows.windows(2).all(|pair| {
        let step = |column: &ArrayRef| {
            column
                .as_primitive::<Int64Type>()
                .value(pair[0])
                .abs_diff(column.as_primitive::<Int64Type>().value(pair[1]))
        };
        columns.iter().map(step).sum::<u64>() == 1
    })
}

#[test]
fn z_order_is_the_textbook_one() {
    assert_eq!(
        ranks(&unit_grid("zorder", 2), &cube(4, 2), 1),
        [0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15]
    );
}

#[test]
fn hilbert_moves_one_step_at_a_time() {
    for (side, rank) in [(9, 1), (2, 2), (32, 2), (8, 3), (4, 5), (2, 10)] {
        let columns = cube(side, rank);
        assert!(
            is_a_walk_of_unit_steps(&columns, &ranks(&unit_grid("hilbert", rank), &columns, 1)),
            "{side}^{rank}"
        );
    }
}

#[test]
fn wide_keys_follow_the_same_curves() {
    for far in [1 << 15, i64::MAX] {
        let with_outlier =
            |column: &ArrayRef| arrow::compute::concat(&[column, &integers([far])]).unwrap();
        let columns: Vec<_> = cube(8, 3).iter().map(with_outlier).collect();
        for curve in ["zorder", "columns"] {
            assert_eq!(
                ranks(&unit_grid(curve, 3), &columns, 1)[..512],
                ranks(&unit_grid(curve, 3), &cube(8, 3), 1)
            );
        }
        assert!(is_a_walk_of_unit_steps(
            &columns,
            &ranks(&unit_grid("hilbert", 3), &columns, 1)[..512]
        ));
    }
}

#[test]
fn strides_floor_and_saturate() {
    let (nan, inf) = (f64::NAN, f64::INFINITY);
    let floats = [
        -nan, -inf, -0.75, -0.5, -0.25, -0.0, 0.0, 0.25, 0.5, inf, nan,
    ];
    let floats: ArrayRef = Arc::new(Float64Array::from_iter(
        floats.map(Some).into_iter().chain([None]),
    ));
    let decimals: ArrayRef = Arc::new(
        Decimal128Array::from(vec![-1, 0, 29, 30, 59, 60])
            .with_precision_and_scale(9, 2)
            .unwrap(),
    );
    let cases: [(ArrayRef, &str, &[usize]); 11] = [
        (floats, "0.5", &[0, 0, 1, 2, 2, 3, 3, 3, 4, 5, 5, 6]),
        (
            Arc::new(Float32Array::from(vec![f32::MIN, -1.0, 1.0, f32::MAX])),
            "1e-3",
            &[0, 1, 2, 3],
        ),
        (
            integers([i64::MIN, -11, -10, -1, 0, 9, 10, i64::MAX]),
            "10",
            &[0, 1, 2, 2, 3, 3, 4, 5],
        ),
        (integers([i64::MIN, 0, 1, i64::MAX]), "1", &[0, 1, 2, 3]),
        (integers([-3, -2, 2, 3, 4, 5]), "2.5", &[0, 1, 2, 3, 3, 4]),
        (integers([i64::MIN, -1, 0, 1]), "1e-300", &[0, 0, 1, 2]),
        (
            integers([i64::MIN, -1, 0, i64::MAX]),
            "1e300",
            &[0, 0, 1, 1],
        ),
        (
            Arc::new(UInt64Array::from(vec![
                0,
                u64::MAX - 6,
                u64::MAX - 5,
                u64::MAX,
            ])),
            "10",
            &[0, 1, 2, 2],
        ),
        (
            cast(&decimals, &DataType::Decimal256(70, 60)).unwrap(),
            "0.3",
            &[0, 1, 1, 2, 2, 3],
        ),
        (decimals, "0.3", &[0, 1, 1, 2, 2, 3]),
        (
            Arc::new(Date32Array::from(vec![-1, 0, 6, 7])),
            "INTERVAL '1 week'",
            &[0, 1, 1, 2],
        ),
    ];
    for (column, stride, expected) in cases {
        assert_eq!(
            ranks(&format!("grid[c0][{stride}](T)"), &[column], 1),
            expected,
            "{stride}"
        );
    }
}

#[test]
fn quantile_cells_are_even_and_ignore_batching() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let rows = 150_000;
    let skewed: ArrayRef = Arc::new(Float64Array::from_iter_values(
        (0..rows).map(|_| random.random::<f64>().powi(8)),
    ));
    let columns = [
        skewed,
        integers((0..rows).map(|_| random.random_range(-999..999))),
    ];
    let keys = batched_keys("hilbert(grid[c0, c1](T))", &columns, 3000, 1000);
    assert_eq!(
        keys,
        batched_keys("hilbert(grid[c0, c1](T))", &columns, 3000, usize::MAX)
    );
    let mut sizes = BTreeMap::new();
    keys.iter()
        .for_each(|key| *sizes.entry(key).or_insert(0) += 1);
    assert_eq!(sizes.len(), 64);
    assert!(
        sizes.values().all(|size| (2000..2700).contains(size)),
        "{sizes:?}"
    );
}

#[test]
fn a_dimension_with_few_values_hands_its_bits_on() {
    let flags: ArrayRef = Arc::new(BooleanArray::from_iter(
        (0..640).map(|row| Some(row % 2 == 0)),
    ));
    let ranks = ranks("grid[c0, c1](T)", &[flags, integers(0..640)], 10);
    assert_eq!(
        ranks,
        (0..640)
            .map(|row| row / 20 + if row % 2 == 0 { 32 } else { 0 })
            .collect::<Vec<_>>()
    );
}

#[test]
fn a_common_value_costs_one_cell() {
    let ranks = ranks(
        "grid[c0](T)",
        &[integers((0..800).map(|row| (row - 729).max(0)))],
        100,
    );
    assert_eq!(
        ranks,
        (0..800usize)
            .map(|row| row.saturating_sub(720) / 10)
            .collect::<Vec<_>>()
    );
}

/// Four ascending values and then a null, in every kind of ordered type.
pub fn ordered_columns() -> Vec<ArrayRef> {
    use DataType::*;
    let dictionary = |values| Dictionary(Box::new(Int8), Box::new(values));
    let runs = RunEndEncoded(
        Arc::new(Field::new("run_ends", Int32, false)),
        Arc::new(Field::new("values", Int64, true)),
    );
    let signed = Int32Array::from(vec![Some(-9), Some(-1), Some(0), Some(9), None]);
    let unsigned = UInt8Array::from(vec![Some(0), Some(1), Some(128), Some(255), None]);
    let floats = Float64Array::from(vec![
        Some(-f64::NAN),
        Some(-0.0),
        Some(0.0),
        Some(f64::NAN),
        None,
    ]);
    let texts = StringArray::from(vec![
        Some(""),
        Some("a"),
        Some("a long string, held in a buffer"),
        Some("é"),
        None,
    ]);
    let casts = |from: &dyn Array, types: &[DataType]| {
        types
            .iter()
            .map(|to| cast(from, to).unwrap())
            .collect::<Vec<_>>()
    };
    let stamp = Timestamp(TimeUnit::Second, Some("+01:00".into()));
    [
        casts(
            &signed,
            &[
                Int8,
                Int16,
                Int64,
                Date32,
                stamp,
                Decimal32(5, 1),
                Decimal128(20, 2),
                Decimal256(50, 2),
            ],
        ),
        casts(
            &signed,
            &[
                Float16,
                Float32,
                Interval(IntervalUnit::YearMonth),
                dictionary(Int64),
                runs,
            ],
        ),
        casts(&unsigned, &[UInt8, UInt16, UInt32, UInt64]),
        casts(&floats, &[Float64]),
        casts(
            &texts,
            &[
                Utf8,
                LargeUtf8,
                Utf8View,
                Binary,
                BinaryView,
                dictionary(Utf8),
            ],
        ),
    ]
    .concat()
}

#[test]
fn quantiles_work_on_every_ordered_type() {
    for column in ordered_columns() {
        assert_eq!(
            ranks("grid[c0](T)", std::slice::from_ref(&column), 1),
            [0, 1, 2, 3, 4],
            "{}",
            column.data_type()
        );
    }
}

#[test]
fn empty_null_and_mismatched_input() {
    for text in ["hilbert(grid[c0, c1](T))", "zorder(grid[c0, c1][1, 1](T))"] {
        assert_eq!(ranks(text, &[integers([]), integers([])], 1), [0usize; 0]);
        assert_eq!(
            ranks(
                text,
                &[integers([1, 0]), new_null_array(&DataType::Int8, 2)],
                1
            ),
            [1, 0]
        );

        let types = [DataType::Int64, DataType::Int64];
        let Level::Grid(grid) = level(text, &types) else {
            panic!()
        };
        assert!(GridBuilder::new(&grid, &types[..1]).is_err());
        let mut builder = GridBuilder::new(&grid, &types).unwrap();
        assert!(builder.observe(&[integers([1]), integers([])]).is_err());
        assert!(
            builder
                .observe(&[integers([1]), new_null_array(&DataType::Int8, 1)])
                .is_err()
        );
        let unseen = builder
            .finish(1)
            .unwrap()
            .keys(&[integers([i64::MIN, 5]), new_null_array(&DataType::Int64, 2)]);
        assert_eq!(
            unseen.unwrap().as_primitive::<UInt64Type>().values(),
            &[0, 0]
        );
    }
}
