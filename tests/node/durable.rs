//! Nodes with `storage = "disk"`.

mod cursors;
mod fleet;
mod folders;
mod library;
mod outages;
