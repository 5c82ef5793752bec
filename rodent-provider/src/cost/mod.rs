//! The cost model: the work that a read takes, and what that work costs on a kind of store.

mod profile;
mod work;

pub use profile::Profile;
pub(crate) use work::Work;
