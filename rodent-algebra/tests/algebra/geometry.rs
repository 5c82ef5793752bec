//! A geometry column as a dimension of a grid or an R-tree.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BinaryArray, Int32Array, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema};
use rodent_algebra::{EvalOptions, Layout, Level, Plan};

use crate::fixture::plan_on;

fn places() -> Schema {
    let geoarrow = [("ARROW:extension:name".into(), "geoarrow.wkb".into())];
    Schema::new(vec![
        Field::new("g", DataType::Binary, true).with_metadata(geoarrow.into()),
        Field::new("t", DataType::Int32, true),
    ])
}

fn plan(text: &str) -> Plan {
    plan_on(text, &places()).unwrap_or_else(|error| panic!("{error}"))
}

fn names(plan: &Plan, columns: impl IntoIterator<Item = usize>) -> String {
    let names = columns
        .into_iter()
        .map(|at| plan.columns()[at].name().replace("rodent_", ""));
    names.collect::<Vec<_>>().join(" ")
}

fn levels(plan: &Plan, levels: &[Level]) -> Vec<String> {
    levels
        .iter()
        .map(|level| names(plan, level.columns().to_vec()))
        .collect()
}

#[test]
fn a_grid_is_over_the_box_within_each_size_class() {
    let plan = plan("mirror(T, hilbert(grid[t, g][10, 0.5](project[t](T))))");
    let part = &plan.mirrors()[1].partitions()[0].parts()[0];
    assert_eq!(
        levels(&plan, part.order().levels()),
        ["size_class(g)", "t xmin(g) ymin(g)"]
    );
    let [Level::Partition(_), Level::Grid(grid)] = part.order().levels() else {
        panic!("{part:?}");
    };
    let strides: Vec<_> = grid.strides().unwrap().iter().map(|it| it.size()).collect();
    assert_eq!(strides, [10.0, 0.5, 0.5]);
    let stored = part
        .groups()
        .iter()
        .flat_map(|it| it.columns())
        .map(|it| it.column());
    assert_eq!(
        names(&plan, stored),
        "t xmin(g) ymin(g) xmax(g) ymax(g) size_class(g)"
    );
}

#[test]
fn an_rtree_holds_the_whole_box() {
    let plan = plan("rtree[g](T)");
    let index = &plan.indexes()[0];
    assert_eq!(
        names(&plan, index.columns().to_vec()),
        "xmin(g) ymin(g) xmax(g) ymax(g) size_class(g)"
    );
    assert_eq!(
        levels(&plan, index.order().levels()),
        ["size_class(g)", "xmin(g) ymin(g)"]
    );
}

#[test]
fn mistakes_are_refused() {
    let error = |text| plan_on(text, &places()).unwrap_err().to_string();
    assert!(error("grid[g, rodent_xmin(g)](T)").contains("a side of its box"));
    assert!(error("grid[g][INTERVAL '1 hour'](T)").contains("needs dates or times"));
    assert!(error("grid[g][1, 1](T)").contains("one stride for each"));
    assert!(error("grid[](T)").contains("grid"));
}

#[test]
fn the_layout_follows_a_rename_and_a_drop() {
    let layout = Layout::parse("rtree[g](hilbert(grid[g, t][1, 5](T)))").unwrap();
    let renamed = layout.rename_column_of(&places(), "g", "shape");
    assert_eq!(
        renamed.to_string(),
        "rtree[shape](hilbert(grid[shape, t][1, 5](T)))"
    );
    let without = |name| {
        layout
            .drop_column(name, &places(), &HashMap::new())
            .to_string()
    };
    assert_eq!(without("g"), "hilbert(grid[t][5](T))");
    assert_eq!(without("t"), "rtree[g](hilbert(grid[g][1](T)))");
}

#[test]
fn the_evaluator_puts_large_shapes_after_small_ones() {
    // The functions are the engine's. Here a "geometry" is three bytes: x, y and a size class.
    let shapes =
        BinaryArray::from_iter_values([[0, 0, 1], [1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 0]]);
    let columns: Vec<ArrayRef> = vec![Arc::new(shapes), Arc::new(Int32Array::from(vec![0; 5]))];
    let table = RecordBatch::try_new(Arc::new(places()), columns).unwrap();
    let options = EvalOptions::default().with_functions(|name, arguments| {
        let at = ["rodent_x", "rodent_y", "rodent_size"]
            .iter()
            .position(|it| name.starts_with(it));
        let byte = arguments[0].as_binary::<i32>().value(0)[at.unwrap()];
        Ok(Arc::new(Int32Array::from(vec![i32::from(byte)])))
    });
    let layout = Layout::parse("hilbert(grid[g][1](T))").unwrap();
    let order = layout
        .stored_order(&table, &HashMap::new(), options)
        .unwrap();
    assert_eq!(order[0]["g"], [4, 2, 3, 1, 0]);
}
