//! Adapting: moving a table to the advised layout when, and only when, that repays the rewrite.
//!
//! The saving is counted over the whole captured workload, old scans included. So to move back, a
//! table needs new scans that outweigh those that moved it and then pay for a rewrite as well.

mod background;
mod usage;

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use rodent_format::table::Definition;

pub use background::Adaptation;
pub(crate) use background::Adapting;
pub(crate) use usage::Usage;
pub use usage::finish;

use crate::advise::{Advice, Advisor};
use crate::maintain::{AdaptiveMove, Reorganization, is_converting};
use crate::settings::Switches;
use crate::table::{RodentTable, TableOptions};
use crate::write::define;

/// Fewer scans than this are no workload, whatever they cost.
const LEAST_SCANS: f64 = 7.5;
/// The option that lists the layouts that a table has last left, and how many it lists.
const LEFT: &str = "adapt.left";
const LEFT_LAYOUTS: usize = 8;
/// Each time that a table has left a layout, going back must repay this many times more.
const RELUCTANCE: f64 = 4.0;

/// What [`RodentTable::adapt`] decided.
#[derive(Clone, Debug)]
pub struct Adapted {
    changed: bool,
    layout: String,
    reason: String,
}

impl Adapted {
    /// Whether the table was reorganised.
    pub fn changed(&self) -> bool {
        self.changed
    }

    /// The table's layout now.
    pub fn layout(&self) -> &str {
        &self.layout
    }

    /// Why it was or was not. For a change, the table's history has the same words.
    pub fn reason(&self) -> &str {
        &self.reason
    }
}

/// The layout to move to, if any, and why or why not.
type Decision = (Option<String>, String);

impl RodentTable {
    /// Advises from the captured workload, and reorganises in `mode` if the saving repays the rewrite.
    ///
    /// # Errors
    /// If the table is read-only, or as [`reorganize`](Self::reorganize).
    pub async fn adapt(&self, ctx: &SessionContext, mode: Reorganization) -> Result<Adapted> {
        self.adapt_in(&ctx.state(), mode).await
    }

    pub(crate) async fn adapt_in(
        &self,
        state: &SessionState,
        mode: Reorganization,
    ) -> Result<Adapted> {
        self.writable(state)?;
        let judged = self.fixed().await?;
        let (definition, decision) = (
            judged.known().definition(),
            decide(state, &judged, mode).await?,
        );
        let (Some(layout), reason) = decision else {
            return Ok(Adapted {
                changed: false,
                layout: definition.layout().to_owned(),
                reason: decision.1,
            });
        };
        let mut left = layouts_left(definition);
        left.insert(0, definition.layout().to_owned());
        left.truncate(LEFT_LAYOUTS);
        let amended = definition
            .clone()
            .with_option(LEFT, serde_json::to_string(&left).ok());
        let adaptive = AdaptiveMove {
            judged: definition.clone(),
            amended,
            reason,
        };
        Ok(
            match self
                .reorganize_for(state, &layout, mode, Some(&adaptive))
                .await?
            {
                Some(_) => Adapted {
                    changed: true,
                    layout,
                    reason: adaptive.reason,
                },
                None => Adapted {
                    changed: false,
                    layout: self.last_seen().definition().layout().to_owned(),
                    reason: "another writer redefined the table meanwhile".to_owned(),
                },
            },
        )
    }
}

fn layouts_left(definition: &Definition) -> Vec<String> {
    definition
        .option(LEFT)
        .and_then(|json| serde_json::from_str(json).ok())
        .unwrap_or_default()
}

async fn decide(
    state: &SessionState,
    table: &RodentTable,
    mode: Reorganization,
) -> Result<Decision> {
    let requests = table.captured(state).await?;
    let scans: f64 = requests.iter().map(|request| request.weight).sum();
    if scans < LEAST_SCANS {
        return Ok((
            None,
            format!("{:.0} captured scans are too few to judge by", scans.abs()),
        ));
    }
    // These give more than speed, or a speed that captured scans do not show.
    let (_, blueprint) = define(
        state,
        table.store(),
        table.known().definition().clone(),
        &TableOptions::new(),
    )
    .await?;
    if !blueprint.coordinates()?.is_empty() || requests.iter().any(|request| request.prejoined) {
        return Ok((
            None,
            "an array, or a prejoin that is in use, is only undone by rodent_reorganize".to_owned(),
        ));
    }
    let horizon = Switches::of(state.config_options()).adapt_horizon;
    let advisor = Advisor::new(state, table.clone(), requests).await?;
    let (total, least) = (advisor.total_ms(), advisor.least_rewrite_ms());
    if horizon * total < least {
        return Ok((
            None,
            format!(
                "{scans:.0} scans of {total:.0} ms in all cannot repay a rewrite of {least:.0} ms or more"
            ),
        ));
    }
    // Only the best will do. A cheaper rewrite now would be followed by this one later.
    Ok(weigh(
        table,
        &advisor.advise().await?[0],
        mode,
        scans,
        horizon,
    ))
}

fn weigh(
    table: &RodentTable,
    advice: &Advice,
    mode: Reorganization,
    scans: f64,
    horizon: f64,
) -> Decision {
    let (definition, layout) = (table.known().definition(), advice.layout());
    if advice.rewrite_ms() == 0.0 {
        return (None, advice.reason().to_owned());
    }
    if layout == definition.layout()
        && (mode != Reorganization::Eager || is_converting(table.known()))
    {
        return (
            None,
            "the table has the best layout, though not all its segments do yet".to_owned(),
        );
    }
    let returns = layouts_left(definition)
        .iter()
        .filter(|left| *left == layout && layout != definition.layout())
        .count();
    let (current, cost) = (advice.current_cost_ms(), advice.cost_ms());
    let (saving, price) = (
        horizon * scans * (current - cost),
        advice.rewrite_ms() * RELUCTANCE.powi(returns as i32),
    );
    let sums = format!(
        "{scans:.0} scans of {current:.1} ms would take {cost:.1} ms; {horizon} times as many save {saving:.0} ms against {price:.0} ms for the rewrite{}",
        if returns > 0 {
            ", which is marked up since the table has left this layout before"
        } else {
            ""
        }
    );
    match saving >= price {
        true => (
            Some(layout.to_owned()),
            format!("{sums}. {}", advice.reason()),
        ),
        false => (None, format!("not yet worth moving to {layout}: {sums}")),
    }
}
