//! One version of the model, and how a user's edited handler takes its place.

use std::mem::discriminant;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use itertools::Itertools;
use vcube_model::{Action, Model};

use super::search::Search;
use crate::parcel::Parcel;
use crate::run::Run;

/// How to make the model again, with a new start of the user's program.
pub struct Reload {
    pub files: Vec<PathBuf>,
    pub load: Box<dyn Fn() -> Result<Model, String> + Send + Sync>,
}

/// A file with the time and size that it had when the program was started.
pub struct Watched(PathBuf, Option<(SystemTime, u64)>);

impl Watched {
    pub fn now(files: &[PathBuf]) -> Vec<Self> {
        files
            .iter()
            .map(|file| Self(file.clone(), stamp(file)))
            .collect()
    }
}

fn stamp(file: &Path) -> Option<(SystemTime, u64)> {
    let metadata = file.metadata().ok()?;
    Some((metadata.modified().ok()?, metadata.len()))
}

/// All that rests on the answers of one version of the handler.
pub struct Session {
    /// Counts the reloads.
    pub version: u64,
    /// The run that the Explorer opens on.
    pub start: Run,
    pub search: Search,
    watched: Vec<Watched>,
    /// The saved run as it was given, which an earlier version may have failed to take.
    saved: Arc<Wish>,
    /// How far the last retry got, and all that it was meant to take.
    unfinished: Mutex<Option<(Vec<Action>, Vec<Action>)>>,
}

struct Wish {
    actions: Vec<Action>,
    note: Option<String>,
    violated: Vec<&'static str>,
}

/// Steps that were taken again on a new version.
pub struct Retry {
    pub run: Run,
    /// How it went, as sentences.
    pub account: String,
}

impl Session {
    pub fn new(start: Run, watched: Vec<Watched>) -> Self {
        let saved = Wish {
            actions: start.actions(),
            note: start.note().map(String::from),
            violated: violated(&start),
        };
        Self {
            version: 0,
            search: Search::new(&start),
            start,
            watched,
            saved: saved.into(),
            unfinished: Mutex::default(),
        }
    }

    /// The files that have changed since the program was started.
    pub fn edited(&self) -> Vec<String> {
        let edited = self.watched.iter().filter(|it| stamp(&it.0) != it.1);
        edited.map(|it| it.0.display().to_string()).collect()
    }

    /// The next version, on which the steps of `shown` are tried again.
    pub fn reloaded(&self, reload: &Reload, shown: &Run) -> Result<(Self, Retry), String> {
        let watched = Watched::now(&reload.files);
        let empty = Run::new((reload.load)()?);
        // A slip in one edit must not cost the steps that come after it.
        let unfinished = self
            .unfinished
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let wanted = match (unfinished.clone(), shown.actions()) {
            (Some((taken, wanted)), shown) if taken == shown => wanted,
            (_, shown) => shown,
        };
        let retry = Retry::of(&wanted, empty.clone());
        // The note speaks of the saved run and of its verdict.
        let start = Retry::of(&self.saved.actions, empty).run;
        let is_as_saved =
            start.actions() == self.saved.actions && violated(&start) == self.saved.violated;
        let start = start.with_note(self.saved.note.clone().filter(|_| is_as_saved));
        let next = Self {
            version: self.version + 1,
            search: Search::new(&start),
            start,
            watched,
            saved: Arc::clone(&self.saved),
            unfinished: Mutex::new(Some((retry.run.actions(), wanted))),
        };
        Ok((next, retry))
    }
}

fn violated(run: &Run) -> Vec<&'static str> {
    run.breaches().iter().map(|breach| breach.name).collect()
}

impl Retry {
    /// Takes `wanted` as far as it goes. An edit may change what a packet says, so the only packet
    /// on a channel stands in for one that is not there.
    fn of(wanted: &[Action], mut run: Run) -> Self {
        let mut altered = Vec::new();
        for (number, wish) in (1..).zip(wanted) {
            let possible = run.possible();
            let outline = |action: &Action| {
                let (parcel, kind) = (Parcel::of(action)?, discriminant(action.plain()));
                Some((kind, parcel.from, parcel.to, action.choices().to_vec()))
            };
            let is_like = |it: &&Action| outline(wish).is_some() && outline(it) == outline(wish);
            let exact = possible.iter().find(|action| *action == wish);
            let Some(action) = exact.or(possible.iter().filter(is_like).exactly_one().ok()) else {
                break;
            };
            altered.extend(exact.is_none().then_some(number));
            run.take_first(|_, listed| listed == action);
        }
        let (taken, all) = (run.steps().len(), wanted.len());
        let mut account = match taken {
            _ if run.failure().is_some() => {
                format!("Reloaded. Step {taken} of {all} has no answer.")
            }
            0 if all == 0 => "Reloaded.".into(),
            _ if taken == all => "Reloaded, and every step was taken again.".into(),
            _ => format!(
                "Reloaded. Step {} of {all} is no longer possible.",
                taken + 1
            ),
        };
        if let Some(first) = altered.first() {
            account += &match altered.len() - 1 {
                0 => format!(" The packet of step {first} has changed."),
                more => format!(" The packets of step {first} and {more} more have changed."),
            };
        }
        Self { run, account }
    }
}
