//! Moving a table to another layout.

use std::str::FromStr;
use std::sync::Arc;

use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;

use super::rewrite::{Rewritten, despite_conflicts, rewrite};
use crate::error::{Lift, suggest};
use crate::write::{Transaction, check_table, define};
use crate::{RodentTable, TableOptions};

/// When existing rows take a new layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reorganization {
    /// Now, in the same commit.
    Eager,
    /// Never, unless they are compacted or updated. Only new rows do.
    NewData,
}

impl FromStr for Reorganization {
    type Err = DataFusionError;

    fn from_str(mode: &str) -> Result<Self> {
        match mode.to_lowercase().as_str() {
            "eager" => Ok(Self::Eager),
            "new_data" => Ok(Self::NewData),
            _ => plan_err!(
                "unknown mode `{mode}`{}",
                suggest(mode, ["eager", "new_data"])
            ),
        }
    }
}

impl RodentTable {
    /// Makes `layout` the table's layout. Reads and writes go on meanwhile, and give the same answers.
    ///
    /// # Errors
    /// If the layout does not fit the table, the store fails, or other writers keep deleting from
    /// the segments being rewritten. The table is then as it was.
    pub async fn reorganize(
        &self,
        ctx: &SessionContext,
        layout: &str,
        mode: Reorganization,
    ) -> Result<Rewritten> {
        self.reorganize_in(&ctx.state(), layout, mode).await
    }

    pub(crate) async fn reorganize_in(
        &self,
        state: &SessionState,
        layout: &str,
        mode: Reorganization,
    ) -> Result<Rewritten> {
        let table = self.writable(state)?;
        let options = TableOptions::new().with_layout(layout);
        let attempt = || async {
            let base = table.files().latest().await.lift()?;
            let (definition, blueprint) =
                define(state, table, base.definition().clone(), &options).await?;
            let mut segments: Vec<_> = base.segments().cloned().collect();
            if mode != Reorganization::Eager {
                segments.clear();
                for coordinates in blueprint.coordinates()? {
                    check_table(state, table, &coordinates, &base).await?;
                }
            }
            let mut transaction =
                Transaction::begin(state, table, Some(Arc::clone(&base)), "reorganize").await?;
            transaction
                .change()
                .explain(if mode == Reorganization::Eager {
                    "eager"
                } else {
                    "new_data"
                });
            transaction.change().define(definition);
            rewrite(transaction, table, &base, &blueprint, &segments).await
        };
        despite_conflicts(table, attempt).await
    }
}
