//! A schema whose columns have the ids that files know them by.

use std::sync::{Arc, LazyLock, OnceLock};

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::common::{Result, plan_datafusion_err};
use hashbrown::{HashMap, HashSet};
use rodent_format::table::Definition;
use rodent_format::{CELL, ColumnId, ROW_ID};

use crate::batch::batch;
use crate::error::suggest;

/// Up to this many columns are searched one by one. More get a hash table.
const FEW_COLUMNS: usize = 16;

/// Where a row is in one version: its segment's ordinal in the high half, its row id in the low.
pub const ADDRESS: ColumnId = CELL - 1;
pub static ADDRESS_FIELD: LazyLock<FieldRef> =
    LazyLock::new(|| Arc::new(Field::new("__rodent_address", DataType::UInt64, false)));

/// Fields, each with the id that files know it by.
#[derive(Clone, Debug)]
pub struct Columns {
    schema: SchemaRef,
    ids: Arc<[ColumnId]>,
    positions: Arc<OnceLock<HashMap<ColumnId, usize>>>,
}

impl Columns {
    pub fn new(schema: SchemaRef, ids: &[ColumnId]) -> Self {
        assert_eq!(schema.fields().len(), ids.len(), "each field has an id");
        Self {
            schema,
            ids: ids.into(),
            positions: Arc::default(),
        }
    }

    pub fn of(definition: &Definition) -> Self {
        Self::new(Arc::clone(definition.schema()), definition.ids())
    }

    /// The one column that holds a row's id in its segment.
    pub fn row_ids() -> Self {
        static ROW_IDS: LazyLock<Columns> = LazyLock::new(|| {
            let field = Field::new("__rodent_row", DataType::UInt32, false);
            Columns::new(Arc::new(Schema::new(vec![field])), &[ROW_ID])
        });
        ROW_IDS.clone()
    }

    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    pub fn ids(&self) -> &[ColumnId] {
        &self.ids
    }

    pub fn iter(&self) -> impl Iterator<Item = (ColumnId, &FieldRef)> {
        self.ids.iter().copied().zip(self.schema.fields())
    }

    pub fn position(&self, id: ColumnId) -> Option<usize> {
        if self.ids.len() <= FEW_COLUMNS {
            return self.ids.iter().position(|&other| other == id);
        }
        // Reversed, so that a column that is listed twice is found at its first position.
        let index = || {
            self.ids
                .iter()
                .enumerate()
                .rev()
                .map(|(at, &id)| (id, at))
                .collect()
        };
        self.positions.get_or_init(index).get(&id).copied()
    }

    /// The position of the column called `name`, or an error that suggests another.
    pub fn named(&self, name: &str) -> Result<usize> {
        self.schema.index_of(name).map_err(|_| {
            let names = self
                .schema
                .fields()
                .iter()
                .map(|field| field.name().as_str());
            plan_datafusion_err!("the table has no column `{name}`{}", suggest(name, names))
        })
    }

    pub fn project(&self, positions: &[usize]) -> Result<Self> {
        let schema = Arc::new(self.schema.project(positions)?);
        let ids: Vec<_> = positions.iter().map(|&at| self.ids[at]).collect();
        Ok(Self::new(schema, &ids))
    }

    /// These columns, then those of `more` that are not among them.
    pub fn with<'a>(&self, more: impl IntoIterator<Item = (ColumnId, &'a FieldRef)>) -> Self {
        let (mut ids, mut fields) = (self.ids.to_vec(), self.schema.fields().to_vec());
        let mut added = HashSet::new();
        for (id, field) in more {
            if self.position(id).is_none() && added.insert(id) {
                ids.push(id);
                fields.push(Arc::clone(field));
            }
        }
        let schema = Schema::new_with_metadata(fields, self.schema.metadata().clone());
        Self::new(Arc::new(schema), &ids)
    }

    pub fn retain(&self, keep: impl Fn(ColumnId) -> bool) -> Self {
        let kept: Vec<_> = (0..self.ids.len())
            .filter(|&at| keep(self.ids[at]))
            .collect();
        self.project(&kept).expect("positions are in range")
    }

    /// These columns of a batch that has the columns `from`, which include them.
    pub fn pick(&self, from: &Columns, rows: &RecordBatch) -> Result<RecordBatch> {
        let column =
            |&id| Arc::clone(rows.column(from.position(id).expect("a wanted column was read")));
        batch(
            &self.schema,
            self.ids.iter().map(column).collect(),
            rows.num_rows(),
        )
    }
}
