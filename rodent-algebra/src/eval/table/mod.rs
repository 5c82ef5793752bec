//! Evaluates layouts that arrange the table, keeping track of which row went where.

mod arrange;
mod cells;
mod columns;
mod nest;
mod stored;
mod view;

pub(super) use cells::{curve_ranks, stride_positions};

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

use self::columns::ColumnValues;
use self::view::Shape;
use super::Value;
use super::options::{Budget, EvalOptions};
use super::scalar::from_array;
use crate::check::Catalog;
use crate::compile::{Node, check, check_structure};
use crate::error::Result;
use crate::syntax::{Names, Program, Term};

/// The tables that an evaluation reads.
pub(crate) struct Tables<'a> {
    pub table: &'a RecordBatch,
    pub others: &'a HashMap<String, RecordBatch>,
    pub schemas: HashMap<String, SchemaRef>,
}

impl<'a> Tables<'a> {
    pub fn new(table: &'a RecordBatch, others: &'a HashMap<String, RecordBatch>) -> Self {
        let schemas = others.iter().map(|(name, it)| (name.clone(), it.schema()));
        Self {
            table,
            others,
            schemas: schemas.collect(),
        }
    }

    /// Checks a layout as planning would, so that the evaluator refuses the same ones.
    pub(super) fn check(
        &self,
        term: &Term,
        names: Names,
        budget: &Budget,
    ) -> Result<(Node, Catalog<'_>)> {
        budget.spend(self.table.num_columns() + term.span.range().len())?;
        let mut catalog = Catalog::new(self.table.schema_ref(), &self.schemas);
        let node = check(term, names, &mut catalog)?;
        check_structure(&node, term.span, &catalog)?;
        Ok((node, catalog))
    }

    pub(super) fn evaluate(
        &self,
        (node, catalog): (Node, Catalog),
        budget: &Budget,
    ) -> Result<Value> {
        let data = ColumnValues::new(self, &catalog, budget)?;
        nest::nest(&Shape::new(&node, &data)?, &data)
    }

    pub fn stored_order(
        &self,
        program: &Program,
        options: &EvalOptions,
    ) -> Result<Vec<HashMap<String, Vec<usize>>>> {
        let budget = &Budget::new(options);
        let (node, catalog) = self.check(&program.body, program.names(), budget)?;
        let data = ColumnValues::new(self, &catalog, budget)?;
        stored::stored_order(&Shape::new(&node, &data)?, &data)
    }
}

/// A table as the paper sees it: a nesting of rows.
pub(super) fn rows_of(table: &RecordBatch, budget: &Budget) -> Result<Value> {
    let fields = table.schema_ref().fields();
    let labels: Arc<[_]> = fields.iter().map(|field| field.name().clone()).collect();
    budget.allow(table.num_rows().saturating_mul(1 + labels.len()))?;
    let row = |row| {
        let values = table.columns().iter().map(|column| from_array(column, row));
        Value::row(values.collect::<Result<_>>()?, Some(labels.clone()), budget)
    };
    Value::try_nest((0..table.num_rows()).map(row), budget)
}
