//! Running any statement, including those that DataFusion's own planner refuses.

use async_trait::async_trait;
use datafusion::catalog::{SchemaProvider, TableProvider};
use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::prelude::{DataFrame, SessionContext};
use rodent_format::ErrorKind;
use rodent_sql::{Description, Statement, Tables};

use crate::catalog::Warehouse;
use crate::error::error_kind;
use crate::maintain::index_names;
use crate::settings::Settings;
use crate::table::RodentTable;

/// The stored options that `SHOW CREATE TABLE` shows beside the layout.
const SHOWN_OPTIONS: [&str; 3] = ["chunk_rows", "segment_rows", "maintenance"];

/// As [`SessionContext::sql`], and with the statements that it refuses: `ALTER TABLE`, `OPTIMIZE`,
/// `VACUUM`, `CREATE INDEX`, `VERSION AS OF`, `CREATE TABLE ... WITH` and others.
///
/// ```
/// # use datafusion::prelude::SessionContext;
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// # let folder = tempfile::tempdir()?;
/// # let location = folder.path().display();
/// use rodent_provider::{install, sql};
///
/// let ctx = SessionContext::new();
/// install(&ctx)?;
/// sql(&ctx, &format!("CREATE EXTERNAL TABLE t (n INT) STORED AS RODENT LOCATION '{location}'")).await?;
/// sql(&ctx, "ALTER TABLE t ALTER COLUMN n TYPE BIGINT").await?;
/// sql(&ctx, "INSERT INTO t VALUES (3000000000)").await?.collect().await?;
/// assert_eq!(sql(&ctx, "SELECT * FROM t VERSION AS OF 2").await?.count().await?, 0);
/// # Ok(()) }
/// ```
///
/// # Errors
/// If `text` is not exactly one statement, is past the limits on SQL's size, or cannot be planned. A
/// statement that defines or maintains a table runs at once, and may also fail in that.
pub async fn sql(ctx: &SessionContext, text: &str) -> Result<DataFrame> {
    let mut statements = rodent_sql::parse(&ctx.state_ref().read(), text)?;
    match (statements.pop(), statements.len()) {
        (Some(statement), 0) => run_statement(ctx, statement).await,
        (None, _) => plan_err!("there is no SQL statement to run"),
        (_, others) => plan_err!("give one SQL statement at a time, not {}", others + 1),
    }
}

/// As [`sql`], for a statement that `rodent_sql::parse` has read.
///
/// # Errors
/// As [`sql`].
pub async fn run_statement(ctx: &SessionContext, statement: Statement) -> Result<DataFrame> {
    rodent_sql::run(ctx, statement, &StoredTables).await
}

struct StoredTables;

#[async_trait]
impl Tables for StoredTables {
    fn is_ours(&self, provider: &dyn TableProvider) -> bool {
        provider.is::<RodentTable>()
    }

    fn is_read_only(&self, state: &SessionState) -> bool {
        Settings::of(state).read_only
    }

    fn location_in(&self, schema: &dyn SchemaProvider, name: &str) -> Result<Option<String>> {
        schema
            .downcast_ref::<Warehouse>()
            .map(|warehouse| warehouse.location_for(name))
            .transpose()
    }

    async fn describe(&self, state: &SessionState, table: &str) -> Result<Option<Description>> {
        let table = match RodentTable::named(state, table).await {
            Err(error) if error_kind(&error) == Some(ErrorKind::NotFound) => return Ok(None),
            table => table?,
        };
        let (definition, url) = (table.known().definition(), table.location());
        let description =
            Description::new(url, table.schema()).with_option("layout", definition.layout());
        let options = definition
            .options()
            .filter(|(key, _)| SHOWN_OPTIONS.contains(key));
        let description = options.fold(description, |so_far, (key, value)| {
            so_far.with_option(key, value)
        });
        Ok(Some(
            index_names(definition, url)
                .into_iter()
                .fold(description, Description::with_index),
        ))
    }

    async fn purge(
        &self,
        state: &SessionState,
        schema: &dyn SchemaProvider,
        name: &str,
    ) -> Result<bool> {
        match schema.downcast_ref::<Warehouse>() {
            Some(warehouse) => warehouse.purge(state, name).await,
            None => Ok(false),
        }
    }
}
