//! What the demo prints.

use super::layouts::{DemoLayout, LAYOUTS};
use super::{Args, Outcome, queries};
use crate::terminal::{self, bytes, shell_word};

/// About 1% of the city, in the middle of it.
const DISTRICT: &str = "lat BETWEEN 37.76 AND 37.77 AND lon BETWEEN -122.44 AND -122.42";

pub fn location(dir: &str, table: &str) -> String {
    std::path::Path::new(dir).join(table).display().to_string()
}

pub fn introduction(args: &Args) -> String {
    let row = |layout: &DemoLayout| {
        vec![
            layout.name.into(),
            layout.outline.into(),
            layout.idea.into(),
        ]
    };
    format!(
        "The same {} of made-up taxi traces (cab, t, lat, lon, occupied), stored six ways:\n\n{}\n",
        terminal::count(args.rows, "row"),
        terminal::table("<<<", &LAYOUTS.iter().map(row).collect::<Vec<_>>()),
    )
}

pub fn results(outcomes: &[Outcome]) -> String {
    let baseline = &outcomes[0].cost;
    let queries = baseline.counts.len() as u64;
    let row = |Outcome {
                   layout,
                   table_bytes,
                   cost,
               }: &Outcome| {
        let saving = baseline.bytes as f64 / cost.bytes as f64;
        vec![
            layout.name.into(),
            bytes(*table_bytes),
            bytes(cost.bytes / queries),
            if saving.is_finite() {
                format!("{saving:.1}x")
            } else {
                "-".into()
            },
            format!("{:.1}", cost.requests as f64 / queries as f64),
            format!(
                "{:.1} ms",
                cost.time.as_secs_f64() * 1000.0 / queries as f64
            ),
        ]
    };
    let header = [
        "",
        "table size",
        "bytes read",
        "fewer than N1",
        "requests",
        "time",
    ];
    let mut rows = vec![header.map(String::from).to_vec()];
    rows.extend(outcomes.iter().map(row));
    format!(
        "Counting the fixes in a random 1% of the city, and averaging them (mean of {queries}):\n\n{}\n\
         Every layout gave the same counts.\n\n",
        terminal::table("<>>>>>", &rows)
    )
}

pub fn next_steps(dir: &str) -> String {
    let (rodent, warehouse) = (terminal::program(), shell_word(dir));
    let (auto, page) = (location(dir, "auto"), location(dir, "auto.html"));
    let (auto, page) = (shell_word(&auto), shell_word(&page));
    let copy = format!(
        "COPY n1 TO {} STORED AS RODENT OPTIONS ('rodent.layout' 'orderby[t](T)')",
        terminal::sql_string(&location(dir, "by_time"))
    );
    let query = queries::sql("auto", DISTRICT);
    let (copy, query) = (shell_word(&copy), shell_word(&query));
    format!(
        "Try next:

  # Run a query. Without -c, this opens a shell on all six tables.
  {rodent} --warehouse {warehouse} -c {query}

  # Draw the cells and the bytes that it reads, as a web page.
  {rodent} inspect {auto} --html {page} --query {query}

  # Store the traces under a layout of your own.
  {rodent} --warehouse {warehouse} -c {copy}

For your own files, see {rodent} load --help
"
    )
}
