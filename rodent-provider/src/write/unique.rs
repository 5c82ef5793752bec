//! Checking that no two rows of an array have the same coordinates.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{AsArray, BooleanArray, RecordBatch, UInt64Array};
use arrow::compute::{concat_batches, filter_record_batch, partition};
use arrow::datatypes::{DataType, Field, Schema, UInt64Type};
use arrow::util::display::array_value_to_string;
use datafusion::common::{Result, exec_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, lit};
use datafusion::physical_plan::PhysicalExpr;
use futures::{StreamExt, TryStreamExt};
use roaring::RoaringBitmap;
use rodent_format::FIRST_DERIVED;
use rodent_format::table::{Segment, Snapshot};

use crate::batch::{Batches, batch};
use crate::columns::{ADDRESS, ADDRESS_FIELD, Columns};
use crate::error::Lift;
use crate::render;
use crate::scan::{Goal, Scan, StoredExpressions, extreme};
use crate::settings::Switches;
use crate::store::TableStore;

/// A version, less the rows of each segment that are being deleted.
type Others<'a> = (&'a Arc<Snapshot>, &'a HashMap<String, RoaringBitmap>);

/// Fails if two rows of a version agree in `coordinates`.
pub async fn check_table(
    state: &SessionState,
    table: &Arc<TableStore>,
    coordinates: &Columns,
    snapshot: &Snapshot,
) -> Result<()> {
    // Derived coordinates exist only in segments of the new layout, and are checked there.
    if coordinates.ids().iter().any(|&id| id >= FIRST_DERIVED) {
        return Ok(());
    }
    check(
        state,
        table,
        coordinates,
        &snapshot.segments().cloned().collect::<Vec<_>>(),
        None,
    )
    .await
}

/// Fails if a row of `added` agrees in `coordinates` with another of those, or with one of `others`.
pub async fn check(
    state: &SessionState,
    table: &Arc<TableStore>,
    coordinates: &Columns,
    added: &[Arc<Segment>],
    others: Option<Others<'_>>,
) -> Result<()> {
    let plain = |(_, field): (_, &Arc<Field>)| Field::clone(field).with_nullable(true);
    let mut fields: Vec<_> = coordinates.iter().map(plain).collect();
    fields.push(Field::new("added", DataType::Boolean, false));
    let schema = Arc::new(Schema::new(fields));
    let mark = |rows: Batches, added: bool| {
        let schema = Arc::clone(&schema);
        rows.map(move |rows| {
            let rows = rows?;
            let marks = Arc::new(BooleanArray::from(vec![added; rows.num_rows()]));
            batch(
                &schema,
                [rows.columns(), &[marks]].concat(),
                rows.num_rows(),
            )
        })
    };
    let new = Scan::unfiltered(table, coordinates)?.stored(
        added
            .iter()
            .map(|segment| (0, Arc::clone(segment), None))
            .collect(),
    );
    let mut rows = mark(new, true).boxed();
    if let Some(others) = others {
        rows = rows
            .chain(mark(
                neighbours(table, coordinates, added, others).await?,
                false,
            ))
            .boxed();
    }

    let rank = coordinates.ids().len();
    let mut sorted = render::sorted(state, Arc::clone(&schema), rank + 1, rows).await?;
    let mut last = RecordBatch::new_empty(Arc::clone(&schema));
    while let Some(next) = sorted.try_next().await? {
        let rows = concat_batches(&schema, [&last, &next])?;
        // An added row sorts after the others with its coordinates.
        let clash = |same: &std::ops::Range<usize>| {
            same.len() > 1 && rows.column(rank).as_boolean().value(same.end - 1)
        };
        if let Some(same) = partition(&rows.columns()[..rank])?
            .ranges()
            .into_iter()
            .find(clash)
        {
            let value = |at: usize| {
                Ok(format!(
                    "{} = {}",
                    schema.field(at).name(),
                    array_value_to_string(rows.column(at), same.start)?
                ))
            };
            let values = (0..rank).map(value).collect::<Result<Vec<_>>>()?;
            return exec_err!(
                "duplicate coordinate ({}): an array has one row for each; remove the duplicates, or use `grid`",
                values.join(", ")
            );
        }
        last = rows.slice(rows.num_rows() - 1, 1);
    }
    Ok(())
}

/// The coordinates of those `others` that lie within the bounding box of `added`.
async fn neighbours(
    table: &Arc<TableStore>,
    coordinates: &Columns,
    added: &[Arc<Segment>],
    (base, deleted): Others<'_>,
) -> Result<Batches> {
    let list = rodent_format::table::SegmentList::new(added.to_vec());
    let mut within: Vec<Arc<dyn PhysicalExpr>> = Vec::new();
    for (at, (id, field)) in coordinates
        .iter()
        .enumerate()
        .filter(|(_, (id, field))| *id < FIRST_DERIVED && field.data_type().is_primitive())
    {
        let zones = list.zones(id, field.data_type(), 0).lift()?;
        let Some((min, max)) = zones.bounds() else {
            continue;
        };
        for (bounds, descending, op) in [(min, false, Operator::GtEq), (max, true, Operator::LtEq)]
        {
            let Some(bound) = extreme(bounds, descending)? else {
                continue;
            };
            within.push(Arc::new(BinaryExpr::new(
                Arc::new(Column::new(field.name(), at)),
                op,
                lit(bound),
            )));
        }
    }
    let output = coordinates.with([(ADDRESS, &*ADDRESS_FIELD)]);
    let scan = Scan::new(
        table,
        coordinates,
        output.clone(),
        &within,
        Switches::default(),
    )?;
    let rows = scan
        .plan(
            Goal::Cheapest,
            Arc::clone(base),
            &StoredExpressions::new(),
            None,
        )
        .await?
        .read();

    // A derived id means the same only in segments of the same layout.
    let derived = coordinates.ids().iter().any(|&id| id >= FIRST_DERIVED);
    let comparable = |segment: &Segment| {
        !derived || base.rendering(segment).layout() == base.definition().layout()
    };
    let gone: Vec<_> = base
        .segments()
        .map(|segment| {
            comparable(segment).then(|| deleted.get(segment.file()).cloned().unwrap_or_default())
        })
        .collect();
    let coordinates = coordinates.clone();
    let remaining = move |rows: Result<RecordBatch>| {
        let rows = rows?;
        let addresses: &UInt64Array = rows
            .column(coordinates.ids().len())
            .as_primitive::<UInt64Type>();
        let stays = BooleanArray::from_unary(addresses, |address| {
            gone[(address >> 32) as usize]
                .as_ref()
                .is_some_and(|gone| !gone.contains(address as u32))
        });
        Ok(filter_record_batch(
            &coordinates.pick(&output, &rows)?,
            &stays,
        )?)
    };
    Ok(rows.map(remaining).boxed())
}
