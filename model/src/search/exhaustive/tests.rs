use std::sync::OnceLock;
use std::thread::{self, ThreadId};

use super::*;
use crate::{Options, Progress, Property};

/// A binary tree of numbers below `size`, in which the state `k + 1` violates the `k`th property.
struct Numbers {
    size: u64,
    abandon_at: Option<u64>,
    /// Whether to abandon the search once a second thread joins in.
    awaits_help: bool,
    first_thread: OnceLock<ThreadId>,
    is_abandoned: AtomicBool,
}

impl Numbers {
    fn below(size: u64) -> Self {
        Self {
            size,
            abandon_at: None,
            awaits_help: false,
            first_thread: OnceLock::new(),
            is_abandoned: AtomicBool::new(false),
        }
    }
}

impl Space for Numbers {
    type State = u64;
    type Move = u64;
    type Property = Property;

    fn initial(&self) -> u64 {
        1
    }

    fn moves(&self, &state: &u64, moves: &mut Vec<u64>) {
        let me = thread::current().id();
        let is_helper = *self.first_thread.get_or_init(|| me) != me;
        if self.abandon_at == Some(state) || (self.awaits_help && is_helper) {
            self.is_abandoned.store(true, Relaxed);
        }
        moves.extend((2 * state..2 * state + 2).filter(|&next| next < self.size));
    }

    fn after(&self, _: &u64, chosen: u64) -> u64 {
        chosen
    }

    fn is_at_rest(&self, _: &u64) -> bool {
        false
    }

    fn violates(&self, &state: &u64, property: Property) -> bool {
        !self.awaits_help && state == property as u64 + 1
    }

    fn is_runaway(&self, _: &u64) -> bool {
        false
    }

    fn witnessed(&self) -> u32 {
        0
    }

    /// As many steps as the number that the path ends in.
    fn unfold(&self, moves: Vec<u64>) -> Vec<Action> {
        vec![Action::Round; moves.last().map_or(1, |&last| last as usize)]
    }

    fn is_abandoned(&self) -> bool {
        self.is_abandoned.load(Relaxed)
    }
}

struct Nobody;

impl Observer for Nobody {
    fn progress(&mut self, _: &Progress) {}

    fn found(&mut self, _: usize, _: &[Action]) {}

    fn is_decisive(&self, _: usize) -> bool {
        false
    }
}

fn searched(space: Numbers, properties: &[Property], threads: usize) -> Findings {
    let (options, mut observer) = (Options::default(), Nobody);
    let watchdog = &mut Watchdog::new(&options, &mut observer);
    search(&Arc::new(space), properties, threads, watchdog).unwrap()
}

#[test]
fn each_of_a_hundred_properties_gets_its_own_run() {
    let properties: Vec<_> = Property::ALL.iter().copied().cycle().take(100).collect();
    let findings = searched(Numbers::below(16), &properties, 2);
    assert!(findings.complete);
    for (&property, run) in properties.iter().zip(&findings.runs) {
        let violated_in = Some(property as usize + 1).filter(|&state| state < 16);
        assert_eq!(run.as_ref().map(Vec::len), violated_in, "{property}");
    }
}

#[test]
fn an_abandoned_search_stops_and_is_incomplete() {
    // In the middle of an endless search, and in the last state of a short one.
    for (size, at) in [(1 << 60, 7), (2, 1)] {
        let mut space = Numbers::below(size);
        space.abandon_at = Some(at);
        let findings = searched(space, &[Property::Lemma1, Property::TestCount], 1);
        assert!(!findings.complete && findings.states < 10);
        assert_eq!(findings.runs, [None, None]);
    }
}

#[test]
fn work_is_shared_however_many_threads_are_asked_for() {
    let mut space = Numbers::below(1 << 24);
    space.awaits_help = true;
    assert!(!searched(space, &[Property::Lemma1], 128).complete);
}
