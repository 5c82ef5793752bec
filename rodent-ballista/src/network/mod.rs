//! How the processes of a cluster reach one another, and how they keep others out.
//!
//! A cluster may have a shared token, TLS, or both. Every incoming connection is served by a
//! [`Server`], which checks them, and every outgoing one is set up by a [`Connector`], which
//! supplies them.

mod address;
mod connector;
mod options;
mod server;
mod tls;
mod token;

pub use address::Address;
pub use connector::{ConnectError, Connector};
pub use options::{ClientOptions, ServerOptions};
pub use server::Server;
pub use tls::Authorities;
pub use token::{TOKEN_VARIABLE, Token};
