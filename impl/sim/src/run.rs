//! One run: the event loop that joins the script, the detector, the network and an algorithm.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use vcube_proto::{Identity, Incarnation, Notice, ProcessId, View};

use crate::algorithm::{Algorithm, Effects, Event, Kind, Packet};
use crate::detection::Detection;
use crate::ledger::{Ledger, Rule};
use crate::network::{Envelope, Network};
use crate::script::{Change, Script};
use crate::{Params, Report, SendOrder, Time};

struct Process<A> {
    algorithm: A,
    /// How many broadcasts it has yet to start.
    backlog: u32,
}

pub(crate) struct Run<'a, A: Algorithm> {
    params: &'a Params,
    script: &'a Script,
    now: Time,
    processes: Vec<Option<Process<A>>>,
    /// The view of someone who knows everything.
    truth: View,
    network: Network<A::Packet>,
    detection: Detection,
    ledger: Ledger,
    /// Empty between handlers, and kept only for its allocations.
    effects: Effects<A::Packet>,
    shuffler: ChaCha8Rng,
}

impl<'a, A: Algorithm> Run<'a, A> {
    pub fn new(params: &'a Params, script: &'a Script) -> Self {
        let founder = |id: ProcessId| {
            let algorithm = A::founder(id, params);
            let backlog = u32::from(id.0 == params.source) * params.messages;
            Some(Process { algorithm, backlog })
        };
        // A stream of its own, so that the send order does not change who crashes.
        let mut shuffler = ChaCha8Rng::seed_from_u64(params.seed);
        shuffler.set_stream(1);
        Self {
            params,
            script,
            now: Time::ZERO,
            processes: params.topology().processes().map(founder).collect(),
            truth: View::default(),
            network: Network::new(params),
            detection: Detection::new(params),
            ledger: Ledger::new(params),
            effects: Effects {
                sends: Vec::new(),
                events: Vec::new(),
            },
            shuffler,
        }
    }

    /// Runs until every fault has happened, everyone knows of it and no message is left.
    pub fn finish(mut self) -> Report {
        let mut steps = self.script.steps().iter().peekable();
        let mut started = false;
        loop {
            while let Some(&(change, fault)) = steps.next_if(|(_, fault)| fault.at == self.now) {
                match change {
                    Change::Crash => self.crash(ProcessId(fault.process)),
                    Change::Restart => self.restart(ProcessId(fault.process)),
                }
            }
            if !std::mem::replace(&mut started, true) {
                self.begin();
            }
            self.step();
            let fault = steps.peek().map_or(Time::NEVER, |(_, fault)| fault.at);
            let next = fault.min(self.network.next_time());
            if next == Time::NEVER && self.detection_is_over() {
                return self.report();
            }
            self.now = next.min(self.detection.next_time());
        }
    }

    fn begin(&mut self) {
        let source = ProcessId(self.params.source);
        if self.ledger.is_live(Identity::founder(source)) {
            self.broadcast_next(source);
            self.carry_out(source);
        }
    }

    fn step(&mut self) {
        self.detection.advance(self.now);
        self.pass_notices();
        self.network.depart(self.now);
        while let Some(Envelope { from, to, packet }) = self.network.arrival(self.now) {
            if let Some(process) = &mut self.processes[to.index()] {
                self.network.count_receipt(to);
                process.algorithm.receive(from, packet, &mut self.effects);
                self.carry_out(to);
            }
        }
        self.pass_notices();
    }

    fn pass_notices(&mut self) {
        while let Some((id, notice)) = self.detection.notices.pop_front() {
            if notice > self.truth.get(notice.process.id) {
                let what = format!("{id} had false news of {}", notice.process);
                self.ledger.breach(Rule::Detection, what);
            }
            if let Some(process) = &mut self.processes[id.index()] {
                process.algorithm.notice(notice, &mut self.effects);
                self.carry_out(id);
            }
        }
    }

    fn crash(&mut self, id: ProcessId) {
        self.truth.raise(Notice::crashed(self.identity(id)));
        self.processes[id.index()] = None;
        self.network.crash(id);
        self.detection.crash(id);
        self.ledger.crash(id);
    }

    /// The newcomer knows every id's current incarnation, as a node does from its handshakes.
    fn restart(&mut self, id: ProcessId) {
        let me = Identity::new(id, Incarnation(self.identity(id).incarnation.0 + 1));
        self.truth.raise(Notice::alive(me));
        let roster = self.truth.roster();
        self.detection.restart(self.now, me, &roster);
        self.ledger.restart(self.now, me);
        let algorithm = A::rejoin(me, &roster, self.params, &mut self.effects);
        self.processes[id.index()] = Some(Process {
            algorithm: algorithm.expect("restarts are refused where there is no rejoining"),
            backlog: self.params.restart_messages,
        });
        self.carry_out(id);
    }

    fn identity(&self, id: ProcessId) -> Identity {
        self.truth.get(id).process
    }

    fn broadcast_next(&mut self, id: ProcessId) {
        let source = self.identity(id);
        let process = self.processes[id.index()].as_mut();
        if let Some(process) = process.filter(|process| process.backlog > 0) {
            process.backlog -= 1;
            let message = self.ledger.start(self.now, source);
            process.algorithm.broadcast(message, &mut self.effects);
        }
    }

    /// Carries out the effects of a handler at `id`, and of the broadcasts that it lets start.
    fn carry_out(&mut self, id: ProcessId) {
        loop {
            self.send(id);
            if self.effects.events.is_empty() || !self.record(id) {
                return;
            }
            self.broadcast_next(id);
        }
    }

    fn send(&mut self, from: ProcessId) {
        let sends = &mut self.effects.sends;
        let is_copy = |(_, packet): &(ProcessId, A::Packet)| packet.kind() == Kind::Tree;
        for copies in sends.chunk_by_mut(|a, b| is_copy(a) && is_copy(b)) {
            match self.params.order {
                SendOrder::Ascending => {}
                SendOrder::LargestFirst => copies.reverse(),
                SendOrder::Shuffled => copies.shuffle(&mut self.shuffler),
            }
        }
        for (to, packet) in sends.drain(..) {
            self.network.send(self.now, from, to, packet);
        }
    }

    /// Takes the events of `id`, and says whether it may start another broadcast.
    fn record(&mut self, id: ProcessId) -> bool {
        let (now, mut ready) = (self.now, false);
        for event in self.effects.events.drain(..) {
            ready |= matches!(event, Event::Completed | Event::Joined);
            match event {
                Event::Delivered { message, payload } => {
                    self.ledger.deliver(now, id, message, payload);
                }
                Event::Completed => self.ledger.complete(now, self.truth.get(id).process),
                Event::Joined => self.ledger.join(now, id),
                Event::Learned(notice) => self.detection.tell(now, id, notice),
                Event::Breach(rule, what) => self.ledger.breach(rule, what),
            }
        }
        ready
    }

    /// Whether everyone knows of every fault, or a sound detector would have seen to that long ago.
    fn detection_is_over(&mut self) -> bool {
        let Some(unaware) = self.detection.unaware(&self.truth) else {
            return true;
        };
        // Each of log n levels of testers may first have to time out, and the news to spread.
        let round = self.params.interval + self.params.test_timeout();
        let patience = round * (self.params.dimension().pow(2) + 2);
        let overdue = self.now > self.script.last_time() + patience;
        if overdue {
            let what = format!("{unaware} had not learned of every fault by {}", self.now);
            self.ledger.breach(Rule::Detection, what);
        }
        overdue
    }

    fn report(mut self) -> Report {
        let waits = |p: &Option<Process<A>>| p.as_ref().is_some_and(|p| p.algorithm.is_waiting());
        if let Some(id) = self.processes.iter().position(waits) {
            let what = format!("{id} was left waiting");
            self.ledger.breach(Rule::NoLeak, what);
        }
        let guarantees = self.ledger.close();
        let broadcasts = self.ledger.broadcasts;
        let ends = broadcasts.iter().filter_map(|b| Some(b.start + b.latency?));
        let end = ends.clone().max().filter(|&end| end > Time::ZERO);
        Report {
            latency: Time::mean(broadcasts.iter().filter_map(|b| b.latency)),
            delivery_latency: Time::mean(broadcasts.iter().map(|b| b.delivery_latency)),
            throughput: end.map_or(0.0, |end| ends.count() as f64 / end.units()),
            messages: self.network.messages(),
            busiest: self.network.busiest(),
            detector_tests: self.detection.tests,
            guarantees,
            crashes: self.script.faults(Change::Crash),
            restarts: self.ledger.restarts,
            broadcasts,
            parameters: Params {
                timeout: Some(self.params.test_timeout()),
                ..self.params.clone()
            },
        }
    }
}

#[cfg(test)]
mod tests;
