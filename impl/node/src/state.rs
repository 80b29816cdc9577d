//! The state file, in which a node notes the last incarnation that it used.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use vcube_proto::Incarnation;
use vcube_text::ReadError;

use crate::{Config, ConfigError};

const VERSION: u32 = 1;
const SIZE_LIMIT: u64 = 4096;
/// As many as Linux follows.
const MOST_LINKS: usize = 40;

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

/// The incarnation to try first. An added node starts from 1, as 0 marks its id as vacant.
pub(crate) fn next_incarnation(config: &Config) -> Result<Incarnation, ConfigError> {
    let is_added = config.id.0 >= config.listing.founders;
    Ok(next_by_file(config)?.max(Incarnation(is_added.into())))
}

/// One more than the file's, or 0 if it is missing or empty.
fn next_by_file(config: &Config) -> Result<Incarnation, ConfigError> {
    let Some(path) = &config.state_file else {
        return Ok(Incarnation::FOUNDER);
    };
    let refuse = |cause| ConfigError::content(path, cause);
    if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
        return Err(refuse("the state file must be a regular file".into()));
    }
    let text = match vcube_text::read(path, SIZE_LIMIT) {
        Err(ReadError::Io { cause, .. }) if cause.kind() == io::ErrorKind::NotFound => {
            return Ok(Incarnation::FOUNDER);
        }
        text => text?,
    };
    if text.trim().is_empty() {
        // A file has to exist before it can be mounted.
        return Ok(Incarnation::FOUNDER);
    }
    let damaged = |cause: String| {
        refuse(format!(
            "this is not a node's state file ({cause}); if it is damaged, delete it, and the node \
             will learn its incarnation from the others"
        ))
    };
    let Header { version } = parse(&text).map_err(damaged)?;
    if version != VERSION {
        let cause = format!("format version {version}, and this vcube reads version {VERSION}");
        return Err(refuse(cause));
    }
    let state: State = parse(&text).map_err(damaged)?;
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

/// An error in a field names it.
fn parse<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    let mut reader = serde_json::Deserializer::from_str(text);
    let value = serde_path_to_error::deserialize(&mut reader).map_err(|e| e.to_string())?;
    reader.end().map(|()| value).map_err(|e| e.to_string())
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
    write(path, &state).map_err(|cause| {
        let advice = "choose a writable place for the state file with `--state`, or with \
                      `Config::state_file` in the library";
        ConfigError::Write {
            path: path.clone(),
            cause: io::Error::new(cause.kind(), format!("{cause}; {advice}")),
        }
    })
}

fn write(path: &Path, state: &State) -> io::Result<()> {
    let (path, text) = (follow_links(path), serde_json::to_string(state)?);
    // A mounted file cannot be replaced, nor can one in a read-only folder.
    replace(&path, &text).or_else(|cause| match path.is_file() {
        true => overwrite(&path, &text),
        false => Err(cause),
    })
}

/// Where a chain of symbolic links ends, whether or not a file is there yet.
pub(crate) fn follow_links(path: &Path) -> PathBuf {
    let next = |link: &PathBuf| Some(link.parent()?.join(fs::read_link(link).ok()?));
    let chain = std::iter::successors(Some(path.to_owned()), next);
    chain.take(MOST_LINKS + 1).last().unwrap_or_default()
}

/// A crash at any point leaves the old content or the new.
fn replace(path: &Path, text: &str) -> io::Result<()> {
    let draft = path.with_added_extension("new");
    let mut file = File::create(&draft)?;
    let written = writeln!(file, "{text}").and_then(|()| file.sync_all());
    if let Err(cause) = written.and_then(|()| fs::rename(&draft, path)) {
        // The first error is the one to report.
        let _ = fs::remove_file(&draft);
        return Err(cause);
    }
    if cfg!(unix) {
        let folder = path.parent().filter(|folder| *folder != Path::new(""));
        File::open(folder.unwrap_or(Path::new(".")))?.sync_all()?;
    }
    Ok(())
}

/// One write that covers the old content, with no truncation. Within a sector, that is atomic.
fn overwrite(path: &Path, text: &str) -> io::Result<()> {
    let mut file = File::options().write(true).open(path)?;
    let width = file.metadata()?.len().min(SIZE_LIMIT).saturating_sub(1) as usize;
    file.write_all(format!("{text:width$}\n").as_bytes())?;
    file.sync_all()
}
