//! Turns a file's bytes into blocks of whole rows of UTF-8, for CSV and JSON alike.

mod blocks;
mod code_page;
mod decode;

pub use self::blocks::{Block, Blocks, line_breaks};
pub use self::code_page::guess_code_page;
pub use self::decode::Decoder;
