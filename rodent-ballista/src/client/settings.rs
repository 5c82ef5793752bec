//! The settings that go with a job.
//!
//! Ballista sends every option of a session, and an application's own may hold credentials. So a
//! job is submitted with only DataFusion's, Ballista's and RodentStore's.

use std::sync::Arc;

use ballista_core::config::BALLISTA_CLIENT_PULL;
use ballista_core::extension::SessionConfigExt;
use datafusion::config::Extensions;
use datafusion::execution::TaskContext;
use rodent_provider::distributed::copy_settings;

use crate::network::Connector;

/// The context in which to submit a job. The token is not an option, so it is not among those sent.
pub fn job_context(context: &TaskContext, connector: &Connector) -> Arc<TaskContext> {
    let mut config = context.session_config().clone();
    let ballista = config.ballista_config();
    config.options_mut().extensions = Extensions::new();
    copy_settings(context.session_config().options(), config.options_mut());
    let config = config
        .with_option_extension(ballista)
        // The adaptive planner never finishes an outer join of which one side is empty.
        .with_ballista_adaptive_query_planner(false)
        // Only a client that polls learns its job's id in time to cancel it.
        .set_bool(BALLISTA_CLIENT_PULL, true);
    Arc::new(TaskContext::default().with_session_config(connector.configure(config)))
}
