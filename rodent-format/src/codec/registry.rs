//! Codecs by name: those built in, and those that an application adds.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;

use super::error::{CodecError, Result, damaged};
use super::limits::MAX_NAME_BYTES;
use super::physical::{self, Physical};
use super::plan::{self, Method};

/// An application's codec. Its name is stored in each chunk, so readers must register it too.
pub trait Codec: Debug + Send + Sync {
    /// The name that layouts use: ASCII letters, digits, `_`, `-` and `.`, in any case.
    fn name(&self) -> &str;

    /// Encodes one chunk, nulls included. The array may be a slice, and may be empty.
    ///
    /// # Errors
    ///
    /// [`CodecError::Unsupported`] for a type that the codec does not take.
    fn encode(&self, values: &dyn Array) -> Result<Vec<u8>>;

    /// Returns exactly what was encoded: `rows` values of `data_type`.
    ///
    /// # Errors
    ///
    /// [`CodecError::Damaged`] for bytes that `encode` did not write.
    fn decode(&self, bytes: &[u8], data_type: &DataType, rows: usize) -> Result<ArrayRef>;
}

/// Each built-in codec's name, then its aliases.
const BUILT_IN: &[(&[&str], Method)] = &[
    (&["auto"], Method::Auto),
    (&["plain", "none", "uncompressed"], Method::Plain),
    (&["bitpack", "bitpacking", "bitpacked"], Method::Bitpack),
    (&["for", "frame_of_reference"], Method::For),
    (&["delta"], Method::Delta),
    (&["rle", "runlength", "run_length"], Method::Rle),
    (&["dict", "dictionary"], Method::Dict),
    (&["alp"], Method::Alp),
    (&["fsst"], Method::Fsst),
    (&["pco", "pcodec"], Method::Pco),
    (&["zstd", "zstandard"], Method::Zstd),
    (&["lz4"], Method::Lz4),
];

fn built_in(name: &str) -> Option<Method> {
    let mut entries = BUILT_IN.iter();
    let found =
        entries.find(|(names, _)| names.iter().any(|known| known.eq_ignore_ascii_case(name)));
    found.map(|(_, method)| *method)
}

/// The codecs that can be named. Clones are cheap, and independent of each other.
#[derive(Clone, Debug, Default)]
pub struct Registry {
    codecs: Arc<BTreeMap<String, Arc<dyn Codec>>>,
}

/// What a name stands for.
pub(super) enum Named {
    BuiltIn(Method),
    Registered(Arc<dyn Codec>),
}

impl Registry {
    /// Adds an application's codec.
    ///
    /// # Errors
    ///
    /// [`CodecError::Unsupported`] if its name is taken, too long or not a plain word.
    pub fn register(&mut self, codec: Arc<dyn Codec>) -> Result<()> {
        let name = codec.name().to_ascii_lowercase();
        let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte);
        if !(1..=MAX_NAME_BYTES).contains(&name.len()) || !name.bytes().all(plain) {
            return Err(CodecError::Unsupported(format!(
                "{name:?} cannot name a codec; use 1 to {MAX_NAME_BYTES} ASCII letters, digits, \
                 `_`, `-` or `.`"
            )));
        }
        if built_in(&name).is_some() || self.codecs.contains_key(&name) {
            return Err(CodecError::Unsupported(format!(
                "there is already a codec named `{name}`; choose another name"
            )));
        }
        Arc::make_mut(&mut self.codecs).insert(name, codec);
        Ok(())
    }

    /// The built-in codecs' names, then the registered ones'.
    pub fn names(&self) -> Vec<String> {
        let built_in = BUILT_IN.iter().map(|(names, _)| names[0].to_owned());
        built_in.chain(self.codecs.keys().cloned()).collect()
    }

    /// Checks that a codec exists and, if built in, that it takes a column of this type.
    ///
    /// # Errors
    ///
    /// [`CodecError::Unknown`] for a name that is neither built in nor registered, and
    /// [`CodecError::Unsupported`] for `alp` on a type without floats or `fsst` on one without
    /// strings.
    pub fn check(&self, name: &str, data_type: &DataType) -> Result<()> {
        self.resolve(name, data_type).map(drop)
    }

    pub(super) fn resolve(&self, name: &str, data_type: &DataType) -> Result<Named> {
        physical::check(data_type)?;
        let Some(method) = built_in(name) else {
            return Ok(Named::Registered(self.get(name)?.clone()));
        };
        let (takes, what): (fn(Physical) -> bool, _) = match method {
            Method::Alp => (plan::takes_alp, "Float32 and Float64"),
            Method::Fsst => (
                |physical| physical == Physical::Bytes,
                "strings and binary values",
            ),
            _ => return Ok(Named::BuiltIn(method)),
        };
        match physical::find(data_type, takes) {
            Some(_) => Ok(Named::BuiltIn(method)),
            None => Err(CodecError::Unsupported(format!(
                "codec `{name}` takes {what}, not {data_type}; name another, or leave it open"
            ))),
        }
    }

    fn get(&self, name: &str) -> Result<&Arc<dyn Codec>> {
        self.codecs.get(&name.to_ascii_lowercase()).ok_or_else(|| {
            CodecError::Unknown(format!(
                "`{}`; register it, or use one of {}",
                name.escape_debug(),
                self.names().join(", ")
            ))
        })
    }

    /// Runs a registered codec, and checks what it returns.
    pub(super) fn decode(
        &self,
        name: &str,
        bytes: &[u8],
        data_type: &DataType,
        rows: usize,
    ) -> Result<ArrayRef> {
        let array = self.get(name)?.decode(bytes, data_type, rows)?;
        if array.data_type() != data_type || array.len() != rows {
            return Err(damaged(format!(
                "codec `{name}` returned {} rows of {}, not {rows} of {data_type}",
                array.len(),
                array.data_type()
            )));
        }
        Ok(array)
    }
}
