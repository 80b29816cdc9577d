//! A handler that is a table of random numbers.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

pub const MODES: u8 = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Memory {
    pub mode: u8,
    /// Whether it has delivered the only message.
    pub has: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Event {
    Broadcast,
    /// The packet 1 carries the message, and 0 does not.
    Packet(u8),
    Timer(u8),
    Crashed,
    Recovered,
    /// With whether its disk says that it has delivered the message.
    Start(bool),
}

pub enum Reply {
    Choose(u32),
    Do(Deeds),
}

pub struct Deeds {
    pub memory: Memory,
    pub is_waiting: bool,
    pub timers: Vec<u8>,
    pub sends: Vec<(usize, u8)>,
    pub delivers: bool,
    pub stores: bool,
}

/// A receipt sends at most one packet. Timers fire freely only when none is in flight, and all other
/// inputs are few, so its graph is finite.
#[derive(Clone, Copy)]
pub struct RandomHandler {
    seed: u64,
    n: usize,
}

/// A request, as text.
pub fn spell(me: usize, memory: Option<Memory>, event: Event, choices: &[u32]) -> String {
    format!("{me} {memory:?} {event:?} {choices:?}")
}

impl RandomHandler {
    pub fn new(seed: u64, n: u32) -> Self {
        let n = n as usize;
        Self { seed, n }
    }

    fn row(&self, me: usize, mode: u8, kind: u8, choices: &[u32]) -> ChaCha8Rng {
        let digits = [me as u8, mode, kind].map(u32::from);
        let digits = digits.iter().chain(choices);
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        random.set_stream(digits.fold(1, |row, &digit| row * 16 + u64::from(digit)));
        random
    }

    pub fn reply(&self, me: usize, memory: Option<Memory>, event: Event, choices: &[u32]) -> Reply {
        let Memory { mode, has } = memory.unwrap_or_default();
        // The most packets that it sends, and the odds of each.
        let (kind, most, odds) = match event {
            Event::Broadcast => (0, 2, 0.8),
            Event::Packet(packet) => (1 + packet, 1, 0.45),
            Event::Timer(name) => (3 + name, 1, 0.7),
            Event::Crashed => (5, 1, 0.3),
            Event::Recovered => (6, 1, 0.3),
            Event::Start(_) => (7, 1, 0.3),
        };
        let random = &mut self.row(me, mode, kind, choices);
        if choices.len() < 2 && random.random_ratio(1, 3 + 3 * choices.len() as u32) {
            return Reply::Choose(2);
        }
        let has = has || event == Event::Start(true);
        let is_forgetful = self.seed % 5 == 4;
        let delivers =
            (!has || is_forgetful) && matches!(event, Event::Broadcast | Event::Packet(1));
        let (has, mut sends) = (has || delivers, Vec::new());
        for _ in 0..most {
            let send = (random.random_range(0..self.n), random.random_ratio(2, 3));
            sends.extend((random.random_bool(odds)).then_some((send.0, u8::from(send.1 && has))));
        }
        let mode = Some(random.random_range(0..MODES + 2))
            .filter(|&it| it < MODES)
            .unwrap_or(mode);
        let (stores, of_mode) = (random.random_bool(0.5), &mut self.row(me, mode, 8, &[]));
        Reply::Do(Deeds {
            memory: Memory { mode, has },
            is_waiting: of_mode.random_ratio(1, 6),
            timers: (0..2).filter(|_| of_mode.random_ratio(2, 5)).collect(),
            sends,
            delivers,
            stores: stores && delivers,
        })
    }
}
