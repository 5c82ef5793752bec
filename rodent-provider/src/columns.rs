//! A schema whose columns have the ids that files know them by.

use std::sync::{Arc, LazyLock, OnceLock};

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, plan_datafusion_err};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::PhysicalExpr;
use hashbrown::{HashMap, HashSet};
use rodent_format::fields::FieldTree;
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
    /// The fields of the table's struct columns.
    tree: Arc<FieldTree>,
    /// Fields that the query never looks at. A scan leaves them null.
    unread: Arc<HashSet<ColumnId>>,
}

impl Columns {
    pub fn new(schema: SchemaRef, ids: &[ColumnId]) -> Self {
        assert_eq!(schema.fields().len(), ids.len(), "each field has an id");
        Self {
            schema,
            ids: ids.into(),
            positions: Arc::default(),
            tree: Arc::default(),
            unread: Arc::default(),
        }
    }

    /// Other columns of the same table.
    fn others(&self, schema: SchemaRef, ids: &[ColumnId]) -> Self {
        Self {
            schema,
            ids: ids.into(),
            positions: Arc::default(),
            ..self.clone()
        }
    }

    pub fn with_tree(self, tree: &Arc<FieldTree>) -> Self {
        Self {
            tree: Arc::clone(tree),
            ..self
        }
    }

    pub fn tree(&self) -> &FieldTree {
        &self.tree
    }

    pub fn with_unread(self, unread: HashSet<ColumnId>) -> Self {
        Self {
            unread: Arc::new(unread),
            ..self
        }
    }

    pub fn unread(&self) -> &HashSet<ColumnId> {
        &self.unread
    }

    /// Whether a scan must read the field `id` when it gives the struct around it.
    pub fn reads(&self, id: ColumnId) -> bool {
        !self.unread.contains(&id)
    }

    pub fn of(definition: &Definition) -> Self {
        Self::new(Arc::clone(definition.schema()), definition.ids()).with_tree(definition.fields())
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

    /// The column `id` as an expression over these.
    pub fn column(&self, id: ColumnId) -> Option<Arc<dyn PhysicalExpr>> {
        let at = self.position(id)?;
        Some(Arc::new(Column::new(self.schema.field(at).name(), at)))
    }

    /// An expression over the columns `from` as one over these, if they have all that it needs.
    pub fn adopt(
        &self,
        from: &Columns,
        expr: &Arc<dyn PhysicalExpr>,
    ) -> Option<Arc<dyn PhysicalExpr>> {
        let mut is_whole = true;
        let adopted = Arc::clone(expr).transform_up(|expr| {
            let own = expr
                .downcast_ref::<Column>()
                .map(|column| self.column(from.ids[column.index()]));
            is_whole &= !matches!(own, Some(None));
            Ok(own
                .flatten()
                .map_or(Transformed::no(expr), Transformed::yes))
        });
        Some(adopted.ok()?.data).filter(|_| is_whole)
    }

    pub fn project(&self, positions: &[usize]) -> Result<Self> {
        let schema = Arc::new(self.schema.project(positions)?);
        let ids: Vec<_> = positions.iter().map(|&at| self.ids[at]).collect();
        Ok(self.others(schema, &ids))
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
        self.others(Arc::new(schema), &ids)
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
