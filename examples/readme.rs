//! Compiles the README's Rust snippet as a doctest.
#![doc = include_str!("../README.md")]
