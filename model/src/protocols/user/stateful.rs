//! A handler whose process is an ordinary object, which can be neither cloned nor serialised.
//!
//! Its state is the number of its past inputs. To answer a request, a new process is made and given
//! those again.

use rustc_hash::FxHashMap;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::runner::{Respond, guarded};
use super::{Answer, Failure, Input, Message, Request, Runner};
use crate::terms::{Id, Json};

/// One process of a broadcast, for [`Runner::stateful`].
///
/// The checker goes back to an earlier state by making a new process and repeating its inputs. So
/// what it does must depend on those alone: on no clock, random number or order of a hash table.
pub trait Stateful {
    /// What processes send to each other.
    type Packet: Serialize + DeserializeOwned;
    /// See [`Stateful::key`].
    type Key: Serialize;

    /// Takes one input.
    fn step(
        &mut self,
        input: Input<Self::Packet>,
        cx: &mut Context<Self::Packet>,
    ) -> Result<(), Failure>;

    /// All that its later steps depend on. Processes with equal keys are searched as one, so a key
    /// that leaves something out can hide a bug. People are shown the key in place of the state.
    fn key(&self) -> Self::Key;
}

/// What a [`Stateful`] process can do in a step. Its timers and `waiting` last from step to step.
#[derive(Debug)]
pub struct Context<P> {
    answer: Answer<(), P>,
    choices: std::vec::IntoIter<u32>,
}

impl<P> Context<P> {
    /// Sends a packet.
    pub fn send(&mut self, to: Id, packet: P) {
        self.answer.send(to, packet);
    }

    /// Hands a message to the application.
    pub fn deliver(&mut self, message: Message) {
        self.answer.delivers.push(message);
    }

    /// Says whether the process's own latest message is incomplete.
    pub fn set_waiting(&mut self, is_waiting: bool) {
        self.answer.waiting = is_waiting;
    }

    /// Arms a timer, until it fires or is disarmed.
    pub fn arm(&mut self, timer: &str) {
        self.answer.timers.push(timer.to_owned());
    }

    /// Disarms a timer, if it is armed.
    pub fn disarm(&mut self, timer: &str) {
        self.answer.timers.retain(|armed| armed != timer);
    }

    /// A number below `options`. The checker tries each.
    pub fn choose(&mut self, options: u32) -> u32 {
        self.choices.next().unwrap_or_else(|| {
            // The rest of this step is thrown away, and it is taken again with each option. A loop
            // that draws until it is content has to end, so the draws differ.
            self.answer.choose.get_or_insert(options);
            self.answer.witnesses.push(String::new());
            self.answer.witnesses.len() as u32 % options.max(1)
        })
    }

    /// Replaces what survives a crash.
    pub fn store(&mut self, disk: &impl Serialize) -> Result<(), Failure> {
        self.answer.disk = Some(Json::of(disk)?);
        Ok(())
    }

    /// Breaks the property `assertion`.
    pub fn violation(&mut self, text: impl Into<String>) {
        self.answer.violation = Some(text.into());
    }

    /// Reports that something worth testing has happened.
    pub fn witness(&mut self, name: impl Into<String>) {
        self.answer.witnesses.push(name.into());
    }
}

/// An earlier past, if any, and one more input with its choices.
type Past = (Option<usize>, Input, Vec<u32>);

struct Replayer<F> {
    new: F,
    pasts: Vec<Past>,
    numbers: FxHashMap<Past, usize>,
}

impl Runner {
    /// Runs processes that `new` makes from their id and the number of processes. Reports and traces
    /// call the handler `name`.
    pub fn stateful<P: Stateful>(name: &str, new: impl Fn(Id, u32) -> P + Send + 'static) -> Self {
        let (pasts, numbers) = Default::default();
        Self::of(
            name.to_owned(),
            Box::new(Replayer {
                new,
                pasts,
                numbers,
            }),
        )
    }
}

impl<P: Stateful, F: Fn(Id, u32) -> P + Send> Respond for Replayer<F> {
    fn respond(&mut self, request: &Request) -> Result<Answer, String> {
        guarded(|| {
            let before = request.state.as_ref().map(Json::to).transpose()?;
            let past: Past = (before, request.input.clone(), request.choices.clone());
            let earlier = |step: &&Past| self.pasts.get(step.0?);
            let steps: Vec<_> = std::iter::successors(Some(&past), earlier).collect();
            let mut process = (self.new)(request.process, request.n);
            let mut answer = Answer::new(());
            for (_, input, choices) in steps.into_iter().rev() {
                let mut cx = Context {
                    answer: Answer::new(()),
                    choices: choices.clone().into_iter(),
                };
                (cx.answer.timers, cx.answer.waiting) = (answer.timers, answer.waiting);
                if let Input::Timer(name) = input {
                    cx.disarm(name);
                }
                let taken = process.step(input.typed()?, &mut cx);
                answer = cx.answer;
                if let Some(options) = answer.choose {
                    return Ok(Answer::choosing(options));
                }
                taken?;
            }
            answer.key = Some(Json::of(&process.key())?);
            let number = *self.numbers.entry(past).or_insert_with_key(|past| {
                self.pasts.push(past.clone());
                self.pasts.len() - 1
            });
            Ok(answer.untyped(Json::of(&number)?)?)
        })
    }
}
