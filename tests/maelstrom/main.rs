//! `--maelstrom` in every command.

mod files;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod nodes;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod programs;
#[allow(dead_code, reason = "the Explorer's tests use the rest")]
#[path = "../explore/support.rs"]
mod support;

use support::{Folder, Ran};

/// Checks the program `command`, with `options` that have spaces between them.
fn check(folder: &Folder, command: &str, options: &str) -> Ran {
    let fixed = ["check", "--save-traces", ".", "--maelstrom", command];
    folder.run(
        &fixed
            .into_iter()
            .chain(options.split(' '))
            .collect::<Vec<_>>(),
    )
}
