//! A field of a struct, beside the same values as a top-level column and beside Parquet.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, RecordBatch};
use datafusion::arrow::datatypes::Field;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::functions::core::expr_ext::FieldAccessor;
use datafusion::prelude::col;

use crate::harness::Bench;
use crate::harness::engine::{agree, race};
use crate::harness::parquet::{self, Settings};
use crate::harness::report::{at_most, figure, megabytes, row, table};

const ROUNDS: usize = 9;

struct Case {
    name: &'static str,
    file: &'static str,
    column: &'static str,
    field: &'static str,
    /// Whether the rows are loaded in the field's order, so that its bounds can prune.
    is_sorted: bool,
    /// A query of the field, and the same of its copy, the top-level column `flat`.
    queries: [&'static str; 2],
}

const LATITUDE: Case = Case {
    name: "`bbox.ymin`",
    file: "osm_water.parquet",
    column: "bbox",
    field: "ymin",
    is_sorted: false,
    queries: [
        "SELECT count(*), max(id) FROM t WHERE bbox.ymin BETWEEN 60 AND 60.1",
        "SELECT count(*), max(id) FROM t WHERE flat BETWEEN 60 AND 60.1",
    ],
};

const CASES: [Case; 4] = [
    Case {
        name: "`traits.sensitive`",
        file: "aws_shapes.parquet",
        column: "traits",
        field: "sensitive",
        is_sorted: false,
        queries: [
            "SELECT count(*) FROM t WHERE traits.sensitive",
            "SELECT count(*) FROM t WHERE flat",
        ],
    },
    LATITUDE,
    Case {
        name: "`bbox.ymin`, sorted by it",
        is_sorted: true,
        ..LATITUDE
    },
    Case {
        name: "`name` in the list `members`",
        file: "aws_shapes.parquet",
        column: "members",
        field: "name",
        is_sorted: false,
        queries: [
            "SELECT count(m['name']), max(m['name']) FROM (SELECT unnest(members) AS m FROM t)",
            "SELECT count(m), max(m) FROM (SELECT unnest(flat) AS m FROM t)",
        ],
    },
];

/// A field of a struct, or a list of that field of a list of structs.
fn extract(array: &ArrayRef, field: &str) -> Result<ArrayRef> {
    if let Some(list) = array.as_list_opt::<i32>() {
        let values = extract(list.values(), field)?;
        let item = Arc::new(Field::new_list_field(values.data_type().clone(), true));
        return Ok(Arc::new(ListArray::new(
            item,
            list.offsets().clone(),
            values,
            list.nulls().cloned(),
        )));
    }
    let (at, _) = (array.as_struct().fields().find(field))
        .ok_or_else(|| exec_datafusion_err!("no field {field}"))?;
    rodent_schema::struct_field(array.as_struct(), at)
        .map_err(|error| exec_datafusion_err!("{error}"))
}

impl Case {
    /// The file's rows, with the column `flat` added.
    async fn rows(&self, bench: &Bench) -> Result<Vec<RecordBatch>> {
        let mut rows = parquet::rows(&bench.data(self.file)?).await?;
        if self.is_sorted {
            rows = rows.sort_by(vec![col(self.column).field(self.field)])?;
        }
        let with_copy = |rows: &RecordBatch| {
            let flat = extract(&rows[self.column], self.field)?;
            let names = rows
                .schema_ref()
                .fields()
                .iter()
                .map(|field| field.name().as_str());
            let columns = names
                .zip(rows.columns().iter().cloned())
                .chain([("flat", flat)]);
            Ok(RecordBatch::try_from_iter_with_nullable(
                columns.map(|(name, values)| (name, values, true)),
            )?)
        };
        rows.collect().await?.iter().map(with_copy).collect()
    }
}

pub async fn run(bench: &Bench) -> Result<()> {
    table(&[
        "field",
        "MB read",
        "as a column",
        "Parquet",
        "ms",
        "as a column",
        "Parquet",
    ]);
    let mut worst = [0f64; 3];
    for (number, case) in CASES.iter().enumerate() {
        let (rows, name) = (case.rows(bench).await?, format!("nested-{number}"));
        let queries = case.queries.map(String::from);
        let settings = [
            Settings::snappy(32 << 10, 8 << 10),
            Settings::zstd(128 << 10, 8 << 10).with_smallest_encodings(),
        ];
        let theirs = parquet::fastest_of(bench, &name, &rows, &settings, &queries[..1]).await?;
        let ours = bench.load_batches(&name, rows).await?;

        let (times, answers) = race(&[&ours, &theirs], &queries, ROUNDS).await?;
        agree(case.name, &queries[0], &answers[0], &answers[1])?;
        let times = [times[0][0], times[0][1], times[1][0]];
        let bytes = [
            ours.reads(&queries[0]).await?.0,
            ours.reads(&queries[1]).await?.0,
            theirs.reads(&queries[0]).await?.0,
        ];
        row(&[
            &[case.name.to_owned()],
            &bytes.map(megabytes)[..],
            &times.map(figure),
        ]
        .concat());
        let ratios = [
            bytes[0] / bytes[1],
            times[0] / times[1],
            times[0] / times[2],
        ];
        worst = std::array::from_fn(|at| worst[at].max(ratios[at]));
    }
    println!();
    at_most("a field's bytes over a column's, at worst", worst[0], 1.5);
    at_most("a field's time over a column's, at worst", worst[1], 1.2);
    at_most("a field's time over Parquet's, at worst", worst[2], 1.0);
    Ok(())
}
