//! Knows where Postgres is, and opens sessions there: it settles whether to use TLS, and selects the schema.

use super::url;
use crate::store::db::{failure::sqlstate, format::FORMAT_LEVEL};
use anyhow::{Context, ensure};
use sqlx::{
    AssertSqlSafe, ConnectOptions, Error, PgConnection,
    postgres::{PgConnectOptions, PgSslMode},
};
use std::{io::ErrorKind, sync::Once};

/// Postgres would silently cut a longer name short.
const MAX_NAME_BYTES: usize = 63;

/// All that is needed to connect to the database.
#[derive(Clone)]
pub struct PostgresServer {
    options: PgConnectOptions,
    /// The schema's name, quoted for use in SQL. With `None`, the role's own search path applies.
    pub(super) quoted_schema: Option<String>,
}

impl PostgresServer {
    pub fn new(url: &str, schema: Option<&str>, cached_statements: usize) -> anyhow::Result<Self> {
        let options = url::options(url).context("TIDINGS_DATABASE_URL cannot be read")?;
        // When a tenant's write lock is held for long, this name shows whether a node or another program holds it.
        let options = options.application_name("tidings").statement_cache_capacity(cached_statements);
        ensure!(
            schema.is_none_or(|name| name.len() <= MAX_NAME_BYTES),
            "TIDINGS_DATABASE_SCHEMA must be at most {MAX_NAME_BYTES} bytes long"
        );
        let quoted_schema = schema.map(|name| format!("\"{}\"", name.replace('"', "\"\"")));
        Ok(Self { options: options.disable_statement_logging(), quoted_schema })
    }

    /// Returns the host or the socket's folder with the port, for error messages.
    pub fn address(&self) -> String {
        let socket = self.options.get_socket().map(|folder| folder.display().to_string());
        format!("{}:{}", socket.as_deref().unwrap_or(self.options.get_host()), self.options.get_port())
    }

    /// Opens a connection and sets its session up. `settings` holds `SET` statements.
    pub(super) async fn connect(&self, settings: &str) -> Result<PgConnection, Error> {
        let mut connection = self.connect_bare().await?;
        self.set_up(&mut connection, settings).await?;
        Ok(connection)
    }

    /// Selects the schema, applies `settings`, and states this release's format level, which is the version of the way
    /// it stores data. The tables' triggers refuse the writes of a session whose level is too low.
    pub(super) async fn set_up(&self, connection: &mut PgConnection, settings: &str) -> Result<(), Error> {
        let set_schema =
            self.quoted_schema.as_ref().map(|name| format!("SET search_path = {name};")).unwrap_or_default();
        let session = format!("{set_schema} SET tidings.format = {FORMAT_LEVEL}; {settings}");
        sqlx::raw_sql(AssertSqlSafe(session)).execute(connection).await.map(drop)
    }

    /// Opens a connection, and runs nothing on it. Like libpq, it falls back to plain text under `sslmode=prefer`,
    /// and to TLS under `sslmode=allow`. If the fallback fails too, the first error is returned.
    pub(super) async fn connect_bare(&self) -> Result<PgConnection, Error> {
        static WARNED: Once = Once::new();

        let first_attempt = self.options.connect().await;
        let Err(error) = &first_attempt else { return first_attempt };

        let is_login_refused = sqlstate::of(error).as_deref() == Some(sqlstate::INVALID_AUTHORIZATION_SPECIFICATION);
        let fallback_mode = match self.options.get_ssl_mode() {
            PgSslMode::Prefer if is_login_refused || is_tls_failure(error) => PgSslMode::Disable,
            PgSslMode::Allow if is_login_refused => PgSslMode::Require,
            _ => return first_attempt,
        };
        let fallback = self.options.clone().ssl_mode(fallback_mode);
        let Ok(connection) = fallback.connect().await else { return first_attempt };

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

/// Returns advice to append to the error's message, if it is about a certificate that OpenSSL (and so psql) accepts but
/// rustls does not. It is empty for any other error.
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
