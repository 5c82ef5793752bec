//! The rodent shell: datafusion-cli with RodentStore installed.
