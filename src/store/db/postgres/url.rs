//! Turns `TIDINGS_DATABASE_URL` into sqlx's connection options.
//!
//! The URL, the `PG…` environment variables and `~/.postgresql` are read as libpq reads them, so that a URL means the
//! same here as to psql. sqlx by itself would check less, and would log the values of parameters that it does not know.

use crate::authorities;
use anyhow::{Context, Result, bail, ensure};
use base64::{Engine, engine::general_purpose::STANDARD};
use percent_encoding::percent_decode_str;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use std::{collections::BTreeMap, path::Path};

/// These parameters are passed on to sqlx, which reads them as libpq does.
const SUPPORTED: [&str; 11] = [
    "host",
    "hostaddr",
    "port",
    "dbname",
    "user",
    "password",
    "options",
    "sslmode",
    "sslrootcert",
    "sslcert",
    "sslkey",
];
/// Each entry is a parameter, the environment variable that is its default, and the file in `~/.postgresql` that is
/// used if neither is set.
const TLS_FILES: [(&str, &str, &str); 3] = [
    ("sslrootcert", "PGSSLROOTCERT", "root.crt"),
    ("sslcert", "PGSSLCERT", "postgresql.crt"),
    ("sslkey", "PGSSLKEY", "postgresql.key"),
];

/// Each entry is a parameter that asks for more safety, and its environment variable. sqlx supports none of them and
/// would not say so. They are read here only so that the operator gets a warning.
const SAFETY_VARIABLES: [(&str, &str); 5] = [
    ("channel_binding", "PGCHANNELBINDING"),
    ("gssencmode", "PGGSSENCMODE"),
    ("require_auth", "PGREQUIREAUTH"),
    ("service", "PGSERVICE"),
    ("sslcrl", "PGSSLCRL"),
];

type UrlParameters = BTreeMap<String, String>;

pub fn options(url: &str) -> Result<PgConnectOptions> {
    let mut parameters = parse(url)?;
    let is_list = |name: &str| parameters.get(name).is_some_and(|value| value.contains(','));
    ensure!(
        !is_list("host") && !is_list("port"),
        "it names several hosts; give one address that always leads to the primary"
    );

    add_default_tls_files(&mut parameters);
    check_client_certificate(&mut parameters)?;
    for (name, variable) in SAFETY_VARIABLES {
        if let Some(value) = env_variable(variable) {
            parameters.entry(name.into()).or_insert(value);
        }
    }

    let trusts_system = parameters.get("sslrootcert").is_some_and(|file| file == "system");
    let mode = ssl_mode(&parameters, trusts_system)?;
    let options = url_for_sqlx(&parameters)?.parse::<PgConnectOptions>()?.ssl_mode(mode);
    Ok(if trusts_system { options.ssl_root_cert_from_pem(system_authorities_pem()) } else { options })
}

/// Writes the supported parameters as a URL, and warns of the others.
fn url_for_sqlx(parameters: &UrlParameters) -> Result<String> {
    let mut query = form_urlencoded::Serializer::new(String::new());
    for (name, value) in parameters {
        // The form `options[setting]` is sqlx's own addition.
        if SUPPORTED.contains(&name.as_str()) || name.starts_with("options[") {
            query.append_pair(name, value);
        } else if let Some(remedy) = remedy_for_unsupported(name, value)? {
            tracing::warn!("TIDINGS_DATABASE_URL: {name:?} is not supported, and has no effect; {remedy}");
        }
    }
    Ok(format!("postgres://?{}", query.finish()))
}

/// Splits `postgres://user:password@host:port/dbname?name=value` into named parameters. If one is given twice, the
/// value after the `?` wins. A `+` is not read as a space. The host may be empty, or a Unix socket's folder.
fn parse(url: &str) -> Result<UrlParameters> {
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    let login_end = rest.split('/').next().and_then(|authority| authority.rfind('@'));
    let (login, rest) = login_end.map_or(("", rest), |end| (&rest[..end], &rest[end + 1..]));
    let (user, password) = split_at_first(login, ':');
    let (rest, query) = split_at_first(rest, '?');
    let (address, dbname) = split_at_first(rest, '/');
    let (host, port) = match address.rsplit_once(':') {
        // The colons inside an IPv6 address's brackets begin no port.
        Some((host, port)) if !port.ends_with(']') => (host, port),
        _ => (address, ""),
    };

    let positional = [("user", user), ("password", password), ("host", host), ("port", port), ("dbname", dbname)];
    let from_query = query.split('&').map(|pair| split_at_first(pair, '='));
    let mut parameters = UrlParameters::new();
    for (name, value) in positional.into_iter().chain(from_query) {
        if value.is_empty() {
            continue;
        }
        let name = percent_decode(name)?;
        let value = percent_decode(value)?;
        let (name, value) = resolve_alias(&name, &value);
        parameters.insert(name.into(), value.into());
    }

    // The caller refuses a list of ports with a better message.
    let is_port = |port: &String| port.contains(',') || port.parse::<u16>().is_ok();
    ensure!(parameters.get("port").is_none_or(is_port), "its port is no number; percent-encode the password");
    Ok(parameters)
}

/// The second part is empty if the text lacks the separator.
fn split_at_first(text: &str, separator: char) -> (&str, &str) {
    text.split_once(separator).unwrap_or((text, ""))
}

fn percent_decode(text: &str) -> Result<String> {
    percent_decode_str(text).decode_utf8().map(String::from).context("it is not UTF-8")
}

/// Translates other spellings of a parameter to libpq's usual one.
fn resolve_alias<'a>(name: &'a str, value: &'a str) -> (&'a str, &'a str) {
    match (name, value) {
        ("ssl", "true") | ("requiressl", "1") => ("sslmode", "require"),
        ("ssl-mode", _) => ("sslmode", value),
        ("ssl-root-cert" | "ssl-ca", _) => ("sslrootcert", value),
        ("ssl-cert", _) => ("sslcert", value),
        ("ssl-key", _) => ("sslkey", value),
        _ => (name, value),
    }
}

fn add_default_tls_files(parameters: &mut UrlParameters) {
    for (name, variable, file) in TLS_FILES {
        if let Some(default) = env_variable(variable).or_else(|| file_in_home(file)) {
            parameters.entry(name.into()).or_insert(default);
        }
    }
}

/// Returns the path of `~/.postgresql/<file>`, if that exists.
fn file_in_home(file: &str) -> Option<String> {
    let path = std::env::home_dir()?.join(".postgresql").join(file);
    if path.exists() { path.to_str().map(str::to_owned) } else { None }
}

/// Drops the client certificate, with a warning, if its file is missing. Fails if its key cannot be used.
fn check_client_certificate(parameters: &mut UrlParameters) -> Result<()> {
    if parameters.get("sslcert").is_some_and(|file| !file_exists(file)) {
        tracing::warn!("TIDINGS_DATABASE_URL: sslcert names no file, so no certificate is shown; mend the path");
        parameters.remove("sslcert");
        parameters.remove("sslkey");
    }

    let Some(key_file) = parameters.get("sslkey") else { return Ok(()) };
    ensure!(file_exists(key_file), "sslkey names no file");
    let is_encrypted = std::fs::read_to_string(key_file).is_ok_and(|key| key.contains("ENCRYPTED"));
    ensure!(
        !is_encrypted,
        "sslkey is encrypted, and sslpassword is not supported; decrypt the key with `openssl pkey`"
    );
    Ok(())
}

/// Returns the `sslmode` that the URL or else the environment asks for.
fn requested_ssl_mode(parameters: &UrlParameters) -> Result<Option<PgSslMode>> {
    if let Some(mode) = parameters.get("sslmode").cloned().or_else(|| env_variable("PGSSLMODE")) {
        return Ok(Some(mode.parse()?));
    }
    let is_required = env_variable("PGREQUIRESSL").as_deref() == Some("1");
    Ok(is_required.then_some(PgSslMode::Require))
}

/// Returns the mode to connect with. As in libpq, a root certificate makes `require` verify the server.
fn ssl_mode(parameters: &UrlParameters, trusts_system: bool) -> Result<PgSslMode> {
    let is_unix_socket = parameters.get("host").is_some_and(|host| host.starts_with('/'));
    if is_unix_socket {
        return Ok(PgSslMode::Disable);
    }

    let mode = match (requested_ssl_mode(parameters)?, parameters.get("sslrootcert")) {
        (None | Some(PgSslMode::VerifyFull), _) if trusts_system => PgSslMode::VerifyFull,
        _ if trusts_system => bail!("sslrootcert=system needs sslmode=verify-full, or no sslmode"),
        (Some(PgSslMode::Require), Some(file)) if file_exists(file) => PgSslMode::VerifyCa,
        (Some(PgSslMode::VerifyCa | PgSslMode::VerifyFull), Some(file)) if !file_exists(file) => {
            bail!("sslrootcert names no file")
        }
        (Some(PgSslMode::Require), Some(_)) => {
            tracing::warn!(
                "TIDINGS_DATABASE_URL: sslrootcert names no file, so no certificate is checked; mend the path"
            );
            PgSslMode::Require
        }
        (requested, _) => requested.unwrap_or_default(),
    };

    if matches!(mode, PgSslMode::VerifyCa) {
        tracing::warn!(
            "TIDINGS_DATABASE_URL: this sslmode checks no host name, and public authorities are trusted beside \
            sslrootcert; use sslmode=verify-full"
        );
    }
    Ok(mode)
}

/// Returns advice on a parameter that sqlx does not support, or `None` if ignoring it does no harm.
fn remedy_for_unsupported(name: &str, value: &str) -> Result<Option<&'static str>> {
    Ok(match (name, value) {
        ("target_session_attrs", "read-only" | "standby") => bail!("target_session_attrs must allow the primary"),
        ("target_session_attrs" | "sslpassword" | "statement-cache-capacity" | "fallback_application_name", _)
        | ("channel_binding" | "gssencmode", "disable" | "prefer")
        | ("sslnegotiation", "postgres") => None,
        ("channel_binding" | "gssencmode" | "require_auth", _) => {
            Some("use sslmode=verify-full to authenticate the server")
        }
        ("schema" | "currentSchema" | "search_path", _) => Some("set TIDINGS_DATABASE_SCHEMA"),
        ("passfile", _) => Some("set PGPASSFILE"),
        ("service", _) => Some("put the service's settings into the URL"),
        _ => Some("leave it out"),
    })
}

/// Reads an environment variable, and takes an empty one for unset.
fn env_variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// A PEM text counts as an existing file, since sqlx also takes a file's content in place of its name.
fn file_exists(file: &str) -> bool {
    Path::new(file).exists() || file.contains("-----BEGIN")
}

fn system_authorities_pem() -> Vec<u8> {
    let pem = |der| format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", STANDARD.encode(der));
    authorities::all().into_iter().map(pem).collect::<String>().into_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_split_as_libpq_splits_it() {
        for (url, expected) in [
            ("postgres://u:p%40s?s#@[::1]:5/d", "dbname=d host=[::1] password=p@s?s# port=5 user=u"),
            ("postgresql://u@/d?host=/run/pg&password=a+b", "dbname=d host=/run/pg password=a+b user=u"),
            ("postgres://%2Frun%2Fpg/d?ssl=true", "dbname=d host=/run/pg sslmode=require"),
            ("postgres://[::1]?dbname=d&", "dbname=d host=[::1]"),
        ] {
            let pairs: Vec<_> = parse(url).unwrap().iter().map(|(name, value)| format!("{name}={value}")).collect();
            assert_eq!(pairs.join(" "), expected);
        }
    }
}
