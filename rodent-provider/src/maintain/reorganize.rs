//! Moving a table to another layout.

use std::str::FromStr;
use std::sync::Arc;

use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use rodent_format::table::Definition;

use super::lazy;
use super::rewrite::{Rewritten, despite_conflicts, rewrite};
use crate::error::{Lift, suggest};
use crate::table::{RodentTable, TableOptions};
use crate::write::{Transaction, check_table, define};

/// When existing rows take a new layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reorganization {
    /// Now, in the same commit.
    Eager,
    /// Never, unless they are compacted or updated. Only new rows do.
    NewData,
    /// A few segments at a time in the background, those that queries read most first. Any process
    /// that queries the table carries on with it, until the table is reorganised in another mode.
    Lazy,
}

impl Reorganization {
    fn name(self) -> &'static str {
        match self {
            Self::Eager => "eager",
            Self::NewData => "new_data",
            Self::Lazy => "lazy",
        }
    }
}

/// Why a table reorganises itself.
pub struct AdaptiveMove {
    /// The definition that was found wanting. If the table's is another by now, nothing is done.
    pub judged: Definition,
    /// The same, with any options that are to change.
    pub amended: Definition,
    pub reason: String,
}

impl FromStr for Reorganization {
    type Err = DataFusionError;

    fn from_str(mode: &str) -> Result<Self> {
        let modes = [Self::Eager, Self::NewData, Self::Lazy];
        match modes
            .iter()
            .find(|known| mode.eq_ignore_ascii_case(known.name()))
        {
            Some(&known) => Ok(known),
            None => plan_err!(
                "unknown mode `{mode}`{}",
                suggest(mode, modes.map(Self::name))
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
        let done = self.reorganize_for(state, layout, mode, None).await?;
        Ok(done.expect("only an adaptive move can be overtaken"))
    }

    /// `None` if the table has been redefined since `adaptive` was formed.
    pub(crate) async fn reorganize_for(
        &self,
        state: &SessionState,
        layout: &str,
        mode: Reorganization,
        adaptive: Option<&AdaptiveMove>,
    ) -> Result<Option<Rewritten>> {
        let table = self.writable(state)?;
        let options = TableOptions::new().with_layout(layout);
        let attempt = || async {
            let base = table.files().latest().await.lift()?;
            if adaptive.is_some_and(|adaptive| adaptive.judged != *base.definition()) {
                return Ok(None);
            }
            let before = adaptive.map_or(base.definition(), |adaptive| &adaptive.amended);
            let (definition, blueprint) = define(state, table, before.clone(), &options).await?;
            let mut segments: Vec<_> = base.segments().cloned().collect();
            if mode != Reorganization::Eager {
                segments.clear();
                for coordinates in blueprint.coordinates()? {
                    check_table(state, table, &coordinates, &base).await?;
                }
            }
            let (operation, detail) = match adaptive {
                Some(adaptive) => ("adapt", format!("{}: {}", mode.name(), adaptive.reason)),
                None => ("reorganize", mode.name().to_owned()),
            };
            let mut transaction =
                Transaction::begin(state, table, Some(Arc::clone(&base)), operation).await?;
            transaction.change().explain(detail);
            let converts = mode == Reorganization::Lazy && lazy::has_others(&base, &definition);
            transaction
                .change()
                .define(lazy::marked(definition, converts));
            rewrite(transaction, table, &base, &blueprint, &segments)
                .await
                .map(Some)
        };
        let done = despite_conflicts(table, attempt).await?;
        if mode == Reorganization::Lazy {
            lazy::Converter::start(self, state);
        }
        Ok(done)
    }
}
