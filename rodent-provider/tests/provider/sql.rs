//! Runs the `.slt` files in `tests/sql`, each in a fresh session.

use async_trait::async_trait;
use datafusion::error::DataFusionError;
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Runner};

use crate::session::{Session, cells};

#[async_trait]
impl AsyncDB for Session {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, DataFusionError> {
        let rows = cells(&self.try_run(sql).await?);
        let types = vec![DefaultColumnType::Any; rows.first().map_or(0, Vec::len)];
        // A plan is one cell of many lines, and is expected line by line.
        let split = |row: Vec<String>| {
            row.join(" ")
                .trim_end()
                .lines()
                .map(|line| vec![line.to_owned()])
                .collect::<Vec<_>>()
        };
        Ok(DBOutput::Rows {
            types,
            rows: rows.into_iter().flat_map(split).collect(),
        })
    }

    async fn shutdown(&mut self) {}
}

macro_rules! files {
    ($($name:ident),*) => {$(
        #[tokio::test]
        async fn $name() {
            let mut runner = Runner::new(|| async { Ok(Session::new()) });
            let file = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/sql/", stringify!($name), ".slt");
            if let Err(error) = runner.run_file_async(file).await {
                panic!("{}", error.display(false));
            }
        }
    )*};
}

files!(
    tables, errors, layouts, dml, merge, history, alter, prejoin, arrays, adapt, planner
);
