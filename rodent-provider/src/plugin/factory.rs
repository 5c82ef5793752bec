//! `CREATE EXTERNAL TABLE ... STORED AS RODENT`.

use std::sync::Arc;

use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::CreateExternalTable;

use crate::error::Lift;
use crate::expression::state_of;
use crate::forward::forward;
use crate::store::TableStore;
use crate::table::{RodentTable, TableOptions};
use crate::{dml, write};
use datafusion::config::{ConfigEntry, ConfigExtension, ExtensionOptions};
use std::any::Any;

#[derive(Debug)]
pub struct Factory;

impl TableProviderFactory for Factory {
    forward! {
        create<'a, 'b>(session: &'a dyn Session, command: &'b CreateExternalTable)
            -> Result<Arc<dyn TableProvider>> => Factory::open_or_create
    }
}

impl Factory {
    async fn open_or_create(
        &self,
        session: &dyn Session,
        command: &CreateExternalTable,
    ) -> Result<Arc<dyn TableProvider>> {
        let [location] = &command.locations[..] else {
            return plan_err!("a RodentStore table has one location");
        };
        if !command.table_partition_cols.is_empty() || !command.order_exprs.is_empty() {
            return plan_err!(
                "say how to partition and order a RodentStore table in its layout, as in OPTIONS ('rodent.layout' 'partition[a](orderby[b](T))')"
            );
        }
        if !command.constraints.is_empty() {
            return plan_err!(
                "a RodentStore table cannot enforce PRIMARY KEY or UNIQUE; leave the constraint out"
            );
        }
        let options = TableOptions::from_sql(&command.options)?;
        let (shared, declared) = (TableStore::at(session, location)?, command.schema.inner());
        let table = if declared.fields().is_empty() || options.is_historical() {
            options.open(shared).await?
        } else if let Some(existing) = shared.files().find().await.lift()? {
            options.opened(RodentTable::new(shared, existing))?
        } else {
            let created =
                dml::create_or_join(state_of(session)?, &shared, Arc::clone(declared), &options)
                    .await?;
            RodentTable::new(shared, created)
        };
        if !declared.fields().is_empty() {
            write::check_declared(declared, table.columns().schema(), table.location())?;
        }
        Ok(Arc::new(
            table.with_defaults(command.column_defaults.clone()),
        ))
    }
}

/// Lets `OPTIONS ('rodent.…' …)` past datafusion-cli, which checks keys against these extensions.
#[derive(Clone, Debug)]
pub struct SqlOptions;

impl ConfigExtension for SqlOptions {
    const PREFIX: &'static str = "rodent";
}

impl ExtensionOptions for SqlOptions {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(Self)
    }

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        TableOptions::new().set(key, value)
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        Vec::new()
    }
}
