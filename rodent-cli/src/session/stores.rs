//! Connects to the object store of a URL given on the command line, as the shell does for SQL.

use std::sync::Arc;

use datafusion::error::Result as DataFusionResult;
use datafusion::prelude::SessionContext;
use datafusion_cli::object_storage::{
    AwsOptions, GcpOptions, get_cos_object_store_builder, get_gcs_object_store_builder,
    get_oss_object_store_builder, get_s3_object_store_builder,
};
use object_store::azure::MicrosoftAzureBuilder;
use object_store::http::HttpBuilder;
use object_store::{ClientOptions, ObjectStore};
use rodent_load::is_url;
use url::Url;

use crate::error::{At, Error, Result};

/// Registers the store that holds `location`, with credentials from the environment.
pub async fn connect(ctx: &SessionContext, location: &str) -> Result<()> {
    if !is_url(location) {
        return Ok(());
    }
    let url = Url::parse(location).at(location)?;
    if ctx
        .runtime_env()
        .object_store_registry
        .get_store(&url)
        .is_ok()
    {
        return Ok(());
    }
    let store = build(&url).await.at(location)?.ok_or_else(|| {
        Error::at(
            location,
            "unknown scheme; use a path, or s3, gs, az, oss, cos, http or https",
        )
    })?;
    ctx.register_object_store(&url, store);
    Ok(())
}

async fn build(url: &Url) -> DataFusionResult<Option<Arc<dyn ObjectStore>>> {
    let aws = AwsOptions::default();
    Ok(Some(match url.scheme() {
        "s3" => Arc::new(
            get_s3_object_store_builder(url, &aws, false)
                .await?
                .build()?,
        ),
        "oss" => Arc::new(get_oss_object_store_builder(url, &aws)?.build()?),
        "cos" => Arc::new(get_cos_object_store_builder(url, &aws)?.build()?),
        "gs" | "gcs" => {
            Arc::new(get_gcs_object_store_builder(url, &GcpOptions::default())?.build()?)
        }
        "az" | "azure" | "abfs" | "abfss" => Arc::new(
            MicrosoftAzureBuilder::from_env()
                .with_url(url.as_str())
                .build()?,
        ),
        "http" | "https" => Arc::new(
            HttpBuilder::new()
                .with_url(url.origin().ascii_serialization())
                .with_client_options(
                    ClientOptions::new()
                        .with_allow_http(true)
                        .with_timeout_disabled(),
                )
                .build()?,
        ),
        _ => return Ok(None),
    }))
}
