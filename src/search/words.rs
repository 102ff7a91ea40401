//! Finds any of a tenant's blocked words in a text. It looks for all of them at once, and not for each in turn. Words
//! and text are both folded first, which reduces them to one spelling.
//!
//! Only whole words match, whatever their case. A word that is listed without accents matches with any accents, but one
//! that is listed with accents needs those: `coño` must not block `cono`.

use super::{
    fold::{fold, fold_but_accents},
    signature::written_without_spaces,
};
use crate::model::Label;
use aho_corasick::AhoCorasick;
use icu_normalizer::properties::CanonicalCombiningClassMap;

/// A list of words, prepared for matching. Each matcher is `None` if it has no words.
pub struct WordList {
    unaccented: Option<AhoCorasick>,
    accented: Option<AhoCorasick>,
}

impl WordList {
    pub fn new(words: &[Label]) -> Self {
        let mut unaccented = Vec::new();
        let mut accented = Vec::new();
        for word in words {
            let without_accents = single_spaced(&fold(word));
            if without_accents.is_empty() {
                continue;
            }
            let with_accents = single_spaced(&fold_but_accents(word));
            if with_accents == without_accents {
                unaccented.push(without_accents);
            } else {
                accented.push(with_accents);
            }
        }
        Self { unaccented: build_matcher(&unaccented), accented: build_matcher(&accented) }
    }

    /// Returns whether `text` has any word of the list.
    pub fn is_in(&self, text: &str) -> bool {
        if self.unaccented.as_ref().is_some_and(|words| has_whole_word(words, &fold(text))) {
            return true;
        }
        let Some(words) = &self.accented else { return false };
        !text.is_ascii() && has_whole_word(words, &fold_but_accents(text))
    }
}

fn build_matcher(words: &[String]) -> Option<AhoCorasick> {
    if words.is_empty() {
        return None;
    }
    // Building fails only far beyond the size that a list may have.
    AhoCorasick::new(words).ok()
}

fn has_whole_word(words: &AhoCorasick, folded: &str) -> bool {
    let text = single_spaced(folded);
    let is_word_boundary = |index| {
        let (before, after) = text.split_at(index);
        let is_inside_word = before.ends_with(is_word_character) && after.starts_with(is_word_character);
        !is_inside_word
    };
    words.find_overlapping_iter(&text).any(|found| is_word_boundary(found.start()) && is_word_boundary(found.end()))
}

/// Returns whether the character belongs to the same word as a letter or digit next to it. That is false in scripts
/// that are written without spaces, where a word may begin anywhere.
fn is_word_character(letter: char) -> bool {
    let is_part_of_word = letter.is_alphanumeric() || is_combining_mark(letter);
    // `written_without_spaces` includes Korean for the sake of search, but Korean does have spaces between words.
    let is_korean = matches!(letter, '가'..='힣');
    is_part_of_word && (is_korean || !written_without_spaces(letter))
}

fn is_combining_mark(letter: char) -> bool {
    CanonicalCombiningClassMap::new().get_u8(letter) != 0
}

fn single_spaced(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_match_whole_and_folded_and_keep_their_own_accents() {
        let words = ["ass", "coño", "høre", "free  money", "笨蛋", "ควาย", "시발", "कम", "a$$", "🖕", "\u{301}"];
        let list = WordList::new(&words.map(Label::trusted));
        let refused = "ASS!|my_ass.png|Àss|ａｓｓ|a\u{200b}ss|class ass|¡COÑO!|con\u{303}o|HØRE|Free\n money|你是笨蛋吗|\
                       ไอ้ควายนี่|야 시발|是ass吗|कम है|a$$|no🖕no";
        for text in refused.split('|') {
            assert!(list.is_in(text), "{text}");
        }

        let allowed = "class|assess|ass1|cono|coños|hore|freemoney|笨|시발점|कमी|कम्बल|é|";
        for text in allowed.split('|') {
            assert!(!list.is_in(text), "{text}");
        }
    }
}
