//! The state file, in which a node notes the last incarnation that it used.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};
use vcube_proto::Incarnation;
use vcube_text::ReadError;

use crate::{Config, ConfigError};

const VERSION: u32 = 1;
const SIZE_LIMIT: u64 = 4096;

#[derive(Deserialize)]
struct Header {
    version: u32,
}

#[derive(Deserialize, Serialize)]
struct State {
    version: u32,
    cluster: String,
    id: u32,
    incarnation: u64,
}

/// The incarnation to try first: one more than the file's, or 0 if there is no file.
pub(crate) fn next_incarnation(config: &Config) -> Result<Incarnation, ConfigError> {
    let Some(path) = &config.state_file else {
        return Ok(Incarnation::FOUNDER);
    };
    let text = match vcube_text::read(path, SIZE_LIMIT) {
        Err(ReadError::Io { cause, .. }) if cause.kind() == io::ErrorKind::NotFound => {
            return Ok(Incarnation::FOUNDER);
        }
        text => text?,
    };
    let refuse = |cause| ConfigError::content(path, cause);
    let damaged = |cause: String| {
        refuse(format!(
            "this is not a node's state file ({cause}); if it is damaged, delete it, and the node \
             will learn its incarnation from the others"
        ))
    };
    let Header { version } = serde_json::from_str(&text).map_err(|e| damaged(e.to_string()))?;
    if version != VERSION {
        let cause = format!("format version {version}, and this vcube reads version {VERSION}");
        return Err(refuse(cause));
    }
    let state: State = serde_json::from_str(&text).map_err(|e| damaged(e.to_string()))?;
    if state.cluster != config.name {
        // Left over from a cluster that was set up in this folder before.
        return Ok(Incarnation::FOUNDER);
    }
    if state.id != config.id.0 {
        return Err(refuse(format!(
            "this is the state file of node {}",
            state.id
        )));
    }
    let next = state.incarnation.checked_add(1);
    next.map(Incarnation)
        .ok_or_else(|| damaged("no higher incarnation exists".into()))
}

/// Notes an incarnation durably. No peer may hear of it before this returns.
pub(crate) fn save(config: &Config, incarnation: Incarnation) -> Result<(), ConfigError> {
    let Some(path) = &config.state_file else {
        return Ok(());
    };
    let state = State {
        version: VERSION,
        cluster: config.name.clone(),
        id: config.id.0,
        incarnation: incarnation.0,
    };
    replace(path, &state).map_err(|cause| ConfigError::Write {
        path: path.clone(),
        cause,
    })
}

/// A crash at any point leaves the old content or the new.
fn replace(path: &Path, state: &State) -> io::Result<()> {
    let draft = path.with_added_extension("new");
    let mut file = File::create(&draft)?;
    writeln!(file, "{}", serde_json::to_string(state)?)?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    if cfg!(unix) {
        let folder = path.parent().filter(|folder| *folder != Path::new(""));
        File::open(folder.unwrap_or(Path::new(".")))?.sync_all()?;
    }
    Ok(())
}
