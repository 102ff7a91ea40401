//! Makes up the bodies of messages. Each body is a slice of one long text, at a place that follows from the message's
//! number, so a delivery can be checked without keeping what was sent.

use rand::{RngExt, SeedableRng, rngs::StdRng};

/// A word to search for, which occurs in about a third of the messages of the usual size.
pub const COMMON_WORD: &str = "meeting";
/// A word to search for, which occurs only in message 0.
pub const RARE_WORD: &str = "lighthouse";
/// The size of each piece of a streamed message.
pub const PIECE_BYTES: usize = 5;
/// The size of each uploaded file.
pub const FILE_BYTES: usize = 16 * 1024;
const LONGEST_BODY: usize = 64 * 1024;
/// The number of places in the text at which a body may start.
const SPAN: usize = 1 << 20;
/// The distance in bytes between the starts of consecutive messages. It is prime, so that every place gets used.
const STRIDE: u64 = 7919;
const CONSONANTS: &[u8] = b"ttnnsshrrdlcmwfgpbvk";
const VOWELS: &[u8] = b"eeeaaooiiu";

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
                    for letters in [CONSONANTS, VOWELS] {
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

    /// Returns the first `length` bytes of the text of a message's number.
    pub fn start_of(&self, number: u64, length: usize) -> &str {
        let start =
            if number == 0 { 0 } else { RARE_WORD.len() + (number.wrapping_mul(STRIDE) % SPAN as u64) as usize };
        &self.words[start..start + length.min(LONGEST_BODY)]
    }
}
