//! The certificate authorities that this machine trusts, for the TLS connections that a node opens.
//!
//! When `SSL_CERT_FILE` is set, Rust's TLS crates trust only that file. It "displaces" the system's authorities, so
//! setting it for Redis would break TLS to every other host. OpenSSL (used by curl and psql) trusts both the file and
//! the system's folder of certificates. Tidings does the same, by adding the displaced authorities back.

use rustls::{RootCertStore, pki_types::CertificateDer};
use std::{env::var_os, path::Path};

/// The folders where Debian and Red Hat, in that order, keep their certificates.
const SYSTEM_FOLDERS: [&str; 2] = ["/etc/ssl/certs", "/etc/pki/tls/certs"];

/// Returns every trusted authority, for a client that loads none by itself.
pub fn all() -> Vec<CertificateDer<'static>> {
    let native = rustls_native_certs::load_native_certs().certs;
    usable(native).chain(displaced()).collect()
}

/// Returns the system's authorities if the TLS crates leave them out because of `SSL_CERT_FILE`, and otherwise none.
pub fn displaced() -> Vec<CertificateDer<'static>> {
    displaced_in(|variable| var_os(variable).is_some())
}

/// Does the work of `displaced`. `is_set` says whether an environment variable is set, so that a test can fake it.
fn displaced_in(is_set: impl Fn(&str) -> bool) -> Vec<CertificateDer<'static>> {
    let is_displaced = is_set("SSL_CERT_FILE") && !is_set("SSL_CERT_DIR");
    if !is_displaced {
        return Vec::new();
    }

    let mut authorities = Vec::new();
    for folder in SYSTEM_FOLDERS {
        let loaded = rustls_native_certs::load_certs_from_paths(None, Some(Path::new(folder)));
        authorities.extend(usable(loaded.certs));
    }
    authorities
}

/// Starts building an HTTP client that trusts the displaced authorities as well as its usual ones.
pub fn http_client_builder() -> reqwest::ClientBuilder {
    let certificates = displaced().into_iter().filter_map(|der| reqwest::Certificate::from_der(&der).ok());
    reqwest::Client::builder().tls_certs_merge(certificates).user_agent("tidings")
}

/// Leaves out the certificates that rustls would refuse as roots.
fn usable(certificates: Vec<CertificateDer<'static>>) -> impl Iterator<Item = CertificateDer<'static>> {
    certificates.into_iter().filter(|certificate| RootCertStore::empty().add(certificate.clone()).is_ok())
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::displaced_in;

    #[test]
    fn a_file_of_authorities_leaves_the_systems_folder_in_force() {
        assert!(!displaced_in(|variable| variable == "SSL_CERT_FILE").is_empty());
        assert!(displaced_in(|_| true).is_empty());
        assert!(displaced_in(|_| false).is_empty());
    }
}
