//! Random types, relatives of them, and values.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{Field, FieldRef, TimeUnit};
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::model::{Value, entry, holds, item, plain};

pub const NUMBERS: [DataType; 13] = [
    Int8,
    Int16,
    Int32,
    Int64,
    UInt8,
    UInt32,
    UInt64,
    Float32,
    Float64,
    Decimal32(4, 1),
    Decimal128(10, 0),
    Decimal128(12, 2),
    Decimal128(24, 2),
];

/// The edges of the numeric types, in hundredths.
pub fn edge_numbers() -> Vec<Value> {
    let edges = [7, 8, 15, 24, 31, 32, 40].into_iter().flat_map(|bits| {
        let edge = 1_i128 << bits;
        [edge - 1, edge, edge + 1, -edge, -edge - 1]
    });
    let hundredths = edges
        .map(|n| n * 100)
        .chain([0, 100, -100, 25, -250, 99_950]);
    hundredths.map(Value::Number).collect()
}

pub struct Random {
    pub rng: ChaCha8Rng,
}

/// Runs `case` once for each seed. `RODENT_FUZZ_ITERATIONS` sets how many there are.
pub fn for_each_seed(case: impl Fn(&mut Random, u64)) {
    let seeds = std::env::var("RODENT_FUZZ_ITERATIONS").map_or(500, |text| text.parse().unwrap());
    for seed in 0..seeds {
        case(
            &mut Random {
                rng: ChaCha8Rng::seed_from_u64(seed),
            },
            seed,
        );
    }
}

impl Random {
    fn one_of<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.rng).unwrap().clone()
    }

    /// Two fields of the same rough shape. Their spellings, widths, fields and NOT NULLs differ.
    pub fn relatives(&mut self) -> (Field, Field) {
        let shape = Field::new("c", self.shape(3), true);
        (self.relative(&shape), self.relative(&shape))
    }

    fn shape(&mut self, depth: usize) -> DataType {
        match self.rng.random_range(0..if depth == 0 { 4 } else { 10 }) {
            0 | 1 => Int64,
            2 => Utf8,
            3 => Timestamp(TimeUnit::Second, None),
            4 | 5 => DataType::new_list(self.shape(depth - 1), true),
            6 => map(
                "entries",
                Field::new("k", self.shape(0), false),
                Field::new("v", self.shape(depth - 1), true),
            ),
            _ => Struct(
                ["a", "B b", "c"]
                    .map(|name| Arc::new(Field::new(name, self.shape(depth - 1), true)))
                    .into(),
            ),
        }
    }

    fn relative(&mut self, shape: &Field) -> Field {
        if shape.is_nullable() && self.rng.random_ratio(1, 40) {
            return Field::new(shape.name(), Null, true);
        }
        let data_type = self.spelling(shape.data_type());
        let data_type = match self.rng.random_range(0..10) {
            0 => Dictionary(Box::new(Int32), Box::new(data_type)),
            1 if !data_type.is_nested() => RunEndEncoded(
                Arc::new(Field::new("run_ends", Int32, false)),
                Arc::new(Field::new("values", data_type, true)),
            ),
            _ => data_type,
        };
        let metadata = HashMap::from([("id".to_owned(), self.one_of(&["1", "2"]).to_owned())]);
        let nullable = shape.is_nullable() && self.rng.random_ratio(4, 5);
        Field::new(shape.name(), data_type, nullable).with_metadata(metadata)
    }

    fn spelling(&mut self, shape: &DataType) -> DataType {
        match shape {
            Int64 => self.one_of(&NUMBERS),
            Utf8 => self.one_of(&[Utf8, LargeUtf8, Utf8View]),
            Timestamp(..) => Timestamp(
                self.one_of(&[
                    TimeUnit::Second,
                    TimeUnit::Microsecond,
                    TimeUnit::Nanosecond,
                ]),
                Some(self.one_of(&["UTC", "+00:00"]).into()),
            ),
            List(item) => {
                let item = Arc::new(
                    self.relative(item)
                        .with_name(self.one_of(&["item", "element"])),
                );
                let pairs: fn(FieldRef) -> DataType = |item| FixedSizeList(item, 2);
                self.one_of(&[List, LargeList, ListView, pairs])(item)
            }
            Map(..) => {
                let names =
                    self.one_of(&[["entries", "keys", "values"], ["key_value", "key", "value"]]);
                let (key, value) = entry(shape);
                map(
                    names[0],
                    self.relative(key).with_name(names[1]),
                    self.relative(value).with_name(names[2]),
                )
            }
            Struct(fields) => {
                let mut fields: Vec<_> = fields.iter().map(|field| self.relative(field)).collect();
                fields.shuffle(&mut self.rng);
                fields.truncate(self.one_of(&[2, 3, 3, 3]));
                Struct(fields.into())
            }
            other => panic!("{other} is no shape"),
        }
    }

    pub fn values(&mut self, field: &Field, count: usize) -> Vec<Value> {
        (0..count).map(|_| self.value(field)).collect()
    }

    fn value(&mut self, field: &Field) -> Value {
        if field.is_nullable() && self.rng.random_ratio(1, 5) {
            Value::Null
        } else {
            self.present(field.data_type())
        }
    }

    /// A value that is not null, unless the type is `Null`. Most scalars fit every related type.
    pub fn present(&mut self, data_type: &DataType) -> Value {
        let (data_type, length) = (plain(data_type), self.one_of(&[0, 1, 2, 2, 2, 2, 3]));
        let is_edge = self.rng.random_ratio(1, 6);
        let mut scalars = match data_type {
            Null => return Value::Null,
            FixedSizeList(item, size) => return Value::List(self.values(item, *size as usize)),
            Map(..) => {
                let (key, value) = entry(data_type);
                return Value::Map(
                    (0..length)
                        .map(|_| (self.value(key), self.value(value)))
                        .collect(),
                );
            }
            Struct(fields) => {
                let values = fields
                    .iter()
                    .map(|field| (field.name().clone(), self.value(field)));
                return Value::Struct(values.filter(|(_, value)| *value != Value::Null).collect());
            }
            _ if item(data_type).is_some() => {
                return Value::List(self.values(item(data_type).unwrap(), length));
            }
            Timestamp(..) if is_edge => [1, -1_000, 10_i128.pow(20)].map(Value::Instant).into(),
            Timestamp(..) => [0, -5_000_000_000].map(Value::Instant).into(),
            Utf8 | LargeUtf8 | Utf8View => ["", "é", "longer than a view holds"]
                .map(|text| Value::Text(text.into()))
                .into(),
            _ if is_edge => edge_numbers(),
            _ => [0, 100, 4200].map(Value::Number).into(),
        };
        scalars.retain(|value| holds(data_type, value));
        self.one_of(&scalars)
    }
}

pub fn map(name: &str, key: Field, value: Field) -> DataType {
    Map(
        Arc::new(Field::new(name, Struct(vec![key, value].into()), false)),
        false,
    )
}
