//! Maintenance: history, restore, vacuum, verify, and the operations that rewrite or redefine.

mod alter;
mod automatic;
mod compact;
mod dictionary_keys;
mod index;
mod lazy;
mod reorganize;
mod rewrite;
mod selection;

use std::sync::Arc;
use std::time::Duration;

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use rodent_format::table::{Finding, Version};

pub(crate) use automatic::after_write;
pub use compact::Compaction;
pub(crate) use dictionary_keys::widen_for;
pub(crate) use index::index_names;
pub(crate) use lazy::{Converter, is_converting};
pub(crate) use reorganize::AdaptiveMove;
pub use reorganize::Reorganization;
pub use rewrite::Rewritten;

use crate::error::Lift;
use crate::limits;
use crate::table::RodentTable;
use crate::write::Transaction;

impl RodentTable {
    /// The versions that vacuum has left, oldest first.
    ///
    /// # Errors
    /// If a manifest cannot be read.
    pub async fn history(&self) -> Result<Vec<Version>> {
        Ok(self
            .store()
            .files()
            .history()
            .await
            .lift()?
            .into_iter()
            .map(|(version, _)| version)
            .collect())
    }

    /// Commits a new version with the rows, columns and layout of an earlier one.
    ///
    /// # Errors
    /// If there is no such version, or another writer changes the table meanwhile.
    pub async fn restore(&self, ctx: &SessionContext, version: u64) -> Result<Version> {
        self.restore_in(&ctx.state(), version).await
    }

    /// Deletes the files that nothing has needed for `retention`, seven days if `None`, and returns
    /// their names and sizes. A `dry_run` only returns them.
    ///
    /// A query or a write that has run for longer than `retention` fails, cleanly.
    ///
    /// # Errors
    /// If the store fails, or a retained manifest cannot be read. It is safe to run it again.
    pub async fn vacuum(
        &self,
        ctx: &SessionContext,
        retention: Option<Duration>,
        dry_run: bool,
    ) -> Result<Vec<(String, u64)>> {
        self.vacuum_in(&ctx.state(), retention, dry_run).await
    }

    /// Checks every checksum of the current version, and reports on each file.
    ///
    /// # Errors
    /// If the store fails. A damaged file is a finding, not an error.
    pub async fn verify(&self) -> Result<Vec<Finding>> {
        self.store()
            .files()
            .verify(&*self.snapshot().await?)
            .await
            .lift()
    }

    pub(crate) async fn restore_in(&self, state: &SessionState, version: u64) -> Result<Version> {
        let table = self.writable(state)?;
        let base = table.files().latest().await.lift()?;
        let restored = table.files().at_version(version).await.lift()?;
        let mut transaction = Transaction::begin(state, table, Some(base), "restore").await?;
        transaction.exclusive();
        transaction.change().restore(Arc::clone(&restored));
        transaction.change().explain(format!("version {version}"));
        Ok(transaction.commit().await?.version().clone())
    }

    pub(crate) async fn vacuum_in(
        &self,
        state: &SessionState,
        retention: Option<Duration>,
        dry_run: bool,
    ) -> Result<Vec<(String, u64)>> {
        let table = if dry_run {
            self.store()
        } else {
            self.writable(state)?
        };
        let removed = table
            .files()
            .vacuum(retention.unwrap_or(limits::RETENTION), dry_run)
            .await
            .lift()?;
        Ok(removed
            .into_iter()
            .map(|file| (file.name().to_owned(), file.bytes()))
            .collect())
    }
}
