//! Geometry in each kind of file, and its coordinate reference system.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, Float64Array, StringArray, StructArray};
use arrow::datatypes::Schema;
use arrow::ipc::writer::StreamWriter;
use parquet::basic::{LogicalType, Type as PhysicalType};
use parquet::data_type::ByteArrayType;
use parquet::schema::types::Type;

use super::columnar::{batch, one_row, parquet};
use super::{Load, Loaded, csv, file};

fn point(x: f64, y: f64) -> Vec<u8> {
    [&[1, 1, 0, 0, 0][..], &x.to_le_bytes(), &y.to_le_bytes()].concat()
}

fn wkb_point() -> BinaryArray {
    BinaryArray::from_iter_values([point(1.0, 2.0)])
}

fn native_point() -> StructArray {
    let axis = |name, value| (name, Arc::new(Float64Array::from(vec![value])) as ArrayRef);
    StructArray::try_from(vec![axis("x", 1.0), axis("y", 2.0)]).unwrap()
}

/// `column` is what the file's metadata says of its column `V`.
fn geoparquet(values: impl Array + 'static, column: &str) -> Vec<u8> {
    let mut rows = batch(values);
    let geo =
        format!(r#"{{"version":"1.1.0","primary_column":"V","columns":{{"V":{{{column}}}}}}}"#);
    rows.schema_metadata_mut().insert("geo".into(), geo);
    parquet(&rows)
}

fn in_system(code: u32) -> Vec<u8> {
    let crs = format!(r#"{{"id":{{"authority":"EPSG","code":{code}}}}}"#);
    geoparquet(wkb_point(), &format!(r#""encoding":"WKB","crs":{crs}"#))
}

fn logical(logical: LogicalType) -> Vec<u8> {
    let column = Type::primitive_type_builder("V", PhysicalType::BYTE_ARRAY)
        .with_logical_type(Some(logical));
    let schema = Type::group_type_builder("m").with_fields(vec![Arc::new(column.build().unwrap())]);
    one_row::<ByteArrayType>(schema.build().unwrap(), &[point(1.0, 2.0).into()])
}

impl Loaded {
    /// Checks that the last column is the geometry `POINT (1 2)`, and returns its system.
    #[track_caller]
    fn system(&self) -> String {
        let last = self.batch.num_columns() - 1;
        let field = self.batch.schema_ref().field(last);
        assert_eq!(field.extension_type_name(), Some("geoarrow.wkb"));
        let mut values = self
            .batch
            .column(last)
            .as_binary::<i32>()
            .iter()
            .flatten()
            .peekable();
        assert!(values.peek().is_some() && values.all(|wkb| wkb == point(1.0, 2.0)));
        assert!(!self.batch.schema_ref().metadata().contains_key("geo"));
        crate::geometry::crs_name(field).unwrap_or_default()
    }
}

const FEATURE: &str =
    r#"{"type":"Feature","properties":{"a":"]"},"geometry":{"type":"Point","coordinates":[1,2]}}"#;

#[test]
fn every_encoding_becomes_wkb_and_keeps_its_system() {
    let native = batch(native_point());
    let extension = [
        ("name", "geoarrow.point"),
        ("metadata", r#"{"crs":"EPSG:3857"}"#),
    ];
    let extension = extension.map(|(key, value)| (format!("ARROW:extension:{key}"), value.into()));
    let field = native
        .schema()
        .field(0)
        .clone()
        .with_metadata(HashMap::from(extension));
    let mut ipc = StreamWriter::try_new(Vec::new(), &Schema::new(vec![field])).unwrap();
    ipc.write(&native).unwrap();
    let crs = r#""crs":{"type":"name","properties":{"name":"urn:ogc:def:crs:EPSG::27700"}}"#;
    let cases = [
        (file("a", in_system(25832)), "EPSG:25832"),
        (
            file(
                "a",
                geoparquet(wkb_point(), r#""encoding":"WKB","crs":null"#),
            ),
            "",
        ),
        (
            file("a", geoparquet(native_point(), r#""encoding":"point""#)),
            "OGC:CRS84",
        ),
        (
            file(
                "a",
                logical(LogicalType::geometry(Some("srid:5070".into()))),
            ),
            "EPSG:5070",
        ),
        (
            file("a", logical(LogicalType::geography(None, None))),
            "OGC:CRS84",
        ),
        (file("a", ipc.into_inner().unwrap()), "EPSG:3857"),
        (
            csv("id,Shape\n1,POINT (1 2)\n2,\n3,NA\n").with("--geometry Shape --crs 2154"),
            "EPSG:2154",
        ),
        (
            file("a", parquet(&batch(StringArray::from(vec!["POINT(1 2)"])))).with("--geometry v"),
            "",
        ),
        (
            file("a", parquet(&batch(wkb_point()))).with("--geometry v"),
            "",
        ),
        (
            file("a.geojsonl", format!("\u{1e}{FEATURE}\n\u{1e}{FEATURE}\n")),
            "OGC:CRS84",
        ),
        (
            file(
                "a.json",
                format!(r#"{{"type":"FeatureCollection",{crs},"features":[{FEATURE}]}}"#),
            ),
            "EPSG:27700",
        ),
        (
            file(
                "a.json",
                format!(r#"{{"features":[{FEATURE}],{crs},"type":"FeatureCollection"}}"#),
            ),
            "EPSG:27700",
        ),
    ];
    for (number, (load, system)) in cases.into_iter().enumerate() {
        assert_eq!(load.ok().system(), system, "case {number}");
    }
    let geography = file("a", logical(LogicalType::geography(None, None)))
        .ok()
        .batch
        .schema();
    assert!(
        geography
            .field(0)
            .extension_type_metadata()
            .unwrap()
            .contains("spherical")
    );
}

#[test]
fn two_systems_are_never_mixed() {
    let metres = || file("metres.parquet", in_system(25832));
    let onto_metres = |load: Load| Load {
        table: Some(metres().ok().batch.schema()),
        ..load
    };
    let unknown = || {
        file(
            "unknown.parquet",
            geoparquet(wkb_point(), r#""encoding":"WKB","crs":null"#),
        )
    };
    let wkt = || csv("v\nPOINT (1 2)\n");
    for (load, other) in [
        (
            metres().and("degrees.parquet", in_system(4326)),
            "metres.parquet",
        ),
        (
            unknown()
                .and("m.parquet", in_system(25832))
                .and("d.parquet", in_system(4326)),
            "m.parquet",
        ),
        (
            onto_metres(file("degrees.parquet", in_system(4326))),
            "the table",
        ),
        (
            onto_metres(file("degrees.parquet", in_system(4326)).with("--evolve")),
            "the table",
        ),
        (onto_metres(wkt().with("--crs EPSG:4326")), "the table"),
        (metres().with("--crs EPSG:4326"), "metres.parquet"),
    ] {
        load.fails(&["EPSG:25832", "EPSG:4326", other]);
    }
    assert_eq!(onto_metres(wkt()).ok().system(), "EPSG:25832");
    let loaded = unknown().and("m.parquet", in_system(25832)).ok();
    assert_eq!(loaded.system(), "EPSG:25832");
    loaded.noting(&["unknown.parquet", "assumed, EPSG:25832"]);
}

#[test]
fn a_collection_of_any_length_gives_a_row_for_each_feature() {
    let last = r#"{"type":"Feature","id":7,"geometry":null,"properties":{"id":"x","geometry":1}}"#;
    let features = format!("{FEATURE},\n").repeat(10_000);
    let text = format!("{{\"type\":\"FeatureCollection\",\n\"features\":[\n{features}{last}]}}\n");
    let mut loaded = file("a.geojson", &text).ok();
    loaded.batch = loaded.batch.slice(10_000, 1);
    loaded.is(&[
        "a Utf8: ∅",
        "geometry Binary: ∅",
        "feature_id Int64: 7",
        "id Utf8: x",
        "geometry_property Int64: 1",
    ]);
    assert_eq!(
        file("a.json", &text)
            .with("--format json")
            .ok()
            .batch
            .num_rows(),
        1
    );
    file("a.geojson", &text[..text.len() - 3]).fails(&["cut short"]);
    file("a.geojson", text.replace("null", "{}")).fails(&["line 10003, column `geometry`"]);
}

#[test]
fn what_is_no_geometry_is_refused_with_its_place() {
    csv("g\nPOINT (1 2)\nPOINT (1\n")
        .with("--geometry g")
        .fails(&["line 3, column `g`", "WKT"]);
    csv("shape\nPOINT (1 2)\n")
        .with("--geometry shap")
        .fails(&["did you mean `shape`"]);
    csv("g\nPOINT (1 2)\n")
        .with("--crs 4326")
        .fails(&["--geometry"]);
    csv("g\nPOINT (1 2)\n")
        .with("--geometry g")
        .onto("g Utf8")
        .fails(&["not as a geometry"]);
    let bytes = BinaryArray::from_iter_values([point(1.0, 2.0), vec![1, 2, 3]]);
    file("a", parquet(&batch(bytes)))
        .with("--geometry v")
        .fails(&["row 2"]);
}
