fn main() -> std::process::ExitCode {
    tidings::main()
}
