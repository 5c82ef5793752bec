//! What an executor tells its scheduler: that it joins, is alive, has ended a task, or leaves.

use std::sync::Arc;
use std::time::Duration;

use ballista_core::serde::protobuf::executor_status::Status;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::serde::protobuf::{
    ExecutorStatus, ExecutorStoppedParams, HeartBeatParams, RegisterExecutorParams, TaskStatus,
    UpdateTaskStatusParams,
};
use ballista_executor::executor::Executor;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use tokio::time::sleep;
use tonic::transport::Channel;

use crate::limits;
use crate::network::{Address, ConnectError, Connector};

#[derive(Clone)]
pub struct Membership {
    scheduler: SchedulerGrpcClient<Channel>,
    executor: Arc<Executor>,
}

impl Membership {
    /// Waits until the scheduler is up. It fails at once if the two disagree about security.
    pub async fn connect(
        connector: &Connector,
        address: &Address,
        executor: &Arc<Executor>,
    ) -> Result<Self> {
        loop {
            let connecting = async {
                connector.check(address).await?;
                connector.scheduler(address).await
            };
            match connecting.await {
                Ok(scheduler) => {
                    let executor = Arc::clone(executor);
                    return Ok(Self {
                        scheduler,
                        executor,
                    });
                }
                Err(ConnectError::Refused(message)) => return exec_err!("{message}"),
                Err(ConnectError::Unreachable(message)) => log::warn!("{message}; trying again"),
            }
            sleep(limits::RETRY_PAUSE).await;
        }
    }

    /// Asks for tasks. The scheduler connects to the task port before it answers.
    pub async fn register(&self) -> Result<()> {
        let metadata = Some(self.executor.metadata.clone());
        let request = RegisterExecutorParams { metadata };
        match self.scheduler.clone().register_executor(request).await {
            Ok(_) => Ok(()),
            Err(status) => exec_err!("cannot join the scheduler: {}", status.message()),
        }
    }

    /// Sends heartbeats until the scheduler is lost, and returns that as an error.
    pub async fn send_heartbeats(&self) -> DataFusionError {
        let mut failures = 0;
        loop {
            match self.heartbeat(Status::Active(String::new())).await {
                Ok(()) => failures = 0,
                Err(status) => {
                    failures += 1;
                    let cause = status.message();
                    if failures == limits::FAILED_HEARTBEATS {
                        return exec_datafusion_err!("lost contact with the scheduler: {cause}");
                    }
                    log::warn!("a heartbeat failed: {cause}");
                }
            }
            sleep(Duration::from_secs(limits::HEARTBEAT_SECONDS)).await;
        }
    }

    async fn heartbeat(&self, status: Status) -> tonic::Result<()> {
        let status = Some(status);
        let request = HeartBeatParams {
            executor_id: self.executor.metadata.id.clone(),
            status: Some(ExecutorStatus { status }),
            // With this, a scheduler that has restarted can register the executor again.
            metadata: Some(self.executor.metadata.clone()),
            metrics: Vec::new(),
        };
        let mut scheduler = self.scheduler.clone();
        scheduler.heart_beat_from_executor(request).await.map(drop)
    }

    /// Reports how a task ended.
    pub async fn report(&self, status: TaskStatus) {
        let request = UpdateTaskStatusParams {
            executor_id: self.executor.metadata.id.clone(),
            task_status: vec![status],
        };
        if let Err(status) = self.scheduler.clone().update_task_status(request).await {
            log::error!("cannot report a task's end: {}", status.message());
        }
    }

    /// Asks for no more tasks. If this fails, the scheduler notices that the heartbeats have stopped.
    pub async fn leave(&self) {
        let request = ExecutorStoppedParams {
            executor_id: self.executor.metadata.id.clone(),
            reason: "the executor received a signal to stop".into(),
        };
        let leaving = async {
            self.heartbeat(Status::Terminating(String::new())).await?;
            self.scheduler.clone().executor_stopped(request).await
        };
        if let Err(status) = leaving.await {
            log::warn!("cannot take leave of the scheduler: {}", status.message());
        }
    }
}
