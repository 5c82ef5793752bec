//! The values of every column that a layout mentions, derived ones included.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, UInt64Array};
use arrow::compute::{is_not_null, take};

use super::Tables;
use crate::check::Catalog;
use crate::error::{Error, Result};
use crate::eval::Value;
use crate::eval::options::Budget;
use crate::eval::rank::{NULL_RANK, by_item, rank_values};
use crate::eval::scalar::{self, from_array, to_column};
use crate::plan::{Join, Source};
use crate::syntax::{Kind, Term};
use crate::types::unencoded;

pub(super) struct ColumnValues<'a> {
    pub names: Vec<String>,
    /// How many of the columns are the table's own.
    pub width: usize,
    /// For each field, the table's column that it is a part of.
    pub parents: HashMap<usize, usize>,
    pub rows: usize,
    pub budget: &'a Budget<'a>,
    columns: Vec<ArrayRef>,
}

impl<'a> ColumnValues<'a> {
    pub fn new(tables: &Tables, catalog: &Catalog, budget: &'a Budget<'a>) -> Result<Self> {
        let (rows, width) = (tables.table.num_rows(), catalog.width());
        budget.spend(rows.saturating_mul(1 + catalog.columns.len() - width))?;
        let names = catalog.columns.iter().map(|it| it.name.clone()).collect();
        let mut data = Self {
            names,
            width,
            parents: HashMap::new(),
            rows,
            budget,
            columns: tables.table.columns().to_vec(),
        };
        let mut matches = Vec::new();
        let other = |join: usize| &tables.others[&catalog.joins[join].table];
        for column in &catalog.columns[width..] {
            // A join's columns come after its keys and before the next join's.
            if let Source::Joined { join, .. } | Source::Matched { join } = column.source
                && join == matches.len()
            {
                matches.push(data.matching_rows(&catalog.joins[join], other(join))?);
            }
            let array = match &column.source {
                Source::Field { column, path } => {
                    data.parents.insert(data.columns.len(), *column);
                    path.iter()
                        .try_fold(data.columns[*column].clone(), struct_field)?
                }
                Source::Computed(expression) => data
                    .compute(&expression.term)
                    .map_err(|error| error.or_at(expression.span()))?,
                Source::Joined { join, field } => {
                    take(other(*join).column(*field), &matches[*join], None)?
                }
                Source::Matched { join } => Arc::new(is_not_null(&matches[*join])?),
                Source::Table => unreachable!("the table's columns come first"),
            };
            data.columns.push(array);
        }
        Ok(data)
    }

    /// The column itself, or for a field the column that it is a part of.
    pub fn whole(&self, column: usize) -> usize {
        self.parents.get(&column).copied().unwrap_or(column)
    }

    pub fn value(&self, column: usize, row: usize) -> Result<Value> {
        self.budget.spend(4)?;
        from_array(&self.columns[column], row)
    }

    /// Some rows of some columns, without any encoding.
    pub fn gather(&self, columns: &[usize], rows: &[usize]) -> Result<Vec<ArrayRef>> {
        self.budget.spend(columns.len() * (16 + rows.len()))?;
        let rows = UInt64Array::from_iter_values(rows.iter().map(|row| *row as u64));
        let gather = |column: &usize| unencoded(&take(&self.columns[*column], &rows, None)?);
        columns.iter().map(gather).collect()
    }

    fn compute(&self, term: &Term) -> Result<ArrayRef> {
        let values = (0..self.rows).map(|row| self.evaluate(term, row));
        to_column(&values.collect::<Result<Vec<_>>>()?)
    }

    fn evaluate(&self, term: &Term, row: usize) -> Result<Value> {
        self.budget.spend(1)?;
        let operand = |operand| self.evaluate(operand, row);
        match &term.kind {
            Kind::Column(column) => self.value(*column, row),
            Kind::Literal(literal) => scalar::literal(literal, self.budget),
            Kind::Apply(operator, terms) => scalar::apply(operator, terms, &operand, self.budget),
            Kind::Nesting(terms) => Value::try_nest(terms.iter().map(operand), self.budget),
            _ => unreachable!("the checker leaves only columns, literals and operators"),
        }
    }

    /// For each row, the row of `other` that it joins, if any.
    fn matching_rows(&self, join: &Join, other: &RecordBatch) -> Result<UInt64Array> {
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

/// One field of an array of structs. Where a struct is null, so is its field, whatever value the
/// field's own array has in that row.
fn struct_field(structs: ArrayRef, name: impl AsRef<str>) -> Result<ArrayRef> {
    let field = structs.as_struct().column_by_name(name.as_ref());
    let field = unencoded(field.expect("the checker found this field"))?;
    let rows = (0..structs.len()).map(|row| structs.is_valid(row).then_some(row as u64));
    Ok(take(&field, &UInt64Array::from_iter(rows), None)?)
}
