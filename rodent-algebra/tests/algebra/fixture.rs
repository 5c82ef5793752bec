//! The tables that the tests use, and a one-line notation for plans.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, Float64Array, Int32Array, Int64Array, RecordBatch, StringArray, StringViewArray,
    TimestampSecondArray,
};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use rodent_algebra::*;

pub fn schema(fields: &[(&str, DataType)]) -> Schema {
    Schema::new(
        fields
            .iter()
            .map(|(name, data_type)| Field::new(*name, data_type.clone(), true))
            .collect::<Vec<_>>(),
    )
}

pub fn traces() -> Schema {
    use DataType::*;
    schema(&[
        ("t", Timestamp(TimeUnit::Second, None)),
        ("lat", Float64),
        ("lon", Float64),
        ("ID", Utf8),
        ("n", Int64),
    ])
}

pub fn others() -> HashMap<String, SchemaRef> {
    use DataType::*;
    let cabs = Arc::new(schema(&[("id", Utf8View), ("make", Utf8), ("n", Int32)]));
    HashMap::from([("cabs".into(), cabs.clone()), ("fleet.cabs".into(), cabs)])
}

/// Six rows of [`traces`].
pub fn trace_rows() -> RecordBatch {
    let columns: Vec<ArrayRef> = vec![
        Arc::new(TimestampSecondArray::from(vec![5, 3, 1, 6, 2, 4])),
        Arc::new(Float64Array::from(vec![3.0, 0.5, 0.0, 1.0, 2.5, 1.5])),
        Arc::new(Float64Array::from(vec![0.0, 3.0, 0.0, 1.0, 3.5, 0.5])),
        Arc::new(StringArray::from(vec!["b", "a", "a", "b", "c", "a"])),
        Arc::new(Int64Array::from(vec![
            Some(2),
            Some(-1),
            None,
            Some(0),
            Some(7),
            Some(2),
        ])),
    ];
    RecordBatch::try_new(Arc::new(traces()), columns).unwrap()
}

pub fn other_rows() -> HashMap<String, RecordBatch> {
    let columns: Vec<ArrayRef> = vec![
        Arc::new(StringViewArray::from(vec![
            Some("b"),
            None,
            Some("a"),
            None,
        ])),
        Arc::new(StringArray::from(vec!["Ford", "Audi", "Kia", "Audi"])),
        Arc::new(Int32Array::from(vec![2, 4, 5, 4])),
    ];
    let rows = |(name, schema)| (name, RecordBatch::try_new(schema, columns.clone()).unwrap());
    others().into_iter().map(rows).collect()
}

pub fn evaluate_on(text: &str, table: &RecordBatch) -> Result<Value> {
    Layout::parse(text)?.evaluate(table, &other_rows(), EvalOptions::default())
}

/// Checks lines that are each a layout, `=>`, and its value.
pub fn check_values(table: &RecordBatch, cases: &str) {
    for case in cases.lines().map(str::trim).filter(|case| !case.is_empty()) {
        let (layout, expected) = case.split_once(" => ").unwrap();
        let value = evaluate_on(layout, table).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(value.to_string(), expected, "{layout}");
    }
}

pub fn plan_on(text: &str, schema: &Schema) -> Result<Plan> {
    Layout::parse(text)?.plan(schema, &others())
}

pub fn plan(text: &str) -> Plan {
    plan_on(text, &traces()).unwrap_or_else(|error| panic!("{error}"))
}

/// The outermost level of a layout over columns `c0`, `c1`, ... of these types.
pub fn level(text: &str, types: &[DataType]) -> Level {
    let fields: Vec<_> = types
        .iter()
        .enumerate()
        .map(|(at, it)| Field::new(format!("c{at}"), it.clone(), true))
        .collect();
    let plan = plan_on(text, &Schema::new(fields)).unwrap_or_else(|error| panic!("{error}"));
    plan.mirrors()[0].partitions()[0].parts()[0]
        .order()
        .levels()[0]
        .clone()
}

fn join<T>(items: &[T], separator: &str, show: impl Fn(&T) -> String) -> String {
    items.iter().map(show).collect::<Vec<_>>().join(separator)
}

/// Mirrors are parted by `||`, partitions by `|`, and parts by `+`.
pub fn describe(plan: &Plan) -> String {
    join(plan.mirrors(), " || ", |mirror| {
        join(mirror.partitions(), " | ", |partition| {
            let when = join(partition.when(), "", |(selector, passes)| {
                format!("{}s{selector} ", if *passes { "" } else { "!" })
            });
            when + &join(partition.parts(), " + ", |part| {
                order(plan, part.order()) + &join(part.groups(), " ", |it| group(plan, it))
            })
        })
    })
}

fn order(plan: &Plan, order: &Order) -> String {
    let name = |column: &usize| plan.columns()[*column].name().to_string();
    let levels = join(order.levels(), "", |level| {
        let kind = match level {
            Level::Group(_) => "group".into(),
            Level::Partition(_) => "partition".into(),
            Level::Grid(grid) => format!(
                "grid/{:?}{}",
                grid.curve(),
                join(grid.strides().unwrap_or(&[]), "", |it| format!(
                    "/{}",
                    it.size()
                ))
            ),
            Level::Array(array) => format!(
                "array/{:?}{}",
                array.curve(),
                join(array.tile().unwrap_or(&[]), "", |it| format!("/{it}"))
            ),
            other => panic!("{other:?}"),
        };
        format!("{kind}[{}] ", join(level.columns(), ",", name))
    });
    let key = |key: &SortKey| {
        let direction = if key.descending() { "desc" } else { "asc" };
        format!(
            "{direction}{}[{}] ",
            if key.nulls_first() { "/nulls" } else { "" },
            name(&key.column())
        )
    };
    levels + &join(order.sort(), "", key)
}

fn group(plan: &Plan, group: &Group) -> String {
    let orientation = match group.orientation() {
        Orientation::Rows => "rows".into(),
        Orientation::Columns => "cols".into(),
        Orientation::Pax(rows) => format!(
            "pax{}",
            rows.map(|rows| rows.to_string()).unwrap_or_default()
        ),
        other => panic!("{other:?}"),
    };
    let columns = join(group.columns(), ",", |stored| {
        let codec = match stored.codec() {
            Codec::Auto => String::new(),
            Codec::Plain => "!".into(),
            Codec::Named(name) => format!(":{name}"),
            other => panic!("{other:?}"),
        };
        let (delta, folded) = (
            if stored.delta() { "Δ" } else { "" },
            if stored.folded() { "^" } else { "" },
        );
        format!(
            "{folded}{delta}{}{codec}",
            plan.columns()[stored.column()].name()
        )
    });
    format!("{orientation}({columns})")
}
