//! The files to load. Each can be read more than once, since types come from a first pass.

mod download;
mod find;
mod folders;
mod format;
mod remote;
mod selection;

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::PathBuf;

use tempfile::{NamedTempFile, TempPath};

pub use self::find::{find, is_url};
pub use self::folders::Partition;
use crate::error::{At, ErrorKind, Result};
use crate::pipeline::blocking;
use crate::progress::Meter;

pub struct Input {
    /// What messages call it.
    pub name: String,
    pub bytes: u64,
    /// The `key=value` folders on its path.
    pub partitions: Vec<Partition>,
    path: PathBuf,
    /// Removes the copy, if `path` is one.
    _copy: Option<TempPath>,
}

impl Input {
    pub fn local(path: PathBuf) -> Result<Self> {
        let name = crate::quote::printable(&path.to_string_lossy());
        let bytes = path.metadata().at(&name)?.len();
        Ok(Self {
            name,
            bytes,
            partitions: Vec::new(),
            path,
            _copy: None,
        })
    }

    /// Copies what can be read only once to a temporary file.
    pub async fn spool(name: &str, mut source: impl Read + Send + 'static) -> Result<Self> {
        let (mut file, path) = temporary_file()?;
        let bytes = blocking(move || Ok(io::copy(&mut source, &mut file)))
            .await?
            .at(name)?;
        Ok(Self::copied(name, path, bytes))
    }

    fn copied(name: &str, copy: TempPath, bytes: u64) -> Self {
        let path = copy.to_path_buf();
        Self {
            name: name.into(),
            bytes,
            partitions: Vec::new(),
            path,
            _copy: Some(copy),
        }
    }

    /// The bytes as they are stored.
    pub fn file(&self) -> Result<File> {
        File::open(&self.path).at(&self.name)
    }

    /// The contents, decompressed. `progress` counts stored bytes.
    pub fn open(&self, progress: &Meter) -> Result<Box<dyn Read + Send>> {
        let mut file = self.file()?;
        let compression = Compression::of(&mut file).at(&self.name)?;
        let stored = BufReader::with_capacity(64 << 10, progress.counting(file));
        Ok(match compression {
            None => Box::new(stored),
            Some(Compression::Gzip) => Box::new(flate2::bufread::MultiGzDecoder::new(stored)),
            Some(Compression::Zstd) => Box::new(zstd::Decoder::with_buffer(stored).at(&self.name)?),
            Some(Compression::Bzip2) => Box::new(bzip2::bufread::MultiBzDecoder::new(stored)),
            Some(Compression::Xz) => {
                Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(stored))
            }
        })
    }

    /// This input in a form that a reader can seek in.
    pub async fn uncompressed(self) -> Result<Self> {
        if Compression::of(&mut self.file()?).at(&self.name)?.is_none() {
            return Ok(self);
        }
        let copy = Self::spool(&self.name, self.open(&Meter::default())?).await?;
        Ok(Self {
            partitions: self.partitions,
            ..copy
        })
    }
}

fn temporary_file() -> Result<(File, TempPath)> {
    let file = NamedTempFile::with_prefix("rodent-load-");
    Ok(file
        .at("cannot make a temporary file (TMPDIR chooses where)")
        .map_err(|error| error.with_kind(ErrorKind::Storage))?
        .into_parts())
}

/// Up to `count` bytes from the start of `source`.
pub fn head(source: impl Read, count: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(count).read_to_end(&mut bytes)?;
    Ok(bytes)
}

enum Compression {
    Gzip,
    Zstd,
    Bzip2,
    Xz,
}

impl Compression {
    fn of(file: &mut File) -> io::Result<Option<Self>> {
        let magic = head(&mut *file, 6)?;
        file.rewind()?;
        Ok(match magic[..] {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => Some(Self::Bzip2),
            [0xfd, b'7', b'z', b'X', b'Z', 0] => Some(Self::Xz),
            _ => None,
        })
    }
}
