//! The integration tests.

mod host;
