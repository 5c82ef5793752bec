//! The one code page that is tried unasked: Windows-1252, for text that plainly reads as Western.

use std::io::{BufRead, BufReader, Read};

use encoding_rs::{Encoding, WINDOWS_1252};

/// What other code pages' letters turn into, such as `³` for Polish `ł`, is left out.
const WESTERN_LETTERS: &str = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜ";
const WESTERN_SIGNS: &str = "€£§©®°²µ±×·«»‘’“”„–—…•™ºª\u{a0}";

/// The code page of bytes that are not UTF-8, and the first word that depends on it.
pub fn guess_code_page(source: impl Read) -> std::io::Result<Option<(&'static Encoding, String)>> {
    let mut source = BufReader::new(source);
    let mut example = None;
    let mut line = Vec::new();
    let limit = crate::limits::BLOCK_BYTES as u64;
    while source.by_ref().take(limit).read_until(b'\n', &mut line)? > 0 {
        let words = line.split(|byte| byte.is_ascii() && !byte.is_ascii_alphanumeric());
        for word in words.filter(|word| !word.is_ascii()) {
            let text = WINDOWS_1252.decode_without_bom_handling(word).0;
            let holds_utf8 = word.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
            if holds_utf8 || !is_western(&text) {
                return Ok(None);
            }
            example.get_or_insert_with(|| text.into_owned());
        }
        line.clear();
    }
    Ok(example.map(|word| (WINDOWS_1252, word)))
}

/// Western words are mostly ASCII. Those of other scripts are runs of high bytes.
fn is_western(word: &str) -> bool {
    let known = |c: char| c.is_ascii() || WESTERN_LETTERS.contains(c) || WESTERN_SIGNS.contains(c);
    let accented = word
        .chars()
        .filter(|c| WESTERN_LETTERS.contains(*c))
        .count();
    let plain = word.chars().filter(char::is_ascii).count();
    let high = word.chars().count() - plain;
    word.chars().all(known) && accented <= plain + 1 && (high == 1 || plain > 0)
}
