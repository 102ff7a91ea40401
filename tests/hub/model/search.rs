//! Makes the model test's random text, from words that are hard to match, and checks the server's search against a
//! plain scan of the model's messages.

use icu_casemap::CaseMapper;
use icu_normalizer::{ComposingNormalizer, DecomposingNormalizer};
use rand::{RngExt, rngs::StdRng, seq::IndexedRandom};

use super::state::Model;
use crate::support::*;

const WORDS: [&str; 20] = [
    "hello",
    "HELP",
    "shell",
    "CAFÉ",
    "cafe\u{301}",
    "Straße",
    "strasse",
    "İzmir",
    "ılık",
    "ﬁsh",
    "北京",
    "東京都",
    "去北方",
    "안녕하세요",
    "สวัสดี",
    "Привет",
    "ΟΔΟΣ",
    "50%",
    "a_b\\",
    "🎉",
];

pub fn random_text(rng: &mut StdRng) -> String {
    let words: Vec<_> = (0..rng.random_range(1..5)).map(|_| *WORDS.choose(rng).unwrap()).collect();
    // Without spaces, a query can span two scripts.
    words.join(if rng.random() { " " } else { "" })
}

/// Removes the differences that search ignores: case, accents and compatibility forms.
fn fold(text: &str) -> String {
    let decompose = |text: &str| DecomposingNormalizer::new_nfkd().normalize(text).into_owned();
    let folded = decompose(&CaseMapper::new().fold_string(&decompose(text)));
    let bare = folded.replace(|c| ('\u{300}'..='\u{36f}').contains(&c), "").replace('ı', "i");
    ComposingNormalizer::new_nfc().normalize(&bare).into_owned()
}

/// Searches for pieces of what anyone has written, in the user's conversations or not.
pub async fn check(model: &Model, user: &Client, rng: &mut StdRng) {
    let bodies: Vec<_> = model
        .rooms
        .iter()
        .flat_map(|room| &room.messages)
        .filter_map(|message| message.body.as_ref().filter(|body| !body.is_empty()))
        .collect();
    let mut searchable = Vec::new();
    for room in model.rooms_of(&user.id).filter(|room| !room.is_hidden_from(&user.id)) {
        let lines = room.messages.iter().filter(|message| !message.streaming);
        searchable.extend(
            lines.filter_map(|message| Some((room.chat.id.as_str(), message.seq, fold(message.body.as_ref()?)))),
        );
    }
    searchable.sort();

    for body in bodies.sample(rng, 8) {
        let start = rng.random_range(0..body.chars().count());
        let query: String = body.chars().skip(start).take(rng.random_range(1..9)).collect();
        let needle = fold(&query);
        if needle.trim().is_empty() {
            continue;
        }
        let found = user.items(&format!("/v1/search?limit=9&q={}", encode(&query))).await;

        assert!(found.iter().rev().is_sorted_by_key(|message| message["createdAt"].text()), "{query:?}");
        let mut found: Vec<_> = found.iter().map(|hit| (hit["conversationId"].text(), hit["seq"].number())).collect();
        found.sort();
        let scanned = searchable.iter().filter(|(.., text)| text.contains(&needle)).map(|&(id, seq, _)| (id, seq));
        assert_eq!(found, Vec::from_iter(scanned), "{} searched for {query:?}", user.id);
    }
}
