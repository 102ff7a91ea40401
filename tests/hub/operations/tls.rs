//! TLS and passwords on the links to Postgres and Redis.

use super::{assert_delivers, await_redis};
use crate::support::*;

run_on! {
    [postgres_without_redis]:
        postgres_is_reached_over_tls_and_only_if_it_is_the_right_server,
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
    let (home, address) = (certificates(), free_address());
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

    app.env.insert("TIDINGS_DATABASE_URL", url("tidings:secret-word@127.0.0.1", "verify-full", "ca.crt"));
    app.restart().await;
    assert_delivers(&app).await;

    for (url, cause) in [
        (url("tidings:secret-word@127.0.0.1", "verify-full", "other-ca.crt"), "UnknownIssuer"),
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

async fn redis_is_reached_over_tls_and_only_if_it_is_the_right_server(mut app: TestApp) {
    let (home, address) = (certificates(), free_address());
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
