//! A session in which every table in memory counts as stored, and each function echoes its call.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use async_trait::async_trait;
use datafusion::catalog::{
    MemorySchemaProvider, SchemaProvider, TableFunctionArgs, TableFunctionImpl, TableProvider,
};
use datafusion::common::{GetExt, Result, TableReference};
use datafusion::datasource::file_format::arrow::ArrowFormat;
use datafusion::datasource::file_format::{FileFormat, FileFormatFactory};
use datafusion::datasource::{DefaultTableSource, MemTable};
use datafusion::execution::SessionState;
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use rodent_sql::{Description, Tables};

pub struct Session {
    pub ctx: SessionContext,
    pub read_only: bool,
    pub purged: Mutex<Vec<String>>,
    /// The schema `lake`, which stands for a warehouse.
    lake: Arc<dyn SchemaProvider>,
}

impl Session {
    pub async fn new(setup: &str) -> Self {
        let ctx = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(2));
        rodent_sql::install(&mut ctx.state_ref().write(), |source| {
            let source = source.downcast_ref::<DefaultTableSource>();
            source.is_some_and(|source| source.table_provider.is::<MemTable>())
        });
        for name in [
            "rodent_alter",
            "rodent_compact",
            "rodent_vacuum",
            "rodent_at",
        ] {
            ctx.register_udtf(name, Arc::new(Echo(name)));
        }
        (ctx.state_ref()
            .write()
            .register_file_format(Arc::new(Format), true))
        .unwrap();
        let lake: Arc<dyn SchemaProvider> = Arc::new(MemorySchemaProvider::new());
        let catalog = ctx.catalog("datafusion").unwrap();
        catalog.register_schema("lake", Arc::clone(&lake)).unwrap();
        let session = Self {
            ctx,
            read_only: false,
            purged: Mutex::default(),
            lake,
        };
        for statement in rodent_sql::parse(&session.ctx.state(), setup).unwrap() {
            let frame = rodent_sql::run(&session.ctx, statement, &session).await;
            frame.unwrap().collect().await.unwrap();
        }
        session
    }

    pub async fn frame(&self, sql: &str) -> Result<DataFrame> {
        let mut statements = rodent_sql::parse(&self.ctx.state(), sql)?;
        assert_eq!(statements.len(), 1);
        rodent_sql::run(&self.ctx, statements.remove(0), self).await
    }

    /// The answer, or the error's text.
    pub async fn answer(&self, sql: &str) -> String {
        shown(self.frame(sql).await).await
    }

    /// As [`answer`](Self::answer), under plain `ctx.sql`.
    pub async fn plain(&self, sql: &str) -> String {
        shown(self.ctx.sql(sql).await).await
    }
}

/// Rows with semicolons between them, or `error: ` and its text.
pub async fn shown(frame: Result<DataFrame>) -> String {
    let batches = match async { frame?.collect().await }.await {
        Ok(batches) => batches,
        Err(error) => return format!("error: {error}"),
    };
    let options = FormatOptions::new().with_null("NULL");
    let mut rows = Vec::new();
    for batch in &batches {
        for row in 0..batch.num_rows() {
            let cell = |column: &ArrayRef| {
                ArrayFormatter::try_new(column, &options)
                    .unwrap()
                    .value(row)
                    .to_string()
            };
            rows.push(
                batch
                    .columns()
                    .iter()
                    .map(cell)
                    .collect::<Vec<_>>()
                    .join(" "),
            );
        }
    }
    rows.join("; ")
}

/// Checks an answer. An expected `error: TEXT` matches any error that has the text in it.
#[track_caller]
pub fn check(sql: &str, answer: &str, expected: &str) {
    let is_right = match expected.strip_prefix("error: ") {
        Some(text) => answer.starts_with("error: ") && answer.contains(text),
        None => answer == expected,
    };
    assert!(
        is_right,
        "{sql:.300}\n    gave {answer:.600}\nexpected {expected}"
    );
}

#[async_trait]
impl Tables for Session {
    fn is_ours(&self, provider: &dyn TableProvider) -> bool {
        provider.is::<MemTable>()
    }

    fn is_read_only(&self, _: &SessionState) -> bool {
        self.read_only
    }

    fn location_in(&self, schema: &dyn SchemaProvider, name: &str) -> Result<Option<String>> {
        Ok(std::ptr::addr_eq(schema, &*self.lake).then(|| format!("/lake/{name}")))
    }

    /// Each table has an index named after it, and one named `shared`.
    async fn describe(&self, _: &SessionState, table: &str) -> Result<Option<Description>> {
        let name = TableReference::from(table);
        let Ok(found) = self.ctx.table_provider(name.clone()).await else {
            return Ok(None);
        };
        let location = format!("/{}/{}", name.schema().unwrap_or("elsewhere"), name.table());
        let description = Description::new(location, found.schema())
            .with_option("layout", "select[a = 'it''s'](T)")
            .with_index(format!("{}_idx", name.table()));
        Ok(Some(description.with_index("shared")))
    }

    async fn purge(
        &self,
        _: &SessionState,
        schema: &dyn SchemaProvider,
        name: &str,
    ) -> Result<bool> {
        let existed = schema.deregister_table(name)?.is_some();
        self.purged
            .lock()
            .unwrap()
            .extend(existed.then(|| name.to_owned()));
        Ok(existed)
    }
}

/// A table function whose one row, in the column `call`, is its name and arguments.
#[derive(Debug)]
struct Echo(&'static str);

impl TableFunctionImpl for Echo {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let constants = args
            .exprs()
            .iter()
            .map(|expr| expr.as_literal().unwrap().to_string());
        let call = format!("{}({})", self.0, constants.collect::<Vec<_>>().join(" | "));
        let column: ArrayRef = Arc::new(StringArray::from(vec![call]));
        let row = RecordBatch::try_from_iter([("call", column)])?;
        Ok(Arc::new(MemTable::try_new(row.schema(), vec![vec![row]])?))
    }
}

/// Lets `COPY ... STORED AS RODENT` be planned.
#[derive(Debug)]
struct Format;

impl GetExt for Format {
    fn get_ext(&self) -> String {
        "rodent".to_owned()
    }
}

impl FileFormatFactory for Format {
    fn create(
        &self,
        _: &dyn datafusion::catalog::Session,
        _: &HashMap<String, String>,
    ) -> Result<Arc<dyn FileFormat>> {
        Ok(self.default())
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(ArrowFormat)
    }
}
