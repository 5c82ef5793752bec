//! Reading a segment: its footer, its directories on demand, and its chunks.

use std::ops::Range;

use arrow::array::ArrayRef;
use arrow::buffer::BooleanBuffer;
use bytes::Bytes;
use prost::Message;

use super::entry::Segment;
use super::footer::{self, Footer, MAGIC, TRAILER_BYTES};
use super::pages::PagedChunk;
use super::{Column, Directory, MirrorKind, Run};
use crate::codec::{self, Registry, Test, rows};
use crate::envelope::{self, check_features, needs_upgrade, strip_checksum};
use crate::error::ensure;
use crate::schema::TypesCache;
use crate::storage::{Medium, Merging, Reads, Storage};
use crate::{Error, Result};

/// On a remote store, directories up to this size are read with the footer, to save a round trip.
const PREFETCH_DIRECTORY_BYTES: u64 = 1 << 20;

/// One copy of a segment's rows.
#[derive(Debug)]
pub struct Mirror {
    kind: MirrorKind,
    text: String,
    runs: Vec<Run>,
}

impl Mirror {
    /// Why it is stored.
    pub fn kind(&self) -> MirrorKind {
        self.kind
    }

    /// The layout that it was rendered from, as users wrote it.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Its runs, partition by partition.
    pub fn runs(&self) -> &[Run] {
        &self.runs
    }

    /// The runs of each partition.
    pub fn partitions(&self) -> impl Iterator<Item = &[Run]> {
        self.runs.chunk_by(|a, b| a.partition() == b.partition())
    }
}

/// An open segment.
#[derive(Debug)]
pub struct SegmentFile {
    pub(super) storage: Storage,
    pub(super) name: String,
    codecs: Registry,
    directories: Range<u64>,
    /// The bytes of all directories, if they were read with the footer.
    prefetched_directories: Option<Bytes>,
    mirrors: Vec<Mirror>,
}

impl SegmentFile {
    pub(crate) async fn open(
        storage: &Storage,
        codecs: &Registry,
        types: &TypesCache,
        segment: &Segment,
        reads: &Reads,
    ) -> Result<Self> {
        let directories = segment.directories();
        let prefetch = storage.medium() == Medium::Remote
            && directories.end - directories.start <= PREFETCH_DIRECTORY_BYTES;
        let start = if prefetch {
            directories.start
        } else {
            directories.end
        };
        let mut file = Self {
            storage: storage.clone(),
            name: segment.file().to_owned(),
            codecs: codecs.clone(),
            directories,
            prefetched_directories: None,
            mirrors: Vec::new(),
        };
        let tail = start..segment.bytes();
        let mut tail = file
            .read(&[tail], Merging::new(0, 0), reads)
            .await?
            .remove(0);
        file.prefetched_directories =
            prefetch.then(|| tail.split_to((file.directories.end - start) as usize));
        file.mirrors =
            file.name_file_in_error(file.parse_footer(tail, segment.stored_rows(), types))?;
        Ok(file)
    }

    fn parse_footer(&self, tail: Bytes, rows: u32, types: &TypesCache) -> Result<Vec<Mirror>> {
        let length = tail.len().saturating_sub(TRAILER_BYTES);
        ensure(
            tail[length..] == [(length as u32).to_le_bytes(), MAGIC].concat(),
            "its trailer is wrong",
        )?;
        let footer = Footer::decode(envelope::open(MAGIC, tail.slice(..length))?)?;
        check_features(&footer.features)?;
        ensure(footer.file == self.name, "it holds another segment")?;
        ensure(!footer.mirrors.is_empty(), "it has no mirror")?;
        let types = types.decode(footer.schema)?;

        let parse = |(number, mirror): (usize, footer::Mirror)| {
            let kind = MirrorKind::try_from(mirror.kind);
            let kind = kind.map_err(|_| needs_upgrade(&format!("mirror kind {}", mirror.kind)))?;
            let (mut runs, mut rows_so_far) = (Vec::<Run>::new(), 0u32);
            for run in mirror.runs {
                // A partition's runs hold the same rows, so only its first run counts them. In the
                // first mirror that run also numbers them.
                let sibling = runs
                    .last()
                    .filter(|last| last.partition() == run.partition as usize);
                let first_row = (number == 0 && sibling.is_none()).then_some(rows_so_far);
                let run = Run::parse(run, &types, first_row, &self.directories)?;
                match sibling {
                    Some(sibling) => ensure(sibling.rows() == run.rows(), "runs differ in length")?,
                    None => rows_so_far += run.rows(),
                }
                ensure(
                    rows_so_far <= rows,
                    "it has more rows than its manifest says",
                )?;
                runs.push(run);
            }
            ensure(
                rows_so_far == rows,
                "it has fewer rows than its manifest says",
            )?;
            Ok(Mirror {
                kind,
                text: mirror.text,
                runs,
            })
        };
        footer.mirrors.into_iter().enumerate().map(parse).collect()
    }

    /// Its mirrors. The first holds every column.
    pub fn mirrors(&self) -> &[Mirror] {
        &self.mirrors
    }

    /// Loads the directories of these columns of this file, in one round of requests at most.
    ///
    /// # Errors
    /// If one cannot be read or is damaged.
    pub async fn load(&self, mut wanted: Vec<(&Run, &Column)>, reads: &Reads) -> Result<()> {
        wanted.retain(|(_, column)| column.directory.get().is_none());
        let ranges: Vec<_> = wanted
            .iter()
            .map(|(_, column)| column.directory_range.clone())
            .collect();
        let within = |offset: u64| (offset - self.directories.start) as usize;
        let fetched = match &self.prefetched_directories {
            Some(all) => ranges
                .iter()
                .map(|range| all.slice(within(range.start)..within(range.end)))
                .collect(),
            None => {
                self.read(&ranges, Merging::for_metadata(self.storage.medium()), reads)
                    .await?
            }
        };
        for ((run, column), bytes) in wanted.into_iter().zip(fetched) {
            let parsed = Directory::parse(
                bytes,
                column,
                run.chunk_rows(),
                self.directories.start,
                &self.codecs,
            );
            // A concurrent reader may have loaded it first.
            let _ = column
                .directory
                .set(self.name_file_in_error(parsed)?.into());
        }
        Ok(())
    }

    /// Loads every directory.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub async fn load_all(&self, reads: &Reads) -> Result<()> {
        let runs = self.mirrors.iter().flat_map(Mirror::runs);
        let wanted = runs
            .flat_map(|run| run.columns().iter().map(move |column| (run, column)))
            .collect();
        self.load(wanted, reads).await
    }

    /// Reads byte ranges, unchecked.
    ///
    /// # Errors
    /// If the store fails, or the file is missing or truncated.
    pub async fn read(
        &self,
        ranges: &[Range<u64>],
        merging: Merging,
        reads: &Reads,
    ) -> Result<Vec<Bytes>> {
        self.storage.read(&self.name, ranges, merging, reads).await
    }

    /// Checks the bytes read for a chunk and returns them in the form that the methods below take.
    ///
    /// # Errors
    /// If the checksum does not match.
    pub fn check(&self, column: &Column, bytes: Bytes) -> Result<Bytes> {
        // A row-major chunk has a checksum in each block, which decoding checks.
        if column.is_row_major() {
            return Ok(bytes);
        }
        self.name_file_in_error(match self.paged(column, &bytes)? {
            Some(paged) => paged.check().map(|()| bytes.clone()),
            None => strip_checksum(bytes),
        })
    }

    /// The pages in a whole chunk's bytes, if it has any.
    fn paged<'a>(&self, column: &Column, bytes: &'a Bytes) -> Result<Option<PagedChunk<'a>>> {
        match column
            .directory
            .get()
            .is_some_and(|directory| directory.has_pages())
        {
            true => self.name_file_in_error(PagedChunk::parse(bytes)),
            false => Ok(None),
        }
    }

    /// Checks one of a chunk's [pages](Directory::pages), as it was read, and decodes the selected
    /// ones of its `rows` rows.
    ///
    /// # Errors
    /// As [`decode`](Self::decode).
    pub fn decode_page(
        &self,
        column: &Column,
        rows: usize,
        bytes: &Bytes,
        selection: Option<&BooleanBuffer>,
    ) -> Result<ArrayRef> {
        let decode = |page| Ok(column.directory().decoder.decode(&page, rows, selection)?);
        self.name_file_in_error(strip_checksum(bytes.clone()).and_then(decode))
    }

    /// Decodes the selected rows of a chunk: of one column, or of several of a row-major group.
    ///
    /// # Errors
    /// If the bytes are damaged or need a codec that is not registered.
    pub fn decode(
        &self,
        run: &Run,
        columns: &[&Column],
        (chunk, bytes): (usize, &Bytes),
        selection: Option<&BooleanBuffer>,
    ) -> Result<Vec<ArrayRef>> {
        let (first, rows) = (columns[0], run.chunk_rows()[chunk] as usize);
        if let Some(paged) = self.paged(first, bytes)? {
            let decoded = paged.decode(&first.directory().decoder, rows, selection);
            return self.name_file_in_error(decoded.map(|array| vec![array]));
        }
        let decoded = if first.is_row_major() {
            let indices_in_group: Vec<_> =
                columns.iter().map(|column| column.index_in_group).collect();
            rows::decode(
                bytes,
                first.directory().shape(chunk),
                &first.group_types,
                rows,
                &indices_in_group,
                selection,
            )
        } else {
            first
                .directory()
                .decoder
                .decode(bytes, rows, selection)
                .map(|array| vec![array])
        };
        self.name_file_in_error(decoded.map_err(Error::from))
    }

    /// Decodes the selected rows of a chunk as a `Dictionary(UInt32, _)` array, without copying a
    /// value for each row. Gives `None` unless it holds strings, binary values or numbers as a
    /// dictionary, runs or a constant.
    ///
    /// Null rows have null keys. The values may repeat, and some may be unused. Chunks that use only
    /// their column's shared dictionary all get the same `Arc` of values.
    ///
    /// # Errors
    /// As [`decode`](Self::decode).
    pub fn decode_keyed(
        &self,
        run: &Run,
        column: &Column,
        (chunk, bytes): (usize, &Bytes),
        selection: Option<&BooleanBuffer>,
    ) -> Result<Option<ArrayRef>> {
        if column.is_row_major() || column.directory().pages(chunk).is_some() {
            return Ok(None);
        }
        let (decoder, rows) = (&column.directory().decoder, run.chunk_rows()[chunk]);
        let keyed = decoder.decode_keyed(bytes, rows as usize, selection);
        self.name_file_in_error(keyed.map_err(Error::from))
    }

    /// Which rows of a chunk pass `test`, if that can be told faster than by decoding it. Only
    /// the answers for the rows `within` count.
    ///
    /// # Errors
    /// As [`decode`](Self::decode).
    pub fn test(
        &self,
        column: &Column,
        (rows, bytes): (usize, &Bytes),
        test: &Test,
        within: Option<&BooleanBuffer>,
    ) -> Result<Option<BooleanBuffer>> {
        if column.is_row_major() {
            return Ok(None);
        }
        let decoder = &column.directory().decoder;
        self.name_file_in_error(match self.paged(column, bytes)? {
            Some(paged) => paged.test(decoder, rows, test, within),
            None => decoder.test(bytes, rows, test, within).map_err(Error::from),
        })
    }

    /// The cascade of codecs in a chunk, such as `alp(bitpack)`. For a paged chunk, that in its
    /// first page.
    ///
    /// # Errors
    /// As [`decode`](Self::decode).
    pub fn codec(&self, column: &Column, bytes: &Bytes) -> Result<String> {
        if column.is_row_major() {
            return Ok("rows".to_owned());
        }
        let first_page = self.paged(column, bytes)?.map(|paged| paged.first_page());
        let described = codec::describe(first_page.as_ref().unwrap_or(bytes));
        self.name_file_in_error(described.map_err(Error::from))
    }

    /// An error for bytes of this file that a caller found to make no sense.
    pub fn damaged(&self, cause: impl std::fmt::Display) -> Error {
        self.storage.error_in(&self.name, Error::damaged(cause))
    }

    /// Reports an error in parsing or decoding as damage to this file.
    pub(super) fn name_file_in_error<T>(&self, result: Result<T>) -> Result<T> {
        result.map_err(|error| self.storage.error_in(&self.name, error))
    }
}
