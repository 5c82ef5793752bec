//! Reading and writing geometries: WKB, GeoJSON, GeoArrow, GeoParquet, and systems of coordinates.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, ListArray, StructArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use rand::Rng;
use rodent_geo::*;

use crate::random::{Shapes, seeds};
use crate::session::{evaluate, plan, rows, session, table};

#[test]
fn damaged_wkb_is_an_error_and_never_a_panic() {
    let (session, schema) = (session(), table(&[]).schema());
    let queries = "st_astext(g); st_asgeojson(g); st_centroid(g); st_area(g); st_isvalid(g); st_envelope(g); \
        st_touches(g, st_makeenvelope(0, 0, 2, 2)); st_contains(g, st_point(0, 0)); \
        st_distance(g, st_point(9, 9)); st_distancesphere(g, st_point(9, 9)); rodent_xmin(g)";
    let queries: Vec<_> = queries
        .split(';')
        .map(|sql| plan(&session, sql, &schema))
        .collect();
    let mut refused = 0;
    for seed in seeds(30).flat_map(|seed| seed * 10..seed * 10 + 10) {
        let mut shapes = Shapes::new(seed);
        let mut bytes = parse_wkt(&shapes.text(3)).unwrap();
        let within = if shapes.rng.random() { bytes.len() } else { 18 };
        let at = shapes.rng.random_range(0..within);
        match seed % 4 {
            0 => bytes.truncate(at),
            _ => bytes[at] = shapes.rng.random(),
        }
        let is_whole = validate_wkb(&bytes).is_ok();
        refused += usize::from(!is_whole);
        let rows = table(&[Some(bytes)]);
        for query in &queries {
            assert!(
                evaluate(query, &rows).is_err() || is_whole,
                "seed {seed}: {query}"
            );
        }
    }
    assert!(refused > 0);
}

#[test]
fn deep_collections_are_refused() {
    let nested = |depth| {
        [
            [1, 7, 0, 0, 0, 1, 0, 0, 0].repeat(depth),
            parse_wkt("POINT(1 2)").unwrap(),
        ]
        .concat()
    };
    assert!(format_wkt(&nested(32)).unwrap().contains("POINT(1 2)"));
    assert!(
        format_wkt(&nested(100_000))
            .unwrap_err()
            .to_string()
            .contains("nested")
    );
}

#[test]
fn geojson_keeps_every_digit_and_dimension() {
    let read = |kind: &str, rest: &str| {
        format_wkt(&geojson_to_wkb(&format!(
            r#"{{"type": "{kind}", {rest}}}"#
        ))?)
    };
    let cases = [
        (
            "Point",
            "[-122.41941550000001, 1E-2]",
            "POINT(-122.41941550000001 0.01)",
        ),
        ("Point", "[]", "POINT EMPTY"),
        (
            "MultiPoint",
            "[[1, 2, 3], [4, 5, 6]]",
            "MULTIPOINT Z((1 2 3),(4 5 6))",
        ),
        (
            "MultiPolygon",
            "[[[[0,0],[1,0],[0,1],[0,0]]]]",
            "MULTIPOLYGON(((0 0,1 0,0 1,0 0)))",
        ),
        ("Polygon", "[]", "POLYGON EMPTY"),
    ];
    for (kind, coordinates, expected) in cases {
        assert_eq!(
            read(kind, &format!(r#""coordinates": {coordinates}"#)).unwrap(),
            expected
        );
    }
    let members = r#""geometries": [{"coordinates": [1, 2], "type": "Point"}]"#;
    assert_eq!(
        read("GeometryCollection", members).unwrap(),
        "GEOMETRYCOLLECTION(POINT(1 2))"
    );
    for bad in [
        "[[1, 2], [3]]",
        "[[1, \"2\"]]",
        "[[1, 2], [1, 2, 3]]",
        "[1, 2]",
        "null",
    ] {
        assert!(
            read("LineString", &format!(r#""coordinates": {bad}"#)).is_err(),
            "{bad}"
        );
    }
}

#[test]
fn spellings_of_one_system_are_the_same() {
    let field = |text| geometry_field("g", Some(&Crs::new(text)));
    for text in [
        "epsg:4326",
        "4326",
        "srid:4326",
        "urn:ogc:def:crs:OGC:1.3:CRS84",
        "http://www.opengis.net/def/crs/EPSG/0/4326",
        r#"{"name": "WGS 84", "id": {"authority": "EPSG", "code": 4326}}"#,
        r#"GEOGCRS["WGS 84",CS[ellipsoidal,2],ID["EPSG",4326]]"#,
    ] {
        check_same_crs(&field(text), &field("OGC:CRS84")).unwrap();
        check_same_crs(&field(text), &geometry_field("g", None)).unwrap();
        assert!(check_same_crs(&field(text), &field("EPSG:3857")).is_err());
    }
    let local = r#"PROJCRS["Site grid",BASEGEOGCRS["WGS 84",ID["EPSG",4326]]]"#;
    let message = check_same_crs(&field(local), &field("4326"))
        .unwrap_err()
        .to_string();
    assert!(
        message.contains("in Site grid with geometries in EPSG:4326"),
        "{message}"
    );
}

#[test]
fn a_native_geoparquet_column_becomes_wkb() {
    let numbers = |values: [f64; 2]| Arc::new(Float64Array::from(values.to_vec())) as ArrayRef;
    let coords =
        StructArray::try_from(vec![("x", numbers([1.0, 3.0])), ("y", numbers([2.0, 4.0]))])
            .unwrap();
    let element = Arc::new(Field::new("element", coords.data_type().clone(), true));
    let (offsets, nulls) = (OffsetBuffer::from_lengths([0, 2]), vec![false, true].into());
    let lines: ArrayRef = Arc::new(ListArray::new(
        element,
        offsets,
        Arc::new(coords),
        Some(nulls),
    ));
    let schema = Schema::new(vec![Field::new("road", lines.data_type().clone(), true)]);

    let described = apply_geoparquet(
        &schema,
        r#"{"columns": {"road": {"encoding": "linestring"}}}"#,
    )
    .unwrap();
    let texts = wkb_to_wkt(&to_wkb(&lines, described.field(0)).unwrap()).unwrap();
    assert_eq!(
        texts.as_string::<i32>().iter().collect::<Vec<_>>(),
        [None, Some("LINESTRING(1 2,3 4)")]
    );
    assert_eq!(
        wkb_field(described.field(0)),
        geometry_field("road", Some(&Crs::lon_lat()))
    );
    assert!(apply_geoparquet(&schema, r#"{"columns": {"road": {"encoding": "WKB"}}}"#).is_err());
}

#[tokio::test]
async fn copy_writes_geoparquet() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out.parquet");
    let query =
        "SELECT 1 AS id, ST_Point(1, 2, 4326) AS a, ST_Point(1, 2, 3857) AS b, ST_Point(1, 2) AS c";
    rows(
        &session(),
        &format!("COPY ({query}) TO '{}'", path.display()),
    )
    .await;

    let file =
        ParquetRecordBatchReaderBuilder::try_new(std::fs::File::open(path).unwrap()).unwrap();
    let entries = file
        .metadata()
        .file_metadata()
        .key_value_metadata()
        .unwrap();
    let geo = entries
        .iter()
        .find(|entry| entry.key == GEOPARQUET_KEY)
        .unwrap();
    let bare = Schema::new(
        ["id", "a", "b", "c"]
            .map(|name| Field::new(name, DataType::Binary, true))
            .to_vec(),
    );
    let read = apply_geoparquet(&bare, geo.value.as_ref().unwrap()).unwrap();
    let systems = read
        .fields()
        .iter()
        .filter(|field| is_geometry(field))
        .map(|field| crs_of(field));
    assert_eq!(
        systems.collect::<Vec<_>>(),
        [Some(Crs::lon_lat()), Some(Crs::new("EPSG:3857")), None]
    );
}
