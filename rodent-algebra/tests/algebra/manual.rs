//! Runs the examples in the algebra's reference.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int32Array, RecordBatch, StringArray, StructArray};
use rodent_algebra::{EvalOptions, Layout, limits};

const MANUAL: &str = include_str!("../../../docs/algebra.md");

/// The tables of the page's "Reading the examples".
fn tables() -> (RecordBatch, RecordBatch) {
    let integers = |values: &[i32]| Arc::new(Int32Array::from(values.to_vec())) as ArrayRef;
    let strings = |values: &[&str]| Arc::new(StringArray::from(values.to_vec())) as ArrayRef;
    let table = [
        ("cab", strings(&["b", "a", "b", "a"])),
        ("t", integers(&[40, 30, 10, 20])),
        ("x", integers(&[1, 0, 0, 1])),
        ("y", integers(&[0, 5, 0, 5])),
    ];
    let cabs = [("cab", strings(&["a"])), ("make", strings(&["Kia"]))];
    (
        RecordBatch::try_from_iter(table).unwrap(),
        RecordBatch::try_from_iter(cabs).unwrap(),
    )
}

/// The table of the page's "Fields of structs".
fn orders() -> RecordBatch {
    let city: ArrayRef = Arc::new(StringArray::from(vec!["Rome", "", "Oslo"]));
    let kg: ArrayRef = Arc::new(Int32Array::from(vec![5, 0, 20]));
    let (fields, arrays, _) = StructArray::try_from(vec![("city", city), ("kg", kg)])
        .unwrap()
        .into_parts();
    let ship = StructArray::new(fields, arrays, Some(vec![true, false, true].into()));
    let id: ArrayRef = Arc::new(Int32Array::from(vec![1, 2, 3]));
    RecordBatch::try_from_iter([("id", id), ("ship", Arc::new(ship))]).unwrap()
}

/// In a `layout` block, each paragraph is a layout and then `=> value`, `== layout` or `!! error`.
#[test]
fn examples_do_what_the_page_says() {
    let (table, cabs) = tables();
    assert!(run_examples("```layout\n", table, cabs.clone()) > 30);
    assert!(run_examples("```layout orders\n", orders(), cabs) > 3);
}

/// Runs the examples in the blocks that open with `fence`, and returns how many there were.
fn run_examples(fence: &str, table: RecordBatch, cabs: RecordBatch) -> usize {
    let schemas = [("cabs".to_string(), cabs.schema())].into();
    let others = [("cabs".to_string(), cabs)].into();
    let plan = |text: &str| Layout::parse(text)?.plan(table.schema_ref(), &schemas);
    let blocks = MANUAL
        .split(fence)
        .skip(1)
        .map(|rest| rest.split_once("\n```").unwrap().0);
    let examples: Vec<_> = blocks.flat_map(|block| block.split("\n\n")).collect();
    for example in &examples {
        if let Some((text, expected)) = example.split_once("\n=> ") {
            let value =
                Layout::parse(text)
                    .unwrap()
                    .evaluate(&table, &others, EvalOptions::default());
            assert_eq!(value.unwrap().to_string(), expected, "{text}");
        } else if let Some((text, other)) = example.split_once("\n== ") {
            assert_eq!(plan(text).unwrap(), plan(other).unwrap(), "{text}");
        } else {
            let (text, expected) = example.split_once("\n!! ").expect(example);
            assert!(
                plan(text).unwrap_err().to_string().starts_with(expected),
                "{}",
                plan(text).unwrap_err()
            );
        }
    }
    examples.len()
}

#[test]
fn the_stated_limits_are_the_real_ones() {
    for (name, value) in [
        ("TEXT_BYTES", limits::TEXT_BYTES),
        ("EXPANDED_BYTES", limits::EXPANDED_BYTES),
        ("OPEN_BRACKETS", limits::OPEN_BRACKETS),
        ("DEPTH", limits::DEPTH),
        ("EXPRESSION_DEPTH", limits::EXPRESSION_DEPTH),
        ("EXPRESSION_OPERATORS", limits::EXPRESSION_OPERATORS),
        ("EXPRESSION_TERMS", limits::EXPRESSION_TERMS),
        ("COMPUTED_COLUMNS", limits::COMPUTED_COLUMNS),
        ("PARTS", limits::PARTS),
        ("COLUMN_USES", limits::COLUMN_USES),
        ("PARTITIONS", limits::PARTITIONS),
        ("MIRRORS", limits::MIRRORS),
        ("DIMENSIONS", limits::DIMENSIONS),
        ("AXIS_VALUES", limits::AXIS_VALUES),
        ("EVALUATION_STEPS", limits::EVALUATION_STEPS),
        ("VARIABLES", limits::VARIABLES),
    ] {
        assert!(
            MANUAL
                .replace(',', "")
                .contains(&format!("| {value} | `{name}` |")),
            "{name}"
        );
    }
}
