//! TLS and passwords on the links to Postgres and Redis.

use super::{assert_delivers, await_redis};
use crate::support::*;

run_on! {
    [postgres_without_redis]:
        postgres_is_reached_over_tls_and_only_if_it_is_the_right_server,
        a_version_1_certificate_is_named_and_stops_only_a_link_that_needs_tls,
        redis_is_reached_over_tls_and_only_if_it_is_the_right_server;
}

const PASSWORD: &str = "p@ss/word-of-the-test";

/// A folder with two authorities, `ca.crt` and `other-ca.crt`, and the first one's `server.crt` for 127.0.0.1.
fn certificates() -> Home {
    let home = Home::new();
    home.write("openssl.cnf", "[req]\ndistinguished_name = name\n[name]\n");
    let authority = "-addext basicConstraints=critical,CA:TRUE";
    let server = "-CA ca.crt -CAkey ca.key -addext subjectAltName=IP:127.0.0.1";
    for (name, options) in [("ca", authority), ("other-ca", authority), ("server", server)] {
        home.run(&format!(
            "openssl req -config openssl.cnf -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2
             -subj /CN={name} -keyout {name}.key -out {name}.crt {options}"
        ));
    }
    home
}

async fn postgres_is_reached_over_tls_and_only_if_it_is_the_right_server(mut app: TestApp) {
    let home = certificates();
    let address = free_address();
    let settings = format!(
        "--ssl=on --ssl_cert_file={} --ssl_key_file={} --hba_file={}",
        home.path("server.crt"),
        home.path("server.key"),
        home.write("hba.conf", "hostssl all all 127.0.0.1/32 scram-sha-256\n")
    );
    let _postgres = home.postgres(address, "tidings", "secret-word", &settings).await;
    let url = |login: &str, mode: &str, authority: &str| {
        format!("postgres://{login}:{}/tidings?sslmode={mode}&sslrootcert={}", address.port(), home.path(authority))
    };

    let plain = |query: &str| format!("postgres://tidings:secret-word@{address}/tidings?{query}");

    for (url, system) in [
        (url("tidings:secret-word@127.0.0.1", "verify-full", "ca.crt"), "other-ca.crt"),
        (url("tidings:secret-word@localhost", "require", "ca.crt"), "other-ca.crt"),
        (plain("sslmode=allow&sslpassword=secret-of-the-key&made_up=secret-too"), "other-ca.crt"),
        (plain("sslrootcert=system"), "ca.crt"),
    ] {
        app.env.extend([("TIDINGS_DATABASE_URL", url), ("SSL_CERT_FILE", home.path(system))]);
        app.restart().await;
        assert_delivers(&app).await;
    }
    assert!(app.log().contains("made_up"));
    app.env.remove("SSL_CERT_FILE");

    for (url, cause) in [
        (url("tidings:secret-word@127.0.0.1", "verify-full", "other-ca.crt"), "UnknownIssuer"),
        (url("tidings:secret-word@127.0.0.1", "require", "other-ca.crt"), "UnknownIssuer"),
        (plain("sslrootcert=system"), "UnknownIssuer"),
        (url("tidings:secret-word@localhost", "verify-full", "ca.crt"), "not valid for name"),
        (url("tidings:secret-word@127.0.0.1", "disable", "ca.crt"), "no encryption"),
        (url("tidings:secret-typo@127.0.0.1", "verify-full", "ca.crt"), "password authentication failed"),
    ] {
        app.env.insert("TIDINGS_DATABASE_URL", url);
        let error = app.try_restart().await.unwrap_err();
        assert!(error.contains("cannot connect to Postgres") && error.contains(cause), "{cause}: {error}");
    }
    assert!(!app.log().contains("secret-"), "{}", app.log());
}

async fn a_version_1_certificate_is_named_and_stops_only_a_link_that_needs_tls(mut app: TestApp) {
    let home = certificates();
    let address = free_address();
    home.run("openssl req -config openssl.cnf -new -key server.key -subj /CN=old -out old.csr");
    // From OpenSSL 3.2 on, version 1 takes an option.
    let old = "openssl req -config openssl.cnf -x509 -in old.csr -key server.key -days 2 -out old.crt";
    if outcome_of(&mut home.command(format!("{old} -x509v1").split(' '))).is_err() {
        home.run("openssl x509 -req -in old.csr -signkey server.key -days 2 -out old.crt");
    }
    let settings =
        format!("--ssl=on --ssl_cert_file={} --ssl_key_file={}", home.path("old.crt"), home.path("server.key"));
    let _postgres = home.postgres(address, "tidings", "secret-word", &settings).await;
    let url = format!("postgres://tidings:secret-word@{address}/tidings");

    app.env.insert("TIDINGS_DATABASE_URL", url.clone());
    app.restart().await;
    assert_delivers(&app).await;
    assert!(app.log().contains("not encrypted") && app.log().contains("version 1"), "{}", app.log());

    app.env.insert("TIDINGS_DATABASE_URL", format!("{url}?sslmode=require"));
    let error = app.try_restart().await.unwrap_err();
    assert!(error.contains("version 1, so issue it again"), "{error}");
    app.env.extend([("TIDINGS_DATABASE_URL", url), ("PGREQUIRESSL", "1".into())]);
    app.try_restart().await.unwrap_err();
}

async fn redis_is_reached_over_tls_and_only_if_it_is_the_right_server(mut app: TestApp) {
    let home = certificates();
    let address = free_address();
    let command = format!(
        "redis-server --bind 127.0.0.1 --port 0 --requirepass {PASSWORD}
         --tls-port {} --tls-cert-file server.crt --tls-key-file server.key --tls-auth-clients no",
        address.port()
    );
    let _redis = home.serve(home.command(command.split_whitespace()), address).await;

    for (password, authority, cause) in [
        (PASSWORD, "ca.crt", None),
        (PASSWORD, "other-ca.crt", Some("UnknownIssuer")),
        ("another-word-of-the-test", "ca.crt", Some("WRONGPASS")),
    ] {
        app.env.insert("TIDINGS_REDIS_URL", format!("rediss://:{}@{address}", encode(password)));
        app.env.insert("SSL_CERT_FILE", home.path(authority));
        app.restart().await;
        if let Some(cause) = cause {
            eventually(&format!("the log says {cause}"), async || app.log().contains(cause)).await;
        }
        await_redis(&app, cause.is_none()).await;
        assert_delivers(&app).await;
    }
    assert!(!app.log().contains("of-the-test") && !app.log().contains(&encode("of-the-test")), "{}", app.log());
}
