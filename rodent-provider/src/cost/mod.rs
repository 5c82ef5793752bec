//! The cost model: the work that a read takes, and what that work costs on a kind of store.
//!
//! A [`Pass`] over some chunks counts [`Work`], and a [`Profile`] turns work into milliseconds. The
//! scan describes its passes from metadata and the advisor from a sample, so both use one model.

mod calibrate;
mod estimate;
mod pass;
mod profile;
mod toll;
mod work;

pub use estimate::Cost;
pub(crate) use estimate::{plan_query, price_plan, threads};
pub(crate) use pass::{Fetch, Pass};
pub use profile::Profile;
pub(crate) use toll::{Coding, Codings, Toll};
pub(crate) use work::Work;
