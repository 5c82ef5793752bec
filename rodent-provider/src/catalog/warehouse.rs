//! A folder of tables as a DataFusion schema.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::catalog::{MemorySchemaProvider, SchemaProvider, TableProvider};
use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::TableType;
use datafusion::prelude::SessionContext;
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use rodent_format::ErrorKind;

use crate::error::{Lift, error_kind};
use crate::forward::forward;
use crate::store::TableStore;
use crate::table::RodentTable;
use crate::{limits, store};

/// The tables in the subfolders of a folder or prefix, each under its subfolder's name.
///
/// `SHOW TABLES` lists those that were there when it was opened or [refreshed](Self::refresh). One
/// that is made later can be used at once, and is listed from then on. Tables and views may also be
/// registered in it, as in any schema; that and dropping them changes nothing in the store.
///
/// ```
/// # use std::sync::Arc;
/// # use datafusion::prelude::SessionContext;
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// # let folder = tempfile::tempdir()?;
/// # let location = folder.path().to_str().unwrap();
/// let ctx = SessionContext::new();
/// rodent_provider::install(&ctx)?;
/// let warehouse = rodent_provider::Warehouse::open(&ctx, location).await?;
/// ctx.catalog("datafusion").unwrap().register_schema("lake", Arc::new(warehouse))?;
///
/// ctx.sql(&format!("COPY (SELECT 1 AS a) TO '{location}/ones' STORED AS RODENT")).await?.collect().await?;
/// assert_eq!(ctx.sql("SELECT * FROM lake.ones").await?.count().await?, 1);
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct Warehouse {
    url: String,
    /// For its stores and the plugin's settings. Its catalogs are not this one's.
    state: SessionState,
    /// A table is opened when it is first used.
    tables: Mutex<BTreeMap<String, Option<RodentTable>>>,
    registered: MemorySchemaProvider,
}

impl Warehouse {
    /// Lists the tables under `location`, a local path or a URL whose store `ctx` has registered.
    ///
    /// # Errors
    /// If the store cannot be listed.
    pub async fn open(ctx: &SessionContext, location: &str) -> Result<Self> {
        let mut state = ctx.state();
        // The session's own list will hold this schema, and the two would keep each other alive.
        state.register_catalog_list(Arc::new(
            datafusion::catalog::MemoryCatalogProviderList::new(),
        ));
        let url = store::storage(&state, location)?.url().to_owned();
        let warehouse = Self {
            url,
            state,
            tables: Mutex::default(),
            registered: MemorySchemaProvider::new(),
        };
        warehouse.refresh().await?;
        Ok(warehouse)
    }

    /// Lists the tables again.
    ///
    /// # Errors
    /// If the store cannot be listed.
    pub async fn refresh(&self) -> Result<()> {
        let folders = store::storage(&self.state, &format!("{}/", self.url))?
            .folders()
            .await
            .lift()?;
        let probe = |name: String| async move {
            let mut log =
                store::storage(&self.state, &self.location_of(&name))?.list("versions", None);
            Result::<_>::Ok(log.try_next().await.lift()?.map(|_| name))
        };
        let names: Vec<_> = stream::iter(folders)
            .map(probe)
            .buffered(limits::CONCURRENT_SEGMENTS)
            .try_collect()
            .await?;
        let mut tables = self.tables.lock();
        *tables = names
            .into_iter()
            .flatten()
            .map(|name| (tables.remove(&name).flatten(), name))
            .map(|(table, name)| (name, table))
            .collect();
        Ok(())
    }

    /// Where the table `name` lies, or would if it were made.
    pub(crate) fn location_for(&self, name: &str) -> Result<String> {
        match is_folder_name(name) {
            true => Ok(store::storage(&self.state, &self.location_of(name))?
                .url()
                .to_owned()),
            false => {
                plan_err!("a warehouse's table is a folder, and `{name}` cannot be the name of one")
            }
        }
    }

    /// Deletes the files of the table `name`, if that is one of the folder's.
    pub(crate) async fn purge(&self, state: &SessionState, name: &str) -> Result<bool> {
        if self.registered.table_exist(name) || !is_folder_name(name) {
            return Ok(false);
        }
        let table = TableStore::at(state, &self.location_of(name))?;
        table.check_writable(state)?;
        // A table that is damaged, or that a purge left half done, can still be purged.
        self.refresh().await?;
        if !self.table_exist(name) {
            return Ok(false);
        }
        table.files().purge().await.lift()?;
        self.tables.lock().remove(name);
        Ok(true)
    }

    /// A name is one folder, whatever characters it has.
    fn location_of(&self, name: &str) -> String {
        let escaped: String = name
            .bytes()
            .map(|byte| {
                if byte.is_ascii_alphanumeric() {
                    char::from(byte).to_string()
                } else {
                    format!("%{byte:02X}")
                }
            })
            .collect();
        format!(
            "{}/{}",
            self.url,
            escaped.replace("%5F", "_").replace("%2D", "-")
        )
    }

    async fn find(&self, name: &str) -> Result<RodentTable> {
        let known = self.tables.lock().get(name).cloned().flatten();
        if let Some(table) = known {
            return table.looked_up().await;
        }
        let table = RodentTable::open_in(&self.state, &self.location_of(name)).await?;
        self.tables
            .lock()
            .insert(name.to_owned(), Some(table.clone()));
        Ok(table)
    }
}

fn is_folder_name(name: &str) -> bool {
    !matches!(name, "" | "." | "..")
        && !name.contains(|c: char| c == '/' || c == '\\' || c.is_control())
}

impl SchemaProvider for Warehouse {
    fn table_names(&self) -> Vec<String> {
        let mut names = self.registered.table_names();
        names.extend(
            self.tables
                .lock()
                .keys()
                .filter(|name| !self.registered.table_exist(name))
                .cloned(),
        );
        names
    }

    forward! {
        table<'a>(name: &'a str)
            -> Result<Option<Arc<dyn TableProvider>>> => Warehouse::look_up
    }

    forward! {
        table_type<'a>(name: &'a str)
            -> Result<Option<TableType>> => Warehouse::look_up_type
    }

    fn register_table(
        &self,
        name: String,
        table: Arc<dyn TableProvider>,
    ) -> Result<Option<Arc<dyn TableProvider>>> {
        self.registered.register_table(name, table)
    }

    fn deregister_table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        match self.registered.deregister_table(name)? {
            None if self.table_exist(name) => {
                plan_err!(
                    "`{name}` is a folder of the warehouse; to delete its files, use DROP TABLE ... PURGE or remove {}",
                    self.location_of(name)
                )
            }
            dropped => Ok(dropped),
        }
    }

    fn table_exist(&self, name: &str) -> bool {
        self.registered.table_exist(name) || self.tables.lock().contains_key(name)
    }
}

impl Warehouse {
    async fn look_up(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        if let Some(provider) = self.registered.table(name).await? {
            return Ok(Some(super::up_to_date(provider).await));
        }
        if !is_folder_name(name) {
            return Ok(None);
        }
        match self.find(name).await {
            Ok(table) => Ok(Some(Arc::new(table))),
            Err(error) if error_kind(&error) == Some(ErrorKind::NotFound) => {
                self.tables.lock().remove(name);
                Ok(None)
            }
            Err(error) => {
                // On a disk, looking under a plain file of that name fails too. A listing tells.
                self.refresh().await?;
                if self.table_exist(name) {
                    Err(error)
                } else {
                    Ok(None)
                }
            }
        }
    }

    async fn look_up_type(&self, name: &str) -> Result<Option<TableType>> {
        let listed = self
            .tables
            .lock()
            .contains_key(name)
            .then_some(TableType::Base);
        Ok(self.registered.table_type(name).await?.or(listed))
    }
}
