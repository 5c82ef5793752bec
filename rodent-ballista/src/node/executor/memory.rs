//! An executor's memory limit, and each task's part of it.

use std::sync::Arc;

use ballista_executor::runtime_cache::MemoryPoolPolicy;
use datafusion::common::{Result, config_err};
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::SessionContext;
use sysinfo::System;

use crate::limits;

/// Reads the value of `--memory-limit`.
pub fn parse_size(text: &str) -> Result<usize> {
    SessionContext::parse_capacity_limit("--memory-limit", &text.to_uppercase())
}

/// Gives each task a memory pool of its own, in proportion to the cores that it occupies. A limit
/// of zero means no limit.
pub fn pool_policy(limit: Option<usize>, cores: usize) -> Result<MemoryPoolPolicy> {
    let limit = limit.unwrap_or_else(default_limit);
    if limit == 0 {
        return Ok(Arc::new(|runtime, _, _| Ok(runtime)));
    }
    if limit < cores {
        return config_err!("{limit} bytes are too few for {cores} cores; raise --memory-limit");
    }
    Ok(Arc::new(move |runtime, _, task_cores| {
        let bytes = (limit / cores).saturating_mul(task_cores.max(1) as usize);
        RuntimeEnvBuilder::from_runtime_env(&runtime)
            .with_memory_pool(Arc::new(FairSpillPool::new(bytes)))
            .build_arc()
    }))
}

/// A part of the container's memory or, outside one, of the machine's. It is zero if unknown.
fn default_limit() -> usize {
    let mut system = System::new();
    system.refresh_memory();
    let machine = system.total_memory();
    // Asking for a container's limits panics if the machine's memory is unknown.
    let container = (machine > 0).then(|| system.cgroup_limits()).flatten();
    let total = container.map_or(machine, |limits| limits.total_memory);
    usize::try_from(total / 100 * limits::MEMORY_PERCENT).unwrap_or(usize::MAX)
}

#[cfg(test)]
mod tests {
    use datafusion::execution::memory_pool::MemoryLimit;
    use datafusion::prelude::SessionConfig;

    use super::*;

    #[test]
    fn a_task_gets_its_cores_part_of_the_limit() {
        let pool_bytes = |limit, task_cores| {
            let policy = pool_policy(limit, 4).unwrap();
            let runtime = policy(Arc::default(), &SessionConfig::new(), task_cores).unwrap();
            match runtime.memory_pool.memory_limit() {
                MemoryLimit::Finite(bytes) => Some(bytes),
                _ => None,
            }
        };
        assert_eq!(pool_bytes(Some(4000), 1), Some(1000));
        assert_eq!(pool_bytes(Some(4000), 3), Some(3000));
        assert_eq!(pool_bytes(Some(0), 1), None);
        assert!(pool_bytes(None, 1).is_some());
        assert!(pool_policy(Some(3), 4).is_err());
    }
}
