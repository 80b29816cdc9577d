//! Reads the command that starts a node.

use std::env;
use std::path::Path;

use crate::fault::{Fault, excerpt};

/// Splits `command` like a shell's words, and makes sure that the first names a file.
pub fn words(command: &str) -> Result<Vec<String>, Fault> {
    let refusal = |cause: &str| Fault::Command(cause.to_owned());
    let words = shlex::split(command).ok_or_else(|| refusal("has a quote that is not closed"))?;
    let program = words.first().ok_or_else(|| refusal("names no program"))?;
    let is_found = match env::var_os("PATH") {
        _ if program.contains('/') => Path::new(program).is_file(),
        Some(folders) => env::split_paths(&folders).any(|folder| folder.join(program).is_file()),
        // The system then has a list of its own.
        None => true,
    };
    match is_found {
        true => Ok(words),
        false => Err(Fault::Command(format!(
            "cannot be started: `{}` is not found (no shell reads the command)",
            excerpt(program)
        ))),
    }
}
