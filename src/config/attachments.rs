//! The settings for attachments: their limits, and whether their bytes go into the data folder or into an S3 bucket.
//!
//! The doc comments on the fields are the text of `--help`.

use super::{non_empty, parse_duration, secrets};
use crate::{authorities, files::Files};
use anyhow::{Context, Result, bail};
use object_store::{ClientOptions, RetryConfig, aws::AmazonS3Builder};
use reqwest::Url;
use std::{path::Path, sync::Arc, time::Duration};

const SECRET_KEY_VARIABLE: &str = "TIDINGS_S3_SECRET_ACCESS_KEY";
const DEFAULT_REGION: &str = "us-east-1";
/// A download lasts as long as its client takes, so only the bucket's silence is limited, and not the whole request.
const READ_TIMEOUT: Duration = Duration::from_secs(30);
/// A failed request to the bucket is repeated up to this many times, within `RETRY_TIMEOUT`.
const MAX_RETRIES: usize = 2;
const RETRY_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Attachments")]
pub struct AttachmentConfig {
    /// The largest attachment, in bytes
    #[arg(long, global = true, env = "TIDINGS_ATTACHMENT_BYTES", default_value_t = 25 * 1024 * 1024)]
    pub attachment_bytes: usize,

    /// How long an attachment's link is good for, at least
    #[arg(long, global = true, env = "TIDINGS_LINK_LIFETIME", default_value = "1h", value_parser = parse_duration)]
    pub link_lifetime: Duration,

    /// How long an upload waits to be sent before it is removed
    #[arg(long, global = true, env = "TIDINGS_UPLOAD_LIFETIME", default_value = "24h", value_parser = parse_duration)]
    pub upload_lifetime: Duration,

    /// Refuse uploads to the data folder while its disk has fewer free bytes [default: 1 GiB, or a tenth of a small disk]
    #[arg(long, global = true, env = "TIDINGS_DISK_RESERVE_BYTES")]
    pub disk_reserve_bytes: Option<u64>,

    /// Keep attachments in this bucket [default: in the data folder]
    #[arg(long, global = true, env = "TIDINGS_S3_BUCKET")]
    s3_bucket: Option<String>,

    /// The URL of an S3-compatible service [default: Amazon's]
    #[arg(long, global = true, env = "TIDINGS_S3_ENDPOINT")]
    s3_endpoint: Option<String>,

    /// The bucket's region [default: AWS_REGION, AWS_DEFAULT_REGION or us-east-1]
    #[arg(long, global = true, env = "TIDINGS_S3_REGION")]
    s3_region: Option<String>,

    /// Put the bucket's name into the host, and not into the path
    #[arg(long, global = true, env = "TIDINGS_S3_VIRTUAL_HOSTED", value_parser = clap::builder::BoolishValueParser::new())]
    s3_virtual_hosted: bool,

    /// Goes with the secret TIDINGS_S3_SECRET_ACCESS_KEY
    #[arg(long, global = true, env = "TIDINGS_S3_ACCESS_KEY_ID")]
    s3_access_key_id: Option<String>,

    /// Without keys, take credentials from the AWS_ variables or from the cloud's metadata service
    #[arg(long, global = true, env = "TIDINGS_S3_CLOUD_CREDENTIALS", value_parser = clap::builder::BoolishValueParser::new())]
    s3_cloud_credentials: bool,
}

impl AttachmentConfig {
    /// Returns the place where attachments' bytes are kept: the bucket if one is set, and otherwise `data_dir`.
    pub fn files(&self, data_dir: &Path) -> Result<Files> {
        let Some(bucket) = non_empty(&self.s3_bucket) else {
            return Ok(Files::Folder(data_dir.into(), Default::default()));
        };

        let retry = RetryConfig { max_retries: MAX_RETRIES, retry_timeout: RETRY_TIMEOUT, ..Default::default() };
        let mut builder = self
            .builder_with_credentials()?
            .with_bucket_name(&bucket)
            .with_region(self.region())
            .with_client_options(client_options())
            .with_retry(retry)
            .with_disable_bulk_delete(true);
        if self.is_virtual_hosted() {
            builder = builder.with_virtual_hosted_style_request(true);
        }
        if let Some(endpoint) = self.endpoint(&bucket)? {
            builder = builder.with_endpoint(endpoint.as_str().trim_end_matches('/'));
        }

        let client = builder.build().context("the S3 settings cannot be used")?;
        Ok(Files::Bucket(Arc::new(client)))
    }

    fn builder_with_credentials(&self) -> Result<AmazonS3Builder> {
        let key_id = non_empty(&self.s3_access_key_id);
        let secret_key = secrets::value_or_file(SECRET_KEY_VARIABLE, std::env::var(SECRET_KEY_VARIABLE).ok())?;
        match (key_id, secret_key) {
            (Some(id), Some(secret)) => {
                Ok(AmazonS3Builder::new().with_access_key_id(id).with_secret_access_key(secret))
            }
            (None, None) if self.s3_cloud_credentials => Ok(AmazonS3Builder::from_env()),
            _ => bail!(
                "TIDINGS_S3_BUCKET needs TIDINGS_S3_ACCESS_KEY_ID and {SECRET_KEY_VARIABLE}, \
                 or TIDINGS_S3_CLOUD_CREDENTIALS=true"
            ),
        }
    }

    fn region(&self) -> String {
        non_empty(&self.s3_region)
            .or_else(|| env_variable("AWS_REGION"))
            .or_else(|| env_variable("AWS_DEFAULT_REGION"))
            .unwrap_or_else(|| DEFAULT_REGION.into())
    }

    /// Says whether the bucket's name goes into the host name of requests, and not into their path.
    fn is_virtual_hosted(&self) -> bool {
        self.s3_virtual_hosted || env_variable("AWS_VIRTUAL_HOSTED_STYLE_REQUEST").is_some_and(|value| value == "true")
    }

    /// Returns the URL of the S3-compatible service, if one is set.
    fn endpoint(&self, bucket: &str) -> Result<Option<Url>> {
        let Some(endpoint) = non_empty(&self.s3_endpoint) else { return Ok(None) };
        let url = Url::parse(&endpoint).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let mut url = url.context("TIDINGS_S3_ENDPOINT must be a URL that starts with https:// or http://")?;

        // `object_store` expects the bucket's name in the host, where the operator may already have put it.
        if self.is_virtual_hosted() {
            let host = url.domain().context("TIDINGS_S3_VIRTUAL_HOSTED needs an endpoint with a host name")?;
            let service_host = host.strip_prefix(&format!("{bucket}.")).unwrap_or(host);
            let bucket_host = format!("{bucket}.{service_host}");
            url.set_host(Some(&bucket_host)).context("TIDINGS_S3_BUCKET cannot be part of a host name")?;
        }
        Ok(Some(url))
    }
}

fn client_options() -> ClientOptions {
    let mut options =
        ClientOptions::new().with_allow_http(true).with_timeout_disabled().with_read_timeout(READ_TIMEOUT);
    // Setting `SSL_CERT_FILE` normally replaces the system's certificate authorities. They are added back here, so that
    // both are trusted.
    for authority in authorities::displaced() {
        if let Ok(certificate) = object_store::Certificate::from_der(&authority) {
            options = options.with_root_certificate(certificate);
        }
    }
    options
}

/// Returns an environment variable, unless it is unset or empty.
fn env_variable(name: &str) -> Option<String> {
    non_empty(&std::env::var(name).ok())
}
