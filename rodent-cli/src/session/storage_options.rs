//! Settings for object stores, under `object_store`'s names or under SQL's.

use std::collections::{BTreeMap, HashMap};
use std::str::FromStr;

use datafusion::common::{Result, config_err};
use datafusion::config::ExtensionOptions;
use datafusion_cli::object_storage::{AwsOptions, GcpOptions};
use object_store::ClientConfigKey;
use object_store::aws::AmazonS3ConfigKey;
use object_store::azure::AzureConfigKey;
use object_store::gcp::GoogleConfigKey;

/// The values include secrets, so this has no `Debug` and no message shows one.
#[derive(Clone, Default)]
pub struct StorageOptions {
    /// The options that datafusion-cli needs in order to find credentials and a region.
    pub aws: AwsOptions,
    pub gcp: GcpOptions,
    /// Those with `object_store`'s names. Each store takes the ones that it knows.
    native: BTreeMap<String, String>,
}

impl StorageOptions {
    pub fn new(pairs: Vec<(String, String)>) -> Result<Self> {
        let mut options = Self::default();
        for (key, value) in pairs {
            let key = key.to_ascii_lowercase();
            if !options.set_from_sql(&key, &value)? {
                options.set_native(key, value)?;
            }
        }
        Ok(options)
    }

    /// These options with those of a statement on top, or `None` if it has none for a store.
    pub fn overridden_by(&self, statement: &HashMap<String, String>) -> Result<Option<Self>> {
        let (mut options, mut is_changed) = (self.clone(), false);
        // A session's token belongs to its key, and would spoil the statement's.
        if statement.contains_key("aws.access_key_id") {
            options.aws.session_token = None;
        }
        for (key, value) in statement {
            is_changed |= options.set_from_sql(key, value)?;
        }
        Ok(is_changed.then_some(options))
    }

    /// Returns whether `key` is one of SQL's options for a store.
    fn set_from_sql(&mut self, key: &str, value: &str) -> Result<bool> {
        match key.split_once('.') {
            Some(("aws", _)) => self.aws.set(key, value)?,
            Some(("gcp", _)) => self.gcp.set(key, value)?,
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn set_native(&mut self, key: String, value: String) -> Result<()> {
        let for_s3 = key.parse::<AmazonS3ConfigKey>().ok();
        if for_s3.is_none()
            && key.parse::<AzureConfigKey>().is_err()
            && key.parse::<GoogleConfigKey>().is_err()
        {
            return config_err!(
                "no object store has the option `{key}`; options have names such as \
                 aws_access_key_id, aws_endpoint, azure_storage_account_key and google_service_account"
            );
        }
        if let Some(name) = for_s3.and_then(sql_name) {
            self.aws.set(name, &value)?;
        }
        self.native.insert(key, value);
        Ok(())
    }

    /// The options that a store whose keys are `K` knows.
    pub fn native<K: FromStr>(&self) -> impl Iterator<Item = (K, &str)> {
        let options = self.native.iter();
        options.filter_map(|(key, value)| Some((key.parse().ok()?, value.as_str())))
    }

    /// The options for S3 that [`Self::aws`] has no place for.
    pub fn other_s3(&self) -> impl Iterator<Item = (AmazonS3ConfigKey, &str)> {
        self.native().filter(|(key, _)| sql_name(*key).is_none())
    }
}

fn sql_name(key: AmazonS3ConfigKey) -> Option<&'static str> {
    Some(match key {
        AmazonS3ConfigKey::AccessKeyId => "aws.access_key_id",
        AmazonS3ConfigKey::SecretAccessKey => "aws.secret_access_key",
        AmazonS3ConfigKey::Token => "aws.session_token",
        AmazonS3ConfigKey::Region | AmazonS3ConfigKey::DefaultRegion => "aws.region",
        AmazonS3ConfigKey::Endpoint => "aws.endpoint",
        AmazonS3ConfigKey::SkipSignature => "aws.skip_signature",
        AmazonS3ConfigKey::Client(ClientConfigKey::AllowHttp) => "aws.allow_http",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn options(pairs: &[(&str, &str)]) -> Result<StorageOptions> {
        let owned = |&(key, value): &(&str, &str)| (key.into(), value.into());
        StorageOptions::new(pairs.iter().map(owned).collect())
    }

    #[test]
    fn either_spelling_sets_an_option_and_a_statement_wins() {
        let session = options(&[("AWS_REGION", "here"), ("aws.access_key_id", "me")]).unwrap();
        let statement = HashMap::from([("aws.region".into(), "there".into())]);
        let both = session.overridden_by(&statement).unwrap().unwrap();
        assert_eq!(session.aws.region.as_deref(), Some("here"));
        assert_eq!(both.aws.region.as_deref(), Some("there"));
        assert_eq!(both.aws.access_key_id.as_deref(), Some("me"));
        assert_eq!(both.other_s3().count(), 0);
    }

    #[test]
    fn an_unknown_option_is_named_and_its_value_is_not() {
        let error = options(&[("aws_secret", "hunter2")])
            .err()
            .unwrap()
            .to_string();
        assert!(error.contains("`aws_secret`") && !error.contains("hunter2"));
    }
}
