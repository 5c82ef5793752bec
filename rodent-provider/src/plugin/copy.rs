//! `COPY ... STORED AS RODENT`. DataFusion knows the targets of `COPY` as file formats, so this is
//! one, though only for writing: a table is a folder with a log, not a set of files.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{GetExt, Result, Statistics, plan_err};
use datafusion::datasource::file_format::arrow::ArrowFormat;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::file_format::{FileFormat, FileFormatFactory};
use datafusion::datasource::physical_plan::{FileScanConfig, FileSinkConfig, FileSource};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::physical_expr::LexRequirement;
use datafusion::physical_plan::ExecutionPlan;
use object_store::{ObjectMeta, ObjectStore};

use crate::dml::{self, Action};
use crate::expression::state_of;
use crate::store::TableStore;
use crate::table::TableOptions;

const EXTENSION: &str = "rodent";

#[derive(Debug, Default)]
pub struct RodentFormat {
    options: TableOptions,
}

fn not_a_file<T>() -> Result<T> {
    plan_err!(
        "open a RodentStore table with CREATE EXTERNAL TABLE name STORED AS RODENT LOCATION '...'"
    )
}

impl GetExt for RodentFormat {
    fn get_ext(&self) -> String {
        EXTENSION.to_owned()
    }
}

impl FileFormatFactory for RodentFormat {
    fn create(
        &self,
        _: &dyn Session,
        options: &HashMap<String, String>,
    ) -> Result<Arc<dyn FileFormat>> {
        Ok(Arc::new(Self {
            options: TableOptions::from_sql(options)?,
        }))
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(Self {
            options: TableOptions::new(),
        })
    }
}

#[async_trait]
impl FileFormat for RodentFormat {
    async fn create_writer_physical_plan(
        &self,
        input: Arc<dyn ExecutionPlan>,
        session: &dyn Session,
        config: FileSinkConfig,
        _: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if !config.table_partition_cols.is_empty() {
            return plan_err!(
                "say how to partition a RodentStore table in its layout, as in OPTIONS ('rodent.layout' 'partition[a](T)')"
            );
        }
        let table = TableStore::at(session, &config.original_url)?;
        table.check_writable(session)?;
        dml::sink(
            state_of(session)?,
            Action::Copy(table, self.options.clone()),
            input,
        )
    }

    fn get_ext(&self) -> String {
        EXTENSION.to_owned()
    }

    fn get_ext_with_compression(&self, _: &FileCompressionType) -> Result<String> {
        Ok(EXTENSION.to_owned())
    }

    fn compression_type(&self) -> Option<FileCompressionType> {
        None
    }

    async fn infer_schema(
        &self,
        _: &dyn Session,
        _: &Arc<dyn ObjectStore>,
        _: &[ObjectMeta],
    ) -> Result<SchemaRef> {
        not_a_file()
    }

    async fn infer_stats(
        &self,
        _: &dyn Session,
        _: &Arc<dyn ObjectStore>,
        _: SchemaRef,
        _: &ObjectMeta,
    ) -> Result<Statistics> {
        not_a_file()
    }

    async fn create_physical_plan(
        &self,
        _: &dyn Session,
        _: FileScanConfig,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        not_a_file()
    }

    /// This cannot fail, but what it returns goes only to the method above, which does.
    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        ArrowFormat.file_source(schema)
    }
}
