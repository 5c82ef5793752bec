//! The public API, from files to a table. How text is read is tested beside the readers.

mod api;
mod folders;
mod remote;

use arrow::array::ArrayRef;
use arrow::util::display::array_value_to_string;
use datafusion::prelude::SessionContext;
use rodent_load::Loader;
use rodent_provider::RodentTable;

/// A temporary folder with input files and one table, and a session to load them in.
struct Folder {
    root: tempfile::TempDir,
    ctx: SessionContext,
}

impl Folder {
    fn new() -> Self {
        Self {
            root: tempfile::tempdir().unwrap(),
            ctx: SessionContext::new(),
        }
    }

    fn path(&self, name: &str) -> String {
        self.root.path().join(name).display().to_string()
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.root.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, contents).unwrap();
    }

    fn loader(&self, names: &[&str]) -> Loader {
        Loader::new(names.iter().map(|name| self.path(name)), self.path("table"))
    }

    /// The answer to a query on the table `t`, as `a,b|c,d`.
    async fn query(&self, sql: &str) -> String {
        let ctx = SessionContext::new();
        let table = RodentTable::open(&ctx, &self.path("table")).await.unwrap();
        ctx.register_table("t", std::sync::Arc::new(table)).unwrap();
        let mut rows = Vec::new();
        for batch in ctx.sql(sql).await.unwrap().collect().await.unwrap() {
            for row in 0..batch.num_rows() {
                let cell = |column: &ArrayRef| array_value_to_string(column, row).unwrap();
                rows.push(
                    batch
                        .columns()
                        .iter()
                        .map(cell)
                        .collect::<Vec<_>>()
                        .join(","),
                );
            }
        }
        rows.join("|")
    }
}
