use super::{Needle, fold};
use crate::{crypto::Keyring, model::ConversationId};
use siphasher::sip::SipHasher13;
use std::hash::Hasher;

/// 256 bits, one set for each run of three letters. A text that holds a query has all the query's bits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Signature(pub [i64; 4]);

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
        self.folded(&fold::fold(text))
    }

    pub fn needle(&self, needle: &Needle) -> Signature {
        self.folded(&needle.0)
    }

    fn folded(&self, text: &str) -> Signature {
        const LETTER_BITS: u32 = 21;
        const PAIR: u64 = (1 << (2 * LETTER_BITS)) - 1;
        const TRIPLE: u64 = (1 << (3 * LETTER_BITS)) - 1;

        let mut signature = Signature::default();
        let mut set = |run: u64| {
            let mut hasher = self.0;
            hasher.write_u64(run);
            let bit = hasher.finish() % 256;
            signature.0[(bit / 64) as usize] |= 1 << (bit % 64);
        };
        let (mut window, mut previous_unspaced) = (0, false);
        for (index, letter) in text.chars().enumerate() {
            window = (window << LETTER_BITS | u64::from(letter)) & TRIPLE;
            if index >= 2 {
                set(window);
            }
            let unspaced = written_without_spaces(letter);
            if unspaced && previous_unspaced {
                set(window & PAIR | !TRIPLE);
            }
            previous_unspaced = unspaced;
        }
        signature
    }
}

/// In these scripts two letters often make a word, so pairs are signed too.
fn written_without_spaces(letter: char) -> bool {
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

    fn covers(text: Signature, query: Signature) -> bool {
        text.0.iter().zip(query.0).all(|(text, query)| text & query == query)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_signature_never_rules_out_a_match(before in "\\PC{0,9}", query in "[a-cÉß北京ก \\PC]{1,6}", after in "\\PC{0,9}") {
            let (text, needle) = (format!("{before}{query}{after}"), Needle::new("q", &query).unwrap());
            prop_assume!(needle.is_in(&text));
            prop_assert!(covers(signer(1).text(&text), signer(1).needle(&needle)));
        }
    }

    #[test]
    fn a_signature_rules_out_other_words_and_differs_between_conversations() {
        let text = signer(1).text("lunch in 北京 today");
        for query in ["dinner", "上海"] {
            assert!(!covers(text, signer(1).needle(&Needle::new("q", query).unwrap())));
        }
        assert_ne!(text, signer(2).text("lunch in 北京 today"));
    }
}
