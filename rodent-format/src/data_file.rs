//! The names of the files in a table's `data` folder: `data/<stamp>-<random>.<extension>`.
//!
//! The *stamp* is the time at which the file's write began, in microseconds since 1970. A name is
//! never used twice, and the file under it never changes.

/// The name of a new file.
pub(crate) fn name(stamp: u64, random: u64, extension: &str) -> String {
    format!("data/{stamp:016x}-{random:016x}.{extension}")
}

/// The stamp in a file's name, or `None` if it is not the name of a data file.
pub(crate) fn stamp_of(file: &str) -> Option<u64> {
    let (stem, extension) = file.strip_prefix("data/")?.split_once('.')?;
    stamp_in(stem).filter(|_| matches!(extension, "segment" | "deletes" | "list"))
}

/// The stamp in `<stamp>-<random>`.
pub(crate) fn stamp_in(stem: &str) -> Option<u64> {
    let (stamp, random) = stem.split_once('-')?;
    let hex = |digits: &str| {
        u64::from_str_radix(digits, 16)
            .ok()
            .filter(|_| digits.len() == 16)
    };
    hex(random).and(hex(stamp))
}
