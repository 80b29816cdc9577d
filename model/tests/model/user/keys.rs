//! States that are merged by their keys, and processes that are ordinary objects.

#[allow(dead_code, reason = "its `main` reads the command line")]
#[path = "../../../examples/plumtree.rs"]
mod plumtree;

use clap::Parser;
use serde_json::json;
use vcube_model::user::{Context, Failure, Input, Message, Runner, Stateful};
use vcube_model::{CheckError, Ending, Id, Instance, Model, Options, Verdict};

use super::links::retries;
use super::{Asked, Said, check, model, system, violated};

/// Retries, and counts its retries up to `limit` in a state whose key leaves that out.
fn counts_retries(limit: u64) -> impl Fn(&Asked, &mut Said) + Send + 'static {
    move |request, answer| {
        let (mut inner, count) = (request.clone(), answer.state[1].as_u64().unwrap_or(0));
        answer.state = answer.state[0].clone();
        inner.state = Some(answer.state.clone()).filter(|it| !it.is_null());
        retries(true)(&inner, answer);
        let count = count + u64::from(matches!(request.input, Input::Timer(_)));
        answer.sends.retain(|_| count < limit);
        answer.key = Some(json!([answer.state]).to_string().parse().unwrap());
        answer.state = json!([answer.state, count]);
    }
}

fn lossy(drops: u32) -> Instance {
    let mut instance = system(2, 0);
    instance.drops = drops;
    instance
}

#[test]
fn states_with_one_key_are_one_state_and_people_see_the_key() {
    let keyed = model(&lossy(3), counts_retries(u64::MAX));
    let (report, plain) = (check(&keyed), check(&model(&lossy(3), retries(true))));
    assert_eq!(
        (report.verdict(), report.states),
        (Verdict::Holds, plain.states)
    );
    assert!(report.confirmation.unwrap().keys > 0 && plain.confirmation.unwrap().keys == 0);
    let first = keyed.actions(&keyed.initial()).remove(0);
    let state = keyed.apply(&keyed.initial(), &first).unwrap();
    assert_eq!(
        keyed.user_state(&state, Id(0)).unwrap().as_str(),
        r#"["waiting"]"#
    );
}

#[test]
fn a_false_key_is_refused_even_if_it_matters_only_many_steps_later() {
    for limit in [2, 3, 10] {
        let model = model(&lossy(limit as u32), counts_retries(limit));
        let Err(CheckError::Handler(error)) = model.check(&Options::default(), |_| ()) else {
            panic!("a limit of {limit} was not refused");
        };
        assert!(error.cause.contains("the same `key`"), "{error}");
    }
}

/// Process 0 tells a random peer on each tick. The others log the message, if they have a disk.
struct Object {
    me: Id,
    has_disk: bool,
    message: Option<Message>,
}

impl Stateful for Object {
    type Packet = Message;
    type Key = Option<Message>;

    fn step(&mut self, input: Input<Message>, cx: &mut Context<Message>) -> Result<(), Failure> {
        match input {
            Input::Start { disk } => self.message = disk.map(|it| it.to()).transpose()?,
            Input::Broadcast(m) | Input::Receive { packet: m, .. } if self.message.is_none() => {
                self.message = Some(m);
                cx.deliver(m);
                if self.has_disk {
                    cx.store(&m)?;
                }
            }
            Input::Timer(_) => {
                let peer = Id(1 + cx.choose(2));
                cx.witness(format!("tells {peer}"));
                cx.send(peer, self.message.ok_or("there is nothing to tell")?);
            }
            _ => {}
        }
        if self.me == Id(0) && self.message.is_some() {
            cx.arm("tick");
        }
        Ok(())
    }

    fn key(&self) -> Option<Message> {
        self.message
    }
}

fn stateful<P: Stateful>(it: &Instance, new: impl Fn(Id, u32) -> P + Send + 'static) -> Model {
    Model::with_handler(it, &[], Runner::stateful("object", new)).unwrap()
}

#[test]
fn an_object_has_timers_choices_witnesses_and_a_disk() {
    let mut instance = system(3, 1);
    (instance.recoveries, instance.drops) = (1, 1);
    let [sound, forgetful] = [true, false].map(|has_disk| {
        check(&stateful(&instance, move |me, _| Object {
            me,
            has_disk,
            message: None,
        }))
    });
    assert_eq!(sound.verdict(), Verdict::Holds);
    assert_eq!(sound.user_witnesses, ["tells 1", "tells 2"]);
    assert_eq!(violated(&forgetful), ["validity", "no-duplication"]);
}

/// An object with no memory, whose every step is the function.
struct Acts(fn(Input<()>, &mut Context<()>));

impl Stateful for Acts {
    type Packet = ();
    type Key = ();

    fn step(&mut self, input: Input<()>, cx: &mut Context<()>) -> Result<(), Failure> {
        self.0(input, cx);
        Ok(())
    }

    fn key(&self) {}
}

#[test]
fn an_objects_timer_lasts_until_it_fires_and_a_key_may_be_null() {
    let ticks = stateful(&system(2, 0), |_, _| Acts(|_, cx| cx.arm("tick")));
    assert_eq!(check(&ticks).ending, Ending::Exhausted);

    let report = check(&stateful(&system(2, 0), |_, _| {
        Acts(|input, cx| match input {
            Input::Broadcast(_) => {
                cx.set_waiting(true);
                cx.arm("kept");
                cx.arm("cancelled");
                cx.disarm("cancelled");
                cx.send(Id(0), ());
            }
            Input::Timer(name) => cx.violation(name),
            _ => {}
        })
    }));
    assert_eq!(violated(&report), ["validity", "completion", "assertion"]);
    let runs = (report.properties.iter()).filter_map(|it| it.counterexample.as_ref());
    let runs: Vec<_> = runs.collect();
    assert_eq!((runs[1].actions.len(), runs[1].loop_start), (3, None));
    assert_eq!(runs[2].reason, "0 says: kept");
}

fn plumtree(arguments: &str) -> vcube_model::Report {
    let words = ["plumtree"].into_iter().chain(arguments.split(' '));
    plumtree::check(&plumtree::Args::parse_from(words)).unwrap()
}

#[test]
fn plumtree_survives_a_crash_and_a_lost_packet_by_its_timer() {
    let report = plumtree("-n 4 --crashes 1 --drops 1");
    assert_eq!(report.verdict(), Verdict::Holds);
    assert_eq!(report.user_witnesses, ["graft", "timeout"]);
    assert!(report.confirmation.unwrap().keys > 0);
}

#[test]
fn plumtree_never_retries_so_it_needs_a_neighbour_for_each_lost_packet() {
    assert_eq!(
        plumtree("-n 3 --crashes 0 --drops 1 --unpruned").verdict(),
        Verdict::Holds
    );
    let report = plumtree("-n 3 --crashes 0 --drops 2");
    assert_eq!(violated(&report), ["validity", "agreement"]);
}
