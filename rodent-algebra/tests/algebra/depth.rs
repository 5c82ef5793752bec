//! Layouts of any depth get an answer or an error, on the stack that an ordinary thread has.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int32Array, RecordBatch, StructArray};
use rodent_algebra::{EvalOptions, Layout, Result};

/// What Rust and Tokio give a new thread.
const STACK_BYTES: usize = 2 << 20;

/// Each shape is a layout in which `@` is replaced by `before` × n, `inner`, and `after` × n.
const SHAPES: &[[&str; 4]] = &[
    ["@", "rows(", "T", ")"],
    ["@", "[", "T", "]"],
    ["@", "mirror(", "T", ")"],
    ["@", "groupby[n](", "T", ")"],
    ["@", "(rows(", "T", "))"],
    ["@", r"[r | \r <- ", "T", "]"],
    ["@", "transpose(", "[[1]]", ")"],
    [r"[r | \r <- T@]", "", "", ", limit 5"],
    [r"[r | \r <- T@]", "", "", ", r.n > 0"],
    [r"[1 | @ <- T]", "[", r"\r", "]"],
    ["orderby[@](T)", "abs(", "n", ")"],
    ["orderby[@](T)", "- ", "n", ""],
    ["orderby[@](T)", "", "n", " + 1"],
    ["orderby[@](T)", "", "n", "::INT"],
    ["orderby[@](T)", "", "n", " IS NULL"],
    ["orderby[@](T)", "CASE WHEN n > 0 THEN ", "n", " END"],
    ["orderby[@ IS NULL](T)", "[", "n", "]"],
    ["orderby[@ IS NULL](T)", "", "s", ".s"],
    ["orderby[@ IS NULL](T)", "", "s", "['s']"],
    ["orderby[@ IS NULL](T)", "", "(s)", ".s"],
    ["compress[zstd][@](T)", "", "s", ".s"],
];

fn table() -> RecordBatch {
    let n = Arc::new(Int32Array::from(vec![1])) as ArrayRef;
    let wrap = |inner, _| Arc::new(StructArray::try_from(vec![("s", inner)]).unwrap()) as ArrayRef;
    let s = (0..32).fold(n.clone(), wrap);
    RecordBatch::try_from_iter([("n", n), ("s", s)]).unwrap()
}

/// Does everything that can be done with a layout, and returns the error if it does not plan.
fn exercise(text: &str, table: &RecordBatch) -> Result<()> {
    let layout = Layout::parse(text)?;
    assert_eq!(Layout::parse(&layout.to_string())?, layout);
    assert!(!layout.tree().is_empty());
    let (schema, options) = (table.schema_ref(), EvalOptions::default());
    _ = layout.evaluate(table, &Default::default(), &options);
    _ = layout.stored_order(table, &Default::default(), &options);
    _ = layout.rename_column("n", "m");
    _ = layout.drop_column("n", schema, &Default::default());
    _ = layout.drop_field(&["s", "s"], schema, &Default::default());
    let plan = layout.plan(schema, &Default::default())?;
    assert_eq!(plan.clone(), plan);
    Ok(())
}

fn on_an_ordinary_stack(test: impl FnOnce() + Send + 'static) {
    let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
    thread.spawn(test).unwrap().join().unwrap();
}

#[test]
fn every_way_to_nest_stops_at_a_limit() {
    on_an_ordinary_stack(|| {
        let table = table();
        for [layout, before, inner, after] in SHAPES {
            let text = |n| layout.replace('@', &[before.repeat(n), after.repeat(n)].join(inner));
            Layout::parse(&text(1)).unwrap();
            // These lie just inside the limits on brackets, on expressions and on depth.
            for n in [14, 29, 31, 62, 124, 510] {
                _ = exercise(&text(n), &table);
            }
            let filling_the_text = 60_000 / (before.len() + after.len());
            for n in [600, filling_the_text, 1_000_000] {
                assert!(exercise(&text(n), &table).is_err(), "{}", text(2));
            }
        }
    });
}

#[test]
fn a_layout_near_several_limits_at_once_is_answered() {
    on_an_ordinary_stack(|| {
        let sum = format!("n{}", " + 1".repeat(60));
        let core = format!("orderby[a{}](append[{sum} AS a](T))", " + 1".repeat(60));
        let text = format!("{}{core}{}", "rows(".repeat(60), ")".repeat(60));
        exercise(&text, &table()).unwrap();

        // Each comprehension is shallow as text, and becomes one transform per clause.
        let conditions = ", r.n > 0".repeat(100);
        let keys = ", orderby r.n".repeat(100);
        let text = format!(r"[r | \r <- [r | \r <- T{conditions}]{keys}]");
        exercise(&text, &table()).unwrap();
    });
}
