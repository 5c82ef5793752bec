//! How far a load has come.

use std::io::{self, Read};
use std::sync::{Arc, Mutex};

/// The steps of a load, in order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Finding the files, and copying those that are remote or can be read only once.
    #[default]
    Fetching,
    /// The first pass, which learns each file's columns.
    CheckingTypes,
    /// The second pass, which turns the files into rows.
    Reading,
    /// Arranging the last rows in the layout, and committing.
    Writing,
}

/// What [`Loader::on_progress`](crate::Loader::on_progress) is told.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    stage: Stage,
    done: u64,
    total: Option<u64>,
}

impl Progress {
    /// The step in hand.
    pub fn stage(&self) -> Stage {
        self.stage
    }

    /// The bytes of input that this step has read, and the bytes that it will have read at its end.
    /// `None` for a step whose length is unknown.
    pub fn bytes(&self) -> Option<(u64, u64)> {
        self.total.map(|total| (self.done.min(total), total))
    }
}

type Callback = Box<dyn Fn(Progress) + Send>;

/// Adds up the progress of all readers and passes it to the callback. The default has no callback.
#[derive(Clone, Default)]
pub struct Meter(Option<Arc<Mutex<(Progress, Callback)>>>);

impl Meter {
    pub fn new(callback: impl Fn(Progress) + Send + 'static) -> Self {
        let state = (Progress::default(), Box::new(callback) as Callback);
        Self(Some(Arc::new(Mutex::new(state))))
    }

    pub fn start(&self, stage: Stage, total: Option<u64>) {
        let done = 0;
        self.update(|progress| *progress = Progress { stage, done, total });
    }

    pub fn advance(&self, bytes: u64) {
        self.update(|progress| progress.done += bytes);
    }

    fn update(&self, change: impl FnOnce(&mut Progress)) {
        if let Some(Ok(mut state)) = self.0.as_ref().map(|state| state.lock()) {
            change(&mut state.0);
            state.1(state.0);
        }
    }

    /// `source`, with each read counted as progress.
    pub fn counting<R>(&self, source: R) -> Counted<R> {
        Counted(source, self.clone())
    }
}

pub struct Counted<R>(R, Meter);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (self.0.read(buffer)).inspect(|count| self.1.advance(*count as u64))
    }
}

impl<R: io::Seek> io::Seek for Counted<R> {
    fn seek(&mut self, position: io::SeekFrom) -> io::Result<u64> {
        self.0.seek(position)
    }
}
