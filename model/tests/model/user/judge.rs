//! Random handlers with timers, choices and disks, under every kind of fault. Each is checked again
//! by a brute-force judge that follows the documented meaning, and shares no code with the checker.

mod naive;
mod random;

use std::collections::{BTreeMap, BTreeSet};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;
use vcube_model::user::{Input, UserProperty};
use vcube_model::{Channels, Id, Instance, Model, Protocol, Verdict};

use super::{check, message, model, system};
use naive::Judge;
use random::{Event, MODES, Memory, RandomHandler, Reply};

/// For each process and mode, the goal that the process does not end up in that mode.
const AVOIDS: [[&str; MODES as usize]; 3] = [
    ["0-not-0", "0-not-1", "0-not-2"],
    ["1-not-0", "1-not-1", "1-not-2"],
    ["2-not-0", "2-not-1", "2-not-2"],
];

/// A small system with a few kinds of fault, since all at once would take too long.
fn instance(seed: u64) -> Instance {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let mut it = system(2 + u32::from(seed.is_multiple_of(4)), 0);
    it.protocol = Protocol::Reliable;
    it.channels = [Channels::Unordered, Channels::Fifo][random.random_range(0..2)];
    (it.early_timers, it.start) = (0, random.random_ratio(1, 4));
    for _ in 0..random.random_range(0..=5 - it.n) {
        match random.random_range(0..6) {
            0 => it.drops += 1,
            1 => it.duplicates += 1,
            2 => it.early_timers += 1,
            3 => it.suspicions = 1,
            4 => it.crashes = it.recoveries + 1,
            _ => (it.crashes, it.recoveries) = (it.recoveries + 1, it.recoveries + 1),
        }
    }
    it.notices = it.suspicions > 0 || random.random_ratio(3, 4);
    it
}

/// The handler under the real checker. It reports each request as a witness.
fn checked(instance: &Instance, handler: RandomHandler) -> Model {
    let mut model = model(instance, move |request, answer| {
        let event = match &request.input {
            Input::Broadcast(_) => Event::Broadcast,
            Input::Receive { packet, .. } => Event::Packet(packet.as_u64().unwrap() as u8),
            Input::Timer(name) => Event::Timer(name.parse().unwrap()),
            Input::Crashed(_) => Event::Crashed,
            Input::Recovered(_) => Event::Recovered,
            Input::Start { disk } => Event::Start(disk.is_some()),
            other => panic!("{other:?}"),
        };
        let memory = serde_json::from_value::<Option<Memory>>(answer.state.clone()).unwrap();
        let me = request.process.0 as usize;
        let deeds = match handler.reply(me, memory, event, &request.choices) {
            Reply::Choose(options) => return answer.choose = Some(options),
            Reply::Do(deeds) => deeds,
        };
        (answer.witnesses).push(random::spell(me, memory, event, &request.choices));
        (answer.state, answer.waiting) = (json!(deeds.memory), deeds.is_waiting);
        answer.timers = deeds.timers.iter().map(u8::to_string).collect();
        answer
            .delivers
            .extend(deeds.delivers.then(|| message(0, 1)));
        answer.disk = deeds.stores.then(|| "true".parse().unwrap());
        for (to, packet) in deeds.sends {
            answer.send(Id(to as u32), json!(packet));
        }
    });
    for (id, names) in (0..instance.n).zip(AVOIDS) {
        for (mode, name) in (0..).zip(names) {
            let goal = UserProperty::at_rest(name, move |model, state| {
                let memory = model.user_state(state, Id(id));
                match memory.is_some_and(|it| it.to::<Memory>().unwrap().mode == mode) {
                    true => Err("it does".into()),
                    false => Ok(()),
                }
            });
            model = model.with_property(goal).unwrap();
        }
    }
    model
}

/// Compares the two on each of `seeds`, and counts the kinds of case that came up.
fn compare(seeds: impl Iterator<Item = u64>, most_worlds: usize) -> BTreeMap<&'static str, u32> {
    let mut kinds = BTreeMap::new();
    for seed in seeds {
        let instance = instance(seed);
        let (handler, context) = (RandomHandler::new(seed, instance.n), (seed, &instance));
        let Some(truth) = Judge::new(&instance, handler).judge(most_worlds) else {
            *kinds.entry("too large").or_default() += 1;
            continue;
        };
        let report = check(&checked(&instance, handler));
        let ours = (report.properties.iter()).map(|it| (it.property.name(), it.verdict));
        let verdicts = ours.chain(
            report
                .user_properties
                .iter()
                .map(|it| (it.name, it.verdict)),
        );
        for (name, verdict) in verdicts {
            let is_right = match verdict {
                Verdict::Violated => truth.violated.contains(name),
                Verdict::Holds => !truth.violated.contains(name) && !truth.has_livelock,
                _ => truth.has_livelock,
            };
            assert!(is_right, "{name} {verdict}: {context:?}");
        }
        let expected = [Verdict::Holds, Verdict::Violated][usize::from(truth.has_livelock)];
        assert_eq!(report.acyclic, expected, "{context:?}");
        let requests: BTreeSet<_> = report.user_witnesses.into_iter().collect();
        assert_eq!(requests, truth.requests, "{context:?}");
        let ended = |kind| !truth.has_livelock && kind;
        for (kind, is_it) in [
            ("livelock", truth.has_livelock),
            ("a goal fails only in a loop", ended(truth.needs_loops)),
            ("a goal needs fair timers", ended(truth.needs_fair_timers)),
            ("a goal needs fair choices", ended(truth.needs_fair_choices)),
            (
                "validity holds",
                ended(!truth.violated.contains("validity")),
            ),
            ("a duplicate", truth.violated.contains("no-duplication")),
        ] {
            *kinds.entry(kind).or_default() += u32::from(is_it);
        }
    }
    kinds
}

#[track_caller]
fn assert_varied(mut kinds: BTreeMap<&str, u32>, most_skipped: u32) {
    let skipped = kinds.remove("too large").unwrap_or(0);
    assert!(skipped <= most_skipped, "{skipped} were too large");
    assert!(kinds.values().all(|&count| count >= 2), "{kinds:?}");
}

#[test]
fn verdicts_and_requests_agree_with_a_brute_force_judge() {
    assert_varied(compare(0..120, 2_000), 50);
}

#[test]
#[ignore = "slow: it takes graphs ten times as large"]
fn they_agree_on_many_more_handlers() {
    // A walk of the last seed meets a new state very late, though its graph is finite.
    assert_varied(compare((120..320).chain([920]), 20_000), 40);
}
