//! The `tidings-loadtest` program. It also holds the hub itself, so that the harness can start local nodes by running
//! its own program again with `AS_HUB` set.

fn main() -> std::process::ExitCode {
    if std::env::var_os(tidings_loadtest::AS_HUB).is_some() { tidings::main() } else { tidings_loadtest::main() }
}
