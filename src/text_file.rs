//! Reads the text files that operators supply, such as secrets and imports, as UTF-8.
//!
//! Some editors and shells, mostly on Windows, save text with a byte-order mark or as UTF-16.

use encoding_rs_io::DecodeReaderBytesBuilder;
use std::io::Read;

/// Drops a byte-order mark, and turns UTF-16 that has one into UTF-8. Other bytes pass unchanged.
pub fn as_utf8(file: impl Read) -> impl Read {
    DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(file)
}
