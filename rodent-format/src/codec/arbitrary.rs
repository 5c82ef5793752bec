//! Seeded generators of Arrow types and of arrays with awkward values, for tests.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::{Buffer, MutableBuffer, NullBuffer};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, FieldRef, IntervalUnit, TimeUnit, UnionFields, UnionMode};
use rand::Rng;
use rand::seq::IndexedRandom;

/// One of each type that is not nested.
pub fn leaf_types() -> Vec<DataType> {
    use DataType::*;
    let mut types = vec![
        Null, Boolean, Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64,
    ];
    types.extend([Float16, Float32, Float64, Date32, Date64]);
    types.extend([Time32(TimeUnit::Second), Time64(TimeUnit::Nanosecond)]);
    types.extend([
        Timestamp(TimeUnit::Second, None),
        Duration(TimeUnit::Millisecond),
    ]);
    types.push(Timestamp(TimeUnit::Microsecond, Some("+02:00".into())));
    types.extend(
        [
            IntervalUnit::YearMonth,
            IntervalUnit::DayTime,
            IntervalUnit::MonthDayNano,
        ]
        .map(Interval),
    );
    types.extend([
        Decimal32(9, 2),
        Decimal64(18, 3),
        Decimal128(15, 2),
        Decimal128(38, 10),
    ]);
    types.extend([
        Decimal256(76, 5),
        Utf8,
        LargeUtf8,
        Utf8View,
        Binary,
        LargeBinary,
        BinaryView,
    ]);
    types.extend([0, 3, 16].map(FixedSizeBinary));
    types
}

/// A type with at most `depth` levels of nesting.
pub fn data_type(rng: &mut impl Rng, depth: usize) -> DataType {
    use DataType::*;
    if depth == 0 || rng.random_bool(0.5) {
        return pick(rng, &leaf_types());
    }
    let depth = depth - 1;
    match rng.random_range(0..10) {
        0 => List(field(rng, "item", depth)),
        1 => LargeList(field(rng, "element", depth)),
        2 => ListView(field(rng, "item", depth)),
        3 => LargeListView(field(rng, "item", depth)),
        4 => FixedSizeList(field(rng, "item", depth), rng.random_range(0..4)),
        5 => Struct(
            (0..rng.random_range(0..4))
                .map(|index| field(rng, &format!("f{index}"), depth))
                .collect(),
        ),
        6 => {
            let key = Arc::new(Field::new("key", pick(rng, &[Utf8, Int32]), false));
            let entries = Struct(vec![key, field(rng, "value", depth)].into());
            Map(Arc::new(Field::new("entries", entries, false)), false)
        }
        7 => {
            let ids = [2, 0, 7].into_iter().take(rng.random_range(1..4));
            let fields = ids.map(|id| {
                (
                    id,
                    Arc::new(Field::new(format!("v{id}"), data_type(rng, depth), true)),
                )
            });
            Union(
                fields.collect(),
                pick(rng, &[UnionMode::Sparse, UnionMode::Dense]),
            )
        }
        8 => Dictionary(
            pick(rng, &[Int8, UInt16, Int32, UInt64]).into(),
            data_type(rng, depth).into(),
        ),
        _ => RunEndEncoded(
            Arc::new(Field::new("run_ends", pick(rng, &[Int32, Int64]), false)),
            Arc::new(Field::new("values", data_type(rng, depth), true)),
        ),
    }
}

fn field(rng: &mut impl Rng, name: &str, depth: usize) -> FieldRef {
    let of = data_type(rng, depth);
    let nullable = of.is_null()
        || of.is_nested()
        || matches!(of, DataType::Dictionary(..) | DataType::RunEndEncoded(..))
        || rng.random();
    let metadata = rng
        .random_bool(0.3)
        .then(|| ("unit".to_owned(), "m".to_owned()));
    Arc::new(Field::new(name, of, nullable).with_metadata(HashMap::from_iter(metadata)))
}

fn pick<T: Clone>(rng: &mut impl Rng, choices: &[T]) -> T {
    choices.choose(rng).expect("there is a choice").clone()
}

/// An array of `rows` values, often a slice of a longer one. Without `nullable` it has no nulls,
/// unless its type is `Null`.
pub fn array(rng: &mut impl Rng, data_type: &DataType, rows: usize, nullable: bool) -> ArrayRef {
    let (before, after) = pick(rng, &[(0, 0), (0, 0), (3, 0), (9, 2)]);
    make_array(data(rng, data_type, before + rows + after, nullable)).slice(before, rows)
}

fn data(rng: &mut impl Rng, data_type: &DataType, rows: usize, nullable: bool) -> ArrayData {
    use DataType::*;
    let has_bitmap = nullable && !matches!(data_type, Null | Union(..) | RunEndEncoded(..));
    let nulls = has_bitmap.then(|| nulls(rng, rows)).flatten();
    let builder = ArrayData::builder(data_type.clone()).len(rows);
    let builder = match data_type {
        Null => builder,
        Boolean => {
            let bits = pattern(rng, rows, |rng, _| rng.random::<bool>());
            builder.add_buffer(Buffer::from_iter(bits))
        }
        Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView => {
            strings(rng, data_type, rows).into_builder()
        }
        FixedSizeBinary(width) => {
            let values = pattern(rng, rows, |rng, _| {
                Vec::from_iter((0..*width).map(|_| rng.random::<u8>()))
            });
            builder.add_buffer(Buffer::from_vec(values.concat()))
        }
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) | Map(item, _) => {
            list(rng, builder, data_type, item, rows)
        }
        FixedSizeList(item, size) => {
            builder.add_child_data(child(rng, item, rows * *size as usize))
        }
        Struct(fields) => {
            builder.child_data(fields.iter().map(|field| child(rng, field, rows)).collect())
        }
        Union(fields, mode) => union(rng, builder, fields, *mode, rows, nullable),
        Dictionary(key_type, value_type) => {
            let count = pick(rng, &[1, 5, 40]);
            let keys = pattern(rng, rows, |rng, _| rng.random_range(0..count));
            let values = array(rng, value_type, count as usize, nullable).to_data();
            builder
                .add_buffer(integers(keys, key_type).buffers()[0].clone())
                .add_child_data(values)
        }
        RunEndEncoded(ends_field, values) => {
            let ends: Vec<_> = (1..=rows as i64)
                .filter(|&end| end == rows as i64 || rng.random_bool(0.2))
                .collect();
            let values = array(
                rng,
                values.data_type(),
                ends.len(),
                nullable && values.is_nullable(),
            );
            builder.child_data(vec![
                integers(ends, ends_field.data_type()),
                values.to_data(),
            ])
        }
        _ => builder.add_buffer(numbers(rng, data_type, rows)),
    };
    builder
        .nulls(nulls)
        .build()
        .expect("generated arrays are valid")
}

fn child(rng: &mut impl Rng, field: &Field, rows: usize) -> ArrayData {
    array(rng, field.data_type(), rows, field.is_nullable()).to_data()
}

fn integers(values: Vec<i64>, data_type: &DataType) -> ArrayData {
    cast(&Int64Array::from(values), data_type)
        .expect("integers cast")
        .to_data()
}

fn nulls(rng: &mut impl Rng, rows: usize) -> Option<NullBuffer> {
    let share = pick(
        rng,
        &[
            None,
            None,
            Some(0.0),
            Some(0.02),
            Some(0.3),
            Some(0.3),
            Some(0.9),
            Some(1.0),
        ],
    )?;
    Some(pattern(rng, rows, |rng, _| !rng.random_bool(share)).into())
}

/// Arranges fresh values as they come, in runs, from a small pool, or as one value.
fn pattern<T: Clone, R: Rng>(
    rng: &mut R,
    rows: usize,
    mut fresh: impl FnMut(&mut R, usize) -> T,
) -> Vec<T> {
    let pool: Vec<_> = (0..pick(rng, &[0, 0, 0, 0, 1, 3, 30]))
        .map(|index| fresh(rng, index))
        .collect();
    let repeat = pick(rng, &[0.0, 0.0, 0.0, 0.7, 0.99]);
    let mut values: Vec<T> = Vec::with_capacity(rows);
    for row in 0..rows {
        let again = values.last().filter(|_| rng.random_bool(repeat));
        let value = again.or_else(|| pool.choose(rng)).cloned();
        values.push(value.unwrap_or_else(|| fresh(rng, row)));
    }
    values
}

/// Integers near some base: scattered, in steps, ascending, wandering or leaping, with a few extremes.
fn words(rng: &mut impl Rng, rows: usize, bits: u32) -> Vec<i64> {
    let (largest, any) = (i64::MAX >> (64 - bits), rng.random());
    let base = pick(rng, &[0, 0, -20, 1_200_000_000, largest - 50, any]);
    let (spread, step) = (
        rng.random_range(0..64),
        pick(rng, &[1, 1, 1, 100, -7, 1 << 20]),
    );
    let spread = pick(rng, &[spread, spread / 4, 3]);
    let (shape, extremes, mut walk) = (rng.random_range(0..5), pick(rng, &[0.0, 0.0, 0.02]), 0_i64);
    pattern(rng, rows, |rng, row| {
        let noise = (rng.random::<u64>() >> (63 - spread)) as i64;
        walk = walk.wrapping_add(noise % 16 - 4);
        if shape == 4 && rng.random_bool(0.3) {
            walk = noise;
        }
        let offset = [noise, noise, row as i64, walk, walk][shape];
        match rng.random_bool(extremes) {
            true => pick(rng, &[0, -1, largest, -largest - 1]),
            false => base.wrapping_add(offset.wrapping_mul(step)),
        }
    })
}

fn numbers(rng: &mut impl Rng, data_type: &DataType, rows: usize) -> Buffer {
    let width = data_type
        .primitive_width()
        .expect("the other types are handled");
    let mut words = words(rng, rows, 8 * width.min(8) as u32);
    if matches!(data_type, DataType::Float32 | DataType::Float64) && rng.random_bool(0.8) {
        let (scale, odd) = (pick(rng, &[1.0, 100.0, 1e5]), pick(rng, &[0.0, 0.02, 0.3]));
        let nans = [f64::NAN, -f64::NAN, f64::from_bits(0x7ff8_1234_0000_0001)];
        let others = [
            0.0,
            -0.0,
            f64::INFINITY,
            f64::NEG_INFINITY,
            5e-324,
            f64::MAX,
            1.0 / 3.0,
        ];
        for word in &mut words {
            let special = rng
                .random_bool(odd)
                .then(|| pick(rng, &[&nans[..], &others].concat()));
            let value = special.unwrap_or((*word % 10_000_000) as f64 / scale);
            *word = if width == 4 {
                (value as f32).to_bits().into()
            } else {
                value.to_bits() as i64
            };
        }
    }
    let (wide, mut bytes) = (rng.random_bool(0.4), MutableBuffer::new(rows * width));
    for word in words {
        let mut value = i128::from(word)
            * if wide && width > 8 {
                0x1234_5678_9abc_def1
            } else {
                1
            };
        if let DataType::Decimal32(digits, _)
        | DataType::Decimal64(digits, _)
        | DataType::Decimal128(digits, _) = data_type
        {
            value %= 10_i128.pow((*digits).into());
        }
        let high = if wide { value >> 9 } else { value >> 127 };
        bytes.extend_from_slice(&[value.to_le_bytes(), high.to_le_bytes()].as_flattened()[..width]);
    }
    bytes.into()
}

fn strings(rng: &mut impl Rng, data_type: &DataType, rows: usize) -> ArrayData {
    const WORDS: &[&str] = &[
        "",
        "a",
        "ab",
        "the ",
        "quick ",
        "deposits ",
        "\0",
        "é",
        "日本",
        "🐀",
        "%_'",
        "twelve bytes",
    ];
    let (most, numbered) = (pick(rng, &[1, 3, 8, 8, 40]), rng.random_bool(0.3));
    let values = pattern(rng, rows, |rng, row| {
        let text: String = (0..rng.random_range(0..=most))
            .map(|_| pick(rng, WORDS))
            .collect();
        let mut bytes = if numbered {
            format!("{text}{row}")
        } else {
            text
        }
        .into_bytes();
        if !data_type.is_string() && rng.random_bool(0.2) {
            bytes.extend([0xff, rng.random(), 0xff]);
        }
        bytes
    });
    cast(&BinaryArray::from_iter_values(values), data_type)
        .expect("text is UTF-8")
        .to_data()
}

fn list(
    rng: &mut impl Rng,
    builder: ArrayDataBuilder,
    data_type: &DataType,
    item: &Field,
    rows: usize,
) -> ArrayDataBuilder {
    let large = matches!(
        data_type,
        DataType::LargeList(_) | DataType::LargeListView(_)
    );
    let offset_type = if large {
        DataType::Int64
    } else {
        DataType::Int32
    };
    let buffer = |values| integers(values, &offset_type).buffers()[0].clone();
    let sizes = pattern(rng, rows, |rng, _| rng.random_range(0..4_i64));
    let total = sizes.iter().sum::<i64>() + 4;
    let builder = builder.add_child_data(child(rng, item, total as usize));
    if matches!(
        data_type,
        DataType::ListView(_) | DataType::LargeListView(_)
    ) {
        let offsets = pattern(rng, rows, |rng, _| rng.random_range(0..total - 3));
        return builder.buffers(vec![buffer(offsets), buffer(sizes)]);
    }
    let offsets = [1].into_iter().chain(sizes).scan(0, |end, size| {
        *end += size;
        Some(*end)
    });
    builder.add_buffer(buffer(offsets.collect()))
}

fn union(
    rng: &mut impl Rng,
    builder: ArrayDataBuilder,
    fields: &UnionFields,
    mode: UnionMode,
    rows: usize,
    nullable: bool,
) -> ArrayDataBuilder {
    let known: Vec<_> = fields.iter().map(|(id, _)| id).collect();
    let builder = builder.add_buffer(Buffer::from_vec(pattern(rng, rows, |rng, _| {
        pick(rng, &known)
    })));
    let children = fields.iter().map(|(_, field)| {
        array(
            rng,
            field.data_type(),
            rows,
            nullable && field.is_nullable(),
        )
        .to_data()
    });
    let builder = builder.child_data(children.collect());
    match mode {
        UnionMode::Sparse => builder,
        UnionMode::Dense => builder.add_buffer(Buffer::from_iter(0..rows as i32)),
    }
}
