//! TPC-H at scale factor 1: data, queries and answers, all from `tpchgen`.

use std::path::Path;

use datafusion::arrow::array::{RecordBatch, RecordBatchReader};
use datafusion::common::Result;
use datafusion::prelude::DataFrame;
use tpchgen::generators::*;
use tpchgen::q_and_a::{answers_sf1, queries};
use tpchgen_arrow::*;

use crate::harness::Bench;
use crate::harness::engine::Answer;
use crate::harness::parquet::{self, Settings};

pub const TABLES: [&str; 8] = [
    "lineitem", "orders", "partsupp", "part", "customer", "supplier", "nation", "region",
];

/// The settings that Parquet is tried with. The other engines load from the first.
pub const SETTINGS: [Settings; 7] = [
    Settings::snappy(128 << 10, 20 << 10),
    Settings::snappy(1 << 20, 20 << 10),
    Settings::zstd(128 << 10, 20 << 10),
    Settings::zstd(1 << 20, 20 << 10),
    Settings::snappy(128 << 10, 20 << 10).with_smallest_encodings(),
    Settings::zstd(1 << 20, 20 << 10).with_smallest_encodings(),
    // A Bloom filter rules out a whole row group, so it does most for small ones. The part is the
    // only key that is looked up and that the rows are not sorted by.
    Settings::snappy(32 << 10, 8 << 10).with_bloom_filters(&["l_partkey"]),
];

pub fn generate(table: &str) -> Result<Vec<RecordBatch>> {
    macro_rules! rows {
        ($arrow:ident, $generator:ident) => {
            Box::new($arrow::new($generator::new(1.0, 1, 1)).with_batch_size(8192))
        };
    }
    let batches: Box<dyn RecordBatchReader> = match table {
        "lineitem" => rows!(LineItemArrow, LineItemGenerator),
        "orders" => rows!(OrderArrow, OrderGenerator),
        "partsupp" => rows!(PartSuppArrow, PartSuppGenerator),
        "part" => rows!(PartArrow, PartGenerator),
        "customer" => rows!(CustomerArrow, CustomerGenerator),
        "supplier" => rows!(SupplierArrow, SupplierGenerator),
        "nation" => rows!(NationArrow, NationGenerator),
        _ => rows!(RegionArrow, RegionGenerator),
    };
    Ok(batches.collect::<Result<_, _>>()?)
}

/// The path of a table as Parquet, which is written if need be.
pub fn file(bench: &Bench, table: &str, settings: &Settings) -> Result<String> {
    let path = bench.path(&format!("tpch-{table}-{}.parquet", settings.slug()));
    if !Path::new(&path).exists() {
        settings.write(&path, &generate(table)?)?;
    }
    Ok(path)
}

pub async fn rows(bench: &Bench, table: &str) -> Result<DataFrame> {
    parquet::rows(&file(bench, table, &SETTINGS[0])?).await
}

/// Each query's validation parameters, and the rows that it asks for if not all.
const PARAMETERS: [(&str, Option<usize>); 22] = [
    ("90", None),
    ("15|BRASS|EUROPE", Some(100)),
    ("BUILDING|1995-03-15", Some(10)),
    ("1993-07-01", None),
    ("ASIA|1994-01-01", None),
    ("1994-01-01|0.06|24", None),
    ("FRANCE|GERMANY", None),
    ("BRAZIL|AMERICA|ECONOMY ANODIZED STEEL", None),
    ("green", None),
    ("1993-10-01", Some(20)),
    ("GERMANY|0.0001", None),
    ("MAIL|SHIP|1994-01-01", None),
    ("special|requests", None),
    ("1995-09-01", None),
    ("1996-01-01", None),
    ("Brand#45|MEDIUM POLISHED|49|14|23|45|19|3|36|9", None),
    ("Brand#23|MED BOX", None),
    ("300", Some(100)),
    ("Brand#12|Brand#23|Brand#34|1|10|20", None),
    ("forest|1994-01-01|CANADA", None),
    ("SAUDI ARABIA", Some(100)),
    ("13|31|23|29|30|18|17", None),
];

/// Query `number`, from 1, as one statement.
pub fn query(number: usize) -> String {
    let (parameters, limit) = PARAMETERS[number - 1];
    let mut sql = queries::query(number as i32)
        .expect("there are 22")
        .replace(" day (3)", " day");
    // In binary floating point 0.06 + 0.01 is below 0.07.
    sql = sql.replace(":2 - 0.01 and :2 + 0.01", "0.05 and 0.07");
    if let Some(view) = sql
        .trim()
        .strip_prefix("create view revenue:s (supplier_no, total_revenue) as")
    {
        let statements: Vec<_> = view.split(';').collect();
        sql = format!(
            "with revenue (supplier_no, total_revenue) as ({}) {}",
            statements[0],
            statements[1].replace("revenue:s", "revenue")
        );
    }
    let parameters: Vec<_> = parameters.split('|').collect();
    for (at, value) in parameters.iter().enumerate().rev() {
        sql = sql.replace(&format!(":{}", at + 1), value);
    }
    sql.trim().trim_end_matches(';').to_owned()
        + &limit.map_or(String::new(), |rows| format!(" limit {rows}"))
}

/// The published answer, whose numbers are rounded to two places.
pub fn answer(number: usize) -> Answer {
    let rows = answers_sf1::answer(number as i32)
        .expect("there are 22")
        .trim()
        .lines()
        .skip(1);
    rows.map(|row| row.split('|').map(|cell| cell.trim().to_owned()).collect())
        .collect()
}
