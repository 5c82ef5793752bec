//! The provider, tested as its users meet it. This is one binary so that DataFusion is linked once.

mod property;
mod session;
mod sql;
mod wrong_answers;
