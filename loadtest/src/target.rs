//! Describes the hub under test: its nodes, and the tenants whose secrets let the harness sign tokens for users that it
//! invents.

use crate::{options::Options, write_counter::Database};
use anyhow::{Context, Result, anyhow, ensure};
use jsonwebtoken::{EncodingKey, Header};
use serde::Deserialize;
use serde_json::json;
use std::time::Duration;

pub struct Target {
    /// Base URLs, with no slash at the end.
    pub nodes: Vec<String>,
    pub tenants: Vec<Tenant>,
    /// The processes of a local hub.
    pub pids: Vec<u32>,
    /// The database of a local hub.
    pub database: Option<Database>,
    pub description: String,
}

/// A tenant's id and secrets, as `tidings tenant create` prints them.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Tenant {
    pub id: String,
    jwt_secret: String,
    pub server_key: Option<String>,
}

impl Target {
    /// Describes the hub at `--url`, with the tenants' secrets from the environment.
    pub fn remote(options: &Options) -> Result<Self> {
        let mut tenants = match secret("TIDINGS_LOADTEST_TENANTS")? {
            // The parser's own message could quote a secret.
            Some(lines) => {
                serde_json::Deserializer::from_str(&lines).into_iter().collect::<Result<_, _>>().map_err(|_| {
                    anyhow!("TIDINGS_LOADTEST_TENANTS must hold the lines that `tidings tenant create` printed")
                })?
            }
            None => {
                let missing = "--url needs the hub's secret in TIDINGS_JWT_SECRET or TIDINGS_JWT_SECRET_FILE";
                vec![Tenant::default_with(
                    secret("TIDINGS_JWT_SECRET")?.context(missing)?,
                    secret("TIDINGS_SERVER_KEY")?,
                )]
            }
        };
        ensure!(tenants.len() >= options.tenants, "--tenants needs as many lines in TIDINGS_LOADTEST_TENANTS");
        tenants.truncate(options.tenants);
        let nodes: Vec<_> = options.url.iter().map(|url| url.as_str().trim_end_matches('/').to_owned()).collect();
        Ok(Self { description: nodes.join(", "), nodes, tenants, pids: Vec::new(), database: None })
    }
}

impl Tenant {
    pub fn default_with(jwt_secret: String, server_key: Option<String>) -> Self {
        Self { id: "default".into(), jwt_secret, server_key }
    }

    /// Signs a user's token, which expires a minute after `life` has passed.
    pub fn token(&self, user: &str, name: Option<&str>, life: Duration) -> Result<String> {
        let mut claims = json!({"sub": user, "exp": jsonwebtoken::get_current_timestamp() + life.as_secs() + 60});
        if let Some(name) = name {
            claims["name"] = name.into();
        }
        for (claim, variable) in [("iss", "TIDINGS_JWT_ISSUER"), ("aud", "TIDINGS_JWT_AUDIENCE")] {
            if let Some(value) = variable_value(variable) {
                claims[claim] = value.into();
            }
        }
        let key = EncodingKey::from_secret(self.jwt_secret.as_bytes())?;
        Ok(jsonwebtoken::encode(&Header::default(), &claims, &key)?)
    }
}

fn variable_value(variable: &str) -> Option<String> {
    std::env::var(variable).ok().filter(|value| !value.is_empty())
}

/// Returns the variable's value, or else the content of the file that `<variable>_FILE` names.
pub fn secret(variable: &str) -> Result<Option<String>> {
    let value = variable_value(variable);
    let file = variable_value(&format!("{variable}_FILE"));
    let Some(file) = file else { return Ok(value) };
    ensure!(value.is_none(), "set {variable} or {variable}_FILE, not both");
    let content = std::fs::read_to_string(&file).with_context(|| format!("{variable}_FILE: cannot read {file}"))?;
    Ok(Some(content.trim().to_owned()))
}
