//! One running node: turns each input into lines for its program, and its lines into an outcome.

use std::collections::BTreeSet;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use vcube_model::Id;
use vcube_model::user::Message;

use crate::fault::{Fault, MAX_OUTPUT_BYTES};
use crate::protocol::{self, Call, Printed, Reply};
use crate::step::{Effects, Input, Outcome, Setup};
use crate::tracer::{Program, Switch};
use crate::values;

/// A timer step goes on through deadlines at which the node does nothing, or a loop that polls
/// would take a hundred steps to reach its retry. It goes at most this far past the first, and at
/// most this share of the patience, so that no node's clock runs far ahead of the others'.
const STRIDE: Duration = Duration::from_secs(1);
const STRIDES_IN_PATIENCE: u32 = 10;

pub struct Node {
    program: Program,
    setup: Arc<Setup>,
    id: Id,
    /// How many lines it has been given. A call's `msg_id` is the number of its line.
    lines: u64,
    unanswered: Vec<(u64, Call)>,
    /// Its last line that answered no call, which may be a failed attempt to.
    stray: Option<String>,
    /// When its first step ended. Its times count from there, as a wrapper's start may vary.
    started: Option<Duration>,
    waiting: bool,
    /// The deadline that its next timer step goes to.
    due: Option<Duration>,
    /// What its last `read` held.
    shown: BTreeSet<Message>,
    /// The values in the packets that it has been given.
    heard: BTreeSet<Message>,
    /// Of the step under way.
    effects: Effects,
    sent_bytes: usize,
}

impl Node {
    pub fn new(setup: Arc<Setup>, id: Id, switch: &Switch) -> Result<Self, Fault> {
        Ok(Self {
            program: Program::start(&setup.words, id, switch)?,
            setup,
            id,
            lines: 0,
            unanswered: Vec::new(),
            stray: None,
            started: None,
            waiting: false,
            due: None,
            shown: BTreeSet::new(),
            heard: BTreeSet::new(),
            effects: Effects::default(),
            sent_bytes: 0,
        })
    }

    /// Takes the first step, in which it must answer `init`, `topology` and a first `read`.
    pub fn start(&mut self) -> Result<Outcome, Fault> {
        for call in [Call::Init, Call::Topology(self.setup.topology), Call::Read] {
            let limit = self.program.now().saturating_add(self.setup.patience);
            self.call(call)?;
            while !self.unanswered.is_empty() {
                if !self.pass_deadline(limit)? {
                    return Err(self.lack_of_answer(call));
                }
            }
        }
        (self.started, self.due) = (Some(self.program.now()), self.program.deadline());
        Ok(self.outcome())
    }

    pub fn step(&mut self, input: &Input) -> Result<Outcome, Fault> {
        let was_waiting = self.waiting;
        match input {
            &Input::Broadcast(message) => {
                self.waiting = true;
                self.heard.insert(message);
                self.call(Call::Broadcast(message))?;
            }
            Input::Receive { from, packet } => {
                self.heard.extend(values::mentioned(packet, self.setup.n));
                self.give(&protocol::name(*from), packet.as_str())?;
            }
            Input::Timer => self.fire()?,
        }
        let own_deadline = self.program.deadline();
        // A node may put off a `read`, for instance while it holds a lock and awaits a peer.
        if !self.is_reading() {
            self.call(Call::Read)?;
        }
        self.due = self.program.deadline();
        // Answering our `read` wakes a pooled thread, which then waits a while for more work. If that
        // counted, each idle timer step would arm the next, and a node would never be done.
        if *input == Input::Timer && self.is_silent(was_waiting) && !self.is_reading() {
            self.due = self.due.and(own_deadline);
        }
        Ok(self.outcome())
    }

    pub fn stderr(&mut self) -> String {
        self.program.stderr()
    }

    fn fire(&mut self) -> Result<(), Fault> {
        let stride = STRIDE.min(self.setup.patience / STRIDES_IN_PATIENCE);
        let limit = self.due.unwrap_or_default() + stride;
        let was_waiting = self.waiting;
        while self.pass_deadline(limit)? {
            if !self.is_silent(was_waiting) {
                break;
            }
        }
        Ok(())
    }

    /// Whether the step under way has done nothing that can be seen.
    fn is_silent(&self, was_waiting: bool) -> bool {
        self.effects == Effects::default() && self.waiting == was_waiting
    }

    fn is_reading(&self) -> bool {
        self.unanswered.iter().any(|&(_, call)| call == Call::Read)
    }

    /// Runs it through its next deadline, if that is no later than `limit`.
    fn pass_deadline(&mut self, limit: Duration) -> Result<bool, Fault> {
        if self.program.deadline().is_none_or(|it| it > limit) {
            return Ok(false);
        }
        self.program.skip_to_deadline()?;
        self.settle().map(|()| true)
    }

    fn call(&mut self, call: Call) -> Result<(), Fault> {
        let msg_id = self.lines + 1;
        self.unanswered.push((msg_id, call));
        let body = call.body(msg_id, self.id, self.setup.n);
        self.give(call.client(), &body.to_string())
    }

    fn give(&mut self, from: &str, body: &str) -> Result<(), Fault> {
        self.lines += 1;
        (self.program).write_line(&protocol::line(self.lines, from, self.id, body));
        self.settle()
    }

    fn settle(&mut self) -> Result<(), Fault> {
        self.program.settle()?;
        while let Some(bytes) = self.program.read_line() {
            let line = String::from_utf8_lossy(&bytes);
            let taken = match str::from_utf8(&bytes) {
                Ok(line) if line.trim().is_empty() => Ok(()),
                Ok(line) => self.take(line),
                Err(_) => Err("is not UTF-8".into()),
            };
            taken.map_err(|cause| Fault::Line {
                cause,
                line: line.into_owned(),
            })?;
        }
        match self.sent_bytes {
            ..=MAX_OUTPUT_BYTES => Ok(()),
            _ => Err(Fault::Flood),
        }
    }

    fn take(&mut self, line: &str) -> Result<(), String> {
        let reply = match protocol::parse(line, self.id, self.setup.n)? {
            Printed::Packet(packet) => {
                self.sent_bytes += line.len();
                self.effects.sends.push(packet);
                return Ok(());
            }
            Printed::Reply(reply) => reply,
        };
        let is_answered = |&(msg_id, call): &(u64, Call)| {
            reply.in_reply_to == Some(msg_id) && reply.client == call.client()
        };
        // Maelstrom's clients, too, ignore what answers no open call.
        let Some(place) = self.unanswered.iter().position(is_answered) else {
            self.stray = Some(line.to_owned());
            return Ok(());
        };
        let (_, call) = self.unanswered.remove(place);
        match (call, reply.grants(call)?) {
            (Call::Read, true) => self.compare(&reply)?,
            (Call::Broadcast(_), true) => self.waiting = false,
            (_, false) if self.started.is_none() => {
                return Err(format!("answers `{}` with an error", call.name()));
            }
            _ => {}
        }
        Ok(())
    }

    /// Notes how a `read_ok` differs from the last.
    fn compare(&mut self, read: &Reply) -> Result<(), String> {
        let mut shown = BTreeSet::new();
        for value in read.values()? {
            match values::message(value, self.setup.n) {
                Some(message) => _ = shown.insert(message),
                None => _ = self.effects.invented.get_or_insert_with(|| value.into()),
            }
        }
        let lost = self.shown.difference(&shown).next().copied();
        self.effects.vanished = self.effects.vanished.or(lost);
        self.effects.delivers.extend(shown.difference(&self.shown));
        self.shown = shown;
        Ok(())
    }

    fn lack_of_answer(&mut self, call: Call) -> Fault {
        let unended = String::from_utf8_lossy(self.program.unread()).into_owned();
        Fault::Unanswered {
            request: call.name(),
            patience: self.setup.patience,
            printed: (Some(unended).filter(|it| !it.is_empty())).or(self.stray.take()),
        }
    }

    fn outcome(&mut self) -> Outcome {
        let mut effects = mem::take(&mut self.effects);
        effects.sends.sort_by_key(|send| send.to);
        self.sent_bytes = 0;
        let now = self.program.now();
        let is_near = |due: &Duration| due.saturating_sub(now) <= self.setup.patience;
        let since_start = |time: Duration| time.saturating_sub(self.started.unwrap_or_default());
        let millis = |time| (since_start(time) + Duration::from_micros(500)).as_millis() as u64;
        Outcome {
            effects,
            waiting: self.waiting,
            withholds: !self.heard.is_subset(&self.shown),
            now: millis(now),
            due: self.due.filter(is_near).map(millis),
        }
    }
}
