//! Turning a store's errors into ours, which must not mislead: only a file that the store says is
//! absent is "missing", and only a request that it certainly did not carry out is a refusal.

use std::io;

use object_store::Error as StoreError;

use super::Storage;
use crate::error::Refusal;
use crate::{Error, ErrorKind};

/// What was being done when the store failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Read,
    Write,
    List,
    Delete,
}

/// The answer to a failed request.
pub(super) struct Answer {
    /// Its HTTP status, if the server answered at all.
    pub status: Option<u16>,
    /// Whether the store's client had sent the request before.
    retried: bool,
}

impl Answer {
    /// `object_store` has variants for a few statuses, and uses them only for some requests. The
    /// rest is in private error types, so it is taken from their messages. Tests against a server
    /// fail if those wordings change.
    pub fn of(error: &StoreError) -> Self {
        let causes = std::iter::successors(Some(error as &dyn std::error::Error), |e| e.source());
        let messages: Vec<_> = causes.map(ToString::to_string).collect();
        let after = |prefix| messages.iter().rev().find_map(|m| m.strip_prefix(prefix));
        let status = match error {
            StoreError::Unauthenticated { .. } => Some(401),
            StoreError::PermissionDenied { .. } => Some(403),
            StoreError::NotFound { .. } => Some(404),
            StoreError::NotImplemented { .. } | StoreError::NotSupported { .. } => Some(501),
            _ => after("Server returned non-2xx status code: ")
                .and_then(|rest| rest.get(..3)?.parse().ok()),
        };
        let retried = messages.iter().any(|m| m.contains(" retries, max_retries"));
        Self { status, retried }
    }

    fn refusal(&self) -> Option<Refusal> {
        match self.status? {
            // The client retries this, but no attempt can have worked.
            501 => Some(Refusal::Certain),
            // A timeout, a concurrent write and throttling all pass.
            408 | 409 | 429 => None,
            400..=499 if self.retried => Some(Refusal::AfterRetries),
            400..=499 => Some(Refusal::Certain),
            _ => None,
        }
    }
}

impl Storage {
    /// The error for a request that the store failed.
    pub(super) fn store_error(&self, action: Action, file: &str, error: StoreError) -> Error {
        if action == Action::Read && matches!(error, StoreError::NotFound { .. }) {
            return self.missing(file);
        }
        let answer = Answer::of(&error);
        let (kind, advice) = match (answer.status, &error) {
            (Some(401 | 403), _) => (
                ErrorKind::Storage,
                "access was denied; check the credentials and their permissions: ",
            ),
            (Some(429 | 503), _) => (
                ErrorKind::Storage,
                "the store is busy or unavailable; try again later: ",
            ),
            (Some(501), _) => (
                ErrorKind::Unsupported,
                "the store does not support the request: ",
            ),
            (_, StoreError::InvalidPath { .. }) if action == Action::List => (
                ErrorKind::Storage,
                "an object there has a name that cannot be listed; rename or delete it: ",
            ),
            _ => (ErrorKind::Storage, ""),
        };
        let message = format!("{}: {advice}{error}", self.cannot(action, file));
        Error::new(kind, message).with_refusal(answer.refusal())
    }

    /// The error for a call that the local file system failed.
    pub(super) fn disk_error(&self, action: Action, file: &str, error: io::Error) -> Error {
        match (action, error.kind()) {
            (Action::Read, io::ErrorKind::NotFound) => self.missing(file),
            (Action::Read, io::ErrorKind::UnexpectedEof) => self.truncated(file),
            _ => Error::new(
                ErrorKind::Storage,
                format!("{}: {error}", self.cannot(action, file)),
            ),
        }
    }

    fn cannot(&self, action: Action, file: &str) -> String {
        let verb = match action {
            Action::Read => "read",
            Action::Write => "write",
            Action::List => "list",
            Action::Delete => "delete from",
        };
        format!("cannot {verb} {}", self.describe(file))
    }

    pub(super) fn no_conditional_put(&self) -> Error {
        let message = format!(
            "cannot write to {}: the store has no conditional put (If-None-Match), without which \
             two writers could overwrite each other's commits",
            self.url
        );
        Error::new(ErrorKind::Unsupported, message).with_refusal(Some(Refusal::Certain))
    }

    fn missing(&self, file: &str) -> Error {
        self.shared
            .missing_files
            .fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        let cause = "it was deleted, or vacuum removed the version being read";
        Error::new(
            ErrorKind::NotFound,
            format!("{} is missing: {cause}", self.describe(file)),
        )
    }

    pub(super) fn truncated(&self, file: &str) -> Error {
        self.error_in(file, Error::damaged("it is truncated"))
    }

    /// Names `file` in an error that came from checking or parsing its bytes. If they are damaged,
    /// the cache forgets the file, so that the next read asks the store again.
    pub(crate) fn error_in(&self, file: &str, error: Error) -> Error {
        let error = error.in_file(self.describe(file));
        if let (ErrorKind::Damaged, Some(cache)) = (error.kind(), self.cache()) {
            cache.forget(self.cache_id(file));
        }
        error
    }
}
