//! The functions in SQL: their values, the arguments that they take, and their errors.

use std::sync::Arc;

use arrow::array::{ArrayRef, BinaryArray, RecordBatch};
use arrow::datatypes::DataType;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion::prelude::SessionContext;
use rodent_geo::{function_bounds, register};

use crate::random::{Shapes, seeds};
use crate::session::{error, evaluate, literal, plan, rows, session, table, wkb};

#[tokio::test]
async fn values() {
    let cases = "
        ST_AsText(ST_Point(1, 2.5)) => POINT(1 2.5)
        ST_AsText(ST_Point(1, NULL)) => NULL
        ST_AsText(ST_MakeEnvelope(0, 1, 2, 3)) => POLYGON((0 1,0 3,2 3,2 1,0 1))
        ST_AsText(ST_GeomFromText('point zm (1 2 3 4)')) => POINT ZM(1 2 3 4)
        ST_AsText(ST_GeomFromWKB(ST_AsBinary(ST_GeomFromText('POINT EMPTY')))) => POINT EMPTY
        ST_AsText(ST_Envelope(ST_GeomFromText('MULTIPOINT(1 5, 1 2)'))) => LINESTRING(1 2,1 5)
        ST_AsGeoJSON(ST_Point(1, 2)) => {\"type\":\"Point\",\"coordinates\":[1.0,2.0]}
        ST_GeometryType(ST_GeomFromText('MULTIPOLYGON EMPTY')) => ST_MultiPolygon
        ST_NPoints(ST_MakeEnvelope(0, 0, 1, 1)), ST_IsEmpty(ST_Point(0, 0)) => 5 false
        ST_Length(ST_MakeEnvelope(0, 0, 1, 1)), ST_Perimeter(ST_MakeEnvelope(0, 0, 1, 1)) => 0.0 4.0
        ST_XMin(ST_MakeEnvelope(0, 1, 2, 3)), ST_YMax(ST_MakeEnvelope(0, 1, 2, 3)) => 0.0 3.0
        ST_IsValid(ST_GeomFromText('POLYGON((0 0, 1 1, 1 0, 0 1, 0 0))')) => false
        ST_IsValid(ST_GeomFromText('POLYGON((0 0, 1 1, 1 0))')), ST_IsValid(ST_Point(0, 0)) => false true
        round(ST_Area(ST_Buffer(ST_Point(0, 0), 1)), 1) => 3.1
        ST_SRID(ST_Point(0, 0)), ST_SRID(ST_Centroid(ST_Point(0, 0, 3857))) => 0 3857
        ST_Intersects(NULL, ST_Point(0, 0)), ST_DWithin(ST_Point(0, 0), ST_Point(0, 0), NULL) => NULL NULL
        ST_DWithin(ST_Point(0, 0), ST_Point(3, 4), 5), ST_DWithin(ST_Point(0, 0), ST_Point(0, 0), -1) => true false
        ST_Intersects(ST_Point('NaN'::DOUBLE, 1), ST_MakeEnvelope(0, 0, 2, 2)) => false
        round(ST_DistanceSphere(ST_Point(179.5, 0), ST_Point(-179.5, 0))) => 111195.0
        round(ST_DistanceSphere(ST_Point(0, 89), ST_Point(180, 89))) => 222390.0
        round(ST_DistanceSphere(ST_Point(5, 1), ST_GeomFromText('LINESTRING(0 0, 10 0)'))) => 111195.0
        ST_X(arrow_cast(ST_Point(1, 2), 'BinaryView')), ST_Y(arrow_cast(ST_Point(1, 2), 'LargeBinary')) => 1.0 2.0
        ST_Intersects(ST_Point(1, 2, 4326), ST_Point(1, 2, 'OGC:CRS84')) => true
        ST_Intersects(ST_Point(1, 2, 3857), ST_Point(1, 2)) => true
        rodent_xmin(ST_Point(0.1, 0)), rodent_xmax(ST_Point(0.1, 0)) => 0.099999994 0.1
        rodent_xmin(ST_MakeEnvelope(8.1234, 0, 8.1256, 0)), rodent_xmax(ST_MakeEnvelope(8.1234, 0, 8.1256, 0)) => 8.123 8.126
        rodent_size_class(ST_Point(0, 0)), rodent_size_class(ST_MakeEnvelope(0, 0, 1, 5)) => 0 3";
    let session = session();
    for (sql, expected) in cases.lines().filter_map(|case| case.split_once(" => ")) {
        assert_eq!(
            rows(&session, &format!("SELECT {sql}")).await,
            [expected],
            "{sql}"
        );
    }
}

#[tokio::test]
async fn errors() {
    let cases = "
        ST_Distance(ST_Point(0, 0, 4326), ST_Point(0, 0, 3857)) => in EPSG:4326 with geometries in EPSG:3857
        id FROM t WHERE ST_Within(ST_SetSRID(g, 4326), ST_MakeEnvelope(0, 0, 1, 1, 3857)) => in EPSG:3857
        ST_Intersects(g, 'POINT(0 0)') FROM t => read it with ST_GeomFromText
        ST_Point(1) => st_point(number, number, [crs]) was given 1
        ST_SetSRID(g, id) FROM t => must be a constant
        ST_X(ST_MakeEnvelope(0, 0, 1, 1)) => this is a Polygon
        ST_GeomFromText('POINT(0 0) POINT(1 1)') => text after the geometry
        ST_GeomFromText(repeat('GEOMETRYCOLLECTION(', 100000)) => nested more than 32 deep
        ST_Area(X'0103000000ffffffff') => ends too soon";
    let session = session();
    session
        .register_batch("t", table(&[wkb("POINT(0 0)")]))
        .unwrap();
    for (sql, expected) in cases.lines().filter_map(|case| case.split_once(" => ")) {
        let message = error(&session, &format!("SELECT {sql}")).await;
        assert!(message.contains(expected), "{sql}: {message}");
    }
}

#[tokio::test]
async fn an_application_keeps_its_own_function() {
    let always = Arc::new(|_: &[ColumnarValue]| Ok(ColumnarValue::Scalar(true.into())));
    let types = vec![DataType::Binary; 2];
    let session = SessionContext::new();
    session.register_udf(create_udf(
        "st_intersects",
        types,
        DataType::Boolean,
        Volatility::Immutable,
        always,
    ));
    register(&mut session.state_ref().write());
    assert_eq!(
        rows(
            &session,
            "SELECT st_intersects(st_point(0, 0), st_point(1, 1))"
        )
        .await,
        ["true"]
    );
    let schema = table(&[]).schema();
    let call = plan(&session, "st_intersects(g, st_point(1, 1))", &schema);
    assert!(function_bounds().recognize(&call, &schema).is_none());
}

/// A constant is indexed after a few rows, and a value in a batch of one row never is.
#[test]
fn indexes_change_no_answer() {
    let session = session();
    for seed in seeds(26) {
        let mut shapes = Shapes::new(seed);
        let constant = wkb(&shapes.text(8)).unwrap();
        let geometry = |at| {
            shapes.centre = (0.0, 0.0);
            let (x, y) = shapes.coord(10);
            shapes.centre = (x, y);
            if at % 8 == 0 {
                shapes.geometry(2, 0.1)
            } else {
                wkb(&format!("POINT({} {y})", x * -0.5))
            }
        };
        let g = table(&(0..200).map(geometry).collect::<Vec<_>>())
            .column(1)
            .clone();
        let c: ArrayRef = Arc::new(BinaryArray::from_iter_values(vec![&constant; g.len()]));
        let rows = RecordBatch::try_from_iter([("g", g), ("c", c)]).unwrap();
        for sql in [
            "st_intersects(g, $)",
            "st_contains($, g)",
            "st_distance(g, $)",
            "st_dwithin($, g, 1)",
        ] {
            let [fresh, prepared] = ["c".to_owned(), literal(&constant)]
                .map(|other| plan(&session, &sql.replace('$', &other), &rows.schema()));
            for at in 0..rows.num_rows() {
                let [fresh, prepared] =
                    [&fresh, &prepared].map(|expr| evaluate(expr, &rows.slice(at, 1)).ok());
                assert_eq!(fresh, prepared, "seed {seed}, row {at}: {sql}");
            }
        }
    }
}
