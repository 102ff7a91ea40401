//! `tidings token` signs a token for a user with their tenant's JWT secret, and prints it. In production an app's
//! backend or identity provider issues the tokens, so this is for trying the API out. `tidings listen` gets its token
//! here too.

use super::print_line;
use crate::{
    auth,
    config::{Config, parse_duration},
    model::{DEFAULT_TENANT, UserId},
    service::{admin::tenants, node::open_store},
};
use std::time::Duration;

#[derive(clap::Args)]
pub struct TokenArguments {
    /// The user's id
    user: UserId,
    /// How long the token is good for
    #[arg(long, default_value = "1h", value_parser = parse_duration)]
    ttl: Duration,
    /// The user's display name
    #[arg(long)]
    name: Option<String>,
    /// The user's tenant
    #[arg(long, default_value = DEFAULT_TENANT)]
    pub tenant: String,
}

pub async fn run(config: &Config, arguments: TokenArguments) -> anyhow::Result<()> {
    let token = arguments.mint_token(config).await?;
    print_line(token);
    Ok(())
}

impl TokenArguments {
    pub async fn mint_token(&self, config: &Config) -> anyhow::Result<String> {
        if self.tenant == DEFAULT_TENANT && config.has_unused_jwt_secret()? {
            eprintln!(
                "warning: no node has run with the secret that signs this token, in {}. A node that has another will \
                refuse it: set that node's TIDINGS_JWT_SECRET, or else run this in its folder or set TIDINGS_DATA_DIR.",
                std::path::absolute(&config.data_dir)?.display()
            );
        }

        // The default tenant's secret is in the node's settings, and any other tenant's is in the database.
        let trust = match &*self.tenant {
            DEFAULT_TENANT => config.token_trust()?,
            id => {
                let store = open_store(config).await?;
                let tenant = tenants::find(&store, id).await?;
                tenant.trust.tokens
            }
        };
        auth::mint(&trust, &self.user, self.name.as_deref(), self.ttl)
    }
}
