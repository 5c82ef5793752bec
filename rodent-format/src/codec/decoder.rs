//! Decodes the selected rows of a column's chunks.

use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, new_null_array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::DataType;
use bytes::Bytes;

use super::bits::{Bits, Selection};
use super::error::{Result, damaged};
use super::gather::gather;
use super::keyed::Keyed;
use super::node::{Kind, Node};
use super::physical::{self, Physical};
use super::predicate::Test;
use super::registry::Registry;
use super::shared::Shared;
use super::strings::column as strings;
use super::words::{self, runs::Runs};
use super::{filter, nested, simd, sparse};

/// Decodes the chunks of one column of one file, from any number of threads.
pub struct Decoder {
    pub(super) data_type: DataType,
    pub(super) shared: Shared,
    registry: Registry,
}

impl Decoder {
    /// Makes a decoder from what [`Encoder::shared`](super::Encoder::shared) returned.
    ///
    /// # Errors
    ///
    /// `Damaged` or `Unknown` if `shared` cannot be read, and `Unsupported` or `Limit` for a type
    /// that no encoder takes.
    pub fn new(data_type: &DataType, shared: Bytes, registry: &Registry) -> Result<Self> {
        physical::check(data_type)?;
        let mut decoder = Self {
            data_type: data_type.clone(),
            shared: Shared::Nothing,
            registry: registry.clone(),
        };
        decoder.shared = Shared::read(&shared, data_type, |node, shared_type| {
            decoder.array(node, shared_type, None)
        })?;
        Ok(decoder)
    }

    /// Decodes the rows whose bit is set in `selection`, or all. The array keeps no hold on `chunk`.
    ///
    /// # Errors
    ///
    /// `Damaged` if the bytes are not a chunk of `rows` rows of this type, `Unknown` if they need
    /// a codec that this reader lacks, and `Unsupported` if `selection` has another length.
    pub fn decode(
        &self,
        chunk: &Bytes,
        rows: usize,
        selection: Option<&BooleanBuffer>,
    ) -> Result<ArrayRef> {
        let selection = Selection::from_mask(selection, rows)?;
        self.array(&parse(chunk, rows)?, &self.data_type, selection.as_ref())
    }

    /// As [`decode`](Self::decode), but as a `Dictionary(UInt32, _)` array, if the chunk is of
    /// strings, binary values or numbers that are stored as a dictionary, runs or a constant.
    ///
    /// Null rows have null keys. The values may repeat, and some may be unused. Chunks that use only
    /// the column's shared dictionary all get the same `Arc` of values.
    ///
    /// # Errors
    ///
    /// As [`decode`](Self::decode).
    pub fn decode_keyed(
        &self,
        chunk: &Bytes,
        rows: usize,
        selection: Option<&BooleanBuffer>,
    ) -> Result<Option<ArrayRef>> {
        if let Physical::Boolean | Physical::Nested = Physical::of(&self.data_type) {
            return Ok(None);
        }
        let selection = Selection::from_mask(selection, rows)?;
        let keyed = Keyed::of(self, &parse(chunk, rows)?, selection.as_ref())?;
        keyed.map(Keyed::into_array).transpose()
    }

    /// Answers a test on the encoded values: a bit for each row, set where the row is not null and
    /// passes. Bits outside `within` mean nothing. `None` means that decoding is as fast.
    ///
    /// # Errors
    ///
    /// As [`decode`](Self::decode).
    pub fn test(
        &self,
        chunk: &Bytes,
        rows: usize,
        test: &Test,
        within: Option<&BooleanBuffer>,
    ) -> Result<Option<BooleanBuffer>> {
        if !test.applies_to(&self.data_type) {
            return Ok(None);
        }
        let within = Selection::from_mask(within, rows)?;
        let within = within.as_ref().map(|within| &within.bits);
        Ok(filter::test(self, &parse(chunk, rows)?, test, within)?.map(Bits::into_buffer))
    }

    /// The bytes of memory that this decoder holds.
    pub fn memory_size(&self) -> usize {
        size_of::<Self>() + self.shared.memory_size()
    }

    pub(super) fn array(
        &self,
        node: &Node,
        data_type: &DataType,
        selection: Option<&Selection>,
    ) -> Result<ArrayRef> {
        match &node.kind {
            Kind::Compressed(compressed) => {
                compressed.open(node.rows, |inner| self.array(inner, data_type, selection))
            }
            Kind::Custom(name, bytes) => {
                let array = self.registry.decode(name, bytes, data_type, node.rows)?;
                match selection {
                    Some(selection) => gather(&array, selection.indices(), None),
                    None => Ok(array),
                }
            }
            _ if node.is_all_null() && sparse::takes(data_type) => {
                let count = Selection::count_of(selection, node.rows);
                Ok(new_null_array(data_type, count))
            }
            Kind::Sparse(sparse) if sparse::takes(data_type) => {
                let (valid, stored) = sparse.select(selection)?;
                let values = self.array(&sparse.values, data_type, stored.as_ref())?;
                sparse::spread(&values, valid)
            }
            Kind::Nullable(parts) => {
                let nulls = NullBuffer::new(words::decode_bits(&parts[0])?.select(selection));
                let nulls = Some(nulls).filter(|nulls| nulls.null_count() > 0);
                self.values(&parts[1], data_type, selection, nulls)
            }
            _ => self.values(node, data_type, selection, None),
        }
    }

    /// Decodes values, and gives them `nulls`, which has a bit for each selected row.
    fn values(
        &self,
        node: &Node,
        data_type: &DataType,
        selection: Option<&Selection>,
        nulls: Option<NullBuffer>,
    ) -> Result<ArrayRef> {
        match (&node.kind, Physical::of(data_type)) {
            (_, Physical::Boolean) if node.is_words() => Ok(Arc::new(BooleanArray::new(
                words::decode_bits(node)?.select(selection),
                nulls,
            ))),
            (kind, Physical::Number(number))
                if node.is_words() || matches!(kind, Kind::Parts(_)) =>
            {
                words::column::decode(node, data_type, number, selection, nulls)
            }
            (Kind::Strings(plain), Physical::Bytes) => {
                strings::build(data_type, plain.decode(selection)?, nulls)
            }
            (Kind::Fsst(fsst), Physical::Bytes) => strings::build(
                data_type,
                fsst.decode(self.shared.symbols(), selection)?,
                nulls,
            ),
            (Kind::Alphabet(alphabet), Physical::Bytes) => {
                strings::build(data_type, alphabet.decode(selection)?, nulls)
            }
            (Kind::Wkb(wkb), Physical::Bytes) => {
                strings::build(data_type, wkb.decode(selection)?, nulls)
            }
            (Kind::Compressed(compressed), Physical::Bytes) => compressed
                .open(node.rows, |inner| {
                    self.values(inner, data_type, selection, nulls)
                }),
            (Kind::Parts(parts), Physical::Nested) => {
                nested::decode::decode(self, parts, node.rows, data_type, selection, nulls)
            }
            (Kind::Runs(runs), _) => self.runs(runs, data_type, selection, nulls),
            (Kind::Dict(dict), _) => {
                // With few rows wanted, most of the dictionary is not.
                if let Some(selection) =
                    selection.filter(|selection| selection.count < dict.values.rows / 4)
                {
                    let codes = words::decode(&dict.codes, Some(selection))?;
                    return self.pick(&dict.values, data_type, codes, nulls);
                }
                expand(
                    &self.array(&dict.values, data_type, None)?,
                    &dict.codes,
                    selection,
                    nulls,
                )
            }
            (Kind::SharedDict(dict), _) => {
                let (shared, _) = self.shared.dictionary(data_type)?;
                if dict.values.rows == 0 {
                    return expand(shared, &dict.codes, selection, nulls);
                }
                let extras = self.array(&dict.values, data_type, None)?;
                expand(
                    &super::gather::concat(shared, &extras)?,
                    &dict.codes,
                    selection,
                    nulls,
                )
            }
            _ => Err(node.unexpected_codec(data_type)),
        }
    }

    fn runs(
        &self,
        runs: &Runs,
        data_type: &DataType,
        selection: Option<&Selection>,
        nulls: Option<NullBuffer>,
    ) -> Result<ArrayRef> {
        let numbers: Vec<_> = (0..runs.values.rows as i32).collect();
        let indices = simd::repeat(&numbers, &runs.ends(selection)?);
        match selection {
            Some(_) => self.pick(&runs.values, data_type, indices, nulls),
            None => gather(&self.array(&runs.values, data_type, None)?, indices, nulls),
        }
    }

    /// The node's values at `indices`, decoding no others.
    fn pick(
        &self,
        node: &Node,
        data_type: &DataType,
        indices: Vec<i32>,
        nulls: Option<NullBuffer>,
    ) -> Result<ArrayRef> {
        let (used, indices) = super::gather::narrow(indices, node.rows)?;
        gather(&self.array(node, data_type, used.as_ref())?, indices, nulls)
    }
}

impl fmt::Debug for Decoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decoder")
            .field("data_type", &self.data_type)
            .finish_non_exhaustive()
    }
}

fn parse(chunk: &[u8], rows: usize) -> Result<Node<'_>> {
    let node = Node::parse_chunk(chunk)?;
    if node.rows != rows {
        return Err(damaged(format!("it has {} rows, not {rows}", node.rows)));
    }
    Ok(node)
}

/// The dictionary's value for each selected code.
fn expand(
    values: &dyn Array,
    codes: &Node,
    selection: Option<&Selection>,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    match values.data_type() {
        DataType::Utf8View if values.null_count() == 0 => {
            strings::expand_views(values.as_string_view(), codes, selection, nulls)
        }
        DataType::BinaryView if values.null_count() == 0 => {
            strings::expand_views(values.as_binary_view(), codes, selection, nulls)
        }
        // Setting up the faster copy takes a pass over the dictionary.
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Binary | DataType::LargeBinary
            if values.null_count() == 0
                && Selection::count_of(selection, codes.rows) > 2 * values.len() =>
        {
            strings::expand_bytes(values, codes, selection, nulls)
        }
        _ => gather(values, words::decode(codes, selection)?, nulls),
    }
}
