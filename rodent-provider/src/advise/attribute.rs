//! What the sample says of one column: the order of its values, and how small they can be stored.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::{SortOptions, partition, sort_to_indices, take};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::common::Result;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rodent_format::Zones;
use rodent_format::codec::{Encoder, Recipe, Registry};

use crate::batch::bytes_of;

/// The values that are encoded to find a column's size.
pub const ENCODED_ROWS: usize = 4096;
/// The rank of a null.
pub const NULL: u32 = u32::MAX;

/// A column that a layout could store: one of the table's, or one that it could prejoin. The advisor
/// names each by its position in the sample.
pub struct Attribute {
    /// As a layout writes it.
    pub name: String,
    pub data_type: DataType,
    pub role: Role,
    /// The prejoin that it comes from.
    pub join: Option<usize>,
    /// Its value in each row of the sample, if the workload filters or sorts by it.
    pub values: Option<ArrayRef>,
    pub ranks: Option<Ranks>,
    pub size: Size,
}

/// How a layout comes to store an attribute.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Column,
    /// It is stored as a part of the struct column that is this attribute.
    FieldOf(usize),
    /// It is an expression, and is stored where it is a key.
    Computed,
    /// It is stored for a grid or an index of the geometry column that is this attribute.
    BoxOf(usize),
}

/// The bytes of a value.
#[derive(Clone, Copy)]
pub struct Size {
    /// With no codec.
    pub plain: f64,
    /// Under the default codecs, among values in no order.
    pub shuffled: f64,
    /// The same in the table's present order, if it is stored column-major.
    pub stored: Option<f64>,
    /// The share of `shuffled` that is left by the column's [dense codec](Attribute::dense_codec).
    pub dense: f64,
}

/// Values as places in their sorted order, so that all types are alike and evenly spread.
///
/// Equal values at the sorted positions `a..b` all have the rank `a + b`: twice their middle.
pub struct Ranks {
    pub of_rows: Vec<u32>,
    sorted: ArrayRef,
    /// An estimate of the different values in the whole table.
    pub distinct: f64,
}

/// The same columns, nullable and with dictionaries unpacked.
pub fn plain_schema(schema: &Schema) -> SchemaRef {
    let plain = |field: &FieldRef| {
        let data_type = Zones::bound_type(field.data_type()).unwrap_or(field.data_type());
        Field::new(field.name(), data_type.clone(), true)
    };
    Arc::new(Schema::new(
        schema.fields().iter().map(plain).collect::<Vec<_>>(),
    ))
}

fn dense_codec(data_type: &DataType) -> &'static str {
    if data_type.is_primitive() {
        "pco"
    } else {
        "zstd"
    }
}

impl Attribute {
    /// A column of which `some` are any values, and `values` those of the sample's rows.
    pub fn new(
        name: String,
        some: &ArrayRef,
        values: Option<&ArrayRef>,
        rows: f64,
    ) -> Result<Self> {
        Ok(Self {
            name,
            data_type: some.data_type().clone(),
            role: Role::Column,
            join: None,
            values: values.cloned(),
            ranks: values.and_then(|values| Ranks::of(values, rows)),
            size: Size::of(values.unwrap_or(some))?,
        })
    }

    /// A codec that is slower than the default ones, and often smaller.
    pub fn dense_codec(&self) -> &'static str {
        dense_codec(&self.data_type)
    }
}

impl Size {
    fn of(values: &ArrayRef) -> Result<Self> {
        let count = values.len().min(ENCODED_ROWS);
        let chosen =
            rand::seq::index::sample(&mut ChaCha8Rng::seed_from_u64(0), values.len(), count);
        let values = take(
            values,
            &UInt32Array::from_iter_values(chosen.iter().map(|row| row as u32)),
            None,
        )?;
        let each = |bytes: usize| bytes as f64 / count.max(1) as f64;
        let encoded = |recipe: Recipe| {
            let encoder = Encoder::train(
                values.data_type(),
                &recipe,
                std::slice::from_ref(&values),
                &Registry::default(),
            )
            .ok()?;
            let mut bytes = Vec::new();
            encoder
                .encode(&values, &mut bytes)
                .ok()
                .map(|()| each(bytes.len()))
        };
        let plain = encoded(Recipe::plain()).unwrap_or(each(bytes_of(
            &RecordBatch::try_from_iter([("", Arc::clone(&values))])?,
        )));
        let shuffled = encoded(Recipe::auto()).unwrap_or(plain);
        let dense = encoded(Recipe::named(dense_codec(values.data_type())))
            .map_or(1.0, |dense| dense / shuffled);
        let plain = values
            .data_type()
            .primitive_width()
            .map_or(plain.max(1.0), |width| width as f64);
        Ok(Self {
            plain,
            shuffled,
            stored: None,
            dense,
        })
    }
}

impl Ranks {
    /// `None` if the type has no bounds. The table has `rows` rows.
    fn of(values: &ArrayRef, rows: f64) -> Option<Self> {
        Zones::bound_type(values.data_type())?;
        let present = values.len() - values.logical_null_count();
        let order = sort_to_indices(values, Some(SortOptions::default().nulls_last()), None)
            .ok()?
            .slice(0, present);
        let sorted = take(values, &order, None).ok()?;
        let runs = partition(std::slice::from_ref(&sorted)).ok()?.ranges();
        let mut of_rows = vec![NULL; values.len()];
        for run in &runs {
            order.values()[run.clone()]
                .iter()
                .for_each(|&row| of_rows[row as usize] = (run.start + run.end) as u32);
        }
        // The first-order jackknife of Haas and Stokes: values seen once stand for those not seen.
        let once = runs.iter().filter(|run| run.len() == 1).count() as f64 / present.max(1) as f64;
        let distinct = runs.len() as f64 / (1.0 - (1.0 - values.len() as f64 / rows) * once);
        Some(Self {
            of_rows,
            sorted,
            distinct: distinct.max(1.0),
        })
    }

    /// No rank is above this.
    pub fn top(&self) -> u32 {
        2 * self.sorted.len() as u32
    }

    /// The value that has each rank, or the nearest one. It is null where the sample has only nulls.
    pub fn values_at(&self, ranks: &[u32]) -> Option<ArrayRef> {
        let last = (self.sorted.len() as u32).checked_sub(1);
        let positions: UInt32Array = ranks
            .iter()
            .map(|rank| Some((rank / 2).min(last?)))
            .collect();
        take(&self.sorted, &positions, None).ok()
    }
}
