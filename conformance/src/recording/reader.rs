//! Splits files into the logs of lives, allowing for what a kill leaves behind.

use std::collections::BTreeMap;
use std::path::Path;

use itertools::Itertools;
use serde::de::{DeserializeOwned, IgnoredAny};
use vcube_model::{Identity, Instance, MAX_LARGE_PROCESSES, Rules};

use super::format::{
    FORMAT, HEALING_VERSION, Header, LATEST_VERSION, Names, Preamble, RawHeader, RawStep, Step,
    within,
};
use super::healing::format as healing;
use super::{Location, RecordingError};

const MAX_FILE_BYTES: u64 = 1 << 30;
const MAX_LINE_BYTES: usize = 1 << 20;

/// What one life of one process recorded.
pub struct Log {
    pub at: Location,
    pub header: Header,
    /// The steps, in version 1.
    pub steps: Vec<Line<Step>>,
    /// The steps, in later versions.
    pub healing_steps: Vec<Line<healing::Step>>,
    /// The number of the last write to disk. The header stands for the first.
    writes: u64,
}

pub struct Line<S> {
    pub number: usize,
    pub step: S,
}

/// A line that may be a step, in the format of the life that is being read.
enum Raw {
    Broadcaster(Box<RawStep>),
    Healer(Box<healing::RawStep>),
}

impl Raw {
    /// On an error, also says whether the text merely ends too soon.
    fn parse(text: &str, version: Option<u64>) -> Result<Self, (bool, String)> {
        fn read<T: DeserializeOwned>(text: &str) -> Result<T, (bool, String)> {
            serde_json::from_str(text).map_err(|e| (e.is_eof(), describe::<T>(text, &e)))
        }
        match version {
            Some(HEALING_VERSION..) => read(text).map(Self::Healer),
            _ => read(text).map(Self::Broadcaster),
        }
    }

    fn is_step(&self) -> bool {
        match self {
            Self::Broadcaster(raw) => raw.step.is_some(),
            Self::Healer(raw) => raw.step.is_some(),
        }
    }
}

impl Log {
    fn push(&mut self, raw: Raw, number: usize, ids: &mut healing::Ids) -> Result<(), String> {
        let n = self.header.n;
        match raw {
            Raw::Broadcaster(raw) => {
                (raw.interpret(n)).map(|step| self.steps.push(Line { number, step }))
            }
            Raw::Healer(raw) => {
                let highest = raw.highest_id();
                let mut step = raw.interpret(Names::of(self.header.version, n))?;
                if self.header.version >= LATEST_VERSION {
                    ids.n = ids.n.max(highest.min(MAX_LARGE_PROCESSES - 1) + 1);
                }
                step.write.take_if(|_| !self.header.durable);
                self.writes += u64::from(step.write.is_some());
                if step.write.is_some_and(|write| write != self.writes) {
                    return Err(within("write", &format!("write {} is due", self.writes)));
                }
                self.healing_steps.push(Line { number, step });
                Ok(())
            }
        }
    }

    /// Goes on after a reboot. The steps from the first whose write was lost have had no effect.
    fn resume(&mut self, at: &Location, survived: u64) -> Result<(), String> {
        let me = self.header.process;
        if !self.header.durable || self.at.path != at.path {
            return Err(unrecorded_boots(me));
        }
        if !(1..=self.writes).contains(&survived) {
            return Err(format!(
                "process {me} goes on from its write {survived}, but its recording has writes 1 to {}",
                self.writes
            ));
        }
        let is_lost = |line: &Line<healing::Step>| line.step.write == Some(survived + 1);
        let steps = &mut self.healing_steps;
        if survived < self.writes {
            steps.truncate(steps.iter().rposition(is_lost).unwrap_or(steps.len()));
        }
        let (number, step) = (at.line, healing::Step::reboot());
        steps.push(Line { number, step });
        self.writes = survived;
        Ok(())
    }

    pub fn forbidden(&self, line: usize, reason: String) -> RecordingError {
        let path = self.at.path.clone();
        let at = Location { path, line };
        RecordingError::Forbidden { at, reason }
    }
}

/// All the logs of a run.
#[derive(Default)]
pub struct Run {
    pub rules: Option<Rules>,
    pub logs: Vec<Log>,
    pub index: BTreeMap<Identity, usize>,
    pub cut_lines: usize,
    pub ids: healing::Ids,
    /// The place of the log that is being read.
    current: usize,
}

/// Where the reader stands in a file.
#[derive(Clone, Copy)]
enum Place {
    Start,
    InLife,
    /// After this line, which was cut short. Only a new life may follow.
    Cut(usize),
}

impl Run {
    pub fn read(&mut self, path: &Path) -> Result<(), RecordingError> {
        let text = vcube_text::read(path, MAX_FILE_BYTES)?;
        let mut place = Place::Start;
        for (line, text) in (1..).zip(text.lines()) {
            let at = |line| Location {
                path: path.to_owned(),
                line,
            };
            for piece in pieces(text) {
                let malformed = |(line, reason)| RecordingError::Malformed {
                    at: at(line),
                    reason,
                };
                place = self
                    .read_piece(piece, place, path, line)
                    .map_err(malformed)?;
            }
        }
        Ok(())
    }

    fn read_piece(
        &mut self,
        text: &str,
        place: Place,
        path: &Path,
        line: usize,
    ) -> Result<Place, (usize, String)> {
        let here = |reason: String| (line, reason);
        if text.len() > MAX_LINE_BYTES {
            return Err(here(format!(
                "the line is over the limit of {MAX_LINE_BYTES} bytes"
            )));
        }
        if !text.starts_with('{') {
            return Err(here(
                "not a JSON object; a recording has one on each line".into(),
            ));
        }
        let step = Raw::parse(
            text,
            self.logs.get(self.current).map(|log| log.header.version),
        );
        let is_step = step.as_ref().is_ok_and(Raw::is_step);
        if !is_step && is_header(text) {
            let path = path.to_owned();
            self.begin_life(text, Location { path, line })
                .map_err(here)?;
            return Ok(Place::InLife);
        }
        match (step, place, self.logs.get_mut(self.current)) {
            (Err((true, _)), ..) => {
                self.cut_lines += 1;
                Ok(Place::Cut(line))
            }
            (_, Place::Cut(cut), _) => Err((
                cut,
                "the line is cut short, and no header follows it".into(),
            )),
            (Err((_, cause)), ..) => Err(here(cause)),
            (Ok(raw), Place::InLife, Some(log)) if is_step => {
                log.push(raw, line, &mut self.ids).map_err(here)?;
                Ok(place)
            }
            (_, Place::InLife, _) => Err(here("the line has no `step`, and is no header".into())),
            _ => Err(here(
                "a recording starts with a header that has `format` and `version`".into(),
            )),
        }
    }

    fn begin_life(&mut self, text: &str, at: Location) -> Result<(), String> {
        let Preamble { format, version } = parse(text)?;
        if !format.trim().eq_ignore_ascii_case(FORMAT) {
            return Err(format!("format is {format:?}, not {FORMAT:?}"));
        }
        if !(1..=LATEST_VERSION).contains(&version) {
            return Err(format!(
                "the recording has format version {version}, and this vcube reads versions 1 \
                 to {LATEST_VERSION}; use a vcube that matches it"
            ));
        }
        let header = parse::<RawHeader>(text)?.interpret()?;
        let system = |header: &Header| format!("{} with n={}", header.protocol, header.n);
        // The model needs two ids, and one that is vacant changes nothing.
        let n = header.n + u32::from(header.n == 1 && version >= LATEST_VERSION);
        match self.logs.first() {
            None => {
                let rules = Rules::large(&Instance::new(header.protocol, n));
                self.rules = Some(rules.map_err(|error| error.to_string())?);
            }
            Some(first) if system(&first.header) != system(&header) => {
                let (ours, theirs) = (system(&header), system(&first.header));
                return Err(format!(
                    "this run is {ours}, but that of {} is {theirs}",
                    first.at
                ));
            }
            Some(first) if (first.header.version == 1) != (version == 1) => {
                return Err(format!(
                    "this life has format version {version}, but that of {} has version {}; check \
                     the runs before and after an upgrade apart",
                    first.at, first.header.version
                ));
            }
            Some(_) => {}
        }
        self.ids.founders = header.n;
        self.ids.n = (self.ids.n.max(n)).max(header.process.id.0 + 1);
        if let Some(survived) = header.resumes {
            let earlier = self.index.get(&header.process);
            self.current = *earlier.ok_or_else(|| unrecorded_boots(header.process))?;
            return self.logs[self.current].resume(&at, survived);
        }
        self.current = self.logs.len();
        if let Some(other) = self.index.insert(header.process, self.logs.len()) {
            return Err(format!(
                "process {} is also recorded at {}; give each file once, and only those of one run",
                header.process, self.logs[other].at
            ));
        }
        self.logs.push(Log {
            at,
            header,
            steps: Vec::new(),
            healing_steps: Vec::new(),
            writes: 1,
        });
        Ok(())
    }
}

fn unrecorded_boots(me: Identity) -> String {
    format!(
        "process {me} goes on after a reboot, but this file lacks its earlier boots; record a node \
         with a disk from its first start, and always in the same file"
    )
}

/// A new life appends its header to whatever the kill of the last one left, line break or not.
fn pieces(line: &str) -> impl Iterator<Item = &str> {
    let headers = line.match_indices(r#"{"format""#).map(|(start, _)| start);
    let bounds = [0].into_iter().chain(headers).chain([line.len()]);
    let is_padding = |c: char| c.is_whitespace() || c == '\u{FEFF}';
    (bounds.tuple_windows())
        .map(move |(start, end)| line[start..end].trim_matches(is_padding))
        .filter(|piece| !piece.is_empty())
}

/// Whether the text is a whole object with a header's own fields, however wrong their values.
fn is_header(text: &str) -> bool {
    serde_json::from_str::<BTreeMap<String, IgnoredAny>>(text)
        .is_ok_and(|fields| fields.contains_key("format"))
}

fn parse<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    serde_json::from_str(text).map_err(|error| describe::<T>(text, &error))
}

/// Parses `text` again to find the field at fault, which would slow every good line down.
fn describe<T: DeserializeOwned>(text: &str, error: &serde_json::Error) -> String {
    let again = serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(text));
    let field = again.map(|_: T| ()).err().map(|at| at.path().to_string());
    // The parser sees one line at a time, so its own line number would mislead.
    let cause = error.to_string().replace(" line 1 column ", " column ");
    vcube_text::excerpt(&match field.as_deref() {
        None | Some("." | "?") => cause,
        Some(field) => within(field, &cause),
    })
}
