//! The spatial queries, as RodentStore's SQL and as requests to `workers/spatial.py`.

use serde_json::{Value, json};

use super::tables::Table::{self, Fixes, Places, Regions, Water, Zones};
use super::tables::blob;

/// Longitudes and latitudes where there is much water, and some where there is little.
const WATERS: [(f64, f64); 6] = [
    (8.5, 47.0),
    (26.1, 62.3),
    (-5.7, 37.2),
    (4.9, 52.3),
    (73.4, 61.2),
    (129.7, 62.0),
];
/// The same for taxis. No fix can lie on a window's edge, since fixes have five decimals.
const STREETS: [(f64, f64); 4] = [
    (-122.440_305, 37.760_105),
    (-122.480_705, 37.741_905),
    (-122.421_105, 37.799_305),
    (-122.395_505, 37.725_505),
];

pub enum Query {
    Window {
        table: Table,
        wkt: String,
    },
    /// The ten least distances. With a `radius`, the peers search squares that grow from it.
    Nearest {
        table: Table,
        point: (f64, f64),
        radius: Option<f64>,
    },
    Join {
        polygons: Table,
        points: Table,
    },
}

/// A row of the report, which gives the mean time of its queries.
pub struct Case {
    pub name: &'static str,
    pub queries: Vec<Query>,
}

pub fn cases() -> Vec<Case> {
    let square = |(lon, lat): (f64, f64), radius: f64| {
        let [west, east, south, north] = [lon - radius, lon + radius, lat - radius, lat + radius];
        format!(
            "POLYGON(({west} {south}, {east} {south}, {east} {north}, {west} {north}, {west} {south}))"
        )
    };
    let wavy = |(lon, lat), radius| blob(lon, lat, radius, 200);
    let windows = |table, centres: &[_], outline: fn((f64, f64), f64) -> String, radius| {
        let wkt = centres.iter().map(|&centre| outline(centre, radius));
        wkt.map(|wkt| Query::Window { table, wkt }).collect()
    };
    let nearest = |table, points: &[_], radius| {
        let query = |&point| Query::Nearest {
            table,
            point,
            radius,
        };
        points.iter().map(query).collect()
    };
    let join = |polygons, points| vec![Query::Join { polygons, points }];
    let cases: [(_, Vec<_>); 13] = [
        (
            "water: small window, 0.5°",
            windows(Water, &WATERS, square, 0.25),
        ),
        ("water: window of 5°", windows(Water, &WATERS, square, 2.5)),
        (
            "water: wavy window of 5°",
            windows(Water, &WATERS, wavy, 2.5),
        ),
        (
            "taxi: small window, 0.002°",
            windows(Fixes, &STREETS, square, 0.001),
        ),
        (
            "taxi: window of 0.014°",
            windows(Fixes, &STREETS, square, 0.007),
        ),
        (
            "taxi: wavy window of 0.014°",
            windows(Fixes, &STREETS, wavy, 0.007),
        ),
        ("water: ten nearest", nearest(Water, &WATERS[..2], None)),
        (
            "water: ten nearest, peers by growing windows",
            nearest(Water, &WATERS, Some(0.1)),
        ),
        ("taxi: ten nearest", nearest(Fixes, &STREETS[..1], None)),
        (
            "taxi: ten nearest, peers by growing windows",
            nearest(Fixes, &STREETS, Some(0.0001)),
        ),
        ("join: random points in water", join(Water, Places)),
        ("join: taxis in 30 zones", join(Zones, Fixes)),
        (
            "join: random points in polygons of 100,000 vertices",
            join(Regions, Places),
        ),
    ];
    cases.map(|(name, queries)| Case { name, queries }).into()
}

impl Query {
    pub fn reads(&self, wanted: Table) -> bool {
        match *self {
            Self::Window { table, .. } | Self::Nearest { table, .. } => table == wanted,
            Self::Join { polygons, points } => [polygons, points].contains(&wanted),
        }
    }

    pub fn sql(&self) -> String {
        let sum = |of: &Table| format!("coalesce(sum({}.{}), 0)", of.name(), of.value());
        match self {
            Self::Window { table, wkt } => format!(
                "SELECT count(*), {} FROM {} WHERE ST_Intersects({}, ST_GeomFromText('{wkt}'))",
                sum(table),
                table.name(),
                table.geometry()
            ),
            Self::Nearest { table, point, .. } => format!(
                "SELECT ST_Distance({}, ST_Point({:?}, {:?})) AS d FROM {} ORDER BY d LIMIT 10",
                table.geometry(),
                point.0,
                point.1,
                table.name()
            ),
            Self::Join { polygons, points } => format!(
                "SELECT count(*), {}, {} FROM {} JOIN {} ON ST_Contains({}, {})",
                sum(polygons),
                sum(points),
                polygons.name(),
                points.name(),
                polygons.geometry(),
                points.geometry()
            ),
        }
    }

    pub fn request(&self, peer: &str) -> Value {
        let (kind, query) = match self {
            Self::Window { table, wkt } => ("window", json!({ "table": table.name(), "wkt": wkt })),
            Self::Nearest {
                table,
                point,
                radius,
            } => {
                let mut query = json!({ "table": table.name(), "x": point.0, "y": point.1 });
                match radius {
                    Some(radius) => {
                        query["radius"] = json!(radius);
                        ("nearest_by_windows", query)
                    }
                    None => ("nearest", query),
                }
            }
            Self::Join { polygons, points } => (
                "join",
                json!({ "polygons": polygons.name(), "points": points.name() }),
            ),
        };
        json!({ "peer": peer, "kind": kind, "query": query })
    }
}
