//! The fields of struct columns as columns of their own.
//!
//! SQL's `ship.city` is the function `get_field(ship, 'city')` to DataFusion. A segment stores that
//! field by itself, so wherever the call is replaced by a column with the field's id, everything that
//! works for a column works for it too: bounds, indexes, encoded filters and stored orders.

use std::sync::Arc;

use arrow::datatypes::{Field, FieldRef};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::functions::core::getfield::GetFieldFunc;
use datafusion::logical_expr::Expr;
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::{Column, Literal};
use datafusion::physical_plan::PhysicalExpr;
use rodent_format::ColumnId;
use rodent_format::fields::Node;

use crate::columns::Columns;

/// A column or a field as a layout writes it, given the names that lead to it.
pub fn written_path(names: &[String]) -> String {
    let names: Vec<_> = names
        .iter()
        .map(|name| rodent_algebra::quote(name).to_string())
        .collect();
    names.join(".")
}

/// The struct and the names in a logical call of `get_field`.
pub fn field_access(expr: &Expr) -> Option<(&Expr, Vec<&str>)> {
    let Expr::ScalarFunction(call) = expr else {
        return None;
    };
    let (base, names) = call
        .args
        .split_first()
        .filter(|_| call.func.inner().is::<GetFieldFunc>())?;
    let names = names.iter().map(|name| name.as_literal()?.try_as_str()?);
    Some((base, names.collect::<Option<_>>()?))
}

impl Columns {
    /// The field that `names` lead to from the column or field `id`, if a row has one value of it.
    pub fn find_field(&self, id: ColumnId, names: &[&str]) -> Option<&Node> {
        self.tree()
            .find(id, names)
            .filter(|node| node.parent().is_some() && !node.is_in_list())
    }

    /// A field as a column that could join these. It is named by its path, as in `ship.city`.
    pub fn field_column(&self, node: &Node) -> FieldRef {
        if let Some(at) = self.position(node.id()) {
            return Arc::clone(&self.schema().fields()[at]);
        }
        let mut name = node.path().join(".");
        // Names with dots in them could make two paths look alike.
        if node.path().iter().any(|name| name.contains('.'))
            || self.schema().index_of(&name).is_ok()
        {
            name = format!("{name}#{}", node.id());
        }
        let mut lineage =
            std::iter::successors(Some(node), |node| self.tree().node(node.parent()?));
        let is_nullable = lineage.any(|node| node.field().is_nullable());
        Arc::new(
            Field::clone(node.field())
                .with_name(name)
                .with_nullable(is_nullable),
        )
    }

    /// These columns, then each field among `ids` that is not one of them.
    pub fn with_fields(&self, ids: impl IntoIterator<Item = ColumnId>) -> Self {
        let nodes = ids.into_iter().filter_map(|id| self.tree().node(id));
        let fields = nodes.filter(|node| node.parent().is_some() && !node.is_in_list());
        let added: Vec<_> = fields
            .map(|node| (node.id(), self.field_column(node)))
            .collect();
        match added.is_empty() {
            true => self.clone(),
            false => self.with(added.iter().map(|(id, field)| (*id, field))),
        }
    }

    /// These columns and all their fields.
    pub fn with_all_fields(&self) -> Self {
        self.with_fields(self.tree().nodes().map(Node::id))
    }

    /// `expr` with a column for each field that it takes from a struct. Those columns are added.
    pub fn resolve_fields(
        &mut self,
        expr: &Arc<dyn PhysicalExpr>,
    ) -> Result<Arc<dyn PhysicalExpr>> {
        if self.tree().is_empty() {
            return Ok(Arc::clone(expr));
        }
        let resolve = |expr: Arc<dyn PhysicalExpr>| {
            let Some(id) = self.accessed_field(&*expr) else {
                return Ok(Transformed::no(expr));
            };
            *self = self.with_fields([id]);
            Ok(Transformed::yes(
                self.column(id).expect("it was just added"),
            ))
        };
        Ok(Arc::clone(expr).transform_up(resolve)?.data)
    }

    fn accessed_field(&self, expr: &dyn PhysicalExpr) -> Option<ColumnId> {
        let call = ScalarFunctionExpr::try_downcast_func::<GetFieldFunc>(expr)?;
        let (base, names) = call.args().split_first()?;
        let names = names
            .iter()
            .map(|name| name.downcast_ref::<Literal>()?.value().try_as_str()?);
        let id = self.ids()[base.downcast_ref::<Column>()?.index()];
        Some(
            self.find_field(id, &names.collect::<Option<Vec<_>>>()?)?
                .id(),
        )
    }
}
