//! `tidings tenant` creates, lists and changes tenants: the separate apps that share one installation, each with its
//! own users and secrets.
//!
//! The commands write to the database directly, where running nodes notice the change, and print their results as JSON.

use super::print_line;
use crate::{
    auth::MIN_JWT_SECRET_BYTES,
    config::{Config, read_secret},
    model::{DEFAULT_TENANT, RateLimits},
    service::{
        admin::tenants::{self, TenantRecord},
        node::open_store,
    },
    store::Store,
};
use anyhow::ensure;
use serde::Serialize;
use serde_json::json;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create a tenant, and print its secrets
    Create {
        id: String,
        #[command(flatten)]
        options: TenantOptions,
    },
    /// Print each tenant as a line of JSON, without secrets
    List,
    /// Change a tenant's JWT secret, identity provider or rate limits
    Update {
        id: String,
        #[command(flatten)]
        options: TenantOptions,
    },
    /// Replace a tenant's secrets, and print the new ones. The old ones stop working within 2 seconds
    Rotate {
        id: String,
        /// Replace just this one
        #[arg(long)]
        only: Option<SecretKind>,
    },
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum SecretKind {
    JwtSecret,
    ServerKey,
}

#[derive(clap::Args)]
pub struct TenantOptions {
    /// A file with the secret that your app already signs its HS256 tokens with
    #[arg(long = "jwt-secret-file", value_name = "FILE", value_parser = read_jwt_secret)]
    jwt_secret: Option<String>,

    /// The URL of the identity provider's keys; it needs --issuer and --audience. An empty value removes each
    #[arg(long, value_name = "URL")]
    jwks: Option<String>,
    /// The iss of the tenant's tokens
    #[arg(long)]
    issuer: Option<String>,
    /// The aud of the tenant's tokens
    #[arg(long)]
    audience: Option<String>,
    /// The tenant's own rate limits, written like TIDINGS_RATE_LIMITS; empty for those of the nodes
    #[arg(long, value_parser = parse_limits)]
    limits: Option<TenantLimits>,
}

/// The value of `--limits`. An empty value gives `None`, which removes the tenant's own limits so that the nodes'
/// apply.
#[derive(Clone)]
struct TenantLimits(Option<RateLimits>);

fn read_jwt_secret(path: &str) -> Result<String, String> {
    let secret = read_secret(path.as_ref()).map_err(|error| format!("{error:#}"))?;
    if secret.len() < MIN_JWT_SECRET_BYTES {
        return Err(format!("the secret must be at least {MIN_JWT_SECRET_BYTES} bytes long"));
    }
    if secret.contains('\n') {
        return Err("the file must hold the secret alone, on one line".into());
    }
    Ok(secret)
}

fn parse_limits(text: &str) -> Result<TenantLimits, String> {
    if text.is_empty() {
        return Ok(TenantLimits(None));
    }
    let limits = text.parse()?;
    Ok(TenantLimits(Some(limits)))
}

/// The secrets that a command has just set, as it prints them.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct NewSecrets {
    id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    jwt_secret: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    server_key: Option<String>,
}

pub async fn run(config: &Config, command: Command) -> anyhow::Result<()> {
    if let Command::Update { id, .. } | Command::Rotate { id, .. } = &command {
        ensure!(id != DEFAULT_TENANT, "the default tenant is configured by the nodes' own settings");
    }

    let store = open_store(config).await?;
    match command {
        Command::Create { id, options } => create(&store, &id, options).await?,
        Command::List => list(&store).await?,
        Command::Update { id, options } => update(&store, &id, options).await?,
        Command::Rotate { id, only } => rotate(&store, &id, only).await?,
    }
    store.close().await;
    Ok(())
}

async fn create(store: &Store, id: &str, options: TenantOptions) -> anyhow::Result<()> {
    let set_up = |tenant: &mut TenantRecord| {
        // A JWT secret is generated only if the operator has brought none. It is printed either way.
        let only = if options.jwt_secret.is_some() { Some(SecretKind::ServerKey) } else { None };
        let generated = renew_secrets(tenant, only);
        options.apply_to(tenant);
        Ok(NewSecrets { jwt_secret: tenant.trust.tokens.secret.clone(), ..generated })
    };
    let secrets = tenants::create(store, id, set_up).await?;
    print_line(serde_json::to_string(&secrets)?);
    Ok(())
}

async fn list(store: &Store) -> anyhow::Result<()> {
    for tenant in tenants::list(store).await? {
        print_line(describe(&tenant));
    }
    Ok(())
}

async fn update(store: &Store, id: &str, options: TenantOptions) -> anyhow::Result<()> {
    let edit = |tenant: &mut TenantRecord| {
        options.apply_to(tenant);
        Ok(())
    };
    tenants::change(store, id, edit).await?;

    let tenant = tenants::find(store, id).await?;
    print_line(describe(&tenant));
    Ok(())
}

async fn rotate(store: &Store, id: &str, only: Option<SecretKind>) -> anyhow::Result<()> {
    let secrets = tenants::change(store, id, |tenant| Ok(renew_secrets(tenant, only))).await?;
    print_line(serde_json::to_string(&secrets)?);
    Ok(())
}

impl TenantOptions {
    fn apply_to(self, tenant: &mut TenantRecord) {
        let tokens = &mut tenant.trust.tokens;
        apply_option(&mut tokens.secret, self.jwt_secret);
        apply_option(&mut tokens.jwks_url, self.jwks);
        apply_option(&mut tokens.issuer, self.issuer);
        apply_option(&mut tokens.audience, self.audience);

        if let Some(TenantLimits(limits)) = self.limits {
            tenant.rate_limits = limits;
        }
    }
}

/// Sets `field` to an option's value. An absent option leaves the field as it is, and an empty one clears it.
fn apply_option(field: &mut Option<String>, option: Option<String>) {
    let Some(value) = option else { return };
    *field = if value.is_empty() { None } else { Some(value) };
}

/// Gives the tenant a new JWT secret and a new server key, or just the one that `only` names, and returns them.
fn renew_secrets(tenant: &mut TenantRecord, only: Option<SecretKind>) -> NewSecrets {
    let should_renew = |kind| only.is_none_or(|only| only == kind);

    let mut secrets = NewSecrets { id: tenant.id.clone(), jwt_secret: None, server_key: None };
    if should_renew(SecretKind::JwtSecret) {
        secrets.jwt_secret = Some(tenants::renew_jwt_secret(tenant));
    }
    if should_renew(SecretKind::ServerKey) {
        secrets.server_key = Some(tenants::renew_server_key(tenant));
    }
    secrets
}

/// Returns the tenant's settings as JSON, without its secrets.
fn describe(tenant: &TenantRecord) -> serde_json::Value {
    let tokens = &tenant.trust.tokens;
    json!({
        "id": tenant.id,
        "createdAt": tenant.created_at,
        "jwksUrl": tokens.jwks_url,
        "issuer": tokens.issuer,
        "audience": tokens.audience,
        "rateLimits": tenant.rate_limits.as_ref().map(ToString::to_string),
        "settings": tenant.settings,
    })
}
