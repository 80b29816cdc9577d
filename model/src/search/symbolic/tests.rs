//! Holds the symbolic search to the explicit one: the same processes' states, and the same verdicts.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use itertools::iproduct;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rustc_hash::FxHashSet;

use super::diagram::{Diagram, END, Node};
use super::history::History;
use super::subject::Subject;
use super::{Board, Search};
use crate::search::space::Space;
use crate::user::{Answer, Failure, Handler, Input, Json, Message, Request, Runner};
use crate::worlds::{Packed, SnapshotId, System};
use crate::{
    Channels, Ending, Engine, Fault, Id, Instance, Model, Options, Property, Protocol, Report,
    Variant, Verdict,
};

type Vectors = BTreeSet<Vec<SnapshotId>>;

/// The states of the processes in each state of the graph, unless it has more than `limit`.
fn explicitly<A: Subject, X: Clone + Eq + std::hash::Hash>(
    system: &System<A>,
    limit: usize,
) -> Option<Vectors>
where
    System<A>: Space<State = Packed<X>>,
{
    let (mut pending, mut moves) = (vec![system.initial()], Vec::new());
    let mut seen: FxHashSet<_> = pending.iter().cloned().collect();
    while let Some(state) = pending.pop() {
        system.moves(&state, &mut moves);
        let next = moves.drain(..).map(|step| system.after(&state, step));
        pending.extend(next.filter(|it| !it.runaway && seen.insert(it.clone())));
        if seen.len() > limit {
            return None;
        }
    }
    Some(
        (seen
            .iter()
            .map(|it| system.everyone.iter().map(|id| it.snapshot(id)).collect()))
        .collect(),
    )
}

fn paths(diagram: &Diagram, node: Node) -> Vec<Vec<u32>> {
    let longer = |&(value, child): &(u32, Node)| {
        (paths(diagram, child).into_iter()).map(move |rest| [vec![value], rest].concat())
    };
    match node {
        END => vec![Vec::new()],
        _ => diagram.edges(node).iter().flat_map(longer).collect(),
    }
}

fn lone_board(model: &Model, max_bytes: Option<u64>) -> Board {
    let is_decisive = vec![false; model.property_count() + 1];
    let board = Board::new(is_decisive, Default::default(), 1, max_bytes);
    // There is no explicit search, and so no head start to wait for.
    board.raise_floor(f64::MAX, || f64::MAX);
    board
}

/// The same by the symbolic search, unless that ends early.
fn symbolically<A: Subject>(model: &Model, system: &System<A>) -> Option<Vectors> {
    let board = lone_board(model, Some(20 << 20));
    let (search, vectors) = (
        Search::new(model, system, &board),
        Mutex::new(Vectors::new()),
    );
    search.run(1, |layer| {
        let bare = |it: &History| {
            (!it.is_stuck).then(|| History {
                at: it.at,
                ..Default::default()
            })
        };
        let (diagram, root, histories) = layer.extract(layer.all, bare);
        let by_id = |path: Vec<u32>| {
            search
                .levels
                .iter()
                .map(|&it| histories[path[it] as usize].at)
                .collect()
        };
        vectors
            .lock()
            .unwrap()
            .extend(paths(&diagram, root).into_iter().map(by_id));
    });
    (!board.is_halted()).then(|| vectors.into_inner().unwrap())
}

fn check(model: &Model, engine: Engine) -> Report {
    let options = Options {
        engine,
        reduction: false,
        threads: 1.try_into().ok(),
        ..Options::default()
    };
    model
        .check(&options, |_| ())
        .unwrap_or_else(|error| panic!("{}: {error}", model.instance()))
}

fn verdicts(report: &Report) -> (Vec<(Property, Verdict)>, Verdict) {
    // Runs end at a step that does not lower the rank, so what else is found may differ.
    let properties = report
        .properties
        .iter()
        .filter(|_| report.runaway.is_none());
    (
        properties.map(|it| (it.property, it.verdict)).collect(),
        report.acyclic,
    )
}

fn every_property(instance: &Instance) -> Vec<Property> {
    let is_fit = |it: &Property| it.applies_to(instance) && *it < Property::CausalOrder;
    Property::ALL.iter().copied().filter(is_fit).collect()
}

#[test]
fn the_built_in_handlers_and_every_seeded_fault() {
    let protocols = [Protocol::Tree, Protocol::BestEffort, Protocol::Reliable];
    let faults = Fault::ALL.iter().copied().map(Some).chain([None]);
    let shapes = [
        (4, 1, 1, &[0][..], Channels::Unordered),
        (3, 2, 2, &[0], Channels::Fifo),
        (2, 1, 2, &[0, 1], Channels::Unordered),
    ];
    let mut caught = BTreeMap::new();
    for (protocol, &variant, fault, (n, crashes, messages, sources, channels)) in
        iproduct!(protocols, Variant::ALL, faults, shapes)
    {
        let sources = sources.iter().copied().map(Id).collect();
        // Only a second crash shows what is wrong with that cure.
        let crashes = crashes + u32::from(fault == Some(Fault::RelayAcksAtOnce) && n == 4);
        let instance = Instance {
            variant,
            fault,
            crashes,
            messages,
            sources,
            channels,
            ..Instance::new(protocol, n)
        };
        if instance.validate().is_err() || fault.is_some() && variant == Variant::Literal {
            continue;
        }
        let model = Model::new(&instance, &every_property(&instance)).unwrap();
        let [explicit, symbolic] = [Engine::Explicit, Engine::Symbolic].map(|it| check(&model, it));
        assert_eq!(verdicts(&symbolic), verdicts(&explicit), "{instance}");
        if explicit.is_complete() {
            assert_eq!(symbolic.witnesses, explicit.witnesses, "{instance}");
            let system = model.crashes().unwrap();
            assert!(
                symbolically(&model, system) == explicitly(system, usize::MAX),
                "{instance}"
            );
        }
        let sound = Model::new(
            &Instance {
                fault: None,
                ..instance
            },
            model.properties(),
        )
        .unwrap();
        if let Some(fault) = fault {
            let is_caught: &mut bool = caught.entry(fault).or_default();
            let is_new = |it: &crate::PropertyReport, sound: &Report| {
                it.counterexample.is_some()
                    && sound.property(it.property).unwrap().verdict == Verdict::Holds
            };
            *is_caught = *is_caught || symbolic.runaway.is_some() || {
                let sound = check(&sound, Engine::Symbolic);
                symbolic.properties.iter().any(|it| is_new(it, &sound))
            };
        }
    }
    assert!(
        caught.len() == 9 && caught.values().all(|&it| it),
        "{caught:?}"
    );
}

#[test]
fn the_estimate_is_near_the_explicit_count_and_not_the_count_of_histories() {
    for (protocol, n, channels) in [
        (Protocol::BestEffort, 6, Channels::Unordered),
        (Protocol::Reliable, 4, Channels::Unordered),
        (Protocol::Reliable, 4, Channels::Fifo),
    ] {
        let instance = Instance {
            crashes: 2,
            channels,
            ..Instance::new(protocol, n)
        };
        let (model, estimate) = (Model::new(&instance, &[]).unwrap(), Mutex::new(0.0));
        let board = lone_board(&model, None);
        Search::new(&model, model.crashes().unwrap(), &board).run(1, |layer| {
            *estimate.lock().unwrap() += layer.sets.explicit_states(layer.all);
        });
        let states = check(&model, Engine::Explicit).states as f64;
        let [estimated, covered] =
            [*estimate.lock().unwrap(), board.findings().covered.unwrap()].map(|it| it / states);
        assert!(
            (0.5..1.1).contains(&estimated) && covered > 1.3,
            "{instance}: {estimated}, {covered}"
        );
    }
}

/// A handler whose answers are drawn from its seed and the request. It has three states. A packet is
/// answered only by a lower one, unless the handler `echoes`.
struct Random {
    seed: u64,
    echoes: bool,
}

impl Handler for Random {
    type State = (u8, bool);
    type Packet = u8;

    fn handle(&self, it: Request<(u8, bool), u8>) -> Result<Answer<(u8, bool), u8>, Failure> {
        let ((state, has_it), mut random) = (
            it.state.unwrap_or_default(),
            ChaCha8Rng::seed_from_u64(self.seed),
        );
        let (kind, ceiling) = match it.input {
            Input::Broadcast(_) => (0, 3),
            Input::Timer(ref name) => (name.len() as u8, 2),
            Input::Crashed(_) => (3, 1),
            Input::Recovered(_) => (4, 1),
            Input::Start { ref disk } => (5 + u8::from(disk.is_some()), 1),
            Input::Receive { packet, .. } => (7 + packet, packet + u8::from(self.echoes)),
        };
        let place = [
            it.process.0 as u8,
            state,
            kind,
            it.choices.first().map_or(0, |&it| it as u8 + 1),
        ];
        random.set_stream(u32::from_le_bytes(place).into());
        let mut answer = Answer::new((state, has_it));
        answer.choose = (it.choices.is_empty() && random.random_ratio(1, 6)).then_some(2);
        answer.state.0 = if random.random() {
            state
        } else {
            random.random_range(0..3)
        };
        for _ in 0..random.random_range(0..=ceiling.min(if kind == 0 { 2 } else { 1 })) {
            answer.send(
                Id(random.random_range(0..it.n)),
                random.random_range(0..ceiling),
            );
        }
        if kind == 0 || kind > 7 && random.random_ratio(2, 3) {
            let is_new = !has_it || random.random_ratio(1, 20);
            answer.delivers.extend(is_new.then_some(Message {
                source: Id(0),
                number: 1,
            }));
            answer.state.1 = true;
        }
        answer.disk = random
            .random_ratio(1, 8)
            .then(|| Json::of(&1))
            .transpose()?;
        answer.violation = random.random_ratio(1, 60).then(|| "by chance".into());
        // What stays armed follows from the state, as in a real handler.
        random.set_stream(u64::MAX - u64::from(it.process.0) * 3 - u64::from(answer.state.0));
        answer.timers = ["a", "bb"]
            .iter()
            .filter(|_| random.random_ratio(1, 4))
            .map(|&it| it.into())
            .collect();
        answer.waiting = random.random_ratio(1, 6);
        Ok(answer)
    }
}

#[test]
fn seeded_random_handlers_and_instances() {
    let mut tally = BTreeMap::<_, u32>::new();
    let cases = std::env::var("PROPTEST_CASES").map_or(250, |it| it.parse().unwrap());
    for seed in 0..cases {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut instance = Instance::new(Protocol::Reliable, random.random_range(2..4));
        let mut rarely = || u32::from(random.random_ratio(1, 3));
        let it = &mut instance;
        (it.crashes, it.drops, it.duplicates, it.early_timers) =
            (rarely() + rarely(), rarely(), rarely(), rarely());
        (it.recoveries, it.start, it.notices) =
            (it.crashes * rarely(), rarely() > 0, rarely() == 0);
        (it.suspicions, it.messages) = (rarely() * rarely() * u32::from(it.notices), 1 + rarely());
        it.channels = Channels::ALL[seed as usize % 2];
        it.handler = Some(format!("seed {seed}"));
        let runner = Runner::new(Random {
            seed,
            echoes: seed % 10 == 0,
        });
        let model = Model::with_handler(&instance, &every_property(&instance), runner).unwrap();
        let system = model.links().unwrap();
        let Some(expected) = explicitly(system, 10_000) else {
            continue;
        };
        let explicit = check(&model, Engine::Explicit);
        let Some(reached) = symbolically(&model, system) else {
            // Only a loop with no quiet state, or a verdict on everything, ends it early.
            let may_end = explicit.needs_fairness
                || explicit.runaway.is_some()
                || explicit.ending == Ending::AllViolated
                || seed % 10 == 0;
            assert!(may_end, "{instance}");
            *tally.entry("declined").or_default() += 1;
            continue;
        };
        let symbolic = check(&model, Engine::Symbolic);
        assert!(reached == expected, "{instance}");
        assert_eq!(verdicts(&symbolic), verdicts(&explicit), "{instance}");
        assert_eq!(symbolic.witnesses, explicit.witnesses, "{instance}");
        // The walks that come first find most violations, so this search is also run without them.
        let board = lone_board(&model, None);
        super::run(&model, &board, 1);
        for (place, result) in explicit.properties.iter().enumerate() {
            let run = board.findings().runs[place].clone();
            assert_eq!(
                run.is_some(),
                result.verdict == Verdict::Violated,
                "{instance}: {}",
                result.property
            );
            let kind = run.map_or("holds", |run| {
                let confirmed =
                    crate::search::minimise::confirm(&model, place, &run, || true).unwrap();
                confirmed.loop_start.map_or("violated", |_| "loops")
            });
            *tally.entry(kind).or_default() += 1;
        }
    }
    assert!(
        tally.len() == 4
            && ["holds", "violated", "loops"]
                .iter()
                .all(|it| tally[it] > 20),
        "{tally:?}"
    );
}
