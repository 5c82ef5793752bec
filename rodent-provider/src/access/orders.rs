//! The orders in which a table can be read without sorting.

use datafusion::common::Result;
use datafusion::functions::core::expr_ext::FieldAccessor;
use datafusion::logical_expr::{SortExpr, ident};
use rodent_format::segment::{Mirror, Run, SortKey};
use rodent_format::storage::Reads;

use super::Reader;
use crate::error::Lift;

impl Reader {
    /// The sort orders that every segment stores, in some mirror or index. Any prefix of one, and
    /// its reverse, is read without a sort too. A mirror or index serves only the columns it holds.
    ///
    /// # Errors
    /// If a segment cannot be opened.
    pub async fn order_list(&self) -> Result<Vec<Vec<SortExpr>>> {
        let (files, columns) = (self.table.store().files(), self.table.columns());
        let mut shared: Option<Vec<Vec<SortKey>>> = None;
        for segment in self.table.known().segments() {
            let file = files.open(segment, &Reads::default()).await.lift()?;
            let own: Vec<_> = file.mirrors().iter().flat_map(orders_of).collect();
            shared = Some(shared.map_or_else(|| own.clone(), |shared| common(&shared, &own)));
        }
        let visible = |key: &SortKey| {
            let column = match columns.tree().node(key.column()).map(|node| node.path()) {
                Some([column, fields @ ..]) => fields
                    .iter()
                    .fold(ident(column), |value, name| value.field(name.as_str())),
                _ => ident(
                    columns
                        .schema()
                        .field(columns.position(key.column())?)
                        .name(),
                ),
            };
            Some(column.sort(!key.options().descending, key.options().nulls_first))
        };
        let orders: Vec<Vec<_>> = shared
            .unwrap_or_default()
            .iter()
            .map(|order| order.iter().map_while(visible).collect())
            .collect();
        Ok(longest(orders))
    }
}

/// The orders that all of a mirror's partitions have, each in one of its runs.
fn orders_of(mirror: &Mirror) -> Vec<Vec<SortKey>> {
    let each = mirror.partitions().map(|runs| {
        runs.iter()
            .map(Run::order)
            .map(<[_]>::to_vec)
            .collect::<Vec<_>>()
    });
    each.reduce(|a, b| common(&a, &b)).unwrap_or_default()
}

fn common(ours: &[Vec<SortKey>], theirs: &[Vec<SortKey>]) -> Vec<Vec<SortKey>> {
    let prefix = |a: &Vec<SortKey>, b: &Vec<SortKey>| {
        a.iter()
            .zip(b)
            .take_while(|(a, b)| a == b)
            .map(|(key, _)| *key)
            .collect()
    };
    longest(
        ours.iter()
            .flat_map(|a| theirs.iter().map(move |b| prefix(a, b)))
            .collect(),
    )
}

/// Without those that are empty, repeated or the start of another.
fn longest<T: PartialEq>(orders: Vec<Vec<T>>) -> Vec<Vec<T>> {
    let mut kept: Vec<Vec<T>> = Vec::new();
    for order in orders {
        if !order.is_empty() && !kept.iter().any(|other| other.starts_with(&order)) {
            kept.retain(|other| !order.starts_with(other));
            kept.push(order);
        }
    }
    kept
}
