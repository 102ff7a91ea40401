//! Runs `docker-compose.yml` as local processes. Commands, variables, health checks and `nginx.conf` come from the
//! real files; only addresses and the folders of the containers are replaced.

use std::collections::BTreeMap;
use std::fs;
use std::net::SocketAddr;
use std::process::Command;

use crate::support::*;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
/// Each service and its port, in the order of starting.
const SERVICES: [(&str, u16); 5] =
    [("postgres", 5432), ("redis", 6379), ("node1", 8080), ("node2", 8080), ("nginx", 8080)];

type Variables = BTreeMap<String, String>;

pub struct Stack {
    pub running: BTreeMap<&'static str, Server>,
    pub secrets: Variables,
    services: Value,
    addresses: BTreeMap<&'static str, SocketAddr>,
    home: Home,
}

/// Runs `scripts/make-env`, and gives what the file holds afterwards.
pub fn make_env(file: &str) -> Variables {
    outcome_of(Command::new(format!("{ROOT}/scripts/make-env")).arg(file)).unwrap();
    let text = fs::read_to_string(file).unwrap();
    text.lines().map(|line| line.split_once('=').unwrap()).map(|(name, value)| (name.into(), value.into())).collect()
}

impl Stack {
    pub async fn up() -> Self {
        let home = Home::new();
        let secrets = make_env(&home.path(".env"));
        let mut file: serde_norway::Value =
            serde_norway::from_str(&interpolate(&project_file("docker-compose.yml"), &secrets)).unwrap();
        // A node merges an anchor that merges another.
        file.apply_merge().and_then(|()| file.apply_merge()).unwrap();
        let services = json!(file["services"]);
        assert_eq!(services.as_object().unwrap().len(), SERVICES.len(), "a service would not be run");

        let addresses = SERVICES.map(|(name, _)| (name, free_address())).into();
        let mut stack = Self { running: BTreeMap::new(), secrets, services, addresses, home };
        for (name, _) in SERVICES {
            stack.start(name).await;
        }
        stack
    }

    /// A user who calls through nginx.
    pub fn user(&self, id: &str) -> Client {
        let token = sign_with(&self.secrets["TIDINGS_JWT_SECRET"], &json!({"sub": id, "exp": now() + 3600}));
        let mut client = Client::at(self.addresses["nginx"]).with_token(&token);
        client.id = id.to_owned();
        client
    }

    /// Starts a service, and waits until its health check passes.
    pub async fn start(&mut self, name: &'static str) {
        let service = &self.services[name];
        let address = self.addresses[name];
        let variables = self.variables(name);
        let server = match name {
            "postgres" => {
                assert_eq!(variables["POSTGRES_DB"], variables["POSTGRES_USER"]);
                self.home.postgres(address, &variables["POSTGRES_USER"], &variables["POSTGRES_PASSWORD"], "").await
            }
            "redis" => {
                let mut command = self.command(name, service["command"].list());
                command.args(["--bind", "127.0.0.1", "--port", &address.port().to_string()]);
                self.home.serve(command, address).await
            }
            "nginx" => {
                let mount: Vec<_> = service["volumes"][0].text().split(':').collect();
                let config = self.home.write("nginx.conf", &self.localize(name, &project_file(mount[0])));
                let words = service["entrypoint"].list().iter().map(|word| match word.text() {
                    "/tmp" => ".",
                    word if word == mount[1] => &config,
                    word => word,
                });
                self.home.serve(self.home.command(words), address).await
            }
            _ => {
                let mut command = Command::new(env!("CARGO_BIN_EXE_tidings"));
                // A node's own disk is read-only, so its data folder must be a volume.
                let (volume, mounted_at) = service["volumes"][0].text().split_once(':').unwrap();
                assert_eq!(mounted_at, variables["TIDINGS_DATA_DIR"]);
                command.env_clear().envs(variables).env("TIDINGS_DATA_DIR", volume).current_dir(self.home.path(""));
                self.home.serve(command, address).await
            }
        };
        self.running.insert(name, server);
        eventually(&format!("{name} is healthy"), async || self.is_healthy(name)).await;
    }

    pub fn is_healthy(&self, name: &str) -> bool {
        let (kind, check) = self.services[name]["healthcheck"]["test"].list().split_first().unwrap();
        assert_eq!(kind, "CMD");
        outcome_of(self.command(name, check).env("no_proxy", "*")).is_ok()
    }

    fn command(&self, name: &str, words: &[Value]) -> Command {
        let words: Vec<_> = words.iter().map(|word| self.localize(name, word.text())).collect();
        let mut command = self.home.command(words.iter().map(String::as_str));
        command.envs(self.variables(name));
        command
    }

    fn variables(&self, name: &str) -> Variables {
        let service = &self.services[name];
        let mut variables = if service["env_file"] == ".env" { self.secrets.clone() } else { Variables::new() };
        let given = service["environment"].as_object().into_iter().flatten();
        variables.extend(given.map(|(variable, value)| (variable.clone(), self.localize(name, value.text()))));
        variables
    }

    /// Replaces the addresses in a text that the service `reader` gets.
    fn localize(&self, reader: &str, text: &str) -> String {
        let proxy = self.services["nginx"]["networks"]["default"]["ipv4_address"].text();
        let mut text = text.replace(proxy, "127.0.0.1");
        for (name, port) in SERVICES {
            let hosts: &[_] = if name == reader { &["127.0.0.1", "0.0.0.0"] } else { &[name] };
            for host in hosts {
                text = text.replace(&format!("{host}:{port}"), &self.addresses[name].to_string());
            }
        }
        text
    }
}

/// Fills in `${NAME:?message}` and `${NAME:-default}`.
fn interpolate(text: &str, variables: &Variables) -> String {
    let mut parts = text.split("${");
    let mut filled = parts.next().unwrap().to_owned();
    for part in parts {
        let (reference, rest) = part.split_once('}').unwrap();
        let (name, fallback) = reference.split_once(':').unwrap();
        let value = variables.get(name).map(String::as_str).or(fallback.strip_prefix('-'));
        filled.extend([value.unwrap_or_else(|| panic!("scripts/make-env does not set {name}")), rest]);
    }
    filled
}
