//! Computes the search signatures that are stored beside encrypted messages.
//!
//! A signature is a Bloom filter. The text is first folded, which removes case and accents. Each run of three letters
//! (a trigram) then sets a bit, chosen by a keyed hash. A text that contains a query has all of the query's bits, so
//! the database can rule out every row that lacks one. A row that has them all may still not match, and is decrypted to
//! find out.
//!
//! Every message has a short signature of a fixed size. A long text would set most of its bits, so it also gets a long
//! one.

use super::{SearchTerm, fold};
use crate::{crypto::Keyring, model::ConversationId};
use siphasher::sip::SipHasher13;
use std::hash::Hasher;

const SHORT_BITS: u64 = 256;
/// A text with more different runs than this has filled over half of its short signature, and gets a long one too.
const MAX_RUNS_FOR_SHORT: usize = 192;
/// A long signature grows by this many bits for each run in the text, up to [`MAX_LONG_BYTES`]. Each run sets two bits.
const LONG_BITS_PER_RUN: usize = 4;
const MAX_LONG_BYTES: usize = 1024;
/// How many of a query's bits are looked for in a long signature.
pub const LONG_PROBES: usize = 10;

/// The bits that a message's text sets.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Signature {
    /// These 256 bits are stored as four integer columns.
    pub short: [i64; 4],
    /// Only a long text has this, and its length grows with the text. Bit `n` is `1 << n % 8` of byte `n / 8`.
    pub long: Option<Vec<u8>>,
}

/// The bits that a signature must have to match a query.
#[derive(Default)]
pub struct Probe {
    pub short: [i64; 4],
    /// The positions of the bits to test in a long signature, each to be taken modulo that signature's length in bits.
    /// It is `None` for a query that is too short to set any.
    pub long: Option<[i64; LONG_PROBES]>,
}

/// Computes the signatures for one conversation. Each conversation has its own key, so someone who knows the text and
/// the signatures of one learns nothing about those of another.
pub struct SearchSigner(SipHasher13);

impl SearchSigner {
    /// Returns the scheme of new signatures: one number that holds the encryption key's id and, in its lowest byte, the
    /// version of the folding. Only signatures of the same scheme can be compared.
    pub fn scheme(keys: &Keyring) -> i64 {
        let key_id = i64::from(keys.sealing_key().0);
        (key_id << 8) | i64::from(fold::VERSION)
    }

    pub fn new(keys: &Keyring, conversation: ConversationId) -> Self {
        // SipHash takes two 64-bit keys. Each is the conversation's id, hashed with one half of the secret.
        let (halves, _) = keys.search_secret().as_chunks::<16>();
        let derive = |half| SipHasher13::new_with_key(half).hash(conversation.0.as_bytes());
        Self(SipHasher13::new_with_keys(derive(&halves[0]), derive(&halves[1])))
    }

    /// Returns the signature to store with a message's text.
    pub fn sign(&self, text: &str) -> Signature {
        let mut hashes = self.hash_runs(&fold::fold(text));
        // A repeated run sets the same bits again, but must not count towards the length. A text that is short even
        // with its repeats needs no sorting.
        if hashes.len() > MAX_RUNS_FOR_SHORT {
            hashes.sort_unstable();
            hashes.dedup();
        }

        let is_long = hashes.len() > MAX_RUNS_FOR_SHORT;
        Signature { short: short_signature(&hashes), long: is_long.then(|| long_signature(&hashes)) }
    }

    /// Returns the bits to look for in this conversation's signatures.
    pub fn probe(&self, query: &SearchTerm) -> Probe {
        let hashes = self.hash_runs(&query.0);
        let short = short_signature(&hashes);
        if hashes.is_empty() {
            return Probe { short, long: None };
        }

        // The probed bits are spread over the whole query, and repeat if it is short.
        let bits: Vec<_> = hashes.iter().flat_map(|&hash| long_bits(hash)).collect();
        let probed = std::array::from_fn(|index| bits[index * bits.len() / LONG_PROBES]);
        Probe { short, long: Some(probed) }
    }

    /// Hashes each run of a folded text: every three letters in a row, every two in a script without spaces, and every
    /// symbol by itself.
    fn hash_runs(&self, text: &str) -> Vec<u64> {
        // A run is packed into one number, with 21 bits for each letter. The top bit is left to mark the shorter runs.
        const LETTER_BITS: u32 = 21;
        const LAST_TWO: u64 = (1 << (2 * LETTER_BITS)) - 1;
        const LAST_THREE: u64 = (1 << (3 * LETTER_BITS)) - 1;
        const SHORTER_RUN: u64 = !LAST_THREE;
        // A symbol sets several bits, because a query may be just that symbol, and one bit would rule out few rows.
        const HASHES_PER_SYMBOL: u64 = 3;

        let mut hashes = Vec::with_capacity(text.len());
        let mut window = 0;
        let mut previous_is_unspaced = false;
        for (index, letter) in text.chars().enumerate() {
            window = ((window << LETTER_BITS) | u64::from(letter)) & LAST_THREE;
            if index >= 2 {
                hashes.push(self.hash(window));
            }

            let is_unspaced = written_without_spaces(letter);
            if is_unspaced && previous_is_unspaced {
                hashes.push(self.hash(SHORTER_RUN | (window & LAST_TWO)));
            }
            previous_is_unspaced = is_unspaced;

            if is_symbol(letter) {
                for copy in 1..=HASHES_PER_SYMBOL {
                    hashes.push(self.hash(SHORTER_RUN | (copy << (2 * LETTER_BITS)) | u64::from(letter)));
                }
            }
        }
        hashes
    }

    fn hash(&self, run: u64) -> u64 {
        let mut hasher = self.0;
        hasher.write_u64(run);
        hasher.finish()
    }
}

fn short_signature(hashes: &[u64]) -> [i64; 4] {
    let mut words = [0; 4];
    for hash in hashes {
        let bit = hash % SHORT_BITS;
        words[(bit / 64) as usize] |= 1 << (bit % 64);
    }
    words
}

fn long_signature(hashes: &[u64]) -> Vec<u8> {
    let byte_count = (hashes.len() * LONG_BITS_PER_RUN / 8).min(MAX_LONG_BYTES);
    let mut bytes = vec![0; byte_count];
    for &hash in hashes {
        for bit in long_bits(hash) {
            let bit = bit as usize % (byte_count * 8);
            bytes[bit / 8] |= 1 << (bit % 8);
        }
    }
    bytes
}

/// Returns the two bits that a run sets in a long signature. The short signature has used the hash's lowest 8 bits,
/// and each of these takes 28 of the rest.
fn long_bits(hash: u64) -> [i64; 2] {
    const LOW_28_BITS: u64 = 0xfff_ffff;
    [8, 36].map(|shift| ((hash >> shift) & LOW_28_BITS) as i64)
}

/// Returns whether this is an emoji, a currency sign or another symbol that people search for by itself.
fn is_symbol(letter: char) -> bool {
    matches!(letter, '£' | '¥' | '©' | '®' | '\u{203c}'..='\u{2bff}' | '\u{1f000}'..='\u{1faff}')
}

/// Returns whether the letter is of a script in which two letters often make a word, so that pairs are signed too. All
/// of these but Hangul are written without spaces.
pub(super) fn written_without_spaces(letter: char) -> bool {
    matches!(letter,
        '\u{e00}'..='\u{109f}' // Thai, Lao, Tibetan, Myanmar
        | '\u{1780}'..='\u{17ff}' // Khmer
        | '\u{2e80}'..='\u{9fff}' // Han, kana
        | '\u{ac00}'..='\u{d7af}' // Hangul
        | '\u{20000}'..='\u{3ffff}' // rarer Han
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::{prelude::ProptestConfig, prop_assert, prop_assume, proptest, test_runner::RngSeed};

    fn signer(conversation: u128) -> SearchSigner {
        let keys = Keyring::parse("AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=").unwrap();
        SearchSigner::new(&keys, ConversationId(uuid::Uuid::from_u128(conversation)))
    }

    /// Tests a signature as the database does.
    fn covers(text: &Signature, query: Probe) -> bool {
        let covers_short = text.short.iter().zip(query.short).all(|(text, query)| text & query == query);
        let (Some(bytes), Some(bits)) = (&text.long, query.long) else { return covers_short };
        let has_bit = |bit: usize| (bytes[bit / 8 % bytes.len()] >> (bit % 8)) & 1 == 1;
        covers_short && bits.iter().all(|&bit| has_bit(bit as usize))
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_signature_never_rules_out_a_match(
            before in "\\PC{0,9}|\\PC{300}",
            query in "[a-cÉß北京ก🦊 \\PC]{1,6}",
            after in "\\PC{0,9}",
        ) {
            let text = format!("{before}{query}{after}");
            let term = SearchTerm::new("q", &query).unwrap();
            prop_assume!(term.is_in(&text));
            prop_assert!(covers(&signer(1).sign(&text), signer(1).probe(&term)));
        }
    }

    #[test]
    fn a_signature_rules_out_other_words_and_differs_between_conversations() {
        let text = signer(1).sign("lunch in 北京 today");
        for query in ["dinner", "上海", "🦊"] {
            assert!(!covers(&text, signer(1).probe(&SearchTerm::new("q", query).unwrap())));
        }
        assert_ne!(text, signer(2).sign("lunch in 北京 today"));
    }

    #[test]
    fn a_long_text_is_ruled_out_for_most_absent_words_and_emoji() {
        let text: String = (0..400).map(|number| format!("{:x} ", number * 7919)).collect();
        for query in ["zulu", "🦊"] {
            let term = SearchTerm::new("q", query).unwrap();
            let passed = (0..200).map(signer).filter(|signer| covers(&signer.sign(&text), signer.probe(&term)));
            assert!(passed.count() < 15, "{query}");
        }
    }
}
