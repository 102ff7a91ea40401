use icu_casemap::CaseMapper;
use icu_normalizer::{ComposingNormalizer, DecomposingNormalizer};

/// Raise this when `fold` or the signature changes: rows signed with another version are opened, never ruled out.
pub const VERSION: u8 = 1;

/// Removes case, Latin, Greek and Cyrillic accents, and compatibility forms.
pub fn fold(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let nfkd = DecomposingNormalizer::new_nfkd();
    let decomposed = nfkd.normalize(text);
    let caseless = CaseMapper::new().fold_string(&decomposed);
    let bare = nfkd
        .normalize_iter(caseless.chars())
        .filter(|letter| !('\u{300}'..='\u{36f}').contains(letter))
        .map(|letter| if letter == 'ı' { 'i' } else { letter });
    ComposingNormalizer::new_nfc().normalize_iter(bare).collect()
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
            ("ｶﾞ 한국", "ガ 한국"),
        ];
        for (text, folded) in cases {
            assert_eq!(fold(text), folded);
        }
    }
}
