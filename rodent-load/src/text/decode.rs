//! Decodes a stream of bytes. A byte that the encoding lacks is an error, never a `\u{fffd}`.

use std::io::Read;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::error::{At, Error, Result};
use crate::input::head;

const READ_BYTES: usize = 64 << 10;

pub struct Decoder {
    file: String,
    source: Box<dyn Read + Send>,
    decoder: encoding_rs::Decoder,
    /// Whether UTF-8 is only the default, so that another encoding is worth trying.
    assumed: bool,
    bytes: Vec<u8>,
}

/// How a read ended.
#[derive(PartialEq)]
pub enum ReadOutcome {
    More,
    End,
    Malformed,
}

impl Decoder {
    /// A byte-order mark overrules `encoding`.
    pub fn new(
        file: &str,
        mut source: Box<dyn Read + Send>,
        encoding: Option<&'static Encoding>,
    ) -> Result<Self> {
        let start = head(&mut source, 4).at(file)?;
        let marked = match start[..] {
            [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] | [_, 0, 0, 0] | [0, 0, 0, _] => {
                return Err(Error::at(
                    file,
                    "this is UTF-32 or not text at all; save it as UTF-8",
                ));
            }
            [1..=255, 0, 1..=255, 0] => Some(UTF_16LE),
            [0, 1..=255, 0, 1..=255] => Some(UTF_16BE),
            _ => Encoding::for_bom(&start).map(|(encoding, _)| encoding),
        };
        let encoding = marked.or(encoding);
        Ok(Self {
            file: file.into(),
            source: Box::new(std::io::Cursor::new(start).chain(source)),
            decoder: encoding.unwrap_or(UTF_8).new_decoder_with_bom_removal(),
            assumed: encoding.is_none(),
            bytes: vec![0; READ_BYTES],
        })
    }

    pub(super) fn file(&self) -> &str {
        &self.file
    }

    /// Appends the next piece to `text`, up to the first malformed byte if there is one.
    pub(super) fn read(&mut self, text: &mut String) -> Result<ReadOutcome> {
        let count = loop {
            match self.source.read(&mut self.bytes) {
                Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
                outcome => break outcome.at(&self.file)?,
            }
        };
        let room = self
            .decoder
            .max_utf8_buffer_length_without_replacement(count);
        text.reserve(room.expect("a read is small"));
        let (result, _) = self.decoder.decode_to_string_without_replacement(
            &self.bytes[..count],
            text,
            count == 0,
        );
        Ok(match result {
            DecoderResult::InputEmpty if count == 0 => ReadOutcome::End,
            DecoderResult::InputEmpty => ReadOutcome::More,
            DecoderResult::Malformed(..) => ReadOutcome::Malformed,
            DecoderResult::OutputFull => unreachable!("room was reserved"),
        })
    }

    pub(super) fn malformed(&self, line: u64, column: usize) -> Error {
        let message = format!(
            "{}, line {line}, character {column}: the text is not valid {}; name its encoding, \
             as in --encoding windows-1252 (or windows-1250, windows-1251, gbk, shift_jis, ...)",
            self.file,
            self.decoder.encoding().name(),
        );
        Error {
            may_be_code_page: self.assumed,
            ..Error::new(message)
        }
    }
}
