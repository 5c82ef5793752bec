//! Tables under faults: races, failing stores, killed processes, damaged files and little memory.

mod caching;
mod commits;
mod conflicts;
mod damage;
mod disk;
mod fixtures;
mod handles;
mod memory;
mod processes;
mod rig;
mod simulation;
mod stores;
mod vacuum;
