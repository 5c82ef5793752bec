//! The table of codec ids, and the tree that a chunk's bytes parse to.
//!
//! Parsing needs no Arrow type and touches only headers: the tree borrows every payload.

use std::fmt;

use super::compressed::Compressed;
use super::error::{CodecError, Result, damaged, ensure};
use super::limits::{MAX_NAME_BYTES, MAX_ROWS, MAX_TREE_DEPTH, MAX_VALUES};
use super::sparse::Sparse;
use super::strings::{alphabet::Alphabet, fsst::Fsst, plain::Strings, wkb::Wkb};
use super::wire::Reader;
use super::words::{
    alp::Alp, delta::Delta, dict::Dict, frame::Packed, patch::Patched, pco::Pco, plain::Plain,
    ramp::Ramps, runs::Runs,
};

/// The first byte of each node. An id keeps its meaning for ever.
pub(super) mod id {
    pub const CONSTANT: u8 = 1;
    pub const PLAIN: u8 = 2;
    pub const BITMAP: u8 = 3;
    pub const BITPACK: u8 = 4;
    pub const FOR: u8 = 5;
    pub const DIVISOR: u8 = 6;
    pub const PATCH: u8 = 7;
    pub const DELTA: u8 = 8;
    pub const RLE: u8 = 9;
    pub const DICT: u8 = 10;
    pub const SHARED_DICT: u8 = 11;
    pub const ALP: u8 = 12;
    pub const PCO: u8 = 13;
    pub const STRINGS: u8 = 14;
    pub const FSST: u8 = 15;
    pub const SHARED_FSST: u8 = 16;
    pub const ZSTD: u8 = 17;
    pub const LZ4: u8 = 18;
    pub const NULLABLE: u8 = 19;
    pub const PARTS: u8 = 20;
    pub const CUSTOM: u8 = 21;
    pub const RAMP: u8 = 22;
    pub const SPARSE: u8 = 23;
    pub const WKB: u8 = 24;
    pub const ALPHABET: u8 = 25;
}

/// `rows` values under one codec.
#[derive(Clone)]
pub(super) struct Node<'a> {
    pub rows: usize,
    pub kind: Kind<'a>,
}

#[derive(Clone)]
pub(super) enum Kind<'a> {
    Constant(i64),
    Plain(Plain<'a>),
    Bitmap(&'a [u8]),
    Packed(Packed<'a>),
    Patched(Box<Patched<'a>>),
    Delta(Box<Delta<'a>>),
    Ramps(Box<Ramps<'a>>),
    Runs(Box<Runs<'a>>),
    Dict(Box<Dict<'a>>),
    /// Codes into the shared dictionary followed by the chunk's own extra values.
    SharedDict(Box<Dict<'a>>),
    Alp(Box<Alp<'a>>),
    Pco(Pco<'a>),
    Strings(Box<Strings<'a>>),
    Fsst(Box<Fsst<'a>>),
    Wkb(Wkb<'a>),
    Alphabet(Box<Alphabet<'a>>),
    Compressed(Compressed<'a>),
    /// Validity, then values.
    Nullable(Box<[Node<'a>; 2]>),
    Sparse(Box<Sparse<'a>>),
    Parts(Vec<Node<'a>>),
    Custom(&'a str, &'a [u8]),
}

impl<'a> Node<'a> {
    /// Parses a whole chunk: its row count, then one node.
    pub fn parse_chunk(chunk: &'a [u8]) -> Result<Self> {
        let mut reader = Reader::new(chunk);
        let node = Self::read_counted(&mut reader, MAX_ROWS)?;
        reader.finish()?;
        Ok(node)
    }

    /// Reads a row count of at most `max`, then a node with that many rows.
    pub fn read_counted(reader: &mut Reader<'a>, max: usize) -> Result<Self> {
        let rows = reader.count(max)?;
        Self::read(reader, rows)
    }

    pub fn read(reader: &mut Reader<'a>, rows: usize) -> Result<Self> {
        ensure(reader.depth < MAX_TREE_DEPTH, "its codecs nest too deeply")?;
        reader.depth += 1;
        let kind = Kind::read(reader, rows)?;
        reader.depth -= 1;
        Ok(Self { rows, kind })
    }

    /// Whether the values are 64-bit words all the way down, so that no Arrow type is needed.
    pub fn is_words(&self) -> bool {
        match &self.kind {
            Kind::Runs(runs) => runs.values.is_words(),
            Kind::Dict(dict) => dict.values.is_words(),
            Kind::Constant(_) | Kind::Plain(_) | Kind::Bitmap(_) | Kind::Packed(_) => true,
            Kind::Patched(_) | Kind::Delta(_) | Kind::Ramps(_) => true,
            Kind::Alp(_) | Kind::Pco(_) => true,
            _ => false,
        }
    }

    /// Whether its validity says that every row is null.
    pub fn is_all_null(&self) -> bool {
        matches!(&self.kind, Kind::Nullable(parts) if matches!(parts[0].kind, Kind::Constant(0)))
    }

    /// The error for a codec found where it cannot be.
    #[cold]
    pub fn unexpected_codec(&self, wanted: impl fmt::Display) -> CodecError {
        damaged(format!("{self} cannot hold {wanted}"))
    }
}

impl<'a> Kind<'a> {
    fn read(reader: &mut Reader<'a>, rows: usize) -> Result<Self> {
        Ok(match reader.byte()? {
            id::CONSTANT => Self::Constant(reader.signed()?),
            id::PLAIN => Self::Plain(Plain::read(reader, rows)?),
            id::BITMAP => Self::Bitmap(reader.take(rows.div_ceil(8))?),
            id @ (id::BITPACK | id::FOR | id::DIVISOR) => {
                Self::Packed(Packed::read(id, reader, rows)?)
            }
            id::PATCH => Self::Patched(Patched::read(reader, rows)?.into()),
            id::DELTA => Self::Delta(Delta::read(reader, rows)?.into()),
            id::RAMP => Self::Ramps(Ramps::read(reader, rows)?.into()),
            id::RLE => Self::Runs(Runs::read(reader, rows)?.into()),
            id::DICT => Self::Dict(Dict::read(reader, rows)?.into()),
            id::SHARED_DICT => Self::SharedDict(Dict::read(reader, rows)?.into()),
            id::ALP => Self::Alp(Alp::read(reader, rows)?.into()),
            id::PCO => Self::Pco(Pco::read(reader, rows)?),
            id::STRINGS => Self::Strings(Strings::read(reader, rows)?.into()),
            id @ (id::FSST | id::SHARED_FSST) => Self::Fsst(Fsst::read(id, reader, rows)?.into()),
            id @ (id::ZSTD | id::LZ4) => Self::Compressed(Compressed::read(id, reader)?),
            id::NULLABLE => {
                Self::Nullable([Node::read(reader, rows)?, Node::read(reader, rows)?].into())
            }
            id::SPARSE => Self::Sparse(Sparse::read(reader, rows)?.into()),
            id::ALPHABET => Self::Alphabet(Alphabet::read(reader, rows)?.into()),
            id::WKB => Self::Wkb(Wkb::read(reader, rows)?),
            id::PARTS => {
                let count = reader.count(reader.rest().len())?;
                let parts = (0..count).map(|_| Node::read_counted(reader, MAX_VALUES));
                Self::Parts(parts.collect::<Result<_>>()?)
            }
            id::CUSTOM => {
                let name = str::from_utf8(reader.sized()?).map_err(damaged)?;
                ensure(name.len() <= MAX_NAME_BYTES, "a codec's name is too long")?;
                Self::Custom(name, reader.sized()?)
            }
            id => {
                return Err(CodecError::Unknown(format!(
                    "id {id}; a newer version of RodentStore may read it"
                )));
            }
        })
    }
}

impl fmt::Display for Node<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.kind {
            Kind::Constant(_) => f.write_str("constant"),
            Kind::Plain(_) | Kind::Bitmap(_) | Kind::Strings(_) => f.write_str("plain"),
            Kind::Packed(packed) => f.write_str(packed.name()),
            Kind::Patched(patched) => write!(f, "patch({})", patched.base),
            Kind::Delta(delta) => write!(f, "delta({})", delta.differences),
            Kind::Ramps(ramps) => write!(f, "ramp({})", ramps.steps),
            Kind::Runs(runs) => write!(f, "rle({})", runs.values),
            Kind::Dict(dict) => write!(f, "dict({}, {})", dict.values, dict.codes),
            Kind::SharedDict(dict) => write!(f, "dict(shared, {})", dict.codes),
            Kind::Alp(alp) => write!(f, "alp({})", alp.integers),
            Kind::Pco(_) => f.write_str("pco"),
            Kind::Fsst(fsst) => f.write_str(fsst.name()),
            Kind::Compressed(compressed) => f.write_str(compressed.name()),
            Kind::Nullable(parts) => write!(f, "nullable({})", parts[1]),
            Kind::Sparse(sparse) => write!(f, "sparse({})", sparse.values),
            Kind::Alphabet(_) => f.write_str("alphabet"),
            Kind::Wkb(wkb) => write!(f, "wkb({})", wkb.first_axis()),
            Kind::Parts(parts) => {
                let parts: Vec<_> = parts.iter().map(Node::to_string).collect();
                write!(f, "parts({})", parts.join(", "))
            }
            Kind::Custom(name, _) => f.write_str(name),
        }
    }
}

/// Names a chunk's codecs, outermost first: for instance `alp(for(bitpack))`.
///
/// # Errors
///
/// [`CodecError::Damaged`] if the bytes are not a whole chunk, and [`CodecError::Unknown`] for a
/// codec id that this version lacks.
pub fn describe(chunk: &[u8]) -> Result<String> {
    Ok(Node::parse_chunk(chunk)?.to_string())
}
