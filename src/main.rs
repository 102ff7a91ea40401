//! The `tidings` binary. All of its work is in the library, starting at `cli::main`.

fn main() -> std::process::ExitCode {
    tidings::main()
}
