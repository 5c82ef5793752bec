//! What `COPY` needs before it runs: a store, a literal path, and columns that CSV and JSON can hold.

use std::sync::Arc;

use datafusion::common::{Result, plan_datafusion_err};
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::dml::CopyTo;
use datafusion::prelude::SessionContext;
use url::Url;

use super::stores;
use super::text_form::Output;

pub async fn prepare(ctx: &SessionContext, mut copy: CopyTo) -> Result<LogicalPlan> {
    stores::connect_with(ctx, &copy.output_url, &copy.options).await?;
    if !rodent_load::is_url(&copy.output_url) && copy.output_url.contains(['[', '*', '?']) {
        copy.output_url = file_url(&copy.output_url)?;
    }
    let output = match copy.file_type.get_ext().as_str() {
        "csv" => Output::Csv,
        "json" => Output::Json,
        _ => return Ok(LogicalPlan::Copy(copy)),
    };
    copy.input = Arc::new(output.plan(Arc::unwrap_or_clone(copy.input))?);
    Ok(LogicalPlan::Copy(copy))
}

/// DataFusion takes a local path for a glob even when it writes, but takes a URL as it is.
fn file_url(path: &str) -> Result<String> {
    let absolute = std::path::absolute(path)?;
    let url = match path.ends_with(std::path::is_separator) || absolute.is_dir() {
        true => Url::from_directory_path(absolute),
        false => Url::from_file_path(absolute),
    };
    url.map(String::from)
        .map_err(|()| plan_datafusion_err!("`{path}` is not a path"))
}
