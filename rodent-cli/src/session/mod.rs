//! The DataFusion session that every command runs in.

mod builder;
mod copy;
mod json_text;
mod paths;
mod profiling;
mod resources;
pub mod statement;
mod storage_options;
mod stores;
mod text_form;
mod warehouses;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use datafusion::catalog::CatalogProviderList;
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::prelude::{DataFrame, SessionContext};
use rodent_provider::{RodentTable, Warehouse};

pub use self::builder::SessionBuilder;
pub use self::resources::Resources;
pub use self::stores::{connect, connect_with, is_azure};
pub use self::text_form::Output;

/// A DataFusion session as the shell has it.
///
/// RodentStore is installed. A quoted path or URL, of a file or of a table, can stand for a table's
/// name, and an object store is connected when a statement first names it. Clones share one session.
///
/// ```
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// # let folder = tempfile::tempdir()?;
/// # let db = folder.path().to_str().unwrap();
/// let session = rodent_cli::Session::builder()
///     .with_storage_options([("aws_region", "eu-west-1")])
///     .build()?;
/// session.mount(None, db).await?;
///
/// let copy = format!("COPY (SELECT 1 AS a) TO '{db}/ones' STORED AS RODENT");
/// session.sql(&copy).await?.collect().await?;
/// assert_eq!(session.sql("SELECT * FROM ones").await?.count().await?, 1);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Session {
    ctx: SessionContext,
    /// Those of `ctx`, without the wrappers that open tables by path.
    catalogs: Arc<dyn CatalogProviderList>,
}

impl Session {
    /// Starts from DataFusion's defaults, with no limit on memory.
    pub fn builder() -> SessionBuilder {
        SessionBuilder::default()
    }

    /// The session itself, as `RodentTable` and `Loader` take it. They do not connect to stores, so
    /// call [`connect`](Self::connect) with each location first.
    pub fn context(&self) -> &SessionContext {
        &self.ctx
    }

    /// Registers the object store that holds `location`, unless it is local or registered already.
    /// Credentials come from the session's storage options, and then from the environment.
    ///
    /// # Errors
    /// If the scheme is unknown, or the store's settings are incomplete.
    pub async fn connect(&self, location: &str) -> Result<()> {
        stores::connect(&self.ctx, location).await
    }

    /// Makes each table in the folder or prefix `location` go by its folder's name, in the schema
    /// `schema` or else in the default one. That schema's earlier contents are replaced.
    ///
    /// # Errors
    /// If `location` is a missing folder or a table, or cannot be listed.
    pub async fn mount(&self, schema: Option<&str>, location: &str) -> Result<()> {
        if !rodent_load::is_url(location) && !Path::new(location).is_dir() {
            return plan_err!("{location}: there is no such folder to use as a warehouse");
        }
        self.connect(location).await?;
        if RodentTable::exists(&self.ctx, location).await? {
            return plan_err!(
                "{location}: this is a table; a warehouse is the folder that holds tables"
            );
        }
        let defaults = self.ctx.copied_config().options().catalog.clone();
        let catalog = (self.ctx.catalog(&defaults.default_catalog))
            .ok_or_else(|| plan_datafusion_err!("the session has no catalog"))?;
        let warehouse = Arc::new(Warehouse::open(&self.ctx, location).await?);
        catalog.register_schema(schema.unwrap_or(&defaults.default_schema), warehouse)?;
        Ok(())
    }

    /// Runs one statement of those that the shell takes, through `rodent_provider::sql`. A query,
    /// `COPY` or a change to rows runs only when its result is collected.
    ///
    /// DataFusion plans by recursion, so call this on a thread with a stack of
    /// [`STACK_BYTES`](crate::STACK_BYTES), in a runtime whose threads have the same.
    ///
    /// # Errors
    /// If the statement is invalid or fails.
    pub async fn sql(&self, text: &str) -> Result<DataFrame> {
        statement::run(self, statement::parse(&self.ctx, text)?, text).await
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Session({})", self.ctx.session_id())
    }
}

/// A session for a subcommand that writes.
pub fn start(resources: &Resources) -> Result<SessionContext> {
    let builder = SessionBuilder::from_env()?.with_runtime(resources.runtime());
    Ok(builder.build()?.ctx)
}

pub fn start_read_only() -> Result<SessionContext> {
    let plugin = rodent_provider::Plugin::new().with_read_only(true);
    Ok(SessionBuilder::from_env()?.with_plugin(plugin).build()?.ctx)
}
