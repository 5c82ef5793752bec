//! What a reader's calls would cost.

use datafusion::common::Result;
use datafusion::logical_expr::{Expr, SortExpr};

use super::Reader;
use crate::cost::{Cost, plan_query, price_plan};
use crate::planner::Work;
use crate::scan::{Goal, Scan};

impl Reader {
    /// The cost of [`scan`](Self::scan) with these arguments, any sort included, from metadata alone.
    ///
    /// # Errors
    /// As there.
    pub async fn scan_cost(
        &self,
        fields: &[&str],
        predicate: Option<Expr>,
        order: &[SortExpr],
    ) -> Result<Cost> {
        let query = self.query(&self.table, &self.fields(fields)?, predicate, order)?;
        let plan = plan_query(&self.state, query.logical_plan()).await?;
        price_plan(&self.state, &plan, false).await
    }

    /// The cost of [`get_element`](Self::get_element) with these arguments, from metadata alone.
    ///
    /// # Errors
    /// As there.
    pub async fn get_element_cost(&self, fields: &[&str], index: &[u64]) -> Result<Cost> {
        let output = self.fields(fields)?;
        let work = match *index {
            [position] if position >= self.rows() => Work::default(),
            [position] => {
                let wanted = self.locate(&[position]).await?;
                Scan::unfiltered(self.table.store(), &output)?
                    .price_stored(wanted)
                    .await?
            }
            _ => {
                let Some(coordinates) = self.coordinates(index).await? else {
                    return Ok(Cost::default());
                };
                self.plan_cell(Goal::Priced, output, &coordinates)
                    .await?
                    .work(false)
                    .await?
            }
        };
        Ok(Cost::of(&self.table.profile(), &work, 1))
    }
}
