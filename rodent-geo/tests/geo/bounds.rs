//! Every row's value lies within the bounds of its zone, and the bounds rule out what they should.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{SortOptions, concat, sort};
use datafusion::common::ScalarValue;
use datafusion::prelude::SessionContext;
use rand::Rng;
use rand::seq::IndexedRandom;
use rodent_bounds::{BoundedExpr, Bounds};
use rodent_geo::{BOX_FUNCTIONS, box_filter, function_bounds};

use crate::random::{Shapes, seeds};
use crate::session::{evaluate, literal, plan, session, table, wkb};

const ZONE_ROWS: usize = 4;

/// The bounds that a table would store.
fn zones_of(values: &ArrayRef) -> Bounds {
    let zones: Vec<_> = (0..values.len() / ZONE_ROWS)
        .map(|at| values.slice(at * ZONE_ROWS, ZONE_ROWS))
        .collect();
    let ends = |descending| {
        let first = |zone| {
            sort(zone, Some(SortOptions::new(descending, false)))
                .unwrap()
                .slice(0, 1)
        };
        let ends: Vec<_> = zones.iter().map(|zone| first(zone.as_ref())).collect();
        concat(&ends.iter().map(AsRef::as_ref).collect::<Vec<_>>()).unwrap()
    };
    let with_nulls = |test: fn(usize) -> bool| -> BooleanBuffer {
        zones.iter().map(|zone| test(zone.null_count())).collect()
    };
    Bounds::new(
        Some((ends(false), ends(true))),
        with_nulls(|nulls| nulls > 0),
        with_nulls(|nulls| nulls < ZONE_ROWS),
    )
}

/// The bounds of `sql`, where the box of `g` is stored if there is such a column.
fn bounds(session: &SessionContext, sql: &str, rows: &RecordBatch) -> Option<Bounds> {
    let (schema, width) = (rows.schema(), rows.num_columns());
    let sides = BOX_FUNCTIONS
        .iter()
        .filter(|_| schema.index_of("g").is_ok());
    let stored: Vec<_> = sides
        .map(|side| plan(session, &format!("{side}(g)"), &schema))
        .collect();
    let known = |expr: &_| Some(width + stored.iter().position(|side| side == expr)?);
    let bounded = BoundedExpr::with_functions(
        &plan(session, sql, &schema),
        &schema,
        &known,
        &[function_bounds()],
    )?;
    Some(bounded.evaluate(rows.num_rows() / ZONE_ROWS, &|number| {
        match number.checked_sub(width) {
            Some(side) => Some(zones_of(&evaluate(&stored[side], rows).unwrap())),
            None => Some(rows.column(number))
                .filter(|it| it.data_type().is_numeric())
                .map(zones_of),
        }
    }))
}

fn check_sound(session: &SessionContext, sql: &str, rows: &RecordBatch, seed: u64) {
    let bounds = bounds(session, sql, rows).expect(sql);
    let expr = plan(session, sql, &rows.schema());
    let implied = box_filter(&expr, &rows.schema());
    let at = |array: &ArrayRef, at| ScalarValue::try_from_array(array, at).unwrap();
    for number in 0..rows.num_rows() {
        let (row, zone) = (rows.slice(number, 1), number / ZONE_ROWS);
        let Ok(value) = evaluate(&expr, &row).map(|value| at(&value, 0)) else {
            continue;
        };
        let case = format!("seed {seed}, row {number}: {sql} gave {value}");
        if value.is_null() {
            assert!(bounds.may_be_null().value(zone), "{case}");
            continue;
        }
        assert!(bounds.may_have_value().value(zone), "{case}");
        let end =
            |ends: Option<&ArrayRef>| ends.map(|ends| at(ends, zone)).filter(|end| !end.is_null());
        assert!(end(bounds.min()).is_none_or(|min| min <= value), "{case}");
        assert!(end(bounds.max()).is_none_or(|max| value <= max), "{case}");
        for comparison in implied.iter().filter(|_| value == ScalarValue::from(true)) {
            assert_eq!(
                evaluate(comparison, &row)
                    .unwrap()
                    .as_boolean()
                    .true_count(),
                1,
                "{case}"
            );
        }
    }
}

fn points(coords: &[(Option<f64>, Option<f64>)]) -> RecordBatch {
    let (xs, ys): (Vec<_>, Vec<_>) = coords.iter().copied().unzip();
    let column = |values| Arc::new(Float64Array::from(values)) as ArrayRef;
    RecordBatch::try_from_iter_with_nullable([("x", column(xs), true), ("y", column(ys), true)])
        .unwrap()
}

#[test]
fn every_row_is_within_the_bounds_of_its_zone() {
    // Around zero, at the date line, near each pole, and where a `f32` is coarser than the lattice.
    let places = [
        ((0.0, 0.0), 1.0),
        ((180.0, 10.0), 0.1),
        ((20.0, 60.0), 1.0),
        ((-170.0, -87.0), 0.1),
        ((5e6, 4e6), 0.01),
    ];
    let session = session();
    for seed in seeds(30) {
        let mut shapes = Shapes::new(seed);
        let (centre, step) = places[seed as usize % places.len()];
        (shapes.centre, shapes.step) = (centre, step);
        let constant = literal(&shapes.geometry(14, 0.05).or(wkb("POINT EMPTY")).unwrap());
        let (mut geometries, mut coords) = (Vec::new(), Vec::new());
        for _ in 0..12 {
            shapes.centre = centre;
            shapes.centre = shapes.coord(20);
            if shapes.centre.0 > 180.0 && shapes.centre.0 < 190.0 {
                shapes.centre.0 -= 360.0;
            }
            let odd = *[0.0, 0.0, 0.3, 1.0].choose(&mut shapes.rng).unwrap();
            for _ in 0..ZONE_ROWS {
                geometries.push(shapes.geometry(2, odd));
                let (x, y) = shapes.coord(2);
                let is_odd = shapes.rng.random_bool(odd);
                let x = if is_odd { shapes.odd_number() } else { x };
                coords.push((Some(x), Some(y).filter(|_| !is_odd || shapes.rng.random())));
            }
        }
        let near = 3.0 * step;
        for (rows, g) in [
            (table(&geometries), "g"),
            (points(&coords), "st_point(x, y)"),
        ] {
            let names = "intersects disjoint contains within covers coveredby touches equals distance distancesphere";
            let mut queries: Vec<_> = names
                .split(' ')
                .map(|name| format!("st_{name}({g}, {constant})"))
                .collect();
            queries.extend([
                format!("st_contains({constant}, {g})"),
                format!("st_coveredby({constant}, {g})"),
                format!("st_dwithin({g}, {constant}, {near})"),
                format!("st_distance({constant}, {g}) <= {near:?}"),
                format!("rodent_boxes_meet({g}, {constant})"),
                format!("st_y({g})"),
                format!("st_xmax({g})"),
            ]);
            queries
                .iter()
                .for_each(|sql| check_sound(&session, sql, &rows, seed));
        }
    }
}

/// Zones around each of some points: as geometries, and as coordinates.
fn around(centres: &[(f64, f64)]) -> [(RecordBatch, &'static str); 2] {
    let corners = |&(x, y): &(f64, f64)| [(x, y), (x + 0.5, y), (x, y + 0.5), (x + 0.5, y + 0.5)];
    let coords = || centres.iter().flat_map(corners);
    let geometries: Vec<_> = coords()
        .map(|(x, y)| wkb(&format!("POINT({x} {y})")))
        .collect();
    let coords: Vec<_> = coords().map(|(x, y)| (Some(x), Some(y))).collect();
    [
        (table(&geometries), "g"),
        (points(&coords), "st_point(x, y)"),
    ]
}

#[test]
fn zones_outside_a_polygon_are_skipped_and_those_inside_need_no_test() {
    let (session, triangle) = (
        session(),
        "st_geomfromtext('POLYGON((0 0, 10 0, 0 10, 0 0))')",
    );
    // Inside; across an edge; outside, but in its envelope; and far away.
    for (rows, g) in around(&[(1.0, 1.0), (4.7, 4.7), (8.0, 8.0), (50.0, 0.0)]) {
        for sql in [
            format!("st_intersects({g}, {triangle})"),
            format!("st_contains({triangle}, {g})"),
            format!("st_dwithin({g}, {triangle}, 1)"),
        ] {
            let bounds = bounds(&session, &sql, &rows).unwrap();
            assert_eq!(
                bounds.may_be_true(),
                vec![true, true, false, false].into(),
                "{sql}"
            );
            assert_eq!(
                bounds.is_all_true(),
                vec![true, false, false, false].into(),
                "{sql}"
            );
        }
    }
}

#[test]
fn distances_on_the_sphere_reach_across_the_date_line_and_the_pole() {
    let session = session();
    for (rows, g) in around(&[(-180.0, 0.0), (170.0, 0.0), (-90.0, 89.5), (90.0, 80.0)]) {
        for (point, near) in [("179.9, 0", 0), ("90, 89.9", 2)] {
            let sql = format!("st_distancesphere({g}, st_point({point})) < 50000");
            let possible = bounds(&session, &sql, &rows).unwrap().may_be_true();
            assert_eq!(possible.set_indices().collect::<Vec<_>>(), [near], "{sql}");
        }
    }
}

#[test]
fn a_window_implies_comparisons_of_the_box() {
    let (session, schema) = (session(), table(&[]).schema());
    let implied = |sql| {
        let comparisons = box_filter(&plan(&session, sql, &schema), &schema);
        comparisons
            .iter()
            .map(ToString::to_string)
            .collect::<Vec<_>>()
            .join(", ")
    };
    assert_eq!(
        implied("st_intersects(st_makeenvelope(1, 2, 3, 4), g)"),
        "rodent_xmin(g@1) <= 3, rodent_ymin(g@1) <= 4, rodent_xmax(g@1) >= 1, rodent_ymax(g@1) >= 2"
    );
    assert_eq!(implied("st_disjoint(st_makeenvelope(1, 2, 3, 4), g)"), "");
}
