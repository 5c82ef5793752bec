//! Splits JSON objects and arrays into their parts, which stay text so that no digit is lost.
//!
//! Python writes `NaN`, `Infinity` and `-Infinity`, which serde_json refuses. It is shown a copy in
//! which numbers of the same length stand for them, and the parts are then taken from the original.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// An object's keys in order, each with its value's JSON.
pub type Entries<'a> = Vec<(Cow<'a, str>, &'a str)>;

/// The contents of a JSON string.
pub fn string(json: &str) -> serde_json::Result<Cow<'_, str>> {
    serde_json::from_str(json).map(|Text(text)| text)
}

pub fn object(json: &str) -> serde_json::Result<Entries<'_>> {
    serde_json::from_str(json)
        .map(|Object(entries)| entries)
        .or_else(|_| {
            let masked = Masked::new(json);
            Ok(masked.restore(serde_json::from_str(masked.text())?))
        })
}

pub fn array(json: &str) -> serde_json::Result<Vec<&str>> {
    fn items(json: &str) -> serde_json::Result<Vec<&str>> {
        let items: Vec<&RawValue> = serde_json::from_str(json)?;
        Ok(items.into_iter().map(RawValue::get).collect())
    }
    items(json).or_else(|_| {
        let masked = Masked::new(json);
        let items = items(masked.text())?.into_iter();
        Ok(items.map(|item| masked.original_of(item)).collect())
    })
}

/// Some text, and a copy of it that is standard JSON.
pub struct Masked<'a> {
    original: &'a str,
    standard: Cow<'a, str>,
}

impl<'a> Masked<'a> {
    pub fn new(original: &'a str) -> Self {
        const WORDS: [(&str, &str); 2] = [("NaN", "0.0"), ("Infinity", "0.000000")];
        let bytes = original.as_bytes();
        let has = |(word, _): (&str, &str)| memchr::memmem::find(bytes, word.as_bytes()).is_some();
        let mut standard = Cow::from(original);
        let (mut at, mut in_string) = (
            if WORDS.into_iter().any(has) {
                0
            } else {
                bytes.len()
            },
            false,
        );
        while let Some(&byte) = bytes.get(at) {
            match byte {
                b'\\' if in_string => at += 1,
                b'"' => in_string = !in_string,
                b'N' | b'I' if !in_string => {
                    let is_here = |(word, _): &(&str, &str)| is_token(bytes, at, word);
                    if let Some((word, number)) = WORDS.into_iter().find(is_here) {
                        standard.to_mut().replace_range(at..at + word.len(), number);
                    }
                }
                _ => {}
            }
            at += 1;
        }
        Self { original, standard }
    }

    pub fn text(&self) -> &str {
        &self.standard
    }

    /// The original of `part`, which is a slice of [`Self::text`].
    fn original_of(&self, part: &str) -> &'a str {
        let start = part.as_ptr().addr() - self.standard.as_ptr().addr();
        &self.original[start..start + part.len()]
    }

    /// The original of an object that was parsed from [`Self::text`].
    pub fn restore(&self, Object(entries): Object<'_>) -> Entries<'a> {
        let restore = |(key, value)| {
            let key = match key {
                Cow::Borrowed(key) => Cow::Borrowed(self.original_of(key)),
                Cow::Owned(key) => Cow::Owned(key),
            };
            (key, self.original_of(value))
        };
        entries.into_iter().map(restore).collect()
    }
}

/// Whether `word` stands at `at` by itself, and not in something like `1NaN` or `NaN5`.
fn is_token(text: &[u8], at: usize, word: &str) -> bool {
    let is_joined = |byte: Option<&u8>| byte.is_some_and(|byte| byte.is_ascii_alphanumeric());
    text[at..].starts_with(word.as_bytes())
        && !is_joined(text[..at].last())
        && !is_joined(text.get(at + word.len()))
}

#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

pub struct Object<'a>(Entries<'a>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct ObjectVisitor;
        impl<'de> Visitor<'de> for ObjectVisitor {
            type Value = Object<'de>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                let mut entries = Vec::new();
                while let Some((Text(key), value)) = map.next_entry::<_, &RawValue>()? {
                    entries.push((key, value.get()));
                }
                Ok(Object(entries))
            }
        }
        deserializer.deserialize_map(ObjectVisitor)
    }
}
