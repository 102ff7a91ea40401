//! Reads a URL as libpq does, and so as it means to psql. sqlx by itself would check less, and log unknown values.

use crate::authorities;
use anyhow::{Context, Result, bail, ensure};
use base64::{Engine, engine::general_purpose::STANDARD};
use percent_encoding::percent_decode_str;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use std::{collections::BTreeMap, path::Path};

/// What sqlx reads as libpq does, and its own additions.
const PASSED_ON: [&str; 11] = [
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
/// Each with its variable, and the file in `~/.postgresql` that stands in for both.
const FILES: [(&str, &str, &str); 3] = [
    ("sslrootcert", "PGSSLROOTCERT", "root.crt"),
    ("sslcert", "PGSSLCERT", "postgresql.crt"),
    ("sslkey", "PGSSLKEY", "postgresql.key"),
];

/// Variables that sqlx passes over, and that ask for more safety.
const VARIABLES: [(&str, &str); 5] = [
    ("channel_binding", "PGCHANNELBINDING"),
    ("gssencmode", "PGGSSENCMODE"),
    ("require_auth", "PGREQUIREAUTH"),
    ("service", "PGSERVICE"),
    ("sslcrl", "PGSSLCRL"),
];

type Parameters = BTreeMap<String, String>;

pub fn options(url: &str) -> Result<PgConnectOptions> {
    let mut parameters = parse(url)?;
    ensure!(
        !["host", "port"].iter().any(|name| parameters.get(*name).is_some_and(|value| value.contains(','))),
        "it names several hosts; give one address that always leads to the primary"
    );
    add_default_files(&mut parameters)?;
    for (name, value) in VARIABLES.into_iter().filter_map(|(name, it)| Some((name, variable(it)?))) {
        parameters.entry(name.into()).or_insert(value);
    }
    let trusts_system = parameters.get("sslrootcert").is_some_and(|file| file == "system");
    let mode = ssl_mode(&parameters, trusts_system)?;
    let mut query = form_urlencoded::Serializer::new(String::new());
    for (name, value) in &parameters {
        if PASSED_ON.contains(&&**name) || name.starts_with("options[") {
            query.append_pair(name, value);
        } else if let Some(remedy) = remedy(name, value)? {
            tracing::warn!("TIDINGS_DATABASE_URL: {name:?} is not supported, and has no effect; {remedy}");
        }
    }
    let options = format!("postgres://?{}", query.finish()).parse::<PgConnectOptions>()?.ssl_mode(mode);
    Ok(if trusts_system { options.ssl_root_cert_from_pem(system_authorities()) } else { options })
}

/// Unlike in a form, `+` is a plus here. The host may be empty, or a socket's folder.
fn parse(url: &str) -> Result<Parameters> {
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    let login_end = rest.split('/').next().and_then(|authority| authority.rfind('@'));
    let (login, rest) = login_end.map_or(("", rest), |end| (&rest[..end], &rest[end + 1..]));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (address, dbname) = rest.split_once('/').unwrap_or((rest, ""));
    let (host, port) = address.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')).unwrap_or((address, ""));
    let named = query.split('&').filter(|pair| !pair.is_empty()).map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    let placed = [("user", user), ("password", password), ("host", host), ("port", port), ("dbname", dbname)];
    let mut parameters = Parameters::new();
    for (name, value) in placed.into_iter().chain(named).filter(|(_, value)| !value.is_empty()) {
        let decode = |text| percent_decode_str(text).decode_utf8().map(String::from).context("it is not UTF-8");
        let name = decode(name)?;
        let value = decode(value)?;
        let (name, value) = match (&*name, &*value) {
            ("ssl", "true") | ("requiressl", "1") => ("sslmode", "require"),
            ("ssl-mode", value) => ("sslmode", value),
            ("ssl-root-cert" | "ssl-ca", value) => ("sslrootcert", value),
            ("ssl-cert", value) => ("sslcert", value),
            ("ssl-key", value) => ("sslkey", value),
            pair => pair,
        };
        parameters.insert(name.into(), value.into());
    }
    let is_port = |port: &String| port.contains(',') || port.parse::<u16>().is_ok();
    ensure!(parameters.get("port").is_none_or(is_port), "its port is no number; percent-encode the password");
    Ok(parameters)
}

fn add_default_files(parameters: &mut Parameters) -> Result<()> {
    for (name, its_variable, file) in FILES {
        let at_home = std::env::home_dir().map(|home| home.join(".postgresql").join(file)).filter(|path| path.exists());
        if let Some(default) = variable(its_variable).or_else(|| Some(at_home?.to_str()?.to_owned())) {
            parameters.entry(name.into()).or_insert(default);
        }
    }
    if parameters.get("sslcert").is_some_and(|file| !is_there(file)) {
        tracing::warn!("TIDINGS_DATABASE_URL: sslcert names no file, so no certificate is shown; mend the path");
        parameters.retain(|name, _| !["sslcert", "sslkey"].contains(&&**name));
    }
    ensure!(parameters.get("sslkey").is_none_or(|file| is_there(file)), "sslkey names no file");
    let key = parameters.get("sslkey").and_then(|file| std::fs::read_to_string(file).ok());
    ensure!(
        !key.is_some_and(|key| key.contains("ENCRYPTED")),
        "sslkey is encrypted, and sslpassword is not supported; decrypt the key with `openssl pkey`"
    );
    Ok(())
}

fn ssl_mode(parameters: &Parameters, trusts_system: bool) -> Result<PgSslMode> {
    if parameters.get("host").is_some_and(|host| host.starts_with('/')) {
        return Ok(PgSslMode::Disable);
    }
    let required = variable("PGREQUIRESSL").filter(|it| it == "1").map(|_| "require".into());
    let given = parameters.get("sslmode").cloned().or_else(|| variable("PGSSLMODE")).or(required);
    let given: Option<PgSslMode> = given.map(|mode| mode.parse()).transpose()?;
    let mode = match (given, parameters.get("sslrootcert")) {
        (None | Some(PgSslMode::VerifyFull), _) if trusts_system => PgSslMode::VerifyFull,
        _ if trusts_system => bail!("sslrootcert=system needs sslmode=verify-full, or no sslmode"),
        (Some(PgSslMode::Require), Some(file)) if is_there(file) => PgSslMode::VerifyCa,
        (Some(PgSslMode::VerifyCa | PgSslMode::VerifyFull), Some(file)) if !is_there(file) => {
            bail!("sslrootcert names no file")
        }
        (Some(PgSslMode::Require), Some(_)) => {
            tracing::warn!(
                "TIDINGS_DATABASE_URL: sslrootcert names no file, so no certificate is checked; mend the path"
            );
            PgSslMode::Require
        }
        (given, _) => given.unwrap_or_default(),
    };
    if matches!(mode, PgSslMode::VerifyCa) {
        tracing::warn!(
            "TIDINGS_DATABASE_URL: this sslmode checks no host name, and public authorities are trusted beside \
            sslrootcert; use sslmode=verify-full"
        );
    }
    Ok(mode)
}

/// `None` for a parameter that asks for nothing more than is done anyway.
fn remedy(name: &str, value: &str) -> Result<Option<&'static str>> {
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

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// sqlx also takes a file's content in place of its name.
fn is_there(file: &str) -> bool {
    Path::new(file).exists() || file.contains("-----BEGIN")
}

fn system_authorities() -> Vec<u8> {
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
