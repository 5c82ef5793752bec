//! What a small change costs in a table of 8 million rows: compacting after it, and `MERGE`.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::prelude::{cast, col};

use super::written;
use crate::data::taxi;
use crate::harness::Bench;
use crate::harness::engine::{Engine, agree, answer, median};
use crate::harness::report::{at_most, figure, megabytes, row, table};

const ROWS: usize = 8_000_000;
const SMALL_INSERTS: usize = 5;
const ROUNDS: usize = 7;
/// What a changed or new row has for `occupied`. No row of the data has it.
const MARK: usize = 9;

/// The table `t` of taxi fixes, sorted by an `id` that counts from 1.
struct Fixes {
    engine: Engine,
    path: String,
    loaded: usize,
    last_id: usize,
    /// How many rows, and how many with the [`MARK`], the changes so far should have left.
    rows: usize,
    marked: usize,
}

impl Fixes {
    async fn load(bench: &Bench) -> Result<Self> {
        let rows = (taxi::rows(bench)
            .await?
            .limit(0, Some(bench.scaled(ROWS)))?)
        .with_column("id", row_number())?
        .with_column("id", cast(col("id"), DataType::Int64))?
        .select_columns(&["id", "cab", "t", "lat", "lon", "occupied"])?;
        let (mut engine, folder) = (Engine::rodent("RodentStore")?, "living-changes");
        let path = bench.fresh(folder)?;
        (bench.load(&mut engine, ("t", folder), rows, "orderby[id](T)")).await?;
        let loaded = engine.ctx.table("t").await?.count().await?;
        Ok(Self {
            engine,
            path,
            loaded,
            last_id: loaded,
            rows: loaded,
            marked: 0,
        })
    }

    /// Ten ids from all over the table. Each `draw` has others.
    fn scattered(&self, draw: usize) -> impl Iterator<Item = usize> + use<> {
        let step = self.loaded / 10;
        (0..10).map(move |at| at * step + step / 2 + draw)
    }

    async fn insert_one(&mut self) -> Result<f64> {
        (self.last_id, self.rows, self.marked) = (self.last_id + 1, self.rows + 1, self.marked + 1);
        let id = self.last_id;
        let sql = format!("INSERT INTO t VALUES ({id}, 'new', '2008-06-11', 37.7, -122.4, {MARK})");
        Ok(self.engine.run(&sql).await?.0)
    }

    /// Corrects ten rows from a CSV file, of which the planner knows nothing beforehand.
    async fn merge_ten(&mut self, bench: &Bench, draw: usize) -> Result<f64> {
        let file = bench.path(&format!("corrections-{draw}.csv"));
        let line = |id| format!("{id},new,2008-06-11T00:00:00,37.7,-122.4,{MARK}\n");
        let lines: String = self.scattered(draw).map(line).collect();
        std::fs::write(&file, format!("id,cab,t,lat,lon,occupied\n{lines}"))?;
        let source = format!("corrections_{draw}");
        (self
            .engine
            .ctx
            .register_csv(&source, &file, Default::default()))
        .await?;
        self.marked += 10;
        let sql = format!(
            "MERGE INTO t USING {source} s ON t.id = s.id
             WHEN MATCHED THEN UPDATE SET lat = s.lat, lon = s.lon, occupied = s.occupied
             WHEN NOT MATCHED THEN INSERT VALUES (s.id, s.cab, s.t, s.lat, s.lon, s.occupied)"
        );
        Ok(self.engine.run(&sql).await?.0)
    }

    async fn check(&self) -> Result<()> {
        let sql =
            format!("SELECT count(lat + lon), count(*) FILTER (WHERE occupied = {MARK}) FROM t");
        let expected = vec![vec![self.rows.to_string(), self.marked.to_string()]];
        agree(
            "RodentStore",
            &sql,
            &answer(&self.engine.run(&sql).await?.1)?,
            &expected,
        )
    }
}

pub async fn run(bench: &Bench) -> Result<()> {
    let mut fixes = Fixes::load(bench).await?;
    let table_bytes = written(&fixes.path)?;

    let ids: Vec<_> = fixes.scattered(0).map(|id| id.to_string()).collect();
    let delete = format!("DELETE FROM t WHERE id IN ({})", ids.join(", "));
    fixes.engine.run(&delete).await?;
    fixes.rows -= ids.len();
    for _ in 0..SMALL_INSERTS {
        fixes.insert_one().await?;
    }
    let before = written(&fixes.path)?;
    let (compact_ms, _) = fixes
        .engine
        .run("SELECT * FROM rodent_compact('t')")
        .await?;
    let compacted = written(&fixes.path)? - before;
    fixes.check().await?;

    let (mut inserts, mut merges) = ([Vec::new(), Vec::new()], [Vec::new(), Vec::new()]);
    for draw in 1..=ROUNDS {
        let before = written(&fixes.path)?;
        inserts[0].push(fixes.insert_one().await?);
        let between = written(&fixes.path)?;
        merges[0].push(fixes.merge_ten(bench, draw).await?);
        inserts[1].push(between - before);
        merges[1].push(written(&fixes.path)? - between);
    }
    fixes.check().await?;

    let [insert, merge] = [inserts, merges].map(|figures| figures.map(|all| median(&all)));
    let title = format!("in {} rows of {} MB", fixes.loaded, megabytes(table_bytes));
    table(&[&title, "ms", "KB written"]);
    for (name, [time, bytes]) in [
        (
            "`rodent_compact` after ten deleted rows and five inserts",
            [compact_ms, compacted],
        ),
        ("`INSERT` of one row", insert),
        ("`MERGE` of ten rows from a CSV file", merge),
    ] {
        row(&[name.to_owned(), figure(time), figure(bytes / 1e3)]);
    }
    println!();
    at_most(
        "the share of the table that compaction writes",
        compacted / table_bytes,
        0.1,
    );
    at_most(
        "the MERGE's time over the INSERT's",
        merge[0] / insert[0],
        5.0,
    );
    Ok(())
}
