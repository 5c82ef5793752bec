//! The functions agree with GEOS, whose answers `geos_answers.py` recorded.

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type};
use serde_json::Value;

use crate::session::{evaluate, literal, plan, session, table, wkb};

const PREDICATES: &str =
    "intersects disjoint contains within covers coveredby touches crosses overlaps equals";

/// `RODENT_GEOS_ANSWERS` names a larger file to check against.
fn answers() -> Vec<Value> {
    let other =
        std::env::var("RODENT_GEOS_ANSWERS").map(|path| std::fs::read_to_string(path).unwrap());
    let lines = other
        .as_deref()
        .unwrap_or(include_str!("geos_answers.jsonl"))
        .lines();
    lines
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

fn as_geos_wrote(shape: &Value) -> Option<Vec<u8>> {
    let pairs = shape["wkb"].as_str().unwrap().as_bytes().chunks(2);
    Some(
        pairs
            .map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap())
            .collect(),
    )
}

/// The shapes as GEOS wrote them, and as read from their text.
fn tables(shapes: &[Value]) -> [RecordBatch; 2] {
    let from_text = |shape: &Value| wkb(shape["wkt"].as_str().unwrap());
    [as_geos_wrote, from_text].map(|read| table(&shapes.iter().map(read).collect::<Vec<_>>()))
}

fn numbers(array: &ArrayRef) -> Vec<Option<f64>> {
    cast(array, &DataType::Float64)
        .unwrap()
        .as_primitive::<Float64Type>()
        .iter()
        .collect()
}

fn is_close(ours: Option<f64>, theirs: &Value) -> bool {
    match ours.zip(theirs.as_f64()) {
        Some((ours, theirs)) => (ours - theirs).abs() < 1e-9,
        None => ours.is_none() && theirs.is_null(),
    }
}

#[test]
fn predicates_and_distances_of_every_pair() {
    let (session, shapes) = (session(), answers());
    let mut differences = Vec::new();
    for rows in tables(&shapes) {
        for first in &shapes {
            let constant = literal(&as_geos_wrote(first).unwrap());
            let mut check =
                |name: &str, rest: &str, is_right: &dyn Fn(usize, Option<f64>) -> bool| {
                    let call = plan(
                        &session,
                        &format!("st_{name}({constant}, g{rest})"),
                        &rows.schema(),
                    );
                    for (at, second) in shapes.iter().enumerate() {
                        let ours =
                            evaluate(&call, &rows.slice(at, 1)).map(|answer| numbers(&answer)[0]);
                        if !ours.as_ref().is_ok_and(|&ours| is_right(at, ours)) {
                            differences.push(format!(
                                "{name}({}, {}) gave {ours:?}",
                                first["wkt"], second["wkt"]
                            ));
                        }
                    }
                };
            for name in PREDICATES.split(' ') {
                let bits = first[name].as_str().unwrap().as_bytes();
                check(name, "", &|at, ours| {
                    bits[at] == b'?' || ours == Some(f64::from(bits[at] - b'0'))
                });
            }
            let distances = &first["distance"];
            check("distance", "", &|at, ours| is_close(ours, &distances[at]));
            let is_near = |at: usize| {
                distances[at]
                    .as_f64()
                    .is_some_and(|distance| distance <= 1.0)
            };
            check("dwithin", ", 1", &|at, ours| {
                ours == Some(f64::from(is_near(at)))
            });
        }
    }
    differences.sort();
    differences.dedup();
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}

#[test]
fn measures_of_every_shape() {
    let (session, shapes) = (session(), answers());
    let measures = [
        ("st_area(g)", "/area"),
        ("st_length(g) + st_perimeter(g)", "/length"),
        ("st_x(st_centroid(g))", "/centroid/0"),
        ("st_y(st_centroid(g))", "/centroid/1"),
    ];
    for rows in tables(&shapes) {
        for (sql, member) in measures {
            let ours = numbers(&evaluate(&plan(&session, sql, &rows.schema()), &rows).unwrap());
            for (ours, shape) in ours.into_iter().zip(&shapes) {
                let theirs = shape.pointer(member).unwrap_or(&Value::Null);
                assert!(
                    is_close(ours, theirs),
                    "{sql} of {} gave {ours:?}",
                    shape["wkt"]
                );
            }
        }
    }
}
