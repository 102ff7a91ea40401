fn main() {
    // The migrations are embedded by a macro, which does not notice a new file by itself.
    println!("cargo:rerun-if-changed=migrations");
    // So is the chat page, except in a debug build, which reads it from disk.
    if std::env::var_os("CARGO_CFG_DEBUG_ASSERTIONS").is_none() {
        println!("cargo:rerun-if-changed=web/src");
        println!("cargo:rerun-if-changed=clients/js/src");
    }
}
