//! Small tables to damage, with their files and the answers that they should give.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::prelude::{Expr, col, lit};
use object_store::ObjectStoreExt;
use rodent_provider::{Plugin, RodentTable};

use crate::safety::rig::{bare_session, scan};
use crate::session::{Session, lines};

pub struct Specimen {
    pub layout: &'static str,
    pub session: Session,
    /// On the same store, with DataFusion's functions.
    pub full: Session,
    state: SessionState,
    /// Those of its newest version, the manifest first.
    pub files: Vec<(String, Vec<u8>)>,
    /// Filters, and the sorted rows that DataFusion finds for each without the table.
    pub answers: Vec<(Vec<Expr>, Vec<String>)>,
}

const Y_X: &str = "value / 4 AS y, value % 4 AS x";
const TEXT: &str = "nullif('row ' || repeat('x', value % 3) || value, 'row x1') AS s";

impl Specimen {
    pub async fn columns(rows: u64) -> Self {
        let (layout, columns) = ("bloom[x](columns(T))", format!("value % 4 AS x, {TEXT}"));
        Self::new(layout, &columns, rows, "x <> 3", "").await
    }

    pub async fn rows(rows: u64) -> Self {
        let columns = format!("value * 5 % {rows} AS x, {TEXT}");
        Self::new("btree[x](rows(T))", &columns, rows, "true", "").await
    }

    pub async fn pax(rows: u64) -> Self {
        Self::new("rtree[x, y](pax[8](T))", Y_X, rows, "true", "").await
    }

    pub async fn array(rows: u64) -> Self {
        let layout = "hilbert(chunk[2, 2](array[y, x](T)))";
        let columns = format!("{Y_X}, value / 8.0 AS v");
        Self::new(layout, &columns, rows, "true", "").await
    }

    /// Two segments that are left of a list of seventeen.
    pub async fn listed() -> Self {
        let options = ", 'rodent.segment_rows' '1'";
        Self::new("T", "value AS x", 17, "x IN (1, 2)", options).await
    }

    /// Many parts and many types, too large to flip every byte of.
    pub async fn intricate(rows: u64) -> Self {
        let layout = "k = append[x + y AS k](T); \
                      mirror([rows(select[y < 2](k)), project[x, l](orderby[s](k)), \
                      zorder(grid[x, y][2, 2](k))], fold[y][x](T))";
        let columns = format!(
            "{Y_X}, {TEXT}, [value, NULL] AS l, {{a: value > 3}} AS r, \
             CAST(value AS DECIMAL(20, 2)) AS d, \
             arrow_cast('w' || (value % 3), 'Dictionary(Int8, Utf8)') AS w"
        );
        Self::new(layout, &columns, rows, "x <> 3", "").await
    }

    pub async fn new(
        layout: &'static str,
        columns: &str,
        rows: u64,
        kept: &str,
        more: &str,
    ) -> Self {
        let full = Session::new();
        let query = format!("SELECT {columns} FROM range({rows})");
        let options = format!("'rodent.layout' '{layout}', 'rodent.chunk_rows' '8'{more}");
        let copy = format!("COPY ({query}) TO 'memory:///t' STORED AS RODENT OPTIONS ({options})");
        full.run(&copy).await;
        full.register("t").await;
        full.run(&format!("DELETE FROM t WHERE NOT ({kept})")).await;

        let mut files = Vec::new();
        for file in full.rows("SELECT file FROM rodent_verify('t')").await {
            let bytes = full.store.get(&format!("t/{file}").into()).await;
            files.push((file, bytes.unwrap().bytes().await.unwrap().into()));
        }
        let mut answers = Vec::new();
        for (filter, sql) in [(None, "true"), (Some(col("x").eq(lit(2i64))), "x = 2")] {
            let rows = format!("SELECT * FROM ({query}) WHERE {kept} AND {sql}");
            let mut rows = full.rows(&rows).await;
            rows.sort();
            answers.push((filter.into_iter().collect(), rows));
        }
        let session = bare_session(Arc::clone(&full.store), Plugin::new());
        Self {
            layout,
            state: session.ctx.state(),
            session,
            full,
            files,
            answers,
        }
    }

    /// Replaces a file, or removes it.
    pub async fn set(&self, file: &str, bytes: Option<Vec<u8>>) {
        let (store, path) = (&self.session.store, format!("t/{file}").into());
        match bytes {
            Some(bytes) => store.put(&path, bytes.into()).await.map(drop).unwrap(),
            None => store.delete(&path).await.unwrap(),
        }
    }

    /// A handle that has cached nothing.
    pub async fn open(&self) -> Result<RodentTable> {
        RodentTable::open(&self.session.ctx, "memory:///t").await
    }

    pub async fn read(&self, table: &RodentTable, filters: &[Expr]) -> Result<Vec<String>> {
        let mut rows = lines(&scan(&self.state, table, filters).await?);
        rows.sort();
        Ok(rows)
    }

    /// Replaces the body of a segment's footer, and corrects the file's size in the manifest.
    pub async fn set_footer(&self, segment: usize, edit: impl FnOnce(Vec<u8>) -> Vec<u8>) {
        use super::wire::{Field, parse, print, reseal};
        let (file, bytes) = &self.files[segment];
        let (rest, trailer) = bytes.split_last_chunk::<8>().unwrap();
        let length = u32::from_le_bytes(*trailer.first_chunk().unwrap()) as usize;
        let (data, footer) = rest.split_at(rest.len() - length);
        let footer = reseal(footer, edit);
        let length = (footer.len() as u32).to_le_bytes();
        let edited = [data, &footer, &length, &trailer[4..]].concat();

        let resize = |field| match field {
            (7, Field::Bytes(entry)) => {
                let mut entry = parse(&entry).unwrap();
                entry.push((3, Field::Number(edited.len() as u64)));
                (7, Field::Bytes(print(&entry)))
            }
            other => other,
        };
        let (name, manifest) = &self.files[0];
        let manifest = reseal(manifest, |body| {
            print(
                &parse(&body)
                    .unwrap()
                    .into_iter()
                    .map(resize)
                    .collect::<Vec<_>>(),
            )
        });
        self.set(name, Some(manifest)).await;
        self.set(file, Some(edited)).await;
    }

    pub async fn mend(&self) {
        for (file, bytes) in &self.files {
            self.set(file, Some(bytes.clone())).await;
        }
    }
}
