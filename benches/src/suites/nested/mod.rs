//! Values that are not flat and small: fields of structs, vectors and blobs.

mod fields;
mod large_values;

use datafusion::common::Result;

use crate::harness::Bench;

pub async fn run(bench: Bench) -> Result<()> {
    if bench.wants("fields") {
        fields::run(&bench).await?;
    }
    if bench.wants("vectors") {
        large_values::vectors(&bench).await?;
    }
    if bench.wants("blobs") {
        large_values::blobs(&bench).await?;
    }
    Ok(())
}
