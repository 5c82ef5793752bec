//! Measuring a profile, with a few reads of the table's largest file.

use std::hint::black_box;
use std::ops::Range;
use std::time::Instant;

use datafusion::common::{Result, plan_err};
use rand::{Rng, SeedableRng};
use rodent_format::segment::SegmentFile;
use rodent_format::storage::{Medium, Merging, Reads};

use crate::error::Lift;
use crate::planner::Profile;
use crate::table::RodentTable;

const REPEATS: usize = 5;
/// The small requests that are made at once, and the size of the large one.
const SMALL_REQUESTS: u64 = 16;
const LARGE_BYTES: u64 = 2 << 20;
/// A file smaller than this says nothing of bandwidth.
const LEAST_BYTES: u64 = 64 << 10;
/// What [`time_computing`] gives on the machine that the model's constants were fitted on.
const REFERENCE_MS: f64 = 0.21;

impl RodentTable {
    /// Times the table's store and this machine, and [sets](Self::set_profile) the profile found. It
    /// makes about a hundred requests for 10 MiB, and writes nothing.
    ///
    /// # Errors
    /// If the table has no rows, or the store fails.
    pub async fn calibrate(&self) -> Result<Profile> {
        let (snapshot, files) = (self.snapshot().await?, self.store().files());
        let Some(segment) = snapshot.segments().max_by_key(|segment| segment.bytes()) else {
            return plan_err!(
                "cannot calibrate on {}: it has no file to read; load some rows first",
                self.location()
            );
        };
        let file = files.open(segment, &Reads::default()).await.lift()?;
        let (large, step) = (
            segment.bytes().min(LARGE_BYTES),
            segment.bytes() / SMALL_REQUESTS,
        );
        let small: Vec<_> = (0..SMALL_REQUESTS)
            .map(|at| at * step..at * step + 1)
            .collect();
        let one = time_reading(&file, &small[..1]).await?;
        let many = time_reading(&file, &small).await?;
        let long = time_reading(&file, std::slice::from_ref(&(0..large))).await?;

        let medium = files.storage().medium();
        // A local read has a fixed cost too, for opening the file, but that is microseconds.
        let overlaps = medium == Medium::Remote || (one > 0.5 && many < 4.0 * one);
        let request_ms = if overlaps {
            one
        } else {
            (many - one).max(0.0) / (SMALL_REQUESTS - 1) as f64
        };
        let bytes_per_ms = match large < LEAST_BYTES {
            true => Profile::of(medium).bytes_per_second() / 1e3,
            // Whatever arrives is at least checksummed.
            false => {
                large as f64
                    / ((long - one).max(0.0)
                        + large as f64 * 1e3 / Profile::MEMORY.bytes_per_second())
            }
        };
        let profile = Profile::measured(
            request_ms,
            bytes_per_ms,
            overlaps,
            time_computing() / REFERENCE_MS,
        );
        self.set_profile(profile);
        Ok(profile)
    }
}

/// The median milliseconds that it takes to read `ranges`.
async fn time_reading(file: &SegmentFile, ranges: &[Range<u64>]) -> Result<f64> {
    let mut times = [0.0; REPEATS];
    for time in &mut times {
        let start = Instant::now();
        file.read(ranges, Merging::new(0, 0), &Reads::default())
            .await
            .lift()?;
        *time = start.elapsed().as_secs_f64() * 1e3;
    }
    times.sort_by(f64::total_cmp);
    Ok(times[REPEATS / 2])
}

/// The least milliseconds that it takes to sort a fixed list.
fn time_computing() -> f64 {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    let mut time = |_| {
        let mut numbers: Vec<u64> = (0..1 << 14).map(|_| random.random()).collect();
        let start = Instant::now();
        black_box(&mut numbers).sort_unstable();
        start.elapsed().as_secs_f64() * 1e3
    };
    (0..REPEATS).map(&mut time).fold(f64::INFINITY, f64::min)
}
