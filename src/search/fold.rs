//! Folds text: it reduces spellings that people take for the same word to one form, so that they match in a search or
//! in a list of blocked words.
//!
//! Folding removes what keyboards and writers vary, such as case, accents and the forms of digits. It keeps the marks
//! that make another word, such as Japanese voicing, Indic vowels and Thai tones.

use icu_casemap::CaseMapper;
use icu_normalizer::{ComposingNormalizer, DecomposingNormalizer};

/// Raise this when `fold` changes, or the way in which a message's search signature (its stored index of folded text)
/// is computed. Messages with an older signature are still found, but each search must decrypt them all. So also add a
/// migration that resets `storage_format.signed_until`, which makes the nodes compute their signatures again.
pub const VERSION: u8 = 2;

/// The code point of each script's zero, which its other nine digits follow.
const DIGIT_ZEROS: [u32; 23] = [
    0x660, 0x6f0, 0x7c0, 0x966, 0x9e6, 0xa66, 0xae6, 0xb66, 0xbe6, 0xc66, 0xce6, 0xd66, 0xde6, 0xe50, 0xed0, 0xf20,
    0x1040, 0x1090, 0x17e0, 0x1810, 0x1c50, 0xabf0, 0x1e950,
];

pub fn fold(text: &str) -> String {
    fold_keeping(text, |_| false)
}

/// Folds, but keeps the accents and strokes of Latin, Greek and Cyrillic letters. The dot above (U+0307) is still
/// removed, because lowering the case of `İ` leaves one behind.
pub fn fold_but_accents(text: &str) -> String {
    fold_keeping(text, |letter| {
        let is_accent = matches!(letter, '\u{300}'..='\u{306}' | '\u{308}'..='\u{345}');
        is_accent || "ıłøđðəħæœþ".contains(letter)
    })
}

/// Splits letters from their marks and folds their case. It then drops or replaces each character, except those for
/// which `is_kept` is true, and joins the remaining marks to their letters again.
fn fold_keeping(text: &str, is_kept: impl Fn(char) -> bool) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }

    let nfkd = DecomposingNormalizer::new_nfkd();
    // Left alone, this apostrophe would decompose into a space.
    let letters = text.chars().map(|letter| if letter == '´' { '\'' } else { letter });
    let decomposed: String = nfkd.normalize_iter(letters).collect();
    let caseless = CaseMapper::new().fold_string(&decomposed);

    let mut folded = String::with_capacity(caseless.len());
    for letter in nfkd.normalize_iter(caseless.chars()) {
        let previous = folded.chars().next_back();
        match (previous, letter) {
            // й, ў, ї and ≠ have keys of their own on a keyboard, so their marks stay.
            (Some('и' | 'у'), '\u{306}') | (Some('і'), '\u{308}') | (_, '\u{338}') => folded.push(letter),
            _ if is_kept(letter) => folded.push(letter),
            // The character is dropped.
            _ if is_ignorable(letter) => {}
            // Thai is often typed with one vowel as two, and with the tone mark after the ring instead of before it.
            (Some('เ'), 'เ') => replace_last(&mut folded, ['แ']),
            (Some(ring @ '\u{e4d}'), '\u{e48}'..='\u{e4b}') => replace_last(&mut folded, [letter, ring]),
            // `spelled_out` ends some Malayalam letters (the chillus) with this sign, the virama. If the text has
            // another right after it, that one is dropped.
            (Some('\u{d4d}'), '\u{d4d}') => {}
            _ => match spelled_out(letter) {
                Some(letters) => folded.push_str(letters),
                None => folded.push(plain_form(letter)),
            },
        }
    }
    ComposingNormalizer::new_nfc().normalize(&folded).into_owned()
}

fn replace_last(text: &mut String, letters: impl IntoIterator<Item = char>) {
    text.pop();
    text.extend(letters);
}

/// Returns whether writers often leave this character out, so that folding drops it.
fn is_ignorable(letter: char) -> bool {
    matches!(letter,
        // Latin, Greek and Cyrillic accents
        '\u{300}'..='\u{36f}' | '\u{1ab0}'..='\u{1aff}' | '\u{1dc0}'..='\u{1dff}' | '\u{fe20}'..='\u{fe2f}'
        // Hebrew points and accents
        | '\u{591}'..='\u{5bd}' | '\u{5bf}' | '\u{5c1}' | '\u{5c2}' | '\u{5c4}' | '\u{5c5}' | '\u{5c7}'
        // Arabic and Syriac vowels, hamza on a letter, recitation marks, and the stretching stroke
        | '\u{610}'..='\u{61a}' | '\u{640}' | '\u{64b}'..='\u{65f}' | '\u{670}' | '\u{6d6}'..='\u{6dc}'
        | '\u{6df}'..='\u{6e8}' | '\u{6ea}'..='\u{6ed}' | '\u{730}'..='\u{74a}'
        // The nukta of the Indic scripts
        | '\u{93c}' | '\u{9bc}' | '\u{a3c}' | '\u{abc}' | '\u{b3c}' | '\u{c3c}' | '\u{cbc}'
        // What is invisible: soft hyphens, joiners, direction marks and variation selectors
        | '\u{ad}' | '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}'
        | '\u{180b}'..='\u{180f}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}' | '\u{e0100}'..='\u{e01ef}'
    )
}

/// Returns the letters that stand for this one, if it is also written as several.
fn spelled_out(letter: char) -> Option<&'static str> {
    Some(match letter {
        'æ' => "ae",
        'œ' => "oe",
        'þ' => "th",
        // Yiddish, Bengali and Malayalam letters that older keyboards type in two parts
        '\u{5f0}' => "\u{5d5}\u{5d5}",
        '\u{5f1}' => "\u{5d5}\u{5d9}",
        '\u{5f2}' => "\u{5d9}\u{5d9}",
        '\u{9ce}' => "\u{9a4}\u{9cd}",
        '\u{d7a}' => "\u{d23}\u{d4d}",
        '\u{d7b}' => "\u{d28}\u{d4d}",
        '\u{d7c}' => "\u{d30}\u{d4d}",
        '\u{d7d}' => "\u{d32}\u{d4d}",
        '\u{d7e}' => "\u{d33}\u{d4d}",
        '\u{d7f}' => "\u{d15}\u{d4d}",
        _ => return None,
    })
}

/// Returns the one form to which all variants of a letter, digit or punctuation mark fold.
fn plain_form(letter: char) -> char {
    const KATAKANA_TO_HIRAGANA: u32 = 0x60;
    let code = u32::from(letter);
    match letter {
        'ı' => 'i',
        'ł' => 'l',
        'ø' => 'o',
        'đ' | 'ð' => 'd',
        'ə' => 'e',
        'ħ' => 'h',
        '‘' | '’' | 'ʻ' | 'ʼ' | '\u{5f3}' => '\'',
        '“' | '”' | '„' | '\u{5f4}' => '"',
        '\u{2010}'..='\u{2015}' | '\u{2212}' | '\u{5be}' => '-',
        '〜' => '~',
        '\u{60c}' => ',',
        '\u{61b}' => ';',
        '\u{61f}' => '?',
        // Alef, yeh, kaf and heh as Arabic, Persian, Urdu and Sindhi keyboards type them
        '\u{671}' => '\u{627}',
        '\u{649}' | '\u{6cc}' | '\u{6d2}' => '\u{64a}',
        '\u{6a9}' | '\u{6aa}' => '\u{643}',
        '\u{629}' | '\u{6be}' | '\u{6c1}' | '\u{6c3}' | '\u{6d5}' => '\u{647}',
        // Devanagari's two signs for a nasal
        '\u{901}' => '\u{902}',
        'ァ'..='ヶ' | 'ヽ' => char::from_u32(code - KATAKANA_TO_HIRAGANA).unwrap_or(letter),
        '\u{660}'.. if letter.is_numeric() => ascii_digit(code).unwrap_or(letter),
        _ => letter,
    }
}

fn ascii_digit(code: u32) -> Option<char> {
    DIGIT_ZEROS.iter().find_map(|&zero| {
        let value = code.checked_sub(zero)?;
        char::from_digit(value, 10)
    })
}

#[cfg(test)]
mod tests {
    use super::fold;

    #[test]
    fn folds_case_accents_and_compatibility_forms() {
        let cases = [
            ("CAFÉ", "cafe"),
            ("Straße", "strasse"),
            ("İSTANBUL ılık", "istanbul ilik"),
            ("ΟΔΌΣ οδός", "οδοσ οδοσ"),
            ("ﬁ Ｗ ㎒", "fi w mhz"),
            ("ｶﾞ 한국", "が 한국"),
        ];
        for (text, folded) in cases {
            assert_eq!(fold(text), folded);
        }
    }

    #[test]
    fn folds_what_keyboards_and_writers_vary() {
        let same = [
            ("أحمد إيمان آمال ٱلله", "احمد ايمان امال الله"),
            ("كِتَاب مـــرحبا", "كتاب مرحبا"),
            ("مدرسة على", "مدرسه علي"),
            ("کتاب فارسی می\u{200c}روم", "كتاب فارسي ميروم"),
            ("١٢٣ ۴۵۶ ७८९ ๑", "123 456 789 1"),
            ("שָׁלוֹם צה״ל בית־ספר", "שלום צה\"ל בית-ספר"),
            ("Łódź Søren Đà Nẵng œuf Æble", "lodz soren da nang oeuf aeble"),
            ("don’t “go” re‑do", "don't \"go\" re-do"),
            ("Donau\u{ad}dampf \u{200f}x ❤\u{fe0f}", "Donaudampf x ❤"),
            ("ёлка", "елка"),
            ("ネコ", "ねこ"),
            ("ज़रूर हाँ", "जरूर हां"),
            ("അവൻ ൿ എൻ്റെ", "അവന്\u{200d} ക്\u{200d} എന്റെ"),
            ("ਜ਼ਰੂਰ বড় ಫ಼ೋನ್", "ਜਰੂਰ বড ಫೋನ್"),
            ("بھائی ہے ڪتاب؟", "بهائی هي كتاب?"),
            ("แมว น้ำ", "เเมว น\u{e4d}\u{e49}า"),
            ("〜 ヾ ᠑෧႑߁𞥑", "～ ゞ 11111"),
            ("Guðrún Þór Əliyev don´t", "gudrun thor eliyev don't"),
        ];
        for (spelling, variant) in same {
            assert_eq!(fold(spelling), fold(variant));
        }
    }

    #[test]
    fn keeps_marks_that_make_another_word() {
        for (word, other) in [
            ("がき", "かき"),
            ("パン", "ハン"),
            ("काम", "कम"),
            ("दिन", "दीन"),
            ("ข้าว", "ขาว"),
            ("பல்", "பால்"),
            ("мой", "мои"),
            ("їсти", "істи"),
            ("a≠b", "a=b"),
        ] {
            assert!(!fold(word).contains(&fold(other)) && !fold(other).contains(&fold(word)), "{word}");
        }
    }
}
