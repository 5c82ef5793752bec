//! Lets `SELECT * FROM 'db/trips'` open the table at that path, as it would a Parquet file.

use std::fmt;
use std::path::Path;
use std::sync::{Arc, OnceLock, Weak};

use async_trait::async_trait;
use datafusion::catalog::{DynamicFileCatalog, TableProvider, UrlTableFactory};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use object_store::ObjectStoreExt;
use parking_lot::RwLock;
use rodent_provider::{ErrorKind, RodentTable, error_kind};

/// Makes a name that is not in the catalog mean a table's location or, failing that, files.
pub fn enable(ctx: SessionContext) -> SessionContext {
    let tables = Arc::new(TablesByPath::default());
    let catalogs = Arc::clone(ctx.state().catalog_list());
    ctx.register_catalog_list(Arc::new(DynamicFileCatalog::new(catalogs, tables.clone())));
    let ctx = ctx.enable_url_table();
    tables.session.get_or_init(|| ctx.state_weak_ref());
    ctx
}

#[derive(Default)]
struct TablesByPath {
    /// The session holds this in turn. A strong reference would keep both alive for ever.
    session: OnceLock<Weak<RwLock<SessionState>>>,
}

impl fmt::Debug for TablesByPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("TablesByPath")
    }
}

#[async_trait]
impl UrlTableFactory for TablesByPath {
    async fn try_new(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        // Without a slash, `CREATE TABLE trips` would clash with a folder of that name.
        let session = self.session.get().and_then(Weak::upgrade);
        let Some(session) = session.filter(|_| name.contains('/')) else {
            return Ok(None);
        };
        let ctx = &SessionContext::new_with_state(session.read().clone());
        super::stores::connect(ctx, name).await?;
        // A web server cannot be listed, so it holds only files, which DataFusion tries next.
        if name.starts_with("http://") || name.starts_with("https://") || Path::new(name).is_file()
        {
            return Ok(None);
        }
        match RodentTable::open(ctx, name).await {
            Ok(table) => Ok(Some(Arc::new(table))),
            Err(error) => match error_kind(&error) {
                // There is no table, or the name is no location, but it may still name files.
                None | Some(ErrorKind::NotFound) => Ok(None),
                // A bucket may refuse a listing and still serve a public file.
                _ if is_object(ctx, name).await => Ok(None),
                _ => Err(error),
            },
        }
    }
}

/// Whether `name` is a file that DataFusion could read, which it tells by the extension.
async fn is_object(ctx: &SessionContext, name: &str) -> bool {
    let (Some(_), Ok(url)) = (Path::new(name).extension(), ListingTableUrl::parse(name)) else {
        return false;
    };
    match ctx.runtime_env().object_store(&url) {
        Ok(store) => store.head(url.prefix()).await.is_ok(),
        Err(_) => false,
    }
}
