//! An Apache DataFusion table provider whose physical layout is one line of algebra.
