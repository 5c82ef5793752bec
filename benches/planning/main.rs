//! What it takes a scheduler to plan a selective query over a table of very many files.
//!
//! Only the segments that the query needs exist. The others are entries copied from a real one, so
//! planning would fail if it opened any. This is a binary of its own because it counts allocations.
//!
//! ```text
//! cargo bench -p rodent-benches --bench planning
//! ```

#[path = "../src/harness/heap.rs"]
mod heap;

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::util::display::array_value_to_string;
use datafusion::catalog::TableProvider;
use datafusion::physical_plan::collect;
use datafusion::prelude::{SessionConfig, SessionContext};
use object_store::local::LocalFileSystem;
use prost::Message;
use rodent_format::storage::Storage;
use rodent_format::table::{Change, Table};
use rodent_provider::RodentTable;
use rodent_provider::distributed::{PinnedTable, Tables};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const FILES: [usize; 3] = [1_000, 10_000, 100_000];
const SEGMENT_ROWS: usize = 200_000;
/// The first holds day 0, and the others day 1.
const REAL_FILES: usize = 5;
const QUERY: &str =
    "SELECT sum(m0) FROM t WHERE day = 1 AND x BETWEEN 100 AND 600 AND y BETWEEN 300 AND 400";
const ROUNDS: usize = 7;

/// A segment's entry, as far as its file's name.
#[derive(Message)]
struct Renaming {
    #[prost(string, tag = "1")]
    file: String,
}

#[tokio::main]
async fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let location = folder.path().to_str().ok_or("the path is not UTF-8")?;
    let expected = write_real_segments(location).await?;
    println!(
        "| files | segment lists | first plan | its peak heap | later plans | their peak heap |"
    );
    println!("|--:|--:|--:|--:|--:|--:|");
    for files in FILES {
        let lists = grow_to(files, folder.path()).await?;
        let table = RodentTable::open(&SessionContext::new(), location).await?;
        let pinned = Arc::new(PinnedTable::of(&table).await?.ok_or("it is up to date")?);
        print!("| {files} | {:.2} MB ", lists as f64 / 1e6);
        let mut best = [(f64::INFINITY, 0); 2];
        for _ in 0..ROUNDS {
            let scheduler = scheduler(pinned.clone())?;
            for best in &mut best {
                let (milliseconds, bytes) = plan(&scheduler, &expected).await?;
                *best = (best.0.min(milliseconds), best.1.max(bytes));
            }
        }
        for (milliseconds, bytes) in best {
            print!("| {milliseconds:.1} ms | {:.2} MB ", bytes as f64 / 1e6);
        }
        println!("|");
    }
    Ok(())
}

/// Writes rows of twelve columns, and returns the query's answer on the same rows in memory.
async fn write_real_segments(location: &str) -> Result<String> {
    let ctx = SessionContext::new();
    rodent_provider::install(&ctx)?;
    let measures = (0..8).map(|at| format!("value * {} % 65521 AS m{at}", 101 + at));
    let rows = format!(
        "SELECT least(value / {SEGMENT_ROWS}, 1) AS day, value * 7919 % 1000 AS x, \
         value * 104729 % 997 AS y, 'sensor ' || (value % 500) AS name, {} FROM range({})",
        measures.collect::<Vec<_>>().join(", "),
        REAL_FILES * SEGMENT_ROWS
    );
    ctx.sql(&format!("CREATE TABLE t AS {rows}")).await?;
    let options =
        format!("'rodent.layout' 'hilbert(grid[x, y](T))', 'rodent.segment_rows' '{SEGMENT_ROWS}'");
    for day in [0, 1] {
        let target = format!(
            "'{}' STORED AS RODENT OPTIONS ({options})",
            location.replace('\'', "''")
        );
        let copy = format!("COPY (SELECT * FROM t WHERE day = {day}) TO {target}");
        ctx.sql(&copy).await?.collect().await?;
    }
    let answer = ctx.sql(QUERY).await?.collect().await?;
    Ok(array_value_to_string(answer[0].column(0), 0)?)
}

/// Commits copies of the first segment's entry, and returns the size of the table's segment lists.
async fn grow_to(files: usize, folder: &Path) -> Result<u64> {
    let root = object_store::path::Path::from_absolute_path(folder)?;
    let url = format!("file:///{root}");
    let storage = Storage::new(Arc::new(LocalFileSystem::new()), root, &url);
    let table = Table::new(storage, Default::default());
    let base = table.latest().await?;
    let first = base.segments().next().ok_or("the table has segments")?;
    let (stamp, _) = first.file().split_once('-').ok_or("a name has a stamp")?;
    let mut copies = Vec::new();
    for number in base.segments().count()..files {
        let (mut copy, file) = ((**first).clone(), format!("{stamp}-{number:016x}.segment"));
        copy.merge(&Renaming { file }.encode_to_vec()[..])?;
        copies.push(copy);
    }
    let mut change = Change::new("insert");
    change.add(base.rendering(first), copies);
    let draft = table.draft(Some(&base)).await?;
    let grown = table.commit(&draft, Some(&base), &change).await?;
    let lists = grown.files().filter(|file| file.ends_with(".list"));
    lists
        .map(|file| Ok(folder.join(file).metadata()?.len()))
        .sum()
}

/// A session that, like a scheduler just started, knows only which version to read.
fn scheduler(table: Arc<dyn TableProvider>) -> Result<SessionContext> {
    let config = SessionConfig::new().with_extension(Arc::new(Tables::default()));
    let ctx = SessionContext::new_with_config(config.with_target_partitions(16));
    ctx.register_table("t", table)?;
    Ok(ctx)
}

/// The milliseconds and the peak heap from SQL to shares. The plan must then give `expected`.
async fn plan(ctx: &SessionContext, expected: &str) -> Result<(f64, usize)> {
    let start = Instant::now();
    let (plan, bytes) =
        heap::peak_of(async { ctx.sql(QUERY).await?.create_physical_plan().await }).await;
    let milliseconds = start.elapsed().as_secs_f64() * 1e3;
    let answer = collect(plan?, ctx.task_ctx()).await?;
    assert_eq!(array_value_to_string(answer[0].column(0), 0)?, expected);
    Ok((milliseconds, bytes))
}
