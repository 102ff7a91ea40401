//! Where Postgres is, and opening a session there.

use super::url;
use crate::store::db::format::FORMAT_LEVEL;
use anyhow::{Context, ensure};
use sqlx::{
    AssertSqlSafe, ConnectOptions, Error, PgConnection,
    postgres::{PgConnectOptions, PgSslMode},
};
use std::{io::ErrorKind, sync::Once};

const LONGEST_NAME: usize = 63;
const LOGIN_NOT_ALLOWED: &str = "28000";

#[derive(Clone)]
pub struct Server {
    options: PgConnectOptions,
    /// Quoted.
    pub(super) schema: Option<String>,
}

impl Server {
    pub fn new(url: &str, schema: Option<&str>, cached_statements: usize) -> anyhow::Result<Self> {
        let options = url::options(url).context("TIDINGS_DATABASE_URL cannot be read")?;
        // A node that finds its tenant's head held knows another node by this name.
        let options = options.application_name("tidings").statement_cache_capacity(cached_statements);
        ensure!(
            schema.is_none_or(|name| name.len() <= LONGEST_NAME),
            "TIDINGS_DATABASE_SCHEMA must be at most {LONGEST_NAME} bytes long"
        );
        let schema = schema.map(|name| format!("\"{}\"", name.replace('"', "\"\"")));
        Ok(Self { options: options.disable_statement_logging(), schema })
    }

    pub fn address(&self) -> String {
        let socket = self.options.get_socket().map(|folder| folder.display().to_string());
        format!("{}:{}", socket.as_deref().unwrap_or(self.options.get_host()), self.options.get_port())
    }

    /// `settings` are statements that set the session up.
    pub(super) async fn connect(&self, settings: &str) -> Result<PgConnection, Error> {
        let mut connection = self.negotiate().await?;
        self.set_up(&mut connection, settings).await?;
        Ok(connection)
    }

    pub(super) async fn set_up(&self, connection: &mut PgConnection, settings: &str) -> Result<(), Error> {
        let schema = self.schema.as_ref().map(|name| format!("SET search_path = {name};")).unwrap_or_default();
        let session = format!("{schema} SET tidings.format = {FORMAT_LEVEL}; {settings}");
        sqlx::raw_sql(AssertSqlSafe(session)).execute(connection).await.map(drop)
    }

    /// Opens a connection, and runs nothing on it. Under `prefer` and `allow`, it tries the other way when the first
    /// fails, as libpq does.
    pub(super) async fn negotiate(&self) -> Result<PgConnection, Error> {
        static WARNED: Once = Once::new();
        let first = self.options.connect().await;
        let Err(error) = &first else { return first };
        let is_unwelcome = error.as_database_error().and_then(|it| it.code()).is_some_and(|it| it == LOGIN_NOT_ALLOWED);
        let other = match self.options.get_ssl_mode() {
            PgSslMode::Prefer if is_unwelcome || is_tls_failure(error) => PgSslMode::Disable,
            PgSslMode::Allow if is_unwelcome => PgSslMode::Require,
            _ => return first,
        };
        let Ok(connection) = self.options.clone().ssl_mode(other).connect().await else { return first };
        if is_tls_failure(error) {
            WARNED.call_once(|| {
                tracing::warn!(%error, "TLS to Postgres failed, and under sslmode=prefer the link is not encrypted{}", tls_remedy(error));
            });
        }
        Ok(connection)
    }
}

fn is_tls_failure(error: &Error) -> bool {
    matches!(error, Error::Tls(_)) || matches!(error, Error::Io(error) if error.kind() == ErrorKind::InvalidData)
}

/// For the certificates that OpenSSL takes and rustls does not. It goes on a sentence, or is empty.
pub(super) fn tls_remedy(error: &Error) -> &'static str {
    match error.to_string() {
        cause if cause.contains("UnsupportedCertVersion") => {
            "; the server's certificate is of version 1, so issue it again with a subjectAltName"
        }
        cause if cause.contains("CaUsedAsEndEntity") => {
            "; the server's certificate is an authority's, so issue it again with basicConstraints=CA:FALSE"
        }
        cause if cause.contains("not valid for name") => "; the certificate needs that name as a subjectAltName",
        _ => "",
    }
}
