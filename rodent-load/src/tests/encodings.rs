//! Encodings and compression.

use std::io::{Read, Write};

use encoding_rs::{SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252};

use super::{csv, file};
use crate::text::{Blocks, Decoder};

const TEXT: &str = "name,n\nZoë 👩‍🔧,1\nÅngström ✅,2\n";

fn encodings_of(text: &str) -> [Vec<u8>; 5] {
    let marked = format!("\u{feff}{text}");
    [
        text.into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.into(),
    ]
}

/// Gives at most this many bytes at a time.
struct Pieces(std::io::Cursor<Vec<u8>>, usize);

impl Read for Pieces {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = buffer.len().min(self.1);
        self.0.read(&mut buffer[..count])
    }
}

#[test]
fn a_character_split_between_reads_is_kept() {
    for bytes in encodings_of(TEXT) {
        csv(&bytes)
            .ok()
            .is(&["name Utf8: Zoë 👩‍🔧|Ångström ✅", "n Int64: 1|2"]);
        for size in 1..=7 {
            let source = Box::new(Pieces(std::io::Cursor::new(bytes.clone()), size));
            let mut blocks = Blocks::new(Decoder::new("t.csv", source, None).unwrap());
            assert_eq!(blocks.peek(1000).unwrap(), (TEXT, true));
        }
    }
}

#[test]
fn western_text_is_read_as_windows_1252_with_a_note() {
    let bytes = WINDOWS_1252.encode("name,n\nZoë’s été,1\n5 €,2\n").0;
    csv(bytes)
        .ok()
        .is(&["name Utf8: Zoë’s été|5 €", "n Int64: 1|2"])
        .noting(&["windows-1252", "`Zoë’s`"]);
}

#[test]
fn other_code_pages_must_be_named() {
    for (encoding, flag, word) in [
        (WINDOWS_1251, "--encoding cp1251", "Москва"),
        (WINDOWS_1250, "--encoding windows-1250", "Łódź"),
        (SHIFT_JIS, "--encoding cp932", "東京"),
    ] {
        let bytes = encoding
            .encode(&format!("n,city\n1,{word}\n"))
            .0
            .into_owned();
        csv(&bytes).fails(&["t.csv, line 2, character 3", "--encoding"]);
        csv(&bytes)
            .with(flag)
            .ok()
            .is(&["n Int64: 1", &format!("city Utf8: {word}")]);
    }
}

#[test]
fn damaged_text_is_refused() {
    csv(b"a\nZo\xc3\xab\nAndr\xe9\n").fails(&["line 3", "not valid UTF-8"]);
    csv(b"\xff\xfea\0\n\0\0\xd8x\0").fails(&["line 2", "UTF-16LE"]);
    csv(b"\xff\xfe\0\0a\0\0\0").fails(&["UTF-32"]);
    file("t.xlsx", b"PK\x03\x04\x14\0").fails(&["Excel"]);
}

#[test]
fn compression_is_told_from_the_bytes_and_a_cut_file_fails() {
    fn packed<W: Write>(mut encoder: W, finish: fn(W) -> std::io::Result<Vec<u8>>) -> Vec<u8> {
        encoder.write_all(TEXT.as_bytes()).unwrap();
        finish(encoder).unwrap()
    }
    for bytes in [
        packed(
            flate2::write::GzEncoder::new(vec![], Default::default()),
            |e| e.finish(),
        ),
        packed(
            bzip2::write::BzEncoder::new(vec![], Default::default()),
            |e| e.finish(),
        ),
        packed(liblzma::write::XzEncoder::new(vec![], 1), |e| e.finish()),
        packed(zstd::Encoder::new(vec![], 1).unwrap(), |e| e.finish()),
    ] {
        assert_eq!(file("data", &bytes).ok().batch, csv(TEXT).ok().batch);
        assert_eq!(file("data", bytes.repeat(2)).ok().batch.num_rows(), 4);
        file("data", &bytes[..bytes.len() - 5]).fails(&["data: "]);
    }
}
