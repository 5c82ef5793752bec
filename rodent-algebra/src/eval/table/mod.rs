//! Evaluates layouts that arrange the table, keeping track of which row went where.

mod arrange;
mod data;
mod lattice;
mod present;
mod stored;
mod strand;

pub(super) use lattice::{curve_ranks, stride_positions};

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

use self::data::Data;
use self::strand::Shape;
use super::Value;
use super::options::Budget;
use super::scalar::from_array;
use crate::check::{Catalog, Node, check};
use crate::error::Result;
use crate::lower::check_structure;
use crate::syntax::{Names, Term};

/// The tables that an evaluation reads.
pub(super) struct Tables<'a> {
    pub table: &'a RecordBatch,
    pub others: &'a HashMap<String, RecordBatch>,
    pub schemas: HashMap<String, SchemaRef>,
}

impl<'a> Tables<'a> {
    pub fn new(table: &'a RecordBatch, others: &'a HashMap<String, RecordBatch>) -> Self {
        Self {
            table,
            others,
            schemas: others
                .iter()
                .map(|(name, other)| (name.clone(), other.schema()))
                .collect(),
        }
    }

    pub fn check(&self, term: &Term, names: Names, budget: &Budget) -> Result<(Node, Catalog<'_>)> {
        budget.spend(self.table.num_columns() + term.span.range().len())?;
        let mut catalog = Catalog::new(self.table.schema_ref(), &self.schemas);
        let node = check(term, names, &mut catalog)?;
        check_structure(&node, term.span)?;
        Ok((node, catalog))
    }

    pub fn evaluate(&self, (node, catalog): (Node, Catalog), budget: &Budget) -> Result<Value> {
        let data = Data::new(self, &catalog, budget)?;
        present::present(&Shape::new(&node, &data)?, &data)
    }

    pub fn stored_order(
        &self,
        term: &Term,
        names: Names,
        budget: &Budget,
    ) -> Result<Vec<HashMap<String, Vec<usize>>>> {
        let (node, catalog) = self.check(term, names, budget)?;
        let data = Data::new(self, &catalog, budget)?;
        stored::stored_order(&Shape::new(&node, &data)?, &data)
    }
}

/// A table as the paper sees it: a nesting of rows.
pub(super) fn rows_of(table: &RecordBatch, budget: &Budget) -> Result<Value> {
    let labels: Arc<[_]> = table
        .schema_ref()
        .fields()
        .iter()
        .map(|field| field.name().clone())
        .collect();
    budget.allow(table.num_rows().saturating_mul(1 + labels.len()))?;
    let row = |row| {
        let values = table
            .columns()
            .iter()
            .map(|column| from_array(column, row))
            .collect::<Result<_>>()?;
        Value::row(values, Some(labels.clone()), budget)
    };
    Value::nest(
        (0..table.num_rows()).map(row).collect::<Result<_>>()?,
        budget,
    )
}
