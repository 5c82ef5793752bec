//! Connects to the object store of a URL that is given on the command line or in SQL.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::config::ExtensionOptions;
use datafusion::error::Result as DataFusionResult;
use datafusion::prelude::SessionContext;
use datafusion_cli::cli_context::CliSessionContext;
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

const AZURE_SCHEMES: [&str; 4] = ["az", "azure", "abfs", "abfss"];

pub fn is_azure(location: &str) -> bool {
    Url::parse(location).is_ok_and(|url| AZURE_SCHEMES.contains(&url.scheme()))
}

/// Registers the store that holds `location`, with credentials from the environment.
pub async fn connect(ctx: &SessionContext, location: &str) -> Result<()> {
    connect_with(ctx, location, &HashMap::new()).await
}

/// As [`connect`], with the `aws.` and `gcp.` options of a SQL statement. A statement that has
/// any replaces the store that was registered before.
pub async fn connect_with(
    ctx: &SessionContext,
    location: &str,
    options: &HashMap<String, String>,
) -> Result<()> {
    if !is_url(location) {
        return Ok(());
    }
    let url = Url::parse(location).at(location)?;
    ctx.register_table_options_extension_from_scheme(url.scheme());
    let (mut aws, mut gcp, mut is_configured) =
        (AwsOptions::default(), GcpOptions::default(), false);
    for (key, value) in options {
        match key.split_once('.') {
            Some(("aws", _)) => aws.set(key, value)?,
            Some(("gcp", _)) => gcp.set(key, value)?,
            _ => continue,
        }
        is_configured = true;
    }
    if is_configured
        || ctx
            .runtime_env()
            .object_store_registry
            .get_store(&url)
            .is_err()
    {
        let unknown = "unknown scheme; use a path, or s3, gs, az, oss, cos, http or https";
        let store = build(&url, &aws, &gcp).await.at(location)?;
        ctx.register_object_store(&url, store.ok_or_else(|| Error::at(location, unknown))?);
    }
    Ok(())
}

async fn build(
    url: &Url,
    aws: &AwsOptions,
    gcp: &GcpOptions,
) -> DataFusionResult<Option<Arc<dyn ObjectStore>>> {
    Ok(Some(match url.scheme() {
        "s3" => Arc::new(
            get_s3_object_store_builder(url, aws, false)
                .await?
                .build()?,
        ),
        "oss" => Arc::new(get_oss_object_store_builder(url, aws)?.build()?),
        "cos" => Arc::new(get_cos_object_store_builder(url, aws)?.build()?),
        "gs" | "gcs" => Arc::new(get_gcs_object_store_builder(url, gcp)?.build()?),
        scheme if AZURE_SCHEMES.contains(&scheme) => Arc::new(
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
