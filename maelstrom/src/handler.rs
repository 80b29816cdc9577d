//! The pool as the model sees it: a handler whose state is the number of a history.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use vcube_model::user::{self, Answer, Breakdown, Clock, Json, Request, Timed};

use crate::fault::Fault;
use crate::pool::{History, Pool};
use crate::step::Input;
use crate::values::value;

/// A node has one timer, which stands for whichever of its waits ends next.
const TIMER: &str = "next";

impl Timed for Pool {
    fn respond(&mut self, request: &Request) -> Result<Answer, Breakdown> {
        let foreign = || Fault::Foreign.breakdown(None, String::new());
        if request.n != self.n() || request.process.0 >= request.n {
            return Err(foreign());
        }
        let input = match request.input.clone() {
            user::Input::Start { .. } => None,
            user::Input::Broadcast(message) => Some(Input::Broadcast(message)),
            user::Input::Receive { from, packet } => Some(Input::Receive { from, packet }),
            user::Input::Timer(_) => Some(Input::Timer),
            _ => return Err(foreign()),
        };
        let history = match input {
            None => self.start(request.process)?,
            Some(input) => {
                let past = request.state.as_ref().and_then(|state| state.to().ok());
                self.step(past.filter(|&it| self.has(it)).ok_or_else(foreign)?, input)?
            }
        };
        Ok(answer(self, history))
    }

    fn heed(&mut self, cancel: &Arc<AtomicBool>) {
        self.limits.cancel = Arc::clone(cancel);
    }

    fn confirm(&mut self, give_up: &dyn Fn() -> bool) -> Result<(u64, u64), Breakdown> {
        self.replay_latest(give_up)?;
        Ok((self.restarts, self.replayed_steps))
    }
}

fn answer(pool: &Pool, history: History) -> Answer {
    let outcome = pool.outcome(history);
    let effects = outcome.effects.clone();
    let mut answer = Answer::new(Json::of(&history).expect("it is a number"));
    (answer.sends, answer.delivers) = (effects.sends, effects.delivers);
    (answer.waiting, answer.invented) = (outcome.waiting, effects.invented);
    answer.violation = (effects.vanished)
        .map(|it| format!("no longer has {} in its `read`, though it had", value(it)));
    answer.timers.extend(outcome.due.map(|_| TIMER.into()));
    let mut clock = Clock::default();
    (clock.now, clock.due, clock.withholds) = (outcome.now, outcome.due, outcome.withholds);
    answer.clock = Some(clock);
    answer
}
