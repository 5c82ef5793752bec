//! The settings that go with a job.
//!
//! Ballista sends every option of a session, and an application's own may hold credentials. So a
//! job is submitted with only DataFusion's, Ballista's and RodentStore's.

use std::any::Any;
use std::sync::Arc;

use ballista_core::config::BALLISTA_CLIENT_PULL;
use ballista_core::extension::SessionConfigExt;
use datafusion::common::{Result, internal_err};
use datafusion::config::{ConfigEntry, ConfigExtension, ExtensionOptions, Extensions};
use datafusion::execution::TaskContext;

pub fn to_send(context: &TaskContext) -> Arc<TaskContext> {
    let mut config = context.session_config().clone();
    let ballista = config.ballista_config();
    let all = std::mem::replace(&mut config.options_mut().extensions, Extensions::new());
    let ours = all.iter().filter(|(prefix, _)| *prefix == Switches::PREFIX);
    let switches = ours.flat_map(|(_, options)| options.entries());
    let config = config
        .with_option_extension(ballista)
        .with_option_extension(Switches(switches.collect()))
        // The adaptive planner never finishes an outer join of which one side is empty.
        .with_ballista_adaptive_query_planner(false)
        // Only a client that polls learns its job's id in time to cancel it.
        .set_bool(BALLISTA_CLIENT_PULL, true);
    Arc::new(TaskContext::default().with_session_config(config))
}

/// The `rodent.*` options as they were when the job was submitted.
#[derive(Clone, Debug)]
struct Switches(Vec<ConfigEntry>);

impl ConfigExtension for Switches {
    const PREFIX: &'static str = "rodent";
}

impl ExtensionOptions for Switches {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(self.clone())
    }

    fn set(&mut self, key: &str, _: &str) -> Result<()> {
        internal_err!("`{key}` cannot be set once a job is submitted")
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        self.0.clone()
    }
}
