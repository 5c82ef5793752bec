//! Changing a table's columns, options and indexes. Files know columns by id, and record the types
//! that they were written in, so only a new index makes any file be rewritten.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::{Result, not_impl_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use rodent_algebra::Layout;
use rodent_format::table::{Definition, Version};
use rodent_schema::{Change, Path};
use rodent_sql::Alteration;

use super::index;
use super::rewrite::{despite_conflicts, render_again};
use crate::columns::Columns;
use crate::error::{Lift, suggest};
use crate::geometry;
use crate::render::{joined_tables, schemas};
use crate::table::{RodentTable, TableOptions};
use crate::write::{Transaction, check_table, define};

/// The options that `SET` can change.
const SETTABLE: [&str; 4] = ["layout", "maintenance", "chunk_rows", "segment_rows"];

impl RodentTable {
    /// Applies what follows the table's name in `ALTER TABLE`: one or more of these, with commas
    /// between them, in one commit.
    ///
    /// - `ADD COLUMN ship.zip VARCHAR`, `DROP COLUMN note` and `RENAME COLUMN ship.city TO town`
    /// - `ALTER COLUMN n TYPE BIGINT` and `ALTER COLUMN n DROP NOT NULL`
    /// - `SET (layout = 'orderby[t](T)', maintenance = 'auto')`
    /// - `ADD INDEX USING bloom (cab)`, which rewrites the table, and `DROP INDEX (cab)`
    ///
    /// The layout follows a rename, and loses the transforms that used a dropped column. This handle
    /// keeps its schema; open the table again for the new one.
    ///
    /// # Errors
    /// If `change` is none of those, names no column, or would change a stored value.
    pub async fn alter(&self, ctx: &SessionContext, change: &str) -> Result<Version> {
        self.alter_in(&ctx.state(), change).await
    }

    pub(crate) async fn alter_in(&self, state: &SessionState, change: &str) -> Result<Version> {
        let (table, alterations) = (
            self.writable(state)?,
            rodent_sql::parse_alterations(state, change)?,
        );
        let attempt = || async {
            let base = table.files().latest().await.lift()?;
            let old = base
                .renderings()
                .values()
                .map(|rendering| rendering.layout().to_owned());
            let mut altered = Altered {
                definition: base.definition().clone(),
                old_layouts: old.map(|layout| (layout.clone(), layout)).collect(),
                has_new_index: false,
                has_new_layout: false,
            };
            for alteration in &alterations {
                altered = altered.apply(state, table.url(), alteration).await?;
            }
            if altered.definition == *base.definition() {
                return Ok(base.version().clone());
            }
            let (definition, blueprint) =
                define(state, table, altered.definition, &TableOptions::new()).await?;
            let (rebuilds, keeps_columns) = (
                altered.has_new_index,
                definition.has_columns_of(base.definition()),
            );
            if (rebuilds || altered.has_new_layout) && !keeps_columns {
                return plan_err!(
                    "change the columns first, and then the layout or the indexes in another statement"
                );
            }
            for coordinates in blueprint
                .coordinates()?
                .iter()
                .filter(|_| altered.has_new_layout)
            {
                check_table(state, table, coordinates, &base).await?;
            }

            let mut transaction =
                Transaction::begin(state, table, Some(Arc::clone(&base)), "alter").await?;
            for (from, to) in altered.old_layouts {
                transaction.change().reword(&from, to);
            }
            let text: Vec<_> = alterations.iter().map(Alteration::to_string).collect();
            transaction.change().define(definition);
            transaction.change().explain(text.join(", "));
            if rebuilds {
                let segments: Vec<_> = base.segments().cloned().collect();
                (transaction, _) =
                    render_again(transaction, table, &base, &blueprint, &segments).await?;
            }
            Ok(transaction.commit().await?.version().clone())
        };
        despite_conflicts(table, attempt).await
    }
}

/// A table part of the way through a list of alterations.
struct Altered {
    definition: Definition,
    /// The layout of each rendering: as it was, and as it reads now.
    old_layouts: Vec<(String, String)>,
    has_new_index: bool,
    has_new_layout: bool,
}

impl Altered {
    async fn apply(
        mut self,
        state: &SessionState,
        url: &str,
        alteration: &Alteration,
    ) -> Result<Self> {
        let before = self.definition.clone();
        self.definition = match alteration {
            Alteration::Column {
                change,
                conditional,
            } => {
                let exists = change.path().find(before.schema()).is_some();
                if *conditional && exists == matches!(change, Change::Add { .. }) {
                    return Ok(self);
                }
                check_column(&before, change)?;
                let changed = before.clone().with_change(change).lift()?;
                for (_, layout) in &mut self.old_layouts {
                    // An old segment's layout is only ever shown, so one that no longer fits can stay.
                    if let Ok(followed) = follow(state, change, &before, layout).await {
                        *layout = followed;
                    }
                }
                changed.with_layout(follow(state, change, &before, before.layout()).await?)
            }
            Alteration::DeclareGeometry { path, crs } => {
                declare_geometry(before, path, crs.as_deref())?
            }
            Alteration::SetOptions(given) => {
                let mut options = TableOptions::new();
                for (key, value) in given {
                    if !SETTABLE.contains(&key.as_str()) {
                        return plan_err!(
                            "a table has no option `{key}`{}",
                            suggest(key, SETTABLE)
                        );
                    }
                    options = options.with_option(key, value)?;
                }
                self.has_new_layout |= options.layout().is_some();
                options.apply(before)?
            }
            Alteration::AddIndex {
                name,
                kind,
                columns,
                if_not_exists,
            } => {
                let added = index::add(
                    &before,
                    url,
                    name.as_deref(),
                    *kind,
                    columns,
                    *if_not_exists,
                )?;
                self.has_new_index |= added.layout() != before.layout();
                added
            }
            Alteration::DropIndex { index, if_exists } => {
                index::drop(&before, url, index, *if_exists)?
            }
            _ => return not_impl_err!("cannot `{alteration}`"),
        };
        Ok(self)
    }
}

/// Refuses a change to a whole column that is not there, or that would leave the table with none.
fn check_column(table: &Definition, change: &Change) -> Result<()> {
    let (columns, names) = (Columns::of(table), change.path().names());
    match (change, names) {
        (Change::Add { .. }, [name]) | (Change::Rename { to: name, .. }, [_])
            if columns.named(name).is_ok()
                && (*name != names[0] || matches!(change, Change::Add { .. })) =>
        {
            plan_err!("two columns would be named `{name}`; rename one")
        }
        (Change::Add { .. }, [_]) => Ok(()),
        (Change::Drop { .. }, [name])
            if columns.named(name).is_ok() && columns.ids().len() == 1 =>
        {
            plan_err!("cannot drop `{name}`, the table's only column")
        }
        _ => columns.named(&names[0]).map(drop),
    }
}

fn declare_geometry(table: Definition, path: &Path, crs: Option<&str>) -> Result<Definition> {
    let [name] = path.names() else {
        return plan_err!(
            "only a whole column can be declared a geometry, and `{path}` is a field"
        );
    };
    let at = Columns::of(&table).named(name)?;
    let field = table.schema().field(at);
    if !matches!(
        field.data_type(),
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView
    ) {
        return plan_err!(
            "`{path}` is {}, and only a binary column of WKB can be declared a geometry",
            field.data_type()
        );
    }
    let metadata = geometry::declare(field.clone(), crs)?.metadata().clone();
    Ok(table.with_field_metadata(at, metadata))
}

/// What `change` makes of a layout that fitted the table `before`.
async fn follow(
    state: &SessionState,
    change: &Change,
    before: &Definition,
    layout: &str,
) -> Result<String> {
    let (parsed, schema) = (Layout::parse(layout).lift()?, before.schema());
    let others = || async {
        joined_tables(state, &parsed, before)
            .await
            .map(|tables| schemas(&tables))
    };
    let followed = match change {
        Change::Rename { path, to } => {
            parsed.rename_field(path.names(), to, schema, &others().await?)
        }
        Change::Drop { path } => parsed.drop_field(path.names(), schema, &others().await?),
        _ => return Ok(layout.to_owned()),
    };
    Ok(followed.lift()?.to_string())
}
