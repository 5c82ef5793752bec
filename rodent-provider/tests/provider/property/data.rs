//! Random tables.
//!
//! Each has `id`, its row number; `y` and `x`, unique together, for arrays; `k`, a key of the table
//! `d`; and some columns of any Arrow type with awkward values.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int16Array, Int32Array, Int64Array, RecordBatch, StringArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use rodent_format::codec::arbitrary;

use super::Random;

pub struct Data {
    pub all: RecordBatch,
    /// The same, cut at random.
    pub batches: Vec<RecordBatch>,
    pub dimension: RecordBatch,
}

impl Data {
    pub fn new(random: &mut Random) -> Self {
        let most = *[3, 40, 40, 150, 150, 3000].choose(random).unwrap();
        let rows = random.random_range(1..most);
        let mut cells: Vec<i32> = (0..rows as i32 * 5 / 4).collect();
        cells.shuffle(random);
        let cells = &cells[..rows];
        let keys: Int32Array = (0..rows)
            .map(|_| random.random_bool(0.9).then(|| random.random_range(0..8)))
            .collect();
        let mut columns: Vec<(Field, ArrayRef)> = vec![
            (
                Field::new("id", DataType::Int64, false),
                Arc::new(Int64Array::from_iter_values(0..rows as i64)),
            ),
            (
                Field::new("y", DataType::Int32, false),
                Arc::new(Int32Array::from_iter_values(
                    cells.iter().map(|cell| cell / 7 * 3 - 10),
                )),
            ),
            (
                Field::new("x", DataType::Int16, false),
                Arc::new(Int16Array::from_iter_values(
                    cells.iter().map(|cell| (cell % 7) as i16),
                )),
            ),
            (Field::new("k", DataType::Int32, true), Arc::new(keys)),
        ];
        for number in 0..random.random_range(1..=4) {
            let data_type = match random.random_range(0..4) {
                0 => arbitrary::data_type(random, 2),
                1 => arbitrary::data_type(random, 0),
                _ => common_type(random),
            };
            // Arrow cannot sort or filter values that take no space; `rendering.rs` stores them.
            let no_space = ["FixedSizeList(0", "FixedSizeBinary(0"]
                .iter()
                .any(|name| data_type.to_string().contains(name));
            let twice_keyed = matches!(&data_type, DataType::Dictionary(_, values) if matches!(**values, DataType::Dictionary(..)));
            let data_type = if no_space || twice_keyed {
                common_type(random)
            } else {
                data_type
            };
            let array = arbitrary::array(random, &data_type, rows, true);
            let field = Field::new(format!("c{number}"), data_type, true)
                .with_metadata(HashMap::from([("unit".into(), "m".into())]));
            columns.push((field, array));
        }
        let (fields, arrays): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        let all = RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays).unwrap();

        let step = rows.div_ceil(random.random_range(1..=4));
        let batches = (0..rows)
            .step_by(step)
            .map(|start| all.slice(start, step.min(rows - start)))
            .collect();
        let dimension = RecordBatch::try_from_iter([
            (
                "k",
                Arc::new(Int64Array::from(vec![
                    Some(5),
                    Some(1),
                    None,
                    Some(2),
                    Some(3),
                    None,
                    Some(9),
                ])) as ArrayRef,
            ),
            (
                "label",
                Arc::new(StringArray::from(vec![
                    Some("a"),
                    Some("b"),
                    Some("c"),
                    None,
                    Some("a"),
                    None,
                    Some("z"),
                ])),
            ),
            ("weight", Arc::new(Int32Array::from_iter_values(0..7))),
        ]);
        Self {
            all,
            batches,
            dimension: dimension.unwrap(),
        }
    }

    pub fn rows(&self) -> usize {
        self.all.num_rows()
    }

    pub fn schema(&self) -> SchemaRef {
        self.all.schema()
    }

    pub fn names(&self) -> Vec<String> {
        self.schema()
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .collect()
    }
}

/// The types that have the most fast paths.
fn common_type(random: &mut Random) -> DataType {
    use DataType::*;
    let dictionary = Dictionary(Box::new(Int16), Box::new(Utf8));
    [
        Float64,
        Float32,
        Int64,
        UInt64,
        Utf8,
        Utf8View,
        Decimal128(15, 2),
        Boolean,
        Date32,
        dictionary,
    ]
    .choose(random)
    .unwrap()
    .clone()
}
