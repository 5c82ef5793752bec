//! What the table should hold at each version, and what each operation should have been told.
//!
//! It applies operations one after another, in the order in which the store took their manifests.
//! That is exact under snapshot isolation because only a merge ever adds an id a second time.

use std::collections::BTreeMap;
use std::fmt::Display;

use rodent_provider::ErrorKind;

/// Each id's value.
pub type Rows = BTreeMap<i64, i64>;

/// Identifies an operation.
pub type Ticket = usize;

#[derive(Clone, Debug)]
pub enum Effect {
    /// Rows stay as they are, however many commits it makes.
    None,
    Insert(Rows),
    Delete(Vec<i64>),
    /// Adds a number to these ids' values.
    Update(Vec<i64>, i64),
    /// Adds to each id's value, which is 0 if it is missing.
    Merge(Rows),
}

impl Effect {
    /// Returns how many rows it changed.
    fn apply(&self, rows: &mut Rows) -> u64 {
        let mut changed = 0;
        match self {
            Self::None => {}
            Self::Insert(added) | Self::Merge(added) => {
                for (&id, value) in added {
                    *rows.entry(id).or_default() += value;
                    changed += 1;
                }
            }
            Self::Delete(ids) => changed = ids.iter().filter_map(|id| rows.remove(id)).count(),
            Self::Update(ids, more) => {
                for (_, value) in rows.iter_mut().filter(|(id, _)| ids.contains(id)) {
                    *value += more;
                    changed += 1;
                }
            }
        }
        changed as u64
    }
}

#[derive(Debug)]
pub enum Outcome {
    /// With the number of rows changed.
    Acknowledged(u64),
    Failed(ErrorKind),
    /// Its process was killed, or it is still running.
    Unknown,
}

#[derive(Debug)]
struct Operation {
    name: &'static str,
    effect: Effect,
    /// The newest version when it began.
    began: u64,
    /// The rows that each of its commits changed.
    commits: Vec<u64>,
    outcome: Outcome,
}

#[derive(Default)]
pub struct Model {
    /// From version 1 on.
    versions: Vec<Rows>,
    operations: Vec<Operation>,
    last_hasty_vacuum: u64,
    was_altered: bool,
    violations: Vec<String>,
}

impl Model {
    pub fn version(&self) -> u64 {
        self.versions.len() as u64
    }

    pub fn rows(&self) -> Rows {
        self.versions.last().cloned().unwrap_or_default()
    }

    pub fn begin(&mut self, name: &'static str, effect: Effect) -> Ticket {
        self.operations.push(Operation {
            name,
            effect,
            began: self.version(),
            commits: Vec::new(),
            outcome: Outcome::Unknown,
        });
        self.operations.len() - 1
    }

    /// Whether a vacuum with a short retention has committed since an operation began.
    pub fn was_vacuumed_during(&self, ticket: Ticket) -> bool {
        self.last_hasty_vacuum > self.operations[ticket].began
    }

    pub fn note_alteration(&mut self) {
        self.was_altered = true;
    }

    /// Whether anyone has begun to change a column.
    pub fn was_altered(&self) -> bool {
        self.was_altered
    }

    /// Notes that the store took a manifest. If that is a commit, returns the operation's name.
    pub fn put(
        &mut self,
        ticket: Ticket,
        number: u64,
        is_maintenance: bool,
    ) -> Option<&'static str> {
        if number > self.version() + 1 {
            self.violate(format_args!("version {number} follows a gap"));
        }
        if number <= self.version() {
            return None;
        }
        // A writer's maintenance follows its own commit, and changes no row.
        if is_maintenance {
            self.versions.push(self.rows());
            return Some("maintenance");
        }
        let (mut rows, operation) = (self.rows(), &mut self.operations[ticket]);
        operation.commits.push(operation.effect.apply(&mut rows));
        self.versions.push(rows);
        if operation.name == "hasty vacuum" {
            self.last_hasty_vacuum = number;
        }
        operation.name.rsplit(' ').next()
    }

    pub fn end(&mut self, ticket: Ticket, outcome: Outcome) {
        let (mut rows, operation) = (self.rows(), &mut self.operations[ticket]);
        let idle = operation.commits.is_empty() && operation.effect.apply(&mut rows) > 0;
        operation.outcome = outcome;
        if idle && matches!(operation.outcome, Outcome::Acknowledged(_)) {
            let violation = format!("{ticket} was acknowledged, and never committed");
            self.violate(violation);
        }
    }

    /// Checks that `found` is exactly the rows of one of the versions from `first` to `last`.
    pub fn check_read(&mut self, mut found: Vec<(i64, i64)>, first: u64, last: u64) {
        found.sort_unstable();
        let candidates = &self.versions[first as usize - 1..last as usize];
        let is_found = |rows: &Rows| rows.clone().into_iter().eq(found.iter().copied());
        if !candidates.iter().any(is_found) {
            self.violate(format_args!(
                "no version from {first} to {last} is {found:?}"
            ));
        }
    }

    pub fn violate(&mut self, violation: impl Display) {
        self.violations.push(violation.to_string());
    }

    /// All that has gone wrong, once no request is in flight.
    pub fn violations(&self) -> Vec<String> {
        let misreported = |(ticket, operation): (Ticket, &Operation)| {
            let truthful = match (&operation.outcome, &operation.commits[..]) {
                _ if matches!(operation.effect, Effect::None) => true,
                (Outcome::Acknowledged(told), []) => *told == 0,
                (Outcome::Acknowledged(told), [changed]) => told == changed,
                (Outcome::Unknown | Outcome::Failed(ErrorKind::OutcomeUnknown), [_]) => true,
                (_, commits) => commits.is_empty(),
            };
            (!truthful).then(|| format!("{ticket} was misreported: {operation:?}"))
        };
        let misreported = self.operations.iter().enumerate().filter_map(misreported);
        self.violations.iter().cloned().chain(misreported).collect()
    }
}
