//! Where in a picture a violation lies.

use itertools::Itertools;
use vcube_model::{Id, MessageId};

use crate::run::Run;

/// What the reasons for the last state's violations speak of.
#[derive(Default)]
pub struct Culprits {
    /// In the order in which they are named, which puts those at fault first.
    pub ids: Vec<Id>,
    /// The first message that is named.
    pub message: Option<MessageId>,
}

impl Culprits {
    /// Reads them off the reasons, which every property has to give, and which name processes and
    /// messages as traces do. `messages` are those of the run.
    pub fn of(run: &Run, messages: &[MessageId]) -> Self {
        // A handler's error quotes the user's text, whose numbers mean nothing here.
        let mut breaches = run.breaches();
        breaches.retain(|_| run.failure().is_none());
        let words = breaches.iter().flat_map(|breach| {
            let words = breach.reason.split([' ', ',', ';', '(', ')']);
            words.filter(|word| word.starts_with(|c: char| c.is_ascii_digit()))
        });
        let id = |word: &str| {
            let number = word.split('#').next()?.parse().ok()?;
            (number < run.model().instance().n && !word.contains(':')).then_some(Id(number))
        };
        let message = |word| messages.iter().copied().find(|m| m.to_string() == word);
        Self {
            ids: words.clone().filter_map(id).unique().collect(),
            message: words.filter(|word| word.contains(':')).find_map(message),
        }
    }
}
