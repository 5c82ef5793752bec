//! The gRPC service on an executor's task port, through which the scheduler directs it.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::error::BallistaError;
use ballista_core::serde::BallistaCodec;
use ballista_core::serde::protobuf::executor_grpc_server::ExecutorGrpc;
use ballista_core::serde::protobuf::{
    CancelTasksParams, CancelTasksResult, LaunchMultiTaskParams, LaunchMultiTaskResult,
    LaunchTaskParams, LaunchTaskResult, MultiTaskDefinition, RemoveJobDataParams,
    RemoveJobDataResult, StopExecutorParams, StopExecutorResult,
};
use ballista_core::serde::scheduler::TaskDefinition;
use ballista_core::serde::scheduler::from_proto::get_task_definition_vec;
use ballista_executor::executor::Executor;
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use tokio::sync::Notify;
use tonic::{Request, Response, Result, Status};

use super::task::TaskRunner;
use crate::codec::{LogicalCodec, PhysicalCodec};

pub struct TaskService {
    executor: Arc<Executor>,
    runner: TaskRunner,
    codec: BallistaCodec<LogicalPlanNode, PhysicalPlanNode>,
    stop: Notify,
}

impl TaskService {
    pub fn new(executor: Arc<Executor>, runner: TaskRunner) -> Self {
        let (logical, physical) = (LogicalCodec::default(), PhysicalCodec::default());
        Self {
            executor,
            runner,
            codec: BallistaCodec::new(Arc::new(logical), Arc::new(physical)),
            stop: Notify::new(),
        }
    }

    /// Waits until the scheduler tells the executor to stop.
    pub async fn stop_requested(&self) {
        self.stop.notified().await;
    }

    fn decode(&self, tasks: MultiTaskDefinition) -> Result<Vec<TaskDefinition>, BallistaError> {
        let functions = &self.executor.function_registry;
        get_task_definition_vec(
            tasks,
            Arc::clone(&self.executor.runtime_producer),
            self.executor.produce_config(),
            functions.scalar_functions.clone(),
            functions.aggregate_functions.clone(),
            functions.window_functions.clone(),
            functions.higher_order_functions.clone(),
            self.codec.clone(),
        )
    }
}

#[async_trait]
impl ExecutorGrpc for TaskService {
    async fn launch_task(
        &self,
        _: Request<LaunchTaskParams>,
    ) -> Result<Response<LaunchTaskResult>> {
        // Ballista's scheduler sends even a single task through the next method.
        Err(Status::unimplemented("use LaunchMultiTask"))
    }

    async fn launch_multi_task(
        &self,
        request: Request<LaunchMultiTaskParams>,
    ) -> Result<Response<LaunchMultiTaskResult>> {
        let mut failed_jobs = Vec::new();
        for stage in request.into_inner().multi_tasks {
            let job = stage.job_id.clone();
            match self.decode(stage) {
                Ok(tasks) => tasks.into_iter().for_each(|task| self.runner.spawn(task)),
                Err(error) => {
                    log::error!("cannot decode the tasks of job {job}: {error}");
                    failed_jobs.push(job);
                }
            }
        }
        Ok(Response::new(LaunchMultiTaskResult { failed_jobs }))
    }

    async fn stop_executor(
        &self,
        request: Request<StopExecutorParams>,
    ) -> Result<Response<StopExecutorResult>> {
        let request = request.into_inner();
        // The request may be meant for an earlier executor that had the same port.
        if request.executor_id == self.executor.metadata.id {
            log::warn!("the scheduler stops this executor: {}", request.reason);
            self.stop.notify_one();
        }
        Ok(Response::new(StopExecutorResult {}))
    }

    async fn cancel_tasks(
        &self,
        request: Request<CancelTasksParams>,
    ) -> Result<Response<CancelTasksResult>> {
        let mut cancelled = true;
        for task in request.into_inner().task_infos {
            let (stage, id) = (task.stage_id as usize, task.task_id as usize);
            let cancelling = self.executor.cancel_task(task.job_id.into(), stage, id);
            cancelled &= cancelling.await.is_ok();
        }
        Ok(Response::new(CancelTasksResult { cancelled }))
    }

    async fn remove_job_data(
        &self,
        request: Request<RemoveJobDataParams>,
    ) -> Result<Response<RemoveJobDataResult>> {
        for folder in shuffle_folders(self.executor.work_dir.as_ref(), request.get_ref())? {
            // An executor that ran no task of a stage has no folder for it.
            if let Err(error) = tokio::fs::remove_dir_all(&folder).await
                && error.kind() != ErrorKind::NotFound
            {
                let message = format!("cannot remove {}: {error}", folder.display());
                return Err(Status::internal(message));
            }
        }
        Ok(Response::new(RemoveJobDataResult {}))
    }
}

/// The folders of the stages that `request` lists or, if it lists none, of the whole job.
fn shuffle_folders(work_dir: &Path, request: &RemoveJobDataParams) -> Result<Vec<PathBuf>> {
    let job = &request.job_id;
    if Path::new(job).file_name() != Some(job.as_ref()) {
        return Err(Status::invalid_argument(format!(
            "`{job}` is not a job's id"
        )));
    }
    let (job, stages) = (work_dir.join(job), &request.remove_stage_ids);
    Ok(match stages.is_empty() {
        true => vec![job],
        false => stages.iter().map(|id| job.join(id.to_string())).collect(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_folders_inside_the_work_folder_are_removed() {
        let folders = |job: &str, stages: &[u32]| {
            let request = RemoveJobDataParams {
                job_id: job.into(),
                remove_stage_ids: stages.into(),
            };
            shuffle_folders(Path::new("work"), &request)
        };
        assert_eq!(folders("j", &[]).unwrap(), [Path::new("work/j")]);
        let stages = ["work/j/1", "work/j/3"].map(Path::new);
        assert_eq!(folders("j", &[1, 3]).unwrap(), stages);
        for bad in ["", ".", "..", "../j", "/j", "j/.."] {
            assert!(folders(bad, &[]).is_err(), "{bad}");
        }
    }
}
