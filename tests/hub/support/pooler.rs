//! Runs a PgBouncer of one test's own, in front of that test's database.

use reqwest::Url;

use super::{Home, Server, free_address};

pub struct Pooler {
    /// The URL that leads to the database through the pooler.
    pub url: Url,
    _server: Server,
    _home: Home,
}

impl Pooler {
    /// Starts the pooler. `settings` are lines of its configuration file.
    pub async fn start(database: &Url, settings: &str) -> Self {
        let home = Home::new();
        let address = free_address();
        let password = database.password().unwrap_or_default();
        home.write("users.txt", &format!(r#""{}" "{password}""#, database.username()));
        let file = format!(
            "[databases]\n* = host={} port={}\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {}\nunix_socket_dir =\n\
             auth_type = {}\nauth_file = users.txt\nignore_startup_parameters = extra_float_digits\n{settings}\n",
            database.host_str().unwrap(),
            database.port().unwrap_or(5432),
            address.port(),
            if password.is_empty() { "trust" } else { "scram-sha-256" },
        );
        let command = home.command(["pgbouncer", &home.write("pgbouncer.ini", &file)]);
        let server = home.serve(command, address).await;
        let mut url = database.clone();
        url.set_ip_host(address.ip()).unwrap();
        url.set_port(Some(address.port())).unwrap();
        Self { url, _server: server, _home: home }
    }
}
