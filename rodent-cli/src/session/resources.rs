//! The flags that bound memory and spill space.

use std::num::NonZeroUsize;
use std::sync::Arc;

use datafusion::execution::memory_pool::{
    FairSpillPool, GreedyMemoryPool, MemoryPool, TrackConsumersPool,
};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion_cli::pool_type::PoolType;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Resources")]
pub struct Resources {
    /// Limit the memory pool, such as 512m or 10g; sorts spill to disk beyond it [default: none]
    #[arg(short, long, value_name = "SIZE", value_parser = parse_size)]
    memory_limit: Option<usize>,

    /// How the pool is shared: greedy or fair
    #[arg(long, value_name = "TYPE", default_value_t = PoolType::Greedy)]
    mem_pool_type: PoolType,

    /// How many of the largest consumers to name when memory runs out; 0 turns tracking off
    #[arg(long, value_name = "N", default_value_t = 3)]
    top_memory_consumers: usize,

    /// Limit the disk space for spilling [default: 100g]
    #[arg(short, long, value_name = "SIZE", value_parser = parse_size)]
    disk_limit: Option<usize>,
}

impl Resources {
    pub fn runtime(&self) -> RuntimeEnvBuilder {
        let mut runtime = RuntimeEnvBuilder::new();
        if let Some(limit) = self.memory_limit {
            runtime = runtime.with_memory_pool(match self.mem_pool_type {
                PoolType::Greedy => self.tracked(GreedyMemoryPool::new(limit)),
                PoolType::Fair => self.tracked(FairSpillPool::new(limit)),
            });
        }
        if let Some(limit) = self.disk_limit {
            runtime = runtime.with_max_temp_directory_size(limit as u64);
        }
        runtime
    }

    fn tracked(&self, pool: impl MemoryPool + 'static) -> Arc<dyn MemoryPool> {
        match NonZeroUsize::new(self.top_memory_consumers) {
            Some(top) => Arc::new(TrackConsumersPool::new(pool, top)),
            None => Arc::new(pool),
        }
    }
}

fn parse_size(text: &str) -> Result<usize, String> {
    let text = text.to_ascii_lowercase();
    let digits = text.bytes().take_while(u8::is_ascii_digit).count();
    let unit: Option<u64> = match &text[digits..] {
        "" | "b" => Some(1),
        "k" | "kb" | "kib" => Some(1 << 10),
        "m" | "mb" | "mib" => Some(1 << 20),
        "g" | "gb" | "gib" => Some(1 << 30),
        "t" | "tb" | "tib" => Some(1 << 40),
        _ => None,
    };
    let (count, unit) = (text[..digits].parse::<u64>().ok().zip(unit))
        .ok_or("expected a whole number and a unit, such as 512m or 10g")?;
    let bytes = count
        .checked_mul(unit)
        .and_then(|bytes| bytes.try_into().ok());
    bytes.ok_or_else(|| "the size is too large".into())
}

#[cfg(test)]
mod tests {
    use super::parse_size;

    #[test]
    fn sizes() {
        assert_eq!(parse_size("5"), Ok(5));
        assert_eq!(parse_size("256MB"), Ok(256 << 20));
        for bad in ["", "g", "-1g", "1.5g", "4x", "99999999999t"] {
            assert!(parse_size(bad).is_err(), "{bad}");
        }
    }
}
