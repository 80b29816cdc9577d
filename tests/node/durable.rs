//! Nodes with `storage = "disk"`.

mod cursors;
mod fleet;
mod folders;
mod keys;
mod library;
mod outages;
