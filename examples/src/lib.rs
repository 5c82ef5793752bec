//! Small programs that use RodentStore.
