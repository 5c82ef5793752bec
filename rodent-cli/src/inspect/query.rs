//! What a query would read. It is planned and never run.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use datafusion::common::{TableReference, plan_err};
use datafusion::prelude::{SQLOptions, SessionContext};
use rodent_provider::describe::{ChunkRead, Description, RunDescription, SegmentDescription};
use rodent_provider::{RodentTable, TableOptions, chunks_read};

use crate::error::{At, Error, Result};
use crate::session::statement;
use crate::terminal::{bytes, count, number};

#[derive(serde::Serialize)]
pub struct Query {
    pub sql: String,
    /// An upper bound: a scan leaves out the other columns of a chunk in which no row passes.
    pub bytes: u64,
    /// For each segment's file, the separate ranges that are read.
    pub ranges: BTreeMap<String, Vec<Range<u64>>>,
    pub chunks: Vec<ChunkRead>,
    /// The chunks that the runs which it reads have in all.
    #[serde(skip)]
    candidates: usize,
}

impl Query {
    pub async fn plan(
        ctx: &SessionContext,
        table: &Description,
        name: &str,
        text: &str,
    ) -> Result<Self> {
        // The version that was described, whatever has been committed since.
        let options = TableOptions::new().with_version(table.version);
        let provider = Arc::new(RodentTable::open_with(ctx, &table.location, &options).await?);
        for name in HashSet::from(["t".into(), name.to_owned(), name.to_lowercase()]) {
            ctx.register_table(TableReference::bare(name), provider.clone())?;
        }
        let sql = as_query(text);
        let plan = async {
            let statement = statement::parse(ctx, &sql)?;
            let Some(statement) = statement.datafusion() else {
                return plan_err!("expected a query or a condition");
            };
            let plan = ctx.state().statement_to_plan(statement.clone()).await?;
            let only_queries = SQLOptions::new()
                .with_allow_ddl(false)
                .with_allow_dml(false)
                .with_allow_statements(false);
            only_queries.verify_plan(&plan)?;
            ctx.state().create_physical_plan(&plan).await
        };
        let mut chunks = chunks_read(&plan.await.map_err(Error::from).at("--query")?).await?;
        chunks.retain(|chunk| chunk.location == table.location);

        let mut ranges = BTreeMap::<_, Vec<_>>::new();
        for chunk in &chunks {
            ranges
                .entry(chunk.file.clone())
                .or_default()
                .extend(chunk.ranges.iter().cloned());
        }
        ranges.values_mut().for_each(merge);
        let bytes = ranges
            .values()
            .flatten()
            .map(|range| range.end - range.start)
            .sum();
        Ok(Self {
            sql,
            bytes,
            ranges,
            candidates: candidates(table, &chunks),
            chunks,
        })
    }

    /// The numbers of the chunks of one run that are read.
    pub fn chunks_of(&self, segment: &SegmentDescription, run: &RunDescription) -> HashSet<usize> {
        let is_here = |read: &&ChunkRead| {
            (read.mirror, read.run) == (run.mirror, run.run) && read.file == segment.file
        };
        self.chunks
            .iter()
            .filter(is_here)
            .map(|read| read.chunk)
            .collect()
    }

    pub fn summary(&self, table: &Description) -> String {
        let read: HashSet<_> = self
            .chunks
            .iter()
            .map(|read| (&read.file, read.mirror, read.run, read.chunk))
            .collect();
        format!(
            "Reads {} of {}: at most {} ({:.1}% of the table) in {}.",
            number(read.len() as u64),
            count(self.candidates as u64, "chunk"),
            bytes(self.bytes),
            100.0 * self.bytes as f64 / table.bytes.max(1) as f64,
            count(
                self.ranges.values().map(Vec::len).sum::<usize>() as u64,
                "range"
            ),
        )
    }
}

/// A bare condition becomes the query for the rows that meet it.
fn as_query(text: &str) -> String {
    let mut words = text
        .split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| !word.is_empty());
    let first = words.next().unwrap_or_default().to_ascii_uppercase();
    let statements = [
        "SELECT", "WITH", "FROM", "INSERT", "UPDATE", "DELETE", "COPY", "CREATE", "DROP",
    ];
    if statements.contains(&first.as_str()) {
        text.into()
    } else {
        format!("SELECT * FROM t WHERE {text}")
    }
}

/// The chunks in each segment's mirrors that are read, or in its first if none is.
fn candidates(table: &Description, chunks: &[ChunkRead]) -> usize {
    let read: HashSet<_> = chunks
        .iter()
        .map(|read| (&read.file, read.mirror))
        .collect();
    let in_segment = |segment: &SegmentDescription| -> usize {
        let is_read = |run: &RunDescription| read.contains(&(&segment.file, run.mirror));
        let is_skipped = !segment.runs.iter().any(is_read);
        let runs = segment
            .runs
            .iter()
            .filter(|run| is_read(run) || (is_skipped && run.mirror == 0));
        runs.map(|run| run.chunks.len()).sum()
    };
    table.segments.iter().map(in_segment).sum()
}

fn merge(ranges: &mut Vec<Range<u64>>) {
    ranges.retain(|range| !range.is_empty());
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
}
