//! Takes the comments out of JavaScript and CSS before they are served. Comments are about a third of the size of the
//! embeddable chat.
//!
//! This does not parse the code, and removes only comments that start a line. It leaves their lines empty, so that line
//! numbers in a stack trace still match the source. A test checks that no served file has lost any code.

/// Returns `source` without the text of its comment lines.
pub fn strip_comments(source: &str) -> String {
    let mut stripped = String::with_capacity(source.len());
    let mut is_in_block = false;
    for line in source.lines() {
        let text = line.trim_start();
        if is_in_block || text.starts_with("/*") {
            // Code may follow the end of a block on the same line.
            let after_block = text.split_once("*/").map(|(_, code)| code);
            is_in_block = after_block.is_none();
            stripped.push_str(after_block.unwrap_or_default());
        } else if !text.starts_with("//") {
            stripped.push_str(line);
        }
        stripped.push('\n');
    }
    stripped
}
