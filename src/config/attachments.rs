use super::{duration, secrets};
use crate::files::Files;
use anyhow::{Context, Result, bail};
use object_store::{ClientOptions, RetryConfig, aws::AmazonS3Builder};
use std::{path::Path, sync::Arc, time::Duration};

use crate::authorities;

const SECRET_KEY: &str = "TIDINGS_S3_SECRET_ACCESS_KEY";

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Attachments")]
pub struct AttachmentConfig {
    /// The largest attachment, in bytes
    #[arg(long, global = true, env = "TIDINGS_ATTACHMENT_BYTES", default_value_t = 25 * 1024 * 1024)]
    pub attachment_bytes: usize,

    /// How long an attachment's link is good for, at least
    #[arg(long, global = true, env = "TIDINGS_LINK_LIFETIME", default_value = "1h", value_parser = duration)]
    pub link_lifetime: Duration,

    /// How long an upload waits to be sent before it is removed
    #[arg(long, global = true, env = "TIDINGS_UPLOAD_LIFETIME", default_value = "24h", value_parser = duration)]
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
    pub fn files(&self, data_dir: &Path) -> Result<Files> {
        let given = |setting: &Option<String>| setting.clone().filter(|value| !value.is_empty());
        let Some(bucket) = given(&self.s3_bucket) else {
            return Ok(Files::Folder(data_dir.into(), Default::default()));
        };
        let builder = match (given(&self.s3_access_key_id), secrets::given(SECRET_KEY, std::env::var(SECRET_KEY).ok())?)
        {
            (Some(id), Some(secret)) => AmazonS3Builder::new().with_access_key_id(id).with_secret_access_key(secret),
            (None, None) if self.s3_cloud_credentials => AmazonS3Builder::from_env(),
            _ => bail!(
                "TIDINGS_S3_BUCKET needs TIDINGS_S3_ACCESS_KEY_ID and {SECRET_KEY}, or TIDINGS_S3_CLOUD_CREDENTIALS=true"
            ),
        };
        // A download lasts as long as its client takes, so only silence is limited.
        let client = ClientOptions::new()
            .with_allow_http(true)
            .with_timeout_disabled()
            .with_read_timeout(Duration::from_secs(30));
        let more = authorities::displaced().into_iter().filter_map(|it| object_store::Certificate::from_der(&it).ok());
        let client = more.fold(client, ClientOptions::with_root_certificate);
        let aws = |variable| given(&std::env::var(variable).ok());
        let region = given(&self.s3_region).or(aws("AWS_REGION")).or(aws("AWS_DEFAULT_REGION"));
        let is_virtual =
            self.s3_virtual_hosted || aws("AWS_VIRTUAL_HOSTED_STYLE_REQUEST").is_some_and(|it| it == "true");
        let retry = RetryConfig { max_retries: 2, retry_timeout: Duration::from_secs(10), ..Default::default() };
        let mut builder = builder.with_bucket_name(&bucket).with_region(region.as_deref().unwrap_or("us-east-1"));
        builder = builder.with_client_options(client).with_retry(retry);
        if is_virtual {
            builder = builder.with_virtual_hosted_style_request(true);
        }
        if let Some(endpoint) = given(&self.s3_endpoint) {
            let url = reqwest::Url::parse(&endpoint).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
            let mut url = url.context("TIDINGS_S3_ENDPOINT must be a URL that starts with https:// or http://")?;
            if is_virtual {
                let host = url.domain().context("TIDINGS_S3_VIRTUAL_HOSTED needs an endpoint with a host name")?;
                let host = format!("{bucket}.{}", host.strip_prefix(&format!("{bucket}.")).unwrap_or(host));
                url.set_host(Some(&host)).context("TIDINGS_S3_BUCKET cannot be part of a host name")?;
            }
            builder = builder.with_endpoint(url.as_str().trim_end_matches('/'));
        }
        Ok(Files::Bucket(Arc::new(
            builder.with_disable_bulk_delete(true).build().context("the S3 settings cannot be used")?,
        )))
    }
}
