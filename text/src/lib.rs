//! Reads users' text files and escapes users' text, the same way in every VCube crate.
//!
//! This crate knows nothing of the protocol, so the model and the implementation may both use it
//! and still share no logic.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

/// Why a file could not be read as text.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// The file is missing or unreadable.
    #[error("cannot read {}: {cause}", path.display())]
    Io {
        /// The file.
        path: PathBuf,
        /// What the operating system said.
        cause: io::Error,
    },
    /// The file is larger than the caller's limit.
    #[error("{} is larger than the limit of {limit} bytes", path.display())]
    TooLarge {
        /// The file.
        path: PathBuf,
        /// The limit in bytes.
        limit: u64,
    },
    /// The file is neither UTF-8 nor UTF-16.
    #[error("{}, line {line}: not UTF-8 or UTF-16 text; save the file as UTF-8", path.display())]
    Encoding {
        /// The file.
        path: PathBuf,
        /// The line of the first byte that makes no sense, from 1.
        line: usize,
    },
}

/// Reads a UTF-8 or UTF-16 file of at most `limit` bytes.
///
/// The result has no byte-order mark, and its lines end in `\n` whatever the file used.
pub fn read(path: &Path, limit: u64) -> Result<String, ReadError> {
    let path = path.to_owned();
    let mut bytes = Vec::new();
    let read = File::open(&path)
        .and_then(|file| file.take(limit.saturating_add(1)).read_to_end(&mut bytes));
    match read {
        Err(cause) => Err(ReadError::Io { path, cause }),
        Ok(size) if size as u64 > limit => Err(ReadError::TooLarge { path, limit }),
        Ok(_) => decode(bytes).map_err(|line| ReadError::Encoding { path, line }),
    }
}

/// Decodes a whole file, or gives the line at which that fails.
fn decode(bytes: Vec<u8>) -> Result<String, usize> {
    // Every format of ours starts with an ASCII character, which gives away unmarked UTF-16.
    let text = match bytes[..] {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(&bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(&bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes)
            .map_err(|error| last_line(&error.as_bytes()[..error.utf8_error().valid_up_to()]))?,
    };
    if !text.starts_with('\u{FEFF}') && !text.contains('\r') {
        return Ok(text);
    }
    let unmarked = text.trim_start_matches('\u{FEFF}');
    Ok(unmarked.replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, usize> {
    let (pairs, odd_byte) = bytes.as_chunks::<2>();
    let mut text = String::new();
    for c in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(c.map_err(|_| last_line(text.as_bytes()))?);
    }
    match odd_byte {
        [] => Ok(text),
        _ => Err(last_line(text.as_bytes())),
    }
}

fn last_line(text: &[u8]) -> usize {
    text.split(|&byte| byte == b'\n').count()
}

/// Makes `text` safe for a terminal or a log line by spelling out its control characters.
pub fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() {
            out.extend(c.escape_default());
        } else {
            out.push(c);
        }
    }
    out
}

/// Quotes `text` in a message: as [`printable`], but a long one keeps only its two ends.
pub fn excerpt(text: &str) -> String {
    printable(&abridged(text, 1000))
}

/// `text` itself if it has at most `limit` bytes. Otherwise that many from its two ends, around a
/// count of what is left out.
pub fn abridged(text: &str, limit: usize) -> String {
    if text.len() <= limit {
        return text.to_owned();
    }
    let end = text.floor_char_boundary(limit / 2);
    let start = text.ceil_char_boundary(text.len() - limit / 2);
    let (head, tail) = (&text[..end], &text[start..]);
    format!("{head} … ({} bytes left out) … {tail}", start - end)
}

/// Makes one line of `text` safe as content or as a quoted attribute in HTML, SVG and XML.
pub fn markup(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
        .replace(['\u{FFFE}', '\u{FFFF}'], "\u{FFFD}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_ordinary_encoding_gives_the_same_text() {
        for text in ["a = 'é'\r\nb\r", "\u{FEFF}a = 'é'\nb\n"] {
            let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes().to_vec(), little, big] {
                assert_eq!(decode(bytes).unwrap(), "a = 'é'\nb\n");
            }
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        assert_eq!(decode(b"a\nb\xE9\n".to_vec()), Err(2));
        assert_eq!(decode(b"a\0\n\0b".to_vec()), Err(2));
    }

    #[test]
    fn the_size_limit_is_exact() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "four").unwrap();
        assert_eq!(read(file.path(), 4).unwrap(), "four");
        let error = read(file.path(), 3).unwrap_err();
        assert!(matches!(error, ReadError::TooLarge { limit: 3, .. }));
    }

    #[test]
    fn a_long_text_keeps_its_ends_and_whole_characters() {
        assert_eq!(abridged("abcdef", 6), "abcdef");
        assert_eq!(abridged("aéééz", 4), "a … (6 bytes left out) … z");
    }

    #[test]
    fn users_text_stays_text() {
        assert_eq!(printable("a\u{1b}[2J\n"), "a\\u{1b}[2J\\n");
        assert_eq!(markup("<a b=\"&'\">"), "&lt;a b=&quot;&amp;&#39;&quot;&gt;");
    }
}
