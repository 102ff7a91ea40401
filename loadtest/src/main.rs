fn main() -> std::process::ExitCode {
    if std::env::var_os(tidings_loadtest::AS_HUB).is_some() { tidings::main() } else { tidings_loadtest::main() }
}
