//! The San Francisco taxi traces, and boxes over them.

use std::path::Path;

use datafusion::arrow::array::{AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take_record_batch};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::common::Result;
use datafusion::prelude::DataFrame;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::harness::Bench;
use crate::harness::engine::Engine;
use crate::harness::parquet::{self, Settings};

pub const FILE: &str = "cabspotting.parquet";
pub const AUTO: &str = "hilbert(grid[lat, lon](T))";
const N2: &str = "rows(project[lat, lon](groupby[cab](orderby[t](T))))";

/// The paper's layouts, by name.
pub fn ladder() -> Vec<(&'static str, String)> {
    let n3 = format!("grid[lat, lon][0.002, 0.002]({N2})");
    let n3z = format!("zorder({n3})");
    let n4 = format!("delta[lat, lon]({n3z})");
    vec![
        ("N1", "rows(T)".into()),
        ("N2", N2.into()),
        ("N3", n3),
        ("N3z", n3z),
        ("N4", n4),
        ("RT", format!("rtree[lat, lon]({N2})")),
        ("AUTO", AUTO.into()),
    ]
}

/// South, north, west and east.
pub type Area = [f64; 4];
pub const CITY: Area = [37.70, 37.82, -122.52, -122.36];

/// Random boxes that each cover 1% of the city.
pub fn boxes(count: usize, seed: u64) -> Vec<Area> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut side = |low: f64, high: f64| {
        let (length, round) = ((high - low) / 10.0, |degrees: f64| {
            (degrees * 1e6).round() / 1e6
        });
        let start = random.random_range(low..high - length);
        [round(start), round(start + length)]
    };
    (0..count)
        .map(|_| [side(CITY[0], CITY[1]), side(CITY[2], CITY[3])])
        .map(|[[s, n], [w, e]]| [s, n, w, e])
        .collect()
}

pub fn inside([south, north, west, east]: &Area) -> String {
    format!("lat BETWEEN {south:?} AND {north:?} AND lon BETWEEN {west:?} AND {east:?}")
}

/// The case study's query over each box, of the table `traces`.
pub fn box_queries(boxes: &[Area]) -> Vec<String> {
    boxes
        .iter()
        .map(|area| {
            format!(
                "SELECT count(*), avg(lat), avg(lon) FROM traces WHERE {}",
                inside(area)
            )
        })
        .collect()
}

pub async fn rows(bench: &Bench) -> Result<DataFrame> {
    parquet::rows(&bench.data(FILE)?).await
}

/// An engine whose table `traces` has this layout.
pub async fn rodent(bench: &Bench, name: &str, layout: &str) -> Result<Engine> {
    let mut engine = Engine::rodent(name)?;
    bench
        .load(
            &mut engine,
            ("traces", &format!("taxi-{name}")),
            rows(bench).await?,
            layout,
        )
        .await?;
    Ok(engine)
}

/// The rows along a Z-order curve at the data's full precision, as one would sort them for Parquet.
async fn z_sorted(bench: &Bench) -> Result<Vec<RecordBatch>> {
    let batches = rows(bench).await?.collect().await?;
    let all = concat_batches(&batches[0].schema(), &batches)?;
    let spread = |name: &str| {
        let degrees = all
            .column_by_name(name)
            .expect("the file has it")
            .as_primitive::<Float64Type>()
            .values()
            .clone();
        let spread = |steps: u64| {
            (0..26)
                .map(|bit| (steps >> bit & 1) << (2 * bit))
                .sum::<u64>()
        };
        (0..degrees.len()).map(move |row| spread(((degrees[row] + 180.0) * 1e5).round() as u64))
    };
    let mut keys: Vec<_> = spread("lat")
        .zip(spread("lon"))
        .map(|(lat, lon)| lat << 1 | lon)
        .zip(0u32..)
        .collect();
    keys.sort_unstable();
    let batch = |keys: &[(u64, u32)]| {
        Ok(take_record_batch(
            &all,
            &UInt32Array::from_iter_values(keys.iter().map(|key| key.1)),
        )?)
    };
    keys.chunks(8192).map(batch).collect()
}

/// A sorted Parquet file.
pub struct Sorted {
    pub name: String,
    pub path: String,
    pub z_order: bool,
    pub bytes: u64,
}

/// Parquet files in Z-order and in `AUTO`'s order, which must be loaded, under each setting.
pub async fn parquet_files(bench: &Bench) -> Result<Vec<Sorted>> {
    let shapes = [
        (8 << 10, 8 << 10),
        (32 << 10, 4 << 10),
        (128 << 10, 8 << 10),
        (1 << 20, 16 << 10),
    ];
    let usual = [Settings::snappy, Settings::zstd]
        .map(|codec| shapes.map(|(group_rows, page_rows)| codec(group_rows, page_rows)));
    // Bloom filters serve only equality, so they cannot help a box.
    let encoded =
        [usual[0][1], usual[0][2], usual[1][2], usual[1][3]].map(Settings::with_smallest_encodings);
    let settings = [usual[0], usual[1], encoded].concat();
    let mut files = Vec::new();
    for (z_order, order) in [(true, "z-sorted"), (false, "AUTO's order")] {
        let mut batches = Vec::new();
        for settings in if bench.is_quick() {
            &settings[1..2]
        } else {
            &settings
        } {
            let path = bench.path(&format!(
                "taxi-{}-{}.parquet",
                if z_order { "z" } else { "auto" },
                settings.slug()
            ));
            if !Path::new(&path).exists() {
                if batches.is_empty() {
                    batches = if z_order {
                        z_sorted(bench).await?
                    } else {
                        bench.stored_rows("taxi-AUTO").await?
                    };
                }
                settings.write(&path, &batches)?;
            }
            files.push(Sorted {
                name: format!("Parquet, {order} ({settings})"),
                z_order,
                bytes: Path::new(&path).metadata()?.len(),
                path,
            });
        }
    }
    Ok(files)
}

/// The file and the pushdown setting that answer some of `queries` fastest, as an engine.
pub async fn fastest_parquet<'a>(
    files: impl IntoIterator<Item = &'a Sorted>,
    queries: &[String],
) -> Result<(Engine, &'a Sorted)> {
    let files: Vec<_> = files.into_iter().collect();
    let named: Vec<_> = files
        .iter()
        .map(|file| (file.name.clone(), file.path.clone()))
        .collect();
    let (engine, at) =
        parquet::fastest(&named, "traces", &queries[..queries.len().min(40)]).await?;
    Ok((engine, files[at]))
}
