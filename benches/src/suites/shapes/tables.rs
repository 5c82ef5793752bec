//! The tables that the queries name, stored by each engine with the same rows in the same order.

use std::path::Path;

use datafusion::common::Result;
use datafusion::prelude::{ParquetReadOptions, ident};
use serde_json::json;

use crate::data::taxi;
use crate::data::workloads::AS_LOADED;
use crate::harness::Bench;
use crate::harness::engine::Engine;
use crate::harness::parquet::{self, Settings};
use crate::harness::worker::Worker;

pub struct Table {
    pub name: &'static str,
    file: &'static str,
    layout: &'static str,
    /// The columns by which the layout sorts it. DataFusion is told them for Parquet too.
    order: &'static [&'static str],
}

const fn as_loaded(name: &'static str, file: &'static str) -> Table {
    Table {
        name,
        file,
        layout: AS_LOADED,
        order: &[],
    }
}

const fn fixes(name: &'static str, layout: &'static str, order: &'static [&'static str]) -> Table {
    Table {
        name,
        file: taxi::FILE,
        layout,
        order,
    }
}

pub const TABLES: [Table; 11] = [
    fixes("by_time", "orderby[t](T)", &["t"]),
    fixes("by_place", taxi::AUTO, &[]),
    fixes("by_cab", "orderby[cab, t](T)", &["cab", "t"]),
    as_loaded("flights", "flights.parquet"),
    as_loaded("planes", "planes.parquet"),
    as_loaded("airlines", "airlines.parquet"),
    as_loaded("retail", "online_retail.parquet"),
    as_loaded("logs", "zeek_logs.parquet"),
    as_loaded("api", "aws_shapes.parquet"),
    as_loaded("water", "osm_water.parquet"),
    as_loaded("sea", "ostia_sst.parquet"),
];

/// How Parquet is written, and whether DataFusion is told its order, which does not always help.
const FILES: [(Settings, bool); 3] = [
    (Settings::snappy(128 << 10, 8 << 10), true),
    (
        Settings::snappy(32 << 10, 4 << 10).with_bloom_filters(&["uid", "CustomerID", "StockCode"]),
        true,
    ),
    (Settings::zstd(1 << 20, 16 << 10), false),
];

/// DataFusion on the Parquet files of one of the [`FILES`].
pub struct Parquet {
    pub engine: Engine,
    pub pushdown: bool,
    settings: Settings,
    knows_order: bool,
}

pub struct Engines {
    pub ours: Engine,
    pub parquet: Vec<Parquet>,
    pub duckdb: Option<Worker>,
}

impl Engines {
    pub fn new(bench: &Bench) -> Result<Self> {
        let mut ways = Vec::new();
        for (settings, knows_order) in FILES {
            ways.extend([false, true].map(|pushdown| Parquet {
                engine: parquet::engine(&format!("Parquet ({settings})"), pushdown),
                pushdown,
                settings,
                knows_order,
            }));
        }
        Ok(Self {
            ours: Engine::rodent("RodentStore")?,
            parquet: ways,
            duckdb: bench.worker("shapes")?,
        })
    }

    pub async fn load(&mut self, bench: &Bench, table: &Table) -> Result<()> {
        let folder = format!("shapes-{}", table.name);
        let rows = parquet::rows(&bench.data(table.file)?).await?;
        (bench.load(&mut self.ours, (table.name, &folder), rows, table.layout)).await?;

        let file =
            |settings: &Settings| bench.path(&format!("{folder}-{}.parquet", settings.slug()));
        let missing: Vec<_> = (FILES.iter().map(|(settings, _)| (settings, file(settings))))
            .filter(|(_, path)| !Path::new(path).exists())
            .collect();
        if !missing.is_empty() {
            let rows = &bench.stored_rows(&folder).await?;
            std::thread::scope(|threads| {
                let writers: Vec<_> = (missing.iter())
                    .map(|(settings, path)| threads.spawn(move || settings.write(path, rows)))
                    .collect();
                (writers.into_iter()).try_for_each(|writer| writer.join().expect("it ends well"))
            })?;
        }

        for way in &self.parquet {
            let mut options = ParquetReadOptions::default();
            if way.knows_order && !table.order.is_empty() {
                let order = table
                    .order
                    .iter()
                    .map(|name| ident(*name).sort(true, false));
                options = options.file_sort_order(vec![order.collect()]);
            }
            let path = file(&way.settings);
            (way.engine.ctx.register_parquet(table.name, path, options)).await?;
        }
        match &mut self.duckdb {
            Some(duckdb) => duckdb.call(
                "attach",
                json!({
                    "table": table.name,
                    "source": file(&FILES[0].0),
                    "path": bench.path(&format!("{folder}.duckdb")),
                }),
            ),
            None => Ok(()),
        }
    }
}
