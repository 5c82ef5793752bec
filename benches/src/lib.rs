//! RodentStore's benchmarks.
