//! Message bodies. Each follows from its number, so a delivery can be checked without keeping what was sent.

use rand::prelude::*;

/// Stands in about a third of the messages of the usual size.
pub const COMMON_WORD: &str = "meeting";
/// Stands in message 0 alone.
pub const RARE_WORD: &str = "lighthouse";
pub const PIECE_BYTES: usize = 5;
pub const FILE_BYTES: usize = 16 * 1024;
const LONGEST_BODY: usize = 64 * 1024;
const SPAN: usize = 1 << 20;

/// Made-up words of ASCII letters, which JSON need not escape.
pub struct Text {
    words: String,
    body_bytes: usize,
}

impl Text {
    pub fn new(seed: u64, body_bytes: usize) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let mut words = format!("{RARE_WORD} ");
        while words.len() < RARE_WORD.len() + SPAN + LONGEST_BODY {
            if random.random_ratio(1, 50) {
                words.push_str(COMMON_WORD);
            } else {
                for _ in 0..random.random_range(1..=4) {
                    for letters in [b"ttnnsshrrdlcmwfgpbvk".as_slice(), b"eeeaaooiiu"] {
                        words.push(letters[random.random_range(..letters.len())].into());
                    }
                }
            }
            words.push(' ');
        }
        Self { words, body_bytes }
    }

    pub fn body(&self, number: u64) -> &str {
        self.start_of(number, self.body_bytes)
    }

    pub fn piece(&self, number: u64, offset: usize) -> &str {
        &self.start_of(number, offset + PIECE_BYTES)[offset..]
    }

    /// The first bytes of a number's text.
    pub fn start_of(&self, number: u64, length: usize) -> &str {
        let start = if number == 0 { 0 } else { RARE_WORD.len() + (number.wrapping_mul(7919) % SPAN as u64) as usize };
        &self.words[start..start + length.min(LONGEST_BODY)]
    }
}
