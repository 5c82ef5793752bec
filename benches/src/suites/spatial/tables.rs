//! The real and made-up geometry that the queries name, stored by each engine.

use std::f64::consts::TAU;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray};
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::logical_expr::Expr;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rodent_load::Loader;
use rodent_provider::RodentTable;
use serde_json::json;

use crate::data::taxi::{self, Area};
use crate::data::workloads::AS_LOADED;
use crate::harness::Bench;
use crate::harness::engine::Engine;
use crate::harness::parquet::{self, Settings};
use crate::harness::worker::Worker;

const EURASIA: Area = [30.0, 85.0, -30.0, 180.0];
const EUROPE: Area = [40.0, 70.0, -10.0, 60.0];
const BAY_AREA: Area = [37.0, 38.5, -123.0, -121.5];
const PLACES: usize = 500_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Table {
    /// Lakes, rivers and seas, as a geometry column.
    Water,
    /// The taxi data, as two plain columns.
    Fixes,
    /// Random points in Europe, as two plain columns.
    Places,
    /// 30 polygons of 200 vertices in the west of San Francisco.
    Zones,
    /// Two polygons of 100,000 vertices in Europe.
    Regions,
}

impl Table {
    pub const ALL: [Self; 5] = [
        Self::Water,
        Self::Fixes,
        Self::Places,
        Self::Zones,
        Self::Regions,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Water => "water",
            Self::Fixes => "fixes",
            Self::Places => "places",
            Self::Zones => "zones",
            Self::Regions => "regions",
        }
    }

    /// The integer column whose sum tells whether the right rows were found.
    pub fn value(self) -> &'static str {
        match self {
            Self::Fixes => "occupied",
            _ => "id",
        }
    }

    /// A row's geometry, in RodentStore's SQL.
    pub fn geometry(self) -> String {
        let name = self.name();
        match self {
            Self::Fixes | Self::Places => format!("ST_Point({name}.lon, {name}.lat)"),
            _ => format!("{name}.geometry"),
        }
    }

    /// The Parquet file from which every engine loads it.
    fn source(self, bench: &Bench) -> Result<String> {
        let rows = match self {
            Self::Water => return bench.data("osm_water.parquet"),
            Self::Fixes => return bench.data(taxi::FILE),
            Self::Places => places(bench.scaled(PLACES))?,
            Self::Zones => polygons((0..30).map(|at| {
                let (across, up) = (f64::from(at % 5) + 0.5, f64::from(at / 5) + 0.5);
                blob(-122.52 + 0.016 * across, 37.70 + 0.016 * up, 0.008, 200)
            }))?,
            Self::Regions => polygons(
                [5.0, 25.0]
                    .into_iter()
                    .map(|lon| blob(lon, 50.0, 1.0, 100_000)),
            )?,
        };
        let path = bench.path(&format!("spatial-{}-source.parquet", self.name()));
        Settings::snappy(1 << 20, 8 << 10).write(&path, &[rows])?;
        Ok(path)
    }

    /// Stores and registers it, and returns its bytes.
    pub async fn load(self, bench: &Bench, ours: &mut Engine) -> Result<u64> {
        let (name, source, before) = (self.name(), self.source(bench)?, ours.bytes);
        let folder = format!("spatial-{name}");
        let (rows, layout) = match self {
            Self::Water => return load_geoparquet(bench, ours, &source, &folder).await,
            Self::Fixes | Self::Places => (parquet::rows(&source).await?, taxi::AUTO),
            Self::Zones | Self::Regions => {
                let text = ours.ctx.read_parquet(source, Default::default()).await?;
                let geometry: Expr = text.parse_sql_expr("ST_GeomFromText(wkt)")?;
                let rows = text
                    .with_column("geometry", geometry)?
                    .drop_columns(&["wkt"])?;
                (rows, AS_LOADED)
            }
        };
        bench.load(ours, (name, &folder), rows, layout).await?;
        Ok(ours.bytes - before)
    }

    /// Has the worker write it as Hilbert-sorted GeoParquet, and returns the file.
    pub fn sort(self, bench: &Bench, peers: &mut Worker) -> Result<String> {
        let (geometry, group_rows, extent) = match self {
            Self::Water => ("geometry", 4096, EURASIA),
            Self::Fixes => ("ST_Point(lon, lat)", 32_768, BAY_AREA),
            Self::Places => ("ST_Point(lon, lat)", 16_384, EUROPE),
            Self::Zones | Self::Regions => ("ST_GeomFromText(wkt)", 4096, EURASIA),
        };
        let path = bench.path(&format!("spatial-{}.parquet", self.name()));
        let request = json!({
            "source": self.source(bench)?,
            "value": self.value(),
            "geometry": geometry,
            "group_rows": group_rows,
            "extent": extent,
            "path": path,
        });
        peers.call("sort", request).map(|()| path)
    }
}

/// Loads `water` as `rodent load` does, which makes its column a geometry.
async fn load_geoparquet(bench: &Bench, ours: &Engine, file: &str, folder: &str) -> Result<u64> {
    let path = bench.fresh(folder)?;
    let loader = Loader::new([file], &path).with_layout("hilbert(grid[geometry](T))");
    (loader.run(&ours.ctx).await).map_err(|error| exec_datafusion_err!("{error}"))?;
    ours.attach(Table::Water.name(), &path).await?;
    Ok(RodentTable::open(&ours.ctx, &path)
        .await?
        .describe()
        .await?
        .bytes)
}

/// A polygon with a wavy outline, as WKT. It lies within `radius` of its centre.
pub fn blob(lon: f64, lat: f64, radius: f64, vertices: u32) -> String {
    let vertex = |at: u32| {
        let angle = TAU * f64::from(at % vertices) / f64::from(vertices);
        let reach = radius * (0.85 + 0.1 * (7.0 * angle).sin() + 0.04 * (61.0 * angle).sin());
        format!(
            "{} {}",
            lon + reach * angle.cos(),
            lat + reach * angle.sin()
        )
    };
    let ring: Vec<_> = (0..=vertices).map(vertex).collect();
    format!("POLYGON(({}))", ring.join(", "))
}

fn ids(count: usize) -> (&'static str, ArrayRef) {
    (
        "id",
        Arc::new(Int64Array::from_iter_values(0..count as i64)),
    )
}

fn polygons(wkt: impl Iterator<Item = String>) -> Result<RecordBatch> {
    let wkt: Vec<_> = wkt.collect();
    let columns = [ids(wkt.len()), ("wkt", Arc::new(StringArray::from(wkt)))];
    Ok(RecordBatch::try_from_iter(columns)?)
}

fn places(count: usize) -> Result<RecordBatch> {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut between = |low: f64, high: f64| -> ArrayRef {
        let degrees = (0..count).map(|_| random.random_range(low..high));
        Arc::new(Float64Array::from_iter_values(degrees))
    };
    let [south, north, west, east] = EUROPE;
    let columns = [
        ids(count),
        ("lat", between(south, north)),
        ("lon", between(west, east)),
    ];
    Ok(RecordBatch::try_from_iter(columns)?)
}
