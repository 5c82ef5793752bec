//! What a reader's calls would cost.

use datafusion::common::Result;
use datafusion::logical_expr::{Expr, SortExpr, ident, lit};

use super::Reader;
use crate::cost::{Cost, Work, plan_query, price_plan};
use crate::scan::Scan;
use crate::workload::Demand;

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
        Ok(price_plan(&self.state, &plan, false))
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
                Scan::unfiltered(self.table.shared(), &output)?
                    .price_stored(wanted)
                    .await?
            }
            _ => {
                let Some(coordinates) = self.coordinates(index).await? else {
                    return Ok(Cost::default());
                };
                let definition = self.table.known().definition();
                let equals = |(id, value)| Some(ident(definition.field(id)?.name()).eq(lit(value)));
                let demand = Demand {
                    output: output.ids().to_vec(),
                    filters: coordinates.into_iter().filter_map(equals).collect(),
                    ..Demand::default()
                };
                demand.price(&self.state, &self.table).await?.work(false)
            }
        };
        Ok(Cost::of(&self.table.profile(), &work, 1))
    }
}
