//! Adding, dropping and renaming columns. Files know columns by id, so none is rewritten.

use std::sync::Arc;

use arrow::datatypes::Field;
use datafusion::common::{DFSchema, Result, not_impl_err, plan_datafusion_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::ExprSchemable;
use datafusion::prelude::SessionContext;
use datafusion::sql::sqlparser::ast::{AlterTableOperation, ColumnDef, ColumnOption, Ident};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;
use rodent_algebra::Layout;
use rodent_format::table::{Definition, Version};

use super::rewrite::despite_conflicts;
use crate::columns::Columns;
use crate::error::Lift;
use crate::render::{joined_tables, schemas};
use crate::table::{RodentTable, TableOptions};
use crate::write::{Transaction, define};

const FORMS: &str = "ADD COLUMN name type, DROP COLUMN name or RENAME COLUMN old TO new";

/// A change to one column, as it bears on a layout.
enum Edit {
    Add,
    Drop(String),
    Rename(String, String),
}

impl RodentTable {
    /// Applies `ADD COLUMN name type`, `DROP COLUMN name` or `RENAME COLUMN old TO new`. The layout
    /// follows a rename, and loses the transforms that used a dropped column.
    ///
    /// This handle keeps its schema; open the table again for the new one.
    ///
    /// # Errors
    /// If `change` is none of those, names no column, or would give two columns one name.
    pub async fn alter(&self, ctx: &SessionContext, change: &str) -> Result<Version> {
        self.alter_in(&ctx.state(), change).await
    }

    pub(crate) async fn alter_in(&self, state: &SessionState, change: &str) -> Result<Version> {
        let (table, operation) = (self.writable(state)?, parse(change)?);
        let attempt = || async {
            let base = table.files().latest().await.lift()?;
            let before = base.definition();
            let (altered, edit) = apply(state, &operation, before.clone())?;
            let layout = edit.follow(state, before, before.layout()).await?;
            let (definition, _) = define(
                state,
                table,
                altered.with_layout(layout),
                &TableOptions::new(),
            )
            .await?;

            let mut transaction =
                Transaction::begin(state, table, Some(Arc::clone(&base)), "alter").await?;
            for rendering in base.renderings().values() {
                // An old segment's layout is only ever shown, so one that no longer fits can stay.
                if let Ok(layout) = edit.follow(state, before, rendering.layout()).await {
                    transaction.change().reword(rendering.layout(), layout);
                }
            }
            transaction.change().define(definition);
            transaction.change().explain(operation.to_string());
            Ok(transaction.commit().await?.version().clone())
        };
        despite_conflicts(table, attempt).await
    }
}

fn parse(change: &str) -> Result<AlterTableOperation> {
    let parsed = Parser::new(&GenericDialect)
        .try_with_sql(change)
        .and_then(|mut parser| {
            let operation = parser.parse_alter_table_operation()?;
            let _ = parser.consume_token(&Token::SemiColon);
            parser.expect_token(&Token::EOF).map(|_| operation)
        });
    parsed.map_err(|error| {
        plan_datafusion_err!("cannot read the change `{change}` ({error}); write {FORMS}")
    })
}

fn apply(
    state: &SessionState,
    operation: &AlterTableOperation,
    definition: Definition,
) -> Result<(Definition, Edit)> {
    let folds = state.config_options().sql_parser.enable_ident_normalization;
    let name = |ident: &Ident| {
        if folds && ident.quote_style.is_none() {
            ident.value.to_lowercase()
        } else {
            ident.value.clone()
        }
    };
    let columns = Columns::of(&definition);
    match operation {
        AlterTableOperation::AddColumn {
            column_def,
            column_position: None,
            if_not_exists: false,
            ..
        } => {
            let field = field(state, name(&column_def.name), column_def)?;
            Ok((definition.with_column(field).lift()?, Edit::Add))
        }
        AlterTableOperation::DropColumn {
            column_names,
            if_exists: false,
            ..
        } if column_names.len() == 1 => {
            let dropped = name(&column_names[0]);
            match (columns.named(&dropped)?, columns.ids().len()) {
                (_, 1) => plan_err!("cannot drop `{dropped}`, the table's only column"),
                (at, _) => Ok((definition.without_column(at), Edit::Drop(dropped))),
            }
        }
        AlterTableOperation::RenameColumn {
            old_column_name,
            new_column_name,
        } => {
            let (old, new) = (name(old_column_name), name(new_column_name));
            Ok((
                definition.with_name(columns.named(&old)?, &new).lift()?,
                Edit::Rename(old, new),
            ))
        }
        _ => not_impl_err!("cannot `{operation}`; write {FORMS}"),
    }
}

fn field(state: &SessionState, name: String, column: &ColumnDef) -> Result<Field> {
    if let Some(option) = column
        .options
        .iter()
        .find(|option| option.option != ColumnOption::Null)
    {
        return not_impl_err!(
            "cannot add a column with {option}: existing rows get NULL; add it plain, then UPDATE"
        );
    }
    let none = DFSchema::empty();
    let data_type = state
        .create_logical_expr(&format!("CAST(NULL AS {})", column.data_type), &none)?
        .get_type(&none)?;
    Ok(Field::new(name, data_type, true))
}

impl Edit {
    /// What becomes of a layout that fitted the table `before`.
    async fn follow(
        &self,
        state: &SessionState,
        before: &Definition,
        layout: &str,
    ) -> Result<String> {
        let parsed = Layout::parse(layout).lift()?;
        Ok(match self {
            Self::Add => layout.to_owned(),
            Self::Rename(old, new) => parsed
                .rename_column_of(before.schema(), old, new)
                .to_string(),
            Self::Drop(name) => {
                let others = schemas(&joined_tables(state, &parsed, before).await?);
                parsed
                    .drop_column(name, before.schema(), &others)
                    .to_string()
            }
        })
    }
}
