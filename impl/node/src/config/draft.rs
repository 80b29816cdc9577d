//! Replaces a user's text file in one step, and in the encoding and line ends that it had.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use vcube_text::ReadError;

use super::ConfigError;
use super::file::SIZE_LIMIT;

/// The next content of a file, beside it. While it exists, no other change of that file can begin.
pub(super) struct Draft {
    /// The old content, with `\n` for every line end.
    pub text: String,
    form: Form,
    file: File,
    /// `None` once it has taken the target's place.
    path: Option<PathBuf>,
    target: PathBuf,
}

impl Draft {
    pub fn begin(original: &Path) -> Result<Self, ConfigError> {
        let unreadable = |cause| ReadError::Io {
            path: original.to_owned(),
            cause,
        };
        // A link stays a link.
        let target = fs::canonicalize(original).map_err(unreadable)?;
        let path = target.with_added_extension("lock");
        let file = File::create_new(&path).map_err(|cause| match cause.kind() {
            io::ErrorKind::AlreadyExists => ConfigError::content(
                &path,
                "another command is changing the cluster file; if none is running, delete this",
            ),
            _ => ConfigError::Write {
                path: path.clone(),
                cause,
            },
        })?;
        let mut draft = Self {
            text: String::new(),
            form: Form::of(&[]),
            file,
            path: Some(path),
            target,
        };
        draft.text = vcube_text::read(original, SIZE_LIMIT)?;
        let mut bytes = Vec::new();
        let read =
            File::open(original).and_then(|old| old.take(SIZE_LIMIT).read_to_end(&mut bytes));
        read.map_err(unreadable)?;
        draft.form = Form::of(&bytes);
        Ok(draft)
    }

    /// A crash at any point leaves the old content or the new.
    pub fn commit(mut self, text: &str) -> Result<(), ConfigError> {
        let bytes = self.form.encode(text);
        if bytes.len() as u64 > SIZE_LIMIT {
            let cause = format!("the change would take it past the limit of {SIZE_LIMIT} bytes");
            return Err(ConfigError::content(&self.target, cause));
        }
        self.replace(&bytes).map_err(|cause| ConfigError::Write {
            path: self.target.clone(),
            cause,
        })
    }

    fn replace(&mut self, bytes: &[u8]) -> io::Result<()> {
        let old = fs::metadata(&self.target)?;
        #[cfg(unix)]
        {
            use std::os::unix::fs::{MetadataExt, fchown};
            // Only root may give a file away, and others may still be able to keep its group.
            let _ = fchown(&self.file, Some(old.uid()), Some(old.gid()))
                .or_else(|_| fchown(&self.file, None, Some(old.gid())));
        }
        self.file.set_permissions(old.permissions())?;
        self.file.write_all(bytes)?;
        self.file.sync_all()?;
        if let Some(path) = &self.path {
            fs::rename(path, &self.target)?;
        }
        self.path = None;
        // The change has been made, so it must not be reported as one that failed.
        if let Some(Ok(folder)) = self.target.parent().map(File::open) {
            let _ = folder.sync_all();
        }
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(path) = &self.path {
            // The error that ended the change is the one to report.
            let _ = fs::remove_file(path);
        }
    }
}

/// What [`vcube_text::read`] takes away.
struct Form {
    /// The byte order, if it is UTF-16.
    wide: Option<fn(u16) -> [u8; 2]>,
    marked: bool,
    line_end: &'static str,
}

impl Form {
    fn of(bytes: &[u8]) -> Self {
        let wide: Option<fn(u16) -> [u8; 2]> = match bytes {
            [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => Some(u16::to_le_bytes),
            [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => Some(u16::to_be_bytes),
            _ => None,
        };
        let plain = Self {
            wide,
            marked: false,
            line_end: "\n",
        };
        let width = plain.encode(" ").len();
        let holds = |text: &&str| {
            let wanted = plain.encode(text);
            (bytes.windows(wanted.len()).step_by(width)).any(|found| found == wanted)
        };
        Self {
            marked: bytes.starts_with(&plain.encode("\u{FEFF}")),
            line_end: ["\r\n", "\n", "\r"].into_iter().find(holds).unwrap_or("\n"),
            wide,
        }
    }

    fn encode(&self, text: &str) -> Vec<u8> {
        let mark = if self.marked { "\u{FEFF}" } else { "" };
        let text = mark.to_owned() + &text.replace('\n', self.line_end);
        match self.wide {
            Some(unit) => text.encode_utf16().flat_map(unit).collect(),
            None => text.into_bytes(),
        }
    }
}
