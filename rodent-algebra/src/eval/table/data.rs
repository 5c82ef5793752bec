//! The values of every column that a layout mentions, derived ones included.

use std::collections::HashMap;

use arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use arrow::compute::take;

use super::Tables;
use crate::cells::plain;
use crate::check::Catalog;
use crate::error::{Error, Result};
use crate::eval::Value;
use crate::eval::options::Budget;
use crate::eval::rank::{NULL_RANK, by_item, rank_values};
use crate::eval::scalar::{self, from_array, to_column};
use crate::plan::{Join, Source};
use crate::syntax::{Kind, Term};

pub(super) struct Data<'a> {
    pub names: Vec<String>,
    /// How many of the columns are the table's own.
    pub width: usize,
    pub rows: usize,
    pub budget: &'a Budget<'a>,
    columns: Vec<ArrayRef>,
}

impl<'a> Data<'a> {
    pub fn new(tables: &Tables, catalog: &Catalog, budget: &'a Budget<'a>) -> Result<Self> {
        let (rows, width) = (tables.table.num_rows(), catalog.width());
        budget.spend(rows.saturating_mul(1 + catalog.columns.len() - width))?;
        let names = catalog
            .columns
            .iter()
            .map(|column| column.name.clone())
            .collect();
        let mut data = Self {
            names,
            width,
            rows,
            budget,
            columns: tables.table.columns().to_vec(),
        };
        let mut partners = Vec::new();
        for column in &catalog.columns[width..] {
            // A join's columns come after its keys and before the next join's.
            if let Source::Joined { join, .. } | Source::Matched { join } = column.source
                && join == partners.len()
            {
                partners.push(data.partners(
                    &catalog.joins[join],
                    &tables.others[&catalog.joins[join].table],
                )?);
            }
            let array = match &column.source {
                Source::Computed(expression) => data
                    .compute(&expression.term)
                    .map_err(|error| error.or_at(expression.span()))?,
                Source::Joined { join, field } => take(
                    tables.others[&catalog.joins[*join].table].column(*field),
                    &partners[*join],
                    None,
                )?,
                Source::Matched { join } => {
                    std::sync::Arc::new(arrow::compute::is_not_null(&partners[*join])?)
                }
                Source::Table => unreachable!("the table's columns come first"),
            };
            data.columns.push(array);
        }
        Ok(data)
    }

    pub fn value(&self, column: usize, row: usize) -> Result<Value> {
        self.budget.spend(4)?;
        from_array(&self.columns[column], row)
    }

    /// Some rows of a column, without any encoding.
    pub fn gather(&self, column: usize, rows: &[usize]) -> Result<ArrayRef> {
        self.budget.spend(16 + rows.len())?;
        let rows = UInt64Array::from_iter_values(rows.iter().map(|row| *row as u64));
        plain(&take(&self.columns[column], &rows, None)?)
    }

    fn compute(&self, term: &Term) -> Result<ArrayRef> {
        to_column(
            &(0..self.rows)
                .map(|row| self.evaluate(term, row))
                .collect::<Result<Vec<_>>>()?,
        )
    }

    fn evaluate(&self, term: &Term, row: usize) -> Result<Value> {
        self.budget.spend(1)?;
        match &term.kind {
            Kind::Column(column) => self.value(*column, row),
            Kind::Literal(literal) => scalar::literal(literal, self.budget),
            Kind::Apply(operator, operands) => scalar::apply(
                operator,
                operands,
                &|operand| self.evaluate(operand, row),
                self.budget,
            ),
            Kind::Nesting(elements) => Value::nest(
                elements
                    .iter()
                    .map(|element| self.evaluate(element, row))
                    .collect::<Result<_>>()?,
                self.budget,
            ),
            _ => unreachable!("the checker leaves only columns, literals and operators"),
        }
    }

    /// For each row, the row of `other` that it joins, if any.
    fn partners(&self, join: &Join, other: &RecordBatch) -> Result<UInt64Array> {
        let count = self.rows + other.num_rows();
        let mut ranks = Vec::new();
        for &(ours, theirs) in &join.keys {
            self.budget.spend(4 * count)?;
            let ours = (0..self.rows).map(|row| self.value(ours, row));
            let theirs = (0..other.num_rows()).map(|row| from_array(other.column(theirs), row));
            ranks.push(rank_values(
                &ours.chain(theirs).collect::<Result<Vec<_>>>()?,
            )?);
        }
        let keys = by_item(&ranks, count);
        let (ours, theirs) = keys.split_at(self.rows);
        let mut rows = HashMap::new();
        for (key, row) in theirs
            .iter()
            .zip(0..)
            .filter(|(key, _)| !key.contains(&NULL_RANK))
        {
            if let Some(earlier) = rows.insert(key, row) {
                return Err(Error::new(format!(
                    "the key of `prejoin` is not unique in `{}`: rows {earlier} and {row} share one; join on more columns",
                    join.table
                )));
            }
        }
        Ok(ours.iter().map(|key| rows.get(key).copied()).collect())
    }
}
