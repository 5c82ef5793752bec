//! `rodent advise`: the layouts that would suit a table's queries. It changes nothing.

use std::io::Write;
use std::sync::Arc;

use datafusion::common::TableReference;
use datafusion::prelude::SessionContext;
use rodent_provider::{Advice, RodentTable};
use rodent_sql::Statement;

use crate::error::{At, Error, Result};
use crate::session;
use crate::shell::Script;
use crate::terminal::{bytes, printable, program, shell_word, sql_string};

const EXAMPLES: &str = "\
Examples:
  rodent advise db/trips                            From the queries that have been run on it
  rodent advise db/trips --workload queries.sql     From these; `-- weight: 20` counts one 20 times
  rodent advise db/trips --workload queries.sql --budget 1 --json";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The table's folder or URL
    location: String,

    /// Queries separated by `;`, or - for standard input. They may call the table by any one name,
    /// and the tables in the folders beside it by theirs
    #[arg(long, value_name = "FILE")]
    workload: Option<String>,

    /// The most that the table may take, in plain copies of it
    #[arg(long, value_name = "COPIES", default_value_t = 2.0)]
    budget: f64,

    /// Time the store and this machine first, in place of assuming usual speeds
    #[arg(long)]
    calibrate: bool,

    /// Print the advice as JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args) -> Result<()> {
    let ctx = session::start_read_only()?;
    ctx.sql(&format!("SET rodent.storage_budget = '{}'", args.budget))
        .await?;
    session::connect(&ctx, &args.location).await?;
    let table = RodentTable::open(&ctx, &args.location).await?;
    if args.calibrate {
        table.calibrate().await?;
    }
    let advice = match &args.workload {
        Some(file) => {
            let script = Script::read(file)?;
            register(&ctx, &table, script.sql()).await.at(file)?;
            let advice = table.advise(&ctx, Some(script.sql())).await;
            advice.map_err(Error::from).at(file)?
        }
        None => table.advise(&ctx, None).await?,
    };
    let report = if args.json {
        json(&advice)
    } else {
        text(&advice, &args.location)
    };
    Ok(writeln!(std::io::stdout(), "{report}")?)
}

/// Gives each name in `sql` a table: the one in the folder of that name, or else `table`.
async fn register(ctx: &SessionContext, table: &RodentTable, sql: &str) -> Result<()> {
    let (parent, _) = table.location().rsplit_once('/').unwrap_or_default();
    let mut alias: Option<TableReference> = None;
    let statements = rodent_sql::parse(&ctx.state(), sql)?;
    for statement in statements.iter().filter_map(Statement::datafusion) {
        for name in ctx.state().resolve_table_references(statement)? {
            let is_plain = name
                .table()
                .chars()
                .all(|c| c.is_alphanumeric() || "_-".contains(c));
            let is_function = ctx.table_function(name.table()).is_ok();
            if !is_plain
                || is_function
                || name.schema().is_some()
                || ctx.table_exist(name.clone())?
            {
                continue;
            }
            let beside = format!("{parent}/{}", name.table());
            let found = if beside == table.location() {
                table.clone()
            } else if is_table(ctx, &beside).await? {
                RodentTable::open(ctx, &beside).await?
            } else if let Some(other) = alias.replace(name.clone()) {
                return Err(Error::new(format!(
                    "neither `{other}` nor `{name}` is a table in {parent}, and only one can mean the table itself; write the other's path in quotes"
                )));
            } else {
                table.clone()
            };
            ctx.register_table(name, Arc::new(found))?;
        }
    }
    Ok(())
}

/// A store's refusal or failure is an error. A plain file of that name is not.
async fn is_table(ctx: &SessionContext, location: &str) -> Result<bool> {
    match RodentTable::exists(ctx, location).await {
        Err(_) if location.starts_with("file:") => Ok(false),
        outcome => Ok(outcome?),
    }
}

fn text(advice: &[Advice], location: &str) -> String {
    let entry = |(advice, number): (&Advice, u32)| {
        let (layout, reason) = (printable(advice.layout()), printable(advice.reason()));
        format!(
            "{number}. {layout}\n   {:.1} ms a scan, {}\n   {reason}",
            advice.cost_ms(),
            bytes(advice.bytes())
        )
    };
    let best = &advice[0];
    let mut parts = vec![format!(
        "The average scan takes about {:.1} ms now.",
        best.current_cost_ms()
    )];
    parts.extend(advice.iter().zip(1..).map(entry));
    if best.rewrite_ms() > 0.0 {
        let sql = format!(
            "SELECT * FROM rodent_reorganize({}, {}, 'eager')",
            sql_string(location),
            sql_string(best.layout())
        );
        let seconds = (best.rewrite_ms() / 1e3).ceil();
        parts.push(format!(
            "To adopt the first, in about {seconds} s:\n  {} -c {}",
            program(),
            printable(&shell_word(&sql))
        ));
    }
    parts.join("\n\n")
}

fn json(advice: &[Advice]) -> String {
    let entry = |advice: &Advice| {
        serde_json::json!({
            "layout": advice.layout(),
            "cost_ms": advice.cost_ms(),
            "current_cost_ms": advice.current_cost_ms(),
            "bytes": advice.bytes(),
            "rewrite_ms": advice.rewrite_ms(),
            "reason": advice.reason(),
        })
    };
    advice
        .iter()
        .map(entry)
        .collect::<serde_json::Value>()
        .to_string()
}
