//! Stands for the tracer on systems that it does not run on.

use std::time::Duration;

use vcube_model::Id;

use crate::fault::Fault;

pub fn require_support() -> Result<(), Fault> {
    Err(Fault::System)
}

#[derive(Clone, Default)]
pub struct Switch(());

impl Switch {
    pub fn turn_off(&self) {}
}

pub enum Program {}

impl Program {
    pub fn start(_: &[String], _: Id, _: &Switch) -> Result<Self, Fault> {
        Err(Fault::System)
    }

    pub fn write_line(&mut self, _: &str) {
        match *self {}
    }

    pub fn settle(&mut self) -> Result<(), Fault> {
        match *self {}
    }

    pub fn read_line(&mut self) -> Option<Vec<u8>> {
        match *self {}
    }

    pub fn unread(&self) -> &[u8] {
        match *self {}
    }

    pub fn stderr(&mut self) -> String {
        match *self {}
    }

    pub fn now(&self) -> Duration {
        match *self {}
    }

    pub fn deadline(&self) -> Option<Duration> {
        match *self {}
    }

    pub fn skip_to_deadline(&mut self) -> Result<(), Fault> {
        match *self {}
    }
}
