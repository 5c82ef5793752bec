//! Seeded comparisons with the model.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{DataType, Field, Schema};
use rand::Rng;
use rodent_schema::*;

use crate::arrays::{build, read};
use crate::generate::{NUMBERS, Random, edge_numbers, for_each_seed};
use crate::model::{Value, enters, holds, item, plain};

fn rows(random: &mut Random, field: &Field) -> (Vec<Value>, ArrayRef) {
    let count = random.rng.random_range(0..6);
    let values = random.values(field, count);
    let array = build(random, field, &values);
    (values, array)
}

fn schema(field: &Field) -> Schema {
    Schema::new(vec![field.clone()])
}

/// Checks that `conform` takes the rows unchanged, or stops at the same row as the model.
fn agree(values: &[Value], array: &ArrayRef, to: &Field, seed: u64) -> Option<Error> {
    let refused = values
        .iter()
        .position(|value| !enters(value, array.data_type(), to));
    let case = format!("seed {seed}: {} into {to}: {values:?}", array.data_type());
    match conform(array, to) {
        Ok(conformed) => {
            assert_eq!(refused, None, "{case}");
            assert_eq!(conformed.data_type(), to.data_type(), "{case}");
            assert_eq!(read(&conformed), values, "{case}");
            conformed.to_data().validate_full().expect(&case);
            assert_eq!(read(&assign(array, to).expect(&case)), values, "{case}");
            None
        }
        Err(error) => {
            assert!(
                refused.is_some() && error.row() == refused,
                "{case}: {error:?}, not {refused:?}"
            );
            Some(error)
        }
    }
}

#[test]
fn values_enter_unchanged_or_the_first_bad_row_is_named() {
    for_each_seed(|random, seed| {
        let (from, to) = random.relatives();
        let (values, array) = rows(random, &from);
        agree(&values, &array, &to, seed);
        assert!(
            Arc::ptr_eq(&conform(&array, &from).unwrap(), &array),
            "seed {seed}"
        );
    });
}

#[test]
fn each_cure_removes_its_fault() {
    for_each_seed(|random, seed| {
        let (from, mut to) = random.relatives();
        let (values, array) = rows(random, &from);
        let mut tried = Vec::new();
        while let Some(cure) =
            agree(&values, &array, &to, seed).and_then(|error| error.cure().cloned())
        {
            assert!(
                !tried.contains(&cure),
                "seed {seed}: {cure} is advised again"
            );
            to = cure
                .apply_to_field(&to)
                .unwrap_or_else(|error| panic!("seed {seed}: {cure}: {error}"));
            tried.push(cure);
        }
    });
}

#[test]
fn an_evolved_table_keeps_its_rows_and_needs_no_further_change() {
    for_each_seed(|random, seed| {
        let (table, incoming) = random.relatives();
        let needed = changes(&schema(&table), &schema(&incoming)).unwrap();
        let evolved = needed
            .iter()
            .try_fold(schema(&table), |schema, change| change.apply(&schema));
        let evolved = evolved.unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        assert_eq!(
            changes(&evolved, &schema(&incoming)).unwrap(),
            [],
            "seed {seed}"
        );
        check_schema(&schema(&incoming), &evolved).unwrap();

        let (values, array) = rows(random, &table);
        if let Some(error) = agree(&values, &array, evolved.field(0), seed) {
            assert!(
                error.cause().contains("Timestamp(ns"),
                "seed {seed}: {error}"
            );
        }
        let (values, array) = rows(random, &incoming);
        if let Some(error) = agree(&values, &array, evolved.field(0), seed) {
            assert_eq!(
                (error.kind(), error.cure()),
                (ErrorKind::Value, None),
                "seed {seed}"
            );
        }
    });
}

#[test]
fn a_united_field_holds_the_rows_of_both() {
    for_each_seed(|random, seed| {
        let (a, b) = random.relatives();
        let united = unite(&schema(&a), &schema(&b)).unwrap();
        for side in [a, b] {
            let (values, array) = rows(random, &side);
            if let Some(error) = agree(&values, &array, united.field(0), seed) {
                assert!(
                    error.cause().contains("Timestamp(ns"),
                    "seed {seed}: {error}"
                );
            }
        }
    });
}

#[test]
fn a_widening_keeps_every_value_unless_it_can_overflow() {
    for_each_seed(|random, seed| {
        let (from, to) = random.relatives();
        let (values, array) = rows(random, &from);
        let (from, to) = (from.data_type(), to.data_type());
        match widen(&array, to) {
            Ok(wide) => assert!(widens(from, to) && read(&wide) == values, "seed {seed}"),
            Err(_) => assert!(
                !widens(from, to) || widening_can_overflow(from, to),
                "seed {seed}"
            ),
        }
    });
}

#[test]
fn no_numeric_widening_loses_an_edge() {
    for (from, to) in NUMBERS
        .iter()
        .flat_map(|from| NUMBERS.iter().map(move |to| (from, to)))
    {
        let loses = edge_numbers()
            .iter()
            .any(|n| holds(from, n) && !holds(to, n));
        assert!(!(widens(from, to) && loses), "{from} to {to}");
        if from.is_integer() && to.is_integer() && from.primitive_width() < Some(8) {
            assert_eq!(widens(from, to), !loses, "{from} to {to}");
        }
    }
}

#[test]
fn a_field_of_a_null_struct_is_null() {
    for_each_seed(|random, seed| {
        let (field, _) = random.relatives();
        let DataType::Struct(fields) = field.data_type() else {
            return;
        };
        let (values, array) = rows(random, &field);
        for (at, child) in fields.iter().enumerate() {
            let of_row = |row: &Value| match row {
                Value::Struct(values) => values.get(child.name()).cloned().unwrap_or(Value::Null),
                _ => Value::Null,
            };
            let found = struct_field(array.as_struct(), at).unwrap();
            assert_eq!(found.data_type(), child.data_type(), "seed {seed}");
            assert_eq!(
                read(&found),
                values.iter().map(of_row).collect::<Vec<_>>(),
                "seed {seed}"
            );
        }
    });
}

#[test]
fn arrows_text_for_a_type_parses_back() {
    for_each_seed(|random, seed| {
        let (field, _) = random.relatives();
        let text = sql_type(field.data_type());
        let Some(quoted) = text
            .strip_prefix('\'')
            .and_then(|text| text.strip_suffix('\''))
        else {
            return;
        };
        let parsed: DataType = quoted.replace("''", "'").parse().expect(&text);
        assert!(
            widens(field.data_type(), &parsed) && widens(&parsed, field.data_type()),
            "seed {seed}: {text}"
        );
        assert_eq!(
            item(plain(&parsed)).map(Field::name),
            item(plain(field.data_type())).map(Field::name)
        );
    });
}
