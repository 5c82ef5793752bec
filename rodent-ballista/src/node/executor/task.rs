//! Running a task, and reporting its outcome to the scheduler.

use std::sync::Arc;

use ballista_core::error::BallistaError;
use ballista_core::serde::protobuf::task_status::Status;
use ballista_core::serde::protobuf::{OperatorMetricsSet, SuccessfulTask, TaskStatus};
use ballista_core::serde::scheduler::{TaskDefinition, TaskKey};
use ballista_executor::execution_engine::ExecutionEngine;
use ballista_executor::executor::Executor;
use chrono::Utc;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use tokio::runtime::{Builder, Runtime};

use super::membership::Membership;

pub struct TaskRunner {
    worker: Arc<Worker>,
    /// Tasks have threads of their own, so that busy ones cannot delay heartbeats or the serving
    /// of rows. This is `None` only while the runner is being dropped.
    threads: Option<Runtime>,
}

struct Worker {
    executor: Arc<Executor>,
    engine: Arc<dyn ExecutionEngine>,
    membership: Membership,
}

impl TaskRunner {
    pub fn new(
        executor: Arc<Executor>,
        engine: Arc<dyn ExecutionEngine>,
        membership: Membership,
    ) -> Result<Self> {
        let threads = Builder::new_multi_thread()
            .worker_threads(executor.vcores)
            .thread_name("rodent-task")
            .enable_all()
            .build()?;
        Ok(Self {
            worker: Arc::new(Worker {
                executor,
                engine,
                membership,
            }),
            threads: Some(threads),
        })
    }

    /// Starts `task` at once. The scheduler sends no more tasks than the executor has cores for.
    pub fn spawn(&self, task: TaskDefinition) {
        if let Some(threads) = &self.threads {
            threads.spawn(Arc::clone(&self.worker).run_and_report(task));
        }
    }
}

impl Drop for TaskRunner {
    fn drop(&mut self) {
        // Dropping a runtime waits for its threads, which async code may not do.
        if let Some(threads) = self.threads.take() {
            threads.shutdown_background();
        }
    }
}

impl Worker {
    async fn run_and_report(self: Arc<Self>, task: TaskDefinition) {
        let now = || Utc::now().timestamp_millis() as u64;
        let mut report = TaskStatus {
            job_id: task.job_id.to_string(),
            stage_id: task.stage_id as u32,
            stage_attempt_num: task.stage_attempt_num as u32,
            task_id: task.task_id as u32,
            launch_time: task.launch_time,
            start_exec_time: now(),
            ..TaskStatus::default()
        };
        report.status = Some(match self.run(task).await {
            Ok((output, metrics)) => {
                report.metrics = metrics;
                Status::Successful(output)
            }
            // The conversion decides whether the scheduler tries the task again.
            Err(error) => Status::Failed(error.into()),
        });
        report.end_exec_time = now();
        self.membership.report(report).await;
    }

    /// Runs a task, which leaves its rows in the work folder, and says where they are.
    async fn run(
        &self,
        task: TaskDefinition,
    ) -> Result<(SuccessfulTask, Vec<OperatorMetricsSet>), BallistaError> {
        let (executor, config) = (&self.executor, task.session_config);
        let key = TaskKey {
            job_id: task.job_id.clone(),
            stage_id: task.stage_id,
            task_id: task.task_id,
        };
        let stage = self.engine.create_query_stage_exec(
            task.job_id,
            task.stage_id,
            task.task_id,
            task.global_output_partition_ids,
            task.plan,
            &executor.work_dir,
            &config,
        )?;
        let runtime = executor.produce_runtime_for_session(
            &task.session_id,
            &config,
            task.vcores_consumed,
        )?;
        let functions = &executor.function_registry;
        let context = Arc::new(TaskContext::new(
            Some(format!("{}/{}/{}", key.job_id, key.stage_id, key.task_id)),
            task.session_id,
            config,
            functions.scalar_functions.clone(),
            functions.higher_order_functions.clone(),
            functions.aggregate_functions.clone(),
            functions.window_functions.clone(),
            runtime,
        ));
        let running = executor.execute_query_stage(key, Arc::clone(&stage), context);
        let partitions = running.await?;
        let output = SuccessfulTask {
            executor_id: executor.metadata.id.clone(),
            partitions,
            runtime_stats: stage.collect_runtime_stats_reports(),
            window_state: stage.collect_window_state_reports()?,
            task_column_stats: stage.collect_column_stats(),
        };
        // Metrics only serve `EXPLAIN ANALYZE`, so one that cannot be sent does not fail the task.
        let metrics = stage.collect_plan_metrics().into_iter();
        let metrics: Result<_, _> = metrics.map(TryInto::try_into).collect();
        Ok((output, metrics.unwrap_or_default()))
    }
}
