//! Lets `CREATE TABLE ... WITH`, `DROP TABLE` and `SHOW CREATE TABLE` see the session's warehouses.
//!
//! The provider knows a warehouse by its schema's type, which the wrappers that open tables by path
//! hide. So these statements run on the catalogs without the wrappers. The paths that a `CREATE TABLE`
//! reads from are opened first, and lent to the default schema while it runs.

use std::sync::Arc;

use datafusion::catalog::{CatalogProviderList, SchemaProvider};
use datafusion::common::Result;
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::parser::Statement as DFStatement;
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use rodent_sql::Statement;

pub fn are_needed_by(statement: &Statement) -> bool {
    match statement.datafusion() {
        None => true,
        Some(DFStatement::Statement(statement)) => {
            matches!(
                **statement,
                ast::Statement::Drop { .. } | ast::Statement::ShowCreate { .. }
            )
        }
        Some(_) => false,
    }
}

/// Runs `statement`, whose text is `sql`, on `catalogs`, which are those that `ctx` has wrapped.
pub async fn run(
    ctx: &SessionContext,
    catalogs: &Arc<dyn CatalogProviderList>,
    statement: Statement,
    sql: &str,
) -> Result<DataFrame> {
    let (wrapped, mut plain) = (ctx.state(), ctx.state());
    plain.register_catalog_list(Arc::clone(catalogs));
    let query = query_after_as(sql).and_then(|query| rodent_sql::parse(&wrapped, query).ok());
    let mut lent = Vec::new();
    for query in query.iter().flatten().filter_map(Statement::datafusion) {
        for name in wrapped.resolve_table_references(query)? {
            let Ok(schema) = plain.schema_for_ref(name.clone()) else {
                continue;
            };
            if schema.table(name.table()).await?.is_none()
                && let Some(table) = wrapped
                    .schema_for_ref(name.clone())?
                    .table(name.table())
                    .await?
                && schema.register_table(name.table().into(), table).is_ok()
            {
                lent.push(Lent(schema, name.table().into()));
            }
        }
    }
    rodent_provider::run_statement(&SessionContext::new_with_state(plain), statement).await
}

/// A table's name in a schema, which is removed when this is dropped.
struct Lent(Arc<dyn SchemaProvider>, String);

impl Drop for Lent {
    fn drop(&mut self) {
        let _ = self.0.deregister_table(&self.1);
    }
}

/// What follows the first `AS` outside brackets.
fn query_after_as(sql: &str) -> Option<&str> {
    let tokens = Tokenizer::new(&GenericDialect, sql)
        .tokenize_with_location()
        .ok()?;
    let mut depth = 0;
    let found = tokens.iter().find(|token| {
        match &token.token {
            Token::LParen => depth += 1,
            Token::RParen => depth -= 1,
            Token::Word(word) => return depth == 0 && word.keyword == Keyword::AS,
            _ => {}
        }
        false
    });
    let end = found?.span.end;
    let lines = sql.split_inclusive('\n').take(end.line as usize - 1);
    let line = &sql[lines.map(str::len).sum()..];
    Some(&line[line.char_indices().nth(end.column as usize - 1)?.0..])
}
