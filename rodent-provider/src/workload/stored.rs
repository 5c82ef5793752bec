//! A captured scan: as the query gave it, and as text that outlives the process and any rename.

use std::hash::{DefaultHasher, Hash, Hasher};

use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::TableReference;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, ident, lit};
use datafusion::sql::unparser::expr_to_sql;
use rodent_format::{ColumnId, FIRST_DERIVED};
use serde::{Deserialize, Serialize};

use super::JoinRequest;
use super::ScanRequest;
use crate::columns::Columns;
use crate::expression::{self, name_of};
use crate::limits;
use crate::scan::JoinUse;
use crate::table::RodentTable;

/// A scan in memory. Turning it into text is left for later, off the query's path.
#[derive(Clone, Debug)]
pub struct CapturedScan {
    /// The columns that its filters name.
    pub columns: Columns,
    pub request: ScanRequest,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedScan {
    output: Vec<ColumnId>,
    /// SQL over columns named by id.
    filters: Vec<String>,
    /// Each key, and whether it is descending and has nulls first.
    order: Vec<(ColumnId, bool, bool)>,
    limit: Option<usize>,
    summed: bool,
    prejoined: bool,
    #[serde(default)]
    groups: Vec<ColumnId>,
    #[serde(default)]
    joins: Vec<SavedJoin>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedJoin {
    location: String,
    keys: Vec<(ColumnId, ColumnId)>,
    inner: bool,
    /// What is asked of the other table.
    scan: SavedScan,
}

impl SavedJoin {
    fn of(join: &JoinUse) -> Self {
        let request = ScanRequest {
            output: join.output.clone(),
            filters: join.filters.clone(),
            ..ScanRequest::default()
        };
        Self {
            location: join.location.clone(),
            keys: join.keys.clone(),
            inner: join.inner,
            scan: CapturedScan {
                columns: join.columns.clone(),
                request,
            }
            .bounded()
            .stored(),
        }
    }

    pub fn location(&self) -> &str {
        &self.location
    }

    /// The join with `other`, which the session knows by `name`.
    pub fn request(
        &self,
        state: &SessionState,
        name: TableReference,
        other: RodentTable,
    ) -> JoinRequest {
        JoinRequest {
            request: self.scan.request(state, other.columns(), 1.0),
            keys: self.keys.clone(),
            inner: self.inner,
            name,
            other,
        }
    }
}

/// The same for all scans that differ only in their constants.
pub fn class_of(request: &ScanRequest) -> u64 {
    let mut hasher = DefaultHasher::new();
    (
        &request.output,
        &request.order,
        request.limit.is_some(),
        request.summed,
        &request.groups,
    )
        .hash(&mut hasher);
    (request.observed_joins.iter()).for_each(|join| (&join.location, &join.keys).hash(&mut hasher));
    let joined = request.joins.iter().flat_map(|join| &join.request.filters);
    for filter in request.filters.iter().chain(joined) {
        let _ = filter.apply(|expr| {
            match expr {
                Expr::Literal(..) => {}
                Expr::Column(column) => column.name.hash(&mut hasher),
                Expr::BinaryExpr(binary) => binary.op.hash(&mut hasher),
                other => other.variant_name().hash(&mut hasher),
            }
            Ok(TreeNodeRecursion::Continue)
        });
    }
    hasher.finish()
}

impl CapturedScan {
    /// A copy of bounded size. A filter that does not fit counts only as reading its columns.
    pub fn bounded(&self) -> Self {
        let (mut seen, mut room) = (self.clone(), limits::CAPTURED_BYTES);
        for mut filter in std::mem::take(&mut seen.request.filters) {
            if let Expr::InList(list) = &mut filter {
                list.list = list.list.drain(..).take(limits::CAPTURED_VALUES).collect();
            }
            match room.checked_sub(text_bytes(&filter)) {
                Some(left) => {
                    room = left;
                    seen.request.filters.push(filter);
                }
                None => seen.request.output.extend(self.ids_in(&filter)),
            }
        }
        seen
    }

    fn id(&self, name: &str) -> Option<ColumnId> {
        Some(self.columns.ids()[self.columns.schema().index_of(name).ok()?])
    }

    fn ids_in(&self, filter: &Expr) -> Vec<ColumnId> {
        filter
            .column_refs()
            .into_iter()
            .filter_map(|column| self.id(&column.name))
            .collect()
    }

    pub fn stored(&self) -> SavedScan {
        let ScanRequest {
            output,
            order,
            limit,
            ..
        } = &self.request;
        let (mut output, mut filters) = (output.clone(), Vec::new());
        for filter in &self.request.filters {
            let own = |name: &str| self.id(name).filter(|&id| id < FIRST_DERIVED).map(name_of);
            match renamed(filter, own).as_ref().and_then(to_sql) {
                Some(sql) => filters.push(sql),
                None => output.extend(self.ids_in(filter)),
            }
        }
        let prejoined = output.iter().any(|&id| id >= FIRST_DERIVED);
        output.retain(|&id| id < FIRST_DERIVED);
        output.sort_unstable();
        output.dedup();
        let order = order
            .iter()
            .map(|(id, options)| (*id, options.descending, options.nulls_first));
        SavedScan {
            output,
            filters,
            order: order.collect(),
            limit: *limit,
            summed: self.request.summed,
            prejoined,
            groups: self.request.groups.clone(),
            joins: self
                .request
                .observed_joins
                .iter()
                .map(SavedJoin::of)
                .collect(),
        }
    }
}

impl SavedScan {
    /// Over today's `columns`. What names a dropped column or an unknown function is left out.
    pub fn request(&self, state: &SessionState, columns: &Columns, weight: f64) -> ScanRequest {
        let exists = |id: &ColumnId| columns.position(*id).is_some();
        let order = self.order.iter().take_while(|(id, ..)| exists(id));
        ScanRequest {
            weight,
            output: self.output.iter().copied().filter(exists).collect(),
            filters: self
                .filters
                .iter()
                .filter_map(|sql| parse(state, sql, columns).ok()?)
                .collect(),
            order: order
                .map(|&(id, descending, nulls)| (id, SortOptions::new(descending, nulls)))
                .collect(),
            limit: self.limit,
            summed: self.summed,
            groups: self.groups.iter().copied().filter(exists).collect(),
            prejoined: self.prejoined,
            ..ScanRequest::default()
        }
    }

    pub fn joins(&self) -> &[SavedJoin] {
        &self.joins
    }
}

pub fn to_sql(filter: &Expr) -> Option<String> {
    // DataFusion writes a time in a zone as a cast that drops the zone. As text it keeps it.
    let as_text = |expr: Expr| match expr.as_literal() {
        Some(time) if matches!(time.data_type(), DataType::Timestamp(_, Some(_))) => {
            Ok(Transformed::yes(lit(time.cast_to(&DataType::Utf8)?)))
        }
        _ => Ok(Transformed::no(expr)),
    };
    let filter = filter.clone().transform(as_text).ok()?.data;
    expr_to_sql(&filter).ok().map(|sql| sql.to_string())
}

fn parse(state: &SessionState, sql: &str, columns: &Columns) -> Result<Option<Expr>> {
    let by_id = columns
        .iter()
        .map(|(id, field)| Field::clone(field).with_name(name_of(id)));
    let by_id = DFSchema::try_from(Schema::new(by_id.collect::<Vec<_>>()))?;
    let parsed = state.sql_to_expr_with_alias(sql, &Default::default())?;
    let filter = state.create_logical_expr_from_sql_expr(parsed, &by_id)?;
    let name = |id: &str| {
        Some(
            columns
                .schema()
                .field(by_id.index_of_column_by_name(None, id)?)
                .name()
                .clone(),
        )
    };
    Ok(renamed(&filter, name)
        .filter(|filter| expression::physical(state, filter.clone(), columns).is_ok()))
}

/// `filter` with other names for its columns, if each has one.
fn renamed(filter: &Expr, name: impl Fn(&str) -> Option<String>) -> Option<Expr> {
    let mut complete = true;
    let renamed = filter.clone().transform(|expr| {
        let new = expr.try_as_col().map(|column| name(&column.name));
        complete &= new != Some(None);
        Ok(new
            .flatten()
            .map_or(Transformed::no(expr), |new| Transformed::yes(ident(new))))
    });
    renamed
        .ok()
        .filter(|_| complete)
        .map(|renamed| renamed.data)
}

/// About how long a filter is as SQL.
fn text_bytes(filter: &Expr) -> usize {
    let mut bytes = 0;
    let _ = filter.apply(|expr| {
        bytes += 16
            + expr
                .as_literal()
                .map_or(0, |value| value.size().saturating_sub(size_of_val(value)));
        Ok(TreeNodeRecursion::Continue)
    });
    bytes
}
