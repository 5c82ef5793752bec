//! Between the model's values and arrays. The arrays are awkward on purpose: they are slices, and
//! hide random values under nulls, between rows and in unused parts of dictionaries.

use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{self as types, Field, Int32Type};
use rand::Rng;

use crate::generate::Random;
use crate::model::{Value, entry, item, nanoseconds};

pub fn build(random: &mut Random, field: &Field, values: &[Value]) -> ArrayRef {
    let (before, after) = (random.rng.random_range(0..3), random.rng.random_range(0..2));
    let padded = [
        random.values(field, before),
        values.to_vec(),
        random.values(field, after),
    ]
    .concat();
    whole(random, field, &padded).slice(before, values.len())
}

fn whole(random: &mut Random, field: &Field, values: &[Value]) -> ArrayRef {
    let data_type = field.data_type();
    let nulls: NullBuffer = values.iter().map(|value| *value != Value::Null).collect();
    let fill = |value: &Value| {
        if *value == Value::Null {
            random.present(data_type)
        } else {
            value.clone()
        }
    };
    let filled: Vec<_> = values.iter().map(fill).collect();
    let data = ArrayData::builder(data_type.clone()).len(values.len());
    let data = match data_type {
        Null => return new_null_array(data_type, values.len()),
        RunEndEncoded(_, inner) => {
            let runs: Vec<_> = values.chunk_by(|a, b| a == b).collect();
            let ends = OffsetBuffer::<i32>::from_lengths(runs.iter().map(|run| run.len()));
            let firsts: Vec<_> = runs.iter().map(|run| run[0].clone()).collect();
            let inner = whole(
                random,
                &inner.as_ref().clone().with_nullable(false),
                &firsts,
            );
            let children = vec![
                Int32Array::from(ends[1..].to_vec()).into_data(),
                inner.to_data(),
            ];
            return make_array(data.child_data(children).build().unwrap());
        }
        Dictionary(_, inner) => {
            let inner = Field::new("", inner.as_ref().clone(), false);
            let entries = [filled, random.values(&inner, 2)].concat();
            let keys = Int32Array::from_iter_values(0..values.len() as i32);
            data.add_buffer(keys.values().inner().clone())
                .add_child_data(build(random, &inner, &entries).to_data())
        }
        Struct(fields) => {
            let child = |field: &Arc<Field>| {
                let value = |parent: &Value| match parent {
                    Value::Struct(values) => {
                        values.get(field.name()).cloned().unwrap_or(Value::Null)
                    }
                    _ if random.rng.random() => Value::Null,
                    _ => random.present(field.data_type()),
                };
                let values: Vec<_> = values.iter().map(value).collect();
                build(random, field, &values)
            };
            let children = fields.iter().map(child).collect();
            return Arc::new(StructArray::new(fields.clone(), children, Some(nulls)));
        }
        Map(entries, _) => {
            let pairs = |value| {
                if let Value::Map(pairs) = value {
                    pairs
                } else {
                    unreachable!()
                }
            };
            let rows: Vec<_> = filled.into_iter().map(pairs).collect();
            let (keys, held): (Vec<_>, Vec<_>) = rows.concat().into_iter().unzip();
            let (key, value) = entry(data_type);
            let children = vec![build(random, key, &keys), build(random, value, &held)];
            let pairs = StructArray::new(vec![key.clone(), value.clone()].into(), children, None);
            let offsets = OffsetBuffer::from_lengths(rows.iter().map(Vec::len));
            return Arc::new(MapArray::new(
                entries.clone(),
                offsets,
                pairs,
                Some(nulls),
                false,
            ));
        }
        _ if item(data_type).is_some() => return list(random, data_type, filled, nulls),
        _ => scalars(data_type, &filled).to_data().into_builder(),
    };
    make_array(data.nulls(Some(nulls)).build().unwrap())
}

fn list(
    random: &mut Random,
    data_type: &DataType,
    rows: Vec<Value>,
    nulls: NullBuffer,
) -> ArrayRef {
    let items = |value| {
        if let Value::List(items) = value {
            items
        } else {
            unreachable!()
        }
    };
    let mut rows: Vec<_> = rows.into_iter().map(items).collect();
    if matches!(data_type, ListView(_)) {
        rows.reverse();
    }
    let (item, nulls) = (Arc::new(item(data_type).unwrap().clone()), Some(nulls));
    let (values, lengths) = (
        build(random, &item, &rows.concat()),
        rows.iter().map(Vec::len),
    );
    match data_type {
        List(_) => Arc::new(ListArray::new(
            item,
            OffsetBuffer::from_lengths(lengths),
            values,
            nulls,
        )),
        LargeList(_) => Arc::new(LargeListArray::new(
            item,
            OffsetBuffer::from_lengths(lengths),
            values,
            nulls,
        )),
        FixedSizeList(_, size) => Arc::new(FixedSizeListArray::new(item, *size, values, nulls)),
        _ => {
            let offsets = OffsetBuffer::<i32>::from_lengths(lengths.clone());
            let starts = offsets[..rows.len()].iter().rev().copied().collect();
            Arc::new(ListViewArray::new(
                item,
                starts,
                lengths.rev().map(|n| n as i32).collect(),
                values,
                nulls,
            ))
        }
    }
}

fn scalars(data_type: &DataType, values: &[Value]) -> ArrayRef {
    let numbers = values.iter().map(|value| match value {
        Value::Number(n) | Value::Instant(n) => *n,
        other => panic!("{other:?} is no number"),
    });
    let texts = values.iter().map(|value| {
        if let Value::Text(text) = value {
            text
        } else {
            unreachable!()
        }
    });
    macro_rules! of {
        ($array:ty, $convert:expr) => {{
            let data = <$array>::from_iter_values(numbers.map($convert)).into_data();
            make_array(
                data.into_builder()
                    .data_type(data_type.clone())
                    .build()
                    .unwrap(),
            )
        }};
    }
    match *data_type {
        Int8 => of!(Int8Array, |n| (n / 100) as i8),
        Int16 => of!(Int16Array, |n| (n / 100) as i16),
        Int32 => of!(Int32Array, |n| (n / 100) as i32),
        Int64 => of!(Int64Array, |n| (n / 100) as i64),
        UInt8 => of!(UInt8Array, |n| (n / 100) as u8),
        UInt32 => of!(UInt32Array, |n| (n / 100) as u32),
        UInt64 => of!(UInt64Array, |n| (n / 100) as u64),
        Float32 => of!(Float32Array, |n| (n / 25) as f32 / 4.0),
        Float64 => of!(Float64Array, |n| (n / 25) as f64 / 4.0),
        Decimal32(_, scale) => of!(Decimal32Array, |n| (n / 10_i128.pow(2 - scale as u32))
            as i32),
        Decimal128(_, scale) => of!(Decimal128Array, |n| n / 10_i128.pow(2 - scale as u32)),
        Timestamp(unit, _) => of!(Int64Array, |n| (n / nanoseconds(unit)) as i64),
        Utf8 => Arc::new(StringArray::from_iter_values(texts)),
        LargeUtf8 => Arc::new(LargeStringArray::from_iter_values(texts)),
        Utf8View => Arc::new(StringViewArray::from_iter_values(texts)),
        _ => panic!("cannot build {data_type}"),
    }
}

pub fn read(array: &dyn Array) -> Vec<Value> {
    (0..array.len()).map(|row| value(array, row)).collect()
}

fn value(array: &dyn Array, row: usize) -> Value {
    if array.is_null(row) {
        return Value::Null;
    }
    macro_rules! at {
        ($type:ident) => {
            array.as_primitive::<types::$type>().value(row)
        };
    }
    let whole = |n: i128| Value::Number(n * 100);
    let float = |n: f64| Value::Number((n * 4.0) as i128 * 25);
    let decimal = |n: i128, scale: i8| Value::Number(n * 10_i128.pow(2 - scale as u32));
    match *array.data_type() {
        Null => Value::Null,
        Int8 => whole(at!(Int8Type).into()),
        Int16 => whole(at!(Int16Type).into()),
        Int32 => whole(at!(Int32Type).into()),
        Int64 => whole(at!(Int64Type).into()),
        UInt8 => whole(at!(UInt8Type).into()),
        UInt32 => whole(at!(UInt32Type).into()),
        UInt64 => whole(at!(UInt64Type).into()),
        Float32 => float(at!(Float32Type).into()),
        Float64 => float(at!(Float64Type)),
        Decimal32(_, scale) => decimal(at!(Decimal32Type).into(), scale),
        Decimal128(_, scale) => decimal(at!(Decimal128Type), scale),
        Timestamp(unit, _) => {
            Value::Instant(i128::from(array.to_data().buffer::<i64>(0)[row]) * nanoseconds(unit))
        }
        Utf8 => Value::Text(array.as_string::<i32>().value(row).into()),
        LargeUtf8 => Value::Text(array.as_string::<i64>().value(row).into()),
        Utf8View => Value::Text(array.as_string_view().value(row).into()),
        List(_) => Value::List(read(&array.as_list::<i32>().value(row))),
        LargeList(_) => Value::List(read(&array.as_list::<i64>().value(row))),
        ListView(_) => Value::List(read(&array.as_list_view::<i32>().value(row))),
        LargeListView(_) => Value::List(read(&array.as_list_view::<i64>().value(row))),
        FixedSizeList(..) => Value::List(read(&array.as_fixed_size_list().value(row))),
        Map(..) => {
            let pairs = array.as_map().value(row);
            Value::Map(
                read(pairs.column(0))
                    .into_iter()
                    .zip(read(pairs.column(1)))
                    .collect(),
            )
        }
        Struct(ref fields) => {
            let values = array
                .as_struct()
                .columns()
                .iter()
                .map(|child| value(child, row));
            let named = fields.iter().map(|field| field.name().clone()).zip(values);
            Value::Struct(named.filter(|(_, value)| *value != Value::Null).collect())
        }
        Dictionary(..) => {
            let array = array.as_any_dictionary();
            value(array.values(), array.normalized_keys()[row])
        }
        RunEndEncoded(..) => {
            let array = array.as_run::<Int32Type>();
            value(array.values(), array.get_physical_index(row))
        }
        ref other => panic!("cannot read {other}"),
    }
}
