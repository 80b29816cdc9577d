//! Appends the core's steps to a file, ahead of their effects.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use vcube_proto::Record;

use crate::{ConfigError, Error};

const OPENING: &[u8] = br#"{"format":"vcube-recording""#;

pub(crate) struct Recorder {
    path: PathBuf,
    file: File,
    lines: Vec<u8>,
}

impl Recorder {
    /// Opens a new recording, or that of the node's earlier lives.
    pub fn open(path: &Path) -> Result<Self, ConfigError> {
        let failed = |cause| ConfigError::Write {
            path: path.to_owned(),
            cause,
        };
        if path.is_file() {
            let file = OpenOptions::new().read(true).write(true).open(path);
            if !file.and_then(mend).map_err(failed)? {
                let cause = "this is not a recording, so the node will not append to it";
                return Err(ConfigError::content(path, cause));
            }
        }
        let file = OpenOptions::new().create(true).append(true).open(path);
        Ok(Self {
            path: path.to_owned(),
            file: file.map_err(failed)?,
            lines: Vec::new(),
        })
    }

    pub fn push(&mut self, record: &Record) {
        self.lines
            .extend_from_slice(format!("{record}\n").as_bytes());
    }

    /// Hands the lines to the operating system, where they outlive a SIGKILL.
    pub fn flush(&mut self) -> Result<(), Error> {
        let written = self.file.write_all(&self.lines);
        self.lines.clear();
        written.map_err(|cause| Error::Recording {
            path: self.path.clone(),
            cause: Arc::new(cause),
        })
    }
}

/// Says whether the file is a recording, and if so cuts off a last line that a kill left
/// unfinished. That step had no effect, since effects wait for the whole line.
fn mend(mut file: File) -> io::Result<bool> {
    let mut block = Vec::new();
    (&file).take(OPENING.len() as u64).read_to_end(&mut block)?;
    if !OPENING.starts_with(&block) {
        return Ok(false);
    }
    let mut end = file.metadata()?.len();
    while end > 0 {
        let start = end.saturating_sub(4096);
        block.resize((end - start) as usize, 0);
        file.seek(SeekFrom::Start(start))?;
        file.read_exact(&mut block)?;
        if let Some(last) = block.iter().rposition(|&byte| byte == b'\n') {
            end = start + last as u64 + 1;
            break;
        }
        end = start;
    }
    file.set_len(end)?;
    Ok(true)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn only_an_unfinished_line_of_a_recording_is_cut_off() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let whole = "{\"format\":\"vcube-recording\"}\n{}\n";
        let torn = format!("{whole}{}", "x".repeat(10_000));
        for (before, accepted, after) in [
            (whole, true, whole),
            (&torn, true, whole),
            ("{\"form", true, ""),
            ("my notes", false, "my notes"),
        ] {
            fs::write(&file, before).unwrap();
            assert_eq!(Recorder::open(file.path()).is_ok(), accepted);
            assert_eq!(fs::read_to_string(&file).unwrap(), after);
        }
    }
}
