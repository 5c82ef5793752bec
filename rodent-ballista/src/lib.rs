//! RodentStore tables on an Apache DataFusion Ballista cluster.
