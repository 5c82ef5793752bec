//! Simulated time, and the store with its faults.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use futures::channel::oneshot;
use object_store::memory::InMemory;
use object_store::{Error, ObjectStore, Result};
use parking_lot::{Mutex, MutexGuard};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Report;
use super::model::{Model, Ticket};
use crate::safety::rig::{Call, Reply, timeout};

/// A broken promise of the store's, which no table could survive and the checks must notice.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Plant {
    /// A manifest overwrites the one that won the race.
    ConditionIgnored,
    /// A file is acknowledged and not stored.
    DataDropped,
    /// A listing lacks its newest manifest.
    StaleListing,
}

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    RequestLost,
    ReplyLost,
    /// It times out, and arrives after all.
    RequestLate,
    /// The client's own retry meets its first attempt.
    SentTwice,
}

pub struct World {
    pub store: Arc<dyn ObjectStore>,
    state: Mutex<State>,
    model: Mutex<Model>,
}

struct State {
    random: ChaCha8Rng,
    /// In microseconds.
    now: u64,
    /// By when they wake, and then by when they fell asleep.
    sleepers: BTreeMap<(u64, u64), oneshot::Sender<()>>,
    sleeps: u64,
    fault_rate: f64,
    plant: Option<Plant>,
    counts: BTreeMap<String, u64>,
    story: Vec<String>,
}

impl World {
    pub fn new(seed: u64) -> Self {
        let state = State {
            random: ChaCha8Rng::seed_from_u64(seed),
            now: 1 << 50,
            sleepers: BTreeMap::new(),
            sleeps: 0,
            fault_rate: 0.0,
            plant: None,
            counts: BTreeMap::new(),
            story: Vec::new(),
        };
        Self {
            store: Arc::new(InMemory::new()),
            state: Mutex::new(state),
            model: Mutex::default(),
        }
    }

    pub fn model(&self) -> MutexGuard<'_, Model> {
        self.model.lock()
    }

    pub fn now(&self) -> u64 {
        self.state.lock().now
    }

    pub fn below(&self, limit: u64) -> u64 {
        self.state.lock().random.random_range(0..limit)
    }

    pub fn pick<T: Copy>(&self, choices: &[T]) -> T {
        *choices.choose(&mut self.state.lock().random).unwrap()
    }

    pub fn begin_faults(&self, plant: Option<Plant>) {
        let rate = self.pick(&[0.0, 0.02, 0.1, 0.3]);
        let mut state = self.state.lock();
        (state.fault_rate, state.plant) = (rate, plant);
    }

    pub fn end_faults(&self) {
        let mut state = self.state.lock();
        (state.fault_rate, state.plant) = (0.0, None);
    }

    pub fn has_faults(&self) -> bool {
        self.state.lock().fault_rate > 0.0
    }

    pub fn count(&self, what: impl Display) {
        let mut state = self.state.lock();
        *state.counts.entry(what.to_string()).or_default() += 1;
    }

    pub fn tell(&self, what: impl Display) {
        let mut state = self.state.lock();
        let line = format!("{} {what}", state.now);
        state.story.push(line);
    }

    pub fn report(&self) -> Report {
        let state = self.state.lock();
        Report {
            violations: self.model().violations(),
            counts: state.counts.clone(),
            story: state.story.clone(),
        }
    }

    pub async fn sleep(&self, duration: Duration) {
        let (wake, woken) = oneshot::channel();
        {
            let mut state = self.state.lock();
            state.sleeps += 1;
            let turn = (state.now + duration.as_micros() as u64, state.sleeps);
            state.sleepers.insert(turn, wake);
        }
        woken.await.unwrap();
    }

    /// Wakes the next sleeper. The runtime calls this whenever nothing else can run.
    pub fn advance(&self) {
        let mut state = self.state.lock();
        while let Some(((time, _), wake)) = state.sleepers.pop_first() {
            state.now = time;
            if wake.send(()).is_ok() {
                // Nothing may be polling the sleeper just now, and the runtime must come back here.
                tokio::spawn(async {});
                break;
            }
        }
    }

    /// A message's way: mostly short, and now and then long enough for many commits.
    async fn travel(&self) {
        let most = if self.below(25) == 0 {
            1_500_000
        } else {
            10_000
        };
        self.sleep(Duration::from_micros(self.below(most))).await;
    }

    /// Carries a call, made for the operation `ticket`, to the store and its reply back.
    pub async fn carry(self: Arc<Self>, call: Call, ticket: Ticket) -> Result<Reply> {
        use Fault::*;
        self.count("store call");
        // Commits are where faults matter most.
        let rate = self.state.lock().fault_rate * if call.is_commit() { 2.0 } else { 0.5 };
        let strikes = self.state.lock().random.random_bool(rate);
        let fault = strikes.then(|| self.pick(&[RequestLost, ReplyLost, RequestLate, SentTwice]));

        // Once sent, it arrives even if its sender is killed.
        let world = Arc::clone(&self);
        let arrival = tokio::spawn(async move {
            if fault == Some(RequestLate) {
                let delay = Duration::from_micros(world.below(3_000_000));
                world.sleep(delay).await;
            }
            world.travel().await;
            match fault {
                Some(RequestLost) => return Err(timeout()),
                Some(SentTwice) => {
                    let _ = world.arrive(call.clone(), ticket).await;
                    world.travel().await;
                }
                _ => {}
            }
            world.arrive(call, ticket).await
        });
        if let Some(fault) = fault {
            self.count(match fault {
                RequestLost => "request lost",
                ReplyLost => "reply lost",
                RequestLate => "request late",
                SentTwice => "request sent twice",
            });
        }
        let reply = match fault {
            Some(RequestLate) => Err(timeout()),
            Some(ReplyLost) => arrival.await.unwrap().and(Err(timeout())),
            _ => arrival.await.unwrap(),
        };
        self.travel().await;
        reply
    }

    async fn arrive(&self, call: Call, ticket: Ticket) -> Result<Reply> {
        let (path, commit) = (
            call.path().to_owned(),
            call.version().filter(|_| call.is_put()),
        );
        let verb = match () {
            () if call.is_put() => "put",
            () if call.is_delete() => "delete",
            () if call.is_get() => "get",
            () => "list",
        };
        let is_maintenance = commit.is_some() && call.puts_text("maintain");
        let plant = self.state.lock().plant;
        let reply = match plant.filter(|_| self.below(3) == 0) {
            Some(Plant::ConditionIgnored) if call.is_commit() => call.unconditional().run().await,
            Some(Plant::DataDropped) if verb == "put" && path.contains("data") => Ok(Reply::Done),
            Some(Plant::StaleListing) => call.run().await.map(without_newest),
            _ => call.run().await,
        };
        self.tell(format_args!("  {ticket}: {verb} {path}: {}", reply.is_ok()));
        match (commit, &reply) {
            (Some(number), Ok(_)) => match self.model().put(ticket, number, is_maintenance) {
                Some(operation) => self.count(format_args!("commit by {operation}")),
                None => self.count("number reused after vacuum"),
            },
            (Some(_), Err(Error::AlreadyExists { .. })) => self.count("race lost"),
            _ => {}
        }
        reply
    }
}

fn without_newest(mut reply: Reply) -> Reply {
    if let Reply::Listed(files) = &mut reply {
        let manifests = files
            .iter()
            .filter(|file| file.location.extension() == Some("manifest"));
        let manifests = manifests.count();
        if manifests > 1 {
            files.remove(manifests - 1);
        }
    }
    reply
}
