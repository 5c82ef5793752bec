//! Connects to the object store of a URL that is given on the command line or in SQL.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::prelude::SessionContext;
use datafusion_cli::cli_context::CliSessionContext;
use datafusion_cli::object_storage::{
    get_cos_object_store_builder, get_gcs_object_store_builder, get_oss_object_store_builder,
    get_s3_object_store_builder,
};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::MicrosoftAzureBuilder;
use object_store::http::HttpBuilder;
use object_store::{ClientOptions, ObjectStore};
use rodent_load::is_url;
use url::Url;

use super::storage_options::StorageOptions;

const AZURE_SCHEMES: [&str; 4] = ["az", "azure", "abfs", "abfss"];

pub fn is_azure(location: &str) -> bool {
    Url::parse(location).is_ok_and(|url| AZURE_SCHEMES.contains(&url.scheme()))
}

/// Registers the store that holds `location`, with the session's storage options and the environment.
pub async fn connect(ctx: &SessionContext, location: &str) -> Result<()> {
    connect_with(ctx, location, &HashMap::new()).await
}

/// As [`connect`], with the `aws.` and `gcp.` options of a SQL statement. A statement that has
/// any replaces the store that was registered before.
pub async fn connect_with(
    ctx: &SessionContext,
    location: &str,
    statement_options: &HashMap<String, String>,
) -> Result<()> {
    if !is_url(location) {
        return Ok(());
    }
    let url = Url::parse(location).map_err(|error| plan_datafusion_err!("{location}: {error}"))?;
    ctx.register_table_options_extension_from_scheme(url.scheme());
    let usual: Arc<StorageOptions> = ctx.copied_config().get_extension().unwrap_or_default();
    let special = usual.overridden_by(statement_options)?;
    let registry = &ctx.runtime_env().object_store_registry;
    if special.is_some() || registry.get_store(&url).is_err() {
        let store = build(&url, special.as_ref().unwrap_or(&usual)).await;
        registry.register_store(&url, store.map_err(|error| error.context(location))?);
    }
    Ok(())
}

async fn build(url: &Url, options: &StorageOptions) -> Result<Arc<dyn ObjectStore>> {
    Ok(match url.scheme() {
        "s3" | "oss" | "cos" => {
            let set = |builder: AmazonS3Builder, (key, value)| builder.with_config(key, value);
            let builder = s3_builder(url, options).await?;
            Arc::new(options.other_s3().fold(builder, set).build()?)
        }
        "gs" | "gcs" => {
            let mut builder = get_gcs_object_store_builder(url, &options.gcp)?;
            for (key, value) in options.native() {
                builder = builder.with_config(key, value);
            }
            Arc::new(builder.build()?)
        }
        scheme if AZURE_SCHEMES.contains(&scheme) => {
            let mut builder = MicrosoftAzureBuilder::from_env().with_url(url.as_str());
            for (key, value) in options.native() {
                builder = builder.with_config(key, value);
            }
            Arc::new(builder.build()?)
        }
        "http" | "https" => {
            let client = ClientOptions::new().with_allow_http(true);
            let mut builder = HttpBuilder::new()
                .with_url(url.origin().ascii_serialization())
                .with_client_options(client.with_timeout_disabled());
            for (key, value) in options.native() {
                builder = builder.with_config(key, value);
            }
            Arc::new(builder.build()?)
        }
        _ => {
            return plan_err!("unknown scheme; use a path, or s3, gs, az, oss, cos, http or https");
        }
    })
}

async fn s3_builder(url: &Url, options: &StorageOptions) -> Result<AmazonS3Builder> {
    let mut aws = options.aws.clone();
    match url.scheme() {
        "oss" => return get_oss_object_store_builder(url, &aws),
        "cos" => return get_cos_object_store_builder(url, &aws),
        _ => {}
    }
    // With no region, datafusion-cli asks Amazon for the bucket's, though the bucket is elsewhere.
    let environment = AmazonS3Builder::from_env();
    let is_set = |key| environment.get_config_value(&key).is_some();
    let is_elsewhere = aws.endpoint.is_some() || is_set(AmazonS3ConfigKey::Endpoint);
    if is_elsewhere && aws.access_key_id.is_some() && !is_set(AmazonS3ConfigKey::Region) {
        aws.region.get_or_insert_with(|| "us-east-1".into());
    }
    get_s3_object_store_builder(url, &aws, false).await
}
