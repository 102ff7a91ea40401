use super::{Needle, fold};
use crate::{crypto::Keyring, model::ConversationId};
use siphasher::sip::SipHasher13;
use std::hash::Hasher;

/// A text with more different runs than this has filled over half of its 256 bits, and gets a long signature too.
const LONG_FROM: usize = 192;
const LONG_BITS_PER_RUN: usize = 4;
const LONGEST_BYTES: usize = 1024;
/// How many of a query's bits are looked for in a long signature.
pub const LONG_PROBES: usize = 10;

/// Bits that are set by each run of three letters. A text that holds a query has all the query's bits.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Signature {
    pub short: [i64; 4],
    /// Its length grows with the text. Bit `n` is `1 << n % 8` of byte `n / 8`.
    pub long: Option<Vec<u8>>,
}

/// What a signature must have to match a query.
#[derive(Default)]
pub struct Probe {
    pub short: [i64; 4],
    /// Bits of a long signature, each modulo its length. `None` for a query that sets none.
    pub long: Option<[i64; LONG_PROBES]>,
}

/// Signs the text of one conversation. Its key is the conversation's own, so that what a person
/// learns from the signatures of their messages says nothing about other people's.
pub struct Signer(SipHasher13);

impl Signer {
    /// The key and folding behind new signatures. Only signatures of the same scheme can be compared.
    pub fn scheme(keys: &Keyring) -> i64 {
        i64::from(keys.sealing_key().0) << 8 | i64::from(fold::VERSION)
    }

    pub fn new(keys: &Keyring, conversation: ConversationId) -> Self {
        let (halves, _) = keys.search_secret().as_chunks::<16>();
        let derive = |half| SipHasher13::new_with_key(half).hash(conversation.0.as_bytes());
        Self(SipHasher13::new_with_keys(derive(&halves[0]), derive(&halves[1])))
    }

    pub fn text(&self, text: &str) -> Signature {
        let mut hashes = self.hashes(&fold::fold(text));
        if hashes.len() > LONG_FROM {
            hashes.sort_unstable();
            hashes.dedup();
        }
        let long = (hashes.len() > LONG_FROM).then(|| {
            let mut bytes = vec![0; (hashes.len() * LONG_BITS_PER_RUN / 8).min(LONGEST_BYTES)];
            let length = bytes.len() * 8;
            let bits = hashes.iter().flat_map(|&hash| long_bits(hash)).map(|bit| bit as usize % length);
            bits.for_each(|bit| bytes[bit / 8] |= 1 << (bit % 8));
            bytes
        });
        Signature { short: short_bits(&hashes), long }
    }

    pub fn needle(&self, needle: &Needle) -> Probe {
        let hashes = self.hashes(&needle.0);
        let bits: Vec<_> = hashes.iter().flat_map(|&hash| long_bits(hash)).collect();
        // Spread over the whole query, and repeated where it is short.
        let long = (!bits.is_empty()).then(|| std::array::from_fn(|index| bits[index * bits.len() / LONG_PROBES]));
        Probe { short: short_bits(&hashes), long }
    }

    fn hashes(&self, text: &str) -> Vec<u64> {
        const LETTER_BITS: u32 = 21;
        const PAIR: u64 = (1 << (2 * LETTER_BITS)) - 1;
        const TRIPLE: u64 = (1 << (3 * LETTER_BITS)) - 1;
        let mut hashes = Vec::with_capacity(text.len());
        let mut add = |run: u64| {
            let mut hasher = self.0;
            hasher.write_u64(run);
            hashes.push(hasher.finish());
        };
        let mut window = 0;
        let mut previous_unspaced = false;
        for (index, letter) in text.chars().enumerate() {
            window = (window << LETTER_BITS | u64::from(letter)) & TRIPLE;
            if index >= 2 {
                add(window);
            }
            let unspaced = written_without_spaces(letter);
            if unspaced && previous_unspaced {
                add(window & PAIR | !TRIPLE);
            }
            if is_symbol(letter) {
                // Three times, as a query of one symbol has no other bits to go by.
                (1..=3).for_each(|copy| add(u64::from(letter) | copy << (2 * LETTER_BITS) | !TRIPLE));
            }
            previous_unspaced = unspaced;
        }
        hashes
    }
}

fn short_bits(hashes: &[u64]) -> [i64; 4] {
    let mut words = [0; 4];
    hashes.iter().map(|hash| hash % 256).for_each(|bit| words[(bit / 64) as usize] |= 1 << (bit % 64));
    words
}

fn long_bits(hash: u64) -> [i64; 2] {
    [8, 36].map(|shift| (hash >> shift & 0xfff_ffff) as i64)
}

/// Emoji, currencies and other signs, each of which is searched for alone.
fn is_symbol(letter: char) -> bool {
    matches!(letter, '£' | '¥' | '©' | '®' | '\u{203c}'..='\u{2bff}' | '\u{1f000}'..='\u{1faff}')
}

/// In these scripts two letters often make a word, so pairs are signed too.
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
    use proptest::{prelude::*, test_runner::RngSeed};

    fn signer(conversation: u128) -> Signer {
        let keys = Keyring::parse("AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=").unwrap();
        Signer::new(&keys, ConversationId(uuid::Uuid::from_u128(conversation)))
    }

    fn covers(text: &Signature, query: Probe) -> bool {
        let has = |bytes: &[u8], bit: usize| bytes[bit / 8 % bytes.len()] >> (bit % 8) & 1 == 1;
        let mut long = text.long.iter().zip(query.long);
        text.short.iter().zip(query.short).all(|(text, query)| text & query == query)
            && long.all(|(bytes, bits)| bits.iter().all(|&bit| has(bytes, bit as usize)))
    }

    proptest! {
            #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

            #[test]
            fn a_signature_never_rules_out_a_match(before in "\\PC{0,9}|\\PC{300}", query in "[a-cÉß北京ก🦊 \\PC]{1,6}", after in "\\PC{0,9}") {
    let text = format!("{before}{query}{after}");
    let needle = Needle::new("q", &query).unwrap();
                prop_assume!(needle.is_in(&text));
                prop_assert!(covers(&signer(1).text(&text), signer(1).needle(&needle)));
            }
        }

    #[test]
    fn a_signature_rules_out_other_words_and_differs_between_conversations() {
        let text = signer(1).text("lunch in 北京 today");
        for query in ["dinner", "上海", "🦊"] {
            assert!(!covers(&text, signer(1).needle(&Needle::new("q", query).unwrap())));
        }
        assert_ne!(text, signer(2).text("lunch in 北京 today"));
    }

    #[test]
    fn a_long_text_is_ruled_out_for_most_absent_words_and_emoji() {
        let text: String = (0..400).map(|number| format!("{:x} ", number * 7919)).collect();
        for query in ["zulu", "🦊"] {
            let needle = Needle::new("q", query).unwrap();
            let passed = (0..200).map(signer).filter(|signer| covers(&signer.text(&text), signer.needle(&needle)));
            assert!(passed.count() < 15, "{query}");
        }
    }
}
